"""Orders, damping and step control of the time steppers, on small systems with exact solutions."""

import io

import numpy as np
import pytest

from termwise.errors import ConvergenceError, ProblemError, SolverError
from termwise.solvers import (
    Newton,
    ScipyDirect,
    TimeStepper,
    VariableTimeStepper,
    make_solver,
    progress,
)

IMPLICIT = ["ts.newmark", "ts.generalized_alpha", "ts.bathe"]
EXPLICIT = ["ts.central_difference", "ts.velocity_verlet"]


def oscillator(kind, options, damping=0.0, cubic=0.0, stiffness=4.0, forced=True, tsc=None):
    """Run 2 u'' + damping u' + stiffness u + cubic u^3 = f; if forced, u = cos(3 t)."""
    tss = make_solver(kind, options, nls=Newton(lin_solver=ScipyDirect()), tsc=tsc)

    def forces(u, v, a):
        return 2 * a + damping * v + stiffness * u + cubic * u**3

    def residual(x):
        return np.array([forces(*x) - forced * forces(*exact(tss.ts.time)), 0, 0])

    tss.nls.fun = residual
    tss.nls.fun_grad = lambda x: np.outer(
        [1, 0, 0], [stiffness + 3 * cubic * x[0] ** 2, damping, 2]
    )
    return tss, tss([1.0, 0.0, 0.0])


def exact(t):
    return np.array([np.cos(3 * t), -3 * np.sin(3 * t), -9 * np.cos(3 * t)])


@pytest.mark.parametrize(
    ("kind", "options", "damping", "order"),
    [
        *((kind, {}, 0.7, 2) for kind in [*IMPLICIT, "ts.central_difference"]),
        ("ts.generalized_alpha", {"rho_inf": 0.0}, 0.7, 2),
        ("ts.newmark", {"beta": 0.49, "gamma": 0.9}, 0.7, 1),
        ("ts.velocity_verlet", {}, 0.0, 2),
        ("ts.velocity_verlet", {}, 3.0, 1),
    ],
)
def test_order_on_a_forced_nonlinear_oscillator(kind, options, damping, order):
    errors = [
        np.abs(oscillator(kind, {"n_step": n + 1, **options}, damping, 1.0)[1] - exact(1)).max()
        for n in (30, 60)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.12)


def test_newmark_conserves_energy_and_the_others_damp_unresolved_motion():
    free = {"stiffness": 1e8, "forced": False}
    u, v, _ = oscillator("ts.newmark", {"n_step": 20}, **free)[1]
    assert u**2 + 2e-8 * v**2 == pytest.approx(1)
    assert abs(oscillator("ts.bathe", {"n_step": 20}, **free)[1][0]) < 1e-12
    ends = [
        oscillator("ts.generalized_alpha", {"rho_inf": 0.8, "dt": 1e3, "t1": t}, **free)[1][0]
        for t in (1e5, 1.01e5)
    ]
    assert abs(ends[1] / ends[0]) == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("kind", IMPLICIT + EXPLICIT)
def test_a_constant_matrix_is_factorised_once_for_the_steps(kind):
    tss, _ = oscillator(kind, {"n_step": 12})
    assert tss.nls.lin_solver.n_setups == (2 if kind in IMPLICIT else 1)  # The first is the mass.


@pytest.mark.parametrize("kind", EXPLICIT)
def test_an_unstable_explicit_run_is_an_error(kind):
    free = {"stiffness": 2.0, "forced": False}
    assert abs(oscillator(kind, {"t1": 99.5, "n_step": 51}, **free)[1][0]) <= 1
    with pytest.raises(SolverError, match="too long for the explicit"):
        oscillator(kind, {"t1": 101.0, "n_step": 51}, **free)


@pytest.mark.parametrize("kind", ["tsc.ed_basic", "tsc.ed_pid", "tsc.ed_linear"])
def test_controllers_follow_their_tolerance(kind):
    errors = []
    for eps in (3e-2, 1e-3):
        options = {
            "eps_r": eps,
            "eps_a": eps,
            **({"pcoef": 0.3, "icoef": 0.4} if "pid" in kind else {}),
        }
        tss, end = oscillator("ts.generalized_alpha", {"n_step": 2}, tsc=make_solver(kind, options))
        assert tss.ts.time == pytest.approx(1)
        errors.append(abs(end[0] - exact(1)[0]))
        assert errors[-1] < 3 * eps
    assert errors[1] < errors[0] / 8


