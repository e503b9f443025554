"""Tells whether cells are listed in an order that makes good use of the cache."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from termwise.fem.mesh import CellBlock
from termwise.fem.topology import Index

#: Fewer cells fit in the cache in any order.
_LARGE = 4096
#: How many successive cells are looked at together.
_RUN = 256


def is_disordered(coors: NDArray[np.float64], block: CellBlock, rows: Index, solid: bool) -> bool:
    """Judge some rows of a block. They are ``solid`` unless they are a layer along a surface."""
    if len(rows) < _LARGE:
        return False
    return _jumps_about(coors, block, rows) or (solid and _shares_little(block, rows))


def _jumps_about(coors: NDArray[np.float64], block: CellBlock, rows: Index) -> bool:
    """Judge from a sample whether a cell lies far from the one before it."""
    sample = np.arange(1, 129) * 2654435761 % (len(rows) - 1)
    here, following = coors[block.conn[rows[sample]]], coors[block.conn[rows[sample + 1]]]
    steps = np.abs(following[:, 0] - here[:, 0]).max(axis=1)
    return bool((steps > 4 * np.ptp(here, axis=1).max(axis=1)).mean() > 0.25)


def _shares_little(block: CellBlock, rows: Index) -> bool:
    """Judge from a sample whether runs of cells have far more corners than those of a grid."""
    starts, tdim = np.arange(1, 8, 2) * (len(rows) - _RUN) // 8, block.cell.tdim
    corners = block.conn[rows[starts[:, None] + np.arange(_RUN)]].reshape(len(starts), -1)
    per_cell = np.count_nonzero(np.diff(np.sort(corners))) / (len(starts) * _RUN)
    in_a_grid = 2 ** (tdim - 1) / (math.factorial(tdim) if block.cell.is_simplex else 1)
    return bool(tdim > 1 and per_cell > 1.5 * in_a_grid)
