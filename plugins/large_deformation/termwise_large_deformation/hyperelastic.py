"""Isotropic hyperelastic laws. Each is one energy, for both Lagrangian forms."""

from __future__ import annotations

from termwise.forms import Tensor, det, from_voigt, identity, spectral_sum, to_voigt, where
from termwise_large_deformation.base import (
    DISPLACEMENT,
    PLANE_AND_SOLID,
    FiniteStrainTerm,
    isochoric_invariants,
)

#: Below this, the excess of the first invariant over 3 is rounding error.
_UNSTRAINED = 1e-14


class NeoHookeanTLTerm(FiniteStrainTerm):
    r"""The distortional part of a neo-Hookean solid; a bulk term gives the rest.

    .. math:: \delta \int_\Omega \frac{\mu}{2} (\bar I_1 - 3)

    Args:
        mu: the shear modulus.
        v: the test function.
        u: the displacement.
    """

    name = "dw_tl_he_neohook"

    def energy(self, F: Tensor, mu: Tensor) -> Tensor:
        return mu / 2 * (isochoric_invariants(F)[0] - 3)


class NeoHookeanULTerm(NeoHookeanTLTerm):
    r"""The distortional part of a neo-Hookean solid, on the moving mesh.

    .. math:: \int_\Omega \frac{\tau : \nabla v}{J}, \quad \tau = \frac{\partial W}{\partial F} F^T,
        \quad W = \frac{\mu}{2} (\bar I_1 - 3)

    Args:
        mu: the shear modulus.
        v: the test function.
        u: the displacement from the initial mesh.
    """

    name = "dw_ul_he_neohook"
    moves_mesh = True


class NeoHookeanTLADTerm(NeoHookeanTLTerm):
    r"""The same as ``dw_tl_he_neohook``, under the name that parameter studies use.

    .. math:: \delta \int_\Omega \frac{\mu}{2} (\bar I_1 - 3)

    Args:
        mu: the shear modulus.
        v: the test function.
        u: the displacement.
    """

    name = "dw_tl_he_neohook_ad"
    integration = "cell"
    geometries = PLANE_AND_SOLID


class MooneyRivlinTLTerm(FiniteStrainTerm):
    r"""The part of a Mooney-Rivlin solid that the neo-Hookean term lacks.

    .. math:: \delta \int_\Omega \frac{\kappa}{2} (\bar I_2 - 3)

    Args:
        kappa: the modulus of the second invariant.
        v: the test function.
        u: the displacement.
    """

    name = "dw_tl_he_mooney_rivlin"

    def energy(self, F: Tensor, kappa: Tensor) -> Tensor:
        return kappa / 2 * (isochoric_invariants(F)[1] - 3)


class MooneyRivlinULTerm(MooneyRivlinTLTerm):
    r"""The part of a Mooney-Rivlin solid that the neo-Hookean term lacks, on the moving mesh.

    .. math:: \int_\Omega \frac{\tau : \nabla v}{J}, \quad \tau = \frac{\partial W}{\partial F} F^T,
        \quad W = \frac{\kappa}{2} (\bar I_2 - 3)

    Args:
        kappa: the modulus of the second invariant.
        v: the test function.
        u: the displacement from the initial mesh.
    """

    name = "dw_ul_he_mooney_rivlin"
    moves_mesh = True


class GenYeohTLTerm(FiniteStrainTerm):
    r"""A generalised Yeoh solid, with one or three powers of the first invariant.

    An exponent below 1 makes the unstrained solid infinitely stiff. There, and only there, its
    tangent is that of the energy :math:`K m (\bar I_1 - 3)`, so that Newton's method can start.

    .. math:: \delta \int_\Omega \sum_i K_i (\bar I_1 - 3)^{m_i}

    Args:
        parameters: the row ``[K, m]`` or ``[K1, K2, K3, m1, m2, m3]``.
        v: the test function.
        u: the displacement.
    """

    name = "dw_tl_he_genyeoh"
    arg_shapes = [{"material": "1, 6", **DISPLACEMENT}, {"material": "1, 2"}]
    geometries = PLANE_AND_SOLID

    def energy(self, F: Tensor, parameters: Tensor) -> Tensor:
        K, m = parameters.reshape(2, -1)
        x = isochoric_invariants(F)[0] - 3
        return K @ where(x > _UNSTRAINED, x**m, where(m > 1, 0, m) * x)


def ogden_energy(F: Tensor, mu: Tensor, alpha: Tensor) -> Tensor:
    """Return one summand of Ogden's energy."""
    powers = spectral_sum(F.T @ F, lambda squared_stretch: squared_stretch ** (alpha / 2))
    return mu / alpha * (det(F) ** (-alpha / 3) * powers - 3)


class OgdenTLTerm(FiniteStrainTerm):
    r"""One summand of an Ogden solid, in the volume-preserving principal stretches.

    .. math:: \delta \int_\Omega \frac{\mu}{\alpha}
        (\bar\lambda_1^\alpha + \bar\lambda_2^\alpha + \bar\lambda_3^\alpha - 3)

    Args:
        parameters: the row ``[mu, alpha]``.
        v: the test function.
        u: the displacement.
    """

    name = "dw_tl_he_ogden"
    arg_shapes = {"material": "1, 2", **DISPLACEMENT}
    geometries = PLANE_AND_SOLID

    def energy(self, F: Tensor, parameters: Tensor) -> Tensor:
        return ogden_energy(F, *parameters)


class OgdenTLADTerm(FiniteStrainTerm):
    r"""The same as ``dw_tl_he_ogden``, with its two parameters apart.

    .. math:: \delta \int_\Omega \frac{\mu}{\alpha}
        (\bar\lambda_1^\alpha + \bar\lambda_2^\alpha + \bar\lambda_3^\alpha - 3)

    Args:
        mu: the modulus.
        alpha: the exponent.
        v: the test function.
        u: the displacement.
    """

    name = "dw_tl_he_ogden_ad"
    arg_types = ("material_mu", "material_alpha", "virtual", "state")
    arg_shapes = {"material_mu": "1, 1", "material_alpha": "1, 1", **DISPLACEMENT}
    integration = "cell"
    geometries = PLANE_AND_SOLID

    def energy(self, F: Tensor, mu: Tensor, alpha: Tensor) -> Tensor:
        return ogden_energy(F, mu, alpha)


class SaintVenantKirchhoffTLTerm(FiniteStrainTerm):
    r"""Hooke's law between the Green strain and the second Piola-Kirchhoff stress.

    .. math:: \int_\Omega \delta E \cdot D E

    Args:
        D: the stiffness, as for ``dw_lin_elastic``.
        v: the test function.
        u: the displacement.
    """

    name = "dw_tl_he_svk"
    arg_shapes = {"material": "S, S", **DISPLACEMENT}
    geometries = PLANE_AND_SOLID

    def second_piola_stress(self, F: Tensor, D: Tensor) -> Tensor:
        strain = (F.T @ F - identity(3))[: self.dim, : self.dim] / 2
        return from_voigt(D @ to_voigt(strain, shear=2))
