"""Calls a term's integrand, or one of its outputs, on tensors."""

from __future__ import annotations

import math
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from termwise.assembly.derivatives import nonlinearity
from termwise.assembly.inputs import UNIFORM
from termwise.errors import TermError, TermwiseError
from termwise.forms.arguments import (
    Coefficient,
    MaterialArgument,
    VariableArgument,
    measure_across,
)
from termwise.forms.elsewhere import TWO_SIDED
from termwise.forms.surfaces import refuse_one_sided
from termwise.forms.tensor import Tensor, as_tensor, describe, real_parts
from termwise.forms.trace import ArraySource, Trace, is_complex
from termwise.registry.calls import Slot

if TYPE_CHECKING:
    from termwise.forms.term import Term

Method = TypeVar("Method", bound=Callable[..., Any])
_PACKAGE = str(Path(__file__).parents[1])
#: What a slip in an author's code raises.
MISTAKES = (TypeError, ValueError, LookupError, AttributeError, NameError, ArithmeticError)


def output(*names: str | int | None, per_cell: str | None = None) -> Callable[[Method], Method]:
    """Mark a method, which takes the integrand's arguments, as the term modes ``names``.

    ``per_cell="integral"`` makes ``el_avg`` give integrals, and ``"mean"`` makes ``el_eval`` give
    means, which ``eval`` sums. With no name it applies to the integrand that it decorates.
    """
    if per_cell not in (None, "integral", "mean"):
        raise TermError(f"per_cell is {per_cell!r}, but must be 'integral' or 'mean'.")
    if any(map(callable, names)):
        raise TermError("@output needs the name of the term mode, as in @output('stress').")

    def mark(method: Any) -> Any:
        method.term_modes, method.per_cell = names, per_cell
        return method

    return mark


@dataclass
class Call:
    """What a term is being traced for, and the state updates that it has asked for.

    ``only`` names the one unknown to differentiate by, for terms that are told it beforehand.
    ``by`` names a material to differentiate by; ``by_inputs`` then collects its tensors.
    """

    mode: str = "weak"
    term_mode: str | int | None = None
    only: str | None = None
    by: str | None = None
    by_inputs: list[Tensor] = field(default_factory=list)
    updates: dict[str, Tensor] = field(default_factory=dict)
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)


class _Clock:
    """The time stepper, with the numbers that change from step to step as inputs of the tape."""

    def __init__(self, ts: Any, trace: Trace) -> None:
        if not hasattr(ts, "dt"):
            raise TermError(f"The argument ts must be the time stepper, not {ts!r:.60}.")
        self._ts, self._trace = ts, trace

    def __getattr__(self, name: str) -> Any:
        if name in ("dt", "time", "nt", "step"):
            return self._trace.number(self._ts, name)
        self._trace.holds_time = True
        return getattr(self._ts, name)


def variable_tensor(trace: Trace, argument: VariableArgument, role: str) -> Tensor:
    """Return the components of a variable as a call has it."""
    variable, step, side = argument.variable, argument.ref.step, argument.side
    tensor = trace.field(variable, step, role, side)
    if argument.ref.derivative:
        source = ArraySource(lambda: [[argument.inverse_step()]], 1, False, UNIFORM, "1/dt")
        before = trace.field(variable, step - 1, "known", side)
        tensor = (tensor - before) * trace.data(source, (), (id(variable), "dt"))
    return tensor


def _material_tensor(trace: Trace, term: Term, number: int, slot: Slot, call: Call) -> Tensor:
    assert slot.position is not None
    argument, value = term.arguments[slot.position], term.binding.values[number]
    size, name = math.prod(slot.shape), argument.ref.text

    def source(get: Callable[[], Any]) -> ArraySource:
        return ArraySource(get, size, is_complex(value.array), value.level, name)

    own, key = source(lambda: term.binding.values[number].array), None
    if isinstance(argument, MaterialArgument):
        material, parameter = argument.material, argument.ref.key
        key = id(material), parameter, slot.shape, slot.fill

        def across() -> ArraySource:
            measure = measure_across(term.measure)

            def get() -> Any:
                return Coefficient(None, material.at_points(parameter, measure, term), slot).array

            return source(get)

        own.across = across
    tensor = trace.data(own, slot.tensor_shape, key)
    if call.by is not None and call.by in (name, argument.ref.key):
        call.by_inputs.append(tensor)
        return tensor
    if trace.measure.kind in TWO_SIDED:
        return tensor  # The other side's value may have another structure.
    entries = tensor.entries
    entries.flat[list(value.zeros)] = 0.0
    if value.symmetric:
        lower = np.tril_indices(len(entries), -1)
        entries[lower] = entries.T[lower]
    return tensor


