"""Solvers of the eigenvalue problem ``A x = lambda B x``."""

from __future__ import annotations

import time
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from termwise.errors import ConvergenceError, InputError, ProblemError, SingularSystemError
from termwise.solvers.base import Solver
from termwise.solvers.direct import AutoDirect, DirectSolver
from termwise.solvers.factory import make_solver
from termwise.solvers.linear import Operator, Tolerance, is_finite, matrix_for, probe_vector
from termwise.solvers.pencil import Pairs, Pencil, pick
from termwise.solvers.rules import ANYTHING, COUNT, FLAG, NUMBER, POSITIVE, Rule, one_of

#: Up to this size all eigenvalues are computed, and the wanted ones are picked.
_DENSE = 300
_WHICH = ("SM", "LM", "SA", "LA", "SR", "LR", "SI", "LI", "BE")
#: The largest relative residual of a pair, unless an option asks for less accuracy.
_RESIDUAL = 1e-5
#: A looser tolerance saves ARPACK little, and spoils the vectors that later searches leave out.
_LOOSEST = 1e-9
#: A shift that is this much nearer to one wanted eigenvalue than to another may drown it.
_TOO_NEAR = 1e-5


def _dense(pencil: Pencil, count: int | None, which: str, sigma: complex | None = None) -> Pairs:
    from termwise.solvers.dense_eigen import dense_pairs

    return _picked(dense_pairs(pencil.multiplied_out()), count, which, sigma)


def _picked(pairs: Pairs, count: int | None, which: str, sigma: complex | None) -> Pairs:
    chosen = pick(pairs[0], count, which, sigma)
    return pairs[0][chosen], pairs[1][:, chosen]


class EigenvalueSolver(Solver):
    """Base of eigenvalue solvers; a subclass implements `find_pairs`.

    Attributes:
        unknowns: describes the rows, as for a linear solver.
    """

    unknowns: Any = None

    def find_pairs(self, a: sparse.csr_array, b: Any, count: int | None) -> Pairs:
        """Return ``count`` eigenvalues, or all, and their vectors; ``b`` may be None."""
        raise NotImplementedError

    def __call__(
        self,
        mtx_a: Any,
        mtx_b: Any = None,
        n_eigs: int | None = None,
        eigenvectors: bool | None = True,
        status: Any = None,
    ) -> Any:
        """Return the eigenvalues in ascending order and, if asked, the vectors as columns.

        For a Hermitian problem the values are real, and the vectors orthonormal in ``mtx_b``.
        """
        start = time.perf_counter()
        a, b = matrix_for(self, mtx_a), None if mtx_b is None else matrix_for(self, mtx_b)
        if b is not None and b.shape != a.shape:
            raise InputError(f"The matrices differ in shape: {a.shape} and {b.shape}.")
        if not all(m is None or is_finite(m) for m in (a, b)):
            raise InputError("A matrix has entries that are NaN or infinite.")
        if n_eigs is not None and not (COUNT.test(n_eigs) and 1 <= n_eigs <= a.shape[0]):
            raise InputError(f"n_eigs must be from 1 to {a.shape[0]}, not {n_eigs!r}.")
        values, vectors = self.find_pairs(a, b, n_eigs and int(n_eigs))
        if len(values) < (n_eigs or 1):
            raise ProblemError(
                f"There are only {len(values)} finite eigenvalues, as the right-hand matrix is "
                "singular. Lower n_eigs."
            )
        order = np.argsort(values, kind="stable")
        values, vectors = values[order], vectors[:, order]
        if not (error := Pencil(a, b).errors(values, vectors).max()) <= self.largest_residual:
            raise ConvergenceError(
                f"{self.name} did not converge: an eigenpair has the relative residual "
                f"{error:.1e}. For eigenvalues far below the largest, as with a penalty, use "
                "eig.scipy with a shift sigma near them."
            )
        peaks = vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))]
        self.report(status, n_converged=len(values), time=time.perf_counter() - start)
        return (values, vectors * (np.abs(peaks) / peaks)) if eigenvectors else values

    @property
    def largest_residual(self) -> float:
        """The largest relative residual with which a pair passes."""
        return _RESIDUAL


