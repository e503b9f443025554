"""The part of a mesh that one process of a parallel run holds."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from termwise.errors import ProblemError
from termwise.fem.kinds import KINDS
from termwise.fem.mesh import CellBlock, Group, Mesh, gather_blocks
from termwise.fem.selection import Selection
from termwise.fem.spans import UnclearError
from termwise.fem.topology import Index, Marks, Topology, join, where

if TYPE_CHECKING:
    from termwise.fem.domain import FEDomain
    from termwise.fem.field import Field
    from termwise.fem.region import Region

Arrays = dict[str, NDArray[Any]]
#: A mesh, with values at its nodes and on its cells.
Piece = tuple[Mesh, Arrays, Arrays]


class MeshPart(Mesh):
    """A rank's own cells, and as *ghosts* all others that share a vertex with one of them.

    So every node of an own cell has all of its cells at hand, and what is assembled there is
    complete. A plugin for parallel runs subclasses this with the means to communicate.

    Attributes:
        rank: the number of this process.
        cell_ranks: the owner of each cell.
        owned: whether each cell is this rank's own.
        cell_ids, node_ids: the numbers of its cells and nodes in the whole mesh, ascending.
    """

    def __init__(
        self, mesh: Mesh, rank: int, cell_ranks: Index, cell_ids: Index, node_ids: Index
    ) -> None:
        groups = mesh.cell_groups, mesh.vertex_groups, mesh.groups
        super().__init__(mesh.name, mesh.coors, mesh.blocks, *groups)
        self.rank, self.cell_ranks, self.owned = rank, cell_ranks, cell_ranks == rank
        self.cell_ids, self.node_ids = cell_ids, node_ids

    def collect(self, item: Any) -> list[Any]:
        """Return, on every rank, what all ranks pass. All must call it."""
        raise NotImplementedError

    def own_piece(self, point_data: Arrays, cell_data: Arrays) -> Piece:
        """Return the own cells with the values on them, and with ``node_id`` and ``cell_id``."""
        cells = where(self.owned)
        mesh, nodes = extract_cells(self, cells)
        return (
            mesh,
            {key: rows[nodes] for key, rows in {**point_data, "node_id": self.node_ids}.items()},
            {key: rows[cells] for key, rows in {**cell_data, "cell_id": self.cell_ids}.items()},
        )

    def whole(self, point_data: Arrays, cell_data: Arrays) -> Piece:
        """Return the whole mesh with the values on it, on every rank. All must call it."""
        return join_pieces(self.collect(self.own_piece(point_data, cell_data)))

    def add_up(self, values: Any) -> Any:
        """Return the sum of what all ranks pass. All must call it."""
        raise NotImplementedError

    def write_results(self, path: Path, point_data: Arrays, cell_data: Arrays) -> Path:
        """Write this rank's piece of a result, and return the file that lists all pieces."""
        raise NotImplementedError

    @staticmethod
    def refuse(what: str) -> NoReturn:
        """Say that something works in serial runs only."""
        raise ProblemError(f"{what} is not distributed over MPI ranks. Run without mpiexec.")

    def owned_nodes(self, field: Field) -> NDArray[np.bool_]:
        """Mark this rank's nodes of a field: those where it is the lowest rank with a cell."""
        owned = np.zeros(field.n_nod, bool)
        for piece in field.pieces:
            owned[piece.nodes[self.owned[piece.elements.cells]]] = True
        for piece in field.pieces:
            owned[piece.nodes[self.cell_ranks[piece.elements.cells] < self.rank]] = False
        return owned


def extract_cells(mesh: Mesh, cells: Index, further: Marks | None = None) -> tuple[Mesh, Index]:
    """Return the mesh of ascending cells, with no named groups, and its nodes' old numbers.

    It also has the nodes that ``further`` marks.
    """
    numbers = _renumbering(cells, mesh.n_el)
    kept = [(block, where(numbers[block.ids] >= 0)) for block in mesh.blocks]
    used = np.zeros(mesh.n_nod, bool) if further is None else further.copy()
    for block, rows in kept:
        used[block.nodes[rows]] = True
    nodes = where(used)
    new = _renumbering(nodes, mesh.n_nod)
    blocks = [
        CellBlock(block.cell, block.kind, new[block.nodes[rows]], numbers[block.ids[rows]])
        for block, rows in kept
        if len(rows)
    ]
    tags = mesh.cell_groups[cells], mesh.vertex_groups[nodes]
    return Mesh(mesh.name, mesh.coors[nodes], blocks, *tags), nodes


