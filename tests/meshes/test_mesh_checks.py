"""Meshes from arrays and from the generators, and what is refused."""

import numpy as np
import pytest
from mesh_samples import SHAPED, measures, one_cell

from termwise.errors import MeshError
from termwise.fem import Mesh, checks, gen_block_mesh, gen_cylinder_mesh
from termwise.fem.kinds import KINDS
from termwise.fem.matching import first_equal, repeated_rows

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])


def make(coors, cells, desc, **options):
    return Mesh.from_data("sample", coors, None, [cells], None, [desc], **options)


@pytest.mark.parametrize("name", SHAPED)
def test_a_reversed_cell_is_turned_round(name):
    mesh, kind = one_cell(name), KINDS[name]
    assert measures(mesh)[""] == pytest.approx(kind.cell.volume, rel=1e-10)
    coors = mesh.coors * ([-1] + [1] * (mesh.dim - 1))
    mirrored = make(coors, mesh.blocks[0].nodes, name)
    nodes = mirrored.blocks[0].nodes[0]
    affine = np.linalg.lstsq(np.c_[kind.points, np.ones(kind.n_node)], coors[nodes], rcond=None)[0]
    assert np.linalg.det(affine[:-1]) > 0.5
    assert measures(mirrored)[""] == pytest.approx(kind.cell.volume, rel=1e-10)


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_cells_are_judged_by_their_own_size(size):
    assert make(size * SQUARE * [1, 1e-7], [[0, 1, 2]], "2_3").n_el == 1
    collinear = size * (1000 + np.array([[0.1, 0.3], [0.2, 0.6], [0.3, 0.9]]))
    with pytest.raises(MeshError, match=r"Cell 0 \(triangle\) is degenerate: it has zero area"):
        make(collinear, [[0, 1, 2]], "2_3")
    with pytest.raises(MeshError, match="zero volume"):
        make(size * np.outer([0.1, 0.2, 0.3, 0.7], [0.3, 0.7, 1.1]), [[0, 1, 2, 3]], "3_4")


@pytest.mark.parametrize(
    ("coors", "cells", "desc", "message"),
    [
        (SQUARE, [[0, 1, 3, 2]], "2_4", "Cell 0 .* is tangled"),
        (np.c_[SQUARE, SQUARE[:, 0]], [[0, 1, 3, 2]], "2_4", "tangled"),
        ([[0, 0], [1, 0], [0.2, 0.2], [0, 1]], [[0, 1, 2, 3]], "2_4", "tangled"),
        (
            [[0, 0], [1, 0], [0, 1], [0.5, 0.7], [0.5, 0.5], [0, 0.5]],
            [range(6)],
            "triangle6",
            "tangled",
        ),
        (
            [[0, 0], [1, 0], [0, 1], [0.2, 0.2]],
            [[0, 1, 2], [1, 3, 2]],
            "2_3",
            "cells 0 and 1 overlap",
        ),
        (
            SQUARE,
            [[0, 1, 2], [0, 2, 4]],
            "2_3",
            "Cell 1 uses the node index 4, which is out of range",
        ),
        (SQUARE, [[0, 1, -1]], "2_3", "out of range"),
        (SQUARE, [[0, 1, 2**32 + 2]], "2_3", "out of range"),
        (SQUARE, [[0, 1, 2.5]], "2_3", "whole numbers"),
        (SQUARE, [[0, 1, 2], [0, 1]], "2_3", "different lengths"),
        (SQUARE, [[0, 1, 2]], "2_4", r"need the shape \(n, 4\)"),
        (SQUARE, [[0, 1, 2, 3]], "3_4", "do not fit in 2D"),
        (SQUARE, [[0, 1, 2]], "triangel", "Did you mean 'triangle'"),
        (SQUARE, [], "2_3", "empty"),
        ([[0, 0], [1, np.nan], [0, 1]], [[0, 1, 2]], "2_3", "Node 1 .* not finite"),
        ([[0.0], [0.0]], [[0, 1]], "1_2", "zero length"),
    ],
)
def test_unsound_data_are_refused(coors, cells, desc, message):
    with pytest.raises(MeshError, match=f"Mesh 'sample': .*{message}"):
        make(coors, cells, desc)


def test_blocks_keep_the_numbering_and_springs_need_no_length():
    coors = np.r_[SQUARE, [[2, 0], [2, 0]]]
    conns = [[[0, 1, 2]], [[4, 5]], [[0, 2, 3]]]
    mesh = Mesh.from_data(
        "m", coors, None, conns, [7, [8], 9], ["2_3", "1_2", "2_3"], {"s": [1, 2]}
    )
    assert (mesh.tdim, mesh.descs, mesh.cell_groups.tolist()) == (2, ["2_3", "1_2"], [7, 8, 9])
    assert (mesh.cell_block.tolist(), mesh.cell_row.tolist()) == ([0, 1, 0], [0, 0, 1])
    assert mesh.groups["s"].entities[0].tolist() == [[1], [2]]
    other = mesh.copy()
    other.coors += 1
    assert np.array_equal(mesh.coors, coors) and other.blocks[0].cell is mesh.blocks[0].cell


