"""Fields: finite element spaces on a region."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from termwise.errors import FieldError, suggest
from termwise.fem import _nodes, memory, sampling
from termwise.fem.bases import Basis
from termwise.fem.cells import ReferenceCell
from termwise.fem.elements import Elements, Indices, Reals, region_elements, take_rows
from termwise.fem.handles import Record, lasting_state
from termwise.fem.layout import check_conforming
from termwise.fem.limits import require_memory
from termwise.fem.listed import ListedNodes
from termwise.fem.location import Tolerance, evaluate_at
from termwise.fem.numbering import Numbering, SingleNode
from termwise.fem.spaces import (
    BASES,
    MAX_ORDERS,
    SPACES,
    Space,
    family_word,
    parse_dtype,
    parse_shape,
)
from termwise.fem.spans import NodeSet, Stated

if TYPE_CHECKING:
    from termwise.fem.measure import Listing, Measure, Side
    from termwise.fem.mesh import CellBlock, Mesh
    from termwise.fem.region import Region

FIELD_FINDERS: list[Callable[[str], type | None]] = []
"""Functions that find the subclass of ``Field`` for a space or basis that is not built in."""


@dataclass(frozen=True, eq=False)
class Tabulation:
    """A field's functions at the points of one side of a patch.

    ``nodes`` is (n, n_basis) and ``table`` is (n_qp, 1 + tdim, n_basis), with derivatives by the
    reference coordinates of the cell. If ``tangential``, only those along the facet have a meaning.
    """

    nodes: Indices
    table: Reals
    basis: Basis
    tangential: bool


@dataclass(frozen=True, eq=False)
class Piece:
    """Elements that share a basis, with the field's (n, n_basis) nodes on them."""

    elements: Elements
    basis: Basis
    nodes: Indices

    def subset(self, chosen: NDArray[np.bool_]) -> Piece:
        """Return the piece with only the chosen elements."""
        elements = replace(self.elements, rows=self.elements.rows[chosen])
        return Piece(elements, self.basis, self.nodes[chosen])


class _Cache:
    """What a field has worked out. A copy starts without it."""

    def __init__(self) -> None:
        self.bases: dict[ReferenceCell, Basis] = {}
        self.coors: dict[bool, tuple[int, Reals]] = {}
        self.measures: set[Measure] = set()
        self.listed: WeakKeyDictionary[Record[Region], Indices] = WeakKeyDictionary()
        self.tabulations: WeakKeyDictionary[Side, Tabulation] = WeakKeyDictionary()
        self.on_cells: WeakKeyDictionary[Listing, tuple[Basis, Indices]] = WeakKeyDictionary()


