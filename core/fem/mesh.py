"""The mesh: nodes, blocks of cells, and groups."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from termwise.errors import MeshError
from termwise.fem.cells import ReferenceCell
from termwise.fem.checks import check_coordinates, check_indices, orient_cells
from termwise.fem.handles import lasting_state
from termwise.fem.kinds import CellKind, find_kind

if TYPE_CHECKING:
    from termwise.fem.patches import Doubt

#: Nodes and cells are numbered with 32-bit integers.
MAX_COUNT = 2**31 - 1


@dataclass(eq=False, repr=False)
class CellBlock:
    """All cells of one kind. ``nodes`` has the corners first; ``ids`` are the cells' numbers."""

    cell: ReferenceCell
    kind: str
    nodes: NDArray[np.int32]
    ids: NDArray[np.int32]

    def __len__(self) -> int:
        return len(self.nodes)

    def __repr__(self) -> str:
        return f"CellBlock({len(self)} {self.kind})"

    @property
    def conn(self) -> NDArray[np.int32]:
        """The corner columns of ``nodes``."""
        n_vertex = self.cell.n_vertex
        return self.nodes if self.nodes.shape[1] == n_vertex else self.nodes[:, :n_vertex]


@dataclass(eq=False, repr=False)
class Group:
    """A set of mesh ``cells``, or else of ``entities`` (faces, edges, vertices) by their corners.

    ``entities`` has one (n, n_corners) array for each number of corners. A node set
    stands for all that its nodes span, and so gains nodes in refinement; single points do not.
    A part of a mesh cannot tell what that is, so there the groups ``between`` state it.
    """

    tdim: int
    cells: NDArray[np.int32] | None = None
    entities: list[NDArray[np.int32]] | None = None
    number: int | None = None
    is_node_set: bool = False
    between: list[Group] | None = None
    doubt: Doubt | None = None

    def kind(self, mesh_tdim: int) -> str:
        """Tell whether it is a "cell", "facet", "edge" or "vertex" group in its mesh."""
        return ("cell", "facet", "edge")[mesh_tdim - self.tdim] if self.tdim else "vertex"

    def plural(self, mesh_tdim: int) -> str:
        """Return "cells", "facets", "edges" or "vertices": how a generated name starts."""
        return f"{self.kind(mesh_tdim)}s" if self.tdim else "vertices"

    def __len__(self) -> int:
        return len(self.cells) if self.cells is not None else sum(map(len, self.entities or ()))

    def __repr__(self) -> str:
        what = "cells" if self.cells is not None else ("vertices", "edges", "faces")[self.tdim]
        return f"Group({len(self)} {what}, number={self.number})"


