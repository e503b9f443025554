"""What lies between selected vertices: the edges, faces and cells that a condition on them holds.

That depends on where the vertices came from, so each class here is one kind of `Source`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.errors import RegionError
from termwise.fem.handles import lasting_state
from termwise.fem.kinds import KINDS
from termwise.fem.patches import Doubt, guess_entities
from termwise.fem.selection import Selection
from termwise.fem.selectors import Axis, Condition
from termwise.fem.topology import Index, Marks, Topology, join, where

OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "&": operator.and_,
    "|": operator.or_,
    "+": operator.or_,
    "-": operator.gt,
    "*": operator.and_,
}


def holds(item: Condition | Axis | float, coors: NDArray[np.float64]) -> Any:
    """Evaluate a condition, or one of its operands, at points."""
    if isinstance(item, Axis):
        return coors[:, item.index]
    if not isinstance(item, Condition):
        return item
    operands = [holds(operand, coors) for operand in item.operands]
    if item.operator == "~":
        return np.logical_not(operands[0])
    return reduce(OPERATIONS[item.operator], operands)


def within(
    topology: Topology, marks: Marks, dim: int, test: Callable[[Index], Marks] | None = None
) -> Index:
    """Return the entities whose nodes are all marked, and whose rows of nodes pass a test."""
    sides, found = topology.spanned(marks, dim), []
    for index, places, rows in topology.split(sides[:, 0]):
        block = topology.mesh.blocks[index]
        for local in range(len(block.cell.entities(dim))):
            own = sides[places, 1] == local
            nodes = block.nodes[rows[own]][:, KINDS[block.kind].entity(dim, local)[1]]
            found.append(places[own][marks[nodes].all(axis=1) & (test is None or test(nodes))])
    return np.unique(topology.identities(sides[join(found)], dim))


@dataclass(eq=False)
class Fulfilled:
    """All that fulfils a condition on the coordinates. A straight entity does so at its centre."""

    topology: Topology
    condition: Condition
    coors: NDArray[np.float64]

    def nodes(self) -> Marks:
        """Mark the nodes of the mesh that fulfil it."""
        return np.broadcast_to(holds(self.condition, self.coors), len(self.coors))

    def numbers(self, dim: int) -> Index:
        """Return the entities that fulfil it."""

        def at_centre(nodes: Index) -> Marks:
            if self.topology.is_curved:
                return np.ones(len(nodes), bool)
            points = self.coors[nodes]
            # Offsets from one node leave a coordinate that all of them share exact.
            return holds(self.condition, points[:, 0] + (points - points[:, :1]).mean(axis=1))

        return within(self.topology, self.nodes().copy(), dim, at_centre)


@dataclass(eq=False)
class NodeSet:
    """Nodes that stand for the lines, surfaces and volumes that they lie on, or else for points.

    On a mesh of second order, either kind has the entities whose nodes are all listed.
    """

    topology: Topology
    members: Index
    is_points: bool = False

    def __getstate__(self) -> dict[str, object]:
        return lasting_state(type(self), vars(self))

    def nodes(self) -> Marks:
        """Mark the members."""
        return self.topology.mark_vertices(self.members)

    @cached_property
    def _guess(self) -> Stated:
        if self.is_points or len(self.members) < 2:
            return Stated(self.nodes(), [], None)
        return Stated(self.nodes(), *guess_entities(self.topology, self.nodes()))

    def numbers(self, dim: int, strict: bool = True) -> Index:
        """Return the entities that the set stands for; if not ``strict``, even in case of doubt."""
        if self.topology.is_curved:
            return within(self.topology, self.nodes(), dim)
        return self._guess.numbers(dim, strict)

    def without_chords(self, corners: Index, dim: int) -> Index:
        """Of all edges or faces between its vertices, drop those that only cut a corner."""
        topology = self.topology
        sides, which = topology.find(corners, dim)
        meant = np.isin(topology.identities(sides, dim), self.numbers(dim, strict=False))
        kept = corners[np.unique(which[meant])]
        is_same = np.array_equal(topology.mark_vertices(kept), topology.mark_vertices(corners))
        return kept if is_same else corners


@dataclass(eq=False)
class Stated:
    """Nodes whose entities have been worked out."""

    marks: Marks
    parts: list[Selection]
    doubt: Doubt | None

    def nodes(self) -> Marks:
        """Mark the nodes."""
        return self.marks

    def numbers(self, dim: int, strict: bool = True) -> Index:
        """Return the entities; if not ``strict``, even in case of doubt."""
        if strict and self.doubt is not None and dim <= self.doubt.dim:
            raise UnclearError(self.doubt)
        return np.unique(join([part.numbers(dim) for part in self.parts]))


class UnclearError(RegionError):
    """The entities between some vertices are needed, and cannot be told."""

    @property
    def doubt(self) -> Doubt:
        """The reason."""
        return self.args[0]


@dataclass(eq=False)
class Combined:
    """The result of an operator on vertices. A union gains nothing between its two operands."""

    sign: str
    left: Selection
    right: Selection

    def nodes(self) -> Marks:
        """Mark the nodes of the result."""
        return OPERATIONS[self.sign](self.left.nodes(), self.right.nodes())

    def numbers(self, dim: int) -> Index:
        """Return the entities of the result."""
        own = self.left.numbers(dim)
        if self.sign == "-":
            return np.intersect1d(own, within(self.left.topology, self.nodes(), dim))
        return (np.union1d if self.sign == "+" else np.intersect1d)(own, self.right.numbers(dim))

    def listed(self) -> Index:
        """Return the nodes of the result that one of the operands lists."""
        topology, marks = self.left.topology, [self.left.marks(), self.right.marks()]
        for own, operand in zip(marks, (self.left, self.right), strict=True):
            own &= not operand.only or operand.dim == 0
        listed = marks[0] | marks[1]
        if (listed & ~topology.is_vertex).any():
            return where(listed & self.nodes())
        return where(OPERATIONS[self.sign](*marks))
