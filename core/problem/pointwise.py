"""Evaluates a formula of the coordinates on a few thousand points at a time.

Its temporaries then stay in the cache, and the coordinates of all points are never stored. But a
user's function may look at all points together, or have effects. So a sealed copy of it is called,
with an array that refuses whatever would mix points. If anything fails, nothing has happened, and
the caller calls the function itself with all points.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from termwise.fem import memory
from termwise.problem.functions import accepted, plain_arity
from termwise.problem.point_arrays import Makers, PointArray
from termwise.problem.sealed import TIME_ATTRIBUTES, Opaque, RefusedError, Sealer

#: The points in a piece.
PIECE = 2**15
#: With fewer points in all, nothing is gained.
LEAST = 4 * PIECE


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
    makers = Makers()
    sealer, arity = Sealer(makers.stand_ins()), plain_arity(function)
    copy = sealer.seal(function)
    options = {key: sealer.seal_or_hide(x) for key, x in accepted(function, offered).items()}
    if ts is not None:
        names = [name for name in TIME_ATTRIBUTES if hasattr(ts, name)]
        ts = Opaque(**{name: sealer.seal(getattr(ts, name)) for name in names})
    before = [ts] if arity == 0 else []
    after = [0.0 if ts is None else ts.time] if arity == 2 else []
    arrays: dict[Any, np.ndarray] = {}
    for places, coors in measure.coordinate_pieces(PIECE):
        points = PointArray(coors.reshape(-1, coors.shape[-1]), 0)
        makers.n_points = len(points._values)
        result = copy(*before, points, *after, **options)
        found = result if isinstance(result, dict) else {None: result}
        for key, value in found.items():
            if isinstance(value, PointArray) and value._axis == 0 and value._mask is None:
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
