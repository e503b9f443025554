"""Krylov methods, alone or with algebraic multigrid."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from termwise.errors import ConvergenceError, import_extra
from termwise.solvers.base import keywords
from termwise.solvers.linear import (
    CONSISTENT,
    MISSING_CONDITION,
    LinearSolver,
    Matrix,
    Tolerance,
    as_matrix,
    is_hermitian,
)
from termwise.solvers.multigrid import Multigrid
from termwise.solvers.passes import Passes
from termwise.solvers.rules import COUNT, FLAG, FUNCTION, NUMBER, one_of

_WITHOUT_TRANSPOSE = ("cg", "bicgstab", "cgs", "gmres", "lgmres", "minres", "gcrotmk")
_SCIPY_METHODS = (*_WITHOUT_TRANSPOSE, "bicg", "qmr", "tfqmr")
_PYAMG_METHODS = ("cg", "bicgstab", "cgne", "cgnr", "cr", "fgmres", "gmres", "minimal_residual")
_HIERARCHIES = ("smoothed_aggregation_solver", "rootnode_solver", "ruge_stuben_solver")
_UNEVEN = 100


class IterativeSolver(LinearSolver):
    """Base of iterative solvers, which end when a `Gauge` finds the residual down by ``eps_r``.

    A subclass implements `iterate`. What it returns is judged by the true residual, and the
    iteration is started again if the method's own estimate was too hopeful.
    """

    options = {
        "i_max": (1000, COUNT),
        "eps_a": (0.0, NUMBER),
        "eps_r": (1e-8, NUMBER),
        "callback": (None, FUNCTION),
    }
    passes_options = True

    def iterate(
        self, matrix: sparse.csr_array, rhs: np.ndarray, fall: float, i_max: int
    ) -> np.ndarray:
        """Iterate from zero until the residual has fallen by the factor ``fall``."""
        raise NotImplementedError

    def prepare(self, matrix: Matrix) -> None:
        """Set the measure of residuals up; a subclass adds its preconditioner."""
        self._passes = Passes(matrix, self.described_rows(), self.ranks)

    def count(self, *values: Any) -> None:
        """Count an iteration, and tell the user's callback."""
        self.n_iter += 1
        if self.conf.callback is not None:
            self.conf.callback(*values)

    def solve(
        self, matrix: sparse.csr_array, rhs: np.ndarray, x0: np.ndarray | None, goal: Tolerance
    ) -> np.ndarray:
        """Iterate, and check the true residual."""
        eps_a, eps_r, i_max = (
            self.conf[key] if value is None else value
            for key, value in zip(("eps_a", "eps_r", "i_max"), goal, strict=False)
        )
        first, passes = self.n_iter, self._passes

        def method(load: np.ndarray, fall: float, limit: int) -> tuple[np.ndarray, int]:
            before = self.n_iter
            return self.iterate(matrix, load, fall, limit), self.n_iter - before

        if passes.gauge.is_spare.any():  # An empty row cannot meet even its rounding error.
            rhs = np.where(passes.gauge.is_spare & (np.abs(rhs) <= goal.noise), 0, rhs)
        is_regular = not (self.conf.allow_singular or self.undetermined)
        x = passes.solve(method, rhs, x0, (eps_a, eps_r, int(i_max)), is_regular)
        self.is_delicate = passes.is_rounded
        if left := passes.left:
            raise ConvergenceError(
                f"{self.name} did not converge: after {self.n_iter - first} iterations the "
                f"relative residual is {left:.1e}. Raise i_max or use a direct solver; "
                f"or else the system is singular. {MISSING_CONDITION}"
            )
        self.log("%s: %d iterations", self.name, self.n_iter - first)
        return x

    def run_scipy(
        self, method: str, matrix: Any, rhs: np.ndarray, fall: float, i_max: int, **options: Any
    ) -> np.ndarray:
        """Run one of SciPy's methods."""
        from scipy.sparse import linalg

        if method == "gmres":  # With "legacy", maxiter counts inner iterations.
            options = {"restart": 50, "callback_type": "legacy", **options}
        if method == "qmr" and options.get("M") is not None:
            identity = linalg.aslinearoperator(sparse.eye_array(len(rhs)))
            options.update(M1=linalg.aslinearoperator(options["M"]), M2=identity)
        if method == "qmr":
            options.pop("M", None)
        solve = getattr(linalg, method)
        return solve(matrix, rhs, rtol=fall, maxiter=i_max, callback=self.count, **options)[0]


def _operator(matrix: sparse.csr_array, function: Callable[..., np.ndarray]) -> Any:
    from scipy.sparse.linalg import LinearOperator

    return LinearOperator(matrix.shape, function, dtype=matrix.dtype)


