"""Conditions that make some DOFs linear combinations of others."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from termwise.errors import ConditionError
from termwise.fem.files import write_vtu
from termwise.problem.conditions import PairCondition, Selection
from termwise.problem.constraints import DEPENDENT, ConstraintBuilder, Hinge
from termwise.problem.containers import unknown_name
from termwise.problem.directions import Directions, edge_directions, wall_fluxes, wall_normals
from termwise.problem.functions import as_numbers, call_at
from termwise.problem.variables import point_rows


class LinearCombinationBC(PairCondition):
    """A linear relation between DOFs, such as a rigid part or a wall that nothing passes.

    Args:
        name: used in messages.
        regions: a region, or two for the kinds that relate one region to another.
        dofs: ``{"u.all": None}``, or ``{"u.all": "w.all"}`` with two regions.
        dof_map_fun: the function that pairs the nodes of two regions, if the kind has one.
        kind: one of the keys of ``KINDS``.
        times: when the condition holds; by default, always.
        arguments: further arguments of the kind.
    """

    rank = 2

    def __init__(
        self,
        name: str,
        regions: Any,
        dofs: Mapping[str, str | None],
        dof_map_fun: Any,
        kind: str,
        key: str = "",
        times: Any = None,
        arguments: Sequence[Any] | None = None,
    ) -> None:
        super().__init__(name, dofs, times)
        if not isinstance(kind, str) or kind not in KINDS:
            raise self.error(unknown_name("kind", kind, KINDS))
        given = list(regions) if isinstance(regions, list | tuple) else [regions]
        self.regions = [region for region in given if region is not None]
        self.dof_map_fun, self.kind, self.key = dof_map_fun, kind, key
        self.arguments = (arguments,) if isinstance(arguments, str) else tuple(arguments or ())
        self.is_collective = kind in _COLLECTIVE
        if kind == "average_force":  # It comes last, so that no other relation copies its rows.
            self.rank = 3
        count, signature = KINDS[kind][0], inspect.signature(KINDS[kind][1])
        if len(self.regions) != count or (count == 2 and None in self.dofs.values()):
            wanted = "one region" if count == 1 else "two regions, and DOFs like {'u.all': 'u.all'}"
            raise self.error(f"the kind {kind!r} takes {wanted}.")
        try:
            signature.bind(None, None, *self.regions, *self.arguments)
        except TypeError:
            names = ", ".join(list(signature.parameters)[2 + count :])
            raise self.error(f"the kind {kind!r} takes the arguments ({names}).") from None

    def apply(self, builder: ConstraintBuilder) -> None:
        """Relate the DOFs."""
        for selections in self.selections(builder.variables):
            try:
                KINDS[self.kind][1](self, builder, *selections, *self.arguments)
            except ConditionError as error:
                if str(error).startswith("Condition "):
                    raise
                raise self.error(str(error)) from None

    def signature(self, variables: Any, functions: Any) -> Any:
        """Return the definition, if it has no function but one of the nodes' places."""
        order = -1 if self.kind == "average_force" else 1
        function = self.dof_map_fun if len(self.regions) == 2 else None
        values = [self._answers(function, variables, functions, order), *self.arguments]
        return self._signature(LinearCombinationBC, [*self.regions, self.kind], values)


def _numbers(value: Any, what: str) -> np.ndarray:
    return as_numbers(value, what, ConditionError)


def _dimension(part: Selection, whole: bool = False) -> int:
    """Return the space dimension, of which the variable must be a vector."""
    dim = part.variable.field.domain.mesh.dim
    if part.variable.n_components < dim or (whole and len(part.components) != dim):
        raise ConditionError(f"it needs all {dim} components of a vector.")
    return dim


def _rigid_motions(arms: np.ndarray) -> np.ndarray:
    """Return, for points ``(n, dim)``, their motions under unit translations, then rotations."""
    n_point, dim = arms.shape
    if dim == 3:
        turns = np.cross(np.eye(3), arms[:, None]).swapaxes(1, 2)
    else:
        turns = (arms[:, ::-1] * [-1.0, 1.0][-dim:])[..., None][..., : dim - 1]
    return np.concatenate([np.tile(np.eye(dim), (n_point, 1, 1)), turns], axis=2)


