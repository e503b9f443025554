"""The base of linear solvers: one set-up for each matrix, and a check of each solution."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from termwise.errors import InputError, SingularSystemError, SolverError
from termwise.solvers.base import Solver, logger
from termwise.solvers.low_rank import LowRankSum, sparse_parts
from termwise.solvers.ranks import Ranks
from termwise.solvers.rules import FLAG

Operator = Callable[[np.ndarray], np.ndarray]
Matrix: TypeAlias = sparse.csr_array | LowRankSum

#: A singular system counts as consistent if it can be solved to this relative residual.
CONSISTENT = 1e-7
#: A vector's energy is rounding error if it is under this part of the diagonal's.
NO_ENERGY = 1e-15

MISSING_CONDITION = (
    "A boundary condition may be missing (a body that is free to move, or a potential that is "
    "fixed nowhere), or a material value may be zero. Or else the model is too slender, or its "
    "materials differ too much, for double precision."
)


class Unknown(NamedTuple):
    """One variable's rows of a linear system, from which multigrid takes blocks and modes.

    Attributes:
        name: the variable's name.
        n_components: the number of its values at a node.
        dofs: for each row, ``node * n_components + component``, or -1 if it is no single DOF.
        coordinates: those of the field's nodes, if it has any.
        constant: for each row its value in a field of ones, if the basis is modal.
        spare: those of ``dofs`` that a condition leaves undetermined on purpose.
    """

    name: str
    n_components: int
    dofs: np.ndarray
    coordinates: np.ndarray | None
    constant: np.ndarray | None = None
    spare: Sequence[int] = ()


class Tolerance(NamedTuple):
    """What one call asks of an iterative solver; None leaves the solver's own option."""

    eps_a: float | None = None
    eps_r: float | None = None
    i_max: int | None = None
    #: The size of the rounding error that the right-hand side may carry.
    noise: float = 0.0


def as_matrix(matrix: Any) -> sparse.csr_array:
    """Return ``matrix`` as a square CSR array of doubles, without a copy if it is one."""
    if isinstance(matrix, LowRankSum):
        return matrix.tocsr()
    if not isinstance(matrix, sparse.csr_array):
        matrix = sparse.csr_array(matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"A solver needs a square matrix, not one of shape {matrix.shape}.")
    return matrix.astype(np.result_type(matrix.dtype, np.float64), copy=False)


def as_stored(matrix: Any) -> Matrix:
    """Do as `as_matrix`, but leave a part of low rank as it is."""
    return matrix if isinstance(matrix, LowRankSum) else as_matrix(matrix)


def matrix_for(solver: Solver, matrix: Any) -> Matrix:
    """Return a matrix as a solver takes it. Those of users and plugins get a plain sparse one."""
    is_own = type(solver).__module__.startswith("termwise.solvers.")
    return as_stored(matrix) if is_own else as_matrix(matrix)


def same_matrix(first: Any, second: Any) -> bool:
    """Tell whether two matrices store the same entries in the same order."""
    return type(first) is type(second) and all(
        one.shape == other.shape
        and np.array_equal(one.data[:64], other.data[:64])
        and np.array_equal(one.data, other.data)
        and np.array_equal(one.indptr, other.indptr)
        and np.array_equal(one.indices, other.indices)
        for one, other in zip(sparse_parts(first), sparse_parts(second), strict=True)
    )


def is_finite(matrix: Matrix) -> bool:
    """Tell whether no entry is NaN or infinite."""
    return all(np.isfinite(part.data).all() for part in sparse_parts(matrix))


def magnitudes(matrix: Matrix) -> Matrix:
    """Return the sizes of the entries, with no copy of the pattern."""
    if isinstance(matrix, LowRankSum):
        return LowRankSum(*map(magnitudes, matrix.parts))
    return with_entries(matrix, np.abs(matrix.data))


