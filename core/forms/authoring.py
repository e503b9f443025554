"""What a term's author defines, and can use, on ``self``."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from types import MethodType
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from termwise.errors import TermError
from termwise.forms import energy, evaluation, state
from termwise.forms.arguments import VariableArgument
from termwise.forms.calling import Call
from termwise.forms.external import given
from termwise.forms.mapping import Batch, FieldMapping
from termwise.forms.tensor import Tensor
from termwise.forms.trace import current_trace, mark_volatile

#: The methods by which a class can say what its term is. The last two fill arrays.
_DEFINITIONS = (
    *("integrand", "second_piola_stress", "energy", "get_function"),
    *("get_fargs", "get_contributions"),
)


class _Computed:
    """A property that an instance may overwrite, as terms that store their own attributes do."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function, self.__doc__ = function, function.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else self.function(instance)


def _newest(cls: type, names: tuple[str, ...]) -> tuple[str, ...]:
    """Return those of some methods that the first class in the order of lookup with any has."""
    found = (tuple(name for name in names if name in vars(base)) for base in cls.__mro__)
    return next(filter(None, found), ())


class PhysicalPoints(NamedTuple):
    """Quadrature points: ``values`` is (n_el * n_qp, dim), and ``shape`` is (n_el, n_qp, dim)."""

    values: NDArray[np.float64]
    shape: tuple[int, ...]


