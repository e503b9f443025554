"""Normals of walls and directions of lines at the nodes of a field.

A node on a smooth wall has one normal, even if the facets are flat. At an edge or a corner it has
one for each wall. The same goes for the directions of a line.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from termwise.errors import ConditionError
from termwise.fem.bases import geometry_basis
from termwise.fem.measure import get_measure
from termwise.fem.quadrature import Integral

#: A turn above this is a corner, whatever lies beside it.
_SHARP = np.radians(50)
#: A run of turns below this is a curve, even with flat stretches between, as on a refined mesh.
_SHALLOW = np.radians(25)
_FLAT = np.radians(0.5)


class Directions(NamedTuple):
    """Unit vectors at nodes. A node is listed once for each wall or line that it belongs to."""

    nodes: np.ndarray
    vectors: np.ndarray


class _Corners(NamedTuple):
    """A row for each node of each facet or edge, with the unit normal or tangent there."""

    elements: np.ndarray
    nodes: np.ndarray
    is_vertex: np.ndarray
    vectors: np.ndarray


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _angles(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.arccos(np.clip((first * second).sum(axis=1), -1, 1))


def _sums(labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.column_stack([np.bincount(labels, column) for column in rows.T])


def _peaks(labels: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    peaks = np.zeros(size)
    np.maximum.at(peaks, labels, values)
    return peaks


def _components(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    from scipy.sparse.csgraph import connected_components

    graph = sparse.csr_array((np.ones(len(first)), (first, second)), (size, size))
    return connected_components(graph, directed=False)[1]


def _pairs(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all ordered pairs of different places that hold one node."""
    table = sparse.csr_array((np.ones(len(nodes)), (np.arange(len(nodes)), nodes)))
    pairs = (table @ table.T).tocoo()
    return pairs.row[pairs.row != pairs.col], pairs.col[pairs.row != pairs.col]


def _smooth_groups(corners: _Corners, twins: np.ndarray, sense: float = 1.0) -> np.ndarray:
    """Label the rows so that those at one node are alike if their elements join smoothly.

    Where they do, one's vector is about ``sense`` times the other's.
    """
    elements, nodes, is_vertex, vectors = corners
    (first, second), count = _pairs(twins[nodes]), elements.max() + 1
    turns = _angles(vectors[first], sense * vectors[second])
    gentle = turns <= _SHARP
    first, second, turns = first[gentle], second[gentle], turns[gentle]
    ends = elements[first], elements[second]
    # A gentle turn is a corner too if it stands out: if the elements on both sides lead to a
    # vertex where the wall turns far less, and bend far less themselves.
    bends = np.full(count, np.inf)
    np.minimum.at(bends, elements[is_vertex], _peaks(first, turns, len(nodes))[is_vertex])
    one = np.unique(elements, return_index=True)[1][elements]
    bends = np.maximum(bends, _peaks(elements, _angles(vectors, vectors[one]), count) * (sense > 0))
    is_kink = turns > np.maximum(3 * np.maximum(bends[ends[0]], bends[ends[1]]), _FLAT)
    panels = _components(ends[0][~is_kink], ends[1][~is_kink], count)
    sides, shallow = np.array([panels[ends[0]], panels[ends[1]]]), is_kink & (turns < _SHALLOW)
    in_run = np.bincount(np.unique(sides[:, shallow], axis=1)[0], minlength=count) > 1
    is_kink &= ~(shallow & (in_run[sides].any(axis=0) | (sides[0] == sides[1])))
    return _components(first[~is_kink], second[~is_kink], len(nodes))


def _walls(corners: _Corners, twins: np.ndarray) -> np.ndarray:
    """Label the rows by node and wall. At the tip of a cone, each facet is a wall."""
    groups = _smooth_groups(corners, twins)
    sums = _sums(groups, corners.vectors)[groups]
    strays = (sums * corners.vectors).sum(axis=1) <= np.cos(_SHARP) * np.linalg.norm(sums, axis=1)
    is_tip = np.bincount(groups, strays)[groups] > 0
    groups = np.where(is_tip, -1 - np.arange(len(groups)), groups)
    return np.unique(groups, return_inverse=True)[1]


class _Facets(NamedTuple):
    """Facets of one shape, with a column for each of their nodes.

    Attributes:
        fluxes: the integral of the node's function times the normal.
        points: the nodes' places in the reference cell.
        is_weak: whether the integral of the node's function is zero, as at the vertices of a
            quadratic triangle. Its flux then comes from curvature, and is far from normal.
    """

    corners: _Corners
    fluxes: np.ndarray
    points: np.ndarray
    is_weak: np.ndarray


