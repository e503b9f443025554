"""``ls.petsc``: PETSc's Krylov solvers and preconditioners, in serial and parallel runs."""

from __future__ import annotations

import hashlib
import logging
from typing import Any

import numpy as np
from scipy import sparse

from termwise.errors import ConvergenceError, SingularSystemError, SolverError
from termwise.solvers import (
    MISSING_CONDITION,
    LinearSolver,
    Passes,
    Ranks,
    Tolerance,
    Unknown,
    rules,
)
from termwise_petsc.libraries import mpi, petsc, petsc_options
from termwise_petsc.pattern import Pattern
from termwise_petsc.rows import Rows
from termwise_petsc.system import RESTART, Options, System

logger = logging.getLogger("termwise.petsc")

_PREFIXES = ("ksp_", "pc_", "mat_", "sub_", "mg_", "fieldsplit_", "redundant_")
_NAMES = {
    **{"method": "ksp_type", "precond": "pc_type", "sub_precond": "sub_pc_type"},
    **{"precond_side": "ksp_pc_side", "eps_d": "ksp_divtol"},
}
#: The methods that can watch the true residual.
_TRUE_RESIDUAL = ("cg", "gmres", "fgmres", "bcgs", "bcgsl", "richardson")
#: A relative residual that counts as solved, whatever was asked for, once a method can do no more.
_SOLVED = 1e-7
#: By this much an unknown may miss the tolerance that PETSc has met for all of them together.
_SLACK = 10


def _digest(*arrays: np.ndarray) -> bytes:
    """Return what tells arrays from others, so that no copy of them need be kept."""
    digest = hashlib.sha1(usedforsecurity=False)
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


