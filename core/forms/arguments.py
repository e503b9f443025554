"""The arguments of a term's call, and their values at the moment of an evaluation."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.assembly.inputs import UNIFORM
from termwise.errors import MaterialError, TermError, suggest
from termwise.forms.syntax import ArgumentRef
from termwise.forms.trace import is_complex, level_of
from termwise.links import Same
from termwise.registry.calls import ArgumentInfo, CallMatch, Slot

VARIABLE_ROLES = ("virtual", "state", "parameter")


@dataclass(frozen=True, eq=False)
class VariableArgument:
    """A variable as a call has it: ``u``, ``u[-1]``, ``du/dt`` or ``tr(u)``.

    It has all attributes of the variable.
    """

    variable: Any
    ref: ArgumentRef

    @property
    def side(self) -> int:
        """1 for a trace from the mirror region, else 0."""
        return int(self.ref.trace)

    @property
    def is_current_unknown(self) -> bool:
        """Whether it changes as the equations are solved."""
        return self.variable.kind == "unknown" and self.ref.step == 0

    def inverse_step(self) -> float:
        """Return the factor of ``u - u[-1]`` in ``du/dt``."""
        if self.variable.inverse_dt is None:
            raise TermError(
                f"{self.ref.text} needs a time step: solve with a time-stepping solver."
            )
        return float(self.variable.inverse_dt)

    def __call__(self) -> NDArray[Any]:
        values = self.variable.values(self.ref.step)
        if self.ref.derivative:
            return (values - self.variable.values(self.ref.step - 1)) * self.inverse_step()
        return values

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "variable":
            raise AttributeError(name)
        return getattr(self.variable, name)

    def fetch(self, term: Any, early: bool) -> ArgumentInfo:
        """Describe the argument."""
        return ArgumentInfo(self.ref.text, self.variable.kind, (self.variable.n_components,), self)


@dataclass(frozen=True, eq=False)
class MaterialArgument:
    """A parameter of a material."""

    material: Any
    ref: ArgumentRef

    def fetch(self, term: Any, early: bool) -> ArgumentInfo:
        """Return the value; ``early``, when the term is built, no function is called for it."""
        text, key = self.ref.text, self.ref.key
        if early and not self.material.is_constant:
            return ArgumentInfo(text, "material")
        special = self.material.get_special(key)
        if special is not None:
            return ArgumentInfo(text, "special", None, special)
        values = self.material.at_points(key, term.measure, term)
        return ArgumentInfo(text, "material", values.shape[2:], values)


@dataclass(eq=False)
class ObjectArgument:
    """Anything else: the time stepper, a user's object, or a bare value for a material."""

    value: Any
    ref: ArgumentRef
    #: Whether a function has to be called anew.
    is_stale: bool = True
    _sampled: tuple[Any, NDArray[Any]] | None = None

    def fetch(self, term: Any, early: bool) -> ArgumentInfo:
        """Return the object, or the values of a function of position that is a material."""
        text, value = self.ref.text, self.value
        if isinstance(value, Number | list | tuple | np.ndarray | str):
            return ArgumentInfo(text, "special", None, value)
        if not callable(value):
            return ArgumentInfo(text, "user", None, value)
        if early or term.role_of(self) == "user":
            return ArgumentInfo(text, "material", None, value)
        points = term.measure.coordinates(actual=False)
        kept = self._sampled
        if kept is None or kept[0] is not points or self.is_stale:
            new = self._sample(points)
            is_same = (
                kept is not None and kept[1].dtype == new.dtype and np.array_equal(kept[1], new)
            )
            kept = self._sampled = points, kept[1] if kept and is_same else new.copy()
            self.is_stale = False
        return ArgumentInfo(text, "material", kept[1].shape[2:], kept[1])

    def _sample(self, points: NDArray[Any]) -> NDArray[Any]:
        text, flat = self.ref.text, points.reshape(-1, points.shape[2])
        try:
            values = self.value(flat.copy())
        except TypeError as error:
            if "positional argument" not in str(error):
                raise
            raise MaterialError(
                f"The function {text} must take the points alone ({error}). For other arguments, "
                f"such as the time, give it to a Material and write m.{text}."
            ) from error
        values = _numbers(values, text)
        if values.ndim and len(values) == len(flat):
            return values.reshape(*points.shape[:2], *values.shape[1:])
        if values.ndim and not is_one_value(values, flat, self.value):
            raise MaterialError(
                f"The function {text} returns shape {values.shape} for {len(flat)} points, "
                "which are the rows of its argument."
            )
        return values[None, None]


def is_one_value(values: NDArray[Any], points: NDArray[Any], function: Callable[..., Any]) -> bool:
    """Tell whether a function has given one vector or matrix for all points.

    One that mistakes a row of the points for a coordinate gives as many entries as a point has
    coordinates, and others for other points. Only such a result costs a second call.
    """
    if values.ndim > 2 or len(points) in values.shape:
        return False
    if points.shape[1] not in values.shape:
        return True
    return np.array_equal(values, function(points[::-1].copy()))


