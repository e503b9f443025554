"""Penalty contact against Hertz, springs in series, and finite differences."""

import numpy as np
import pytest
from structure_models import block, joined, model, nodal, pressed

import termwise as tw
from termwise.errors import MaterialError, TermError
from termwise_basic import isotropic_stiffness

CONTACT = "dw_contact.{}(m.eps, v, u)"


def gaps(problem, where):
    return problem.evaluate(CONTACT.format(where), mode="qp", term_mode="gap").ravel()


def at_rest(mesh, order=1, shift=None, where="Skin"):
    """Return a problem of contact alone, at a displacement that is a function of position."""
    problem = model(
        mesh,
        f"{CONTACT.format('4.' + where)} = 0",
        {".eps": 1.0},
        {"Skin": ("vertices of surface", "facet")},
        field=("vector", order),
    )
    state = problem.get_initial_state()
    if shift is not None:
        state.set_state(shift(state["u"].field.get_coor()).ravel())
    return problem, state.vec.copy()


def half_space(sign, shape, curvature=0.0):
    coors, conn, desc = block([0, 0], [1, 1], shape)
    x, y = (0.16 * coors + 0.84 * coors**5).T
    return np.c_[x, sign * y + (1 - y) * curvature * x**2 / 2], conn, desc


@pytest.mark.parametrize("is_rigid", [False, True])
def test_the_pressure_under_a_cylinder_is_that_of_hertz(is_rigid):
    radius, poisson, penalty = 10.0, 0.3, 3e3
    materials = {"D": isotropic_stiffness(2, 1.0, poisson), ".eps": penalty}
    regions = {
        "Axis": ("vertices in (x < 0.000001)", "facet"),
        "Bottom": ("vertices in (y < -0.999)", "facet"),
        "Near": ("vertices in (y > -0.000001) & (y < 0.002) & (x < 0.19)", "facet"),
    }
    parts, ebcs = [half_space(-1, [41, 25])], {"Axis": {"u.0": 0.0}, "Bottom": {"u.1": 0.0}}
    if is_rigid:
        call = "dw_contact_sphere.3.Near(m.law, m.c, m.r, v, u)"
        materials |= {"law": [penalty, 0.0], ".c": [0.0, radius - 6e-4], ".r": radius}
    else:
        call = CONTACT.format("3.Near")
        parts.append(half_space(1, [47, 25], 1 / radius))
        regions["Top"], ebcs["Top"] = ("vertices in (y > 0.999)", "facet"), {"u.1": -6e-4}
    equation = f"dw_lin_elastic.2.Omega(m.D, v, u) + {call} = 0"
    problem = model(joined(*parts), equation, materials, regions, ebcs)
    u = nodal(problem)

    # The pressure at a node of the lower body is its force over its length.
    x = parts[0][0]
    nodes = np.flatnonzero((x[:, 1] == 0) & (x[:, 0] < 0.15))
    forces = problem.equations.system.residual(select=lambda term: "contact" in term.name)
    forces, x = forces.reshape(u.shape)[nodes, 1], x[nodes, 0]
    pressure = forces / (np.gradient(x) * np.where(x > 0, 1, 0.5))
    load, modulus = 2 * forces.sum(), 1 / (1 - poisson**2) / (1 if is_rigid else 2)
    width = np.sqrt(4 * load * radius / np.pi / modulus)
    peak, inner = 2 * load / np.pi / width, x < 0.85 * width
    assert inner.sum() > 8
    assert pressure[inner] == pytest.approx(
        peak * np.sqrt(1 - (x[inner] / width) ** 2), abs=0.03 * peak
    )
    assert not pressure[x > 1.15 * width].any()


@pytest.mark.parametrize(
    ("dim", "lower", "upper", "order"),
    [
        (2, "2_4", "2_3", 1),
        (2, "2_3", "2_4", 3),
        (3, "3_8", "3_8", 1),
        (3, "3_4", "3_4", 2),
        (3, "3_8", "3_6", 2),
    ],
)
@pytest.mark.parametrize("where", ["Middle", "Skin"])
def test_meshes_that_do_not_match_pass_on_a_uniform_pressure(dim, lower, upper, order, where):
    mesh = joined(
        block([0, 0, -1][-dim:], [1, 1, 0][-dim:], [3, 2, 2][-dim:], lower),
        block([0, 0, 0.1][-dim:], [1, 1, 1.1][-dim:], [2, 4, 2][-dim:], upper),
    )
    problem = pressed(mesh, CONTACT.format(f"4.{where}"), {".eps": 10.0}, 0.31, order)
    u, height = nodal(problem), problem.fields["f"].get_coor()[:, -1]
    pressure = 0.21 / (1 + 1 + 1 / 10)
    wanted = np.where(height < 0.05, -pressure * (height + 1), -0.31 - pressure * (height - 1.1))
    np.testing.assert_allclose(u[:, -1], wanted, atol=1e-9)
    np.testing.assert_allclose(gaps(problem, "4.Middle"), -pressure / 10)


