"""What a reader found in a file, before it is checked and made a mesh."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.errors import MeshError
from termwise.fem import memory
from termwise.fem.cells import Entities
from termwise.fem.files import _scan
from termwise.fem.files.source import check_count, whole
from termwise.fem.kinds import KINDS, CellKind, parse_parents
from termwise.fem.mesh import MAX_COUNT

Integers = NDArray[Any]


class Labels:
    """The numbers, in any order and with gaps, by which a file refers to its nodes or cells."""

    def __init__(self, labels: Integers, what: str) -> None:
        self.labels = labels
        self._is_range = bool((np.diff(labels) == 1).all())
        if not self._is_range:
            self._order = np.argsort(labels)
            self._sorted = labels[self._order]
            twice = self._sorted[1:][self._sorted[1:] == self._sorted[:-1]]
            if len(twice):
                raise MeshError(f"{what} {twice[0]} is defined twice.")

    def find(self, wanted: Integers) -> Integers:
        """Return the index of each label, or -1."""
        count = len(self.labels)
        if count == 0:
            return np.full(wanted.shape, -1)
        if self._is_range:
            rows = wanted if wanted.ndim == 2 else wanted.reshape(1, -1)
            rows = rows if rows.dtype == np.int32 else rows.astype(np.int64, copy=False)
            found = memory.empty(rows.shape, np.int32)
            _scan.offsets(rows, int(self.labels[0]), count, found)
            return found.reshape(wanted.shape)
        wanted = wanted.astype(np.int64, copy=False)
        low, high = int(self._sorted[0]), int(self._sorted[-1])
        if high - low < 4 * wanted.size:
            table = np.full(high - low + 3, -1, np.int32)
            table[self.labels - (low - 1)] = np.arange(count)
            return table.take(wanted - (low - 1), mode="clip")
        places = np.searchsorted(self._sorted, wanted) % count
        return np.where(self._sorted[places] == wanted, self._order[places], -1)

    def replace(self, wanted: Integers) -> bool:
        """Turn a table of labels into indices in place, if that is a mere subtraction."""
        if not (self._is_range and wanted.dtype == np.int32 and wanted.size and len(self.labels)):
            return False
        first, last = int(self.labels[0]), int(self.labels[-1])
        if not 0 <= first <= int(wanted.min()) or int(wanted.max()) > last:
            return False
        wanted -= first
        return True

    def in_range(self, start: int, stop: int, step: int) -> Integers:
        """Return the indices of the labels that lie in an inclusive range."""
        if (stop - start) // step < len(self.labels):
            found = self.find(np.arange(start, stop + 1, step))
            return found[found >= 0]
        labels = self.labels
        return np.flatnonzero((labels >= start) & (labels <= stop) & ((labels - start) % step == 0))

    def require(self, wanted: Integers, user: str, what: str) -> Integers:
        """Return the index of each label, all of which must exist."""
        found = self.find(wanted)
        if (found < 0).any():
            raise MeshError(f"{user} uses {what} {wanted[found < 0][0]}, which does not exist.")
        return found


@dataclass
class Run:
    """Cells of one kind: node indices, places among the file's cells, labels and group numbers."""

    kind: CellKind
    nodes: NDArray[np.int32]
    places: Integers
    labels: Integers
    numbers: Integers


@dataclass
class Members:
    """A set of the file: cells by place, sides of cells by their corners, or nodes by index."""

    name: str | None
    number: int | None
    cells: Integers | None = None
    sides: list[Integers] = field(default_factory=list)
    nodes: Integers | None = None