def _facets(field: Any, region: Any) -> tuple[list[_Facets], _Corners]:
    if region.kind != "facet":
        raise ConditionError(f"normals need a region of facets, and {region.name!r} is none.")
    mesh, found, count = field.domain.mesh, [], 0
    bend = max(geometry_basis(block.kind).order for block in mesh.blocks)
    rule = Integral("i", order=field.approx_order + (mesh.tdim - 1) * bend)
    measure = get_measure(region, rule, "facet")
    sizes, normals = measure.geometry(actual=False)
    assert normals is not None
    for patch in measure.patches:
        side = patch.sides[0]
        tabulation, block = field.tabulate(side), mesh.blocks[side.block]
        basis = tabulation.basis
        own = places = np.tile(side.points.mean(axis=0), (basis.n_basis, 1))
        if basis.nodes is not None:
            own, places = basis.nodes, places if tabulation.tangential else basis.nodes
        on = np.abs((places - side.points[0]) @ side.normal) < 1e-9
        slopes = geometry_basis(block.kind).tabulate(places[on])[:, 1:]
        tangents = np.einsum("ptb,ebd->eptd", slopes, mesh.coors[side.take(block.nodes)])
        vectors = _unit(np.linalg.pinv(tangents) @ side.normal)
        is_vertex = (np.abs(own[on, None] - basis.cell.vertices) < 1e-9).all(axis=2).any(axis=1)
        corners = _Corners(
            np.repeat(count + np.arange(len(patch)), on.sum()),
            tabulation.nodes[:, on].ravel(),
            np.tile(is_vertex, len(patch)),
            vectors.reshape(-1, mesh.dim),
        )
        table = tabulation.table[:, 0, on]
        fluxes = table.T @ (sizes[patch.index, :, None] * normals[patch.index])
        means = np.abs(patch.weights @ table)
        found.append(_Facets(corners, fluxes, own[on], means < 1e-9 * means.max(initial=0.0)))
        count += len(patch)
    return found, _Corners(*map(np.concatenate, zip(*(x.corners for x in found), strict=True)))


def _means(corners: _Corners, groups: np.ndarray) -> Directions:
    first = np.unique(groups, return_index=True)[1]
    return Directions(corners.nodes[first], _unit(_sums(groups, corners.vectors)))


def wall_normals(field: Any, region: Any, twins: np.ndarray) -> Directions:
    """Return the mean outward normal of each wall at each node of a field in a region.

    Nodes that have one number in ``twins``, as across a periodic seam, count as one.
    """
    corners = _facets(field, region)[1]
    return _means(corners, _walls(corners, twins))


