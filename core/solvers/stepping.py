"""Time-stepping solvers for equations that hold their own time differences, as ``du/dt``."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from termwise.errors import ConvergenceError, ProblemError, SingularSystemError, SolverError
from termwise.solvers.base import Solver, Status, logger
from termwise.solvers.clock import TimeStepper, VariableTimeStepper
from termwise.solvers.newton import Newton
from termwise.solvers.progress import ProgressBar
from termwise.solvers.rules import COUNT, FLAG, FRACTION, FUNCTION, NUMBER, POSITIVE, number
from termwise.solvers.stability import StabilityWatch

StepFunction = Callable[[Any, np.ndarray], np.ndarray | None]


def _through(function: StepFunction | None, ts: TimeStepper, vec: np.ndarray) -> np.ndarray:
    result = None if function is None else function(ts, vec)
    return vec if result is None else result


class TimeSteppingSolver(Solver):
    """Base of time-stepping solvers; a subclass implements `first_step` and `step`.

    The solver knows a problem only by its nonlinear solver and the functions of `__call__`.

    Attributes:
        ts: the clock.
        nls: the nonlinear solver.
        memory: the numbers and arrays that the solver carries from one step to the next.
        watch: with which a method that is not stable at any step looks for unstable modes.
    """

    clock: ClassVar[type[TimeStepper]] = TimeStepper
    options = {
        "t0": (0.0, NUMBER),
        "t1": (1.0, NUMBER),
        "dt": (None, POSITIVE),
        "n_step": (None, COUNT),
        # The problem finds that out itself, but restart files list the option.
        "is_linear": (False, FLAG),
    }

    def __init__(self, conf: Any = None, nls: Any = None, tsc: Any = None, **wiring: Any) -> None:
        super().__init__(conf, **wiring)
        if self.conf.dt is None and self.conf.n_step is None:
            self.conf.n_step = 10
        self.nls: Any = Newton() if nls is None else nls
        self.ts: Any = self.clock.from_conf(self.conf)
        if self.conf.n_step is None and self.conf.dt > 1.5 * self.ts.dt0:
            logger.warning("dt = %g is longer than the run, which takes one step.", self.conf.dt)
        self.memory, self.watch = Status(), StabilityWatch()
        self.set_controller(tsc)
        self._prestep_fun: StepFunction | None = None
        self._resumed = False

    def set_controller(self, tsc: Any) -> None:
        """Take a step controller; only the solvers of dynamics have a use for one."""
        if tsc is not None and tsc.name != "tsc.fixed":
            raise ProblemError(f"{self.name} takes no step controller such as {tsc.name}.")

    def first_length(self) -> float:
        """Return the length of the first step: ``dt`` unrounded, if the last one can be shorter."""
        ts, conf = self.ts, self.conf
        may_shorten = isinstance(ts, VariableTimeStepper) and not conf.get("adapt_fun")
        if conf.n_step is None and may_shorten and ts.t1 > ts.t0:
            return min(conf.dt, ts.t1 - ts.t0)
        return ts.dt0

    def prestep(self, vec: np.ndarray) -> np.ndarray:
        """Bring the problem to the clock's time, and return the state to start from."""
        return _through(self._prestep_fun, self.ts, vec)

    def first_step(self, vec: np.ndarray) -> np.ndarray:
        """Return the state of step 0."""
        vec = self.prestep(vec)
        return self.nls(vec) if self.ts.is_quasistatic else vec

    def step(self, vec: np.ndarray) -> np.ndarray:
        """Return the state at the clock's time, from that of the step before."""
        return self.nls(self.prestep(vec))

    def get_state(self) -> dict[str, Any]:
        """Return what `resume` needs to go on after the step that has just ended."""
        clock = {f"clock.{key}": value for key, value in self.ts.get_state().items()}
        return {**clock, **self.memory}

    def resume(self, state: Mapping[str, Any]) -> None:
        """Make the next call go on from a state that `get_state` gave."""
        clock = {key[6:]: value for key, value in state.items() if key.startswith("clock.")}
        self.ts.set_state(**clock)
        self.memory = Status({k: v for k, v in state.items() if not k.startswith("clock.")})
        self._resumed = True

    def __call__(
        self,
        vec0: Any,
        nls: Any = None,
        init_fun: StepFunction | None = None,
        prestep_fun: StepFunction | None = None,
        poststep_fun: StepFunction | None = None,
        status: Any = None,
    ) -> np.ndarray:
        """Run from the state ``vec0`` to the last time, and return the last state.

        Each function is called as ``function(ts, vec)`` and may return another state:
        ``init_fun`` once, ``prestep_fun`` before each attempt at a step, and ``poststep_fun``
        after each accepted step.
        """
        start = time.perf_counter()
        self.nls, self._prestep_fun = nls or self.nls, prestep_fun
        try:
            vec = self._run(np.array(vec0), init_fun, poststep_fun)
        finally:
            self._prestep_fun = None  # It may hold the problem, which holds this solver.
        self.report(status, n_step=self.ts.n_step, time=time.perf_counter() - start)
        return vec

    def _run(
        self, vec: np.ndarray, init_fun: StepFunction | None, poststep_fun: StepFunction | None
    ) -> np.ndarray:
        ts, self.watch = self.ts, StabilityWatch()
        if not self._resumed:
            self.memory = Status()
            ts.set_step(0)
            ts.dt = self.first_length()
        vec = _through(init_fun, ts, vec)
        started, self._resumed = self._resumed, False
        with ProgressBar() as bar:
            while not (started and ts.is_last):
                if started:
                    ts.advance()
                vec = self._solve_step(self.step if started else self.first_step, vec)
                started = True
                logger.debug("Step %d is solved: time %.6e.", ts.step, ts.time)
                vec = _through(poststep_fun, ts, vec)
                bar.update(ts.nt, f"step {ts.step}, time {ts.time:.4g}")
        return vec

    def _solve_step(self, step: Callable[[np.ndarray], np.ndarray], vec: np.ndarray) -> np.ndarray:
        try:
            return step(vec)
        except SolverError as error:
            if self.ts.n_step0 > 1:
                error.args = (f"Step {self.ts.step}, time {self.ts.time:g}: {error}",)
            raise


