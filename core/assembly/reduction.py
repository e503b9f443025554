"""The part of a matrix that is left when some DOFs are dropped."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from termwise.assembly import _reduction
from termwise.assembly.sinks import as_doubles
from termwise.errors import EquationError
from termwise.fem import memory


def _new_numbers(matrix: csr_array, kept: NDArray[Any], size: int) -> NDArray[Any]:
    integer = matrix.indices.dtype
    if matrix.shape != (size, size) or len(matrix.indptr) != size + 1:
        raise EquationError(f"A matrix of shape {matrix.shape} does not fit {size} DOFs.")
    numbers = np.full(size, -1, integer)
    numbers[kept] = np.arange(len(kept), dtype=integer)
    return numbers


def _checked(count: int) -> int:
    if count < 0:
        raise EquationError("The matrix has indices that are out of range.")
    return count


def shrink(matrix: csr_array, kept: NDArray[Any], size: int) -> csr_array:
    """Return the rows and columns ``kept`` of an assembled matrix, which is destroyed for them."""
    numbers, indices, data = _new_numbers(matrix, kept, size), matrix.indices, matrix.data
    indptr = memory.empty(len(kept) + 1, numbers.dtype)
    values = as_doubles(data.reshape(len(indices), 1))
    count = _reduction.kept_pattern(matrix.indptr, indices, numbers, indptr, indices, values)
    return csr_array((data[: _checked(count)], indices[:count], indptr), (len(kept),) * 2)


class KeptPart:
    """The rows and columns ``kept``, which ascend, of CSR matrices with one pattern."""

    def __init__(self, matrix: csr_array, kept: NDArray[Any], size: int) -> None:
        self._numbers = _new_numbers(matrix, kept, size)
        self._indptr = memory.empty(len(kept) + 1, self._numbers.dtype)
        indices = memory.empty(len(matrix.indices), self._numbers.dtype)
        count = _checked(
            _reduction.kept_pattern(*self._pattern(matrix), self._indptr, indices, None)
        )
        self._indices = indices[:count] if 2 * count > len(indices) else indices[:count].copy()

    def _pattern(self, matrix: csr_array) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        integer = self._numbers.dtype
        indptr, indices = (
            np.ascontiguousarray(x, integer) for x in (matrix.indptr, matrix.indices)
        )
        return indptr, indices, self._numbers

    def of(self, matrix: csr_array, consume: bool = False) -> csr_array:
        """Return the part of a matrix, with values of its own and the indices of earlier results.

        With ``consume`` it takes over the matrix's memory, and leaves that with undefined values.
        """
        data, size = np.ascontiguousarray(matrix.data), len(self._indptr) - 1
        if consume:
            out, matrix.data = data[: len(self._indices)], np.empty_like(data)
        else:
            out = memory.empty(len(self._indices), data.dtype)
        old, new = (x.view(np.uint8).reshape(-1, data.itemsize) for x in (data, out))
        fits = len(matrix.indptr) == len(self._numbers) + 1 and len(matrix.indices) == len(data)
        fits &= len(out) == len(self._indices)
        if not (fits and _reduction.kept_values(*self._pattern(matrix), self._indptr, old, new)):
            raise EquationError("The pattern of a matrix was changed while it was in use.")
        return csr_array((out, self._indices, self._indptr), (size, size))