def _arms(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the points from their centre, in units of their extent; and that extent."""
    arms = points - points.mean(axis=0)
    extent = float(np.abs(arms).max()) or 1.0
    return arms / extent, extent


def _confine(name: str, builder: ConstraintBuilder, dofs: np.ndarray, modes: np.ndarray) -> None:
    """Keep DOFs in the span of the columns of ``modes``, which are free of units."""
    from scipy.linalg import qr

    dofs, modes = dofs.ravel(), modes.reshape(dofs.size, -1)
    left, spread, _ = np.linalg.svd(modes, full_matrices=False)
    span = left[:, spread > DEPENDENT * spread[0]]
    leading, rest = np.split(qr(span.T, mode="r", pivoting=True)[1], [span.shape[1]])
    weights = np.linalg.solve(span[leading].T, span[rest].T).T
    _substitute(name, builder, dofs[rest], dofs[leading], weights)


def _substitute(
    name: str, builder: ConstraintBuilder, dofs: np.ndarray, others: np.ndarray, weights: np.ndarray
) -> None:
    """Require ``u[dofs[k]] = weights[k] @ u[others]``; ``others`` may have a row for each k."""
    others = np.broadcast_to(others, weights.shape)
    builder.relate(name, np.c_[dofs.ravel(), others], np.c_[np.ones(len(weights)), -weights])


def _rigid(bc: LinearCombinationBC, builder: ConstraintBuilder, part: Selection) -> None:
    """The nodes move as one rigid body, with small rotations."""
    if max(part.components) >= _dimension(part):
        raise ConditionError("a rigid part is made of displacements only.")
    modes = _rigid_motions(_arms(part.coors)[0])[:, part.components]
    _confine(bc.name, builder, part.dofs(builder), modes)


def _rigid_twist(
    bc: LinearCombinationBC,
    builder: ConstraintBuilder,
    part: Selection,
    other_region: Any,
    anchor: Any,
    axis: Any,
    thread: float,
) -> None:
    """Two rigid regions turn against each other like a screw and its nut."""
    anchor, axis = _numbers(anchor, "the anchor"), _numbers(axis, "the axis")
    if _dimension(part, whole=True) != 3 or {anchor.shape, axis.shape} != {(3,)} or not axis.any():
        raise ConditionError("a twist needs an anchor and a nonzero axis in three dimensions.")
    axis = axis / np.linalg.norm(axis)
    other = bc.select(f"{part.variable.name}.{part.components}", other_region, builder.variables)
    assert other is not None
    points = np.concatenate([part.coors, other.coors])
    sense = np.repeat([-0.5, 0.5], [len(part.nodes), len(other.nodes)])[:, None]
    screw = sense * (np.cross(axis, points - anchor) + _numbers(thread, "the thread") * axis)
    modes = np.dstack([_rigid_motions(_arms(points)[0]), screw / (np.abs(screw).max() or 1.0)])
    dofs = np.concatenate([part.dofs(builder), other.dofs(builder)])
    _confine(bc.name, builder, dofs, modes[:, part.components])


class _Spider:
    """The motions of some nodes and of their hub under the rigid motions of all, free of units.

    Attributes:
        rim, hub: a row for each DOF, and a column for each translation and rotation.
        units: the hub's DOFs are these times those of its rows.
    """

    def __init__(self, builder: ConstraintBuilder, rim: Selection, hub: Selection) -> None:
        dim, width = _dimension(rim, whole=True), len(hub.components)
        if len(hub.nodes) != 1:
            raise ConditionError(f"{hub.region.name!r} must be one node, but has {len(hub.nodes)}.")
        arms, extent = _arms(rim.coors)
        if len(arms) == 1:
            extent = float(np.abs(hub.coors - rim.coors).max()) or 1.0
        own = _rigid_motions((hub.coors - rim.coors.mean(axis=0)) / extent)[0]
        count = own.shape[1]
        if width not in (dim, count):
            raise ConditionError(
                f"{hub.variable.name!r} needs {dim} components, or {count} with rotations."
            )
        self.rim = _rigid_motions(arms)[:, rim.components].reshape(-1, count)
        self.hub = np.vstack([own, np.eye(count)[dim:]])[:width]
        self.units = np.where(np.arange(width) < dim, 1.0, 1 / extent)
        if width > dim:
            builder.set_unit(hub.variable.field, hub.nodes, hub.components[dim:], 1 / extent)

    def fit(self, weights: Any = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Return the hub's motion in the best rigid fit for each DOF of the rim, as columns.

        Also return those of its motions that the rim does not feel, as when that is a line.
        """
        weighted = self.rim.T * weights
        values, vectors = np.linalg.eigh(weighted @ self.rim)
        felt = np.abs(values) > DEPENDENT**2 * np.abs(values).max()
        shares = (self.hub @ vectors[:, felt] / values[felt]) @ (vectors[:, felt].T @ weighted)
        left, spread, _ = np.linalg.svd(self.hub @ vectors[:, ~felt], full_matrices=False)
        return shares, left[:, spread > DEPENDENT]


def _note_hinge(name: str, builder: ConstraintBuilder, hub: Selection) -> None:
    dofs = hub.nodes[0] * hub.variable.n_components + np.array(hub.components)
    builder.hinges.append(Hinge(name, hub.variable.field.name, dofs))


def _rigid2(
    bc: LinearCombinationBC, builder: ConstraintBuilder, rim: Selection, hub: Selection
) -> None:
    """The nodes follow the displacement and rotation of one node, as in Nastran's RBE2."""
    spider, field = _Spider(builder, rim, hub), hub.variable.field
    width, count = spider.hub.shape
    if spider.fit()[1].size:
        _note_hinge(bc.name, builder, hub)
    if width == count or hub.nodes[0] < field.n_nod - len(field.reference_nodes):
        weights = _rigid_motions(rim.coors - hub.coors)[:, rim.components]
        weights = weights.reshape(-1, count)[:, :width]
        _substitute(bc.name, builder, rim.dofs(builder), hub.dofs(builder), weights)
    else:  # A reference node turns with the body, although the field has no DOFs for that.
        dofs = np.vstack([rim.dofs(builder), hub.dofs(builder)])
        _confine(bc.name, builder, dofs, np.vstack([spider.rim, spider.hub]))


def _average_force(
    bc: LinearCombinationBC, builder: ConstraintBuilder, rim: Selection, hub: Selection
) -> None:
    """The hub follows the best rigid fit of the nodes' motion, as in Nastran's RBE3."""
    spider, shape = _Spider(builder, rim, hub), (len(rim.nodes), len(rim.components))
    weights = np.ones(shape)
    if bc.dof_map_fun is not None:
        weights = bc.function(bc.dof_map_fun, builder.functions)(hub.coors, rim.coors)
        weights = _numbers(weights, "the array of weights")
        if weights.shape in (shape[:1], (shape[0], 1)):
            weights = np.repeat(weights, shape[1]).reshape(shape)
        if weights.ndim != 2 or len(weights) != shape[0] or weights.shape[1] < shape[1]:
            raise ConditionError(f"the weights have shape {weights.shape}, not {shape}.")
        weights = weights[:, : shape[1]]
        if np.iscomplexobj(weights) or not (weights.sum(axis=0) > 0).all():
            raise ConditionError("the weights must be real, and add up to more than zero.")
    shares, unfelt = spider.fit(weights.ravel())
    bound = np.eye(len(shares))
    if unfelt.size:
        _note_hinge(bc.name, builder, hub)
        bound = np.linalg.svd(unfelt)[0][:, unfelt.shape[1] :].T
    order = np.argsort(-np.abs(bound), axis=1)
    dofs, own = hub.dofs(builder)[0, order], np.take_along_axis(bound / spider.units, order, 1)
    shares = bound @ shares
    others = np.broadcast_to(rim.dofs(builder).ravel(), shares.shape)
    builder.relate(bc.name, np.c_[dofs, others], np.c_[own, -shares])


def _show(part: Selection, found: Directions, builder: ConstraintBuilder, filename: Any) -> None:
    """Write the mean direction at each node to a VTU file, if one is named."""
    if filename is not None and (builder.ts is None or builder.ts.step == 0):
        field = part.variable.field
        spread = np.zeros((field.n_nod, found.vectors.shape[1]))
        np.add.at(spread, found.nodes, found.vectors)
        spread /= np.maximum(np.linalg.norm(spread, axis=1, keepdims=True), DEPENDENT)
        data = {"direction": field.at_vertices(spread)}
        write_vtu(Path(filename).with_suffix(".vtu"), field.domain.mesh, data)


def _largest_first(dofs: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort each row by the size of its weights, so that the first DOF is a sound pivot."""
    order = np.argsort(-np.abs(weights), axis=1)
    return np.take_along_axis(dofs, order, 1), np.take_along_axis(weights, order, 1)


def _twins(builder: ConstraintBuilder, part: Selection) -> np.ndarray:
    """Number the field's nodes so that those in the region which are periodic copies are alike."""
    numbers = np.full(part.variable.n_nod, -1)
    numbers[part.nodes] = builder.twins(part.dofs(builder))
    return numbers


def _no_penetration(
    bc: LinearCombinationBC, builder: ConstraintBuilder, part: Selection, filename: Any = None
) -> None:
    """Nothing flows through any of the walls at a node."""
    dim, variable = _dimension(part, whole=True), part.variable
    axes, is_held = [k % dim for k in part.components], np.zeros((variable.n_nod, dim), bool)
    is_held[part.nodes[:, None], axes] = builder.prescribed[part.dofs(builder)]
    nodes, fluxes = builder.find(
        wall_fluxes, variable.field, part.region, _twins(builder, part), is_held
    )
    _show(part, Directions(nodes[:, 0], fluxes[:, 0]), builder, filename)
    dofs = builder.dofs(variable, nodes, part.components).reshape(len(nodes), -1)
    builder.relate(bc.name, *_largest_first(dofs, fluxes[..., axes].reshape(dofs.shape)))


def _along(find: Callable[..., Directions]) -> Callable[..., None]:
    """Return the kind that leaves a node one direction to move in, and none if it has several."""

    def restrict(
        bc: LinearCombinationBC, builder: ConstraintBuilder, part: Selection, filename: Any = None
    ) -> None:
        dim = _dimension(part, whole=True)
        found = builder.find(find, part.variable.field, part.region, _twins(builder, part))
        _show(part, found, builder, filename)
        dofs = builder.dofs(part.variable, found.nodes, part.components)
        dofs, vectors = _largest_first(dofs, found.vectors[:, [k % dim for k in part.components]])
        for k in range(1, dofs.shape[1]):
            _substitute(bc.name, builder, dofs[:, k], dofs[:, :1], vectors[:, [k]] / vectors[:, :1])

    return restrict


def _one_value(bc: LinearCombinationBC, builder: ConstraintBuilder, part: Selection) -> None:
    """All the DOFs share one unknown value."""
    dofs = part.dofs(builder)
    _confine(bc.name, builder, dofs, np.ones(dofs.size))


def _nodal_combination(
    bc: LinearCombinationBC, builder: ConstraintBuilder, part: Selection, constraints: Any
) -> None:
    """The components at each node satisfy ``A u = b``."""
    if callable(constraints) or isinstance(constraints, str):
        function = bc.function(constraints, builder.functions)
        constraints = call_at(function, builder.ts, part.coors, part.region)
    if not isinstance(constraints, tuple | list) or len(constraints) != 2:
        raise ConditionError("the constraints are a pair (A, b), or a function that returns one.")
    matrix, values = _numbers(constraints[0], "the matrix A"), _numbers(constraints[1], "b")
    dofs = part.dofs(builder)
    n_node, width = dofs.shape
    count = matrix.shape[-2] if matrix.ndim > 1 else 1
    if matrix.shape not in ((width,), (count, width), (n_node, count, width)) or count > width:
        raise ConditionError(
            f"the matrix A has shape {matrix.shape}; it needs {width} columns and no more rows."
        )
    values = point_rows(values, n_node, count, "b", ConditionError)
    matrix = np.broadcast_to(matrix, (n_node, count, width)).reshape(-1, width)
    dofs, matrix = _largest_first(dofs.repeat(count, axis=0), matrix)
    builder.relate(bc.name, dofs, matrix, values.ravel())


def _shifted_periodic(
    bc: LinearCombinationBC, builder: ConstraintBuilder, one: Selection, two: Selection, shift: Any
) -> None:
    """The values on the first region are those on the second, plus a shift."""
    i1, i2 = bc.pair(one, two, bc.dof_map_fun, builder.functions)
    if callable(shift) or isinstance(shift, str):
        function = bc.function(shift, builder.functions)
        shift = call_at(function, builder.ts, two.coors[i2], two.region)
    shift = 0.0 if shift is None else shift
    values = point_rows(shift, len(i1), len(one.components), "the shift", ConditionError)
    pairs = np.c_[one.dofs(builder)[i1].ravel(), two.dofs(builder)[i2].ravel()]
    builder.relate(bc.name, pairs, np.array([1.0, -1.0]), values.ravel())


def _match_dofs(
    bc: LinearCombinationBC, builder: ConstraintBuilder, one: Selection, two: Selection
) -> None:
    """The values on the two regions, which may belong to different fields, are equal."""
    _shifted_periodic(bc, builder, one, two, None)


def _multi_node_combination(
    bc: LinearCombinationBC,
    builder: ConstraintBuilder,
    one: Selection,
    two: Selection,
    weights: Any = None,
) -> None:
    """Each node of the first region is a weighted sum of some nodes of the second."""
    coors, width = (one.coors, two.coors), len(one.components)
    if len(two.components) != width:
        raise ConditionError("the two sides have different numbers of components.")
    found = list(bc.function(bc.dof_map_fun, builder.functions)(*coors))
    if len(found) != (3 if weights is None else 2):
        raise ConditionError(
            "the function returns the dependent nodes, the nodes that each depends on, and, "
            "unless they are an argument of the condition, the weights."
        )
    weights = _numbers(found.pop() if weights is None else weights, "the array of weights")
    count = np.size(found[0])
    if not count or np.size(found[1]) != count * np.atleast_1d(weights).shape[-1]:
        raise ConditionError("each dependent node needs as many nodes as there are weights.")
    i1, i2 = bc.indices((np.ravel(found[0]), np.reshape(found[1], (count, -1))), coors)
    weights = point_rows(weights, count, i2.shape[1], "the array of weights", ConditionError)
    if one.variable.field is not two.variable.field and weights.any():
        builder.set_unit(one.variable.field, one.nodes, one.components, np.abs(weights).max())
    others = two.dofs(builder)[i2].swapaxes(1, 2).reshape(count * width, -1)
    _substitute(bc.name, builder, one.dofs(builder)[i1], others, weights.repeat(width, axis=0))


_COLLECTIVE = ("rigid", "rigid_twist", "rigid2", "average_force", "integral_mean_value")
#: For each kind, its number of regions and the function that imposes it.
KINDS: dict[str, tuple[int, Callable[..., None]]] = {
    "rigid": (1, _rigid),
    "rigid_twist": (1, _rigid_twist),
    "rigid2": (2, _rigid2),
    "average_force": (2, _average_force),
    "no_penetration": (1, _no_penetration),
    "normal_direction": (1, _along(wall_normals)),
    "edge_direction": (1, _along(edge_directions)),
    "integral_mean_value": (1, _one_value),
    "nodal_combination": (1, _nodal_combination),
    "shifted_periodic": (2, _shifted_periodic),
    "match_dofs": (2, _match_dofs),
    "multi_node_combination": (2, _multi_node_combination),
}
