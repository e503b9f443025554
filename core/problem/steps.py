"""The record of a solved step, and of the moment at which it was accepted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from termwise.forms.state import Values


class Step(NamedTuple):
    """One variable's share of a solved step. Its arrays are never written to.

    Attributes:
        values: the variable's DOFs, if it has any.
        earlier: those of the steps before, as the step was solved with them.
        points: the state that terms had at the start of the step, by label.
        updated: the state that the step leaves.
    """

    values: np.ndarray | None
    earlier: tuple[np.ndarray | None, ...]
    points: Mapping[str, Values]
    updated: Mapping[str, Values]

    def has_values(self, values: np.ndarray | None) -> bool:
        """Tell whether these are the step's DOFs."""
        if values is None or self.values is None:
            return values is self.values
        return np.array_equal(values, self.values)


class Moment:
    """A reading of a clock. It lasts until that clock moves or the next solve begins."""

    def __init__(self, clock: Any = None) -> None:
        self.clock, self._has_ended = clock, False
        self._reading = reading_of(clock)

    @property
    def lasts(self) -> bool:
        """Whether it is still this moment."""
        return not self._has_ended and self._reading == reading_of(self.clock)

    def end(self) -> None:
        """Go on to the next step, although no clock says so."""
        self._has_ended = True


def reading_of(clock: Any) -> tuple[int, float] | None:
    """Return the step and the time of a time stepper."""
    return None if clock is None else (clock.step, clock.time)


def has_steps(clock: Any) -> bool:
    """Tell a time stepper from the clock of a stationary problem."""
    return bool(clock.n_step0 > 1)
