"""Integrals over the overlaps of tiles, on the true facets, and their derivatives.

The points of a rule are placed in each overlap as it is seen along the normal of the base tile.
They are lifted onto the base's facet, and a ray along that facet's normal finds the other one.
The last axis of an array counts simplices, and the first after any components their points.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from termwise_basic.contact.dual import Array, Dual, cross, dot, linear, total, value_of
from termwise_basic.contact.polygons import area_vectors, hats, inward_vectors, overlaps, spanned
from termwise_basic.contact.search import ASKEW, Pairs
from termwise_basic.contact.surface import Facets
from termwise_basic.contact.tiles import Tiles

#: Tiles meet in full if the cosine between their normals is under minus this.
_SQUARE = 0.4


def _reciprocal(vectors: Array) -> Array:
    """Return the vectors whose products with the given ones make the identity."""
    if len(vectors) == 3:
        others = cross(vectors[[1, 2, 0]], vectors[[2, 0, 1]])
    else:
        others = np.array([spanned(vectors[1:]), -spanned(vectors[:1])])
    return others / dot(others[0], vectors[0])


class _Hit(NamedTuple):
    """Where rays meet facets.

    Attributes:
        distances: along the rays, (q, 1, simplices).
        monomials: those of the reference coordinates, (monomials, q, simplices).
        drift: the slopes of those coordinates, (directions, tdim, q, simplices), if any.
        is_found: whether all rays of a simplex have met the facet.
    """

    distances: Any
    monomials: Array
    drift: Array | None
    is_found: Array


class _Side:
    """The facets on one side of some pairs, whose nodes are the ``columns`` of all ``x``."""

    def __init__(self, group: Facets, cuts: Array, x: Array, columns: slice) -> None:
        self.group, self.cuts, self.columns = group, group.cuts[cuts].T, columns
        self.width, self.x = len(x), x[columns]

    def _slopes(self, weights: Array) -> Array:
        """Return the slopes of sums of the nodes' positions, from weights (nodes, ..., n)."""
        dim, (*middle, count) = self.x.shape[1], weights.shape[1:]
        slopes = np.zeros((dim, self.width, *middle, dim, count))
        for axis in range(dim):
            slopes[axis, self.columns, ..., axis, :] = weights
        return slopes.reshape(-1, *slopes.shape[2:])

    def corners(self, with_slopes: bool) -> Any:
        """Return the corners of the tiles."""
        values = np.take_along_axis(self.x, self.cuts[:, None], axis=0)
        if not with_slopes:
            return values
        return Dual(values, self._slopes(np.arange(len(self.x))[:, None, None] == self.cuts))

    def table(self, hit: _Hit, which: Any = 0) -> Array:
        """Return the basis, or its derivatives, with the axes (..., nodes, q, simplices)."""
        return np.tensordot(self.group.basis[which], hit.monomials, (-2, 0))

    def _sums(self, basis: Array, monomials: Array, owners: Array) -> Array:
        """Return the sums of the nodes' positions with some bases, (bases, q, dim, simplices)."""
        coefficients = np.tensordot(basis, self.x[..., owners], 1)
        return np.einsum("mqs,kmis->kqis", monomials, coefficients)

    def hit(self, origins: Any, directions: Any, owners: Array) -> _Hit:
        """Follow rays to the facets of the pairs ``owners``, by Newton's method."""
        group, start = self.group, value_of(origins)
        ray = np.broadcast_to(value_of(directions), start.shape)
        middles = group.lattice[self.cuts[:, owners]].mean(axis=0).T / group.order
        places = np.repeat(middles[:, None], len(start), axis=1)
        for _ in range(12):
            monomials = group.monomials(places)
            frames = self._sums(group.basis, monomials, owners)
            inverse = _reciprocal(np.concatenate([frames[1:], -ray[None]])) if len(places) else -ray
            inverse = inverse.reshape(frames.shape)
            steps = dot(inverse, start - frames[0])
            errors = abs(steps[:-1]).max(axis=(0, 1, 2), initial=0)
            if not (errors > 1e-13).any():
                break
            places = np.clip(places + steps[:-1, :, 0], -2, 3)
        is_found = errors < 1e-9
        hit = _Hit(np.where(is_found, steps[-1], 0.0), monomials, None, is_found)
        if not isinstance(origins, Dual):
            return hit
        misses = (origins + directions * hit.distances).slope - self._slopes(self.table(hit))
        changes = np.einsum("kqis,dqis->dkqs", np.where(is_found, inverse, 0.0), misses)
        distances = Dual(hit.distances, changes[:, -1, :, None])
        return _Hit(distances, monomials, changes[:, :-1], is_found)

    def tangents(self, hit: _Hit, owners: Array) -> Any:
        """Return the tangents of the facets where they were hit."""
        group = self.group
        values = self._sums(group.basis[1:], hit.monomials, owners)
        if hit.drift is None:
            return values
        slopes = self._slopes(self.table(hit, slice(1, None)).swapaxes(0, 1))
        for derivative, drift in zip(group.derivatives, hit.drift.swapaxes(0, 1), strict=True):
            if (second := derivative @ group.basis[1:]).any():
                slopes += drift[:, None, :, None] * self._sums(second, hit.monomials, owners)
        return Dual(values, slopes)


