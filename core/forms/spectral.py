"""Functions of the eigenvalues of a symmetric matrix, smooth where eigenvalues coincide."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from termwise.assembly.graph import freeze, with_partials
from termwise.errors import TermError
from termwise.forms import scalars
from termwise.forms.algebra import outer, pad, square, sym, to_voigt
from termwise.forms.calculus import diff, variable
from termwise.forms.functions import where
from termwise.forms.tensor import Tensor, as_tensor
from termwise.forms.trace import current_trace

#: Nearer than this, relative to the matrix, a divided difference gives way to a mean of slopes.
#: Both are then good to about 1e-10.
_CLOSE = 1e-5
_WHAT = "A function of eigenvalues"


class _Spectrum:
    """Eigenpairs as constants, about which a function of the matrix is expanded.

    The expansion is in the matrix's `change`, which is zero but has a derivative. Its coefficients
    are ordinary expressions, so the function of the eigenvalues may depend on fields too.
    """

    def __init__(self, matrix: Any, what: str) -> None:
        matrix, graph = sym(square(matrix, what)), current_trace().graph
        self.dim = dim = len(matrix)
        self.entries = [scalars.real_only(entry, what) for entry in matrix.entries.flat]
        eigen = graph.atom("eigen", [freeze(x) for x in to_voigt(pad(matrix)).entries])
        parts = [graph.atom("part", (eigen,), k) for k in range(12)]
        for k, part in enumerate(parts):
            part.data = k
        self.values = [variable(Tensor(part)) for part in parts[:dim]]
        self.vectors = Tensor(np.array(parts[3:], dtype=object).reshape(3, 3)[:dim, :dim])

    def slopes(self, values: list[Tensor]) -> list[Tensor]:
        return [diff(f, x) for f, x in zip(values, self.values, strict=True)]

    def mode(self, a: int, b: int) -> Tensor:
        return sym(outer(self.vectors[a], self.vectors[b]))

    def change(self, a: int, b: int) -> Tensor:
        """Return the entry (a, b) of the matrix's change, in the axes of the eigenvectors."""
        partials: list[Any] = list(self.mode(a, b).entries.flat)
        return Tensor(with_partials(0.0, self.entries, partials.copy, ("change", a, b)))

    def remainder(self, order: int) -> Tensor:
        """Return a zero with so many derivatives, past which the expansion does not hold."""

        def partials() -> list[Any]:
            return [self.remainder(order - 1).entries.item()] * len(self.entries)

        rule = partials if order else _no_more
        return Tensor(with_partials(0.0, self.entries, rule, ("remainder", order)))

    def weights(self, values: list[Tensor]) -> dict[tuple[int, int], Tensor]:
        """Return Daleckii and Krein's divided differences, doubled off the diagonal."""
        values = [as_tensor(scalars.real_only(x.entries.item(), _WHAT)) for x in values]
        slopes, size = self.slopes(values), sum(abs(x) for x in self.values)
        weights = {(a, a): slopes[a] for a in range(self.dim)}
        for b, a in combinations(range(self.dim), 2):
            gap, mean = self.values[a] - self.values[b], (slopes[a] + slopes[b]) / 2
            weights[a, b] = 2 * where(abs(gap) > _CLOSE * size, (values[a] - values[b]) / gap, mean)
        return weights


def _no_more() -> Any:
    raise TermError(
        "spectral_map has one derivative and spectral_sum two. Write an energy with spectral_sum, "
        "or a stress with spectral_map."
    )


def spectral_map(matrix: Any, function: Callable[[Tensor], Any]) -> Tensor:
    """Apply a function to the eigenvalues of a symmetric matrix, as in ``spectral_map(C, log)``."""
    spectrum = _Spectrum(matrix, "spectral_map")
    values = [as_tensor(function(x)) for x in spectrum.values]
    terms = [value * spectrum.mode(a, a) for a, value in enumerate(values)]
    weights = spectrum.weights(values).items()
    terms += [weight * spectrum.change(*pair) * spectrum.mode(*pair) for pair, weight in weights]
    return sum(terms, spectrum.remainder(1))


def spectral_sum(matrix: Any, function: Callable[[Tensor], Any]) -> Tensor:
    """Sum a function over the eigenvalues of a symmetric matrix; it has two derivatives."""
    spectrum = _Spectrum(matrix, "spectral_sum")
    values = [as_tensor(function(x)) for x in spectrum.values]
    slopes = spectrum.slopes(values)
    terms = [*values, *(slope * spectrum.change(a, a) for a, slope in enumerate(slopes))]
    weights = spectrum.weights(slopes).items()
    terms += [weight / 2 * spectrum.change(*pair) ** 2 for pair, weight in weights]
    return sum(terms, spectrum.remainder(2))
