"""What a jump or a kink of a support adds to a step of dynamics.

An integrator knows a support's motion by its acceleration at a few times, which says nothing of
a sudden change between them. That change acts as an impulse, through the mass and the damping that
join the support to the body.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from termwise.solvers.linear import LinearSolver, Matrix
from termwise.solvers.parts import Motion, Parts


class Quadrature(NamedTuple):
    """How a method gets velocity and displacement from accelerations at evenly spaced times.

    Attributes:
        lags_damping: whether damping sees the velocity of the half step.
    """

    for_v: tuple[float, ...] = (1 / 2, 1 / 2)
    for_u: tuple[float, ...] = (1 / 4, 1 / 4)
    lags_damping: bool = False


def _follows(old: Motion, new: Motion, dt: float, time: float) -> bool:
    """Tell whether the rates at two times account for the change between them."""
    bend = dt**2 * (np.abs(old.a) + np.abs(new.a)).max()
    noise = 1e-9 * (np.abs(new.u).max() + abs(time) * np.abs(new.v).max())
    kink = dt * (new.v - old.v) - dt**2 / 2 * (old.a + new.a)
    jump = new.u - old.u - dt / 2 * (old.v + new.v) + dt**2 / 12 * (new.a - old.a)
    return bool((np.abs(kink) + np.abs(jump)).max() <= 0.02 * bend + noise)


def is_smooth(supports: Sequence[Motion], dt: float, time: float) -> bool:
    """Tell whether supports, seen at evenly spaced times of a step, move as their rates say."""
    if not supports or not len(supports[0].u):
        return True
    part = dt / (len(supports) - 1)
    return all(_follows(old, new, part, time) for old, new in pairwise(supports))


class Impulses:
    """Changes the free DOFs so that a sudden change of the supports keeps their momentum.

    Args:
        solver: the linear solver, whose twins keep the factors that this needs.
        forces: gives the reduced forces of the supports' velocities (1) or accelerations (2).
    """

    def __init__(
        self, solver: LinearSolver, forces: Callable[[int, np.ndarray], np.ndarray]
    ) -> None:
        self._solvers, self._forces = (solver.twin(), solver.twin()), forces
        self._source: object = None
        self._matrices: dict[float, Matrix] = {}

    def of(
        self,
        supports: Sequence[Motion],
        rule: Quadrature,
        dt: float,
        parts: Parts,
        matrix: Matrix,
    ) -> Motion:
        """Return what to add at the start of a step; its last part is a source in the other rows.

        ``matrix`` is the reduced tangent of the terms that hold more than displacements.
        """
        first, last, size = supports[0], supports[-1], len(parts.u)
        none = parts.unpack(np.zeros(matrix.shape[0], first.u.dtype))
        if matrix is not self._source or len(self._matrices) > 2:
            self._source, self._matrices = matrix, {}

        def solve(load: np.ndarray, span: float = 0.0) -> np.ndarray:
            if not load.any():
                return none.u
            if span not in self._matrices:
                self._matrices[span] = parts.condense(matrix, 0.0, span)
            return self._solvers[span > 0](load, mtx=self._matrices[span])[:size]

        def damping(velocity: np.ndarray) -> np.ndarray:
            return parts.fold(matrix @ parts.pack(none._replace(v=velocity)))

        # With this kink and jump at the start, the rule would lead to the supports' last motion.
        rates, bends = (np.array([motion[k] for motion in supports]) for k in (1, 2))
        kink = last.v - first.v - dt * (rule.for_v @ bends)
        jump = last.u - first.u - dt * (first.v + kink) - dt**2 * (rule.for_u @ bends)
        u, v = (solve(-parts.fold(self._forces(2, change))) for change in (jump, kink))

        # Damping misses a part of the way, also as the first acceleration is of the old velocity.
        unseen = last.u - first.u - dt * (rule.for_v @ rates)
        lag = 0.0 if rule.lags_damping else dt * rule.for_v[0]
        load = parts.fold(self._forces(1, unseen)) + damping(u + lag * v)

        # Implicit Euler steps of mass and damping alone let the motion that would die within a step
        # do so, where other methods would have it ring.
        span, is_moving = dt / 4, np.arange(len(load)) < size
        drift = solve(-load * is_moving, span)
        u = u + span * drift
        for _ in range(3):
            slowing = solve(-damping(drift) * is_moving, span)
            drift = drift + span * slowing
            u = u + span * drift
        return Motion(u, v + drift, slowing, load[size:] / dt)
