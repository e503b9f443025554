"""The base of nonlinear solvers, and SciPy's root finders."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from termwise.errors import ConvergenceError, InputError, SingularSystemError, SolverError
from termwise.solvers.automatic import AutoSolver
from termwise.solvers.base import Solver, Status
from termwise.solvers.linear import (
    MISSING_CONDITION,
    Operator,
    as_matrix,
    matrix_for,
    probe_vector,
)
from termwise.solvers.low_rank import LowRankSum
from termwise.solvers.rules import FLAG, FUNCTION, MAPPING, POSITIVE, one_of
from termwise.solvers.uniqueness import blame_multiplier, refuse_many_solutions

_LOST_STIFFNESS = (
    "The tangent was regular before, so the model has lost its stiffness: the load may be above "
    "its limit, as in collapse or buckling, or a contact may have opened."
)
_NO_STIFFNESS = "The model may also have no stiffness in this state, as at a limit load."


def _timed(function: Any, times: Status, key: str) -> Callable[[np.ndarray], Any]:
    def call(x: np.ndarray) -> Any:
        if function is None:
            raise InputError(f"The nonlinear solver has no function for the {key}.")
        start = time.perf_counter()
        try:
            return function(x)
        finally:
            times[key] += time.perf_counter() - start

    return call


class NonlinearSolver(Solver):
    """Base of the solvers of ``fun(x) = 0``; a subclass implements `find_root`.

    Vectors are measured only by `norm`, so a subclass that overrides it works on distributed ones.
    If the linear solver knows the unknowns, as in a problem, a root that is one of many is refused.

    Args:
        fun: the residual, as a function of the state.
        fun_grad: its Jacobian matrix.
        lin_solver: the linear solver; one is chosen if none is given.
        iter_hook: called as ``iter_hook(context, solver, x, iteration, err, err0)``.

    Attributes:
        is_linear: set it if ``fun`` is known to be affine, to save a second residual.
        guide: None, or an object that Newton's method consults. Its ``largest_step(x0, x1)`` gives
            the part of a step that may be taken. Its ``adapt(x, is_first)`` is called before each
            iteration, and tells whether it has changed ``fun``.
        state_of: turns the solver's vector into the one that the guide takes.
    """

    def __init__(
        self,
        conf: Any = None,
        fun: Operator | None = None,
        fun_grad: Callable[[np.ndarray], Any] | None = None,
        lin_solver: Any = None,
        iter_hook: Callable[..., Any] | None = None,
        **wiring: Any,
    ) -> None:
        super().__init__(conf, **wiring)
        self.fun, self.fun_grad, self.iter_hook = fun, fun_grad, iter_hook
        self.lin_solver = AutoSolver() if lin_solver is None else lin_solver
        self.is_linear = False
        self.guide: Any = None
        self.state_of: Operator = np.asarray
        self._regular_size: int | None = None

    def norm(self, vector: np.ndarray) -> float:
        """Return the Euclidean norm."""
        with np.errstate(over="ignore"):
            return float(np.linalg.norm(vector))

    def note_regular(self, size: int) -> None:
        """Remember that a tangent of this size was regular, so that its supports are sound."""
        self._regular_size = size

    def _refuse_many_roots(self, root: np.ndarray, fun_grad: Callable[..., Any]) -> None:
        """Judge the last tangent. A linear problem whose start was its root has yet to give one."""
        solver = self.lin_solver
        clock: Any = getattr(self.context, "ts", None)
        if solver.unknowns is None:
            return
        is_start = clock is not None and clock.step == 0 and clock.n_step0 > 1
        # The first acceleration of a run need not exist where there is no mass.
        is_excused = is_start and (not clock.is_quasistatic or solver.last_matrix is None)
        if is_excused or solver.conf.allow_singular or solver.replaces_mass:
            return
        if not self.norm(np.ones(len(root))):
            return
        if solver.last_matrix is None and self.is_linear:
            matrix = matrix_for(solver, fun_grad(root))
            solver.presolve(matrix)
            with suppress(SolverError):  # An iteration that fails here has nothing to tell.
                solver(matrix @ solver.ranks.share(probe_vector(len(root))), mtx=matrix)
        if solver.last_matrix is not None:
            # With time derivatives left out, what only they hold keeps its initial value.
            refuse_many_solutions(solver, solver.last_matrix, keeps_idle=is_start)
            self.note_regular(len(root))

    def _cause(self, size: int) -> str:
        """Say why the last tangent is singular."""
        solver = self.lin_solver
        if not self.is_linear and self._regular_size == size:
            return _LOST_STIFFNESS
        if solver.last_matrix is not None and (
            text := blame_multiplier(solver, solver.last_matrix)
        ):
            return text
        return MISSING_CONDITION if self.is_linear else f"{MISSING_CONDITION} {_NO_STIFFNESS}"

    def find_root(
        self, x0: np.ndarray, fun: Operator, fun_grad: Callable[..., Any], report: Status
    ) -> np.ndarray:
        """Return the solution and fill in ``report``, or raise a SolverError."""
        raise NotImplementedError

    def __call__(
        self,
        vec_x0: Any,
        *,
        fun: Operator | None = None,
        fun_grad: Callable[[np.ndarray], Any] | None = None,
        lin_solver: Any = None,
        iter_hook: Callable[..., Any] | None = None,
        status: Any = None,
        state_of: Operator = np.asarray,
    ) -> np.ndarray:
        """Solve from the state ``vec_x0``; the other arguments hold for this call only.

        The status gets ``condition`` (0 if converged), ``n_iter``, ``ls_n_iter``, the first and
        last residual norms ``err0`` and ``err``, ``time`` and ``time_stats``, on failure too.
        """
        start, kept = time.perf_counter(), (self.lin_solver, self.iter_hook)
        self.lin_solver, self.iter_hook = lin_solver or kept[0], iter_hook or kept[1]
        self.state_of = state_of
        times = Status(residual=0.0, matrix=0.0, solve=0.0)
        report = Status(condition=1, n_iter=0, ls_n_iter=0, err0=np.nan, err=np.nan)
        report.time_stats = times
        x0 = np.asarray(vec_x0)
        tangent = _timed(fun_grad or self.fun_grad, times, "matrix")

        def matrix(x: np.ndarray) -> Any:
            found = tangent(x)
            return matrix_for(self, found) if isinstance(found, LowRankSum) else found

        self.lin_solver.last_matrix = None
        try:
            solution = self.find_root(
                x0.astype(np.result_type(x0.dtype, np.float64)),
                _timed(fun or self.fun, times, "residual"),
                matrix,
                report,
            )
            self._refuse_many_roots(solution, matrix)
            report.condition = 0
            return solution
        except SingularSystemError as error:
            if MISSING_CONDITION in str(error):
                error.args = (str(error).replace(MISSING_CONDITION, self._cause(len(x0))),)
            raise
        finally:
            self.lin_solver.last_matrix, self.state_of = None, np.asarray
            self.lin_solver, self.iter_hook = kept
            self.report(status, time=time.perf_counter() - start, **report)


_ROOT_METHODS = (
    *("hybr", "lm", "broyden1", "broyden2", "anderson", "linearmixing", "diagbroyden"),
    *("excitingmixing", "krylov", "df-sane"),
)


class ScipyRoot(NonlinearSolver):
    """The methods of ``scipy.optimize.root``; "hybr" and "lm" can use the matrix, made dense."""

    name = "nls.scipy_root"
    options = {
        "method": ("anderson", one_of(*_ROOT_METHODS)),
        "use_jacobian": (False, FLAG),
        "tol": (None, POSITIVE),
        "callback": (None, FUNCTION),
        "options": (None, MAPPING),
    }

    def find_root(
        self, x0: np.ndarray, fun: Operator, fun_grad: Callable[..., Any], report: Status
    ) -> np.ndarray:
        """Hand the problem to SciPy."""
        from scipy.optimize import root

        conf = self.conf
        report.err0 = report.err = self.norm(fun(x0))
        if report.err0 == 0:
            return x0
        options, tol = dict(conf.options or {}), conf.tol
        if tol is not None and conf.method not in ("hybr", "lm"):
            # SciPy would apply it to the step alone, and take a stall for a root.
            options, tol = {"ftol": tol, **options}, None
        elif conf.method not in ("hybr", "lm", "df-sane"):
            options.setdefault("ftol", 1e-6)  # SciPy's own bound is absolute: small units meet it.
        result = root(
            fun,
            x0,
            method=conf.method,
            jac=(lambda x: as_matrix(fun_grad(x)).toarray()) if conf.use_jacobian else None,
            tol=tol,
            callback=conf.callback,
            options=options,
        )
        report.update(n_iter=result.get("nit", result.get("nfev")), n_fev=result.get("nfev"))
        report.err = self.norm(fun(result.x))
        # "lm" also reports success at a minimum of the residual that is no root.
        no_root = conf.method == "lm" and report.err > max(conf.tol or 0, 1e-6) * report.err0
        if not result.success or no_root or not np.isfinite(report.err):
            raise ConvergenceError(
                f"{self.name} ({conf.method}) did not converge: the residual went from "
                f"{report.err0:.2e} to {report.err:.2e}. {result.message}"
            )
        return result.x
