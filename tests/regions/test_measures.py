"""Measures against exact areas, normals and the divergence theorem."""

import dataclasses

import numpy as np
import pytest
from region_meshes import DESCS, strip, unit_box

from termwise.errors import RegionError
from termwise.fem import (
    FEDomain,
    Field,
    Integral,
    Mesh,
    gen_block_mesh,
    gen_cylinder_mesh,
    get_measure,
)
from termwise.fem.locality import is_disordered

RULE = Integral("i", 4)


def points_and_normals(side):
    """Map a side to space by plain NumPy: the points, and n dS for unit weights."""
    mesh = side.domain.host.mesh
    nodes = side.take(side.domain.mesh.blocks[side.block].nodes)
    mapped = np.einsum("qkn,end->eqkd", side.table(), mesh.coors[nodes])
    if side.normal is None:
        return mapped[:, :, 0], None
    tangents = mapped[:, :, 1:]
    return mapped[:, :, 0], np.linalg.inv(tangents) @ side.normal * np.linalg.det(tangents)[
        ..., None
    ]


def flux_of_x(measure):
    det, normals = measure.geometry()
    return np.einsum("eq,eqi,eqj->eij", det, normals, measure.coordinates())


def opposite_faces(domain):
    return (
        domain.create_region("Left", "vertices in x < 1e-9", "facet"),
        domain.create_region("Right", "vertices in x > 0.999", "facet"),
    )


@pytest.mark.parametrize("desc", DESCS)
def test_divergence_theorem(desc):
    domain = unit_box(desc)
    omega, dim = domain.create_region("Omega", "all"), domain.mesh.dim
    cells = get_measure(omega, RULE, "cell")
    det, _ = cells.geometry()
    assert (det * cells.coordinates()[..., 0] ** 2).sum() == pytest.approx(1 / 3)
    boundary = get_measure(domain.create_region("Gamma", "vertices of surface"), RULE, "facet")
    assert boundary.geometry()[0].sum() == pytest.approx(2 * dim)
    assert flux_of_x(boundary).sum(axis=0) == pytest.approx(np.eye(dim))
    facets = get_measure(omega, RULE, "cell_facets")
    each = np.zeros((cells.n_el, dim, dim))
    np.add.at(each, facets.cells, flux_of_x(facets))
    assert each == pytest.approx(det.sum(axis=1)[:, None, None] * np.eye(dim))
    assert 2 * get_measure(omega, RULE, "interior_facet").n_el == facets.n_el - boundary.n_el


@pytest.mark.parametrize("kind", ["interior_facet", "cell_facets"])
@pytest.mark.parametrize("n", [2, 4])
@pytest.mark.parametrize("desc", DESCS)
def test_both_sides_meet_also_across_a_period(desc, n, kind):
    domain = unit_box(desc, n)
    omega, (left, right) = domain.create_region("Omega", "all"), opposite_faces(domain)
    measure = get_measure(omega, RULE, kind, joined=[(left, right)])
    across = 0
    for patch in measure.patches:
        x, normal = points_and_normals(patch.sides[0])
        assert x == pytest.approx(measure.coordinates()[patch.index])
        assert (measure.facets[patch.index] == patch.sides[0].facet).all()
        if len(patch.sides) == 1:
            assert (np.abs(x[..., 1:] - 0.5).max(axis=2) > 0.499).all()
            continue
        y, opposite = points_and_normals(patch.sides[1])
        gap = np.abs(x - y)
        across += gap[:, 0, 0].round().sum()
        gap[..., 0] -= gap[..., 0].round()
        assert np.abs(gap).max() < 1e-12
        assert np.abs(normal + opposite).max() < 1e-12
    assert across == len(left.facets) * (2 if kind == "cell_facets" else 1)


@pytest.mark.parametrize("desc", DESCS)
def test_mirror_after_a_translation(desc):
    left, right = opposite_faces(unit_box(desc))
    for patch in get_measure(left, RULE, "facet", left.mirror("Right")).patches:
        x, y = (points_and_normals(side)[0] for side in patch.sides)
        assert np.abs(y - x - np.eye(right.tdim)[0]).max() < 1e-12


@pytest.mark.parametrize("parent", ["A", "B", None])
def test_mirror_is_the_other_cell(parent):
    domain = strip()
    domain.create_regions({"A": "cells of group 1", "B": "cells of group 2"})
    region = domain.create_region("I", "r.A *v r.B", "facet", parent)
    measure = get_measure(region, RULE, "facet", region.mirror())
    found = sorted([side.rows[0] for side in patch.sides] for patch in measure.patches)
    assert found == {"A": [[1, 2]], "B": [[2, 1]], None: [[1, 2], [2, 1]]}[parent]
    once = get_measure(region, RULE, "interior_facet")
    assert once.geometry()[1][:, 0].tolist() == [[-1 if parent == "B" else 1, 0]]


