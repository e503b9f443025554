"""The numerical fluxes of discontinuous Galerkin methods, and the cell term of a nonlinear flux."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from termwise import Term
from termwise.errors import TermError
from termwise.forms import Contribution, Tensor, avg, callback, dot, frozen, grad, maximum
from termwise_basic.dg.exterior import FluxTerm

Function = Callable[[np.ndarray], Any]


class Flux:
    """A user's NumPy functions ``f(p)`` and ``f'(p)``, which append an axis of length ``dim``."""

    def __init__(self, fun: Function, fun_d: Function, dim: int) -> None:
        if not (callable(fun) and callable(fun_d)):
            raise TermError("The flux and its derivative are functions of an array of values.")
        self._fun, self._fun_d, self._shape = fun, fun_d, (dim,)

    def __call__(self, p: Tensor) -> Tensor:
        return callback(self._value, p, shape=self._shape, derivative=self.slope)

    def velocity(self, p: Tensor) -> Tensor:
        """Return ``f'(p)``; a tangent takes its derivative from a central difference."""
        return callback(self.slope, p, shape=self._shape, derivative=self.curvature)

    def _call(self, function: Function, p: np.ndarray) -> np.ndarray:
        values, shape = np.asarray(function(p)), p.shape + self._shape
        values = values[..., None] if values.shape == p.shape and shape[-1] == 1 else values
        if values.shape != shape and values.size != shape[-1]:
            raise TermError(
                f"{getattr(function, '__name__', 'A flux function')} gives shape {values.shape} "
                f"for values of shape {p.shape}; it has to append an axis of length {shape[-1]}."
            )
        return values if values.shape == shape else np.broadcast_to(values.ravel(), shape)

    def _value(self, p: np.ndarray) -> np.ndarray:
        return self._call(self._fun, p)

    def slope(self, p: np.ndarray) -> np.ndarray:
        """Return ``f'`` of an array."""
        return self._call(self._fun_d, p)

    def curvature(self, p: np.ndarray) -> np.ndarray:
        """Return ``f''`` of an array, by a central difference."""
        step = 1e-5 * (np.abs(p) + 0.1 * (np.abs(p).max(initial=0.0) or 1.0))
        return (self.slope(p + step) - self.slope(p - step)) / (2 * step[..., None])


def _sample_flux(dim: int, bend: float) -> dict[str, Function]:
    direction = np.array([0.9, -0.6, 0.5])[:dim]
    return {
        "fun": lambda p: (p + bend * p**2)[..., None] * direction,
        "fun_d": lambda p: (1 + 2 * bend * p)[..., None] * direction,
    }


def _facet_maximum(values: np.ndarray) -> np.ndarray:
    return values.max(axis=1, keepdims=True)


class AdvectionDGFluxTerm(FluxTerm):
    r"""Lax-Friedrichs flux of linear advection, over the facets of each cell.

    Here :math:`p^+` is the value across the facet. With ``dw_s_dot_mgrad_s`` subtracted, it
    stands for :math:`\nabla \cdot (\boldsymbol{a} p)`.

    .. math:: \sum_K \int_{\partial K} \frac{q}{2} \left( \boldsymbol{a} \cdot \boldsymbol{n} \,
        (p + p^+) + (1 - \alpha) |\boldsymbol{a} \cdot \boldsymbol{n}| (p - p^+) \right)

    Args:
        alpha: from 0 for the upwind flux, if left out, to 1 for the central one.
        a: the velocity.
        q: the test function.
        p: the advected quantity.
    """

    name = "dw_dg_advect_laxfrie_flux"
    arg_types = ("opt_material", "material_advelo", "virtual", "state")
    arg_shapes = [
        {"opt_material": ".: 1", "material_advelo": "D, 1", "virtual": (1, "state"), "state": 1},
        {"opt_material": None},
    ]
    defaults = {"opt_material": 0.0}

    def integrand(self, alpha: float, a: Tensor, q: Tensor, p: Tensor) -> Tensor:
        speed, outer = dot(a, self.normal), self.outer(p)
        return q * (speed * (p + outer) + (1 - alpha) * abs(speed) * (p - outer)) / 2


