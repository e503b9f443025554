"""The choice of a linear solver when none is named."""

from __future__ import annotations

from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from termwise.errors import ConvergenceError
from termwise.solvers.base import logger
from termwise.solvers.direct import AutoDirect
from termwise.solvers.iterative import PyAMGSolver
from termwise.solvers.linear import LinearSolver, Tolerance
from termwise.solvers.low_rank import sparse_parts
from termwise.solvers.ordering import cross_section
from termwise.solvers.rules import COUNT, NUMBER

_FEW_UNKNOWNS = 5000
_MANY_ENTRIES = 3_000_000
#: Factorising costs about the cube of the widest cross-section; up to this it beats multigrid.
_NARROW = 1000


def _is_cheap_to_factorise(matrix: sparse.csr_array) -> bool:
    return matrix.shape[0] <= _FEW_UNKNOWNS or (
        matrix.nnz <= _MANY_ENTRIES and cross_section(matrix) <= _NARROW
    )


class AutoSolver(LinearSolver):
    """A direct solver where that is cheap or the only sound choice, and multigrid elsewhere.

    Multigrid gets the large real matrices with a diagonal of one sign: with CG if they are
    symmetric, else with GMRES. Should it fail, the direct solver takes over for good.

    Attributes:
        chosen: the solver in use.
    """

    name = "ls.auto"
    options = {"eps_a": (0.0, NUMBER), "eps_r": (1e-8, NUMBER), "i_max": (200, COUNT)}

    def __init__(self, conf: Any = None, mtx: Any = None, **wiring: Any) -> None:
        super().__init__(conf, mtx, **wiring)
        self.chosen: Any = None
        self._words = ""
        self._direct_size = 0

    def _choose(self, solver: Any, words: str, matrix: sparse.csr_array) -> None:
        if type(self.chosen) is not solver:
            shared = {
                "verbose",
                "allow_singular",
                *AutoSolver.options,
            } & solver.option_table().keys()
            self.chosen = solver({key: self.conf[key] for key in shared})
        self.chosen.unknowns = self.unknowns
        if solver is AutoDirect:
            self._direct_size = matrix.shape[0]
        else:
            self.chosen.prepare(matrix)
            words = f"{self.chosen.accel.upper()} with {words}"
        if words != self._words:
            logger.info("Linear solver for %d unknowns: %s.", matrix.shape[0], words)
        self._words = words
        if solver is AutoDirect:  # This may take long, so the choice is reported first.
            self.chosen.prepare(matrix)

    def prefers_direct(self, matrix: sparse.csr_array) -> bool:
        """Tell whether the size and shape of the matrix call for a direct solver."""
        return _is_cheap_to_factorise(sparse_parts(matrix)[0])

    def prepare(self, matrix: sparse.csr_array) -> None:
        """Choose a solver, and prepare it."""
        diagonal = matrix.diagonal().real
        if self._direct_size == len(diagonal):
            self._choose(AutoDirect, self._words, matrix)
        elif self.prefers_direct(matrix):
            self._choose(AutoDirect, "direct", matrix)
        elif matrix.dtype.kind == "c" or not (diagonal.min() > 0 or diagonal.max() < 0):
            self._choose(AutoDirect, "direct, as the matrix is complex or indefinite", matrix)
        elif not find_spec("pyamg"):
            logger.warning("Multigrid may be much quicker for this system: pip install pyamg")
            self._choose(AutoDirect, "direct, as PyAMG is not installed", matrix)
        else:
            self._choose(PyAMGSolver, "algebraic multigrid", matrix)

    def solve(
        self, matrix: sparse.csr_array, rhs: np.ndarray, x0: np.ndarray | None, goal: Tolerance
    ) -> np.ndarray:
        """Solve with the chosen solver, or with the direct one if that does not converge."""
        self.chosen.n_iter, self.chosen.undetermined = 0, None
        try:
            return self.chosen.solve(matrix, rhs, x0, goal)
        except ConvergenceError:
            self._choose(AutoDirect, "direct, as multigrid did not converge", matrix.copy())
            return self.chosen.solve(matrix, rhs, x0, goal)
        finally:
            self.n_iter += self.chosen.n_iter
            self.undetermined, self.is_delicate = self.chosen.undetermined, self.chosen.is_delicate
            self.finds_singularity = self.chosen.finds_singularity


class AutoIterative(AutoSolver):
    """Multigrid at any size, for each matrix that suits it; otherwise a direct solver."""

    name = "ls.auto_iterative"
    unused = ("method", "precond")

    def prefers_direct(self, matrix: sparse.csr_array) -> bool:
        """Size is no reason for a direct solver."""
        return False
