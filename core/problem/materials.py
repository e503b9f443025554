"""Materials: the named coefficients of terms."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from termwise.errors import MaterialError, suggest
from termwise.fem import memory
from termwise.forms.arguments import is_one_value
from termwise.links import Same, WeakLink
from termwise.problem.containers import NamedList, unknown_name
from termwise.problem.coverage import share_out
from termwise.problem.functions import as_numbers, call, call_at, plain_arity

KINDS = ("time-dependent", "stationary", "user")
FLAGS = ("special_constant",)


@dataclass
class _Samples:
    """The values of a material on one measure."""

    values: dict[str, np.ndarray] = field(default_factory=dict)
    previous: dict[str, np.ndarray] = field(default_factory=dict)
    returned: Mapping[str, Any] | None = None
    stamp: int = -1
    mesh_version: int | None = None


class Material:
    """Named parameters, which terms refer to as ``material.key``.

    Args:
        name: the name that equations use.
        kind: ``"time-dependent"`` (functions are called at each step), ``"stationary"`` (once)
            or ``"user"`` (again only when an update is forced).
        function: ``f(ts, coors, mode, **kwargs)``, ``f(x)`` or ``f(x, t)``; it returns a dict
            of parameters, each with one value for each point.
        values: the parameters, also accepted as keywords. Each is a number, an array, a function
            of ``x`` (an array with a row for each point) or of ``x`` and ``t``, or a dict of
            these by region name. A key with a leading dot is special: it reaches the term as is.
        flags: with ``{"special_constant": True}``, the function is also called once in that mode.
    """

    def __init__(
        self,
        name: str,
        kind: str = "time-dependent",
        function: Callable[..., Any] | None = None,
        values: Mapping[str, Any] | None = None,
        flags: Mapping[str, Any] | None = None,
        **parameters: Any,
    ) -> None:
        self.name, self.kind, self.flags = name, kind, dict(flags or {})
        if kind not in KINDS:
            raise MaterialError(f"Material {name!r}: {unknown_name('kind', kind, KINDS)}")
        for flag in self.flags.keys() - set(FLAGS):
            if hint := suggest(flag, FLAGS):  # Any other flag is the user's own.
                raise MaterialError(f"Material {name!r}: Unknown flag {flag!r}.{hint}")
        if values is not None and not isinstance(values, Mapping):
            raise MaterialError(f"Material {name!r}: values must be a dict, as in {{'c': 1.0}}.")
        if function is not None and not callable(function):
            raise MaterialError(f"Material {name!r}: {function!r:.80} is not a function.")
        if function is None and values is None and not parameters:
            raise MaterialError(f"Material {name!r} needs values or a function.")
        self.function = function
        self.extra_args: dict[str, Any] = {}
        self.values: dict[str, Any] = {}
        self.specials: dict[str, Any] = {}
        self._constants: dict[str, np.ndarray] = {}
        self._contents: dict[str, Hashable] = {}
        #: Is shared with the copies that evaluations make.
        self.identity = object()
        self.bind(None)
        self._stamp = 0
        self._busy = False
        self.reset()
        self.set_values({**(values or {}), **parameters})

    def set_values(self, values: Mapping[str, Any] | None = None, **parameters: Any) -> None:
        """Add or replace parameters. The next assembly uses them."""
        for key, value in {**(values or {}), **parameters}.items():
            if not isinstance(key, str):
                raise MaterialError(f"Material {self.name!r}: the key {key!r} is not a string.")
            name = key.removeprefix(".")
            for table in (self.values, self.specials, self._constants):
                table.pop(name, None)
            if key != name or isinstance(value, str):
                self.specials[name] = value
            else:
                self._adopt(name, dict(value) if isinstance(value, Mapping) else value, np.array)
        self._stamp += 1

    def _adopt(self, key: str, value: Any, keep: Callable[[Any], np.ndarray]) -> None:
        """Check a parameter and store it; ``keep`` copies its arrays, or leaves them the user's."""
        self._constants.pop(key, None)
        if isinstance(value, dict):
            for region, part in value.items():
                value[region] = part if callable(part) else keep(self._numbers(key, part))
        elif not callable(value):
            value = keep(self._numbers(key, value))
            self._constants[key] = value[None, None].copy()
        self.values[key], self._contents[key] = value, _contents(value)

    def set_function(self, function: Callable[..., Any]) -> None:
        """Take all parameters from ``function`` from now on."""
        self.function = function
        self.values, self.specials, self._constants = {}, {}, {}
        self.reset()

    def set_extra_args(self, **extra_args: Any) -> None:
        """Set keyword arguments that each call of the function receives."""
        self.extra_args = extra_args
        self._stamp += 1

    def reset(self) -> None:
        """Forget all values that functions have given."""
        self._samples: WeakKeyDictionary[Any, _Samples] = WeakKeyDictionary()
        self._returned_specials: tuple[int, Mapping[str, Any]] = (-1, {})
        self._constant_specials: Mapping[str, Any] | None = None

    @property
    def is_constant(self) -> bool:
        """Whether no function is behind any parameter."""
        return self.function is None and not any(map(self.is_computed, self.values))

    def is_computed(self, key: str) -> bool:
        """Whether a function is behind a parameter."""
        if key not in self.values:
            return key not in self.specials
        value = self.values[key]
        return any(map(callable, value.values() if isinstance(value, dict) else [value]))

    def bind(self, ts: Any, equations: Any = None, problem: Any = None) -> None:
        """Set what the function is called with, and keep the values that it has given."""
        self._ts, self._equations, self._problem = ts, WeakLink(equations), WeakLink(problem)

    @property
    def context(self) -> dict[str, Any]:
        """What the function is called with: ``ts``, ``equations`` and ``problem``."""
        return {"ts": self._ts, "equations": self._equations(), "problem": self._problem()}

    def __getstate__(self) -> dict[str, Any]:
        """Give the values of functions by measure in a form that can be copied."""
        return vars(self) | {"_samples": dict(self._samples)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _samples=WeakKeyDictionary(state["_samples"]))

    def time_update(
        self, ts: Any, equations: Any = None, mode: str = "normal", problem: Any = None
    ) -> None:
        """Have functions called anew if the kind asks for it, or if ``mode`` is ``"force"``."""
        self.bind(ts, equations, problem)
        if not self.is_constant and (mode == "force" or self.kind == "time-dependent"):
            self._stamp += 1

    def renew(self) -> None:
        """Have time-dependent functions called anew, unless a problem decides when they are."""
        is_free = self.function is None or self._equations() is None
        if is_free and self.kind == "time-dependent" and not (self.is_constant or self._busy):
            self._stamp += 1

    def refresh(self, term: Any) -> None:
        """Call the function now, with the present state, for a term that it has served before."""
        if self.function is not None and len(self._samples) and term.measure in self._samples:
            self._returned(self._current(term.measure), term.measure, term)

    def get_special(self, key: str) -> Any:
        """Return the special parameter ``key``, or None if there is none of that name."""
        if key in self.specials:
            return self.specials[key]
        if self.function is None or key in self.values or plain_arity(self.function):
            return None
        if self._constant_specials is None:
            wanted = self.flags.get("special_constant")
            self._constant_specials = self._ask(None, "special_constant") if wanted else {}
        if self._returned_specials[0] != self._stamp:
            self._returned_specials = (self._stamp, self._returned_specials[1])
            try:
                self._returned_specials = (self._stamp, self._ask(None, "special"))
            except BaseException:
                self._returned_specials = (-1, {})
                raise
        found = {**self._constant_specials, **self._returned_specials[1]}
        return found.get(key, found.get(f".{key}"))

    def at_points(self, key: str, measure: Any, term: Any = None) -> np.ndarray:
        """Return a parameter with shape ``(n_el or 1, n_qp or 1, ...)`` on a measure.

        The result is the same object for as long as its values stay the same.
        """
        if key in self.values and self._contents.get(key) != _contents(self.values[key]):
            self._adopt(key, self.values[key], np.asarray)  # The user has edited ``values``.
            self._stamp += 1
        if key in self._constants:
            return self._constants[key]
        if key not in self.values and self.function is None:
            raise self._no_such(key, {})
        samples = self._current(measure)
        if key not in samples.values:
            source = self.values.get(key)
            if isinstance(source, dict):
                new = self._by_region(key, source, measure)
            elif source is not None:
                new = self._call_plain(key, source, measure)
            else:
                returned = self._returned(samples, measure, term)
                if key not in returned:
                    raise self._no_such(key, returned)
                new = self._per_point(
                    key, returned[key], measure, lambda x: self._ask(x, "qp", term=term).get(key)
                )
            old = samples.previous.pop(key, None)
            unchanged = old is not None and old.dtype == new.dtype and np.array_equal(old, new)
            if old is not None and unchanged:
                new = old
            elif not isinstance(source, dict):
                new = memory.copy(new)
            samples.values[key] = new
        return samples.values[key]

    def _current(self, measure: Any) -> _Samples:
        samples = self._samples.setdefault(measure, _Samples())
        version = None if self.is_constant else measure.region.domain.initial_version
        if not self._busy and (samples.stamp != self._stamp or samples.mesh_version != version):
            samples.previous.update(samples.values)
            samples.values, samples.returned = {}, None
            samples.stamp, samples.mesh_version = self._stamp, version
        return samples

    def _returned(self, samples: _Samples, measure: Any, term: Any) -> Mapping[str, Any]:
        assert self.function is not None
        if samples.returned is None:
            if self._busy:
                raise MaterialError(
                    f"The function of material {self.name!r} evaluates a term that needs "
                    "this very material."
                )
            self._busy = True
            try:
                samples.returned = self._ask(_flat_points(measure), "qp", term=term)
            finally:
                self._busy = False
        return samples.returned

    def _ask(self, coors: np.ndarray | None, mode: str, **more: Any) -> Mapping[str, Any]:
        assert self.function is not None
        offered = {**self.context, **more, **self.extra_args, "mode": mode}
        ts = offered.pop("ts")
        if coors is None:
            result = call(self.function, ts, None, **offered)
        else:
            result = call_at(self.function, ts, coors, **offered)
        if result is not None and not isinstance(result, Mapping):
            raise MaterialError(
                f"The function of material {self.name!r} must return a dict of parameters, "
                f"as in {{'c': values}}, not {type(result).__name__}."
            )
        return result or {}

    def _call_plain(
        self, key: str, function: Callable[..., Any], measure: Any, points: Any = None
    ) -> np.ndarray:
        """Call a function with ``points`` (entities, points, dim), by default the measure's."""
        at = partial(call_at, function, self._ts)
        found = at(_flat_points(measure) if points is None else points.reshape(-1, points.shape[2]))
        return self._per_point(key, found, measure, at, points)

    def _numbers(self, key: str, value: Any) -> np.ndarray:
        return as_numbers(value, f"Material parameter {self.name}.{key}", MaterialError)

    def _per_point(
        self, key: str, value: Any, measure: Any, at: Callable[..., Any], points: Any = None
    ) -> np.ndarray:
        array, n_qp = self._numbers(key, value), measure.n_qp
        n_el = measure.n_el if points is None else len(points)
        if array.ndim == 0:
            return array[None, None]
        if array.ndim >= 4 and array.shape[:2] == (n_el, n_qp):
            return array
        if len(array) == n_el * n_qp:
            return array.reshape(n_el, n_qp, *array.shape[1:])
        if len(array) == 1 and array.ndim >= 3:
            return array[None]
        flat = _flat_points(measure) if points is None else points.reshape(-1, points.shape[2])
        if is_one_value(array, flat, at):
            return array[None, None]
        raise MaterialError(
            f"Material parameter {self.name}.{key} has shape {array.shape}, but its function must "
            f"give a value for each of the {n_el * n_qp} points in region {measure.region.name!r}, "
            "along the first axis. The points are the rows of its argument: x[:, 0] holds their "
            "first coordinates."
        )

    def _by_region(self, key: str, parts: dict[str, Any], measure: Any) -> np.ndarray:
        """Join the values of regions; a function gets the points at which it counts."""
        self._common_shape(key, {name: x.shape for name, x in parts.items() if not callable(x)})
        shares = share_out(f"{self.name}.{key}", parts, measure)
        coors = (
            measure.new_coordinates(actual=False) if any(map(callable, parts.values())) else None
        )
        used = [name for name, part in parts.items() if len(shares[name]) or not callable(part)]
        if not used:  # A function is called all the same, to learn the shape of its values.
            first = self._call_plain(key, next(iter(parts.values())), measure)
            return np.zeros_like(first[:1, :1])
        parts = {name: parts[name] for name in used}
        arrays = [
            self._call_plain(key, part, measure, coors[shares[name]])
            if coors is not None and callable(part)
            else part[None, None]
            for name, part in parts.items()
        ]
        shapes = {name: array.shape[2:] for name, array in zip(parts, arrays, strict=True)}
        shape, n_qp = self._common_shape(key, shapes), max(array.shape[1] for array in arrays)
        out = np.zeros((measure.n_el, n_qp, *shape), np.result_type(*arrays))
        for name, array in zip(parts, arrays, strict=True):
            out[shares[name]] = array.reshape(*array.shape[:2], *shape)
        return out

    def _common_shape(self, key: str, shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
        if len({tuple(n for n in shape if n != 1) for shape in shapes.values()}) > 1:
            raise MaterialError(
                f"Material parameter {self.name}.{key} must have one shape in all of its regions, "
                f"but has {shapes}."
            )
        return max(shapes.values(), key=len, default=())

    def _no_such(self, key: str, returned: Mapping[str, Any]) -> MaterialError:
        known = [*self.values, *self.specials, *returned, *self._returned_specials[1]]
        return MaterialError(f"Material {self.name!r}: {unknown_name('parameter', key, known)}")

    def __repr__(self) -> str:
        keys = [*self.values, *(f".{key}" for key in self.specials)]
        keys += ["from a function"] if self.function is not None else []
        return f"<Material {self.name!r}: {', '.join(keys)}>"


def _contents(value: Any) -> Hashable:
    """Return what is equal while an entry of ``values`` is; functions count by identity."""
    if isinstance(value, dict):
        return tuple((region, _contents(part)) for region, part in value.items())
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype, value.tobytes()
    return Same(value) if callable(value) else repr(value)


def _flat_points(measure: Any) -> np.ndarray:
    """Return the initial places of the quadrature points, as a copy that users may write to."""
    coors = measure.new_coordinates(actual=False)
    return coors.reshape(-1, coors.shape[-1])


class Materials(NamedList[Material]):
    """The materials of a problem, by name."""

    item_word = "material"
    error = MaterialError

    def reset(self) -> None:
        """Forget all values that functions have given."""
        for material in self:
            material.reset()