def test_block_numbering_runs_along_the_last_axis():
    mesh = gen_block_mesh([1, 2], [3, 3], [0, 0], mat_id=4)
    assert mesh.coors[:4].tolist() == [[-0.5, -1], [-0.5, 0], [-0.5, 1], [0, -1]]
    assert mesh.get_conn("2_4").tolist() == [[0, 3, 4, 1], [1, 4, 5, 2], [3, 6, 7, 4], [4, 7, 8, 5]]
    assert (mesh.cell_groups == 4).all()


@pytest.mark.parametrize("simplex", [False, True])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_blocks_fill_their_box(dim, simplex):
    mesh = gen_block_mesh([2, 3, 4][:dim], [3, 4, 2][:dim], [1] * dim, simplex=simplex)
    assert measures(mesh)[""] == pytest.approx([2, 6, 24][dim - 1])
    assert np.allclose(mesh.get_bounding_box().mean(axis=0), 1)


@pytest.mark.parametrize("simplex", [False, True])
@pytest.mark.parametrize("inner", [0.0, 0.5])
@pytest.mark.parametrize("axis", "xyz")
def test_cylinders_are_prisms_on_polygons(axis, inner, simplex):
    mesh = gen_cylinder_mesh([inner, inner, 2, 1, 5], [3, 8, 3], [1, 2, 3], axis, simplex=simplex)
    assert measures(mesh)[""] == pytest.approx(5 * 4 * np.sin(np.pi / 4) * (2 - inner**2))
    low, high = mesh.get_bounding_box()
    assert np.allclose((low + high) / 2, [1, 2, 3]) and (high - low)["xyz".index(axis)] == 5


def test_an_open_ring():
    ring = gen_cylinder_mesh([1, 1, 2, 2, 0], [2, 3, 1], is_open=True, open_angle=1, make_2d=True)
    assert (ring.dim, ring.n_nod) == (2, 8)
    assert measures(ring)[""] == pytest.approx(3 * 1.5 * np.sin((2 * np.pi - 2) / 3))


@pytest.mark.parametrize(
    ("shape", "message"),
    [([1, 3], "at least 2"), ([2.5, 3], "whole"), ([3], "dims must be 1"), ([10**6] * 2, "limit")],
)
def test_bad_shapes_are_refused(shape, message):
    with pytest.raises(MeshError, match=message):
        gen_block_mesh([1, 1], shape)


@pytest.mark.parametrize("count", [0, 1, 2, 50, 20_000])
@pytest.mark.parametrize("hashes_collide", [False, True])
def test_repeated_rows_are_found(monkeypatch, count, hashes_collide):
    if hashes_collide:
        sums = lambda rows, columns: rows.sum(axis=1).astype(np.uint64)  # noqa: E731
        monkeypatch.setattr("termwise.fem.matching.fingerprints", sums)
    rows = np.random.default_rng(count).integers(0, 2 + count**0.5, (count, 3), np.int32)
    seen = {}
    expected = [seen.setdefault(tuple(sorted(row)), k) for k, row in enumerate(rows.tolist())]
    assert first_equal(rows).tolist() == expected


@pytest.mark.parametrize("width", [2, 3, 4, 8])
def test_a_few_repeats_are_found_among_many_rows(width):
    rng = np.random.default_rng(width)
    rows = (np.arange(50_000)[:, None] + np.arange(width) ** 2).astype(np.int32)
    firsts, repeats = np.sort(rng.choice(len(rows), 40, replace=False)).reshape(2, -1)
    rows[repeats] = rng.permuted(rows[firsts], axis=1)
    assert np.array(repeated_rows(rows)).tolist() == [repeats.tolist(), firsts.tolist()]


@pytest.mark.parametrize("name", ["triangle", "tetra"])
def test_the_quick_check_of_simplices_passes_nothing_that_the_full_one_refuses(name):
    rng, kind, count = np.random.default_rng(0), KINDS[name], 20_000
    dim = kind.cell.tdim
    corners = rng.normal(size=(count, dim + 1, dim))
    corners *= 10 ** (rng.uniform(-13, 0, (count, 1, dim)) * rng.integers(2, size=(count, 1, dim)))
    corners = corners @ np.linalg.qr(rng.normal(size=(count, dim, dim)))[0]
    corners += 10 ** rng.uniform(-2, 12, (count, 1, 1))
    corners *= 10 ** rng.uniform(-80, 30, (count, 1, 1))
    cells = corners.reshape(-1, dim), np.arange(count * (dim + 1), dtype="i4").reshape(count, -1)
    table = checks._check_table(kind)
    full = checks._judge(*cells, table, measures=np.empty(count))
    assert np.bincount(full).min() > 1000
    np.testing.assert_array_equal(checks._judge(*cells, table), full)
