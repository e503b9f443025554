"""Flat tiles and their overlaps: points in 1D, segments in 2D, and convex polygons in 3D.

Corners are (corners, dim, tiles), vectors (..., dim, tiles), and numbers (..., 1, tiles).
"""

from __future__ import annotations

import numpy as np

from termwise_basic.contact.dual import Array, Values, cross, dot, linear, total, value_of

#: A corner that is within this part of a tile's size of a border lies on it.
_SNAP = 1e-10
_CLOCKWISE = np.array([[1.0], [-1.0]])


def spanned(tangents: Values) -> Values:
    """Return the normal of one tangent in 2D or of two in 3D, as long as what they span."""
    if len(tangents) == 1:
        return tangents[0][..., ::-1, :] * _CLOCKWISE
    return cross(tangents[0], tangents[1])


def area_vectors(corners: Values) -> Values:
    """Return the normals of tiles in 2D or 3D times their sizes. The first corner may recur."""
    if len(corners) == 2:
        return spanned(corners[1:] - corners[:1])
    return cross(corners[2] - corners[0], corners[-1] - corners[1]) * 0.5


def inward_vectors(corners: Values, normals: Values, mitres: Array | None = None) -> Values:
    """Return a vector into the tile for each corner's border, across the border and the normal.

    The normal is on the tile's outer side. A vector is as long as its border looks from there.
    For each border, the normal is first tilted by its mitre times that vector.
    """
    if mitres is not None:
        normals = normals + inward_vectors(corners, normals) * mitres[: len(corners)]
    if len(corners) == 1:
        return corners * 0.0
    if len(corners) == 2:
        return spanned(normals[None]) * -_CLOCKWISE[..., None]
    return cross(normals, corners[np.roll(np.arange(len(corners)), -1)] - corners)


def hats(corners: Values, inward: Values, points: Values, sums: Array) -> Values:
    """Return a function for each corner that falls to zero on the far borders, with given sums.

    Points are (q, dim, tiles), and the result is (corners, q, 1, tiles).
    """
    levels = dot(inward[:, None], points) - dot(inward, corners)[:, None]
    count = len(corners)
    if count == 1:
        return levels + sums
    far = levels[np.roll(np.arange(count), -1)]
    if count == 4:
        far = far * levels[[2, 3, 0, 1]]
    return far * (total(far, -4) ** -1.0 * sums)


def _pick(corners: Values, places: Array) -> Values:
    """Return other corners, whose places are given for each tile."""
    dim, count = value_of(corners).shape[1:]
    return corners[places[:, None], np.arange(dim)[:, None], np.arange(count)]


def _cut(polygon: Values, counts: Array, levels: Values, noise: Array) -> tuple[Values, Array]:
    """Return the part of each polygon where a level, given at its corners, is not negative."""
    places = np.arange(len(polygon))[:, None]
    following = np.where(places + 1 < counts, places + 1, 0)
    next_levels = _pick(levels, following)
    here, there = (np.sign(x) * (abs(x) > noise) for x in map(value_of, (levels, next_levels)))
    is_segment = value_of(polygon).shape[1] == 2
    crosses = (here * there < 0)[:, 0] & (places < counts - is_segment)
    fraction = levels / (levels - next_levels + ~crosses[:, None] * 1e300)
    crossings = polygon + (_pick(polygon, following) - polygon) * fraction
    kept = np.stack([(here[:, 0] >= 0) & (places < counts), crosses], axis=1)
    kept = kept.reshape(2 * len(polygon), -1)
    counts = kept.sum(axis=0)
    order = np.argsort(~kept, axis=0, kind="stable")[: counts.max(initial=2)]
    both = linear(lambda *parts: np.concatenate(parts, axis=-3), polygon, crossings)
    return _pick(both, order // 2 + order % 2 * len(polygon)), counts


def overlaps(
    base: Values, inward: Values, normals: Values, other: Values
) -> tuple[Values, Values, Array]:
    """Return the parts of other tiles that lie within the borders of the base tiles they face.

    Returns:
        Simplices that fill these parts, their sizes as seen along the bases' normals, and for each
        the number of its pair, in ascending order.
    """
    dim, count = value_of(normals).shape
    if dim == 1:
        return other, other[0] * 0.0 + 1.0, np.arange(count)
    polygon, counts, normals = other, np.full(count, len(other)), -normals
    size = np.minimum(*(np.ptp(value_of(x), axis=0).max(axis=0) for x in (base, other)))
    for k in range(len(base)):
        levels = dot(polygon - base[k], inward[k])
        polygon, counts = _cut(polygon, counts, levels, _SNAP * size ** (dim - 1))
    if dim == 2:
        lengths = dot(area_vectors(polygon[:2]), normals)
        pairs = np.flatnonzero((counts > 1) & (value_of(lengths)[0] > _SNAP * size))
        return polygon[:2][..., pairs], lengths[..., pairs], pairs
    # A fan from the centroid depends on no numbering, and changes gradually as corners come and go.
    places = np.arange(len(polygon))[:, None]
    ends = _pick(polygon, np.where(places + 1 < counts, places + 1, 0))
    is_edge = (places < counts)[:, None]
    parts = dot(cross(polygon - polygon[0], ends - polygon[0]), normals) * is_edge
    is_edge &= value_of(parts).sum(axis=0) > 0.01 * _SNAP * size**2
    pairs, edges = np.nonzero(is_edge[:, 0].T)
    centroids = total((polygon + ends + polygon[0]) * parts, -3)[..., pairs]
    centroids = centroids / (total(parts, -3)[..., pairs] * 3.0)
    axes = np.arange(dim)[:, None]
    sides = polygon[edges, axes, pairs], ends[edges, axes, pairs]
    fans = linear(lambda *corners: np.stack(corners, axis=-3), centroids, *sides)
    return fans, dot(area_vectors(fans), normals[..., pairs]), pairs
