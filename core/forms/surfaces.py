"""Integrals over a surface inside the body, whose region names no side.

Each facet counts once, from either side. That is sound only if the term is the same from both.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from termwise.assembly.graph import Node, Scalar, fingerprint_of, substitute
from termwise.assembly.inputs import VALUE, FieldInput, GeometryInput
from termwise.errors import RegionError

if TYPE_CHECKING:
    from termwise.forms.trace import Trace


def is_inner(measure: Any) -> bool:
    """Tell whether a measure has had to pick a side of some facets."""
    return getattr(measure, "other_cells", None) is not None


def side_error(region: Any, cause: str) -> RegionError:
    """Return the error for something that differs between the sides."""
    return RegionError(
        f"Region {region.name!r} has facets between two cells and names no side, but {cause}. "
        "Give it a parent, the cell region from whose side it is seen, as in "
        "(selector, 'facet', 'Parent'); or select the outer facets alone, with "
        "'... *s vertices of surface'."
    )


def refuse_one_sided(trace: Trace, values: list[Scalar], name: str) -> None:
    """Refuse scalars that are not the same from both sides of an inner surface.

    From the other side the normal is reversed, and normal derivatives and discontinuous fields have
    other values. Tangential derivatives of continuous fields are the same, which shows on facets
    that are normal to an axis.
    """
    if not is_inner(trace.measure):
        return
    graph, is_flat = trace.graph, trace.measure.region.tdim == trace.dim

    def seen(normal: Callable[[Node], Scalar], jumping_axis: int | None) -> list[int]:
        def replace(node: Node) -> Scalar:
            key = node.data
            if isinstance(key, GeometryInput) and key.quantity == "normal" and is_flat:
                return normal(node)
            jumps = jumping_axis is not None and _jumps(trace, key, jumping_axis, is_flat)
            return graph.input(key._replace(side=1)) if jumps else node

        return list(map(fingerprint_of, substitute(values, replace)))

    is_same = seen(lambda node: node, None) == seen(lambda node: -node, None)
    for axis in range(trace.dim):

        def along_axis(node: Node, axis: int = axis) -> float:
            return float(node.data.entry == (axis,))

        is_same = is_same and seen(along_axis, None) == seen(along_axis, axis)
    if not is_same:
        cause = f"{name} depends on it, by the normal, a gradient or a discontinuous field"
        raise side_error(trace.measure.region, cause)


def _jumps(trace: Trace, key: Any, axis: int, is_flat: bool) -> bool:
    """Tell whether an input differs across a facet that is normal to an axis."""
    if isinstance(key, GeometryInput):
        return key.quantity in ("normal", "jacobian", "cell_measure")
    if not isinstance(key, FieldInput):
        return False
    field = trace.fields[key.slot].variable.field
    if field.region.kind == "facet" or field.is_constant:
        return False
    return not field.is_continuous or key.axis == axis or (key.axis != VALUE and not is_flat)
