"""Measures: a region with a quadrature rule, cut into patches that share their reference data."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from termwise.errors import RegionError, suggest
from termwise.fem import _curve, _topology, memory
from termwise.fem.bases import geometry_basis
from termwise.fem.cells import ReferenceCell
from termwise.fem.domain import FEDomain
from termwise.fem.elements import chunks
from termwise.fem.limits import require_memory
from termwise.fem.locality import is_disordered
from termwise.fem.pairing import align, facet_pairs, mirror_sides, neighbours, sides_of
from termwise.fem.quadrature import Integral
from termwise.fem.region import Region
from termwise.fem.topology import Index, identify, locate, where

Real = NDArray[np.float64]
Joined = tuple[tuple[Region, Region], ...]
Within = tuple[Region, ...] | None

MEASURE_KINDS = ("cell", "facet", "interior_facet", "cell_facets")


@dataclass(eq=False, repr=False)
class Listing:
    """Rows of a block. Sides that differ only in their points share one, and its node tables."""

    rows: Index
    mesh_nodes: Index | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Side:
    """The cells on one side of a patch, and where its quadrature points lie in them.

    Attributes:
        domain: the domain of the cells; that of the mirror on the second side of a trace.
        block: the index of their block in that domain's mesh.
        rows: their rows in that block.
        facet: the local number of the facet, or None in an integral over cells.
        points: the points in the reference cell, (n_qp, tdim).
        normal: the outward reference normal, scaled so that n dS = cof(J) normal weight.
    """

    domain: FEDomain
    block: int
    cell: ReferenceCell
    rows: Index
    facet: int | None
    points: Real
    normal: Real | None
    _listing: Listing | None = None

    @cached_property
    def listing(self) -> Listing:
        """What identifies these rows, in this order."""
        given = self._listing
        return given if given is not None and given.rows is self.rows else Listing(self.rows)

    @cached_property
    def is_whole(self) -> bool:
        """Whether ``rows`` is the whole block, in order."""
        rows, blocks = self.rows, self.domain.mesh.blocks
        if rows is blocks[0].ids and len(blocks) == 1:
            return True
        return len(rows) == len(blocks[self.block]) and bool((rows[1:] > rows[:-1]).all())

    def take(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return the side's rows of an array that has one for each cell of the block."""
        if self.is_whole:
            return np.ascontiguousarray(array)
        if array is not self.domain.mesh.blocks[self.block].nodes:
            return array.take(self.rows, axis=0)
        # One copy serves the geometry of all forms, and the fields that have the mesh's nodes.
        if self.listing.mesh_nodes is None:
            rows = np.ascontiguousarray(self.rows, np.int32)
            self.listing.mesh_nodes = _curve.take_rows(np.ascontiguousarray(array), rows)
        return self.listing.mesh_nodes

    def table(self) -> Real:
        """Tabulate the functions that map the cells, (n_qp, 1 + tdim, n_node)."""
        return geometry_basis(self.domain.mesh.blocks[self.block].kind).tabulate(self.points)


@dataclass(frozen=True, eq=False, repr=False)
class Patch:
    """Entities with the same reference data. ``index`` gives their places in the measure."""

    index: Index
    weights: Real
    sides: tuple[Side, ...]

    def __len__(self) -> int:
        return len(self.index)


