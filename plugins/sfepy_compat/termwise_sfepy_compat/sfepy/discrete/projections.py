"""Projections onto the fields of variables. termwise chooses the solver for them."""

from __future__ import annotations

from typing import Any

import numpy as np

from termwise.fem import Field, Integral, get_measure
from termwise.forms import Term
from termwise.problem import Equation, FieldVariable, project
from termwise.solvers import AutoSolver


def _assemble(field: Any, text: str, integral: Integral, dw_mode: str, **values: Any) -> Any:
    """Assemble a term of the scalar variables ``q`` and ``p`` with the field's functions."""
    space = field.approx_order, field.space, field.poly_space_basis
    scalar = field if field.n_components == 1 else Field("p", field.dtype, 1, field.region, *space)
    values["q"] = FieldVariable("q", "test", scalar, primary_var_name="p")
    values["p"] = FieldVariable("p", "unknown", scalar)
    term = Term.new(text, integral, field.region, **values)
    return Equation("projection", term).evaluate("weak", dw_mode)


def _rule(field: Any, order: int | None = None) -> Integral:
    if order is None:
        return Integral("i", 2 * field.approx_order, positive=True)
    return Integral("i", order)


def _points(field: Any, integral: Integral) -> Any:
    points = get_measure(field.region, integral, field.region.kind).coordinates()
    return points.reshape(-1, points.shape[2]).copy()


def create_mass_matrix(field: Any) -> Any:
    """Return the mass matrix of one component of a field."""
    return _assemble(field, "dw_dot(q, p)", _rule(field), "matrix")


def make_l2_projection_data(
    target: Any, eval_data: Any, order: int | None = None, ls: Any = None, nls_options: Any = None
) -> None:
    """Set a variable to the L2 projection of values at the points of the rule of an order.

    The values are an array, or come from ``eval_data(ts, coors, mode)``.
    """
    if order is None and not callable(eval_data):
        order = 2 * target.field.approx_order
        plain = get_measure(target.field.region, Integral("i", order), target.field.region.kind)
        is_plain = np.size(eval_data) == plain.n_el * plain.n_qp * target.n_components
        order = order if is_plain else None
    integral = _rule(target.field, order)
    points = _points(target.field, integral)
    values = eval_data(None, points, "qp") if callable(eval_data) else eval_data
    target.set_data(project(np.reshape(values, (len(points), -1)), target.field, integral).values())


def make_l2_projection(target: Any, source: Any, ls: Any = None, nls_options: Any = None) -> None:
    """Set a variable to the L2 projection of another, which may live on another mesh."""
    target.set_data(project(source, target.field).values())


def project_by_component(
    tensor: Any, tensor_qp: Any, component: Any, order: int, ls: Any = None, nls_options: Any = None
) -> None:
    """Set ``tensor`` to the projections, onto the field of ``component``, of each of its rows."""
    columns = []
    for row in range(tensor_qp.shape[-2]):
        make_l2_projection_data(component, tensor_qp[..., row, :], order)
        columns.append(component.values())
    tensor.set_data(np.stack(columns, axis=1))
    tensor.storage = getattr(tensor_qp, "storage", tensor.storage)


def make_h1_projection_data(target: Any, eval_data: Any) -> None:
    """Set a scalar variable to an H1 projection.

    ``eval_data(ts, coors, mode, quantity)`` returns the ``"val"`` and the ``"grad"`` at points.
    """
    field, integral = target.field, _rule(target.field)
    matrix = create_mass_matrix(field) + _assemble(field, "dw_laplace(q, p)", integral, "matrix")
    load = 0
    for quantity, name in {"val": "dw_integrate", "grad": "dw_diffusion_r"}.items():

        def data(x: Any, quantity: str = quantity) -> Any:
            return np.reshape(eval_data(None, x, "qp", quantity), (len(x), -1, 1))

        load += _assemble(field, f"{name}(f, q)", integral, "vector", f=data)
    target.set_data(AutoSolver()(load, mtx=matrix))


def project_to_facets(region: Any, fun: Any, dpn: int, field: Any) -> Any:
    """Return the DOFs, ``dpn`` for each of the field's nodes on facets, that fit a function."""
    trace = Field(
        "trace", field.dtype, dpn, region, field.approx_order, "H1", field.poly_space_basis
    )
    return project(fun, trace).values().reshape(-1, dpn)
