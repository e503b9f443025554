"""Copies of users' functions that can change nothing but their own results.

Such a copy may be called any number of times, and given up at any point, without anyone noticing.
It reaches only numbers, read-only arrays, arithmetic and other such copies. Whatever else the
function names is missing from it, so that using it raises an error before it has any effect.
"""

from __future__ import annotations

import builtins
import dis
import math
from collections import ChainMap
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from types import CellType, CodeType, FunctionType, MappingProxyType
from typing import Any, NoReturn

import numpy as np

from termwise.problem.functions import Function

#: What a function may ask of a time stepper.
TIME_ATTRIBUTES = ("time", "step", "dt", "nt")
_NUMPY = {name: x for name, x in vars(np).items() if isinstance(x, np.ufunc)}
_NUMPY |= {name: getattr(np, name) for name in ("array", "eye", "float64", "sum", "where")}
_NUMPY |= {
    name: getattr(np, name) for name in ("clip", "dot", "empty_like", "ones_like", "zeros_like")
}
#: NumPy's functions that a `Sealer` is given stand-ins for.
_MAKERS = ("empty", "full", "ones", "tile", "zeros")
_MATH = {name: x for name, x in vars(math).items() if not name.startswith("_")}
_BUILTINS = [abs, complex, dict, enumerate, float, int, max, min, pow, range, sum, zip]
_HARMLESS = {id(x) for x in (math, *_NUMPY.values(), *_MATH.values(), *_BUILTINS)}
_ATTRIBUTES = {*_NUMPY, *_MAKERS, *_MATH, *TIME_ATTRIBUTES}
_ATTRIBUTES |= {"T", "astype", "copy", "get", "linalg", "newaxis", "norm", "reshape", "shape"}
#: Instructions that have effects, or could catch a refusal, or tell a stand-in from the real thing.
_REFUSED = ("IMPORT_", "STORE_GLOBAL", "DELETE_", "PUSH_EXC_INFO", "MATCH_", "LOAD_BUILD_CLASS")
_MAX_ITEMS = 256


class RefusedError(Exception):
    """A function does what its sealed copy cannot do."""


class Opaque:
    """Stands in for an object, which may be passed on. Only the given attributes can be read."""

    def __init__(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise RefusedError

    __array__ = __bool__ = __eq__ = __hash__ = __repr__ = _refuse


def _length(value: Any) -> Any:
    """Do as ``len``, which would insist on an integer."""
    return type(value).__len__(value)


@lru_cache(256)
def _global_names(code: CodeType) -> frozenset[str] | None:
    """Return the global names that some code reads, or None if it could have an effect."""
    names: set[str] = set()
    for step in dis.get_instructions(code):
        kind, name = step.opname, step.argval
        allowed = _ATTRIBUTES if kind.startswith("LOAD_") else {"shape"}
        if kind.startswith(_REFUSED) or (kind == "STORE_DEREF" and name in code.co_freevars):
            return None
        if kind == "LOAD_GLOBAL":
            names.add(name)
        elif step.opcode in dis.hasname and name not in allowed:
            return None
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            if (more := _global_names(inner)) is None:
                return None
            names |= more
    return frozenset(names)


class Sealer:
    """Makes the sealed copies for one call. They get ``makers`` in place of NumPy's own."""

    def __init__(self, makers: Mapping[str, Any]) -> None:
        own = {name: makers[name] for name in _MAKERS}
        module = Opaque(**{x: getattr(np, x) for x in _ATTRIBUTES if hasattr(np, x)} | own)
        pairs = [(np, module), *((getattr(np, name), x) for name, x in own.items())]
        self._copies: dict[int, tuple[Any, Any]] = {id(pair[0]): pair for pair in pairs}

    def seal(self, value: Any) -> Any:
        """Return a copy that cannot be changed, or raise `RefusedError`."""
        if value is None or value is ... or type(value) in (bool, int, float, complex, str):
            return value
        if isinstance(value, np.number | np.bool_) or id(value) in _HARMLESS:
            return value
        if value is len:
            return _length
        if id(value) not in self._copies:
            self._copies[id(value)] = value, None  # So what contains itself is refused.
            self._copies[id(value)] = value, self._copy(value)
        if (copy := self._copies[id(value)][1]) is None:
            raise RefusedError
        return copy

    def seal_or_hide(self, value: Any) -> Any:
        """Return a sealed copy, or else a stand-in."""
        try:
            return self.seal(value)
        except RefusedError:
            return Opaque()

    def is_intact(self) -> bool:
        """Whether no array was given another shape, which being read-only does not prevent."""
        pairs = self._copies.values()
        return all(x.shape == copy.shape for x, copy in pairs if isinstance(copy, np.ndarray))

    def _copy(self, value: Any) -> Any:
        kind = type(value)
        if kind is np.ndarray and value.dtype.kind in "biufc":
            view = value.view()
            view.flags.writeable = False
            return view
        if kind is tuple and len(value) <= _MAX_ITEMS:
            return tuple(map(self.seal, value))
        if kind is slice:
            return slice(*map(self.seal, (value.start, value.stop, value.step)))
        if kind is dict and len(value) <= _MAX_ITEMS:
            return MappingProxyType({self.seal(key): self.seal(x) for key, x in value.items()})
        if kind is Function:
            function, extra_args = self.seal(value.function), self.seal(value.extra_args)
            return Function(value.name, function, extra_args=extra_args)
        return self._function(value) if kind is FunctionType and not vars(value) else None

    def _function(self, function: FunctionType) -> FunctionType | None:
        if (names := _global_names(function.__code__)) is None:
            return None
        known: dict[str, Any] = {"__builtins__": {}}
        for name in names:
            with suppress(RefusedError, KeyError):
                known[name] = self.seal(ChainMap(function.__globals__, vars(builtins))[name])
        cells = tuple(CellType() for _ in function.__closure__ or ())
        for cell, own in zip(cells, function.__closure__ or (), strict=True):
            with suppress(RefusedError, ValueError):
                cell.cell_contents = self.seal(own.cell_contents)
        copy = FunctionType(function.__code__, known, None, self.seal(function.__defaults__), cells)
        copy.__kwdefaults__ = dict(self.seal(function.__kwdefaults__) or {})
        return copy
