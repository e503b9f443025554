"""Reactions, values at nodes and points, projection, and result files."""

import meshio
import numpy as np
import pytest
from problem_cases import DESCS, box, build, rough_box, solve, stiffness

from termwise.errors import EquationError, FieldError, ProblemError
from termwise.fem import FEDomain, Field
from termwise.problem import FieldVariable, project, von_mises

STRESS = "ev_cauchy_stress.i.Omega(solid.D, u)"


@pytest.mark.parametrize("basis", ["lagrange", "lobatto"])
def test_reactions_balance_the_load(basis):
    problem, _, _ = solve(
        rough_box("3_8", 2),
        3,
        fields={"f": ("real", 3, "Omega", 2, "H1", basis)},
        materials={"m": {"weight": [0, 0, -2.0], "pull": lambda x: x * [1, 2, 0]}},
        ebcs={"clamp": ("Left", {"u": 0})},
        equations={
            "eq": "dw_lin_elastic.i.Omega(solid.D, v, u) = dw_volume_lvf.i.Omega(m.weight, v)"
            " + dw_surface_ltr.i.Right(m.pull, v)"
        },
    )
    np.testing.assert_allclose(problem.reaction("Left"), [-1, -1, 2], atol=1e-9)


def test_reaction_after_a_transient_run_includes_the_storage():
    """With u = t on the whole boundary and a source of 1, nothing flows in."""
    problem, _, u = solve(
        box("2_4", 3),
        variables={"u": ("unknown field", "f", 0, 1)},
        ebcs={"all": ("Gamma", {"u": lambda x, t: t})},
        materials={"m": {"f": 1.0}},
        equations={
            "eq": "dw_dot.i.Omega(v, du/dt) + dw_laplace.i.Omega(v, u)"
            " = dw_volume_lvf.i.Omega(m.f, v)"
        },
        solvers={"ts": ("ts.simple", {"t1": 2.0, "n_step": 4})},
    )
    np.testing.assert_allclose(u, 2.0)
    np.testing.assert_allclose(problem.reaction("Gamma"), 0, atol=1e-12)
    np.testing.assert_allclose(problem.solve().vec, 2.0)


@pytest.mark.parametrize("desc", DESCS)
def test_stress_at_nodes_is_exact_for_a_quadratic_displacement(desc):
    dim = int(desc[0])
    problem = build(rough_box(desc, 2), "vector", 2)
    problem.get_variables()["u"].set_from_function(lambda x: x**2)
    stress = problem.at_nodes(STRESS)
    exact = 2 * stress.field.get_coor() @ stiffness(dim)[:dim]
    np.testing.assert_allclose(stress().reshape(exact.shape), exact, atol=1e-9)
    np.testing.assert_allclose(von_mises(stress)(), von_mises(exact), atol=1e-9)


def test_values_at_nodes_from_one_point_in_each_cell_and_on_facets():
    problem = build(rough_box("3_4", 2), 1)
    problem.get_variables()["u"].set_from_function(lambda x: x @ [1, 2, 3])
    slope = problem.at_nodes("ev_grad.1.Omega(u)")
    np.testing.assert_allclose(slope().reshape(-1, 3) - [1, 2, 3], 0, atol=1e-12)
    trace = problem.at_nodes("ev_integrate.2.Top(u)")
    np.testing.assert_allclose(trace(), trace.field.get_coor() @ [1, 2, 3])


def test_von_mises_of_textbook_states():
    states = [[5, 0, 0, 0, 0, 0], [0, 0, 0, 0, 2, 0], [3, 3, 3, 0, 0, 0]]
    np.testing.assert_allclose(von_mises(states), [5, 2 * np.sqrt(3), 0])
    assert von_mises([4, 4, 0]) == pytest.approx(4)
    assert von_mises([4, 4, 0], out_of_plane=4) == 0
    assert von_mises(np.ones((7, 1, 6, 1))).shape == (7, 1, 1, 1)
    with pytest.raises(FieldError, match="1, 3 or 6 components"):
        von_mises(np.ones((5, 4)))


def test_values_at_points_and_along_a_line():
    u = build(rough_box("2_3", 3), order=2).get_variables()["u"]
    u.set_from_function(lambda x: x[:, 0] * x[:, 1])
    np.testing.assert_allclose(u.evaluate_at([[0.3, 0.7]]), [[0.21]])
    np.testing.assert_allclose(u.evaluate_at([[0.3, 0.7]], mode="grad"), [[[0.7, 0.3]]])
    distances, values = u.along_line([0, 0], [1, 1], 9)
    np.testing.assert_allclose(values[:, 0], distances**2 / 2, atol=1e-13)
    assert np.isnan(u.evaluate_at([[2.0, 0.0]], fill=np.nan)).all()


