"""Newton's method."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar

import numpy as np

from termwise.errors import (
    ConvergenceError,
    InadmissibleStateError,
    ProblemError,
    SingularSystemError,
    SolverError,
)
from termwise.solvers.base import Status, logger
from termwise.solvers.convergence import Convergence, Iterate
from termwise.solvers.gauge import ROUND_OFF
from termwise.solvers.line_search import backtrack
from termwise.solvers.linear import (
    Operator,
    as_matrix,
    as_stored,
    magnitudes,
    probe_vector,
)
from termwise.solvers.nonlinear import NonlinearSolver
from termwise.solvers.rules import COUNT, FLAG, FRACTION, FUNCTION, NUMBER, POSITIVE, number, one_of


class Newton(NonlinearSolver):
    """Newton's method with a backtracking line search.

    With neither ``eps_a`` nor ``eps_r`` it iterates until a `Gauge` finds the residual down by
    1e-10. Whatever the tolerances, a residual that is down to rounding error has converged.
    """

    name = "nls.newton"
    options = {
        "i_max": (50, COUNT),
        "eps_a": (None, NUMBER),
        "eps_r": (None, NUMBER),
        "eps_mode": ("and", one_of("and", "or")),
        "is_linear": (False, FLAG),
        "lin_precision": (None, POSITIVE),
        "step_red": (1.0, number("above 0, and at most 1", lambda value: 0 < value <= 1)),
        "line_search_fun": (None, FUNCTION),
        "ls_mode": (None, one_of("residual", "error")),
        "ls_on": (None, POSITIVE),
        "ls_red": (0.5, FRACTION),
        "ls_red_warp": (0.5, FRACTION),
        "ls_min": (1e-5, FRACTION),
        "give_up_warp": (False, FLAG),
        "is_new_jacobian_fun": (None, FUNCTION),
        "scale_system_fun": (None, FUNCTION),
        "scale_solution_fun": (None, FUNCTION),
        "check": (0, COUNT),
        "delta": (1e-6, POSITIVE),
    }
    unused: ClassVar[tuple[str, ...]] = (
        "macheps",
        "lin_red",
        "scaled_error",
        "log",
        "log_vlines",
        "problem",
    )
    #: Whether the option ``is_linear`` has been compared with what the equations do.
    has_tested_linearity = False

    def find_root(
        self, x0: np.ndarray, fun: Operator, fun_grad: Callable[..., Any], report: Status
    ) -> np.ndarray:
        """Iterate from ``x0``."""
        if getattr(self.lin_solver, "replaces_mass", False) and not self.conf.is_linear:
            raise ProblemError(f"{self.lin_solver.name} serves only the explicit time steppers.")
        return _Iteration(self, x0, fun, fun_grad, report).run()


class _Iteration:
    """The state of one run of Newton's method; vectors are measured only through the solver."""

    def __init__(
        self,
        solver: Newton,
        x0: np.ndarray,
        fun: Operator,
        fun_grad: Callable[..., Any],
        report: Status,
    ) -> None:
        self.solver, self.conf, self.norm = solver, solver.conf, solver.norm
        self.fun, self.fun_grad, self.report = fun, fun_grad, report
        self.is_linear = self.conf.is_linear or (solver.is_linear and self.conf.step_red == 1)
        self.matrix: Any = None
        self.matrix_iteration = 0
        self.x = x0
        try:
            self._adapt(is_first=True)
            self.residual = fun(x0)
        except InadmissibleStateError as error:
            raise ConvergenceError(
                f"Newton's method cannot start from its first state: {error} "
                "Apply prescribed values in smaller steps."
            ) from error
        self.previous = Iterate(self.x, self.residual)
        self.test = Convergence(solver, self.previous, fun, fun_grad)
        self.history = [self.test.err0]
        if not np.isfinite(self.history[0]):
            raise SolverError("The residual has entries that are NaN or infinite.")
        report.update(err0=self.history[0], err=self.history[0], history=self.history)

    def run(self) -> np.ndarray:
        conf, report = self.conf, self.report
        self._announce()
        if report.err0 == 0:
            return self.x
        for iteration in range(1, conf.i_max + 1):
            if iteration > 1 and self._adapt(is_first=False):
                self.residual = self.fun(self.x)
                report.err = self.norm(self.residual)
            self._update_matrix(iteration - 1)
            may_rest = iteration == 1 and self.test.starts_small and not self.is_linear
            step = self._first_small_step() if may_rest else self._solve(self.residual)
            if step is None:
                return self.x
            self.previous = Iterate(self.x, self.residual)
            if self.is_linear:
                self.x, self.residual = self.x - step, self.residual - self.matrix @ step
            else:
                self._search(self._allowed(step), iteration)
            self.history.append(self.norm(self.residual))
            report.update(n_iter=iteration, err=self.history[-1])
            self._announce()
            if self._has_converged(step, last=iteration == conf.i_max):
                if conf.is_linear and not self.solver.is_linear:
                    self._test_linearity()
                elif self.solver.lin_solver.is_delicate:
                    self._polish()
                return self.x
        if self.test.starts_small and not conf.i_max:
            return self.x
        shown = ", ".join(f"{value:.2e}" for value in self.history[-5:])
        raise ConvergenceError(
            f"Newton's method did not converge in {conf.i_max} iterations: the residual began at "
            f"{report.err0:.2e} and ended with {shown}. Apply the load in smaller steps "
            "(ts.adaptive), or raise i_max; or else the load is more than the model can carry."
        )

    def _has_converged(self, step: np.ndarray, last: bool) -> bool:
        test = self.test
        if self.is_linear and (last or self.conf.is_linear or not test.has_tolerance):
            return True  # The linear solver has checked its own residual.
        if self.is_linear and test.meets_tolerance(self.report.err):
            return True
        now = Iterate(self.x, self.residual)
        return test.is_reached(self.matrix, self.previous, step, now, last)

    def _first_small_step(self) -> np.ndarray | None:
        """Return the step from a start that meets ``eps_a``, or None if it is a root after all."""
        if self.test.is_at_rest(self.matrix):
            return None
        try:
            return self._solve(self.residual)
        except SingularSystemError:  # A membrane, say, has no stiffness before it has a load.
            if not self.test.is_noise(self.test.gauge(self.matrix), self.previous):
                raise
        self.solver.lin_solver.last_matrix = None
        return None

    def _test_linearity(self) -> None:
        """Say once if the equations are not what the option ``is_linear`` takes them for."""
        solver = self.solver
        if not (solver.has_tested_linearity or solver.lin_solver.replaces_mass):
            solver.has_tested_linearity = True
            left = self.norm(self.fun(self.x) - self.residual) / self.report.err0
            if left > 1e-6:
                logger.warning(
                    "is_linear does not hold: one step leaves %.1e of the residual.", left
                )

    def _polish(self) -> None:
        """Take out the error that the rounding of an ill-conditioned matrix has left.

        The terms' own residual is free of it, since its forces balance cell by cell.
        """
        norms = self.test.gauge(self.matrix).norms
        last = norms(self.x - self.test.first.x)
        with suppress(SolverError):  # What is left is noise that no iteration resolves.
            while True:
                step = self._solve(self.fun(self.x))
                if not ((1e-7 * norms(self.x) < norms(step)) & (norms(step) < last / 2)).any():
                    break
                self.x, last = self.x - step, np.minimum(last, norms(step))

    def _adapt(self, is_first: bool) -> bool:
        guide = self.solver.guide
        return guide is not None and guide.adapt(self.solver.state_of(self.x), is_first)

    def _allowed(self, step: np.ndarray) -> np.ndarray:
        """Cut a step to the part that the terms allow, so that any line search stays within it."""
        guide, state_of = self.solver.guide, self.solver.state_of
        if guide is None:
            return step
        return step * guide.largest_step(state_of(self.x), state_of(self.x - step))

    def _announce(self) -> None:
        solver, report = self.solver, self.report
        solver.log("Newton iteration %d: residual %.6e", report.n_iter, report.err)
        if solver.iter_hook is not None:
            solver.iter_hook(solver.context, solver, self.x, report.n_iter, report.err, report.err0)

    def _update_matrix(self, iteration: int) -> None:
        if self.matrix is not None:
            wanted, (x, residual) = self.conf.is_new_jacobian_fun, self.previous
            arguments = iteration, self.matrix_iteration, self.residual, residual, self.x, x
            if self.is_linear or (wanted and not wanted(*arguments, self.solver.context)):
                return
        self.matrix, self.matrix_iteration = self.fun_grad(self.x), iteration
        if self.conf.check:
            self._check_matrix()

    def _check_matrix(self) -> None:
        """Log how far the matrix is from central differences, in one direction."""
        shift = self.conf.delta * probe_vector(len(self.x))
        differences = (self.fun(self.x + shift) - self.fun(self.x - shift)) / 2
        error = self.norm(self.matrix @ shift - differences) / (self.norm(differences) or 1.0)
        self.report.tangent_error = error
        logger.info("The tangent matrix differs from finite differences by %.1e.", error)

    def _solve(self, rhs: np.ndarray) -> np.ndarray:
        conf, solver, start = self.conf, self.solver, time.perf_counter()
        matrix, guess, status = self.matrix, None, Status(n_iter=0)
        if conf.scale_system_fun is not None:
            matrix, rhs, guess = conf.scale_system_fun(
                as_matrix(matrix), rhs, 0 * rhs, solver.context
            )
        noise = 1e-12 * self.report.err0
        if self.norm(self.x):
            sizes = magnitudes(as_stored(self.matrix)) @ np.abs(self.x)
            noise += 100 * ROUND_OFF * self.norm(sizes)
        step = solver.lin_solver(
            rhs, guess, mtx=matrix, eps_r=conf.lin_precision, noise=noise, status=status
        )
        linear = solver.lin_solver
        if linear.finds_singularity and linear.undetermined is None:
            solver.note_regular(len(rhs))
        if conf.scale_solution_fun is not None:
            step = conf.scale_solution_fun(step, solver.context)
        self.report.ls_n_iter += status.n_iter
        self.report.time_stats.solve += time.perf_counter() - start
        return step

    def _search(self, step: np.ndarray, iteration: int) -> None:
        search = self.conf.line_search_fun or partial(backtrack, norm=self.norm)
        self.x, self.residual, _, admissible = search(
            self.x,
            self.residual,
            step,
            iteration,
            self.report.err,
            self.conf,
            self.fun,
            self._solve,
            self.report.time_stats,
            log=None,
            context=self.solver.context,
        )
        if not admissible or not np.isfinite(self.norm(self.residual)):
            raise ConvergenceError(
                f"Newton's method found no admissible state in iteration {iteration}."
            )