def distorted(part):
    """Move the inner vertices of a unit block sideways, so that no facet is a parallelogram."""
    coors, conn, desc = part
    plan = coors[:, :2]
    return (
        np.c_[plan + 0.2 * plan * (1 - plan) * np.sin(9 * plan[:, ::-1] + 1), coors[:, 2]],
        conn,
        desc,
    )


@pytest.mark.parametrize(("lower", "upper", "order"), [(4, 6, 1), (5, 5, 1), (4, 3, 2)])
def test_a_load_passes_evenly_between_distorted_quadrilaterals(lower, upper, order):
    mesh = joined(
        distorted(block([0, 0, -1], [1, 1, 0], [lower, lower, 2])),
        distorted(block([0, 0, 0], [1, 1, 1], [upper, upper, 2])),
    )
    sides = {"X": "x < 1e-6", "Y": "y < 1e-6", "Z": "z < -0.99", "Top": "z > 0.99"}
    regions = {name: (f"vertices in ({test})", "facet") for name, test in sides.items()}
    problem = model(
        mesh,
        f"dw_lin_elastic.i.Omega(m.D, v, u) + {CONTACT.format('i.Skin')}"
        " = dw_surface_ltr.i.Top(m.p, v)",
        {"D": isotropic_stiffness(3, 1.0, 0.3), ".eps": 200.0, "p": -0.01},
        regions | {"Skin": ("vertices of surface", "facet")},
        {name: {f"u.{axis}": 0.0} for axis, name in enumerate("XYZ")},
        ("vector", order),
    )
    nodal(problem)
    stress = problem.evaluate("ev_cauchy_stress.2.Omega(m.D, u)", mode="qp").reshape(-1, 6)
    np.testing.assert_allclose(stress + 0.01 * np.eye(6)[2], 0, atol=1e-10)


@pytest.mark.parametrize(
    ("desc", "order", "width", "cells"),
    [("2_4", 1, 25, 8), ("2_4", 1, 4, 4), ("2_3", 2, 40, 1), ("3_8", 1, 4, 2), ("3_4", 1, 70, 1)],
)
@pytest.mark.parametrize("where", ["Middle", "Skin"])
def test_the_floor_carries_what_a_punch_is_pushed_with(desc, order, width, cells, where):
    dim = int(desc[0])
    low, high = np.array([[5 - width / 2] * 2 + [0.1], [5 + width / 2] * 2 + [10]])[:, -dim:]
    mesh = joined(
        block([-50, -50, -50][-dim:], [50, 50, 0][-dim:], [4, 11, 3][-dim:], desc),
        block(low, high, [cells + 1, cells + 1, 3][-dim:], desc),
    )
    problem = pressed(mesh, CONTACT.format(f"2.{where}"), {".eps": 10.0}, 0.2, order)
    nodal(problem)
    ram, floor = problem.reaction("Top"), problem.reaction("Bottom")
    np.testing.assert_allclose(ram, -floor, atol=1e-10 * floor[-1])
    # The block is stiffer than the column under the punch, and softer than a rigid one.
    assert 0.1 / 60 < floor[-1] / width ** (dim - 1) < 0.1 / 9.9