def _arguments(trace: Trace, term: Term, call: Call, absent: float | None) -> list[Any]:
    args: list[Any] = []
    for number, slot in enumerate(term.binding.match.slots):
        value = term.binding.values[number]
        if slot.position is None:
            value = term.defaults.get(slot.arg_type, absent)
            value = value if value is None or slot.role == "special" else as_tensor(value)
        elif isinstance(value, VariableArgument):
            varies = slot.role == "state" and value.is_current_unknown
            role = "unknown" if varies and call.only in (None, value.name) else "known"
            tensor = variable_tensor(trace, value, "test" if slot.role == "virtual" else role)
            value = tensor.reshape(slot.tensor_shape)
        elif slot.role == "material":
            value = _material_tensor(trace, term, number, slot, call)
        elif slot.role == "special" and not isinstance(value, str):
            value = np.reshape(value, slot.tensor_shape)
            value = value if value.ndim else value.item()
        elif slot.role == "ts":
            value = _Clock(value, trace)
        args.append(value)
    return args


def _call_method(trace: Trace, term: Term, call: Call) -> Any:
    """Call the method with None for a material that is left out, or with 1 if None makes it fail.

    So code that asks whether the material is None gets None, wherever it asks, and code that just
    computes with it gets 1.
    """
    method, slots = term.method_for(call.term_mode), term.binding.match.slots
    if any(slot.position is None and slot.arg_type not in term.defaults for slot in slots):
        n_checks = len(trace.checks)
        try:
            return as_tensor(method(*_arguments(trace, term, call, None)))
        except MISTAKES as error:
            if "None" not in str(error):
                raise
        del trace.checks[n_checks:]
        for attempted in (call.by_inputs, call.updates, trace.times_marked):
            attempted.clear()
    return method(*_arguments(trace, term, call, 1.0))


def located(error: Exception, what: str) -> TermError:
    """Return an error that gives a mistake its last place in the author's code."""
    frames = traceback.extract_tb(error.__traceback__)
    outside = [
        x for x in frames if not x.filename.startswith(_PACKAGE) and "numpy" not in x.filename
    ]
    place = f" ({Path(outside[-1].filename).name}, line {outside[-1].lineno})" if outside else ""
    kind = "KeyError: " if isinstance(error, KeyError) else ""
    return TermError(f"In {what}{place}: {kind}{error}")


def call_term(trace: Trace, term: Term, call: Call) -> Tensor:
    """Return a bound term's integrand or output, sign included; mistakes are given their place."""
    earlier, term.call = term.call, call
    trace.times_marked.clear()
    try:
        with trace.active(), term.using_its_definition():
            result = _call_method(trace, term, call)
            if result is None:
                raise TermError("It returns nothing.")
            result = as_tensor(result)
            if call.mode == "weak":
                result = _checked_weak(trace, result)
            outputs = [x for y in (result, *call.updates.values()) for x in real_parts(y)[0]]
            refuse_one_sided(trace, outputs, term.name)
            return type(result)((result * term.sign).entries)
    except MISTAKES as error:
        if isinstance(error, TermwiseError) and type(error) is not TermError:
            raise
        what = "integrand" if call.term_mode is None else f"term mode {call.term_mode!r}"
        raise located(error, f"the {what} of {term.name}") from error
    finally:
        term.call = earlier


def _checked_weak(trace: Trace, result: Tensor) -> Tensor:
    if result.size != 1:
        raise TermError(f"A weak form is a scalar, but the result is {describe(result)}.")
    tests = trace.inputs("test")
    for part in real_parts(result)[0]:
        if reason := nonlinearity(part, tests):
            raise TermError(f"The result must be linear in the test function, but {reason}.")
    return result.reshape(())