def wall_fluxes(
    field: Any, region: Any, twins: np.ndarray, is_held: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the flux through each wall at each node. They add up to that through the region.

    Args:
        field, region, twins: as for `wall_normals`.
        is_held: marks the components of each node that are prescribed.

    Returns:
        For each flux the nodes that it depends on, its own first, and the vectors by which their
        values count.
    """
    patches, corners = _facets(field, region)
    groups = _walls(corners, twins)
    means = _means(corners, groups)
    is_free = np.abs(means.vectors * ~is_held[means.nodes]).max(axis=1) > 0.3
    is_strong = np.concatenate([np.tile(~x.is_weak, len(x.fluxes)) for x in patches])
    fluxes = np.concatenate([x.fluxes.reshape(-1, means.vectors.shape[1]) for x in patches])
    own = _sums(groups, fluxes * is_strong[:, None])
    sizes = np.bincount(groups, np.linalg.norm(fluxes, axis=1) * is_strong)
    # On flat facets, or where their fluxes cancel, a node passes nothing whatever its normal.
    has_flux = np.linalg.norm(own, axis=1) > 0.5 * sizes
    entries = [(np.arange(len(own)), means.nodes, np.where(has_flux[:, None], own, means.vectors))]
    starts = np.cumsum([len(x.corners.nodes) for x in patches])[:-1]
    for facets, labels in zip(patches, np.split(groups, starts), strict=True):
        entries += _handed_on(facets, labels.reshape(len(facets.fluxes), -1), is_free & has_flux)
    rows, nodes, vectors = map(np.concatenate, zip(*entries, strict=True))
    order = np.argsort(rows, kind="stable")
    places = rows[order], np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
    table = np.repeat(means.nodes[:, None], places[1].max() + 1, axis=1)
    weights = np.zeros((*table.shape, vectors.shape[1]))
    table[places], weights[places] = nodes[order], vectors[order]
    return table, weights


def _handed_on(
    facets: _Facets, groups: np.ndarray, can_take: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Add the fluxes of a facet's weak nodes to those of its others, as (group, node, vector).

    Shares that extrapolate linearly to the weak node keep the normals accurate to second order.
    """
    weak, fluxes = facets.is_weak, facets.fluxes
    if not weak.any():
        return []
    linear = np.c_[np.ones(len(weak)), facets.points]
    takes = can_take[groups[:, None, ~weak]]
    shares = (linear[weak] @ np.linalg.pinv(linear[~weak], rcond=1e-9)) * takes
    rest = 1 - shares.sum(axis=2, keepdims=True)
    shares += takes * rest / np.maximum(takes.sum(axis=2, keepdims=True), 1)
    vectors = shares[..., None] * fluxes[:, weak, None]
    counts = np.abs(vectors).max(axis=3) > 1e-13 * np.abs(fluxes).max(axis=(1, 2), keepdims=True)
    facet, giver, taker = np.nonzero(counts)
    nodes = facets.corners.nodes.reshape(groups.shape)[:, weak]
    return [(groups[:, ~weak][facet, taker], nodes[facet, giver], vectors[counts])]


def edge_directions(field: Any, region: Any, twins: np.ndarray) -> Directions:
    """Return the direction of each line at each node of a field on a region's edges."""
    from scipy.spatial import KDTree

    if not len(region.edges):
        raise ConditionError(f"region {region.name!r} has no edges.")
    places, tangents = _edge_curves(field.domain, region.edges)
    nodes = field.get_dofs_in_region(region)
    points = field.get_coor()[nodes]
    starts, spans = places[:, 0], places[:, 1] - places[:, 0]
    near = KDTree(starts + spans / 2).query(points, k=range(1, min(len(spans), 8) + 1))[1]
    offsets = points[:, None] - starts[near]
    along = ((offsets * spans[near]).sum(axis=2) / (spans[near] ** 2).sum(axis=2)).clip(0, 1)
    gaps = np.linalg.norm(offsets - along[..., None] * spans[near], axis=2)
    best = np.arange(len(points)), gaps.argmin(axis=1)
    edge, along = near[best], along[best][:, None]
    vectors = _unit((1 - along) * tangents[edge, 0] + along * tangents[edge, 1])

    # At a vertex, the way along a line comes in by one edge and leaves by the other.
    reach = 1e-9 * np.linalg.norm(spans, axis=1).repeat(2)
    found = KDTree(points).query_ball_point(places.reshape(len(reach), -1), reach)
    ends, at = np.repeat(np.arange(len(found)), list(map(len, found))), np.hstack(found).astype(int)
    if not len(at):
        return Directions(nodes, vectors)
    outward = _unit(tangents * [[1], [-1]]).reshape(len(reach), -1)[ends]
    numbers = np.unique(ends // 2, return_inverse=True)[1]
    corners = _Corners(numbers, nodes[at], np.ones(len(at), bool), outward)
    groups = _smooth_groups(corners, twins, sense=-1.0)
    leader = outward[np.unique(groups, return_index=True)[1][groups]]
    through = outward * np.sign((outward * leader).sum(axis=1, keepdims=True))
    at_vertices = _means(corners._replace(vectors=through), groups)
    inner = Directions(np.delete(nodes, at), np.delete(vectors, at, axis=0))
    return Directions(*map(np.concatenate, zip(at_vertices, inner, strict=True)))


def _edge_curves(domain: Any, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return both ends of some edges, and the tangents there, each as (n, 2, dim)."""
    mesh, numbers, curves = domain.mesh, [], []
    for block, table in zip(mesh.blocks, domain.topology.entities(1).of_block, strict=True):
        for local, vertices in enumerate(block.cell.entities(1)):
            rows, ends = np.isin(table[:, local], edges), block.cell.vertices[list(vertices)]
            values = geometry_basis(block.kind).tabulate(ends)
            weights = np.vstack([values[:, 0], (ends[1] - ends[0]) @ values[:, 1:]])
            numbers.append(table[rows, local])
            curves.append(weights @ mesh.coors[block.nodes[rows]])
    once = np.concatenate(curves)[np.unique(np.concatenate(numbers), return_index=True)[1]]
    return once[:, :2], once[:, 2:]