class Draft:
    """Nodes, then cells and sets, as a reader adds them."""

    def __init__(
        self, coors: NDArray[Any], labels: Integers | int = 0, in_place: bool = False
    ) -> None:
        """Take the nodes with their labels, or with the label of the first.

        With ``in_place``, ``coors`` may become the mesh's own array.
        """
        if coors.ndim != 2 or not 1 <= coors.shape[1] <= 3:
            raise MeshError(f"The nodes have the shape {coors.shape}, not (n, 1 to 3).")
        with np.errstate(invalid="ignore"):
            is_fit = in_place and coors.dtype == np.float64 and coors.flags.carray
            self.coors = coors if is_fit else memory.copy(coors, np.float64)
        if isinstance(labels, int):
            labels = np.arange(labels, labels + len(coors))
        self.nodes = Labels(labels, "Node")
        #: What messages call the nodes.
        self.node_labels = labels
        self.runs: list[Run] = []
        self.n_cells = 0
        self.sets: list[Members] = []
        #: Names of the group numbers that cells carry, by (dimension, number).
        self.names: dict[tuple[int, int], str] = {}
        self.node_numbers: Integers | None = None
        #: For each place, whether the file says that it is a cell and not a mere facet or edge.
        self.is_cell: NDArray[np.bool_] | None = None
        self.point_data: dict[str, NDArray[Any]] = {}
        self.cell_data: dict[str, NDArray[Any]] = {}

    def add_cells(
        self,
        kind: CellKind,
        nodes: Integers,
        labels: Integers | int = 0,
        numbers: Integers | int = 0,
        places: Integers | None = None,
        in_place: bool = False,
    ) -> Integers:
        """Add cells by the labels of their nodes, and return their places.

        ``places`` is for files that interleave kinds. An integer for ``labels`` is that of the
        file's first cell. With ``in_place``, ``nodes`` may be overwritten.
        """
        check_count(self.n_cells + len(nodes), "cells")
        if places is None:
            places = np.arange(self.n_cells, self.n_cells + len(nodes), dtype=np.int32)
        labels = places + np.int64(labels) if isinstance(labels, int) else labels
        indices = nodes
        if not (in_place and self.nodes.replace(nodes)):
            wanted = nodes if nodes.dtype == "i4" else whole(nodes, "nodes of cells")
            indices = self.nodes.find(wanted)
            if indices.size and indices.min() < 0:
                row, column = np.argwhere(indices < 0)[0]
                raise MeshError(
                    f"Cell {labels[row]} ({kind.name}) uses node {nodes[row, column]:.0f}, which "
                    "does not exist: the index is out of range of the file's "
                    f"{len(self.coors)} nodes."
                )
        if len(nodes):
            numbers = np.broadcast_to(group_numbers(np.asarray(numbers)), len(nodes))
            self.runs.append(
                Run(kind, np.ascontiguousarray(indices, np.int32), places, labels, numbers)
            )
            self.n_cells += len(nodes)
        return places

    def by_place(self, attribute: str) -> Integers:
        """Gather the ``labels`` or ``numbers`` of all cells."""
        out = np.zeros(self.n_cells, np.int32 if attribute == "numbers" else np.int64)
        for run in self.runs:
            if only_value(values := getattr(run, attribute)) != 0:
                out[span(run.places)] = values
        return out

    def set_numbers(self, numbers: Integers) -> None:
        """Give every cell its group number."""
        for run in self.runs:
            run.numbers = group_numbers(numbers[run.places])

    def split(self, places: Integers) -> Iterator[tuple[Run, Integers, Integers]]:
        """Yield (run, its rows, indices into ``places``) for some cells."""
        if not len(places):
            return
        low, high = places.min(), places.max()
        for run in self.runs:
            if run.places[0] <= high and low <= run.places[-1]:
                rows = np.searchsorted(run.places, places) % len(run.places)
                found = np.flatnonzero(run.places[rows] == places)
                if len(found):
                    yield run, rows[found], found


def group_numbers(values: NDArray[Any]) -> NDArray[np.int32]:
    """Convert the group numbers of cells or nodes."""
    numbers = values if values.dtype.kind == "i" else whole(values, "group numbers")
    if numbers.size and max(int(numbers.max()), -int(numbers.min())) > MAX_COUNT:
        raise MeshError(f"A group number is beyond the limit of {MAX_COUNT}.")
    return numbers.astype(np.int32)


class NodeOrders:
    """How a format orders second-order nodes, where that is not VTK's way.

    Each order lists the nodes after the corners, by the corners that they lie amid.
    """

    def __init__(self, **orders: str) -> None:
        self._columns = {}
        for name, text in orders.items():
            kind = KINDS[name]
            parents: Entities = kind.cell.entities(0) + parse_parents(text)
            self._columns[name] = kind.columns(parents)

    def from_file(self, kind: CellKind, nodes: Integers) -> Integers:
        """Put the format's columns into our order."""
        columns = self._columns.get(kind.name)
        return nodes if columns is None else nodes[:, np.argsort(columns)]

    def to_file(self, kind: CellKind, nodes: Integers) -> Integers:
        """Put our columns into the format's order."""
        return nodes[:, self._columns.get(kind.name, slice(None))]


def span(places: Integers) -> Integers | slice:
    """Return ascending distinct indices, of which there is at least one, as a slice if they are."""
    first, last = int(places[0]), int(places[-1])
    return slice(first, last + 1) if last - first == len(places) - 1 else places


def only_value(values: Integers) -> int | None:
    """Return the value that all entries have, or None if they differ. There must be some."""
    return int(values[0]) if not values.strides[0] or values.min() == values.max() else None


def by_value(values: Integers) -> Iterator[tuple[int, Integers]]:
    """Yield each distinct value, ascending, with the indices that hold it."""
    if len(values):
        order = np.argsort(values, kind="stable")
        for part in np.split(order, np.flatnonzero(np.diff(values[order])) + 1):
            yield int(values[part[0]]), part


def gather(values: NDArray[Any], starts: Integers, width: int) -> NDArray[Any]:
    """Cut rows of one width out of a flat array."""
    return np.lib.stride_tricks.sliding_window_view(values, width)[starts]
