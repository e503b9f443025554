"""Integrates a polynomial at fewer points than were asked for, if they give the same sum.

On an affine cell, sums and products of fields are polynomials. If the rule is exact for their
degree, so that its points do not matter, a shorter one that is exact too takes its place.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.assembly.graph import Node, Scalar, in_order
from termwise.assembly.inputs import (
    ACTUAL_MESH,
    PER_POINT,
    VALUE,
    ArrayInput,
    FieldInput,
    GeometryInput,
)
from termwise.assembly.pullback import Layout, tidy
from termwise.fem.polynomials import orthogonal_on_simplex
from termwise.fem.quadrature import shortest_simplex_rule

Floats = NDArray[np.float64]

#: Above this degree the symmetric rules end, and those that are left are no shorter.
_HIGHEST = 14
#: How closely a polynomial must fit a table, for the size of its entries, and a rule be exact.
_ACCURACY = 1e-14
#: A fit with a greater condition number would magnify rounding errors.
_CONDITION = 30


def with_fewer_points(
    layout: Layout, integrands: Sequence[Scalar], conditions: Sequence[Scalar]
) -> Layout:
    """Return a layout with the same integrals, and derivatives of them by fields, or this one."""
    points = layout.points
    if points is None or len(points) == 1 or not layout.is_inside_simplices:
        return layout
    fits = _Fits(layout, points)
    degree = _degree(integrands, fits.degree_of)
    if degree > _HIGHEST or _degree(conditions, fits.degree_of) > 0:
        return layout
    new_points, weights = shortest_simplex_rule(points.shape[1], int(degree))
    if len(weights) >= len(points):
        return layout
    moments = layout.weights @ orthogonal_on_simplex(int(degree), points) / weights.sum()
    if np.abs(moments - np.eye(1, len(moments))).max() > _ACCURACY:
        return layout
    tables = {
        place: replace(table, values=fits.values(place, new_points))
        for place, table in layout.tables.items()
    }
    return replace(layout, weights=weights, points=new_points, tables=tables)


def _degree(roots: Sequence[Scalar], of_input: Callable[[Any], float]) -> float:
    """Return a bound on the degree of some scalars; infinity if they may be no polynomials."""
    degrees: dict[Any, float] = {}
    for node in in_order(roots):
        known = [degrees[x] for x in node.args if x.__class__ is Node]
        if node.op == "input":
            degrees[node] = of_input(node.data)
        elif node.op in ("add", "neg", "mul", "mark", "frozen"):
            degrees[node] = sum(known) if node.op == "mul" else max(known, default=0)
        else:  # The derivatives of a custom node are not made from its operands.
            degrees[node] = math.inf if any(known) or node.op == "custom" else 0
    return max((degrees[x] for x in roots if x.__class__ is Node), default=0)


class _Fits:
    """The polynomials that agree with a layout's tables at its points."""

    def __init__(self, layout: Layout, points: Floats) -> None:
        self._tables, self._points = layout.tables, points
        self._found: dict[tuple[tuple[int, int], bool], tuple[float, Any]] = {}

    def degree_of(self, key: Any) -> float:
        """Return the degree of an input of the graph."""
        if isinstance(key, FieldInput):
            if (place := (key.slot, key.side)) not in self._tables:
                return 0
            return self._fit(place, key.axis != VALUE)[0]
        if isinstance(key, GeometryInput) and key.quantity == "position":
            return self._fit((ACTUAL_MESH, 0), False)[0]
        return math.inf if isinstance(key, ArrayInput) and key.level == PER_POINT else 0

    def values(self, place: tuple[int, int], points: Floats) -> Floats:
        """Return a table at other points. Rows that no polynomial fits are left as zeros."""
        old = self._tables[place].values
        new = np.zeros((len(points), *old.shape[1:]))
        for is_derivative in (False, True):
            degree, coefficients = self._fit(place, is_derivative)
            rows = _rows(is_derivative)
            if degree == 0:
                new[:, rows] = old[0, rows]
            elif coefficients is not None:
                basis = orthogonal_on_simplex(int(degree), points)
                new[:, rows] = (basis @ coefficients).reshape(new[:, rows].shape)
        return tidy(new)

    def _fit(self, place: tuple[int, int], is_derivative: bool) -> tuple[float, Any]:
        if (place, is_derivative) not in self._found:
            functions = self._tables[place].values[:, _rows(is_derivative)]
            self._found[place, is_derivative] = _fit(functions, self._points)
        return self._found[place, is_derivative]


def _rows(is_derivative: bool) -> slice:
    return slice(1, None) if is_derivative else slice(1)


def _fit(functions: Floats, points: Floats) -> tuple[float, Floats | None]:
    """Return the lowest degree that fits values at some points, and the coefficients."""
    functions = functions.reshape(len(points), -1)
    for degree in range(_HIGHEST + 1):
        basis = orthogonal_on_simplex(degree, points)
        if basis.shape[1] > len(points) or np.linalg.cond(basis) > _CONDITION:
            break
        coefficients = np.linalg.pinv(basis) @ functions
        if np.abs(basis @ coefficients - functions).max() <= _ACCURACY * np.abs(functions).max():
            return degree, coefficients
    return math.inf, None
