"""A problem's side of second-order dynamics: which unknown is which, and what holds them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from termwise.errors import ProblemError
from termwise.problem.blocks import describe_rows
from termwise.problem.conditions import Condition
from termwise.problem.containers import unknown_name
from termwise.problem.equations import Equations
from termwise.problem.keywords import normalize
from termwise.problem.rates import with_rates
from termwise.problem.timing import Timings
from termwise.solvers import DynamicsSolver, Unknown
from termwise.solvers.linear import Matrix
from termwise.solvers.parts import Motion, Parts

ROLES = ("u", "du", "ddu")


def expand_second_order(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Declare ``du`` and ``ddu`` for each unknown ``u`` whose ``ddu`` the equations use."""
    declared, equations = (
        normalize("variables", keywords.get("variables")),
        keywords.get("equations"),
    )
    words = set(re.findall(r"(?<![\w.])\w+(?![\w.])", str(equations)))
    variables = dict(keywords.get("variables") or {})
    for name, entry in declared.items():
        if str(entry.kind).startswith("unknown") and f"dd{name}" in words:
            for rate in sorted({f"d{name}", f"dd{name}"} - declared.keys(), key=len):
                variables[rate] = ("unknown field", entry.field, None, entry.history)
    return {**keywords, "variables": variables}


def _find_groups(variables: Any, solver: Any) -> list[tuple[str, ...]]:
    """Return the names of each displacement, its velocity and its acceleration."""
    names, given = variables.di.var_names, solver.conf.var_names
    if given is None:
        groups: list[tuple[str, ...]] = [
            (name, f"d{name}", f"dd{name}") for name in names if f"dd{name}" in names
        ]
    else:
        for key in given.keys() - {*ROLES, "extra"}:
            raise ProblemError(f"var_names of {solver.name}: {unknown_name('key', key, ROLES)}")
        groups = [tuple(given.get(role, role) for role in ROLES)]
    missing = [name for group in groups or [ROLES] for name in group if name not in names]
    if missing:
        raise ProblemError(
            f"{solver.name} needs unknowns for the displacement, velocity and acceleration, and "
            f"the equations have no {' or '.join(map(repr, missing))}. Write them with u, du and "
            "ddu, and set the option auto_transform_equations."
        )
    for group in groups:
        if len({variables[name].n_dof for name in group}) > 1:
            raise ProblemError(f"The unknowns {', '.join(group)} must be of one field.")
    return groups


