"""The problem: solving it, and saving its results."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from termwise import solvers
from termwise.errors import EquationError, ProblemError
from termwise.fem.threads import on_own_threads
from termwise.problem.blocks import solve_by_blocks
from termwise.problem.evaluation import Evaluation
from termwise.problem.functions import call
from termwise.problem.output import save_items
from termwise.problem.state import Variables
from termwise.problem.verdicts import naming_faulty_terms, refuse_undetermined

logger = logging.getLogger(__name__)

Hook = Callable[..., Any] | None


class Problem(Evaluation):
    """Equations with their conditions and solvers.

    Make one from objects, ``Problem("heat", equations=...)``, from a dict with
    :meth:`from_conf`, or from a problem file with :meth:`from_conf_file`.

    Attributes:
        domain, fields, equations, ebcs, epbcs, lcbcs, ics: its parts.
        ts: the time stepper.
        output_dir, ofn_trunk: the folder of result files, and how their names begin.
        timings: the seconds spent so far, by stage.
        written: the result files that have been written.
    """

    def __init__(self, name: str, *args: Any, **kwargs: Any) -> None:
        super().__init__(name, *args, **kwargs)
        mesh = self.conf.get("filename_mesh")
        hides_mesh = isinstance(mesh, str | os.PathLike) and Path(mesh).name == f"{name}.vtu"
        self.ofn_trunk = f"{name}_result" if hides_mesh else name
        self.output_dir = os.fspath(self.options.get("output_dir") or os.curdir)
        self.written: list[Path] = []
        self._saves = self.conf.path is not None or "output_dir" in self.options
        self._has_run = False

    def setup_output(
        self,
        output_filename_trunk: str | None = None,
        output_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        """Say where results go, and have :meth:`solve` save them."""
        self.ofn_trunk = output_filename_trunk or self.ofn_trunk
        self.output_dir = os.fspath(output_dir or self.output_dir)
        self._saves = True
        self._make_output_dir()

    def _make_output_dir(self) -> None:
        try:
            os.makedirs(self.output_dir, exist_ok=True)
        except OSError as error:
            raise ProblemError(
                f"Cannot make the output folder {self.output_dir}: {error.strerror}."
            ) from None
        if not os.access(self.output_dir, os.W_OK):
            raise ProblemError(f"Cannot write to the output folder {self.output_dir}.")

    def get_output_name(
        self, suffix: str | None = None, extra: str | None = None, *, extension: str = "vtu"
    ) -> str:
        """Return the path ``output_dir/ofn_trunk[.suffix][.extra].extension``."""
        parts = [self.ofn_trunk, suffix, extra, extension]
        return os.path.join(self.output_dir, ".".join(str(p) for p in parts if p is not None))

    def save_state(
        self,
        filename: str | os.PathLike[str],
        state: Variables | None = None,
        out: Mapping[str, Any] | None = None,
        fill_value: Any = None,
        post_process_hook: Hook = None,
        own_order: bool | None = None,
    ) -> None:
        """Write results to a VTU file, or to a legacy VTK one if the name ends in ``.vtk``.

        Args:
            filename: the file.
            state: the variables whose unknowns are written; the problem's, unless ``out`` is given.
            out: what else to write, by name: variables, arrays with a row for each node or cell,
                or items with a ``mode`` ("vertex" or "cell"), ``data`` and maybe ``region_name``.
            fill_value: the value outside a field's region; zero by default.
            post_process_hook: ``hook(out, problem, state)`` adds to the dict of items.
            own_order: also write each higher-order field to ``<name>_<field>.vtu``, on a mesh that
                resolves it. By default, as the option of that name says.
        """
        with self.timings.stage("output"):
            state = self.get_variables() if state is None and out is None else state
            items: dict[str, Any] = {} if state is None else state.create_output(None, fill_value)
            items.update(out or {})
            given = dict(items)
            if post_process_hook is not None:
                returned = call(post_process_hook, items, self, state, extend=True)
                items = items if returned is None else returned
                if not isinstance(items, Mapping):
                    raise ProblemError("A post_process_hook returns the dict that it was given.")
                items = {**given, **items}  # A result file holds all unknowns.
            own_order = self.options.get("own_order", False) if own_order is None else own_order
            self.written += save_items(filename, self.domain, items, fill_value, own_order)

    @on_own_threads
    def solve(
        self,
        state0: Any = None,
        status: Any = None,
        *,
        var_data: Mapping[str, Any] | None = None,
        save_results: bool | None = None,
        step_hook: Hook = None,
        post_process_hook: Hook = None,
        post_process_hook_final: Hook = None,
        resume: bool = False,
        verbose: bool = True,
    ) -> Any:
        """Solve the equations, and return the variables, which hold the last state.

        With the option ``evps``, solve the eigenproblem and return its result. With no
        time-stepping solver, a clock that was given to :meth:`time_update` sets the time, and a
        step after the first starts from the present state.

        Args:
            state0: a full vector or variables to start from, in place of the initial conditions.
                What terms have stored in an earlier solve is then kept.
            status: a dict or object that receives the solver's report.
            var_data: the DOFs of parameter variables, by name.
            save_results: whether to write result files; by default, if the problem comes from a
                file or has been told where results go.
            step_hook: ``hook(problem, ts, variables)``, called after each step.
            post_process_hook: see :meth:`save_state`.
            post_process_hook_final: ``hook(problem, variables)``, called at the end.
            resume: go on from the restart file of an interrupted run.
            verbose: whether to log a summary.

        Hooks that are not given are taken from the options.
        """
        self.get_variables().set_data(var_data or {})
        step_hook = step_hook or self.get_hook("step_hook")
        post_process_hook = post_process_hook or self.get_hook("post_process_hook")
        final_hook = post_process_hook_final or self.get_hook("post_process_hook_final")
        save = self._saves if save_results is None else save_results
        if save:
            self._make_output_dir()
        with self.conf.plugin_context():
            if pre_process_hook := self.get_hook("pre_process_hook"):
                pre_process_hook(self)
            with self.timings.stage("solve"), naming_faulty_terms(self):
                if self.options.get("evps"):
                    from termwise.problem.eigen import run_eigenproblem

                    result: Any = run_eigenproblem(self, save_results=save)
                else:
                    result = self._run(state0, status, save, step_hook, post_process_hook, resume)
            if verbose:
                logger.info("Solved %r.", self)
            if final_hook is not None:
                final_hook(self, result)
        return result

    def _run(
        self, state0: Any, status: Any, save: bool, step_hook: Hook, post_hook: Hook, resume: bool
    ) -> Variables:
        clock, solver, variables = self.ts, self.get_solver(), self.get_variables()
        is_stationary = isinstance(solver, solvers.StationarySolver)
        start = state0.vec if isinstance(state0, Variables) else state0
        if not (is_stationary and clock.n_step0 > 1):
            clock = solver.ts
            clock.set_step(0)
        if start is None and clock.step > 0:
            start = variables.vec
        if self._has_run and start is None:
            for variable in variables:
                variable.init_history()
        self._check_equations(is_stationary)
        self._wire()
        limits_steps = self._set_guide()
        solver.report(status, nls_status=solver.nls.status)
        self.time_update(clock)
        start = self._initial_values() if start is None else np.array(start)
        self.equations.motion.is_on = True
        self.get_initial_state(start)
        self.update_materials()
        with self.timings.stage("assembly"):
            solver.nls.is_linear = self.is_linear()
        self._has_run, self._earlier = True, []
        if is_stationary:
            if resume:
                raise ProblemError("Only a run with time steps can be resumed.")
            if limits_steps or not self.options.get("block_solve"):
                self.spread_jump(start)
            self._run_stationary(status, save, step_hook, post_hook)
        else:
            from termwise.problem.transient import run_transient

            if self.options.get("block_solve"):
                logger.warning("block_solve acts on stationary problems: each step is one system.")
            if limits_steps and clock.is_quasistatic and not resume:
                self.spread_jump(start)
            hooks = {"step_hook": step_hook, "post_process_hook": post_hook}
            run_transient(self, solver, save_results=save, resume=resume, status=status, **hooks)
        # What is evaluated from now on belongs to the last step, du/dt included.
        for variable, earlier in self._earlier:
            variable.data[1:] = earlier
        return variables

    def _check_equations(self, is_stationary: bool) -> None:
        kinds = [str(entry.kind) for entry in self.solver_confs.values()]
        wants_modes = "n_eigs" in self.options or any(kind.startswith("eig.") for kind in kinds)
        if wants_modes and "lhs" in self.equations:
            raise ProblemError("An eigenproblem needs the option evps, which names its solver.")
        for equation in self.equations:
            for term in equation:
                if term.virtual is None:
                    raise EquationError(
                        f"In {equation.name!r}: {term.name} has no test variable, so it can be "
                        "evaluated but cannot be part of an equation to solve."
                    )
        terms = self.equations.terms
        tested = {term.virtual.primary_var_name for term in terms}
        used = {variable.name for term in terms for variable in term.variables}
        tied = {name for bc in (*self.epbcs, *self.lcbcs) for name in bc.variable_names}
        for name in self.get_variables().di.var_names if is_stationary else ():
            if name not in tied and name not in tested & used:
                lack = "no term holds it" if name in tested else "no term has its test variable"
                raise EquationError(f"The equations do not determine {name!r}: {lack}.")

    def _run_stationary(self, status: Any, save: bool, step_hook: Hook, post_hook: Hook) -> None:
        variables, solver = self.get_variables(), self.solver
        refs = (argument.ref for term in self.equations.terms for argument in term.arguments)
        if self.ts is solver.ts and any(ref.derivative or ref.step for ref in refs):
            logger.warning("There is no time-stepping solver: time derivatives count as zero.")
        start = variables.get_state(reduced=True)
        if self.options.get("block_solve"):
            solution = solve_by_blocks(self.equations, solver.nls, start)
        else:
            solution = solver.nls(start, status=status)
        self.equations.place(np.array(solution))
        refuse_undetermined(self, solver.nls.is_linear and np.array_equal(solution, start))
        solver.report(status, n_step=1)
        if step_hook is not None:
            step_hook(self, self.ts, variables)
        if save:
            self.save_state(self.get_output_name(), variables, post_process_hook=post_hook)
        self.advance()


def run_problem(problem: Problem, resume: bool = False) -> list[Problem]:
    """Solve and save a problem, or each one that its ``parametric_hook`` yields; return them.

    The hook may yield a pair of a problem and a list. The list then receives the pair
    ``(problem, result)``, and the hook must yield once more before its next problem.
    """
    hook = problem.conf.get_function(problem.options.get("parametric_hook"))
    cases, solved = iter([problem] if hook is None else hook(problem)), []
    for case in cases:
        current, outbox = case if isinstance(case, tuple) else (case, None)
        if not isinstance(current, Problem):
            raise ProblemError(f"A parametric_hook yields problems, not {current!r:.80}.")
        result = current.solve(save_results=True, resume=resume)
        solved += [] if current in solved else [current]
        if outbox is not None:
            outbox.append((current, result))
            next(cases, None)
    return solved
