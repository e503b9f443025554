"""Direct solvers, with iterative refinement and a test for singular matrices."""

from __future__ import annotations

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from termwise.errors import SolverError, import_extra
from termwise.solvers import factors
from termwise.solvers.base import logger
from termwise.solvers.linear import (
    CONSISTENT,
    NO_ENERGY,
    LinearSolver,
    Matrix,
    Operator,
    Tolerance,
    magnitudes,
    probe_vector,
)
from termwise.solvers.low_rank import LowRankSum
from termwise.solvers.ordering import cross_section, dissected
from termwise.solvers.rules import one_of
from termwise.solvers.scaling import equilibrate, equilibrate_bordered

Method = Callable[[sparse.csr_array], Operator | None]

# These hold for the equilibrated matrix, whose largest entries are near 1.
_SINGULAR = 1e-14  # A unit vector with a shorter image, and with no energy, is a null vector.
_DELICATE = 1e-10  # With a shorter image, the rounding of the entries shows in the solution.
_SHIFT = 1e-13  # Added to the diagonal of a singular matrix.
_EXACT = 2e-15  # The backward error at which refinement stops,
_ACCEPTED = 1e-13  # and the largest that passes.
#: Under this size, another package or a better ordering costs more than it saves.
_SMALL = 3000
#: From this cross-section on, nested dissection beats minimum degree.
_WIDE = 500


