"""Kinds of mesh cell: a reference cell together with the nodes that give its shape."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from termwise.errors import MeshError, suggest
from termwise.fem.cells import CELLS, Entities, ReferenceCell

#: For each reference cell, the order of corners that gives its mirror image.
_MIRRORS = {
    "0_1": (0,),
    "1_2": (1, 0),
    "2_3": (0, 2, 1),
    "2_4": (0, 3, 2, 1),
    "3_4": (0, 2, 1, 3),
    "3_5": (0, 3, 2, 1, 4),
    "3_6": (0, 2, 1, 3, 5, 4),
    "3_8": (0, 3, 2, 1, 4, 7, 6, 5),
}


@dataclass(frozen=True, eq=False)
class CellKind:
    """A cell type under meshio's name. Node ``i`` lies amid the corners ``parents[i]``."""

    name: str
    cell: ReferenceCell
    vtk: int
    parents: Entities

    def __reduce__(self) -> tuple[object, ...]:
        return find_kind, (self.name,)  # Kinds are compared by identity.

    @property
    def n_node(self) -> int:
        """The number of nodes."""
        return len(self.parents)

    @property
    def is_curved(self) -> bool:
        """Whether it has more nodes than corners."""
        return self.n_node > self.cell.n_vertex

    @cached_property
    def points(self) -> NDArray[np.float64]:
        """The reference coordinates of the nodes."""
        return np.array([self.cell.vertices[list(each)].mean(axis=0) for each in self.parents])

    @cached_property
    def mirror(self) -> list[int]:
        """The order of nodes that turns a cell round."""
        corners = _MIRRORS[self.cell.name]
        return self.columns(tuple(tuple(corners[i] for i in each) for each in self.parents))

    def columns(self, parents: Entities) -> list[int]:
        """Find the nodes that lie amid the given sets of corners."""
        own = [frozenset(each) for each in self.parents]
        return [own.index(frozenset(each)) for each in parents]

    def entity(self, dim: int, index: int) -> tuple[CellKind, list[int]]:
        """Return the kind of a vertex, edge or face, and its nodes among those of the cell."""
        corners = self.cell.entities(dim)[index]
        n_node = sum(set(each) <= set(corners) for each in self.parents)
        kind = kind_with(CELLS[f"{dim}_{len(corners)}"], n_node)
        return kind, self.columns(tuple(tuple(corners[i] for i in each) for each in kind.parents))


def parse_parents(text: str) -> Entities:
    """Read sets of corners written as words of digits, such as ``"01 12 0123"``."""
    return tuple(tuple(map(int, word)) for word in text.split())


def _family(desc: str, linear: int, *curved: tuple[int, str]) -> list[CellKind]:
    cell = CELLS[desc]
    kinds = [CellKind(cell.kind, cell, linear, cell.entities(0))]
    for vtk, inner in curved:
        parents = cell.entities(0) + cell.edges + parse_parents(inner)
        kinds.append(CellKind(f"{cell.kind}{len(parents)}", cell, vtk, parents))
    return kinds


KINDS = {
    kind.name: kind
    for kind in (
        *_family("0_1", 1),
        *_family("1_2", 3, (21, "")),
        *_family("2_3", 5, (22, "")),
        *_family("2_4", 9, (23, ""), (28, "0123")),
        *_family("3_4", 10, (24, "")),
        *_family("3_5", 14, (27, ""), (0, "0123")),
        *_family("3_6", 13, (26, ""), (32, "0143 1254 2035")),
        *_family("3_8", 12, (25, ""), (29, "0374 1265 0154 3267 0123 4567 01234567")),
    )
}


def kind_with(cell: ReferenceCell, n_node: int) -> CellKind:
    """Return the kind of a reference cell that has so many nodes."""
    family = {kind.n_node: kind for kind in KINDS.values() if kind.cell is cell}
    if n_node not in family:
        raise MeshError(
            f"A {cell.kind} has {' or '.join(map(str, family))} nodes, not {n_node}: "
            "cells of first and second order are supported."
        )
    return family[n_node]


def find_kind(name: str) -> CellKind:
    """Look up a kind by meshio's name (``tetra10``) or by its reference cell (``3_4``)."""
    if name in KINDS:
        return KINDS[name]
    if name in CELLS:
        return KINDS[CELLS[name].kind]
    raise MeshError(
        f"The cell type {name!r} is not supported.{suggest(name, [*KINDS, *CELLS])} "
        f"The types are {', '.join(KINDS)}."
    )
