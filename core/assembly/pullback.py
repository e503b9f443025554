"""Expresses what an integrand sees in space by quantities on the reference cell."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.assembly.graph import Graph, Node, apply, inputs_of
from termwise.assembly.inputs import (
    ACTUAL_MESH,
    INITIAL_MESH,
    PER_CELL,
    PER_POINT,
    VALUE,
    FieldInput,
    GeometryInput,
    Interpolated,
)
from termwise.errors import TermError

Matrix = NDArray[np.object_]
#: An entry of a tangent: the inputs of the test function and of the unknown, and their factor.
Entry = tuple[FieldInput, FieldInput, Any]


@dataclass(frozen=True, eq=False)
class Table:
    """A basis at the points of a patch: ``values`` has shape (points, 1 + tdim, functions)."""

    values: NDArray[np.float64]
    width: int
    tangential: bool = False
    basis_nodes: NDArray[np.float64] | None = None

    @cached_property
    def levels(self) -> tuple[int | None, ...]:
        """How often each row changes; None for a row of zeros."""
        sizes = np.abs(self.values).max(axis=(0, 2))
        varies = np.abs(self.values - self.values[0]).max(axis=(0, 2)) > 1e-14 * sizes
        levels = np.where(varies, PER_POINT, PER_CELL).tolist()
        return tuple(level if size else None for level, size in zip(levels, sizes, strict=True))

    @cached_property
    def differences(self) -> tuple[tuple[int, int] | None, ...]:
        """The two functions of each row that is +1 and -1 for them at all points, else 0."""
        pairs = []
        for row in self.values.swapaxes(0, 1):
            plain = (row == row[0]).all() and sorted(row[0, row[0] != 0]) == [-1, 1]
            pairs.append((int(row[0].argmax()), int(row[0].argmin())) if plain else None)
        return tuple(pairs)


def tidy(table: NDArray[np.float64]) -> NDArray[np.float64]:
    """Set to zero what is zero but for rounding."""
    return np.where(np.abs(table) > 2e-15 * np.abs(table).max(), table, 0.0)


@dataclass(frozen=True, eq=False)
class Layout:
    """All that a program depends on, of a patch and the fields on it. Nodes have no geometry."""

    dim: int
    weights: NDArray[np.float64]
    points: NDArray[np.float64] | None
    normals: tuple[NDArray[np.float64] | None, ...]
    volumes: tuple[float, ...]
    tables: dict[tuple[int, int], Table]

    @cached_property
    def is_affine(self) -> bool:
        """Whether the Jacobian is the same at all points, on each side."""
        meshes = (table for (source, _), table in self.tables.items() if source < 0)
        return not any(PER_POINT in table.levels[1:] for table in meshes)

    @property
    def is_inside_simplices(self) -> bool:
        """Whether the points are in affine simplices, and not on their facets."""
        if self.points is None or len(self.normals) > 1 or self.normals[0] is not None:
            return False
        size = self.points.shape[1] + 1
        return self.tables[ACTUAL_MESH, 0].values.shape[1:] == (size, size) and self.is_affine

    @property
    def shares(self) -> NDArray[np.float64]:
        """The weights of a mean over the points."""
        return self.weights / self.weights.sum()

    @cached_property
    def _outline(self) -> Hashable:
        """All but the values of the tables."""
        tables = sorted((k, x.width, x.tangential, x.values.shape) for k, x in self.tables.items())
        sides = {0, *(side for (_, side), table in self.tables.items() if table.tangential)}
        normals = tuple(None if (x := self.normals[k]) is None else x.tobytes() for k in sides)
        return self.dim, self.weights.tobytes(), normals, self.volumes, *tables

    @cached_property
    def tape_key(self) -> Hashable:
        """Equal for layouts that can share a tape's instructions."""
        return self._outline, *((x.levels, x.differences) for _, x in sorted(self.tables.items()))

    @cached_property
    def key(self) -> Hashable:
        """Equal for layouts that give the same program."""
        return self._outline, *(x.values.tobytes() for _, x in sorted(self.tables.items()))


def mean(value: Any) -> Any:
    """Return the mean of a scalar over the points of each entity."""
    if value.__class__ is not Node:
        return value
    return -mean(value.args[0]) if value.op == "neg" else value.graph.atom("mean", (value,))


def cofactors(matrix: Matrix) -> Matrix:
    """Return the cofactors of a square matrix of scalars."""
    return np.array([_cofactors_of_row(matrix, i) for i in range(len(matrix))], dtype=object)


