"""Explicit Runge-Kutta steps for ``M dp/dt + R(p, t) = 0``, with a limiter after each stage."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from termwise.errors import ProblemError, SolverError
from termwise.solvers import Linearisation, TimeSteppingSolver, rules
from termwise_basic.dg.exterior import joined_boundaries
from termwise_basic.dg.limiters import LIMITERS

Operator = Callable[[np.ndarray], np.ndarray]


class Stage(NamedTuple):
    """Weights of the states so far and of their rates, and the part of the step that is reached."""

    states: tuple[float, ...]
    rates: tuple[float, ...]
    time: float


class ExplicitSolver(TimeSteppingSolver):
    """Base of explicit methods in Shu and Osher's form; a subclass lists its ``stages``.

    The terms with ``dp/dt`` give the mass matrix, and in the others both ``p`` and ``p[-1]`` are
    the state of the stage. If no term has a time derivative, ``p`` itself stands for it, and the
    state is written ``p[-1]``.

    The option ``limiters`` maps names of fields to "moment", "vertex" or a class of limiter.
    """

    stages: ClassVar[tuple[Stage, ...]]
    options = {"limiters": ({}, rules.MAPPING)}
    unused = ("cour",)

    def __init__(self, conf: Any = None, nls: Any = None, tsc: Any = None, **wiring: Any) -> None:
        super().__init__(conf, nls, tsc, **wiring)
        for name, limiter in self.conf.limiters.items():
            if not (limiter in LIMITERS if isinstance(limiter, str) else isinstance(limiter, type)):
                raise ProblemError(
                    f"{self.name}: the limiter of {name!r} is {', '.join(map(repr, LIMITERS))} "
                    f"or a class, not {limiter!r}."
                )
        self._limiters: dict[Any, Any] = {}
        self._system: Any = None

    def _prepare(self) -> None:
        """Find the terms of the mass matrix."""
        equations = self.context.equations
        if self._system is equations.system:
            return
        fields = [unknown.field.name for unknown in equations.variables.unknowns]
        for name in self.conf.limiters.keys() - fields:
            raise ProblemError(f"{self.name}: no unknown has the field {name!r}, only {fields}.")
        terms = [term for term in equations.terms if term.unknowns]
        timed = [term for term in terms if any(x.ref.derivative for x in term.unknowns)]
        self._inertia = equations.system.part(timed or terms)
        is_mass = all(term.measure.kind != "cell_facets" for term in timed or terms)
        if not (terms and is_mass and self._inertia.is_linear):
            raise ProblemError(
                f"{self.name} needs a linear mass term, such as dw_dot(v, dp/dt). With "
                "dw_dot(v, p) instead, all other terms have to take p[-1]."
            )
        self._system, self._is_timed = equations.system, bool(timed)
        self._mass: tuple[Any, Any, Any] = (None, None, None)

    def step(self, vec: np.ndarray) -> np.ndarray:
        """Return the state at the clock's time, from that of the step before."""
        self._prepare()
        ts, variables = self.ts, self.context.get_variables()
        end, states, rates = ts.time, [variables.vec.copy()], []
        try:
            ts.time = ts.time_within(0)
            self.prestep(vec)
            for stage in self.stages:
                rates.append(self._rate(states[-1]))
                if len(rates) == 1:
                    self._check_stability(states[0], rates[0])
                ts.time = ts.time_within(stage.time)
                self.prestep(variables.reduce_vec(states[-1]))
                state = _mix(stage.states, states) + ts.dt * _mix(stage.rates, rates)
                states.append(self._limited(self._constrained(state)))
        finally:
            ts.time = end
            self._set_earlier(states[0])
        return variables.reduce_vec(states[-1])

    def _set_earlier(self, state: np.ndarray) -> None:
        variables = self.context.get_variables()
        for name, part in variables.get_state_parts(state).items():
            if variables[name].history:
                variables[name].set_data(part, step=-1)

    def _residual(self, state: np.ndarray) -> np.ndarray:
        self._set_earlier(state)
        self.context.equations.place(state.copy() if self._is_timed else np.zeros_like(state))
        with self.context.timings.stage("assembly"):
            return self._system.residual()

    def _rate(self, state: np.ndarray) -> np.ndarray:
        """Return the time derivative at a state, with prescribed DOFs held still."""
        residual = self._residual(state)
        if not np.abs(residual).max(initial=0.0) < 1e140:
            raise SolverError(
                f"The solution has grown without bound. {self.name} is explicit, and needs a step "
                f"shorter than {self.ts.dt:g} here, or else a stable choice of fluxes."
            )
        return self._solve(-residual)

    def _advance(
        self, change: Operator, start: np.ndarray, limit: Operator = np.asarray
    ) -> np.ndarray:
        """Make a step of linear equations, which Euler's method would change by ``change``."""
        states, changes = [start], []
        for stage in self.stages:
            changes.append(change(states[-1]))
            states.append(limit(_mix(stage.states, states) + _mix(stage.rates, changes)))
        return states[-1]

    def _check_stability(self, state: np.ndarray, rate: np.ndarray) -> None:
        """Refuse the step if it amplifies a mode of the equations at a state."""
        ts, variables = self.ts, self.context.get_variables()
        constraints = variables.constraints
        if not constraints.n_free or not self.watch.is_due(ts, constraints.restrict(state)):
            return
        residual = self._residual(state)

        def slope(direction: np.ndarray, nudge: float) -> np.ndarray:
            nudged = state + nudge * constraints.expand(direction, homogeneous=True)
            change = (residual - self._residual(nudged)) / nudge
            return ts.dt * constraints.restrict(self._solve(change))

        def limit(vector: np.ndarray) -> np.ndarray:
            full = constraints.expand(vector / space.weights, homogeneous=True)
            return space.weights * constraints.restrict(self._limited(full))

        sizes = constraints.restrict(np.abs(state) + ts.dt * np.abs(rate)).astype(state.dtype)
        fields = list(variables.adi.indx.values())
        space = Linearisation(self._masses()[1].diagonal(), sizes, fields)
        limited = partial(self._advance, limit=limit) if self.conf.limiters else None
        scheme = f"the explicit {self.name}"
        self.watch.check_explicit(ts, scheme, space, slope, self._advance, limited)

    def _constrained(self, state: np.ndarray) -> np.ndarray:
        """Return the state nearest in the mass norm that meets the conditions which hold now."""
        constraints = self.context.get_variables().constraints
        if constraints.is_trivial:
            return state
        near = constraints.expand(constraints.restrict(state))
        return near + self._solve(self._masses()[0] @ (state - near))

    def _masses(self) -> tuple[Any, Any]:
        """Return the full and the reduced mass matrix."""
        constraints = self.context.get_variables().constraints
        token = self._inertia.matrix_token(), constraints.token
        if token[0] is None or token != self._mass[0]:
            full = self._inertia.matrix() * (self.ts.dt if self._is_timed else 1.0)
            self._mass = token, full, constraints.reduce_matrix(full)
        return self._mass[1:]

    def _solve(self, load: np.ndarray) -> np.ndarray:
        constraints = self.context.get_variables().constraints
        reduced = self.nls.lin_solver(constraints.reduce_residual(load), mtx=self._masses()[1])
        return constraints.expand(reduced, homogeneous=True)

    def _limited(self, state: np.ndarray) -> np.ndarray:
        variables = self.context.get_variables()
        for name, part in variables.get_state_parts(state).items():
            field, joined = variables[name].field, joined_boundaries(variables[name])
            if kind := self.conf.limiters.get(field.name):
                if (field, joined) not in self._limiters:
                    self._limiters[field, joined] = LIMITERS.get(kind, kind)(field, joined)
                part[:] = self._limiters[field, joined](part)
        return state