class Measure:
    """The quadrature points of a region. Get one with :func:`get_measure`.

    Attributes:
        n_el: the number of entities (cells, or sides of facets).
        n_qp: the points on each; shorter rules repeat their last point with weight 0.
        cells: the cell of each entity.
        facets: the local number of each entity's facet; None in an integral over cells.
        other_cells: where one side of a facet has been picked for both, the cell on the other, and
            elsewhere the entity's own; None if no side had to be picked.
        key: a hashable identity, which keeps nothing alive.
    """

    def __init__(
        self,
        region: Region,
        integral: Integral,
        kind: str,
        mirror: Region | None,
        joined: Joined,
        once_in: Within = None,
    ) -> None:
        self.region, self.integral, self.kind, self.mirror = region, integral, kind, mirror
        self.joined, self.key = joined, _key(region, integral, kind, mirror, joined, once_in)
        self.once_in = once_in
        self.other_cells: Index | None = None
        self._coordinates: dict[bool, tuple[int, Real]] = {}
        self.facets: Index | None = None
        if kind == "cell" and mirror is None:
            self.cells = region.cells
            patches = list(self._cell_patches())
        else:
            sides, partners = _list_sides(region, kind, mirror, joined)
            if once_in is not None:
                chosen, self.other_cells = _one_side_each(region, once_in)
                sides, partners = sides[chosen], partners[chosen]
            self.cells = np.ascontiguousarray(sides[:, 0])
            self.facets = None if kind == "cell" else np.ascontiguousarray(sides[:, 1])
            patches = list(map(_localised, self._side_patches(sides, partners)))
        self.n_el = len(self.cells)
        self.n_qp = max((len(patch.weights) for patch in patches), default=1)
        self.patches = [_padded(patch, self.n_qp) for patch in patches]

    def __repr__(self) -> str:
        return f"<Measure {self.kind} on {self.region.name!r}: {self.n_el} x {self.n_qp} points>"

    def __copy__(self) -> Measure:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> str | tuple[object, ...]:
        if self.region.cache.get("measures", {}).get(self.key) is not self:
            return object.__new__, (type(self),), vars(self)  # A copy, which may be changed.
        return get_measure, (
            self.region,
            self.integral,
            self.kind,
            self.mirror,
            self.joined,
            self.once_in,
        )

    def _rule(self, cell: ReferenceCell) -> tuple[Real, Real]:
        points, weights = self.integral.get_qp(cell.name)
        return points[:, : cell.tdim], weights

    def _cell_patches(self) -> Iterator[Patch]:
        domain = self.region.domain
        for block, index, listing in _cells_of(self.region):
            cell = domain.mesh.blocks[block].cell
            points, weights = self._rule(cell)
            side = Side(domain, block, cell, listing.rows, None, points, None, listing)
            yield Patch(index, weights, (side,))

    def _side_patches(self, sides: Index, partners: Index) -> Iterator[Patch]:
        region, other = self.region, self.mirror or self.region
        mesh, far = region.domain.mesh, other.domain.mesh
        # One number for all that sets a patch apart: blocks, facets, and how the sides are turned.
        codes = np.zeros(len(sides), np.int32)
        turns = np.zeros(len(sides), np.int32)
        if len(paired := where(partners[:, 0] >= 0)):
            near, across = sides.take(paired, axis=0), partners.take(paired, axis=0)
            turns[paired] = align(region, near, other, across)
            codes[paired] = (far.cell_block[across[:, 0]] + 1) * 8 + across[:, 1] + 1
        codes = (codes * len(mesh.blocks) + mesh.cell_block[sides[:, 0]]) * 8 + sides[:, 1] + 1
        # There are few different ones, and NumPy sorts short integers in linear time.
        numbers = identify(np.column_stack([codes, -2 - turns]))
        counts = np.bincount(numbers)
        short = numbers.astype(np.min_scalar_type(len(counts)))
        order: Index = np.argsort(short, kind="stable").astype(np.int32)
        for count, end in zip(counts, np.cumsum(counts), strict=True):
            index = order[end - count : end]
            first = index[0]
            cell, facet = mesh.blocks[mesh.cell_block[sides[first, 0]]].cell, sides[first, 1]
            shape = cell if facet < 0 else cell.facet_cell(facet)
            points, weights = self._rule(shape)
            mix = geometry_basis(shape.kind).values(points) if shape.tdim else np.ones((1, 1))
            own = range(cell.n_vertex) if facet < 0 else cell.facets[facet]
            both = [_side(region.domain, sides.take(index, axis=0), mix, list(own))]
            if partners[first, 0] >= 0:
                corners = [turns[first] >> 3 * j & 7 for j in range(len(own))]
                both.append(_side(other.domain, partners.take(index, axis=0), mix, corners))
            yield Patch(index, weights, tuple(both))

    def coordinates(self, actual: bool = True) -> Real:
        """Return the points, (n_el, n_qp, dim), on the moved mesh or else on the initial one."""
        domain = self.region.domain
        actual = actual and domain.version != domain.initial_version
        version = domain.version if actual else domain.initial_version
        if actual not in self._coordinates or self._coordinates[actual][0] != version:
            self._coordinates[actual] = version, self.new_coordinates(actual)
        return self._coordinates[actual][1]

    def _require(self, per_point: int) -> None:
        what = f"An array on the {self.n_el:,} x {self.n_qp:,} points of {self.region.name!r}"
        require_memory(per_point * self.n_el * self.n_qp, what, RegionError)

    def new_coordinates(self, actual: bool = True) -> Real:
        """Return the same as `coordinates`, in a new array that is not kept."""
        self._require(16 * self.region.domain.mesh.dim)
        out = memory.empty((self.n_el, self.n_qp, self.region.domain.mesh.dim))
        for patch in self.patches:
            _combine(patch.sides[0], actual, patch.sides[0].table()[:, 0], patch.index, out)
        return out

    def geometry(self, actual: bool = True) -> tuple[Real, Real | None]:
        """Return the weighted Jacobians (n_el, n_qp) and, on facets, the outward unit normals."""
        self._require(8 if self.kind == "cell" else 32)
        det = np.empty((self.n_el, self.n_qp))
        normals = (
            None if self.kind == "cell" else np.empty((*det.shape, self.region.domain.mesh.dim))
        )
        for patch in self.patches:
            for some in chunks(len(patch), 4 * self.n_qp):
                det[patch.index[some]], own = self.geometry_of(patch, some, actual)
                if normals is not None:
                    normals[patch.index[some]] = own
        return det, normals

    def geometry_of(self, patch: Patch, some: slice, actual: bool) -> tuple[Real, Real | None]:
        """Return the same as `geometry`, for some entities of one patch."""
        side, dim = patch.sides[0], self.region.domain.mesh.dim
        table, tdim, count = side.table()[:, 1:], side.cell.tdim, len(side.rows[some])
        flat = np.empty((count, self.n_qp * tdim, dim))
        rows = table.reshape(self.n_qp * tdim, table.shape[2])
        places = np.arange(count, dtype=np.int32)
        _combine(replace(side, rows=side.rows[some]), actual, rows, places, flat)
        tangents = flat.reshape(count, self.n_qp, tdim, dim)
        square = tangents if tdim == dim else tangents @ tangents.swapaxes(2, 3)
        cofactors = _cofactors(square)
        size = (square * cofactors).sum(axis=(2, 3)) / tdim if tdim else np.ones((count, self.n_qp))
        size = size if tdim == dim else np.sqrt(np.abs(size))
        if side.normal is None:
            return size * patch.weights, None
        vector = side.normal @ cofactors
        if tdim < dim:
            vector = np.einsum("eqt,eqtd->eqd", vector, tangents) / size[..., None]
        size = np.linalg.norm(vector, axis=2)
        return size * patch.weights, vector / np.where(size > 0, size, 1)[..., None]


