"""The elements that carry a field: the cells of a region, or its facets."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from termwise.fem.bases import Basis, geometry_basis
from termwise.fem.cells import ReferenceCell
from termwise.fem.lattices import entity_frame

if TYPE_CHECKING:
    from termwise.fem.mesh import CellBlock, Mesh
    from termwise.fem.region import Region

Indices = NDArray[np.int32]
Reals = NDArray[np.float64]


def take_rows(array: NDArray[Any], rows: Indices) -> NDArray[Any]:
    """Return ``array[rows]`` for ascending distinct rows; all of them need no copy."""
    return array if len(rows) == len(array) else array.take(rows, axis=0)


@dataclass(frozen=True, eq=False)
class Elements:
    """Some cells of one block of a mesh, or the facet with one local number of each of them."""

    index: int
    block: CellBlock
    rows: Indices
    facet: int | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def cell(self) -> ReferenceCell:
        """The reference cell of the elements themselves."""
        cell = self.block.cell
        return cell if self.facet is None else cell.facet_cell(self.facet)

    @property
    def vertices(self) -> tuple[int, ...]:
        """Which corners of the cells are the elements' corners."""
        cell = self.block.cell
        return tuple(range(cell.n_vertex)) if self.facet is None else cell.facets[self.facet]

    @property
    def cells(self) -> Indices:
        """The numbers of the cells in the mesh."""
        return take_rows(self.block.ids, self.rows)

    @cached_property
    def frame(self) -> tuple[Reals, Reals]:
        """The origin and axes of the elements' reference coordinates in those of their cells."""
        if self.facet is None:
            return np.zeros(self.cell.tdim), np.eye(self.cell.tdim)
        return entity_frame(self.block.cell, self.vertices)

    @cached_property
    def geometry(self) -> Basis:
        """The basis that maps the cells."""
        return geometry_basis(self.block.kind)

    @property
    def is_affine(self) -> bool:
        """Whether the mapping is linear, whatever the cells' corners."""
        return self.cell.is_simplex and self.geometry.order == 1

    @cached_property
    def mesh_nodes(self) -> Indices:
        """The mesh nodes of the cells, in the order of ``geometry``."""
        return take_rows(self.block.nodes, self.rows)

    def from_cell(self, points: Reals) -> Reals:
        """Turn reference coordinates of the cell into those of the element."""
        origin, axes = self.frame
        return (points[:, : len(origin)] - origin) @ np.linalg.pinv(axes)

    def shape_values(self, points: Reals) -> Reals:
        """Return the weights of the mesh nodes at reference points of the element."""
        origin, axes = self.frame
        return self.geometry.values(origin + points @ axes)

    def shape_table(self, points: Reals) -> Reals:
        """Return those weights and their derivatives, as ``Basis.tabulate`` does."""
        origin, axes = self.frame
        table = self.geometry.tabulate(origin + points @ axes)
        if self.facet is None:
            return table
        return np.concatenate([table[:, :1], axes @ table[:, 1:]], axis=1)

    def own_nodes(self) -> tuple[NDArray[np.intp], Reals]:
        """Return the columns of ``mesh_nodes`` that lie on the elements, and where they lie."""
        origin, axes = self.frame
        assert self.geometry.nodes is not None
        points = self.from_cell(self.geometry.nodes)
        on = np.isclose(origin + points @ axes, self.geometry.nodes).all(axis=1)
        return np.flatnonzero(on), points[on]

    def map_points(self, coors: Reals, points: Reals) -> Reals:
        """Return the images (n, n_points, dim) of reference points in every element."""
        return self.shape_values(points) @ coors[self.mesh_nodes]

    def measures(self, coors: Reals, points: Reals, weights: Reals) -> Reals:
        """Return the weights (n, n_points) of a quadrature rule in every element."""
        derivatives = self.shape_table(points)[:, 1:]
        result = np.empty((len(self), len(points)))
        for chunk in chunks(len(self), len(points)):
            tangents = np.tensordot(coors[self.mesh_nodes[chunk]], derivatives, axes=(1, 2))
            result[chunk] = _spanned(tangents.transpose(3, 1, 0, 2))
        return result * weights


def _spanned(vectors: Reals) -> Reals:
    """Return the length, area or volume that vectors (count, dim, ...) span."""
    if len(vectors) == 3:
        return np.abs((np.cross(vectors[0], vectors[1], axis=0) * vectors[2]).sum(axis=0))
    if len(vectors) == 2:
        pairs = itertools.combinations(range(vectors.shape[1]), 2)
        a, b = vectors
        return np.sqrt(sum((a[i] * b[j] - a[j] * b[i]) ** 2 for i, j in pairs))
    return np.sqrt((vectors**2).sum(axis=1)).prod(axis=0)


def chunks(count: int, cost: int = 1) -> Iterator[slice]:
    """Split a range, so that arrays with ``cost`` entries for each index stay small."""
    step = max(1, 2**18 // cost)
    return (slice(start, start + step) for start in range(0, count, step))


def region_elements(region: Region) -> list[Elements]:
    """List the cells of a cell region, or each facet of a facet region once. Vertices have none."""
    mesh = region.domain.mesh
    if region.kind == "cell":
        return cell_elements(mesh, region.cells)
    if region.kind == "vertex":
        return []
    sides = region.facet_sides()
    found = []
    seen = None
    for facet in np.unique(sides[:, 1]).tolist():
        for part in cell_elements(mesh, sides[sides[:, 1] == facet, 0]):
            entities = region.domain.topology.entities(part.cell.tdim - 1)
            seen = np.zeros(entities.count, dtype=bool) if seen is None else seen
            ids = entities.of_block[part.index][part.rows, facet]
            ids, first = np.unique(ids, return_index=True)
            rows = part.rows[np.sort(first[~seen[ids]])]
            seen[ids] = True
            if len(rows):
                found.append(Elements(part.index, part.block, rows, facet))
    return found


def cell_elements(mesh: Mesh, cells: Indices) -> list[Elements]:
    """Sort distinct cells into the blocks of their mesh."""
    chosen = None
    if len(cells) < mesh.n_el:
        chosen = np.zeros(mesh.n_el, dtype=bool)
        chosen[cells] = True
    found = []
    for index, block in enumerate(mesh.blocks):
        rows = block.ids if len(mesh.blocks) == 1 else np.arange(len(block), dtype=np.int32)
        rows = rows if chosen is None else rows[chosen[block.ids]]
        if len(rows):
            found.append(Elements(index, block, rows))
    return found
