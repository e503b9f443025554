"""Terms on a surface that deforms, written on the initial one."""

from __future__ import annotations

from termwise import Term
from termwise.forms import (
    Tensor,
    cof,
    deformation_gradient,
    diff,
    dot,
    grad,
    identity,
    inner,
    outer,
    output,
    pad,
    require,
    to_voigt,
    tr,
    variable,
    variation,
)
from termwise_large_deformation.base import DISPLACEMENT, PLANE_AND_SOLID


class SurfaceTractionTLTerm(Term):
    r"""The load of a given Cauchy stress, which follows the surface as it turns and stretches.

    .. math:: \int_\Gamma (J F^{-T} N) \cdot \sigma v

    Args:
        sigma: the stress; the identity if left out.
        v: the test function.
        u: the displacement.
    """

    name = "dw_tl_surface_traction"
    arg_types = ("opt_material", "virtual", "state")
    arg_shapes = [{"opt_material": "D, D", **DISPLACEMENT}, {"opt_material": None}]
    integration = "facet_extra"

    def integrand(self, sigma: Tensor, v: Tensor, u: Tensor) -> Tensor:
        return dot(cof(deformation_gradient(u)) @ self.normal, dot(sigma, v))


class VolumeSurfaceTLTerm(Term):
    r"""The volume that a closed surface encloses when it is deformed.

    .. math:: \frac{1}{D} \int_\Gamma (J F^{-T} N) \cdot (X + u)

    Args:
        u: the displacement.
    """

    name = "ev_tl_volume_surface"
    arg_types = ("parameter",)
    arg_shapes = {"parameter": "D"}
    integration = "facet_extra"

    def integrand(self, u: Tensor) -> Tensor:
        return dot(cof(deformation_gradient(u)) @ self.normal, self.x + u) / self.dim


class TLMembraneTerm(Term):
    r"""A thin incompressible Mooney-Rivlin sheet on facets of a solid mesh.

    :math:`t` and :math:`\Delta` are the trace and determinant of :math:`C` in the sheet's plane.
    The term modes ``strain`` (with the change of thickness) and ``stress`` are in global axes.
    In 2D the sheet lies on edges, and is in plane strain.

    .. math:: \delta \int_\Gamma h_0 \left(a_1 (t + 1 / \Delta - 3)
        + a_2 (\Delta + t / \Delta - 3)\right)

    Args:
        a1: the modulus of the first invariant.
        a2: that of the second.
        h0: the initial thickness.
        v: the test function.
        u: the displacement.
    """

    name = "dw_tl_membrane"
    arg_types = ("material_a1", "material_a2", "material_h0", "virtual", "state")
    arg_shapes = {**dict.fromkeys(arg_types[:3], "1, 1"), **DISPLACEMENT}
    integration = "facet"
    geometries = PLANE_AND_SOLID

    def integrand(self, a1: Tensor, a2: Tensor, h0: Tensor, v: Tensor, u: Tensor) -> Tensor:
        return variation(h0 * _sheet_energy(self._metric(u), a1, a2), u, v)

    @output("strain")
    def strain(self, a1: Tensor, a2: Tensor, h0: Tensor, v: Tensor, u: Tensor) -> Tensor:
        C, across = self._metric(u), identity(3) - self._plane()
        return self._stored((C + across / _squared_area(C) - identity(3)) / 2)

    @output("stress")
    def stress(self, a1: Tensor, a2: Tensor, h0: Tensor, v: Tensor, u: Tensor) -> Tensor:
        C, P = variable(self._metric(u)), self._plane()
        return self._stored(2 * P @ diff(_sheet_energy(C, a1, a2), C) @ P)

    def _plane(self) -> Tensor:
        return identity(3) - pad(outer(self.normal, self.normal), 3)

    def _stored(self, tensor: Tensor) -> Tensor:
        return to_voigt(tensor[: self.dim, : self.dim])

    def _metric(self, u: Tensor) -> Tensor:
        F = (identity(3) + pad(grad(u), 3)) @ self._plane()
        require(_squared_area(F.T @ F) > 0, "has a membrane that is squeezed to no area")
        return F.T @ F


def _squared_area(C: Tensor) -> Tensor:
    return (tr(C) ** 2 - inner(C, C)) / 2


def _sheet_energy(C: Tensor, a1: Tensor, a2: Tensor) -> Tensor:
    t, area = tr(C), _squared_area(C)
    return a1 * (t + 1 / area - 3) + a2 * (area + t / area - 3)
