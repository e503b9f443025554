"""Finding the cells that hold given points, and evaluating fields there."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from termwise.errors import FieldError, RegionError
from termwise.fem.bases import lagrange_basis
from termwise.fem.boxes import BoxTree, Rows
from termwise.fem.cells import ReferenceCell
from termwise.fem.curvature import boundary_gaps
from termwise.fem.elements import Elements, Indices, Reals, chunks, region_elements
from termwise.fem.sampling import filler

if TYPE_CHECKING:
    from termwise.fem.domain import FEDomain
    from termwise.fem.field import Field
    from termwise.fem.region import Region

Tolerance = float | Literal["curved"]

_ROUNDING = 16 * np.finfo(np.float64).eps
#: Within so many sizes of a cell a point is on it, and no other cell can be a better match.
_ON = 1e-8
#: No curved boundary lies further than so many sizes of a cell from that cell.
_MOST_CURVED = 0.2


@dataclass(frozen=True)
class Location:
    """Where points lie: in which of the mesh's ``cells``, and at which ``reference`` coordinates.

    A point outside has cell -1 and coordinates NaN; so have the axes that a bar among solids lacks.
    """

    cells: Indices
    reference: Reals

    @property
    def inside(self) -> NDArray[np.bool_]:
        """Which points were found."""
        return self.cells >= 0


def locate_points(
    region: Region, points: ArrayLike, tolerance: Tolerance = 1e-8, actual: bool = False
) -> Location:
    """Find the cells of a region, or those behind its facets, that hold (n, dim) points.

    A point may lie outside its nearest cell by ``tolerance`` times that cell's size; with
    ``"curved"``, as far as a smooth boundary through the nodes may. With ``actual``, the moved mesh
    is searched.
    """
    if region.kind not in ("cell", "facet"):
        raise RegionError(f"Region {region.name!r} has neither cells nor facets to search.")
    targets, locator = _checked(points, region.domain.mesh.dim), locator_of(region, actual)
    cells = np.full(len(targets), -1, dtype=np.int32)
    reference = np.full((len(targets), region.domain.mesh.tdim), np.nan)
    hits = locator.search(region.domain, targets, tolerance)
    for part, (found, rows, local) in zip(locator.parts, hits, strict=True):
        origin, axes = part.frame
        cells[found] = part.block.ids[part.rows[rows]]
        reference[found, : len(origin)] = origin + local @ axes
    return Location(cells, reference)


def evaluate_at(
    field: Field,
    points: ArrayLike,
    dofs: NDArray[Any],
    gradient: bool,
    fill: float | None,
    tolerance: Tolerance,
    actual: bool,
    slack: Reals | None = None,
) -> NDArray[Any]:
    """Evaluate (n_nod, k) DOFs at points; see ``Field.evaluate_at`` and ``Locator.search``."""
    targets = _checked(points, field.domain.mesh.dim)
    part, pieces = field.domain.part, field.pieces
    locator = locator_of(field.region, actual, own_only=part is not None)
    hits = locator.search(field.domain, targets, tolerance, slack)
    coors = locator.coors
    shape = (len(targets), dofs.shape[1], *([targets.shape[1]] if gradient else []))
    result, count = np.zeros(shape, dtype=dofs.dtype), np.zeros(len(targets))
    for piece, (found, rows, local) in zip(pieces, hits, strict=True):
        count[found] = 1
        for chunk in chunks(len(found), piece.basis.n_basis):
            own = dofs[piece.nodes[rows[chunk]]]
            if gradient:
                nodes = coors[piece.elements.mesh_nodes[rows[chunk]]]
                tangents = piece.elements.shape_table(local[chunk])[:, 1:] @ nodes
                slopes = piece.basis.tabulate(local[chunk])[:, 1:] @ own
                result[found[chunk]] = (np.linalg.pinv(tangents) @ slopes).swapaxes(1, 2)
            else:
                result[found[chunk]] = (piece.basis.values(local[chunk])[:, None] @ own)[:, 0]
    if part is not None:
        count = part.add_up(count)
        result = (part.add_up(result).T / np.maximum(count, 1)).T
    if (missing := count == 0).any():
        if fill is None:
            raise FieldError(
                f"Field {field.name!r} lives on region {field.region.name!r}, but {missing.sum()} "
                f"of {len(targets)} points lie outside it, the first at "
                f"{targets[missing][0].tolist()}. Give fill=nan to accept them, or "
                "tolerance='curved' for points on a curved boundary."
            )
        result[missing] = filler(fill, result.dtype)
    return result


def _checked(points: ArrayLike, dim: int) -> Reals:
    try:
        array = np.array(points, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise FieldError(f"Points are rows of {dim} real numbers ({error}).") from error
    if array.ndim == 1 and (dim == 1 or len(array) in (0, dim)):
        array = array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] != dim:
        raise FieldError(f"Points in this mesh have the shape (n, {dim}), not {array.shape}.")
    if not np.isfinite(array).all():
        raise FieldError(f"Point {np.isfinite(array).all(axis=1).argmin()} is not finite.")
    return array


class Hits(NamedTuple):
    """The points that lie in a set of elements, the row of each, and their local coordinates."""

    points: Rows
    rows: Rows
    local: Reals


def locator_of(region: Region, actual: bool = False, own_only: bool = False) -> Locator:
    """Return the locator of a region's elements; with ``own_only``, of a rank's own ones."""
    key = "locator", actual, own_only
    if key not in region.cache:
        parts, share = region_elements(region), region.domain.part if own_only else None
        chosen = [None if share is None else np.flatnonzero(share.owned[x.cells]) for x in parts]
        region.cache[key] = Locator(parts, chosen, actual)
    return region.cache[key]


class Locator:
    """Finds points in some elements, with trees that last until the mesh changes.

    Looking at all coordinates would take longer than the search. So if all points lie in elements
    that are still where the trees have them, the rest of the mesh is not looked at.
    """

    def __init__(self, parts: list[Elements], chosen: list[Rows | None], actual: bool) -> None:
        self.parts, self._chosen, self._actual = parts, chosen, actual
        self.trees: list[BoxTree] = []
        self.coors = self._initial = np.empty(0)
        self._gaps: Reals | None = None

    def update(self, domain: FEDomain) -> bool:
        """Build the trees if the mesh has changed, and tell whether it has."""
        initial, coors = domain.get_mesh_coors(), domain.get_mesh_coors(self._actual)
        if np.array_equal(self._initial, initial) and (
            self.coors is self._initial if coors is initial else np.array_equal(self.coors, coors)
        ):
            return False
        frozen = domain.frozen_coors()
        is_moved = domain.get_mesh_coors(self._actual) is not initial
        coors, trees = domain.frozen_coors(True) if is_moved else frozen, []
        for part, rows in zip(self.parts, self._chosen, strict=True):
            low, high = _bounds(part, coors)
            trees.append(BoxTree(low, high) if rows is None else BoxTree(low[rows], high[rows]))
        self.trees, self.coors, self._initial, self._gaps = trees, coors, frozen, None
        return True

    def boundary_gaps(self, domain: FEDomain) -> Reals:
        """Return at each node how far a smooth boundary may lie from the elements."""
        self.update(domain)
        if self._gaps is None:
            self._gaps = boundary_gaps(self.parts, self.coors)
        return self._gaps

    def search(
        self, domain: FEDomain, points: Reals, tolerance: Tolerance, slack: Reals | None = None
    ) -> list[Hits]:
        """Return the hits in each set of elements. ``slack`` adds a distance for each point."""
        is_curved = isinstance(tolerance, str) and tolerance == "curved"
        if not is_curved and (isinstance(tolerance, str) or not 0 <= tolerance < np.inf):
            raise FieldError(
                f"The tolerance is a finite number, at least 0, or 'curved', not {tolerance!r}."
            )
        if not self.trees:
            self.update(domain)
        margin = _MOST_CURVED if is_curved else float(tolerance)
        found = self._nearest(points, min(margin, _ON), np.zeros(len(points)))
        if not self._are_current(domain, *found[:2]) and self.update(domain):
            found = self._nearest(points, min(margin, _ON), np.zeros(len(points)))
        if margin > _ON and len(rest := np.flatnonzero(found[0] < 0)):
            gaps = self.boundary_gaps(domain) if is_curved else None
            more = np.zeros(len(rest)) if slack is None else slack[rest]
            for array, new in zip(
                found, self._nearest(points[rest], margin, more, gaps), strict=True
            ):
                array[rest] = new
        owner, element, local = found
        owned = [np.flatnonzero(owner == index) for index in range(len(self.parts))]
        pairs = zip(owned, self.parts, strict=True)
        return [Hits(own, element[own], local[own, : part.cell.tdim]) for own, part in pairs]

    def _are_current(self, domain: FEDomain, owner: Rows, element: Rows) -> bool:
        """Whether few points were asked for, and all lie in elements that have not moved."""
        pairs = (
            (self._initial, domain.get_mesh_coors()),
            (self.coors, domain.get_mesh_coors(self._actual)),
        )
        if (
            (owner < 0).any()
            or len(owner) > len(self.coors)
            or pairs[0][0].shape != pairs[0][1].shape
        ):
            return False
        nodes = [part.mesh_nodes[element[owner == k]] for k, part in enumerate(self.parts)]
        return all(np.array_equal(old[own], new[own]) for own in nodes for old, new in pairs)

    def _nearest(
        self, points: Reals, margin: float, slack: Reals, gaps: Reals | None = None
    ) -> tuple[Rows, Rows, Reals]:
        """Return each point's set of elements or -1, its element, and its local coordinates."""
        owner, element = np.full((2, len(points)), -1)
        local, best = np.zeros((len(points), 3)), np.full(len(points), np.inf)
        noise = _ROUNDING * np.abs(points).max(axis=1, initial=0)
        # Solids come first, and keep a point that a bar or a shell holds just as well.
        for index in sorted(range(len(self.parts)), key=lambda k: -self.parts[k].cell.tdim):
            part, chosen = self.parts[index], self._chosen[index]
            for chunk in chunks(len(points), 8 * part.geometry.n_basis):
                width = (slack + noise)[chunk, None]
                box = points[chunk] - width, points[chunk] + width
                which, rows = self.trees[index].query(*box, margin + _ROUNDING)
                size = self.trees[index].sizes[rows]
                which, rows = which + chunk.start, rows if chosen is None else chosen[rows]
                nodes = part.mesh_nodes[rows]
                found, distance = invert(part, self.coors[nodes], points[which])
                reach = margin * size if gaps is None else _ON * size + gaps[nodes].max(axis=1)
                error = noise[which] + _ROUNDING * size
                is_near = distance <= reach + slack[which] + error
                better = np.flatnonzero(is_near & (distance < best[which] - error))
                better = better[np.argsort(distance[better], kind="stable")]
                better = better[np.unique(which[better], return_index=True)[1]]
                taken = which[better]
                owner[taken], element[taken], best[taken] = index, rows[better], distance[better]
                local[taken, : part.cell.tdim] = found[better]
        return owner, element, local


