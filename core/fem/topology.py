"""Edges and faces of a mesh, found only when something asks for them.

A list of entities is an array of *corners*: a row of vertices for each entity, in the order in
which they wind round it. Faces have four columns, and a triangle ends with -1. Regions work on such
lists, so a boundary condition on a large mesh needs no numbering of all its faces.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.fem import _topology, threads
from termwise.fem.cells import ReferenceCell
from termwise.fem.mesh import CellBlock, Mesh

Index = NDArray[np.int32]
Marks = NDArray[np.bool_]

#: The columns of an array of corners, by the dimension of its entities.
WIDTH = (1, 2, 4)


def where(marks: NDArray[Any]) -> Index:
    """Return the places of the nonzero items."""
    return np.flatnonzero(marks).astype(np.int32)


def join(arrays: Sequence[Index], *shape: int) -> Index:
    """Concatenate any number of arrays whose rows have the given shape."""
    return arrays[0] if len(arrays) == 1 else np.concatenate([np.empty((0, *shape), "i4"), *arrays])


def pad(corners: Index, width: int) -> Index:
    """Add columns of -1, up to ``width``."""
    out = np.full((len(corners), width), -1, np.int32)
    out[:, : corners.shape[1]] = corners
    return out


def local_corners(cell: ReferenceCell, dim: int, width: int) -> Index:
    """Return the corners of a reference cell's entities."""
    rows = [(*row, *[-1] * (width - len(row))) for row in cell.entities(dim)]
    return np.array(rows, np.int32).reshape(-1, width)


def marked_entities(
    block: CellBlock, entities: Sequence[Sequence[int]], marks: Marks
) -> tuple[NDArray[np.intp], Marks]:
    """List the rows that have an entity whose corners are all marked, and say which they have."""

    def search(some: slice) -> tuple[NDArray[np.intp], NDArray[np.uint16]]:
        bits = _topology.marked_entities(block.nodes[some], n_vertex, masks, marks.view(np.uint8))
        rows = np.flatnonzero(bits != 0)
        return rows + some.start, bits[rows]

    masks = np.array([sum(1 << corner for corner in row) for row in entities], np.uint8)
    n_vertex = block.cell.n_vertex
    found = threads.in_slices(search, len(block), n_vertex)
    rows, bits = map(np.concatenate, zip(*found, strict=True))
    return rows, bits[:, None] >> np.arange(len(masks), dtype="u2") & 1 != 0


def _number(table: _topology.Numbering, corners: Index, add: bool) -> Index:
    columns = np.arange(corners.shape[1], dtype=np.int32)[None]
    return table.number(np.ascontiguousarray(corners), columns, add)[:, 0]


def identify(corners: Index) -> Index:
    """Number the different entities of a list in the order in which they first appear."""
    return _number(_topology.Numbering(corners.shape[1], len(corners)), corners, True)


def firsts(numbers: Index) -> Index:
    """Return where each of the numbers that :func:`identify` gave appears first."""
    return where(np.diff(np.maximum.accumulate(numbers), prepend=-1))


def distinct(corners: Index) -> Index:
    """Drop the entities that appear earlier in the list."""
    return corners[firsts(identify(corners))]


def locate(corners: Index, among: Index) -> Index:
    """Return the place of each entity in a list of different ones, or -1."""
    table = _topology.Numbering(among.shape[1], len(among))
    _number(table, among, True)
    return _number(table, corners, False)


def is_collapsed(corners: Index, dim: int) -> Marks:
    """For each entity, whether so many of its corners coincide that it has no length or area."""
    different = np.ones(len(corners), np.int8)
    for last in range(1, corners.shape[1]):
        is_new = corners[:, last] >= 0
        for earlier in range(last):
            is_new &= corners[:, last] != corners[:, earlier]
        different += is_new
    return different <= dim


