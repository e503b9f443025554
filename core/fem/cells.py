"""Reference cells: their vertices, edges and faces."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Entities = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False, repr=False)
class ReferenceCell:
    """A cell in the unit box, named ``dimension_vertices``. Faces wind round outward normals."""

    name: str
    kind: str
    volume: float
    vertices: NDArray[np.float64]
    edges: Entities
    faces: Entities

    def __repr__(self) -> str:
        return f"ReferenceCell({self.name!r})"

    def __reduce__(self) -> tuple[object, ...]:
        return _named, (self.name,)  # Cells are compared by identity.

    @property
    def tdim(self) -> int:
        """The topological dimension."""
        return int(self.vertices.shape[1])

    @property
    def n_vertex(self) -> int:
        """The number of corners."""
        return len(self.vertices)

    @property
    def is_simplex(self) -> bool:
        """Whether it is a point, segment, triangle or tetrahedron."""
        return self.n_vertex == self.tdim + 1

    @property
    def is_box(self) -> bool:
        """Whether it is a product of segments."""
        return bool(self.n_vertex == 2**self.tdim)

    def entities(self, dim: int) -> Entities:
        """List the vertices of each entity of a dimension; at ``tdim`` that is the cell itself."""
        if dim == self.tdim:
            return (tuple(range(self.n_vertex)),)
        if dim == 0:
            return tuple((vertex,) for vertex in range(self.n_vertex))
        return {1: self.edges, 2: self.faces}.get(dim, ())

    @cached_property
    def facets(self) -> Entities:
        """The entities one dimension down."""
        return self.entities(self.tdim - 1)

    def facet_cell(self, facet: int) -> ReferenceCell:
        """Return the reference cell of a facet."""
        return CELLS[f"{self.tdim - 1}_{len(self.facets[facet])}"]


def _named(name: str) -> ReferenceCell:
    return CELLS[name]


def _cell(
    name: str, kind: str, volume: float, vertices: str, edges: str = "", faces: str = ""
) -> ReferenceCell:
    def digits(text: str) -> Entities:
        return tuple(tuple(map(int, word)) for word in text.split())

    points = np.array(digits(vertices) or ((),), dtype=np.float64)
    points.flags.writeable = False
    return ReferenceCell(name, kind, volume, points, digits(edges), digits(faces))


CELLS = {
    cell.name: cell
    for cell in (
        _cell("0_1", "vertex", 1.0, ""),
        _cell("1_2", "line", 1.0, "0 1", "01"),
        _cell("2_3", "triangle", 1 / 2, "00 10 01", "01 12 20", "012"),
        _cell("2_4", "quad", 1.0, "00 10 11 01", "01 12 23 30", "0123"),
        _cell("3_4", "tetra", 1 / 6, "000 100 010 001", "01 12 20 03 13 23", "021 032 013 123"),
        _cell(
            "3_5",
            "pyramid",
            1 / 3,
            "000 100 110 010 001",
            "01 12 23 30 04 14 24 34",
            "0321 014 124 234 304",
        ),
        _cell(
            "3_6",
            "wedge",
            1 / 2,
            "000 100 010 001 101 011",
            "01 12 20 34 45 53 03 14 25",
            "021 0352 0143 1254 345",
        ),
        _cell(
            "3_8",
            "hexahedron",
            1.0,
            "000 100 110 010 001 101 111 011",
            "01 12 23 30 45 56 67 74 04 15 26 37",
            "0321 0473 0154 4567 1265 3762",
        ),
    )
}
