"""Elasticity at small strains.

Symmetric tensors are stored as 11, 22, 33, 12, 13, 23; a strain has its shear entries doubled.
"""

from __future__ import annotations

from termwise import Term
from termwise.forms import Tensor, div, grad, inner, outer, strain, sym, to_voigt
from termwise_basic.signatures import NOT_1D, VECTOR_PAIR, VECTORS, bilinear


def stress_work(sigma: Tensor, v: Tensor) -> Tensor:
    """Return the work on ``v`` of a stress that is a full matrix or in symmetric storage."""
    return inner(sigma, grad(v) if sigma.ndim == 2 else strain(v))


def isotropic_work(lam: Tensor, mu: Tensor, v: Tensor, u: Tensor) -> Tensor:
    """Return the work on ``v`` of the stress that Hooke's isotropic law gives for ``u``."""
    return lam * div(v) * div(u) + 2 * mu * inner(sym(grad(v)), sym(grad(u)))


class LinearElasticTerm(Term):
    r"""Linear elasticity with any stiffness.

    .. math:: \int_\Omega e(v) \cdot D\, e(u)

    Args:
        D: the stiffness matrix, in symmetric storage.
        v: the test function, or a known field.
        u: the displacement.
    """

    name = "dw_lin_elastic"
    arg_types = bilinear("material")
    modes = ("weak", "eval")
    arg_shapes = {"material": "S, S", **VECTOR_PAIR}

    def integrand(self, D: Tensor, v: Tensor, u: Tensor) -> Tensor:
        return strain(v) @ D @ strain(u)


class LinearElasticIsotropicTerm(Term):
    r"""Isotropic linear elasticity from Lamé's parameters; plane strain in 2D.

    .. math:: \int_\Omega \lambda\, (\nabla \cdot v)(\nabla \cdot u) + 2 \mu\, e(v) : e(u)

    Args:
        lam: Lamé's first parameter.
        mu: the shear modulus.
        v: the test function, or a known field.
        u: the displacement.
    """

    name = "dw_lin_elastic_iso"
    arg_types = bilinear("material_1", "material_2")
    modes = ("weak", "eval")
    arg_shapes = {"material_1": "1, 1", "material_2": "1, 1", **VECTOR_PAIR}
    geometries = NOT_1D

    def integrand(self, lam: Tensor, mu: Tensor, v: Tensor, u: Tensor) -> Tensor:
        return isotropic_work(lam, mu, v, u)


class _TwoModuli(Term):
    arg_types = ("material_1", "material_2", "virtual", "state")
    modes = ("weak",)
    arg_shapes = {"material_1": "1, 1", "material_2": "1, 1", **VECTORS}


class LinearElasticLADTerm(_TwoModuli):
    r"""Isotropic linear elasticity, to be differentiated by Lamé's parameters.

    This is ``dw_lin_elastic_iso``, which can be differentiated too, with 1D allowed.

    .. math:: \int_\Omega \lambda\, (\nabla \cdot v)(\nabla \cdot u) + 2 \mu\, e(v) : e(u)

    Args:
        lam: Lamé's first parameter.
        mu: the shear modulus.
        v: the test function.
        u: the displacement.
    """

    name = "dw_lin_elastic_l_ad"

    def integrand(self, lam: Tensor, mu: Tensor, v: Tensor, u: Tensor) -> Tensor:
        return isotropic_work(lam, mu, v, u)


class LinearElasticYPADTerm(_TwoModuli):
    r"""Isotropic linear elasticity from Young's modulus and Poisson's ratio; plane strain in 2D.

    .. math::
        \int_\Omega \frac{E}{1 + \nu} \left(
        \frac{\nu}{1 - 2 \nu} (\nabla \cdot v)(\nabla \cdot u) + e(v) : e(u) \right)

    Args:
        E: Young's modulus.
        nu: Poisson's ratio.
        v: the test function.
        u: the displacement.
    """

    name = "dw_lin_elastic_yp_ad"
    samples = {"material_2": 0.3}

    def integrand(self, E: Tensor, nu: Tensor, v: Tensor, u: Tensor) -> Tensor:
        mu = E / (2 * (1 + nu))
        return isotropic_work(2 * mu * nu / (1 - 2 * nu), mu, v, u)


class NonsymElasticTerm(Term):
    r"""Elasticity on the full displacement gradient, as in a prestressed solid.

    .. math::
        \int_\Omega A_{ijkl} \frac{\partial v_i}{\partial x_j} \frac{\partial u_k}{\partial x_l}

    Args:
        A: the stiffness, with row ``i * dim + j`` and column ``k * dim + l``.
        v: the test function, or a known field.
        u: the displacement.
    """

    name = "dw_nonsym_elastic"
    arg_types = bilinear("material")
    modes = ("weak", "eval")
    arg_shapes = {"material": "D2, D2", **VECTOR_PAIR}
    geometries = NOT_1D

    def integrand(self, A: Tensor, v: Tensor, u: Tensor) -> Tensor:
        return grad(v).reshape(-1) @ A @ grad(u).reshape(-1)


class LinearPrestressTerm(Term):
    r"""The work of a given stress, such as a residual or a thermal one.

    .. math:: \int_\Omega \sigma_{ij} \frac{\partial v_i}{\partial x_j}

    Args:
        sigma: the stress, in symmetric storage or as a full matrix.
        v: the test function, or a known displacement.
    """

    name = "dw_lin_prestress"
    arg_types = (("material", "virtual"), ("material", "parameter"))
    modes = ("weak", "eval")
    arg_shapes = [
        {"material": "S, 1", "virtual": ("D", None), "parameter": "D"},
        {"material": "D, D"},
    ]

    def integrand(self, sigma: Tensor, v: Tensor) -> Tensor:
        return stress_work(sigma, v)


class LinearStrainFiberTerm(Term):
    r"""The load from a given strain along fibres.

    .. math:: \int_\Omega e(v) \cdot D\, \omega, \quad \omega = d \otimes d

    Args:
        D: the stiffness matrix, in symmetric storage.
        d: the direction of the fibres; its squared length is the strain along them.
        v: the test function.
    """

    name = "dw_lin_strain_fib"
    arg_types = ("material_1", "material_2", "virtual")
    arg_shapes = {"material_1": "S, S", "material_2": "D, 1", "virtual": ("D", None)}

    def integrand(self, D: Tensor, d: Tensor, v: Tensor) -> Tensor:
        return strain(v) @ D @ to_voigt(outer(d, d), shear=2)


class CauchyStrainTerm(Term):
    r"""The small strain, in symmetric storage with doubled shear entries.

    .. math:: \int_{\mathcal{D}} e(u)

    Args:
        u: the displacement.
    """

    name = "ev_cauchy_strain"
    arg_types = ("parameter",)
    arg_shapes = {"parameter": "D"}
    integration = ("cell", "facet_extra")

    def integrand(self, u: Tensor) -> Tensor:
        return strain(u)


class CauchyStressTerm(Term):
    r"""The stress by Hooke's law, in symmetric storage.

    .. math:: \int_{\mathcal{D}} D\, e(u)

    Args:
        D: the stiffness matrix, in symmetric storage.
        u: the displacement.
    """

    name = "ev_cauchy_stress"
    arg_types = ("material", "parameter")
    arg_shapes = {"material": "S, S", "parameter": "D"}
    integration = ("cell", "facet_extra")

    def integrand(self, D: Tensor, u: Tensor) -> Tensor:
        return D @ strain(u)
