r"""Shape derivatives of integrals of known fields.

:math:`\delta_V` is the rate of change as the mesh moves with the velocity V, while nodal values,
and material values at quadrature points, are carried along. Term mode 0 gives the integral itself.
"""

from __future__ import annotations

from typing import Any

from termwise.forms import ShapeDerivative
from termwise_sensitivity import parents

_LEFT_OUT = {"opt_material": None}


def _call(first: dict[str, Any], *others: dict[str, Any]) -> tuple[Any, Any]:
    """Return the types and shapes of the arguments ``first`` and then the mesh velocity."""
    shapes = {**first, "parameter_mv": "D"}
    return tuple(shapes), [shapes, *others]


class _CellShares(ShapeDerivative):
    """A shape derivative whose ``el_avg`` mode gives each cell's share, and not a mean."""

    per_cell = "integral"


class SDDotTerm(_CellShares, parents.Product):
    r"""The shape derivative of the product of two fields.

    .. math:: \delta_V \int_\Omega u \cdot w = \int_\Omega (u \cdot w)\, \nabla \cdot V

    Args:
        u: a vector or a scalar.
        w: another of the same kind.
        V: the velocity of the mesh.
    """

    name = "ev_sd_dot"
    arg_types, arg_shapes = _call(
        {"parameter_1": "D", "parameter_2": "D"}, {"parameter_1": 1, "parameter_2": 1}
    )


class SDDiffusionTerm(_CellShares, parents.Diffusion):
    r"""The shape derivative of ``dw_diffusion``.

    .. math:: \delta_V \int_\Omega \nabla q \cdot K \nabla p

    Args:
        K: the conductivity matrix.
        q: the adjoint field.
        p: the solution.
        V: the velocity of the mesh.
    """

    name = "ev_sd_diffusion"
    arg_types, arg_shapes = _call({"material": "D, D", "parameter_q": 1, "parameter_p": 1})


class SDDivGradTerm(_CellShares, parents.Friction):
    r"""The shape derivative of ``dw_div_grad``.

    .. math:: \delta_V \int_\Omega \nu\, \nabla u : \nabla w

    Args:
        nu: the viscosity; 1 if left out.
        u: the velocity.
        w: the adjoint velocity.
        V: the velocity of the mesh.
    """

    name = "ev_sd_div_grad"
    arg_types, arg_shapes = _call(
        {"opt_material": "1, 1", "parameter_u": "D", "parameter_w": "D"}, _LEFT_OUT
    )


class SDDivTerm(_CellShares, parents.PressureWork):
    r"""The shape derivative of ``dw_stokes`` without a weight.

    .. math:: \delta_V \int_\Omega p\, \nabla \cdot u

    Args:
        u: a velocity.
        p: a pressure.
        V: the velocity of the mesh.
    """

    name = "ev_sd_div"
    arg_types, arg_shapes = _call({"parameter_u": "D", "parameter_p": 1})


class SDConvectTerm(_CellShares, parents.Convection):
    r"""The shape derivative of ``dw_convect``.

    .. math:: \delta_V \int_\Omega w \cdot (u \cdot \nabla) u

    Args:
        u: the velocity.
        w: the adjoint velocity.
        V: the velocity of the mesh.
    """

    name = "ev_sd_convect"
    arg_types, arg_shapes = _call({"parameter_u": "D", "parameter_w": "D"})


class SDLinearElasticTerm(_CellShares, parents.Elasticity):
    r"""The shape derivative of ``dw_lin_elastic``.

    .. math:: \delta_V \int_\Omega e(w) \cdot D\, e(u)

    Args:
        D: the stiffness matrix, in symmetric storage.
        w: the adjoint displacement.
        u: the displacement.
        V: the velocity of the mesh.
    """

    name = "ev_sd_lin_elastic"
    arg_types, arg_shapes = _call({"material": "S, S", "parameter_w": "D", "parameter_u": "D"})


class SDPiezoCouplingTerm(ShapeDerivative, parents.PiezoCoupling):
    r"""The shape derivative of ``dw_piezo_coupling``. Results are shaped as a ``de_`` term's are.

    .. math:: \delta_V \int_\Omega \nabla p \cdot g\, e(u)

    Args:
        g: the piezoelectric coefficients.
        u: a displacement.
        p: an electric potential.
        V: the velocity of the mesh.
    """

    name = "ev_sd_piezo_coupling"
    arg_types, arg_shapes = _call({"material": "D, S", "parameter_u": "D", "parameter_p": 1})
    keeps_axes = True


class SDLinearTractionTerm(_CellShares, parents.Traction):
    r"""The shape derivative of ``dw_surface_ltr``.

    .. math:: \delta_V \int_\Gamma u \cdot \sigma n, \quad \delta_V \int_\Gamma u \cdot t

    Args:
        load: the stress (a scalar, a matrix, or in symmetric storage) or the vector t; 1 if left
            out.
        u: a displacement.
        V: the velocity of the mesh.
    """

    name = "ev_sd_surface_ltr"
    arg_types, arg_shapes = _call(
        {"opt_material": "S, 1", "parameter": "D"},
        *({"opt_material": shape} for shape in ("1, 1", "D, 1", "D, D", None)),
    )


class SDSufaceIntegrateTerm(_CellShares, parents.SurfaceIntegral):
    r"""The shape derivative of a scalar's integral over a surface.

    .. math:: \delta_V \int_\Gamma p = \int_\Gamma p\, (\nabla \cdot V - n \cdot \nabla V\, n)

    Args:
        p: the scalar.
        V: the velocity of the mesh.
    """

    name = "ev_sd_surface_integrate"
    arg_types, arg_shapes = _call({"parameter": 1})
