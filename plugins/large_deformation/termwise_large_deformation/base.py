"""What the terms of this family share."""

from __future__ import annotations

from typing import Any

from termwise import Term
from termwise.forms import Tensor, det, inner

PLANE_AND_SOLID = ("2_3", "2_4", "3_4", "3_8")
#: The shapes of the test function and the unknown of a displacement.
DISPLACEMENT = {"virtual": ("D", "state"), "state": "D"}


class FiniteStrainTerm(Term):
    """A term whose outputs can be had on facets too; by default it takes one scalar material."""

    arg_types: Any = ("material", "virtual", "state")
    arg_shapes: Any = {"material": "1, 1", **DISPLACEMENT}
    integration: Any = ("cell", "facet_extra")


def isochoric_invariants(F: Tensor) -> tuple[Tensor, Tensor]:
    """Return the first two invariants of the volume-preserving part of C."""
    scale, C, first = det(F) ** (-2 / 3), F.T @ F, inner(F, F)
    return scale * first, scale**2 * (first**2 - inner(C, C)) / 2
