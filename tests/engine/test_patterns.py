"""Sparsity patterns, and the scatter into them, against what SciPy sums up from pairs of DOFs."""

import numpy as np
import pytest
from scipy import sparse

from termwise.assembly import machine, sparsity
from termwise.assembly.pattern import _cut
from termwise.assembly.sinks import Sink, as_doubles
from termwise.fem import memory

SHAPES = [(n, n) for n in (1, 2, 3, 4, 5, 6, 8, 10, 27, 33)] + [(4, 10), (10, 4), (1, 27), (3, 40)]


def dofs(nodes, sizes, number):
    first, width = sum(n * w for n, w in sizes[:number]), sizes[number][1]
    return (first + nodes[:, :, None] * width + np.arange(width)).reshape(len(nodes), -1)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(4))
def test_random_couplings(monkeypatch, shape, seed):
    monkeypatch.setattr(sparsity, "is_scattered", lambda nodes: seed % 2)
    rng, dtype = np.random.default_rng([seed, *shape]), (float, complex)[seed == 3]
    sizes = [(int(rng.integers(40, 400)), 1 + seed // 2 * int(rng.integers(3))) for _ in range(2)]
    couplings = []
    for k in rng.permutation(5):
        block = (0, seed % 2) if k < 3 else rng.integers(2, size=2).tolist()
        count, widths = (120, shape) if k == 0 else (rng.integers(9), rng.integers(1, 7, 2))
        pairs = zip(block, widths, strict=True)
        nodes = [rng.integers(sizes[b][0], size=(count, w), dtype=np.int32) for b, w in pairs]
        couplings.append(sparsity.Coupling(*block, *nodes))
    assert_pattern(sizes, [x for x in couplings if len(x.row_nodes)], dtype)


@pytest.mark.parametrize("n_spokes", [15, 16, 17, 127, 128, 254, 255, 256, 257, 700])
@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("repeats", [1, 2])
def test_a_hub_among_scattered_nodes(monkeypatch, n_spokes, width, repeats):
    monkeypatch.setattr(sparsity, "is_scattered", lambda nodes: True)
    numbers = np.random.default_rng(n_spokes).permutation(2 * n_spokes + 5).astype(np.int32)
    nodes = np.full((n_spokes, width), numbers[-1])
    nodes[:, 1:] = numbers[: n_spokes * (width - 1)].reshape(n_spokes, -1)
    nodes = nodes.repeat(repeats, axis=0)
    assert_pattern([(len(numbers), 1)], [sparsity.Coupling(0, 0, nodes, nodes)], float)


@pytest.mark.parametrize("widths", [(4, 4), (1, 4), (2, 16), (2, 17)])
def test_scattered_entities_that_share_no_nodes(monkeypatch, widths):
    monkeypatch.setattr(sparsity, "is_scattered", lambda nodes: True)
    rng = np.random.default_rng(0)
    nodes = rng.permutation(4000).astype(np.int32).reshape(-1, 4)
    few = [rng.integers(4000, size=(100, width), dtype=np.int32) for width in widths]
    couplings = [sparsity.Coupling(0, 0, nodes, nodes), sparsity.Coupling(0, 0, *few)]
    assert_pattern([(4000, 2)], couplings, float)


@pytest.mark.parametrize("n_nodes", [5, 60, 900])
@pytest.mark.parametrize("seed", range(8))
def test_one_table_for_rows_and_columns(monkeypatch, n_nodes, seed):
    """Entities may name a node twice, and some nodes are only in another coupling or in none."""
    monkeypatch.setattr(machine, "WORK_PER_THREAD", 1)
    monkeypatch.setattr(sparsity, "is_scattered", lambda nodes: seed % 2)
    rng = np.random.default_rng([seed, n_nodes])
    nodes = 2 * banded(rng, 300, 4, n_nodes + 9)
    if seed > 5:  # A row that is too long for offsets of one byte.
        nodes[:, 0] = 0
    few = [rng.integers(2 * n_nodes, size=(9, 4), dtype=np.int32) for _ in range(3)]
    pairs = [(nodes, nodes), (few[0], few[0]), (few[1], few[2])]
    couplings = [sparsity.Coupling(0, 0, *pair) for pair in pairs]
    assert_pattern([(2 * n_nodes + 18, 1)], couplings, float, 1 + seed // 2 % 2)


def banded(rng, count, width, n_nodes):
    middle = np.linspace(0, n_nodes - 9, count, dtype=int)[:, None]
    return (middle + rng.integers(9, size=(count, width))).astype(np.int32)


@pytest.mark.parametrize("shape", [(1, 1), (3, 3), (4, 4), (10, 4), (4, 10), (27, 27)])
@pytest.mark.parametrize("seed", range(12))
def test_patterns_that_are_built_in_pieces(monkeypatch, shape, seed):
    monkeypatch.setattr(machine, "WORK_PER_THREAD", 1)
    monkeypatch.setattr(sparsity, "is_scattered", lambda nodes: seed % 2)
    rng, n, threads = np.random.default_rng([seed, *shape]), 700, 2 + seed % 3
    numbers = rng.permutation(n).astype(np.int32)
    pairs = [tuple(numbers[banded(rng, 1000, width, n)] for width in shape)]
    for count in (1, 2, 5)[: seed // 3]:  # Some threads get none of these.
        pairs.append(tuple(rng.integers(n, size=(count, 1 + k), dtype=np.int32) for k in (0, 1)))
    if seed > 9:  # One thread meets a row that is too long for offsets of one byte.
        pairs.append((np.full((1, 1), numbers[0]), numbers[None, :300].copy()))
    assert len(_cut(n, pairs, threads)) == threads
    couplings = [sparsity.Coupling(0, 0, *pair) for pair in pairs]
    assert_pattern([(n, 1 + seed % 5 // 3)], couplings, float, threads)


@pytest.mark.parametrize("scattered", [False, True])
@pytest.mark.parametrize("threads", [1, 2])
def test_a_matrix_in_the_pages_of_its_pattern(monkeypatch, scattered, threads):
    monkeypatch.setattr(machine, "WORK_PER_THREAD", 1)
    monkeypatch.setattr(sparsity, "is_scattered", lambda nodes: scattered)
    monkeypatch.setattr(memory, "_LARGE", 1000)
    nodes = banded(np.random.default_rng(0), 4000, 4, 700)
    couplings = [sparsity.Coupling(0, 0, nodes, nodes)]
    pattern = sparsity.Sparsity([(700, 1)], couplings, float, threads)
    block, matrix = pattern._scratch._kept, pattern.new_matrix()
    assert not matrix.data.any()
    assert not memory._is_offered() or np.shares_memory(matrix.data, block.view(1, float))
    assert_pattern([(700, 1)], couplings, float, threads)


def test_entities_in_no_order_are_not_cut(monkeypatch):
    monkeypatch.setattr(machine, "WORK_PER_THREAD", 1)
    nodes = np.random.default_rng(0).integers(500, size=(2000, 4), dtype=np.int32)
    assert len(_cut(500, [(nodes, nodes)], 4)) == 1


def scatter_whole_numbers(pattern, coupling, matrix):
    """Add random element matrices, whose sums are exact in any order, and return their entries."""
    (count, m), n = coupling.row_nodes.shape, coupling.column_nodes.shape[1]
    height, width = pattern.sizes[coupling.row][1], pattern.sizes[coupling.column][1]
    shape = m, height, n, width * matrix.dtype.itemsize // 8
    slots = np.arange(np.prod(shape), dtype=np.int32).reshape(shape).swapaxes(1, 2).copy()
    values = np.random.default_rng(0).integers(1, 2**20, (count, slots.size)).astype(float)
    sink = Sink(slots, as_doubles(matrix.data), coupling.row_nodes, pattern.rows(coupling))
    machine.kernels.add_arrays(sink, values)
    return values.view(matrix.dtype).ravel()


def assert_pattern(sizes, couplings, dtype, threads=1):
    pattern = sparsity.Sparsity(sizes, couplings, dtype, threads)
    matrix, entries = pattern.new_matrix(), []
    for x in couplings:
        rows, columns = dofs(x.row_nodes, sizes, x.row), dofs(x.column_nodes, sizes, x.column)
        entries.append(np.reshape(np.broadcast_arrays(rows[:, :, None], columns[:, None]), (2, -1)))
        found, width = pattern.rows(x), sizes[x.column][1]
        starts = found.places[x.row_nodes, None] // (1 + (dtype is complex))
        met = matrix.indices[starts + found.offsets.astype(int) * width]
        assert (met == columns[:, None, ::width]).all()
    rows, columns = np.hstack(entries)
    pattern.begin(matrix)
    values = np.hstack([scatter_whole_numbers(pattern, x, matrix) for x in couplings])
    pattern.end(matrix)
    expected = sparse.csr_array((values, (rows, columns)), matrix.shape)
    np.testing.assert_array_equal(matrix.data, expected.data)
    np.testing.assert_array_equal(matrix.indptr, expected.indptr)
    np.testing.assert_array_equal(matrix.indices, expected.indices)
    np.testing.assert_array_equal(pattern.new_matrix().indices, expected.indices)
