"""Bases of functions on the reference cells."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from termwise.errors import FieldError, MeshError, suggest
from termwise.fem import polynomials
from termwise.fem.cells import CELLS, ReferenceCell
from termwise.fem.handles import lasting_state
from termwise.fem.lattices import lattice
from termwise.fem.limits import require_memory
from termwise.fem.polynomials import Array

Span = Callable[[Array], Array]
Table = NDArray[np.float64]

MAX_EQUISPACED = 5
"""Above this order, Lagrange nodes cluster like Gauss-Lobatto points to stay well conditioned."""

_STEP = 2.0**-200
_SMALL_TABLE = 2048
_KEPT_TABLES = 128
#: So many copies of a table are made on its way into the engine.
_COPIES = 6


class Basis:
    """Functions on a reference cell.

    Args:
        cell: the reference cell.
        order: the polynomial order.
        span: maps points (n, tdim) to the values (n, n_basis) of functions that span the space.
            It is differentiated by a complex step, so it has to accept complex points.
        nodes: with these (n_basis, tdim) points, the basis is the one in that space which is 1 at
            its own node and 0 at the others. Without them it is modal: ``span`` itself.
        key: equal for equal bases; by default the basis is equal only to itself.
        degree: the order of the quadrature that integrates each function, if above ``order``.
    """

    def __init__(
        self,
        cell: ReferenceCell,
        order: int,
        span: Span,
        nodes: ArrayLike | None = None,
        key: Hashable = None,
        degree: int = 0,
    ) -> None:
        self.cell, self.order, self._span = cell, order, span
        self.degree = max(degree, order)
        self.key: Hashable = object() if key is None else key
        self.n_basis: int = span(_centre(cell)).shape[1]
        self.nodes: Table | None = None
        if nodes is not None:
            self.nodes = np.array(nodes, dtype=np.float64)
            self.nodes.flags.writeable = False
            if self.nodes.shape != (self.n_basis, cell.tdim):
                raise FieldError(
                    f"A basis of {self.n_basis} functions on a {cell.kind} needs nodes of shape "
                    f"{(self.n_basis, cell.tdim)}, not {self.nodes.shape}."
                )

    def __repr__(self) -> str:
        return f"<Basis of order {self.order} on {self.cell.kind}: {self.n_basis} functions>"

    def __getstate__(self) -> dict[str, object]:
        return lasting_state(type(self), vars(self))

    @cached_property
    def cache(self) -> dict[Hashable, Any]:
        """Small tables that follow from the functions, and are asked for many times."""
        return {}

    @cached_property
    def _coefficients(self) -> Table | None:
        if self.nodes is None:
            return None
        try:
            inverse = np.linalg.inv(self._span(self.nodes))
        except np.linalg.LinAlgError as error:
            raise FieldError(f"The nodes of {self!r} do not determine its functions.") from error
        # Low orders have simple coefficients; restoring them makes the tables' zeros exact.
        simple = np.round(inverse * 16) / 16
        return simple if np.abs(simple - inverse).max() < 1e-12 else inverse

    def _combine(self, values: Table) -> Table:
        return values if self._coefficients is None else values @ self._coefficients

    def values(self, points: ArrayLike) -> Table:
        """Return the values (n, n_basis) at reference points (n, tdim)."""
        return self._combine(self._span(self._points(points)))

    def tabulate(self, points: ArrayLike) -> Table:
        """Return (n, 1 + tdim, n_basis): the values, then the reference derivatives."""
        points = self._points(points)
        if len(points) * self.n_basis > _SMALL_TABLE:
            size = 8 * len(points) * (1 + self.cell.tdim) * self.n_basis
            what = f"A table of {self.n_basis:,} functions at {len(points):,} points"
            require_memory(_COPIES * size, what, FieldError, "Use lower orders.")
            return self._tabulate(points)
        key = len(points), points.tobytes()
        if (table := self.cache.get(key)) is None:
            if len(self.cache) >= _KEPT_TABLES:
                self.cache.clear()
            table = self.cache[key] = self._tabulate(points)
        return table.copy()

    def _tabulate(self, points: Table) -> Table:
        table = np.empty((len(points), 1 + self.cell.tdim, self.n_basis))
        table[:, 0] = self.values(points)
        for axis, step in enumerate(np.eye(self.cell.tdim) * (_STEP * 1j)):
            table[:, 1 + axis] = self._combine(self._span(points + step).imag / _STEP)
        return table

    def _points(self, points: ArrayLike) -> Table:
        """Drop the thickness coordinate of a shell's rule."""
        return np.asarray(points, dtype=np.float64)[:, : self.cell.tdim]


