"""What an integrand takes from outside the graph: arrays, NumPy functions and checks."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from termwise.assembly.graph import fingerprint_of, with_partials
from termwise.assembly.inputs import PER_POINT
from termwise.assembly.program import Check
from termwise.errors import TermError
from termwise.forms import scalars
from termwise.forms.surfaces import refuse_one_sided
from termwise.forms.tensor import Tensor, as_tensor, from_parts, real_parts
from termwise.forms.trace import ArraySource, Evaluator, current_trace, is_complex, level_of

Function = Callable[..., Any]


def given(array: Any) -> Tensor:
    """The tensor that an array of shape (entities or 1, points or 1, ...) holds at each point."""
    array = np.asarray(array)
    if array.ndim < 2:
        raise TermError(f"An array of shape {array.shape} has no axes for entities and points.")
    array = array[tuple(slice(None if stride else 1) for stride in array.strides[:2])]
    shape, name = array.shape[2:], "An array in the integrand"
    source = ArraySource(lambda: array, math.prod(shape), is_complex(array), level_of(array), name)
    return current_trace().data(source, shape)


def require(condition: Any, message: str) -> None:
    """Raise ``InadmissibleStateError`` when a condition fails at any point.

    The error says "Cell 7 of region 'Omega' " and then ``message``. A line search backs off.
    """
    checks = current_trace().checks
    checks += [
        Check(scalars.real_only(x, "A condition"), message)
        for x in as_tensor(condition).entries.flat
    ]


def callback(
    function: Function,
    *args: Any,
    shape: tuple[int, ...] = (),
    derivative: Function | Sequence[Function] | None = None,
) -> Tensor:
    """Call NumPy code on all points at once, at each evaluation.

    Args:
        function: gets each argument as an array of shape (entities, points, ...), and returns an
            array with the same first two axes, or a number.
        args: tensors.
        shape: that of the result at one point.
        derivative: is called like ``function``, and gives the derivative by the argument, with
            ``shape + argument.shape`` at a point; a list of them if there are several arguments.
            A tangent needs it, unless the arguments are ``frozen``.
    """
    derivatives: list[Any] = (
        list(derivative) if isinstance(derivative, list | tuple) else [derivative]
    )
    for called in [function] if derivative is None else [function, *derivatives]:
        if not callable(called):
            raise TermError(f"A function is needed, not {called!r:.60}.")
    trace, tensors = current_trace(), [as_tensor(arg) for arg in args]
    evaluators = [Evaluator(weakref.proxy(trace), tensor) for tensor in tensors]  # It owns them.
    in_pairs = any(real_parts(tensor)[1] for tensor in tensors)
    name = getattr(function, "__name__", "a function")

    def result_of(called: Function, sizes: tuple[int, ...]) -> Tensor:
        def get() -> Any:
            values = np.asarray(called(*(evaluator.values() for evaluator in evaluators)))
            return values if values.ndim else np.full((1, 1, *sizes), values)

        what = f"The result of {getattr(called, '__name__', name)}"
        return trace.data(
            ArraySource(get, math.prod(sizes), in_pairs, PER_POINT, what, True), sizes
        )

    def no_derivative() -> Any:
        raise TermError(
            f"A derivative of {name} is needed, which callback() does not have. Give it as "
            "derivative=..., or make the arguments frozen()."
        )

    def no_second_derivative() -> Any:
        raise TermError(
            f"A second derivative of {name} is needed, as for the tangent of an energy, and "
            "callback() has only a first one. Write the law by its stress or its flux."
        )

    operands = [part for tensor in tensors for part in real_parts(tensor, in_pairs)[0]]
    refuse_one_sided(trace, operands, f"an argument of {name}")
    trace.called_with += operands
    values = real_parts(result_of(function, shape), in_pairs)[0]
    if derivative is None:
        nodes = [with_partials(value, operands, no_derivative, None) for value in values]
        return from_parts(nodes, in_pairs, shape)
    if len(derivatives) != len(tensors):
        raise TermError(
            f"callback() has {len(derivatives)} derivative(s) for {len(args)} argument(s)."
        )
    blocks = [
        result_of(called, shape + tensor.shape).entries.reshape(-1, tensor.size)
        for called, tensor in zip(derivatives, tensors, strict=True)
    ]
    rows = []
    for row in np.hstack(blocks):
        pairs = [scalars.parts(entry) for entry in row]
        real = [x for a, b in pairs for x in (a, -b)] if in_pairs else list(row)
        rows += [real, [x for a, b in pairs for x in (b, a)]] if in_pairs else [real]
    nodes = []
    for value, row in zip(values, rows, strict=True):
        partials = [with_partials(entry, operands, no_second_derivative, None) for entry in row]
        nodes.append(with_partials(value, operands, partials.copy, tuple(map(fingerprint_of, row))))
    return from_parts(nodes, in_pairs, shape)