class Layout:
    """What an integrator of second-order equations needs to know of a problem's equations."""

    def __init__(
        self, equations: Equations, groups: list[tuple[str, ...]], timings: Timings
    ) -> None:
        self._timings = timings
        self.equations, self.variables, self.groups = equations, equations.variables, groups
        unknowns = self.variables.unknowns
        self.extra = [u.name for u in unknowns if not any(u.name in group for group in groups)]
        self._in_full = self._bound = self._places(self.variables.di.indx)
        self._in_reduced: tuple[object, Parts] = None, self._in_full
        solved = [u for u in unknowns if all(u.name != group[0] for group in groups)]
        terms = [t for t in equations.terms if any(u is v for u in solved for v in t.variables)]
        #: The terms that hold more than displacements, and so give an explicit step its matrix.
        self.inertia = equations.system.part(terms)
        self._kept: tuple[object, Matrix, Matrix] | None = None

    def _places(self, slices: Mapping[str, slice]) -> Parts:
        roles = [*zip(*self.groups, strict=True), self.extra]
        return Parts(*(np.r_[(np.arange(0), *(slices[x] for x in names))] for names in roles))

    def positions(self) -> Parts:
        """Return where the displacements, velocities, accelerations and the rest are."""
        variables, constraints = self.variables, self.variables.constraints
        if self._in_reduced[0] is constraints.token:
            return self._in_reduced[1]
        full, reduced = variables.di.indx, variables.adi.indx
        for group in self.groups:
            own = [constraints.free[reduced[name]] - full[name].start for name in group]
            for name, dofs in zip(group, own, strict=True):
                if not np.array_equal(dofs, own[0]):
                    raise ProblemError(
                        f"The conditions must hold the same DOFs of {name!r} as of {group[0]!r}. "
                        f"Give them for {group[0]!r} alone, and those of its rates follow."
                    )
        self._in_reduced = constraints.token, self._places(reduced)
        is_bound = ~np.isin(self._in_full.u, constraints.free)
        u, v, a, _ = self._in_full
        self._bound = Parts(u[is_bound], v[is_bound], a[is_bound], np.arange(0))
        return self._in_reduced[1]

    def unknowns(self) -> list[Unknown]:
        """Describe the rows of a step's linear system."""
        rows = {group[2]: group[0] for group in self.groups} | {name: name for name in self.extra}
        return [describe_rows(self.variables, [x])[0]._replace(name=rows[x]) for x in rows]

    def full(self, vec: np.ndarray) -> np.ndarray:
        """Return a reduced state in full. If it is the present one, supports stay as they are."""
        variables = self.variables
        is_present = np.array_equal(vec, variables.constraints.restrict(variables.vec))
        return self.present() if is_present else variables.make_full_vec(vec)

    def reduced(self, full: np.ndarray) -> np.ndarray:
        """Return the entries that the present conditions leave free."""
        return self.variables.reduce_vec(full)

    def present(self) -> np.ndarray:
        """Return the full state, which later states replace and do not overwrite."""
        return self.variables.vec

    @property
    def free(self) -> np.ndarray:
        """The DOFs that the present conditions leave free."""
        return self.variables.constraints.free

    def supports(self, states: Sequence[np.ndarray]) -> list[Motion]:
        """Return, at the DOFs that are bound, what the free ones do not determine of full states.

        There is nothing to return if all are the same.
        """
        constraints = self.variables.constraints
        if constraints.is_trivial or all(np.array_equal(x, states[0]) for x in states[1:]):
            return []
        rests = (x - constraints.expand(constraints.restrict(x), True) for x in states)
        return [self._bound.unpack(rest) for rest in rests]

    def _matrices(self) -> tuple[Matrix, Matrix]:
        constraints = self.variables.constraints
        token = self.inertia.matrix_token(), constraints.token
        if self._kept is None or token[0] is None or self._kept[0] != token:
            with self._timings.stage("assembly"):
                full = self.inertia.matrix()
                self._kept = token, full, constraints.reduce_matrix(full)
        return self._kept[1:]

    def matrix(self, vec: np.ndarray | None = None) -> Matrix:
        """Return the reduced tangent of the terms of ``inertia``."""
        self.equations.place(vec)
        return self._matrices()[1]

    def forces(self, order: int, change: np.ndarray) -> np.ndarray:
        """Return the reduced forces of the bound velocities (1) or accelerations (2)."""
        full = self.variables.create_vec()
        full[self._bound[order]] = change
        return self.variables.constraints.reduce_residual(self._matrices()[0] @ full)


def in_motion(conditions: Sequence[Condition], solver: object) -> Sequence[Condition]:
    """Return conditions with those that they imply for a solver of dynamics that has begun."""
    layout = solver.layout if isinstance(solver, DynamicsSolver) else None
    return conditions if layout is None else with_rates(conditions, layout.groups)


def prepare_dynamics(problem: Any, solver: DynamicsSolver) -> None:
    """Tell an integrator of second-order equations which unknown is which."""
    groups = _find_groups(problem.get_variables(), solver)
    solver.set_layout(Layout(problem.equations, groups, problem.timings))
    solver.nls.lin_solver.unknowns = solver.layout.unknowns
    if solver.is_explicit:
        solver.nls.is_linear = solver.nls.is_linear or solver.layout.inertia.is_linear
