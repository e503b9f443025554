"""How far a smooth body may reach beyond the flat facets that stand for its boundary."""

from __future__ import annotations

import numpy as np

from termwise.fem.elements import Elements, Reals
from termwise.fem.topology import WIDTH, Index, identify, pad

#: Facets that turn by more than this meet in a corner of the body. An octagon is still a circle.
_CORNER = np.radians(46)
#: An arc that turns by an angle lies an eighth of it times its chord away. This allows twice that.
_SAGITTA = 1 / 4


def boundary_gaps(parts: list[Elements], coors: Reals) -> Reals:
    """Return that distance at each node of the mesh. It is zero where the boundary is flat."""
    gaps = np.zeros(len(coors))
    for tdim in {part.cell.tdim for part in parts} - {0}:
        own = [part for part in parts if part.cell.tdim == tdim]
        if tdim < coors.shape[1]:
            cells = [pad(part.mesh_nodes[:, list(part.vertices)], WIDTH[tdim]) for part in own]
            _add_bends(np.vstack(cells), coors, gaps)
        if tdim > 1:
            corners = [
                pad(part.mesh_nodes[:, [part.vertices[k] for k in facet]], WIDTH[tdim - 1])
                for part in own
                for facet in part.cell.facets
            ]
            numbers = identify(facets := np.vstack(corners))
            _add_bends(facets[np.bincount(numbers)[numbers] == 1], coors, gaps)
    return gaps


def _add_bends(corners: Index, coors: Reals, gaps: Reals) -> None:
    """Raise the gaps at the corners of edges or faces, by the bends between them."""
    closed = np.where(corners < 0, corners[:, :1], corners)
    points = coors[closed]
    if corners.shape[1] == 2:
        directions, ridges = points[:, 1] - points[:, 0], corners[..., None]
    else:
        directions = np.cross(points[:, 2] - points[:, 0], points[:, 3] - points[:, 1])
        ridges = np.stack([closed, np.roll(closed, -1, axis=1)], axis=2)
    directions /= np.maximum(np.linalg.norm(directions, axis=1)[:, None], np.finfo(float).tiny)
    owners, numbers = np.nonzero(corners >= 0)[0], identify(ridges[corners >= 0])
    some = np.empty(len(numbers), np.intp)
    some[numbers] = owners
    own, other = directions[owners], directions[some[numbers]]
    chords = np.minimum(*(np.linalg.norm(own + sign * other, axis=1) for sign in (1, -1)))
    angles, bends = 2 * np.arcsin(chords / 2), np.zeros(len(numbers))
    np.maximum.at(bends, numbers, np.where(angles < _CORNER, angles, 0))
    sizes = np.linalg.norm(np.ptp(points, axis=1), axis=1)
    np.maximum.at(gaps, closed[owners], (_SAGITTA * bends[numbers] * sizes[owners])[:, None])
