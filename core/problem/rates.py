"""Conditions on velocities and accelerations that follow from those on displacements."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from termwise.problem.conditions import Condition
from termwise.problem.constraints import ConstraintBuilder
from termwise.solvers import TimeStepper

#: The parts of a step by which samples lie back: five close ones, and two that span the step.
_CLOSE = 0.01
_LAGS = (*(_CLOSE * k for k in range(5)), 0.45, 0.9)


def differences(samples: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the two derivatives of values that lie back by ``_LAGS`` times ``dt``.

    They are of second order where the values are smooth. Beside a jump or a kink they are those of
    a smooth side, and they are never more than a step can show: the integrator makes up the rest.
    """
    if np.iscomplexobj(samples):
        (v, a), (w, b) = differences(samples.real, dt), differences(samples.imag, dt)
        return v + 1j * w, a + 1j * b
    changes = samples - samples[0]
    slopes = -np.diff(changes[:5], axis=0) / (_CLOSE * dt)
    bends = -np.diff(slopes, axis=0) / (_CLOSE * dt)
    is_rough = np.abs(np.diff(bends, axis=0)).max(axis=0) > np.abs(bends).max(axis=0) / 2
    least = np.take_along_axis(bends, np.abs(bends).argmin(axis=0)[None], 0)[0]
    rate = np.where(is_rough, np.sort(slopes, axis=0)[1:3].mean(0), 1.5 * slopes[0] - slopes[1] / 2)
    bend = np.where(is_rough, least, 2 * bends[0] - bends[1])
    speed = np.abs(changes[5:]).max(axis=0) / abs(dt)
    return np.clip(rate, -8 * speed, 8 * speed), bend * (np.abs(bend * dt) <= 20 * speed)


def _shifted(ts: TimeStepper, shift: float) -> TimeStepper:
    other = copy.copy(ts)
    other.time += shift
    return other


class _Recorder:
    """Stands for a ConstraintBuilder at some time, and notes what a condition asks of it."""

    def __init__(self, builder: ConstraintBuilder, ts: TimeStepper) -> None:
        self._builder, self.ts = builder, ts
        self.calls: list[tuple[np.ndarray, Any, Any]] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._builder, name)

    def fix(self, dofs: np.ndarray, values: np.ndarray) -> None:
        self.calls.append((dofs, None, values))

    def tie(self, name: str, dofs: np.ndarray, partners: np.ndarray) -> None:
        self.calls.append((dofs, partners, None))

    def relate(self, name: str, dofs: np.ndarray, weights: np.ndarray, values: Any = 0.0) -> None:
        self.calls.append((dofs, weights, values))


class RateCondition(Condition):
    """The time derivatives of a condition on displacements, from differences of its values.

    Args:
        original: the condition.
        rates: the names of the velocities, and of the accelerations, by those of displacements.
    """

    is_derived = True

    def __init__(self, original: Condition, rates: Sequence[Mapping[str, str]]) -> None:
        names = [name for order in rates for name in order.values()]
        name = f"{original.name} ({', '.join(names)})"
        super().__init__(name, dict.fromkeys(names), original.times)
        self.original, self.rates = original, rates
        self.rank, self.key = original.rank, original.key
        self.is_collective = original.is_collective

    def signature(self, variables: Any, functions: Any) -> Any:
        """Return that of the original: the rates of constant values are zero at all times."""
        signature = self.original.signature(variables, functions)
        return signature and (signature, self.rates)

    def _record(self, builder: ConstraintBuilder, shift: float) -> list[Any]:
        recorder: Any = _Recorder(builder, _shifted(builder.ts, shift))
        self.original.apply(recorder)
        return recorder.calls

    def apply(self, builder: ConstraintBuilder) -> None:
        """Do to the rates what the original does to the displacements."""
        ts = builder.ts  # The samples lie ahead where the run or the condition has just begun.
        has_past = ts.step and self.is_active(_shifted(ts, -_LAGS[-1] * ts.dt), builder.functions)
        dt = ts.dt if has_past else -ts.dt
        given = [*self.original.dofs.values(), *getattr(self.original, "arguments", ())]
        may_vary = self.rank != 1 and any(callable(item) or isinstance(item, str) for item in given)
        samples = [self._record(builder, -lag * dt) for lag in (_LAGS if may_vary else [0.0])]
        for calls in zip(*samples, strict=True):
            dofs, other, values = calls[0]
            rates: Sequence[Any] = (0.0, 0.0)
            if may_vary and values is not None:
                rates = differences(np.array(np.broadcast_arrays(*(x[2] for x in calls))), dt)
            for names, rate in zip(self.rates, rates, strict=True):
                moved = _renumbered(dofs, names, builder)
                if moved is None:
                    continue
                if other is None:
                    builder.fix(moved, rate)
                elif values is not None:
                    builder.relate(self.name, moved, other, rate)
                elif (partners := _renumbered(other, names, builder)) is not None:
                    builder.tie(self.name, moved, partners)


def _renumbered(
    dofs: np.ndarray, names: Mapping[str, str], builder: ConstraintBuilder
) -> np.ndarray | None:
    """Return the DOFs of the rates of some DOFs, if all of them have one."""
    places, moved = builder.variables.di.indx, np.full(dofs.shape, -1)
    for name, rate in names.items():
        if name in places and rate in places:  # An expression may hold only some of them.
            own = (dofs >= places[name].start) & (dofs < places[name].stop)
            moved[own] = dofs[own] + (places[rate].start - places[name].start)
    return None if (moved < 0).any() else moved


def with_rates(conditions: Sequence[Condition], groups: list[tuple[str, ...]]) -> list[Condition]:
    """Add the derivatives of conditions, but for the rates that have one there already."""
    places = [(x.rank, vars(x).get("region"), list(getattr(x, "regions", ()))) for x in conditions]
    names = [condition.variable_names for condition in conditions]
    derived = []
    for condition, place, own in zip(conditions, places, names, strict=True):
        there = {n for k, other in enumerate(places) if other == place for n in names[k]}
        rates = [
            {g[0]: g[order] for g in groups if g[0] in own and g[order] not in there}
            for order in (1, 2)
        ]
        derived += [RateCondition(condition, rates)] if any(rates) else []
    return [*derived, *conditions]
