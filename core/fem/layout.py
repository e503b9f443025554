"""Which functions of a basis belong to which vertex, edge or face, and how neighbours see them."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from termwise.errors import FieldError
from termwise.fem.bases import Basis, lagrange_basis
from termwise.fem.cells import CELLS, ReferenceCell


@dataclass(frozen=True, eq=False)
class Share:
    """The functions whose nodes lie inside one entity of the reference cell.

    ``weights`` holds each node as a combination of the entity's ``vertices``.
    """

    dim: int
    vertices: tuple[int, ...]
    columns: NDArray[np.intp]
    weights: NDArray[np.float64]

    def ranks(self, corners: NDArray[np.int32]) -> NDArray[np.int32]:
        """Number the nodes within entities that have these (n, n_vertices) mesh vertices.

        Every cell that holds an entity gives the same number to the same point: the nodes are
        sorted by their weights, with the entity's vertices taken in the order of the mesh.
        """
        size = len(self.vertices)
        pairs = list(itertools.combinations(range(size), 2))
        codes = np.zeros(len(corners), dtype=np.intp)
        for bit, (a, b) in enumerate(pairs):
            if self.dim == 2 and (same := corners[:, a] == corners[:, b]).any():
                raise FieldError(
                    f"The face with the vertices {corners[same][0].tolist()} is collapsed, so a "
                    "field of order 3 or more cannot be continuous there. Use wedges, pyramids or "
                    "tetrahedra in place of collapsed cells."
                )
            codes += (corners[:, a] > corners[:, b]) << bit
        table = np.zeros((2 ** len(pairs), len(self.columns)), dtype=np.int32)
        for numbers in itertools.permutations(range(size)):
            code = sum((numbers[a] > numbers[b]) << bit for bit, (a, b) in enumerate(pairs))
            table[code] = np.argsort(self._sorted(np.argsort(numbers)))
        return table[codes]

    def _sorted(self, vertex_order: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.lexsort(_levels(self.weights)[:, vertex_order].T)

    def pattern(self) -> NDArray[np.float64] | None:
        """Return the nodes' weights in a fixed order, or None if they depend on the orientation."""
        size = len(self.vertices)
        turns = [np.roll(np.arange(size), 1), np.arange(size)[::-1], np.arange(size)]
        first, *others = (self.weights[self._sorted(turn)][:, turn] for turn in turns)
        return first if all(np.allclose(first, other) for other in others) else None


def _levels(weights: NDArray[np.float64]) -> NDArray[np.intp]:
    """Replace numbers by their ranks, so that those equal but for rounding compare equal."""
    ordered = np.sort(weights, axis=None)
    gaps = np.flatnonzero(np.diff(ordered) > 1e-13)
    return np.searchsorted((ordered[gaps] + ordered[gaps + 1]) / 2, weights)


def _vertex_weights(basis: Basis) -> NDArray[np.float64]:
    if basis.nodes is None:
        raise FieldError(f"{basis!r} has no nodes, so only a discontinuous cell field can use it.")
    return lagrange_basis(basis.cell, 1).values(basis.nodes)


def shares(basis: Basis) -> tuple[Share, ...]:
    """Split a nodal basis among the entities that have nodes inside."""
    return basis.cache.get("shares") or basis.cache.setdefault("shares", _find_shares(basis))


def _find_shares(basis: Basis) -> tuple[Share, ...]:
    weights = _vertex_weights(basis)
    support = np.abs(weights) > 1e-13
    cell = basis.cell
    free = np.ones(basis.n_basis, dtype=bool)
    found = []
    for dim in range(cell.tdim + 1):
        for vertices in cell.entities(dim):
            columns = np.flatnonzero(free & ~np.delete(support, vertices, axis=1).any(axis=1))
            free[columns] = False
            if len(columns):
                found.append(Share(dim, vertices, columns, weights[columns][:, vertices]))
    return tuple(found)


def whole_share(basis: Basis) -> Share:
    """Give all functions of a nodal basis to its cell, as a discontinuous field on facets does."""
    cell = basis.cell
    vertices = tuple(range(cell.n_vertex))
    return Share(cell.tdim, vertices, np.arange(basis.n_basis), _vertex_weights(basis))


def check_conforming(bases: list[Basis], top: int) -> None:
    """Make sure that all entities of one shape, below dimension ``top``, carry the same nodes."""
    patterns: dict[ReferenceCell, NDArray[np.float64]] = {}
    for basis in bases:
        by_vertices = {share.vertices: share for share in shares(basis)}
        for dim in range(min(top, basis.cell.tdim + 1)):
            for vertices in basis.cell.entities(dim):
                shape, share = CELLS[f"{dim}_{len(vertices)}"], by_vertices.get(vertices)
                pattern = np.zeros((0, len(vertices))) if share is None else share.pattern()
                known = None if pattern is None else patterns.setdefault(shape, pattern)
                if (
                    pattern is None
                    or known is None
                    or known.shape != pattern.shape
                    or not np.allclose(known, pattern)
                ):
                    raise FieldError(
                        f"{basis!r} cannot be continuous: every {shape.kind} needs the same nodes, "
                        "placed symmetrically."
                    )
