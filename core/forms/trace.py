"""A trace: the graph that integrands build when they are called, and the data of its inputs."""

from __future__ import annotations

import math
import weakref
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from termwise.assembly.graph import Graph, Node, mask_of
from termwise.assembly.inputs import (
    PER_CELL,
    PER_POINT,
    UNIFORM,
    VALUE,
    ArrayInput,
    FieldInput,
    GeometryInput,
)
from termwise.assembly.kernel import Kernel, evaluate, kernels_of
from termwise.assembly.program import Check, Expression
from termwise.assembly.sinks import as_doubles
from termwise.errors import FieldError, TermError
from termwise.fem.tensors import stored
from termwise.forms.nodes import tabulate
from termwise.forms.tensor import Strain, Tensor, from_parts, real_parts

_CURRENT: ContextVar[Trace | None] = ContextVar("trace", default=None)


class FieldSlot(NamedTuple):
    """A variable at a time step. Its role is ``test``, ``unknown`` or ``known``."""

    variable: Any
    step: int
    role: str


@dataclass(eq=False)
class ArraySource:
    """Gives an array input at each run, with shape (entities or 1, points or 1, ...).

    ``computed`` marks one that may change when nothing that termwise knows of does.
    ``across`` gives the source for the other side of a facet, if that differs.
    """

    get: Callable[[], Any]
    size: int
    is_complex: bool
    level: int
    name: str
    computed: bool = False
    across: Callable[[], ArraySource] | None = None


def level_of(array: NDArray[Any]) -> int:
    """Say how an array of shape (entities or 1, points or 1, ...) varies."""
    return PER_POINT if array.shape[1] > 1 else PER_CELL if len(array) > 1 else UNIFORM


def is_complex(thing: Any) -> bool:
    """Whether an array, field or variable is complex."""
    return np.dtype(thing.dtype).kind == "c"


class Trace:
    """Collects the inputs and checks of the integrands on one measure."""

    def __init__(self, measure: Any) -> None:
        self.measure, self.graph = measure, Graph()
        self.dim: int = measure.region.domain.mesh.dim
        self.fields: list[FieldSlot] = []
        self.sources: list[ArraySource] = []
        self.checks: list[Check] = []
        #: Whether the graph holds data that was current only while it was traced.
        self.volatile = False
        #: Whether it holds something of the time stepper as a constant.
        self.holds_time = False
        #: The inputs that went into a complex conjugate or its like.
        self.not_analytic = 0
        #: The arguments of all callbacks.
        self.called_with: list[Any] = []
        #: How often the present term has called ``variable`` on each value.
        self.times_marked: Counter[Hashable] = Counter()
        self._slots: dict[Hashable, int] = {}
        self._arrays: dict[int, NDArray[np.float64]] = {}

    @contextmanager
    def active(self) -> Iterator[Trace]:
        """Make this the trace that the functions of ``termwise.forms`` add to."""
        token = _CURRENT.set(self)
        try:
            yield self
        finally:
            _CURRENT.reset(token)

    def field_slot(self, variable: Any, step: int, role: str) -> int:
        """Return the number of a variable's slot."""
        key = id(variable), step, role
        if key not in self._slots:
            self._slots[key] = len(self.fields)
            self.fields.append(FieldSlot(variable, step, role))
        return self._slots[key]

    def field(self, variable: Any, step: int = 0, role: str = "known", side: int = 0) -> Tensor:
        """Return the vector of a variable's components."""
        slot, n = self.field_slot(variable, step, role), variable.n_components
        width = self.width(slot)
        inputs = [self.graph.input(FieldInput(slot, k, VALUE, side, False)) for k in range(width)]
        return from_parts(inputs, width > n, (n,))

    def geometry(self, quantity: str, shape: tuple[int, ...] = ()) -> Tensor:
        """Return a geometric quantity."""
        keys = (GeometryInput(quantity, entry, 0, False) for entry in np.ndindex(shape))
        return from_parts([self.graph.input(key) for key in keys], False, shape)

    def source_slot(self, source: ArraySource, key: Hashable = None) -> int:
        """Return the number of an array's slot; sources with one key, if given, share it."""
        key = id(source) if key is None else key
        if key not in self._slots:
            self._slots[key] = len(self.sources)
            self.sources.append(source)
        return self._slots[key]

    def data(self, source: ArraySource, shape: tuple[int, ...], key: Hashable = None) -> Tensor:
        """Return the tensor that an array holds at each point."""
        assert math.prod(shape) == source.size
        slot, width = self.source_slot(source, key), source.size * (1 + source.is_complex)
        inputs = [self.graph.input(ArrayInput(slot, k, source.level)) for k in range(width)]
        return from_parts(inputs, source.is_complex, shape)

    def number(self, owner: Any, attribute: str) -> Tensor:
        """Return a real number that is read from an attribute at each run."""
        source = ArraySource(lambda: [[getattr(owner, attribute)]], 1, False, UNIFORM, attribute)
        return self.data(source, (), (id(owner), attribute))

    def inputs(self, role: str) -> list[Node]:
        """List the inputs of the variables in a role."""
        return [
            node
            for node in self.graph.inputs.values()
            if isinstance(key := node.data, FieldInput) and self.fields[key.slot].role == role
        ]

    def uses(self, values: list[Any], role: str) -> bool:
        """Whether real scalars depend on a variable in a role."""
        return bool(mask_of(values) & mask_of(self.inputs(role)))

    def refresh(self) -> None:
        """Have the arrays fetched anew."""
        self._arrays.clear()

    def tabulate(self, slot: int, side: Any) -> Any:
        """Return the tabulation of a slot's field."""
        return tabulate(self.fields[slot].variable.field, side)

    def width(self, slot: int) -> int:
        """Return the number of real columns of a slot. Test functions are real."""
        variable, _, role = self.fields[slot]
        return int(variable.n_components * (1 + (role != "test" and is_complex(variable))))

    def nodal_values(self, slot: int) -> NDArray[np.float64]:
        """Return a slot's values, with a row for each node."""
        variable, step, _ = self.fields[slot]
        values = np.asarray(variable.values(step))
        if values.size != variable.field.n_nod * variable.n_components:
            raise FieldError(f"The values of {variable.name!r} do not fit its field.")
        if is_complex(values) and not is_complex(variable):
            raise FieldError(f"The real variable {variable.name!r} has complex values.")
        values = np.ascontiguousarray(values, dtype=variable.dtype)
        return as_doubles(values.reshape(-1, variable.n_components))

    def array(self, slot: int) -> NDArray[np.float64]:
        """Return a slot's array, checked so that the compiled code can trust its shape."""
        if slot not in self._arrays:
            source, measure = self.sources[slot], self.measure
            values = np.asarray(source.get())
            fits = values.ndim >= 2 and math.prod(values.shape[2:]) == source.size
            if (
                not fits
                or len(values) not in (1, measure.n_el)
                or (values.shape[1] not in (1, measure.n_qp))
            ):
                raise TermError(
                    f"{source.name} has shape {values.shape}, but {source.size} value(s) are "
                    f"needed at each point, after two axes of {measure.n_el} entities and "
                    f"{measure.n_qp} points (or of length 1)."
                )
            if is_complex(values) and not source.is_complex:
                raise TermError(f"{source.name} is complex, but its arguments are real.")
            values = np.ascontiguousarray(values, dtype=complex if source.is_complex else float)
            self._arrays[slot] = as_doubles(values.reshape(*values.shape[:2], source.size))
        return self._arrays[slot]

    def kernels(self, roots: list[Any]) -> list[Kernel]:
        """Bind real scalars, and the checks made so far, to the patches of the measure."""
        return kernels_of(self.expression(roots), self.measure)

    def expression(self, roots: list[Any]) -> Expression:
        """Return real scalars with the checks made so far; they need the trace to live."""
        checks = list({check.condition: check for check in self.checks}.values())
        return Expression(self.graph, roots, checks, weakref.proxy(self))


