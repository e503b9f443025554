"""How the rows of a rank's own linear system lie in the distributed one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from termwise.solvers import Ranks, Unknown
from termwise_petsc.libraries import petsc


@dataclass
class Block:
    """The rows of one unknown.

    Attributes:
        local: its part of the local system, which has the free DOFs of own and ghost nodes.
        own: its part of this rank's distributed rows, which are all DOFs of the own nodes.
        coordinates: those of the own nodes, if they are known.
        nodes: its ``NodeMap``; None in a serial run.
    """

    unknown: Unknown
    local: slice
    own: slice
    coordinates: np.ndarray | None
    nodes: Any


class Rows(Ranks):
    """The map between a local system and the distributed one.

    Prescribed DOFs keep a row in the latter, with only a diagonal entry, so that multigrid finds
    a whole block at every node. Each rank lists its unknowns one after another.

    Attributes:
        numbers: the distributed row of each local one.
        owned, places: the local rows that this rank owns, and where they stand among its own.
        factors: by which each local row and column is scaled in the distributed system.
    """

    owned: np.ndarray

    def __init__(self, comm: Any, unknowns: Sequence[Unknown], node_maps: Sequence[Any]) -> None:
        self.comm, self.blocks = comm, []
        self.size = n_local = 0
        for unknown, nodes in zip(unknowns, node_maps, strict=True):
            width, dofs, coordinates = unknown.n_components, unknown.dofs, unknown.coordinates
            if nodes is None:
                count = int(dofs.max(initial=-1)) // width + 1
                own: Any = slice(count)
            else:
                own, count = nodes.owned, int(nodes.owned.sum())
            spans = slice(n_local, n_local + len(dofs)), slice(self.size, self.size + count * width)
            points = None if coordinates is None else coordinates[own]
            self.blocks.append(Block(unknown, *spans, points, nodes))
            n_local, self.size = spans[0].stop, spans[1].stop
        table = np.array(comm.allgather([*(block.own.start for block in self.blocks), self.size]))
        firsts = np.cumsum(table[:, -1]) - table[:, -1]
        self.first, self.total = int(firsts[comm.rank]), int(table[:, -1].sum())
        self.numbers = np.empty(n_local, petsc().IntType)
        for block, starts in zip(self.blocks, table.T, strict=False):
            width, dofs = block.unknown.n_components, block.unknown.dofs
            if block.nodes is not None:
                nodes, components = np.divmod(dofs, width)
                dofs = (firsts + starts)[block.nodes.owners[nodes]] - self.first - block.own.start
                dofs += block.nodes.places[nodes] * width + components
            self.numbers[block.local] = self.first + block.own.start + dofs
        places = self.numbers - self.first
        self.owned = np.flatnonzero((places >= 0) & (places < self.size))
        self.places = places[self.owned]
        self.factors = np.ones(n_local)

    def collect(self, item: Any) -> list[Any]:
        """Return what all ranks pass."""
        return self.comm.allgather(item)

    def add_up(self, values: Any) -> Any:
        """Return the sum of what all ranks pass."""
        return self.comm.allreduce(values)

    def share(self, vector: np.ndarray) -> np.ndarray:
        """Return a local vector with the owners' values at the ghosts."""
        return self.to_local(self.to_own(vector))

    def row_numbers(self, size: int) -> np.ndarray:
        """Return the distributed row of each local one."""
        return self.numbers

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return each unknown's mean, over all ranks, of values for the local rows."""
        bounds = [block.local.start for block in self.blocks[1:]]
        parts = np.split(values[self.owned], np.searchsorted(self.owned, bounds))
        sums = self.comm.allreduce(np.array([(part.sum(), len(part)) for part in parts]))
        return sums[:, 0] / np.maximum(sums[:, 1], 1)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Give each local row its unknown's value."""
        return np.repeat(values, [len(block.unknown.dofs) for block in self.blocks])

    def to_own(self, local: np.ndarray) -> np.ndarray:
        """Return this rank's entries of the distributed vector."""
        own = np.zeros(self.size)
        own[self.places] = local[self.owned]
        return own

    def to_local(self, own: np.ndarray) -> np.ndarray:
        """Return the local vector, ghosts included, from this rank's distributed entries."""
        parts = []
        for block in self.blocks:
            values, width = own[block.own], block.unknown.n_components
            if block.nodes is not None:
                rows = np.empty((len(block.nodes.owned), width))
                rows[block.nodes.owned] = values.reshape(-1, width)
                block.nodes.update(rows)
                values = rows.ravel()
            parts.append(values[block.unknown.dofs])
        return np.concatenate(parts)

    def modes(self, block: Block) -> np.ndarray:
        """Return orthonormal rows: an unknown's constants and, for a vector field, rotations."""
        width, x = block.unknown.n_components, block.coordinates
        count = (block.own.stop - block.own.start) // width
        modes = [np.tile(unit, (count, 1)) for unit in np.eye(width)]
        if x is not None and x.shape[1] == width:
            x = x - self.comm.allreduce(x.sum(axis=0)) / max(self.comm.allreduce(count), 1)
            pairs = combinations(range(width), 2)
            modes += [modes[j] * x[:, [i]] - modes[i] * x[:, [j]] for i, j in pairs]
        return self.orthonormal(np.array([mode.ravel() for mode in modes]))

    def orthonormal(self, vectors: np.ndarray) -> np.ndarray:
        """Return an orthonormal basis of distributed vectors, which are rows."""
        for _ in range(2):
            gram = self.comm.allreduce(vectors @ vectors.T)
            lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
            values, turn = np.linalg.eigh(gram / lengths / lengths[:, None])
            used = values > 1e-12
            vectors = (turn[:, used] / lengths[:, None] / np.sqrt(values[used])).T @ vectors
        return vectors
