"""Smoothed-aggregation multigrid from PyAMG, told of nodal blocks and rigid-body modes."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy import sparse

from termwise.errors import import_extra
from termwise.solvers.linear import NO_ENERGY, Matrix, Unknown, with_entries, with_short_indices
from termwise.solvers.low_rank import LowRankSum

#: The largest coarsest level that is searched for null vectors.
_MOST_COARSE = 3000
_TUNED = {
    "max_coarse": 40,
    # Gershgorin's bound stands for a spectral radius, which is dear to find, and for which PyAMG
    # draws on NumPy's global generator. On coarse levels the bound is too high by about a third.
    "smooth": [("jacobi", {"weighting": "local", "omega": omega}) for omega in (4 / 3, 1.8)],
    "presmoother": ("gauss_seidel", {"sweep": "forward"}),
    "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
}


def rigid_modes(unknown: Unknown, points: np.ndarray | None) -> np.ndarray:
    """Return, as columns, a constant for each component and rotations about the points' origin."""
    nodes, components = np.divmod(unknown.dofs, unknown.n_components)
    modes = [1.0 * ((components == k) & (unknown.dofs >= 0)) for k in range(unknown.n_components)]
    if points is not None and points.shape[1] <= unknown.n_components:
        x, pairs = points[nodes], combinations(range(points.shape[1]), 2)
        modes += [modes[j] * x[:, i] - modes[i] * x[:, j] for i, j in pairs]
    return np.column_stack(modes)


def low_energy_modes(unknowns: Sequence[Unknown]) -> np.ndarray:
    """Return, as columns, a constant for each component and the rotations of vector fields."""
    from scipy.linalg import block_diag

    blocks = []
    for unknown in unknowns:
        x = unknown.coordinates
        if x is None or x.shape[1] != unknown.n_components:
            blocks.append(rigid_modes(unknown, None))
        else:
            blocks.append(
                rigid_modes(unknown, (x - x.mean(axis=0)) / (np.ptp(x, axis=0).max() or 1))
            )
    result = block_diag(*blocks)
    return np.ascontiguousarray(result[:, result.any(axis=0)])


def _nodal_rows(unknowns: Sequence[Unknown]) -> tuple[int, np.ndarray | None]:
    """Return the block size, and where each row goes when every node is given a whole block."""
    if len(unknowns) != 1 or unknowns[0].n_components == 1 or unknowns[0].dofs.min() < 0:
        return 1, None
    size = unknowns[0].n_components
    nodes, components = np.divmod(unknowns[0].dofs, size)
    rows = np.unique(nodes, return_inverse=True)[1] * size + components
    whole = len(rows) % size == 0 and np.array_equal(rows, np.arange(len(rows)))
    return size, None if whole else rows


