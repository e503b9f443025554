"""Assembles the global residual and tangent of a set of terms."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from termwise.assembly import machine
from termwise.assembly.kernel import Kernel
from termwise.assembly.sinks import Sink, as_doubles, check_nodes
from termwise.assembly.sparsity import Coupling, Sparsity
from termwise.errors import EquationError, TermError, suggest
from termwise.fem import memory
from termwise.fem.threads import on_own_threads
from termwise.forms.arguments import Coefficient, VariableArgument
from termwise.forms.arrays import Contribution, array_slots, contributions, numpy_arguments
from termwise.forms.elsewhere import TWO_SIDED
from termwise.forms.nodes import tabulate
from termwise.forms.sizes import check_matrix_size
from termwise.forms.term import Term
from termwise.forms.trace import is_complex
from termwise.forms.weak import WeakForm
from termwise.links import Same
from termwise.registry import current_registry

Select = Callable[[Term], bool] | None
TermMode = str | int | None


class WeakSystem:
    """Terms with test variables, and unknowns whose DOFs lie one after another.

    A test variable's rows are those of its unknown. No boundary conditions are applied. In all
    methods, ``select`` picks some of the terms, and a term mode applies to those that have it.

    An integrand may read any Python value, so it is traced again at each call; if its graph has
    not changed, its tape is found ready. Within `holding`, it is traced once until `renew`.
    """

    def __init__(
        self, terms: Iterable[Term], unknowns: Sequence[Any], threads: int | None = None
    ) -> None:
        self.terms, self.unknowns, self.threads = list(terms), list(unknowns), threads
        machine.thread_count(threads)
        self.dtype = np.dtype(complex if any(map(is_complex, unknowns)) else float)
        self._numbers = {unknown.name: k for k, unknown in enumerate(unknowns)}
        self._sizes = [(unknown.field.n_nod, unknown.n_components) for unknown in unknowns]
        self._first = np.cumsum([0, *(nodes * width for nodes, width in self._sizes)]).tolist()
        self._forms: dict[Hashable, WeakForm] = {}
        self._pattern: tuple[list[Any], Sparsity] | None = None
        self._hold: object = None
        self._current: set[Hashable] = set()
        companions = {term.identity: term.state_name for term in self.terms}
        for term in self.terms:
            self._check(term)
            term.companions = companions

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Keep the traces for a block in which no code of the user's changes what they read."""
        outer, self._hold = self._hold, self._hold or object()
        self.renew()
        try:
            yield
        finally:
            self._hold = outer

    def part(self, terms: Iterable[Term]) -> WeakSystem:
        """Return the system of some terms, whose traces are held and renewed with this one's."""
        part = copy.copy(self)
        part.terms, part._pattern = list(terms), None
        return part

    def renew(self) -> None:
        """Have the terms traced again when they are next needed."""
        self._current.clear()
        for term in self.terms:
            term.renew()

    @cached_property
    def _has_users_code(self) -> bool:
        registry = current_registry()
        offered = [cls for plugin in registry.plugins for cls in registry.offers(plugin).values()]
        return any(type(term) not in offered or term.has_users_objects for term in self.terms)

    @property
    def may_read_clock(self) -> bool:
        """Whether a trace may hold what changes from step to step, even with no hook in between.

        A plugin's term knows the run only by its arguments; the user's own code can reach anything.
        """
        return self._has_users_code or any(form.trace.holds_time for form in self._forms.values())

    def _check(self, term: Term) -> None:
        test = term.virtual
        if test is None:
            raise EquationError(f"{term!r} has no test variable, so it cannot be in an equation.")
        if test.primary_var_name not in self._numbers:
            raise EquationError(
                f"{term!r}: {test.name!r} is the test variable of {test.primary_var_name!r}, which "
                f"is not among the unknowns.{suggest(test.primary_var_name, self._numbers)}"
            )
        if (test.field.n_nod, test.n_components) != self._sizes[self._row(test)]:
            raise EquationError(f"{test.name!r} and its unknown are in fields of different size.")
        check_matrix_size(term)

    def _row(self, test: Any) -> int:
        return self._numbers[test.primary_var_name]

    def _split(
        self, term_mode: TermMode, select: Select, for_matrix: bool, by: str | None = None
    ) -> tuple[list[WeakForm], list[tuple[Term, TermMode]]]:
        """Bind the terms; return a form for each measure, and the terms that fill arrays."""
        if self._hold is None:
            self.renew()
        terms = [term for term in self.terms if select is None or select(term)]
        if terms and not any(term.has_mode(term_mode) for term in terms):
            raise TermError(f"None of the terms has the term mode {term_mode!r}.")
        groups: dict[Any, list[Term]] = {}
        others = []
        for term in terms:
            if term.measure.n_el and (not for_matrix or self._columns(term)):
                term.bind()
                own_mode = term_mode if term.has_mode(term_mode) else None
                if term.is_traced(own_mode):
                    groups.setdefault(term.measure, []).append(term)
                else:
                    others.append((term, own_mode))
        forms = []
        for members in groups.values():
            told = for_matrix and any(term.told_of_unknown for term in members)
            key = tuple(members), term_mode, told, by
            form = self._forms.get(key)
            if form is None or key not in self._current or not form.fits_arguments():
                form = WeakForm(members, term_mode, is_complex(self), told, by, form)
                self._refuse_complex(form.is_complex, members)
                self._current.add(key)
                self._forms[key] = form
            forms.append(self._forms[key])
        return forms, others

    def _refuse_complex(self, found: bool, terms: Sequence[Term]) -> None:
        if found and not is_complex(self):
            raise EquationError(
                f"There are complex values in {' or '.join(map(repr, terms))}, but the unknowns "
                "are real. Make their fields complex."
            )

    def _columns(self, term: Term) -> list[VariableArgument]:
        return [argument for argument in term.unknowns if argument.name in self._numbers]

    def _part(self, vector: NDArray[Any], test: Any) -> NDArray[np.float64]:
        row = self._row(test)
        part = vector[self._first[row] : self._first[row + 1]]
        return as_doubles(part.reshape(self._sizes[row]))

    def _add_vectors(self, form: WeakForm, kernels: list[Kernel], out: NDArray[Any]) -> None:
        for kernel, test, program in form.vectors(kernels):
            part, nodes = self._part(out, form.variable(test)), kernel.nodes[test[:2]]
            kernel.run(program, [Sink(program.slots[0], part, nodes)], self.threads)

    def _add_arrays(self, term: Term, item: Contribution, data: Any, rows: Any = None) -> None:
        self._refuse_complex(is_complex(item.values), [term])
        if item.values.size:
            values = np.ascontiguousarray(item.values, self.dtype).reshape(len(item.values), -1)
            sink = Sink(array_slots(item, self.dtype.itemsize // 8), data, item.row_nodes, rows)
            check_nodes(item.row_nodes, sink.n_nodes())
            machine.kernels.add_arrays(sink, as_doubles(values))

    @on_own_threads
    def residual(self, term_mode: TermMode = None, select: Select = None) -> NDArray[Any]:
        """Return the residual at the variables' present values."""
        # `np.zeros` would get fresh pages twice, and `memory.zeros` would never reuse large ones.
        out = memory.with_pages(np.empty(self._first[-1], self.dtype))
        out.fill(0)
        forms, others = self._split(term_mode, select, False)
        for form in forms:
            self._add_vectors(form, form.kernels, out)
        for term, own_mode in others:
            for item in contributions(term, own_mode):
                self._add_arrays(term, item, self._part(out, term.virtual))
        return out

    def next_states(self) -> list[tuple[Term, dict[str, NDArray[Any]]]]:
        """Return each term that updates a state at points, with the values that it would get."""
        return [item for form in self._split(None, None, False)[0] for item in form.next_states()]

    def ask(self, method: str, options: Callable[[Term], dict[str, Any]]) -> list[Any]:
        """Call a method of each term that has it, with the term's arguments and more options."""
        terms = [term for term in self.terms if hasattr(term, method) and term.measure.n_el]
        for term in terms:
            term.bind()
        return [getattr(term, method)(*numpy_arguments(term), **options(term)) for term in terms]

    def sensitivity(self, key: str) -> NDArray[Any]:
        """Return the residual's derivative by a uniform change of the parameter ``c`` or ``m.c``.

        It has a column for each of the parameter's entries.
        """
        forms, others = self._split(None, lambda term: term.has_parameter(key), False, key)
        if others:
            raise TermError(f"{others[0][0]!r} is no integrand, so it has no derivative by {key}.")
        if not any(term.has_parameter(key) for term in self.terms):
            raise TermError(f"None of the terms has a material value called {key!r}.")
        columns = [form.sensitivities() for form in forms]
        if len({len(kernels) for kernels in columns}) > 1:
            raise TermError(f"The material value {key!r} has several shapes in these terms.")
        out = np.zeros((max(map(len, columns), default=1), self._first[-1]), self.dtype)
        for form, entries in zip(forms, columns, strict=True):
            for column, kernels in zip(out, entries, strict=True):
                self._add_vectors(form, kernels, column)
        return out.T

    def _couplings(self, term: Term) -> Iterator[Coupling]:
        test, measure = term.test_argument, term.measure
        assert test is not None
        for unknown in self._columns(term):
            block = self._row(test), self._numbers[unknown.name]
            if hasattr(term, "get_fargs") and not hasattr(term, "get_contributions"):
                for batch in term.batches:
                    yield Coupling(*block, batch.nodes(test), batch.nodes(unknown))
            elif term.is_traced(None):
                for patch in measure.patches:
                    pairs = [(patch.sides[test.side], patch.sides[unknown.side])]
                    if measure.kind in TWO_SIDED:
                        pairs = [(a, b) for a in patch.sides for b in patch.sides]
                    for a, b in pairs:
                        nodes = tabulate(test.field, a).nodes, tabulate(unknown.field, b).nodes
                        yield Coupling(*block, *nodes)

    @property
    def _sparsity(self) -> Sparsity:
        measures = [term.measure for term in self.terms]
        if self._pattern is None or self._pattern[0] != measures:
            couplings = [coupling for term in self.terms for coupling in self._couplings(term)]
            self._pattern = measures, Sparsity(self._sizes, couplings, self.dtype, self.threads)
        return self._pattern[1]

    @on_own_threads
    def new_matrix(self) -> csr_array:
        """Return a matrix of zeros with the pattern of the tangent."""
        return self._sparsity.new_matrix()

    @on_own_threads
    def matrix(self, out: Any = None, term_mode: TermMode = None, select: Select = None) -> Any:
        """Return the tangent at the variables' present values.

        It is written to ``out`` if that has the pattern of ``new_matrix``, and if no term joins
        nodes that change, as contact does. Otherwise the result is a new matrix.
        """
        sparsity = self._sparsity
        forms, others = self._split(term_mode, select, True)
        is_new = not sparsity.fits(out)
        out = sparsity.new_matrix() if is_new else out
        data = as_doubles(out.data)
        sparsity.begin(out, self.threads, is_zero=is_new)
        for form in forms:
            for kernel, request, program in form.matrices(self._numbers):
                assert request.test is not None
                row, nodes = self._row(form.variable(request.test)), kernel.nodes[request.test[:2]]
                sinks = []
                for k in program.nonzero:
                    trial = request.trials[k]
                    column = self._numbers[form.variable(trial).name]
                    coupling = Coupling(row, column, nodes, kernel.nodes[trial[:2]])
                    sinks.append(Sink(program.slots[k], data, nodes, sparsity.rows(coupling)))
                if sinks:
                    kernel.run(program, sinks, self.threads)
        others += [(x, None) for form in forms for x in form.terms if hasattr(x, "frozen_tangent")]
        found = [entry for term, mode in others for entry in self._element_matrices(term, mode)]
        loose = [entry for entry in found if hasattr(entry[0], "get_contributions")]
        self._scatter([x for x in found if not hasattr(x[0], "get_contributions")], sparsity, out)
        if not loose:
            return out
        extra = Sparsity(self._sizes, [entry[2] for entry in loose], self.dtype, self.threads)
        return out + self._scatter(loose, extra, extra.new_matrix())

    def _element_matrices(self, term: Term, term_mode: TermMode) -> Iterator[Any]:
        for unknown in {argument.name: argument for argument in self._columns(term)[::-1]}.values():
            block = self._row(term.virtual), self._numbers[unknown.name]
            for item in contributions(term, term_mode, unknown):
                if item.column_nodes is not None and item.values.size:
                    yield term, item, Coupling(*block, item.row_nodes, item.column_nodes)

    def _scatter(self, entries: list[Any], sparsity: Sparsity, out: csr_array) -> csr_array:
        for term, item, coupling in entries:
            self._add_arrays(term, item, as_doubles(out.data), sparsity.rows(coupling))
        sparsity.end(out)
        return out

    def _tangent_inputs(self) -> Iterator[Any]:
        """Yield what the tangent is computed from: values, or None for anything unforeseeable."""
        forms, others = self._split(None, None, True)
        for term, _ in others:
            yield (term.signature, self._hold or object()) if term.is_linear else None
            yield from (x.array for x in term.binding.values if isinstance(x, Coefficient))
            yield from (x.inverse_step() for x in term.unknowns if x.ref.derivative)
        for form in forms:
            trace = form.trace
            yield None if trace.volatile else form.fingerprint
            for _, _, program in form.matrices(self._numbers):
                for slot in program.tape.arrays:
                    yield None if trace.sources[slot].computed else trace.sources[slot].get()
                for slot in (x.source for x in program.tape.gathers if x.source >= 0):
                    variable, step, _ = trace.fields[slot]
                    moves = variable.kind == "unknown" and step == 0
                    yield None if moves else variable.values(step).tobytes()

    @property
    def is_linear(self) -> bool:
        """Whether the residual is known to be the tangent times the unknowns, plus a constant."""
        for term in self.terms:
            present = [x for x in term.arguments if getattr(x, "is_current_unknown", False)]
            if term.moves_mesh or len(present) > len(term.unknowns):
                return False
        forms, _ = self._split(None, None, False)
        if any(form.hides_unknowns() for form in forms):
            return False
        return all(value is not None for value in self._tangent_inputs())

    def reads_history(self) -> bool:
        """Tell whether the residual depends on the values of an earlier step."""
        forms, others = self._split(None, None, False)
        refs = [argument.ref for term, _ in others for argument in term.arguments]
        steps = [slot.step for form in forms for slot in form.trace.fields]
        return any(steps) or any(ref.step or ref.derivative for ref in refs)

    def fingerprint(self) -> Hashable:
        """Return something that is equal for as long as the integrands' graphs are."""
        return tuple(form.fingerprint for form in self._split(None, None, False)[0])

    def matrix_token(self) -> Hashable:
        """Return something that is equal for as long as the tangent is; None if it may vary."""
        domains = dict.fromkeys(term.region.domain for term in self.terms)
        token: list[Any] = [domain.version for domain in domains]  # Each compares all nodes.
        for value in self._tangent_inputs():
            if value is None:
                return None
            if isinstance(value, np.ndarray):
                value = value.tobytes() if value.size <= 4096 else Same(value)
            token.append(repr(value) if isinstance(value, list) else value)
        return (*token, *(term.measure for term in self.terms))
