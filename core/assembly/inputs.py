"""The names of a graph's inputs, and the protocol by which the engine gets their data."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

#: How often a value changes: never in a run, from cell to cell, or from point to point.
#: The last is from cell to cell too, but is known only after all points have been visited.
UNIFORM, PER_CELL, PER_POINT, AFTER_POINTS = range(4)
#: The sources of an ``Interpolated`` input that are no fields: the mesh now, and at the start.
ACTUAL_MESH, INITIAL_MESH = -1, -2
#: The ``axis`` of a field's value.
VALUE = -1


class FieldInput(NamedTuple):
    """A field's value, or its derivative along an axis of space, on one side of an entity.

    A complex field has two columns for each component. With ``initial`` the derivative is taken on
    the mesh as it was before it moved.
    """

    slot: int
    column: int
    axis: int
    side: int
    initial: bool


class GeometryInput(NamedTuple):
    """An entry of a position, normal, jacobian, cell_measure, entity_measure or boundary flag."""

    quantity: str
    entry: tuple[int, ...]
    side: int
    initial: bool


class ArrayInput(NamedTuple):
    """An entry of an array of shape (entities or 1, points or 1, entries)."""

    slot: int
    entry: int
    level: int


class Interpolated(NamedTuple):
    """A column of nodal data, times a row of a basis table: what a field input is made from."""

    source: int
    side: int
    column: int
    row: int
    level: int


class Space(NamedTuple):
    """The test functions, or the variations of an unknown, of one slot on one side."""

    slot: int
    side: int
    n_components: int


class Data(Protocol):
    """What the slots of field and array inputs stand for."""

    def tabulate(self, slot: int, side: Any) -> Any:
        """Return the ``Tabulation`` of a slot's field on the side of a patch."""

    def width(self, slot: int) -> int:
        """Return the number of real columns of a slot's field."""

    def nodal_values(self, slot: int) -> NDArray[np.float64]:
        """Return a field's values, of shape (nodes, width)."""

    def array(self, slot: int) -> NDArray[np.float64]:
        """Return an array input, of shape (entities or 1, points or 1, entries)."""
