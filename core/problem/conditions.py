"""Dirichlet, periodic and initial conditions."""

from __future__ import annotations

import pickle
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from termwise.errors import ConditionError
from termwise.fem.region import Region
from termwise.problem.constraints import ConstraintBuilder, Constraints
from termwise.problem.containers import NamedList
from termwise.problem.functions import Function, call, call_at, resolve
from termwise.problem.matching import MATCHERS, match_coors
from termwise.problem.overlaps import check_overrides, check_relations
from termwise.problem.variables import FieldVariable, point_rows
from termwise.solvers.clock import TIME_TOLERANCE

_DOFS = re.compile(r"(\w+)(?:\.(?:all|(\d+)|\[((?:\s*\d+\s*,)*\s*\d+\s*),?\s*\]))?")


@dataclass
class Selection:
    """Some components of an unknown on the nodes of a region."""

    variable: FieldVariable
    components: list[int]
    region: Any

    @cached_property
    def nodes(self) -> np.ndarray:
        """The field's nodes in the region."""
        return self.variable.field.get_dofs_in_region(self.region)

    @property
    def coors(self) -> np.ndarray:
        """The places of those nodes."""
        return self.variable.field.get_coor()[self.nodes]

    def dofs(self, builder: ConstraintBuilder) -> np.ndarray:
        """Return the global DOF numbers, with a row for each node."""
        return builder.dofs(self.variable, self.nodes, self.components)


class Condition:
    """Base of all conditions. A subclass overrides :meth:`apply`.

    Args:
        name: used in messages.
        dofs: a dict whose keys are ``"u"`` or ``"u.all"``, ``"u.0"``, or ``"u.[0, 2]"``.
        times: when the condition holds: a list of intervals ``(start, end)``, each without its
            end, or a function of the time stepper. By default, always.
    """

    #: Conditions are applied by rising rank: 0 prescribes values, higher ones relate DOFs.
    rank = 0
    #: Within a rank they are applied by rising key, and else in the order given.
    key = ""
    #: Whether it binds its nodes into one part, so that it cannot give way at some of them.
    is_collective = False
    #: Whether it follows from another condition, which answers for contradictions.
    is_derived = False

    def __init__(self, name: str, dofs: Mapping[str, Any], times: Any = None) -> None:
        self.name, self.times = name, times
        if not isinstance(dofs, Mapping) or not dofs:
            raise self.error(f"the DOFs must be a dict such as {{'u.all': 0.0}}, not {dofs!r:.80}.")
        self.dofs = dict(dofs)
        if not (times is None or callable(times) or isinstance(times, str)):
            try:
                self.times = [(float(start), float(end)) for start, end in times]
            except (TypeError, ValueError):
                raise self.error(
                    f"times must be a list of (start, end) or a function, not {times!r:.80}."
                ) from None

    def error(self, text: str) -> ConditionError:
        """Return an error that names this condition."""
        return ConditionError(f"Condition {self.name!r}: {text}")

    @property
    def variable_names(self) -> list[str]:
        """The names of the variables that the condition acts on."""
        return [str(key).partition(".")[0] for key in self.dofs]

    def is_active(self, ts: Any, functions: Any = None) -> bool:
        """Tell whether the condition holds at the stepper's time."""
        if self.times is None or ts is None:
            return True
        if isinstance(self.times, list):
            # A time within rounding of an end counts as that end.
            time = ts.time + min(TIME_TOLERANCE * max(abs(ts.time), abs(ts.t0)), ts.dt / 1000)
            return any(start <= time < end for start, end in self.times)
        return bool(self.function(self.times, functions)(ts))

    def function(self, function: Any, functions: Any) -> Callable[..., Any]:
        """Return a function that is given as itself or by its name."""
        if isinstance(function, str) and function not in (functions or ()):
            function = MATCHERS.get(function, function)
        return resolve(function, functions, f"Condition {self.name!r}")

    def select(self, key: str, region: Any, variables: Any) -> Selection | None:
        """Resolve a key of ``dofs`` and a region; None if the variable is no unknown here."""
        found = _DOFS.fullmatch(key.strip()) if isinstance(key, str) else None
        if found is None:
            raise self.error(f"{key!r} names no DOFs. Write 'u.all', 'u.0' or 'u.[0, 1]'.")
        variable = variables.get(found[1])
        if variable is None or variable.kind != "unknown":
            return None
        count, listed = variable.n_components, found[2] or found[3]
        components = [int(k) for k in listed.split(",")] if listed else list(range(count))
        if max(components) >= count or len(set(components)) < len(components):
            raise self.error(
                f"{key!r} does not fit {variable.name!r}, whose components are 0 to {count - 1}."
            )
        if isinstance(region, str):
            region = variable.field.domain.regions[region]
        if not isinstance(region, Region) or region.domain.host is not variable.field.domain.host:
            raise self.error(f"{region!r:.80} is no region of the domain of {variable.name!r}.")
        selection = Selection(variable, components, region)
        counts, part = np.array([len(selection.nodes), not region.is_empty]), region.domain.part
        n_nodes, has_entities = counts if part is None else part.add_up(counts)
        if has_entities and not n_nodes:
            raise self.error(f"{variable.name!r} has no DOFs in region {region.name!r}.")
        return selection if len(selection.nodes) else None

    def apply(self, builder: ConstraintBuilder) -> None:
        """Impose the condition for the builder's time."""
        raise NotImplementedError

    def signature(self, variables: Any, functions: Any) -> Any:
        """Return what is equal for as long as :meth:`apply` would do the same; None if unknown."""
        return None

    def _signature(self, own_class: type, objects: Iterable[Any], values: Iterable[Any]) -> Any:
        """Sign for objects that count by identity, and values that are no functions of time."""
        values = list(values)
        if type(self) is not own_class or any(callable(x) or isinstance(x, str) for x in values):
            return None
        try:
            return own_class, self.key, tuple(objects), pickle.dumps((self.dofs, values))
        except (pickle.PicklingError, TypeError, AttributeError):
            return None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}: {', '.join(map(str, self.dofs))}>"


