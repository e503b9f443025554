"""Step controllers for the solvers of dynamics."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from termwise.errors import ProblemError
from termwise.solvers.base import Solver, Status
from termwise.solvers.clock import TIME_TOLERANCE
from termwise.solvers.parts import Motion
from termwise.solvers.rules import COUNT, FLAG, FRACTION, NUMBER, POSITIVE, Rule

Norm = Callable[[np.ndarray], float]


def _is_numbers(value: Any, sizes: tuple[int, ...] = ()) -> bool:
    array = np.asarray(value)
    fits = array.size in sizes if sizes else array.size > 0
    return array.dtype.kind in "iuf" and array.ndim <= 1 and fits


_TOLERANCES = Rule(
    "a number from 0 up, or one each for displacement and velocity",
    lambda value: _is_numbers(value, (1, 2)) and np.min(value) >= 0,
)


class StepController(Solver):
    """Base of step controllers, and the one that keeps the step as it is.

    A controller keeps what it must remember in the ``memory`` that it is handed, so that it goes
    into restart files.
    """

    name = "tsc.fixed"
    #: Whether it rejects steps by their errors, and so lets no unstable mode grow.
    bounds_errors = False

    def first_length(self, ts: Any, motion: Motion, norm: Norm) -> float:
        """Return the length of the first step."""
        return ts.dt

    def next_stop(self, ts: Any, time: float) -> float:
        """Return the first time after ``time`` that no step may pass."""
        return ts.t1

    def judge(
        self, ts: Any, old: Motion, new: Motion, memory: Status, norm: Norm
    ) -> tuple[bool, float]:
        """Return whether the step stands, and the length of the next step or attempt."""
        return True, ts.dt


class TimesSequenceTSC(StepController):
    """Steps that end at the given ``times``, and lastly at ``t1``."""

    name = "tsc.time_sequence"
    options = {
        "times": (
            range(1, 6),
            Rule("a list of rising times", lambda v: _is_numbers(v) and np.all(np.diff(v) > 0)),
        )
    }

    def next_stop(self, ts: Any, time: float) -> float:
        """Return the next of the times."""
        later = time + TIME_TOLERANCE * (ts.t1 - ts.t0)
        return next((end for end in self.conf.times if later < end < ts.t1), ts.t1)

    def first_length(self, ts: Any, motion: Motion, norm: Norm) -> float:
        """Return the way to the next of the times."""
        return ts.dt if ts.is_last else self.next_stop(ts, ts.time) - ts.time

    def judge(
        self, ts: Any, old: Motion, new: Motion, memory: Status, norm: Norm
    ) -> tuple[bool, float]:
        """Accept every step."""
        return True, self.first_length(ts, new, norm)


class ElastodynamicsBasicTSC(StepController):
    """Steps that keep an error estimate under ``eps_a + eps_r * |value|``.

    The estimate is the root mean square distance of the displacement, and of the velocity, from
    those of an implicit Euler step.
    """

    name = "tsc.ed_basic"
    bounds_errors = True
    options = {
        "eps_r": (None, _TOLERANCES),
        "eps_a": (None, _TOLERANCES),
        "fmin": (0.3, FRACTION),
        "fmax": (2.5, POSITIVE),
        "fsafety": (0.8, POSITIVE),
        "error_order": (2, POSITIVE),
        "guess_dt0": (False, FLAG),
    }

    def __init__(self, conf: Any = None, **wiring: Any) -> None:
        super().__init__(conf, **wiring)
        if self.conf.eps_a is None or self.conf.eps_r is None or np.min(self.conf.eps_a) <= 0:
            raise ProblemError(f"{self.name} needs the options eps_r and eps_a, this one above 0.")

    def _size(self, parts: tuple[np.ndarray, ...], old: Motion, new: Motion, norm: Norm) -> float:
        """Return the size of a displacement and a velocity in units of their tolerances."""
        eps_a, eps_r = (np.broadcast_to(self.conf[key], 2) for key in ("eps_a", "eps_r"))
        bounds = [eps_a[k] + eps_r[k] * np.maximum(np.abs(old[k]), np.abs(new[k])) for k in (0, 1)]
        largest = max(norm(part / bound) for part, bound in zip(parts, bounds, strict=True))
        return largest / (norm(np.ones(len(old.u))) or 1.0)

    def first_length(self, ts: Any, motion: Motion, norm: Norm) -> float:
        """With ``guess_dt0``, return a step in which the state changes by a hundredth."""
        rate = self._size((motion.v, motion.a), motion, motion, norm)
        if not self.conf.guess_dt0 or rate == 0:
            return ts.dt
        return 0.01 * max(1.0, self._size((motion.u, motion.v), motion, motion, norm)) / rate

    def factor(self, error: float, memory: Status) -> float:
        """Return the change of length that the error calls for, before limits."""
        return error ** (-1 / self.conf.error_order)

    def judge(
        self, ts: Any, old: Motion, new: Motion, memory: Status, norm: Norm
    ) -> tuple[bool, float]:
        """Accept the step if its error is within the tolerances."""
        conf = self.conf
        gaps = new.u - old.u - ts.dt * new.v, new.v - old.v - ts.dt * new.a
        error = max(self._size(gaps, old, new, norm), 1e-12)
        factor = conf.fsafety * self.factor(error, memory)
        self.log("Step %d of length %g has the error %.2g.", ts.step, ts.dt, error)
        largest = conf.fmax if error <= 1 else 0.95
        return error <= 1, ts.dt * min(largest, max(conf.fmin, factor))


class ElastodynamicsPIDTSC(ElastodynamicsBasicTSC):
    """As ``tsc.ed_basic``, with the errors of the last three steps in a PID rule."""

    name = "tsc.ed_pid"
    options = {"pcoef": (0.0, NUMBER), "icoef": (1.0, NUMBER), "dcoef": (0.0, NUMBER)}

    def factor(self, error: float, memory: Status) -> float:
        """Weigh this error and the two accepted ones before it."""
        p, i, d = self.conf.pcoef, self.conf.icoef, self.conf.dcoef
        errors = np.r_[error, memory.get("errors", (1.0, 1.0))]
        if error <= 1:
            memory.errors = errors[:2]
        powers = np.array([p + i + d, -p - 2 * d, d]) / self.conf.error_order
        return float(np.prod(errors**-powers))


class ElastodynamicsLinearTSC(ElastodynamicsBasicTSC):
    """As ``tsc.ed_basic``, but the length changes seldom, so that factors can be reused.

    It grows only after ``inc_wait`` accepted steps, and by ``min_finc`` or more; a rejected step
    is shortened by ``fred`` besides.
    """

    name = "tsc.ed_linear"
    options = {"fred": (1.0, POSITIVE), "inc_wait": (10, COUNT), "min_finc": (1.5, POSITIVE)}
    unused = ("red_factor", "min_inc_factor")

    def judge(
        self, ts: Any, old: Motion, new: Motion, memory: Status, norm: Norm
    ) -> tuple[bool, float]:
        """Hold back small or early changes."""
        accepted, length = super().judge(ts, old, new, memory, norm)
        waited, memory.waited = memory.get("waited", 0), 0
        if not accepted:
            return False, length * min(1.0, self.conf.fred)
        if waited >= self.conf.inc_wait and length >= self.conf.min_finc * ts.dt:
            return True, length
        memory.waited = waited + 1
        return True, ts.dt
