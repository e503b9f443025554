"""What a solver needs to know of vectors that are spread over several processes."""

from __future__ import annotations

from typing import Any

import numpy as np


class Ranks:
    """The processes that share a linear system: here, one. A plugin for parallel runs derives more.

    Each then holds its own rows and, as *ghosts*, those of the others that these refer to.

    Attributes:
        owned: the index of this process's own rows.
    """

    owned: slice | np.ndarray = slice(None)

    def collect(self, item: Any) -> list[Any]:
        """Return what all processes pass."""
        return [item]

    def share(self, vector: np.ndarray) -> np.ndarray:
        """Return the vector with the owners' values at the ghosts."""
        return vector

    def row_numbers(self, size: int) -> np.ndarray:
        """Return the numbers that the ``size`` rows at hand have in the whole system."""
        return np.arange(size)

    def add_up(self, values: Any) -> Any:
        """Return the sum of what all processes pass."""
        return sum(self.collect(values))

    def norm(self, vector: np.ndarray) -> float:
        """Return the Euclidean norm of the whole vector."""
        own = vector[self.owned]
        return float(np.sqrt(self.add_up(np.vdot(own, own).real)))
