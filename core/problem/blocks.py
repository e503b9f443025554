"""Solving a block-triangular system one block after another."""

from __future__ import annotations

import graphlib
import logging
from typing import Any

import numpy as np
from scipy import sparse

from termwise.problem.equations import Equations
from termwise.solvers import Unknown
from termwise.solvers.linear import probe_vector

logger = logging.getLogger(__name__)


def describe_rows(variables: Any, names: list[str] | None = None) -> list[Unknown]:
    """Tell a linear solver what the rows of some unknowns, by default of all, stand for."""
    constraints, full, reduced = variables.constraints, variables.di.indx, variables.adi.indx

    def describe(u: Any) -> Unknown:
        dofs, field = constraints.free[reduced[u.name]] - full[u.name].start, u.field
        spare = [k for hinge in constraints.hinges if hinge.field == field.name for k in hinge.dofs]
        constant = None
        if not (field.is_nodal or field.is_constant):
            constant = field.interpolate(lambda x: np.ones((len(x), 1)))[1][
                dofs // u.n_components, 0
            ]
        return Unknown(u.name, u.n_components, dofs, field.get_coor(), constant, spare)

    return [describe(u) for u in variables.unknowns if names is None or u.name in names]


def find_blocks(equations: Equations) -> list[list[str]]:
    """Group the unknowns so that each group's equations hold only it and earlier groups."""
    from scipy.sparse.csgraph import connected_components

    variables = equations.variables
    names = variables.di.var_names
    needs = np.zeros((len(names), len(names)), bool)
    for term in equations.terms:
        used = [names.index(item.name) for item in term.variables if item.kind == "unknown"]
        needs[names.index(term.virtual.primary_var_name), used] = True
    owners = np.repeat(np.arange(len(names)), list(variables.di.n_dof.values()))
    constraints = variables.constraints
    for number in range(len(names)):
        chosen = (owners[constraints.free] == number) * probe_vector(constraints.n_free)
        reached = np.unique(owners[constraints.expand(chosen, homogeneous=True) != 0])
        needs[number, reached] = needs[reached, number] = True
    count, labels = connected_components(sparse.csr_array(needs), connection="strong")
    graph = {k: set(labels[needs[labels == k].any(axis=0)]) - {k} for k in range(count)}
    order = graphlib.TopologicalSorter(graph).static_order()
    return [[name for name, label in zip(names, labels, strict=True) if label == k] for k in order]


def solve_by_blocks(equations: Equations, nls: Any, start: np.ndarray) -> np.ndarray:
    """Return the reduced solution, from one nonlinear solve for each block."""
    solution, whole = start.copy(), nls.lin_solver.unknowns
    try:
        for names in find_blocks(equations):
            logger.info("Solving for %s.", ", ".join(names))
            _solve_block(equations, nls, solution, names)
    finally:
        nls.lin_solver.unknowns = whole
    return solution


def _solve_block(equations: Equations, nls: Any, solution: np.ndarray, names: list[str]) -> None:
    variables = equations.variables
    rows = np.r_[tuple(variables.adi.indx[name] for name in names)]

    def select(term: Any) -> bool:
        return term.virtual.primary_var_name in names

    def whole(part: np.ndarray) -> np.ndarray:
        solution[rows] = part
        return solution.copy()

    nls.lin_solver.unknowns = lambda: describe_rows(variables, names)
    solution[rows] = nls(
        solution[rows],
        state_of=whole,
        fun=lambda part: equations.residual(whole(part), select)[rows],
        fun_grad=lambda part: equations.matrix(whole(part), select)[rows][:, rows],
    )
