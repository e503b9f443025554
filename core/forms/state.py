"""State that terms keep at quadrature points.

Each call of a term owns its state, which is stored on the call's first variable with values. A term
that is built later to evaluate an output finds the state of the call with the same arguments.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from numbers import Number
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from termwise.assembly.inputs import PER_POINT
from termwise.errors import TermError
from termwise.forms.arguments import MaterialArgument, ObjectArgument, VariableArgument
from termwise.forms.calling import Call, call_term
from termwise.forms.tensor import Tensor, as_tensor, describe
from termwise.forms.trace import ArraySource, Evaluator, Trace, current_trace, is_complex
from termwise.links import WeakLink

if TYPE_CHECKING:
    from termwise.forms.term import Term

#: The values of one call's state, by name. The arrays are replaced, and never written to.
Values = dict[str, NDArray[Any]]


class _Updater:
    """Computes a call's next state. It outlives the term, but keeps no variable alive."""

    def __init__(self, term: Term, call: Call) -> None:
        self.mode, self.term_mode = call.mode, call.term_mode
        self._term = term.with_variables(WeakLink)

    def __call__(self) -> Values:
        term = self._term.with_variables(lambda link: link())
        for material in term.materials:
            material.renew()
        term.bind()
        trace, call = Trace(term.measure), Call(self.mode, self.term_mode)
        call_term(trace, term, call)
        return {name: Evaluator(trace, x).values() for name, x in call.updates.items()}


class _Arguments(NamedTuple):
    """What tells calls with one text apart: numbers and variables, and objects by identity."""

    values: Hashable
    objects: Hashable


@dataclass(eq=False)
class PointState:
    """The accepted state of one call.

    Attributes:
        label: its name among those of its variable, which restart files hold.
        owner, arguments: the call's ``identity`` and arguments; None until a term has claimed it.
    """

    label: str
    values: Values = field(default_factory=dict)
    owner: object = None
    arguments: _Arguments | None = None
    updater: _Updater | None = None

    def detached(self) -> PointState:
        """Return a copy that refers to no term."""
        return replace(self, values=dict(self.values), updater=None)


def holder_of(term: Term) -> Any:
    """Return the variable on which a term's state is stored."""
    return next((x for x in term.variables if x.kind != "test"), term.variables[0])


def state_text(term: Term) -> str:
    """Say what the state is of, and where and by which rule it is kept."""
    texts = [x.ref.text for x in term.arguments if isinstance(x, MaterialArgument)]
    rule = term.integral.order
    if rule == "custom" or term.integral.full_order:
        rule = f"{rule} {blake2b(repr(term.integral.key).encode(), digest_size=4).hexdigest()}"
    return f"{term.state_name or term.name}({', '.join(texts)}) on {term.region.name}, order {rule}"


def _arguments(term: Term) -> _Arguments:
    values: list[Hashable] = []
    objects: list[int] = []
    for argument in term.arguments:
        if isinstance(argument, MaterialArgument):
            objects.append(id(argument.material.identity))
        elif isinstance(argument, VariableArgument):
            if argument.variable.kind != "test" and argument.variable is not holder_of(term):
                values.append(argument.ref.text)
        elif isinstance(argument, ObjectArgument) and term.role_of(argument) != "ts":
            if isinstance(value := argument.value, Number | list | tuple | np.ndarray | str):
                data = value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
                values.append(blake2b(data, digest_size=16).digest())
            else:
                objects.append(id(value))
    return _Arguments(tuple(values), tuple(objects))


def _are_equal(states: list[PointState]) -> bool:
    first = states[0].values
    return all(
        state.values.keys() == first.keys()
        and all(np.array_equal(x, first[name]) for name, x in state.values.items())
        for state in states[1:]
    )


def find_state(term: Term) -> PointState:
    """Return a call's own state, or else that of a call like it which is not summed with it."""
    states, text = holder_of(term).point_states, state_text(term)
    kin = [state for label, state in states.items() if re.sub(r" #\d+$", "", label) == text]
    if own := next((state for state in kin if state.owner is term.identity), None):
        return own
    mine, beside = _arguments(term), term.companions
    for state in kin:
        is_shared = state.owner in beside and (term.state_name or beside[state.owner])
        if is_shared and state.arguments == mine:
            return state
    free = [state for state in kin if state.owner not in beside]
    found = (
        [state for state in free if state.arguments == mine]
        or [state for state in free if state.arguments is None][:1]
        or [x for x in free if x.values and x.arguments and x.arguments.values == mine.values]
    )
    if not found:
        _refuse_lost_history(term, text)
        label = f"{text} #{len(kin) + 1}" if kin else text
        found = [states.setdefault(label, PointState(label))]
    elif len(beside) < 2 and not _are_equal(found):
        raise TermError(
            f"{len(found)} calls of {text} have a state each. Evaluate the term object whose "
            "state is wanted, or give the calls materials with different names."
        )
    if found[0].arguments is None or len(beside) > 1:
        found[0].owner, found[0].arguments = term.identity, mine
    return found[0]


