"""Uniform refinement, of the cells or of their geometric order.

A new node is known by the corners that it lies amid. Those are written as four numbers, with
repeats for an edge or a vertex, so that the edges and faces of collapsed cells match as well.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from termwise.errors import MeshError
from termwise.fem.bases import geometry_basis
from termwise.fem.cells import CELLS, Entities, ReferenceCell
from termwise.fem.kinds import KINDS, CellKind, kind_with, parse_parents
from termwise.fem.limits import require_memory, within_memory
from termwise.fem.matching import first_equal, outer_facets
from termwise.fem.mesh import MAX_COUNT, CellBlock, Group, Mesh, gather_blocks
from termwise.fem.spans import NodeSet
from termwise.fem.topology import Topology, join

Nodes = NDArray[np.int32]

#: Refinement stops short of a mesh that would not fit in a computer's memory.
MAX_CELLS = MAX_COUNT // 8
#: About what refinement takes for each node of each new cell, of first and of second order.
_BYTES, _CURVED_BYTES = 28, 80

#: Beside a half-size copy at each corner, a cell has these children, given by their corners.
_INNER_CHILDREN = {
    "2_3": ("01 12 02",),
    "3_4": ("01 02 03 13", "01 02 13 12", "02 03 13 23", "02 12 23 13"),
    "3_5": (
        "04 34 24 14 0123",
        "01 04 14 0123",
        "12 14 24 0123",
        "23 24 34 0123",
        "03 34 04 0123",
    ),
    "3_6": ("01 12 02 0134 1245 0235", "0134 1245 0235 34 45 35"),
}


def refine(mesh: Mesh, times: int = 1) -> Mesh:
    """Halve every edge so many times. The children of a cell follow each other."""
    if not isinstance(times, int | np.integer) or times < 0:
        raise MeshError(f"The number of refinements must be 0, 1, 2, ...; got {times!r}.")
    if mesh.n_el * 2 ** min(mesh.tdim * int(times), 64) > MAX_CELLS:
        raise MeshError(
            f"Refining the {mesh.n_el} cells of mesh {mesh.name!r} {times} times goes beyond the "
            f"limit of {MAX_CELLS} cells."
        )
    what = f"Refining the {mesh.n_el} cells of mesh {mesh.name!r} {times} times"
    entries = sum(block.nodes.size * 2 ** (block.cell.tdim * int(times)) for block in mesh.blocks)
    size = entries * (_CURVED_BYTES if Topology(mesh).is_curved else _BYTES)
    require_memory(size * bool(times), what, MeshError, "Refine it less often.")
    with within_memory(what, MeshError):
        for _ in range(times):
            mesh = _refine_once(mesh)
    return mesh if times else mesh.copy()


def second_order(mesh: Mesh) -> Mesh:
    """Return a copy in which each cell has all nodes of second order. The shapes stay."""
    mesh, nodes = mesh.copy(), _Nodes(mesh)
    full = {kind.cell: kind for kind in KINDS.values()}  # The last kind has the most nodes.
    requests, known, kinds = [], [], []
    for block in mesh.blocks:
        old, own = KINDS[block.kind], block.nodes
        kinds.append(new := full[old.cell])
        for column in range(old.cell.n_vertex, new.n_node):
            if column < old.n_node:
                known.append((_keys(own, new.parents[column]), own[:, column]))
            else:
                requests.append((own, new.parents[column], own, old, new.points[column]))
    added, runs = iter(nodes.add(requests, known)), []
    for block, kind in zip(mesh.blocks, kinds, strict=True):
        columns = [next(added) for _ in kind.parents[block.nodes.shape[1] :]]
        runs.append((kind, np.column_stack([block.nodes, *columns]), block.ids))
    result = Mesh(mesh.name, nodes.coors, gather_blocks(runs), mesh.cell_groups, None, mesh.groups)
    result.vertex_groups = _Spread(result, nodes.parents)(mesh.vertex_groups)
    topology = Topology(mesh)
    for name, group in mesh.groups.items():
        if group.is_node_set:
            result.groups[name] = _refine_vertices(group, topology, nodes.carriers)
    return result


@cache
def _children(cell: ReferenceCell) -> tuple[Entities, list[tuple[ReferenceCell, list[int]]]]:
    """List the corners of all children, as sets of the cell's, and each child's among them."""
    spans = [each for dim in range(cell.tdim + 1) for each in cell.entities(dim)]

    def between(a: int, b: int) -> tuple[int, ...]:
        return tuple(sorted(next(each for each in spans if {a, b} <= set(each))))

    corners = range(cell.n_vertex)
    children = [tuple(between(a, b) for b in corners) for a in corners]
    children += [parse_parents(text) for text in _INNER_CHILDREN.get(cell.name, ())]
    points = tuple(
        sorted({each for child in children for each in child}, key=lambda p: (len(p), p))
    )
    return points, [
        (CELLS[f"{cell.tdim}_{len(child)}"], [points.index(each) for each in child])
        for child in children
    ]


class _Nodes:
    """The nodes of the fine mesh. Old ones keep their numbers, and new ones follow."""

    def __init__(self, mesh: Mesh) -> None:
        self.coors = mesh.coors
        #: The corners that the new nodes lie amid, in runs of rows.
        self.parents: list[Nodes] = []
        #: In the same runs, the corners of the old edge, face or cell that they lie inside.
        self.carriers: list[Nodes] = []

    def add(
        self,
        requests: Sequence[tuple[Nodes, Sequence[int], Nodes, CellKind, NDArray[np.float64]]],
        known: Sequence[tuple[Nodes, Nodes]] = (),
    ) -> list[Nodes]:
        """Number a column of nodes for each request; ``known`` gives (keys, nodes) that exist.

        A request is (cells, the corners that the node lies amid, old cells, their kind, and the
        node's reference coordinates in them).
        """
        lengths = [len(cells) for cells, *_ in requests]
        starts = sum(len(keys) for keys, _ in known) + np.cumsum([0, *lengths])
        wanted = [_keys(cells, corners) for cells, corners, *_ in requests]
        keys = np.concatenate([np.empty((0, 4), np.int32), *(keys for keys, _ in known), *wanted])
        first = np.arange(len(keys))
        shared = np.flatnonzero(keys[:, 0] >= 0)
        first[shared] = shared[first_equal(keys[shared])]
        is_vertex = (keys[:, 0] >= 0) & (keys == keys[:, :1]).all(axis=1)
        is_new = (first == np.arange(len(keys))) & ~is_vertex
        is_new[: starts[0]] = False
        numbers = (len(self.coors) - 1 + np.cumsum(is_new)).astype(np.int32)
        numbers[: starts[0]] = np.concatenate([numbers[:0], *(nodes for _, nodes in known)])
        numbers[is_vertex] = keys[is_vertex, 0]
        numbers = numbers[first]

        points = [self.coors]
        for request, start, stop in zip(requests, starts, starts[1:], strict=False):
            conn, corners, cells, kind, point = request
            weights = _weights(kind, point)
            rows, used = np.flatnonzero(is_new[start:stop]), np.flatnonzero(np.abs(weights) > 1e-12)
            # Offsets from one node leave a coordinate that all of them share exact.
            origin = self.coors[cells[rows, used[0]]]
            points.append(
                origin + sum(weights[k] * (self.coors[cells[rows, k]] - origin) for k in used)
            )
            self.parents.append(conn[rows][:, list(corners)])
            self.carriers.append(cells[rows][:, _carrier(kind.cell, point)])
        self.coors = np.concatenate(points)
        return np.split(numbers, starts[:-1])[1:]


def _keys(cells: Nodes, corners: Sequence[int]) -> Nodes:
    if len(corners) > 4:  # inside a solid, and so shared with no other
        return np.full((len(cells), 4), -1, np.int32)
    return cells[:, list(corners) * (4 // len(corners))]


def _shortest_diagonal_first(coors: NDArray[np.float64], block: CellBlock) -> Nodes:
    """Turn tetrahedra so that they are split along the shortest line through their middle."""
    kind, turns = KINDS[block.kind], ((0, 1, 2, 3), (1, 2, 0, 3), (2, 0, 1, 3))
    x = [coors[column] for column in block.conn.T]
    lengths = np.array([np.square(x[a] + x[c] - x[b] - x[d]).sum(axis=1) for a, b, c, d in turns])
    choice = np.argmax(lengths <= lengths.min(axis=0) * (1 + 1e-9), axis=0)
    columns = [
        kind.columns(tuple(tuple(t[i] for i in each) for each in kind.parents)) for t in turns
    ]
    return np.take_along_axis(block.nodes, np.array(columns, np.int8)[choice], axis=1)


def _refine_once(mesh: Mesh) -> Mesh:
    nodes = _Nodes(mesh)
    blocks = [
        replace(b, nodes=_shortest_diagonal_first(mesh.coors, b)) if b.cell.name == "3_4" else b
        for b in mesh.blocks
    ]
    counts = np.array([len(_children(block.cell)[1]) for block in blocks])[mesh.cell_block]
    firsts = (np.cumsum(counts) - counts).astype(np.int32)
    entities = [
        (KINDS[("line", "triangle", "quad")[part.shape[1] - 2]], part)
        for group in mesh.groups.values()
        for part in (group.entities or () if group.tdim else ())
    ]
    cells = [(KINDS[block.kind], block.nodes) for block in blocks]
    corners = _child_corners(nodes, cells + entities)

    runs = []
    for block, children in zip(blocks, _child_cells(nodes, cells, corners), strict=True):
        runs += [(*child, firsts[block.ids] + k) for k, child in enumerate(children)]
    fine = Mesh(mesh.name, nodes.coors, gather_blocks(runs), np.repeat(mesh.cell_groups, counts))

    fine.vertex_groups = _Spread(fine, nodes.parents)(mesh.vertex_groups)
    topology = Topology(mesh)
    parts = iter(zip(entities, corners[len(cells) :], strict=True))
    for name, group in mesh.groups.items():
        if group.cells is not None:
            inside = np.zeros(mesh.n_el, bool)
            inside[group.cells] = True
            group = replace(group, cells=np.flatnonzero(np.repeat(inside, counts)).astype(np.int32))
        elif group.tdim:
            group = replace(group, entities=[_split(*next(parts)) for _ in group.entities or ()])
        else:
            group = _refine_vertices(group, topology, nodes.carriers)
        fine.groups[name] = group
    return fine


def _split(entities: tuple[CellKind, Nodes], corners: Nodes) -> Nodes:
    cell = entities[0].cell
    return corners[:, [columns for _, columns in _children(cell)[1]]].reshape(-1, cell.n_vertex)


def _child_corners(nodes: _Nodes, cells: list[tuple[CellKind, Nodes]]) -> list[Nodes]:
    """For each array of cells, number all corners of their children."""
    requests, known, columns = [], [], []
    for kind, own in cells:
        present = {frozenset(each): column for column, each in enumerate(kind.parents)}
        columns.append([present.get(frozenset(each)) for each in _children(kind.cell)[0]])
        for each, column in zip(_children(kind.cell)[0], columns[-1], strict=True):
            if column is None:
                point = kind.cell.vertices[list(each)].mean(axis=0)
                requests.append((own, each, own, kind, point))
            elif len(each) > 1:
                known.append((_keys(own, each), own[:, column]))
    new = iter(nodes.add(requests, known))
    return [
        np.column_stack([next(new) if column is None else own[:, column] for column in each])
        for (_, own), each in zip(cells, columns, strict=True)
    ]


def _child_cells(
    nodes: _Nodes, cells: list[tuple[CellKind, Nodes]], corners: list[Nodes]
) -> list[list[tuple[CellKind, Nodes]]]:
    """List the children of each array of cells. Second-order nodes lie on the old shapes."""
    requests = []
    children: list[list[tuple[CellKind, Nodes]]] = []
    for (kind, own), numbers in zip(cells, corners, strict=False):
        sets, table = _children(kind.cell)
        points = np.array([kind.cell.vertices[list(each)].mean(axis=0) for each in sets])
        children.append([])
        for cell, columns in table:
            child = kind if cell is kind.cell else kind_with(cell, 10 if kind.is_curved else 4)
            conn = numbers[:, columns]
            children[-1].append((child, conn))
            for each in child.parents[cell.n_vertex :]:
                point = points[columns][list(each)].mean(axis=0)
                requests.append((conn, each, own, kind, point))
    new = iter(nodes.add(requests))
    return [
        [
            (kind, np.column_stack([conn, *(next(new) for _ in kind.parents[conn.shape[1] :])]))
            for kind, conn in each
        ]
        for each in children
    ]


def _weights(kind: CellKind, point: NDArray[np.float64]) -> NDArray[np.float64]:
    """Evaluate the shape functions; values within rounding of a binary fraction are made exact."""
    values = geometry_basis(kind.name).tabulate(point[None])[0, 0]
    exact = np.round(values * 2**20) / 2**20
    return np.where(np.abs(values - exact) < 1e-12, exact, values)


def _carrier(cell: ReferenceCell, point: NDArray[np.float64]) -> list[int]:
    """Return the corners of the smallest entity of a reference cell that holds a point."""
    needed = set(np.flatnonzero(_weights(KINDS[cell.kind], point)).tolist())
    entities = (each for dim in range(cell.tdim + 1) for each in cell.entities(dim))
    return list(next(each for each in entities if needed <= set(each)))


class _Spread:
    """Gives a new node the number that all of the corners round it have.

    A number that is found only on the boundary stays there: it does not cut across a corner.
    """

    def __init__(self, fine: Mesh, parents: list[Nodes]) -> None:
        self.fine, self.parents = fine, parents
        self.is_inner: NDArray[np.bool_] | None = None

    def __call__(self, old: Nodes) -> Nodes:
        if not old.any():
            return np.zeros(self.fine.n_nod, np.int32)
        if self.is_inner is None:
            self.is_inner = self.find_inner()
        inner_numbers, start = np.unique(old[self.is_inner[: len(old)]]), len(old)
        numbers = np.pad(old, (0, self.fine.n_nod - start))
        for corners in self.parents:
            around, new = numbers[corners], slice(start, start := start + len(corners))
            may_join = ~self.is_inner[new] | np.isin(around[:, 0], inner_numbers)
            numbers[new] = around[:, 0] * (may_join & (around == around[:, :1]).all(axis=1))
        return numbers

    def find_inner(self) -> NDArray[np.bool_]:
        is_inner = np.ones(self.fine.n_nod, bool)
        top = [block for block in self.fine.blocks if block.cell.tdim == self.fine.tdim]
        for block, rows, local in outer_facets(top):
            columns = KINDS[block.kind].entity(self.fine.tdim - 1, local)[1]
            is_inner[block.nodes[rows][:, columns]] = False
        return is_inner


def _refine_vertices(group: Group, topology: Topology, carriers: list[Nodes]) -> Group:
    """Give a node set the new nodes on the edges, faces and cells that it stands for."""
    members = join(group.entities or [], 1)
    if not group.is_node_set:
        return replace(group, entities=[members.copy()])
    node_set, found = NodeSet(topology, members[:, 0]), [members]
    marks, start, held = node_set.nodes(), topology.mesh.n_nod, _corners_between(node_set)
    for corners in carriers:
        rows = np.flatnonzero(marks[corners].all(axis=1))
        known = join(held[corners.shape[1]], corners.shape[1])
        rows = rows[first_equal(np.vstack([known, corners[rows]]))[len(known) :] < len(known)]
        found.append((start + rows[:, None]).astype(np.int32))
        start += len(corners)
    return replace(group, entities=[np.vstack(found)])


def _corners_between(node_set: NodeSet) -> dict[int, list[Nodes]]:
    """List the entities that a node set stands for, by their count of corners."""
    topology, found = node_set.topology, defaultdict(list)
    for dim in range(1, topology.mesh.tdim + 1):
        numbers = node_set.numbers(dim, strict=False)
        if dim == topology.mesh.tdim:
            for index, _, rows in topology.split(numbers):
                conn = topology.mesh.blocks[index].conn[rows]
                found[conn.shape[1]].append(conn)
        elif len(numbers):
            corners = topology.entities(dim).vertices[numbers]
            sizes = (corners >= 0).sum(axis=1)
            for size in np.unique(sizes).tolist():
                found[size].append(corners[sizes == size, :size])
    return found