def get_measure(
    region: Region,
    integral: Integral,
    kind: str,
    mirror: Region | None = None,
    joined: Iterable[tuple[Region, Region]] = (),
    once_in: Within = None,
) -> Measure:
    """Return the measure of a region, which is the same object for as long as anyone keeps it.

    Args:
        region: where to integrate.
        integral: the quadrature rule.
        kind: ``"cell"``; ``"facet"``; ``"interior_facet"`` for each facet between two cells,
            once; or ``"cell_facets"`` for every facet of every cell, cell by cell. In the last two
            the second side is the neighbour, where there is one.
        mirror: for the first two kinds, the region that gives the second side.
        joined: for the last two, pairs of boundaries whose facets count as neighbours, as in a
            periodic problem. One boundary of a pair is a translation of the other.
        once_in: for ``"facet"``, take each facet once and not from each side; from a side that is
            in all of these cell regions, if there is one.
    """
    if kind not in MEASURE_KINDS:
        raise RegionError(f"There is no integration kind {kind!r}.{suggest(kind, MEASURE_KINDS)}")
    allowed = {"facet": ("facet",), "interior_facet": ("cell", "facet")}.get(kind, ("cell",))
    if region.kind not in allowed:
        raise RegionError(
            f"Region {region.name!r} is of kind {region.kind!r}, but {kind!r} integration needs "
            f"one of kind {' or '.join(map(repr, allowed))}."
        )
    pairs = tuple((first, second) for first, second in joined)
    if pairs if kind in ("cell", "facet") else mirror is not None:
        what = "joined boundaries" if kind in ("cell", "facet") else "mirror region"
        raise RegionError(f"Region {region.name!r}: {kind!r} integration takes no {what}.")
    if pairs and region.domain.part is not None:
        region.domain.part.refuse("Periodicity")
    once_in = once_in if kind == "facet" and region.has_inner_facets else None
    key = _key(region, integral, kind, mirror, pairs, once_in)
    known = region.cache.setdefault("measures", WeakValueDictionary())
    if (measure := known.get(key)) is None:
        measure = known[key] = Measure(region, integral, kind, mirror, pairs, once_in)
    return measure


