"""Walls hold at their edges and corners, let things slide where they are smooth, and never leak."""

import numpy as np
import pytest
from problem_cases import box, rough_box

import termwise as tw


def confined(
    mesh, order, kind="no_penetration", walls=("vertices of surface", "facet"), **keywords
):
    return tw.Problem.from_conf({
        "filename_mesh": mesh,
        "regions": {"Omega": "all", "Walls": walls} | keywords.pop("regions", {}),
        "fields": {"f": ("real", "vector", "Omega", order)},
        "variables": {"u": ("unknown field", "f", 0), "v": ("test field", "f", "u")},
        "lcbcs": {"walls": ("Walls", {"u.all": None}, None, kind)},
        "equations": {"eq": "dw_dot.i.Omega(v, u) = dw_volume_lvf.i.Omega(m.f, v)"},
        "materials": {"m": {"f": [0.0] * mesh.dim}},
        **keywords,
    })  # fmt: skip


def any_motion(problem):
    """Set a random state that meets the conditions; return the nodes and their values."""
    variables = problem.get_variables()
    free = np.random.default_rng(0).normal(size=variables.constraints.n_free)
    variables.set_state(free, reduced=True)
    x = variables["u"].field.get_coor()
    return x, variables.vec.reshape(x.shape)


def tube(x):
    """Bend the unit box, unevenly, into a third of a thick ring."""
    angle, radius = 2 * x[:, 0] + 0.3 * x[:, 0] * (1 - x[:, 0]), 2 - x[:, 1]
    return np.c_[radius * np.cos(angle), radius * np.sin(angle), x[:, 2:]]


def disc(x):
    x = 2 * x - 1
    return x * np.sqrt(1 - x[:, ::-1] ** 2 / 2)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("desc", ["2_3", "2_4", "3_4", "3_8"])
def test_each_wall_of_a_box_holds_at_its_edges(desc, order):
    x, u = any_motion(confined(rough_box(desc, 2), order))
    on_wall = (x < 1e-9) | (x > 1 - 1e-9)
    assert np.abs(u[on_wall]).max() < 1e-12 and np.abs(u[~on_wall]).min() > 1e-6


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("desc", ["2_3", "3_4", "3_8"])
def test_nothing_passes_a_curved_wall(desc, order, curved):
    problem = confined(rough_box(desc, 4).mapped(tube, curved), order)
    any_motion(problem)
    assert abs(problem.evaluate("ev_div.9.Omega(u)")) < 1e-12


@pytest.mark.parametrize(
    ("mesh", "order", "error"),
    [
        (box("2_4", 2).mapped(disc, False), 1, 1e-12),
        (box("2_3", 6).mapped(disc, False), 2, 0.05),
        (box("2_4", 4).mapped(disc, False).refine(2), 1, 0.1),
        (box("2_4", 2).mapped(disc), 2, 0.05),
    ],
)
def test_a_disc_turns_within_its_wall(mesh, order, error):
    turn = lambda x: x[:, ::-1] * [-1, 1]  # noqa: E731
    u = confined(mesh, order, materials={"m": {"f": turn}}).solve()["u"]
    assert np.abs(u().reshape(-1, 2) - turn(u.field.get_coor())).max() < error


def test_the_normals_of_curved_triangles_are_of_second_order():
    errors = []
    for n in (4, 8):
        turn = lambda x: x[:, [1, 0, 2]] * [-1, 1, 0]  # noqa: E731
        outer = ("vertices by outer", "facet")
        u = confined(
            rough_box("3_4", n).mapped(tube),
            2,
            walls=outer,
            functions={"outer": lambda x: np.hypot(x[:, 0], x[:, 1]) > 1.999},
            materials={"m": {"f": turn}},
        ).solve()["u"]
        errors.append(np.abs(u().reshape(-1, 3) - turn(u.field.get_coor())).max())
    assert errors[1] < errors[0] / 3


@pytest.mark.parametrize("degrees", [5, 20, 30, 45, -30])
@pytest.mark.parametrize("desc", ["2_4", "3_4"])
def test_a_shallow_kink_between_flat_walls_is_a_corner(desc, degrees):
    def bend(x):
        return x + np.outer(
            np.tan(np.radians(degrees)) * np.maximum(x[:, 0] - 0.5, 0), np.eye(len(x.T))[1]
        )

    x, u = any_motion(confined(box(desc, 4).mapped(bend, False), 2))
    kink = (x[:, 0] == 0.5) & (x[:, 1] == 0)
    assert np.abs(u[kink, :2]).max() < 1e-12
    assert np.abs(u[(x[:, 0] == 0.25) & (x[:, 1] == 0), 0]).min() > 1e-6


def test_a_wavy_wall_is_smooth_across_a_periodic_seam():
    sides = {"Left": ("vertices in x < 1e-9", "facet"), "Right": ("vertices in x > 0.999", "facet")}
    problem = confined(
        box("2_4", 12).mapped(lambda x: x + 0.05 * np.cos(2 * np.pi * x[:, :1]) * [0, 1], False),
        1,
        walls=("vertices of surface -s (r.Left +s r.Right)", "facet"),
        regions=sides,
        epbcs={"seam": (list(sides), {"u": "u"})},
    )
    _, u = any_motion(problem)
    assert abs(u[0, 1]) < 1e-12 < abs(u[0, 0])
    assert abs(problem.evaluate("ev_div.2.Omega(u)")) < 1e-12


def test_a_thin_baffle_lets_nothing_through():
    x, u = any_motion(
        confined(box("2_3", 2), 2, walls=("vertices in (x > 0.4) & (x < 0.6)", "facet"))
    )
    assert np.abs(u[x[:, 0] == 0.5, 0]).max() < 1e-12 < np.abs(u[x[:, 0] == 0.5, 1]).min()


def test_a_node_on_two_walls_cannot_move_along_both_normals():
    x, u = any_motion(confined(box("3_8", 2), 2, "normal_direction"))
    on_wall = (x == 0) | (x == 1)
    count = on_wall.sum(axis=1, keepdims=True)
    assert np.array_equal(np.abs(u) > 1e-12, (count == 0) | ((count == 1) & on_wall))


def test_a_node_at_the_corner_of_a_line_cannot_move_along_both_edges():
    x, u = any_motion(confined(box("2_4", 3), 2, "edge_direction"))
    assert np.array_equal(np.abs(u) < 1e-12, (x == 0) | (x == 1))


@pytest.mark.parametrize(("curved", "order"), [(False, 1), (True, 2)])
def test_a_circle_is_one_smooth_line(curved, order):
    x, u = any_motion(confined(box("2_4", 2).mapped(disc, curved), order, "edge_direction"))
    rim = np.linalg.norm(x, axis=1) > 0.999
    speeds = np.linalg.norm(u[rim], axis=1)
    assert speeds.min() > 1e-6 and (np.abs((x * u)[rim].sum(axis=1)) < 0.1 * speeds).all()
