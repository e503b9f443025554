"""A term in a call: its arguments, where it is integrated, and its evaluation."""

from __future__ import annotations

import cmath
import copy
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

from termwise.errors import TermError
from termwise.fem.measure import get_measure
from termwise.fem.quadrature import Integral
from termwise.forms import evaluation
from termwise.forms.arguments import (
    Argument,
    Binding,
    MaterialArgument,
    ObjectArgument,
    VariableArgument,
    is_variable,
    make_argument,
)
from termwise.forms.authoring import Authoring
from termwise.forms.elsewhere import TWO_SIDED
from termwise.forms.mapping import Batch
from termwise.forms.nodes import NodeMeasure
from termwise.forms.sums import Summable
from termwise.forms.surfaces import side_error
from termwise.forms.syntax import ArgumentRef, TermCall, parse_call
from termwise.registry import find_term, register_term
from termwise.registry.calls import ArgumentInfo, CallMatch, check_geometry, match_call


class Term(Authoring, Summable):
    """An integral in a weak form. Make one with :meth:`new`; write one as a subclass.

    A subclass that sets ``name`` can be called by it. It declares ``arg_types``, ``arg_shapes``
    and, where they apply, ``modes``, ``integration`` and ``geometries``, and defines one of:

    - ``integrand(self, *args)``, which returns a tensor;
    - ``energy(self, F, *materials)`` or ``second_piola_stress(self, F, *materials)``;
    - ``get_fargs`` and ``function``, or ``get_contributions``, which fill NumPy arrays.

    It may also guide Newton's method, with ``largest_step`` and ``adapt``. An integrand that
    freezes what depends on other points gives that part of its matrix by ``frozen_tangent``.
    """

    #: The values of optional materials that a call leaves out; 1 for those that are not listed.
    defaults: ClassVar[Mapping[str, Any]] = {}
    #: The modes that work with no term mode, if not all that are well defined do.
    evaluation_modes: ClassVar[tuple[str, ...] | None] = None
    #: Whether the mesh moves with the displacement, as in an updated Lagrangian form.
    moves_mesh: ClassVar[bool] = False
    #: Terms with one state name, and the same materials, region and rule, share their state.
    state_name: ClassVar[str | None] = None
    #: An element-array term sets this if its matrix depends on materials and the mesh alone.
    is_linear: ClassVar[bool] = False
    #: A term with ``get_contributions`` sets this if its variables may live on other meshes.
    spans_domains: ClassVar[bool] = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "name" in vars(cls):
            register_term(cls)

    def __init__(
        self,
        name: str,
        arg_str: str | Sequence[ArgumentRef],
        integral: Any,
        region: Any,
        /,
        **objects: Any,
    ) -> None:
        refs = parse_call(f"{name}({arg_str})").arguments if isinstance(arg_str, str) else arg_str
        self.name, self.region = name, region
        self.sign: complex = 1.0
        self.arguments = [make_argument(ref, objects, name) for ref in refs]
        self._variables = [x for x in self.arguments if isinstance(x, VariableArgument)]
        if not hasattr(region, "domain"):
            raise TermError(f"{name} needs a region, not {region!r:.60}.")
        if integral is None:
            order = 2 * max((x.field.approx_order for x in self._variables), default=1)
            integral = Integral("i", order=order, positive=True)
        self.integral = integral if hasattr(integral, "get_qp") else Integral("i", order=integral)
        #: Stands for this call, and for its multiples, as the owner of a state at points.
        self.identity = object()
        #: The ``state_name`` of each call that it is summed with, by identity.
        self.companions: Mapping[object, str | None] = {}
        self.check_definition()
        self._matches: dict[Hashable, CallMatch] = {}
        self._place = region, self.integral
        self._binding: Binding | None = None
        self._batches: tuple[Any, list[Batch]] | None = None
        self._measure: Any = None
        self._match = self._fit([self._blank(argument) for argument in self.arguments])
        self.mode = self._match.mode
        self._check_places()
        self._fit([argument.fetch(self, True) for argument in self.arguments])
        if hasattr(self, "set_arg_types"):
            self.set_arg_types()

    @classmethod
    def new(cls, text: str, /, integral: Any = None, region: Any = None, **objects: Any) -> Term:
        """Make the term that a call such as ``"dw_laplace(m.c, v, u)"`` describes.

        Args:
            text: the call, with a factor if there is one.
            integral: an ``Integral`` or an order; by default twice the highest order of a field.
            region: where to integrate.
            objects: the call's variables, materials and other objects, by name. A number, an array
                or a function of the points may stand for a material value.
        """
        call = parse_call(text)
        if integral is None and call.integral is not None:
            if not call.integral.isdigit():
                raise TermError(f"{text}: give the integral {call.integral!r} as an argument.")
            integral = int(call.integral)
        domains = [x.field.domain for x in objects.values() if is_variable(x)]
        if region is None and call.region is not None and domains:
            region = domains[0].regions[call.region]
        elif call.region not in (None, getattr(region, "name", call.region)):
            raise TermError(f"{text} names one region, but is given another, {region.name!r}.")
        order = getattr(integral, "order", integral)
        if call.integral is not None and call.integral.isdigit() and int(call.integral) != order:
            raise TermError(f"{text} names one order, but is given another, {order}.")
        return cls.from_call(call, integral, region, objects)

    @classmethod
    def from_call(
        cls, call: TermCall, integral: Any, region: Any, objects: Mapping[str, Any]
    ) -> Term:
        """Make the term of a parsed call."""
        kind: Any = cls
        if getattr(cls, "name", None) != call.name:
            n_variables = sum(is_variable(objects.get(ref.name)) for ref in call.arguments)
            kind = find_term(call.name, len(call.arguments), n_variables)
        term = kind(call.name, call.arguments, integral, region, **objects)
        term.sign = call.factor
        return term

    def _blank(self, argument: Argument) -> ArgumentInfo:
        if isinstance(argument, MaterialArgument):
            return ArgumentInfo(argument.ref.text, "material")
        return argument.fetch(self, True)

    def _fit(self, infos: Sequence[ArgumentInfo]) -> CallMatch:
        key = self.region.kind, *((x.kind, x.shape, _shape_key(x)) for x in infos)
        if key not in self._matches:
            dim, kind = self.region.domain.mesh.dim, self.region.kind
            self._matches[key] = match_call(type(self), infos, dim, kind)
        return self._matches[key]

    def _check_places(self) -> None:
        domain = self.region.domain
        for argument in self._variables:
            if argument.field.domain.host is not domain.host and not self.spans_domains:
                raise TermError(f"{self!r}: {argument.name!r} lives on another domain.")
        if len({x.ref.trace_region for x in self._variables if x.ref.trace}) > 1:
            raise TermError(f"{self!r}: all traces in a term must come from one region.")
        if self._match.integration != "point":
            descs = {patch.sides[0].cell.name for patch in self.measure.patches}
            check_geometry(type(self), descs, domain.mesh.dim)

    @property
    def measure(self) -> Any:
        """The entities and quadrature points. A subclass may choose others."""
        place = self.region, self.integral
        if self._measure is None or place != self._place:
            self._place = place
            kind, region = self._match.integration, self.region
            traces = [x.ref.trace_region for x in self._variables if x.ref.trace]
            if kind == "point" and not traces:
                field, is_load = self._variables[0].field, not self.name.startswith("ev_")
                self._measure = NodeMeasure(region, self.integral, field, is_load)
            elif kind == "point":
                raise TermError(f"{self!r}: a term on nodes takes no tr().")
            else:
                mirror = region.mirror(traces[0]) if traces else None
                kind = kind if kind in TWO_SIDED else region.kind
                if traces and kind == "facet" and region.has_inner_facets:
                    raise side_error(region, f"{self.name} takes tr() from the other side")
                covered = dict.fromkeys(x.field.region for x in self._variables)
                within = tuple(item for item in covered if item.kind == "cell")
                self._measure = get_measure(region, self.integral, kind, mirror, once_in=within)
                for argument in self._variables:
                    argument.field.keep(self._measure)
        return self._measure

    @property
    def variables(self) -> list[Any]:
        """The variables of the call, once each."""
        return list({id(x.variable): x.variable for x in self._variables}.values())

    @property
    def materials(self) -> list[Any]:
        """The materials of the call, once each."""
        found = (x.material for x in self.arguments if isinstance(x, MaterialArgument))
        return list({id(material): material for material in found}.values())

    @property
    def test_argument(self) -> VariableArgument | None:
        """The test variable as the call has it."""
        return next((x for x in self._variables if x.kind == "test"), None)

    @property
    def virtual(self) -> Any:
        """The test variable, or None."""
        return self.test_argument and self.test_argument.variable

    @property
    def unknowns(self) -> list[VariableArgument]:
        """The arguments that a matrix is assembled for: present unknowns in ``state`` slots."""
        return [x for x in self._variables if x.is_current_unknown and self.role_of(x) == "state"]

    def role_of(self, argument: Argument) -> str:
        """Return the role of the slot that an argument fills."""
        position = self.arguments.index(argument)
        return next(slot.role for slot in self._match.slots if slot.position == position)

    def has_parameter(self, key: str) -> bool:
        """Whether ``c`` or ``m.c`` names one of the call's material values."""
        refs = (x.ref for x in self.arguments if self.role_of(x) == "material")
        return any(key in (ref.key, ref.text) for ref in refs)

    def bind(self) -> None:
        """Fetch the present values of the materials, and check them."""
        infos = [argument.fetch(self, False) for argument in self.arguments]
        self._binding = Binding(self._fit(infos), infos, self._binding)

    @property
    def has_users_objects(self) -> bool:
        """Whether an argument is a function or another object that termwise knows nothing of."""
        return any(
            self.role_of(x) == "user" or (isinstance(x, ObjectArgument) and callable(x.value))
            for x in self.arguments
        )

    def renew(self) -> None:
        """Have the functions that stand for materials called anew."""
        for argument in self.arguments:
            if isinstance(argument, ObjectArgument):
                argument.is_stale = True

    @property
    def binding(self) -> Binding:
        """The values of the arguments, as ``bind`` last found them."""
        if self._binding is None:
            self.bind()
        assert self._binding is not None
        return self._binding

    @property
    def signature(self) -> Hashable:
        """Stays the same while the factor and the structure of the arguments do."""
        return self.sign, self.binding.signature

    @property
    def batches(self) -> list[Batch]:
        """The entities, in groups whose element arrays have one size."""
        if self._batches is None or self._batches[0] is not self.measure:
            facet_only = self._match.integration == "facet"
            self._batches = self.measure, Batch.split(self.measure, self._variables, facet_only)
        return self._batches[1]

    def setup(self) -> None:
        """Do nothing: a term is ready when it is made."""

    def evaluate(
        self, mode: str = "eval", diff_var: Any = None, term_mode: str | int | None = None
    ) -> Any:
        """Evaluate the term, with its sign, at the variables' present values.

        Args:
            mode: ``"eval"`` for the integral; ``"el_eval"`` or ``"el_avg"`` for the integral or
                mean over each entity; ``"qp"`` for the values at points; ``"weak"`` for the element
                residuals, which come with the cell of each.
            diff_var: in weak mode, the name of an unknown or a material to differentiate by.
            term_mode: another output of the term.
        """
        return evaluation.evaluate(self, mode, diff_var, term_mode)

    def scaled(self, factor: Any) -> Term:
        """Return a copy times a number."""
        if not cmath.isfinite(factor):
            raise TermError(f"{self!r} cannot be multiplied by {factor}.")
        other = self._copy()
        other.sign = self.sign * factor
        return other

    def with_variables(self, change: Callable[[Any], Any]) -> Term:
        """Return a copy of the call in which each variable ``u`` is ``change(u)``."""
        other = self._copy()
        other.arguments = [
            replace(x, variable=change(x.variable)) if isinstance(x, VariableArgument) else x
            for x in self.arguments
        ]
        other._variables = [x for x in other.arguments if isinstance(x, VariableArgument)]
        other.call = None
        for name in self._definitions:  # These are watched while the term is traced.
            if isinstance(vars(other).get(name), partial):
                delattr(other, name)
        return other

    def _copy(self) -> Term:
        other = copy.copy(self)
        other._measure = self._measure
        for name, value in vars(self).items():
            if getattr(value, "__self__", None) is self:
                setattr(other, name, value.__func__.__get__(other))
        return other

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is worked out again on use."""
        return vars(self) | {"_binding": None, "_batches": None, "_measure": None}

    def __iter__(self) -> Iterator[Term]:
        yield self

    def __repr__(self) -> str:
        factor = {1: "", -1: "-"}.get(self.sign, f"{self.sign:g} * ")  # type: ignore[call-overload]
        order = "i" if self.integral.order == "custom" else self.integral.order
        texts = ", ".join(argument.ref.text for argument in self.arguments)
        return f"{factor}{self.name}.{order}.{self.region.name}({texts})"


def _shape_key(info: ArgumentInfo) -> Any:
    if info.kind != "special":
        return None
    value = info.value
    return repr(value) if isinstance(value, list | tuple) else getattr(value, "shape", type(value))
