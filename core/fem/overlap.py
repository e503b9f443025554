"""Quadrature for the products of two fields on different meshes.

Such a product is smooth only where one cell of each mesh holds it. Cells with flat sides are
intersected, which is exact. With any others, each place takes its points from the finer mesh.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from termwise.fem import clipping
from termwise.fem.bases import Basis, geometry_basis
from termwise.fem.boxes import Rows
from termwise.fem.cells import CELLS, ReferenceCell
from termwise.fem.elements import Elements, Reals, chunks
from termwise.fem.lattices import lattice
from termwise.fem.location import invert, locator_of
from termwise.fem.quadrature import Integral, Rule
from termwise.fem.subdivision import template

if TYPE_CHECKING:
    from termwise.fem.field import Field, Piece

#: Lengths below this part of a cell's size are rounding errors.
_NOISE = 1e-11
#: On parts of cells that are no simplices, higher degrees cost much and change next to nothing.
_ENOUGH = {1: 200, 2: 14, 3: 6}
#: The most parts that an edge is cut into, to follow a finer mesh of another dimension.
_MAX_CUTS = {1: 1024, 2: 64, 3: 8}


@dataclass
class Points:
    """Groups of points, each in one element of a field: its row, and the local coordinates."""

    piece: Piece
    rows: Rows
    local: Reals

    def table(self) -> Reals:
        """Return the field's functions there, (n, n_point, n_basis)."""
        count, n_point, tdim = self.local.shape
        values = self.piece.basis.values(self.local.reshape(count * n_point, tdim))
        return values.reshape(count, n_point, self.piece.basis.n_basis)

    @property
    def nodes(self) -> Rows:
        """The field's nodes in each group's element."""
        return self.piece.nodes[self.rows].astype(np.intp)


def common_points(source: Field, target: Field) -> Iterator[tuple[Points, Points, Reals]]:
    """Yield points in both fields and their weights, until the common part is covered."""
    fields = source, target
    if all(_is_flat(p.elements, x.domain.mesh.coors) for x in fields for p in x.pieces):
        return _intersections(source, target)
    return _from_the_finer(source, target)


def _is_flat(part: Elements, coors: Reals) -> bool:
    """Whether the elements are convex, have flat sides, and fill their space."""
    cell, nodes = part.cell, part.geometry.nodes
    if cell.tdim != coors.shape[1] or nodes is None:
        return False
    straight = geometry_basis(cell.kind).values(nodes)
    for some in chunks(len(part), len(nodes) * len(cell.facets)) if not part.is_affine else ():
        x = coors[part.mesh_nodes[some]]
        corners, noise = x[:, : cell.n_vertex], _noise(x)[:, None, None]
        height = clipping.heights(corners, *clipping.planes(cell, corners))
        if not (height <= noise).all() or (np.abs(straight @ corners - x) > noise).any():
            return False
    return True


def _noise(corners: Reals) -> Reals:
    size = np.ptp(corners, axis=1).max(axis=1)
    return _NOISE * size + 64 * np.finfo(float).eps * np.abs(corners).max(axis=(1, 2))


def _intersections(source: Field, target: Field) -> Iterator[tuple[Points, Points, Reals]]:
    locator, coors = locator_of(source.region), target.domain.mesh.coors
    locator.update(source.domain)
    for new in target.pieces:
        for old, tree in zip(source.pieces, locator.trees, strict=True):
            for batch in chunks(len(new.elements), 64):
                corners = coors[new.elements.mesh_nodes[batch]]
                which, rows = tree.query(corners.min(axis=1), corners.max(axis=1))
                for some in chunks(len(rows), 64):
                    yield from _intersect(
                        source, old, rows[some], target, new, which[some] + batch.start
                    )