class ProductBasis(Basis):
    """The nodal basis of products of functions on a base cell and on the segment."""

    def __init__(
        self, cell: ReferenceCell, base: Basis, line: Basis, nodes: Table, key: Hashable
    ) -> None:
        self.base, self.line = base, line
        self._in_base = base.values(nodes[:, :-1]).argmax(axis=1)
        self._in_line = line.values(nodes[:, -1:]).argmax(axis=1)
        super().__init__(cell, line.order, self._products, nodes, key)

    def _products(self, points: Table) -> Table:
        base, line = self.base.values(points[:, :-1]), self.line.values(points[:, -1:])
        return base.take(self._in_base, axis=1) * line.take(self._in_line, axis=1)

    def values(self, points: ArrayLike) -> Table:
        """Return the values (n, n_basis) at reference points (n, tdim)."""
        return self._products(self._points(points))

    def _tabulate(self, points: Table) -> Table:
        base = self.base.tabulate(points[:, :-1]).take(self._in_base, axis=2)
        line = self.line.tabulate(points[:, -1:]).take(self._in_line, axis=2)
        return np.concatenate([base * line[:, :1], base[:, :1] * line[:, 1:]], axis=1)


def _centre(cell: ReferenceCell) -> Table:
    return cell.vertices.mean(axis=0, keepdims=True)


def lagrange_basis(cell: ReferenceCell, order: int, lobatto: bool = False) -> Basis:
    """Return the Lagrange basis; ``lobatto`` asks for Gauss-Lobatto nodes at low orders too."""
    return _lagrange(cell, order, order > (2 if lobatto else MAX_EQUISPACED))


@cache
def _lagrange(cell: ReferenceCell, order: int, lobatto: bool) -> Basis:
    key = ("lagrange", cell.name, order, lobatto)
    if order == 0 or cell.tdim == 0:
        constant = partial(polynomials.monomials, [()])
        return Basis(cell, order, constant, _centre(cell), key)
    return _lagrange_on(cell, order, lobatto, lattice(cell, order, lobatto), key)


def _lagrange_on(
    cell: ReferenceCell, order: int, lobatto: bool, nodes: Table, key: Hashable
) -> Basis:
    """Make the Lagrange basis with its nodes in a given order."""
    if cell.kind == "pyramid":
        return Basis(cell, order, partial(polynomials.pyramid_span, order), nodes, key)
    if not cell.is_simplex:
        base = _lagrange(cell.facet_cell(0), order, lobatto)
        return ProductBasis(cell, base, _lagrange(CELLS["1_2"], order, lobatto), nodes, key)
    if order <= 2:
        powers = polynomials.exponents(cell.tdim, order)
        return Basis(cell, order, partial(polynomials.monomials, powers), nodes, key)
    return Basis(cell, order, partial(polynomials.orthogonal_on_simplex, order), nodes, key)


@cache
def bubble_basis(cell: ReferenceCell, order: int) -> Basis:
    """Return the Lagrange basis with a bubble at the centre, unless it has inner nodes already."""
    plain = lagrange_basis(cell, order)
    if not (cell.is_simplex or cell.is_box) or order == 0:
        raise FieldError(f"There is no bubble function for order {order} on {cell.kind} cells.")
    if order > (cell.tdim if cell.is_simplex else 1):
        return plain
    powers = _box_exponents(cell, 1) if cell.is_box else polynomials.exponents(cell.tdim, order)
    span = partial(_with_bubble, cell, powers)
    nodes = np.vstack([lattice(cell, order, False), _centre(cell)])
    degree = cell.n_vertex if cell.is_simplex else 2
    return Basis(cell, order, span, nodes, ("bubble", cell.name, order), degree)


def _with_bubble(cell: ReferenceCell, powers: list[tuple[int, ...]], points: Array) -> Array:
    parts = polynomials.monomials(powers, points), polynomials.bubble(cell, points)
    return np.column_stack(parts)


