"""Newton's method and the other root finders, on equations with known roots."""

import numpy as np
import pytest
from scipy import sparse

from termwise.errors import ConvergenceError, InadmissibleStateError, SolverError
from termwise.solvers import Newton, ScipyDirect, ScipyRoot, backtrack, make_solver

N = 30
SECOND = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N), format="csr")
ROOT = np.sin(np.linspace(0.3, 3, N))


def cubic(unit=1.0):
    load = SECOND @ ROOT + ROOT**3
    return {
        "fun": lambda x: unit * (SECOND @ x + x**3 - load),
        "fun_grad": lambda x: unit * (SECOND + sparse.diags_array(3 * x**2)),
    }


def scalar(function, derivative):
    return {"fun": function, "fun_grad": lambda x: np.diag(derivative(x))}


@pytest.mark.parametrize("unit", [1e-25, 1.0, 1e25])
def test_defaults_converge_quadratically_in_any_units(unit):
    status = {}
    assert np.allclose(Newton(status=status)(np.zeros(N), **cubic(unit)), ROOT, atol=1e-10)
    falls = np.array(status["history"]) / status["err0"]
    assert status["condition"] == 0
    assert falls[-2] < 10 * falls[-3] ** 2


def test_a_weak_equation_is_not_hidden_by_a_strong_one():
    problem = scalar(
        lambda x: np.array([1e15 * (x[0] - 1), x[1] ** 3 - 8]),
        lambda x: np.array([1e15, 3 * x[1] ** 2]),
    )
    assert np.allclose(Newton()([0.0, 1.0], **problem), [1, 2], atol=1e-9)


@pytest.mark.parametrize("mode", [None, "residual", "error"])
def test_the_line_search_tames_overshooting(mode):
    problem = scalar(lambda x: np.arctan(x - 1), lambda x: 1 / (1 + (x - 1) ** 2))
    assert Newton({"ls_mode": mode})([20.0], **problem) == pytest.approx(1)


def test_the_line_search_backs_off_from_inadmissible_states():
    def logarithm(x):
        if x[0] <= 0:
            raise InadmissibleStateError("A cell is inside out.")
        return np.log(x) + 5

    problem = scalar(logarithm, lambda x: 1 / x)
    assert Newton()([1.0], **problem) == pytest.approx(np.exp(-5))
    with pytest.raises(ConvergenceError, match=r"no admissible state.*inside out"):
        Newton({"give_up_warp": True})([1.0], **problem)
    with pytest.raises(ConvergenceError, match="cannot start"):
        Newton()([-1.0], **problem)


@pytest.mark.parametrize("options", [{"i_max": 1, "eps_a": 1e-10}, {"i_max": 2}, {"i_max": 0}])
def test_not_converging_is_an_error(options):
    solver = Newton(options)
    with pytest.raises(ConvergenceError, match=r"did not converge in \d iterations"):
        solver(np.zeros(N), **cubic())
    assert solver.status.condition == 1


def test_an_equation_without_a_root_is_an_error():
    with pytest.raises(SolverError):
        Newton()([0.7], **scalar(lambda x: x**2 + 1, lambda x: 2 * x))


@pytest.mark.parametrize("kind", ["ls.scipy_direct", "ls.scipy_iterative"])
@pytest.mark.parametrize("known", [False, True])
def test_one_step_solves_a_linear_problem_whatever_eps_a_asks(kind, known):
    calls, matrix = [], 1e12 * SECOND

    def residual(x):
        calls.append(x)
        return matrix @ x - matrix @ ROOT

    solver = Newton({"i_max": 1, "eps_a": 1e-30}, residual, lambda x: matrix, make_solver(kind))
    solver.is_linear = known
    assert np.allclose(solver(np.zeros(N)), ROOT)
    assert len(calls) == (1 if known else 2)


def test_rounding_inside_the_residual_ends_the_iteration():
    problem = scalar(lambda x: (1 + x) ** 3 - 1 - 3.3e-8, lambda x: 3 * (1 + x) ** 2)
    assert Newton()([0.0], **problem) == pytest.approx(1.1e-8, rel=1e-6)