class NonlinearHyperbolicDGFluxTerm(FluxTerm):
    r"""Local Lax-Friedrichs flux of a scalar conservation law, over the facets of each cell.

    Here :math:`p^+` is the value across the facet, and :math:`C` is the largest
    :math:`|\boldsymbol{n} \cdot \boldsymbol{f}'|` on both sides of the whole facet.

    .. math:: \sum_K \int_{\partial K} \frac{q}{2} \left( \boldsymbol{n} \cdot
        (\boldsymbol{f}(p) + \boldsymbol{f}(p^+)) + (1 - \alpha) C (p - p^+) \right)

    Args:
        alpha: from 0 for full dissipation, if left out, to 1 for the central flux.
        f: the flux, a NumPy function that appends an axis as long as the space dimension.
        df: its derivative, likewise.
        q: the test function.
        p: the conserved quantity.
    """

    name = "dw_dg_nonlinear_laxfrie_flux"
    arg_types = ("opt_material", "fun", "fun_d", "virtual", "state")
    arg_shapes = [
        {"opt_material": ".: 1", "virtual": (1, "state"), "state": 1},
        {"opt_material": None},
    ]
    defaults = {"opt_material": 0.0}

    @staticmethod
    def samples(dim: int) -> list[dict[str, Any]]:
        """Give the test kit a linear and a quadratic flux."""
        return [FluxTerm.samples | _sample_flux(dim, bend) for bend in (0.0, 0.7)]

    def integrand(self, alpha: float, f: Function, df: Function, q: Tensor, p: Tensor) -> Tensor:
        flux, n, outer = Flux(f, df, self.dim), self.normal, self.outer(p)
        local = maximum(*(abs(dot(n, flux.velocity(side))) for side in (p, outer)))
        speed = callback(_facet_maximum, frozen(local))
        return q * (dot(n, flux(p) + flux(outer)) + (1 - alpha) * speed * (p - outer)) / 2

    def frozen_tangent(
        self, alpha: float | None, f: Function, df: Function, q: Any, p: Any, **_: Any
    ) -> Iterator[Contribution]:
        """Yield the change of the flux with the top speed, which one point of a facet sets."""
        flux, (areas, normals) = Flux(f, df, self.dim), self.measure.geometry()
        assert normals is not None
        sides, follows = self.both_sides(p)
        speeds = (np.array([flux.slope(side) for side in sides]) * normals).sum(axis=3)
        bends = (np.array([flux.curvature(side) for side in sides]) * normals).sum(axis=3)
        is_top = abs(speeds) >= (1 - 1e-12) * abs(speeds).max(axis=(0, 2), keepdims=True)
        inner, outer = np.sign(speeds) * bends * is_top / is_top.sum(axis=(0, 2), keepdims=True)
        slopes = inner + follows[0] * outer, follows[1] * outer
        jumps = (1 - np.asarray(alpha or 0).item()) / 2 * areas * (sides[0] - sides[1])
        for patch in self.measure.patches:
            tests = q.field.tabulate(patch.sides[0])
            rows = jumps[patch.index] @ tests.table[:, 0]
            for side, slope in zip(patch.sides, slopes, strict=False):
                trials = p.field.tabulate(side)
                columns = slope[patch.index] @ trials.table[:, 0]
                yield Contribution(rows[:, :, None] * columns[:, None], tests.nodes, trials.nodes)


