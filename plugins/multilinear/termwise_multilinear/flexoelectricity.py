"""Flexoelectricity in mixed form, where a field w stands for the displacement gradient.

Component ``i * dim + j`` of w is the derivative of u_i by x_j. Entry ``k * S + I`` of the strain
gradient is the derivative by x_k of entry I of the strain, which has S entries and doubled shear.
"""

from __future__ import annotations

from typing import Any

from termwise.forms import Tensor, as_tensor, from_voigt, identity, to_voigt
from termwise_multilinear.base import (
    WEAK_AND_EVAL,
    WITH_MATERIAL,
    MultilinearTerm,
    Operand,
    alike,
    swapped,
)


def strain_map(dim: int) -> Tensor:
    """Return the matrix that turns a flattened gradient into a strain."""
    units = identity(dim**2).reshape(-1, dim, dim)
    return as_tensor([to_voigt(unit, shear=2.0) for unit in units]).T


class MixedFlexoTerm(MultilinearTerm):
    r"""The constraint that ties the mixed field to the displacement gradient, by a multiplier.

    .. math:: \int_\Omega u_{i,j}\, a_{ij}

    Args:
        u: the displacement, or its test function.
        a: the multiplier, or its test function, with component ``i * dim + j``.
    """

    name = "de_m_flexo"
    arg_types = (("virtual", "state"), ("state", "virtual"), ("parameter_v", "parameter_t"))
    modes = ("du-a", "da-u", "eval")
    arg_shapes = {**swapped(modes, "D", "D2"), "parameter_v": "D", "parameter_t": "D2"}

    def get_function(self, u: Operand, a: Operand, **_: Any) -> Tensor:
        return self.make_function("v(i.j)->I,I", u, a)


class MixedStrainGradElasticTerm(MultilinearTerm):
    r"""The stiffness of a solid against gradients of strain.

    The term modes are quantities of w: ``strain``; ``grad_strain``, with a row for each entry of
    the strain; and ``double_stress``, with row ``i * dim + j``. Columns go with the derivative.

    .. math:: \int_\Omega A_{IK}\, \eta_I(z)\, \eta_K(w), \quad \eta_{kS + I}(w) = e_{I,k}(w)

    Args:
        A: the strain-gradient stiffness.
        z: the test function of w, or a known field.
        w: the field that stands for the displacement gradient.
    """

    name = "de_m_sg_elastic"
    arg_types = WITH_MATERIAL
    modes = WEAK_AND_EVAL
    arg_shapes = {"material": "SD, SD", **alike("D2")}
    term_modes = ("strain", "grad_strain", "double_stress")

    def get_function(
        self, A: Operand, z: Operand, w: Operand, term_mode: str | None = None, **_: Any
    ) -> Tensor:
        e = strain_map(self.dim)
        A = self.make_function("IK", A).reshape(self.dim, len(e), self.dim, len(e))
        if term_mode == "strain":
            stored = self.make_function("In,n", e, w)  # to_voigt marks its shear as doubled.
            return to_voigt(from_voigt(stored.ravel(), 2), 2).reshape(stored.shape)
        if term_mode == "grad_strain":
            return self.make_function("In,n.k", e, w)
        if term_mode == "double_stress":
            return self.make_function("Jn,n.l,kIlJ,IM", e, w, A, e)
        return self.make_function("Jn,n.l,kIlJ,Im,m.k", e, w, A, e, z)


class MixedFlexoCouplingTerm(MultilinearTerm):
    r"""The coupling of the strain gradient and the electric field.

    The term mode ``electric_displacement`` gives what w causes, and ``double_stress`` what p
    causes, with row ``i * dim + j`` and a column for each derivative.

    .. math:: \int_\Omega f_{kI}\, \eta_I(w)\, p_{,k}, \quad \eta_{kS + I}(w) = e_{I,k}(w)

    Args:
        f: the flexoelectric coefficients.
        w: the field that stands for the displacement gradient, or its test function.
        p: the electric potential, or its test function.
    """

    name = "de_m_flexo_coupling"
    arg_types = (
        ("material", "virtual", "state"),
        ("material", "state", "virtual"),
        ("material", "parameter_t", "parameter_s"),
    )
    modes = ("dw-p", "dp-w", "eval")
    arg_shapes = {
        "material": "D, SD",
        **swapped(modes, "D2", 1),
        "parameter_t": "D2",
        "parameter_s": 1,
    }
    term_modes = ("electric_displacement", "double_stress")

    def get_function(
        self, f: Operand, w: Operand, p: Operand, term_mode: str | None = None, **_: Any
    ) -> Tensor:
        e = strain_map(self.dim)
        f = self.make_function("IK", f).reshape(self.dim, self.dim, len(e))
        if term_mode == "electric_displacement":
            return self.make_function("In,n.k,jkI", e, w, f)
        if term_mode == "double_stress":
            return self.make_function("0.j,jkI,IM", p, f, e)
        return self.make_function("In,n.k,jkI,0.j", e, w, f, p)
