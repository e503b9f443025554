"""Shares the entities of a run among threads.

Each row of a result belongs to one thread, which visits all entities that add to it, in their
usual order. Entities on the border between two shares are computed twice. In return there are no
locks or colours, and results are the same to the last bit for any number of threads.
"""

from __future__ import annotations

import weakref
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from termwise.assembly import _shares


class Part(NamedTuple):
    """A thread's share: the entities ``before``, those from ``start`` to ``stop``, and ``after``.

    The listed ones add only to the rows of the nodes whose entry in ``owners`` is ``thread``.
    With ``look_ahead``, the memory of the nodes that come next is asked for early.
    """

    start: int
    stop: int
    before: NDArray[np.int32] | None = None
    after: NDArray[np.int32] | None = None
    owners: NDArray[np.uint8] | None = None
    thread: int = 0
    look_ahead: bool = False


#: The shares of each table of nodes, for as long as that lives. All forms on a field use the same.
_KEPT: dict[tuple[int, int, int], list[Part]] = {}


def split(n_entities: int, n_threads: int) -> list[Part]:
    """Share entities whose results do not meet."""
    return [
        Part(*ends) for ends in pairwise(n_entities * k // n_threads for k in range(n_threads + 1))
    ]


def split_by_rows(nodes: NDArray[np.int32], n_nodes: int, n_threads: int) -> list[Part]:
    """Cut the entities into ranges, and give each node to the first range that touches it."""
    if n_threads == 1:
        return [Part(0, len(nodes))]
    if (key := (id(nodes), n_nodes, n_threads)) not in _KEPT:
        _KEPT[key] = _split_by_rows(nodes, n_nodes, n_threads)
        weakref.finalize(nodes, _KEPT.pop, key, None)
    return _KEPT[key]


def _split_by_rows(nodes: NDArray[np.int32], n_nodes: int, n_threads: int) -> list[Part]:
    firsts, reach, borders = _shares.survey(nodes, n_nodes)
    cuts = _even_cuts(borders / _shares.GRAIN, n_threads)
    of_grain = np.repeat(np.arange(n_threads, dtype=np.uint8), np.diff(cuts))
    owners, parts = of_grain.take(firsts, mode="clip"), []
    for thread, (first, last) in enumerate(pairwise(cuts)):
        mixed = np.flatnonzero(reach[first:last] < first)
        own = first + (int(mixed[-1]) + 1 if len(mixed) else 0)
        grains = np.arange(first, own), last + np.flatnonzero(reach[last:] < last)
        before, after = (_shares.touching(nodes, owners, thread, some) for some in grains)
        start, stop = (min(grain * _shares.GRAIN, len(nodes)) for grain in (own, last))
        parts.append(Part(start, stop, before, after, owners, thread))
    return parts


def _even_cuts(borders: NDArray[np.float64], n_threads: int) -> list[int]:
    """Return cuts that even out the work, which for a range includes the border at its end."""
    n_grains, shares = len(borders) - 1, np.arange(n_threads + 1) / n_threads
    cuts = np.rint(shares * n_grains).astype(int)
    for _ in range(2):
        # A border that is as large as a share means that the order is not spatial at all.
        extra = np.cumsum(np.minimum(borders[cuts], n_grains / n_threads / 2))
        cuts = np.rint(shares * (n_grains + extra[-1]) - extra).astype(int)
    return list(map(int, np.maximum.accumulate(cuts)))