def test_projection():
    omega = FEDomain("d", box("1_2", 1)).create_region("Omega", "all")
    line = project(lambda x: x**2, Field("f", "real", 1, omega, 1))
    np.testing.assert_allclose(line(), [-1 / 6, 5 / 6])

    problem = build(rough_box("2_4", 3), 2, 2, fields={"g": ("real", 3, "Omega", 1)})
    u = problem.get_variables()["u"]
    u.set_from_function(lambda x: x**2)
    stress = problem.project(STRESS, "g")
    exact = 2 * stress.field.get_coor() @ stiffness(2)[:2]
    np.testing.assert_allclose(stress().reshape(-1, 3), exact, atol=1e-9)
    for region in (u.field.region, FEDomain("d", box("2_3", 2)).create_region("Omega", "all")):
        copy = project(u, Field("h", "real", 2, region, 3))
        np.testing.assert_allclose(copy().reshape(-1, 2), copy.field.get_coor() ** 2, atol=1e-9)


@pytest.mark.parametrize("suffix", ["vtu", "vtk"])
def test_result_file_holds_unknowns_and_further_items(tmp_path, suffix):
    problem, _, _ = solve(
        box("2_4", 2),
        order=3,
        regions={"Half": "vertices in (x < 0.51)"},
        ebcs={"a": ("Gamma", {"u": lambda x: x[:, 0] ** 2 - x[:, 1] ** 2})},
    )
    means = FieldVariable("c", "parameter", Field("c", "real", 1, problem.fields["f"].region, 0))
    means.set_constant(4.0)
    half = problem.evaluate("ev_volume.i.Half(u)", mode="el_eval")
    out = {
        "c": means,
        "slope": problem.evaluate("ev_grad.i.Omega(u)", mode="el_avg"),
        "half": {"mode": "cell", "data": half, "region_name": "Half"},
    }
    problem.save_state(tmp_path / f"r.{suffix}", problem.get_variables(), out, own_order=True)
    result, fine = meshio.read(tmp_path / f"r.{suffix}"), meshio.read(tmp_path / f"r_u.{suffix}")
    for mesh, count in ((result, 9), (fine, 49)):
        exact = mesh.points**2 @ [1, -1, 0]
        assert len(exact) == count
        np.testing.assert_allclose(mesh.point_data["u"].ravel(), exact, atol=1e-12)
    centres = result.points[result.cells[0].data].mean(axis=1)
    np.testing.assert_allclose(result.cell_data["slope"][0], centres * [2, -2, 0], atol=1e-12)
    np.testing.assert_allclose(
        result.cell_data["half"][0].ravel(), np.where(centres[:, 0] < 0.5, 0.25, np.nan)
    )
    np.testing.assert_allclose(result.cell_data["c"][0], 4.0)
    with pytest.raises(ProblemError, match="'bad' has 5 rows, but the mesh has 9 nodes and 4"):
        problem.save_state(tmp_path / f"r.{suffix}", out={"bad": np.zeros(5)})


def test_evaluate_takes_objects_and_leaves_the_state_alone():
    problem, _, _ = solve(box("2_4", 2), ebcs={"a": ("Left", {"u": 3.0})})
    p = FieldVariable("p", "parameter", problem.fields["f"])
    p.set_from_function(lambda x: x[:, 0])
    assert problem.evaluate("2 * dw_dot.2.Omega(u, p) - ev_volume.Omega(u)", p=p) == pytest.approx(
        2
    )
    assert problem.evaluate("ev_integrate.i.Omega(u)", var_dict={"u": p}) == pytest.approx(0.5)
    assert problem.evaluate("ev_integrate.i.Omega(u)", auto_init=True, verbose=False) == 0
    assert problem.evaluate("dw_dot.i.Omega(v, u)", mode="weak").sum() == pytest.approx(2.25)
    assert problem.evaluate("dw_dot.i.Omega(v, u)", "weak", ebcs=[]).sum() == pytest.approx(3)
    np.testing.assert_allclose(problem.get_variables().vec, 3.0)
    with pytest.raises(EquationError, match=r"'termmode' is no keyword.*Did you mean 'term_mode'"):
        problem.evaluate("ev_volume.i.Omega(u)", termmode="x")
