"""Contact with a rigid plane or sphere."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise import Term
from termwise.errors import MaterialError
from termwise.forms import Tensor, as_tensor, initial, maximum, minimum, norm, require, where
from termwise_basic.signatures import NOT_1D, VECTORS

Array = NDArray[Any]


def _pressure(law: Tensor, depth: Tensor) -> Tensor:
    """Return a pressure that is linear in the depth, and sets in as a parabola before that."""
    slope, at_touch = law[0], law[1]
    require(where(slope < 0, 0, at_touch >= 0), "has a contact law [k, f0] with a negative entry.")
    onset = maximum(slope * depth + 2 * at_touch, 0) ** 2 / (4 * where(at_touch > 0, at_touch, 1))
    return where(depth >= 0, slope * depth + at_touch, onset)


def _ramp(x: Tensor) -> Tensor:
    return minimum(maximum(x, 0), 1)


def _is_inside(point: Tensor, corners: Array) -> Tensor:
    """Return 1 if a point in a plane lies within a polygon, or on a line in a segment; else 0."""
    if len(point) == 1:
        return (point[0] >= corners.min()) * (point[0] < corners.max())
    parity = as_tensor(1.0)
    for (x0, y0), (x1, y1) in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        if y0 != y1:
            spans = (point[1] >= min(y0, y1)) * (point[1] < max(y0, y1))
            is_left = point[0] < (point[1] - y0) * ((x1 - x0) / (y1 - y0)) + x0
            parity = parity * (1 - 2 * spans * is_left)
    return (1 - parity) / 2


def _margin(point: Tensor, corners: Array) -> Tensor:
    """Return how far such a point is from the border; it is negative outside."""
    if len(point) == 1:
        return minimum(point[0] - corners.min(), corners.max() - point[0])
    edges = np.roll(corners, -1, axis=0) - corners
    distances = (
        norm(point - start - _ramp((point - start) @ edge / (edge @ edge)) * edge)
        for start, edge in zip(corners, edges, strict=True)
        if edge.any()
    )
    return reduce(minimum, distances) * (2 * _is_inside(point, corners) - 1)


def _share(x: Tensor, u: Tensor, size: Tensor, corners: Array, normal: Array) -> Tensor:
    """Return 1 for a point that is over the polygon, and 0 for one beside it.

    Points that came and went one by one would keep Newton's method from converging. So one that has
    slid by less than the size of its facet counts where it began, and others fade at the border.
    """
    plane = np.linalg.svd(normal[None])[2][1:]
    start, slide, corners = as_tensor(plane) @ x, as_tensor(plane) @ u, corners @ plane.T
    if len(corners) < len(normal) or np.linalg.matrix_rank(corners - corners[0]) < len(plane):
        raise MaterialError(
            "Seen along its normal, the corners of a contact plane enclose nothing."
        )
    before, now = _is_inside(start, corners), _ramp(_margin(start + slide, corners) / size + 0.5)
    return before + (now - before) * _ramp(norm(slide) / size - 1)


class ContactPlaneTerm(Term):
    r"""Frictionless contact with a rigid, flat polygon.

    The pressure is :math:`f = k d + f_0` where the depth :math:`d` is positive. Before that it
    sets in smoothly, as :math:`\max(0, k d + 2 f_0)^2 / (4 f_0)`. It acts on the undeformed
    surface, where that lies over the polygon.

    .. math:: \int_\Gamma f(d)\, n \cdot v, \quad d = (x + u - a) \cdot n

    Args:
        f: the pair :math:`[k, f_0]`; :math:`f_0` may be 0.
        n: a special material: the normal, of any length, which points into the obstacle.
        a: a special material: a point of the plane.
        corners: a special material: the polygon's corners in order, or in 2D a segment's ends.
        v: the test function.
        u: the displacement.
    """

    name = "dw_contact_plane"
    arg_types = ("material_f", "material_n", "material_a", "material_b", "virtual", "state")
    arg_shapes = {
        "material_f": "1, 2",
        "material_n": ".: D",
        "material_a": ".: D",
        "material_b": ".: N, D",
        **VECTORS,
    }
    integration = "facet"
    geometries = (*NOT_1D, "3_5", "3_6")

    @staticmethod
    def samples(dim: int) -> dict[str, Any]:
        corners = np.array([[-1.0, 0.0, -1.0], [1.7, 0.0, -1.0], [1.3, 0.0, 2.0], [-1.0, 0.0, 2.0]])
        return {
            "material_n": np.array([0.1, -1.0, 0.2][:dim]),
            "material_a": np.array([0.8, 0.0, 0.4][:dim]),
            "material_b": corners[: 2 * dim - 2, :dim],
        }

    def integrand(
        self, law: Tensor, normal: Array, anchor: Array, corners: Array, v: Tensor, u: Tensor
    ) -> Tensor:
        if not normal.any():
            raise MaterialError(f"{self!r}: the normal is zero.")
        normal, x = normal / np.linalg.norm(normal), initial(self.x)
        pressure = _pressure(law, (x + u - anchor) @ normal)
        size = initial(self.entity_measure) ** (1 / (self.dim - 1))
        return _share(x, u, size, corners, normal) * pressure * (v @ normal)


class ContactSphereTerm(Term):
    r"""Frictionless contact with a rigid sphere, or in 2D a circle.

    The pressure :math:`f` is that of ``dw_contact_plane``, and acts on the undeformed surface.

    .. math:: \int_\Gamma f(R - |r|)\, \frac{r}{|r|} \cdot v, \quad r = c - x - u

    Args:
        f: the pair :math:`[k, f_0]`; :math:`f_0` may be 0.
        c: a special material: the centre.
        R: a special material: the radius.
        v: the test function.
        u: the displacement.
    """

    name = "dw_contact_sphere"
    arg_types = ("material_f", "material_c", "material_r", "virtual", "state")
    arg_shapes = {"material_f": "1, 2", "material_c": ".: D", "material_r": ".: 1", **VECTORS}
    integration = "facet"
    geometries = ContactPlaneTerm.geometries

    @staticmethod
    def samples(dim: int) -> dict[str, Any]:
        return {"material_c": np.array([0.8, -1.5, 0.4][:dim]), "material_r": 1.7}

    def integrand(self, law: Tensor, centre: Array, radius: float, v: Tensor, u: Tensor) -> Tensor:
        if radius <= 0:
            raise MaterialError(f"{self!r}: the radius must be positive, not {radius}.")
        inward = as_tensor(centre) - initial(self.x) - u
        distance = norm(inward)
        require(distance > 0, "has a point at the centre of the contact sphere.")
        return _pressure(law, radius - distance) * (inward @ v) / distance