def _key(
    region: Region,
    integral: Integral,
    kind: str,
    mirror: Region | None,
    joined: Joined,
    once_in: Within,
) -> Hashable:
    """Identify the regions, and the integral on those shapes that the measure can meet."""
    shapes = [block.cell for block in region.domain.mesh.blocks]
    if kind != "cell":
        shapes = [cell.facet_cell(i) for cell in shapes for i in range(len(cell.facets))]
    regions = region, mirror, *itertools.chain(*joined), *(once_in or ())
    tokens = (item and item.cache.setdefault("identity", object()) for item in regions)
    return integral.key_on(shape.name for shape in shapes), kind, once_in is None, *tokens


def _cells_of(region: Region) -> list[tuple[int, Index, Listing]]:
    """Return for each block its index, the places of its cells in a region, and their rows.

    They are put in order only once.
    """
    if "listings" not in region.cache:
        domain, none, found = region.domain, np.empty(0), []
        for block, index, rows in domain.topology.split(region.cells):
            side = Side(domain, block, domain.mesh.blocks[block].cell, rows, None, none, None)
            patch = _localised(Patch(index, none, (side,)))
            found.append((block, patch.index, patch.sides[0].listing))
        region.cache["listings"] = found
    return region.cache["listings"]


def _list_sides(
    region: Region, kind: str, mirror: Region | None, joined: Joined
) -> tuple[Index, Index]:
    """List the sides of a measure, and the partner of each or (-1, -1)."""
    if kind in ("cell", "facet"):
        sides = sides_of(region)
        return sides, np.full_like(sides, -1) if mirror is None else mirror_sides(region, mirror)
    topology, dim = region.domain.topology, region.tdim - 1
    if region.kind == "cell":
        if len({topology.mesh.blocks[b].cell.tdim for b, _, _ in topology.split(region.cells)}) > 1:
            raise RegionError(f"Region {region.name!r}: {kind!r} needs cells of one dimension.")
        sides = topology.all_of(region.cells, dim)
    else:
        # The parent's sides come first, so that the normal points out of it.
        every = topology.find(region.selection.items, dim, region.tdim)[0]
        sides = region.facet_sides()
        sides = np.concatenate([sides, every[_places(every, sides) < 0]])
    other = neighbours(region, sides)
    for first, second in joined:
        ends = np.array([_places(rows, sides) for rows in facet_pairs(first, second)])
        if (ends < 0).any() or (other[ends] >= 0).any() or len(np.unique(ends)) < ends.size:
            raise RegionError(
                f"Region {region.name!r}: {first.name!r} and {second.name!r} can be joined only if "
                "they are separate parts of its boundary, and not joined to others."
            )
        other[ends] = ends[::-1]
    if kind == "cell_facets":
        return sides, np.where(other[:, None] < 0, -1, sides[other])
    once = where(other > np.arange(len(other)))
    if region.kind == "facet":
        once = once[once < len(region.facet_sides())]
    return sides.take(once, axis=0), sides.take(other[once], axis=0)


