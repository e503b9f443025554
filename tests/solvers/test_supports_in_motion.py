"""Supports that jump, kink, begin and end in dynamics, against exact motions of a bar."""

import gc
import weakref
from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm
from solver_problems import line, wave

from termwise import Problem

KINDS = ["newmark", "generalized_alpha", "bathe", "central_difference", "velocity_verlet"]
WAVE = "dw_dot.i.Omega(v, ddu) + dw_laplace.i.Omega(v, u)"
N_CELL = 5


def bar(kind, moved, dt=0.01, viscosity=0.0, n_cell=N_CELL, t1=0.4, **keywords):
    """A bar with the wave speed 1, whose left end is moved and whose right end is held."""
    damping = f" + {viscosity} * dw_laplace.i.Omega(v, du)" if viscosity else ""
    description = {
        "ebcs": {"moved": ("Left", {"u": lambda x, t: moved(t)}), "held": ("Right", {"u": 0.0})},
        "equations": {"wave": f"{WAVE}{damping} = 0"},
        "solvers": {"ts": (f"ts.{kind}", {"t1": t1, "dt": dt})},
        "options": {"auto_transform_equations": True},
    }
    return line(n_cell, 1, **description | keywords)


@cache
def response(time, viscosity, is_ramp):
    """The exact answer to a unit step or ramp, from equations that hold no rates of it.

    They are those of ``w = u + B g``, where ``B`` is the inverse mass times its column of the end.
    """
    ones = np.eye(N_CELL + 1)
    beside = np.eye(N_CELL + 1, k=1) + np.eye(N_CELL + 1, k=-1)
    stiffness, mass = (2 * ones - beside)[1:-1] * N_CELL, (4 * ones + beside)[1:-1] / (6 * N_CELL)
    inverse, inner = np.linalg.inv(mass[:, 1:-1]), stiffness[:, 1:-1]
    shift = inverse @ mass[:, 0]
    pull, n = stiffness[:, 0] - inner @ shift, N_CELL - 1
    rates = np.zeros((2 * n + 2, 2 * n + 2))  # Of w, its momentum, g and the slope of g.
    rates[:n, n:-2], rates[:n, -2] = inverse, -viscosity * inverse @ pull
    rates[n:-2] = -viscosity * inner @ rates[:n]
    rates[n:-2, :n] -= inner
    rates[n:-2, -2] -= pull
    rates[-2, -1] = 1
    state = expm(time * rates)[:, -1 if is_ramp else -2]
    return state[:n] - shift * state[-2]


def inner_values(description):
    return Problem.from_conf(description).solve()["u"].values()[1:-1]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("viscosity", "start"), [(0, 0.1), (0.02, 0.09985), (0.02, 0.0949)])
def test_a_jump_anywhere_in_a_step(kind, viscosity, start):
    states = []
    Problem.from_conf(bar(kind, lambda t: 1.0 * (t >= start), viscosity=viscosity)).solve(
        step_hook=lambda pb, ts, now: states.append((ts.time, now.vec.copy(), now["du"]()[0]))
    )
    assert not any(vec.any() for time, vec, _ in states if time < start)
    assert not any(speed for *_, speed in states)
    # The time of a jump is known to within a step, in which the fastest node moves by 0.05.
    assert states[-1][1][1:N_CELL] == pytest.approx(response(0.4 - start, viscosity, 0), abs=0.04)


@pytest.mark.parametrize("kind", KINDS[:4])
@pytest.mark.parametrize("start", [0.1, 0.1043])
def test_a_kink_keeps_the_second_order(kind, start):
    for dt in (0.02, 0.005):
        found = inner_values(bar(kind, lambda t: max(t - start, 0), dt, viscosity=0.02))
        assert found == pytest.approx(response(0.4 - start, 0.02, 1), abs=2.5 * dt**2)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("middle", [0.0994, 0.0945])
def test_a_smooth_rise_within_a_step_acts_as_a_jump(kind, middle):
    description = bar(kind, lambda t: (1 + np.tanh((t - middle) / 1e-3)) / 2, viscosity=0.02)
    assert inner_values(description) == pytest.approx(response(0.4 - middle, 0.02, 0), abs=0.04)


@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_very_viscous_bar_follows_a_jump_at_once(kind):
    found = inner_values(bar(kind, lambda t: 1.0 * (t > 0.1), viscosity=300.0))
    assert found == pytest.approx([0.8, 0.6, 0.4, 0.2], abs=5e-3)


@pytest.mark.parametrize("kind", KINDS[1:4])
def test_a_controller_passes_a_jump(kind):
    description = bar(kind, lambda t: 1.0 * (t > 0.1043), viscosity=0.02)
    description["solvers"]["tsc"] = ("tsc.ed_basic", {"eps_a": 3e-3, "eps_r": 3e-3})
    description["options"]["tsc"] = "tsc"
    assert inner_values(description) == pytest.approx(response(0.4 - 0.1043, 0.02, 0), abs=0.01)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("start", [0.1, 0.1043])