class Segments:
    """The quadrature points in the overlaps of pairs whose facets are of the same two shapes.

    Attributes:
        nodes: those of the base's facet and then of the other, for each pair.
        owners: the pair of each simplex.
        weights: the undeformed areas of the points.
        hats: the functions of the corners of both tiles, times their shares.
        gaps, normals: the length and direction of the ray from the base to the other facet.

    The last four have slopes, if these are asked for: by the DOFs of ``nodes``, component-major.
    """

    def __init__(
        self, tiles: Tiles, u: Array, pairs: Pairs, rule: tuple[Array, Array], with_slopes: bool
    ) -> None:
        rest, ends = tiles.surface.rest, (pairs.base, pairs.other)
        groups = [tiles.surface.groups[tiles.groups[end[0]]] for end in ends]
        nodes = [group.nodes[tiles.facets[end]] for group, end in zip(groups, ends, strict=True)]
        self.nodes, split = np.hstack(nodes), nodes[0].shape[1]
        # Positions from a node of the pair keep a small gap exact, however far the origin is.
        x = sum(part[self.nodes] - part[self.nodes[:, :1]] for part in (rest, u))
        x = np.ascontiguousarray(np.transpose(x, (1, 2, 0)))
        base = _Side(groups[0], tiles.cuts[pairs.base], x, slice(split))
        other = _Side(groups[1], tiles.cuts[pairs.other], x, slice(split, None))
        corners = base.corners(with_slopes), other.corners(with_slopes)
        planes, factors = _planes(tiles, pairs, corners)

        inward = inward_vectors(corners[0], planes, tiles.mitres[..., pairs.base])
        simplices, sizes, owners = overlaps(corners[0], inward, planes, corners[1])
        mix = np.c_[1 - rule[0].sum(axis=1), rule[0]]
        points = linear(lambda array: np.einsum("qc,...cis->...qis", mix, array), simplices)
        self.hats = pair_hats(
            pairs.shares, corners, (inward, inward_vectors(corners[1], -planes)), owners, points
        )
        weights = sizes * factors[..., owners] * (rule[1] / rule[1].sum())[:, None, None]

        self.normals = planes = planes[..., owners]
        lifted = base.hit(points, planes, owners)
        if base.x.shape[0] > base.x.shape[1]:  # The facet need not be flat.
            normals = spanned(base.tangents(lifted, owners))
            self.normals = normals * dot(normals, normals) ** -0.5
            weights = weights / dot(self.normals, planes)
        met = other.hit(points + planes * lifted.distances, self.normals, owners)
        self.weights = weights * (lifted.is_found & met.is_found)
        self.gaps, self.owners = met.distances, owners
        self._sides = (base, lifted, 1.0), (other, met, -1.0)

    def _jumps(self) -> Array:
        """Return the base's basis and minus the other's, (nodes, q, simplices)."""
        return np.concatenate([sign * side.table(hit) for side, hit, sign in self._sides])

    def by_pair(self, values: Array) -> Array:
        """Add up values whose first axis counts simplices."""
        return sum_rows(values, self.owners, len(self.nodes))

    def integrals(self) -> tuple[Array, Array, Array]:
        """Return each hat's integral, that times the gap, and its forces for a unit pressure.

        The shapes are (pairs, corners) for the first two, and (pairs, corners, DOFs).
        """
        shares = self.hats * self.weights
        forces = np.einsum("kqis,aqs->kias", shares * self.normals, self._jumps())
        forces = forces.reshape(len(shares), -1, len(self.owners)).transpose(2, 0, 1)
        areas, volumes = (x.sum(axis=(1, 2)).T for x in (shares, shares * self.gaps))
        return self.by_pair(areas), self.by_pair(volumes), self.by_pair(forces)

    def opening(self, means: Array) -> Array:
        """Return the slopes of the hats' integrals of the gap less its mean, as the forces are."""
        excess = self.gaps - means[self.owners].T[:, None, None]
        slopes = total(self.hats * (excess * self.weights), -3).slope[:, :, 0]
        return self.by_pair(slopes.transpose(2, 1, 0))

    def turning(self, pressures: Array) -> Array:
        """Return each simplex's tangent for fixed pressures at the corners of the tiles."""
        pressure = total(self.hats * pressures[self.owners].T[:, None, None], -4)
        forces = self.normals * (pressure * self.weights)
        size, _, dim, count = forces.slope.shape
        matrices = self._jumps().transpose(2, 0, 1)[:, None] @ forces.slope.transpose(3, 2, 1, 0)
        for side, hit, sign in self._sides:
            assert hit.drift is not None
            slopes = np.einsum("qis,taqs->siatq", sign * forces.value, side.table(hit, np.s_[1:]))
            drift = hit.drift.transpose(3, 1, 2, 0).reshape(count, 1, -1, size)
            matrices[:, :, side.columns] += slopes.reshape(count, dim, len(side.x), -1) @ drift
        return matrices.reshape(count, size, size)