class Mesh:
    """Nodes, cells and groups, in the order of their file.

    Make one with :meth:`from_file`, :meth:`from_data` or a generator, which check their input and
    turn reversed cells round. The constructor itself trusts its arguments.
    """

    #: The files that it comes from, which no result may replace.
    sources: frozenset[str] = frozenset()

    def __init__(
        self,
        name: str,
        coors: NDArray[np.float64],
        blocks: Sequence[CellBlock],
        cell_groups: NDArray[np.int32] | None = None,
        vertex_groups: NDArray[np.int32] | None = None,
        groups: Mapping[str, Group] | None = None,
    ) -> None:
        self.name = name
        self.coors = coors
        self.blocks = list(blocks)
        self.n_nod, self.dim = coors.shape
        self.n_el = sum(map(len, self.blocks))
        self.tdim = max(block.cell.tdim for block in self.blocks)
        self.descs = list(dict.fromkeys(block.cell.name for block in self.blocks))
        self.cell_groups = np.zeros(self.n_el, np.int32) if cell_groups is None else cell_groups
        self.vertex_groups = (
            np.zeros(self.n_nod, np.int32) if vertex_groups is None else vertex_groups
        )
        self.groups = dict(groups or {})

    def __repr__(self) -> str:
        cells = ", ".join(f"{len(block)} {block.kind}" for block in self.blocks)
        names = [*list(self.groups)[:8], *["..."] * (len(self.groups) > 8)]
        groups = f"; groups: {', '.join(names)}" if names else ""
        return f"<Mesh {self.name!r} in {self.dim}D: {self.n_nod} nodes, {cells}{groups}>"

    def __getstate__(self) -> dict[str, object]:
        return lasting_state(type(self), vars(self))

    @classmethod
    def from_data(
        cls,
        name: str,
        coors: ArrayLike,
        ngroups: ArrayLike | None,
        conns: Sequence[ArrayLike],
        mat_ids: Sequence[ArrayLike] | None,
        descs: Sequence[str],
        nodal_bcs: Mapping[str, ArrayLike] | None = None,
    ) -> Mesh:
        """Build a mesh from arrays, which are copied.

        Args:
            name: what messages and result files call the mesh.
            coors: the nodes, (n_nod, dim).
            ngroups: a group number for each node, or None.
            conns: arrays of cells, a row of node indices for each. Cells are numbered through.
            mat_ids: for each array of cells, their group numbers (or one for all); or None.
            descs: for each array of cells, its type: ``"2_3"``, or a name such as ``"tetra10"``.
            nodal_bcs: named sets of nodes, which become vertex groups.
        """
        try:
            points = _coordinates(coors)
            if isinstance(descs, str) or len(conns) != len(descs):
                raise MeshError("conns and descs must be lists with one item for each cell type.")
            if mat_ids is not None and len(mat_ids) != len(conns):
                raise MeshError("mat_ids must have one item for each array of conns.")
            runs, numbers, first = [], [], 0
            for index, (conn, desc) in enumerate(zip(conns, descs, strict=True)):
                kind = find_kind(desc)
                nodes = _connectivity(conn, kind, points, first)
                given = 0 if mat_ids is None else mat_ids[index]
                numbers.append(_numbers(given, len(nodes), f"mat_ids[{index}]"))
                runs.append((kind, nodes, np.arange(first, first + len(nodes), dtype=np.int32)))
                first += len(nodes)
            blocks = gather_blocks(runs)
            orient_cells(points, blocks)
            groups = {}
            for key, members in (nodal_bcs or {}).items():
                column = _integers(members, f"The node set {key!r}").reshape(-1, 1)
                check_indices(column, len(points), f"In the node set {key!r}, item")
                if len(column):
                    groups[key] = Group(0, entities=[column.astype(np.int32)], is_node_set=True)
            node_numbers = _numbers(0 if ngroups is None else ngroups, len(points), "ngroups")
        except MeshError as error:
            raise MeshError(f"Mesh {name!r}: {error}") from None
        return cls(name, points, blocks, np.concatenate(numbers), node_numbers, groups)

    @classmethod
    def from_file(
        cls,
        filename: str | os.PathLike[str],
        *,
        file_format: str | None = None,
        dim: int | None = None,
        lower_cells: Literal["auto", "keep", "omit"] = "auto",
        encoding: str | None = None,
    ) -> Mesh:
        """Read a mesh file.

        Args:
            filename: the file.
            file_format: its format, if the suffix does not tell.
            dim: the space dimension. By default trailing coordinates that are all 0 are dropped.
            lower_cells: what becomes of lines and surfaces beside cells of a higher dimension.
                ``"auto"`` makes facet and edge groups of those that lie on such cells and keeps
                the others (bars, shells) as cells; ``"keep"`` keeps all; ``"omit"`` keeps none.
            encoding: that of a text file which is neither UTF-8 nor UTF-16.
        """
        from termwise.fem.files.formats import read_result

        return read_result(filename, file_format, dim, lower_cells, encoding).mesh

    def write(self, filename: str | os.PathLike[str], file_format: str | None = None) -> None:
        """Write the mesh with its groups, atomically, in the format that the suffix names."""
        from termwise.fem.files.formats import write_mesh

        write_mesh(self, filename, file_format)

    def refine(self, times: int = 1) -> Mesh:
        """Return the mesh with every edge halved. Groups, curved shapes and node numbers stay."""
        from termwise.fem.refine import refine

        return self._descendant(refine(self, times))

    def mapped(self, function: Callable[[Any], ArrayLike], curved: bool = True) -> Mesh:
        """Return the mesh with its nodes moved from ``x`` to ``function(x)``. Groups stay.

        Args:
            function: takes and returns points as rows; it may add coordinates.
            curved: make cells of first order second-order ones beforehand, so that they bend.
        """
        from termwise.fem.refine import second_order

        mesh = second_order(self) if curved else self.copy()
        try:
            points = _coordinates(function(mesh.coors))
            if len(points) != mesh.n_nod or points.shape[1] < mesh.tdim:
                raise MeshError(
                    f"The function must return {mesh.n_nod} rows of at least {mesh.tdim} "
                    f"coordinates, not an array of shape {points.shape}."
                )
            orient_cells(points, mesh.blocks)
        except MeshError as error:
            raise MeshError(f"Mapping the mesh {self.name!r}: {error}") from None
        numbers = mesh.cell_groups, mesh.vertex_groups
        return self._descendant(type(self)(self.name, points, mesh.blocks, *numbers, mesh.groups))

    def _descendant(self, mesh: Mesh) -> Mesh:
        mesh.sources = self.sources
        return mesh

    def copy(self, name: str | None = None) -> Mesh:
        """Return a copy that shares no data with this mesh."""
        other = copy.deepcopy(self)
        other.name = name or self.name
        return other

    @cached_property
    def cell_block(self) -> NDArray[np.int32]:
        """For each cell, the index of its block."""
        out = np.zeros(self.n_el, np.int32)
        for index, block in enumerate(self.blocks[1:], 1):
            out[block.ids] = index
        return out

    @cached_property
    def cell_row(self) -> NDArray[np.int32]:
        """For each cell, its row in its block."""
        out = np.empty(self.n_el, np.int32)
        for block in self.blocks:
            out[block.ids] = np.arange(len(block), dtype=np.int32)
        return out

    def get_conn(self, desc: str) -> NDArray[np.int32]:
        """Return the corners of the cells of one type, such as ``"3_4"``, in the mesh's order."""
        found = [block for block in self.blocks if desc in (block.cell.name, block.kind)]
        if not found:
            raise MeshError(f"Mesh {self.name!r} has no cells of type {desc!r}, only {self.descs}.")
        if len(found) == 1:
            return found[0].conn
        order = np.argsort(np.concatenate([block.ids for block in found]))
        return np.concatenate([block.conn for block in found])[order]

    def get_bounding_box(self) -> NDArray[np.float64]:
        """Return the least and the greatest coordinates, as two rows."""
        return np.array([self.coors.min(axis=0), self.coors.max(axis=0)])


