"""A finer mesh of linear cells that shows a field at its own order."""

from __future__ import annotations

import itertools
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from termwise.errors import FieldError
from termwise.fem.cells import CELLS, ReferenceCell
from termwise.fem.kinds import find_kind
from termwise.fem.lattices import lattice
from termwise.fem.limits import require_memory
from termwise.fem.mesh import Mesh, gather_blocks

if TYPE_CHECKING:
    from termwise.fem.field import Field

# The cells that fill a unit box, by their corners, so that the reference cell is a union of them.
_TILES = {
    "2_3": ("00 10 01", "11 01 10"),
    "3_4": (
        "000 100 010 001",
        "100 010 001 101",
        "100 110 010 101",
        "010 110 011 101",
        "010 011 001 101",
        "111 110 101 011",
    ),
    "3_5": ("000 100 110 010 001", "001 011 111 101 110", "100 110 001 101", "010 001 110 011"),
    "3_6": ("000 100 010 001 101 011", "110 010 100 111 011 101"),
}


@cache
def template(cell: ReferenceCell, order: int) -> list[tuple[ReferenceCell, NDArray[np.intp]]]:
    """Return the small cells inside one cell, by type, as rows of its Lagrange nodes."""
    steps = np.rint(lattice(cell, order, False) * order).astype(int).tolist()
    number = {tuple(step): node for node, step in enumerate(steps)}
    tiles = [
        np.array([list(map(int, word)) for word in tile.split()])
        for tile in _TILES.get(cell.name, ())
    ] or [cell.vertices.astype(int)]
    found: dict[ReferenceCell, list[list[int]]] = {}
    for origin, tile in itertools.product(np.ndindex(*[order] * cell.tdim), tiles):
        nodes = [number.get(tuple(corner), -1) for corner in (tile + origin).tolist()]
        if min(nodes) >= 0:
            found.setdefault(CELLS[f"{cell.tdim}_{len(nodes)}"], []).append(nodes)
    return [(shape, np.array(rows)) for shape, rows in found.items()]


def subdivide(field: Field, dofs: NDArray[Any], order: int | None) -> tuple[Mesh, NDArray[Any]]:
    """Sample (n_nod, k) DOFs at the nodes of a Lagrange field, and join those into cells."""
    from termwise.fem.field import Field

    if not field.pieces:
        raise FieldError(f"Field {field.name!r} has no cells to subdivide: its region is empty.")
    if order is None:
        order = max(max(p.basis.degree, p.elements.geometry.order) for p in field.pieces)
    if not isinstance(order, int | np.integer) or order < 1:
        raise FieldError(f"An edge is cut into a positive number of parts, not {order!r}.")
    space = "H1" if field.is_continuous or field.is_constant else "L2"
    grid = Field(field.name, "real", 1, field.region, order, space)
    corners = sum(
        len(p.nodes) * p.basis.cell.n_vertex * int(order) ** p.basis.cell.tdim for p in field.pieces
    )
    size = 12 * corners + grid.n_nod * (48 + 3 * dofs[:1].nbytes)
    require_memory(size, f"Cutting the edges of field {field.name!r} into {order}", FieldError)
    source = field.domain.mesh
    values = np.empty((grid.n_nod, dofs.shape[1]), dtype=dofs.dtype)
    runs, groups, count = [], [], 0
    for piece, fine in zip(field.pieces, grid.pieces, strict=True):
        assert fine.basis.nodes is not None
        values[fine.nodes] = piece.basis.values(fine.basis.nodes) @ dofs[piece.nodes]
        for shape, rows in template(piece.basis.cell, order):
            nodes = fine.nodes[:, rows].reshape(-1, shape.n_vertex)
            ids = np.arange(count, count + len(nodes), dtype=np.int32)
            runs.append((find_kind(shape.name), nodes, ids))
            groups.append(np.repeat(source.cell_groups[piece.elements.cells], len(rows)))
            count += len(nodes)
    coors = grid.get_coor().copy()
    return Mesh(source.name, coors, gather_blocks(runs), np.concatenate(groups)), values
