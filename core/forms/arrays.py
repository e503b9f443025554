"""Runs terms that compute their element arrays in NumPy."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from termwise.errors import TermError, TermwiseError
from termwise.forms.arguments import Coefficient, VariableArgument
from termwise.forms.calling import MISTAKES, located
from termwise.forms.mapping import Batch
from termwise.forms.trace import is_complex

if TYPE_CHECKING:
    from termwise.forms.term import Term


class Contribution(NamedTuple):
    """Element arrays that join any nodes, as contact does.

    Attributes:
        values: (n, rows) for a residual or (n, rows, columns) for a matrix, with all nodes of the
            first component first.
        row_nodes: the nodes of the test variable's field, (n, nodes).
        column_nodes: those of the unknown's, for a matrix.
    """

    values: NDArray[Any]
    row_nodes: NDArray[Any]
    column_nodes: NDArray[Any] | None = None


def numpy_arguments(term: Term, batch: Batch | None = None) -> list[Any]:
    """Return the arguments of a bound term, with materials as (n_el, n_qp, rows, columns)."""
    args = list(term.binding.values)
    for number, value in enumerate(args):
        if isinstance(value, Coefficient):
            array = batch.take(value.array) if batch else value.array
            lead = len(batch.index) if batch else term.measure.n_el, term.measure.n_qp
            args[number] = np.broadcast_to(array, (*lead, *array.shape[2:]))
    return args


def _dtype(term: Term) -> type:
    arrays = [x.array for x in term.binding.values if isinstance(x, Coefficient)]
    return complex if any(map(is_complex, [*term.variables, *arrays])) else float


def _fill(term: Term, batch: Batch, shape: Any, **options: Any) -> NDArray[Any]:
    """Call ``get_fargs`` and ``function``; with no shape, ask ``get_eval_shape`` for it."""
    author: Any = term
    args, dtype = numpy_arguments(term, batch), _dtype(term)
    earlier, term.batch = term.batch, batch
    try:
        if shape is None:
            if not hasattr(term, "get_eval_shape"):
                raise TermError(
                    f"{term.name} has no get_eval_shape, so it works in weak mode only."
                )
            shape, dtype = author.get_eval_shape(*args, **options)
        out = np.zeros(shape, dtype)
        fargs = author.get_fargs(*args, **options)
        if not hasattr(term, "function"):
            raise TermError(f"{term.name} has get_fargs, but no function(out, *fargs).")
        status = author.function(out, *fargs)
        if np.ndim(status):
            raise TermError(f"The function of {term.name} must fill out and return 0, no array.")
        if status:
            raise TermError(f"The function of {term.name} failed, with status {status}.")
    except MISTAKES as error:
        if isinstance(error, TermwiseError):
            raise
        raise located(error, f"the element arrays of {term.name}") from error
    finally:
        term.batch = earlier
    return out


def evaluate_arrays(term: Term, mode: str, term_mode: Any) -> NDArray[Any]:
    """Return the arrays of all entities in a mode other than weak, sign included."""
    options = {"mode": mode, "term_mode": term_mode, "diff_var": None}
    pieces = [_fill(term, batch, None, **options) for batch in term.batches]
    if len(pieces) <= 1:
        return term.sign * (pieces[0] if pieces else np.zeros((0, 1, 1, 1)))
    order = np.argsort(np.concatenate([batch.index for batch in term.batches]))
    return term.sign * np.concatenate(pieces)[order]


def contributions(
    term: Term, term_mode: Any, unknown: VariableArgument | None = None
) -> Iterator[Contribution]:
    """Yield a bound term's residuals, or its matrices by an unknown, checked and with its sign."""
    test, author = term.test_argument, term
    assert test is not None
    options = {
        "mode": "weak",
        "term_mode": term_mode,
        "diff_var": unknown.name if unknown else None,
    }
    factor = term.sign * (unknown.inverse_step() if unknown and unknown.ref.derivative else 1)
    used = [test, unknown] if unknown else [test]

    def sizes(nodes: list[Any]) -> tuple[int, ...]:
        widths = (x.shape[1] * y.n_components for x, y in zip(nodes, used, strict=True))
        return len(nodes[0]), *widths

    if method := getattr(author, "get_contributions", getattr(author, "frozen_tangent", None)):
        for values, *given in method(*numpy_arguments(term), **options):
            nodes = [np.ascontiguousarray(x, dtype=np.int32) for x in given[: len(used)]]
            tables = len(nodes) == len(used) and all(x.ndim == 2 for x in nodes)
            if not tables or len(nodes[-1]) != len(nodes[0]) or np.shape(values) != sizes(nodes):
                raise TermError(
                    f"{term.name} contributes values of shape {np.shape(values)} to nodes of "
                    f"shapes {[x.shape for x in nodes]}, which do not fit each other."
                )
            yield Contribution(factor * np.asarray(values), *nodes)
        return
    for batch in term.batches:
        nodes = [batch.nodes(argument) for argument in used]
        n_el, *shape = sizes(nodes)
        out = _fill(term, batch, (n_el, 1, *shape, 1)[:4], **options)
        yield Contribution(factor * out.reshape(n_el, *shape), *nodes)


def array_slots(item: Contribution, doubles: int) -> NDArray[np.int32]:
    """Say where the scatter finds each entry in one entity's row of values."""
    n_i = item.row_nodes.shape[1]
    slots = np.arange(item.values[0].size * doubles, dtype=np.int32)
    if item.column_nodes is None:
        return np.ascontiguousarray(slots.reshape(-1, n_i, doubles).swapaxes(0, 1)).reshape(n_i, -1)
    n_j, n_components = item.column_nodes.shape[1], item.values.shape[1] // n_i
    slots = slots.reshape(n_components, n_i, -1, n_j, doubles).transpose(1, 3, 0, 2, 4)
    return np.ascontiguousarray(slots).reshape(n_i, n_j, n_components, -1)