class DiffusionDGFluxTerm(FluxTerm):
    r"""The two facet terms of interior-penalty diffusion, over the facets of each cell.

    A plus marks the value across the facet. The call ``(D, p, q)`` gives the first integral, which
    makes the scheme consistent, and ``(D, q, p)`` the second, which makes it symmetric. Both are
    subtracted from ``dw_laplace``.

    .. math:: \sum_K \int_{\partial K} \frac{q}{2} \, \boldsymbol{n} \cdot
        (D \nabla p + D^+ \nabla p^+) \;, \quad
        \sum_K \int_{\partial K} \frac{p - p^+}{2} \, \boldsymbol{n} \cdot D \nabla q

    Args:
        D: the diffusion coefficient.
        first: the variable whose gradient is averaged.
        second: the variable whose jump is taken.
    """

    name = "dw_dg_diffusion_flux"
    arg_types = (("material", "state", "virtual"), ("material", "virtual", "state"))
    arg_shapes = {"material": "1, 1", "virtual": (1, None), "state": 1}
    modes = ("avg_state", "avg_virtual")

    def integrand(self, D: Tensor, first: Tensor, second: Tensor) -> Tensor:
        if self.mode == "avg_state":
            return dot(self.normal, self.mean_flux(D, first)) * second
        flux = self.inner_weight() * D * grad(first)
        return dot(self.normal, flux) * (second - self.outer(second))


class DiffusionInteriorPenaltyTerm(FluxTerm):
    r"""The penalty on jumps that makes interior-penalty diffusion stable.

    A plus marks the value across the facet, and :math:`k` is the order of the field. The size
    :math:`h` of a facet is its length in 2D and the root of its area in 3D. In 1D it is 1, so there
    :math:`C_w` has to hold the inverse length of the cells.

    .. math:: \sum_K \int_{\partial K} \frac{D + D^+}{2} \frac{C_w k^2}{h} \, q \, (p - p^+)

    Args:
        D: the diffusion coefficient.
        Cw: the penalty factor; 10 is enough on well-shaped cells.
        q: the test function.
        p: the diffusing quantity.
    """

    name = "dw_dg_interior_penalty"
    arg_types = ("material", "material_Cw", "virtual", "state")
    arg_shapes = {"material": "1, 1", "material_Cw": ".: 1", "virtual": (1, "state"), "state": 1}

    def integrand(self, D: Tensor, Cw: float, q: Tensor, p: Tensor) -> Tensor:
        areas = self.entity_measure
        size = areas**0.5 if self.region.tdim == 3 else areas
        order = max(variable.field.approx_order for variable in self.variables)
        if not order and self.binding.values[0].array.any():
            raise TermError(f"{self!r} needs a field of order 1 or more: at 0, nothing diffuses.")
        return avg(D) * Cw * order**2 / size * q * (p - self.outer(p))


class NonlinearScalarDotGradTerm(Term):
    r"""The cell term of a scalar conservation law with a nonlinear flux.

    The call ``(f, df, q, p)`` gives the first integral, and ``(f, df, p, q)`` the second, which is
    subtracted from ``dw_dg_nonlinear_laxfrie_flux`` in a discontinuous Galerkin scheme.

    .. math:: \int_\Omega q \, \nabla \cdot \boldsymbol{f}(p) \;, \quad
        \int_\Omega \boldsymbol{f}(p) \cdot \nabla q

    Args:
        f: the flux, a NumPy function that appends an axis as long as the space dimension.
        df: its derivative, likewise.
        first: the test function of the first form, or the conserved quantity of the second.
        second: the other of the two, which is differentiated.
    """

    name = "dw_ns_dot_grad_s"
    arg_types = (("fun", "fun_d", "virtual", "state"), ("fun", "fun_d", "state", "virtual"))
    arg_shapes = {"virtual": (1, None), "state": 1}
    modes = ("grad_state", "grad_virtual")
    evaluation_modes = ("weak",)

    @staticmethod
    def samples(dim: int) -> dict[str, Function]:
        """Give the test kit a quadratic flux."""
        return _sample_flux(dim, 0.7)

    def integrand(self, f: Function, df: Function, first: Tensor, second: Tensor) -> Tensor:
        flux = Flux(f, df, self.dim)
        vector = first * flux.velocity(second) if self.mode == "grad_state" else flux(first)
        return dot(vector, grad(second))