def _bounds(part: Elements, coors: Reals) -> tuple[Reals, Reals]:
    """Return the corners of boxes that hold the elements."""
    columns, _ = part.own_nodes()
    low, high = (coors[part.mesh_nodes[:, columns[0]]] for _ in range(2))
    for column in columns[1:]:
        node = coors[part.mesh_nodes[:, column]]
        np.minimum(low, node, out=low)
        np.maximum(high, node, out=high)
    if part.geometry.order > 1:
        # A curved cell is its straight version plus the interpolated offsets of its other nodes.
        offsets = np.zeros_like(low)
        assert part.geometry.nodes is not None
        straight = lagrange_basis(part.block.cell, 1).values(part.geometry.nodes)
        corners = coors[part.mesh_nodes[:, : straight.shape[1]]]
        for column in columns:
            offset = np.abs(coors[part.mesh_nodes[:, column]] - straight[column] @ corners)
            np.maximum(offsets, offset, out=offsets)
        low, high = low - 3 * offsets, high + 3 * offsets
    return low, high


def invert(part: Elements, nodes: Reals, points: Reals) -> tuple[Reals, Reals]:
    """Find the reference points that come nearest to ``points``, and the distances that remain.

    This is Gauss-Newton iteration, kept inside the cell, where the mapping is one to one.
    """
    cell = part.cell
    points, nodes = points - nodes[:, 0], nodes - nodes[:, :1]
    centre = cell.vertices.mean(axis=0, keepdims=True)
    starts = centre
    if part.geometry.order > 1:
        starts = np.vstack([centre, centre + 0.8 * (part.own_nodes()[1] - centre)])
    gaps = part.shape_values(starts) @ nodes - points[:, None]
    local = starts[(gaps**2).sum(axis=2).argmin(axis=1)]
    active = np.arange(len(points) if cell.tdim else 0)
    for _ in range(1 if part.is_affine else 30):
        if not len(active):
            break
        mapped = part.shape_table(local[active]) @ nodes[active]
        step = _least_squares(mapped[:, 1:], points[active] - mapped[:, 0])
        moved = _clamp(cell, local[active] + step)
        going = np.abs(moved - local[active]).max(axis=1) > 1e-9
        local[active] = moved
        active = active[going]
    images = (part.shape_values(local)[:, None] @ nodes)[:, 0]
    return local, np.linalg.norm(images - points, axis=1)


def _least_squares(tangents: Reals, gaps: Reals) -> NDArray[Any]:
    """Return the multiples of the tangents, which are rows, that best bridge the gaps."""
    matrices = tangents.swapaxes(1, 2)
    if matrices.shape[1] == matrices.shape[2]:
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.linalg.solve(matrices, gaps[..., None])[..., 0]
    return (np.linalg.pinv(matrices) @ gaps[..., None])[..., 0]


def _clamp(cell: ReferenceCell, points: Reals) -> Reals:
    """Move points that are outside a reference cell to its boundary."""
    points = np.clip(points, 0.0, 1.0)
    if cell.kind == "pyramid":
        points[:, :2] = np.minimum(points[:, :2], 1 - points[:, 2:])
    elif not cell.is_box:
        simplex = points[:, : 2 if cell.kind == "wedge" else cell.tdim]
        simplex /= np.maximum(simplex.sum(axis=1, keepdims=True), 1.0)
    return points