def test_a_condition_that_begins_elsewhere_than_the_body_is(kind, start):
    ebcs = {"late": ("Left", [(start, 9)], {"u": 1.0}), "held": ("Right", {"u": 0.0})}
    found = inner_values(bar(kind, None, viscosity=0.02, ebcs=ebcs))
    assert found == pytest.approx(response(0.4 - start, 0.02, 0), abs=0.04)


@pytest.mark.parametrize("kind", KINDS)
def test_a_function_is_not_called_before_its_condition_begins(kind):
    times = []
    ebcs = {"late": ("Left", [(0.023, 9)], {"u": lambda x, t: times.append(t) or t - 0.023})}
    state = Problem.from_conf(bar(kind, None, t1=0.04, ebcs=ebcs)).solve()
    assert min(times) >= 0.023 and state["du"].values()[0] == pytest.approx(1)


@pytest.mark.parametrize("kind", KINDS)
def test_one_end_is_let_go_as_the_other_is_caught(kind):
    ebcs = {"a": ("Left", [(0, 0.1)], {"u": 1.0}), "b": ("Right", [(0.1, 9)], {"u": 1.0})}
    ics = {"start": ("Omega", {"u": 1.0})}
    description = bar(kind, None, 0.005, n_cell=40, ebcs=ebcs, ics=ics)
    description["equations"] = {"wave": f"{WAVE} = dw_integrate.i.Omega(v)"}
    u = Problem.from_conf(description).solve()["u"]
    # The middle falls freely, as no wave from an end has reached it.
    assert u.evaluate_at([[0.5]])[0, 0] == pytest.approx(1 + 0.4**2 / 2, abs=1e-3)
    # At the caught end, the fall has been cut off since 0.1: d'Alembert's wave takes it back.
    assert u.evaluate_at([[0.85]])[0, 0] == pytest.approx(1 + 0.4**2 / 2 - 0.25**2 / 2, abs=2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_ends_that_are_joined_in_mid_run_keep_the_momentum(kind):
    description = bar(
        kind,
        None,
        ebcs={},
        epbcs={"joined": (["Left", "Right"], [(0.1, 9)], {"u.0": "u.0"}, None)},
        ics={"start": ("Omega", {"du": lambda x: x**2})},
    )
    problem = Problem.from_conf(description)
    state = problem.solve()
    assert state["u"].values()[0] == state["u"].values()[-1]
    at_first = 1 / 3 + 1 / (6 * N_CELL**2)  # The trapezoidal rule for x^2.
    assert problem.evaluate("ev_integrate.i.Omega(du)") == pytest.approx(at_first, rel=1e-12)


@pytest.mark.parametrize("kind", KINDS[:3])
def test_an_unknown_without_inertia_sees_the_whole_way_of_a_jump(kind):
    description = bar(kind, lambda t: 1.0 * (t > 0.1043), n_cell=1, t1=0.2)
    description["variables"] |= {"p": ("unknown field", "f", 1, 1), "q": ("test field", "f", "p")}
    description["equations"]["way"] = "dw_dot.i.Omega(q, dp/dt) = dw_dot.i.Omega(q, du)"
    assert Problem.from_conf(description).solve()["p"].values() == pytest.approx([1, 0])


@pytest.mark.parametrize("kind", ["generalized_alpha", "bathe", "central_difference"])
def test_a_run_resumes_just_before_a_jump(kind, tmp_path):
    description = bar(kind, lambda t: np.sin(9 * t) + (t > 0.1043), viscosity=0.02, t1=0.15)
    description["options"] |= {"output_dir": str(tmp_path), "save_restart": 10, "save_times": 1}
    whole = Problem.from_conf(description).solve().vec
    description["options"]["load_restart"] = str(tmp_path / "problem.restart-10.npz")
    assert np.array_equal(Problem.from_conf(description).solve().vec, whole)


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_leaves_the_model_as_it_was_and_is_freed_at_once(kind):
    problem = Problem.from_conf(bar(kind, lambda t: 1.0 * (t > 0.02), viscosity=0.02, t1=0.05))
    ebcs, options = problem.ebcs, problem.get_nls().conf.copy()
    first = problem.solve().vec.copy()
    assert problem.ebcs is ebcs and ebcs.names == ["moved", "held"]
    assert problem.get_nls().conf == options
    assert np.array_equal(problem.solve().vec, first)
    gc.collect()
    gc.disable()
    try:
        solver = problem.get_solver()
        links = [weakref.ref(x) for x in (problem, problem.equations, solver, solver.nls)]
        del problem, solver
        assert [link() for link in links] == [None] * 4
    finally:
        gc.enable()


def test_the_reaction_of_a_moving_support_is_the_stress_there():
    problem = Problem.from_conf(wave("ts.newmark", 41))
    problem.solve()
    assert problem.reaction("Right", "u")[0] == pytest.approx(2 * np.cos(2 * 0.6), abs=2e-3)
