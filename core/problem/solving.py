"""The solvers of a problem: their choice, their wiring, and the functions that they call."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from termwise import solvers
from termwise.errors import InadmissibleStateError, ProblemError, SolverError
from termwise.links import WeakMethod
from termwise.problem.blocks import describe_rows
from termwise.problem.containers import Record, unknown_name
from termwise.problem.guidance import Guide
from termwise.problem.hooks import guarded, is_running
from termwise.problem.model import Model

#: For each option that names a solver, how the kinds that fit it begin.
PREFIXES = {"ls": "ls.", "nls": "nls.", "ts": "ts.", "tsc": "tsc.", "evps": "eig."}


class Solving(Model):
    """The part of :class:`Problem` that holds its solvers."""

    solver: Any = None

    @property
    def solver_confs(self) -> dict[str, Record]:
        """The solvers of the description, by name."""
        self.conf.edit("solvers", self.conf.solvers)
        return self.conf.solvers

    def get_solver_conf(self, option: str) -> Record | None:
        """Return the entry that ``ls``, ``nls``, ``ts``, ``tsc`` or ``evps`` selects.

        With no such option, the first ``ls``, ``nls`` or ``ts`` of the description is taken.
        """
        entries, name = self.solver_confs, self.options.get(option)
        if option not in PREFIXES:
            if option not in entries:
                raise ProblemError(unknown_name("solver", option, entries))
            return entries[option]
        fitting = {
            key: entry
            for key, entry in entries.items()
            if not any(str(entry.kind).startswith(p) for o, p in PREFIXES.items() if o != option)
        }
        if name is None:
            own = (entry for entry in fitting.values() if entry.kind.startswith(PREFIXES[option]))
            return next(own, None) if option in ("ls", "nls", "ts") else None
        if isinstance(name, str) and name in fitting:
            return fitting[name]
        if str(name).startswith(PREFIXES[option]):
            return Record(name=name, kind=name)
        raise ProblemError(f"Option {option!r}: {unknown_name(f'{option} solver', name, fitting)}")

    @property
    def ts_conf(self) -> Record | None:
        """The entry of the time-stepping solver, which hooks may edit until that is built."""
        return self.get_solver_conf("ts")

    def init_solvers(self, force: bool = False) -> None:
        """Build the solvers that the description selects, unless there are some already."""
        if self.solver is not None and not force:
            return
        for name, entry in self.solver_confs.items():
            is_named = name in [self.options.get(option) for option in PREFIXES]
            if not is_named and not str(entry.kind).startswith(tuple(PREFIXES.values())):
                raise ProblemError(
                    f"Solver {name!r} has the kind {entry.kind!r}, which should begin with "
                    f"one of {', '.join(PREFIXES.values())}"
                )

        def make(option: str, **wiring: Any) -> Any:
            entry = self.get_solver_conf(option)
            if entry is None:
                return None
            options = {
                key: self.conf.get_function(value)
                if isinstance(value, str) and key.endswith("_fun")
                else value
                for key, value in entry.to_dict().items()
            }
            return solvers.make_solver(entry.kind, options, context=self, **wiring)

        linear = make("ls")
        nonlinear = make("nls", lin_solver=linear) or solvers.Newton(lin_solver=linear)
        self.set_solver(make("ts", nls=nonlinear, tsc=make("tsc")) or nonlinear)

    def set_solver(self, solver: Any, status: Any = None) -> None:
        """Set a linear, nonlinear or time-stepping solver; the others take their defaults."""
        if isinstance(solver, solvers.LinearSolver):
            solver = solvers.Newton(lin_solver=solver)
        if isinstance(solver, solvers.NonlinearSolver):
            solver = solvers.StationarySolver(nls=solver, status=status)
        if not isinstance(solver, solvers.TimeSteppingSolver):
            raise ProblemError(f"{solver!r:.80} is no linear, nonlinear or time-stepping solver.")
        self.solver, self.ts = solver, solver.ts
        self._wire()
        self._defer_update()

    def _wire(self) -> None:
        nls = self.solver.nls
        nls.fun, nls.fun_grad = WeakMethod(self, "_residual"), WeakMethod(self, "_tangent")
        nls.iter_hook = self.get_hook("nls_iter_hook") or nls.iter_hook
        self.solver.context = nls.context = nls.lin_solver.context = self
        nls.lin_solver.unknowns = WeakMethod(self, "_describe_rows")

    def _describe_rows(self) -> Any:
        return describe_rows(self.get_variables())

    def _set_guide(self) -> bool:
        """Let the terms guide the nonlinear solver if any can; tell whether they limit steps."""
        terms, nls = self.equations.terms, self.solver.nls
        guiding = [x for x in terms if hasattr(x, "largest_step") or hasattr(x, "adapt")]
        if guiding and (not isinstance(nls, solvers.Newton) or nls.conf.is_linear):
            raise ProblemError(f"{guiding[0].name} needs nls.newton, with no option is_linear.")
        if guiding and self.domain.part is not None:
            self.domain.part.refuse(f"The term {guiding[0].name}, which guides Newton's method,")
        nls.guide = Guide(self.equations) if guiding else None
        return nls.guide is not None and nls.guide.limits_steps

    def spread_jump(self, before: np.ndarray) -> None:
        """Improve the state as a start for Newton's method, after prescribed values have changed.

        Left at the boundary, the change from the full vector ``before`` would strain one layer of
        cells, or turn it inside out. The tangent at ``before`` carries it into the body.
        """
        equations, variables, nls = self.equations, self.get_variables(), self.get_nls()
        is_newton = isinstance(nls, solvers.Newton) and not (nls.is_linear or nls.conf.is_linear)
        if not is_newton:
            return
        moved, part = int(not np.array_equal(variables.vec, before)), self.domain.part
        if not (moved if part is None else part.add_up(moved)):
            return
        if nls.guide is not None and nls.guide.limits_steps:
            with self.timings.stage("assembly"):
                return nls.guide.approach(before, nls.lin_solver)
        constraints, jump = variables.constraints, variables.vec - before
        starts = [variables.get_state(reduced=True)]
        with contextlib.suppress(SolverError, InadmissibleStateError):
            equations.place(before.copy())
            tangent = self._assemble(equations.system.matrix)
            load = constraints.reduce_residual(tangent @ jump)
            starts.append(starts[0] - nls.lin_solver(load, mtx=constraints.reduce_matrix(tangent)))

        def misfit(start: np.ndarray) -> float:
            try:
                return np.nan_to_num(nls.norm(self._residual(start)), nan=np.inf)
            except InadmissibleStateError:
                return np.inf

        equations.place(min(starts, key=misfit))

    def _residual(self, vec: np.ndarray) -> np.ndarray:
        self.equations.motion.is_on = True
        if self.solver is not None and self.solver.nls.iter_hook is not None:
            self.equations.system.renew()  # The hook may have changed what integrands read.
        return self._assemble(self.equations.residual, vec)

    def _tangent(self, vec: np.ndarray) -> Any:
        return self._assemble(self.equations.matrix, vec)

    def _assemble(self, function: Callable[..., Any], *args: Any) -> Any:
        with self.timings.stage("assembly"):
            return function(*args)

    def get_solver(self) -> Any:
        """Return the time-stepping solver; that of a stationary problem makes one step."""
        self.init_solvers()
        return self.solver

    def get_nls(self) -> Any:
        """Return the nonlinear solver."""
        return self.get_solver().nls

    def get_ls(self) -> Any:
        """Return the linear solver."""
        return self.get_nls().lin_solver

    def get_timestepper(self) -> Any:
        """Return the clock of the problem's solver."""
        if self.solver is None and self.ts_conf is not None:
            self.init_solvers()
        return self.ts

    def is_linear(self) -> bool:
        """Tell whether the residual is an affine function of the unknowns."""
        nls = self.get_nls()
        moves_data = nls.iter_hook is not None or isinstance(nls, solvers.Oseen)
        follows_state = self.equations.motion.variables or moves_data or nls.guide is not None
        return not follows_state and bool(self.equations.system.is_linear)

    def get_hook(self, name: str) -> Callable[..., Any] | None:
        """Return the function that an option such as ``step_hook`` names, or None.

        A hook that is running is not returned, so that it can solve problems of its own.
        """
        try:
            hook = self.conf.get_function(self.options.get(name))
        except ProblemError as error:
            raise ProblemError(f"Option {name!r}: {error}") from None
        return None if hook is None or is_running(hook) else guarded(hook, self.timings)