@pytest.mark.parametrize("desc", ["2_3", "3_4", "mixed"])
def test_a_plate_on_the_facets_of_a_solid(desc):
    domain = unit_box(desc)
    dim = domain.mesh.dim - 1
    top = domain.create_region("Top", f"vertices in {'xyz'[dim]} > 0.999", "facet")
    plate = domain.create_region("Plate", "copy r.Top", "cell", extra_options={"mesh_dim": dim})
    assert plate.domain.mesh.coors == pytest.approx(domain.mesh.coors[:, :dim])
    for measure in (get_measure(top, RULE, "facet", plate), get_measure(plate, RULE, "cell", top)):
        assert measure.geometry()[0].sum() == pytest.approx(1)
        for patch in measure.patches:
            x, y = (points_and_normals(side)[0] for side in patch.sides)
            assert x == pytest.approx(y)
    with pytest.raises(RegionError, match="in one plane"):
        domain.create_region("R", "vertices of surface", "cell", extra_options={"mesh_dim": dim})


def test_a_facet_that_is_no_parallelogram():
    base = [(0, 0), (2, 0), (1, 1), (0, 1)]
    coors = [(*point, z) for z in (0, 1) for point in base]
    domain = FEDomain("d", Mesh.from_data("m", coors, None, [[range(8)]], None, ["3_8"]))
    measure = get_measure(domain.create_region("R", "vertices in z < 0.5", "facet"), RULE, "facet")
    assert flux_of_x(measure)[0, 2, 0] == pytest.approx(-7 / 6)


def test_a_curved_cell_and_a_surface_in_space():
    # One side is the parabola y = -x (1 - x), which adds 1/6 to the area.
    flat = np.array([(0, 0), (1, 0), (0, 1), (0.5, -0.25), (0.5, 0.5), (0, 0.5)])
    frame = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 2)))[0].T
    mesh = Mesh.from_data("m", flat @ frame, None, [[range(6)]], None, ["triangle6"])
    domain = FEDomain("d", mesh)
    cells = get_measure(domain.create_region("Omega", "all"), RULE, "cell")
    assert cells.geometry()[0].sum() == pytest.approx(2 / 3)
    rim = get_measure(domain.create_region("Rim", "vertices of surface"), RULE, "facet")
    assert flux_of_x(rim).sum(axis=0) == pytest.approx(2 / 3 * frame.T @ frame)


def test_collapsed_cells_on_an_axis():
    mesh = gen_cylinder_mesh([0, 0, 1, 1, 2], [3, 6, 3], [0, 0, 0])
    domain = FEDomain("d", mesh)
    omega = domain.create_region("Omega", "all")
    volume = get_measure(omega, RULE, "cell").geometry()[0].sum()
    boundary = get_measure(domain.create_region("Gamma", "vertices of surface"), RULE, "facet")
    for measure in (boundary, get_measure(omega, RULE, "cell_facets")):
        assert flux_of_x(measure).sum(axis=0) == pytest.approx(volume * np.eye(3))


def test_scattered_cells_are_visited_along_a_curve():
    domain = unit_box("2_3", n=65)
    measure = get_measure(domain.create_region("Omega", "all"), Integral("i", 1), "cell")
    (patch,) = measure.patches
    centres = domain.mesh.coors[domain.mesh.blocks[0].conn].mean(axis=1)
    assert measure.coordinates()[:, 0] == pytest.approx(centres)
    assert sorted(patch.index) == list(range(measure.n_el))
    assert np.abs(np.diff(patch.sides[0].take(centres), axis=0)).mean() < 0.02


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("definition", ["all", "vertices in x < 0.8"])
def test_all_rules_on_a_region_share_its_tables_of_nodes(order, definition):
    domain = unit_box("2_3", n=65)
    omega = domain.create_region("Omega", "all")
    field = Field.from_args("f", float, 1, omega, approx_order=order)
    region = domain.create_region("Part", definition)
    low, high = (get_measure(region, Integral("i", k), "cell").patches[0].sides[0] for k in (1, 4))
    assert len(low.points) < len(high.points)
    assert low.take(domain.mesh.blocks[0].nodes) is high.take(domain.mesh.blocks[0].nodes)
    assert field.tabulate(low).nodes is field.tabulate(high).nodes
    turned = dataclasses.replace(low, rows=low.rows[::-1].copy())
    assert np.array_equal(field.tabulate(turned).nodes, field.tabulate(low).nodes[::-1])