def join_pieces(pieces: list[Piece]) -> Piece:
    """Put together the pieces of a mesh by their ``node_id`` and ``cell_id``."""

    def joined(tables: list[Arrays], key: str) -> tuple[Arrays, list[Index]]:
        numbers = [table[key].ravel() for table in tables]
        _, first, new = np.unique(np.concatenate(numbers), return_index=True, return_inverse=True)
        rows = {name: np.concatenate([t[name] for t in tables])[first] for name in tables[0]}
        return rows, np.split(new.astype(np.int32), np.cumsum([len(part) for part in numbers])[:-1])

    point_data, nodes = joined([{**data, "": mesh.coors} for mesh, data, _ in pieces], "node_id")
    cell_data, cells = joined(
        [{**data, "": mesh.cell_groups} for mesh, _, data in pieces], "cell_id"
    )
    runs = [
        (KINDS[block.kind], new_nodes[block.nodes], new_cells[block.ids])
        for (mesh, _, _), new_nodes, new_cells in zip(pieces, nodes, cells, strict=True)
        for block in mesh.blocks
    ]
    whole = Mesh(pieces[0][0].name, point_data.pop(""), gather_blocks(runs), cell_data.pop(""))
    return whole, point_data, cell_data


def extract_regions(domain: FEDomain, cells: Index) -> tuple[Mesh, Index, dict[str, Any]]:
    """Do as :func:`extract_cells`, and also return definitions of all regions on the new mesh.

    Each region becomes a group there. The cells of the mesh must have one dimension.
    """
    regions, whole = dict(domain.regions.items()), domain.topology
    listed = [region.vertices for region in regions.values() if region.kind == "vertex"]
    # Every part has the listed nodes that are in no cell, so that none of them is lost in silence.
    free = whole.mark_vertices(join(listed)) & ~whole.in_cells
    mesh, nodes = extract_cells(domain.mesh, cells, free)
    topology, definitions = Topology(mesh), {}
    new_cells, new_nodes = (
        _renumbering(cells, domain.mesh.n_el),
        _renumbering(nodes, domain.mesh.n_nod),
    )

    def restricted(own: Selection) -> Group:
        if own.dim is None:
            members = new_cells[own.items]
            return Group(own.tdim, cells=members[members >= 0])
        corners = np.where(own.items < 0, -1, new_nodes[own.items])
        corners = corners[((corners >= 0) == (own.items >= 0)).all(axis=1)]
        if own.dim:
            corners = corners[np.unique(topology.find(corners, own.dim)[1])]
        return Group(own.dim, entities=[corners])

    for name, region in regions.items():
        group = mesh.groups[name] = restricted(region.selection)
        if region.selection.dim == 0:
            group.between = []
            for dim in range(1, mesh.tdim + 1):
                try:
                    group.between.append(restricted(_between(region, dim)))
                except UnclearError as error:
                    group.doubt = error.doubt
        if name in domain.regions.declared:
            definitions[name] = (None, region.true_kind, region.parent)
    return mesh, nodes, definitions


def _between(region: Region, dim: int) -> Selection:
    """Return the entities of one dimension that a condition on a region of vertices holds."""
    topology, key = region.domain.topology, ("between", dim)
    if key not in region.cache:
        numbers = region.selection.numbers(dim)
        if dim == topology.mesh.tdim:
            region.cache[key] = Selection(topology, None, numbers, dim)
        else:
            corners = topology.entities(dim).vertices[numbers]
            region.cache[key] = Selection(topology, dim, corners, region.tdim)
    return region.cache[key]


def _renumbering(kept: Index, count: int) -> Index:
    numbers = np.full(count, -1, np.int32)
    numbers[kept] = np.arange(len(kept), dtype=np.int32)
    return numbers
