"""Stand-ins for arrays with an entry for each point, which refuse whatever would mix points."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from termwise.problem.sealed import Opaque, RefusedError

#: Stands for the number of points, on which no value may depend.
_COUNT = Opaque()


class PointArray(NDArrayOperatorsMixin, Opaque):
    """An array with an axis of points, in which the entries of a point depend on no other.

    With a ``mask`` it has only the chosen points, and meets only arrays of the same ones.
    """

    def __init__(self, values: np.ndarray, axis: int, mask: bytes | None = None) -> None:
        self._values, self._axis, self._mask = values, axis, mask

    def _like(self, values: np.ndarray, axis: int) -> PointArray:
        return PointArray(values, axis, self._mask)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        out = options.pop("out", ())
        if ufunc is np.matmul and method == "__call__" and not (out or options):
            return self._product(*inputs)
        if method != "__call__" or ufunc.signature or ufunc.nout > 1 or options:
            raise RefusedError
        if not all(isinstance(x, PointArray) for x in out):
            raise RefusedError
        result = self._apply(ufunc, (*inputs, *out))
        return out[0] if out else result

    def _apply(self, function: Callable[..., np.ndarray], operands: tuple[Any, ...]) -> PointArray:
        """Call a function of each entry, if broadcasting lets each point meet only itself."""
        back = self._values.ndim - self._axis
        for x in operands:
            if isinstance(x, PointArray):
                if x._values.ndim - x._axis != back or x._mask != self._mask:
                    raise RefusedError
            elif (constant := _numbers(np.asarray(x))).ndim >= back and constant.shape[-back] != 1:
                raise RefusedError
        values = function(*(x._values if isinstance(x, PointArray) else x for x in operands))
        return self._like(values, values.ndim - back)

    def _product(self, left: Any, right: Any) -> PointArray:
        """Multiply the points' vectors by a constant vector or matrix, from either side."""
        constant = _numbers(np.asarray(right if self is left else left))
        if (self._values.ndim, self._axis) != (2, int(self is right)) or constant.ndim > 2:
            raise RefusedError
        values = self._values @ constant if self is left else constant @ self._values
        return self._like(values, 0 if self is left else values.ndim - 1)

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> PointArray:
        if function in (np.where, np.clip) and len(args) == 3 and not options:
            return self._apply(function, args)
        if function is np.dot and len(args) == 2 and not options:
            return self._product(*args)
        if function in (np.sum, np.linalg.norm) and len(args) == 1 and args[0] is self:
            return self._reduce(function, **options)
        if function in (np.empty_like, np.zeros_like, np.ones_like) and len(args) == 1:
            make = np.ones_like if function is np.ones_like else np.zeros_like
            if options.keys() <= {"dtype"}:
                return self._like(_numbers(make(self._values, **options)), self._axis)
        raise RefusedError

    def _reduce(self, function: Callable[..., np.ndarray], axis: int) -> PointArray:
        axis = range(self._values.ndim)[axis]
        if axis == self._axis:
            raise RefusedError
        return self._like(function(self._values, axis=axis), self._axis - (axis < self._axis))

    def sum(self, axis: int) -> PointArray:
        return self._reduce(np.sum, axis)

    def dot(self, other: Any) -> PointArray:
        return self._product(self, other)

    def copy(self) -> PointArray:
        return self._like(self._values.copy(), self._axis)

    def astype(self, dtype: Any) -> PointArray:
        values = _numbers(np.empty_like(self._values, dtype))
        return self._like(_assign(values, self._values), self._axis)

    def __getitem__(self, key: Any) -> PointArray:
        items = list(key) if isinstance(key, tuple) else [key]
        if items and isinstance(mask := items[0], PointArray):
            view, chosen = self._choose(mask, items[1:])
            return PointArray(view[chosen], 0, chosen.tobytes())
        if not all(x is None or x is ... or type(x) in (int, slice, np.int64) for x in items):
            raise RefusedError
        rest = [slice(None)] * (self._values.ndim - sum(x not in (None, ...) for x in items))
        gap = items.index(...) if ... in items else len(items)
        items[gap : gap + 1] = rest
        own = [k for k, x in enumerate(items) if x is not None][self._axis]
        if items[own] != slice(None):
            raise RefusedError
        axis = sum(x is None or isinstance(x, slice) for x in items[:own])
        return self._like(self._values[key], axis)

    def _choose(self, mask: PointArray, rest: list[Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return the view that the indices after a mask of the points give, and that mask."""
        chosen = mask._values
        if self._axis or chosen.dtype != bool or chosen.ndim > 1:
            raise RefusedError
        if self._mask is not None or mask._mask is not None:
            raise RefusedError
        return self[(slice(None), *rest)]._values, chosen

    def __setitem__(self, key: Any, value: Any) -> None:
        target, items = self[key], list(key) if isinstance(key, tuple) else [key]
        target._apply(_assign, (target, value))
        if target._mask != self._mask:  # A mask gives a copy.
            view, chosen = self._choose(items[0], items[1:])
            view[chosen] = target._values

    def __len__(self) -> Any:
        return self.shape[0]

    def __iter__(self) -> Iterator[PointArray]:
        return iter([self[k] for k in range(self.shape[0])])

    @property
    def T(self) -> PointArray:
        return self._like(self._values.T, self._values.ndim - 1 - self._axis)

    @property
    def shape(self) -> tuple[Any, ...]:
        count = _COUNT if self._mask is None else Opaque()
        return tuple(count if k == self._axis else n for k, n in enumerate(self._values.shape))

    @shape.setter
    def shape(self, shape: Any) -> None:
        if not self._values.flags.c_contiguous:
            raise RefusedError
        self._values = self.reshape(shape)._values

    def reshape(self, *shape: Any) -> PointArray:
        first, *rest = shape[0] if isinstance(shape[0], tuple | list) else shape
        if self._axis or self._mask is not None:
            raise RefusedError
        if not (first is _COUNT or (first == -1 and -1 not in rest)):
            raise RefusedError
        return PointArray(self._values.reshape(len(self._values), *rest), 0)


def _numbers(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind not in "biufc":
        raise RefusedError
    return array


def _assign(target: np.ndarray, value: Any) -> np.ndarray:
    if not np.can_cast(np.asarray(value).dtype, target.dtype, "same_kind"):
        raise RefusedError  # NumPy may warn of this, which it should do once.
    target[...] = value
    return target


class Makers:
    """NumPy's functions that make arrays, for shapes that may start with the number of points."""

    def __init__(self) -> None:
        self.n_points = 0

    def stand_ins(self) -> dict[str, Callable[..., Any]]:
        """Return the functions by their names in NumPy."""
        return {
            "empty": self._zeros,
            "zeros": self._zeros,
            "ones": self._ones,
            "full": self._full,
            "tile": self._tile,
        }

    def _zeros(self, shape: Any, dtype: Any = float) -> Any:
        if (sizes := self._with_points(shape)) is None:
            return _numbers(np.zeros(shape, dtype))
        return PointArray(_numbers(np.zeros(sizes, dtype)), 0)

    def _ones(self, shape: Any, dtype: Any = float) -> Any:
        return self._full(shape, True, float if dtype is None else dtype)

    def _full(self, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
        value = _numbers(np.asarray(fill_value))
        array = self._zeros(shape, value.dtype if dtype is None else dtype)
        if isinstance(array, PointArray):
            array[...] = fill_value
            return array
        return _assign(array, fill_value)

    def _tile(self, A: Any, reps: Any) -> Any:
        array = _numbers(np.asarray(A))
        if (sizes := self._with_points(reps)) is None:
            return np.tile(array, reps)
        if array.ndim > len(sizes) or (array.ndim == len(sizes) and len(array) != 1):
            raise RefusedError
        return PointArray(np.tile(array, sizes), 0)

    def _with_points(self, shape: Any) -> tuple[Any, ...] | None:
        """Return a shape that starts with the points, with their number in the present piece."""
        sizes = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
        return (self.n_points, *sizes[1:]) if sizes and sizes[0] is _COUNT else None