@pytest.mark.parametrize(
    ("desc", "shaft", "hub"), [("2_4", 16, 22), ("2_3", 30, 11), ("3_8", 8, 7)]
)
def test_a_shrink_fit_has_the_pressure_of_lame(desc, shaft, hub):
    def ring(inner, outer, around):
        part = block(
            [inner, 0, 0][:dim], [outer, np.pi / 2, 5][:dim], [4, around + 1, 2][:dim], desc
        )
        mesh = joined(part).mapped(
            lambda x: np.c_[x[:, 0] * np.cos(x[:, 1]), x[:, 0] * np.sin(x[:, 1]), x[:, 2:]]
        )
        return mesh.coors, mesh.blocks[0].nodes, mesh.blocks[0].kind

    dim, penalty = int(desc[0]), 100 / 3
    sides = {axis.upper(): (f"vertices in ({axis} < 1e-6)", "facet") for axis in "xyz"[:dim]}
    problem = model(
        joined(ring(10, 20.02, shaft), ring(20, 40, hub)),
        f"dw_lin_elastic.i.Omega(m.D, v, u) + {CONTACT.format('i.Skin')} = 0",
        {"D": isotropic_stiffness(dim, 1.0, 0.0), ".eps": penalty},
        sides | {"Skin": ("vertices of surface", "facet")},
        {name: {f"u.{axis}": 0.0} for axis, name in enumerate(sides)},
        ("vector", 2),
    )
    nodal(problem)
    pressure, found = 0.02 / 20 * 0.3, gaps(problem, "4.Skin")
    moves = problem.get_variables()["u"].evaluate_at(np.outer([10, 40], np.eye(dim)[0]))[:, 0]
    np.testing.assert_allclose(moves, np.array([-80, 80]) / 3 * pressure, rtol=0.01)
    assert -penalty * found[found < 0].mean() == pytest.approx(pressure, rel=0.01)


