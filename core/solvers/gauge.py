"""The measure of a residual that iterative solvers and Newton's method are judged by."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from termwise.solvers.linear import Matrix, Unknown, magnitudes

#: The rounding error of a row, as a part of the sum of its terms' sizes.
ROUND_OFF = 8 * float(np.finfo(float).eps)
#: Rows that are up to this much stiffer than the soft ones count in full, as on ordinary meshes.
_ALIKE = 10


class Gauge:
    """Compares residuals with loads, so that units, penalties and contrasts hide no error.

    Each unknown is judged apart. The load on a stiff row counts only for what it would be on a soft
    one, since it takes that much to move the soft part as far. No row need fall below its rounding.

    Args:
        matrix: that of the system.
        unknowns: the description of its rows, if there is one.
        norm: the Euclidean norm of a whole vector.
    """

    def __init__(
        self, matrix: Matrix, unknowns: Sequence[Unknown], norm: Callable[[np.ndarray], float]
    ) -> None:
        self.matrix, self.norm, self.unknowns = matrix, norm, unknowns
        counts = [len(unknown.dofs) for unknown in unknowns]
        self._counts = counts if sum(counts) == matrix.shape[0] and counts else [matrix.shape[0]]
        ends = list(accumulate(self._counts))
        self._spans = [slice(end - n, end) for end, n in zip(ends, self._counts, strict=True)]

    def _only(self, span: slice, vector: np.ndarray) -> np.ndarray:
        if len(self._spans) == 1:
            return vector
        part = np.zeros_like(vector)
        part[span] = vector[span]
        return part

    def norms(self, vector: np.ndarray) -> np.ndarray:
        """Return the norm of each unknown's part."""
        return np.array([self.norm(self._only(span, vector)) for span in self._spans])

    def spread(self, values: np.ndarray | float) -> np.ndarray:
        """Give each row its unknown's value."""
        return np.repeat(np.broadcast_to(values, len(self._counts)), self._counts)

    @cached_property
    def _roots(self) -> np.ndarray:
        return self.norms(np.ones(self.matrix.shape[0]))

    @cached_property
    def is_spare(self) -> np.ndarray:
        """Marks the rows that conditions leave undetermined on purpose."""
        marks = np.zeros(self.matrix.shape[0], bool)
        for span, unknown in zip(self._spans, self.unknowns, strict=False):
            if len(unknown.spare):
                marks[span] = np.isin(unknown.dofs, unknown.spare)
        return marks

    @cached_property
    def weights(self) -> np.ndarray:
        """For each row, the share of its load that counts."""
        diagonal = np.abs(self.matrix.diagonal())
        with np.errstate(all="ignore"):
            softness = np.where(diagonal > 0, 1 / diagonal, 0.0)
            usual = self.spread(self.norms(softness) / self._roots)
            return np.where(diagonal > 0, np.minimum(1.0, _ALIKE * softness / usual), 1.0)

    @cached_property
    def _magnitudes(self) -> Matrix:
        return magnitudes(self.matrix)

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """Return ``abs(matrix) @ abs(x)``, the scale of the rounding in their product."""
        return self._magnitudes @ np.abs(x)

    def loads(self, rhs: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the load on each unknown: from the right-hand side, and from the others' ``x``."""
        loads = np.abs(rhs)
        for span in self._spans if len(self._spans) > 1 else ():
            others = np.abs(x)
            others[span] = 0.0
            loads[span] += self.sizes(others)[span]
        return self.norms(self.weights * loads)

    def misses(
        self, residual: np.ndarray, targets: np.ndarray | float, rounding: np.ndarray
    ) -> np.ndarray:
        """Mark the unknowns whose residual is above their target, beyond the rows' rounding."""
        bounds = self.spread(targets) + self.spread(self._roots) * rounding
        with np.errstate(all="ignore"):
            return ~(self.norms(np.where(residual == 0, 0.0, np.abs(residual) / bounds)) <= 1)