class EssentialBC(Condition):
    """Prescribed values on a region: a Dirichlet condition.

    Each value of ``dofs`` is a number, a number for each component, an array with a row for each
    node, or a function: ``f(x)``, ``f(x, t)`` or ``f(ts, coors, bc=, problem=)``. Where two
    conditions of a list overlap, the later one holds.
    """

    def __init__(
        self, name: str, region: Any, dofs: Mapping[str, Any], key: str = "", times: Any = None
    ) -> None:
        super().__init__(name, dofs, times)
        self.region, self.key = region, key

    def apply(self, builder: ConstraintBuilder) -> None:
        """Prescribe the values."""
        for key in self.dofs:
            if selection := self.select(key, self.region, builder.variables):
                builder.fix(*self._interpolate(key, selection, builder))

    def signature(self, variables: Any, functions: Any) -> Any:
        """Return the region and the values, if they are constant."""
        return self._signature(EssentialBC, [self.region], self.dofs.values())

    def _call(self, function: Any, coors: np.ndarray, builder: ConstraintBuilder) -> Any:
        return call_at(function, builder.ts, coors, bc=self, problem=builder.problem)

    def _interpolate(
        self, key: str, selection: Selection, builder: ConstraintBuilder
    ) -> tuple[np.ndarray, np.ndarray]:
        value, variable = self.dofs[key], selection.variable
        what = f"Condition {self.name!r}: the value of {key!r}"
        if isinstance(value, str):
            value = self.function(value, builder.functions)

        def at(coors: np.ndarray) -> np.ndarray:
            given = self._call(value, coors, builder) if callable(value) else value
            return point_rows(given, len(coors), len(selection.components), what, ConditionError)

        nodes, values = variable.field.interpolate(at, selection.region)
        if np.iscomplexobj(values) and builder.variables.dtype.kind != "c":
            raise ConditionError(f"{what} is complex, but {variable.name!r} is real.")
        dofs = builder.dofs(variable, nodes, selection.components)
        return dofs, np.reshape(values, dofs.shape)


class InitialCondition(EssentialBC):
    """Values on a region at the first time step; a function is called as ``f(x)``."""

    def __init__(self, name: str, region: Any, dofs: Mapping[str, Any], key: str = "") -> None:
        super().__init__(name, region, dofs, key)

    def _call(self, function: Any, coors: np.ndarray, builder: ConstraintBuilder) -> Any:
        return call(function, coors, ic=self)


