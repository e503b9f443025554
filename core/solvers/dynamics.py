"""Integrators of second-order equations ``R(u, du, ddu, t) = 0``.

The state holds displacement, velocity and acceleration, and perhaps unknowns without inertia.
Each stage of each method takes the displacement and velocity to be linear in the new acceleration,
and solves for that. The rows of the three variables' test functions are added up, so it does not
matter which of them tests a term.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from termwise.errors import ConvergenceError, ProblemError, SolverError
from termwise.solvers.base import logger
from termwise.solvers.clock import TimeStepper, VariableTimeStepper
from termwise.solvers.controllers import Motion, StepController
from termwise.solvers.linear import as_stored, same_matrix
from termwise.solvers.rules import FLAG, MAPPING, NUMBER, number
from termwise.solvers.stepping import TimeSteppingSolver


class DynamicsSolver(TimeSteppingSolver):
    """Base of the integrators of second-order equations; a subclass implements `integrate`.

    Attributes:
        layout: a function that returns the positions, in the state vector, of the displacement,
            the velocity, the acceleration and the rest. By default they are its three thirds.
        tsc: the step controller.
    """

    options = {"var_names": (None, MAPPING), "has_time_derivatives": (False, FLAG)}

    def __init__(self, conf: Any = None, nls: Any = None, tsc: Any = None, **wiring: Any) -> None:
        super().__init__(conf, nls, tsc, **wiring)
        self.layout: Any = None
        self._matrix: Any = None
        self._tangents: dict[tuple[float, float], sparse.csr_array] = {}
        self._lin_solvers: dict[int, Any] = {}

    def set_controller(self, tsc: Any) -> None:
        """Take a step controller, and the kind of clock that it needs."""
        self.tsc = StepController() if tsc is None else tsc
        self.is_adaptive = type(self.tsc) is not StepController
        self.ts = (VariableTimeStepper if self.is_adaptive else TimeStepper).from_conf(self.conf)
        if self.is_adaptive:
            self.ts.set_n_digit_from_min_dt(1e-3 * self.ts.dt)

    def integrate(self, old: Motion, dt: float) -> Motion:
        """Return the motion at the clock's time, ``dt`` after ``old``."""
        raise NotImplementedError

    def accept(self, motion: Motion) -> np.ndarray:
        """Return the state vector of a step that stands; a subclass updates its memory here."""
        return self._pack(motion)

    def _positions(self, size: int) -> Sequence[np.ndarray]:
        if self.layout is not None:
            return self.layout()
        if size % 3:
            raise ProblemError(f"{self.name} needs a state of three equal parts: u, du and ddu.")
        return [*np.arange(size).reshape(3, -1), np.arange(0)]

    def _unpack(self, vec: np.ndarray) -> Motion:
        self._parts = self._positions(len(vec))
        self._old_u = vec[self._parts[0]]
        return Motion(*(vec[part] for part in self._parts))

    def _pack(self, motion: Motion) -> np.ndarray:
        vec = np.empty(sum(map(len, motion)), np.result_type(*motion))
        for part, values in zip(self._parts, motion, strict=True):
            vec[part] = values
        return vec

    def _spread(self, *weights: float) -> sparse.csr_array:
        """Return the derivative of the state by the acceleration and the extra unknowns."""
        size, n_extra = len(self._parts[0]), len(self._parts[3])
        columns = np.r_[np.tile(np.arange(size), 3), size + np.arange(n_extra)]
        entries = np.repeat([*weights, 1.0, 1.0], [size, size, size, n_extra])
        matrix = sparse.csr_array((entries, (np.concatenate(self._parts), columns)))
        matrix.eliminate_zeros()
        return matrix

    def _tangent(self, vec: np.ndarray, weights: tuple[float, float]) -> sparse.csr_array:
        matrix = as_stored(self.nls.fun_grad(vec))
        if not same_matrix(self._matrix, matrix) or len(self._tangents) > 3:
            self._matrix, self._tangents = matrix.copy(), {}
        if weights not in self._tangents:
            tangent = as_stored(self._spread(1, 1).T @ (matrix @ self._spread(*weights)))
            tangent.sort_indices()
            self._tangents[weights] = tangent
        return self._tangents[weights]

    def stage(self, start: Motion, weight_u: float, weight_v: float, number: int = 0) -> Motion:
        """Solve for ``a`` with the displacement ``start.u + weight_u * a``, and so the velocity.

        The iteration starts from ``start.a`` and ``start.extra``. Stages with different matrices
        give different numbers, and so keep their own factors.
        """
        size, (u, v, a, extra) = len(start.u), self._parts

        def motion(x: np.ndarray) -> Motion:
            new = x[:size]
            return Motion(start.u + weight_u * new, start.v + weight_v * new, new, x[size:])

        def residual(x: np.ndarray) -> np.ndarray:
            rows = self.nls.fun(self._pack(motion(x)))
            return np.concatenate([rows[u] + rows[v] + rows[a], rows[extra]])

        if number and number not in self._lin_solvers:
            self._lin_solvers[number] = self.nls.lin_solver.twin()
        guess, guide = start.a, self.nls.guide
        if weight_u and guide is not None and guide.limits_steps:
            guess = (self._old_u - start.u) / weight_u  # A prediction might jump over a barrier.
        with np.errstate(over="ignore", invalid="ignore"):
            solution = self.nls(
                np.concatenate([guess, start.extra]),
                state_of=lambda x: self._pack(motion(x)),
                fun=residual,
                fun_grad=lambda x: self._tangent(self._pack(motion(x)), (weight_u, weight_v)),
                lin_solver=self._lin_solvers.get(number),
            )
        return motion(solution)

    def first_step(self, vec: np.ndarray) -> np.ndarray:
        """Return the initial state, with the acceleration that balances it."""
        self._lin_solvers, self._matrix = {}, None
        motion = self.stage(self._unpack(self.prestep(vec)), 0.0, 0.0)
        if self.is_adaptive:
            self.ts.dt = self.given_length()
        self.memory.next_dt = self.tsc.first_length(self.ts, motion, self.nls.norm)
        return self._pack(motion)

    def step(self, vec: np.ndarray) -> np.ndarray:
        """Attempt the step until the controller accepts it."""
        ts = self.ts
        if not self.is_adaptive:
            return self.accept(self.integrate(self._unpack(self.prestep(vec)), ts.dt))
        while True:
            ts.set_time_step(self.memory.next_dt, update_time=True)
            ts.stop_at(self.tsc.next_stop(ts, ts.times[-2]))
            old = self._unpack(self.prestep(vec))
            try:
                new = self.integrate(old, ts.dt)
                accepted, length = self.tsc.judge(ts, old, new, self.memory, self.nls.norm)
            except ConvergenceError as error:
                accepted, length = False, ts.dt / 4
                logger.info("%s", error)
            self.memory.next_dt = length
            if accepted:
                return self.accept(new)
            if length < 1e-12 * (ts.t1 - ts.t0):
                raise ConvergenceError(f"{self.tsc.name} rejects even a step of {ts.dt:g}.")


