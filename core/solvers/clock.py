"""Time steppers: the clocks that materials, conditions and hooks are handed as ``ts``."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from termwise.errors import ProblemError

#: Times that differ by less than this part of the whole interval are the same.
TIME_TOLERANCE = 1e-10
#: What a few operations may add to a number in rounding, relatively.
_ROUNDING = 1e-15


def _meant(value: float, size: float = 0.0) -> Fraction:
    """Return the short decimal or simple fraction that a number is, but for rounding.

    ``size`` is that of the numbers from which it was computed, if they are larger.
    """
    value = float(value)
    slack = _ROUNDING * max(abs(value), size)
    if abs(value) <= slack:
        return Fraction(0)
    if abs(float(decimal := f"{value:.11e}") - value) <= slack:
        return Fraction(decimal)
    simple = Fraction(value).limit_denominator(10**4)
    return simple if abs(simple - value) <= slack else Fraction(value)


def _later(time: float, dt: float) -> float:
    """Add a step to a time, so that 0.2 and 0.1 make 0.3."""
    return float(_meant(time + dt, abs(time)))


def _multiples(start: Fraction, step: Fraction, count: int) -> np.ndarray:
    """Return ``start + k * step``; if the fractions are short, each is rounded only once."""
    unit = math.lcm(start.denominator, step.denominator)
    return (float(start * unit) + float(step * unit) * np.arange(count)) / float(unit)


class TimeStepper:
    """Equal steps from ``t0`` to ``t1``. Iterating gives ``(step, time)`` from step 0.

    The times are free of accumulated rounding: with ``dt=0.1``, step 3 is at 0.3 whatever ``t1``.

    Args:
        t0: the first time.
        t1: the last time.
        dt: the step, rounded so that a whole number of them, one at least, fits.
        n_step: the number of times, ``t0`` included. It takes precedence over ``dt``.
        step: the step to start at.
        is_quasistatic: whether step 0 is solved for, with time derivatives left out.

    Attributes:
        time: the current time.
        nt: the part of the interval that has passed, from 0 to 1.
        times: the time of each step.
        suffix: a ``%`` format that gives every step number the same width.
    """

    def __init__(
        self,
        t0: float,
        t1: float,
        dt: float | None = None,
        n_step: int | None = None,
        step: int | None = None,
        is_quasistatic: bool = False,
    ) -> None:
        self.is_quasistatic = is_quasistatic
        self.set_from_data(t0, t1, dt, n_step, step)

    @classmethod
    def from_conf(cls, conf: Any) -> Any:
        """Build it from the options of a time-stepping solver."""
        quasistatic = bool(getattr(conf, "quasistatic", False))
        return cls(conf.t0, conf.t1, conf.dt, conf.n_step, is_quasistatic=quasistatic)

    def set_from_data(
        self,
        t0: float,
        t1: float,
        dt: float | None = None,
        n_step: int | None = None,
        step: int | None = None,
    ) -> None:
        """Lay the steps out anew."""
        if not (math.isfinite(t0) and math.isfinite(t1) and t0 <= t1):
            raise ProblemError(f"Time must run forwards between finite ends: t0={t0}, t1={t1}.")
        given = dt if n_step is None else None
        if given is not None:
            if not given > 0:
                raise ProblemError(f"The time step dt must be above 0, not {dt}.")
            n_step = max(int((t1 - t0) / given + 0.5), int(t1 > t0)) + 1
        n_step = 2 if n_step is None else n_step
        if not 1 <= n_step <= 10**8:
            raise ProblemError(f"The number of time steps must be from 1 to 1e8, not {n_step:g}.")
        if t0 == t1 and n_step > 1:
            raise ProblemError(f"{n_step} time steps need t1 above t0, and both are {t0}.")
        self.n_step = self.n_step0 = int(n_step)
        count, start = max(self.n_step - 1, 1), _meant(t0)
        slack = 4 * _ROUNDING * max(abs(t0), abs(t1))
        fits = given is not None and abs(t0 + count * given - t1) <= slack
        length = _meant(given) if given and fits else (_meant(t1) - start) / count
        self.times: Any = _multiples(start, length, self.n_step)
        if fits:
            t1 = float(self.times[-1])  # It may differ in the last bit, and the steps come first.
        self.times[-1], self.times[0] = t1, t0
        self.t0, self.t1 = t0, t1
        self.dt = self.dt0 = float(length) or 1.0
        self._set_width(self.n_step)
        self.set_step(step or 0)

    def _set_width(self, n_step: int) -> None:
        self.n_digit = len(str(max(n_step - 1, 1)))
        self.format = f"%{self.n_digit}d of %{self.n_digit}d"
        self.suffix = f"%0{self.n_digit}d"

    @property
    def nt(self) -> float:
        """The part of the interval that has passed."""
        return (self.time - self.t0) / (self.t1 - self.t0 or 1.0)

    @property
    def is_last(self) -> bool:
        """Whether no step follows this one."""
        return self.step >= self.n_step - 1

    def set_step(self, step: int = 0) -> None:
        """Go to a step."""
        if not 0 <= step < self.n_step:
            raise ProblemError(f"There is no time step {step}: they are 0 to {self.n_step - 1}.")
        self.step = int(step)
        self.time = float(self.times[step])

    def time_within(self, part: float) -> float:
        """Return the time at which a part of the present step has passed, from 0 to 1."""
        start, end = float(self.times[self.step - 1]), float(self.times[self.step])
        return _later(start, part * (end - start)) if 0 < part < 1 else end if part else start

    def advance(self) -> None:
        """Go to the next step, if there is one."""
        if not self.is_last:
            self.set_step(self.step + 1)

    def __iter__(self) -> Iterator[tuple[int, float]]:
        return self.iter_from(0)

    def iter_from(self, step: int) -> Iterator[tuple[int, float]]:
        """Go through the steps from ``step`` on."""
        self.set_step(step)
        yield self.step, self.time
        while not self.is_last:
            self.advance()
            yield self.step, self.time

    def get_state(self) -> dict[str, Any]:
        """Return what `set_state` needs to come back to this step."""
        return {"step": self.step}

    def set_state(self, step: int = 0, **_: Any) -> None:
        """Go to a state that `get_state` gave."""
        self.set_step(int(step))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(step={self.step}, time={self.time:g}, dt={self.dt:g})"


class VariableTimeStepper(TimeStepper):
    """Steps whose length may change; ``times`` and ``n_step`` cover the steps made so far."""

    #: Whether times are the bare sums of the lengths, as a rule of the user's would work them out.
    adds_plainly = False

    def _after(self, time: float) -> float:
        return time + self.dt if self.adds_plainly else _later(time, self.dt)

    def set_from_data(
        self,
        t0: float,
        t1: float,
        dt: float | None = None,
        n_step: int | None = None,
        step: int | None = None,
    ) -> None:
        """Start anew, with the first step length that equal steps would have."""
        super().set_from_data(t0, t1, dt, n_step)
        self.times = [self.time]
        self.set_step(step or 0)

    @property
    def is_last(self) -> bool:
        """Whether the end of the interval is reached."""
        return self.n_step0 == 1 or self.nt >= 1 - TIME_TOLERANCE

    def set_step(self, step: int = 0) -> None:
        """Go back to a step that has been made."""
        super().set_step(step)
        if isinstance(self.times, list):
            del self.times[step + 1 :]
            self.n_step = step + 1

    def set_n_digit_from_min_dt(self, dt: float) -> None:
        """Make ``suffix`` wide enough for steps as short as ``dt``."""
        self._set_width(int((self.t1 - self.t0) / dt) + 2)

    def get_default_time_step(self) -> float:
        """Return the first step length."""
        return self.dt0

    def set_time_step(self, dt: float, update_time: bool = False) -> None:
        """Set the length of the next step, or with ``update_time`` of the current one."""
        if not dt > 0:
            raise ProblemError(f"The time step dt must be above 0, not {dt}.")
        self.dt = float(dt)
        if update_time and self.step:
            self.time = self.times[-1] = self._after(self.times[-2])

    def advance(self) -> None:
        """Go on by ``dt``."""
        self.step += 1
        self.n_step = self.step + 1
        self.time = self._after(self.time)
        self.times.append(self.time)

    def stop_at(self, end: float) -> None:
        """End the current step at a time, if it reaches past that or misses it by rounding."""
        slack = TIME_TOLERANCE * (self.t1 - self.t0)
        if self.step and self.time >= end - slack:
            if self.time > end + slack:
                self.set_time_step(end - self.times[-2])
            self.time = self.times[-1] = float(end)

    def get_state(self) -> dict[str, Any]:
        """Return what `set_state` needs to come back to this step."""
        return {"step": self.step, "dt": self.dt, "times": np.array(self.times)}

    def set_state(self, step: int = 0, **state: Any) -> None:
        """Go to a state that `get_state` gave."""
        self.times = np.asarray(state["times"]).tolist()
        self.n_step, self.dt = len(self.times), float(state["dt"])
        self.set_step(int(step))