def with_entries(matrix: sparse.csr_array, entries: np.ndarray) -> sparse.csr_array:
    """Return a matrix that shares the pattern of ``matrix`` and holds ``entries``."""
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def with_short_indices(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return the matrix with the 32-bit indices that compiled libraries want."""
    if matrix.nnz >= 2**31:
        raise SolverError("This solver takes no matrix with 2^31 nonzeros or more.")
    pattern = (array.astype(np.int32, copy=False) for array in (matrix.indices, matrix.indptr))
    return sparse.csr_array((matrix.data, *pattern), shape=matrix.shape)


def probe_vector(size: int) -> np.ndarray:
    """Return a vector with no structure, the same one at each call."""
    return np.random.default_rng(size).standard_normal(size)


def is_hermitian(matrix: Matrix) -> bool:
    """Tell, from two products with a vector, whether a matrix is its conjugate transpose."""
    size = np.sqrt(np.abs(matrix.diagonal()))
    vector = probe_vector(len(size)) / np.where(size > 0, size, 1.0)
    image = matrix @ vector
    gap = np.abs(image - (matrix.T @ vector).conj())
    return bool(np.all(gap <= 1e-11 * (np.abs(image) + size)))


def may_be_positive_definite(matrix: sparse.csr_array) -> bool:
    """Tell whether a matrix is real and symmetric, with a positive diagonal."""
    return not np.iscomplexobj(matrix) and matrix.diagonal().min() > 0 and is_hermitian(matrix)


def _tidy(matrix: Matrix) -> Matrix:
    """Return the matrix with each entry once, and in order."""
    if isinstance(matrix, LowRankSum) or matrix.has_canonical_format:
        return matrix
    return matrix.tocoo().tocsr()


class LinearSolver(Solver):
    """Base of the solvers of ``mtx @ x = rhs``.

    A subclass implements `prepare` and `solve`. The first is called only when the entries of the
    matrix differ from those of the call before, so factors and preconditioners are reused with
    no word from the caller. A copy of a solver is without what `prepare` has set.

    Attributes:
        unknowns: a function that describes the rows as a list of `Unknown`, or None.
        n_setups: how many matrices have been factorised or preconditioned.
        undetermined: the unknown that the last system, if singular, has left undetermined.
        finds_singularity: whether `solve` notices each singular matrix.
        is_delicate: whether the rounding of the matrix's entries may show in the last solution.
        ranks: the processes that share the system.
        last_matrix: that of the last call, until a nonlinear solver has judged it.
        cleared: what stands for the last matrix that was searched for other solutions, in vain.
    """

    options = {
        "use_presolve": (False, FLAG),
        "use_mtx_digest": (True, FLAG),
        "allow_singular": (False, FLAG),
    }
    #: Whether the solver applies an inverse mass of its own, which only explicit dynamics can use.
    replaces_mass = False

    def __init__(self, conf: Any = None, mtx: Any = None, **wiring: Any) -> None:
        super().__init__(conf, **wiring)
        self.mtx = mtx
        self.unknowns: Callable[[], Sequence[Unknown]] | None = None
        self.n_setups = 0
        self.n_iter = 0
        self.undetermined: str | None = None
        self.finds_singularity = self.is_delicate = False
        self.ranks = Ranks()
        self.last_matrix: Matrix | None = None
        self.cleared: tuple[object, ...] | None = None
        self._prepared: Any = None
        self._unprepared: dict[str, Any] = {}
        self._set_by_prepare: set[str] = set()
        self._warned = False

    def __getstate__(self) -> dict[str, Any]:
        state = {key: value for key, value in vars(self).items() if key not in self._set_by_prepare}
        return state | self._unprepared | {"_prepared": None, "last_matrix": None}

    def prepare(self, matrix: sparse.csr_array) -> None:
        """Do the work that depends on the matrix alone."""
        raise NotImplementedError

    def solve(
        self, matrix: sparse.csr_array, rhs: np.ndarray, x0: np.ndarray | None, goal: Tolerance
    ) -> np.ndarray:
        """Return the solution for one right-hand side, or raise a SolverError."""
        raise NotImplementedError

    def presolve(self, mtx: Any) -> None:
        """Prepare for solving with ``mtx``, unless that is done already."""
        matrix = matrix_for(self, mtx)
        if same_matrix(self._prepared, matrix) or not matrix.shape[0]:
            return
        if not is_finite(matrix):
            raise SolverError("The matrix has entries that are NaN or infinite.")
        self._prepared = None
        kept = matrix.copy()
        before = {
            key: value for key, value in vars(self).items() if key not in self._set_by_prepare
        }
        try:
            self.prepare(_tidy(kept))
        except MemoryError as error:
            raise SolverError(
                f"{self.name} ran out of memory with {matrix.shape[0]:,} unknowns. An iterative "
                "solver needs less, and PARDISO (pip install pypardiso) less than SuperLU."
            ) from error
        finally:
            self._set_by_prepare |= {
                k for k, value in vars(self).items() if before.get(k, self) is not value
            }
            self._unprepared |= {key: before[key] for key in self._set_by_prepare & before.keys()}
        self._prepared = kept
        self.n_setups += 1

    def is_zero(self, vector: np.ndarray) -> bool:
        """Tell whether all entries are zero; a solver for distributed vectors overrides it."""
        return not vector.any()

    def described_rows(self) -> Sequence[Unknown]:
        """Return the description of the rows, which is empty if there is none."""
        return () if self.unknowns is None else self.unknowns()

    def twin(self) -> Any:
        """Return a solver with the same options that keeps factors of its own."""
        options = {key: self.conf[key] for key in (*self.option_table(), *self.passed)}
        twin = type(self)(options, context=self.context)
        twin.unknowns = self.unknowns
        return twin

    def clear(self) -> None:
        """Forget the matrix, so that the next call prepares anew."""
        self._prepared = None

    def __call__(
        self,
        rhs: Any,
        x0: np.ndarray | None = None,
        *,
        mtx: Any = None,
        eps_a: float | None = None,
        eps_r: float | None = None,
        i_max: int | None = None,
        noise: float = 0.0,
        status: Any = None,
    ) -> np.ndarray:
        """Solve for a vector, or for each column of an array.

        ``x0`` and the tolerances serve iterative solvers. ``noise`` is the norm of the rounding
        error in ``rhs``, which a singular system need not be consistent with.
        """
        start = time.perf_counter()
        if mtx is None and self.mtx is None:
            raise InputError(f"{self.name} has no matrix: pass one as mtx.")
        matrix = matrix_for(self, self.mtx if mtx is None else mtx)
        rhs = np.asarray(rhs)
        if rhs.ndim not in (1, 2) or len(rhs) != matrix.shape[0]:
            raise InputError(
                f"A right-hand side of shape {rhs.shape} does not fit a matrix of {matrix.shape}."
            )
        if not np.isfinite(rhs).all():
            raise SolverError("The right-hand side has entries that are NaN or infinite.")
        rhs = rhs.astype(np.result_type(rhs.dtype, matrix.dtype), copy=False)
        self.presolve(matrix)
        self.n_iter, self.undetermined, self.last_matrix = 0, None, matrix
        goal = Tolerance(eps_a, eps_r, i_max, noise)
        if rhs.ndim == 1:
            solution = self._solve_one(matrix, rhs, x0, goal)
        else:
            solution = np.empty_like(rhs)
            for index, column in enumerate(rhs.T):
                solution[:, index] = self._solve_one(matrix, column.copy(), None, goal)
        self.report(status, n_iter=self.n_iter, time=time.perf_counter() - start)
        return solution

    def _solve_one(
        self, matrix: sparse.csr_array, rhs: np.ndarray, x0: np.ndarray | None, goal: Tolerance
    ) -> np.ndarray:
        if self.is_zero(rhs):
            return np.zeros_like(rhs)
        if np.iscomplexobj(rhs) and not np.iscomplexobj(matrix):
            real, imag = (
                self._solve_one(matrix, p.copy(), None, goal) for p in (rhs.real, rhs.imag)
            )
            return real + 1j * imag
        return self.solve(matrix, rhs, x0, goal)

    def judge_singular(self, null_vector: np.ndarray, consistent: bool) -> None:
        """Refuse a singular system that has no solution, and warn once of one that has many."""
        where = ""
        if self.unknowns is not None:
            unknowns = self.unknowns()
            owners = np.repeat(np.arange(len(unknowns)), [len(u.dofs) for u in unknowns])
            shares = [self.ranks.norm(null_vector * (owners == k)) for k in range(len(unknowns))]
            name = unknowns[int(np.argmax(shares))].name
            where = f": the equations do not determine {name!r}"
            self.undetermined = name
        if not consistent:
            raise SingularSystemError(f"The linear system is singular{where}. {MISSING_CONDITION}")
        if not self._warned:
            logger.warning("A linear system is singular, and has many solutions%s.", where)
        self._warned = True
