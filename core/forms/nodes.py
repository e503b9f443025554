"""The stand-in for a measure that terms on field nodes use: each node counts once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.errors import FieldError
from termwise.fem.field import Tabulation


class NodeMeasure:
    """The nodes of a field in a region, as one patch with one side.

    They are those that a point load acts on or, unless ``is_load``, those that a support holds.
    """

    kind, n_qp = "point", 1
    points = normal = None

    def __init__(self, region: Any, integral: Any, field: Any, is_load: bool) -> None:
        self.region, self.integral, self.field, self.is_load = region, integral, field, is_load
        self.nodes = self._nodes_of(field)
        self.n_el, self.cells = len(self.nodes), self.nodes
        self._coordinates: tuple[int, NDArray[np.float64]] | None = None
        self._tabulations: dict[int, Tabulation] = {}

    @property
    def patches(self) -> tuple[_Patch]:
        """The one patch. It refers to this measure, so keeping it here would make a cycle."""
        return (_Patch(np.arange(self.n_el, dtype=np.int32), np.ones(1), (self,)),)

    def _nodes_of(self, field: Any) -> NDArray[np.int32]:
        find = field.get_loaded_nodes if self.is_load else field.get_dofs_in_region
        return np.array(find(self.region), dtype=np.int32)

    def coordinates(self, actual: bool = True) -> NDArray[np.float64]:
        """Return the places of the nodes, with shape (nodes, 1, dim)."""
        version = self.region.domain.version
        if self._coordinates is None or self._coordinates[0] != version:
            self._coordinates = version, self.new_coordinates()
        return self._coordinates[1]

    def new_coordinates(self, actual: bool = True) -> NDArray[np.float64]:
        """Return the same as `coordinates`, in a new array that is not kept."""
        return self.field.get_coor()[self.nodes, None]

    def tabulate(self, field: Any) -> Tabulation:
        """Return a field's nodes, with the one basis function that is 1 at each."""
        if id(field) not in self._tabulations:
            nodes = self._nodes_of(field)
            if len(nodes) != self.n_el:
                raise FieldError(
                    f"The fields {field.name!r} and {self.field.name!r} have different nodes in "
                    f"region {self.region.name!r}, so a term on nodes cannot join them."
                )
            basis: Any = None
            self._tabulations[id(field)] = Tabulation(
                nodes[:, None], np.ones((1, 1, 1)), basis, False
            )
        return self._tabulations[id(field)]


@dataclass(frozen=True, eq=False)
class _Patch:
    index: NDArray[np.int32]
    weights: NDArray[np.float64]
    sides: tuple[NodeMeasure]


def tabulate(field: Any, side: Any) -> Tabulation:
    """Return a field's nodes and basis on the side of any patch."""
    return side.tabulate(field) if isinstance(side, NodeMeasure) else field.tabulate(side)
