"""Bases and geometry as NumPy arrays, for terms that fill element arrays themselves."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.errors import TermError
from termwise.forms.arguments import VariableArgument
from termwise.forms.nodes import NodeMeasure, tabulate
from termwise.forms.surfaces import is_inner, side_error

Floats = NDArray[np.float64]


def functions_on(side: Any, found: Any, facet_only: bool) -> NDArray[np.intp]:
    """Number the basis functions of a facet, its corners first; otherwise all of the cell's."""
    every = np.arange(found.table.shape[2])
    nodes = getattr(found.basis, "nodes", None)
    if not facet_only or side.normal is None or nodes is None or len(nodes) != len(every):
        return every
    corners = side.cell.vertices[list(side.cell.facets[side.facet])]
    on_facet = np.abs((nodes - corners[0]) @ side.normal) < 1e-12
    if not on_facet.any() or np.abs(found.table[:, 0, ~on_facet]).max(initial=0) > 1e-12:
        return every
    ranks = [_rank(node, corners) for node in nodes[on_facet]]
    return every[on_facet][sorted(range(len(ranks)), key=ranks.__getitem__)]


def _rank(node: Floats, corners: Floats) -> tuple[float, ...]:
    """Order nodes alike on all facets: the corners, then along each edge in turn, then the rest."""
    for number, corner in enumerate(corners):
        if np.abs(node - corner).max() < 1e-12:
            return 0, number
    for number, (start, end) in enumerate(zip(corners, np.roll(corners, -1, 0), strict=True)):
        along = (node - start) @ (end - start) / ((end - start) @ (end - start))
        if np.abs(start + along * (end - start) - node).max() < 1e-12:
            return 1, number, along
    axes = corners[[1, -1]] - corners[0]
    return 2, *np.linalg.lstsq(axes.T, node - corners[0], rcond=None)[0].round(9)