class Authoring:
    """The part of ``Term`` that subclasses build on."""

    name: str
    #: The names of further outputs. Those marked with ``@output`` are added to it.
    term_modes: ClassVar[Any] = ()
    #: Whether results have just the axes of the tensor, and not always a row and a column axis.
    keeps_axes: ClassVar[bool] = False
    #: What ``@output(per_cell=...)`` says of one output, for all that do not say it themselves.
    per_cell: ClassVar[str | None] = None
    #: Whether the integrand depends on which unknown a matrix is wanted for.
    told_of_unknown: ClassVar[bool] = False
    _outputs: ClassVar[dict[Any, Any]] = {}
    #: Those of `_DEFINITIONS` that the most derived class with any of them defines.
    _definitions: ClassVar[tuple[str, ...]] = ()
    #: Of ``second_piola_stress`` and ``energy``, those that no subclass has replaced by the other.
    laws: ClassVar[tuple[str, ...]] = ()
    #: What the term is being traced for, and the entities that its arrays are being filled for.
    call: Call | None = None
    batch: Batch | None = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls._definitions, cls.laws = _newest(cls, _DEFINITIONS), _newest(cls, _DEFINITIONS[1:3])
        outputs: dict[Any, Any] = {}
        if cls.laws:
            outputs = {"strain": energy.strain_output, "stress": energy.stress_output}
        for base in reversed(cls.__mro__):
            for attribute, method in vars(base).items():
                if callable(method) and hasattr(method, "per_cell"):
                    outputs.update(dict.fromkeys(method.term_modes, attribute))
        cls._outputs = outputs
        if missing := [name for name in outputs if name not in cls.term_modes]:
            if isinstance(cls.term_modes, dict):
                cls.term_modes = {**cls.term_modes, **dict.fromkeys(missing)}
            else:
                cls.term_modes = (*cls.term_modes, *missing)

    def integrand(self, *args: Any, **kwargs: Any) -> Any:
        """Return the value at a point, from one argument for each of ``arg_types``.

        Variables and materials come as tensors, without the axes that their shapes declare as 1;
        special materials and users' objects come as they are.
        """
        if "stress" not in self._outputs:
            if hasattr(self, "get_function"):
                raise TermError("A class with get_function must derive from ETermBase.")
            raise TermError("The class defines no integrand, energy, get_function or get_fargs.")
        term: Any = self
        return energy.Law(term, args).integrand()

    def check_definition(self) -> None:
        """Refuse a class whose own definition would give way to inherited element arrays."""
        fills = [name for name in _DEFINITIONS[-2:] if hasattr(self, name)]
        if fills and fills[-1] not in self._definitions:
            raise TermError(
                f"{type(self).__name__} defines {self._definitions[0]}, but inherits {fills[-1]}, "
                "which would be used in its place. Derive it from Term."
            )

    @contextmanager
    def using_its_definition(self) -> Iterator[None]:
        """Fail if an inherited integrand, called in the block, ignores the class's own law."""
        is_integrand = self.call is not None and self.call.term_mode is None
        is_inherited = is_integrand and "integrand" not in self._definitions
        names, called = self._definitions if is_inherited else (), []

        def watched(method: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
            called.append(method)
            return method(*args, **kwargs)

        names = tuple(name for name in names if name not in vars(self))
        vars(self).update({name: partial(watched, getattr(self, name)) for name in names})
        try:
            yield
        finally:
            for name in names:
                del vars(self)[name]
        if names and not called:
            raise TermError(f"The class defines {names[0]}, which its inherited integrand ignores.")

    def is_traced(self, term_mode: Any) -> bool:
        """Whether an output is an integrand, and not an array that the term fills itself."""
        fills = hasattr(self, "get_fargs") or hasattr(self, "get_contributions")
        return term_mode in self._outputs or not fills

    def has_mode(self, term_mode: Any) -> bool:
        """Whether a term mode may be asked for; one that reads it itself may declare none."""
        reads_it = self.told_of_unknown or not self.is_traced(None)
        return (
            term_mode is None or term_mode in self.term_modes or (reads_it and not self.term_modes)
        )

    def method_for(self, term_mode: Any) -> Callable[..., Any]:
        """Return the method that computes an output."""
        method = self._outputs.get(term_mode, "integrand")
        return getattr(self, method) if isinstance(method, str) else MethodType(method, self)

    def per_cell_of(self, term_mode: Any) -> str | None:
        """Say if an output is an ``"integral"`` or a ``"mean"`` for each entity in every mode."""
        return getattr(self.method_for(term_mode), "per_cell", None) or self.per_cell

    @_Computed
    def dim(self: Any) -> int:
        """The dimension of space."""
        return int(self.region.domain.mesh.dim)

    @_Computed
    def x(self: Any) -> Tensor:
        """The position."""
        if self.measure.kind == "point":
            mark_volatile()
            return given(self.measure.coordinates())
        return current_trace().geometry("position", (self.dim,))

    @_Computed
    def normal(self: Any) -> Tensor:
        """The outward unit normal of a facet, or the normal of a cell that is a surface."""
        return current_trace().geometry("normal", (self.dim,))

    @_Computed
    def jacobian(self: Any) -> Tensor:
        """The derivatives of the position by the cell's reference coordinates, (dim, tdim)."""
        return current_trace().geometry("jacobian", (self.dim, self.region.tdim))

    @_Computed
    def cell_measure(self: Any) -> Tensor:
        """The cell's volume, as its Jacobian at the point gives it: exact if that is constant."""
        return current_trace().geometry("cell_measure")

    @_Computed
    def entity_measure(self: Any) -> Tensor:
        """Likewise the measure of the cell or facet that is integrated over."""
        return current_trace().geometry("entity_measure")

    @_Computed
    def on_boundary(self) -> Tensor:
        """1 on a facet that has no cell on its other side, else 0."""
        return current_trace().geometry("boundary")

    def state(
        self: Any, name: str, shape: int | tuple[int, ...] = (), initial: Any = 0.0
    ) -> Tensor:
        """Return a value that is kept at each point, as it was at the start of the step."""
        return state.read_state(
            self, name, (shape,) if isinstance(shape, int) else tuple(shape), initial
        )

    def update_state(self: Any, name: str, value: Any) -> None:
        """Say what a kept value becomes if this step is accepted."""
        state.write_state(self, name, value)

    def _argument(self: Any, variable: Any) -> VariableArgument:
        found = [
            x for x in self.arguments if x is variable or getattr(x, "variable", None) is variable
        ]
        if not found:
            raise TermError(f"{variable!r:.60} is no variable of {self!r}.")
        return found[0]

    def _current_batch(self: Any) -> Batch:
        if self.batch is None and len(self.batches) != 1:
            raise TermError(f"{self!r} needs a region of one cell type, and not an empty one.")
        return self.batch or self.batches[0]

    def get(self: Any, variable: Any, quantity: str, step: int | None = None) -> NDArray[Any]:
        """Return ``val``, ``grad``, ``div`` or ``cauchy_strain`` as (n_el, n_qp, rows, columns).

        The gradient has the derivative first: (n_el, n_qp, dim, components). With ``step=-1`` the
        values are those of the time step before.
        """
        mark_volatile()
        argument = self._argument(variable)
        if step is not None:
            argument = replace(argument, ref=replace(argument.ref, step=step))
        values = evaluation.values_at_points(self, argument, quantity)
        return self.batch.take(values) if self.batch else values

    def get_mapping(self: Any, variable: Any) -> tuple[FieldMapping, Any]:
        """Return a variable's basis and the geometry as arrays, and the key of the measure."""
        mark_volatile()
        key = self.region.name, self.integral.order, self.binding.match.integration
        return self._current_batch().mapping(self._argument(variable)), key

    def get_data_shape(self: Any, variable: Any) -> tuple[int, int, int, int, int]:
        """Return the numbers of entities, points, dimensions, nodes and components."""
        n_el, n_nodes = self._current_batch().nodes(self._argument(variable)).shape
        return n_el, self.measure.n_qp, self.dim, n_nodes, variable.n_components

    def get_physical_qps(self: Any) -> PhysicalPoints:
        """Return the places of the quadrature points."""
        mark_volatile()
        points = self.measure.coordinates()
        points = self.batch.take(points) if self.batch else points
        return PhysicalPoints(points.reshape(-1, points.shape[2]), points.shape)
