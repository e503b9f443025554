"""The common part of two convex cells with flat sides, as simplices. All act on many at once."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from termwise.fem.cells import ReferenceCell
from termwise.fem.elements import Reals

#: What is left of a simplex whose first k corners lie behind a plane, by its dimension and k. A
#: word "ij" is the point where the plane cuts the edge from corner i to corner j; "ii" is corner i.
_REMAINS = {
    (1, 1): ["00 01"],
    (2, 1): ["00 01 02"],
    (2, 2): ["00 11 12", "00 12 02"],
    (3, 1): ["00 01 02 03"],
    (3, 2): ["00 02 03 11", "02 03 11 12", "03 11 12 13"],
    (3, 3): ["00 11 22 03", "11 22 03 13", "22 03 13 23"],
}


def planes(cell: ReferenceCell, corners: Reals) -> tuple[Reals, Reals]:
    """Return the outward unit normals (n, n_facet, dim) of cells, and a point on each facet."""
    normals, points = [], []
    for facet in cell.facets:
        x = corners[:, list(facet)]
        if cell.tdim == 3:
            normals.append(np.cross(x[:, 2] - x[:, 0], x[:, -1] - x[:, 1]))
        else:
            normals.append(
                (x[:, -1] - x[:, 0])[:, ::-1] * [1, -1] if cell.tdim == 2 else 0 * x[:, 0] + 1
            )
        points.append(x.mean(axis=1))
    normal, point = np.stack(normals, axis=1), np.stack(points, axis=1)
    normal *= np.sign(((point - corners.mean(axis=1, keepdims=True)) * normal).sum(axis=2))[
        ..., None
    ]
    with np.errstate(invalid="ignore"):  # A collapsed facet has no plane.
        return normal / np.linalg.norm(normal, axis=2, keepdims=True), point


def heights(points: Reals, normals: Reals, origins: Reals) -> Reals:
    """Return how far points (n, k, dim) lie in front of planes, as (n, n_plane, k)."""
    shift = points[:, :1]
    levels = ((origins - shift) * normals).sum(axis=2, keepdims=True)
    return normals @ (points - shift).swapaxes(1, 2) - levels


def simplices(cell: ReferenceCell) -> list[list[int]]:
    """Cut a convex cell into simplices, which all have its first corner."""
    far = [facet for facet in cell.facets if 0 not in facet]
    halves = [(a, c, d) for a, _, c, d in (facet for facet in far if len(facet) == 4)]
    return [[0, *facet[:3]] for facet in far + halves]


def clip(
    corners: Reals, owners: NDArray[np.intp], normals: Reals, origins: Reals, noise: Reals
) -> tuple[Reals, NDArray[np.intp]]:
    """Keep of each simplex what lies behind all planes of its owner; return it with the owners."""
    dim = corners.shape[2]
    for normal, origin in zip(normals.swapaxes(0, 1), origins.swapaxes(0, 1), strict=True):
        height = np.einsum("nkd,nd->nk", corners - origin[owners, None], normal[owners])
        height[np.abs(height) <= noise[owners, None]] = 0
        is_whole, counts = (height <= 0).all(axis=1), (height < 0).sum(axis=1)
        kept = [(corners[is_whole], owners[is_whole])]
        for count in range(1, dim + 1):
            rows = np.flatnonzero((counts == count) & ~is_whole)
            order = np.argsort(height[rows], axis=1)
            x, h = corners[rows[:, None], order], height[rows[:, None], order]
            for words in _REMAINS[dim, count]:
                i, j = np.array([list(map(int, word)) for word in words.split()]).T
                share = np.where(i == j, 0, h[:, i] / np.where(i == j, 1, h[:, i] - h[:, j]))
                kept.append((x[:, i] + share[..., None] * (x[:, j] - x[:, i]), owners[rows]))
        corners, owners = map(np.concatenate, zip(*kept, strict=True))
    return corners, owners