class StationarySolver(TimeSteppingSolver):
    """A single solve, at time 0."""

    name = "ts.stationary"

    def __init__(self, conf: Any = None, nls: Any = None, tsc: Any = None, **wiring: Any) -> None:
        super().__init__(conf, nls, tsc, **wiring)
        self.ts = TimeStepper(self.conf.t0, self.conf.t1, n_step=1, is_quasistatic=True)


class SimpleTimeSteppingSolver(TimeSteppingSolver):
    """Equal steps. With ``du/dt`` this is the implicit Euler method; without, load stepping."""

    name = "ts.simple"
    options = {"quasistatic": (False, FLAG)}


class AdaptiveTimeSteppingSolver(SimpleTimeSteppingSolver):
    """Steps that shrink when Newton's method fails, and grow back while it converges quickly.

    ``adapt_fun(ts, status, adt, context, verbose=)`` replaces that rule. It is called after each
    attempt, sets the length with ``ts.set_time_step``, and returns False to have the step redone.
    """

    name = "ts.adaptive"
    clock = VariableTimeStepper
    options = {
        "adapt_fun": (None, FUNCTION),
        "dt_red_factor": (0.2, FRACTION),
        "dt_red_max": (1e-3, FRACTION),
        "dt_inc_factor": (1.25, number("from 1 up", lambda value: value >= 1)),
        "dt_inc_on_iter": (4, COUNT),
        "dt_inc_wait": (5, COUNT),
    }

    def __init__(self, conf: Any = None, nls: Any = None, tsc: Any = None, **wiring: Any) -> None:
        super().__init__(conf, nls, tsc, **wiring)
        self.ts.set_n_digit_from_min_dt(self.ts.dt0 * self.conf.dt_red_max)
        self.ts.adds_plainly = self.conf.adapt_fun is not None

    def first_step(self, vec: np.ndarray) -> np.ndarray:
        """Return the state of step 0, and start the record that the rule keeps."""
        conf = self.conf
        self.memory.update(
            red_factor=conf.dt_red_factor,
            red_max=conf.dt_red_max,
            inc_factor=conf.dt_inc_factor,
            inc_on_iter=conf.dt_inc_on_iter,
            inc_wait=conf.dt_inc_wait,
            dt0=self.ts.dt,
            next_dt=self.ts.dt,
            red=1.0,
            wait=0,
        )
        return super().first_step(vec)

    def step(self, vec: np.ndarray) -> np.ndarray:
        """Attempt the step until the rule accepts it."""
        ts, adapt = self.ts, self.conf.adapt_fun
        ts.set_time_step(self.memory.next_dt, update_time=True)
        if adapt is None:
            ts.stop_at(ts.t1)
        while True:
            status, failure, attempted, length = Status(), None, ts.time, ts.dt
            try:
                solution = self.nls(self.prestep(vec), status=status)
            except (ConvergenceError, SingularSystemError) as error:
                failure = error
            if adapt is None:
                done = self._adapt(status)
            else:
                done = adapt(ts, status, self.memory, self.context, verbose=self.conf.verbose)
            if failure is not None and (done or ts.time == attempted):
                raise type(failure)(
                    f"A step of {ts.dt:g} fails, and no shorter one is allowed. {failure}"
                )
            if done:  # Hooks and terms must go on seeing the length of this step.
                self.memory.next_dt, ts.dt = ts.dt, length
                ts.time = ts.times[-1] = attempted
                return solution
            if ts.time == attempted:
                raise ProblemError("adapt_fun rejects a step, but does not set another length.")
            logger.info("Step %d is redone with the length %g.", ts.step, ts.dt)

    def _adapt(self, status: Status) -> bool:
        ts, record = self.ts, self.memory
        if status.condition:
            record.update(red=ts.dt / record.dt0 * record.red_factor, wait=0)
            if record.red < record.red_max:
                return True
            ts.set_time_step(record.dt0 * record.red, update_time=True)
            return False
        record.wait = record.wait + 1 if status.n_iter <= record.inc_on_iter else 0
        if record.wait > record.inc_wait:
            record.update(red=min(1.0, record.red * record.inc_factor), wait=0)
            ts.set_time_step(record.dt0 * record.red)
        return True