def gather_blocks(
    runs: Sequence[tuple[CellKind, NDArray[np.int32], NDArray[np.int32]]],
) -> list[CellBlock]:
    """Join runs of (kind, nodes, cell numbers) into one block for each kind."""
    blocks = []
    for kind in dict.fromkeys(kind for kind, nodes, _ in runs if len(nodes)):
        own = [run for run in runs if run[0] is kind]
        nodes, ids = own[0][1:]
        if len(own) > 1:
            nodes, ids = (np.concatenate([run[item] for run in own]) for item in (1, 2))
        if (ids[1:] < ids[:-1]).any():
            order = np.argsort(ids, kind="stable")
            nodes, ids = nodes[order], ids[order]
        blocks.append(CellBlock(kind.cell, kind.name, np.ascontiguousarray(nodes), ids))
    if not blocks:
        raise MeshError("There are no cells: the mesh is empty.")
    return sorted(blocks, key=lambda block: block.ids[0])


def _real_array(values: ArrayLike, what: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise MeshError(f"{what} has rows of different lengths.") from None
    if array.dtype.kind not in "biuf":
        raise MeshError(f"{what} must hold real numbers, not {array.dtype}.")
    return array


def _integers(values: ArrayLike, what: str) -> NDArray[Any]:
    array = _real_array(values, what)
    if array.dtype.kind == "f" and not (np.isfinite(array) & (array == np.floor(array))).all():
        raise MeshError(f"{what} must hold whole numbers.")
    return array


def _coordinates(coors: ArrayLike) -> NDArray[np.float64]:
    points = np.array(_real_array(coors, "coors"), dtype=np.float64, order="C")
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise MeshError(f"coors must have the shape (n_nod, 1 to 3), not {points.shape}.")
    check_coordinates(points)
    return points


def _connectivity(
    conn: ArrayLike, kind: CellKind, points: NDArray[np.float64], first: int
) -> NDArray[np.int32]:
    nodes = _integers(conn, f"The array of {kind.name} cells")
    if nodes.size == 0:
        return np.empty((0, kind.n_node), np.int32)
    if nodes.ndim != 2 or nodes.shape[1] != kind.n_node:
        raise MeshError(f"{kind.name} cells need the shape (n, {kind.n_node}), not {nodes.shape}.")
    if kind.cell.tdim > points.shape[1]:
        raise MeshError(f"{kind.name} cells do not fit in {points.shape[1]}D coordinates.")
    check_indices(nodes, len(points), "Cell", first)
    return np.array(nodes, dtype=np.int32, order="C")


def _numbers(values: ArrayLike, count: int, what: str) -> NDArray[np.int32]:
    array = _integers(values, what)
    if array.ndim and array.size != count:
        raise MeshError(f"{what} has {array.size} numbers, where {count} are needed.")
    if array.size and max(int(array.max()), -int(array.min())) > MAX_COUNT:
        raise MeshError(f"{what} has a number beyond {MAX_COUNT}.")
    return np.broadcast_to(array.ravel(), count).astype(np.int32)