def _one_side_each(region: Region, within: tuple[Region, ...]) -> tuple[Index, Index | None]:
    """Pick one of the sides of each facet; return their places, and the cells passed over.

    The cell with the lowest number is taken, on which the ranks of a parallel run agree.
    """
    cells, facets = region.facet_sides()[:, 0], region.facet_of_sides
    misfits = sum((~np.isin(cells, x.cells) for x in within), np.zeros(len(cells), int))
    order = np.lexsort((cells, misfits, facets))
    first = where(np.diff(facets[order], prepend=-1) != 0)
    chosen, following = order[first], order[np.minimum(first + 1, len(order) - 1)]
    is_rival = (facets[following] == facets[chosen]) & (misfits[following] == misfits[chosen])
    others = cells[np.where(is_rival, following, chosen)]
    return chosen.astype(np.int32), None if np.array_equal(others, cells[chosen]) else others


def _places(sides: Index, among: Index) -> Index:
    """Return the place of each side in a list of different ones, or -1."""
    # The facet is made negative, so that no (cell, facet) equals another as a set of numbers.
    first, second = (np.column_stack([rows[:, 0], -2 - rows[:, 1]]) for rows in (sides, among))
    return locate(first, second)


def _side(domain: FEDomain, sides: Index, mix: Real, corners: ArrayLike) -> Side:
    """Describe sides of one block, with points that are ``mix`` of the given local corners."""
    mesh, facet = domain.mesh, int(sides[0, 1])
    block = int(mesh.cell_block[sides[0, 0]])
    cell, rows = mesh.blocks[block].cell, mesh.cell_row[sides[:, 0]]
    points = mix @ cell.vertices[np.asarray(corners)]
    if facet < 0:
        return Side(domain, block, cell, rows, None, points, None)
    ends = cell.vertices[list(cell.facets[facet])]
    if cell.tdim == 1:
        normal = 2 * ends[0] - 1
    elif cell.tdim == 2:
        normal = (ends[1] - ends[0])[::-1] * [1, -1]
    else:
        normal = np.cross(ends[1] - ends[0], ends[-1] - ends[0])
    return Side(domain, block, cell, rows, facet, points, normal + 0.0)


def _cofactors(matrices: Real) -> Real:
    size = matrices.shape[-1]
    if size == 3:
        return np.cross(matrices[..., [1, 2, 0], :], matrices[..., [2, 0, 1], :])
    return matrices[..., ::-1, ::-1] * [[1, -1], [-1, 1]] if size == 2 else np.ones_like(matrices)


def _padded(patch: Patch, n_qp: int) -> Patch:
    last = np.minimum(np.arange(n_qp), len(patch.weights) - 1)
    weights = np.where(last == np.arange(n_qp), patch.weights[last], 0.0)
    return Patch(
        patch.index, weights, tuple(replace(s, points=s.points[last]) for s in patch.sides)
    )


def _localised(patch: Patch) -> Patch:
    """List the scattered cells of a large patch along a space-filling curve."""
    side = patch.sides[0]
    coors, block = side.domain.mesh.coors, side.domain.mesh.blocks[side.block]
    if not is_disordered(coors, block, side.rows, solid=side.facet is None):
        return patch
    order = _curve.order(np.ascontiguousarray(coors), block.nodes, side.rows)

    def ordered(numbers: Index) -> Index:
        is_identity = numbers is block.ids and len(side.domain.mesh.blocks) == 1
        return order if is_identity else numbers[order]

    sides = tuple(replace(item, rows=ordered(item.rows)) for item in patch.sides)
    return Patch(ordered(patch.index), patch.weights, sides)


def _combine(side: Side, actual: bool, table: Real, index: Index, out: Real) -> None:
    coors = np.ascontiguousarray(side.domain.get_mesh_coors(actual))
    nodes = side.domain.mesh.blocks[side.block].nodes
    _topology.combine_nodes(coors, nodes, side.rows, np.ascontiguousarray(table), index, out)