class Batch:
    """The entities of a measure on which each variable has the same number of basis functions."""

    def __init__(self, measure: Any, patches: Sequence[Any], facet_only: bool) -> None:
        self.measure, self.patches, self.facet_only = measure, patches, facet_only
        self.index = np.sort(np.concatenate([patch.index for patch in patches]))
        self.rows = [np.searchsorted(self.index, patch.index) for patch in patches]
        self._nodes: dict[tuple[int, int], NDArray[np.int32]] = {}
        self._mappings: dict[tuple[int, int], FieldMapping] = {}

    @classmethod
    def split(
        cls, measure: Any, arguments: Sequence[VariableArgument], facet_only: bool
    ) -> list[Batch]:
        """Cut a measure into batches; there is one unless it has several cell types."""
        groups: dict[tuple[int, ...], list[Any]] = {}
        for patch in measure.patches:
            sides = [(x.field, patch.sides[x.side]) for x in arguments]
            key = (len(functions_on(side, tabulate(f, side), facet_only)) for f, side in sides)
            groups.setdefault(tuple(key), []).append(patch)
        return [cls(measure, patches, facet_only) for patches in groups.values()]

    def take(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return the batch's rows of an array that has one for each entity, or one for all."""
        return array if len(array) in (1, len(self.index)) else array[self.index]

    def collect(self, argument: VariableArgument, piece: Callable[..., Any]) -> NDArray[Any]:
        """Join ``piece(side, tabulation, functions)`` of all patches, in the order of entities."""
        pieces = []
        for patch in self.patches:
            side = patch.sides[argument.side]
            found = tabulate(argument.field, side)
            pieces.append(piece(side, found, functions_on(side, found, self.facet_only)))
        out = np.empty((len(self.index), *pieces[0].shape[1:]), pieces[0].dtype)
        for rows, values in zip(self.rows, pieces, strict=True):
            out[rows] = values
        return out

    def nodes(self, argument: VariableArgument) -> NDArray[np.int32]:
        """Return the field's nodes in each entity; it is always the same array."""
        key = id(argument.field), argument.side
        if key not in self._nodes:
            self._nodes[key] = self.collect(argument, lambda _, found, kept: found.nodes[:, kept])
        return self._nodes[key]

    def mapping(self, argument: VariableArgument) -> FieldMapping:
        """Return a variable's mapping on the mesh as it is now."""
        key, version = (id(argument.field), argument.side), self.measure.region.domain.version
        if key not in self._mappings or self._mappings[key].version != version:
            bare = copy.copy(self)  # One that does not hold the mapping in turn.
            bare._mappings = {}
            self._mappings[key] = FieldMapping(bare, argument, version)
        return self._mappings[key]


class FieldMapping:
    """A field's basis, and the geometry, at the quadrature points. Arrays are made on first use.

    Attributes:
        n_el, n_qp, dim, n_ep: the numbers of entities, points, dimensions and basis functions.
        nodes: the field's nodes in each entity, (n_el, n_ep).
    """

    def __init__(self, batch: Batch, argument: VariableArgument, version: int) -> None:
        self._batch, self._argument, self.version = batch, argument, version
        self.nodes = batch.nodes(argument)
        self.n_el, self.n_ep = self.nodes.shape
        self.n_qp, self.dim = batch.measure.n_qp, batch.measure.region.domain.mesh.dim
        field = argument.field
        if not (field.is_continuous or field.is_constant or field.region.kind == "facet"):
            self._needs_side("a discontinuous field")

    def _needs_side(self, what: str) -> None:
        if is_inner(self._batch.measure):
            raise side_error(self._batch.measure.region, f"a term uses {what}")

    @cached_property
    def bf(self) -> Floats:
        """The basis functions, (n_el or 1, n_qp, 1, n_ep)."""
        values = self._batch.collect(self._argument, lambda _, x, kept: x.table[None, :, :1, kept])
        return values[:1].copy() if np.abs(values - values[0]).max() < 1e-12 else values

    @cached_property
    def bfg(self) -> Floats:
        """Their gradients, (n_el, n_qp, dim, n_ep)."""
        self._needs_side("the gradients of the basis")

        def gradients(side: Any, found: Any, kept: Any) -> Floats:
            if side.points is None or len(kept) < found.table.shape[2] or found.tangential:
                raise TermError("bfg needs integration = 'cell' or 'facet_extra'.")
            coors = side.domain.get_mesh_coors(True)
            corners = coors[side.take(side.domain.mesh.blocks[side.block].nodes)]
            tangents = side.table()[:, 1:] @ corners[:, None]
            square = tangents.shape[2] == tangents.shape[3]
            return (np.linalg.inv if square else np.linalg.pinv)(tangents) @ found.table[:, 1:]

        return self._batch.collect(self._argument, gradients)

    @cached_property
    def _geometry(self) -> tuple[Floats, Floats | None]:
        measure = self._batch.measure
        on_nodes = isinstance(measure, NodeMeasure)
        return (np.ones((measure.n_el, 1)), None) if on_nodes else measure.geometry()

    @cached_property
    def det(self) -> Floats:
        """The Jacobians times the weights, (n_el, n_qp, 1, 1)."""
        return self._batch.take(self._geometry[0])[..., None, None]

    @cached_property
    def normal(self) -> Floats | None:
        """The outward unit normals of facets, (n_el, n_qp, dim, 1); None on cells."""
        self._needs_side("the normal")
        normals = self._geometry[1]
        return None if normals is None else self._batch.take(normals)[..., None]

    @cached_property
    def volume(self) -> Floats:
        """The measure of each entity, (n_el, 1, 1, 1)."""
        return self.det.sum(axis=1, keepdims=True)

    def integrate(self, out: NDArray[Any], values: NDArray[Any], mode: int = 0) -> int:
        """Write the integrals of (n_el, n_qp, r, c) values to ``out``; with mode 1, their means."""
        if mode not in (0, 1):
            raise TermError(f"integrate() has the modes 0 (integral) and 1 (mean), not {mode!r}.")
        total = (values * self.det).sum(axis=1, keepdims=True)
        out[...] = total / self.volume if mode else total
        return 0