@dataclass(frozen=True, eq=False, repr=False)
class Entities:
    """The numbering of all edges, or all faces, in the order in which the blocks meet them.

    ``of_block[b][i, k]`` is the number of entity k of the cell in row i of block b.
    """

    mesh: Mesh
    dim: int
    count: int
    of_block: list[Index]

    @cached_property
    def vertices(self) -> Index:
        """The corners of each entity."""
        out = np.full((self.count, WIDTH[self.dim]), -1, np.int32)
        for block, numbers in zip(self.mesh.blocks, self.of_block, strict=True):
            for local, corners in enumerate(block.cell.entities(self.dim)):
                out[numbers[:, local], : len(corners)] = block.nodes[:, corners]
        return out


class Topology:
    """How the cells of a mesh hang together."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._entities: dict[int, Entities] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return Topology, (self.mesh,)

    def entities(self, dim: int) -> Entities:
        """Number the edges (1) or faces (2). A bar or a shell is an edge or a face itself."""
        if dim not in self._entities:
            self._entities[dim] = self._number_entities(dim)
        return self._entities[dim]

    def _number_entities(self, dim: int) -> Entities:
        mesh, blocks = self.mesh, self.mesh.blocks
        if dim == 0:
            return Entities(mesh, dim, mesh.n_nod, [block.conn for block in blocks])
        width = max((len(row) for b in blocks for row in b.cell.entities(dim)), default=1)
        capacity = sum(len(block) * len(block.cell.entities(dim)) for block in blocks)
        table = _topology.Numbering(width, capacity)
        numbers = [table.number(b.nodes, local_corners(b.cell, dim, width), True) for b in blocks]
        return Entities(mesh, dim, table.count, numbers)

    @cached_property
    def is_vertex(self) -> Marks:
        """For each node, whether it is a corner of a cell."""
        return self._mark_corners(self.cells_of_dimension(None))

    @cached_property
    def in_cells(self) -> Marks:
        """For each node, whether a cell has it."""
        marks = self.is_vertex.copy()
        for block in self.mesh.blocks:
            marks[block.nodes[:, block.cell.n_vertex :]] = True
        return marks

    @property
    def is_curved(self) -> bool:
        """Whether cells have more nodes than corners."""
        return any(block.nodes.shape[1] > block.cell.n_vertex for block in self.mesh.blocks)

    def cells_of_dimension(self, tdim: int | None) -> Index:
        """Return the cells of one dimension, or of all, in ascending order."""
        ids = [block.ids for block in self.mesh.blocks if tdim in (None, block.cell.tdim)]
        return ids[0] if len(ids) == 1 else np.sort(join(ids), kind="stable")

    def split(self, cells: Index) -> Iterator[tuple[int, Index, Index]]:
        """For each block with some of the cells: its index, their places in ``cells``, and rows."""
        mesh, cells = self.mesh, np.ascontiguousarray(cells)
        if len(mesh.blocks) == 1:
            if len(cells):
                whole = cells is mesh.blocks[0].ids
                yield 0, cells if whole else np.arange(len(cells), dtype=np.int32), cells
            return
        of_cell = mesh.cell_block[cells]
        for index in range(len(mesh.blocks)):
            places = where(of_cell == index)
            if len(places):
                yield index, places, mesh.cell_row[cells[places]]

    def mark_corners(self, cells: Index) -> Marks:
        """For each node, whether it is a corner of one of the cells."""
        is_all = len(cells) == self.mesh.n_el and cells is self.mesh.blocks[0].ids
        return self.is_vertex.copy() if is_all else self._mark_corners(cells)

    def _mark_corners(self, cells: Index) -> Marks:
        def mark(block: CellBlock, rows: Index, some: slice) -> None:
            _topology.mark_corners(block.nodes, rows[some], block.cell.n_vertex, marks)

        marks = np.zeros(self.mesh.n_nod, np.uint8)
        for index, _, rows in self.split(cells):
            block = self.mesh.blocks[index]
            threads.in_slices(partial(mark, block, rows), len(rows), block.cell.n_vertex)
        return marks.view(bool)

    def mark_vertices(self, corners: Index) -> Marks:
        """For each node, whether it is in the array."""
        marks = np.zeros(self.mesh.n_nod + 1, bool)
        marks[corners] = True
        return marks[:-1]

    def centroids(self, cells: Index) -> NDArray[np.float64]:
        """Return the mean of each cell's corners."""
        coors = np.ascontiguousarray(self.mesh.coors)
        out = np.empty((len(cells), 1, self.mesh.dim))
        for index, places, rows in self.split(cells):
            block = self.mesh.blocks[index]
            table = np.full((1, block.cell.n_vertex), 1 / block.cell.n_vertex)
            _topology.combine_nodes(coors, block.nodes, rows, table, places, out)
        return out[:, 0]

    def spanned(self, marks: Marks, dim: int | None, tdim: int | None = None) -> Index:
        """List (cell, local number) of the entities whose corners are all marked.

        ``dim`` is that of the entities, or None for cells. ``tdim`` is that of the cells searched.
        """
        found = []
        for block in self.mesh.blocks:
            if tdim in (None, block.cell.tdim):
                entities = block.cell.entities(block.cell.tdim if dim is None else dim)
                rows, is_marked = marked_entities(block, entities, marks)
                which, local = np.nonzero(is_marked)
                found.append(np.column_stack([block.ids[rows[which]], local.astype(np.int32)]))
        return join(found, 2)

    def all_of(self, cells: Index, dim: int) -> Index:
        """List (cell, local number) of every entity of a dimension, cell by cell."""
        counts = np.zeros(len(cells), np.intp)
        for index, places, _ in self.split(cells):
            counts[places] = len(self.mesh.blocks[index].cell.entities(dim))
        local = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.column_stack([np.repeat(cells, counts), local.astype(np.int32)])

    def corners(self, sides: Index, dim: int) -> Index:
        """Return the corners of entities that are given as (cell, local number)."""
        out = np.empty((len(sides), WIDTH[dim]), np.int32)
        for index, places, rows in self.split(sides[:, 0]):
            block = self.mesh.blocks[index]
            local = local_corners(block.cell, dim, WIDTH[dim])
            _topology.gather_corners(
                block.nodes, rows, local, sides[:, 1].take(places), places, out
            )
        return out

    def numbers(self, sides: Index, dim: int) -> Index:
        """Return the numbers of entities that are given as (cell, local number)."""
        out = np.empty(len(sides), np.int32)
        for index, places, rows in self.split(sides[:, 0]):
            out[places] = self.entities(dim).of_block[index][rows, sides[places, 1]]
        return out

    def identities(self, sides: Index, dim: int) -> Index:
        """Do as `numbers`, but at the mesh's own dimension return the numbers of the cells."""
        return sides[:, 0] if dim == self.mesh.tdim else self.numbers(sides, dim)

    def corner_places(self, cells: Index, corners: Index) -> Index:
        """Say which corners of its cell each row of vertices is, as octal digits; or else -1."""
        out = np.empty(len(cells), np.int32)
        for index, places, rows in self.split(cells):
            block, own = self.mesh.blocks[index], corners.take(places, axis=0)
            out[places] = _topology.corner_places(block.nodes, rows, block.cell.n_vertex, own)
        return out

    def find(self, corners: Index, dim: int, tdim: int | None = None) -> tuple[Index, Index]:
        """Find the cells of different entities: (cell, local number), and which entity each is."""
        sides = self.spanned(self.mark_vertices(corners), dim, tdim)
        which = locate(self.corners(sides, dim), corners)
        return sides[which >= 0], which[which >= 0]

    def surface(self, tdim: int) -> Index:
        """List (cell, local facet) of the facets that belong to one cell of that dimension."""
        facets = self.entities(tdim - 1)
        pairs = zip(self.mesh.blocks, facets.of_block, strict=True)
        own = [(block, numbers) for block, numbers in pairs if block.cell.tdim == tdim]
        uses = sum(np.bincount(numbers.ravel(), minlength=facets.count) for _, numbers in own)
        alone, found = np.equal(uses, 1), []
        for block, numbers in own:
            rows, local = np.nonzero(alone[numbers])
            found.append(np.column_stack([block.ids[rows], local.astype(np.int32)]))
        return join(found, 2)
