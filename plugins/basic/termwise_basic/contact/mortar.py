"""The pressure between tiles that overlap: its forces, their tangent, and its values at points.

Each side has a pressure that is linear between the corners of its tiles, and the two are mixed,
with the larger share for the finer side. At a corner it is the penalty times the mean overlap
around it, weighted by the corner's hat function. A mean lets faceted surfaces that do not match lie
against each other without locking. All results are for a penalty of 1.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from termwise import Integral
from termwise.forms import Contribution
from termwise_basic.contact.dual import Array, dot
from termwise_basic.contact.polygons import inward_vectors
from termwise_basic.contact.search import Pairs, find_pairs
from termwise_basic.contact.segments import Segments, pair_hats, sum_rows
from termwise_basic.contact.surface import Facets, node_blocks
from termwise_basic.contact.tiles import Placed, Tiles, lengths

#: The numbers in a work array, which keep it in the cache.
_CHUNK = 2**16


class _Batch(NamedTuple):
    """Pairs that are integrated together, and the numbers of the corners of both tiles."""

    pairs: Pairs
    corners: Array
    rule: tuple[Array, Array]

    def pieces(self, size: int) -> Iterator[_Batch]:
        """Yield runs of the pairs, for a work array with so many numbers at each point."""
        step = max(_CHUNK // (size * len(self.rule[1])), 32)
        for first in range(0, len(self.corners), step):
            yield self.take(slice(first, first + step))

    def take(self, rows: Array | slice) -> _Batch:
        """Return some of the pairs."""
        return _Batch(self.pairs.take(rows), self.corners[rows], self.rule)


def _rule(groups: list[Facets], least: int) -> tuple[Array, Array]:
    """Return a rule on simplices that is exact for a hat times the basis of an affine facet.

    The basis of a distorted quadrilateral is no polynomial in space; it gets eight digits or more.
    """
    tdim = groups[0].shape.tdim
    degree = max((group.order + 1) * (1 if group.shape.is_simplex else 2) for group in groups)
    if max(group.distortion for group in groups) > 0.01:
        degree = max(degree + 2, 8)
    shape = ("0_1", "1_2", "2_3")[tdim]
    return Integral("i", order=max(degree, least), positive=True).get_qp(shape)


class Mortar:
    """The contacts of a surface at the displacement ``u``, which has a row for each node.

    Attributes:
        areas: the integral of each corner's hat function over the overlaps.
        gaps: the mean gap that it weights.
        is_closed: whether the surfaces touch there, to rounding.
    """

    def __init__(self, tiles: Tiles, u: Array, least_order: int) -> None:
        self.tiles, self.u = tiles, u
        self.now = Placed(tiles, tiles.surface.rest + u)
        pairs = find_pairs(tiles, self.now)
        ends = np.column_stack(pairs[:2])
        noise = 1e-12 * self.now.radii[ends].min(axis=1) + 1e-15 * abs(self.now.centres).max()
        # Each face has its own pressure for each that it meets: a mean stops at a sharp edge.
        faces = tiles.faces[ends].astype(np.int64)
        meetings = np.unique(faces * len(tiles.faces) + faces[:, ::-1], return_inverse=True)[1]
        keys = meetings.reshape(-1, 2, 1) * len(u) + tiles.nodes[ends]
        labels, corners = np.unique(keys, return_inverse=True)
        corners, holds = corners.reshape(keys.shape), pairs.shares > 0
        may_close = np.zeros(len(labels), bool)
        may_close[corners[holds & (self._least_gaps(pairs) <= noise)[:, None]]] = True

        self.areas, volumes, limits = np.zeros((3, len(labels)))
        np.maximum.at(limits, corners, noise[:, None, None])
        rows = np.flatnonzero((may_close[corners].any(axis=2) & holds).any(axis=1))
        self.batches = list(self._batches(pairs.take(rows), corners[rows], least_order))
        self._forces = []
        for batch in self.batches:
            for piece in batch.pieces(32):
                segments = Segments(tiles, u, piece.pairs, piece.rule, False)
                areas, gaps, forces = segments.integrals()
                np.add.at(self.areas, piece.corners, areas)
                np.add.at(volumes, piece.corners, gaps)
                self._forces.append((piece.corners, segments.nodes, forces))
        is_met = may_close & (self.areas > 0)
        self.gaps = np.divide(volumes, self.areas, out=np.zeros(len(labels)), where=is_met)
        self.is_closed = is_met & (self.gaps <= limits)
        self.pressures = np.maximum(-self.gaps, 0)

    def _least_gaps(self, pairs: Pairs) -> Array:
        """Return a bound that no gap within a pair is under, if it is positive."""
        now, (base, other, *_) = self.now, pairs
        heights = dot(now.corners[..., other] - now.centres[:, base], now.normals[:, base])
        return heights.min(axis=(0, 1)) - now.bulges[base] - now.bulges[other]

    def _batches(self, pairs: Pairs, corners: Array, least_order: int) -> Iterator[_Batch]:
        tiles = self.tiles
        order = np.lexsort([tiles.facets[pairs.other], tiles.facets[pairs.base]])
        kinds = tiles.groups[pairs.base[order]], tiles.groups[pairs.other[order]]
        for (i, base), (j, other) in product(enumerate(tiles.surface.groups), repeat=2):
            if len(rows := order[(kinds[0] == i) & (kinds[1] == j)]):
                parts = (
                    corners[rows, 0, : base.cuts.shape[1]],
                    corners[rows, 1, : other.cuts.shape[1]],
                )
                yield _Batch(pairs.take(rows), np.hstack(parts), _rule([base, other], least_order))

    def _closed(self) -> Iterator[_Batch]:
        for batch in self.batches:
            yield batch.take(np.flatnonzero(self.is_closed[batch.corners].any(axis=1)))

    def residual(self) -> Iterator[Contribution]:
        """Yield the forces with which the bodies resist the pressure."""
        for corners, nodes, forces in self._forces:
            yield Contribution(np.einsum("nk,nkd->nd", self.pressures[corners], forces), nodes)

    def tangent(self) -> Iterator[Contribution]:
        """Yield the derivative of those forces."""
        openings, dim = [], self.u.shape[1]
        width = max(group.nodes.shape[1] for group in self.tiles.surface.groups)
        for batch in self._closed():
            for pairs, corners, rule in batch.pieces(8 * width * dim):
                segments = Segments(self.tiles, self.u, pairs, rule, True)
                openings.append((corners, segments.nodes, segments.opening(self.gaps[corners])))
                # The pairs of tiles on one pair of facets follow each other, and share a matrix.
                is_new = np.diff(segments.nodes, axis=0, prepend=-1).any(axis=1)
                numbers, nodes = np.cumsum(is_new) - 1, segments.nodes[is_new]
                matrices = segments.turning(self.pressures[corners])
                yield Contribution(
                    sum_rows(matrices, numbers[segments.owners], len(nodes)), nodes, nodes
                )
        if openings:
            factors = np.divide(-1, self.areas, out=0 * self.areas, where=self.is_closed)
            forces, slopes = (
                self._by_corner(self._forces, self.is_closed),
                self._by_corner(openings, factors),
            )
            yield node_blocks(forces.T @ slopes, np.arange(len(self.u)), dim)

    def _by_corner(self, parts: list[tuple[Array, Array, Array]], factors: Array) -> csr_array:
        """Assemble arrays (pairs, corners, DOFs), with a row for each corner times its factor."""
        entries, dim = [], self.u.shape[1]
        for corners, nodes, values in parts:
            dofs = (dim * nodes[:, None] + np.arange(dim)[:, None]).reshape(len(nodes), -1)
            pairs, places = np.nonzero(factors[corners])
            rows = corners[pairs, places]
            scaled = values[pairs, places] * factors[rows, None]
            entries.append((scaled.ravel(), rows.repeat(dofs.shape[1]), dofs[pairs].ravel()))
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return csr_array((data, (rows, columns)), (len(factors), self.u.size))

    def pressures_at(self, number: int, places: Array) -> Array:
        """Return the pressure at reference points (q, tdim) of all facets of one group."""
        tiles, group = self.tiles, self.tiles.surface.groups[number]
        table = group.monomials(places.T).T @ group.basis[0]
        points = (table @ (tiles.surface.rest + self.u)[group.nodes]).transpose(1, 2, 0)
        sums, shares = np.zeros((2, len(group.nodes), len(places)))
        for pairs, corners, _ in self.batches:
            for end in pairs[:2]:
                if tiles.groups[end[0]] == number:
                    facets = tiles.facets[end]
                    is_inside, values = self._hats_at(pairs, points[..., facets])
                    np.add.at(
                        sums, facets, np.einsum("kqn,nk->nq", values, self.pressures[corners])
                    )
                    np.add.at(shares, facets, (is_inside * pairs.shares.sum(axis=1)).T)
        return np.maximum(sums, 0) / np.maximum(shares, 0.5)

    def _hats_at(self, pairs: Pairs, points: Array) -> tuple[Array, Array]:
        """Return which points (q, dim, pairs) are in the overlaps, and the hats at these."""
        tiles, now, normals = self.tiles, self.now, self.now.normals[:, pairs.base]
        widths = (tiles.surface.groups[tiles.groups[end[0]]].cuts.shape[1] for end in pairs[:2])
        outlines = [
            now.corners[:width, :, end] for width, end in zip(widths, pairs[:2], strict=True)
        ]
        inwards = (
            inward_vectors(outlines[0], normals, tiles.mitres[..., pairs.base]),
            inward_vectors(outlines[1], -normals),
        )
        starts, inward = np.vstack(outlines)[:, None], np.vstack(inwards)[:, None]
        # Tiles do not quite cover a curved facet.
        margins = 0.01 * np.minimum(now.radii[pairs.base], now.radii[pairs.other])
        is_inside = (dot(inward, points - starts)[:, :, 0] >= -margins * lengths(inward)).all(
            axis=0
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            values = pair_hats(pairs.shares, outlines, inwards, np.arange(len(margins)), points)
        return is_inside, np.where(is_inside, values[:, :, 0], 0)
