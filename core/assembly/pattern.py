"""Finds which nodes of a matrix block meet, on several threads if the block is large.

A thread takes a slice of the entities, and with it the *halo* of others that touch the same rows.
These rows then come out complete, so its own entities get their final offsets.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from termwise.assembly import _pattern, machine
from termwise.fem import memory

#: The row nodes and the column nodes of some entities.
Pair = tuple[NDArray[np.int32], NDArray[np.int32]]
#: Entities with up to this many scattered columns have rows that are short enough to sort.
_FEW_COLUMNS = 4
#: Each thread needs 21 bytes for every node, which should stay below the size of the matrix.
_MOST_THREADS = 4
#: The operations that a pair of nodes counts as; see `machine.threads_for`.
_WORK_PER_PAIR = 12


class NodePattern(NamedTuple):
    """The pattern of one block.

    Attributes:
        counts: the number of column nodes in the row of each node.
        offsets: for each entity, row node and column node of each pair, the place in the row.
        listed: for each thread, its counts, rows and their columns, if these were found on the way.
    """

    counts: NDArray[np.int64]
    offsets: list[NDArray[Any]]
    listed: list[Any] | None


class _Piece(NamedTuple):
    """A thread's slice of each pair, and its halo."""

    slices: list[slice]
    halo: list[Pair]


def find_pattern(
    shape: tuple[int, int],
    pairs: list[Pair],
    scattered: bool,
    threads: int | None,
    scratch: memory.Scratch,
) -> NodePattern:
    """Return the pattern of pairs whose nodes are in range. The largest should come first."""
    pieces = _cut(shape[0], pairs, threads)
    builders: list[tuple[Callable[..., Any], type]] = [
        (partial(_pattern.node_pattern, *shape, np.zeros(1, dtype), scattered, scratch), dtype)
        for dtype in (np.uint8, np.uint16, np.uint32)
    ]
    if scattered and pairs[0][1].shape[1] <= _FEW_COLUMNS:
        builders.insert(0, (partial(_pattern.pattern_by_rows, *shape, scratch), np.uint8))
    return next(filter(None, (_attempt(*builder, pairs, pieces) for builder in builders)))


def _cut(n_rows: int, pairs: list[Pair], threads: int | None) -> list[_Piece]:
    work = _WORK_PER_PAIR * _size(pairs)
    count = min(machine.threads_for(work, threads), _MOST_THREADS, len(pairs[0][0]))
    if count > 1:
        pieces = machine.side_by_side(partial(_piece, n_rows, pairs, count), count)
        if 2 * sum(_size(piece.halo) for piece in pieces) < _size(pairs):
            return pieces
    return [_Piece([slice(None)] * len(pairs), [])]


def _size(pairs: list[Pair]) -> int:
    return sum(rows.size * columns.shape[1] for rows, columns in pairs)


def _piece(n_rows: int, pairs: list[Pair], count: int, thread: int) -> _Piece:
    ends = [(len(rows) * thread // count, len(rows) * (thread + 1) // count) for rows, _ in pairs]
    is_met, halo = np.zeros(n_rows, np.uint8), []
    for (rows, _), (start, stop) in zip(pairs, ends, strict=True):
        _pattern.mark_nodes(is_met, rows[start:stop])
    for (rows, columns), (start, stop) in zip(pairs, ends, strict=True):
        if len(chosen := _pattern.touching(is_met, rows, start, stop)):
            halo.append((rows.take(chosen, axis=0), columns.take(chosen, axis=0)))
    return _Piece([slice(*both) for both in ends], halo)


def _attempt(
    builder: Callable[..., Any], dtype: type, pairs: list[Pair], pieces: list[_Piece]
) -> NodePattern | None:
    """Run a builder on all pieces; return None if a row is too long for it."""

    def with_offsets(some: list[Pair]) -> list[tuple[NDArray[Any], ...]]:
        return [(a, b, memory.empty((*a.shape, b.shape[1]), dtype)) for a, b in some]

    def build(thread: int) -> Any:
        slices, halo = pieces[thread]
        own = [[x[part] for x in tables] for tables, part in zip(whole, slices, strict=True)]
        return builder([tables for tables in own if len(tables[0])] + with_offsets(halo))

    whole = with_offsets(pairs)
    found = machine.side_by_side(build, len(pieces))
    if None in found:
        return None
    counts = reduce(np.maximum, (result[0] for result in found))
    listed = found if all(len(result) > 1 for result in found) else None
    return NodePattern(counts, [tables[2] for tables in whole], listed)
