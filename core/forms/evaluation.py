"""Evaluates one term by itself, in any mode."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from termwise.assembly.inputs import VALUE
from termwise.assembly.sinks import Sink, as_doubles
from termwise.errors import TermError, suggest
from termwise.fem.elements import chunks
from termwise.forms.arguments import VariableArgument
from termwise.forms.arrays import contributions, evaluate_arrays
from termwise.forms.calculus import div, grad, strain
from termwise.forms.calling import Call, call_term, variable_tensor
from termwise.forms.mapping import functions_on
from termwise.forms.nodes import tabulate
from termwise.forms.outputs import Pieces, with_storage
from termwise.forms.surfaces import refuse_one_sided
from termwise.forms.tensor import as_tensor, real_parts
from termwise.forms.trace import Evaluator, Trace, is_complex
from termwise.forms.weak import WeakForm

if TYPE_CHECKING:
    from termwise.forms.term import Term

MODES = ("eval", "el_eval", "el_avg", "qp", "weak")
_QUANTITIES = {"val": lambda u: u, "grad": lambda u: grad(u).T, "div": div, "cauchy_strain": strain}


def _prepare(term: Term, mode: str, diff_var: Any, term_mode: str | int | None) -> None:
    """Check a request, and bring the term's arguments up to date."""
    if mode not in MODES:
        raise TermError(f"There is no evaluation mode {mode!r}.{suggest(mode, MODES)}")
    if not term.has_mode(term_mode):
        known = [str(name) for name in term.term_modes]
        raise TermError(
            f"{term.name} has no term mode {term_mode!r}; it has {', '.join(known) or 'none'}."
        )
    if term_mode is None and term.evaluation_modes and mode not in term.evaluation_modes:
        raise TermError(f"{term.name} has only the modes {', '.join(term.evaluation_modes)}.")
    if diff_var is not None and mode != "weak":
        raise TermError(f"diff_var has a meaning in mode 'weak' only, not in {mode!r}.")
    for material in term.materials:
        material.renew()
    term.renew()
    term.bind()


def evaluate(term: Term, mode: str, diff_var: Any, term_mode: str | int | None) -> Any:
    """Do what ``Term.evaluate`` describes."""
    _prepare(term, mode, diff_var, term_mode)
    if mode == "weak":
        return _element_arrays(term, getattr(diff_var, "name", diff_var), term_mode)
    values = (_traced if term.is_traced(term_mode) else evaluate_arrays)(term, mode, term_mode)
    if mode != "eval":
        return with_storage(values, term, mode, term_mode)
    values, part = np.asarray(values), term.region.domain.part
    if part is None:
        return values.sum(axis=0).squeeze()[()]
    if term.measure.kind == "point":
        part.refuse(f"The value of the point term {term.name}")
    return part.add_up(values[part.owned[term.measure.cells]].sum(axis=0)).squeeze()[()]


def _evaluator(trace: Trace, term: Term, mode: str, term_mode: str | int | None) -> Evaluator:
    result = call_term(trace, term, Call(mode, term_mode))
    if trace.uses(real_parts(result)[0], "test"):
        modes = f", or one of the term modes {list(term.term_modes)}" if term.term_modes else ""
        raise TermError(
            f"{term!r} has a test variable, so it has no value in mode {mode!r}. Use mode "
            f"'weak'{modes}, or known fields only if the term takes them."
        )
    return Evaluator(trace, result)


def _traced(term: Term, mode: str, term_mode: str | int | None) -> NDArray[Any]:
    trace = Trace(term.measure)
    evaluator = _evaluator(trace, term, mode, term_mode)
    values = evaluator.values() if mode == "qp" else evaluator.integrals()[:, None]
    per_cell = term.per_cell_of(term_mode)
    if mode != "qp" and (per_cell == "mean" or (mode == "el_avg" and per_cell is None)):
        values /= Evaluator(trace, as_tensor(1)).integrals().reshape(-1, *[1] * (values.ndim - 1))
    if term.keeps_axes:
        return values if mode == "qp" else values[:, 0]
    return values.reshape(values.shape + (1,) * (4 - values.ndim))


