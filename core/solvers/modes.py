"""The search for an unstable mode of a linear operator that stands for a time step.

The operator's products come from differences of residuals, so it needs no matrix. Arnoldi's method
gives its outer eigenvalues, and a few products clear a step that is well under its limit. A mode
counts as unstable only on evidence: its eigenvalue is so despite its error, or it keeps growing.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from termwise.solvers.linear import Operator
from termwise.solvers.ranks import Ranks

#: ``slope(direction, nudge)`` is a function's change for ``nudge * direction``, over ``nudge``.
Slope = Callable[[np.ndarray, float], np.ndarray]
#: Tells which of some eigenvalues are unstable.
Test = Callable[[np.ndarray], np.ndarray]
#: Returns a vector one step on, given the operator.
Advance = Callable[[Operator, np.ndarray], np.ndarray]

_BASIS = 40
_RESTARTS = 4
#: An eigenvalue may be this many residuals away from its estimate.
_DOUBT = 4 * np.exp(2j * np.pi * np.arange(8) / 8)
#: The steps over which the growth of a mode is measured, as its length may swing between them.
_WINDOW = 4


class Linearisation:
    """The derivatives of functions at a state, as operators on vectors that are free of units.

    Args:
        masses: the diagonal of the mass matrix.
        sizes: the size of each entry of the state, or of its change in a step.
        fields: the parts of a vector that belong to different unknowns.
        ranks: the processes over which vectors are spread.
    """

    def __init__(
        self,
        masses: np.ndarray,
        sizes: np.ndarray,
        fields: Sequence[slice] = (),
        ranks: Ranks | None = None,
    ) -> None:
        self.sizes, self.fields, self.ranks = sizes, fields, ranks or Ranks()
        masses = self.ranks.share(np.abs(masses))
        largest = max(self.ranks.collect(masses.max(initial=0.0)))
        self.weights = np.sqrt(np.where(masses > 0, masses, largest or 1.0))
        self.nudge, self.noise = 1e-6, 1.0

    def norm(self, vector: np.ndarray) -> float:
        """Return the length of a vector."""
        return float(np.sqrt(self.dot(vector, vector).real))

    def dot(self, rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """Return the inner product of a vector, or of each row, with a vector."""
        own = self.ranks.owned
        return self.ranks.add_up(rows[..., own] @ vector[own].conj()).conj()

    def apply(self, slope: Slope, vector: np.ndarray) -> np.ndarray:
        """Return the product with a weighted vector."""
        if np.iscomplexobj(vector) and not np.iscomplexobj(self.sizes):
            return self.apply(slope, vector.real) + 1j * self.apply(slope, vector.imag)
        if not (length := self.norm(vector)):
            return vector
        scale = self.norm(self.weights * self.sizes) / length
        return self.weights * slope(scale * vector / self.weights, self.nudge) / scale

    def calibrate(self, slope: Slope, probe: np.ndarray, image: np.ndarray) -> None:
        """Choose a nudge that stands out from rounding, and weigh the unknowns by their rates."""
        trials: list[tuple[float, float]] = []
        for self.nudge in (1e-6, 1e-3, 1.0):
            image = self.apply(slope, probe) if trials else image
            gap, length = self.norm(image + self.apply(slope, -0.7 * probe) / 0.7), self.norm(image)
            trials.append((gap / length if length else 1.0, self.nudge))
            if trials[-1][0] < 1e-4:
                break
        self.noise, self.nudge = min(trials)
        if len(self.fields) > 1:  # As for a displacement and its velocity, whose masses are alike.
            again = self.apply(slope, image)
            for part in self.fields:
                marks = np.zeros(len(probe))
                marks[part] = 1.0
                first, second, count = (self.norm(marks * x) for x in (image, again, probe))
                self.weights[part] *= count / np.sqrt(first * second) if first * second else 1.0


class Mode(NamedTuple):
    """An eigenvalue, if it is known, and its weighted vector of unit length."""

    value: complex | None
    vector: np.ndarray


class Method(NamedTuple):
    """How a mode is followed through time.

    Attributes:
        advance: makes a step.
        is_growing: tells from a step's gain and the mode's eigenvalue whether that is unstable.
        n_step: the number of steps in the run.
        proof: the steady growth that shows a mode to be unstable.
        trusts_values: whether eigenvalues can show that too. They cannot if a limiter acts.
    """

    advance: Advance
    is_growing: Callable[[np.ndarray, np.ndarray], np.ndarray]
    n_step: float
    proof: float
    trusts_values: bool


class Search:
    """A search until all modes are clearly stable, or one is clearly not.

    Attributes:
        found: the unstable mode.
        is_clear: whether none can turn up later either, unless the operator changes.
    """

    def __init__(
        self, space: Linearisation, slope: Slope, is_unstable: Test, method: Method | None
    ) -> None:
        self.space, self.slope, self.is_unstable, self.method = space, slope, is_unstable, method
        self.trusts_values = method is None or method.trusts_values
        self.found: Mode | None = None
        self.is_clear = False

    def _apply(self, vector: np.ndarray) -> np.ndarray:
        return self.space.apply(self.slope, vector)

    def _apply_unless(self, known: np.ndarray, image: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return image if vector is known else self._apply(vector)

    def run(self, probe: np.ndarray, ripple: np.ndarray | None) -> None:
        """Search from a vector with no structure, and from one that may hold a growing mode."""
        norm, method = self.space.norm, self.method
        start = probe if ripple is None else probe / norm(probe) + 3 * ripple / norm(ripple)
        values, near = self._arnoldi(start, may_clear=True)
        # Euler's method amplifies all waves, if slowly, and those inside the spectrum go unseen.
        may_creep = bool(self.is_unstable(1j * values.imag).any())
        self.is_clear = near is None and not may_creep
        if method is not None and (_is_wavy(values) or not self.trusts_values):
            if near is not None and not self.found:
                self._follow(method, near, 3)
            if may_creep and not self.found:
                patience = 2 if ripple is not None else min(method.n_step / 5, 200) / _WINDOW
                self._follow(method, probe if ripple is None else ripple, patience)
        for _ in range(_RESTARTS if self.trusts_values else 0):
            if near is not None and not self.found and self.is_unstable(values).any():
                values, near = self._arnoldi(near, may_clear=False)

    def _arnoldi(self, start: np.ndarray, may_clear: bool) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the outer eigenvalues, and the sum of the modes that may be unstable, if any."""
        space, size = self.space, round(self.space.norm(np.ones(len(start))) ** 2)
        most = min(_BASIS if self.trusts_values else _BASIS // 2, size)
        basis = np.empty((most + 1, len(start)), start.dtype)
        small = np.zeros((most + 1, most), start.dtype)
        basis[0] = start / space.norm(start)
        for count in range(1, most + 1):
            known, image = basis[:count], self._apply(basis[count - 1])
            for _ in range(2):
                shares = space.dot(known, image)
                image = image - shares @ known
                small[:count, count - 1] += shares
            small[count, count - 1] = rest = space.norm(image)
            values, mixtures = np.linalg.eig(small[:count, :count])
            is_whole = count == size or rest <= 1e-7 * np.abs(values).max()
            # By about this part the outermost eigenvalue can lie beyond its estimate.
            reach = 0.0 if is_whole else np.log(30 * size**0.5) / (2 * count)
            if _is_wavy(values) and self.method:
                is_near = self.is_unstable(values * (1 + 2 * reach))
            else:
                middle = (values.real.min() + values.real.max()) / 2
                is_near = self.is_unstable(values + 2 * reach**2 * (values - middle))
            if may_clear and not (self.found or is_near.any()) and (count > 3 or is_whole):
                return values, None
            errors = np.abs(rest * mixtures[-1]) + space.noise * np.abs(values).max()
            certain = self._is_certain(values, errors)
            if certain.any() and (not self.found or is_whole or count == most):
                best = np.argmax(certain * np.abs(values))
                self._confirm(values[best], mixtures[:, best] @ known, np.abs(values).max())
            if is_whole:
                break
            basis[count] = image / rest
        near = mixtures[:, is_near].sum(axis=1) @ known
        near = near if np.iscomplexobj(start) else near.real + near.imag
        return values, near if is_near.any() else None

    def _is_certain(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        around = self.is_unstable(values[:, None] + errors[:, None] * _DOUBT).all(axis=1)
        return around & self.is_unstable(values) & self.trusts_values

    def _confirm(self, value: complex, vector: np.ndarray, radius: float) -> None:
        """Take a mode if its true residual is small, and stays so: else it only grows at first."""
        residual = self._apply(vector) - value * vector
        error, radius = self.space.norm(residual), max(abs(value), min(radius, 2.0))
        for _ in range(6):
            residual = self._apply(residual) / radius
            error = max(error, self.space.norm(residual) / 2)
        if self._is_certain(np.array([value]), np.array([error]))[0]:
            self.found = Mode(value, vector)

    def _follow(self, method: Method, vector: np.ndarray, patience: float) -> None:
        """Step a vector on while it grows, but for ``patience`` windows in which it does not."""
        space, growth, streak = self.space, 1.0, 0
        vector = vector / space.norm(vector)
        for _ in range(int(max(3000, 3 * method.n_step) / _WINDOW)):
            gain, rate, speed = 1.0, 0.0, 0.0
            for _ in range(_WINDOW):
                image = self._apply(vector)
                later = method.advance(partial(self._apply_unless, vector, image), vector)
                if not 0 < (length := space.norm(later)) < np.inf:
                    return
                rate += space.dot(vector, image).real / _WINDOW
                speed += space.norm(image) ** 2 / _WINDOW
                gain, vector = gain * length, later / length
            value = np.array(complex(rate, np.sqrt(max(speed - rate**2, 0))))
            if method.is_growing(np.array(gain ** (1 / _WINDOW)), value):
                growth, streak = growth * min(gain, 2), streak + 1  # One leap proves nothing.
            else:
                growth, streak, patience = 1.0, 0, patience - 1
            if growth > method.proof and streak > 3:
                self.found = Mode(None, vector)
            if self.found or patience <= 0:
                return


def _is_wavy(values: np.ndarray) -> bool:
    """Tell whether eigenvalues leave the real axis. Arnoldi's method nears a curve only slowly."""
    return bool(np.abs(values.imag).max() > 0.1 * np.abs(values).max())
