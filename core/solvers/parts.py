"""The state vector of second-order equations, as displacement, velocity and acceleration."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from termwise.solvers.linear import Matrix, as_stored


class Motion(NamedTuple):
    """Displacement, velocity, acceleration, and the unknowns that have no inertia."""

    u: np.ndarray
    v: np.ndarray
    a: np.ndarray
    extra: np.ndarray


class Parts(NamedTuple):
    """The positions of the parts of a motion in a state vector."""

    u: np.ndarray
    v: np.ndarray
    a: np.ndarray
    extra: np.ndarray

    def unpack(self, vec: np.ndarray) -> Motion:
        """Return the parts of a vector."""
        return Motion(*(vec[part] for part in self))

    def pack(self, motion: Motion) -> np.ndarray:
        """Return the vector of the parts."""
        vec = np.empty(sum(map(len, motion)), np.result_type(*motion))
        for part, values in zip(self, motion, strict=True):
            vec[part] = values
        return vec

    def fold(self, rows: np.ndarray) -> np.ndarray:
        """Return a residual with the rows of the three variables added up, and then the others."""
        return np.concatenate([rows[self.u] + rows[self.v] + rows[self.a], rows[self.extra]])

    def condense(self, matrix: Matrix, *weights: float) -> Matrix:
        """Return the matrix of the folded residual, by the acceleration and the extra unknowns.

        The two weights are the derivatives of the displacement and velocity by the acceleration.
        """
        condensed = as_stored(self._spread(1, 1).T @ (matrix @ self._spread(*weights)))
        condensed.sort_indices()
        return condensed

    def _spread(self, *weights: float) -> sparse.csr_array:
        size, n_extra = len(self.u), len(self.extra)
        columns = np.r_[np.tile(np.arange(size), 3), size + np.arange(n_extra)]
        entries = np.repeat([*weights, 1.0, 1.0], [size, size, size, n_extra])
        matrix = sparse.csr_array((entries, (np.concatenate(self), columns)))
        matrix.eliminate_zeros()
        return matrix
