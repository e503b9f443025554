"""Equilibration, which frees pivots, residuals and the test for singularity from units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from termwise.solvers.linear import with_entries, with_short_indices
from termwise.solvers.low_rank import LowRankSum

_SWEEPS = 30


class Scaled(NamedTuple):
    """A matrix ``diag(rows) @ A @ diag(columns)`` whose rows and columns peak near 1."""

    matrix: sparse.csr_array
    rows: np.ndarray
    columns: np.ndarray


def _row_peaks(matrix: sparse.csr_array, sizes: np.ndarray) -> np.ndarray:
    peaks = np.zeros(matrix.shape[0])
    filled = np.flatnonzero(np.diff(matrix.indptr))
    if len(filled):
        peaks[filled] = np.maximum.reduceat(sizes, matrix.indptr[filled])
    return peaks


def _inverse(values: np.ndarray) -> np.ndarray:
    """Return the powers of two nearest to ``1 / values``, which scale without rounding."""
    return np.exp2(-np.round(np.log2(np.where(values > 0, values, 1.0))))


def equilibrate(matrix: sparse.csr_array) -> Scaled:
    """Scale by the diagonal, then by Ruiz's sweeps if larger entries remain."""
    counts, indices = np.diff(matrix.indptr), matrix.indices
    sizes = np.abs(matrix.data)
    diagonal = np.abs(matrix.diagonal())
    rows = _inverse(np.sqrt(diagonal))
    columns = rows.copy()
    hollow = diagonal == 0
    if hollow.any():  # Multipliers take their scale from the unknowns that they constrain.
        magnitudes, known = with_entries(matrix, sizes**2), np.where(hollow, 0.0, rows**2)
        rows[hollow] = _inverse(np.sqrt(magnitudes @ known))[hollow]
        columns[hollow] = _inverse(np.sqrt(magnitudes.T @ known))[hollow]
    for sweep in range(_SWEEPS):
        scaled = sizes * np.repeat(rows, counts) * columns[indices]
        if not sweep and not hollow.any() and scaled.max(initial=0.0) <= 8:
            break
        column_peaks = np.zeros(len(rows))
        np.maximum.at(column_peaks, indices, scaled)
        peaks = np.array([_row_peaks(matrix, scaled), column_peaks])
        peaks[(peaks == 0) | ((peaks >= 1 / 8) & (peaks <= 8))] = 1.0
        if (peaks == 1).all():
            break
        rows, columns = np.array([rows, columns]) * _inverse(np.sqrt(peaks))
    entries = matrix.data * np.repeat(rows, counts) * columns[indices]
    return Scaled(with_short_indices(with_entries(matrix, entries)), rows, columns)


def equilibrate_bordered(matrix: LowRankSum) -> Scaled:
    """Do the same for the bordered form of a sum. The factors are for the rows of the sum alone."""
    base, rows, columns = equilibrate(matrix.base)
    left = sparse.diags_array(rows) @ matrix.left
    right = matrix.right @ sparse.diags_array(columns)
    tall, wide = (np.sqrt(abs(x).power(2).sum(axis=axis)) for axis, x in enumerate((left, right)))
    # A stiff term makes the corner small, and a soft one the border.
    share = np.sqrt(np.clip(tall * wide, 1e-30, 1.0))
    down, across = _inverse(tall / share), _inverse(wide / share)
    scaled = LowRankSum(base, left @ sparse.diags_array(down), sparse.diags_array(across) @ right)
    return Scaled(with_short_indices(scaled.bordered(down * across)), rows, columns)