def _box_exponents(cell: ReferenceCell, order: int) -> list[tuple[int, ...]]:
    return list(itertools.product(range(order + 1), repeat=cell.tdim))


@cache
def serendipity_basis(cell: ReferenceCell, order: int) -> Basis:
    """Return the basis with nodes on the vertices and edges only.

    It exists up to order 3 on quadrilaterals and hexahedra, and up to order 2 on wedges and
    pyramids. On simplices it is the Lagrange basis.
    """
    if order <= 1 or cell.is_simplex:
        return lagrange_basis(cell, order)
    if order > (3 if cell.is_box else 2):
        raise FieldError(
            f"The serendipity basis on {cell.kind} cells ends at order {3 if cell.is_box else 2}; "
            f"for order {order} use 'lagrange'."
        )
    nodes = lattice(cell, order, False)[: cell.n_vertex + len(cell.edges) * (order - 1)]
    span: Span = partial(polynomials.pyramid_span, order, serendipity=True)
    if cell.kind != "pyramid":
        powers = _box_exponents(cell, order)
        if cell.is_box:
            powers = [p for p in powers if sum(n for n in p if n > 1) <= order]
        else:
            powers = [(i, j, k) for i, j, k in powers if i + j <= (1 if k == 2 else 2)]
        span = partial(polynomials.monomials, powers)
    return Basis(cell, order, span, nodes, ("serendipity", cell.name, order))


def legendre_degrees(tdim: int, order: int) -> list[tuple[int, ...]]:
    """List the degree in each direction of a box's Legendre products, by rising total degree."""
    return sorted(itertools.product(range(order + 1), repeat=tdim), key=sum)


@cache
def legendre_basis(cell: ReferenceCell, order: int) -> Basis:
    """Return an orthogonal modal basis of the Lagrange space; its first function is 1.

    On segments and boxes the functions are the products that ``legendre_degrees`` lists.
    """
    key = ("legendre", cell.name, order)
    if cell.is_box:
        span = partial(polynomials.legendre_products, legendre_degrees(cell.tdim, order))
        return Basis(cell, order, span, key=key)
    if cell.is_simplex:
        return Basis(cell, order, partial(polynomials.orthogonal_on_simplex, order), key=key)
    raise FieldError(
        f"There is no Legendre basis on {cell.kind} cells; use 'lagrange_discontinuous'."
    )


_KINDS: dict[str, tuple[str, Callable[[ReferenceCell, int], Basis], int]] = {
    **{cell.kind: (cell.name, lagrange_basis, 1) for cell in CELLS.values()},
    "line3": ("1_2", lagrange_basis, 2),
    "line4": ("1_2", lagrange_basis, 3),
    "triangle6": ("2_3", lagrange_basis, 2),
    "triangle7": ("2_3", bubble_basis, 2),
    "triangle10": ("2_3", lagrange_basis, 3),
    "quad8": ("2_4", serendipity_basis, 2),
    "quad9": ("2_4", lagrange_basis, 2),
    "tetra10": ("3_4", lagrange_basis, 2),
    "pyramid13": ("3_5", serendipity_basis, 2),
    "pyramid14": ("3_5", lagrange_basis, 2),
    "wedge15": ("3_6", serendipity_basis, 2),
    "wedge18": ("3_6", lagrange_basis, 2),
    "hexahedron20": ("3_8", serendipity_basis, 2),
    "hexahedron27": ("3_8", lagrange_basis, 2),
}

# VTK lists the nodes of these faces in another order than the reference cells do.
_FACE_NODES = {"wedge18": [16, 17, 15], "hexahedron27": [21, 24, 22, 25, 20, 23, 26]}


@cache
def geometry_basis(kind: str) -> Basis:
    """Return the basis that maps cells of a meshio type, with its nodes in VTK's order."""
    if kind not in _KINDS:
        raise MeshError(f"Cells of type {kind!r} are not supported.{suggest(kind, _KINDS)}")
    desc, family, order = _KINDS[kind]
    basis = family(CELLS[desc], order)
    if kind not in _FACE_NODES:
        return basis
    last = _FACE_NODES[kind]
    nodes = lattice(basis.cell, order, False)[[*range(min(last)), *last]]
    return _lagrange_on(basis.cell, order, False, nodes, ("geometry", kind))
