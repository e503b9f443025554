"""Cutting a mesh into parts with METIS, and handing them to the ranks."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from termwise.errors import ProblemError, import_extra
from termwise.fem import FEDomain, Mesh, MeshPart, extract_regions
from termwise_petsc.pieces import write_pieces


class RankMesh(MeshPart):
    """A rank's part of the mesh, with the communicator ``comm``."""

    def __init__(self, comm: Any, mesh: Mesh, *numbers: np.ndarray) -> None:
        super().__init__(mesh, comm.rank, *numbers)
        self.comm = comm

    def collect(self, item: Any) -> list[Any]:
        """Return what all ranks pass."""
        return self.comm.allgather(item)

    def add_up(self, values: Any) -> Any:
        """Return the sum of what all ranks pass."""
        return self.comm.allreduce(values)

    def write_results(self, path: Path, point_data: Any, cell_data: Any) -> Path:
        """Write the own cells as one piece of a PVTU file."""
        return write_pieces(path, self, point_data, cell_data)


def partition(domain: FEDomain, n_parts: int) -> np.ndarray:
    """Return a rank for each cell, such that the parts are equal and share few facets."""
    pymetis = import_extra("pymetis", "A parallel run")
    mesh = domain.mesh
    if len({block.cell.tdim for block in mesh.blocks}) > 1:
        MeshPart.refuse("A mesh with cells of several dimensions, such as bars beside solids,")
    if n_parts == 1:
        return np.zeros(mesh.n_el, np.int32)
    too_few = f"The mesh has {mesh.n_el} cells, too few for {n_parts} ranks."
    if mesh.n_el < n_parts:
        raise ProblemError(too_few)
    graph = _neighbours(domain)
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    ranks = np.asarray(pymetis.part_graph(n_parts, adjacency).vertex_part, np.int32)
    if not np.bincount(ranks, minlength=n_parts).all():
        raise ProblemError(too_few)
    return ranks


def _neighbours(domain: FEDomain) -> sparse.csr_array:
    """Return the graph of the cells that share a facet."""
    mesh = domain.mesh
    facets = domain.topology.entities(mesh.tdim - 1)
    pairs = list(zip(mesh.blocks, facets.of_block, strict=True))
    cells = np.concatenate([block.ids.repeat(numbers.shape[1]) for block, numbers in pairs])
    numbers = np.concatenate([numbers.ravel() for _, numbers in pairs])
    last = np.empty(facets.count, np.int32)
    last[numbers] = cells
    others = last[numbers]
    links = cells[cells != others], others[cells != others]
    graph = sparse.csr_array((np.ones(len(links[0]), bool), links), (mesh.n_el, mesh.n_el))
    return graph + graph.T


def _with_ghosts(domain: FEDomain, cells: np.ndarray) -> np.ndarray:
    marks, chosen = domain.topology.mark_corners(cells), np.zeros(domain.mesh.n_el, bool)
    for block in domain.mesh.blocks:
        chosen[block.ids] = marks[block.conn].any(axis=1)
    return np.flatnonzero(chosen).astype(np.int32)


def distribute(comm: Any, domain: FEDomain | None) -> tuple[RankMesh, dict[str, Any]]:
    """Give each rank its part of the first rank's domain, and the definitions of its regions."""
    if domain is None:
        parcel = comm.recv(source=0)
    else:
        ranks = partition(domain, comm.size)
        for rank in reversed(range(comm.size)):
            cells = _with_ghosts(domain, np.flatnonzero(ranks == rank).astype(np.int32))
            parcel = *extract_regions(domain, cells), cells, ranks[cells]
            if rank:
                comm.send(parcel, dest=rank)
    mesh, nodes, definitions, cells, cell_ranks = parcel
    return RankMesh(comm, mesh, cell_ranks, cells, nodes), definitions
