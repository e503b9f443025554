"""The sum of the integrands on one measure, traced and bound to its kernels."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from termwise.assembly.derivatives import directional
from termwise.assembly.graph import fingerprint_of, in_order, inputs_of, mask_of
from termwise.assembly.inputs import FieldInput, Space
from termwise.assembly.kernel import Kernel, kernels_of
from termwise.assembly.program import Program, Request
from termwise.errors import TermError
from termwise.forms.calling import Call, call_term
from termwise.forms.scalars import parts
from termwise.forms.tensor import Tensor, as_tensor, real_parts
from termwise.forms.trace import Evaluator, Trace
from termwise.links import Same

if TYPE_CHECKING:
    from termwise.forms.term import Term


class WeakForm:
    """Terms with test functions that share a measure, and so a graph and a pass over the cells.

    Args:
        terms: bound terms.
        term_mode: is used for those that have it.
        is_complex: whether results are complex whatever the terms are.
        for_matrix: whether it is for a tangent, which einsum terms are told of.
        by: a material parameter to differentiate by.
        earlier: the last form of these terms, whose kernels serve if the graph is the same.

    Attributes:
        fingerprint: is equal for forms that compute the same from their inputs.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        term_mode: str | int | None,
        is_complex: bool,
        for_matrix: bool = False,
        by: str | None = None,
        earlier: WeakForm | None = None,
    ) -> None:
        self.terms, self.trace = list(terms), Trace(terms[0].measure)
        self._signature = self._current_signature()
        self._updates: list[tuple[Term, dict[str, Tensor]]] = []
        total = as_tensor(0.0)
        self._by_inputs: dict[Any, Tensor] = {}
        for term in terms:
            names: list[str | None] = [None]
            if for_matrix and term.told_of_unknown:
                names = list(dict.fromkeys(argument.name for argument in term.unknowns))
            for name in names:
                call = Call("weak", term_mode if term.has_mode(term_mode) else None, name, by)
                total = total + call_term(self.trace, term, call)
                self._by_inputs.update({parts(x.entries.flat[0])[0]: x for x in call.by_inputs})
                self._updates += [(term, call.updates)] if call.updates else []
        self._roots, self.is_complex = real_parts(total, is_complex)
        expression = self.trace.expression(self._roots)
        scalars = [*self._roots, *(check.condition for check in expression.checks)]
        slots = tuple((Same(variable), step, role) for variable, step, role in self.trace.fields)
        self.fingerprint = self.trace.measure, slots, tuple(map(fingerprint_of, scalars))
        self.tests, self.trials = self._spaces("test"), self._spaces("unknown")
        if earlier is None or earlier.fingerprint != self.fingerprint:
            self.kernels = kernels_of(expression, self.trace.measure)
        else:
            self.kernels = earlier.kernels
            for kernel in self.kernels:
                kernel.expression = expression

    def _current_signature(self) -> Hashable:
        return tuple((term.signature, term.measure) for term in self.terms)

    def fits_arguments(self) -> bool:
        """Whether it still holds for the terms as they are bound now; arrays are fetched anew."""
        self.trace.refresh()
        return not self.trace.volatile and self._signature == self._current_signature()

    def next_states(self) -> Iterator[tuple[Term, dict[str, NDArray[Any]]]]:
        """Yield each term that updates a state, with the new values by name."""
        for term, updates in self._updates:
            yield term, {name: Evaluator(self.trace, x).values() for name, x in updates.items()}

    def _spaces(self, role: str) -> list[Space]:
        keys: list[FieldInput] = [node.data for node in self.trace.inputs(role)]
        places = sorted({(key.slot, key.side) for key in keys})
        return [
            Space(*place, self.trace.fields[place[0]].variable.n_components) for place in places
        ]

    def variable(self, space: Space) -> Any:
        """Return the variable of a space."""
        return self.trace.fields[space.slot].variable

    def vectors(
        self, kernels: list[Kernel] | None = None
    ) -> Iterator[tuple[Kernel, Space, Program]]:
        """Yield the residual's program for each patch and test space."""
        for kernel in self.kernels if kernels is None else kernels:
            for test in filter(kernel.has, self.tests):
                yield kernel, test, kernel.program(Request("vector", test))

    def matrices(self, names: Any) -> Iterator[tuple[Kernel, Request, Program]]:
        """Yield the tangent's program, by the unknowns with these names, likewise."""
        if self.trace.not_analytic & mask_of(self.trace.inputs("unknown")):
            raise TermError(
                f"{', '.join(term.name for term in self.terms)}: abs, norm, conj, real or imag of "
                "a complex unknown has no complex derivative. Make its argument frozen()."
            )
        wanted = [space for space in self.trials if self.variable(space).name in names]
        for kernel in self.kernels:
            trials = tuple(filter(kernel.has, wanted))
            for test in filter(kernel.has, self.tests) if trials else ():
                request = Request("matrices", test, trials)
                yield kernel, request, kernel.program(request)

    def hides_unknowns(self) -> bool:
        """Whether the residual depends on an unknown in a way that the tangent leaves out."""
        unknowns = set(self.trace.inputs("unknown"))
        nodes = in_order(self._roots)
        hidden = [node.args[0] for node in nodes if node.op in ("frozen", "where")]
        hidden += [node for node in nodes if node.op in ("less", "less_equal")]
        return not unknowns.isdisjoint(inputs_of([*hidden, *self.trace.called_with]))

    def sensitivities(self) -> list[list[Kernel]]:
        """Return the kernels of the derivative by each entry of the material parameter."""
        tensors = list(self._by_inputs.values())
        if len({tensor.size for tensor in tensors}) > 1:
            raise TermError("The parameter to differentiate by has several shapes in these terms.")
        columns = zip(*(tensor.entries.flat for tensor in tensors), strict=True)
        directions = ({parts(entry)[0]: 1.0 for entry in column} for column in columns)
        return [self.trace.kernels(directional(self._roots, x)) for x in directions]
