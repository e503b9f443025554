"""Runs a Krylov method again and again, on what is left, until a `Gauge` is content."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from termwise.solvers.gauge import ROUND_OFF, Gauge
from termwise.solvers.linear import Matrix, Unknown, probe_vector
from termwise.solvers.ranks import Ranks

_MOST_PASSES = 10
#: A method that takes more iterations may have modes left that no residual shows.
_SLOW = 60
#: The fall of a random load's residual that tells how large its solution is.
_PROBE_FALL = 1e-2

Method = Callable[[np.ndarray, float, int], tuple[np.ndarray, int]]


class Passes:
    """The iterative solution of systems with one matrix.

    Attributes:
        left: the worst ratio of residual to load if the last solution is not good enough, else 0.
        is_rounded: whether rounding has set the limit for it.
    """

    def __init__(self, matrix: Matrix, unknowns: Sequence[Unknown], ranks: Ranks) -> None:
        self.gauge, self.ranks = Gauge(matrix, unknowns, ranks.norm), ranks
        self.left, self.is_rounded = 0.0, False
        self._gain: float | None = None

    def solve(
        self,
        method: Method,
        rhs: np.ndarray,
        x0: np.ndarray | None,
        tolerances: tuple[float, float, int],
        is_regular: bool = True,
    ) -> np.ndarray:
        """Return the best solution that can be found.

        Args:
            method: ``method(load, fall, i_max)`` solves for a load of norm 1 until the residual is
                ``fall``. It returns the solution, and the iterations that are used up.
            rhs, x0: the right-hand side, and a start or None.
            tolerances: ``eps_a``, a norm of the residual that is always good enough; ``eps_r``,
                the part of its load that each unknown's residual must fall to; and ``i_max``.
            is_regular: false if the matrix may be singular.
        """
        (eps_a, eps_r, i_max), gauge = tolerances, self.gauge
        with np.errstate(all="ignore"):
            x, count = self._refine(method, rhs, x0, eps_a, max(eps_r, 1e-15), i_max)
            self.left = self.left if np.isfinite(gauge.norm(x)) else np.inf
            if self.left or count <= _SLOW or len(gauge.unknowns) > 1 or not is_regular:
                return x
            # A contrast between directions, unlike one between cells, is not on the diagonal.
            if self._gain is None:
                self._gain = self._probe(method, rhs, 2 * count)
            residual = gauge.norm(gauge.weights * (rhs - gauge.matrix @ x))
            excess = self._gain * residual / (1e3 * eps_r * gauge.norm(x))
            if excess > 1:
                eps_r = max(eps_r / excess / 100, 1e-15)
                x, _ = self._refine(method, rhs, x, eps_a, eps_r, i_max - count)
        return x

    def _probe(self, method: Method, like: np.ndarray, i_max: int) -> float:
        """Return how large an error a random residual of norm 1 stands for."""
        gauge = self.gauge
        load = (gauge.weights * probe_vector(len(like))).astype(like.dtype)
        load /= gauge.norm(load)
        x, _ = method(load, _PROBE_FALL, i_max)
        is_solved = gauge.norm(load - gauge.matrix @ x) <= 3 * _PROBE_FALL
        return gauge.norm(x) if is_solved else np.inf

    def _has_run_away(self, x: np.ndarray, rhs: np.ndarray) -> bool:
        """Tell whether a solution has grown along a null vector, until rounding hides its load."""
        own, diagonal = self.ranks.owned, np.abs(self.gauge.matrix.diagonal())
        work = abs(self.ranks.add_up(np.vdot(x[own], rhs[own])))
        return not work > 1e-14 * self.gauge.norm(np.sqrt(diagonal) * x) ** 2

    def _refine(
        self,
        method: Method,
        rhs: np.ndarray,
        x0: np.ndarray | None,
        eps_a: float,
        eps_r: float,
        i_max: int,
    ) -> tuple[np.ndarray, int]:
        gauge, count, self.left, self.is_rounded = self.gauge, 0, 0.0, False
        x = np.zeros_like(rhs) if x0 is None else np.array(x0, dtype=rhs.dtype)
        for attempt in range(_MOST_PASSES + 1):
            residual = rhs - gauge.matrix @ x if attempt or x0 is not None else rhs
            loads, left = gauge.loads(rhs, x), gauge.norms(residual)
            missed = ~(left <= eps_r * loads)
            if not missed.any() or np.linalg.norm(left) <= eps_a:
                return x, count
            if residual is not rhs:
                rounding = ROUND_OFF * (gauge.sizes(x) + np.abs(rhs))
                missed = gauge.misses(residual, eps_r * loads, rounding)
                if not missed.any():
                    self.is_rounded, share = True, gauge.norm(residual) / gauge.norm(rhs)
                    self.left = share if share > 1e-6 and self._has_run_away(x, rhs) else 0.0
                    return x, count
                # What is good already would drown the rest in the method's own norm.
                residual *= gauge.spread(missed) & (np.abs(residual) > rounding / 2)
            if attempt == _MOST_PASSES or count >= i_max or not np.isfinite(left).all():
                break
            if (idle := missed & (loads == 0)).any():
                x[gauge.spread(idle)] = 0.0
                continue
            size = gauge.norm(residual)
            fall = max((eps_r * loads / left)[missed].min(), eps_a / size) / 10 ** min(attempt, 3)
            step, used = method(residual / size, max(fall, min(eps_r, 1e-10)), i_max - count)
            x, count = x + size * step, count + used
        self.left = float(np.max((left / np.where(loads, loads, left))[missed]))
        return x, count
