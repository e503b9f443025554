"""Whether a time step amplifies a mode that the equations do not, and when to look for one."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from termwise.errors import SolverError, TermwiseError
from termwise.solvers.clock import TimeStepper
from termwise.solvers.linear import probe_vector
from termwise.solvers.modes import Advance, Linearisation, Method, Mode, Search, Slope, Test


def outgrows(factor: np.ndarray, exponent: np.ndarray, n_step: float) -> np.ndarray:
    """Tell whether a step that multiplies a mode by ``factor``, for ``exp(exponent)``, is unstable.

    A mode that the step resolves may gain a little, as it does in Euler's method, but must not
    double in a run of ``n_step`` steps. No other may gain at all. True growth is allowed for twice.
    """
    excess = np.log(np.maximum(np.abs(factor), 1e-300)) - 2 * np.maximum(exponent.real, 0)
    return excess > 1e-6 + (np.abs(exponent) <= 1) * np.log(2) / n_step


def unstable_step(
    scheme: str, dt: float, remedy: str, is_unstable: Callable[[float], object] | None = None
) -> SolverError:
    """Return the error; ``is_unstable(part)`` tells of a part of the step, to find the limit."""
    limit, low, high = "", 1e-9, 1.0
    if is_unstable is not None:
        if is_unstable(low):
            return SolverError(f"With these parameters {scheme} is unstable at any step. {remedy}")
        while high > 1.001 * low:
            middle = (low * high) ** 0.5
            low, high = (low, middle) if is_unstable(middle) else (middle, high)
        limit = f", whose limit here is about {low * dt:.3g}"
    return SolverError(
        f"The run is unstable, and would have grown without bound: a step of {dt:g} is too long "
        f"for {scheme}{limit}. {remedy}"
    )


class StabilityWatch:
    """Looks for unstable modes in the first step of a run, and whenever they may have come since.

    That is when the step gets longer, when the solution gets rougher in time, and in the last step.
    """

    def __init__(self) -> None:
        self._forget()

    def _forget(self) -> None:
        self._recent: list[np.ndarray] = []
        self._ripple: np.ndarray | float = 0.0
        self._level = self._low = self._dt = 0.0
        self._weights: np.ndarray | float = 1.0
        self._image: np.ndarray | None = None
        self._is_clear = False

    def is_due(self, ts: TimeStepper, values: np.ndarray) -> bool:
        """Note the values of a step, in which an unstable mode would show, and tell if to look."""
        if self._recent and self._recent[0].shape != values.shape:
            self._forget()  # A condition has begun or ended.
        self._recent = [values.copy(), *self._recent[:2]]
        if len(self._recent) == 3:
            self._ripple = values - 2 * self._recent[1] + self._recent[2]
            sizes = self._weights * (np.abs(self._ripple) + 1e-12 * np.abs(values))
            ripple = sizes.max(initial=0.0)
            self._low = self._low if self._level else ripple
            self._level = max(ripple, 0.97 * self._level)
            self._low = min(self._low, self._level)
        return ts.dt > 1.001 * self._dt or self._level > 3 * self._low or ts.is_last

    def find(
        self,
        dt: float,
        space: Linearisation,
        slope: Slope,
        is_unstable: Test,
        method: Method | None = None,
    ) -> Mode | None:
        """Return an unstable mode of ``slope``, if one is found."""
        is_settled, self._low = self._is_clear or self._level <= 1.5 * self._low, self._level
        if not space.norm(space.sizes):
            self._dt = 0.0
            return None  # Nothing moves yet.
        self._dt, self._weights = dt, space.weights.copy()
        search = Search(space, slope, is_unstable, method)
        # A state at the edge of what its terms allow cannot be nudged, and that is no fault.
        with suppress(TermwiseError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            probe = space.ranks.share(probe_vector(len(space.sizes)).astype(space.sizes.dtype))
            image = space.apply(slope, probe)
            if all(space.ranks.collect(is_settled and self._is_known(image))):
                return None
            space.calibrate(slope, probe, image)
            ripple = space.weights * self._ripple
            if space.noise < 0.05:
                search.run(probe, ripple if space.norm(ripple) else None)
            self._image, self._is_clear = image, search.is_clear
        return search.found

    def check_explicit(
        self,
        ts: TimeStepper,
        scheme: str,
        space: Linearisation,
        slope: Slope,
        advance: Advance,
        limited: Advance | None = None,
    ) -> None:
        """Refuse an unstable step of an explicit method for equations of first order.

        Args:
            ts: the clock.
            scheme: the method's name in the message.
            space: the state at which the equations are linearised.
            slope: the derivative of the change in a step of Euler's method.
            advance: makes one step, given that derivative as an operator and a weighted vector.
            limited: the same with the limiters, if there are any.
        """
        n_step = (ts.t1 - ts.t0) / ts.dt

        def is_unstable(exponents: np.ndarray, part: float = 1.0) -> np.ndarray:
            factors = advance(partial(np.multiply, part * exponents), np.ones_like(exponents))
            return outgrows(factors, part * exponents, n_step / part)

        is_growing, proof = partial(outgrows, n_step=n_step), 8 if limited else 4
        method = Method(limited or advance, is_growing, n_step, proof, trusts_values=not limited)
        if mode := self.find(ts.dt, space, slope, is_unstable, method):
            test = None if mode.value is None else partial(is_unstable, np.array(mode.value))
            raise unstable_step(scheme, ts.dt, "Implicit steps of ts.simple have no limit.", test)

    def _is_known(self, image: np.ndarray) -> bool:
        """Tell whether this image of the probe is that of the last search."""
        known = self._image
        if known is None:
            return False
        return bool(np.all(np.abs(image - known) <= 1e-3 * np.abs(known).max(initial=0.0)))
