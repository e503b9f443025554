"""From values at quadrature points to fields: recovery at nodes, and projection."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from termwise.errors import FieldError
from termwise.fem.bases import lagrange_basis
from termwise.fem.field import Field
from termwise.fem.measure import get_measure
from termwise.fem.quadrature import Integral
from termwise.problem.functions import as_numbers
from termwise.problem.variables import FieldVariable, point_rows


def _variable(name: str, field: Any, dofs: np.ndarray) -> FieldVariable:
    variable = FieldVariable(name, "parameter", field)
    variable.set_data(dofs)
    return variable


def _gather(nodes: np.ndarray, values: np.ndarray, n_nod: int) -> np.ndarray:
    """Sum the values ``(n, n_basis, k)`` of the elements at their nodes ``(n, n_basis)``."""
    parts = np.ones(nodes.size), nodes.ravel(), np.arange(nodes.size + 1)
    return sparse.csc_array(parts, (n_nod, nodes.size)) @ values.reshape(-1, values.shape[2])


def _patches(field: Any, measure: Any) -> Iterator[tuple[Any, Any, np.ndarray]]:
    """Yield each patch with the field's tabulation on it, and its weighted Jacobians."""
    weights = measure.geometry(actual=False)[0]
    for patch in measure.patches:
        yield patch, field.tabulate(patch.sides[0]), weights[patch.index]


def recover(name: str, values: np.ndarray, measure: Any, order: int) -> FieldVariable:
    """Return a continuous field that follows values ``(n_el, n_qp, ...)`` at quadrature points.

    In each cell, the polynomial of the highest degree that its points determine, up to ``order``,
    is fitted and taken to the nodes. There the cells are averaged, weighted by their size.
    """
    values = values.reshape(measure.n_el, measure.n_qp, int(np.prod(values.shape[2:])))
    field = Field(name, values.dtype, values.shape[2], measure.region, order)
    sums = np.zeros((field.n_nod, values.shape[2]), values.dtype)
    sizes = np.zeros((field.n_nod, 1))
    for patch, tabulation, weights in _patches(field, measure):
        basis, used = tabulation.basis, patch.weights != 0
        for degree in range(order, -1, -1):
            # The polynomials of that degree, by their values at the nodes and at the points.
            at_nodes = lagrange_basis(basis.cell, degree).values(basis.nodes)
            at_points = tabulation.table[used, 0] @ at_nodes
            if np.linalg.matrix_rank(at_points, 1e-8) == at_nodes.shape[1]:
                break
        root = np.sqrt(np.abs(patch.weights[used]))
        fit = at_nodes @ np.linalg.pinv(root[:, None] * at_points) * root
        size = weights.sum(axis=1)[:, None, None]
        nodal = fit @ values[patch.index][:, used]
        sums += _gather(tabulation.nodes, size * nodal, field.n_nod)
        sizes += _gather(tabulation.nodes, size.repeat(basis.n_basis, axis=1), field.n_nod)
    return _variable(name, field, sums / sizes)


def exact_integral(field: Any) -> Integral:
    """Return a rule for products of the field's functions, with some degrees to spare."""
    degree = max(piece.basis.degree for piece in field.pieces)
    return Integral("i", order=2 * degree + 2, positive=True)


def project(
    source: Any, field: Any, integral: Integral | None = None, name: str = "projection"
) -> FieldVariable:
    """Return the function of a field that is nearest to ``source`` in the L2 norm.

    Args:
        source: a function of ``x``, a variable (of any mesh that covers the field's), a constant,
            or values ``(n_el, n_qp, ...)`` at the points of ``integral`` in the field's region.
        field: the space to project onto.
        integral: the rule; by default, one that is exact for the field with degrees to spare.
        name: the name of the result, a parameter variable.
    """
    from termwise.solvers import AutoSolver

    if field.domain.part is not None:
        field.domain.part.refuse("Projection")
    region, width = field.region, field.n_components
    exact = get_measure(region, exact_integral(field), region.kind)
    measure = exact if integral is None else get_measure(region, integral, region.kind)
    values = _sample(source, measure, width)
    if np.iscomplexobj(values) and np.dtype(field.dtype).kind != "c":
        raise FieldError(f"Complex values cannot be projected onto the real field {field.name!r}.")
    load = np.zeros((field.n_nod, width), values.dtype)
    for patch, tabulation, weights in _patches(field, measure):
        moments = tabulation.table[:, 0].T @ (weights[..., None] * values[patch.index])
        load += _gather(tabulation.nodes, moments, field.n_nod)
    mass, solver = _mass_matrix(field, exact), AutoSolver()
    return _variable(name, field, np.stack([solver(part, mtx=mass) for part in load.T], axis=1))