def _intersect(
    source: Field, old: Piece, old_rows: Rows, target: Field, new: Piece, new_rows: Rows
) -> Iterator[tuple[Points, Points, Reals]]:
    """Yield the points in the common parts of pairs of elements."""
    first = source.domain.mesh.coors[old.elements.mesh_nodes[old_rows]]
    second = target.domain.mesh.coors[new.elements.mesh_nodes[new_rows]]
    cells, dim = (old.basis.cell, new.basis.cell), first.shape[2]
    corners = first[:, : cells[0].n_vertex], second[:, : cells[1].n_vertex]
    plain = new.basis.degree + max(old.basis.degree, new.basis.degree)
    total = _total_degree(new.basis) + max(map(_total_degree, (old.basis, new.basis)))
    for cell, pairs, shapes, is_aligned in _common_parts(cells, corners):
        degree = plain if is_aligned else max(plain, min(total, _ENOUGH[dim]))
        degree += 0 if is_aligned or cell.is_simplex else dim - 1
        points, weights = Integral("i", degree, full_order=True, positive=True).get_qp(cell.name)
        table = geometry_basis(cell.kind).tabulate(points)
        slopes = table[:1, 1:] if is_aligned or cell.is_simplex else table[:, 1:]
        for some in chunks(len(pairs), len(points) * max(old.basis.n_basis, new.basis.n_basis)):
            own, x = pairs[some], table[:, 0] @ shapes[some]
            yield (
                Points(old, old_rows[own], _local(old.elements, first[own], x)),
                Points(new, new_rows[own], _local(new.elements, second[own], x)),
                np.abs(np.linalg.det(slopes @ shapes[some, None])) * weights,
            )


def _total_degree(basis: Basis) -> int:
    cell = basis.cell
    return basis.degree * (1 if cell.is_simplex else cell.tdim if cell.is_box else 2)


def _common_parts(
    cells: tuple[ReferenceCell, ReferenceCell], corners: tuple[Reals, Reals]
) -> Iterator[tuple[ReferenceCell, Rows, Reals, bool]]:
    """Yield cells of one shape, with their pairs and corners, and whether they follow the axes."""
    noise, dim = np.minimum(*map(_noise, corners)), cells[0].tdim
    is_open = np.ones(len(noise), bool)
    if all(cell.is_box for cell in cells):
        (a, b), (c, d) = bounds = [(x.min(axis=1), x.max(axis=1)) for x in corners]
        off = [
            np.minimum(x - low[:, None], high[:, None] - x).max(axis=(1, 2))
            for x, (low, high) in zip(corners, bounds, strict=True)
        ]
        low, sides = np.maximum(a, c), np.minimum(b, d) - np.maximum(a, c)
        is_open = np.maximum(*off) > noise
        pairs = np.flatnonzero(~is_open & (sides.min(axis=1) > noise))
        yield cells[0], pairs, low[pairs, None] + cells[0].vertices * sides[pairs, None], True
    pairs = np.flatnonzero(is_open)
    corners, noise = (corners[0][pairs], corners[1][pairs]), noise[pairs]
    walls = [clipping.planes(cell, x) for cell, x in zip(cells, corners, strict=True)]
    heights = [clipping.heights(x, *wall) for x, wall in zip(corners, walls[::-1], strict=True)]
    is_open = np.maximum(*(height.min(axis=2).max(axis=1) for height in heights)) < -noise
    for cell, x, height in zip(cells, corners, heights, strict=True):
        is_inside = is_open & (height.max(axis=(1, 2)) <= noise)
        is_open &= ~is_inside
        yield cell, pairs[is_inside], x[is_inside], False
    for simplex in clipping.simplices(cells[0]):
        rows = np.flatnonzero(is_open)
        shapes, rows = clipping.clip(corners[0][rows][:, simplex], rows, *walls[1], noise)
        yield CELLS[f"{dim}_{dim + 1}"], pairs[rows], shapes, False