class ScipyEigenvalueSolver(EigenvalueSolver):
    """LAPACK for small problems and for all eigenvalues, and ARPACK for a few of many.

    The eigenvalues nearest to ``sigma``, or with ``which="SM"`` nearest to zero, come from the
    shifted inverse. Symmetry is found from the matrices unless ``method`` is "eig" or "eigs",
    which give complex values.
    """

    name = "eig.scipy"
    options = {
        "method": (None, one_of("eig", "eigh", "eigs", "eigsh")),
        "which": (None, Rule(one_of(*_WHICH).words, lambda value: str(value).upper() in _WHICH)),
        "sigma": (
            None,
            Rule("a number", lambda value: isinstance(value, np.number | complex | float | int)),
        ),
        "tol": (0.0, NUMBER),
        "maxiter": (None, COUNT),
        "ncv": (None, COUNT),
        "v0": (None, ANYTHING),
        "linear_solver": (
            None,
            Rule("a pair (kind, options)", lambda v: isinstance(v, tuple | list) and len(v) == 2),
        ),
    }
    unused = ("mode",)

    def find_pairs(self, a: sparse.csr_array, b: Any, count: int | None) -> Pairs:
        """Choose between the dense and the sparse method."""
        conf, pencil = self.conf, Pencil(a, b)
        if conf.method in ("eigh", "eigsh") and not pencil.is_hermitian:
            raise ProblemError(
                f"The method {conf.method!r} needs symmetric or Hermitian matrices, and these are "
                "not: use 'eigs', or name no method."
            )
        which = (conf.which or ("SM" if conf.sigma is None else "LM")).upper()
        if count is None or a.shape[0] <= max(_DENSE, 2 * count + 2):
            pairs = _dense(pencil, count, which, conf.sigma)
        elif which == "BE":
            ends = [(count // 2, "SA"), (count - count // 2, "LA")]
            found = [self._sparse(pencil, *end) for end in ends if end[0]]
            pairs = np.hstack([x[0] for x in found]), np.hstack([x[1] for x in found])
        else:
            pairs = self._sparse(pencil, count, which)
        values, vectors = pencil.tidied(*pairs)
        return (values.astype(complex) if conf.method in ("eig", "eigs") else values), vectors

    def _sparse(self, pencil: Pencil, count: int, which: str) -> Pairs:
        """Search with a shift near the given one, which keeps a distance from all eigenvalues."""
        sigma = self.conf.sigma
        sigma, order = (0.0, "LM") if sigma is None and which == "SM" else (sigma, which)
        if sigma is None:
            return self._search(pencil, count, order, None)
        shift, pairs = self._search_near(pencil, count, order, sigma)
        distances = np.abs(pairs[0] - shift)
        if distances.min() < _TOO_NEAR * distances.max() and pencil.errors(*pairs).max() > 1e-7:
            return self._search_near(pencil, count, order, shift - _TOO_NEAR * distances.max())[1]
        return pairs

    def _search_near(
        self, pencil: Pencil, count: int, which: str, sigma: complex
    ) -> tuple[complex, Pairs]:
        """Search with a shift, which is moved a little if it is an eigenvalue, and return it."""
        *shifts, last = sigma - np.median(pencil.local_values) * np.array([0, 1e-8, 1e-5, 1e-2])
        for shift in shifts:
            with suppress(SingularSystemError):
                return shift, self._search(pencil, count, which, shift)
        return last, self._search(pencil, count, which, last)

    def _search(self, pencil: Pencil, count: int, which: str, shift: complex | None) -> Pairs:
        """Run ARPACK on a standard problem, which asks nothing of the right-hand matrix."""
        from scipy.sparse.linalg import ArpackError

        from termwise.solvers.deflation import Search, Settings

        conf, a, b, weights = self.conf, pencil.a, pencil.b, pencil.weights
        is_real = pencil.is_real and not np.iscomplexobj(shift or 0) and which[1] != "I"
        dtype = float if is_real else complex
        top, bottom = (a, b) if shift is None else (b, a - shift * b)
        is_plain = shift is None and pencil.is_standard
        inverse = np.asarray if is_plain else self._inverse(bottom.astype(dtype, copy=False))
        start = None if conf.v0 is None else weights * conf.v0
        settings = Settings(min(conf.tol, _LOOSEST), conf.maxiter, conf.ncv, start)
        search = Search(
            lambda x: weights * inverse(top @ (x / weights)), pencil.size, dtype, which, settings
        )
        is_self_adjoint = pencil.is_hermitian and pencil.has_mass and not np.imag(shift or 0)
        try:
            values, vectors = search.pairs(count, pencil.scaled(b) if is_self_adjoint else None)
        except ArpackError as error:
            raise ConvergenceError(
                f"{self.name} did not converge: {error}. Raise maxiter or ncv, or give a shift "
                "sigma near the wanted eigenvalues."
            ) from error
        if shift is not None:
            finite = np.abs(values) > 1e-30 * np.abs(values).max()
            values, vectors = shift + 1 / values[finite], vectors[:, finite]
        return _picked((values, vectors / weights[:, None]), count, which, shift)

    def _inverse(self, matrix: sparse.csr_array) -> Operator:
        """Return the inverse as a function, or raise SingularSystemError."""
        named = self.conf.linear_solver
        solver = make_solver(*named) if named else AutoDirect()
        matrix, solver.unknowns = matrix_for(solver, matrix), self.unknowns
        solver(probe_vector(matrix.shape[0]), mtx=matrix)

        def apply(rhs: np.ndarray) -> np.ndarray:
            rhs = np.ascontiguousarray(rhs, dtype=matrix.dtype).ravel()
            eps_r = None if isinstance(solver, DirectSolver) else 1e-12
            return solver.solve(matrix, rhs, None, Tolerance(eps_r=eps_r)) if rhs.any() else rhs

        return apply


class ScipySGEigenvalueSolver(EigenvalueSolver):
    """The lowest eigenvalues of a symmetric problem, by LAPACK on dense matrices."""

    name = "eig.sgscipy"

    def find_pairs(self, a: sparse.csr_array, b: Any, count: int | None) -> Pairs:
        """Compute all, and pick the lowest."""
        pencil = Pencil(a, b)
        return pencil.tidied(*_dense(pencil, count, "SA"))


class LOBPCGEigenvalueSolver(EigenvalueSolver):
    """SciPy's LOBPCG, for the largest or the lowest eigenvalues of a symmetric problem."""

    name = "eig.scipy_lobpcg"
    options = {
        "i_max": (1000, COUNT),
        "eps_a": (None, POSITIVE),
        "largest": (True, FLAG),
        "precond": (None, ANYTHING),
    }

    @property
    def largest_residual(self) -> float:
        """The largest relative residual with which a pair passes: ``eps_a``, within reason."""
        return min(self.conf.eps_a or _RESIDUAL, 1e-2)

    def find_pairs(self, a: sparse.csr_array, b: Any, count: int | None) -> Pairs:
        """Iterate from random vectors, in rounds with ever smaller tolerances, until all pass."""
        from scipy.sparse.linalg import lobpcg

        conf, pencil = self.conf, Pencil(a, b)
        if not (pencil.is_hermitian and pencil.has_mass):
            raise ProblemError(
                f"{self.name} needs Hermitian matrices, the right-hand one positive definite. "
                "Use eig.scipy."
            )
        if count is None or pencil.size < 5 * count:
            return _dense(pencil, count, "LA" if conf.largest else "SA")
        # SciPy's tolerance is absolute, so it gets matrices of unit size.
        unit = (np.max if conf.largest else np.median)(pencil.local_values)
        a, b, weights = pencil.scaled(a) / unit, pencil.scaled(pencil.b), pencil.weights[:, None]
        precondition = self._preconditioner(a, weights)
        start = probe_vector(pencil.size * count).reshape(-1, count)
        vectors = precondition(start.astype(np.result_type(a.dtype, b.dtype)))
        left, tol = conf.i_max, 1e-3 * self.largest_residual
        while True:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # The residuals are checked here.
                values, vectors, history = lobpcg(
                    a,
                    vectors,
                    b,
                    precondition,
                    tol=tol,
                    maxiter=left,
                    largest=bool(conf.largest),
                    retResidualNormsHistory=True,
                )
            pairs, left = (values * unit, vectors / weights), left - len(history)
            error = pencil.errors(*pairs).max() / self.largest_residual
            if error <= 1 or left <= 0:
                return pairs
            tol = max(tol / max(10, 2 * min(error, 1e3)), 1e-14)

    def _preconditioner(self, a: sparse.csr_array, weights: np.ndarray) -> Operator:
        """Return the user's, for weighted vectors; else one that keeps penalties in check."""
        from scipy.sparse.linalg import aslinearoperator

        given = self.conf.precond
        if given is None:
            damping = 1 if self.conf.largest else 1 / np.maximum(np.abs(a.diagonal()), 1)[:, None]
            return lambda block: damping * block
        apply = given if callable(given) else aslinearoperator(given)
        return lambda block: weights * apply(weights * block)