Argument = VariableArgument | MaterialArgument | ObjectArgument


def is_variable(thing: Any) -> bool:
    """Whether an object is a field variable."""
    return hasattr(thing, "primary_var_name") and hasattr(thing, "field")


def make_argument(ref: ArgumentRef, objects: Mapping[str, Any], name: str) -> Argument:
    """Find what one argument of a call of the term ``name`` refers to."""
    if ref.name not in objects:
        raise TermError(
            f"{name}: there is no variable, material or other object called {ref.name!r}."
            f"{suggest(ref.name, objects)}"
        )
    thing = objects[ref.name]
    if ref.key is not None:
        if not hasattr(thing, "at_points"):
            raise TermError(f"{name}: {ref.text} needs {ref.name!r} to be a material.")
        return MaterialArgument(thing, ref)
    if is_variable(thing):
        if thing.kind == "test" and (ref.step or ref.derivative):
            raise TermError(f"{name}: {ref.text} is not defined, as a test variable has no values.")
        return VariableArgument(thing, ref)
    if ref.step or ref.derivative or ref.trace:
        raise TermError(f"{name}: {ref.text} needs {ref.name!r} to be a variable.")
    return ObjectArgument(thing, ref)


def _numbers(value: Any, text: str) -> NDArray[Any]:
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise MaterialError(f"{text} must be a number or an array of numbers, not {value!r:.60}.")
    if not np.isfinite(array).all():
        raise MaterialError(f"{text} is not finite.")
    return array


class Coefficient:
    """A material value in its declared shape, (entities or 1, points or 1, rows, columns).

    ``structure`` is what a tape relies on: how the values vary, whether they are symmetric and,
    for a constant, where they are zero.
    """

    def __init__(self, source: Any, array: NDArray[Any], slot: Slot) -> None:
        self.source, lead = source, array.shape[:2]
        if slot.fill == "identity":
            array = array.reshape(*lead, 1, 1) * np.eye(slot.shape[0])
        self.array = array = np.asarray(
            array.reshape(*lead, *slot.shape), dtype=complex if is_complex(array) else float
        )
        self.level = level_of(array)
        square = len(slot.tensor_shape) == 2 and slot.shape[0] == slot.shape[1]
        self.symmetric = square and np.array_equal(array, array.swapaxes(2, 3))
        uniform = self.level == UNIFORM and array.size > 1
        self.zeros = tuple(np.flatnonzero(array == 0).tolist()) if uniform else ()
        self.structure = self.level, array.dtype.kind, self.symmetric, self.zeros


class Binding:
    """The value of each slot of a term: a variable argument, a coefficient, or a plain object.

    Two bindings of a term with equal ``signature`` give the same graph.
    """

    def __init__(
        self, match: CallMatch, infos: Sequence[ArgumentInfo], earlier: Binding | None
    ) -> None:
        self.match = match
        self.values: list[Any] = []
        keys: list[Hashable] = []
        for number, slot in enumerate(match.slots):
            info = None if slot.position is None else infos[slot.position]
            value: Any = None if info is None else info.value
            key: Hashable = None
            if info is not None and slot.role == "material":
                old = earlier.values[number] if earlier and earlier.match is match else None
                if info.kind == "special":
                    value = Coefficient(None, _numbers(value, info.text)[None, None], slot)
                else:
                    value = old if old and old.source is value else Coefficient(value, value, slot)
                key = value.structure
            elif info is not None and slot.role in ("special", "user"):
                if info.kind == "material" and info.shape is not None:
                    value = _uniform(value, info.text)
                if slot.role == "special" and not isinstance(value, str):
                    _numbers(value, info.text)
                key = _identity(value)
            self.values.append(value)
            keys.append(key)
        self.signature = match, tuple(keys)


def _uniform(array: NDArray[Any], text: str) -> Any:
    if (array != array[:1, :1]).any():
        raise MaterialError(f"{text} varies in space, but the term takes one value for all of it.")
    return array[0, 0] if array.ndim > 2 else array.item(0)


def _identity(value: Any) -> Hashable:
    if isinstance(value, Number | list | tuple | np.ndarray):
        array = np.asarray(value, dtype=None if isinstance(value, np.ndarray) else object)
        return (array.shape, array.tobytes()) if array.dtype != object else repr(array.tolist())
    return value if isinstance(value, str) else Same(value)


def measure_across(measure: Any) -> Any:
    """Return a copy of a two-sided measure whose ``cells`` are those across each facet."""
    other = copy.copy(measure)
    other.cells = measure.cells.copy()
    for patch in measure.patches:
        side = patch.sides[-1]
        other.cells[patch.index] = side.domain.mesh.blocks[side.block].ids[side.rows]
    return other
