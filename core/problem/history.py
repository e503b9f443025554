"""The life cycle of a problem's state: a solve proposes a step, and one call accepts it.

Accepting moves the history of variables and the state of terms on. Until the next step begins,
results are still computed from what the accepted step was solved with.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from termwise.errors import ProblemError
from termwise.forms.state import next_states, set_states
from termwise.problem.equations import Equations
from termwise.problem.state import Variables
from termwise.problem.steps import Moment, Step, has_steps, reading_of

Steps = Mapping[str, Step]


class _Proposal(NamedTuple):
    steps: Steps
    reading: Any


class _Origin(NamedTuple):
    """What a variable had before a run in time."""

    present: Step
    accepted: Step | None
    has_past: bool


def steps_fit(steps: Steps, variables: Variables) -> bool:
    """Tell whether the unknowns still have the values of a step."""
    has_all = steps.keys() == set(variables.names)
    return has_all and all(steps[u.name].has_values(u.data[0]) for u in variables.unknowns)


@contextmanager
def _instant(clock: Any) -> Iterator[None]:
    length, clock.dt = clock.dt, 0.0
    try:
        yield
    finally:
        clock.dt = length


class History:
    """Keeps track of what a problem's solves have proposed, and of what has been accepted."""

    def __init__(self) -> None:
        self._proposal: _Proposal | None = None
        self._origin: dict[str, _Origin] | None = None
        self._moment: Moment | None = None

    def propose(self, equations: Equations, clock: Any) -> Steps:
        """Note the present values as a solved step, and return it. Nothing else changes."""
        self._proposal = _Proposal(self._steps(equations), reading_of(clock))
        return self._proposal.steps

    def _steps(self, equations: Equations) -> Steps:
        is_weak = all(term.virtual is not None for term in equations.terms)
        computed = equations.system.next_states() if is_weak else []
        new = next_states(equations.variables, computed)
        return {item.name: item.as_step(new[item.name]) for item in equations.variables}

    def _initial_steps(self, equations: Equations, clock: Any) -> Steps:
        """Let terms see the initial values, in a step in which no time passes."""
        with _instant(clock):
            steps = self._steps(equations)
        for step in steps.values():
            for label, state in step.updated.items():
                for name in [name for name, x in state.items() if not np.isfinite(x).all()]:
                    del state[name]  # The update divides by the length of the step.
                    state |= {k: x for k, x in step.points.get(label, {}).items() if k == name}
        return steps

    def accept(self, equations: Equations, clock: Any, is_initial: bool = False) -> None:
        """Accept the present values, unless that has been done.

        With ``is_initial`` they are those of a first step that has not been solved for.
        """
        variables, equations.is_attempted = equations.variables, False
        valued = [item for item in variables if item.kind != "test"]
        if all(item.shows_accepted_step for item in valued) and valued:
            return
        # Another problem may share a variable, and have accepted its step.
        done = [x for x in valued if x.moment is not self._moment and x.shows_accepted_step]
        if self._moment is not None:
            self._moment.end()
        steps = self._proposal.steps if self._proposal else {}
        if not steps_fit(steps, variables):
            steps = self._initial_steps(equations, clock) if is_initial else self._steps(equations)
        self.take(variables, {k: x for k, x in steps.items() if variables[k] not in done}, clock)

    def take(self, variables: Variables, steps: Steps, clock: Any) -> None:
        """Make steps the accepted ones, as of the clock's present time."""
        if not has_steps(clock):
            self._origin = None
        elif self._origin is None:
            self._origin = {x.name: _Origin(x.as_step(), x.accepted, x.has_past) for x in variables}
        self._proposal, self._moment = None, Moment(clock)
        for name, step in steps.items():
            variables[name].accept(step, self._moment)

    def begin_step(self, equations: Equations, clock: Any) -> None:
        """Leave the accepted step behind, and drop what has been proposed since."""
        variables, proposal = equations.variables, self._proposal
        if proposal and has_steps(clock) and 0 < proposal.reading[0] < clock.step:
            has_state = any(state.updater for x in variables for state in x.point_states.values())
            if has_state or equations.reads_history:
                raise ProblemError(
                    f"Step {proposal.reading[0]} was solved but not accepted, and the equations "
                    "depend on it. Call problem.advance(ts) before the clock goes on."
                )
        self._proposal = None
        variables.end_moment()

    def continue_from(self, variables: Variables, given: Any, clock: Any) -> None:
        """Accept the step that a solve is told to start from.

        That is the one that a solution holds; for a bare vector, the problem's last proposal.
        """
        steps = self._proposal.steps if self._proposal else {}
        if isinstance(given, Variables) and given is not variables:
            steps = {x.name: x.accepted for x in given if x.accepted}
        fitting = {
            name: step
            for name, step in steps.items()
            if name in variables
            and step.values is not None
            and step.values.shape == (variables[name].n_dof,)
        }
        if fitting:
            self.take(variables, fitting, clock)

    def restate(self, variables: Variables, clock: Any) -> None:
        """Let the accepted step stand for the first one of a run, so that it is not taken twice."""
        self._moment = Moment(clock)
        for variable in variables:
            variable.moment = self._moment

    def rewind(self, variables: Variables) -> None:
        """Go back to before the last run in time, if there was one."""
        origin, self._origin, self._proposal = self._origin, None, None
        for variable in variables if origin is not None else ():
            variable.init_history()
            if origin is not None and variable.name in origin:
                present, accepted, variable.has_past = origin[variable.name]
                variable.data[1:] = present.earlier
                set_states(variable, present.points)
                variable.accepted = accepted

    def forget(self, variables: Variables) -> None:
        """Go back to before anything was accepted."""
        self.rewind(variables)
        for variable in variables:
            if variable.accepted is not None:
                variable.init_history()
