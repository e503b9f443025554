"""Arrays that carry their derivatives, so that one piece of code gives a force and its tangent."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Dual:
    """A ``value``, and its ``slope`` in several directions, along a further first axis."""

    __array_ufunc__ = None  # NumPy then leaves arithmetic with a Dual to the methods below.

    def __init__(self, value: Array, slope: Array) -> None:
        self.value, self.slope = value, slope

    def _slope_like(self, value: Array) -> Array:
        """Return the slope with as many axes as that of a result needs."""
        return self.slope[(slice(None), *[None] * (value.ndim - self.value.ndim))]

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, key: Any) -> Dual:
        key = key if isinstance(key, tuple) else (key,)
        return Dual(self.value[key], self.slope[:, *key])

    def __add__(self, other: Any) -> Dual:
        value = self.value + value_of(other)
        slope = self._slope_like(value)
        if isinstance(other, Dual):
            return Dual(value, slope + other._slope_like(value))
        return Dual(value, np.broadcast_to(slope, (len(slope), *value.shape)))

    def __sub__(self, other: Any) -> Dual:
        if not isinstance(other, Dual):
            return self + -other
        value = self.value - other.value
        return Dual(value, self._slope_like(value) - other._slope_like(value))

    def __neg__(self) -> Dual:
        return Dual(-self.value, -self.slope)

    def __mul__(self, other: Any) -> Dual:
        value = self.value * value_of(other)
        slope = self._slope_like(value) * value_of(other)
        if isinstance(other, Dual):
            slope += other._slope_like(value) * self.value
        return Dual(value, slope)

    def __pow__(self, power: float) -> Dual:
        return Dual(self.value**power, self.slope * (power * self.value ** (power - 1)))

    def __truediv__(self, other: Any) -> Dual:
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> Dual:
        return self**-1.0 * other

    __radd__, __rmul__ = __add__, __mul__


#: Code for either kind of array counts axes from the end, where the two agree.
Values = TypeVar("Values", Array, Dual)


def value_of(x: Array | Dual) -> Array:
    """Return an array without its derivatives."""
    return x.value if isinstance(x, Dual) else x


def linear(function: Callable[..., Array], *xs: Values) -> Values:
    """Apply a function that is linear in all of its arguments together."""
    if isinstance(xs[0], Dual):
        return Dual(function(*(x.value for x in xs)), function(*(x.slope for x in xs)))
    return function(*xs)


def total(x: Values, axis: int) -> Values:
    """Return the sum along an axis."""
    return linear(lambda array: array.sum(axis=axis), x)


def dot(a: Values, b: Values) -> Values:
    """Multiply vectors whose components lie along the last axis but one, and keep that axis."""
    if not (isinstance(a, Dual) and isinstance(b, Dual)):
        return total(a * b, -2)[..., None, :]
    value, product = dot(a.value, b.value), "...is,...is->...s"
    slope = np.einsum(product, a._slope_like(value), b.value)
    slope += np.einsum(product, b._slope_like(value), a.value)
    return Dual(value, slope[..., None, :])


def cross(a: Values, b: Values) -> Values:
    """Return the cross product of such vectors."""
    parts = (a[..., i, :] * b[..., j, :] - a[..., j, :] * b[..., i, :] for i, j in _CYCLE)
    return linear(lambda *arrays: np.stack(arrays, axis=-2), *parts)


_CYCLE = (1, 2), (2, 0), (0, 1)