def _mix(weights: tuple[float, ...], vectors: list[np.ndarray]) -> np.ndarray:
    return np.sum([w * vector for w, vector in zip(weights, vectors, strict=True) if w], axis=0)


class EulerStepSolver(ExplicitSolver):
    """The explicit Euler method."""

    name = "ts.euler"
    stages = (Stage((1,), (1,), 1),)


class TVDRK3StepSolver(ExplicitSolver):
    """The third-order method of Shu and Osher, which is TVD whenever Euler's is."""

    name = "ts.tvd_runge_kutta_3"
    stages = (
        Stage((1,), (1,), 1),
        Stage((3 / 4, 1 / 4), (0, 1 / 4), 1 / 2),
        Stage((1 / 3, 0, 2 / 3), (0, 0, 2 / 3), 1),
    )


class RK4StepSolver(ExplicitSolver):
    """The classical fourth-order Runge-Kutta method."""

    name = "ts.runge_kutta_4"
    stages = (
        Stage((1,), (1 / 2,), 1 / 2),
        Stage((1, 0), (0, 1 / 2), 1 / 2),
        Stage((1, 0, 0), (0, 0, 1), 1),
        Stage((1, 0, 0, 0), (1 / 6, 1 / 3, 1 / 3, 1 / 6), 1),
    )


SOLVERS = (EulerStepSolver, TVDRK3StepSolver, RK4StepSolver)
