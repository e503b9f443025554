"""Where the compiled code puts its results."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from termwise.errors import FieldError
from termwise.fem.threads import in_slices

#: With fewer pairs of entities and nodes than this, all data fit in the cache in any order.
_LARGE = 2**15
#: Rows of so many doubles for each node, and so many in all, do not stay in the cache in any order.
_LONG_ROWS, _MANY_ROWS = 192, 2**19


class Rows(NamedTuple):
    """How one block of a CSR matrix is addressed, in doubles from the start of its data.

    Attributes:
        offsets: for each entity, row node and column node, the place of the column in the row.
        places: for each row node, the start of the block in its first row.
        starts: the start of each node's rows, which are equally long, and the end of the last.
        cleared: which nodes' rows have been zeroed in this assembly; None if all have.
    """

    offsets: NDArray[Any]
    places: NDArray[np.int64]
    starts: NDArray[np.int64]
    cleared: NDArray[np.uint8] | None

    def are_long(self) -> bool:
        """Whether it pays to ask for the rows early, even if the nodes are in a good order."""
        return bool(
            self.starts[-1] - self.starts[0] > max(_LONG_ROWS * len(self.places), _MANY_ROWS)
        )


class Sink(NamedTuple):
    """Results, by slot, and the array that takes them.

    With no nodes, each entity's results are stored in its row of ``data``. With nodes, they are
    added to a vector of shape (nodes, width) or, with ``rows``, to the data of a matrix.
    """

    slots: NDArray[np.int32]
    data: NDArray[np.float64]
    nodes: NDArray[np.int32] | None = None
    rows: Rows | None = None

    def n_nodes(self) -> int:
        """Return the number of nodes that have rows."""
        return len(self.data if self.rows is None else self.rows.places)


def as_doubles(array: NDArray[Any]) -> NDArray[np.float64]:
    """View a contiguous array as doubles; a complex number is two along the last axis."""
    return array.view(np.float64)


def check_nodes(nodes: NDArray[np.int32], n_nodes: int) -> None:
    """Keep the compiled code from ever seeing a node number that is out of range."""
    if nodes.dtype != np.int32 or nodes.ndim != 2 or not nodes.flags.c_contiguous:
        raise FieldError("The nodes of entities must be a C-contiguous table of int32.")
    unsigned, work = nodes.view(np.uint32), nodes.shape[1] // 2
    if nodes.size and max(in_slices(lambda x: int(unsigned[x].max()), len(nodes), work)) >= n_nodes:
        raise FieldError(f"An entity refers to a node that is not among the {n_nodes} there are.")


def is_scattered(nodes: NDArray[np.int32]) -> bool:
    """Judge from a sample whether the nodes of neighbouring entities have distant numbers."""
    if nodes.size < _LARGE:
        return False
    runs = nodes.ravel()[: nodes.size // 8 * 8].reshape(8, -1)[:, -512:]
    steps = np.diff(np.sort(runs), axis=1)
    return bool((steps > 2).sum() > 0.4 * (steps > 0).sum())
