"""Nested dissection by planes, an ordering with little fill for the matrices of solids."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from termwise.solvers.linear import Unknown, with_entries, with_short_indices

_LEAF = 32


def cross_section(matrix: sparse.csr_array) -> int:
    """Estimate the number of unknowns in the cut that halves the matrix's graph."""
    from scipy.sparse.csgraph import dijkstra

    graph = _graph(matrix)
    start = int(np.diff(matrix.indptr).argmax())
    for _ in range(2):  # The second search starts from an end of the graph.
        distances = dijkstra(graph, indices=start, unweighted=True)
        reached = np.isfinite(distances)
        start = int(np.where(reached, distances, -1).argmax())
    levels = distances[reached].astype(int)
    return int(np.count_nonzero(levels == int(np.median(levels))))


def row_coordinates(matrix: sparse.csr_array, unknowns: Sequence[Unknown]) -> np.ndarray | None:
    """Return a point for each row; one that is no single DOF lies amid those that it touches."""
    places = [
        u.coordinates[u.dofs // u.n_components] for u in unknowns if u.coordinates is not None
    ]
    if len(places) < len(unknowns) or sum(map(len, places)) != matrix.shape[0]:
        return None
    points, placed = np.vstack(places), np.concatenate([u.dofs >= 0 for u in unknowns])
    links = _graph(matrix)[np.flatnonzero(~placed)]
    points[~placed] = links @ (points * placed[:, None]) / np.maximum(links @ placed, 1)[:, None]
    return points


def _graph(matrix: sparse.csr_array) -> sparse.csr_array:
    return with_short_indices(with_entries(matrix, np.ones(matrix.nnz)))


def _halves(graph: sparse.csr_array, part: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Halve each part at a median, across the axis that cuts fewest edges; mark the upper half."""
    sizes = np.bincount(part)
    middle = np.cumsum(sizes) - sizes // 2 - 1
    sides = np.array([x > x[np.lexsort((x, part))][middle][part] for x in coordinates.T])
    costs = []
    for upper in sides:
        above = np.bincount(part, upper)
        with np.errstate(divide="ignore"):
            costs.append(
                (1 + np.bincount(part, ~upper * (graph @ upper))) / above / (sizes - above)
            )
    return sides[np.argmin(costs, axis=0)[part], np.arange(len(part))]


def _matching(cut: sparse.csr_array) -> np.ndarray:
    """Return each column's row in a largest matching, or -1.

    It is found as a flow, since SciPy's own matching can take minutes on a thin slab.
    """
    from scipy.sparse.csgraph import maximum_flow

    (n_row, n_column), met = cut.shape, np.unique(cut.indices)
    sink = n_row + n_column
    tails = np.r_[np.repeat(np.arange(n_row), np.diff(cut.indptr)), n_row + met, [sink + 1] * n_row]
    heads = np.r_[n_row + cut.indices, [sink] * len(met), :n_row]
    pipes = np.ones(len(tails), np.int32), (tails.astype(np.int32), heads.astype(np.int32))
    flow = maximum_flow(sparse.csr_matrix(pipes, (sink + 2,) * 2), sink + 1, sink).flow.tocoo()
    used, partner = (flow.data > 0) & (flow.row < n_row), np.full(n_column, -1)
    partner[flow.col[used] - n_row] = flow.row[used]
    return partner


def _separator(graph: sparse.csr_array, upper: np.ndarray) -> np.ndarray:
    """Mark the fewest vertices that touch every edge between the halves, by Konig's theorem."""
    low, high = np.flatnonzero(~upper & (graph @ upper > 0)), np.flatnonzero(upper)
    cut = _graph(graph[low][:, high])
    partner = _matching(cut)
    reached = np.ones(len(low), bool)
    reached[partner[partner >= 0]] = False
    while True:  # Follow alternating paths from the unmatched vertices of the lower half.
        covered = cut.T @ reached > 0
        if reached[partner[covered]].all():
            break
        reached[partner[covered]] = True
    separator = np.zeros(len(upper), bool)
    separator[low[~reached]] = separator[high[covered]] = True
    return separator


def nested_dissection(matrix: sparse.csr_array, coordinates: np.ndarray) -> np.ndarray:
    """Return the rows in an order that puts both sides of each cut before the cut itself.

    Rows at one point count as one vertex, and all parts of a level are cut at once.
    """
    size = np.ptp(coordinates, axis=0).max() or 1.0
    points, vertex = np.unique(np.round(coordinates / size, 9), axis=0, return_inverse=True)
    vertex = vertex.ravel()
    merge = sparse.csr_array((np.ones(len(vertex)), (vertex, np.arange(len(vertex)))))
    graph = merge @ _graph(matrix) @ merge.T
    graph = _graph(sparse.csr_array(graph + graph.T))
    degrees, left = np.diff(graph.indptr), np.arange(len(points))
    place = np.zeros(len(points), np.int64)  # In base 3, a digit a level: side or separator.
    for _ in range(36):
        part = np.unique(place[left], return_inverse=True)[1]
        upper = _halves(graph, part, points[left])
        separator = _separator(graph, upper)
        is_cut = ((np.bincount(part) > _LEAF) & (np.bincount(part, upper) > 0))[part]
        place *= 3
        place[left] += is_cut * np.where(separator, 2, upper)
        kept = np.flatnonzero(is_cut & ~separator)
        if not len(kept):
            break
        left, graph = left[kept], graph[kept][:, kept]
    return np.lexsort((vertex, degrees[vertex], place[vertex]))


def dissected(
    matrix: sparse.csr_array, unknowns: Sequence[Unknown], size: int
) -> np.ndarray | None:
    """Order the first ``size`` rows by nested dissection, if the unknowns tell where they are.

    The others come last, and so do dense rows, such as a hub's: no plane could cut round them.
    """
    counts = np.diff(matrix.indptr)[:size]
    is_light = counts <= max(10 * np.sqrt(size), 10 * np.median(counts))
    inner = matrix if size == matrix.shape[0] else matrix[:size, :size]
    coordinates, light = row_coordinates(inner, unknowns), np.flatnonzero(is_light)
    if coordinates is None:
        return None
    inner = inner if is_light.all() else inner[light][:, light]
    order = light[nested_dissection(inner, coordinates[light])]
    return np.r_[order, np.flatnonzero(~is_light), size : matrix.shape[0]]