def test_a_sequence_of_times_is_kept():
    tsc = make_solver("tsc.time_sequence", {"times": [0.1, 0.15, 0.7]})
    assert oscillator("ts.bathe", {}, tsc=tsc)[0].ts.times == [0, 0.1, 0.15, 0.7, 1]
    with pytest.raises(ProblemError, match="takes no step controller"):
        make_solver("ts.simple", {}, tsc=tsc)


def loading(options, reach):
    """Follow x = time with a solver that fails if a step is longer than ``reach(time)``."""

    class Limited(Newton):
        def find_root(self, x0, fun, fun_grad, report):
            if tss.ts.time - x0[0] > reach(x0[0]):
                raise ConvergenceError("Too far.")
            return np.array([tss.ts.time])

    tss = make_solver("ts.adaptive", {"n_step": 6, **options}, nls=Limited())
    tss([0.0])
    return np.array(tss.ts.times)


def test_adaptive_steps_shrink_grow_back_and_end_at_t1():
    options = {"dt_inc_wait": 0, "dt_inc_factor": 2.0}
    times = loading(options, lambda time: 0.05 if time < 0.1 else 1)
    assert times == pytest.approx(
        [0, 0.04, 0.056, 0.088, 0.1008, 0.1264, 0.1776, 0.28, 0.48, 0.68, 0.88, 1]
    )
    with pytest.raises(ConvergenceError, match=r"Step 1.*no shorter one.*Too far"):
        loading({}, lambda time: 1e-9)


def test_a_rule_of_the_user_cannot_pass_a_failed_step():
    def double(ts, status, adt, context, verbose=False):
        ts.set_time_step(2 * adt.dt0)
        return True

    assert loading({"adapt_fun": double}, lambda time: 1) == pytest.approx([0, 0.2, 0.6, 1])
    with pytest.raises(ConvergenceError):
        loading({"adapt_fun": double}, lambda time: 0.3)


def test_the_clock():
    assert list(TimeStepper(1, 2, dt=0.26)) == list(enumerate([1, 1.25, 1.5, 1.75, 2]))
    ts = TimeStepper(0, 10, dt=5, n_step=101, step=25)
    assert (ts.dt, ts.time, ts.nt, ts.suffix % 7) == (0.1, 2.5, 0.25, "007")


@pytest.mark.parametrize("clock", [TimeStepper, VariableTimeStepper])
@pytest.mark.parametrize(
    ("t0", "dt", "first", "unit"),
    [(0, 0.1, 0, 10), (-0.7, 0.1, -7, 10), (1e3, 1e-3, 10**6, 1000), (0, 1 / 3, 0, 3)],
)
def test_times_are_the_numbers_that_are_meant(clock, t0, dt, first, unit):
    for count in range(1, 40):
        meant = [(first + k) / unit for k in range(count + 1)]
        for ts in (clock(t0, t0 + count * dt, dt), clock(t0, meant[-1], n_step=count + 1)):
            assert ([time for _, time in ts], ts.dt, ts.nt) == (meant, dt, 1)


def test_a_longer_run_has_the_same_first_times():
    dt = np.pi / 77
    longest = TimeStepper(0, 200 * dt, dt).times
    for count in range(1, 200):
        assert np.array_equal(TimeStepper(0, np.pi * count / 77, dt).times, longest[: count + 1])


@pytest.mark.parametrize("t1", [0.75, 1.2])
def test_steps_that_may_vary_keep_their_length_until_the_last(t1):
    times = loading({"n_step": None, "dt": 0.1, "t1": t1}, lambda time: 1)
    assert [*times[:8], times[-1]] == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, t1]


def test_a_step_longer_than_the_run_is_cut_to_it():
    assert list(TimeStepper(0, 1, dt=50)) == [(0, 0), (1, 1)]


@pytest.mark.parametrize("terminal", [False, True])
def test_the_progress_bar_shows_on_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", 0)
    oscillator("ts.newmark", {"n_step": 3})
    assert ("50% step 1" in stream.getvalue()) if terminal else not stream.getvalue()
