"""Finds the pairs of tiles that face each other on a deformed surface, with nothing between them.

Trees of the tiles' centres give each a few neighbours, so the cost is n log n.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from termwise_basic.contact.dual import Array
from termwise_basic.contact.polygons import inward_vectors, overlaps
from termwise_basic.contact.surface import tree
from termwise_basic.contact.tiles import Placed, Tiles, lengths

#: Tiles face each other if the cosine between their normals is under minus this.
ASKEW = 0.1
#: Tiles are neighbours if their centres are within so many times the sum of their radii.
_REACH = 1.5
#: A tile that is so many times smaller than the one that it meets holds all of their pressure.
_FINER = 4.0
_CHUNK = 8192


class Pairs(NamedTuple):
    """Tiles that overlap when they are seen along the normal of the first.

    Attributes:
        base: the flatter tile, along whose normals gaps are measured and forces act.
        other: the one that faces it.
        shares: the parts of the pressure that the corners of each hold, (pairs, 2). They add up to
            1, or to 1/2 for two tiles that are alike, which are listed in both orders.
    """

    base: Array
    other: Array
    shares: Array

    def take(self, rows: Array | slice) -> Pairs:
        """Return some of the pairs."""
        return Pairs(*(column[rows] for column in self))


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(axis=-2)


def _nearest(tiles: Tiles, now: Placed) -> Array:
    """Return for each tile the nearest one on another body, or itself if there is none."""
    labels, bodies = np.unique(tiles.bodies, return_inverse=True)
    distance, nearest = np.full(len(bodies), np.inf), np.arange(len(bodies))
    # The number of any other body differs in some bit, so few trees serve many bodies.
    for bit, value in product(range((len(labels) - 1).bit_length()), (0, 1)):
        own, asking = (np.flatnonzero(bodies >> bit & 1 == x) for x in (value, 1 - value))
        found, which = tree(now.centres.T[own]).query(now.centres.T[asking], eps=0.01)
        nearer = found < distance[asking]
        distance[asking[nearer]], nearest[asking[nearer]] = found[nearer], own[which[nearer]]
    return nearest


def _deep_probes(now: Placed, nearest: Array) -> tuple[Array, Array]:
    """Return the tiles that are deep inside another body, and their places on its surface."""
    normals = now.normals[:, nearest]
    gaps = _dot(now.centres - now.centres[:, nearest], normals)
    is_deep = (2 * gaps < -now.radii - now.radii[nearest]) & (_dot(normals, now.normals) < -ASKEW)
    return np.flatnonzero(is_deep), (now.centres - gaps * normals)[:, is_deep]


def _neighbours(tiles: Tiles, now: Placed, nearest: Array) -> tuple[Array, Array]:
    """Return the tiles that are near each other, in both orders, but for those of one piece."""
    count = len(now.radii)
    deep, probes = _deep_probes(now, nearest)
    owners, points = np.r_[:count, deep], np.hstack([now.centres, probes]).T
    # A tree for each size, so that large tiles do not widen the search among small ones.
    radii = now.radii[owners]
    sizes = np.floor(np.log2(np.maximum(radii / (radii.max() or 1.0), 1e-30)) - 1e-9)
    classes = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
    trees = [(rows, tree(points[rows]), radii[rows].max()) for rows in classes]
    keys = []
    for (rows, one, radius), (columns, another, more) in product(trees, repeat=2):
        near = one.sparse_distance_matrix(another, _REACH * (radius + more), output_type="ndarray")
        a, b = owners[rows[near["i"]]], owners[columns[near["j"]]]
        kept = (near["v"] <= _REACH * (now.radii[a] + now.radii[b])) & (a != b)
        own = np.flatnonzero(kept & (tiles.bodies[a] == tiles.bodies[b]))
        kept[own] = ~_is_one_piece(tiles, a[own], b[own])
        keys.append(a[kept] * count + b[kept])
    return np.divmod(np.unique(np.concatenate(keys)), count)


def _is_one_piece(tiles: Tiles, a: Array, b: Array) -> Array:
    """Tell which tiles of one body began close by, and side by side or back to back."""
    rest = tiles.rest
    apart, normals = (
        rest.centres[:, b] - rest.centres[:, a],
        (rest.normals[:, a], rest.normals[:, b]),
    )
    depth = 0.5 * np.minimum(tiles.depths[a], tiles.depths[b])
    is_back = _dot(apart, normals[0] - normals[1]) < -depth
    is_beside = (abs(_dot(apart, normals[0] + normals[1])) < depth) & (_dot(*normals) > 0.5)
    return (is_beside | is_back) & (lengths(apart) < 2 * _REACH * (rest.radii[a] + rest.radii[b]))


def _with_roles(tiles: Tiles, a: Array, b: Array) -> Pairs:
    """Choose bases and shares by the shapes at rest, so that no motion changes them."""
    radii, bends = tiles.rest.radii, tiles.bends
    coarser = np.log(radii[a] / radii[b]) / np.log(_FINER)
    flatter = (bends[b] - bends[a]) * (radii[a] + radii[b])
    lead = np.where(abs(flatter) > 1e-4, flatter, coarser * (abs(coarser) > 1e-4))
    # Shares that jumped from pair to pair would leave some corners with a sliver to press on.
    shares = np.clip((1 + np.c_[-coarser, coarser]) / 2, 0, 1) * np.where(lead, 1, 0.5)[:, None]
    return Pairs(a, b, shares).take(lead >= 0)


def _overlapping(tiles: Tiles, now: Placed, pairs: Pairs) -> tuple[Array, Array]:
    """Return which of the pairs overlap, and the middle of each overlap on the other tile."""
    rows, middles = [np.zeros(0, int)], [now.centres[:, :0]]
    inward = inward_vectors(now.corners, now.normals, tiles.mitres)
    for first in range(0, len(pairs.base), _CHUNK):
        base, other, *_ = pairs.take(slice(first, first + _CHUNK))
        levels = _dot(
            inward[:, None, :, base], now.corners[..., other] - now.corners[:, None, :, base]
        )
        some = np.flatnonzero((levels.max(axis=1) >= 0).all(axis=0))
        base, other = base[some], other[some]
        origins, normals = now.centres[:, base], now.normals[:, base]
        corners = now.corners[..., base] - origins, now.corners[..., other] - origins
        simplices, _, numbers = overlaps(corners[0], inward[..., base], normals, corners[1])
        numbers, places = np.unique(numbers, return_index=True)
        middle = simplices[0] if len(simplices) == 3 else simplices.mean(axis=0)
        rows.append(first + some[numbers])
        middles.append(origins[:, numbers] + middle[:, places])
    return np.concatenate(rows), np.hstack(middles)


def _blocked(
    tiles: Tiles, now: Placed, near: csr_array, ends: tuple[Array, Array], x: Array, rays: Array
) -> tuple[Array, Array]:
    """Look from points on some tiles towards others, which lie at the ends of the rays.

    Returns:
        Where another side of the body lies between, and where it does or is under half as far.
    """
    rows, sides = near[ends[0]].nonzero()
    kept = tiles.bodies[sides] == tiles.bodies[ends[1][rows]]
    kept &= _dot(now.normals[:, sides], now.normals[:, ends[1][rows]]) < 0.5
    rows, sides = rows[kept], sides[kept]
    corners, normals, points = now.corners[..., sides], now.normals[:, sides], x[:, rows]
    inward = inward_vectors(corners, normals)
    beside = (_dot(inward, corners - points) / np.maximum(lengths(inward), 1e-300)).max(axis=0)
    heights = _dot(points - now.centres[:, sides], normals)
    distances, rises = np.hypot(heights, np.maximum(beside, 0)), _dot(rays[:, rows], normals)
    reach, numbers = lengths(rays)[rows], np.arange(len(ends[0]))
    is_between = (heights * (heights + rises) < 0) & (2 * abs(rises) > reach)
    is_between &= beside < 2 * abs(heights)
    return np.isin(numbers, rows[is_between]), np.isin(
        numbers, rows[is_between | (2 * distances < reach)]
    )


def _is_real(tiles: Tiles, now: Placed, near: csr_array, pairs: Pairs, x: Array) -> Array:
    """Tell the pairs that can meet from those that are back to back, or hidden from each other."""
    a, b, rest = pairs.base, pairs.other, tiles.rest
    gaps = _dot(x - now.centres[:, a], now.normals[:, a])
    # A layer between two tiles may reach a little way into each.
    beyond = np.clip(gaps, 0, np.minimum(tiles.depths[a], tiles.depths[b])) / 2
    rays = (gaps + beyond) * now.normals[:, a]
    ahead = _blocked(tiles, now, near, (a, b), x - gaps * now.normals[:, a], rays)
    back = _blocked(tiles, now, near, (b, a), x, -rays)
    apart = rest.centres[:, b] - rest.centres[:, a]
    # A thin body that was pushed right into one that it faced is still in contact with it.
    faced = _dot(apart, rest.normals[:, a] - rest.normals[:, b]) >= -1e-6 * rest.radii[a]
    is_real = ~np.where(faced, ahead[0] & back[0], ahead[0] | back[0])

    # The walls of bodies that press on each other overlap in a strip, with a shorter way out.
    faces = np.sort([tiles.faces[a], tiles.faces[b]], axis=0).astype(np.int64)
    meetings = faces[0] * len(tiles.faces) + faces[1]
    is_inside = is_real & (gaps < 0)
    shortest = meetings[is_inside & ~(ahead[1] & back[1])]
    is_real &= np.isin(meetings, shortest) | ~np.isin(meetings, meetings[is_inside])

    # The region may lack the sides that would hide two bodies from each other.
    moved = lengths(now.centres[:, b] - now.centres[:, a] - apart)
    began_deep = np.flatnonzero(is_real & (-gaps > moved + rest.radii[a] + rest.radii[b]))
    if len(began_deep):
        own, other = np.array([[a, b], [b, a]])[..., began_deep].reshape(2, -1)
        is_within = tiles.surface.is_within(rest.centres.T[own], tiles.bodies[other])
        is_real[began_deep] = is_within.reshape(2, -1).all(axis=0)
    return is_real


def find_pairs(tiles: Tiles, now: Placed) -> Pairs:
    """Return the pairs of tiles that overlap or are a little apart."""
    nearest = _nearest(tiles, now)
    a, b = _neighbours(tiles, now, nearest)
    cosines = _dot(now.normals[:, a], now.normals[:, b])
    # The tiles that may hide from each the ones that it faces.
    apart = np.flatnonzero(tiles.bodies[nearest] != tiles.bodies)
    links = np.r_[a[cosines > -0.5], apart], np.r_[b[cosines > -0.5], nearest[apart]]
    near = csr_array((np.ones(len(links[0]), bool), links), (len(nearest),) * 2)
    pairs = _with_roles(tiles, a[cosines < -ASKEW], b[cosines < -ASKEW])
    rows, middles = _overlapping(tiles, now, pairs)
    pairs = pairs.take(rows)
    return pairs.take(_is_real(tiles, now, near, pairs, middles))
