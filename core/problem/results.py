"""Fields that follow from others: values recovered at the nodes, and the von Mises value."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from termwise.errors import EquationError, FieldError
from termwise.fem.bases import lagrange_basis
from termwise.fem.field import Field, Tabulation
from termwise.fem.limits import require_memory
from termwise.fem.measure import Measure
from termwise.fem.tensors import has_tensor_size, with_single_shear
from termwise.forms.evaluation import values_in_pieces
from termwise.forms.outputs import Pieces
from termwise.forms.term import Term
from termwise.problem.functions import as_numbers
from termwise.problem.variables import FieldVariable


def known_variable(name: str, field: Field, dofs: np.ndarray, storage: str | None) -> FieldVariable:
    """Return a parameter with these DOFs, and with a storage if its size can be a tensor's."""
    variable = FieldVariable(name, "parameter", field)
    variable.set_data(dofs)
    if has_tensor_size(field.n_components, field.domain.mesh.dim):
        variable.storage = storage
    return variable


def add_rows(sums: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> None:
    """Add the values ``(n, n_basis, k)`` of some elements at their nodes ``(n, n_basis)``."""
    for total, column in zip(sums.T, values.reshape(nodes.size, sums.shape[1]).T, strict=True):
        np.add.at(total, nodes.ravel(), column)


def sum_in_pieces(terms: Sequence[Term], term_mode: str | int | None) -> Pieces:
    """Yield the sum of some terms at their common points, a few entities at a time."""
    for parts in zip(*(values_in_pieces(term, term_mode) for term in terms), strict=True):
        (patch, some, first), *others = parts
        if any(values.size != first.size for *_, values in others):
            sizes = (f"{t.name} {x.shape[2:]}" for t, (*_, x) in zip(terms, parts, strict=True))
            raise EquationError(
                f"These values differ in shape and cannot be added: {', '.join(sizes)}."
            )
        yield patch, some, sum((values.reshape(first.shape) for *_, values in others), first)


def recover(name: str, pieces: Pieces, measure: Measure, order: int) -> FieldVariable:
    """Return a continuous field that follows values at quadrature points.

    These come in pieces: some entities of a patch, and their values ``(n, n_qp, ...)``. In each
    cell, the polynomial of the highest degree that its points determine, up to ``order``, is fitted
    and taken to the nodes. There the cells are averaged, weighted by their size.
    """
    field, fits = None, {}
    for patch, some, values in pieces:
        if field is None:
            width, storage = int(np.prod(values.shape[2:])), getattr(values, "storage", None)
            field = Field(name, values.dtype, width, measure.region, order)
            require_memory(3 * values.itemsize * width * field.n_nod, f"Field {name!r}", FieldError)
            sums, sizes = np.zeros((field.n_nod, width), values.dtype), np.zeros((field.n_nod, 1))
        tabulation = field.tabulate(patch.sides[0])
        if patch not in fits:
            fits[patch] = _fit(tabulation, patch.weights, order)
        nodes, rows = tabulation.nodes[some], np.reshape(values, (-1, measure.n_qp, width))
        size = measure.geometry_of(patch, some, actual=False)[0].sum(axis=1)[:, None, None]
        add_rows(sums, nodes, fits[patch] @ (size * np.asarray(rows)))
        add_rows(sizes, nodes, size.repeat(nodes.shape[1], axis=1))
    if field is None:
        raise FieldError(
            f"Region {measure.region.name!r} is empty, so it has no nodes for {name!r}."
        )
    sums /= sizes
    return known_variable(name, field, sums, storage)


def _fit(tabulation: Tabulation, weights: np.ndarray, order: int) -> np.ndarray:
    """Return the matrix that takes the values at a cell's points to its nodes."""
    basis, used = tabulation.basis, weights != 0
    assert basis.nodes is not None
    for degree in range(min(order, int(used.sum())), -1, -1):
        # The polynomials of that degree, by their values at the nodes and at the points.
        lower = lagrange_basis(basis.cell, degree)
        if lower.n_basis <= used.sum():
            at_nodes = lower.values(basis.nodes)
            at_points = tabulation.table[used, 0] @ at_nodes
            if np.linalg.matrix_rank(at_points, 1e-8) == lower.n_basis:
                break
    root, fit = np.sqrt(np.abs(weights[used])), np.zeros((basis.n_basis, len(weights)))
    fit[:, used] = at_nodes @ np.linalg.pinv(root[:, None] * at_points) * root
    return fit


def von_mises(stress: Any, out_of_plane: Any = 0.0) -> Any:
    """Return the von Mises value of symmetric tensors, stored as 11, 22, 33, 12, 13, 23.

    Args:
        stress: a variable such as ``Problem.at_nodes`` returns, which gives a variable; or an
            array whose last axis, or last but one before an axis of length 1, is the storage.
        out_of_plane: the component 33 of 2D tensors (11, 22, 12); zero means plane stress. It is a
            number, or has one for each tensor or each cell; for a variable it may be a variable.
    """
    storage = getattr(stress, "storage", None)
    if not isinstance(stress, FieldVariable):
        values = as_numbers(stress, "The stress", FieldError)
        if isinstance(out_of_plane, FieldVariable):
            raise FieldError("out_of_plane can be a variable only if the stress is one.")
        if values.ndim > 2 and values.shape[-1] == 1:
            return _von_mises(values[..., 0], storage, out_of_plane)[..., None, None]
        return _von_mises(values, storage, out_of_plane)
    old = stress.field_in_place()
    if not old.is_nodal:
        raise FieldError(f"The von Mises value needs values at nodes, which {old!r} has not.")
    dim = old.domain.mesh.dim
    if old.n_components not in (dim * (dim + 1) // 2, 6):
        raise FieldError(f"{stress!r} is no symmetric tensor in {dim}D.")
    field = old.with_shape("von_mises", "real", 1)
    if isinstance(out_of_plane, FieldVariable):
        out_of_plane = _at_nodes_of(old, out_of_plane)
    rows = stress.values().reshape(-1, old.n_components)
    return known_variable("von_mises", field, _von_mises(rows, storage, out_of_plane), None)


def _von_mises(values: np.ndarray, storage: str | None, out_of_plane: Any) -> np.ndarray:
    if values.shape[-1:] not in ((1,), (3,), (6,)) or values.shape[2:] == (3, 3):
        raise FieldError(
            f"A symmetric tensor has 1, 3 or 6 components, but the stress has shape {values.shape}."
        )
    dim, values = {1: 1, 3: 2, 6: 3}[values.shape[-1]], with_single_shear(values, storage)
    third = _for_each_tensor(
        as_numbers(out_of_plane, "out_of_plane", FieldError), values.shape[:-1]
    )
    if dim == 3 and third.any():
        raise FieldError("out_of_plane is for tensors in 2D; this stress has its own component 33.")
    normal = [*np.moveaxis(values[..., :dim], -1, 0), third, 0.0][:3]
    spread = sum(np.abs(normal[k] - normal[k - 1]) ** 2 for k in range(3))
    return np.sqrt(spread / 2 + 3 * (np.abs(values[..., dim:]) ** 2).sum(axis=-1))


def _for_each_tensor(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Shape ``out_of_plane`` to go with the tensors. Its axes are matched from the first."""
    own = [size for size in values.shape if size != 1]
    for count in range(len(shape) + 1):
        lead = shape[:count]
        is_flat = count == len(shape) and own == [np.prod(lead)]
        if own == [size for size in lead if size != 1] or is_flat:
            return values.reshape(lead + (1,) * (len(shape) - count))
    raise FieldError(
        f"out_of_plane has the shape {values.shape}, but the tensors are laid out as {shape}. Give "
        "one number, one for each tensor, or one for each row."
    )


def _at_nodes_of(field: Field, variable: FieldVariable) -> np.ndarray:
    """Return the values of a scalar variable at the nodes of a field."""
    own = variable.field
    if own.n_components != 1:
        raise FieldError(f"out_of_plane must be a scalar, but {variable!r} is none.")
    try:
        if own.domain is not field.domain or own.region.kind != field.region.kind:
            return variable.evaluate_at(field.get_coor(), tolerance="curved")
        return own.transfer(variable.values(), field)
    except FieldError as error:
        raise FieldError(f"out_of_plane: {error}") from None
