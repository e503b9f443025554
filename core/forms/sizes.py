"""Refusing a term of a high order before any time goes into tables that lead to no matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING

from termwise.assembly.program import check_element_size
from termwise.errors import TermError
from termwise.fem.limits import require_memory

if TYPE_CHECKING:
    from termwise.forms.term import Term

#: Up to this order the tables take no time, and the engine's own checks come soon enough.
_LOW_ORDER = 5


def check_matrix_size(term: Term) -> None:
    """Make sure that the matrix of a term on cells has a chance to fit."""
    test = term.virtual.field
    if test.approx_order <= _LOW_ORDER or term.measure.kind != "cell":
        return
    for unknown in term.unknowns:
        rows, columns = (
            max((p.basis.n_basis for p in x.pieces), default=0) for x in (test, unknown.field)
        )
        check_element_size(rows, columns, 1)
        share = min(term.measure.n_el / max(len(test.region.cells), 1), 1)
        entries = share * test.n_nod * test.n_components * columns * unknown.n_components
        require_memory(24 * entries, f"The matrix of {term!r}", TermError)
        is_affine = all(piece.elements.is_affine for piece in test.pieces)
        if is_affine and all(material.is_constant for material in term.materials):
            products = term.measure.n_qp * rows * columns / 2
            require_memory(16 * products, f"The table for the matrix of {term!r}", TermError)
