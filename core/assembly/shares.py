"""Shares the entities of a run among threads.

Entities are counted in *grains* of a few. A thread has a range of grains, and owns the rows of the
nodes that are first touched there. It visits all entities that add to them, in their usual order:
its range, and then the later ones that touch its nodes, which are its *border*. These are computed
twice. In return no row needs a lock or a colour, and results are the same to the last bit wherever
the ranges are cut. So a thread that has finished can take over the end of another's range.
"""

from __future__ import annotations

import weakref
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from termwise.assembly import _shares


class Survey(NamedTuple):
    """How the entities meet in their nodes.

    Attributes:
        firsts: for each node, the first grain that touches it.
        reach: for each grain, the least of those among its nodes.
        borders: for each possible cut, how many entities after it touch nodes from before it.
        beyond: for each thread, the border of the range that it starts with.
    """

    firsts: NDArray[np.int32]
    reach: NDArray[np.int32]
    borders: NDArray[np.int64]
    beyond: list[NDArray[np.int32]]


class Shares(NamedTuple):
    """The grains at which the threads' ranges are cut at first; and the nodes, if results meet."""

    n_entities: int
    cuts: list[int]
    nodes: NDArray[np.int32] | None = None
    survey: Survey | None = None
    grain: int = _shares.GRAIN


#: For each table of nodes, for as long as that lives: the survey, and the plans that were made
#: from it. All forms on a field use the same.
_KEPT: dict[tuple[int, int], tuple[Any, dict[tuple[int, int], tuple[list[int], Survey]]]] = {}


def split(n_entities: int, n_threads: int) -> Shares:
    """Share entities whose results do not meet."""
    n_grains = -(-n_entities // _shares.GRAIN)
    return Shares(n_entities, [n_grains * k // n_threads for k in range(n_threads + 1)])


def split_by_rows(nodes: NDArray[np.int32], n_nodes: int, n_threads: int, lead: int = 0) -> Shares:
    """Share entities that add to the rows of their nodes. The first thread does ``lead`` more."""
    if (key := (id(nodes), n_nodes)) not in _KEPT:
        _KEPT[key] = _shares.survey(nodes, n_nodes), {}
        weakref.finalize(nodes, _KEPT.pop, key, None)
    (firsts, reach, borders), plans = _KEPT[key]
    if (plan := (n_threads, lead // _shares.GRAIN)) not in plans:
        cuts = _even_cuts(borders / _shares.GRAIN, *plan)
        beyond = [_shares.border(nodes, firsts, reach, *ends) for ends in pairwise(cuts)]
        plans[plan] = cuts, Survey(firsts, reach, borders, beyond)
    cuts, survey = plans[plan]
    return Shares(len(nodes), cuts, nodes, survey)


def _even_cuts(borders: NDArray[np.float64], n_threads: int, lead: int) -> list[int]:
    """Return cuts that even out the work, which for a range includes the border at its end."""
    n_grains, shares = len(borders) - 1, np.arange(n_threads + 1) / n_threads
    cuts, most = np.rint(shares * n_grains).astype(int), n_grains / n_threads / 2
    for _ in range(2):
        # A border that is as large as a share means that the order is not spatial at all.
        extra = np.cumsum(np.minimum(borders[cuts], most))
        extra[1:] -= min(lead, most)
        cuts = np.rint(shares * (n_grains + extra[-1]) - extra).astype(int)
    return list(map(int, np.maximum.accumulate(cuts)))
