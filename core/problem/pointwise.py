"""Evaluates a formula of the coordinates on a few thousand points at a time.

Its temporaries then stay in the cache, and the coordinates of all points are never stored. But a
user's function may look at all points together, or have effects. So a sealed copy of it is called,
with an array that refuses whatever would mix points. If anything fails, nothing has happened, and
the caller calls the function itself with all points.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from termwise.fem import memory
from termwise.problem.functions import accepted, plain_arity
from termwise.problem.sealed import TIME_ATTRIBUTES, Opaque, RefusedError, Sealer

#: The points in a piece.
PIECE = 2**15
#: With fewer points in all, nothing is gained.
LEAST = 4 * PIECE
#: Stands for the number of points, on which no value may depend.
_COUNT = Opaque()


class _Pointwise(NDArrayOperatorsMixin, Opaque):
    """An array with an axis of points, in which the entries of a point depend on no other."""

    def __init__(self, values: np.ndarray, axis: int) -> None:
        self._values, self._axis = values, axis

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        out = options.pop("out", ())
        if method != "__call__" or ufunc.signature or ufunc.nout > 1 or options:
            raise RefusedError
        if not all(isinstance(x, _Pointwise) for x in out):
            raise RefusedError
        result = self._apply(ufunc, (*inputs, *out))
        return out[0] if out else result

    def _apply(self, function: Callable[..., np.ndarray], operands: tuple[Any, ...]) -> _Pointwise:
        """Call a function of each entry, if broadcasting lets each point meet only itself."""
        back = self._values.ndim - self._axis
        for x in operands:
            if isinstance(x, _Pointwise):
                if x._values.ndim - x._axis != back:
                    raise RefusedError
            elif (constant := np.asarray(x)).dtype.kind not in "biufc" or (
                constant.ndim >= back and constant.shape[-back] != 1
            ):
                raise RefusedError
        values = function(*(x._values if isinstance(x, _Pointwise) else x for x in operands))
        return _Pointwise(values, values.ndim - back)

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> _Pointwise:
        if function is np.where and len(args) == 3:
            return self._apply(function, args)
        if function in (np.sum, np.linalg.norm) and len(args) == 1 and args[0] is self:
            return self._reduce(function, **options)
        raise RefusedError

    def _reduce(self, function: Callable[..., np.ndarray], axis: int) -> _Pointwise:
        axis = range(self._values.ndim)[axis]
        if axis == self._axis:
            raise RefusedError
        return _Pointwise(function(self._values, axis=axis), self._axis - (axis < self._axis))

    def sum(self, axis: int) -> _Pointwise:
        return self._reduce(np.sum, axis)

    def __getitem__(self, key: Any) -> _Pointwise:
        items = list(key) if isinstance(key, tuple) else [key]
        if not all(x is None or x is ... or type(x) in (int, slice, np.int64) for x in items):
            raise RefusedError
        rest = [slice(None)] * (self._values.ndim - sum(x not in (None, ...) for x in items))
        gap = items.index(...) if ... in items else len(items)
        items[gap : gap + 1] = rest
        own = [k for k, x in enumerate(items) if x is not None][self._axis]
        if items[own] != slice(None):
            raise RefusedError
        axis = sum(x is None or isinstance(x, slice) for x in items[:own])
        return _Pointwise(self._values[key], axis)

    def __len__(self) -> Any:
        return self.shape[0]

    def __iter__(self) -> Iterator[_Pointwise]:
        return iter([self[k] for k in range(self.shape[0])])

    @property
    def T(self) -> _Pointwise:
        return _Pointwise(self._values.T, self._values.ndim - 1 - self._axis)

    @property
    def shape(self) -> tuple[Any, ...]:
        return tuple(_COUNT if k == self._axis else n for k, n in enumerate(self._values.shape))

    @shape.setter
    def shape(self, shape: Any) -> None:
        if not self._values.flags.c_contiguous:
            raise RefusedError
        self._values = self.reshape(shape)._values

    def reshape(self, *shape: Any) -> _Pointwise:
        first, *rest = shape[0] if isinstance(shape[0], tuple | list) else shape
        if self._axis or not (first is _COUNT or (first == -1 and -1 not in rest)):
            raise RefusedError
        return _Pointwise(self._values.reshape(len(self._values), *rest), 0)


def in_pieces(function: Callable[..., Any], ts: Any, measure: Any, /, **offered: Any) -> Any:
    """Return what `call_at` would at a measure's initial points, or None if it must be used.

    The result is an array, or a dict of arrays. No one else has them.
    """
    if measure.n_el * measure.n_qp < LEAST:
        return None
    # The function itself is to give any warning or error, with its own traceback.
    strict: dict[str, Any] = {key: "raise" for key, x in np.geterr().items() if x != "ignore"}
    try:
        with np.errstate(**strict):
            return _evaluate(function, ts, measure, offered)
    except Exception:
        return None


def _evaluate(function: Any, ts: Any, measure: Any, offered: Mapping[str, Any]) -> Any:
    sealer, arity = Sealer(), plain_arity(function)
    copy = sealer.seal(function)
    options = {key: sealer.seal_or_hide(x) for key, x in accepted(function, offered).items()}
    if ts is not None:
        names = [name for name in TIME_ATTRIBUTES if hasattr(ts, name)]
        ts = Opaque(**{name: sealer.seal(getattr(ts, name)) for name in names})
    before = [ts] if arity == 0 else []
    after = [0.0 if ts is None else ts.time] if arity == 2 else []
    arrays: dict[Any, np.ndarray] = {}
    for places, coors in measure.coordinate_pieces(PIECE):
        points = _Pointwise(coors.reshape(-1, coors.shape[-1]), 0)
        result = copy(*before, points, *after, **options)
        found = result if isinstance(result, dict) else {None: result}
        for key, value in found.items():
            if isinstance(value, _Pointwise) and value._axis == 0:
                shape, dtype = value._values.shape[1:], value._values.dtype
                if key not in arrays:
                    arrays[key] = memory.empty((measure.n_el, measure.n_qp, *shape), dtype)
                arrays[key][places] = value._values.reshape(*coors.shape[:2], *shape)
            elif np.asarray(value).dtype.kind not in "biufc":
                raise RefusedError
        if not (arrays and sealer.is_intact()):
            raise RefusedError
    whole = {key: np.array(x, order="C") for key, x in found.items() if key not in arrays}
    whole |= {key: x.reshape(-1, *x.shape[2:]) for key, x in arrays.items()}
    return whole if found is result else whole[None]