@pytest.mark.parametrize("seed", range(40))
def test_boxes_of_any_shape_press_with_the_penalty_times_their_overlap(seed):
    """Their whole surfaces are in the region, and the upper one may come from anywhere."""
    rng, dim = np.random.default_rng(seed), 1 + seed % 3
    descs = rng.choice([["1_2"], ["2_3", "2_4"], ["3_4", "3_6", "3_8"]][dim - 1], 2)
    sizes, up = 10 ** rng.uniform(-1, 0.3, (2, dim)), np.eye(dim)[-1]
    corner = np.r_[rng.uniform(-0.9 * sizes[1], 0.9 * sizes[0])[:-1], sizes[0, -1]]
    common = (np.minimum(sizes[0], corner + sizes[1]) - np.maximum(corner, 0))[:-1]
    depth = 0.05 * min([*common, *sizes[:, -1]])
    away = [0 * up, -depth * up, rng.uniform(-3, 3, dim) + 5 * up][seed // 3 % 3]
    turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    turn[0] *= np.linalg.det(turn)
    parts = [
        block(low, low + size, rng.integers(2, 6, dim), desc)
        for low, size, desc in zip([0 * up, corner + away], sizes, descs, strict=True)
    ]
    mesh = joined(*((coors @ turn, conn, desc) for coors, conn, desc in parts))
    is_upper = mesh.vertex_groups[:, None] == 1
    problem, state = at_rest(mesh, shift=lambda x: is_upper * ((-away - depth * up) @ turn))
    forces = problem.equations.residual(state).reshape(-1, dim) @ turn.T / depth / common.prod()
    np.testing.assert_allclose((forces * is_upper).sum(axis=0), -up, atol=1e-8)


def test_a_flat_floor_pushes_a_tilted_block_straight_up():
    turn = np.array([[np.cos(0.2), np.sin(0.2)], [-np.sin(0.2), np.cos(0.2)]])
    for cells in 2, 80:
        coors, conn, desc = block([0, 0], [1, 1], [3, 3])
        mesh = joined(block([-2, -1], [2, 0.07], [cells, 2]), (coors @ turn, conn, desc))
        problem, state = at_rest(mesh)
        forces = problem.equations.residual(state).reshape(-1, 2)[mesh.vertex_groups == 0]
        assert forces[:, 1].sum() > 1e-3
        np.testing.assert_allclose(forces[:, 0], 0, atol=1e-15)


def test_a_chamfer_takes_nothing_from_the_flat_beside_it():
    coors, conn, desc = block([-1.5, -0.01], [1.5, 2], [4, 2])
    coors[:, 1] += 0.7 * (np.abs(coors[:, 0]) > 1)
    mesh = joined(block([-3, -1], [3, 0], [6, 2]), (coors, conn, desc))
    problem, state = at_rest(mesh)
    forces = problem.equations.residual(state).reshape(-1, 2)[mesh.vertex_groups == 0]
    assert forces[:, 1].sum() == pytest.approx(0.01)


def test_an_overlap_of_many_facets_in_the_mesh_is_found():
    """The region also has facets inside the upper body, which take no part."""
    mesh = joined(block([0, -1], [1, 0], [60, 9]), block([0, -0.08], [1, 1], [71, 9]))
    problem = pressed(mesh, CONTACT.format("2.Middle"), {".eps": 1.0}, 0.0)
    nodal(problem)
    assert problem.reaction("Bottom")[1] == pytest.approx(0.08 / 3.08)


def test_an_overlap_of_many_facets_is_found():
    mesh = joined(block([0, -1], [1, 0], [60, 3]), block([0, 0.1], [1, 1.1], [71, 3]))
    problem = pressed(mesh, CONTACT.format("2.Middle"), {".eps": 1.0}, 0.7)
    nodal(problem)
    np.testing.assert_allclose(gaps(problem, "2.Middle"), -0.2)


def test_thin_plates_do_not_meet_their_own_or_each_others_backs():
    plates = [block([0, 0.05 * k], [1, 0.05 * k + 0.04], [3 + k, 2]) for k in range(3)]
    problem, _ = at_rest(joined(*plates))
    assert not gaps(problem, "4.Skin").any()
    problem, state = at_rest(joined(*plates), shift=lambda x: (x[:, 1:] > 0.095) * [0, -0.015])
    forces = problem.equations.residual(state).reshape(-1, 2)[:, 1]
    np.testing.assert_allclose(
        np.bincount(problem.domain.mesh.vertex_groups, forces), [0, 0.005, -0.005], atol=1e-14
    )


def test_a_body_meets_itself():
    coors, conn, desc = block([0, 0], [4, 3], [5, 4])
    is_slot = (np.abs(coors[conn].mean(axis=1) - [3, 1.5]) < [1.9, 0.4]).all(axis=1)
    mesh = joined((coors, conn[~is_slot], desc))
    problem, state = at_rest(mesh, shift=lambda x: (x[:, 1:] > 1.5) * [0, -1.2])
    assert gaps(problem, "4.Skin").min() == pytest.approx(-0.2)
    forces = problem.equations.residual(state).reshape(-1, 2)
    assert forces[forces[:, 1] > 0, 1].sum() == pytest.approx(3 * 0.2)


def test_each_turn_of_a_coil_meets_the_next_one_only():
    coors, conn, desc = block([0, 0], [6 * np.pi, 0.05], [400, 2])
    radius = 1 + 0.051 * coors[:, :1] / (2 * np.pi) + coors[:, 1:]
    outward = np.c_[np.cos(coors[:, 0]), -np.sin(coors[:, 0])]
    mesh = joined((radius * outward, conn, desc))
    assert not gaps(at_rest(mesh)[0], "4.Skin").any()
    found = gaps(at_rest(mesh, shift=lambda x: (coors[:, 1:] > 0) * 0.003 * outward)[0], "4.Skin")
    assert np.mean(found < 0) == pytest.approx(2 / 3, abs=0.01)
    np.testing.assert_allclose(found[found < 0], -0.002, rtol=0.1)


def test_no_point_slips_through_behind_a_concave_edge():
    lower, upper = block([-1, -1], [1, 0], [3, 2]), block([-0.01, -0.1], [0.01, 1], [2, 2])
    lower[0][:, 1] += 0.2 * np.abs(lower[0][:, 0])
    problem, _ = at_rest(joined(lower, upper))
    assert (gaps(problem, "4.Skin") < -0.09).sum() == 3


@pytest.mark.parametrize(
    ("desc", "order"), [("2_4", 1), ("2_3", 2), ("3_4", 1), ("3_4", 2), ("3_8", 1), ("3_8", 2)]
)
def test_curved_surfaces_balance_their_forces_and_have_the_exact_tangent(desc, order):
    dim, rng = int(desc[0]), np.random.default_rng(0)
    mesh = joined(
        block([0, 0, -1][-dim:], [1, 1, 0][-dim:], [3, 3, 2][-dim:], desc),
        block([0.13, 0.21, -0.08][-dim:], [1.2, 0.9, 1][-dim:], [2, 4, 2][-dim:], desc),
    )
    problem, state = at_rest(mesh, order, lambda x: rng.uniform(-0.02, 0.02, x.shape))
    change, residual = 1e-7 * rng.uniform(-1, 1, len(state)), problem.equations.residual
    slope = (residual(state + change) - residual(state - change)) / 2
    assert np.abs(slope).max() > 1e-9
    np.testing.assert_allclose(problem.equations.matrix(state) @ change, slope, atol=1e-14)
    forces = residual(state).reshape(-1, dim)
    moments = (problem.fields["f"].get_coor() + state.reshape(-1, dim)).T @ forces
    assert np.abs(forces).sum() > 0.01
    np.testing.assert_allclose(forces.sum(axis=0), 0, atol=1e-15)
    np.testing.assert_allclose(moments, moments.T, atol=1e-14)


def test_parallel_faces_have_one_gap_under_any_affine_map():
    turn = np.eye(3) + np.random.default_rng(1).uniform(-0.01, 0.01, (3, 3))
    mesh = joined(block([0, 0, -1], [1, 1, 0], [2] * 3), block([0, 0, -0.05], [1, 1, 1], [2] * 3))
    problem, _ = at_rest(mesh, shift=lambda x: x @ turn.T - x)
    found = gaps(problem, "5.Skin")
    np.testing.assert_allclose(
        found[found < 0], [-0.05 / np.linalg.norm(np.linalg.inv(turn)[2])] * 18
    )


def plane_force(depth, law, corners, normal=(0, 0, 2)):
    problem = model(
        tw.gen_block_mesh([2, 2, 1], [3, 3, 2], [1, 1, -0.5]),
        "dw_contact_plane.3.Top(m.law, m.n, m.a, m.b, v, u) = 0",
        {"law": law, ".n": normal, ".a": [0, 0, -depth], ".b": np.pad(corners, ((0, 0), (0, 1)))},
        {"Top": ("vertices in (z > -0.1)", "facet")},
    )
    return problem.equations.residual(problem.get_initial_state().vec).sum()


@pytest.mark.parametrize(
    ("depth", "law", "pressure"),
    [
        (0.1, [10, 1], 2),
        (-0.1, [10, 1], 0.25),
        (-0.3, [10, 1], 0),
        (0.1, [10, 0], 1),
        (-0.1, [10, 0], 0),
    ],
)
def test_a_plane_presses_within_its_polygon_only(depth, law, pressure):
    ell = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
    assert plane_force(depth, law, ell) == pytest.approx(3 * pressure)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("start", "slide", "share"), [(0, 3, 0), (-3, 3, 1), (0, 1.5, 0.5)])
