"""The pattern of a global matrix, built on nodes, and the addresses of its blocks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from termwise.assembly import _pattern, machine
from termwise.assembly.pattern import find_pattern
from termwise.assembly.sinks import Rows, as_doubles, check_nodes, is_scattered
from termwise.errors import EquationError
from termwise.fem import memory
from termwise.fem.limits import require_memory, within_memory
from termwise.fem.threads import in_slices, side_by_side

#: Rows of up to this many doubles for each node are zeroed all at once, and longer ones when they
#: are first added to.
_SHORT_ROWS = 24


class Coupling(NamedTuple):
    """Entities that tie nodes of one unknown's rows to nodes of another's columns."""

    row: int
    column: int
    row_nodes: NDArray[np.int32]
    column_nodes: NDArray[np.int32]

    @property
    def key(self) -> tuple[int, ...]:
        """Equal for couplings of the very same arrays."""
        return self.row, self.column, id(self.row_nodes), id(self.column_nodes)


class Sparsity:
    """The CSR pattern of unknowns, given as (nodes, components), that lie one after another."""

    def __init__(
        self,
        sizes: Sequence[tuple[int, int]],
        couplings: Iterable[Coupling],
        dtype: Any,
        threads: int | None = None,
    ) -> None:
        self.sizes, self.dtype = list(sizes), np.dtype(dtype)
        self.first = np.cumsum([0, *(nodes * width for nodes, width in sizes)]).tolist()
        self._couplings = {x.key: x for x in couplings if x.row_nodes.size and x.column_nodes.size}
        require_memory(self._least_bytes(), "The matrix", EquationError)
        self._scattered = {key: is_scattered(x.row_nodes) for key, x in self._couplings.items()}
        self._offsets: dict[tuple[int, ...], NDArray[Any]] = {}
        self._counts: dict[tuple[int, int], NDArray[np.int64]] = {}
        self._places: dict[tuple[int, int], NDArray[np.int64]] = {}
        self._columns: dict[tuple[int, int], Any] = {}
        self._starts: list[NDArray[np.int64]] = []
        self._scratch = memory.Scratch()
        for row, column in sorted({key[:2] for key in self._couplings}):
            with within_memory("The pattern of the matrix", EquationError):
                self._build(row, column, threads)
        self.nnz = 0
        for row in range(len(sizes)):
            self._place(row)
        self._cleared = [
            np.zeros(nodes, dtype=np.uint8)
            if starts[-1] - starts[0] > _SHORT_ROWS * nodes
            else None
            for (nodes, _), starts in zip(sizes, self._starts, strict=True)
        ]

    def _least_bytes(self) -> int:
        """Return what the places of the entities' entries in their rows take at the least."""
        return sum(x.row_nodes.size * x.column_nodes.shape[1] for x in self._couplings.values())

    def _members(self, row: int, column: int) -> list[Coupling]:
        return [x for x in self._couplings.values() if (x.row, x.column) == (row, column)]

    def _build(self, row: int, column: int, threads: int | None) -> None:
        members = sorted(self._members(row, column), key=lambda x: -x.column_nodes.size)
        n_rows, n_columns = self.sizes[row][0], self.sizes[column][0]
        for member in members:
            check_nodes(member.row_nodes, n_rows)
            if member.column_nodes is not member.row_nodes or n_columns != n_rows:
                check_nodes(member.column_nodes, n_columns)
            assert len(member.row_nodes) == len(member.column_nodes)
        pairs = [(x.row_nodes, x.column_nodes) for x in members]
        scattered = any(self._scattered[x.key] for x in members)
        found = find_pattern((n_rows, n_columns), pairs, scattered, threads, self._scratch)
        self._counts[row, column], self._columns[row, column] = found.counts, found.listed
        self._offsets.update(zip((x.key for x in members), found.offsets, strict=True))

    def _place(self, row: int) -> None:
        n_nodes, n_components = self.sizes[row]
        starts = memory.zeros(n_nodes + 1, np.int64)
        length, blocks = starts[1:], [block for block in self._counts if block[0] == row]
        for block in blocks:
            # One table fewer to look up saves a fifth of an assembly on scattered nodes.
            self._places[block] = starts[:-1] if block == blocks[0] else memory.copy(length)
            length += self._counts[block] * (self.sizes[block[1]][1] * self._doubles)
        length *= n_components
        starts[0] = self.nnz * self._doubles
        np.cumsum(starts, out=starts)
        for block in blocks[1:]:
            self._places[block] += starts[:-1]
        self._starts.append(starts)
        self.nnz = int(starts[-1]) // self._doubles

    def _in_entries(self, doubles: NDArray[np.int64]) -> NDArray[np.int64]:
        return doubles if self._doubles == 1 else doubles // self._doubles

    @property
    def _doubles(self) -> int:
        return self.dtype.itemsize // 8

    @property
    def index_type(self) -> type:
        """The narrowest type that SciPy takes for this many nonzeros."""
        return np.int32 if max(self.nnz, self.first[-1]) < 2**31 else np.int64

    def new_matrix(self) -> csr_array:
        """Return a matrix of zeros with this pattern."""
        require_memory((self.dtype.itemsize + 4) * self.nnz, "The matrix", EquationError)
        indices: Any = memory.empty(self.nnz, self.index_type)
        for row, column in self._counts:
            self._write_columns(indices, row, column)
        indptr: Any = np.full(self.first[-1] + 1, self.nnz, dtype=self.index_type)
        for row, (_, width) in enumerate(self.sizes):
            starts = self._in_entries(self._starts[row])
            rows = indptr[self.first[row] : self.first[row + 1]].reshape(-1, width)
            rows[:, 0] = starts[:-1]
            if width > 1:
                rows[:, 1:] = rows[:, :1] + (np.diff(starts) // width)[:, None] * range(1, width)
        data = self._scratch.zeros(self.nnz, self.dtype)  # Now that no columns are listed there.
        matrix = csr_array((data, indices, indptr), shape=(self.first[-1],) * 2)
        matrix.has_sorted_indices = matrix.has_canonical_format = True
        return matrix

    def _write_columns(self, indices: Any, row: int, column: int) -> None:
        def copy(part: int) -> None:
            own, rows, columns = listed[part]
            _pattern.copy_columns(indices, own, rows, columns, counts, places, width, first)

        def mark(x: Coupling, some: slice) -> None:  # Threads that meet write the same numbers.
            pairs = x.row_nodes[some], x.column_nodes[some], self._offsets[x.key][some]
            _pattern.mark_columns(indices, *pairs, places, width, first, self._scattered[x.key])

        def fill(some: slice) -> None:
            _pattern.fill_columns(
                indices, counts[some], places[some], starts[some.start :], height, width
            )

        counts, places = self._counts[row, column], self._in_entries(self._places[row, column])
        starts = self._in_entries(self._starts[row])
        height, width, first = self.sizes[row][1], self.sizes[column][1], self.first[column]
        if listed := self._columns.pop((row, column), None):  # Not kept for a second matrix.
            side_by_side(copy, len(listed))
        else:
            for x in self._members(row, column):
                in_slices(partial(mark, x), len(x.row_nodes), self._offsets[x.key][0].size)
        if max(height, width) > 1:
            in_slices(fill, len(counts), int(counts.mean() * height * width) // 2)

    def fits(self, matrix: Any) -> bool:
        """Whether a matrix can be one from ``new_matrix``, or a copy of one."""
        if getattr(matrix, "format", None) != "csr" or matrix.shape != (self.first[-1],) * 2:
            return False
        data = matrix.data
        flags = data.flags.c_contiguous and data.flags.writeable
        return bool(flags and data.dtype == self.dtype and data.size == self.nnz == matrix.nnz)

    def begin(self, matrix: csr_array, threads: int | None = None, is_zero: bool = False) -> None:
        """Start an assembly, which replaces the values of a matrix. Those may be known as zero."""
        self._scratch = memory.Scratch()  # No matrix is going to take over the old one's pages.
        for starts, cleared in zip(self._starts, self._cleared, strict=True):
            if cleared is not None:
                cleared[:] = 0
            elif not is_zero:
                machine.clear(as_doubles(matrix.data)[starts[0] : starts[-1]], threads)

    def rows(self, coupling: Coupling) -> Rows:
        """Return the addresses for one of the couplings that the pattern was built from."""
        row, places = coupling.row, self._places[coupling.row, coupling.column]
        return Rows(self._offsets[coupling.key], places, self._starts[row], self._cleared[row])

    def end(self, matrix: csr_array) -> None:
        """Finish an assembly by zeroing the rows that nothing was added to."""
        for starts, cleared in zip(self._starts, self._cleared, strict=True):
            if cleared is not None:
                _pattern.clear_rest(as_doubles(matrix.data), starts, cleared)
