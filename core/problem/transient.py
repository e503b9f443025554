"""A problem's side of a run with time steps: updates, result files and checkpoints."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

import numpy as np

from termwise.problem.dynamics import prepare_dynamics
from termwise.problem.formulas import check_formula
from termwise.problem.hooks import Hook
from termwise.problem.restart import Checkpoints
from termwise.problem.series import Series, save_rule
from termwise.solvers import DynamicsSolver, SimpleTimeSteppingSolver
from termwise.solvers.stepping import StepFunction


class Run:
    """The three functions through which a time-stepping solver drives a problem.

    Solvers see reduced vectors, whose meaning changes when a condition begins or ends. So the
    state of the last accepted step is kept here in full, and each attempt starts from that.
    """

    def __init__(
        self,
        problem: Any,
        save_results: bool,
        step_hook: Hook,
        post_process_hook: Hook,
        resume: bool = False,
    ) -> None:
        self.problem, self.resume = problem, resume
        self.save_results, self.step_hook = save_results, step_hook
        self.post_process_hook = post_process_hook
        self.series = Series(problem)
        self._accepted: tuple[Any, Any] = None, None
        self._graphs: Any = None

    def _accept(self) -> np.ndarray:
        variables = self.problem.get_variables()
        self._accepted = variables.get_state(reduced=True), variables.vec.copy()
        return self._accepted[0]

    def start(self, ts: Any, vec: np.ndarray) -> np.ndarray:
        """Take the initial state, or that of a restart file."""
        problem = self.problem
        solver = problem.get_solver()
        self.is_saved = save_rule(problem.options.get("save_times"), ts)
        self.checkpoints = Checkpoints(problem, solver, self.save_results)
        source = self.checkpoints.find(self.resume)
        self.series.entries = {}
        problem.equations.place(np.array(vec))
        problem.equations.system.ask("check_inertia", lambda term: {})
        if isinstance(solver, DynamicsSolver):
            prepare_dynamics(problem, solver)
        if source is not None:
            self.before_step(ts, self._accept())  # Stationary materials belong to the first time.
            entries = self.checkpoints.load(source)
            self.series.go_on_from(entries, source, source == self.checkpoints.path)
        return self._accept()

    def before_step(self, ts: Any, vec: np.ndarray) -> np.ndarray:
        """Bring conditions and materials to the time of ``ts``."""
        problem, (reduced, full) = self.problem, self._accepted
        variables = problem.get_variables()
        is_accepted = vec is reduced or np.array_equal(vec, reduced)
        problem.equations.place(np.array(full if is_accepted else vec))
        problem.time_update(ts)
        if not ts.step:  # The conditions on the rates are new.
            variables.adopt(variables.constraints.nearest(variables.vec))
        variables.apply_ebc()
        problem.update_materials(ts)
        if ts.step or ts.is_quasistatic:
            variables.end_moment()
        self._trace_again()
        self.checkpoints.sample()
        if ts.step and is_accepted and isinstance(problem.solver, SimpleTimeSteppingSolver):
            problem.spread_jump(full)
        return variables.get_state(reduced=True)

    def _trace_again(self) -> None:
        """Follow integrands that read values which a hook or the clock has changed."""
        problem, nls = self.problem, self.problem.get_nls()
        has_hook = self.step_hook or (self.save_results and self.post_process_hook)
        if not (has_hook or problem.equations.system.may_read_clock):
            return
        problem.equations.system.renew()
        if nls.is_linear:
            with problem.timings.stage("assembly"):
                earlier, self._graphs = self._graphs, problem.equations.system.fingerprint()
                nls.is_linear = earlier in (None, self._graphs) or problem.is_linear()

    def after_step(self, ts: Any, vec: np.ndarray) -> np.ndarray:
        """Hand the solved state to the hooks and the result files, and accept it."""
        problem, history = self.problem, self.problem.history
        problem.equations.place(np.array(vec))
        if ts.step and isinstance(problem.solver, SimpleTimeSteppingSolver):
            check_formula(problem, problem.solver)
        is_initial = ts.step == 0 and not ts.is_quasistatic
        if ts.step == 0:
            self.checkpoints.discard_earlier()
        if not is_initial:
            history.propose(problem.equations, ts)
        try:
            if self.step_hook is not None:
                self.step_hook(problem, ts, problem.get_variables())
        except Exception:
            if self.save_results and problem.domain.part is None:  # Other ranks may go on.
                self.series.save(ts, None)
            raise
        if self.save_results and self.is_saved(ts):
            self.series.save(ts, self.post_process_hook)
        history.accept(problem.equations, ts, is_initial)
        if ts.is_last:
            problem.written += self.series.write_indices()
        self.checkpoints.update(self.series.entries)
        return self._accept()


def step_functions(
    problem: Any, save_results: bool = True, step_hook: Hook = None, post_process_hook: Hook = None
) -> tuple[StepFunction, StepFunction, StepFunction]:
    """Return ``init_fun``, ``prestep_fun`` and ``poststep_fun`` for a time-stepping solver."""
    run = Run(problem, save_results, step_hook, post_process_hook)
    return run.start, run.before_step, run.after_step


def run_transient(
    problem: Any,
    solver: Any,
    *,
    save_results: bool,
    step_hook: Hook = None,
    post_process_hook: Hook = None,
    resume: bool = False,
    status: Any = None,
) -> Checkpoints:
    """Step a problem from its present state to the solver's last time."""
    run = Run(problem, save_results, step_hook, post_process_hook, resume)
    start = problem.get_variables().get_state(reduced=True)
    with run.series.claimed() if save_results or Checkpoints.are_asked(problem) else nullcontext():
        try:
            solver(start, None, run.start, run.before_step, run.after_step, status)
        except BaseException:
            run.series.write_indices()  # What was solved can still be played.
            raise
    return run.checkpoints
