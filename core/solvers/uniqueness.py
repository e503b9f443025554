"""Whether the solution of a linear system is the only one, whichever solver has found it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np
from scipy import sparse

from termwise.errors import SingularSystemError, SolverError
from termwise.solvers.gauge import Gauge
from termwise.solvers.linear import (
    MISSING_CONDITION,
    NO_ENERGY,
    LinearSolver,
    Matrix,
    Tolerance,
    Unknown,
    probe_vector,
    with_entries,
)
from termwise.solvers.low_rank import LowRankSum, sparse_parts
from termwise.solvers.multigrid import rigid_modes
from termwise.solvers.ranks import Ranks
from termwise.solvers.scaling import equilibrate

_SPURIOUS = (
    "It has spurious modes beside a constant: its elements and those of the field that it "
    "constrains are no stable pair, or the conditions leave too little of that field free. Give "
    "that field a higher order, or add a term that stabilises."
)
_UNBALANCED = (
    "No state meets its constraint: a boundary condition may be missing or wrong, as with a net "
    "flow into a closed cavity; or its elements and those of the field that it constrains are no "
    "stable pair."
)


def refuse_many_solutions(solver: LinearSolver, matrix: Matrix, keeps_idle: bool = False) -> None:
    """Raise if a matrix that the solver has prepared leaves more than it may undetermined.

    It may leave a multiplier's constant in each cavity, and the DOFs that an `Unknown` calls spare.

    Args:
        solver: has a description of the rows.
        matrix: the matrix.
        keeps_idle: whether it may also leave the DOFs that no equation holds.
    """
    verdict = matrix.shape, sparse_parts(matrix)[0].nnz, solver.undetermined
    if solver.finds_singularity and solver.undetermined is None:
        return
    if not solver.ranks.add_up(int(verdict != solver.cleared)):
        return
    system = _System(solver, matrix, keeps_idle)
    culprit = system.find_undetermined()
    if culprit is not None:
        cause = _SPURIOUS if system.is_multiplier[culprit] else MISSING_CONDITION
        raise SingularSystemError(
            f"The linear system is singular: the equations do not determine "
            f"{system.unknowns[culprit].name!r}. {cause} If any of its many solutions will do, "
            "give the linear solver the option allow_singular=True."
        )
    solver.cleared = None if keeps_idle else verdict


def blame_multiplier(solver: LinearSolver, matrix: Matrix) -> str | None:
    """Say why a system has no solution, if its solver has found a multiplier undetermined."""
    if solver.unknowns is None or solver.undetermined is None:
        return None
    system = _System(solver, matrix, keeps_idle=False)
    names = [unknown.name for unknown in system.unknowns]
    return _UNBALANCED if system.is_multiplier[names.index(solver.undetermined)] else None


def _connected_parts(links: sparse.csr_array, ranks: Ranks, size: int) -> tuple[np.ndarray, int]:
    """Number the connected parts of a graph whose first ``size`` vertices are rows."""
    from scipy.sparse.csgraph import connected_components

    graph = with_entries(links, np.ones(links.nnz))
    count, local = connected_components(graph, directed=False)
    local, labels = local[:size], ranks.row_numbers(size).astype(float)
    while True:  # Each part takes the least number in it, which spreads from rank to rank.
        least = np.full(count, np.inf)
        np.minimum.at(least, local, labels)
        last, labels = labels, ranks.share(least[local])
        if not ranks.add_up(int((labels != last).any())):
            break
    known = np.unique(np.concatenate(ranks.collect(np.unique(labels))))
    return np.searchsorted(known, labels), len(known)


class _System:
    """A matrix, with the unknowns that its rows belong to."""

    def __init__(self, solver: LinearSolver, matrix: Matrix, keeps_idle: bool) -> None:
        assert solver.unknowns is not None
        self.solver, self.matrix, self.ranks = solver, matrix, solver.ranks
        self.unknowns: Sequence[Unknown] = solver.unknowns()
        self.gauge = Gauge(matrix, self.unknowns, self.ranks.norm)
        self.owner = self.gauge.spread(np.arange(len(self.unknowns)))
        self.size, self.diagonal = len(self.owner), np.abs(matrix.diagonal())
        self.is_own = np.zeros(self.size, bool)
        self.is_own[self.ranks.owned] = True
        self.is_multiplier = (self.gauge.norms(self.diagonal) == 0) & (len(self.unknowns) > 1)
        self.is_idle = abs(matrix).T @ np.ones(self.size) == 0
        self.is_spare = self.gauge.is_spare | (self.is_idle & keeps_idle)

    def find_undetermined(self) -> int | None:
        """Return the number of an unknown that has more freedom than it may."""
        solver = self.solver
        if solver.finds_singularity:
            if not (self.is_multiplier.any() or self.is_spare.any()):
                return [unknown.name for unknown in self.unknowns].index(str(solver.undetermined))
            return self._survivor(equilibrate(sparse_parts(self.matrix)[0]).columns)
        fields = np.flatnonzero(~self.is_multiplier)
        motion = 1.0 * (self.is_idle & ~self.is_spare)
        for chosen in [*fields[:, None], *[fields][: len(fields) > 1]]:
            if not self.ranks.norm(motion):
                motion = self._free_motion(chosen)
        if self.ranks.norm(motion):
            return int(self.gauge.norms(motion).argmax())
        probed = self.gauge.spread(self.is_multiplier)
        return self._survivor(1.0 * probed) if self.is_multiplier.any() else None

    def _links(self, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
        """Return the stored entries in some rows and columns, as a graph."""
        matrix = self.matrix
        links = matrix.bordered() if isinstance(matrix, LowRankSum) else matrix
        if rows.all() and columns.all():
            return links
        border = np.ones(links.shape[0] - self.size, bool)
        kept = np.r_[columns, border][links.indices]
        kept &= np.repeat(np.r_[rows, border], np.diff(links.indptr))
        indptr = np.r_[0, np.cumsum(kept)][links.indptr]
        return sparse.csr_array((links.data[kept], links.indices[kept], indptr), links.shape)

    def _sums(self, labels: np.ndarray, count: int, values: np.ndarray) -> np.ndarray:
        """Add up rows of values by label, over all ranks."""
        own = np.flatnonzero(self.is_own & (labels >= 0))
        table = sparse.csr_array((np.ones(len(own)), (labels[own], own)), (count, self.size))
        return self.ranks.add_up(table @ values)

    def _modes(self, chosen: np.ndarray) -> np.ndarray:
        """Return the constants and the rotations of some unknowns, as columns."""
        blocks = []
        ends = list(accumulate(len(unknown.dofs) for unknown in self.unknowns))
        for number in chosen:
            unknown, points = self.unknowns[number], self.unknowns[number].coordinates
            if points is not None:
                total = self.ranks.add_up(np.r_[points.sum(axis=0), len(points)])
                points = points - total[:-1] / max(total[-1], 1)
            modes = rigid_modes(unknown, points)
            if unknown.constant is not None:
                modes *= unknown.constant[:, None]
            blocks.append(
                np.pad(modes, [(ends[number] - len(modes), self.size - ends[number]), (0, 0)])
            )
        return np.hstack(blocks)

    def _free_motion(self, chosen: np.ndarray) -> np.ndarray:
        """Return a constant or rigid motion of a connected part that the matrix does not feel."""
        rows = np.isin(self.owner, chosen) & (self.diagonal > 0)
        labels, count = _connected_parts(self._links(rows, rows), self.ranks, self.size)
        sizes = self.ranks.add_up(np.bincount(labels[self.is_own & rows], minlength=count))
        parts = np.flatnonzero(sizes > 1)
        labels = np.where(rows & (sizes[labels] > 1), np.searchsorted(parts, labels), -1)
        if not len(parts):
            return np.zeros(self.size)
        roots = np.sqrt(np.where(rows, self.diagonal, 1.0))[:, None]
        modes = self._modes(chosen) * rows[:, None]
        shapes, images = modes * roots, (self.matrix @ modes) / roots

        def products(columns: np.ndarray) -> np.ndarray:
            sums = (self._sums(labels, len(parts), x.conj()[:, None] * columns) for x in columns.T)
            return np.stack(list(sums), axis=1)

        # In each part, the combination of modes with the shortest image for its length.
        gram = products(shapes)
        lengths = np.sqrt(np.diagonal(gram, axis1=1, axis2=2))[..., None]
        lengths = np.where(lengths > 0, lengths, 1.0)
        values, turns = np.linalg.eigh(gram / lengths / lengths.swapaxes(1, 2))
        is_void = (values < 1e-10)[:, None]
        basis = np.where(
            is_void, 0.0, turns / lengths / np.sqrt(np.maximum(values, 1e-10))[:, None]
        )
        stiffness = basis.swapaxes(1, 2) @ products(images) @ basis + is_void * np.eye(len(modes.T))
        weakest = (basis @ np.linalg.eigh(stiffness)[1][..., :1])[..., 0]
        motion = (modes * weakest[labels]).sum(axis=1) * (labels >= 0)
        image = self.matrix @ motion
        measures = np.c_[motion.conj() * image, np.abs(image / roots[:, 0]) ** 2]
        energy, square = np.abs(self._sums(labels, len(parts), measures)).T
        motion *= ((energy < NO_ENERGY) & (square < 1e-16))[labels]
        if self.ranks.norm(motion * ~self.is_spare) <= 1e-9 * self.ranks.norm(motion):
            return np.zeros(self.size)
        return motion * self._is_null(motion)

    def _is_null(self, vector: np.ndarray) -> bool:
        """Tell whether the terms of the product with the matrix, or with its transpose, cancel."""
        norms = self.gauge.norms
        return any(
            (norms(matrix @ vector) <= 1e-7 * norms(abs(matrix) @ np.abs(vector))).all()
            for matrix in (self.matrix, self.matrix.T)
        )

    @cached_property
    def _cavities(self) -> list[tuple[np.ndarray, np.ndarray, int]]:
        """For each multiplier: its constant, labels by cavity and component, and their count."""
        found = []
        for number in np.flatnonzero(self.is_multiplier).tolist():
            unknown, rows = self.unknowns[number], self.owner == number
            links = self._links(np.ones(self.size, bool), rows)
            labels, count = _connected_parts(links, self.ranks, self.size)
            labels = np.where(rows, labels * unknown.n_components, -1)
            labels[rows] += unknown.dofs % unknown.n_components
            constant = 1.0 * (rows & ~self.is_idle)
            constant[rows] *= 1.0 if unknown.constant is None else unknown.constant
            found.append((constant, labels, count * unknown.n_components))
        return found

    def _forbidden(self, vector: np.ndarray) -> np.ndarray:
        """Take out of a vector what may be undetermined."""
        for constant, labels, count in self._cavities:
            along, length = self._sums(labels, count, np.c_[vector * constant, constant**2]).T
            vector = vector - constant * (along / np.where(length, length, 1.0))[labels]
        return vector * ~self.is_spare

    def _survivor(self, scales: np.ndarray) -> int | None:
        """Solve for the image of a random vector: what does not come back is in the null space."""
        solver, norm = self.solver, self.ranks.norm
        weights = np.where(scales > 0, 1 / np.where(scales > 0, scales, 1.0), 0.0)
        vector = self.ranks.share(scales * probe_vector(self.size)).astype(self.matrix.dtype)
        least, told = 1e-3, (solver.n_iter, solver.undetermined)
        try:
            for eps_r in (1e-8, 1e-6):  # The second round tells the solver's own error from it.
                goal = Tolerance(0.0, eps_r, noise=1e-12 * norm(self.gauge.sizes(vector)))
                image = self.ranks.share(self.matrix @ vector)
                if norm(image):
                    vector = vector - solver.solve(self.matrix, image, None, goal)
                vector = self._forbidden(vector) * (scales > 0)
                if norm(weights * vector) < least:
                    return None
                least = norm(weights * vector) / 20
        except SolverError:
            if not self._is_null(vector):
                return None  # An iteration that fails here has nothing to tell.
        finally:
            solver.n_iter, solver.undetermined = told
        return int(self.gauge.norms(weights * vector).argmax())