class DirectSolver(LinearSolver):
    """Base of direct solvers: it tries its `methods` in turn until one passes the checks."""

    unused = ("memory_relaxation",)
    _pattern: tuple[Any, Any] = (None, None)
    _order: np.ndarray | None = None

    def methods(self, matrix: sparse.csr_array) -> list[Method]:
        """Return the factorisations to try, quickest first."""
        return [self.superlu_symmetric, factors.superlu_pivoting]

    def superlu_symmetric(self, matrix: sparse.csr_array) -> Operator | None:
        """Factorise in a symmetric order, which serves all later matrices with the pattern."""
        pattern = matrix.indptr, matrix.indices
        if not all(map(np.array_equal, pattern, self._pattern)):
            self._pattern, self._order = pattern, None
            if self.unknowns and matrix.shape[0] >= _SMALL and cross_section(matrix) >= _WIDE:
                self._order = dissected(matrix, self.unknowns(), len(self._scaled.rows))
        return factors.superlu_symmetric(matrix, self._order)

    def prepare(self, matrix: Matrix) -> None:
        """Equilibrate and factorise."""
        is_sum = isinstance(matrix, LowRankSum)
        self._scaled = (equilibrate_bordered if is_sum else equilibrate)(matrix)
        self._null_vector: np.ndarray | None = None
        self._row_sums: np.ndarray | None = None
        self._is_hollow = not self._scaled.matrix.diagonal().all()
        self._tried, self.finds_singularity = 0, True
        if not self._factorise():
            raise SolverError(f"{self.name} cannot factorise the matrix.")

    def _factorise(self) -> bool:
        """Take up the next method that works, if one is left."""
        matrix = self._scaled.matrix
        methods = self.methods(matrix)
        for number in range(self._tried, len(methods)):
            method = methods[number]
            inverse = method(matrix)
            is_shifted = inverse is None and number == len(methods) - 1
            inverse = method(self._shifted()) if is_shifted else inverse
            if inverse is not None:
                self._inverse, self._tried, self._is_shifted = inverse, number + 1, is_shifted
                self._find_null_vector()
                self.log("%s: %d unknowns, %s", self.name, matrix.shape[0], method.__name__)
                return True
        return False

    def _shifted(self) -> sparse.csr_array:
        matrix = self._scaled.matrix
        signs = np.where(matrix.diagonal().real > 0, 1.0, -1.0)
        return sparse.csr_array(matrix + sparse.diags_array(_SHIFT * signs))

    def _find_null_vector(self) -> None:
        """Look for a null vector by inverse iteration; the matrix itself confirms it."""
        matrix, self._null_vector = self._scaled.matrix, None
        vector, last = probe_vector(matrix.shape[0]).astype(matrix.dtype), np.inf
        with np.errstate(all="ignore"):
            for _ in range(12):
                vector = self._inverse(vector)
                vector /= norm(vector)
                image = matrix @ vector
                length = float(norm(image))
                if length < _SINGULAR and abs(np.vdot(vector, image)) < NO_ENERGY:
                    self._null_vector = vector
                    break
                if not length < min(1e-5, last / 2):
                    break
                last = length
        self.is_delicate = self._null_vector is None and length < _DELICATE

    def _backward_error(self, rhs: np.ndarray, solution: np.ndarray, residual: np.ndarray) -> float:
        """Return the relative change of the system that the solution is exact for."""
        peak, load, left = np.abs(solution).max(), np.abs(rhs).max(), np.abs(residual)
        if left.max() < _EXACT * (peak + load):  # No row of the scaled matrix is short.
            return float(left.max() / (peak + load))
        if self._row_sums is None:
            self._row_sums = np.maximum(magnitudes(self._scaled.matrix) @ np.ones(len(rhs)), 1.0)
        return float((left / (self._row_sums * peak + load)).max())

    def _refine(self, rhs: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the refined solution, its residual and its backward error."""
        matrix = self._scaled.matrix
        best, last = (np.zeros_like(rhs), rhs, np.inf), np.inf
        with np.errstate(all="ignore"):
            for _ in range(12):
                solution = best[0] + self._inverse(best[1])
                residual = rhs - matrix @ solution
                left = np.abs(residual).max()
                if not left < last / 2:
                    break
                best, last = (
                    (solution, residual, self._backward_error(rhs, solution, residual)),
                    left,
                )
                if best[2] < _EXACT:
                    break
        return self._refine_rows(rhs, *best) if self._is_hollow and best[2] < _ACCEPTED else best

    def _refine_rows(
        self, rhs: np.ndarray, solution: np.ndarray, residual: np.ndarray, error: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Go on row by row, if the large numbers of a penalty may hide what false pivots left."""
        matrix, last = self._scaled.matrix, np.inf
        usual = np.median(np.abs(solution))
        if np.abs(solution).max() <= 1e4 * usual:
            return solution, residual, error
        sizes = magnitudes(matrix) @ (np.abs(solution) + usual) + np.abs(rhs)
        while 10 * _EXACT < (left := (np.abs(residual) / (sizes + 1e-300)).max()) < last / 2:
            solution, last = solution + self._inverse(residual), left
            residual = rhs - matrix @ solution
        return solution, residual, self._backward_error(rhs, solution, residual)

    def solve(
        self, matrix: Matrix, rhs: np.ndarray, x0: np.ndarray | None, goal: Tolerance
    ) -> np.ndarray:
        """Substitute, refine, and check the residual."""
        scaled, rows, columns = self._scaled
        size, load = len(rhs), rows * rhs
        if scaled.shape[0] > size:
            load = np.pad(load, (0, scaled.shape[0] - size))
        while True:
            null = self._null_vector
            if null is not None and not self._is_shifted:
                # With the factors of a shifted matrix, refinement converges if there is a solution.
                shifted = self.methods(scaled)[self._tried - 1](self._shifted())
                self._inverse, self._is_shifted = shifted or self._inverse, True
            solution, residual, error = self._refine(load)
            if null is None:
                if error < _ACCEPTED:
                    return columns * solution[:size]
                if not self._factorise():
                    raise SolverError(
                        f"{self.name} left a backward error of {error:.1e}: the matrix is too "
                        "badly conditioned for double precision."
                    )
                continue
            left = norm(residual)
            consistent = (
                left <= CONSISTENT * norm(load) or norm(residual[:size] / rows) <= goal.noise
            )
            # What is left for want of a solution is a null vector of the transpose.
            is_final = consistent or norm(scaled.T @ residual.conj()) < 1e-10 * left
            if is_final or not self._is_hollow or not self._factorise():
                self.judge_singular(null[:size], bool(consistent))
                return columns * (solution - null * np.vdot(null, solution))[:size]


class ScipyDirect(DirectSolver):
    """SciPy's SuperLU, with a symmetric ordering wherever that is accurate."""

    name = "ls.scipy_direct"
    options = {"method": ("auto", one_of("auto", "superlu", "umfpack"))}

    def __init__(self, conf: Any = None, mtx: Any = None, **wiring: Any) -> None:
        super().__init__(conf, mtx, **wiring)
        if self.conf.method == "umfpack":
            logger.warning("%s: SuperLU takes the place of UMFPACK.", self.name)


class ScipySuperLU(ScipyDirect):
    """Another name of ``ls.scipy_direct``."""

    name = "ls.scipy_superlu"


class PyPardisoSolver(DirectSolver):
    """Intel's PARDISO, from the package pypardiso. Complex matrices go to SuperLU."""

    name = "ls.pypardiso"

    def __init__(self, conf: Any = None, mtx: Any = None, **wiring: Any) -> None:
        import_extra("pypardiso", self.name)
        super().__init__(conf, mtx, **wiring)

    def methods(self, matrix: sparse.csr_array) -> list[Method]:
        """Put PARDISO before SuperLU."""
        return [factors.pardiso, *super().methods(matrix)]


class CholeskySolver(DirectSolver):
    """CHOLMOD, from scikit-sparse. Matrices that are not positive definite go to SuperLU."""

    name = "ls.cholesky"

    def __init__(self, conf: Any = None, mtx: Any = None, **wiring: Any) -> None:
        import_extra("sksparse.cholmod", self.name, "scikit-sparse")
        super().__init__(conf, mtx, **wiring)

    def methods(self, matrix: sparse.csr_array) -> list[Method]:
        """Put CHOLMOD before SuperLU."""
        return [factors.cholmod, *super().methods(matrix)]


class AutoDirect(DirectSolver):
    """The quickest direct solver that is installed: CHOLMOD, PARDISO or SuperLU."""

    name = "ls.auto_direct"

    def methods(self, matrix: sparse.csr_array) -> list[Method]:
        """Put the installed packages before SuperLU, unless the matrix is small."""
        extras = {"sksparse": factors.cholmod, "pypardiso": factors.pardiso}
        large = matrix.shape[0] >= _SMALL
        found = [method for package, method in extras.items() if large and find_spec(package)]
        return [*found, *super().methods(matrix)]
