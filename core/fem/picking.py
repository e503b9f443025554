"""What a parsed selector picks."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from termwise.errors import RegionError, suggest
from termwise.fem.mesh import Group
from termwise.fem.selection import Selection, Source, as_indices
from termwise.fem.selectors import Axis, Chain, Condition, Leaf, selector_error
from termwise.fem.spans import OPERATIONS, Combined, Fulfilled, NodeSet, Stated
from termwise.fem.topology import WIDTH, Index, Topology, distinct, join, locate, pad, where


def select_groups(topology: Topology, groups: list[Group]) -> Selection:
    """Select the members of mesh groups of one dimension."""
    mesh, dim = topology.mesh, groups[0].tdim
    if all(group.cells is not None for group in groups):
        marks = np.zeros(mesh.n_el, bool)
        for group in groups:
            marks[group.cells] = True
        return Selection.of_cells(topology, where(marks), dim)
    parts = [pad(rows, WIDTH[dim]) for group in groups for rows in group.entities or ()]
    parts += [
        Selection(topology, None, group.cells, dim).entities(dim)
        for group in groups
        if group.cells is not None
    ]
    corners = distinct(join(parts, WIDTH[dim]))
    if dim == 0:
        source: Source = NodeSet(topology, corners[:, 0], not any(g.is_node_set for g in groups))
        if (between := groups[0].between) is not None:
            stated = [select_groups(topology, [group]) for group in between]
            source = Stated(topology.mark_vertices(corners), stated, groups[0].doubt)
        return Selection(topology, 0, corners, mesh.tdim, typed=True, source=source)
    tdim = mesh.tdim
    if dim == 1 and tdim == 3 and any(block.cell.tdim == 2 for block in mesh.blocks):
        tdim = 3 if len(topology.find(corners, dim, 3)[0]) else 2
    return Selection(topology, dim, corners, tdim, typed=True)


def _axes(item: Condition | Axis | float) -> Iterator[Axis]:
    if isinstance(item, Axis):
        yield item
    for operand in item.operands if isinstance(item, Condition) else ():
        yield from _axes(operand)


@dataclass
class Picker:
    """Applies one selector to a domain.

    ``tdim`` is the dimension of the cells, if it is stated, and ``kind`` that of the region.
    """

    domain: Any
    text: str
    functions: Any
    tdim: int | None
    kind: str | None = None

    def __post_init__(self) -> None:
        self.topology: Topology = self.domain.topology
        self.mesh = self.topology.mesh
        self.top = self.mesh.tdim if self.tdim is None else self.tdim

    def pick(self, tree: Leaf | Chain) -> Selection:
        """Return what a parsed selector picks."""
        if isinstance(tree, Leaf):
            if self.domain.part is not None and tree.form in ("indices", "first", "group"):
                self._fail(tree, "In a parallel run, numbers select only in the keyword regions.")
            return getattr(self, f"_{tree.form}")(tree)
        result = self.pick(tree.operands[-1])
        for operand, word in zip(tree.operands[-2::-1], tree.operators[::-1], strict=True):
            result = self._combine(self.pick(operand), word, result)
        return result

    def _fail(self, place: Leaf | Axis, message: object) -> NoReturn:
        raise selector_error(self.text, place.position, str(message)) from None

    def _combine(self, left: Selection, word: str, right: Selection) -> Selection:
        topology, sign, letter = self.topology, word[0], word[1]
        tdim = left.tdim if self.tdim is None else self.tdim
        dim = {"v": 0, "e": 1, "f": 2, "s": max(tdim - 1, 0), "c": None}[letter]
        if dim is None:
            marks = np.zeros((2, self.mesh.n_el), bool)
            marks[0, left.cells(tdim)] = marks[1, right.cells(tdim)] = True
            return Selection.of_cells(topology, where(OPERATIONS[sign](*marks)), tdim)
        if dim > tdim:
            raise RegionError(f"Cells of dimension {tdim} have nothing for {word} to act on.")
        if dim == 0:
            source = Combined(sign, left, right)
            items = source.listed()[:, None]
            return Selection(topology, 0, items, tdim, typed=letter == "s", source=source)
        first, second = left.entities(dim), right.entities(dim)
        shared = locate(first, second) >= 0
        kept = first[shared if sign == "*" else ~shared]
        return Selection(
            topology, dim, np.vstack([kept, second]) if sign == "+" else kept, tdim, True
        )

    def _all(self, leaf: Leaf) -> Selection:
        return Selection(self.topology, None, self.topology.cells_of_dimension(self.top), self.top)

    def _region(self, leaf: Leaf) -> Selection:
        try:
            return self.domain.regions[leaf.value].selection_in(self.domain)
        except RegionError as error:
            self._fail(leaf, error)

    def _first(self, leaf: Leaf) -> Selection:
        return Selection(self.topology, 0, self._region(leaf).entities(0)[:1], self.top)

    def _in(self, leaf: Leaf) -> Selection:
        for axis in _axes(leaf.value):
            if axis.index >= self.mesh.dim:
                self._fail(axis, f"The mesh is {self.mesh.dim}D and has no {'xyz'[axis.index]}.")
        # Only a region of vertices keeps the source, which must not follow a later motion.
        coors = self.domain.frozen_coors() if self.kind == "vertex" else self.mesh.coors
        source = Fulfilled(self.topology, leaf.value, coors)
        return Selection.of_vertices(self.topology, where(source.nodes()), self.top, source)

    def _checked(self, leaf: Leaf, values: Any, count: int) -> Index:
        try:
            return as_indices(values, count, "cell" if leaf.entity == "cells" else "vertex")
        except RegionError as error:
            self._fail(leaf, error)

    def _indices(self, leaf: Leaf) -> Selection:
        if leaf.entity == "cells":
            cells = self._checked(leaf, leaf.value, self.mesh.n_el)
            return Selection.of_cells(self.topology, cells, self.top)
        nodes = self._checked(leaf, leaf.value, self.mesh.n_nod)
        source = NodeSet(self.topology, nodes, is_points=True)
        return Selection(self.topology, 0, nodes[:, None], self.top, source=source)

    def _by(self, leaf: Leaf) -> Selection:
        known = list(self.functions.keys()) if self.functions is not None else []
        if leaf.value not in known:
            self._fail(leaf, f"There is no function {leaf.value!r}.{suggest(leaf.value, known)}")
        function = self.functions[leaf.value]
        if not callable(function):
            self._fail(leaf, f"{leaf.value!r} is {function!r:.80}, which is no function.")
        parameters = inspect.signature(getattr(function, "function", function)).parameters.values()
        takes = any(item.name == "domain" or item.kind is item.VAR_KEYWORD for item in parameters)
        keywords = {"domain": self.domain} if takes else {}
        if leaf.entity == "vertices":
            nodes = self._checked(leaf, function(self.mesh.coors, **keywords), self.mesh.n_nod)
            source = NodeSet(self.topology, nodes)
            return Selection.of_vertices(self.topology, nodes, self.top, source)
        cells = self.topology.cells_of_dimension(self.top)
        chosen = function(self.topology.centroids(cells), **keywords)
        return Selection(
            self.topology, None, cells[self._checked(leaf, chosen, len(cells))], self.top
        )

    def _surface(self, leaf: Leaf) -> Selection:
        dim = self.top - 1
        if dim < 0:
            self._fail(leaf, "Points have no surface.")
        corners = self.topology.corners(self.topology.surface(self.top), dim)
        found = Selection(self.topology, dim, corners, self.top, typed=True)
        return found if leaf.entity == "vertices" else self._as(leaf, found)

    def _dimension(self, leaf: Leaf) -> int:
        return {"vertices": 0, "edges": 1, "faces": 2, "facets": self.top - 1}[leaf.entity]

    def _as(self, leaf: Leaf, found: Selection) -> Selection:
        """Take from a group the entities that the selector names."""
        if leaf.entity == "cells":
            if found.dim is not None:
                self._fail(leaf, f"The group {leaf.value!r} has no cells; try 'facets of'.")
            return found
        if leaf.entity == "vertices":
            # Edges and faces stay, so that a region of them gets no others between the vertices.
            if found.dim is None:
                return Selection(self.topology, 0, found.entities(0), found.tdim, source=found)
            return replace(found, typed=found.dim > 0)
        dim = max(self._dimension(leaf), 0)
        return Selection(self.topology, dim, found.entities(dim), self.top, typed=True)

    def _set(self, leaf: Leaf) -> Selection:
        groups = self.mesh.groups
        if leaf.value not in groups:
            self._fail(leaf, f"The mesh has no group {leaf.value!r}.{suggest(leaf.value, groups)}")
        return self._as(leaf, select_groups(self.topology, [groups[leaf.value]]))

    def _group(self, leaf: Leaf) -> Selection:
        mesh, number = self.mesh, leaf.value
        groups = [group for group in mesh.groups.values() if group.number == number]
        tagged = where(mesh.cell_groups == number)
        for index, places, _ in self.topology.split(tagged):
            groups.append(Group(mesh.blocks[index].cell.tdim, cells=tagged[places]))
        if len(nodes := where(mesh.vertex_groups == number)):
            groups.append(Group(0, entities=[nodes[:, None]], is_node_set=True))
        if not groups:
            known = {*mesh.cell_groups.tolist(), *mesh.vertex_groups.tolist()}
            known |= {group.number for group in mesh.groups.values() if group.number is not None}
            listed = ", ".join(map(str, sorted(known)[:20])) + ", ..." * (len(known) > 20)
            self._fail(leaf, f"The mesh has no entities in group {number}. Its groups: {listed}.")
        # A number may be in use in several dimensions: take the one nearest to what is asked for.
        if leaf.entity == "cells":
            groups, wanted = (
                [group for group in groups if group.cells is not None] or groups,
                self.top,
            )
        else:
            wanted = self._dimension(leaf)
        dim = min({group.tdim for group in groups}, key=lambda tdim: (abs(tdim - wanted), tdim))
        chosen = [group for group in groups if group.tdim == dim]
        return self._as(leaf, select_groups(self.topology, chosen))
