"""The rows that a rank owns, as the arrays of a PETSc matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from termwise.errors import SolverError
from termwise_petsc.libraries import petsc
from termwise_petsc.rows import Rows


class Pattern:
    """Where the entries of a local matrix go, worked out once for all matrices of its pattern.

    PETSc keeps a rank's own columns in an inner block and all others in an outer one. It is handed
    both as arrays, so nothing is inserted entry by entry and nothing is sent.
    """

    def __init__(self, rows: Rows, local: sparse.csr_array) -> None:
        self.rows, integer = rows, petsc().IntType
        if max(rows.total, local.nnz + rows.size) > np.iinfo(integer).max:
            raise SolverError("The system is too large for a PETSc with 32-bit indices.")
        lengths, is_own = np.diff(local.indptr), np.zeros(local.shape[0], bool)
        is_own[rows.owned] = True
        in_row, in_column = is_own.repeat(lengths), is_own[local.indices]
        self._inner, outer = in_row & in_column, np.flatnonzero(in_row & ~in_column)
        places = rows.numbers - integer(rows.first)

        self._outer = outer[
            np.lexsort((rows.numbers[local.indices[outer]], _rows_of(local, outer)))
        ]
        self._outer_ends = _rows_of(local, self._outer), local.indices[self._outer]
        outer_lengths = np.bincount(places[self._outer_ends[0]], minlength=rows.size)
        self._outer_starts = np.append(0, np.cumsum(outer_lengths)).astype(integer)

        inner_lengths = np.ones(rows.size, np.int64)
        inner_lengths[rows.places] = lengths[rows.owned] - outer_lengths[rows.places]
        self._starts = np.append(0, np.cumsum(inner_lengths)).astype(integer)
        self._fixed = np.delete(np.arange(rows.size), rows.places)
        self._is_copied = np.ones(self._starts[-1], bool)
        self._is_copied[self._starts[self._fixed]] = False
        self._columns = np.empty(self._starts[-1], integer)
        self._columns[self._is_copied] = places[local.indices[self._inner]]
        self._columns[self._starts[self._fixed]] = self._fixed

    def matrix(self, local: sparse.csr_array, diagonals: np.ndarray) -> Any:
        """Return the distributed matrix; ``diagonals`` has each unknown's for prescribed rows."""
        rows = self.rows
        inner, outer = np.zeros(len(self._columns)), local.data[self._outer]
        inner[self._is_copied] = local.data[self._inner]
        if len(rows.blocks) > 1:
            factors = rows.to_own(rows.factors)
            inner *= factors[self._columns]
            inner *= factors.repeat(np.diff(self._starts))
            outer *= rows.factors[self._outer_ends[0]] * rows.factors[self._outer_ends[1]]
        ends = [block.own.stop for block in rows.blocks]
        inner[self._starts[self._fixed]] = diagonals[np.searchsorted(ends, self._fixed, "right")]
        arrays: Any = self._starts, self._columns, inner
        if rows.comm.size > 1:
            arrays = arrays, (self._outer_starts, rows.numbers[self._outer_ends[1]], outer)
        shape = rows.size, rows.total
        matrix = petsc().Mat().createAIJWithArrays((shape, shape), arrays, comm=rows.comm)
        matrix.setBlockSize(rows.blocks[0].unknown.n_components if len(rows.blocks) == 1 else 1)
        return matrix


def _rows_of(matrix: sparse.csr_array, entries: np.ndarray) -> np.ndarray:
    return np.searchsorted(matrix.indptr, entries, "right") - 1