def _refuse_lost_history(term: Term, text: str) -> None:
    """Refuse to begin a state anew where steps have been accepted that it should know of."""
    holder = holder_of(term)
    for label, state in holder.point_states.items():
        is_kin = label.partition("(")[0] == text.partition("(")[0]
        if is_kin and state.values and state.owner not in term.companions:
            raise TermError(
                f"This call of {text} has no history, but one of {label} has. Use the same "
                "arguments, region and integral as in the equations."
            )
    if holder.has_past and not term.companions:
        raise TermError(
            f"{text} has no history: it is not in the equations, and steps have been accepted "
            "without it. Evaluate it in the first step too, as in a step_hook."
        )


def read_state(term: Term, name: str, shape: tuple[int, ...], initial: Any) -> Tensor:
    """Return the value of a state variable at the start of the step, as an input of the trace."""
    call, trace, holder = term.call, current_trace(), holder_of(term)
    assert call is not None
    start = np.broadcast_to(initial, shape)[None, None]
    find_state(term)

    def get() -> NDArray[Any]:
        state = find_state(term)
        if all(x.shows_accepted_step for x in term.variables if x.kind != "test" or x is holder):
            return holder.accepted.points.get(state.label, {}).get(name, start)
        return state.values.get(name, start)

    call.shapes[name] = shape
    in_pairs = any(map(is_complex, term.variables))
    source = ArraySource(get, math.prod(shape), in_pairs, PER_POINT, f"the state {name!r}", True)
    return trace.data(source, shape, (id(term), "state", name))


def write_state(term: Term, name: str, value: Any) -> None:
    """Record what a state variable becomes when the step is accepted."""
    call, value = term.call, as_tensor(value)
    assert call is not None
    if name not in call.shapes:
        raise TermError(f"Read the state {name!r} with self.state() before updating it.")
    if value.shape != call.shapes[name]:
        raise TermError(f"The state {name!r} has shape {call.shapes[name]}, not {describe(value)}.")
    call.updates[name], state = value, find_state(term)
    if call.mode == "weak" or state.updater is None or state.updater.mode != "weak":
        state.updater = _Updater(term, call)


def next_states(
    variables: Iterable[Any], computed: Iterable[tuple[Term, Values]] = ()
) -> dict[str, dict[str, Values]]:
    """Return what all states become if the step is accepted, by variable and label.

    ``computed`` has the new values of some terms. Other states follow the term that last asked to
    update them, a weak form before an output.
    """
    new: dict[PointState, Values] = {}
    for term, values in computed:
        new.setdefault(find_state(term), {}).update(values)

    def after(state: PointState) -> Values:
        if state in new or state.updater is None:
            return state.values | new.get(state, {})
        return state.values | state.updater()

    return {
        variable.name: {label: after(state) for label, state in [*variable.point_states.items()]}
        for variable in variables
    }


def set_states(variable: Any, states: Mapping[str, Values]) -> None:
    """Replace all state that is stored on a variable."""
    variable.accepted = None
    for label in {**variable.point_states, **states}:
        state = variable.point_states.setdefault(label, PointState(label))
        state.values = dict(states.get(label, {}))


def commit_states(variables: Iterable[Any]) -> None:
    """Make the variables' present values the basis of the next step, in all terms with state."""
    variables = list(variables)
    for variable in variables:
        variable.accepted = None
    new = next_states(variables)
    for variable in variables:
        set_states(variable, new[variable.name])


def save_states(variables: Iterable[Any]) -> dict[str, NDArray[Any]]:
    """Return the committed state as arrays with names."""
    return {
        json.dumps([variable.name, label, name]): values
        for variable in variables
        for label, state in variable.point_states.items()
        for name, values in state.values.items()
    }


def load_states(variables: Iterable[Any], arrays: Mapping[str, NDArray[Any]]) -> None:
    """Replace the committed state with arrays from ``save_states``."""
    by_name = {variable.name: variable for variable in variables}
    states: dict[str, dict[str, Values]] = {name: {} for name in by_name}
    for key, values in arrays.items():
        variable, label, name = json.loads(key)
        states[variable].setdefault(label, {})[name] = np.array(values)
    for name, variable in by_name.items():
        set_states(variable, states[name])
