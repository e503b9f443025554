"""A tree of bounding boxes."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from termwise.fem.elements import Reals

Rows = NDArray[np.intp]

_BRANCHES = 4


class BoxTree:
    """Nested bounding boxes, searched for many points or boxes at once."""

    def __init__(self, low: Reals, high: Reals) -> None:
        from scipy.spatial import cKDTree

        self._order = cKDTree(low + high, leafsize=2, compact_nodes=False).indices
        self.sizes = np.linalg.norm(high - low, axis=1)
        #: For each level, the corners of its boxes and the size of the largest leaf in each.
        self._levels = [(low[self._order], high[self._order], self.sizes[self._order])]
        while len(self._levels[0][0]) > 1:
            low, high, size = self._levels[0]
            starts = np.arange(0, len(low), _BRANCHES)
            upper = (np.maximum.reduceat(values, starts) for values in (high, size))
            self._levels.insert(0, (np.minimum.reduceat(low, starts), next(upper), next(upper)))

    def query(self, start: Reals, end: Reals, margin: float = 0.0) -> tuple[Rows, Rows]:
        """Pair boxes from ``start`` to ``end`` with those that they touch, or miss by a margin.

        The margin is in sizes of the tree's boxes.
        """
        which, boxes = np.arange(len(start)), np.zeros(len(start), dtype=np.intp)
        for low, high, size in self._levels:
            boxes = (boxes[:, None] * _BRANCHES + np.arange(_BRANCHES)).ravel()
            real = boxes < len(low)
            which, boxes = np.repeat(which, _BRANCHES)[real], boxes[real]
            for axis in range(start.shape[1]):
                gap = np.maximum(
                    low[boxes, axis] - end[which, axis], start[which, axis] - high[boxes, axis]
                )
                near = gap <= margin * size[boxes]
                which, boxes = which[near], boxes[near]
        return which, self._order[boxes]
