"""The outer eigenvalues of an operator, with every copy of those that are repeated.

A Krylov space holds only one vector of each eigenspace, and finds others by the luck of rounding.
So ARPACK runs again, on what is left when the vectors that it has found are taken out, until
nothing is left that is wanted more.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from termwise.solvers.linear import Operator
from termwise.solvers.pencil import Pairs, merit

#: The least number of Krylov vectors; with SciPy's 20, clusters of eigenvalues take longer.
_BASIS = 36
#: The accuracy of the first look at what is left.
_GLANCE = 1e-3
#: Eigenvalues that differ by less than this part are copies.
_SAME = 1e-9


@dataclass
class Settings:
    """The options of ARPACK."""

    tol: float = 0.0
    maxiter: int | None = None
    ncv: int | None = None
    v0: np.ndarray | None = None


class Search:
    """A partial Schur form ``operator(basis) = basis @ triangle``, which `pairs` extends.

    Args:
        which: a word of ARPACK's, but "BE". A real operator has no order by imaginary parts.
    """

    def __init__(
        self, operator: Operator, size: int, dtype: type, which: str, settings: Settings
    ) -> None:
        self.which, self.settings = which.replace("A", "R"), settings
        self.random = np.random.default_rng(size)
        self.basis: np.ndarray = np.empty((size, 0), dtype)
        self.triangle: np.ndarray = np.empty((0, 0), dtype)
        self._operator = operator
        # ARPACK takes eigenvalues under 1e-11 for converged, so it gets an operator of size 1.
        probe = self._start()
        self.unit = linalg.norm(operator(probe)) / linalg.norm(probe) or 1.0
        # Nor can it converge to zero: if the order allows, the wanted end is moved away from that.
        ends = {"LR": 2.0, "SR": -2.0, "LI": 2j, "SI": -2j}
        self.offset = ends.get(self.which, 0.0)

    def _start(self) -> np.ndarray:
        return self._rest(self.random.standard_normal(len(self.basis)).astype(self.basis.dtype))

    def _rest(self, vector: np.ndarray) -> np.ndarray:
        """Return the part of a vector that is orthogonal to the basis."""
        return vector - self.basis @ (vector.conj().T @ self.basis).conj().T

    def _apply(self, vector: np.ndarray) -> np.ndarray:
        return self._operator(vector) / self.unit + self.offset * vector

    def _deflated(self, vector: np.ndarray) -> np.ndarray:
        """Apply the operator to the rest, and give the basis an eigenvalue that is not wanted."""
        rest = self._rest(vector)
        image = self._rest(self._apply(rest))
        if self.which == "SM":
            image += (vector - rest) * 2 * max(1.0, np.abs(self.triangle).max(initial=0.0))
        return image

    def _arpack(self, count: int, tol: float, ncv: int, start: np.ndarray | None = None) -> Pairs:
        size, left = len(self.basis), len(self.basis) - len(self.triangle)
        operator = self._deflated if len(self.triangle) else self._apply
        return eigs(
            LinearOperator((size, size), operator, dtype=self.basis.dtype),
            max(1, min(count, left - 2)),
            which=self.which,
            v0=self._start() if start is None else start.astype(self.basis.dtype),
            ncv=min(ncv, size),
            maxiter=self.settings.maxiter,
            tol=tol,
        )

    def _extend(self, count: int, start: np.ndarray | None = None) -> None:
        """Add the wanted eigenvectors of the rest to the basis."""
        settings, old = self.settings, len(self.triangle)
        ncv = max(settings.ncv or max(2 * count + 1, _BASIS), count + 2)
        try:
            values, vectors = self._arpack(count, settings.tol, ncv, start)
        except ArpackError:
            if settings.maxiter or count == 1:
                raise
            return self._extend(count // 2)  # Many copies can exhaust ARPACK's Krylov space.
        kept = [
            k for k, vector in enumerate(vectors.T) if self._add(self._parts(values[k], vector))
        ]
        if old:
            images = np.column_stack([self._apply(vector) for vector in self.basis.T[old:]])
            columns = self.basis.conj().T @ images
        else:  # The images of eigenvectors are known.
            known, images = (
                np.hstack([self._parts(values[k], x[:, k]) for k in kept])
                for x in (vectors, vectors * values)
            )
            columns = self.basis.conj().T @ images @ linalg.inv(self.basis.conj().T @ known)
        self.triangle = np.c_[np.pad(self.triangle, ((0, len(columns) - old), (0, 0))), columns]

    def _parts(self, value: complex, vector: np.ndarray) -> np.ndarray:
        """Return the columns, real if the operator is, that stand for an eigenvector."""
        if np.iscomplexobj(self.basis):
            return vector[:, None]
        if abs(value.imag) <= 1e-13 * abs(value):
            return (vector.real + vector.imag)[:, None]
        return np.c_[vector.real, vector.imag]

    def _add(self, columns: np.ndarray) -> bool:
        """Add columns to the basis, unless they are so near it that they would lose accuracy."""
        rest = self._rest(self._rest(linalg.qr(columns, mode="economic")[0]))
        new, sizes, _ = linalg.svd(rest, full_matrices=False)
        if is_new := sizes[-1] > 1e-2:
            self.basis = np.c_[self.basis, new]
        return bool(is_new)

    def _is_complete(self, count: int) -> bool:
        """Tell whether no eigenvalue of the rest is wanted more than the best ``count`` so far."""
        if len(self.triangle) < count:
            return False
        values = linalg.eigvals(self.triangle)
        last = values[np.argsort(-merit(values, self.which))[count - 1]]

        def lead(tol: float, ncv: int) -> float:
            best = merit(self._arpack(1, tol, ncv)[0], self.which).max()
            return (best - merit(last, self.which)) / (abs(last) or 1.0)

        with suppress(ArpackError):
            if abs(guess := lead(_GLANCE, 12)) > 5 * _GLANCE:
                return guess < 0
        return lead(_SAME / 10, self.settings.ncv or _BASIS) <= _SAME + self.settings.tol

    def pairs(self, count: int, metric: sparse.csr_array | None) -> Pairs:
        """Return the ``count`` wanted eigenvalues and their vectors, and perhaps some more.

        The vectors are orthonormal in ``metric``, a mass in which the operator is self-adjoint.
        """
        self._extend(count, self.settings.v0)
        while len(self.triangle) < len(self.basis) and not self._is_complete(count):
            self._extend(count)
        small = (self.triangle - self.offset * np.eye(len(self.triangle))) * self.unit
        gram = None if metric is None else self.basis.conj().T @ (metric @ self.basis)
        if gram is not None and linalg.eigvalsh(gram)[0] > 1e-10 * np.abs(gram).max():
            values, mixtures = linalg.eigh(gram @ small, gram)
        else:
            values, mixtures = linalg.eig(small)
        return values, self.basis @ mixtures
