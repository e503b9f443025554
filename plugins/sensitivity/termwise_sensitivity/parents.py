"""The integrals that this family differentiates. They have no names, so no equation calls them."""

from __future__ import annotations

from termwise import Term
from termwise.forms import Tensor, div, dot, from_voigt, grad, inner, strain


class Product(Term):
    """The product of two scalars or two vectors, with a weight if there is one."""

    def integrand(self, *args: Tensor) -> Tensor:
        *weight, v, u = args
        return dot(v, dot(weight[0], u) if weight else u)


class Diffusion(Term):
    """Anisotropic diffusion."""

    def integrand(self, K: Tensor, q: Tensor, p: Tensor) -> Tensor:
        return grad(q) @ K @ grad(p)


class Friction(Term):
    """Viscous friction."""

    def integrand(self, nu: Tensor, v: Tensor, u: Tensor) -> Tensor:
        return nu * inner(grad(v), grad(u))


class PressureWork(Term):
    """A pressure times a divergence, with a weight if there is one."""

    def integrand(self, *args: Tensor) -> Tensor:
        *weight, u, p = args
        return (weight[0] * p if weight else p) * div(u)


class PressureGradient(Term):
    """A vector against the gradient of a scalar."""

    def integrand(self, c: Tensor, u: Tensor, p: Tensor) -> Tensor:
        return c * dot(u, grad(p))


class Convection(Term):
    """The convection of a velocity by itself, tested with another."""

    def integrand(self, u: Tensor, w: Tensor) -> Tensor:
        return w @ (grad(u) @ u)


class Elasticity(Term):
    """Linear elasticity, on strains in symmetric storage or on full gradients."""

    geometries = ("2_3", "2_4", "3_4", "3_8")

    def integrand(self, D: Tensor, v: Tensor, u: Tensor) -> Tensor:
        if len(D) == self.dim**2:
            return grad(v).ravel() @ D @ grad(u).ravel()
        return strain(v) @ D @ strain(u)


class PiezoCoupling(Term):
    """The coupling of strain and electric field."""

    geometries = Elasticity.geometries

    def integrand(self, g: Tensor, u: Tensor, p: Tensor) -> Tensor:
        return grad(p) @ g @ strain(u)


class SurfaceIntegral(Term):
    """A scalar on a surface."""

    integration = "facet"

    def integrand(self, p: Tensor) -> Tensor:
        return p


class Traction(Term):
    """The work of a traction vector, or of a stress of any shape, on a surface."""

    integration = "facet"

    def integrand(self, load: Tensor, v: Tensor) -> Tensor:
        is_vector = load.shape == v.shape and self.dim > 1
        stress = from_voigt(load) if load.ndim == 1 and not is_vector else load
        return v @ (load if is_vector else dot(stress, self.normal))