def test_motion_and_caching():
    domain = strip()
    omega = domain.create_region("Omega", "cell 2, 0")
    measure = get_measure(omega, RULE, "cell")
    assert measure is get_measure(omega, Integral("other", 4), "cell")
    initial = measure.coordinates()
    assert initial.mean(axis=1) == pytest.approx(np.array([[2.5, 0.5], [0.5, 0.5]]))
    domain.set_coors(2 * domain.mesh.coors, actual=True)
    assert measure.coordinates(actual=False) is initial
    assert measure.coordinates() == pytest.approx(2 * initial)
    assert measure.geometry()[0].sum() == pytest.approx(8)
    domain.set_coors(3 * domain.mesh.coors)
    assert measure.coordinates(actual=False) == pytest.approx(3 * initial)


@pytest.mark.parametrize("kind", ["cell", "facet", "interior_facet", "cell_facets"])
def test_an_empty_region_has_no_patches(kind):
    word = "facet" if kind == "facet" else "cell"
    region = strip().create_region("R", "vertices in x > 9", word, allow_empty=True)
    measure = get_measure(region, RULE, kind)
    assert (measure.n_el, measure.patches, measure.geometry()[0].sum()) == (0, [], 0)


def test_refusals():
    domain = strip()
    omega = domain.create_region("Omega", "all")
    left = domain.create_region("Left", "vertices in x < 0.1", "facet")
    inner = domain.create_region("Inner", "vertices in x == 2", "facet")
    low = domain.create_region("Low", "vertex 0, 2", "facet")
    top = domain.create_region("Top", "vertices in y > 0.9", "facet")
    for arguments, message in [
        ((omega, RULE, "facet"), "'Omega' is of kind 'cell', but 'facet' integration"),
        ((omega, RULE, "cells"), "Did you mean 'cell'"),
        ((left, RULE, "facet", top), "they have 1 and 4 facets"),
        ((left, RULE, "facet", low), r"no translation takes the vertices \[1, 0\]"),
        ((left, RULE, "facet", omega), "differ in their dimension"),
        ((omega, RULE, "cell_facets", None, [(left, inner)]), "separate parts of its boundary"),
        ((omega, RULE, "cell_facets", left), "takes no mirror region"),
    ]:
        with pytest.raises(RegionError, match=message):
            get_measure(*arguments)
    coors = [(0, 0), (1, 0), (0, 1), (-1, 0)]
    star = Mesh.from_data("m", coors, None, [[[0, 1], [0, 2], [0, 3]]], None, ["1_2"])
    with pytest.raises(RegionError, match=r"the cells \[0, 1, 2\] share one facet"):
        get_measure(FEDomain("d", star).create_region("R", "all"), RULE, "interior_facet")


@pytest.mark.parametrize("shape", [(81, 81), (19, 19, 19)])
@pytest.mark.parametrize("simplex", [False, True])
def test_the_cells_of_a_grid_keep_their_order(shape, simplex):
    mesh = gen_block_mesh([1] * len(shape), shape, simplex=simplex)
    assert not is_disordered(mesh.coors, mesh.blocks[0], mesh.blocks[0].ids, solid=True)


def test_cells_that_follow_closely_but_share_little_are_reordered():
    mesh = gen_block_mesh([1, 1, 1], [31, 31, 31], simplex=True)
    passes = mesh.blocks[0].ids.reshape(-1, 6).T.ravel()
    assert is_disordered(mesh.coors, mesh.blocks[0], passes, solid=True)
    assert not is_disordered(mesh.coors, mesh.blocks[0], passes, solid=False)


def test_a_flattened_region_has_curved_edges_and_follows_its_host():
    def bulge(x):
        return x * np.column_stack([x[:, 0] * 0 + 1, 1 + x[:, 0] * (1 - x[:, 0]), x[:, 0] * 0 + 1])

    domain = FEDomain("d", gen_block_mesh([1, 1, 1], [2, 2, 2], [0.5] * 3).mapped(bulge))
    plate = domain.create_region("P", "vertices in z < 0.01", extra_options={"mesh_dim": 2})
    measure = get_measure(plate, Integral("i", 4), "cell")
    assert measure.geometry()[0].sum() == pytest.approx(7 / 6)
    domain.mesh.coors[:, 0] *= 3
    assert measure.geometry()[0].sum() == pytest.approx(7 / 2)
    domain.set_coors(domain.mesh.coors + domain.mesh.coors[:, [1, 1, 1]] ** 2)
    with pytest.raises(RegionError, match="'P': The option mesh_dim needs entities in one plane"):
        measure.coordinates()
