"""Smoothed-aggregation multigrid from PyAMG, told of nodal blocks and rigid-body modes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy import sparse

from termwise.errors import import_extra
from termwise.solvers.linear import Unknown, with_short_indices

#: A coarse vector is a null vector if its energy is under this part of the diagonal's.
_NULL = 1e-14
_TUNED = {
    "max_coarse": 40,
    # On the finest level, Gershgorin's bound stands for a spectral radius that is dear to find.
    "smooth": [("jacobi", {"weighting": "local"}), "jacobi"],
    "presmoother": ("gauss_seidel", {"sweep": "forward"}),
    "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
}


def low_energy_modes(unknowns: Sequence[Unknown]) -> np.ndarray:
    """Return, as columns, a constant for each component and the rotations of vector fields."""
    from scipy.linalg import block_diag

    blocks = []
    for _, n_components, dofs, coordinates in unknowns:
        nodes, components = np.divmod(dofs, n_components)
        modes = [1.0 * ((components == k) & (dofs >= 0)) for k in range(n_components)]
        if coordinates is not None and coordinates.shape[1] == n_components:
            x = (coordinates - coordinates.mean(axis=0))[nodes] / np.ptp(coordinates, axis=0).max()
            pairs = combinations(range(n_components), 2)
            modes += [modes[j] * x[:, i] - modes[i] * x[:, j] for i, j in pairs]
        blocks.append(np.column_stack(modes))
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


@contextmanager
def _repeatable() -> Iterator[None]:
    """Seed NumPy's global generator, which PyAMG draws from, and put it back afterwards."""
    state = np.random.get_state()
    np.random.seed(0)
    try:
        yield
    finally:
        np.random.set_state(state)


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
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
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
        if self._rows is not None:
            idle = np.abs(matrix.diagonal()).mean() * (np.diff(self._rows.indptr) == 0)
            fine = sparse.csr_array(self._rows @ matrix @ self._rows.T + sparse.diags_array(idle))
        fine = with_short_indices(fine)
        given: Any = fine
        if size > 1:
            given = fine.tobsr((size, size))
        elif options or not (tuned and fine.has_canonical_format):
            given = fine.copy()  # With settings other than the tuned ones, PyAMG may change it.
        with _repeatable():
            self.hierarchy = getattr(pyamg, method)(given, **{**tuned, **options})
        if tuned and not options.keys() & {"presmoother", "postsmoother"}:
            self._store_by_rows(fine)
        self.null_vectors = self._find_null_vectors(matrix)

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

    def _find_null_vectors(self, matrix: sparse.csr_array) -> np.ndarray:
        """Prolong the weakest modes of the coarsest level, and keep those with no energy."""
        *fine, coarsest = self.hierarchy.levels
        if coarsest.A.shape[0] > 3000:
            return np.empty((matrix.shape[0], 0))
        dense = coarsest.A.toarray()
        _, values, vectors = np.linalg.svd(dense)
        vectors = vectors[values <= 1e-8 * values[0]].conj().T
        if not vectors.size:
            return np.empty((matrix.shape[0], 0))
        vectors = np.where(np.abs(dense).sum(axis=0)[:, None] > 0, vectors, 0) if fine else vectors
        for level in reversed(fine):
            vectors = level.P @ vectors
        if self._rows is not None:
            vectors = self._rows.T @ vectors
        energy = np.abs(np.sum(vectors.conj() * (matrix @ vectors), axis=0))
        null = energy < _NULL * (np.abs(matrix.diagonal()) @ np.abs(vectors) ** 2)
        basis, weights, _ = np.linalg.svd(vectors[:, null], full_matrices=False)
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