class ScipyIterative(IterativeSolver):
    """SciPy's Krylov methods. ``setup_precond(matrix, context)`` may give a preconditioner."""

    name = "ls.scipy_iterative"
    options = {"method": ("cg", one_of(*_SCIPY_METHODS)), "setup_precond": (None, FUNCTION)}

    def __init__(self, conf: Any = None, mtx: Any = None, **wiring: Any) -> None:
        super().__init__(conf, mtx, **wiring)
        self.check_passed(set(keywords(self._method())) - {"x0", "rtol", "tol", "atol", "maxiter"})

    def _method(self) -> Any:
        from scipy.sparse import linalg

        return getattr(linalg, self.conf.method)

    def prepare(self, matrix: sparse.csr_array) -> None:
        """Set the user's preconditioner up. With none, uneven rows are divided by the diagonal."""
        super().prepare(matrix)
        setup, diagonal = self.conf.setup_precond, np.abs(matrix.diagonal())
        preconditioner = setup and setup(as_matrix(matrix), self.context)
        if not setup and diagonal.max() > _UNEVEN * diagonal.min() > 0:
            preconditioner = sparse.diags_array(1 / diagonal)
        self._options = {"M": preconditioner, **self.passed}

    def iterate(
        self, matrix: sparse.csr_array, rhs: np.ndarray, fall: float, i_max: int
    ) -> np.ndarray:
        """Run the method."""
        return self.run_scipy(self.conf.method, matrix, rhs, fall, i_max, **self._options)


class PyAMGKrylovSolver(ScipyIterative):
    """PyAMG's Krylov methods, with the options of ``ls.scipy_iterative``."""

    name = "ls.pyamg_krylov"
    options = {"method": ("cg", one_of(*_PYAMG_METHODS, "steepest_descent"))}

    def _method(self) -> Any:
        return getattr(import_extra("pyamg.krylov", self.name), self.conf.method)

    def iterate(
        self, matrix: sparse.csr_array, rhs: np.ndarray, fall: float, i_max: int
    ) -> np.ndarray:
        """Run the method."""
        if self.conf.method.endswith("gmres") or self.conf.method.startswith("cgn"):
            i_max = min(i_max, len(rhs))
        solve = self._method()
        return solve(
            as_matrix(matrix), rhs, tol=fall, maxiter=i_max, callback=self.count, **self._options
        )[0]


class PyAMGSolver(IterativeSolver):
    """Algebraic multigrid from PyAMG, as the preconditioner of the Krylov method ``accel``.

    That is CG for a symmetric matrix and GMRES otherwise, unless named. An option
    ``"method:name"`` goes to the function that builds the hierarchy, and ``"solve:cycle"``
    chooses the cycle. With ``force_reuse`` the first hierarchy serves all later matrices.
    """

    name = "ls.pyamg"
    options = {
        "method": (_HIERARCHIES[0], one_of(*_HIERARCHIES, "air_solver", "pairwise_solver")),
        "accel": (None, one_of(*_WITHOUT_TRANSPOSE)),
        "force_reuse": (False, FLAG),
        "solve:cycle": ("V", one_of("V", "W", "F")),
    }

    def __init__(self, conf: Any = None, mtx: Any = None, **wiring: Any) -> None:
        pyamg = import_extra("pyamg", self.name)
        super().__init__(conf, mtx, **wiring)
        names = [*keywords(getattr(pyamg, self.conf.method)), "coarse_solver"]
        self.check_passed(f"method:{name}" for name in names)
        self._multigrid: Any = None

    def prepare(self, matrix: sparse.csr_array) -> None:
        """Build the hierarchy."""
        super().prepare(matrix)
        conf, kept, self.finds_singularity = self.conf, self._multigrid, False
        hermitian = is_hermitian(matrix)
        self.accel = conf.accel or ("cg" if hermitian else "gmres")
        if conf.force_reuse and kept is not None and len(kept.null_vectors) == matrix.shape[0]:
            return
        options = {key.removeprefix("method:"): value for key, value in self.passed.items()}
        unknowns = self.described_rows()
        self._multigrid = Multigrid(matrix, hermitian, unknowns, conf.method, **options)
        self._multigrid.cycle = conf["solve:cycle"]
        self.finds_singularity = self._multigrid.shows_free_motions

    def solve(
        self, matrix: sparse.csr_array, rhs: np.ndarray, x0: np.ndarray | None, goal: Tolerance
    ) -> np.ndarray:
        """Deal with the null vectors that the hierarchy shows, then iterate."""
        null = self._multigrid.null_vectors
        if null.size and self.accel == "cg":
            unbalanced = null @ (null.conj().T @ rhs)
            consistent = norm(unbalanced) <= max(CONSISTENT * norm(rhs), goal.noise)
            self.judge_singular(null[:, 0], bool(consistent))
            rhs = rhs - unbalanced
        solution = super().solve(matrix, rhs, x0, goal)
        if null.size:
            self.judge_singular(null[:, 0], consistent=True)
        return solution

    def iterate(
        self, matrix: sparse.csr_array, rhs: np.ndarray, fall: float, i_max: int
    ) -> np.ndarray:
        """Run the Krylov method."""
        cycle = _operator(matrix, self._multigrid)
        return self.run_scipy(self.accel, matrix, rhs, fall, i_max, M=cycle)