def _local(part: Elements, nodes: Reals, points: Reals) -> Reals:
    """Return the reference coordinates of points (n, n_point, dim) in elements with these nodes."""
    assert part.geometry.nodes is not None
    centre = part.cell.vertices.mean(axis=0, keepdims=True)
    mapped = part.shape_table(centre)[0] @ nodes
    local = centre + (points - mapped[:, :1]) @ np.linalg.inv(mapped[:, 1:])
    linear = mapped[:, :1] + (part.geometry.nodes - centre) @ mapped[:, 1:]
    if (bent := np.abs(linear - nodes).max(axis=(1, 2)) > _noise(nodes)).any():
        repeated = nodes[bent].repeat(points.shape[1], axis=0)
        found = invert(part, repeated, points[bent].reshape(len(repeated), -1))[0]
        local[bent] = found.reshape(-1, *local.shape[1:])
    return local


def _from_the_finer(source: Field, target: Field) -> Iterator[tuple[Points, Points, Reals]]:
    fields = source, target
    sizes = [[_sizes(p.elements, x.domain.mesh.coors) for p in x.pieces] for x in fields]
    degree = max(p.basis.degree for x in fields for p in x.pieces)
    for side, field in enumerate(fields):
        other, coors = fields[1 - side], field.domain.mesh.coors
        for piece, size in zip(field.pieces, sizes[side], strict=True):
            tdim, cuts = piece.basis.cell.tdim, 2
            if all(p.basis.cell.tdim != tdim for p in other.pieces):
                if field is source:
                    continue
                ratio = size.max() / np.median(np.concatenate(sizes[0]))
                cuts = int(np.clip(np.ceil(2 * ratio), 2, _MAX_CUTS[tdim]))
            points, weights = _composite_rule(piece.basis.cell, 2 * degree + 1, cuts)
            for some in chunks(len(size), len(points) * 4):
                rows = np.arange(len(size))[some]
                part = Elements(
                    piece.elements.index,
                    piece.elements.block,
                    piece.elements.rows[some],
                    piece.elements.facet,
                )
                x = part.map_points(coors, points).reshape(-1, coors.shape[1])
                factors = part.measures(coors, points, weights).ravel()
                hits = locator_of(other.region).search(other.domain, x, 1e-8)
                for far, far_size, hit in zip(other.pieces, sizes[1 - side], hits, strict=True):
                    own, which = np.divmod(hit.points, len(points))
                    ratio = size[rows[own]] / far_size[hit.rows]
                    # The threshold is no ratio that refinement gives, so rounding never decides.
                    is_finer = ratio < 0.9 if field is source else ratio * 0.9 <= 1
                    keep = (
                        is_finer
                        if far.basis.cell.tdim == tdim
                        else np.full(len(own), field is target)
                    )
                    pair = (
                        Points(piece, rows[own[keep]], points[which[keep], None]),
                        Points(far, hit.rows[keep], hit.local[keep, None]),
                    )
                    yield pair[side], pair[1 - side], factors[hit.points[keep], None]


def _sizes(part: Elements, coors: Reals) -> Reals:
    """Return the side of a cube that is as large as each element."""
    rule = Integral("i", 2, full_order=True).get_qp(part.cell.name)
    return part.measures(coors, *rule).sum(axis=1) ** (1 / max(part.cell.tdim, 1))


def _composite_rule(cell: ReferenceCell, degree: int, cuts: int) -> Rule:
    """Return a rule that is exact on each of the small cells into which a cell is cut."""
    points, weights = [], []
    for shape, rows in template(cell, cuts):
        own, factors = Integral("i", degree, full_order=True, positive=True).get_qp(shape.name)
        corners = lattice(cell, cuts, False)[rows]
        mapped = geometry_basis(shape.kind).tabulate(own) @ corners[:, None]
        points.append(mapped[:, :, 0].reshape(-1, cell.tdim))
        weights.append((np.abs(np.linalg.det(mapped[:, :, 1:])) * factors).ravel())
    return np.concatenate(points), np.concatenate(weights)
