"""Conditions that say what lies beyond the boundary. They fix no DOFs: the fluxes read them."""

from __future__ import annotations

import copy
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from termwise.errors import ConditionError
from termwise.fem import Region
from termwise.links import WeakLink
from termwise.problem import Condition, call_at, plain_arity, point_rows
from termwise_basic.dg.exterior import Joined, Prescribed

_KEY = re.compile(r"(grad\.(?!all$|0$))?(\w+)(?:\.(?:all|0))?")


class _FluxCondition(Condition):
    """Base of the conditions on scalar discontinuous unknowns."""

    @property
    def variable_names(self) -> list[str]:
        """The names of the variables that the condition acts on."""
        return [self._parse(key)[0] for key in self.dofs]

    def _parse(self, key: Any) -> tuple[str, int]:
        found = _KEY.fullmatch(key.strip()) if isinstance(key, str) else None
        if found is None:
            raise self.error(f"{key!r} is neither a value, 'p.all', nor a gradient, 'grad.p.all'.")
        return found[2], int(bool(found[1]))

    def _variable(self, name: str, builder: Any) -> Any:
        variable = builder.variables.get(name)
        if variable is not None and (variable.field.is_continuous or variable.n_components > 1):
            raise self.error(f"{name!r} is no scalar in a discontinuous field; use ebcs or epbcs.")
        return variable

    def _facets(self, region: Any, variable: Any) -> Region:
        domain = variable.field.domain
        region = domain.regions[region] if isinstance(region, str) else region
        if not isinstance(region, Region) or region.domain is not domain or region.kind != "facet":
            raise self.error(
                f"{region!r:.80} is no region of facets of {variable.name!r}'s domain."
            )
        return region


class DGEssentialBC(_FluxCondition):
    """The value ``"p.all"``, the gradient ``"grad.p.all"``, or both, beyond a region of facets.

    Each is a constant or a function. ``f(x)`` and ``f(x, t)`` get points as rows and return a row
    for each. ``f(ts, coors, bc=, problem=)`` gets (n_facets, n_qp, dim) points, and returns
    (n_facets, n_qp) values if ``bc.diff`` is 0, or (n_facets, dim, n_qp) gradients if it is 1.
    """

    diff = 0

    def __init__(
        self, name: str, region: Any, dofs: Mapping[str, Any], key: str = "", times: Any = None
    ) -> None:
        super().__init__(name, dofs, times)
        self.region, self.key = region, key

    def apply(self, builder: Any) -> None:
        """Hand the data to the variables, for their fluxes to read."""
        for key, value in self.dofs.items():
            name, diff = self._parse(key)
            if (variable := self._variable(name, builder)) is not None:
                part = copy.copy(self)
                part.diff = diff
                given = self.function(value, builder.functions) if isinstance(value, str) else value
                at = partial(part._values, given, builder.ts, WeakLink(builder.problem))
                region = self._facets(self.region, variable)
                variable.boundary_data.append(Prescribed(self.name, region, diff, at))

    def _values(self, given: Any, ts: Any, problem: WeakLink, points: np.ndarray) -> np.ndarray:
        n_facets, n_qp, dim = points.shape
        width = dim if self.diff else 1
        if callable(given):
            flat = plain_arity(given) > 0
            coors = points.reshape(-1, dim) if flat else points
            given = call_at(given, ts, coors, bc=self, problem=problem())
            if not flat and np.shape(given) in ((n_facets, n_qp), (n_facets, width, n_qp)):
                given = np.reshape(given, (n_facets, -1, n_qp)).swapaxes(1, 2)
                given = given.reshape(n_facets * n_qp, -1)
        what = f"Condition {self.name!r}: the {'gradient' if self.diff else 'value'}"
        rows = point_rows(given, n_facets * n_qp, width, what, ConditionError)
        return rows.reshape(n_facets, n_qp, width)


class DGPeriodicBC(_FluxCondition):
    """Two boundaries whose facets become neighbours; one is a translation of the other.

    ``match`` may name one of the usual matching functions, as the translation gives the same pairs.
    """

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
        for first, second in self.dofs.items():
            if self._parse(first) != self._parse(second):
                raise self.error(f"it joins a variable to itself, not {first!r} to {second!r}.")
        word = match if isinstance(match, str) else getattr(match, "__name__", repr(match))
        if match is not None and not re.fullmatch(r"match_(coors|[xyz]_(line|plane))", word):
            raise self.error(f"facets are matched by a translation, and cannot be by {word}.")
        self.regions, self.key = regions, key

    def apply(self, builder: Any) -> None:
        """Hand the pair of regions to the variables, for their fluxes to read."""
        for name in dict.fromkeys(self.variable_names):
            if (variable := self._variable(name, builder)) is not None:
                pair = Joined(*(self._facets(region, variable) for region in self.regions))
                variable.boundary_data.append(pair)


def _from_entry(kind: Any, name: str, entry: Any, regions: Any, functions: Any) -> Condition:
    """Build a condition from ``(region, [times,] dofs[, match])``, or a dict with those keys."""
    words = ["region", "times", "dofs", *(["match"] if kind is DGPeriodicBC else [])]
    items = entry.to_dict() if hasattr(entry, "to_dict") else entry
    if isinstance(items, tuple | list):
        short = len(items) > 1 and isinstance(items[1], Mapping)
        values = [items[0], None, *items[1:]] if short else items
        items = dict(zip(words, values, strict=False)) if len(values) <= len(words) else {}
    if not isinstance(items, Mapping) or not {"region", "dofs"} <= set(items) <= {*words, "name"}:
        raise ConditionError(
            f"Condition {name!r} is written as ({', '.join(words)}), of which only the region and "
            f"the dofs are required, not as {entry!r:.100}."
        )
    options = dict(items)
    name = options.pop("name", name)
    return kind(name, options.pop("region"), key=f"{name}__", **options)


CONDITIONS = {
    "dgebcs": partial(_from_entry, DGEssentialBC),
    "dgepbcs": partial(_from_entry, DGPeriodicBC),
}
"""The keywords of problem files, each with the function that builds one of its conditions."""
