"""A surface as flat tiles between the nodes of its facets, and what is known of them at rest."""

from __future__ import annotations

import numpy as np

from termwise_basic.contact.dual import Array, dot
from termwise_basic.contact.polygons import area_vectors, inward_vectors
from termwise_basic.contact.surface import Surface, connected_parts

#: Tiles whose normals have a smaller cosine than this, 26 degrees, meet at a sharp edge.
_SHARP = 0.9


def lengths(vectors: Array) -> Array:
    """Return the lengths of vectors whose components lie along the last axis but one."""
    return np.sqrt((vectors**2).sum(axis=-2))


class Placed:
    """The tiles with their nodes at some positions. The last axis of each array counts tiles.

    Attributes:
        bulges: a bound on how far each facet departs from the plane of its tile.
    """

    def __init__(self, tiles: Tiles, positions: Array) -> None:
        self.corners = np.ascontiguousarray(positions[tiles.nodes].transpose(1, 2, 0))
        self.centres = self.corners.mean(axis=0)
        if positions.shape[1] == 1:
            vectors, self.radii = np.sign(tiles.offsets), abs(tiles.offsets[0])
        else:
            vectors = area_vectors(self.corners)
            self.radii = lengths(self.corners - self.centres).max(axis=0)
        self.areas = lengths(vectors)
        self.normals = vectors / np.maximum(self.areas, 1e-300)
        self.bulges = np.zeros(len(self.areas))
        for number, group in enumerate(tiles.surface.groups):
            some = np.flatnonzero(tiles.groups == number)
            spokes = positions[group.nodes[tiles.facets[some]]] - self.centres.T[some, None]
            self.bulges[some] = abs(spokes @ self.normals.T[some, :, None]).max(axis=(1, 2))


class Tiles:
    """The tiles of all facets.

    Attributes:
        groups, facets, cuts: the group of each, its facet in that, and which of its tiles it is.
        nodes: its corners. A triangle among quadrilaterals repeats the first one.
        offsets: the vector to its facet from the middle of the cell, (dim, tiles).
        depths: the part of that along its normal.
        bodies: the connected part of the mesh that it is on.
        faces: the part of the surface, between sharp edges, that it is on.
        bends: how sharply the surface turns at its borders, as a curvature.
        mitres: what tilts each border halfway to the next tile's normal, (borders, 1, tiles). The
            space behind a face then belongs to one tile, with no wedges that none or two claim.
    """

    def __init__(self, surface: Surface) -> None:
        self.surface, groups = surface, surface.groups
        width = max(group.cuts.shape[1] for group in groups)
        cuts = [x.cuts[:, np.arange(width) % x.cuts.shape[1]] for x in groups]
        nodes = [group.nodes[:, cut] for group, cut in zip(groups, cuts, strict=True)]
        self.nodes = np.vstack([x.reshape(-1, width) for x in nodes]).astype(np.int64)
        self.groups = np.repeat(np.arange(len(groups)), [x.size // width for x in nodes])
        self.facets, self.cuts = np.hstack([np.indices(x.shape[:2]).reshape(2, -1) for x in nodes])
        self.offsets = np.vstack([x.offsets.repeat(len(x.cuts), axis=0) for x in groups]).T
        self.bodies = surface.bodies[self.nodes[:, 0]]
        self.rest = Placed(self, surface.rest)
        self.depths = dot(self.offsets, self.rest.normals)[0]
        self.faces, self.bends, self.mitres = self._from_borders()

    def _from_borders(self) -> tuple[Array, Array, Array]:
        (count, width), x, rest = self.nodes.shape, self.surface.rest, self.rest
        mitres = np.zeros((width, 1, count))
        if width == 1:
            return np.arange(count), np.zeros(count), mitres
        ends = np.stack([self.nodes, np.roll(self.nodes, -1 if width > 2 else 0, axis=1)])
        owners, borders = np.nonzero((ends[0] != ends[1]) | (width == 2))
        ends = np.sort(ends[:, owners, borders], axis=0)
        keys = ends[0] * len(x) + ends[1]
        order = np.argsort(keys, kind="stable")
        meeting = np.array([order[:-1], order[1:]])[:, np.diff(keys[order]) == 0]
        own, beyond = np.hstack([meeting, meeting[::-1]])
        normals = rest.normals[:, owners[own]], rest.normals[:, owners[beyond]]
        turns = np.full(len(keys), np.sqrt(2))  # A free border counts as a right angle.
        turns[own] = turn = lengths(normals[0] - normals[1])
        bends = np.bincount(
            owners, turns / lengths(x[ends].mean(axis=0).T - rest.centres[:, owners])
        )

        is_smooth = 1 - turn**2 / 2 > _SHARP
        own, beyond, middle = (
            own[is_smooth],
            beyond[is_smooth],
            (normals[0] + normals[1])[:, is_smooth],
        )
        inward = inward_vectors(rest.corners, rest.normals)[borders[own], :, owners[own]].T
        tilts = 2 * dot(middle, inward) / dot(middle, middle) / dot(inward, inward)
        mitres[borders[own], 0, owners[own]] = tilts[0]
        return connected_parts(owners[own], owners[beyond], count), bends, mitres
