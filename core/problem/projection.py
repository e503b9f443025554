"""The L2 projection onto a field."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from termwise.assembly.program import check_element_size
from termwise.errors import FieldError
from termwise.fem.elements import chunks
from termwise.fem.field import Field
from termwise.fem.limits import require_memory
from termwise.fem.location import evaluate_at, locator_of
from termwise.fem.measure import Measure, get_measure
from termwise.fem.overlap import common_points
from termwise.fem.quadrature import Integral
from termwise.problem.functions import as_numbers
from termwise.problem.results import add_rows, known_variable
from termwise.problem.variables import FieldVariable, point_rows


def project(
    source: Any, field: Any, integral: Integral | None = None, name: str = "projection"
) -> FieldVariable:
    """Return the function of a field that is nearest to ``source`` in the L2 norm.

    Args:
        source: a function of ``x``, a variable (of any mesh that covers the field's), a constant,
            or values ``(n_el, n_qp, ...)`` at the points of ``integral`` in the field's region.
        field: the space to project onto.
        integral: the rule; by default, one that is exact for the field with degrees to spare, and
            that follows the cells of a variable on another mesh.
        name: the name of the result, a parameter variable.
    """
    from termwise.solvers import AutoSolver

    if field.domain.part is not None:
        field.domain.part.refuse("Projection")
    if not field.pieces:
        raise FieldError(f"Field {field.name!r} has no cells or facets to project onto.")
    largest = max(piece.basis.n_basis for piece in field.pieces)
    check_element_size(largest, largest, 1)
    entries = sum(piece.nodes.size * piece.basis.n_basis for piece in field.pieces)
    require_memory(64 * entries, f"The mass matrix of field {field.name!r}", FieldError)
    old = source.field if isinstance(source, FieldVariable) else None
    is_foreign = old is not None and old.domain is not field.domain
    if is_foreign:
        source = known_variable(source.name, source.field_in_place(), source(), source.storage)
    exact = _exact_measure(field, None if is_foreign else old)
    measure = exact if integral is None else _measure(field, integral)
    values = _sample(source, field, measure)
    if np.iscomplexobj(values) and np.dtype(field.dtype).kind != "c":
        raise FieldError(f"Complex values cannot be projected onto the real field {field.name!r}.")
    mass, solver = _mass_matrix(field, exact), AutoSolver()

    def solve(load: np.ndarray) -> np.ndarray:
        return np.stack([solver(part, mtx=mass) for part in load.T], axis=1)

    dofs = solve(_load(field, measure, values))
    if is_foreign and integral is None:
        dofs += solve(_defect(source, field, dofs))
        _keep_integral(source, field, exact, dofs)
    if len(field.reference_nodes):
        dofs[-len(field.reference_nodes) :] = _at_reference_nodes(source, field)
    return known_variable(name, field, dofs, getattr(source, "storage", None))


def _measure(field: Field, integral: Integral) -> Measure:
    return get_measure(field.region, integral, field.region.kind)


def _exact_measure(field: Field, other: Field | None = None) -> Measure:
    """Return a rule for the products of two fields' functions, with some degrees to spare."""
    own, others = (
        max((p.basis.degree for p in x.pieces), default=0) for x in (field, other or field)
    )
    return _measure(field, Integral("i", own + max(own, others) + 2, positive=True))


def _pieces(
    field: Field, measure: Measure, cost: Callable[[int, int], int]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """Yield the places of some entities, their nodes, the functions' values and the weights.

    ``cost`` gives the entries that an entity takes, for its numbers of points and of functions.
    """
    for patch in measure.patches:
        tabulation = field.tabulate(patch.sides[0])
        table = tabulation.table[:, 0]
        for some in chunks(len(patch), cost(*table.shape)):
            weights = measure.geometry_of(patch, some, actual=False)[0]
            yield patch.index[some], tabulation.nodes[some], table, weights


def _load(field: Field, measure: Measure, values: np.ndarray) -> np.ndarray:
    load = np.zeros((field.n_nod, values.shape[2]), values.dtype)
    for index, nodes, table, weights in _pieces(field, measure, max):
        add_rows(load, nodes, table.T @ (weights[..., None] * values[index]))
    return load


def _mass_matrix(field: Field, measure: Measure) -> sparse.csr_array:
    """Return the mass matrix of one component. Reference nodes get a 1 on its diagonal."""
    extra = np.arange(field.n_nod - len(field.reference_nodes), field.n_nod, dtype=np.int32)
    parts = []
    for _, nodes, table, weights in _pieces(field, measure, int.__mul__):
        count = nodes.shape[1]
        if len(nodes) > count:  # One large product is quicker than many small ones.
            entries = weights @ (table[:, :, None] * table[:, None]).reshape(len(table), -1)
        else:
            entries = (table.T * weights[:, None]) @ table
        parts.append(
            (entries.ravel(), nodes.repeat(count, 1).ravel(), np.tile(nodes, count).ravel())
        )
    parts.append((np.full(len(extra), parts[0][0][0]), extra, extra))
    entries, *places = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((entries, tuple(places)), (field.n_nod, field.n_nod))


def _sample(source: Any, field: Field, measure: Measure) -> np.ndarray:
    shape, what = (measure.n_el, measure.n_qp), "The source of the projection"
    count, width = shape[0] * shape[1], field.n_components
    require_memory(24 * count * (width + 3), f"{what}, at {count:,} points,", FieldError)
    if isinstance(source, FieldVariable) and source.field.domain is field.domain:
        dofs = source.values().reshape(source.n_nod, -1)
        values = np.empty((*shape, dofs.shape[1]), dofs.dtype)
        for patch in measure.patches:
            tabulation = source.field.tabulate(patch.sides[0])
            values[patch.index] = tabulation.table[:, 0] @ dofs[tabulation.nodes]
    elif isinstance(source, FieldVariable):
        values = _from_other_mesh(source, field, measure)
    else:
        values = (
            source(measure.new_coordinates(False).reshape(count, -1))
            if callable(source)
            else source
        )
    values = as_numbers(values, what, FieldError)
    if values.shape[:2] == shape:
        values = values.reshape(count, -1)
    return point_rows(values, count, width, what, FieldError).reshape(*shape, width)


def _from_other_mesh(source: FieldVariable, field: Field, measure: Measure) -> np.ndarray:
    """Return the values at a measure's points, all of which the source must cover with its corners.

    Two meshes of one curved body differ by the gaps between their facets and its boundary.
    """
    mesh, vertices = field.domain.mesh, field.region.vertices
    gaps = locator_of(field.region).boundary_gaps(field.domain)
    of_cells = np.zeros(mesh.n_el)
    for block in mesh.blocks:
        of_cells[block.ids] = gaps[block.conn].max(axis=1)
    points = np.vstack([measure.new_coordinates(False).reshape(-1, mesh.dim), mesh.coors[vertices]])
    slack = np.r_[of_cells[measure.cells].repeat(measure.n_qp), gaps[vertices]]
    dofs = source.values().reshape(source.n_nod, -1)
    values = evaluate_at(source.field, points, dofs, False, np.nan, "curved", False, slack)
    if (missing := np.isnan(values).any(axis=1)).any():
        raise FieldError(
            f"Variable {source.name!r} has no value at {points[missing][-1].tolist()}, which lies "
            f"outside its region {source.field.region.name!r} but in that of field {field.name!r}."
        )
    return values[: -len(vertices)]


def _defect(source: FieldVariable, field: Field, dofs: np.ndarray) -> np.ndarray:
    """Return the load of the difference between a variable of another mesh and a first guess."""
    given, load = source.values().reshape(source.n_nod, -1), np.zeros_like(dofs)
    for old, new, weights in common_points(source.field, field):
        table, nodes = new.table(), new.nodes
        difference = old.table() @ given[old.nodes] - table @ dofs[nodes]
        add_rows(load, nodes, table.swapaxes(1, 2) @ (weights[..., None] * difference))
    return load


def _keep_integral(source: FieldVariable, field: Field, measure: Measure, dofs: np.ndarray) -> None:
    """On one body, add the constant that a quadrature error has taken from the integral."""
    totals = []
    given = source.values().reshape(source.n_nod, -1)
    for own, rule, values in (
        (source.field, _exact_measure(source.field), given),
        (field, measure, dofs),
    ):
        shares = _load(own, rule, np.broadcast_to(1.0, (rule.n_el, rule.n_qp, 1)))[:, 0]
        ones = own.interpolate(lambda x: np.ones(len(x)))[1]
        totals.append((shares @ ones[:, 0], shares @ values))
    (size, wanted), (new_size, found) = totals
    dims = [{piece.basis.cell.tdim for piece in x.pieces} for x in (source.field, field)]
    if dims[0] == dims[1] and abs(size - new_size) <= 1e-10 * size:
        dofs += ones * (wanted - found) / size


def _at_reference_nodes(source: Any, field: Field) -> np.ndarray:
    """Return the values at nodes in no cell, which no integral sees; else zeros."""
    points = field.domain.mesh.coors[field.reference_nodes]
    if isinstance(source, FieldVariable) and source.field.domain is field.domain:
        return source.field.at_vertices(source.values(), 0.0)[field.reference_nodes]
    if callable(source) and not isinstance(source, FieldVariable):
        return point_rows(source(points), len(points), field.n_components, "The source", FieldError)
    return np.zeros((len(points), 1))
