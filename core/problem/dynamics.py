"""A problem's side of second-order dynamics: velocity and acceleration, and their conditions."""

from __future__ import annotations

import copy
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from termwise import forms
from termwise.errors import ProblemError
from termwise.problem.blocks import describe_rows
from termwise.problem.conditions import Condition, Conditions
from termwise.problem.constraints import ConstraintBuilder
from termwise.problem.containers import unknown_name
from termwise.problem.keywords import normalize
from termwise.solvers.dynamics import ExplicitSolver

ROLES = ("u", "du", "ddu")

#: One-sided differences of second order for the first and the second derivative.
_STENCILS = {1: (1.5, -2.0, 0.5, 0.0), 2: (2.0, -5.0, 4.0, -1.0)}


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


class _Recorder:
    """Stands for a ConstraintBuilder at some time, and notes what a condition asks of it."""

    def __init__(self, builder: ConstraintBuilder, ts: Any) -> None:
        self._builder, self.ts = builder, ts
        self.calls: list[tuple[np.ndarray, Any, Any]] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._builder, name)

    def fix(self, dofs: np.ndarray, values: np.ndarray) -> None:
        self.calls.append((dofs, None, values))

    def tie(self, name: str, dofs: np.ndarray, partners: np.ndarray) -> None:
        self.calls.append((dofs, partners, None))

    def relate(self, name: str, dofs: np.ndarray, weights: np.ndarray, values: Any = 0.0) -> None:
        self.calls.append((dofs, weights, values))


class RateCondition(Condition):
    """The time derivative of a condition on displacements, from differences of its values.

    Args:
        original: the condition.
        rates: by the name of a displacement, that of its velocity or acceleration.
        order: which derivative that is.
    """

    is_derived = True

    def __init__(self, original: Condition, rates: Mapping[str, str], order: int) -> None:
        name = f"{original.name} ({', '.join(rates.values())})"
        super().__init__(name, dict.fromkeys(rates.values()), original.times)
        self.original, self.rates, self.order = original, rates, order
        self.rank, self.key = original.rank, original.key
        self.is_collective = original.is_collective

    def signature(self, variables: Any, functions: Any) -> Any:
        """Return that of the original: the rates of constant values are zero at all times."""
        signature = self.original.signature(variables, functions)
        return signature and (signature, dict(self.rates), self.order)

    def _record(self, builder: ConstraintBuilder, shift: float) -> list[Any]:
        ts = copy.copy(builder.ts)
        ts.time += shift
        recorder: Any = _Recorder(builder, ts)
        self.original.apply(recorder)
        return recorder.calls

    def apply(self, builder: ConstraintBuilder) -> None:
        """Do to the rates what the original does to the displacements."""
        places = builder.variables.di.indx
        target = np.full(builder.variables.di.n_dof_total, -1)
        for name, rate in self.rates.items():
            if name in places and rate in places:  # An expression may hold only some of them.
                target[places[name]] = np.arange(places[rate].start, places[rate].stop)
        step = builder.ts.dt / (100 if builder.ts.step else -100)  # Never before the first time.
        given = [*self.original.dofs.values(), *getattr(self.original, "arguments", ())]
        may_vary = self.rank != 1 and any(callable(item) or isinstance(item, str) for item in given)
        samples = [self._record(builder, -k * step) for k in range(4 if may_vary else 1)]
        for calls in zip(*samples, strict=True):
            dofs, other, values = calls[0]
            if (target[dofs] < 0).any():
                continue
            if values is None:
                builder.tie(self.name, target[dofs], target[other])
                continue
            weighted = zip(_STENCILS[self.order], calls, strict=False)
            rate = sum(w * (call[2] - values) for w, call in weighted) / step**self.order
            if other is None:
                builder.fix(target[dofs], rate)
            else:
                builder.relate(self.name, target[dofs], other, rate)


def _with_rates(conditions: Conditions, groups: list[tuple[str, ...]]) -> Conditions:
    """Add the derivatives of conditions, but for the rates that have one there already."""

    def place(condition: Condition) -> Any:
        return (
            condition.rank,
            vars(condition).get("region"),
            list(getattr(condition, "regions", ())),
        )

    given = [condition for condition in conditions if not isinstance(condition, RateCondition)]
    derived = []
    for condition in given:
        there = {
            n for other in given if place(other) == place(condition) for n in other.variable_names
        }
        for order in (1, 2):
            rates = {
                group[0]: group[order]
                for group in groups
                if group[0] in condition.variable_names and group[order] not in there
            }
            derived += [RateCondition(condition, rates, order)] if rates else []
    return Conditions([*derived, *given])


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


def _layout(variables: Any, groups: list[tuple[str, ...]], extra: list[str]) -> list[np.ndarray]:
    """Return where the displacements, velocities, accelerations and the rest are."""
    free, full, reduced = variables.constraints.free, variables.di.indx, variables.adi.indx
    for group in groups:
        own = [free[reduced[name]] - full[name].start for name in group]
        for name, dofs in zip(group, own, strict=True):
            if not np.array_equal(dofs, own[0]):
                raise ProblemError(
                    f"The conditions must hold the same DOFs of {name!r} as of {group[0]!r}. Give "
                    f"them for {group[0]!r} alone, and those of its rates follow."
                )
    return [
        np.r_[(np.arange(0), *(reduced[name] for name in names))]
        for names in [*zip(*groups, strict=True), extra]
    ]


def _leave_stiffness_out(problem: Any, nls: Any, displacements: set[str]) -> None:
    """Give an explicit solver the matrix of only those terms that hold what it solves for."""
    equations = problem.equations
    solved = [u for u in equations.variables.unknowns if u.name not in displacements]
    terms = [t for t in equations.terms if any(u is v for u in solved for v in t.variables)]
    system = forms.WeakSystem(terms, equations.variables.unknowns)
    kept: list[Any] = [None, None]

    def tangent(vec: np.ndarray) -> sparse.csr_array:
        with problem.timings.stage("assembly"):
            equations.place(vec)
            constraints = equations.variables.constraints
            token = system.matrix_token(), constraints.token
            if token[0] is None or kept[0] != token:
                kept[:] = token, constraints.reduce_matrix(system.matrix())
        return kept[1]

    nls.fun_grad, nls.is_linear = tangent, nls.is_linear or system.is_linear


def prepare_dynamics(problem: Any, solver: Any) -> None:
    """Tell an integrator of second-order equations which unknown is which."""
    variables = problem.get_variables()
    groups = _find_groups(variables, solver)
    extra = [name for name in variables.di.var_names if not any(name in g for g in groups)]
    for keyword in ("ebcs", "epbcs", "lcbcs"):
        setattr(problem, keyword, _with_rates(getattr(problem, keyword), groups))
    solver.layout = lambda: _layout(variables, groups, extra)

    def unknowns() -> list[Any]:
        rows = {group[2]: group[0] for group in groups} | {name: name for name in extra}
        return [describe_rows(variables, [name])[0]._replace(name=rows[name]) for name in rows]

    solver.nls.lin_solver.unknowns = unknowns
    if isinstance(solver, ExplicitSolver):
        _leave_stiffness_out(problem, solver.nls, {group[0] for group in groups})