class Multigrid:
    """A multigrid cycle for a matrix; call it to apply it.

    Args:
        matrix: the matrix.
        hermitian: whether it is.
        unknowns: the description of its rows, if there is one.
        method: the name of the PyAMG function that builds the hierarchy.
        options: further arguments of that function.

    Attributes:
        null_vectors: orthonormal columns that span what the coarsest level shows of the null space.
        shows_free_motions: whether that is sure to hold each constant or rigid motion that is free.
    """

    def __init__(
        self,
        matrix: Matrix,
        hermitian: bool,
        unknowns: Sequence[Unknown] = (),
        method: str = "smoothed_aggregation_solver",
        **options: Any,
    ) -> None:
        pyamg = import_extra("pyamg", "Algebraic multigrid")
        self.cycle = "V"
        self._rows: Any = None
        tuned: dict[str, Any] = {}
        modes, size = None, 1
        if method == "smoothed_aggregation_solver":
            tuned = {**deepcopy(_TUNED), "symmetry": "hermitian" if hermitian else "nonsymmetric"}
            if unknowns and "B" not in options:
                size, modes = self._lay_out(unknowns)
                tuned.update(B=modes, improve_candidates=None)
                if size == 1:  # By default all connections are strong, and are copied to say so.
                    tuned.update(strength=[None, "symmetric"])
        fine = matrix
        if isinstance(matrix, LowRankSum):
            # The Krylov method makes up for the rest. A weak spring holds what only that supports.
            own = matrix.base.diagonal()
            rest = np.abs(matrix.diagonal() - own)
            springs = np.where(own == 0, rest, np.minimum(rest, np.abs(own) / 1000))
            fine = matrix.base + sparse.diags_array(springs)
        if self._rows is not None:
            idle = np.abs(fine.diagonal()).mean() * (np.diff(self._rows.indptr) == 0)
            fine = sparse.csr_array(self._rows @ fine @ self._rows.T + sparse.diags_array(idle))
        fine = with_short_indices(fine)
        given: Any = fine
        if size > 1:
            given = fine.tobsr((size, size))
        elif options or not (tuned and fine.has_canonical_format):
            given = fine.copy()  # With settings other than the tuned ones, PyAMG may change it.
        self.hierarchy = getattr(pyamg, method)(given, **{**tuned, **options})
        if tuned and not options.keys() & {"presmoother", "postsmoother"}:
            self._store_by_rows(fine)
        self.null_vectors = np.empty((matrix.shape[0], 0))
        is_small = self.hierarchy.levels[-1].A.shape[0] <= _MOST_COARSE
        if is_small:
            inverse, weak = self._decompose_coarsest()
            self.null_vectors = self._null_vectors_among(weak, matrix)
            if "coarse_solver" not in options:
                self.hierarchy.coarse_solver = pyamg.coarse_grid_solver(lambda _, b: inverse @ b)
        self.shows_free_motions = (
            hermitian
            and modes is not None
            and not (options or isinstance(matrix, LowRankSum))
            and len(unknowns) == 1
            and modes.shape[1] == size * (size + 1) // 2
            and unknowns[0].constant is None
            and is_small
        )

    def _store_by_rows(self, fine: sparse.csr_array) -> None:
        """Sweeps by rows take half the time of those by blocks, even by blocks of one entry."""
        levels = self.hierarchy.levels
        levels[0].A = fine
        for level, name in product(levels, "APR"):
            matrix: Any = getattr(level, name, None)
            if getattr(matrix, "blocksize", None) == (1, 1):
                parts = matrix.data.ravel(), matrix.indices, matrix.indptr
                setattr(level, name, sparse.csr_array(parts, matrix.shape))

    def _lay_out(self, unknowns: Sequence[Unknown]) -> tuple[int, np.ndarray]:
        """Return the block size and the modes, with idle rows for prescribed components."""
        modes = low_energy_modes(unknowns)
        size, rows = _nodal_rows(unknowns)
        if rows is None:
            return size, modes
        shape = (rows.max() // size + 1) * size, len(rows)
        self._rows = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape)
        return size, self._rows @ modes

    def _decompose_coarsest(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the pseudo-inverse of the coarsest matrix, and its weakest modes as columns.

        Each row is scaled by the fine diagonal that it stands for, so that none hides another.
        """
        *fine, coarsest = self.hierarchy.levels
        sizes = np.abs(self.hierarchy.levels[0].A.diagonal())
        for level in fine:
            prolongation = sparse.csr_array(level.P)
            sizes = sizes @ with_entries(prolongation, np.abs(prolongation.data) ** 2)
        scales = np.divide(
            1, np.sqrt(sizes), out=np.full(len(sizes), 1.0 * (not fine)), where=sizes > 0
        )
        left, values, right = np.linalg.svd(scales[:, None] * coarsest.A.toarray() * scales)
        left, right = scales * left.conj().T, scales[:, None] * right.conj().T
        kept = values > NO_ENERGY * max(values[0], 1.0)
        return right[:, kept] / values[kept] @ left[kept], right[:, values <= 1e-8]

    def _null_vectors_among(self, vectors: np.ndarray, matrix: Matrix) -> np.ndarray:
        """Prolong vectors of the coarsest level, and keep those with no energy."""
        if not vectors.any():
            return np.empty((matrix.shape[0], 0))
        for level in reversed(self.hierarchy.levels[:-1]):
            vectors = level.P @ vectors
        if self._rows is not None:
            vectors = self._rows.T @ vectors
        energy = np.abs(np.sum(vectors.conj() * (matrix @ vectors), axis=0))
        null = energy < NO_ENERGY * (np.abs(matrix.diagonal()) @ np.abs(vectors) ** 2)
        vectors = vectors[:, null] / np.linalg.norm(vectors[:, null], axis=0)
        basis, weights, _ = np.linalg.svd(vectors, full_matrices=False)
        return basis[:, weights > 1e-8 * weights.max(initial=0)]

    def _v_cycle(self, depth: int, rhs: np.ndarray) -> np.ndarray:
        """Run one cycle; PyAMG's own entry point adds two residuals to each, a third more work."""
        levels = self.hierarchy.levels
        level = levels[depth]
        if depth == len(levels) - 1:
            return self.hierarchy.coarse_solver(level.A, rhs)
        x = np.zeros_like(rhs)
        level.presmoother(level.A, x, rhs)
        x += level.P @ self._v_cycle(depth + 1, level.R @ (rhs - level.A @ x))
        level.postsmoother(level.A, x, rhs)
        return x

    def _deflate(self, vector: np.ndarray) -> np.ndarray:
        null = self.null_vectors
        return vector - null @ (null.conj().T @ vector) if null.size else vector

    def __call__(self, rhs: np.ndarray) -> np.ndarray:
        """Return an approximate solution for ``rhs``."""
        rhs = self._deflate(np.ascontiguousarray(rhs).ravel())
        if self._rows is not None:
            rhs = self._rows @ rhs
        if self.cycle == "V":
            x = self._v_cycle(0, rhs)
        else:
            x = self.hierarchy.solve(rhs, maxiter=1, cycle=self.cycle, tol=1e-16)
        return self._deflate(x if self._rows is None else self._rows.T @ x)
