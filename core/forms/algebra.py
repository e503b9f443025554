"""Products and other algebra of small tensors."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from termwise.assembly.pullback import cofactors, determinant
from termwise.errors import TermError
from termwise.forms.functions import conj, real, sqrt
from termwise.forms.tensor import NUMPY_FUNCTIONS, Strain, Tensor, as_tensor, describe


def identity(dim: int) -> Tensor:
    """The identity matrix."""
    return as_tensor(np.eye(dim))


def dot(a: Any, b: Any) -> Tensor:
    """Sum over the last axis of ``a`` and the first of ``b``; a scalar just multiplies."""
    a, b = as_tensor(a), as_tensor(b)
    if not a.ndim or not b.ndim:
        return a * b
    if a.shape[-1] != b.shape[0]:
        raise TermError(f"Cannot take the dot product of {describe(a)} and {describe(b)}.")
    return Tensor(np.tensordot(a.entries, b.entries, 1))


def inner(a: Any, b: Any) -> Tensor:
    """The sum of the products of all entries of two tensors of one shape; none is conjugated."""
    a, b = as_tensor(a), as_tensor(b)
    if a.shape != b.shape:
        raise TermError(f"Cannot take the inner product of {describe(a)} and {describe(b)}.")
    return (a * b).sum()


def outer(a: Any, b: Any) -> Tensor:
    """The tensor product."""
    return Tensor(np.multiply.outer(as_tensor(a).entries, as_tensor(b).entries))


def cross(a: Any, b: Any) -> Tensor:
    """The cross product; in 2D it is a scalar."""
    a, b = as_tensor(a), as_tensor(b)
    if a.shape != b.shape or a.shape not in ((2,), (3,)):
        raise TermError(f"Cannot take the cross product of {describe(a)} and {describe(b)}.")
    if a.size == 2:
        return a[0] * b[1] - a[1] * b[0]
    return as_tensor([a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))])


def norm(a: Any) -> Tensor:
    """The Euclidean or Frobenius norm. Its derivative at zero is taken as zero."""
    return sqrt(real(inner(a, conj(a))))


def square(a: Any, what: str) -> Tensor:
    """Return ``a``, which ``what`` needs to be a square matrix."""
    a = as_tensor(a)
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise TermError(f"{what} needs a square matrix, not {describe(a)}.")
    return a


def tr(a: Any) -> Tensor:
    """The trace."""
    return Tensor(square(a, "tr").entries.diagonal().sum())


def det(a: Any) -> Tensor:
    """The determinant."""
    return Tensor(determinant(square(a, "det").entries))


def cof(a: Any) -> Tensor:
    """The matrix of cofactors, ``det(a) * inv(a).T``."""
    return Tensor(cofactors(square(a, "cof").entries))


def inv(a: Any) -> Tensor:
    """The inverse."""
    return cof(square(a, "inv")).T / det(a)


def sym(a: Any) -> Tensor:
    """The symmetric part."""
    a = square(a, "sym")
    return (a + a.T) / 2


def skew(a: Any) -> Tensor:
    """The antisymmetric part."""
    a = square(a, "skew")
    return (a - a.T) / 2


def dev(a: Any) -> Tensor:
    """The part without trace. For plane strain, ``pad`` the matrix to 3 x 3 first."""
    a = square(a, "dev")
    return a - tr(a) / len(a) * identity(len(a))


def pad(a: Any, dim: int = 3, diagonal: Any = 0.0) -> Tensor:
    """Extend a vector or matrix with zeros, or with ``diagonal`` on a matrix's new diagonal."""
    a = as_tensor(a)
    if a.ndim not in (1, 2) or max(a.shape) > dim:
        raise TermError(f"Cannot pad {describe(a)} to size {dim}.")
    result = diagonal * identity(dim) if a.ndim == 2 else as_tensor(np.zeros(dim))
    result.entries[tuple(map(slice, a.shape))] = a.entries
    return result


def _voigt_pairs(dim: int) -> list[tuple[int, int]]:
    return [(i, i) for i in range(dim)] + [(i, j) for i in range(dim) for j in range(i + 1, dim)]


def to_voigt(a: Any, shear: float = 1.0) -> Tensor:
    """Store the symmetric part as 11, 22, 33, 12, 13, 23, with the last three times ``shear``."""
    a = square(a, "to_voigt")
    pairs = _voigt_pairs(len(a))
    result = as_tensor([a[i, j] if i == j else (a[i, j] + a[j, i]) * (shear / 2) for i, j in pairs])
    return Strain(result.entries) if shear == 2 else result


def from_voigt(a: Any, shear: float = 1.0) -> Tensor:
    """Undo ``to_voigt``."""
    a = as_tensor(a)
    if a.shape not in ((1,), (3,), (6,)):
        raise TermError(f"from_voigt needs a vector of 1, 3 or 6, not {describe(a)}.")
    dim = math.isqrt(2 * a.size)
    result = np.empty((dim, dim), dtype=object)
    for (i, j), entry in zip(_voigt_pairs(dim), a.entries, strict=True):
        result[i, j] = result[j, i] = entry if i == j else entry * (1 / shear)
    return Tensor(result)


def contract(operands: Sequence[tuple[Tensor, Sequence[Hashable]]], free: Sequence[Any]) -> Tensor:
    """Multiply tensors whose axes have labels, and sum over all labels but the ``free`` ones."""
    sizes: dict[Hashable, int] = {}
    for tensor, labels in operands:
        if len(labels) != tensor.ndim:
            raise TermError(
                f"The indices {''.join(map(str, labels))!r} do not fit {describe(tensor)}."
            )
        for label, size in zip(labels, tensor.shape, strict=True):
            if sizes.setdefault(label, size) != size:
                raise TermError(f"The index {label!r} has both size {sizes[label]} and {size}.")
    if missing := [label for label in free if label not in sizes]:
        raise TermError(f"The index {missing[0]!r} is in no operand.")
    result, held = np.array(1.0, dtype=object), list[Hashable]()
    for position, (tensor, labels) in enumerate(operands):
        union = list(dict.fromkeys([*held, *labels]))
        grid: Any = dict(
            zip(union, np.indices([sizes[x] for x in union], sparse=True), strict=True)
        )
        places: list[Any] = [(*(grid[x] for x in axes), ...) for axes in (held, labels)]
        product = result[places[0]] * tensor.entries[places[1]]
        later = {*free, *(label for _, others in operands[position + 1 :] for label in others)}
        held = [label for label in union if label in later]
        summed = tuple(axis for axis, label in enumerate(union) if label not in later)
        result = np.asarray(np.asarray(product, dtype=object).sum(axis=summed), dtype=object)
    return Tensor(result.transpose([held.index(label) for label in free]))


def einsum(indices: str, *operands: Any) -> Tensor:
    """Einstein's summation as in NumPy, such as ``einsum("ijkl,kl->ij", C, e)``."""
    left, arrow, free = indices.replace(" ", "").partition("->")
    items = left.split(",")
    if len(items) != len(operands):
        raise TermError(f"{indices!r} has {len(items)} item(s) for {len(operands)} operand(s).")
    once = sorted(letter for letter in left if letter != "," and left.count(letter) == 1)
    labelled = [(as_tensor(x), item) for x, item in zip(operands, items, strict=True)]
    return contract(labelled, list(free) if arrow else once)


NUMPY_FUNCTIONS.update(
    {
        np.matmul: dot,
        np.dot: dot,
        np.outer: outer,
        np.cross: cross,
        np.trace: tr,
        np.einsum: einsum,
        np.linalg.det: det,
        np.linalg.inv: inv,
        np.linalg.norm: norm,
    }
)
