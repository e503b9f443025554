"""The far side of each facet: a neighbour, or what the conditions prescribe."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from termwise import Term
from termwise.errors import ConditionError, TermError
from termwise.fem import Measure, Region, get_measure
from termwise.forms import Tensor, callback, given, grad, neighbour


@dataclass(frozen=True, eq=False)
class Prescribed:
    """A value, or with ``diff`` 1 a gradient, beyond some facets.

    ``at`` maps points (n_facets, n_qp, dim) to values (n_facets, n_qp, 1 or dim).
    """

    name: str
    region: Region
    diff: int
    at: Callable[[np.ndarray], np.ndarray]


class Joined(NamedTuple):
    """Two boundaries whose facets are each other's neighbours."""

    first: Region
    second: Region


def joined_boundaries(variable: Any) -> tuple[Joined, ...]:
    """Return the periodic boundaries that hold for a variable now."""
    return tuple(item for item in variable.boundary_data if isinstance(item, Joined))


class FluxTerm(Term):
    """Base of the terms that each cell integrates over all of its own facets.

    The integrand gets the far side of its ``state`` argument from ``outer`` and ``mean_flux``.
    """

    integration = "cell_facets"
    geometries = ("1_2", "2_3", "2_4", "3_4", "3_8")
    evaluation_modes = ("weak",)
    samples: Any = {"field": {"space": "DG", "poly_space_basis": "legendre"}}

    _filled: tuple[Any, dict[int, np.ndarray]] = (None, {})

    @property
    def _state(self) -> Any:
        return next(x for x in self.arguments if self.role_of(x) == "state")

    @property
    def _prescribed(self) -> list[Prescribed]:
        return [item for item in self._state.boundary_data if isinstance(item, Prescribed)]

    @property
    def measure(self) -> Measure:
        """All facets of all cells, with periodic boundaries joined."""
        joined = joined_boundaries(self._state)
        measure = get_measure(self.region, self.integral, "cell_facets", joined=joined)
        return self._state.field.keep(measure)

    @property
    def signature(self) -> Hashable:
        """Changes with the places where data are prescribed, but not with the data."""
        return super().signature, tuple((item.region, item.diff) for item in self._prescribed)

    def _places(self, item: Prescribed) -> np.ndarray:
        """Return the entities of the measure that a condition applies to."""
        measure, key = self.measure, (FluxTerm, self.measure.key)
        if key not in item.region.cache:
            cells, facets = item.region.facet_sides().astype(np.int64).T
            own = measure.cells.astype(np.int64) * 8 + np.asarray(measure.facets)
            item.region.cache[key] = np.flatnonzero(np.isin(own, cells * 8 + facets))
        return item.region.cache[key]

    def _marks(self, diff: int) -> np.ndarray:
        """Return 1 on the facets where the value, or the gradient, is prescribed; else 0."""
        marks = np.zeros((self.measure.n_el, 1))
        for item in self._prescribed:
            if item.diff == diff:
                marks[self._places(item)] = 1
        return marks

    def _has(self, diff: int) -> Any:
        marks = self._marks(diff)
        if marks.any() and self._state.ref.derivative:
            raise TermError("Boundary data give a variable's values, and not its time derivative.")
        return given(marks) if marks.any() else 0.0

    def _array(self, diff: int) -> np.ndarray:
        """Return the prescribed values or gradients at all points, and 0 where there are none."""
        items, measure = self._prescribed, self.measure
        if self._filled[0] != (items, measure):
            self._filled = (items, measure), {}
        if diff not in self._filled[1]:
            shape = measure.n_el, measure.n_qp, self.dim if diff else 1
            array = np.zeros(shape, dtype=self._state.dtype)
            for item in items:
                if item.diff == diff and len(places := self._places(item)):
                    values = item.at(measure.coordinates(actual=False)[places])
                    if not np.can_cast(values.dtype, array.dtype):
                        raise ConditionError(
                            f"Condition {item.name!r} is complex, but {self._state.name!r} is real."
                        )
                    array[places] = values
            self._filled[1][diff] = array
        return self._filled[1][diff]

    def _data(self, diff: int) -> Any:
        if all(item.diff != diff for item in self._prescribed):
            return 0.0
        shape = (self.dim,) * diff
        data = callback(lambda: self._array(diff).real, shape=shape)
        if np.dtype(self._state.dtype).kind == "c":
            data = data + 1j * callback(lambda: self._array(diff).imag, shape=shape)
        return data

    def outer(self, p: Tensor) -> Tensor:
        """Return the value across the facet; where only a gradient is given, the inner one."""
        value, gradient = self._has(0), self._has(1)
        return self._data(0) + (1 - value) * (gradient * p + (1 - gradient) * neighbour(p))

    def both_sides(self, p: Any) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """Return ``p`` and ``outer(p)`` as arrays, and the second's factor of each cell's p."""
        cells = np.zeros((2, self.measure.n_el, self.measure.n_qp), p.dtype)
        for patch in self.measure.patches:
            for values, side in zip(cells, patch.sides, strict=False):
                found = p.field.tabulate(side)
                values[patch.index] = p()[found.nodes] @ found.table[:, 0].T
        value, gradient = self._marks(0), self._marks(1)
        follows = (1 - value) * gradient, (1 - value) * (1 - gradient)
        cells[1] = self._array(0)[..., 0] + follows[0] * cells[0] + follows[1] * cells[1]
        return cells, follows

    def mean_flux(self, c: Tensor, p: Tensor) -> Tensor:
        """Return the mean of ``c * grad(p)``, or one side's where only one datum is given."""
        value, gradient = self._has(0), self._has(1)
        across = (1 - value) * (1 - gradient) * neighbour(c * grad(p)) / 2
        return c * (self.inner_weight() * grad(p) + (1 - value / 2) * self._data(1)) + across

    def inner_weight(self) -> Any:
        """Return the inner gradient's share of the mean: 1 for Dirichlet, 0 for Neumann data."""
        return (1 + self._has(0) - self._has(1)) / 2
