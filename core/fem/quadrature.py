"""Quadrature rules on the reference cells."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable
from functools import cache, reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from termwise.errors import FieldError, suggest
from termwise.fem.cells import CELLS, ReferenceCell
from termwise.fem.polynomials import gauss_jacobi
from termwise.fem.quadrature_tables import TETRAHEDRON, TETRAHEDRON_14, TRIANGLE, Orbit

Rule = tuple[NDArray[np.float64], NDArray[np.float64]]

MAX_ORDER = 200
"""The highest order of a rule; on a hexahedron it has a million points."""

#: For each order, the cells whose plain rule has a negative weight.
_NEGATIVE = {3: ("2_3", "3_4"), 4: ("3_4",), 7: ("2_3", "3_4", "3_6")}


class Integral:
    """A named quadrature rule, chosen by its order or given point by point.

    Args:
        name: what equations call it.
        order: the degree that is integrated exactly: the total degree on simplices, the degree in
            each direction on quadrilaterals and hexahedra. ``"custom"`` takes the given points.
        coors: the points of a custom rule, a row each, in reference coordinates. On a surface
            cell a further column may give the position through the thickness of a shell.
        weights: their weights, which add up to the volume of the reference cell.
        bounds: the interval ``(low, high)`` that the custom rule is stated on, if not (0, 1).
        full_order: take ``order`` as the total degree on quadrilaterals too. It only matters at
            order 2, which otherwise integrates degree 5.
        positive: where the rule of this order has a negative weight, take a longer one that has
            none. A matrix with a positive coefficient is then positive, however that varies.
    """

    def __init__(
        self,
        name: str,
        order: int | str = 1,
        coors: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        bounds: tuple[float, float] | None = None,
        full_order: bool = False,
        positive: bool = False,
    ) -> None:
        self.name = name
        self.full_order, self.positive = bool(full_order), bool(positive)
        self.order: int | str
        self.key: Hashable
        self._custom: Rule | None = None
        if coors is None and weights is None and order != "custom":
            if bounds is not None:
                raise FieldError(f"Integral {name!r}: bounds go with coors and weights.")
            self.order = _checked_order(name, order)
            self.key = self.key_on(CELLS)
        else:
            self.order = "custom"
            self._custom = points, factors = _custom_rule(name, coors, weights, bounds)
            self.key = ("custom", points.shape, points.tobytes(), factors.tobytes())
            if positive and (factors <= 0).any():
                raise FieldError(f"Integral {name!r}: positive=True does not fit its weights.")

    def __repr__(self) -> str:
        return f"Integral({self.name!r}, order={self.order!r}{', positive=True' * self.positive})"

    def key_on(self, descs: Iterable[str]) -> Hashable:
        """Return an identity that integrals share if they have one rule on each of these cells."""
        if self._custom is not None:
            return self.key
        plain = self.order, self.full_order
        return (*plain, "positive") if any(map(self._is_replaced, descs)) else plain

    def _is_replaced(self, desc: str) -> bool:
        return self.positive and desc in _NEGATIVE.get(int(self.order), ())

    def get_qp(self, desc: str) -> Rule:
        """Return the read-only points and weights on the reference cell ``desc``, such as "2_3"."""
        if desc not in CELLS:
            raise FieldError(f"There is no reference cell {desc!r}.{suggest(desc, CELLS)}")
        tdim = CELLS[desc].tdim
        if self._custom is None or tdim == 0:
            if tdim and self._is_replaced(desc):
                return _positive_rule(desc, int(self.order))
            return _rule(desc, int(self.order) if tdim else 0, self.full_order)
        width = self._custom[0].shape[1]
        if width != tdim and (width, tdim) != (3, 2):
            raise FieldError(
                f"Integral {self.name!r} has points with {width} coordinates, but is used on "
                f"{CELLS[desc].kind} cells or facets, which need {tdim}."
            )
        return self._custom

    def integrate(
        self, function: Callable[[NDArray[np.float64]], ArrayLike], desc: str = "1_2"
    ) -> NDArray[np.inexact]:
        """Integrate a function of the (n, tdim) reference points over a reference cell."""
        points, weights = self.get_qp(desc)
        return np.tensordot(weights, np.asarray(function(points)), axes=1)[()]


def _checked_order(name: str, order: object) -> int:
    if isinstance(order, str) and order.isdecimal() and len(order) < 10:
        order = int(order)
    if isinstance(order, bool) or not isinstance(order, int | np.integer):
        raise FieldError(f"Integral {name!r}: the order is an integer or 'custom', not {order!r}.")
    if not 0 <= order <= MAX_ORDER:
        raise FieldError(f"Integral {name!r}: order {order} is not between 0 and {MAX_ORDER}.")
    return int(order)


def _custom_rule(
    name: str,
    coors: ArrayLike | None,
    weights: ArrayLike | None,
    bounds: tuple[float, float] | None,
) -> Rule:
    if coors is None or weights is None:
        raise FieldError(f"Integral {name!r}: a custom rule needs both coors and weights.")
    try:
        points, factors = np.array(coors, dtype=np.float64), np.array(weights, dtype=np.float64)
        low, high = (0.0, 1.0) if bounds is None else map(float, bounds)
    except (TypeError, ValueError) as error:
        raise FieldError(
            f"Integral {name!r}: coors and weights are arrays of real numbers, and bounds is a "
            f"pair of them ({error})."
        ) from error
    factors = factors.ravel()
    if points.ndim < 2:
        points = points.reshape((1, -1) if len(factors) == 1 else (-1, 1))
    if points.ndim != 2 or len(points) != len(factors) or not points.size:
        raise FieldError(
            f"Integral {name!r}: {len(factors)} weights do not fit coors of shape {points.shape}; "
            "give one row and one weight for each point."
        )
    if not -np.inf < low < high < np.inf:
        raise FieldError(f"Integral {name!r}: the bounds {bounds} are not an interval.")
    if not (np.isfinite(points).all() and np.isfinite(factors).all()):
        raise FieldError(f"Integral {name!r}: a point or a weight is not finite.")
    return _frozen((points - low) / (high - low), factors / (high - low) ** points.shape[1])


def _frozen(points: NDArray[np.float64], weights: NDArray[np.float64]) -> Rule:
    rule = np.ascontiguousarray(points), np.ascontiguousarray(weights)
    for array in rule:
        array.flags.writeable = False
    return rule


@cache
def _rule(desc: str, order: int, full_order: bool) -> Rule:
    cell = CELLS[desc]
    if cell.tdim == 0:
        return _frozen(np.zeros((1, 0)), np.ones(1))
    if cell.is_simplex:
        return _frozen(*_simplex_rule(cell, order))
    # Cells that are not affine get two points a direction at least: one leaves hourglass modes.
    degree = max(order, 2)
    if cell.is_box:
        degree = 4 if (desc, order, full_order) == ("2_4", 2, False) else degree
        return _frozen(*reduce(_product, [_gauss(degree)] * cell.tdim))
    if cell.kind == "wedge":
        degree = 4 if order == 3 else degree
        return _frozen(*_product(_simplex_rule(CELLS["2_3"], degree), _gauss(degree)))
    return _frozen(*_cone(_product(_gauss(degree), _gauss(degree)), degree))


def _positive_rule(desc: str, order: int) -> Rule:
    """Return a short rule in place of one that has a negative weight."""
    if desc == "2_3":
        return _rule(desc, order + 1, False)
    if desc == "3_4" and order < 5:
        return _frozen(*shortest_simplex_rule(3, 5))
    base = _positive_rule("2_3", order)
    return _frozen(*(_cone(base, order) if desc == "3_4" else _product(base, _gauss(order))))


def _simplex_rule(cell: ReferenceCell, degree: int) -> Rule:
    if cell.tdim == 1:
        return _gauss(degree)
    table = TRIANGLE if cell.tdim == 2 else TETRAHEDRON
    if degree > max(table):
        return _cone(_simplex_rule(cell.facet_cell(0), degree), degree)
    points, weights = _expand(table[min(known for known in table if known >= degree)])
    return points, weights * cell.volume


def shortest_simplex_rule(tdim: int, degree: int) -> Rule:
    """Return the rule with the fewest points among those known that are exact for a degree."""
    desc = f"{tdim}_{tdim + 1}"
    if (tdim, degree) != (3, 5):
        return _rule(desc, degree, False)
    points, weights = _expand(TETRAHEDRON_14)
    return points, weights * CELLS[desc].volume


def _expand(orbits: tuple[Orbit, ...]) -> Rule:
    """List the points of symmetric orbits, each orbit in a fixed order."""
    points, weights = [], []
    for weight, counts, values in orbits:
        last = (1 - sum(n * value for n, value in zip(counts, values, strict=False))) / counts[-1]
        barycentric = np.repeat([*values, last], counts).tolist()[::-1]
        for point in dict.fromkeys(itertools.permutations(barycentric)):
            points.append(point[1:])
            weights.append(weight)
    return np.array(points), np.array(weights)


def _gauss(degree: int, alpha: int = 0) -> Rule:
    points, weights = gauss_jacobi(degree // 2 + 1, alpha)
    return points[:, None], weights


def _product(first: Rule, second: Rule) -> Rule:
    """Combine two rules; the points of the first run fastest."""
    points = np.tile(first[0], (len(second[1]), 1)), np.repeat(second[0], len(first[1]), axis=0)
    return np.hstack(points), np.outer(second[1], first[1]).ravel()


def _cone(base: Rule, degree: int) -> Rule:
    """Sweep a rule on the base of a cone up to the apex, which is the last unit vector."""
    points, weights = _product(base, _gauss(degree, alpha=base[0].shape[1]))
    points[:, :-1] *= 1 - points[:, -1:]
    return points, weights