def _newmark_start(old: Motion, dt: float, beta: float, gamma: float) -> Motion:
    """Return the part of Newmark's formulas that does not hold the new acceleration."""
    u = old.u + dt * old.v + (0.5 - beta) * dt**2 * old.a
    return old._replace(u=u, v=old.v + (1 - gamma) * dt * old.a)


class NewmarkTS(DynamicsSolver):
    """Newmark's method. The defaults give the trapezoidal rule, which conserves energy."""

    name = "ts.newmark"
    options = {"beta": (0.25, NUMBER), "gamma": (0.5, NUMBER)}

    def integrate(self, old: Motion, dt: float) -> Motion:
        """Make one implicit stage."""
        beta, gamma = self.conf.beta, self.conf.gamma
        return self.stage(_newmark_start(old, dt, beta, gamma), beta * dt**2, gamma * dt)


class GeneralizedAlphaTS(DynamicsSolver):
    """The generalised-alpha method: second order, and high frequencies decay by ``rho_inf``.

    The equations hold at the end of each step, and Newmark's formulas use an auxiliary
    acceleration. For a constant mass this is Chung and Hulbert's method, with the difference that
    the acceleration in the results is of second order too.
    """

    name = "ts.generalized_alpha"
    options = {
        "rho_inf": (0.5, number("from 0 to 1", lambda value: 0 <= value <= 1)),
        "alpha_m": (None, number("under 1", lambda value: value < 1)),
        "alpha_f": (None, number("under 1", lambda value: value < 1)),
        "beta": (None, NUMBER),
        "gamma": (None, NUMBER),
    }

    def integrate(self, old: Motion, dt: float) -> Motion:
        """Make one implicit stage."""
        conf, rho = self.conf, self.conf.rho_inf
        alpha_m = (2 * rho - 1) / (rho + 1) if conf.alpha_m is None else conf.alpha_m
        alpha_f = rho / (rho + 1) if conf.alpha_f is None else conf.alpha_f
        beta = (1 - alpha_m + alpha_f) ** 2 / 4 if conf.beta is None else conf.beta
        gamma = 0.5 - alpha_m + alpha_f if conf.gamma is None else conf.gamma
        auxiliary = self.memory.get("auxiliary", old.a)
        auxiliary = auxiliary if len(auxiliary) == len(old.a) else old.a  # Conditions have changed.
        # The new auxiliary acceleration is known + share * a.
        known = (alpha_f * old.a - alpha_m * auxiliary) / (1 - alpha_m)
        share = (1 - alpha_f) / (1 - alpha_m)
        u, v, *_ = _newmark_start(old._replace(a=auxiliary), dt, beta, gamma)
        start = old._replace(u=u + beta * dt**2 * known, v=v + gamma * dt * known)
        new = self.stage(start, share * beta * dt**2, share * gamma * dt)
        self._auxiliary = known + share * new.a
        return new

    def accept(self, motion: Motion) -> np.ndarray:
        """Keep the auxiliary acceleration."""
        self.memory.auxiliary = self._auxiliary
        return super().accept(motion)


