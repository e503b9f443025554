"""All eigenvalues of a pencil, by LAPACK."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from termwise.errors import ProblemError, SingularSystemError
from termwise.solvers.linear import MISSING_CONDITION
from termwise.solvers.pencil import Pairs, Pencil
from termwise.solvers.scaling import equilibrate

_LARGEST = 20_000


def dense_pairs(pencil: Pencil) -> Pairs:
    """Return all finite eigenvalues and their vectors."""
    if pencil.size > _LARGEST:
        raise ProblemError(f"{pencil.size} eigenvalues are too many to compute: set n_eigs.")
    if pencil.is_hermitian and pencil.has_mass:
        try:
            return _hermitian_pairs(pencil)
        except linalg.LinAlgError:
            pass  # The right-hand matrix is indefinite.
    return _general_pairs(pencil)


def _hermitian_pairs(pencil: Pencil) -> Pairs:
    """Solve directly, and take from the inverse the eigenvalues that far larger ones drown."""
    a, b = (pencil.scaled(matrix).toarray() for matrix in (pencil.a, pencil.b))
    shift = -np.pi / 100 * pencil.local_values.min()
    try:
        values, vectors = linalg.eigh(a, None if pencil.is_standard else b)
    except linalg.LinAlgError:
        return _from_inverse(pencil, b, shift)
    vectors /= pencil.weights[:, None]
    order = np.argsort(np.abs(values - shift))
    lowest = order[:8]
    if pencil.errors(values[lowest], vectors[:, lowest]).max() < 1e-9:
        return values, vectors
    low_values, low_vectors = _from_inverse(pencil, b, shift)
    distances = np.abs(low_values - shift)
    low = distances < np.sqrt(abs(shift)) * np.sqrt(abs(values[order[-1]] - shift))
    high = order[low.sum() :]
    return np.r_[low_values[low], values[high]], np.c_[low_vectors[:, low], vectors[:, high]]


def _from_inverse(pencil: Pencil, b: np.ndarray, shift: float) -> Pairs:
    """Solve with the shifted inverse between the roots of ``b``, which may be singular."""
    masses, axes = linalg.eigh(b)
    if masses[0] < -1e-10 * masses[-1]:
        raise linalg.LinAlgError("There is a negative mass.")
    heavy = masses > 1e-13 * masses[-1]
    root = pencil.weights[:, None] * axes[:, heavy] * np.sqrt(masses[heavy])
    shifted, rows, columns = equilibrate(pencil.a - shift * pencil.b)
    images = columns[:, None] * np.linalg.solve(shifted.toarray(), rows[:, None] * root)
    inverses, mixtures = linalg.eigh(root.conj().T @ images)
    finite = np.abs(inverses) > 1e-13 * np.abs(inverses).max()
    return shift + 1 / inverses[finite], images @ (mixtures[:, finite] / inverses[finite])


def _general_pairs(pencil: Pencil) -> Pairs:
    """Run the QZ method on equilibrated matrices."""
    typical = np.median(pencil.local_values)
    _, rows, columns = equilibrate(abs(pencil.a) + typical * abs(pencil.b))
    a, b = (rows[:, None] * matrix.toarray() * columns for matrix in (pencil.a, pencil.b))
    (tops, bottoms), vectors = linalg.eig(a, typical * b, homogeneous_eigvals=True)
    if np.hypot(np.abs(tops), np.abs(bottoms)).min() < 1e-13:
        raise SingularSystemError(
            "The matrices share a null vector, so every number is an eigenvalue. "
            + MISSING_CONDITION
        )
    finite = np.abs(bottoms) > 1e-14 * np.abs(tops)
    return typical * tops[finite] / bottoms[finite], columns[:, None] * vectors[:, finite]
