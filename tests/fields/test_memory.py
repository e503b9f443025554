"""Large arrays: their contents, and the choice of pages on simulated systems."""

import copy
import errno
import pickle

import numpy as np
import pytest
from field_meshes import box_mesh, whole
from scipy import sparse

from termwise.fem import Field, memory

PIECE = memory.PIECE


@pytest.mark.parametrize(
    "size", [0, 5, PIECE // 16, 2 * PIECE - 16, 2 * PIECE, 2 * PIECE + 16, 7 * PIECE // 2]
)
@pytest.mark.parametrize("dtype", [np.uint8, np.int32, float, complex])
def test_arrays_are_like_those_of_numpy(size, dtype):
    count = size // np.dtype(dtype).itemsize
    for shape in count, np.int64(count), (count // 2, 2):
        array, expected = memory.zeros(shape, dtype), np.zeros(shape, dtype)
        np.testing.assert_array_equal(array, expected, strict=True)
        assert array.flags.c_contiguous and array.flags.aligned
        array[...] = 3
        assert memory.empty(shape, dtype).shape == expected.shape
        assert not memory.zeros(shape, dtype).any()
    for other in memory.copy(array.T).T, copy.deepcopy(array), pickle.loads(pickle.dumps(array)):
        np.testing.assert_array_equal(other, expected + 3, strict=True)
        assert not np.shares_memory(other, array)


@pytest.mark.parametrize("pieces", [0.1, 2.2, 2.5, 2.75, 7.5, 7.6])
def test_scratch_memory_becomes_zeros_once_if_it_fits(pieces):
    scratch, count = memory.Scratch(), int(pieces * PIECE / 8)
    small, large, _ = arrays = [scratch.empty(n * PIECE // 8, np.uint32) for n in (4, 5, 1)]
    for array in arrays:
        array[:] = 2**32 - 1
    first, second = scratch.zeros(count, float), scratch.zeros(count, float)
    np.testing.assert_array_equal(first, np.zeros(count), strict=True)
    assert np.shares_memory(first, large) == (2.5 <= pieces <= 7.5 and memory._is_offered())
    assert not (np.shares_memory(first, small) or np.shares_memory(first, second))


def test_scipy_does_not_copy_them():
    count = 2 * PIECE // 8
    data, indices = memory.zeros(count), np.arange(count, dtype=np.int32)
    matrix = sparse.csr_array((data, indices, np.array([0, count], np.int32)))
    assert np.shares_memory(matrix.data, data)


@pytest.mark.parametrize("shape", [2**50, (2**25, 2**25)])
def test_too_much_is_a_memory_error(shape):
    with pytest.raises(MemoryError):
        memory.zeros(shape)


def test_a_system_that_refuses_leaves_it_to_numpy(monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EINVAL, "Invalid argument")

    memory._is_offered()
    monkeypatch.setattr(memory, "_populate", refuse)
    assert not memory._is_offered.__wrapped__()
    array = memory.zeros(PIECE)
    assert array.flags.owndata and not array.any()


def test_numpys_switch_is_obeyed(monkeypatch):
    monkeypatch.setenv("NUMPY_MADVISE_HUGEPAGE", "0")
    assert not memory._is_offered.__wrapped__()


def simulate(costs, chooser=None, now=0.0):
    """Return the choices, and their cost, for pairs of milliseconds (huge, small)."""
    chooser, choices, begin = chooser or memory.PageChooser(), [], now
    for huge_cost, small_cost in costs:
        choices.append(huge := chooser.wants_huge(now))
        start, now = now, now + (huge_cost if huge else small_cost) / 1000
        chooser.record(huge, start, now)
    return choices, (now - begin) * 1000


USUAL, HANDED_BACK, NO_SMALL_LEFT = (0.2, 0.8), (4.0, 0.8), (4.0, 5.0)


@pytest.mark.parametrize(
    "costs",
    [
        [USUAL] * 200,
        [HANDED_BACK] * 200,
        [NO_SMALL_LEFT] * 200,
        [USUAL] * 50 + [HANDED_BACK] * 150,
        [HANDED_BACK] * 50 + [NO_SMALL_LEFT] * 150,
        [USUAL] * 50 + [(3.0, 3.0)] + [USUAL] * 349,
    ],
)
def test_the_choice_costs_little_more_than_the_best(costs):
    assert simulate(costs)[1] < 1.15 * sum(map(min, costs))


def test_old_timings_are_forgotten():
    chooser = memory.PageChooser()
    assert simulate([HANDED_BACK] * 5, chooser)[0] == [True] + [False] * 4
    assert all(simulate([USUAL] * 5, chooser, now=10.0)[0])


@pytest.mark.parametrize("desc", ["1_2", "2_3", "2_4", "3_4", "3_8"])
def test_a_linear_field_gets_no_memory_for_its_table_of_nodes(monkeypatch, desc):
    mesh = box_mesh(desc)
    field, asked = Field.from_args("f", "real", 1, whole(mesh), 1), []
    monkeypatch.setattr(memory, "_allocate", lambda shape, dtype: asked.append(shape))
    (piece,) = field.pieces
    np.testing.assert_array_equal(piece.nodes, mesh.blocks[0].nodes)
    assert not asked


def test_linear_fields_share_coordinates_that_never_change():
    region = whole(box_mesh("3_4"))
    domain, before = region.domain, region.domain.mesh.coors.copy()
    one, other = (Field.from_args(name, "real", 1, region, 1) for name in "ab")
    first = one.get_coor()
    assert np.shares_memory(first, other.get_coor()) and not first.flags.writeable
    domain.mesh.coors *= 2
    edited = one.get_coor()
    domain.set_coors(3 * before, actual=True)
    moved = one.get_coor(actual=True)
    domain.get_mesh_coors(actual=True)[:] = 0
    domain.set_coors(4 * before)
    for factor, coors in enumerate((first, edited, moved, one.get_coor()), 1):
        np.testing.assert_array_equal(coors, factor * before)
