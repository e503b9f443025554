"""Integrators of second-order equations ``R(u, du, ddu, t) = 0``.

The state holds displacement, velocity and acceleration, and perhaps unknowns without inertia.
Each stage of each method takes the displacement and velocity to be linear in the new acceleration,
and solves for that. The rows of the three variables' test functions are added up, so it does not
matter which of them tests a term.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, ClassVar

import numpy as np

from termwise.errors import ConvergenceError, ProblemError
from termwise.solvers.base import Status, logger
from termwise.solvers.clock import TimeStepper, VariableTimeStepper
from termwise.solvers.controllers import StepController
from termwise.solvers.impulses import Impulses, Quadrature, is_smooth
from termwise.solvers.linear import LinearSolver, Matrix, as_stored, same_matrix
from termwise.solvers.modes import Linearisation, Slope
from termwise.solvers.newmark import Parameters
from termwise.solvers.parts import Motion, Parts
from termwise.solvers.rules import FLAG, MAPPING, NUMBER, number
from termwise.solvers.stability import unstable_step
from termwise.solvers.stepping import TimeSteppingSolver


class DynamicsSolver(TimeSteppingSolver):
    """Base of the integrators of second-order equations; a subclass implements `integrate`.

    Attributes:
        layout: what a problem tells of its unknowns and supports. Without it, the displacement,
            the velocity and the acceleration are the three thirds of the state.
        tsc: the step controller.
    """

    options = {"var_names": (None, MAPPING), "has_time_derivatives": (False, FLAG)}
    #: Whether the displacement of a stage is known, so that its matrix needs no stiffness.
    is_explicit: ClassVar[bool] = False

    def __init__(self, conf: Any = None, nls: Any = None, tsc: Any = None, **wiring: Any) -> None:
        super().__init__(conf, nls, tsc, **wiring)
        self.set_layout(None)

    def set_layout(self, layout: Any) -> None:
        """Take a problem's layout for a run, and drop what was kept for the run before."""
        self.layout = layout
        self._matrix: Matrix | None = None
        self._tangents: dict[tuple[float, float], Matrix] = {}
        self._lin_solvers: dict[int, LinearSolver] = {}
        self._impulses: Impulses | None = None
        self._free: np.ndarray | None = None
        self._keeps_dofs = True
        # What jumps of the supports add in a step: to the acceleration, and to the other equations.
        self._jolt: np.ndarray | float = 0.0
        self._source: np.ndarray | float = 0.0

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

    @property
    def quadrature(self) -> Quadrature:
        """How the method integrates accelerations; the trapezoidal rule is near enough for most."""
        return Quadrature()

    def accept(self, motion: Motion) -> np.ndarray:
        """Return the state vector of a step that stands; a subclass updates its memory here."""
        return self._pack(motion)

    def _unpack(self, vec: np.ndarray) -> Motion:
        if self.layout is not None:
            self._parts = self.layout.positions()
        elif len(vec) % 3:
            raise ProblemError(f"{self.name} needs a state of three equal parts: u, du and ddu.")
        else:
            self._parts = Parts(*np.split(np.arange(len(vec)), len(vec) // 3 * np.arange(1, 4)))
        return self._parts.unpack(vec)

    def _pack(self, motion: Motion) -> np.ndarray:
        return self._parts.pack(motion)

    def _residual(self, motion: Motion) -> np.ndarray:
        rows = self._parts.fold(self.nls.fun(self._pack(motion)))
        rows[len(motion.u) :] += self._source
        return rows

    def _tangent(self, motion: Motion, weights: tuple[float, float]) -> Matrix:
        is_light = self.is_explicit and self.layout is not None
        matrix = as_stored(
            (self.layout.matrix if is_light else self.nls.fun_grad)(self._pack(motion))
        )
        if not same_matrix(self._matrix, matrix) or len(self._tangents) > 3:
            self._matrix, self._tangents = matrix.copy(), {}
        if weights not in self._tangents:
            self._tangents[weights] = self._parts.condense(matrix, *weights)
        return self._tangents[weights]

    def stage(self, start: Motion, weight_u: float, weight_v: float, number: int = 0) -> Motion:
        """Solve for ``a`` with the displacement ``start.u + weight_u * a``, and so the velocity.

        The iteration starts from ``start.a`` and ``start.extra``. Stages with different matrices
        give different numbers, and so keep their own factors.
        """
        nls, size, weights = self.nls, len(start.u), (weight_u, weight_v)

        def motion(x: np.ndarray) -> Motion:
            new = x[:size]
            return Motion(start.u + weight_u * new, start.v + weight_v * new, new, x[size:])

        if getattr(nls.lin_solver, "replaces_mass", False):
            if not self.is_explicit:
                raise ProblemError(f"{nls.lin_solver.name} serves only the explicit time steppers.")
            rest = start._replace(a=np.zeros_like(start.a))
            return motion(-nls.lin_solver(self._residual(rest), mtx=self._tangent(rest, weights)))
        if number and number not in self._lin_solvers:
            self._lin_solvers[number] = nls.lin_solver.twin()

        def solved_from(guess: np.ndarray) -> Motion:
            x, status = np.concatenate([guess, start.extra]), Status()
            for _ in range(3):
                with np.errstate(over="ignore", invalid="ignore"):
                    x = nls(
                        x,
                        state_of=lambda x: self._pack(motion(x)),
                        fun=lambda x: self._residual(motion(x)),
                        fun_grad=lambda x: self._tangent(motion(x), weights),
                        lin_solver=self._lin_solvers.get(number),
                        status=status,
                    )
                # Iterations end at a part of their first error. In a long step, that of the
                # prediction can be far larger than the displacement: then they go on from here.
                new, is_exact = motion(x), nls.is_linear and not status.ls_n_iter
                error, guess = weight_u * nls.norm(new.a - guess), new.a
                if (
                    is_exact
                    or not error
                    or error <= 2 * max(nls.norm(new.u), nls.norm(self._old_u))
                ):
                    break
            return new

        if not weight_u:
            return solved_from(start.a)
        # A prediction might jump over a barrier or, in a long step, turn a cell inside out.
        if nls.guide is None or not nls.guide.limits_steps:
            with suppress(ConvergenceError):
                return solved_from(start.a)
        return solved_from((self._old_u - start.u) / weight_u)

    def _carried(self, vec: np.ndarray, full: np.ndarray | None) -> Motion:
        """Bring the problem to the clock's time, and return what is then free of a state."""
        vec = self.prestep(vec)
        motion = self._unpack(vec if full is None else self.layout.reduced(full))
        self._old_u = motion.u
        return motion

    def _full(self, vec: np.ndarray) -> np.ndarray | None:
        return None if self.layout is None else self.layout.full(vec)

    def _has_same_dofs(self) -> bool:
        """Tell whether the same DOFs are free as in the step before."""
        free = self._free
        return free is None or free is self.layout.free or np.array_equal(free, self.layout.free)

    def _visit(self, vec: np.ndarray, full: np.ndarray | None) -> tuple[Motion, list[np.ndarray]]:
        """Return the old motion, and the full state at each later time of `quadrature`."""
        old = self._carried(vec, full)
        self._keeps_dofs = self._has_same_dofs()
        return old, [] if full is None else [self.layout.present()]

    def _begin(self, vec: np.ndarray, full: np.ndarray | None) -> Motion:
        """Return the motion from which a step starts, with what jumps of the supports add."""
        self._jolt = self._source = 0.0
        (old, states), layout, ts = self._visit(vec, full), self.layout, self.ts
        supports = [] if full is None else layout.supports([full, *states])
        if is_smooth(supports, ts.dt, ts.time):
            return old
        self._impulses = self._impulses or Impulses(self.nls.lin_solver, layout.forces)
        u, v, self._jolt, self._source = self._impulses.of(
            supports, self.quadrature, ts.dt, self._parts, layout.matrix()
        )
        return old._replace(u=old.u + u, v=old.v + v, a=old.a + self._jolt)

    def check_stability(self, parameters: Parameters, motion: Motion) -> None:
        """Refuse the step whose stage has given ``motion``, if it is too long for its formulas."""
        ts, size = self.ts, len(motion.u)
        if parameters.is_always_stable or self.tsc.bounds_errors or not size:
            return
        if not self.watch.is_due(ts, motion.a):
            return
        dt, (weight_u, weight_v) = ts.dt, parameters.weights
        matrix = self._tangent(motion, (weight_u * dt**2, weight_v * dt))
        residual = self._residual(motion)

        def response(stiffness: float, damping: float) -> Slope:
            def slope(direction: np.ndarray, nudge: float) -> np.ndarray:
                u, v = (nudge * part * direction for part in (stiffness * dt**2, damping * dt))
                change = self._residual(motion._replace(u=motion.u + u, v=motion.v + v)) - residual
                return self.nls.lin_solver(change / nudge, mtx=matrix)[:size]

            return slope

        sizes = np.abs(motion.u) / dt**2 + np.abs(motion.v) / dt + np.abs(motion.a)
        space = Linearisation(matrix.diagonal()[:size], sizes.astype(residual.dtype))
        test = parameters.find_unstable(self.watch, space, response, dt, (ts.t1 - ts.t0) / dt)
        self._residual(motion)  # The problem is left at the solution.
        if test is not None:
            name = f"the explicit {self.name}" if self.is_explicit else self.name
            remedy = "ts.newmark with its defaults is stable at any step."
            raise unstable_step(name, dt, remedy, test)

    def first_step(self, vec: np.ndarray) -> np.ndarray:
        """Return the initial state, with the acceleration that balances it."""
        self.set_layout(self.layout)
        motion = self.stage(self._unpack(self.prestep(vec)), 0.0, 0.0)
        self.memory.next_dt = self.tsc.first_length(self.ts, motion, self.nls.norm)
        return self._pack(motion)

    def step(self, vec: np.ndarray) -> np.ndarray:
        """Attempt the step until the controller accepts it."""
        ts, full = self.ts, self._full(vec)
        self._free = None if self.layout is None else self.layout.free
        if not self.is_adaptive:
            return self.accept(self.integrate(self._begin(vec, full), ts.dt))
        while True:
            ts.set_time_step(self.memory.next_dt, update_time=True)
            ts.stop_at(self.tsc.next_stop(ts, ts.times[-2]))
            old = self._begin(vec, full)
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

    @property
    def quadrature(self) -> Quadrature:
        """Newmark's formulas."""
        beta, gamma = self.conf.beta, self.conf.gamma
        return Quadrature((1 - gamma, gamma), (0.5 - beta, beta))

    def integrate(self, old: Motion, dt: float) -> Motion:
        """Make one implicit stage."""
        beta, gamma = self.conf.beta, self.conf.gamma
        new = self.stage(_newmark_start(old, dt, beta, gamma), beta * dt**2, gamma * dt)
        self.check_stability(Parameters(beta, gamma), new)
        return new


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
        is_kept = "auxiliary" in self.memory and self._keeps_dofs
        auxiliary = self.memory.auxiliary + self._jolt if is_kept else old.a
        # The new auxiliary acceleration is known + share * a.
        known = (alpha_f * old.a - alpha_m * auxiliary) / (1 - alpha_m)
        share = (1 - alpha_f) / (1 - alpha_m)
        u, v, *_ = _newmark_start(old._replace(a=auxiliary), dt, beta, gamma)
        start = old._replace(u=u + beta * dt**2 * known, v=v + gamma * dt * known)
        new = self.stage(start, share * beta * dt**2, share * gamma * dt)
        self.check_stability(Parameters(beta, gamma, alpha_m, alpha_f), new)
        self._auxiliary = known + share * new.a
        return new

    def accept(self, motion: Motion) -> np.ndarray:
        """Keep the auxiliary acceleration."""
        self.memory.auxiliary = self._auxiliary
        return super().accept(motion)


class BatheTS(DynamicsSolver):
    """Bathe's method: the trapezoidal rule to the middle of a step, then a backward difference."""

    name = "ts.bathe"

    @property
    def quadrature(self) -> Quadrature:
        """What the two stages come to."""
        if not self._keeps_dofs:
            return Quadrature()
        return Quadrature((1 / 3, 1 / 3, 1 / 3), (7 / 36, 7 / 36, 4 / 36))

    @contextmanager
    def _halfway(self) -> Iterator[None]:
        """Put the clock back to the middle of the step."""
        ts, end, dt = self.ts, self.ts.time, self.ts.dt
        ts.time, ts.dt = ts.time_within(0.5), dt / 2
        try:
            yield
        finally:
            ts.time, ts.dt = end, dt

    def _visit(self, vec: np.ndarray, full: np.ndarray | None) -> tuple[Motion, list[np.ndarray]]:
        """Leave the problem in the middle of the step, for the first stage."""
        old, at_end = super()._visit(vec, full)
        if not self._keeps_dofs:
            return old, at_end
        with self._halfway():
            old, at_half = super()._visit(vec, full)
        if self._keeps_dofs:
            return old, [*at_half, *at_end]
        return self._carried(vec, full), at_end

    def integrate(self, old: Motion, dt: float) -> Motion:
        """Make two implicit stages, or one if a condition begins or ends between them."""
        if not self._keeps_dofs:
            return self.stage(_newmark_start(old, dt, 0.25, 0.5), dt**2 / 4, dt / 2)
        with self._halfway():
            vec = self._pack(self.stage(_newmark_start(old, dt / 2, 0.25, 0.5), dt**2 / 16, dt / 4))
        half = self._carried(vec, self._full(vec))
        v = (4 * half.v - old.v) / 3
        start = half._replace(u=(4 * half.u - old.u + dt * v) / 3, v=v)
        return self.stage(start, dt**2 / 9, dt / 3, number=1)


class CentralDifferenceTS(DynamicsSolver):
    """Central differences: explicit in the stiffness, implicit in the damping."""

    name = "ts.central_difference"
    is_explicit = True

    @property
    def quadrature(self) -> Quadrature:
        """Newmark's formulas with beta = 0."""
        return Quadrature(for_u=(0.5, 0.0))

    def integrate(self, old: Motion, dt: float) -> Motion:
        """Make Newmark's stage with beta = 0."""
        new = self.stage(_newmark_start(old, dt, 0.0, 0.5), 0.0, dt / 2)
        self.check_stability(Parameters(0.0, 0.5), new)
        return new


class VelocityVerletTS(CentralDifferenceTS):
    """Velocity Verlet. Damping sees the velocity of the half step, so it is of first order."""

    name = "ts.velocity_verlet"

    @property
    def quadrature(self) -> Quadrature:
        """That of central differences."""
        return super().quadrature._replace(lags_damping=True)

    def integrate(self, old: Motion, dt: float) -> Motion:
        """Kick, drift, and kick again."""
        new = self.stage(_newmark_start(old, dt, 0.0, 0.5), 0.0, 0.0)
        self.check_stability(Parameters(0.0, 0.5, lags_damping=True), new)
        return new._replace(v=new.v + dt / 2 * new.a)