def pair_hats(shares: Array, corners: Any, inwards: Any, owners: Array, points: Any) -> Any:
    """Return the hats of both tiles of the pairs ``owners``, times their shares."""
    parts = (
        hats(outline[..., owners], inward[..., owners], points, share[owners])
        for outline, inward, share in zip(corners, inwards, shares.T, strict=True)
    )
    return linear(lambda *arrays: np.concatenate(arrays, axis=-4), *parts)


def _planes(tiles: Tiles, pairs: Pairs, corners: tuple[Any, Any]) -> tuple[Any, Any]:
    """Return the normals of the bases, and what a unit of their present area counts for."""
    rest = tiles.rest
    if len(corners[0]) == 1:
        none = corners[0][0] * 0.0
        return none + rest.normals[:, pairs.base], none + 1.0
    vectors = [area_vectors(x) for x in corners]
    base, other = (dot(x, x) ** -0.5 for x in vectors)
    planes = vectors[0] * base
    shrink = (base * rest.areas[pairs.base] + other * rest.areas[pairs.other]) * 0.5
    # A pair fades out as its tiles turn towards a right angle, so that no force jumps.
    ramp = (dot(planes, vectors[1]) * other + ASKEW) / (ASKEW - _SQUARE)
    is_fading = value_of(ramp) < 1
    fade = ramp * ramp * (ramp * -2.0 + 3.0) * is_fading + ~is_fading * 1.0
    return planes, shrink * fade


def sum_rows(values: Array, numbers: Array, count: int) -> Array:
    """Return so many sums of the rows of an array, each row in the sum of its number."""
    adder = csr_array(
        (np.ones(len(numbers)), (numbers, np.arange(len(numbers)))), (count, len(numbers))
    )
    return (adder @ values.reshape(len(numbers), -1)).reshape(count, *values.shape[1:])