def test_a_body_slides_onto_a_plane_and_off_it(dim, start, slide, share):
    table = np.array([[-1, -1, 0], [2, -1, 0], [2, 2, 0], [-1, 2, 0]], float)
    problem = model(
        joined(block([start, 0, 0][:dim], [start + 1, 1, 1][:dim], [6] * dim)),
        "dw_contact_plane.3.Sole(m.law, m.n, m.a, m.b, v, u) = 0",
        {
            "law": [10, 0],
            ".n": -np.eye(dim)[-1],
            ".a": np.zeros(dim),
            ".b": table[: 2 * dim - 2, :dim],
        },
        {"Sole": (f"vertices in ({'xyz'[dim - 1]} < 0.01)", "facet")},
    )
    shift = np.array([slide, *[0] * (dim - 2), -0.1])
    state = problem.get_initial_state().vec.reshape(-1, dim) + shift
    assert -problem.equations.residual(state.ravel()).sum() == pytest.approx(share)


def test_what_has_no_meaning_is_refused():
    with pytest.raises(MaterialError, match="enclose nothing"):
        plane_force(0.1, [1, 0], [[0, 0], [1, 1], [2, 2]])
    with pytest.raises(MaterialError, match="normal is zero"):
        plane_force(0.1, [1, 0], [[0, 0], [1, 0], [1, 1]], normal=(0, 0, 0))
    mesh, skin = tw.gen_block_mesh([1, 1], [2, 2]), {"Skin": ("vertices of surface", "facet")}
    for field, penalty, error, words in [
        (("vector", 1), -1.0, MaterialError, "must be positive"),
        (("vector", 3, "H1", "sem"), 1.0, TermError, "Lagrange field"),
        (("vector", "1d"), 1.0, TermError, "continuous field"),
    ]:
        problem = model(
            mesh, f"{CONTACT.format('2.Skin')} = 0", {".eps": penalty}, skin, field=field
        )
        with pytest.raises(error, match=words):
            nodal(problem)
    welded = tw.gen_block_mesh([1, 2], [3, 3], [0, 0])
    with pytest.raises(TermError, match="nodes of their own"):
        nodal(pressed(welded, CONTACT.format("2.Middle"), {".eps": 1.0}, 0.1))
