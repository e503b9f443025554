"""Checks that make a mesh trustworthy, and the measures of its cells."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from termwise.errors import MeshError
from termwise.fem import _shapes, memory, threads
from termwise.fem.kinds import KINDS, CellKind

if TYPE_CHECKING:
    from termwise.fem.mesh import CellBlock

_SOUND, _REVERSED, _DEGENERATE, _TANGLED = range(4)
#: Larger coordinates would overflow in the volume of a cell.
MAX_COORDINATE = 1e50

#: Gives the number under which the user knows a cell or node.
Label = Callable[[int], object]
Table = tuple[NDArray[np.float64], NDArray[np.float64]]


def check_coordinates(coors: NDArray[np.float64], label: Label = int) -> None:
    """Refuse coordinates that are not finite."""
    if coors.size and not max(coors.max(), -coors.min()) < MAX_COORDINATE:
        node = int(np.flatnonzero(~(np.abs(coors) < MAX_COORDINATE).all(axis=1))[0])
        fault = "too large" if np.isfinite(coors[node]).all() else "not finite (NaN or infinite)"
        raise MeshError(
            f"Node {label(node)} has a coordinate that is {fault}: {coors[node].tolist()}."
        )


def check_indices(nodes: NDArray[Any], n_nod: int, what: str, first: int = 0) -> None:
    """Refuse rows, numbered from ``first``, that use a node which does not exist."""
    if nodes.size and (nodes.min() < 0 or nodes.max() >= n_nod):
        row, column = np.argwhere((nodes < 0) | (nodes >= n_nod))[0]
        raise MeshError(
            f"{what} {first + row} uses the node index {nodes[row, column]}, which is out of "
            f"range: the {n_nod} nodes are numbered from 0."
        )


def fingerprints(
    nodes: NDArray[np.int32], columns: Sequence[int], directed: bool = False
) -> NDArray[np.uint64]:
    """Hash the given columns of each row into 64 bits, in any order or, if directed, as a loop."""
    out = memory.empty(len(nodes), np.uint64)
    _shapes.fingerprint(np.ascontiguousarray(nodes), np.array(columns, np.int32), directed, out)
    return out


def maybe_repeated(keys: NDArray[np.uint64]) -> NDArray[np.intp]:
    """List the places of all hashes that occur twice, and of a few more, with no sorting."""

    def sift(some: NDArray[np.uint64], shift: int) -> NDArray[np.intp]:
        bits, marks = min(len(some).bit_length() + 3, 32), np.empty(len(some), np.uint8)
        _shapes.sift(some, shift, bits, memory.zeros(2**bits // 4, np.uint8), marks)
        return np.flatnonzero(marks.view(bool))

    places = sift(keys, 0)
    return places[sift(keys[places], 32)]


def cell_measures(
    coors: NDArray[np.float64], kind: CellKind, nodes: NDArray[np.int32]
) -> NDArray[np.float64]:
    """Return the length, area or volume of each cell; a vertex counts as 1."""
    measures = np.ones(len(nodes))
    if kind.cell.tdim > 0:
        _judge(coors, nodes, _gauss_table(kind), measures)
    return measures


def orient_cells(
    coors: NDArray[np.float64],
    blocks: Sequence[CellBlock],
    label: Label = int,
    springs: bool = True,
) -> None:
    """Turn reversed cells round, in place; refuse degenerate, tangled and folded ones.

    A line in the plane or in space may be a spring of no length: always beside cells of a higher
    dimension, and otherwise if ``springs`` is set.
    """
    springs = springs or any(block.cell.tdim > 1 for block in blocks)
    solids, n_reversed = [], 0
    for block in blocks:
        kind = KINDS[block.kind]
        if kind.cell.tdim == 0:
            continue
        verdicts = _judge(coors, block.nodes, _check_table(kind))
        if kind.name == "line" and springs and coors.shape[1] > 1:
            verdicts[block.nodes[:, 0] != block.nodes[:, 1]] = _SOUND
        if verdicts.max() > _REVERSED:
            _refuse(coors, block, verdicts, label)
        rows = np.flatnonzero(verdicts)
        block.nodes[rows] = block.nodes[rows][:, kind.mirror]
        if kind.cell.tdim == coors.shape[1] > 1:
            solids.append(block)
            n_reversed += len(rows)
    if 0 < n_reversed < sum(len(block) for block in solids):
        _refuse_folds(solids, label)


def _judge(
    coors: NDArray[np.float64], nodes: NDArray[np.int32], table: Table, measures: Any = None
) -> NDArray[np.int8]:
    def judge(rows: slice) -> None:
        own = None if measures is None else measures[rows]
        _shapes.judge(coors, nodes[rows], *table, verdicts[rows], own)

    coors, nodes = np.ascontiguousarray(coors), np.ascontiguousarray(nodes)
    verdicts = np.zeros(len(nodes), np.int8)
    threads.in_slices(judge, len(nodes), table[0].size)
    return verdicts


@cache
def _gauss_table(kind: CellKind) -> Table:
    """Tabulate shape gradients at the centre, then at Gauss points."""
    from termwise.fem.bases import geometry_basis
    from termwise.fem.quadrature import Integral

    order = 8 if kind.is_curved else 1 if kind.cell.is_simplex else 5
    points, weights = Integral("measure", order).get_qp(kind.cell.name)
    points = np.vstack([kind.cell.vertices.mean(axis=0), points])
    gradients = geometry_basis(kind.name).tabulate(points)[:, 1:]
    return np.ascontiguousarray(gradients), np.r_[0.0, weights]


@cache
def _check_table(kind: CellKind) -> Table:
    """Tabulate shape gradients where the Jacobian must keep its sign."""
    if kind.is_curved:
        from termwise.fem.bases import geometry_basis

        centre = kind.cell.vertices.mean(axis=0)
        # Not at the nodes themselves: quarter-point cells, and many from meshers, fail only there.
        points = np.vstack(
            [centre, *(centre + part * (kind.points - centre) for part in (0.5, 0.9))]
        )
        gradients = geometry_basis(kind.name).tabulate(points)[:, 1:]
        return np.ascontiguousarray(gradients), np.zeros(len(points))
    cell, corners = kind.cell, []
    for vertex in range(1 if cell.is_simplex else cell.n_vertex):
        others = [sum(edge) - vertex for edge in cell.edges if vertex in edge]
        if len(others) == cell.tdim:  # all but the apex of a pyramid
            differences = np.eye(cell.n_vertex)[others] - np.eye(cell.n_vertex)[vertex]
            corners.append(np.linalg.solve(differences @ cell.vertices, differences))
    gradients = np.array(corners if cell.is_simplex else [np.mean(corners, axis=0), *corners])
    return gradients, np.zeros(len(gradients))


def _refuse(
    coors: NDArray[np.float64], block: CellBlock, verdicts: NDArray[np.int8], label: Label
) -> None:
    rows = np.flatnonzero(verdicts > _REVERSED)
    if verdicts[rows[0]] == _DEGENERATE:
        measure = ("length", "area", "volume")[block.cell.tdim - 1]
        fault = f"is degenerate: it has zero {measure}, judged by its own size"
    else:
        fault = (
            "is tangled: its Jacobian changes sign, so a part of it is inverted. Its nodes may be "
            "in the wrong order, or it is concave or too strongly curved"
        )
    corners = ", ".join(
        f"({', '.join(f'{x:.6g}' for x in point)})" for point in coors[block.conn[rows[0]]]
    )
    others = f" {len(rows) - 1} more cells are unsound." if len(rows) > 1 else ""
    raise MeshError(
        f"Cell {label(int(block.ids[rows[0]]))} ({block.kind}) {fault}. "
        f"Its corners are at {corners}.{others}"
    )


def _refuse_folds(blocks: Sequence[CellBlock], label: Label) -> None:
    """Tell cells that were only listed backwards from those folded over their neighbours."""
    sides = [(block, facet) for block in blocks for facet in block.cell.facets]
    keys = np.concatenate([fingerprints(block.nodes, facet, True) for block, facet in sides])
    keys = np.sort(keys[maybe_repeated(keys)])
    repeated = keys[1:][keys[1:] == keys[:-1]]
    if not len(repeated):
        return
    seen: dict[int, int] = {}
    for block, facet in sides:
        keys = fingerprints(block.nodes, facet, True)
        for row in np.flatnonzero(np.isin(keys, repeated)):
            if len(set(block.nodes[row, facet].tolist())) < block.cell.tdim:
                continue  # a collapsed facet has no sides
            cell = int(block.ids[row])
            other = seen.setdefault(int(keys[row]), cell)
            if other != cell:
                raise MeshError(
                    f"The mesh is tangled: cells {label(min(cell, other))} and "
                    f"{label(max(cell, other))} overlap, as they lie on the same side of the "
                    "facet that they share. One of them is inverted, or listed twice."
                )
