"""From functions to a field's DOFs, and from DOFs to values on the mesh."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from termwise.errors import FieldError
from termwise.fem.elements import Elements, Indices, Reals, chunks
from termwise.fem.quadrature import Integral, Rule

if TYPE_CHECKING:
    from termwise.fem.field import Field

Function = Callable[[Reals], ArrayLike]
Values = NDArray[Any]


def sample(function: Function, points: Reals) -> Values:
    """Call a function of (n, dim) points, and return its values as (n, k)."""
    values = np.asarray(function(points))
    if values.ndim == 0:
        values = np.full(len(points), values)
    if values.dtype.kind not in "biufc" or len(values) != len(points):
        raise FieldError(
            f"A function of {len(points)} points has to return a row of numbers for each, not an "
            f"array of {values.dtype} with shape {values.shape}."
        )
    columns = int(np.prod(values.shape[1:]))
    return values.reshape(len(points), columns).astype(np.result_type(values, np.float64))


def filler(fill: complex, dtype: np.dtype[Any]) -> complex:
    """Return what stands for a missing value. A complex NaN has no imaginary part either."""
    return complex(np.nan, np.nan) if dtype.kind == "c" and np.isnan(fill) else fill


def _rule(elements: Elements, degree: int) -> Rule:
    """Return a rule for a polynomial of some degree times the Jacobian of the elements."""
    cell, order = elements.cell, elements.geometry.order
    jacobian = cell.tdim * (order - 1) if cell.is_simplex else cell.tdim * order - 1
    return Integral("i", degree + jacobian, full_order=True, positive=True).get_qp(cell.name)


def _sample_elements(
    function: Function, parts: list[tuple[Elements, Reals]], coors: Reals
) -> list[Values]:
    """Call a function once, for reference points in several sets of elements."""
    places = [part.map_points(coors, points).reshape(-1, coors.shape[1]) for part, points in parts]
    values = sample(function, np.concatenate([coors[:0], *places]))
    ends = np.cumsum([len(place) for place in places])
    return [
        piece.reshape(len(part), len(points), values.shape[1])
        for piece, (part, points) in zip(np.split(values, ends), parts, strict=False)
    ]


def region_mean(field: Field, function: Function, coors: Reals) -> Values:
    """Return the (1, k) mean of a function over a field's region."""
    if not field.pieces:
        return np.zeros((1, sample(function, coors[:0]).shape[1]))
    rules = [(piece.elements, _rule(piece.elements, 4)) for piece in field.pieces]
    values = _sample_elements(function, [(part, rule[0]) for part, rule in rules], coors)
    weights = [part.measures(coors, *rule) for part, rule in rules]
    total = sum(np.tensordot(w, v, axes=2) for w, v in zip(weights, values, strict=True))
    return np.atleast_2d(total / sum(w.sum() for w in weights))


def project(field: Field, function: Function, nodes: Indices) -> Values:
    """Return the DOFs at some nodes of the cell-by-cell L2 projection of a function."""
    coors = field.domain.get_mesh_coors()
    wanted = np.zeros(field.n_nod, dtype=bool)
    wanted[nodes] = True
    jobs = []
    for whole in field.pieces:
        piece = whole.subset(wanted[whole.nodes[:, 0]])
        rule = _rule(piece.elements, 2 * piece.basis.degree)
        jobs.append((piece.elements, rule, piece.basis.values(rule[0]), piece.nodes))
    samples = _sample_elements(function, [(job[0], job[1][0]) for job in jobs], coors)
    dofs = np.zeros((field.n_nod, samples[0].shape[2]), dtype=samples[0].dtype)
    for (elements, rule, table, own), values in zip(jobs, samples, strict=True):
        weights = elements.measures(coors, *rule)
        for chunk in chunks(len(elements), table.size):
            weighted = table.T * weights[chunk, None]
            dofs[own[chunk]] = np.linalg.solve(weighted @ table, weighted @ values[chunk])
    return dofs[nodes]


class _Means:
    """Weighted means of rows of values, by index."""

    def __init__(self, count: int, like: Values) -> None:
        self.sums = np.zeros((like.shape[1], count), dtype=like.dtype)
        self.weights = np.zeros(count)

    def add(self, indices: Indices, sums: Values, weights: Reals | float) -> None:
        for total, column in zip(self.sums, sums.T, strict=True):
            np.add.at(total, indices, column)
        np.add.at(self.weights, indices, weights)

    def result(self, fill: float) -> Values:
        means = np.full(self.sums.shape[::-1], filler(fill, self.sums.dtype), self.sums.dtype)
        weights = self.weights[:, None]
        return np.divide(self.sums.T, weights, out=means, where=weights > 0)


def at_vertices(field: Field, dofs: Values, fill: float) -> Values:
    """Evaluate (n_nod, k) DOFs at the nodes of the mesh."""
    means = _Means(field.domain.mesh.n_nod, dofs)
    for piece in field.pieces:
        columns, points = piece.elements.own_nodes()
        table = piece.basis.values(points)
        table[np.abs(table) < 1e-13] = 0
        for column, row in zip(columns, table, strict=True):
            vertices, used = piece.elements.mesh_nodes[:, column], np.flatnonzero(row)
            if field.is_continuous and len(used) == 1:
                means.sums[:, vertices] = dofs.take(piece.nodes[:, used[0]], axis=0).T
                means.weights[vertices] = 1
            else:
                means.add(vertices, row[used] @ dofs[piece.nodes[:, used]], 1.0)
    return means.result(fill)


def at_nodes_of(field: Field, dofs: Values, other: Field) -> Values:
    """Evaluate (n_nod, k) DOFs at the nodes of another field, element by element."""
    means = _Means(other.n_nod, dofs)
    known = {(piece.elements.index, piece.elements.facet): piece for piece in field.pieces}
    for piece in other.pieces:
        own, rows = known.get((piece.elements.index, piece.elements.facet)), piece.elements.rows
        if own is None or not np.isin(rows, own.elements.rows).all():
            raise FieldError(
                f"Field {field.name!r} lives on region {field.region.name!r}, but is needed "
                f"outside it, on {other.region.name!r}."
            )
        assert piece.basis.nodes is not None
        nodes = own.nodes[np.searchsorted(own.elements.rows, rows)]
        values = own.basis.values(piece.basis.nodes) @ dofs[nodes]
        means.add(piece.nodes.ravel(), values.reshape(-1, dofs.shape[1]), 1.0)
    return means.result(0.0)


def cell_means(field: Field, dofs: Values, fill: float) -> Values:
    """Average (n_nod, k) DOFs over each cell, or over those of its facets that carry the field."""
    means = _Means(field.domain.mesh.n_el, dofs)
    for piece in field.pieces:
        elements = piece.elements
        points, weights = _rule(elements, piece.basis.degree)
        table = piece.basis.values(points)
        if elements.facet is None and (elements.is_affine or piece.basis.degree == 0):
            moments = (weights / weights.sum()) @ table
            sums = sum(m * dofs[nodes] for m, nodes in zip(moments, piece.nodes.T, strict=True))
            means.add(elements.cells, np.asarray(sums), 1.0)
        else:
            weights = elements.measures(field.domain.get_mesh_coors(), points, weights)
            sums = ((weights @ table)[:, None] @ dofs[piece.nodes])[:, 0]
            means.add(elements.cells, sums, weights.sum(axis=1))
    return means.result(fill)
