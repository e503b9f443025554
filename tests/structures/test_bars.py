"""Trusses and springs against statics."""

import numpy as np
import pytest
from structure_models import block, model, nodal

import termwise as tw
from termwise.errors import InadmissibleStateError, MaterialError, TermError
from termwise_basic import isotropic_stiffness

FIXED = {"u.all": 0.0}


def bars(coors, conn):
    return tw.Mesh.from_data("bars", np.array(coors, float), None, [conn], None, ["1_2"])


def vertices(**numbers):
    return {name: (f"vertex {text}", "vertex") for name, text in numbers.items()}


def test_a_determinate_truss_has_the_forces_of_the_method_of_joints():
    mesh = bars([[0, 0], [4, 0], [8, 0], [4, 3]], [[0, 1], [1, 2], [0, 3], [3, 2], [1, 3]])
    problem = model(
        mesh,
        "dw_lin_truss.0.Omega(m.EA, v, u) = dw_point_load.0.Load(m.f, v)",
        {"EA": 1e4, ".f": [0.0, -12.0]},
        vertices(Pin=0, Roller=2, Load=1),
        {"Pin": FIXED, "Roller": {"u.1": 0.0}},
    )
    u, forces, lengths = nodal(problem), np.array([8, 8, -10, -10, 12]), [4, 4, 5, 5, 3]
    for mode in "el_avg", "el_eval":
        found = problem.evaluate("ev_lin_truss_force.0.Omega(m.EA, u)", mode=mode)
        np.testing.assert_allclose(found.ravel(), forces)
    assert -12 * u[1, 1] == pytest.approx(forces**2 @ lengths / 1e4)  # Work and energy.


def test_a_tripod_balances_its_load():
    feet, load = np.array([[1, 0, 0], [-1, 2, 0], [-1, -1, 0.5]]), np.array([1.0, 2.0, -7.0])
    problem = model(
        bars([*feet, [0, 0, 3]], [[0, 3], [3, 1], [2, 3]]),
        "dw_lin_truss.0.Omega(m.EA, v, u) = dw_point_load.0.Apex(m.f, v)",
        {"EA": 50.0, ".f": load},
        vertices(Feet="0, 1, 2", Apex=3),
        {"Feet": FIXED},
    )
    nodal(problem)
    legs = [0, 0, 3] - feet
    wanted = np.linalg.solve((legs / np.linalg.norm(legs, axis=1)[:, None]).T, load)
    found = problem.evaluate("ev_lin_truss_force.0.Omega(m.EA, u)", mode="el_avg")
    np.testing.assert_allclose(found.ravel(), wanted)


def test_bars_along_a_solid_share_its_load():
    coors, conn, desc = block([0, 0], [2, 1], [2, 2])
    edges = conn[0, [[0, 1], [3, 2]]]
    mesh = tw.Mesh.from_data("both", coors, None, [conn, edges], [[1], [2, 2]], [desc, "1_2"])
    problem = model(
        mesh,
        "dw_lin_elastic.2.Solid(m.D, v, u) + dw_lin_truss.0.Bars(m.EA, v, u)"
        " = dw_point_load.0.Right(m.f, v)",
        {"D": isotropic_stiffness(2, 3.0, 0.0), "EA": 3.5, ".f": [1.0, 0.0]},
        {
            "Omega": "r.Solid +c r.Bars",
            "Solid": "cells of group 1",
            "Bars": "cells of group 2",
            "Left": ("vertices in (x < 0.1)", "vertex"),
            "Right": ("vertices in (x > 1.9)", "vertex"),
        },
        {"Left": FIXED},
    )
    np.testing.assert_allclose(nodal(problem)[:, 0], coors[:, 0] * 2 / (3 + 2 * 3.5), atol=1e-14)


def spring(call, materials, load, end=(0, 0), order=1):
    return model(
        bars([np.zeros(len(end)), end], [[0, 1]]),
        f"{call} = dw_point_load.0.Free(m.f, v)",
        {".f": load, **materials},
        vertices(Held=0, Free=1),
        {"Held": FIXED},
        (len(load), order),
    )


@pytest.mark.parametrize("rule", [0, 4])
def test_a_spring_of_no_length_yields_along_its_own_axes(rule):
    call, values = f"dw_lin_dspring_rot.{rule}.Omega(m.t, m.k, v, u)", {"t": [3, 4], "k": [2, 5, 8]}
    along, across = np.array([0.6, 0.8]), np.array([-0.8, 0.6])
    u = nodal(spring(call, values, [*(along + 3 * across), 4.0]))
    np.testing.assert_allclose(u[1], [*(along / 2 + 3 * across / 5), 0.5])


def test_a_spring_along_y_takes_z_as_its_second_axis():
    problem = spring("dw_lin_dspring.0.Omega(m.k, v, u)", {"k": [2, 4, 5]}, [1, 1, 1], (0, 7, 0))
    np.testing.assert_allclose(nodal(problem)[1], [1 / 5, 1 / 2, 1 / 4])


@pytest.mark.parametrize(
    ("end", "load"), [((3, 4), [1.0, -2.0, 0.5]), ((1, 2, 2), [1.0, -2.0, 0.5, 0.3, 0.0, -1.0])]
)
def test_the_support_of_a_long_spring_carries_the_moment_of_its_load(end, load):
    dim, values = len(end), {"k": 1.0 + np.arange(len(load))}
    problem = spring("dw_lin_dspring_rot.0.Omega(m.k, v, u)", values, load, end)
    nodal(problem)
    lever = np.cross(*(np.pad(x[:dim], (0, 3 - dim)) for x in (end, load)))[dim - len(load) :]
    np.testing.assert_allclose(-problem.reaction("Held"), load + np.pad(lever, (dim, 0)))


def test_the_plain_spring_is_a_force_and_linear():
    problem = spring("-dw_lin_spring.0.Omega(m.k, v, u)", {"k": 4.0}, [1.0, 2.0])
    np.testing.assert_allclose(nodal(problem)[1], [0.25, 0.5])
    assert problem.is_linear()


@pytest.mark.parametrize(
    ("call", "order", "error", "words"),
    [
        ("dw_lin_dspring.0.Omega(m.k, v, u)", 1, TermError, "Give its direction"),
        ("dw_lin_dspring.0.Omega(m.zero, m.k, v, u)", 1, MaterialError, "not zero"),
        ("dw_lin_dspring.0.Omega(m.k, m.k, v, u)", 2, TermError, "order 1"),
        ("dw_lin_truss.0.Omega(m.EA, v, u)", 1, InadmissibleStateError, "no length"),
    ],
)
def test_bars_that_have_no_meaning_are_refused(call, order, error, words):
    problem = spring(call, {"k": [1, 1], "zero": [0, 0], "EA": 1.0}, [1, 1], order=order)
    with pytest.raises(error, match=words):
        problem.equations.residual(problem.get_initial_state().vec)
