"""Eigenproblems: the matrix of the equation ``lhs`` against that of ``rhs``."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

import numpy as np

from termwise.errors import EquationError, ProblemError
from termwise.fem.files import atomic_path
from termwise.problem.blocks import describe_rows
from termwise.problem.solution import Modes
from termwise.solvers import EigenvalueSolver, make_solver
from termwise.solvers.low_rank import sparse_parts

logger = logging.getLogger(__name__)

_N_EIGS = 5


def _matrices(problem: Any, state0: Any) -> list[Any]:
    equations = problem.equations
    if set(equations.names) not in ({"lhs"}, {"lhs", "rhs"}):
        raise EquationError(
            "An eigenproblem has an equation 'lhs' and, if it is generalised, one named 'rhs'. "
            f"This one has {', '.join(map(repr, equations.names))}."
        )
    problem.time_update()
    start = problem.starting_values(state0, problem.ts, is_stationary=True)
    # The conditions are homogeneous, so they say nothing of a state that was reached under others.
    if state0 is None and not any(u.accepted for u in equations.variables.unknowns):
        problem.get_initial_state(start)
    else:
        equations.variables.set_state(start)
    equations.motion.is_on = True
    equations.place()
    problem.update_materials()
    with problem.timings.stage("assembly"):
        equations.system.ask("check_inertia", lambda term: {})
        matrices = [
            equations.matrix(select=equations[name].__contains__).copy()
            for name in sorted(equations.names)
        ]
    for name, matrix in zip(sorted(equations.names), matrices, strict=True):
        if not any(part.data.any() for part in sparse_parts(matrix)):
            raise EquationError(f"The matrix of {name!r} is zero: its terms must hold an unknown.")
    return matrices


def _save(problem: Any, values: np.ndarray, vectors: np.ndarray | None, hook: Any) -> None:
    path = Path(problem.output_dir, f"{problem.ofn_trunk}_eigs.txt")
    columns = [values.real, values.imag] if np.iscomplexobj(values) else [values]
    with atomic_path(path) as temporary:
        np.savetxt(temporary, np.column_stack(columns), "% .18e")
    problem.written.append(path)
    if vectors is None:
        return
    variables = problem.get_variables()
    items: dict[str, Any] = {}
    for index, vector in enumerate(vectors.T):
        parts = {"": vector}
        if vector.dtype != variables.dtype:  # Complex modes of real fields.
            parts = {"real.": vector.real, "imag.": vector.imag}
        for prefix, part in parts.items():
            out = variables.create_output(np.ascontiguousarray(part))
            items |= {f"{prefix}{name}{index:03d}": item for name, item in out.items()}
    problem.save_state(problem.get_output_name(), out=items, post_process_hook=hook)


def run_eigenproblem(
    problem: Any, state0: Any = None, save_results: bool = True, post_process_hook: Any = None
) -> Modes:
    """Solve ``lhs x = lambda rhs x`` under homogeneous conditions, with the tangents at a state.

    Afterwards the problem's variables hold the first mode.
    """
    options, entry = problem.options, problem.get_solver_conf("evps")
    solver = make_solver(entry.kind, entry, context=problem)
    if not isinstance(solver, EigenvalueSolver):
        raise ProblemError(f"The option evps names {entry.kind}, which is no eigenvalue solver.")
    (lhs, *rhs), variables = _matrices(problem, state0), problem.get_variables()
    solver.unknowns = lambda: describe_rows(variables)
    count = options.get("n_eigs", min(_N_EIGS, variables.constraints.n_free))
    values, vectors = solver(lhs, rhs[0] if rhs else None, count)
    vectors = vectors if vectors.imag.any() else vectors.real
    vectors = variables.constraints.expand(vectors, homogeneous=True)
    vectors = vectors.astype(np.result_type(vectors, variables.dtype))
    problem.equations.motion.is_on = False  # A mode has no size to move the mesh by.
    if len(values):
        variables.set_state(
            vectors[:, 0] if vectors.dtype == variables.dtype else vectors[:, 0].real
        )
    vectors = None if options.get("eigs_only") else vectors
    logger.info("Eigenvalues: %s", np.array2string(values, threshold=12))
    if save_results:
        _save(problem, values, vectors, post_process_hook)
    return Modes(pb=problem, eigs=values, vecs=vectors)