class Field:
    """A finite element space on a region of cells or of facets.

    A DOF is numbered ``node * n_components + component``. A plugin makes a new type of field by
    deriving from this class, setting ``space`` to the word that selects it, and overriding
    :meth:`make_basis`.

    Args:
        name: what messages call the field.
        dtype: "real", "complex", or the NumPy type.
        shape: "scalar", "vector", a number of components, or a tuple.
        region: where the field lives; if that has ``vertices_from``, the region named there.
        approx_order: the polynomial order; "1B" adds a bubble, "1d" is discontinuous.
        space: "H1" for a continuous field, "L2" or "DG" for a discontinuous one.
        poly_space_basis: "lagrange", "lobatto", "sem", "bernstein", "serendipity", "legendre",
            "constant" (one value for the whole region), or a plugin's word.
    """

    space: str
    output_parts: ClassVar[dict[str, slice]] = {}
    """Groups of components that result files hold separately, as ``<variable>_<key>``."""

    def __init__(
        self,
        name: str,
        dtype: Any,
        shape: int | str | tuple[int, ...],
        region: Region,
        approx_order: int | str = 1,
        space: str = "H1",
        poly_space_basis: str = "lagrange",
    ) -> None:
        self.name = name
        self.space, self.poly_space_basis = space, poly_space_basis
        try:
            if getattr(region, "kind", None) not in ("cell", "facet") and not _is_free(region):
                raise FieldError(
                    f"It needs a region of cells or of facets, not {region!r}. Vertices will do "
                    "only if they are in no cell."
                )
            if type(self) is Field and (unknown := _unknown_words(space, poly_space_basis)):
                raise FieldError(next(iter(unknown.values())))
            self.region = region = region.vertices_from or region
            self.domain = region.domain
            self.dtype = parse_dtype(dtype)
            self.shape = parse_shape(shape, self.domain.mesh.dim)
            self._space = Space.parse(approx_order, space, poly_space_basis)
            self.approx_order, self.is_continuous = self._space.order, self._space.continuous
            self.n_components = math.prod(self.shape)
            self.n_nod = self._numbering.n_nod
            size = 4 * sum(len(part) * basis.n_basis for part, basis in self._numbering.parts)
            size += self.n_nod * (
                8 * self.domain.mesh.dim + self.dtype.itemsize * self.n_components
            )
            require_memory(size, f"With {self.n_nod:,} nodes, it", FieldError)
        except FieldError as error:
            raise FieldError(f"Field {name!r}: {error}") from None
        self.reference_nodes: Indices = np.zeros(0, np.int32)
        if region.kind == "vertex":
            self.add_reference_nodes(region)

    def __getstate__(self) -> dict[str, object]:
        return lasting_state(type(self), vars(self))

    @cached_property
    def _cache(self) -> _Cache:
        return _Cache()

    @cached_property
    def _numbering(self) -> Numbering:
        parts = [(part, self._basis(part.cell)) for part in region_elements(self.region)]
        if self.is_continuous and type(self).make_basis is not Field.make_basis:
            check_conforming(list(self._cache.bases.values()), self.domain.mesh.tdim)
        if self._space.family == "constant":
            return SingleNode(self.region, parts)
        return Numbering(self.region, parts, self.is_continuous)

    @classmethod
    def from_args(
        cls,
        name: str,
        dtype: Any,
        shape: int | str | tuple[int, ...],
        region: Region,
        approx_order: int | str = 1,
        space: str = "H1",
        poly_space_basis: str = "lagrange",
    ) -> Field:
        """Make a field, of a plugin's type if ``space`` or ``poly_space_basis`` names one."""
        words = _unknown_words(space, poly_space_basis) if cls is Field else {}
        found = (find(word) for word in words for find in FIELD_FINDERS)
        chosen = next(filter(None, found), cls)
        return chosen(name, dtype, shape, region, approx_order, space, poly_space_basis)

    def __repr__(self) -> str:
        return (
            f"<Field {self.name!r} on {self.region.name!r}: {self.poly_space_basis} of order "
            f"{self.approx_order}, {self.n_nod} nodes of {self.n_components} {self.dtype}>"
        )

    def with_shape(self, name: str, dtype: Any, shape: int | str | tuple[int, ...]) -> Field:
        """Return a field with the same nodes and functions, and other values at each."""
        other = copy.copy(self)
        other.name, other.dtype = name, parse_dtype(dtype)
        other.shape = parse_shape(shape, self.domain.mesh.dim)
        other.n_components, other.output_parts = math.prod(other.shape), {}  # type: ignore[misc]
        vars(other).update(_numbering=self._numbering, pieces=self.pieces)
        return other

    def make_basis(self, cell: ReferenceCell) -> Basis:
        """Return the basis on one type of cell; it is asked once for each."""
        return self._space.basis(cell)

    def _basis(self, cell: ReferenceCell) -> Basis:
        if cell not in self._cache.bases:
            if self.approx_order > MAX_ORDERS[cell.tdim]:
                raise FieldError(
                    f"Order {self.approx_order} is above the limit of {MAX_ORDERS[cell.tdim]} on "
                    f"{cell.kind} cells."
                )
            basis = self.make_basis(cell)
            if not isinstance(basis, Basis) or basis.cell is not cell:
                raise FieldError(f"make_basis gave {basis!r} for {cell.kind} cells.")
            self._cache.bases[cell] = basis
        return self._cache.bases[cell]

    @cached_property
    def pieces(self) -> list[Piece]:
        """The field's elements, with their bases and nodes."""
        numbering = self._numbering
        return [Piece(part, basis, numbering.nodes(part, basis)) for part, basis in numbering.parts]

    @property
    def is_nodal(self) -> bool:
        """Whether each DOF is the value at a node, and not the coefficient of a mode."""
        return all(basis.nodes is not None for _, basis in self._numbering.parts)

    @property
    def is_constant(self) -> bool:
        """Whether there is one value for the whole region."""
        return isinstance(self._numbering, SingleNode)

    def add_reference_nodes(self, region: Region) -> None:
        """Give nodes to those vertices of a region that are in no cell; they follow all others.

        Call this before the field has variables. Only a condition can tie them to the body.
        """
        if region.kind != "vertex":
            return
        free = region.vertices[~region.domain.topology.in_cells[region.vertices]]
        if len(new := free[~np.isin(free, self.reference_nodes)]):
            if not (self.is_continuous and region.domain is self.domain):
                raise FieldError(
                    f"Field {self.name!r} can have the reference nodes of region {region.name!r} "
                    "only if it is continuous, and on the same domain."
                )
            self.reference_nodes = np.concatenate([self.reference_nodes, new])
            self.n_nod += len(new)
            self._cache.coors.clear()
            self._cache.listed.clear()

    def save_mappings(self) -> None:
        """Do nothing: the initial mesh is always kept when the domain moves."""

    def get_coor(self, actual: bool = False) -> Reals:
        """Return where the nodes are, in the initial or the moved mesh, as a read-only array.

        Modes are placed at the centre of their cell.
        """
        version, coors = self._cache.coors.get(actual, (None, np.empty(0)))
        if version != self.domain.version:
            coors = self._place_nodes(actual)
            coors.flags.writeable = False
            self._cache.coors[actual] = self.domain.version, coors
        return coors

    def _place_nodes(self, actual: bool) -> Reals:
        source = self.domain.get_mesh_coors(actual=actual)
        if self.is_constant:
            return sampling.region_mean(self, lambda x: x, source)
        vertices, count = self._numbering.vertices, self._numbering.n_nod
        if len(vertices) == self.n_nod == len(source):
            return self.domain.frozen_coors(actual)
        coors = memory.empty((self.n_nod, source.shape[1]))
        done = np.zeros(self.n_nod, dtype=np.uint8)
        coors[: len(vertices)], done[: len(vertices)] = take_rows(source, vertices), 1
        coors[count:] = source[self.reference_nodes]
        if len(vertices) == count:
            return coors
        source = np.ascontiguousarray(source)
        for piece in self.pieces:
            basis, elements = piece.basis, piece.elements
            centres = np.tile(basis.cell.vertices.mean(axis=0), (basis.n_basis, 1))
            weights = elements.shape_values(centres if basis.nodes is None else basis.nodes)
            nodes, corners = map(np.ascontiguousarray, (piece.nodes, elements.mesh_nodes))
            _nodes.place(nodes, corners, np.ascontiguousarray(weights), source, done, coors)
        return coors

    def get_dofs_in_region(self, region: Region) -> Indices:
        """Return the nodes that a condition on a region holds, ascending.

        In a region of vertices, the nodes at these come first, in its order. Reference nodes belong
        to the regions that list them, and to those with all of the field's cells.
        """
        self._check_domain(region)
        if region is self.region and region.kind == "cell":
            return np.arange(self.n_nod, dtype=np.int32)
        if region.selection.dim == 0 and not self.is_constant:
            return self._held_nodes(region).copy()
        nodes = self._numbering.in_region(region)
        if len(self.reference_nodes) and 0 < len(nodes) == self._numbering.n_nod:
            return np.arange(self.n_nod, dtype=np.int32)
        return nodes

    def _held_nodes(self, region: Region) -> Indices:
        if region.record not in self._cache.listed:
            listed = ListedNodes(self, region, self._numbering.at_corners)
            listed.check_condition(isinstance(region.selection.source, NodeSet | Stated))
            nodes = self._numbering.in_region(region)
            if self.is_continuous:
                nodes = np.concatenate([listed.nodes, nodes[~np.isin(nodes, listed.nodes)]])
            else:
                nodes = np.union1d(nodes, listed.nodes)
            self._cache.listed[region.record] = nodes
        return self._cache.listed[region.record]

    def get_loaded_nodes(self, region: Region) -> Indices:
        """Return the nodes that a point load acts on: in a region of vertices, only those there.

        It is an error if a part of the region would be left out, or counted twice.
        """
        self._check_domain(region)
        if self.is_constant:
            return self.get_dofs_in_region(region)
        listed = ListedNodes(self, region, self._numbering.at_corners)
        if region.selection.dim == 0:
            listed.check_load()
            return listed.nodes
        listed.check_inside()
        nodes = self.get_dofs_in_region(region)
        return nodes[nodes < self._numbering.n_nod]

    def _check_domain(self, region: Region) -> None:
        if region.domain.host is not self.domain.host:
            raise FieldError(
                f"Field {self.name!r} and region {region.name!r} belong to different domains."
            )

    def keep(self, measure: Measure) -> Measure:
        """Keep a measure for as long as the field lives, so that later terms find it; return it."""
        self._cache.measures.add(measure)
        return measure

    def tabulate(self, side: Side) -> Tabulation:
        """Return the nodes and the basis table on one side of a patch of a measure."""
        if side not in self._cache.tabulations:
            if side.domain is not self.domain:
                raise FieldError(
                    f"Field {self.name!r} lives on the domain {self.domain.name!r}, but is "
                    f"integrated over another one, {side.domain.name!r}."
                )
            tangential = self.region.kind == "facet"
            if tangential:
                basis, nodes = self._facet_nodes(side)
                elements = Elements(side.block, self._block(side), side.rows, side.facet)
                table = basis.tabulate(elements.from_cell(side.points))
                slopes = np.linalg.pinv(elements.frame[1]) @ table[:, 1:]
                table = np.concatenate([table[:, :1], slopes], axis=1)
            else:
                if side.listing not in self._cache.on_cells:
                    self._cache.on_cells[side.listing] = self._cell_nodes(side)
                basis, nodes = self._cache.on_cells[side.listing]
                table = basis.tabulate(side.points)
            self._cache.tabulations[side] = Tabulation(nodes, table, basis, tangential)
        return self._cache.tabulations[side]

    def _block(self, side: Side) -> CellBlock:
        return self.domain.mesh.blocks[side.block]

    def _cell_nodes(self, side: Side) -> tuple[Basis, Indices]:
        piece = next((p for p in self.pieces if p.elements.index == side.block), None)
        if piece is None:
            raise self._outside(side, side.rows)
        rows = piece.elements.rows
        if len(rows) == len(piece.elements.block):
            return piece.basis, side.take(piece.nodes)
        position = np.full(len(piece.elements.block), -1, dtype=np.int32)
        position[rows] = np.arange(len(rows), dtype=np.int32)
        position = position[side.rows]
        if (position < 0).any():
            raise self._outside(side, side.rows[position < 0])
        return piece.basis, piece.nodes.take(position, axis=0)

    def _facet_nodes(self, side: Side) -> tuple[Basis, Indices]:
        if side.facet is None or side.cell.tdim != self.region.tdim:
            raise self._outside(side, side.rows)
        rows, position = np.unique(side.rows, return_inverse=True)
        facets = self.domain.topology.entities(side.cell.tdim - 1).of_block[side.block]
        inside = np.isin(facets[rows, side.facet], self.region.facets)
        if not inside.all():
            raise self._outside(side, rows[~inside])
        elements = Elements(side.block, self._block(side), rows, side.facet)
        basis = self._basis(elements.cell)
        return basis, self._numbering.nodes(elements, basis).take(position, axis=0)

    def _outside(self, side: Side, rows: Indices) -> FieldError:
        cells = self._block(side).ids[rows[:1]].tolist()
        place = "cell" if side.facet is None else "a facet of cell"
        return FieldError(
            f"Field {self.name!r} lives on the {self.region.kind}s of region {self.region.name!r}, "
            f"but is integrated outside them, on {place} {', '.join(map(str, cells))}."
        )

    def interpolate(
        self, function: Callable[[Reals], ArrayLike], region: Region | None = None
    ) -> tuple[Indices, NDArray[Any]]:
        """Return the nodes in a region (or all), and the (n, k) DOFs that represent a function.

        The function maps points (n, dim) to values (n, k), for any k. A nodal field takes them at
        its nodes; a modal one projects them cell by cell, and a constant one takes their mean.
        """
        nodes = self.get_dofs_in_region(self.region if region is None else region)
        if self.is_constant:
            values = sampling.region_mean(self, function, self.domain.get_mesh_coors())
            return nodes, values[nodes]
        if self.is_nodal:
            return nodes, sampling.sample(function, self.get_coor()[nodes])
        return nodes, sampling.project(self, function, nodes)

    def at_vertices(self, dofs: ArrayLike, fill: float = math.nan) -> NDArray[Any]:
        """Return the values (mesh.n_nod, k) at the mesh's nodes, and ``fill`` outside the region.

        ``dofs`` holds k numbers for each node. A discontinuous field gives the mean of its sides.
        """
        values, vertices = self._by_node(dofs), self._numbering.vertices
        if not len(vertices) or any(p.elements.geometry.order > 1 for p in self.pieces):
            result = sampling.at_vertices(self, values, fill)
        else:
            shape = self.domain.mesh.n_nod, values.shape[1]
            result = np.full(shape, sampling.filler(fill, values.dtype), values.dtype)
            result[vertices] = values[: len(vertices)]
        result[self.reference_nodes] = values[self._numbering.n_nod :]
        return result

    def cell_means(self, dofs: ArrayLike, fill: float = math.nan) -> NDArray[Any]:
        """Return the mean (mesh.n_el, k) over each cell, and ``fill`` outside the region."""
        return sampling.cell_means(self, self._by_node(dofs), fill)

    def transfer(self, dofs: ArrayLike, field: Field) -> NDArray[Any]:
        """Return the values at the nodes of another field on these cells, or on some of them.

        Where this field jumps and the other does not, they are the mean of the sides.
        """
        return sampling.at_nodes_of(self, self._by_node(dofs), field)

    def evaluate_at(
        self,
        points: ArrayLike,
        dofs: ArrayLike,
        gradient: bool = False,
        fill: float | None = None,
        tolerance: Tolerance = 1e-8,
        actual: bool = False,
    ) -> NDArray[Any]:
        """Return the values (n, k), or the gradients (n, k, dim), at points (n, dim).

        Args:
            points: where to evaluate.
            dofs: k numbers for each node.
            gradient: return gradients; on lines and surfaces they are tangential.
            fill: the result at points outside the region. Without it, such points are an error.
            tolerance: how far outside its nearest cell a point may lie, in sizes of that cell;
                or ``"curved"``, for as far as a smooth boundary through the nodes may.
            actual: take the points in the moved mesh.
        """
        return evaluate_at(self, points, self._by_node(dofs), gradient, fill, tolerance, actual)

    def subdivide(self, dofs: ArrayLike, order: int | None = None) -> tuple[Mesh, NDArray[Any]]:
        """Return a mesh of linear cells that resolves the field, and the values at its nodes.

        Each edge is cut into ``order`` parts, by default as many as the field's own order.
        """
        from termwise.fem.subdivision import subdivide

        return subdivide(self, self._by_node(dofs), order)

    def _by_node(self, dofs: ArrayLike) -> NDArray[Any]:
        values = np.asarray(dofs)
        fits = values.ndim == 1 and values.size % max(self.n_nod, 1) == 0
        if values.dtype.kind not in "biufc" or not (fits or values.shape[:1] == (self.n_nod,)):
            raise FieldError(
                f"Field {self.name!r} has {self.n_nod} nodes; an array of {values.dtype} with "
                f"shape {values.shape} does not give each the same count of numbers."
            )
        values = values.astype(np.result_type(values, np.float64), copy=False)
        return values.reshape(self.n_nod, -1 if self.n_nod else self.n_components)


def _is_free(region: Region) -> bool:
    """Whether it is a region of nodes that are in no cell."""
    if getattr(region, "kind", None) != "vertex" or region.is_empty:
        return False
    return not region.domain.topology.in_cells[region.vertices].any()


def _unknown_words(space: str, poly_space_basis: str) -> dict[str, str]:
    """Return those of the two words that are not built in, each with a message that says so."""
    if not (isinstance(space, str) and isinstance(poly_space_basis, str)):
        raise FieldError(f"A space and a basis are words, not {space!r} and {poly_space_basis!r}.")
    choices = (("basis", family_word(poly_space_basis), tuple(BASES)), ("space", space, SPACES))
    return {
        word: f"There is no {what} {word!r}.{suggest(word, known)} Built in are "
        f"{', '.join(known)}; others come from plugins."
        for what, word, known in choices
        if word not in known
    }
