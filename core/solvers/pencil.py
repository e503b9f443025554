"""The pair of matrices of an eigenvalue problem, and the test of its eigenpairs."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from termwise.solvers.linear import Operator, as_matrix, is_hermitian, with_entries
from termwise.solvers.low_rank import LowRankSum, sparse_parts
from termwise.solvers.scaling import equilibrate

Pairs = tuple[np.ndarray, np.ndarray]

#: The part of a row's entries that rounding, in any method, may leave in its residual.
_ROUNDING = 1e-12
_PARTS: dict[str, Operator] = {"M": np.abs, "A": np.real, "R": np.real, "I": np.imag}


def merit(values: np.ndarray, which: str) -> np.ndarray:
    """Return numbers that are the larger, the more a word of ARPACK's wants the values."""
    return (1 if which[0] == "L" else -1) * _PARTS[which[1]](values)


def pick(
    values: np.ndarray, count: int | None, which: str, sigma: complex | None = None
) -> np.ndarray:
    """Return the places of the ``count`` finite values that ``which`` means to ARPACK."""
    finite = np.flatnonzero(np.isfinite(values))
    keys = values[finite]
    if sigma is not None:
        keys = 1 / np.where(keys == sigma, 1e-300, keys - sigma)
    if which == "BE":
        order, low = finite[np.argsort(keys.real)], (count or 0) // 2
        return order if count is None else np.r_[order[:low], order[low:][low - count :]]
    return finite[np.argsort(-merit(keys, which), kind="stable")[:count]]


class Pencil:
    """The matrices of ``a x = lambda b x``; with no ``b``, that is the identity."""

    def __init__(self, a: sparse.csr_array, b: sparse.csr_array | None) -> None:
        self.size, self.is_standard = a.shape[0], b is None
        self.a, self.b = a, sparse.eye_array(self.size, format="csr") if b is None else b
        self.is_real = not (np.iscomplexobj(a) or np.iscomplexobj(self.b))

    def multiplied_out(self) -> Pencil:
        """Return the pencil with plain sparse matrices."""
        return Pencil(as_matrix(self.a), None if self.is_standard else as_matrix(self.b))

    @cached_property
    def is_hermitian(self) -> bool:
        """Whether both matrices are their conjugate transposes."""
        return is_hermitian(self.a) and is_hermitian(self.b)

    @cached_property
    def has_mass(self) -> bool:
        """Whether all principal minors of one and of two rows allow ``b`` to be a mass."""
        b = sparse_parts(self.b)[0]
        diagonal, entries = b.diagonal().real, b.tocoo()
        bounds = (1 + 1e-10) * np.abs(b.diagonal())[entries.row] * diagonal[entries.col]
        return bool(diagonal.min() >= 0 and np.all(np.abs(entries.data) ** 2 <= bounds))

    @cached_property
    def weights(self) -> np.ndarray:
        """The factors that free the entries of a vector from units."""
        masses = np.sqrt(np.abs(self.b.diagonal())) * self.has_mass
        if masses.all():
            return masses
        weights, heavy = 1 / equilibrate(sparse_parts(self.a)[0]).columns, masses > 0
        ratio = np.median(masses[heavy] / weights[heavy]) if heavy.any() else 1.0
        return np.where(heavy, masses, ratio * weights)

    @cached_property
    def local_values(self) -> np.ndarray:
        """The sizes of the eigenvalues that single rows would have; never none."""
        a, b = np.abs(self.a.diagonal()), np.abs(self.b.diagonal())
        if (both := (a > 0) & (b > 0)).any():
            return a[both] / b[both]
        a, b = (abs(sparse_parts(matrix)[0]).max() or 1.0 for matrix in (self.a, self.b))
        return np.array([a / b])

    def scaled(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Return a matrix as it acts on weighted vectors."""
        if isinstance(matrix, LowRankSum):
            inverse = sparse.diags_array(1 / self.weights)
            return inverse @ matrix @ inverse
        rows = np.repeat(self.weights, np.diff(matrix.indptr))
        return with_entries(matrix, matrix.data / (rows * self.weights[matrix.indices]))

    def errors(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return each pair's residual, beyond rounding, as a part of ``lambda b x``.

        Each row is held against its own entries, so a penalty in one excuses no other.
        """
        a, b, weights = abs(self.a), abs(self.b), self.weights
        stiff, heavy = a @ (1 / weights), b @ (1 / weights)
        errors = np.empty(len(values))
        for k, (value, vector) in enumerate(zip(values, vectors.T, strict=True)):
            sizes = np.abs(vector)
            residual = np.abs(self.a @ vector - value * (self.b @ vector)) / max(sizes * weights)
            is_zero = abs(value) * (sizes @ (b @ sizes)) <= _ROUNDING * (sizes @ (a @ sizes))
            # Where there is no inertia to compare with, the stiffness must do.
            inertia = np.where(heavy > 0, abs(value) * heavy, stiff) + is_zero * 1e-4 * stiff
            excess = np.maximum(residual - _ROUNDING * stiff, 0)
            errors[k] = np.max(excess / np.where(inertia > 0, inertia, 1e-300))
        return errors

    def tidied(self, values: np.ndarray, vectors: np.ndarray) -> Pairs:
        """Make the pairs of a Hermitian problem real, and orthonormal in ``b``, where they can be.

        A method for general matrices splits a repeated eigenvalue into conjugate ones.
        """
        noise = 1e-8 * np.abs(values) + _ROUNDING * np.median(self.local_values)
        if not self.is_hermitian or np.any(np.abs(values.imag) > noise):
            return values, self._spread(values, vectors, noise)
        if self.is_real and np.iscomplexobj(vectors):
            # Conjugate vectors span what the sum and the difference of their parts do.
            vectors = vectors.real + vectors.imag
        gram = vectors.conj().T @ (self.b @ vectors)
        try:
            factor = np.linalg.cholesky(gram)
        except np.linalg.LinAlgError:
            return values.real, self._spread(values.real, vectors, noise)
        return values.real, vectors @ np.linalg.inv(factor).conj().T

    def _spread(self, values: np.ndarray, vectors: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return unit vectors, orthogonal within each eigenspace if it has that many."""
        vectors = vectors / np.linalg.norm(vectors, axis=0)
        left = np.arange(len(values))
        while len(left):
            is_copy = np.abs(values[left] - values[left[0]]) <= noise[left[0]]
            copies, left = left[is_copy], left[~is_copy]
            if len(copies) > 1:
                basis = np.linalg.qr(vectors[:, copies])[0]
                if self.errors(values[copies], basis).max() < 1e-7:
                    vectors[:, copies] = basis
        return vectors
