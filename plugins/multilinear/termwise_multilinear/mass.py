"""The mass matrix: consistent, lumped, a blend of the two, or reciprocal."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise import Term
from termwise.errors import TermError

Array = NDArray[Any]
LUMPINGS = ("none", "row_sum", "hrz")
#: A part of a cell's mass that is only rounding.
_NO_MASS = 1e-12


def lumped(M: Array, lumping: str) -> Array:
    """Return diagonal matrices with the mass of the consistent ones, shape (cells, n, n)."""
    if lumping == "hrz":
        diagonal = M.diagonal(axis1=1, axis2=2)
        masses = diagonal * _ratio(M.sum(axis=(1, 2)), diagonal.sum(axis=1))[:, None]
    else:
        masses = M.sum(axis=2)
    return masses[:, :, None] * np.eye(M.shape[1])


def _ratio(a: Array, b: Array) -> Array:
    """Divide, with 0 for the cells that have no mass."""
    return a / np.where(b == 0, 1, b)


def cell_matrices(M: Array, lumping: str, beta: float, term_mode: str | None) -> Array:
    """Return what a term mode makes of the consistent matrices of one component."""
    if term_mode is None and lumping == "none":
        return M
    L = lumped(M, lumping)
    if term_mode == "DPM":
        return L
    A = (1 - beta) * M + beta * L
    if term_mode is None:
        return A
    A[~M.any(axis=(1, 2))] = np.eye(M.shape[1])
    if np.linalg.cond(A).max() > 1e14:
        raise TermError(
            "de_mass cannot invert the mass matrix of a cell for the term mode 'RMM'. Raise the "
            "order of the integral, or use the lumping 'hrz' for elements of higher order."
        )
    return L @ np.linalg.solve(A, L)


def _check_lumping(M: Array, basis: Array, lumping: str, beta: float) -> None:
    """Refuse a lumping that changes the mass of a cell, or leaves a motion with none."""
    diagonal = M.diagonal(axis1=1, axis2=2)
    is_diagonal = np.abs(M).sum() <= (1 + 1e-9) * np.abs(diagonal).sum()
    if not (is_diagonal or np.allclose(basis.sum(axis=-1), 1)):
        raise TermError(
            f"The lumping {lumping!r} of de_mass needs basis functions that add up to 1, or it "
            "changes the mass. Use a nodal basis, or the lumping 'none'."
        )
    has_mass = diagonal.any(axis=1)
    M = (M[has_mass] / diagonal[has_mass].sum(axis=1)[:, None, None]).real
    is_doubtful = lumped(M, lumping).diagonal(axis1=1, axis2=2).min(axis=1) <= _NO_MASS
    blends = cell_matrices(M[is_doubtful | (not 0 <= beta <= 1)], lumping, beta, None)
    if (np.linalg.eigvalsh(blends) <= _NO_MASS).any():
        remedy = "the lumping 'hrz'" if lumping != "hrz" else "an integral of a higher order"
        raise TermError(
            f"The lumping {lumping!r} of de_mass with beta = {beta:g} gives a negative or zero "
            "mass, as row sums do at the vertices of quadratic simplices and serendipity cells. "
            f"Use {remedy if 0 <= beta <= 1 else 'a beta from 0 to 1'}, or 'none'."
        )


class MassTerm(Term):
    r"""Inertia, with the mass of each cell lumped at its nodes in full or in part.

    With the consistent matrix M of a cell and its lumped, diagonal form L, the term has the cell
    matrix A. The term mode ``DPM`` has L instead, and ``RMM`` has :math:`L A^{-1} L`. Once they
    are assembled, :math:`DPM^{-1}\, RMM\, DPM^{-1}` is a sparse approximation of the inverse mass.

    .. math:: A = (1 - \beta) M + \beta L, \quad M_{ab} = \int_K \rho\, N_a N_b

    Args:
        rho: the density.
        lumping: a special material. ``"row_sum"`` sums each row of M. ``"hrz"`` scales its
            diagonal to the cell's mass. ``"none"`` gives M, but row sums in the term modes.
        beta: the share of L, a special material.
        v: the test function.
        u: the unknown, usually an acceleration.
    """

    name = "de_mass"
    arg_types = ("material_rho", "material_lumping", "material_beta", "virtual", "state")
    arg_shapes = {
        "material_rho": "1, 1",
        "material_lumping": ".: str",
        "material_beta": ".: 1",
        "virtual": ("D", "state"),
        "state": "D",
    }
    term_modes = {"DPM": ("weak",), "RMM": ("weak",)}
    is_linear = True
    samples = [{"material_lumping": lumping, "material_beta": 0.4} for lumping in LUMPINGS]
    _is_checking = False

    def check_inertia(self, *args: Any) -> None:
        """Refuse a lumped mass that is negative or zero; the term can still be evaluated."""
        self._is_checking = True
        try:
            if args[1] != "none" and np.any(args[2]):
                self.evaluate(mode="weak")
        finally:
            self._is_checking = False

    def get_fargs(
        self, rho: Array, lumping: str, beta: Any, v: Any, u: Any, **options: Any
    ) -> tuple[Array, Array | None]:
        if lumping not in LUMPINGS:
            raise TermError(f"de_mass has the lumpings {', '.join(LUMPINGS)}, not {lumping!r}.")
        test, trial = self.get_mapping(v)[0], self.get_mapping(u)[0]
        term_mode = options["term_mode"]
        if (term_mode or lumping != "none") and not np.array_equal(test.bf, trial.bf):
            raise TermError(f"de_mass can lump only if {v.name} and {u.name} have the same basis.")
        M = (rho * test.det * test.bf)[:, :, 0].swapaxes(1, 2) @ trial.bf[:, :, 0]
        if self._is_checking:
            _check_lumping(M, test.bf, lumping, np.asarray(beta).item())
        A = cell_matrices(M, lumping, np.asarray(beta).item(), term_mode)
        return A, None if options["diff_var"] else u().reshape(-1, u.n_components)[trial.nodes]

    @staticmethod
    def function(out: Array, A: Array, nodal_values: Array | None) -> int:
        n_el, n_rows, n_columns = A.shape
        if nodal_values is not None:
            out[:] = (A @ nodal_values).swapaxes(1, 2).reshape(out.shape)
            return 0
        blocks = out.reshape(n_el, -1, n_rows, out.shape[3] // n_columns, n_columns)
        for k in range(blocks.shape[1]):
            blocks[:, k, :, k] = A
        return 0
