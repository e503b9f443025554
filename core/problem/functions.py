"""Users' functions, and the two conventions by which they are called."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from termwise.errors import InputError, ProblemError
from termwise.problem.containers import NamedList, unknown_name

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


class Function:
    """A Python function with a name, and keyword arguments that each call receives.

    A bare function is accepted wherever a ``Function`` is.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        is_constant: bool = False,
        extra_args: Mapping[str, Any] | None = None,
    ) -> None:
        if not callable(function):
            raise ProblemError(f"Function {name!r} is given {function!r}, which is no function.")
        self.name, self.function, self.is_constant = name, function, is_constant
        self.extra_args = dict(extra_args or {})

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **{**kwargs, **self.extra_args})

    def set_extra_args(self, **extra_args: Any) -> None:
        """Replace the keyword arguments that each call receives."""
        self.extra_args = extra_args

    def __repr__(self) -> str:
        return f"<Function {self.name!r}>"


class Functions(NamedList[Function]):
    """The functions that the parts of a problem refer to by name."""

    item_word = "function"


def resolve(function: Any, functions: Any, owner: str) -> Callable[..., Any]:
    """Return ``function``, looked up in ``functions`` if it is a name."""
    if callable(function):
        return function
    known = list(functions.keys()) if functions is not None else []
    if not isinstance(function, str) or function not in known:
        raise ProblemError(f"{owner}: {unknown_name('function', function, known)}")
    return functions[function]


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    bound = function.extra_args if isinstance(function, Function) else {}
    try:
        signature = inspect.signature(
            function.function if isinstance(function, Function) else function
        )
    except (TypeError, ValueError):
        return [inspect.Parameter("x", inspect.Parameter.POSITIONAL_ONLY)]
    return [item for item in signature.parameters.values() if item.name not in bound]


def accepted(function: Callable[..., Any], offered: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return those of the ``offered`` keywords that a function takes."""
    parameters = _parameters(function)
    if any(item.kind is item.VAR_KEYWORD for item in parameters):
        return offered
    names = {item.name for item in parameters}
    return {key: value for key, value in offered.items() if key in names}


def call(function: Callable[..., Any], *args: Any, **offered: Any) -> Any:
    """Call a function with ``args``, and with those of the ``offered`` keywords that it takes."""
    offered = dict(accepted(function, offered))
    try:
        return function(*args, **offered)
    except TypeError as error:
        parameters = _parameters(function)
        try:
            inspect.Signature(parameters).bind(*args, **offered)
        except TypeError as misfit:
            name = getattr(function, "__name__", getattr(function, "name", "of the user"))
            raise ProblemError(
                f"The function {name}({', '.join(item.name for item in parameters)}) is called "
                f"with {len(args)} positional argument(s), which it does not take: {misfit}."
            ) from error
        raise


def plain_arity(function: Callable[..., Any]) -> int:
    """Return 1 for ``f(x)``, 2 for ``f(x, t)``, and 0 for a function of ``(ts, coors, ...)``."""
    positional = [item for item in _parameters(function) if item.kind in _POSITIONAL]
    if not positional or positional[0].name == "ts":
        return 0
    if len(positional) > 1 and positional[1].name in ("t", "time"):
        return 2
    return int(sum(item.default is item.empty for item in positional) <= 1)


def call_at(
    function: Callable[..., Any], ts: Any, coors: np.ndarray, *more: Any, **offered: Any
) -> Any:
    """Call ``f(x)``, ``f(x, t)`` or ``f(ts, coors, *more)``, whichever the function is."""
    arity = plain_arity(function)
    if arity == 0:
        return call(function, ts, coors, *more, **offered)
    return call(function, *(coors, 0.0 if ts is None else ts.time)[:arity], **offered)


def as_numbers(value: Any, what: str, error: type[InputError]) -> np.ndarray:
    """Return ``value`` as a finite array of float64 or complex128; ``what`` names it in errors."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "USV" or value is None:
            raise TypeError("not a number")
        array = array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)
    except (TypeError, ValueError):
        raise error(
            f"{what} must be a number or a rectangular array of numbers, not {value!r:.80}."
        ) from None
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0]
        where = f" at index {place.tolist()}" if array.ndim else ""
        raise error(f"{what} is not finite: {array[tuple(place)]}{where}.")
    return array