def values_in_pieces(term: Term, term_mode: str | int | None) -> Pieces:
    """Yield the values of mode ``"qp"`` for a few entities of a patch at a time."""
    _prepare(term, "qp", None, term_mode)
    if term.is_traced(term_mode):
        pieces = _evaluator(Trace(term.measure), term, "qp", term_mode).pieces()
    else:
        whole, patches = evaluate_arrays(term, "qp", term_mode), term.measure.patches
        parts = ((x, some) for x in patches for some in chunks(len(x), term.measure.n_qp))
        pieces = ((patch, some, whole[patch.index[some]]) for patch, some in parts)
    return ((patch, some, with_storage(x, term, "qp", term_mode)) for patch, some, x in pieces)


def values_at_points(term: Term, argument: VariableArgument, quantity: str) -> NDArray[Any]:
    """Return a quantity of a variable, with shape (n_el, n_qp, rows, columns)."""
    if quantity not in _QUANTITIES:
        raise TermError(f"get() has no quantity {quantity!r}; it has {', '.join(_QUANTITIES)}.")
    with Trace(term.measure).active() as trace:
        tensor = _QUANTITIES[quantity](variable_tensor(trace, argument, "known"))
    refuse_one_sided(trace, real_parts(tensor)[0], term.name)
    values = Evaluator(trace, tensor).values()
    return values.reshape(values.shape + (1,) * (4 - values.ndim))


def _element_arrays(term: Term, name: str | None, term_mode: Any) -> tuple[Any, Any]:
    if term.test_argument is None:
        raise TermError(f"{term!r} has no test variable, so it has no weak mode.")
    unknown = next((x for x in term.unknowns if x.name == name), None)
    if name is not None and unknown is None and not term.has_parameter(name):
        raise TermError(f"{term!r} has no unknown or material {name!r} to differentiate by.")
    if term.is_traced(term_mode):
        return _traced_arrays(term, unknown, name, term_mode), term.measure.cells
    if name is not None and unknown is None:
        raise TermError(f"{term.name} is no integrand, so it has no derivative by a material.")
    pieces = [item.values for item in contributions(term, term_mode, unknown)]
    _same_size(term, {piece.shape[1:] for piece in pieces})
    values = np.concatenate(pieces) if pieces else np.zeros((0, 0))
    return (values if unknown else values[..., None])[:, None], term.measure.cells


def _same_size(term: Term, shapes: set[Any]) -> None:
    if len(shapes) > 1:
        raise TermError(
            f"The element arrays of {term!r} differ in size. Use a region of one cell type."
        )


def _traced_arrays(
    term: Term, unknown: VariableArgument | None, name: str | None, term_mode: Any
) -> NDArray[Any]:
    in_pairs, by = any(map(is_complex, term.variables)), None if unknown else name
    form = WeakForm([term], term_mode, in_pairs, unknown is not None, by)
    test, measure = term.test_argument, term.measure
    assert test is not None
    dtype, doubles = (complex, 2) if form.is_complex else (float, 1)
    only_values = all(
        node.data.axis == VALUE for role in ("test", "unknown") for node in form.trace.inputs(role)
    )

    def functions(patch: Any, argument: VariableArgument) -> NDArray[np.intp]:
        side = patch.sides[argument.side]
        facet_only = term.binding.match.integration == "facet" and only_values
        return functions_on(side, tabulate(argument.field, side), facet_only)

    used = [test, unknown] if unknown else [test]
    shapes = {
        tuple(len(functions(patch, x)) * x.n_components for x in used) for patch in measure.patches
    }
    _same_size(term, shapes)
    shape = (measure.n_el, *next(iter(shapes), [0] * len(used)))
    if unknown:
        out = np.zeros(shape, dtype)
        for kernel, request, program in form.matrices([name]):
            for space, slots in zip(request.trials, program.slots, strict=True):
                if request.test and (request.test.side, space.side) == (test.side, unknown.side):
                    slots = slots[np.ix_(*(functions(kernel.patch, x) for x in used))]
                    slots = slots.reshape(*slots.shape[:3], -1, doubles).transpose(2, 0, 3, 1, 4)
                    kernel.run(program, [Sink(np.ascontiguousarray(slots), as_doubles(out))])
        return out[:, None]
    columns = []
    for kernels in form.sensitivities() if by else [form.kernels]:
        columns.append(out := np.zeros(shape, dtype))
        for kernel, space, program in form.vectors(kernels):
            if space.side == test.side:
                slots = program.slots[0][functions(kernel.patch, test)]
                slots = slots.reshape(len(slots), -1, doubles).swapaxes(0, 1)
                kernel.run(program, [Sink(np.ascontiguousarray(slots), as_doubles(out))])
    return np.stack(columns, axis=-1)[:, None]