class PETScKrylovSolver(LinearSolver):
    """A PETSc KSP. Options whose names are PETSc's, such as ``pc_gamg_threshold``, pass through.

    With no ``precond`` it takes GAMG with rigid-body modes for one unknown, and field splits for
    several. If these fail and nothing was chosen, it factorises the matrix.
    """

    name = "ls.petsc"
    passes_options = True
    options = {
        "method": (None, rules.TEXT),
        "precond": (None, rules.TEXT),
        "sub_precond": (None, rules.TEXT),
        "precond_side": (None, rules.one_of("left", "right", "symmetric")),
        "setup_precond": (None, rules.FUNCTION),
        "block_size": (None, rules.COUNT),
        "i_max": (1000, rules.COUNT),
        "eps_a": (0.0, rules.NUMBER),
        "eps_r": (1e-10, rules.NUMBER),
        "eps_d": (None, rules.POSITIVE),
    }
    unused = ("force_reuse",)

    def __init__(self, conf: Any = None, mtx: Any = None, **wiring: Any) -> None:
        petsc()
        super().__init__(conf, mtx, **wiring)
        self.check_passed(key for key in self.passed if key.startswith(_PREFIXES))
        self.ksp: Any = None
        self._system: Any = None
        self._digest: Any = None
        self._pattern: tuple[Any, Any] = None, None
        self._options: Options = {}
        self._needs_factors = False

    def __getstate__(self) -> dict[str, Any]:
        unset = {"ksp": None, "_system": None, "_digest": None, "_pattern": (None, None)}
        return super().__getstate__() | unset | {"ranks": Ranks()}

    @property
    def comm(self) -> Any:
        """The communicator of a parallel problem, or else that of this process alone."""
        return getattr(self.context, "comm", mpi().COMM_SELF)

    def __call__(self, rhs: Any, *args: Any, **kwargs: Any) -> np.ndarray:
        """Solve on all ranks together; they also fail together."""
        self._check_finite(rhs, "right-hand side")
        return super().__call__(rhs, *args, **kwargs)

    def _check_finite(self, values: Any, what: str) -> None:
        if self.comm.allreduce(int(not np.isfinite(values).all())):
            raise SolverError(f"The {what} has entries that are NaN or infinite.")

    def is_zero(self, vector: np.ndarray) -> bool:
        """Tell whether a vector is zero on all ranks."""
        return self._system is None or not self.comm.allreduce(
            int(vector[self._system.rows.owned].any())
        )

    def clear(self) -> None:
        """Forget the matrix and its preconditioner."""
        if self._system is not None:
            self.ksp.destroy()
            self._system.matrix.destroy()
        self.ksp = self._system = self._digest = None

    def presolve(self, mtx: Any) -> None:
        """Distribute the matrix and precondition it, unless it is unchanged on all ranks."""
        matrix = sparse.csr_array(mtx)
        if np.iscomplexobj(matrix) or np.dtype(petsc().ScalarType) != np.float64:
            raise SolverError("ls.petsc solves real systems, with a PETSc built for real doubles.")
        digest = _digest(matrix.data, matrix.indices, matrix.indptr)
        if not self.comm.allreduce(int(digest != self._digest)):
            return
        self._check_finite(matrix.data, "matrix")
        self.clear()
        if self.comm.allreduce(matrix.shape[0]):
            self.prepare(matrix if matrix.has_canonical_format else matrix.tocoo().tocsr())
            self._digest = digest
            self.n_setups += 1

    def pattern(self, matrix: sparse.csr_array) -> Pattern:
        """Return the plan by which matrices with this one's pattern are distributed."""
        unknowns = [] if self.unknowns is None else list(self.unknowns())
        digest = _digest(matrix.indices, matrix.indptr, *(unknown.dofs for unknown in unknowns))
        if self.comm.allreduce(int(digest != self._pattern[0])):
            self._pattern = digest, Pattern(self._rows(unknowns, matrix.shape[0]), matrix)
        return self._pattern[1]

    def _rows(self, unknowns: list[Unknown], size: int) -> Rows:
        if hasattr(self.context, "comm"):
            if self.conf.setup_precond is not None:
                self.context.domain.part.refuse("The option setup_precond of ls.petsc")
            return Rows(self.comm, unknowns, [self.context.node_map(u.name) for u in unknowns])
        described = sum(int((unknown.dofs >= 0).sum()) for unknown in unknowns) == size
        if not described or self.conf.setup_precond is not None:
            unknowns = [Unknown("x", self.conf.block_size or 1, np.arange(size), None)]
        return Rows(self.comm, unknowns, [None] * len(unknowns))

    def _chosen(self) -> Options:
        """Return the user's options under PETSc's names."""
        named = {_NAMES[key]: self.conf[key] for key in _NAMES if self.conf[key] is not None}
        chosen = named | self.passed
        if chosen.get("pc_type") in ("icc", "ilu") and self.comm.size > 1:
            chosen |= {"pc_type": "bjacobi", "sub_pc_type": chosen["pc_type"]}
        return chosen

    def prepare(self, matrix: sparse.csr_array) -> None:
        """Distribute the matrix and set up its preconditioner."""
        with petsc_options({}):
            system = System(self.pattern(matrix), matrix)
        direct = system.direct_options() if self._needs_factors else None
        options, chosen = direct or system.iterative_options(), self._chosen()
        if self.conf.setup_precond is not None:
            chosen["pc_type"] = "python"
        if chosen.get("pc_type", options["pc_type"]) != options["pc_type"]:
            options["ksp_type"] = "fgmres"
        options |= chosen
        if options["ksp_type"] in _TRUE_RESIDUAL and "ksp_pc_side" not in options:
            options.setdefault("ksp_norm_type", "unpreconditioned")
        self._set_up(system, options, matrix)

    def _set_up(self, system: System, options: Options, matrix: sparse.csr_array) -> None:
        with petsc_options(options):
            ksp = petsc().KSP().create(self.comm)
            ksp.setOperators(system.matrix)
            ksp.setFromOptions()
            pc = ksp.getPC()
            if self.conf.setup_precond is not None:
                pc.setPythonContext(self.conf.setup_precond(matrix, self.context))
            if pc.getType() == "fieldsplit":
                pc.setFieldSplitIS(*system.index_sets())
            ksp.setUp()
        self.ksp, self._system, self._options, self.ranks = ksp, system, options, system.rows
        level = logging.DEBUG if self.n_setups else logging.INFO
        logger.log(level, "ls.petsc: %s with %s.", ksp.getType(), pc.getType())

    def _consistent(self, rhs: np.ndarray, noise: float) -> np.ndarray:
        """Take from a right-hand side the rounding errors that a singular matrix cannot meet."""
        system, rows = self._system, self._system.rows
        load = rows.to_own(rhs * rows.factors)
        for modes in system.null_modes.values():
            shares = self.comm.allreduce(modes @ load)
            bound = max(_SOLVED * system.norm(load), noise * system.least_factor)
            self.judge_singular(rows.to_local(modes[0]), bool(np.linalg.norm(shares) <= bound))
            load = load - shares @ modes
        return rows.to_local(load) / rows.factors if system.null_modes else rhs

    def solve(
        self, matrix: sparse.csr_array, rhs: np.ndarray, x0: np.ndarray | None, goal: Tolerance
    ) -> np.ndarray:
        """Solve, check the residual, and return the values at own and ghost nodes."""
        unheld = rhs * (np.diff(matrix.indptr) == 0)
        if self.ranks.norm(unheld):  # PETSc's smoothers would read past such a row.
            self.judge_singular(unheld, consistent=False)
        conf, load, first = self.conf, self._consistent(rhs, goal.noise), self.n_iter
        tolerances = {
            "ksp_rtol": conf.eps_r if goal.eps_r is None else goal.eps_r,
            "ksp_atol": conf.eps_a if goal.eps_a is None else goal.eps_a,
            "ksp_max_it": goal.i_max or conf.i_max,
        }
        passes = Passes(matrix, self.described_rows(), self.ranks)
        with petsc_options(tolerances | self._options):
            rtol, atol, limit = map(petsc().Options().getReal, tolerances)
            is_regular = not (conf.allow_singular or self._system.null_modes)
            x = passes.solve(self._iterate, load, x0, (atol, _SLACK * rtol, int(limit)), is_regular)
        left, self.is_delicate = passes.left, passes.is_rounded
        self.log("ls.petsc: %d iterations", self.n_iter)
        if left <= _SOLVED:
            return x
        self._give_up(left, self.n_iter - first)
        self.clear()
        self.presolve(matrix)
        return self.solve(matrix, rhs, x0, goal)

    def _iterate(self, rhs: np.ndarray, fall: float, limit: int) -> tuple[np.ndarray, int]:
        """Iterate from zero until the residual has fallen; a failure uses up all iterations."""
        system, rows, fall = self._system, self._system.rows, fall / _SLACK
        load = rows.to_own(rhs * rows.factors)
        size, solution = system.norm(load), system.vector(0 * load)
        # GMRES restarts anyway: where a factorisation can take over, judge each cycle's gain.
        is_watched = self._can_factorise() and self.ksp.getType() == "fgmres"
        cycle = min(RESTART, limit) if is_watched else limit
        self.ksp.setTolerances(rtol=min(fall, 0.5), atol=0.0, max_it=cycle)
        done, goes_on = 0, True
        while goes_on:
            self.ksp.setInitialGuessNonzero(done > 0)
            self.ksp.solve(system.vector(load / size), solution)
            count = self.ksp.getIterationNumber()
            done, left = done + count, system.norm(load / size - system.times(solution.array))
            is_cut = self.ksp.getConvergedReason() < 0 and count == cycle and done < limit
            goes_on = is_cut and left < fall ** (done / limit)
        self.n_iter += done
        used = done if self.ksp.getConvergedReason() > 0 else limit
        return size * rows.to_local(solution.array) * rows.factors, used

    def _can_factorise(self) -> bool:
        """Tell whether a factorisation is left to try, and overrules no choice of the user's."""
        is_chosen = {"ksp_type", "pc_type"} & {*self._chosen(), *petsc().Options().getAll()}
        is_ruled_out = is_chosen or self._needs_factors or self.conf.setup_precond
        return not is_ruled_out and self._system.direct_options() is not None

    def _give_up(self, left: float, done: int) -> None:
        """Decide on a factorisation, or raise the error if there is nothing more to try."""
        reasons = {
            value: key for key, value in vars(petsc().KSP.ConvergedReason).items() if key.isupper()
        }
        text = (
            f"{self.ksp.getType()} with {self.ksp.getPC().getType()} left a relative residual of "
            f"{left:.1e} after {done} iterations "
            f"({reasons.get(self.ksp.getConvergedReason())})."
        )
        if self._needs_factors:
            raise SingularSystemError(f"The linear system is singular: {text} {MISSING_CONDITION}")
        if not self._can_factorise():
            raise ConvergenceError(f"ls.petsc did not converge: {text}")
        logger.warning("ls.petsc: %s The matrix is factorised from now on.", text)
        self._needs_factors = True
