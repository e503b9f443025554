"""Contact between deformable bodies, by a penalty on their overlap."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from termwise.errors import InadmissibleStateError, MaterialError
from termwise.forms import Contribution, Tensor, callback, output
from termwise_basic.contact.dual import Array
from termwise_basic.contact.mortar import Mortar
from termwise_basic.contact.surface import SurfaceTerm, facing_blocks
from termwise_basic.contact.tiles import Tiles
from termwise_basic.signatures import VECTORS


class ContactTerm(SurfaceTerm):
    r"""Frictionless contact between deformable bodies, by a penalty.

    One region holds the facets of all sides. The integral runs once over the undeformed area in
    which two of them, 1 and 2, face each other, so their forces and moments balance. The gap is
    measured along the deformed normal :math:`n` of side 1, and :math:`\bar g` is its mean around
    the nodes. The term mode ``gap`` gives :math:`\min(\bar g, 0)`.

    .. math:: -\int_\Gamma \varepsilon \min(\bar g(u), 0)\, n(u) \cdot (v_1 - v_2)

    Args:
        epsilon: a special material: the pressure for a unit of overlap.
        v: the test function.
        u: the displacement, in a Lagrange field of any order.
    """

    name = "dw_contact"
    arg_types = ("material", "virtual", "state")
    arg_shapes = {"material": ".: 1", **VECTORS}
    samples = {"mesh": partial(facing_blocks, gap=-0.05), "state": 0.01}

    _last: Mortar | None = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_last": None}

    def _mortar(self, v: Any, u: Any) -> Mortar:
        """Return the contacts at the present displacement; the last ones serve its tangent too."""
        surface, last = self.surface(v, u), self._last
        tiles = last.tiles if last and last.tiles.surface is surface else Tiles(surface)
        dofs = u().reshape(surface.rest.shape)
        if last is None or last.tiles is not tiles or not np.array_equal(last.u, dofs):
            if not np.isfinite(dofs).all():
                raise InadmissibleStateError(f"The displacement in {self!r} is not finite.")
            order = self.integral.order
            self._last = last = Mortar(tiles, dofs.copy(), 0 if isinstance(order, str) else order)
        return last

    def get_contributions(
        self, penalty: Any, v: Any, u: Any, diff_var: str | None = None, **_: Any
    ) -> Iterator[Contribution]:
        penalty = np.asarray(penalty).item()
        if isinstance(penalty, complex) or penalty < 0:
            raise MaterialError(f"{self!r}: the penalty must be positive, not {penalty}.")
        mortar = self._mortar(v, u)
        for item in mortar.residual() if diff_var is None else mortar.tangent():
            yield item._replace(values=penalty * item.values)

    @output("gap")
    def gap(self, penalty: float, v: Tensor, u: Tensor) -> Tensor:
        def gaps(_: Array) -> Array:
            mortar, measure = self._mortar(*self.arguments[1:]), self.measure
            out = np.zeros((measure.n_el, measure.n_qp))
            for number, group in enumerate(mortar.tiles.surface.groups):
                places = measure.integral.get_qp(group.shape.name)[0]
                # A rule with fewer points than another repeats its last one.
                places = places[np.minimum(np.arange(measure.n_qp), len(places) - 1)]
                out[group.index] -= mortar.pressures_at(number, places)
            return out

        return callback(gaps, u)