class Evaluator:
    """Computes a tensor of a trace, as it was when this was made, at points or over entities."""

    def __init__(self, trace: Trace, tensor: Tensor) -> None:
        self._trace, self.measure, self.shape = trace, trace.measure, tensor.shape
        self._storage = "strain" if isinstance(tensor, Strain) and tensor.size > 1 else None
        self._roots, self._complex = real_parts(tensor)
        if trace.uses(self._roots, "test"):
            raise TermError("A test function has no values, so this cannot be evaluated.")
        self._kernels = trace.kernels(self._roots)

    def values(self) -> NDArray[Any]:
        """Return the values, with shape (entities, points, ...)."""
        return self._run("values", self.measure.n_el, self.measure.n_qp)

    def integrals(self) -> NDArray[Any]:
        """Return the integrals, with shape (entities, ...)."""
        return self._run("integrals", self.measure.n_el)

    def pieces(self) -> Iterator[tuple[Any, slice, NDArray[Any]]]:
        """Yield the values a few entities at a time, with their patch and their places in it."""
        for kernel in self._kernels:
            for some, out in kernel.values_in_pieces():
                yield kernel.patch, some, self._shaped(out)

    def _run(self, kind: str, *lead: int) -> NDArray[Any]:
        return self._shaped(evaluate(self._kernels, kind, (*lead, len(self._roots))))

    def _shaped(self, out: NDArray[np.float64]) -> NDArray[Any]:
        values = out.view(np.complex128) if self._complex else out
        return stored(values.reshape(*out.shape[:-1], *self.shape), self._storage)


def current_trace() -> Trace:
    """Return the trace of the integrand that is being called."""
    trace = _CURRENT.get()
    if trace is None:
        raise TermError("This works only inside an integrand, while termwise calls it.")
    return trace


def mark_volatile() -> None:
    """Note that the integrand being traced, if there is one, has read values that may change."""
    if trace := _CURRENT.get():
        trace.volatile = True
