"""Samples of the values that a problem's functions give, by which a restart file knows its problem.

A run notes a summary of each function's values at each step, at no further call. To resume, the
functions are called for those times again and must give the same. No code is looked into.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from termwise.errors import InadmissibleStateError
from termwise.forms.arguments import MaterialArgument, ObjectArgument
from termwise.problem.digests import given_conditions

#: At most so many steps, evenly spread, are gone through again.
_MOST_STEPS = 1000
#: Another machine may round differently.
_TOLERANCE = 1e-9

#: For each part of a problem, and each of its sources of values, a summary of two numbers.
Sample = dict[str, list[tuple[float, float]]]


def _weights(size: int) -> np.ndarray:
    """Return numbers from -1 to 1 with no pattern that a mesh has."""
    weights = np.arange(1.0, size + 1) * (np.sqrt(5) - 1) / 2
    return 2 * (weights - np.floor(weights)) - 1


def summarize(values: Any) -> tuple[float, float]:
    """Return a weighted sum of numbers, and their norm; zeros for anything else."""
    try:
        flat = np.ravel(values)
    except ValueError:
        return 0.0, 0.0
    if flat.dtype.kind not in "biufc":
        return 0.0, 0.0
    flat = flat.astype(np.result_type(flat, float), copy=False).view(float)
    return float(flat @ _weights(len(flat))), float(np.linalg.norm(flat))


def differ(first: Any, second: Any, tolerance: float = _TOLERANCE) -> np.ndarray:
    """Mark the summaries that are not the same in two lists."""
    first, second = np.reshape(first, (-1, 2)), np.reshape(second, (-1, 2))
    if first.shape != second.shape:
        return np.ones(len(first) or 1, bool)
    return np.abs(first - second).max(axis=1, initial=0) > tolerance * first[:, 1]


class _Watched(list[Any]):
    """A variable's list of DOF vectors, which notes whether it has been read."""

    was_read = False

    def __getitem__(self, index: Any) -> Any:
        self.was_read = True
        return super().__getitem__(index)


class Samples:
    """What the functions of a problem have given in a run. Make it before the first step.

    Attributes:
        start: the sample of the initial conditions and of the given parameters.
        steps: for each step its number, time and length, and then the summaries of its sample.
        follow_state: whether `changed_parts` has seen a function read the unknowns.
    """

    def __init__(self, problem: Any) -> None:
        self.problem, self.follow_state = problem, False
        known = [x for x in problem.get_variables() if x.kind == "parameter" and not x.special]
        self.start: Sample = {
            "conditions": [summarize(problem.initial_values())],
            "variables": [summarize(x.data[0]) for x in known],
        }
        self.steps: dict[int, list[float]] = {}
        self._last: dict[Any, tuple[Any, tuple[float, float]]] = {}

    def _sources(self) -> Iterator[tuple[str, Any, Any]]:
        """Yield the part of the problem, the owner and the values of each source."""
        problem, variables = self.problem, self.problem.get_variables()
        named = {name for x in given_conditions(problem) for name in x.variable_names}
        offset = variables.constraints.offset
        for name, place in variables.di.indx.items():
            if name in named:
                yield "conditions", None, offset if len(variables.unknowns) == 1 else offset[place]
        for variable in variables:
            if variable.kind == "parameter" and variable.special:
                yield "variables", None, variable.values()
        for term in (term for term in problem.equations.terms if term.measure.n_el):
            for x in term.arguments:
                if isinstance(x, MaterialArgument) and x.material.is_computed(x.ref.key):
                    yield "materials", x.material, x.fetch(term, False).value
                elif isinstance(x, ObjectArgument) and term.role_of(x) in ("material", "special"):
                    yield "materials", x, x.fetch(term, False).value

    def take(self, ts: Any) -> None:
        """Note what the functions have given for the present step, or its latest attempt."""
        row = [ts.step, ts.time, ts.dt]
        for number, (_, _, values) in enumerate(self._sources()):
            if number not in self._last or self._last[number][0] is not values:
                self._last[number] = values, summarize(values)
            row += self._last[number][1]
        self.steps[ts.step] = row

    @contextmanager
    def _watching(self) -> Iterator[list[_Watched]]:
        unknowns = self.problem.get_variables().unknowns
        lists = [_Watched(unknown.data) for unknown in unknowns]
        for unknown, data in zip(unknowns, lists, strict=True):
            unknown.data = data
        try:
            yield lists
        finally:
            for unknown in unknowns:
                unknown.data = list(unknown.data)

    def changed_parts(self, start: Sample, steps: np.ndarray, ts: Any) -> set[str]:
        """Name the parts whose functions do not give what they gave an earlier run.

        One that reads the unknowns can be compared at the first step only.
        """
        changed = {part for part, now in self.start.items() if differ(start[part], now).any()}
        chosen = np.unique(np.linspace(0, len(steps) - 1, min(len(steps), _MOST_STEPS)).round())
        reading = ts.step, ts.time, ts.dt
        try:
            for step, ts.time, ts.dt, *summaries in steps[chosen.astype(int)].tolist():
                ts.step = int(step)
                changed |= self._changed_now(ts, np.reshape(summaries, (-1, 2)))
                if changed:
                    break
        finally:
            ts.step, ts.time, ts.dt = reading
        return changed

    def _changed_now(self, ts: Any, earlier: np.ndarray) -> set[str]:
        changed, readers = set(), []
        with self._watching() as lists:
            self.problem.time_update(ts)
            self.problem.equations.system.renew()
            for number, (part, owner, values) in enumerate(self._sources()):
                if any(data.was_read for data in lists):
                    readers.append(owner)
                for data in lists:
                    data.was_read = False
                is_excused = ts.step > 0 and any(owner is reader for reader in readers)
                if not is_excused and differ(earlier[number : number + 1], summarize(values)).any():
                    changed.add(part)
        self.follow_state = self.follow_state or bool(readers)
        return changed


def residual_near_state(problem: Any) -> list[float] | None:
    """Summarise the residual just beside the state, which shows what the integrands compute.

    At the state itself it would be rounding error. None if a term adapts itself as it is solved.
    """
    equations, variables = problem.equations, problem.get_variables()
    if any(hasattr(term, "adapt") for term in equations.terms):
        return None
    vec = variables.vec
    variables.adopt(vec * (1 + 1e-6 * _weights(len(vec))))
    try:
        summary = summarize(equations.system.residual())
    except InadmissibleStateError:
        return None
    finally:
        variables.adopt(vec)
    return list(summary) if np.isfinite(summary).all() else None
