"""Whole problems in time: orders of accuracy, conditions that change, and result series."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from solver_problems import error, heat, line, travelling, wave

from termwise import Problem, gen_block_mesh
from termwise.errors import ProblemError, SingularSystemError, SolverError, TermwiseError
from termwise.forms import WeakSystem


def solve(description):
    return Problem.from_conf(description).solve()


def test_implicit_euler_is_of_first_order():
    def exact(x):
        return np.exp(-0.1 * np.pi**2) * np.sin(np.pi * x)

    errors = [error(solve(heat(n + 1))["u"], exact) for n in (10, 20)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "kind", ["newmark", "generalized_alpha", "bathe", "central_difference", "velocity_verlet"]
)
def test_dynamics_is_of_second_order_with_moving_supports(kind):
    states = [solve(wave(f"ts.{kind}", n + 1)) for n in (16, 32)]
    errors = [error(state["u"], lambda x: travelling(x, 0.4)) for state in states]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)
    assert error(states[1]["du"], lambda x: -2 * np.cos(2 * (x - 0.4))) < 1e-3
    assert error(states[1]["ddu"], lambda x: -4 * travelling(x, 0.4)) < 1e-2


def test_periodic_conditions_reach_the_velocity_and_acceleration():
    start = {
        "u.0": lambda x: np.sin(2 * np.pi * x),
        "du.0": lambda x: -2 * np.pi * np.cos(2 * np.pi * x),
    }
    ring = {"ebcs": {}, "epbcs": {"ring": (["Left", "Right"], {"u.0": "u.0"})}}
    state = solve(wave("ts.newmark", 41, ics={"start": ("Omega", start)}, **ring))
    assert error(state["u"], lambda x: np.sin(2 * np.pi * (x - 0.4))) < 2e-3


def test_rates_under_other_names_and_an_unknown_without_inertia():
    names = {"u": "x", "du": "rate", "ddu": "acc"}
    variables = dict.fromkeys(("p", *names.values()), ("unknown field", "f"))
    variables |= {f"t{name}": ("test field", "f", name) for name in variables}
    equations = {
        "motion": "dw_dot.i.Omega(tacc, acc) + dw_dot.i.Omega(tx, p) = 0",
        "damping": "dw_zero.i.Omega(trate, rate) = 0",
        "spring": "dw_dot.i.Omega(tp, p) = 4 * dw_dot.i.Omega(tp, x)",
    }
    solvers = {"ts": ("ts.bathe", {"n_step": 51, "var_names": names})}
    ics = {"start": ("Omega", {"x.0": 1.0})}
    state = solve(line(1, 1, variables=variables, equations=equations, solvers=solvers, ics=ics))
    assert state["p"].values() == pytest.approx([4 * np.cos(2)] * 2, abs=1e-3)


@pytest.mark.parametrize("kind", ["newmark", "generalized_alpha", "bathe", "central_difference"])
def test_a_body_that_is_let_go_keeps_its_speed(kind):
    driven = {"driven": ("Left", [(0.0, 0.205)], {"u.0": lambda x, t: 3 * t})}
    state = solve(wave(f"ts.{kind}", 11, 2, 1, ebcs=driven, ics={"i": ("Omega", {"du.0": 3.0})}))
    assert state["u"].values() == pytest.approx([1.2] * 3)


def test_a_condition_that_ends():
    held = {"held": ("Ends", [(0.0, 0.035)], {"u.0": 0.0})}
    problem, contents = Problem.from_conf(heat(ebcs=held)), []
    problem.solve(
        step_hook=lambda pb, ts, _: contents.append(pb.evaluate("ev_integrate.i.Omega(u)"))
    )
    assert np.all(np.diff(contents[:4]) < -0.01)
    assert contents[4:] == pytest.approx([contents[3]] * 7)


@pytest.mark.parametrize(("description", "count"), [(heat(), 1), (wave("ts.newmark", 9), 2)])
def test_a_constant_matrix_is_assembled_and_factorised_once(description, count, monkeypatch):
    calls, assemble = [], WeakSystem.matrix
    monkeypatch.setattr(WeakSystem, "matrix", lambda *a, **k: calls.append(1) or assemble(*a, **k))
    problem = Problem.from_conf(description)
    problem.solve()
    assert (len(calls), problem.get_ls().n_setups) == (1, count)  # Dynamics adds the mass.


@pytest.mark.parametrize(
    ("save_times", "steps"),
    [
        ("all", range(11)),
        (3, [0, 5, 10]),
        (1, [10]),
        ([0.025, 0.07], [3, 7]),
        (lambda ts: ts.step == 4, [4]),
    ],
)
def test_the_series_lists_the_saved_steps(save_times, steps, tmp_path):
    solve(heat(options={"output_dir": str(tmp_path), "save_times": save_times}))
    listed = list(ElementTree.parse(tmp_path / "problem.pvd").iter("DataSet"))
    names = [f"problem.{step:02d}.vtu" for step in steps]
    assert [entry.get("file") for entry in listed] == names
    assert [float(entry.get("timestep")) for entry in listed] == pytest.approx(
        np.array(steps) / 100
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        *names,
        "problem.pvd",
        "problem.restart.npz",
    ]
    peak = meshio.read(tmp_path / names[-1]).point_data["u"].max()
    assert peak == pytest.approx((1 + 0.01 * np.pi**2) ** -steps[-1], rel=1e-4)


@pytest.mark.parametrize(
    ("description", "kind", "message"),
    [
        (heat(options={"save_times": "some"}), ProblemError, "save_times is 'all'"),
        (heat(options={"save_restart": 0}), ProblemError, "save_restart is a number of steps"),
        (heat(kind="ts.newmark"), ProblemError, "no 'du' or 'ddu'"),
        (
            wave("ts.newmark", 3, ebcs={"a": ("Left", {"u.0": 0}), "b": ("Right", {"du.0": 0})}),
            ProblemError,
            "same DOFs of 'du' as of 'u'",
        ),
        (wave("ts.central_difference", 30, 20), SolverError, "too long for the explicit"),
        (
            heat(ebcs={}, equations={"e": "dw_laplace.i.Omega(v, u) = dw_integrate.i.Omega(v)"}),
            SingularSystemError,
            "Step 1, time 0.01.*'u'.*boundary condition may be missing",
        ),
    ],
)
def test_messages(description, kind, message):
    with pytest.raises(kind, match=message):
        solve(description)


@pytest.mark.parametrize("inertia", ["de_mass.i.Omega(m.rho, m.lumping, m.beta, v, ddu)", None])
def test_the_reciprocal_mass_gives_the_period_of_a_string(inertia):
    mass = "de_mass.i.Omega(m.rho, m.lumping, m.beta, v, ddu)"
    description = wave(
        "ts.central_difference",
        41,
        n_cell=20,
        order=1,
        materials={"m": ({"rho": 1.0, ".lumping": "row_sum", ".beta": 0.5},)},
        ebcs={"held": ("Ends", {"u.0": 0.0})},
        ics={"start": ("Omega", {"u.0": lambda x: np.sin(np.pi * x)})},
        equations={"e": f"{inertia or 'dw_zero.i.Omega(v, ddu)'} + dw_laplace.i.Omega(v, u) = 0"},
    )
    description["solvers"]["ls"] = ("ls.rmm", {"rmm_term": mass})
    state = solve(description)
    assert error(state["u"], lambda x: np.cos(0.4 * np.pi) * np.sin(np.pi * x)) < 1e-3
    description["solvers"]["ts"] = ("ts.newmark", {})
    with pytest.raises(ProblemError, match="only the explicit"):
        solve(description)


LUMPED = "de_mass.i.Omega(m.rho, m.lumping, m.beta, v, {})"


def lumped_body(job, dim, lumping, beta=1.0, basis="lagrange"):
    """The lowest mode of a square or cube of quadratic simplices, with held walls."""
    stiffness = "dw_div_grad.i.Omega(v, u)"
    jobs = {
        "modes": {
            "equations": {"lhs": stiffness, "rhs": LUMPED.format("u")},
            "options": {"evps": "eig.scipy", "n_eigs": 1},
        },
        "steps": {
            "equations": {"e": f"{LUMPED.format('ddu')} + {stiffness} = 0"},
            "solvers": {"ts": ("ts.newmark", {"n_step": 2})},
            "options": {"auto_transform_equations": True},
        },
    }
    jobs["rmm"] = jobs["steps"] | {
        "equations": {"e": f"dw_zero.i.Omega(v, ddu) + {stiffness} = 0"},
        "ics": {"start": ("Omega", {"u": 1.0})},
        "solvers": {
            "ts": ("ts.central_difference", {"t1": 1e-3, "n_step": 2}),
            "ls": ("ls.rmm", {"rmm_term": LUMPED.format("ddu")}),
        },
    }
    mesh = gen_block_mesh([1] * dim, [5] * dim, [0.5] * dim, simplex=basis == "lagrange")
    return line(
        filename_mesh=mesh,
        fields={"f": ("real", "vector", "Omega", 2, "H1", basis)},
        materials={"m": {"rho": 1.0, ".lumping": lumping, ".beta": beta}},
        ebcs={"walls": ("Ends", {"u": 0.0})},
        **jobs[job],
    )


@pytest.mark.parametrize("job", ["modes", "steps", "rmm"])
@pytest.mark.parametrize(("dim", "basis"), [(2, "lagrange"), (3, "lagrange"), (2, "serendipity")])
def test_a_lumped_mass_that_is_negative_or_zero_is_refused(job, dim, basis):
    with pytest.raises(TermwiseError, match=r"'row_sum'.*negative or zero.*'hrz'"):
        solve(lumped_body(job, dim, "row_sum", basis=basis))


@pytest.mark.parametrize(("lumping", "beta"), [("hrz", 1.0), ("row_sum", 0.05), ("none", 1.0)])
def test_a_lumped_mass_that_is_positive_gives_the_lowest_mode(lumping, beta):
    found = solve(lumped_body("modes", 3, lumping, beta)).eigs
    assert found == pytest.approx([3 * np.pi**2], rel=0.05)


def test_a_modal_basis_cannot_be_lumped():
    description = lumped_body("steps", 2, "hrz")
    description |= {"fields": {"f": ("real", 2, "Omega", 1, "DG", "legendre")}, "ebcs": {}}
    description["materials"]["m"]["rho"] = lambda x: 1 + x[:, 0]
    with pytest.raises(TermwiseError, match="add up to 1"):
        solve(description)