def test_tolerances_combine_as_asked():
    counts = {}
    for mode in ("and", "or"):
        solver = Newton({"eps_a": 1e-12, "eps_r": 0.1, "eps_mode": mode})
        solver(np.zeros(N), **cubic())
        counts[mode] = solver.status.n_iter
        assert solver.status.err < (1e-12 if mode == "and" else 0.1 * solver.status.err0)
    assert counts["or"] < counts["and"]


def test_callbacks_of_the_user():
    seen, linear = [], ScipyDirect()

    def search(*arguments, **keywords):
        seen.append(keywords["context"])
        return backtrack(*arguments, **keywords)

    options = {
        "line_search_fun": search,
        "is_new_jacobian_fun": lambda *arguments: False,
        "scale_system_fun": lambda mtx, rhs, x0, context: (4 * mtx, 2 * rhs, x0),
        "scale_solution_fun": lambda x, context: 2 * x,
        "check": 1,
    }
    solver = Newton(options, lin_solver=linear, context="problem")
    assert np.allclose(solver(1.05 * ROOT, **cubic()), ROOT)
    assert seen == ["problem"] * solver.status.n_iter
    assert linear.n_setups == 1
    assert solver.status.tangent_error < 1e-8


@pytest.mark.parametrize("method", ["hybr", "lm", "krylov"])
def test_scipy_root(method):
    solver = ScipyRoot({"method": method, "use_jacobian": method != "krylov", "tol": 1e-10})
    assert np.allclose(solver(0.5 * ROOT, **cubic()), ROOT)
    with pytest.raises(ConvergenceError):
        ScipyRoot({"method": method, "options": {"maxiter": 9} if method == "krylov" else None})(
            [0.7], fun=lambda x: x**2 + 1
        )


@pytest.mark.parametrize("start", [1e3, 1e5])
def test_the_huge_residual_of_a_wild_start_is_no_yardstick(start):
    root = Newton()([start], **scalar(lambda x: x**3 - 8, lambda x: 3 * x**2))
    assert root == pytest.approx(2, rel=1e-5)


def test_a_root_with_no_slope_is_found():
    assert Newton()([1.0], **scalar(lambda x: x**3, lambda x: 3 * x**2)) == pytest.approx(
        0, abs=1e-8
    )


def test_eps_a_is_not_met_by_small_units():
    assert np.allclose(Newton({"eps_a": 1e-10})(np.zeros(N), **cubic(1e-14)), ROOT, atol=1e-9)


def test_a_start_at_the_root_takes_no_step():
    solver = Newton({"eps_a": 1e-10})
    assert np.allclose(solver(ROOT * (1 + 2e-16), **cubic()), ROOT)
    assert solver.lin_solver.n_setups == 0


@pytest.mark.parametrize("unit", [1.0, 1e-20])
def test_a_stall_is_no_root(unit):
    with pytest.raises(SolverError):
        Newton()([0.7 * unit], **scalar(lambda x: (x / unit) ** 2 + 1, lambda x: 2 * x / unit**2))


def test_a_state_that_runs_away_is_no_root():
    matrix = np.array([[1, -1], [-1, 1 + 2e-14]])
    with pytest.raises(SolverError):
        Newton()([0.0, 0.0], fun=lambda x: (x - x[::-1]) - [0, 1], fun_grad=lambda x: matrix)


def test_a_false_claim_of_linearity_is_reported(caplog):
    Newton({"is_linear": True})(np.zeros(N), **cubic())
    assert "is_linear does not hold" in caplog.text


def test_scipy_root_is_not_met_by_small_units():
    assert ScipyRoot()([1.0, 1.5], fun=lambda x: 1e-12 * (x**3 - 8)) == pytest.approx(2, rel=1e-5)


def test_a_stepper_that_is_told_of_linearity_still_finds_the_root():
    stepper = make_solver("ts.simple", {"n_step": 2, "is_linear": True}, nls=Newton(**cubic()))
    assert np.allclose(stepper(np.zeros(N)), ROOT)
