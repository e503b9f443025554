"""Sets of mesh entities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from termwise.errors import RegionError
from termwise.fem.kinds import KINDS
from termwise.fem.topology import WIDTH, Index, Marks, Topology, distinct, join, where


class Source(Protocol):
    """What some vertices were selected as, which tells what lies between them."""

    def nodes(self) -> Marks:
        """For each node of the mesh, corner or not, whether it belongs to this."""

    def numbers(self, dim: int) -> Index:
        """Return its edges, faces or cells, ascending, as `Topology.identities` numbers them."""


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """Cells, or vertices, edges or faces; entities of other dimensions follow from them.

    Attributes:
        dim: the dimension of the entities; None for cells.
        items: the numbers of the cells, or the entities' corners. None appears twice.
        tdim: the dimension of the cells, or of those that the entities are taken to bound.
        typed: whether a region with no stated kind keeps these entities rather than cells.
        only: whether the entities stand without their own faces, edges and vertices.
        source: where vertices came from, if they are more than single points.
    """

    topology: Topology
    dim: int | None
    items: Index
    tdim: int
    typed: bool = False
    only: bool = False
    source: Source | None = None

    @classmethod
    def of_cells(cls, topology: Topology, cells: Index, tdim: int) -> Selection:
        """Select cells. ``tdim`` counts only if there are none."""
        blocks = topology.mesh.blocks
        if len(dims := {block.cell.tdim for block in blocks}) > 1:
            dims = {blocks[index].cell.tdim for index, _, _ in topology.split(cells)}
        return cls(topology, None, cells, max(dims, default=tdim))

    @classmethod
    def of_vertices(
        cls, topology: Topology, nodes: Index, tdim: int, source: Source | None = None
    ) -> Selection:
        """Select those of the nodes that are corners of cells, or all if none of them is."""
        corners = nodes[topology.is_vertex[nodes]]
        return cls(topology, 0, (corners if len(corners) else nodes)[:, None], tdim, source=source)

    def marks(self) -> Marks:
        """For each node, whether it is selected, or a corner of something selected."""
        if self.dim is None:
            return self.topology.mark_corners(self.items)
        return self.topology.mark_vertices(self.items)

    def nodes(self) -> Marks:
        """Do as `marks`, and also mark the nodes between the corners."""
        if self.source is not None:
            return self.source.nodes()
        topology, marks = self.topology, self.topology.mark_vertices(self.entities(0))
        for dim in range(1, topology.mesh.tdim + 1) if topology.is_curved else ():
            sides = topology.spanned(self.marks(), dim)
            sides = sides[np.isin(topology.identities(sides, dim), self.numbers(dim))]
            for index, places, rows in topology.split(sides[:, 0]):
                block = topology.mesh.blocks[index]
                for local in range(len(block.cell.entities(dim))):
                    columns = KINDS[block.kind].entity(dim, local)[1]
                    marks[block.nodes[rows[sides[places, 1] == local]][:, columns]] = True
        return marks

    def numbers(self, dim: int) -> Index:
        """Return the edges, faces or cells that it includes, ascending. See `Source`."""
        if self.source is not None:
            return self.source.numbers(dim)
        topology, highest = self.topology, self.tdim if self.dim is None else self.dim
        if dim > highest or (self.only and dim < highest):
            return join([])
        if dim == topology.mesh.tdim:
            parts = topology.split(self.items)
            own = [places for b, places, _ in parts if topology.mesh.blocks[b].cell.tdim == dim]
            return np.sort(self.items[join(own)])
        return self.entity_numbers(dim)

    def entity_numbers(self, dim: int) -> Index:
        """Return the edges or faces of its items, as `Topology.entities` numbers them."""
        topology = self.topology
        entities = topology.entities(dim)
        marks = np.zeros(entities.count, bool)
        if self.dim is None:
            for index, _, rows in topology.split(self.items):
                marks[entities.of_block[index][rows]] = True
        else:
            marks[topology.numbers(topology.find(self.entities(dim), dim)[0], dim)] = True
        return where(marks)

    def cells(self, tdim: int | None) -> Index:
        """Return the cells: those selected, or those of a dimension with all corners selected."""
        if self.dim is None:
            return self.items
        return np.sort(self.topology.spanned(self.marks(), None, tdim)[:, 0])

    def entities(self, dim: int, tdim: int | None = None) -> Index:
        """Return the corners of the vertices, edges or faces.

        Higher entities are those with all corners selected, among the cells of dimension ``tdim``.
        """
        topology = self.topology
        if dim == self.dim:
            return self.items
        if self.only and dim < (self.tdim if self.dim is None else self.dim):
            return join([], WIDTH[dim])
        if dim == 0:
            return where(self.marks())[:, None]
        if self.dim is None and dim <= self.tdim:
            return distinct(topology.corners(topology.all_of(self.items, dim), dim))
        if self.dim == 2:
            following = np.roll(self.items, -1, axis=1)
            following = np.where(following < 0, self.items[:, :1], following)
            return distinct(np.stack([self.items, following], axis=2)[self.items >= 0])
        return distinct(topology.corners(topology.spanned(self.marks(), dim, tdim), dim))


def as_indices(values: Any, count: int, what: str) -> Index:
    """Turn a user's indices or mask into indices in the given order, each once."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.dtype == bool and array.shape == (count,):
        return where(array)
    if (array.size and array.dtype.kind not in "iu") or array.size not in (1, *array.shape):
        raise RegionError(
            f"Expected a list of {what} indices or a mask of length {count}, not {values!r:.80}."
        )
    array = array.ravel()
    if (outside := (array < 0) | (array >= count)).any():
        raise RegionError(
            f"There is no {what} {array[outside][0]}: the indices run from 0 to {count - 1}."
        )
    return distinct(array.astype(np.int32)[:, None])[:, 0]