class BatheTS(DynamicsSolver):
    """Bathe's method: the trapezoidal rule to the middle of a step, then a backward difference."""

    name = "ts.bathe"

    def integrate(self, old: Motion, dt: float) -> Motion:
        """Make two implicit stages."""
        ts, end = self.ts, self.ts.time
        ts.time, ts.dt = ts.time_within(0.5), dt / 2
        try:
            start = _newmark_start(self._unpack(self.prestep(self._pack(old))), dt / 2, 0.25, 0.5)
            half = self.stage(start, dt**2 / 16, dt / 4)
        finally:
            ts.time, ts.dt = end, dt
        half = self._unpack(self.prestep(self._pack(half)))
        v = (4 * half.v - old.v) / 3
        start = half._replace(u=(4 * half.u - old.u + dt * v) / 3, v=v)
        return self.stage(start, dt**2 / 9, dt / 3, number=1)


class ExplicitSolver(DynamicsSolver):
    """Base of the methods that solve with the mass matrix only, and need short steps."""

    def stage(self, start: Motion, weight_u: float, weight_v: float, number: int = 0) -> Motion:
        """Solve for the acceleration; with a mass of the linear solver's own, in one go from 0."""
        if getattr(self.nls.lin_solver, "replaces_mass", False):
            self.nls.conf.is_linear, start = True, start._replace(a=np.zeros_like(start.a))
        return super().stage(start, weight_u, weight_v, number)

    def accept(self, motion: Motion) -> np.ndarray:
        """Refuse an acceleration that changes sign, and grows, step after step."""
        norm, memory = self.nls.norm, self.memory
        last, memory.last = memory.get("last", motion.a), motion.a
        last = last if len(last) == len(motion.a) and norm(last) else motion.a
        swings = norm(motion.a) > 1.02 * norm(last) and norm(motion.a + last) < 0.999 * norm(
            motion.a
        )
        memory.growth = memory.get("growth", 1.0) * norm(motion.a) / norm(last) if swings else 1.0
        memory.swings = memory.get("swings", 0) + 1 if swings else 0
        if memory.swings >= 5 and memory.growth > 1e3:
            raise SolverError(
                f"The motion is unstable: a step of {self.ts.dt:g} is too long for the explicit "
                f"{self.name}. Shorten it, or use ts.newmark."
            )
        return super().accept(motion)


class CentralDifferenceTS(ExplicitSolver):
    """Central differences: explicit in the stiffness, implicit in the damping."""

    name = "ts.central_difference"

    def integrate(self, old: Motion, dt: float) -> Motion:
        """Make Newmark's stage with beta = 0."""
        return self.stage(_newmark_start(old, dt, 0.0, 0.5), 0.0, dt / 2)


class VelocityVerletTS(ExplicitSolver):
    """Velocity Verlet. Damping sees the velocity of the half step, so it is of first order."""

    name = "ts.velocity_verlet"

    def integrate(self, old: Motion, dt: float) -> Motion:
        """Kick, drift, and kick again."""
        new = self.stage(_newmark_start(old, dt, 0.0, 0.5), 0.0, 0.0)
        return new._replace(v=new.v + dt / 2 * new.a)