class PairCondition(Condition):
    """Base of the conditions whose ``dofs`` map DOFs of one region to those of another."""

    regions: Sequence[Any]

    @property
    def variable_names(self) -> list[str]:
        """The names of the variables that the condition acts on."""
        partners = [str(key).partition(".")[0] for key in self.dofs.values() if key is not None]
        return super().variable_names + partners

    def selections(self, variables: Any) -> Iterator[list[Selection]]:
        """Yield, for each item of ``dofs`` that acts on unknowns, its DOFs in each region."""
        for keys in self.dofs.items():
            sides = zip(keys, self.regions, strict=False)
            found = [self.select(str(key), region, variables) for key, region in sides]
            if all(found):
                yield list(filter(None, found))

    def _answers(self, match: Any, variables: Any, functions: Any, order: int = 1) -> Any:
        """Return what stands for a function of the regions' points: the values that it gives."""
        if not (callable(match) or isinstance(match, str)):
            return [match]
        function = self.function(match, functions)
        bare = function.function if isinstance(function, Function) else function
        if any(bare is known for known in MATCHERS.values()):
            return [bare.__name__]
        try:
            pairs = [sides for sides in self.selections(variables) if len(sides) == 2]
            return [function(*(side.coors for side in sides[::order])) for sides in pairs]
        except ConditionError:
            return match  # It signs nothing, and `apply` words the error.

    def pair(
        self, first: Selection, second: Selection, match: Any, functions: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions of matching nodes among the nodes of two selections."""
        if len(first.components) != len(second.components):
            raise self.error("the two sides have different numbers of components.")
        coors = first.coors, second.coors
        match = match_coors if match is None else match
        try:
            if callable(match) or isinstance(match, str):
                match = self.function(match, functions)(*coors)
        except ConditionError as error:
            names = f"{first.region.name!r} and {second.region.name!r}"
            raise self.error(f"{names} do not match: {error}") from None
        return self.indices(match, coors)

    def indices(self, result: Any, coors: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Check the two index arrays that a matching function has returned."""
        arrays = [np.asarray(part) for part in result] if isinstance(result, Iterable) else []
        if len(arrays) != 2 or arrays[0].shape != arrays[1].shape[:1]:
            raise self.error("a matching function returns two index arrays of one length.")
        for array, points in zip(arrays, coors, strict=True):
            if array.size and (array.dtype.kind not in "iu" or array.max() >= len(points)):
                raise self.error(f"the matched indices must be integers below {len(points)}.")
        return arrays[0].astype(np.int64), arrays[1].astype(np.int64)


class PeriodicBC(PairCondition):
    """Equal values on two regions, as in ``PeriodicBC("p", [left, right], {"u.all": "u.all"})``.

    ``match`` pairs their nodes; by default, one region is a translated copy of the other.
    """

    rank = 1

    def __init__(
        self,
        name: str,
        regions: Sequence[Any],
        dofs: Mapping[str, str],
        match: Any = None,
        key: str = "",
        times: Any = None,
    ) -> None:
        super().__init__(name, dofs, times)
        if not isinstance(regions, list | tuple) or len(regions) != 2:
            raise self.error("a periodic condition needs a list of two regions.")
        self.regions, self.match, self.key = regions, match, key

    def apply(self, builder: ConstraintBuilder) -> None:
        """Tie the DOFs of the first region to those of the second."""
        for first, second in self.selections(builder.variables):
            i1, i2 = self.pair(first, second, self.match, builder.functions)
            builder.tie(self.name, first.dofs(builder)[i1], second.dofs(builder)[i2])

    def signature(self, variables: Any, functions: Any) -> Any:
        """Return the regions and their pairing."""
        pairing = self._answers(self.match, variables, functions)
        return self._signature(PeriodicBC, self.regions, [pairing])


class Conditions(NamedList[Condition]):
    """A list of conditions, which are also found by name."""

    item_word = "condition"
    error = ConditionError

    def __init__(self, items: Iterable[Condition] | Condition | None = None) -> None:
        super().__init__([items] if isinstance(items, Condition) else items)

    def append(self, item: Condition) -> None:
        """Add a condition at the end."""
        if not isinstance(item, Condition):
            raise ConditionError(f"{item!r:.80} is not a condition, such as an EssentialBC.")
        super().append(item)


def build_constraints(
    conditions: Iterable[Condition], variables: Any, ts: Any, functions: Any, problem: Any
) -> Constraints:
    """Return the map between full and reduced vectors under the conditions that hold now.

    That is the variables' present one if the conditions and the mesh are known to be the same.
    """
    for variable in variables:
        variable.boundary_data = []
    active = [condition for condition in conditions if condition.is_active(ts, functions)]
    if not active:
        return Constraints(variables.di.n_dof_total)
    signature = [condition.signature(variables, functions) for condition in active]
    signature += [unknown.field.domain.initial_version for unknown in variables.unknowns]
    if None not in signature and signature == variables.constraints.signature:
        return variables.constraints
    constraints = impose(active, ConstraintBuilder(variables, ts, functions, problem))
    constraints.signature = signature
    return constraints


def impose(conditions: Iterable[Condition], builder: ConstraintBuilder) -> Constraints:
    """Apply conditions in their order, and refuse those that contradict each other."""
    for condition in sorted(conditions, key=lambda condition: (condition.rank, condition.key)):
        builder.condition = condition
        condition.apply(builder)
    check_overrides(builder)
    check_relations(builder)
    return builder.finish()