def _sample(source: Any, measure: Any, width: int) -> np.ndarray:
    shape, what = (measure.n_el, measure.n_qp), "The source of the projection"
    points = measure.coordinates(actual=False).reshape(shape[0] * shape[1], -1)
    if isinstance(source, FieldVariable):
        field, dofs = source.field, source.values().reshape(source.n_nod, -1)
        if field.domain is not measure.region.domain:
            source = source.evaluate_at(points, tolerance=0.1)
        else:
            source = np.empty((*shape, dofs.shape[1]), dofs.dtype)
            for patch in measure.patches:
                tabulation = field.tabulate(patch.sides[0])
                source[patch.index] = tabulation.table[:, 0] @ dofs[tabulation.nodes]
    values = as_numbers(source(points.copy()) if callable(source) else source, what, FieldError)
    if values.shape[:2] == shape:
        values = values.reshape(len(points), -1)
    return point_rows(values, len(points), width, what, FieldError).reshape(*shape, width)


def _mass_matrix(field: Any, measure: Any) -> sparse.csr_array:
    matrix = sparse.csr_array((field.n_nod, field.n_nod))
    for _, tabulation, weights in _patches(field, measure):
        table, nodes = tabulation.table[:, 0], tabulation.nodes
        entries = weights @ (table[:, :, None] * table[:, None, :]).reshape(len(table), -1)
        places = nodes.repeat(nodes.shape[1], axis=1), np.tile(nodes, nodes.shape[1])
        matrix += sparse.csr_array((entries.ravel(), tuple(map(np.ravel, places))), matrix.shape)
    return matrix


def von_mises(stress: Any, out_of_plane: Any = 0.0) -> Any:
    """Return the von Mises value of symmetric tensors, stored as 11, 22, 33, 12, 13, 23.

    Args:
        stress: a variable such as ``Problem.at_nodes`` returns, which gives a variable; or an
            array whose last axis, or last but one before an axis of length 1, is the storage.
        out_of_plane: the component 33 of 2D tensors (11, 22, 12); zero means plane stress.
    """
    if isinstance(stress, FieldVariable):
        old = stress.field
        if not old.is_nodal:
            raise FieldError(f"The von Mises value needs values at nodes, which {old!r} has not.")
        dim = old.domain.mesh.dim
        if old.n_components not in (dim * (dim + 1) // 2, 6):
            raise FieldError(f"{stress!r} is no symmetric tensor in {dim}D.")
        field = Field("von_mises", "real", 1, old.region, old.approx_order, old.space)
        rows = stress.values().reshape(-1, old.n_components)
        return _variable("von_mises", field, von_mises(rows, out_of_plane))
    values = as_numbers(stress, "The stress", FieldError)
    if values.ndim > 2 and values.shape[-1] == 1:
        return von_mises(values[..., 0], out_of_plane)[..., None, None]
    if values.shape[-1:] not in ((1,), (3,), (6,)) or values.shape[2:] == (3, 3):
        raise FieldError(
            f"A symmetric tensor has 1, 3 or 6 components, but the stress has shape {values.shape}."
        )
    dim = {1: 1, 3: 2, 6: 3}[values.shape[-1]]
    normal = [*np.moveaxis(values[..., :dim], -1, 0), out_of_plane, 0.0][:3]
    spread = sum(np.abs(normal[k] - normal[k - 1]) ** 2 for k in range(3))
    return np.sqrt(spread / 2 + 3 * (np.abs(values[..., dim:]) ** 2).sum(axis=-1))