def _cofactors_of_row(matrix: Matrix, i: int) -> list[Any]:
    others = [row for k, row in enumerate(matrix.tolist()) if k != i]
    if not others:
        return [1.0]
    minors = (
        determinant(np.array([row[:j] + row[j + 1 :] for row in others], dtype=object))
        for j in range(len(matrix))
    )
    return [-minor if (i + j) % 2 else minor for j, minor in enumerate(minors)]


def determinant(matrix: Matrix) -> Any:
    """Return the determinant of a square matrix of scalars."""
    if len(matrix) == 1:
        return matrix[0, 0]
    if len(matrix) == 2:
        return matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]
    return matrix[0] @ np.array(_cofactors_of_row(matrix, 0), dtype=object)


class Mapping:
    """The map from the reference cell of one side, on the actual or the initial mesh."""

    def __init__(self, jacobian: Matrix, reference_normal: NDArray[np.float64] | None) -> None:
        self.jacobian, self.reference_normal = jacobian, reference_normal
        dim, tdim = jacobian.shape
        if dim == tdim:
            self.volume = determinant(jacobian)
            self.adjugate = cofactors(jacobian).T
        else:
            metric = jacobian.T @ jacobian
            self.volume = apply("sqrt", determinant(metric))
            self.adjugate = cofactors(metric) @ jacobian.T * apply("reciprocal", self.volume)

    @cached_property
    def inverse(self) -> Matrix:
        """The derivatives of the reference coordinates, of shape (tdim, dim)."""
        return self.adjugate * apply("reciprocal", self.volume)

    @cached_property
    def _area_vector(self) -> Matrix:
        if self.reference_normal is not None:
            return self.reference_normal.astype(object) @ self.adjugate
        dim, tdim = self.jacobian.shape
        if dim != tdim + 1:
            raise TermError(
                f"Cells of dimension {tdim} in {dim}D have no normal: use a region of facets."
            )
        return cofactors(np.column_stack([np.zeros(dim, dtype=object), self.jacobian]))[:, 0]

    @cached_property
    def measure(self) -> Any:
        """The volume or area in space of a unit one on the reference entity."""
        if self.reference_normal is None:
            return self.volume
        return apply("sqrt", self._area_vector @ self._area_vector)

    @cached_property
    def normal(self) -> Matrix:
        """The unit normal of a facet, or of a cell that is a surface."""
        return self._area_vector * apply("reciprocal", self.measure)

    @cached_property
    def tangential_inverse(self) -> Matrix:
        """``inverse`` for a field that is known on the facet alone."""
        return self.inverse - np.outer(self.inverse @ self.normal, self.normal)


