"""Which edges, faces and cells a node set of a first-order mesh stands for.

Not all that have their corners in the set: a triangle in the corner of a plate has three on the
boundary, and is no part of it. So the set is cut into connected patches, and each is taken as the
first of these that accounts for all its nodes: a volume, a part of the boundary, a border between
groups of cells, sharp edges, or any other surface.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from termwise.fem.selection import Selection
from termwise.fem.topology import Index, Marks, Topology, distinct, identify, locate, where

#: Faces of the boundary meet in a sharp edge if their normals differ by more than this angle.
_SHARP = np.radians(30)


@dataclass(frozen=True)
class Doubt:
    """Why it is unclear which entities are meant, up to a dimension."""

    dim: int
    reason: str

    def __str__(self) -> str:
        return self.reason


def guess_entities(topology: Topology, marks: Marks) -> tuple[list[Selection], Doubt | None]:
    """Return the likeliest meaning of marked nodes, and the doubt about it if there is one."""
    parts: list[Selection] = []
    doubt, seen = None, np.zeros_like(marks)
    for tdim in sorted({block.cell.tdim for block in topology.mesh.blocks} - {0}, reverse=True):
        own = marks & topology.mark_corners(topology.cells_of_dimension(tdim))
        if own.any():
            patches = _Patches(topology, own, tdim)
            patches.judge()
            parts += patches.parts
            # A skin or a bar on a solid adds no doubt about that solid's nodes.
            doubt = doubt or (patches.doubt if (own & ~seen).any() else None)
            seen |= own
    return parts, doubt


class _Patches:
    """The connected patches of marked nodes among the cells of one dimension.

    A property of patches is an array with an item for each node, which says it of the node's patch.
    """

    def __init__(self, topology: Topology, marks: Marks, tdim: int) -> None:
        self.topology, self.marks, self.tdim = topology, marks, tdim
        self.parts: list[Selection] = []
        self.doubt: Doubt | None = None
        self.cells = topology.spanned(marks, None, tdim)[:, 0]
        skin = topology.corners(topology.surface(tdim), tdim - 1)
        self.skin = skin[self._at(marks, skin, False).any(axis=1)]
        self.is_inner = marks & ~topology.mark_vertices(self.skin)
        self.edges = self._spanned(1)
        self.labels = self._connect(self.edges)
        if tdim > 1:  # Nodes that all lie on the boundary are not joined through the body.
            is_outer = locate(self.edges, self._select(self.skin, tdim - 1).entities(1)) >= 0
            self.edges = self.edges[is_outer | self._any(self.is_inner)[self.edges[:, 0]]]
            self.labels = self._connect(self.edges)
        self.is_open = topology.mark_vertices(self.edges)

    def judge(self) -> None:
        """Decide on all patches."""
        topology, tdim, mesh = self.topology, self.tdim, self.topology.mesh
        in_cells, has_inner = topology.mark_corners(self.cells), self._any(self.is_inner)
        others = np.setdiff1d(topology.cells_of_dimension(tdim), self.cells, assume_unique=True)
        is_rim = topology.mark_corners(others)
        is_volume = self._any(self.is_inner & ~is_rim)
        if tdim == 1:  # Two neighbours on a line are supports, and no part of it.
            self._take_all(is_volume)
            return
        self._take_all(is_volume | (has_inner & ~self._any(self.marks & ~in_cells)))
        self._doubt(
            ~self._any(is_rim) & ~has_inner,
            tdim,
            "the body is one cell thick and has all its nodes in the set, which may mean two "
            "opposite sides, the whole surface or the volume",
        )
        is_whole = np.asarray(self._at(self.marks, self.skin, True).all(axis=1))
        sharp, is_ear = self._survey_skin(is_whole) if tdim == 3 else (self.edges[:0], False)
        outer = self.skin[is_whole > is_ear]
        self._take_if_enough(outer, tdim - 1, ~has_inner)
        if tdim == 3:  # A ragged part of the boundary has nodes that only an edge leads to.
            is_amid = self.marks & ~topology.mark_vertices(self.skin[~is_whole])
            is_ragged = self._any(is_amid) & ~has_inner
            self._take(outer, 2, is_ragged)
            loose = ~topology.mark_vertices(outer)[self.edges].all(axis=1)
            self._take(self.edges[loose], 1, is_ragged)
            self.is_open &= ~is_ragged
        facets = self._spanned(tdim - 1)
        facets = facets[locate(facets, self.skin[is_whole & is_ear]) < 0]
        sides, which = topology.find(facets, tdim - 1, tdim)
        groups, some = mesh.cell_groups[sides[:, 0]], np.empty(len(facets), np.int32)
        some[which] = groups
        borders = np.vstack([outer, facets[np.unique(which[groups != some[which]])]])
        self._take_if_enough(borders, tdim - 1, has_inner)
        self._take_if_enough(sharp, 1, ~has_inner)
        self._take_if_enough(facets, tdim - 1, ~self._any(in_cells))
        self._judge_rest(facets, outer, has_inner)

    def _judge_rest(self, facets: Index, outer: Index, has_inner: Marks) -> None:
        """Take all that mixed patches span. A simplex there may be a mere kink, though."""
        topology, tdim, blocks = self.topology, self.tdim, self.topology.mesh.blocks
        reason = "the nodes may mean a {} with a kink, or also the {} in that kink"
        for index, places, _ in topology.split(self.cells):
            if blocks[index].cell.is_simplex:
                kinked = self._any(topology.mark_corners(self.cells[places])) & has_inner
                self._doubt(kinked, tdim, reason.format(("line", "surface")[tdim - 2], "cell"))
        if tdim == 3:
            for faces, chosen in ((facets, has_inner), (outer, ~has_inner)):
                kinked = self._any(topology.mark_vertices(faces[faces[:, 3] < 0])) & chosen
                self._doubt(kinked, 2, reason.format("line", "face"))
            self._take(outer, 2, ~has_inner)
        self._take(self.edges, 1, ~has_inner)
        self._take_all(has_inner)

    def _survey_skin(self, is_whole: Marks) -> tuple[Index, Marks]:
        """Return the sharp edges of a solid, and mark the *ears* among the faces of its skin.

        An ear is a triangle in the corner between two sharp edges, on a side that is not meant.
        Its third edge is dropped here.
        """
        faces, coors = self.skin, self.topology.mesh.coors
        closed = np.where(faces < 0, faces[:, :1], faces)
        points = coors[closed]
        normals = np.cross(points[:, 2] - points[:, 0], points[:, 3] - points[:, 1])
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)
        edges = np.stack([closed, np.roll(closed, -1, axis=1)], axis=2)
        is_own = (faces >= 0) & self.marks[edges].all(axis=2)
        edges, owners = edges[is_own], np.nonzero(is_own)[0]
        numbers = identify(edges)
        sums = np.zeros((len(edges), 3))
        np.add.at(sums, numbers, normals[owners])
        is_sharp = np.linalg.norm(sums[numbers], axis=1) < 2 * np.cos(_SHARP / 2)
        is_chord = ~is_sharp & (np.bincount(numbers, ~is_whole[owners])[numbers] > 0)
        n_sharp, n_chords = (np.bincount(owners, x, len(faces)) for x in (is_sharp, is_chord))
        is_ear = (faces[:, 3] < 0) & (n_sharp == 2) & (n_chords == 1)
        self.edges = self.edges[locate(self.edges, distinct(edges[is_chord & is_ear[owners]])) < 0]
        return distinct(edges[is_sharp]), is_ear

    def _spanned(self, dim: int) -> Index:
        topology = self.topology
        return distinct(topology.corners(topology.spanned(self.marks, dim, self.tdim), dim))

    def _select(self, corners: Index, dim: int) -> Selection:
        return Selection(self.topology, dim, corners, self.tdim)

    def _connect(self, edges: Index) -> Index:
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        graph = sparse.coo_array((np.ones(len(edges)), tuple(edges.T)), (len(self.marks),) * 2)
        return connected_components(graph, directed=False)[1]

    @staticmethod
    def _at(marks: Marks, corners: Index, padding: bool) -> Marks:
        return np.append(marks, padding)[corners]

    def _any(self, marks: Marks) -> Marks:
        """Tell which patches have a marked node."""
        return np.bincount(self.labels[marks], minlength=len(marks))[self.labels] > 0

    def _in_one_patch(self, corners: Index) -> Index:
        labels = self.labels[np.where(corners < 0, corners[:, :1], corners)]
        return corners[(labels == labels[:, :1]).all(axis=1)]

    def _take(self, corners: Index, dim: int, chosen: Marks) -> None:
        corners = self._in_one_patch(corners)
        if len(own := corners[(chosen & self.is_open)[corners[:, 0]]]):
            self.parts.append(self._select(own, dim))

    def _take_if_enough(self, corners: Index, dim: int, chosen: Marks) -> None:
        """Settle those of some patches whose nodes all lie on the given entities."""
        covered = self.topology.mark_vertices(self._in_one_patch(corners))
        chosen = chosen & ~self._any(self.marks & ~covered)
        self._take(corners, dim, chosen)
        self.is_open &= ~chosen

    def _take_all(self, chosen: Marks) -> None:
        """Settle some patches with all that they span."""
        if (marks := chosen & self.is_open).any():
            cells = np.sort(self.topology.spanned(marks, None, self.tdim)[:, 0])
            self.parts.append(Selection(self.topology, None, cells, self.tdim))
            for dim in range(1, self.tdim):
                self._take(self._spanned(dim), dim, chosen)
            self.is_open &= ~chosen

    def _doubt(self, chosen: Marks, dim: int, reason: str) -> None:
        if self.doubt is None and len(nodes := where(chosen & self.is_open)):
            place = self.topology.mesh.coors[nodes[0]].tolist()
            self.doubt = Doubt(dim, f"in its part at {place}, {reason}")
