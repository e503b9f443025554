"""Sparsity patterns against those that SciPy sums up from all pairs of DOFs."""

import numpy as np
import pytest
from scipy import sparse

from termwise.assembly import sparsity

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
    couplings = [x for x in couplings if len(x.row_nodes)]

    pattern = sparsity.Sparsity(sizes, couplings, dtype)
    matrix, entries = pattern.new_matrix(), []
    for x in couplings:
        rows, columns = dofs(x.row_nodes, sizes, x.row), dofs(x.column_nodes, sizes, x.column)
        entries.append(np.reshape(np.broadcast_arrays(rows[:, :, None], columns[:, None]), (2, -1)))
        found, width = pattern.rows(x), sizes[x.column][1]
        starts = found.places[x.row_nodes, :1] // (1 + (dtype is complex))
        met = matrix.indices[starts + found.offsets.astype(int) * width]
        assert (met == columns[:, None, ::width]).all()
    rows, columns = np.hstack(entries)
    expected = sparse.csr_array((np.ones(len(rows)), (rows, columns)), matrix.shape)
    np.testing.assert_array_equal(matrix.indptr, expected.indptr)
    np.testing.assert_array_equal(matrix.indices, expected.indices)
