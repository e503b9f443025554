"""The nodes of a field at those nodes of the mesh that a region of vertices lists."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

import numpy as np

from termwise.errors import FieldError
from termwise.fem.kinds import KINDS
from termwise.fem.topology import Index, Marks, join, where

if TYPE_CHECKING:
    from termwise.fem.field import Field
    from termwise.fem.region import Region

logger = logging.getLogger(__name__)


class ListedNodes:
    """Matches the vertices of a region, which may be any nodes of the mesh, with a field's nodes.

    Attributes:
        nodes: the field's nodes there, in the region's order.
        counts: how many there are at each vertex.
        is_inside: whether each vertex belongs to the field's region.
    """

    def __init__(self, field: Field, region: Region, at_corners: Index | None) -> None:
        """``at_corners`` gives the node at each corner of the mesh or -1, if it is that simple."""
        self._field, self._name = field.name, region.name
        self._home, self._domain = field.region.name, region.domain
        self.vertices = vertices = region.vertices
        place = np.full(field.domain.mesh.n_nod, -1, np.int32)
        place[vertices] = np.arange(len(vertices))
        extra = field.reference_nodes
        pairs = [np.column_stack([place[extra], np.arange(field.n_nod - len(extra), field.n_nod)])]
        if at_corners is not None:
            pairs.append(np.column_stack([place[vertices], at_corners[vertices]]))
        self.is_inside = np.zeros(len(vertices), bool)
        if at_corners is None or not region.domain.topology.is_vertex[vertices].all():
            pairs += self._search(field, place)
        found = np.vstack(pairs)
        which, nodes = np.unique(found[(found >= 0).all(axis=1)], axis=0).T
        self.nodes: Index = nodes.astype(np.int32)
        self.counts = np.bincount(which, minlength=len(vertices))
        self.is_inside |= self.counts > 0

    def _search(self, field: Field, place: Index) -> list[Index]:
        pairs = []
        for piece in field.pieces:
            for column, point in zip(*piece.elements.own_nodes(), strict=True):
                which = place[piece.elements.mesh_nodes[:, column]]
                self.is_inside[which[which >= 0]] = True
                if piece.basis.nodes is not None:
                    for own in where(np.isclose(piece.basis.nodes, point).all(axis=1)):
                        pairs.append(np.column_stack([which, piece.nodes[:, own]])[which >= 0])
        return pairs

    def check_load(self) -> None:
        """Make sure that there is one node at each vertex."""
        self.check_inside()
        self._check_values()
        self._refuse(
            self.counts > 1,
            "the field is discontinuous there, so it is unclear which cell is meant.",
        )

    def check_inside(self) -> None:
        """Make sure that no vertex lies outside the field's region."""
        self._refuse(
            ~self.is_inside & self._in_cells(),
            f"it lies outside the field's region {self._home!r}.",
        )
        self._refuse(~self.is_inside, _UNCOUPLED)

    def _check_values(self, among: Marks | bool = True) -> None:
        """Make sure that there is a node at each of some vertices, if that lies inside."""
        self._refuse(
            self.is_inside & (self.counts == 0) & among,
            "the field has no node there. Give the field the order of the mesh.",
        )

    def check_condition(self, is_list: bool) -> None:
        """Make sure that a condition can hold at each vertex where the field exists."""
        if (self.is_inside & (self.counts == 0)).any():
            self._check_values(self._is_lone())
        # A rank's part has all listed nodes in no cell, but maybe none of the set's others.
        if not (self.is_inside | self._in_cells()).any() and self._domain.part is None:
            self.check_inside()
        if is_list and self.is_inside.any() and (outside := ~self.is_inside & self._is_own()).any():
            logger.warning(
                "Region %r has %d of its %d nodes outside the region %r of field %r. Conditions "
                "on that field act on the others.",
                self._name, outside.sum(), len(outside), self._home, self._field,
            )  # fmt: skip

    def _in_cells(self) -> Marks:
        return self._domain.topology.in_cells[self.vertices]

    def _is_lone(self) -> Marks:
        """Mark the vertices that lie amid corners, not all of which are listed."""
        topology = self._domain.topology
        marks = topology.mark_vertices(self.vertices)
        lone = []
        for block in topology.mesh.blocks:
            for column, corners in enumerate(KINDS[block.kind].parents):
                own = block.nodes[marks[block.nodes[:, column]]]
                lone.append(own[~marks[own[:, corners]].all(axis=1), column])
        return topology.mark_vertices(join(lone))[self.vertices]

    def _is_own(self) -> Marks:
        """Mark the vertices whose cells are all at hand: in a parallel run, not all are."""
        if (part := self._domain.part) is None:
            return np.ones(len(self.vertices), bool)
        marks = ~self._domain.topology.in_cells
        for block in part.blocks:
            marks[block.nodes[part.owned[block.ids]]] = True
        return marks[self.vertices]

    def _refuse(self, wrong: Marks, reason: str) -> None:
        if wrong.any() and len(nodes := self.vertices[wrong & self._is_own()]):
            place = self._domain.mesh.coors[nodes[0]].tolist()
            raise FieldError(
                f"Region {self._name!r} has a node at {place} that field {self._field!r} cannot "
                f"take: {reason}"
            )


_UNCOUPLED = (
    "it is in no cell. Such a reference node gets unknowns if a condition under lcbcs ties it to "
    "the body; in a script, call the field's add_reference_nodes(region) before making variables."
)
