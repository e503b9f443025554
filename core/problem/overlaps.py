"""Where conditions disagree: which may give way, and which contradict each other.

Conditions on two faces may disagree where these meet, at an edge or a corner, since nothing
depends on such a line as the mesh gets finer. Over whole facets they may not.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from termwise.errors import ConditionError
from termwise.fem.region import Region
from termwise.fem.topology import locate
from termwise.problem.constraints import DEPENDENT, ConstraintBuilder, Request


class _Values(NamedTuple):
    """What a Dirichlet or initial condition prescribes for some components of one variable."""

    request: Request
    variable: Any
    nodes: np.ndarray
    components: tuple[int, ...]

    @classmethod
    def of(cls, request: Request, variables: Any) -> _Values:
        first = request.dofs.flat[0]
        variable = next(u for u in variables.unknowns if first < variables.di.indx[u.name].stop)
        own = request.dofs - variables.di.indx[variable.name].start
        nodes, components = np.divmod(own, variable.n_components)
        return cls(request, variable, np.unique(nodes), tuple(np.unique(components).tolist()))

    @property
    def label(self) -> tuple[str, str, tuple[int, ...]]:
        """What it is known by on all ranks."""
        return self.request.condition.name, self.variable.name, self.components

    @property
    def region(self) -> Region:
        region = self.request.condition.region
        return self.variable.field.domain.regions[region] if isinstance(region, str) else region

    def reaches_beyond(self, other: _Values | None) -> bool:
        """Tell whether it has nodes that the other has not."""
        field, nodes = self.variable.field, self.nodes
        if field.domain.part is not None:
            nodes = nodes[field.domain.part.owned_nodes(field)[nodes]]
        return not np.isin(nodes, [] if other is None else other.nodes).all()


def _is_named(request: Request) -> bool:
    """Tell whether values come from a description, where only their names put them in order."""
    condition = request.condition
    return bool(request.dofs.size and condition.key and hasattr(condition, "region"))


def _facets(region: Region) -> np.ndarray:
    """Return the corners of the facets that a region has, or that its vertices span."""
    return region.selection.entities(max(region.tdim - 1, 0))


def _share_area(first: Region, second: Region) -> bool:
    """Tell whether two regions have cells in common or, unless both have cells, facets."""
    if first.kind == second.kind == "cell":
        return bool(np.isin(first.cells, second.cells).any())
    return first.tdim == second.tdim and bool((locate(_facets(first), _facets(second)) >= 0).any())


def _is_briefer(times: Any, others: Any) -> bool:
    """Tell whether a condition holds for only a part of the time that another does."""
    if times is None or times == others:
        return False
    if not (isinstance(times, list) and isinstance(others, list)):
        return True
    return all(any(a <= start and end <= b for a, b in others) for start, end in times)


def _disagreement(builder: ConstraintBuilder, old: Request, new: Request) -> str | None:
    """Describe a DOF at which two sets of values differ by more than rounding, if there is one."""
    dofs, here, there = np.intersect1d(old.dofs, new.dofs, return_indices=True)
    values = old.numbers.ravel()[here], new.numbers.ravel()[there]
    gaps = np.abs(values[0] - values[1])
    span = builder.variables.di.indx[_Values.of(old, builder.variables).variable.name]
    own = [x for x in builder.fixes if x.dofs.size and span.start <= x.dofs.flat[0] < span.stop]
    near, far = (max(np.abs(x.numbers).max() for x in some) for some in ((old, new), own))
    if gaps.max() <= DEPENDENT * max(near, DEPENDENT * far):
        return None
    worst = gaps.argmax()
    place = builder.variables.describe_dof(dofs[worst])
    return f"{place} is {values[0][worst]:.8g} by one and {values[1][worst]:.8g} by the other"


def check_overrides(builder: ConstraintBuilder) -> None:
    """Refuse values that others replace over whole facets, unless as an exception to a rule."""
    variables, fixes = builder.variables, builder.fixes
    part = next((unknown.field.domain.part for unknown in variables.unknowns), None)

    def on_all_ranks(item: Any) -> list[Any]:
        return [item] if part is None else part.collect(item)

    clashes = {}
    for pair in ([fixes[number] for number in numbers] for numbers in builder.overrides):
        if all(map(_is_named, pair)) and (text := _disagreement(builder, *pair)):
            clashes[tuple(_Values.of(request, variables).label for request in pair)] = text
    clashes = {labels: text for some in on_all_ranks(clashes) for labels, text in some.items()}
    if not clashes:
        return
    given = {x.label: x for x in (_Values.of(x, variables) for x in fixes if _is_named(x))}
    for labels, text in clashes.items():
        old, new = map(given.get, labels)
        facts = [bool(x and x.reaches_beyond(y)) for x, y in ((old, new), (new, old))]
        if old is None or new is None:
            facts += [False, False]
        else:
            facts.append(facts[1] and _share_area(old.region, new.region))
            facts.append(_is_briefer(new.request.condition.times, old.request.condition.times))
        old_goes_on, new_goes_on, share_area, is_briefer = np.any(on_all_ranks(facts), axis=0)
        is_smaller = not new_goes_on and (old_goes_on or {*labels[1][2]} < {*labels[0][2]})
        if not (is_smaller or is_briefer or (old_goes_on and not share_area)):
            raise ConditionError(
                f"{_contradiction(label[0] for label in labels)}: {text}. Values may differ where "
                "regions only meet, or where the name that sorts last covers just a part of the "
                "other's DOFs."
            )


def _contradiction(names: Iterable[str]) -> str:
    *some, last = map(repr, dict.fromkeys(names))
    if not some:
        return f"Condition {last} contradicts itself"
    return f"The conditions {', '.join(some)} and {last} contradict each other"


def _weighty(relation: Request) -> np.ndarray:
    """Mark the DOFs that count in each row of a relation."""
    sizes = np.abs(relation.numbers)
    return sizes > DEPENDENT**2 * sizes.max(axis=1, keepdims=True)


def _only_meets(builder: ConstraintBuilder, unmet: Request) -> bool:
    """Tell whether a relation misses prescribed values only at an edge or a corner of both."""
    condition, variables, counts = unmet.condition, builder.variables, _weighty(unmet)
    is_held = (builder.prescribed[unmet.dofs] & counts).any(axis=1)
    if condition.is_collective or not is_held.all() or not hasattr(condition, "selections"):
        return is_held.all() and not condition.is_collective
    marks = np.zeros(len(builder.prescribed), bool)
    for other in builder.unmet:
        marks[other.dofs[_weighty(other)]] |= other.condition is condition

    def marked_nodes(variable: Any) -> np.ndarray:
        return marks[variables.di.indx[variable.name]].reshape(variable.n_nod, -1).any(axis=1)

    for number in np.unique(builder.givers[unmet.dofs[counts]]):
        values = _Values.of(builder.fixes[number], variables) if number >= 0 else None
        if values is not None and marked_nodes(values.variable)[values.nodes].all():
            return False
    for side in (side for sides in condition.selections(variables) for side in sides):
        nodes, corners = marked_nodes(side.variable), _facets(side.region)
        vertices = side.variable.field.at_vertices(nodes)[:, 0] > 0.99
        if nodes[side.nodes].all() or (vertices[corners] | (corners < 0)).all(axis=1).any():
            return False
    return True


def _involved(builder: ConstraintBuilder, start: np.ndarray) -> list[Any]:
    """Return the conditions that reach some DOFs, directly or through a chain of relations."""
    from scipy.sparse.csgraph import connected_components

    links, size = [], len(builder.givers)
    for relation in builder.relations:  # Each row is a vertex too, numbered after the DOFs.
        rows, columns = np.nonzero(_weighty(relation))
        links.append(np.array([relation.dofs[rows, columns], size + rows]))
        size += len(relation.dofs)
    ends = np.hstack(links)
    graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (size, size))
    labels = connected_components(graph, directed=False)[1]
    reached = np.isin(labels, labels[start])
    givers = np.unique(builder.givers[reached[: len(builder.givers)]])
    found = [builder.fixes[number] for number in givers[givers >= 0]]
    found += [x for x, link in zip(builder.relations, links, strict=True) if reached[link].any()]
    return [request.condition for request in found]


def check_relations(builder: ConstraintBuilder) -> None:
    """Refuse the relations that cannot be met, unless they may give way."""
    for unmet in builder.unmet:
        if not unmet.condition.is_derived and not _only_meets(builder, unmet):
            row = len(unmet.dofs) // 2
            others = _involved(builder, unmet.dofs[row, _weighty(unmet)[row]])
            names = (condition.name for condition in [*others, unmet.condition])
            place = builder.variables.describe_dof(unmet.dofs[row, 0])
            raise ConditionError(f"{_contradiction(names)} at {place}.")
