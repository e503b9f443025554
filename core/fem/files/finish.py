"""From a reader's draft to a checked mesh with its groups."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from termwise.errors import MeshError
from termwise.fem.checks import check_coordinates, orient_cells
from termwise.fem.files.draft import (
    Draft,
    Integers,
    Members,
    by_value,
    group_numbers,
    only_value,
    span,
)
from termwise.fem.kinds import KINDS
from termwise.fem.matching import find_entities, first_equal, repeated_rows
from termwise.fem.mesh import CellBlock, Group, Mesh, gather_blocks
from termwise.fem.topology import join

#: Coordinates up to this part of the mesh's size are rounding noise about zero.
_FLAT = 1e-13


def finish(draft: Draft, name: str, dim: int | None, lower_cells: str) -> tuple[Mesh, Integers]:
    """Make the mesh; also return the place in the file of each of its cells."""
    check_coordinates(draft.coors, lambda node: draft.node_labels[node])
    runs = [(run.kind, run.nodes, run.places.astype(np.int32, copy=False)) for run in draft.runs]
    cells = _FileCells(gather_blocks(runs), draft.n_cells)
    if cells.tdim == 0:
        raise MeshError("There are no cells, only points: the mesh is empty.")
    coors = _fit_dimension(draft.coors, cells.tdim, dim)
    numbers = draft.by_place("numbers")
    sets = [*_numbered_sets(draft), *draft.sets]
    cells.choose(sets, len(coors), lower_cells, draft.is_cell)

    blocks, places = cells.kept_blocks(), cells.kept_places()
    orient_cells(coors, blocks, lambda cell: draft.by_place("labels")[places[cell]], springs=False)

    # Of a cell that is listed several times, the first number other than 0 counts.
    numbered = cells.repeats[numbers[cells.repeats] != 0][::-1]
    numbered = numbered[numbers[cells.first(numbered)] == 0]
    numbers[cells.first(numbered)] = numbers[numbered]
    node_numbers = None if draft.node_numbers is None else group_numbers(draft.node_numbers)
    groups = _make_groups(sets, cells)
    return Mesh(name, coors, blocks, numbers[span(places)], node_numbers, groups), places


def _fit_dimension(coors: NDArray[np.float64], tdim: int, dim: int | None) -> NDArray[np.float64]:
    needed = tdim
    if tdim < coors.shape[1]:
        low, high = np.array([(column.min(), column.max()) for column in coors.T]).T
        is_used = np.maximum(-low, high) > _FLAT * (high - low).max()
        needed = max(tdim, 1 + int(np.flatnonzero(is_used).max(initial=0)))
    if dim is not None and dim < needed:
        raise MeshError(f"The mesh needs {needed} coordinates, so dim={dim} cannot hold it.")
    if coors.shape[1] == 2:  # the file itself says that the mesh is in the plane
        needed = max(needed, 2)
    if (dim or needed) == coors.shape[1]:
        return np.ascontiguousarray(coors)
    out = np.zeros((len(coors), dim or needed))
    for axis in range(min(out.shape[1], coors.shape[1])):
        out[:, axis] = coors[:, axis]
    return out


def _split(places: Integers, values: Integers) -> Iterable[tuple[int, Integers]]:
    """List each distinct value with the places that have it."""
    if len(places) and (value := only_value(values)) is not None:
        return [(value, places)]
    return ((value, places[rows]) for value, rows in by_value(values))


def _numbered_sets(draft: Draft) -> Iterator[Members]:
    found = defaultdict(list)
    for run in draft.runs:
        for number, places in _split(run.places, run.numbers):
            found[number, run.kind.cell.tdim].append(places)
    for (number, tdim), parts in sorted(found.items()):
        if number:
            yield Members(draft.names.get((tdim, number)), number, join(parts))


class _FileCells:
    """All cells of a file, by place, and which of them become cells of the mesh."""

    def __init__(self, blocks: list[CellBlock], count: int) -> None:
        self.blocks = blocks
        self.tdim = max(block.cell.tdim for block in blocks)
        self.tdims = np.empty(count, np.int8)
        pairs = []
        for block in blocks:
            self.tdims[span(block.ids)] = block.cell.tdim
            pairs.append(block.ids[np.array(repeated_rows(block.conn))])
        #: The places of the cells that are listed earlier too, ascending, and those first places.
        self.repeats, self._firsts = (both := np.hstack(pairs))[:, np.argsort(both[0])]
        self.is_kept = self.tdims == self.tdim
        self.is_kept[self.repeats] = False
        #: Whether it lies on no kept cell of a higher dimension.
        self.is_loose = self.tdims > 0

    def first(self, places: Integers) -> Integers:
        """Return where some cells are listed first."""
        if not len(self.repeats):
            return places
        rows = np.searchsorted(self.repeats, places) % len(self.repeats)
        return np.where(self.repeats[rows] == places, self._firsts[rows], places)

    def choose(
        self, sets: list[Members], n_nod: int, mode: str, is_cell: NDArray[np.bool_] | None
    ) -> None:
        """Decide on the lower-dimensional cells. One loose member makes its whole set cells."""
        for tdim in range(self.tdim - 1, 0, -1):
            is_here = self.tdims == tdim
            if not is_here.any():
                continue
            higher = self.kept_blocks()
            for block in self.blocks:
                if block.cell.tdim == tdim:
                    for rows, *_ in find_entities(higher, n_nod, tdim, block.conn):
                        self.is_loose[block.ids[rows]] = False
            if mode == "omit":
                continue
            keep = is_here.copy() if mode == "keep" else is_here & self.is_loose
            if is_cell is not None:
                keep |= is_here & is_cell
            elif mode == "auto" and keep.any():
                for members in sets:
                    if members.cells is not None:
                        own = members.cells[is_here[members.cells]]
                        keep[own] |= self.is_loose[own].any()
            self.is_kept[self.first(np.flatnonzero(keep))] = True

    def kept_blocks(self) -> list[CellBlock]:
        """Return the cells that are kept, numbered through."""
        if len(self.blocks) == 1 and self.is_kept.all():
            self.ids = self.blocks[0].ids
            return self.blocks
        self.ids = self.is_kept.astype(np.int32)
        np.cumsum(self.ids, out=self.ids)
        self.ids -= 1
        runs = []
        for block in self.blocks:
            keep, ids = self.is_kept[span(block.ids)], self.ids[span(block.ids)]
            rows = slice(None) if keep.all() else keep
            runs.append((KINDS[block.kind], block.nodes[rows], ids[rows]))
        return gather_blocks(runs)

    def kept_places(self) -> Integers:
        """Return the places of the cells that `kept_blocks` has returned."""
        if len(self.blocks) == 1 and self.is_kept.all():
            return self.ids
        return np.arange(len(self.is_kept), dtype=np.int32)[self.is_kept]

    def corners(self, places: Integers) -> Iterator[Integers]:
        """Yield the corners of some cells of one dimension, block by block."""
        for block in self.blocks:
            if block.cell.tdim == self.tdims[places[0]]:
                rows = np.searchsorted(block.ids, places) % len(block)
                yield block.conn[rows[block.ids[rows] == places]]


@dataclass
class _Parts:
    """What the sets of one name hold in one dimension."""

    number: int | None = None
    places: list[Integers] = field(default_factory=list)
    corners: list[Integers] = field(default_factory=list)


def _make_groups(sets: list[Members], cells: _FileCells) -> dict[str, Group]:
    """Join sets of one name and dimension. Where dimensions share a name, the highest keeps it."""
    found: dict[tuple[str | int | None, int], _Parts] = defaultdict(_Parts)

    def parts_of(members: Members, tdim: int) -> _Parts:
        parts = found[members.name or members.number, tdim]
        parts.number = members.number if parts.number is None else parts.number
        return parts

    for members in sets:
        if members.cells is not None:
            for tdim, places in _split(members.cells, cells.tdims[members.cells]):
                parts_of(members, tdim).places.append(cells.first(places))
        for corners in members.sides:
            parts_of(members, min(corners.shape[1] - 1, 2)).corners.append(corners)
        if members.nodes is not None:
            parts_of(members, 0).corners.append(members.nodes.reshape(-1, 1))

    groups: dict[str, Group] = {}
    given = {key for key, _ in found}
    for (key, tdim), parts in sorted(found.items(), key=lambda item: -item[0][1]):
        group = _make_group(tdim, parts, cells)
        if not len(group):
            continue
        word = group.plural(cells.tdim)
        name = key if isinstance(key, str) else f"{word}_{key}"
        while name in groups or (name != key and name in given):
            name = f"{name}_{word}"
        groups[name] = group
    return groups


def _make_group(tdim: int, parts: _Parts, cells: _FileCells) -> Group:
    corners = list(parts.corners)
    if parts.places:
        places = join(parts.places)
        if (places[1:] <= places[:-1]).any():
            places = np.sort(places)
            places = places[np.r_[True, places[1:] != places[:-1]]]
        is_kept, is_loose = cells.is_kept[span(places)], cells.is_loose[span(places)]
        if not corners and (is_kept.all() or (is_kept & is_loose).any()):
            return Group(tdim, cells=cells.ids[span(places)][is_kept], number=parts.number)
        if not is_loose.all():
            corners += cells.corners(places[~is_loose])
    entities = []
    for width in sorted({part.shape[1] for part in corners if len(part)}):
        rows = np.concatenate([part for part in corners if part.shape[1] == width]).astype(np.int32)
        entities.append(rows[first_equal(rows) == np.arange(len(rows))])
    is_node_set = tdim == 0 and bool(parts.corners)
    return Group(tdim, entities=entities, number=parts.number, is_node_set=is_node_set)
