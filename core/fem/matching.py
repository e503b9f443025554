"""Matching edges, faces and cells by their vertices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from termwise.errors import MeshError
from termwise.fem import _shapes
from termwise.fem.checks import fingerprints, maybe_repeated
from termwise.fem.kinds import KINDS, CellKind
from termwise.fem.topology import marked_entities

if TYPE_CHECKING:
    from termwise.fem.mesh import CellBlock, Group, Mesh

Rows = NDArray[np.intp]


def repeated_rows(rows: NDArray[np.int32]) -> tuple[Rows, Rows]:
    """List the rows that hold an earlier one's numbers in any order, and the first of each."""
    marks = np.empty(len(rows), np.uint8)
    _shapes.mark_suspects(np.ascontiguousarray(rows), marks)
    some = np.flatnonzero(marks.view(bool))
    keys = fingerprints(rows[some], range(rows.shape[1]))
    some, keys = some[left := maybe_repeated(keys)], keys[left]
    _, index, inverse = np.unique(keys, return_index=True, return_inverse=True)
    sets = np.sort(rows[some])
    if not np.array_equal(sets, sets[index[inverse]]):  # different rows have one hash
        _, index, inverse = np.unique(sets, axis=0, return_index=True, return_inverse=True)
    firsts = some[index[inverse.ravel()]]
    return some[some != firsts], firsts[some != firsts]


def first_equal(rows: NDArray[np.int32]) -> NDArray[np.int32]:
    """For each row, find the first row that holds the same numbers in any order."""
    first, (repeats, firsts) = np.arange(len(rows), dtype=np.int32), repeated_rows(rows)
    first[repeats] = firsts
    return first


def find_entities(
    blocks: Sequence[CellBlock], n_nod: int, tdim: int, corners: NDArray[np.int32]
) -> Iterator[tuple[Rows, CellBlock, Rows, int]]:
    """Find edges or faces, given by their corners, on cells of a higher dimension.

    Yields (rows of ``corners``, block, rows of the block, local entity); each is found once.
    """
    marked = np.zeros(n_nod, bool)
    marked[corners] = True
    wanted = fingerprints(corners, range(corners.shape[1]))
    missing = np.argsort(wanted)
    for block in blocks:
        if block.cell.tdim <= tdim:
            continue
        entities = block.cell.entities(tdim)
        touched, is_marked = marked_entities(block, entities, marked)
        for local, columns in enumerate(entities):
            near = touched[is_marked[:, local]]
            if len(columns) == corners.shape[1] and len(near):
                keys = fingerprints(block.nodes[near], columns)
                order = np.argsort(keys)
                rows = order[np.searchsorted(keys[order], wanted[missing]) % len(keys)]
                found = keys[rows] == wanted[missing]
                if found.any():
                    yield missing[found], block, near[rows[found]], local
                missing = missing[~found]


def group_cells(mesh: Mesh, group: Group) -> list[tuple[CellKind, NDArray[np.int32]]]:
    """List the members of a group as cells with all of their nodes, second-order ones included."""
    if group.cells is not None:
        which, own = mesh.cell_block[group.cells], mesh.cell_row[group.cells]
        return [
            (KINDS[block.kind], block.nodes[own[which == index]])
            for index, block in enumerate(mesh.blocks)
            if (which == index).any()
        ]
    parts = []
    is_curved = any(KINDS[block.kind].is_curved for block in mesh.blocks)
    for corners in group.entities or ():
        if group.tdim == 0 or not is_curved:
            name = ("vertex", "line", "triangle", "quad")[corners.shape[1] - 1]
            parts.append((KINDS[name], corners))
            continue
        n_found = 0
        for _, block, rows, local in find_entities(mesh.blocks, mesh.n_nod, group.tdim, corners):
            kind, columns = KINDS[block.kind].entity(group.tdim, local)
            parts.append((kind, block.nodes[rows][:, columns]))
            n_found += len(rows)
        if n_found < len(corners):
            raise MeshError(f"A group of mesh {mesh.name!r} has members that lie on no cell.")
    return parts


def outer_facets(blocks: Sequence[CellBlock]) -> list[tuple[CellBlock, Rows, int]]:
    """List the facets that belong to only one cell, as (block, its rows, local facet)."""
    sides = [(block, local) for block in blocks for local in range(len(block.cell.facets))]
    if not sides:
        return []
    keys = np.concatenate([fingerprints(b.nodes, b.cell.facets[local]) for b, local in sides])
    ordered = np.sort(keys)
    differs = np.r_[True, ordered[1:] != ordered[:-1], True]
    is_outer = _is_among(keys, ordered[differs[1:] & differs[:-1]])
    parts = np.split(is_outer, np.cumsum([len(block) for block, _ in sides])[:-1])
    return [
        (block, np.flatnonzero(part), local)
        for (block, local), part in zip(sides, parts, strict=True)
        if part.any()
    ]


def _is_among(keys: NDArray[np.uint64], ordered: NDArray[Any]) -> NDArray[np.bool_]:
    """Test hashes against a sorted few, sifting by their top bits first."""
    shift = np.uint64(64 - 22)
    sieve = np.zeros(2**22, bool)
    sieve[ordered >> shift] = True
    found = sieve[keys >> shift]
    near = keys[found]
    found[found] = ordered[np.searchsorted(ordered, near) % max(len(ordered), 1)] == near
    return found
