"""When Newton's method has converged, in any units, and when only rounding holds it back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from termwise.solvers.gauge import ROUND_OFF, Gauge
from termwise.solvers.linear import Operator, Unknown, as_stored
from termwise.solvers.nonlinear import NonlinearSolver

#: The fall of the residual that ends the iteration when no tolerance is given.
_DEFAULT_FALL = 1e-10
#: The fall that is wanted beside ``eps_a``, which knows nothing of the problem's units.
_LEAST_FALL = 1e-4


class Iterate(NamedTuple):
    """A state, and its residual."""

    x: np.ndarray
    residual: np.ndarray


class Convergence:
    """The tests of one run of Newton's method, which began at ``first``.

    Attributes:
        starts_small: whether that met ``eps_a`` already, as any state does in small units.
    """

    def __init__(
        self, solver: NonlinearSolver, first: Iterate, fun: Operator, fun_grad: Callable[..., Any]
    ) -> None:
        self.solver, self.conf, self.norm = solver, solver.conf, solver.norm
        self.first, self.fun, self.fun_grad = first, fun, fun_grad
        self.err0 = self.norm(first.residual)
        self.has_tolerance = self.conf.eps_a is not None or self.conf.eps_r is not None
        self.starts_small = self.conf.eps_a is not None and self.err0 < self.conf.eps_a

    @cached_property
    def _unknowns(self) -> Sequence[Unknown]:
        return self.solver.lin_solver.described_rows()

    def gauge(self, matrix: Any) -> Gauge:
        """Return the measure of residuals that goes with a tangent."""
        return Gauge(as_stored(matrix), self._unknowns, self.norm)

    def meets_tolerance(self, err: float) -> bool:
        """Tell whether a residual's norm meets the options ``eps_a`` and ``eps_r``."""
        conf = self.conf
        tests = [err < conf.eps_a] if conf.eps_a is not None else []
        if conf.eps_r is not None:
            tests.append(err < conf.eps_r * self.err0)
        return bool(tests) and (all if conf.eps_mode == "and" else any)(tests)

    def _wanted_fall(self, err: float) -> float:
        """Return the part of its load that each unknown's residual must fall to."""
        eps_r = self.conf.eps_r
        if not self.has_tolerance:
            return _DEFAULT_FALL
        if not self.meets_tolerance(err):
            return 0.0
        if eps_r is not None and err < eps_r * self.err0 and eps_r < 1:
            return float(eps_r)
        return _DEFAULT_FALL if self.starts_small else _LEAST_FALL

    def is_at_rest(self, matrix: Any) -> bool:
        """Tell whether the first residual is no more than the rounding of the first state."""
        gauge, (x, residual) = self.gauge(matrix), self.first
        return not gauge.misses(residual, 0.0, ROUND_OFF * gauge.sizes(x)).any()

    def is_reached(
        self, matrix: Any, old: Iterate, step: np.ndarray, new: Iterate, is_last: bool
    ) -> bool:
        """Tell whether ``new``, which the tangent's ``step`` from ``old`` led to, is the root."""
        (x, residual), (x0, first_residual) = new, self.first
        err = self.norm(residual)
        is_met = self.meets_tolerance(err)
        if is_last and is_met and not self.starts_small:
            return True
        gauge = self.gauge(matrix)
        loads = gauge.loads(first_residual, x - x0)
        # A wild start has a huge residual, so the present forces limit the load too.
        forces = gauge.norms(gauge.weights * gauge.sizes(np.abs(x) + np.abs(x0)))
        targets = self._wanted_fall(err) * np.minimum(loads, forces * (1e3 if is_last else 1))
        if (gauge.norms(residual) <= targets).all():
            return True
        rounding = ROUND_OFF * gauge.sizes(np.abs(x) + np.abs(step))
        missed = gauge.misses(residual, targets, rounding)
        # A state that has run away has a rounding error above any load.
        has_settled = err < 1e-3 * self.err0 or self.norm(step) <= 1e-3 * self.norm(x)
        if not missed.any():
            return has_settled
        steps, sizes = gauge.norms(step), gauge.norms(x)
        if is_last:  # A last step that did what the matrix foretold has solved a linear problem.
            surprise = residual - (old.residual - matrix @ step)
            if has_settled and not gauge.misses(surprise, 0.0, 1e4 * rounding).any():
                return True
            if is_met and (steps <= 1e-6 * sizes)[missed].all():
                return True

        # What is left may be rounding inside the terms, which keeps it from falling any further.
        rows = np.abs(residual) > rounding
        before, now = gauge.norms(rows * old.residual), gauge.norms(rows * residual)
        if ((now < 0.9 * before)[missed].any() and not is_last) or self.conf.step_red < 0.2:
            return False
        missed &= steps > np.where(now < 1e-5 * loads, 1e-8, 1e-13) * sizes
        return not missed.any() or self.is_noise(gauge, new, rows & gauge.spread(missed))

    def is_noise(self, gauge: Gauge, state: Iterate, rows: np.ndarray | bool = True) -> bool:
        """Tell whether some rows of a residual are the rounding of a sum such as ``1 + x``.

        They are if they are that small, and deaf to a change of the state that should lessen them.
        """
        residual, extents = state.residual * rows, np.ones(len(state.x))
        if sum(len(unknown.dofs) for unknown in self._unknowns) == len(extents) > 0:
            places = [np.abs(0 if u.coordinates is None else u.coordinates) for u in self._unknowns]
            extents = gauge.spread(np.array([x.max(initial=1.0) for x in places]))
        if gauge.misses(residual, 0.0, ROUND_OFF * gauge.sizes(extents)).any():
            return False
        gauge = self.gauge(self.fun_grad(state.x))
        sizes = gauge.sizes(np.ones(len(residual)))
        change = self.solver.lin_solver.ranks.share(residual / np.where(sizes, 100 * sizes, 1.0))
        if 0 < (most := 1e-4 * self.norm(rows * state.x)) < self.norm(change):
            change *= most / self.norm(change)
        foretold = rows * (gauge.matrix @ change)
        found = rows * (self.fun(state.x - change) - self.fun(state.x))
        return self.norm(found + foretold) >= self.norm(foretold) / 10
