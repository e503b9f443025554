"""The parameters of Newmark's formulas, and the steps for which they are stable."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from termwise.solvers.modes import Linearisation, Slope
from termwise.solvers.stability import StabilityWatch, outgrows

_SLACK = 1e-12


class Parameters(NamedTuple):
    """Those of the generalised-alpha method, of which Newmark's and Verlet's are cases.

    Attributes:
        lags_damping: whether damping sees the velocity that is predicted, and not the new one.
    """

    beta: float
    gamma: float
    alpha_m: float = 0.0
    alpha_f: float = 0.0
    lags_damping: bool = False

    @property
    def weights(self) -> tuple[float, float]:
        """The shares of the new acceleration in the displacement and velocity, for a step of 1."""
        share = (1 - self.alpha_f) / (1 - self.alpha_m)
        return share * self.beta, 0.0 if self.lags_damping else share * self.gamma

    @property
    def is_always_stable(self) -> bool:
        """Whether no step is too long."""
        beta, gamma, alpha_m, alpha_f, _ = self
        gaps = alpha_f - alpha_m, 0.5 - alpha_f, gamma - 0.5 + alpha_m - alpha_f, 2 * beta - gamma
        return min(gaps) >= -_SLACK

    def is_unstable(self, mass: float, damping: float, stiffness: float, n_step: float) -> bool:
        """Tell whether steps of length 1 are unstable for a single oscillator."""
        beta, gamma, alpha_m, alpha_f, _ = self
        back, kick = np.array([1.0, -1.0]), np.array([gamma, 1 - gamma])
        # The three terms as polynomials in the factor by which a step multiplies the motion.
        drift = np.convolve([beta, 0.5 - beta], back) + np.r_[0.0, kick]
        speed = np.convolve([0.0, 1.0] if self.lags_damping else kick, back)
        inertia = mass * np.convolve([1 - alpha_m, alpha_m], [1.0, -2.0, 1.0])
        forces = np.convolve([1 - alpha_f, alpha_f], damping * speed + stiffness * drift)
        factor = np.abs(np.roots(inertia + forces)).max()
        exponents = np.roots([mass, damping, stiffness])
        rate, size = exponents.real.max(initial=0.0), np.abs(exponents).max(initial=0.0)
        return bool(outgrows(factor, np.array(complex(rate, size)), n_step))

    def find_unstable(
        self,
        watch: StabilityWatch,
        space: Linearisation,
        response: Callable[[float, float], Slope],
        dt: float,
        n_step: float,
    ) -> Callable[[float], bool] | None:
        """Search the modes; for an unstable one, return whether a part of the step is so too.

        ``response(k, c)`` is ``k dt^2 K + c dt C``, divided by the matrix of a step.
        """
        weight_u, weight_v = self.weights
        if self.alpha_m == self.alpha_f <= 0.5 <= self.gamma:
            # Stability ends where a mode can change its sign at each step, whatever the damping.
            slope, limit = response(self.gamma / 2, 0.5), 1.0
        else:
            squares = (x for x in np.geomspace(1e-6, 1e6, 400) if self.is_unstable(1, 0, x, n_step))
            square = next(squares, 1e6) / 1.08
            slope, limit = response(1.0, 0.0), square / (1 + weight_u * square)
        mode = watch.find(dt, space, slope, lambda values: values.real > limit)
        if mode is None:
            return None
        stiffness, damping = (
            np.vdot(mode.vector, space.apply(response(*pair), mode.vector)).real
            for pair in ((1.0, 0.0), (0.0, 1.0))
        )
        mass = max(1 - weight_u * stiffness - weight_v * damping, _SLACK)

        def is_unstable(part: float) -> bool:
            return self.is_unstable(mass, part * damping, part**2 * stiffness, n_step / part)

        return is_unstable if is_unstable(1.0) else None
