"""The stability of a formula in time that equations spell out themselves, with ``u[-1]``."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from termwise.solvers import TimeSteppingSolver
from termwise.solvers.linear import Operator
from termwise.solvers.modes import Linearisation, Method, Slope
from termwise.solvers.stability import unstable_step

if TYPE_CHECKING:
    from termwise.problem.model import Model


def _alternates(factors: np.ndarray) -> np.ndarray:
    """Tell which modes of a one-step formula grow, and turn by too much for that to be true."""
    return (np.abs(factors) > 1 + 1e-6) & (factors.real < np.abs(factors) / 2)


def _has_alternated(gain: np.ndarray, factor: np.ndarray) -> np.ndarray:
    return _alternates(gain * factor / np.abs(factor))


def _changes_sign(values: np.ndarray) -> np.ndarray:
    """Tell which modes of a multistep formula have a factor below -1."""
    return -values.real > 1 + 1e-6 + np.abs(values.imag)


def check_formula(problem: Model, solver: TimeSteppingSolver) -> None:
    """Refuse the step that has just been solved, if it amplifies a mode that it cannot resolve.

    The operator gives the new values from earlier ones that change their sign at each step. For a
    formula of one step, its eigenvalues are the factors by which the step multiplies the modes.
    Of Euler's method, whose limits are known in full, it gives the change.
    """
    variables, ts, nls = problem.get_variables(), solver.ts, solver.nls
    names = variables.di.var_names
    calls = [[x.ref for x in t.arguments if x.ref.name in names] for t in problem.equations.terms]
    refs = [ref for call in calls for ref in call]
    depth = max((-ref.step for ref in refs), default=0)
    # A lagged coefficient of an implicit term may amplify a mode for some steps, and yet be stable.
    if not depth or any(len({ref.step == 0 for ref in call}) > 1 for call in calls):
        return
    state, constraints = variables.get_state(reduced=True), variables.constraints
    is_due, part = int(solver.watch.is_due(ts, state) and len(state) > 0), problem.domain.part
    if not (is_due if part is None else part.add_up(is_due)):
        return
    is_euler = depth == 1 and all(ref.derivative or ref.step for ref in refs)
    matrix, residual = nls.fun_grad(state), nls.fun(state)
    kept = [
        (u, u.data[1:], [u.values(-k - 1) for k in range(min(depth, u.history))])
        for u in variables.unknowns
    ]

    def slope(direction: np.ndarray, nudge: float) -> np.ndarray:
        parts = variables.get_state_parts(nudge * constraints.expand(direction, homogeneous=True))
        for u, _, earlier in kept:
            u.data[1 : len(earlier) + 1] = [
                x + (-1) ** k * parts[u.name] for k, x in enumerate(earlier)
            ]
        load = np.nan_to_num((residual - nls.fun(state)) / nudge, posinf=0, neginf=0)
        new = nls.lin_solver(load, mtx=matrix)
        return new - direction if is_euler else new

    nls.lin_solver.presolve(matrix)
    fields = list(variables.adi.indx.values())
    space = Linearisation(matrix.diagonal(), state, fields, nls.lin_solver.ranks)
    try:
        if is_euler:
            solver.watch.check_explicit(ts, "Euler's method with u[-1]", space, slope, _euler)
        else:
            _check_others(solver, space, slope, depth)
    finally:
        for u, data, _ in kept:
            u.data[1:] = data
    nls.fun(state)  # The problem is left at the solution.


def _euler(change: Operator, vector: np.ndarray) -> np.ndarray:
    return vector + change(vector)


def _check_others(
    solver: TimeSteppingSolver, space: Linearisation, slope: Slope, depth: int
) -> None:
    ts, watch = solver.ts, solver.watch
    if depth == 1:
        n_step = (ts.t1 - ts.t0) / ts.dt
        # With no true rates to compare with, only a large growth tells it from a passing one.
        method = Method(lambda step, x: step(x), _has_alternated, n_step, 1e4, trusts_values=False)
        mode = watch.find(ts.dt, space, slope, _alternates, method)
    else:
        mode = watch.find(ts.dt, space, slope, _changes_sign)
    if mode is not None:
        scheme = "the formula that the equations spell out with u[-1]"
        raise unstable_step(scheme, ts.dt, "With du/dt and present values alone, it has no limit.")
