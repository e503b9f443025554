"""A sparse matrix plus one of low rank, which is never multiplied out unless it must be."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse


class LowRankSum:
    """The matrix ``base + left @ right``, with those methods of a sparse one that solvers use.

    A constraint that averages over many nodes gives it. Multiplied out, it would be dense there.
    """

    ndim = 2
    __array_ufunc__ = None  # NumPy's numbers leave their products with it to this class.

    def __init__(self, base: Any, left: Any, right: Any) -> None:
        parts = [sparse.csr_array(part) for part in (base, left, right)]
        self.dtype = np.result_type(np.float64, *(part.dtype for part in parts))
        self.base, self.left, self.right = (part.astype(self.dtype, copy=False) for part in parts)
        self.shape: tuple[int, int] = self.base.shape

    @property
    def parts(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """The three sparse matrices."""
        return self.base, self.left, self.right

    @property
    def T(self) -> LowRankSum:
        """The transpose."""
        return LowRankSum(self.base.T, self.right.T, self.left.T)

    def tocsr(self) -> sparse.csr_array:
        """Multiply it out."""
        matrix = sparse.csr_array(self.base + self.left @ self.right)
        matrix.sort_indices()
        return matrix

    def bordered(self, corner: Any = 1.0) -> sparse.csr_array:
        """Return a larger sparse matrix, whose inverse has the sum's as its first block.

        A ``corner`` other than 1 divides the columns of ``left``.
        """
        last = sparse.diags_array(-corner * np.ones(self.right.shape[0]), format="csr")
        rows = [sparse.hstack(row, "csr") for row in ([self.base, self.left], [self.right, last])]
        return sparse.csr_array(sparse.vstack(rows, "csr"))

    def toarray(self) -> np.ndarray:
        """Return it as a dense array."""
        return self.tocsr().toarray()

    def diagonal(self) -> np.ndarray:
        """Return the diagonal."""
        return self.base.diagonal() + self.left.multiply(self.right.T).sum(axis=1)

    def copy(self) -> LowRankSum:
        """Return a matrix that shares no memory with this one."""
        return LowRankSum(*(part.copy() for part in self.parts))

    def astype(self, dtype: Any, copy: bool = True) -> LowRankSum:
        """Return it with entries of a wider type."""
        return LowRankSum(self.base.astype(dtype, copy=copy), self.left, self.right)

    def sort_indices(self) -> None:
        """Sort the entries in each row of the parts."""
        for part in self.parts:
            part.sort_indices()

    def matvec(self, vectors: np.ndarray) -> np.ndarray:
        """Multiply a vector, or columns. By this name, SciPy takes the object for an operator."""
        return self.base @ vectors + self.left @ (self.right @ vectors)

    def rmatvec(self, vectors: np.ndarray) -> np.ndarray:
        """Multiply by the conjugate transpose."""
        vectors = vectors.conj()
        return (self.base.T @ vectors + self.right.T @ (self.left.T @ vectors)).conj()

    def __matmul__(self, other: Any) -> Any:
        if sparse.issparse(other):
            return LowRankSum(self.base @ other, self.left, self.right @ other)
        return self.matvec(other)

    def __rmatmul__(self, other: Any) -> Any:
        if sparse.issparse(other):
            return LowRankSum(other @ self.base, other @ self.left, self.right)
        return other @ self.base + (other @ self.left) @ self.right

    def __add__(self, other: Any) -> LowRankSum:
        if not isinstance(other, LowRankSum):
            return LowRankSum(self.base + other, self.left, self.right)
        left = sparse.hstack([self.left, other.left])
        return LowRankSum(self.base + other.base, left, sparse.vstack([self.right, other.right]))

    def __mul__(self, factor: complex) -> LowRankSum:
        return LowRankSum(self.base * factor, self.left * factor, self.right)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, divisor: complex) -> LowRankSum:
        return self * (1 / divisor)

    def __neg__(self) -> LowRankSum:
        return self * -1.0

    def __sub__(self, other: Any) -> LowRankSum:
        return self + -other

    def __rsub__(self, other: Any) -> LowRankSum:
        return -self + other

    def __abs__(self) -> LowRankSum:
        """Return a bound on the sizes of the entries, which also bounds a product's rounding."""
        return LowRankSum(*map(abs, self.parts))

    def __getitem__(self, key: Any) -> LowRankSum:
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        return LowRankSum(self.base[rows][:, columns], self.left[rows], self.right[:, columns])


def sparse_parts(matrix: sparse.csr_array | LowRankSum) -> tuple[sparse.csr_array, ...]:
    """Return the sparse matrices that a matrix is stored in; the first has its shape."""
    return matrix.parts if isinstance(matrix, LowRankSum) else (matrix,)


def plus_product(base: Any, left: Any, right: Any) -> sparse.csr_array | LowRankSum:
    """Return ``base + left @ right``, multiplied out unless that would add many entries."""
    left, right = sparse.csc_array(left), sparse.csr_array(right)
    added = np.diff(left.indptr).astype(float) * np.diff(right.indptr)
    used = np.flatnonzero(added)
    total = LowRankSum(base, left[:, used], right[used])
    total.sort_indices()
    if not len(used):
        return total.base
    return total if added.sum() > total.base.nnz else total.tocsr()
