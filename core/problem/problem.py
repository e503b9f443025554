"""The problem, and solving it."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from termwise import solvers
from termwise.errors import EquationError, ProblemError
from termwise.fem.threads import on_own_threads
from termwise.problem.blocks import solve_by_blocks
from termwise.problem.history import steps_fit
from termwise.problem.hooks import Hook
from termwise.problem.saving import Saving
from termwise.problem.solution import solution_of
from termwise.problem.state import Variables
from termwise.problem.steps import has_steps
from termwise.problem.sweeps import run_sweep, sweep_of
from termwise.problem.verdicts import naming_faulty_terms

logger = logging.getLogger(__name__)


class Problem(Saving):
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
        """Solve the equations, and return the variables as a value that later solves leave alone.

        A run with time steps accepts each of them. Any other solve only proposes its result: until
        :meth:`advance` accepts it, the next solve follows the same history. A clock that was given
        to :meth:`time_update` sets the time.

        With the option ``evps``, return the result of the eigenproblem. With a
        ``parametric_hook``, solve each of its cases and return the result of the last.

        Args:
            state0: an earlier result, or a full vector, to go on from in place of the initial
                conditions. What terms have stored in that earlier solve is kept. In a later step
                of your own clock it is only the first guess.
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
        hooks = {"step_hook": step_hook, "post_process_hook": post_process_hook}
        if sweep_of(self) is not None:
            options: dict[str, Any] = {
                "var_data": var_data,
                "save_results": save_results,
                "verbose": verbose,
            }
            options |= {**hooks, "post_process_hook_final": post_process_hook_final}
            return run_sweep(self, resume, state0=state0, status=status, **options)[1]
        self.get_variables().set_data(var_data or {})
        hooks = {name: hook or self.get_hook(name) for name, hook in hooks.items()}
        final_hook = post_process_hook_final or self.get_hook("post_process_hook_final")
        save = self._saves if save_results is None else save_results
        with self.conf.plugin_context(), self._protecting_inputs():
            if save:
                self._make_output_dir()
            if pre_process_hook := self.get_hook("pre_process_hook"):
                pre_process_hook(self)
            self._keep_clear_of_inputs()
            checkpoints = None
            with self.timings.stage("solve"), naming_faulty_terms(self):
                if self.options.get("evps"):
                    from termwise.problem.eigen import run_eigenproblem

                    result: Any = run_eigenproblem(self, state0, save, hooks["post_process_hook"])
                else:
                    result, checkpoints = self._run(state0, status, save, hooks, resume)
            if verbose:
                logger.info("Solved %r.", self)
            if final_hook is not None and not (checkpoints and checkpoints.is_reported):
                final_hook(self, result)
                if checkpoints is not None:
                    checkpoints.note_reported()
        return result

    def starting_values(self, state0: Any, clock: Any, is_stationary: bool) -> np.ndarray:
        """Settle which accepted state a solve follows, and return the full vector to start from."""
        variables, history = self.get_variables(), self.history
        is_later_step = is_stationary and clock.step > 0
        given = None if state0 is None else _vector_of(state0, variables)
        if state0 is None and has_steps(clock) and not is_later_step:
            history.rewind(variables)
        elif state0 is not None and not is_later_step:
            history.continue_from(variables, state0, clock)
        is_untried = is_later_step and not self.equations.is_attempted
        history.begin_step(self.equations, clock)
        if not (is_stationary or clock.is_quasistatic):
            history.restate(variables, clock)
        if given is not None:
            return given
        steps = [unknown.accepted for unknown in variables.unknowns]
        accepted = [step.values for step in steps if step and step.values is not None]
        if is_untried or (is_later_step and len(accepted) < len(steps)):
            return variables.vec.copy()
        if len(accepted) < len(steps):
            return self.initial_values()
        values = np.concatenate(accepted)
        return values if is_stationary else self.initial_values(values)

    def _run(
        self, state0: Any, status: Any, save: bool, hooks: Mapping[str, Hook], resume: bool
    ) -> tuple[Variables, Any]:
        """Return the result and, of a run with time steps, the keeper of its restart files."""
        clock, solver, variables = self.ts, self.get_solver(), self.get_variables()
        is_stationary = isinstance(solver, solvers.StationarySolver)
        if is_stationary and resume:
            raise ProblemError("Only a run with time steps can be resumed.")
        if not (is_stationary and has_steps(clock)):
            clock = solver.ts
            clock.set_step(0)
        self._check_equations(is_stationary)
        self._wire()
        limits_steps = self._set_guide()
        solver.report(status, nls_status=solver.nls.status)
        with self.equations.system.holding():
            self.time_update(clock)
            start = self.starting_values(state0, clock, is_stationary)
            self.equations.motion.is_on = True
            self.get_initial_state(start)
            self.update_materials()
            with self.timings.stage("assembly"):
                solver.nls.is_linear = self.is_linear()
            if is_stationary:
                if limits_steps or not self.options.get("block_solve"):
                    self.spread_jump(start)
                return self._run_stationary(status, save, hooks), None
            from termwise.problem.transient import run_transient

            if self.options.get("block_solve"):
                logger.warning("block_solve acts on stationary problems: each step is one system.")
            if limits_steps and clock.is_quasistatic and not resume:
                self.spread_jump(start)
            kept = run_transient(
                self, solver, save_results=save, resume=resume, status=status, **hooks
            )
        return solution_of(variables, {x.name: x.accepted or x.as_step() for x in variables}), kept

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

    def _run_stationary(self, status: Any, save: bool, hooks: Mapping[str, Hook]) -> Variables:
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
        solver.report(status, n_step=1)
        steps = self.history.propose(self.equations, self.ts)
        if step_hook := hooks["step_hook"]:
            try:
                step_hook(self, self.ts, variables)
            except Exception:
                if save and self.domain.part is None:
                    self.save_state(self.get_output_name(), variables)
                raise
            if not steps_fit(steps, variables):  # The hook has changed the state.
                steps = self.history.propose(self.equations, self.ts)
        if save:
            self.save_state(
                self.get_output_name(), variables, None, None, hooks["post_process_hook"]
            )
        return solution_of(variables, steps)


def _vector_of(state0: Any, variables: Variables) -> np.ndarray:
    """Return a copy of a full vector, or the values that other variables have under our names."""
    if not isinstance(state0, Variables):
        return np.array(state0)
    if not set(state0.di.var_names) & set(variables.di.var_names):
        return state0.vec.copy()
    vec = variables.create_vec()
    known = {name: state0[name].values() for name in variables.di.var_names if name in state0}
    variables.set_state_parts(known, vec)
    return vec