class Pullback:
    """Defines a graph's field and geometry inputs for one layout.

    With ``divides_last``, gradients do without the inverse of the Jacobian where that is cheaper.
    """

    def __init__(self, graph: Graph, layout: Layout, divides_last: bool = False) -> None:
        self.graph, self.layout, self.divides_last = graph, layout, divides_last
        self._mappings: dict[tuple[int, int], Mapping] = {}
        self._chains: dict[tuple[FieldInput, bool], list[tuple[int, Any]]] = {}

    @property
    def measure(self) -> Any:
        """The factor of the quadrature weights."""
        return 1.0 if self.layout.points is None else self.mapping(0).measure

    def is_upright(self) -> Any:
        """Return the condition that a cell has a positive volume."""
        return 1.0 if self.layout.points is None else apply("less", 0.0, self.mapping(0).volume)

    def mapping(self, side: int, initial: bool = False) -> Mapping:
        """Return the map of a side."""
        place = (INITIAL_MESH if initial else ACTUAL_MESH, side)
        if place not in self.layout.tables:
            raise TermError("A term on nodes has no derivatives, normals or cells to refer to.")
        if self.layout.tables[place].width != self.layout.dim:
            raise TermError("A trace from a mesh of another dimension has values, but no gradient.")
        if place not in self._mappings:
            shape = (self.layout.dim, self.layout.tables[place].values.shape[1] - 1)
            jacobian = np.empty(shape, dtype=object)
            for i, a in np.ndindex(shape):
                jacobian[i, a] = self._interpolated(*place, i, 1 + a)
            self._mappings[place] = Mapping(jacobian, self.layout.normals[side])
        return self._mappings[place]

    def chain(self, key: FieldInput, weighted: bool = False) -> list[tuple[int, Any]]:
        """Write a field input as factors of table rows; ``weighted`` includes the measure."""
        if (key, weighted) not in self._chains:
            self._chains[key, weighted] = self._chain(key, weighted)
        return self._chains[key, weighted]

    def _chain(self, key: FieldInput, weighted: bool) -> list[tuple[int, Any]]:
        if key.axis == VALUE:
            return [(0, self.measure if weighted else 1.0)]
        mapping = self.mapping(key.side, key.initial)
        if self.layout.tables[key.slot, key.side].tangential:
            factors = mapping.tangential_inverse[:, key.axis]
        elif weighted and self.measure is mapping.volume:
            return list(enumerate(mapping.adjugate[:, key.axis], 1))
        else:
            factors = mapping.inverse[:, key.axis]
        return list(enumerate(factors * self.measure if weighted else factors, 1))

    def is_constant(self, key: FieldInput) -> bool:
        """Whether the table rows that a field input is made from are the same at all points."""
        levels = self.layout.tables[key.slot, key.side].levels
        return PER_POINT not in (levels[:1] if key.axis == VALUE else levels[1:])

    def gains_by_means(self, values: Iterable[Any]) -> bool:
        """Whether some values vary over points, where the geometry does not.

        Where such a value meets only constant functions, its mean is all that is pulled back.
        """
        weights = self.layout.weights
        if len(weights) == 1 or weights.sum() <= 0 or not self.layout.is_affine:
            return False
        return any(self._varies(node.data) for node in inputs_of(values))

    def _varies(self, key: Any) -> bool:
        if isinstance(key, FieldInput):
            return (key.slot, key.side) in self.layout.tables and not self.is_constant(key)
        if isinstance(key, GeometryInput):
            return key.quantity == "position"
        return bool(key.level == PER_POINT)

    def block(self, entries: list[Entry]) -> dict[tuple[int, int], Any]:
        """Write the entries for one pair of components as factors of pairs of table rows."""
        groups: dict[Any, list[Entry]] = {}
        for test, trial, value in entries:
            groups.setdefault(value, []).append((test, trial, 1.0))
        if len(groups) > 2 or not self.layout.is_affine or len(self.layout.weights) == 1:
            return self._transformed(entries)
        # Here it pays to work out the geometry of each value once for the cell, not at each point.
        total: dict[tuple[int, int], Any] = {}
        for value, members in groups.items():
            for rows, factor in self._transformed(members).items():
                total[rows] = total.get(rows, 0.0) + value * factor
        return total

    def _transformed(self, entries: list[Entry]) -> dict[tuple[int, int], Any]:
        halfway: dict[tuple[FieldInput, int], Any] = {}
        for test, trial, value in entries:
            for b, factor in self.chain(trial):
                halfway[test, b] = halfway.get((test, b), 0.0) + value * factor
        total: dict[tuple[int, int], Any] = {}
        for (test, b), value in halfway.items():
            for a, factor in self.chain(test, weighted=True):
                total[a, b] = total.get((a, b), 0.0) + value * factor
        return total

    def define(self, key: Hashable) -> Any:
        """Return what an input stands for, or None for one that the tape reads itself.

        Past the boundary, where there is no other side, fields are zero and the geometry is that
        of the side that there is.
        """
        n_sides = len(self.layout.normals)
        if isinstance(key, FieldInput):
            if key.side >= n_sides:
                return 0.0
            return self._field(key)
        if not isinstance(key, GeometryInput):
            return None
        if key.quantity == "boundary":
            return float(n_sides == 1)
        side = min(key.side, n_sides - 1)
        mapping = self.mapping(side, key.initial)
        if key.quantity == "position":
            source = INITIAL_MESH if key.initial else ACTUAL_MESH
            return self._interpolated(source, side, key.entry[0], 0)
        if key.quantity == "normal":
            return self.mapping(0, key.initial).normal[key.entry] * (-1.0 if key.side else 1.0)
        if key.quantity == "cell_measure":
            return mapping.volume * self.layout.volumes[side]
        if key.quantity == "entity_measure":
            return self.mapping(0, key.initial).measure * float(self.layout.weights.sum())
        return mapping.jacobian[key.entry]

    def _field(self, key: FieldInput) -> Any:
        place, table = (key.slot, key.side, key.column), self.layout.tables[key.slot, key.side]
        if self.divides_last and key.axis != VALUE and not table.tangential:
            mapping = self.mapping(key.side, key.initial)
            mesh = self.layout.tables[INITIAL_MESH if key.initial else ACTUAL_MESH, key.side]
            if PER_POINT in mesh.levels[1:] or PER_POINT not in table.levels[1:]:
                factors = enumerate(mapping.adjugate[:, key.axis], 1)
                total = sum(self._interpolated(*place, row) * factor for row, factor in factors)
                return total * apply("reciprocal", mapping.volume)
        return sum(self._interpolated(*place, row) * factor for row, factor in self.chain(key))

    def _interpolated(self, source: int, side: int, column: int, row: int) -> Any:
        level = self.layout.tables[source, side].levels[row]
        if level is None:
            return 0.0
        return self.graph.input(Interpolated(source, side, column, row, level))
