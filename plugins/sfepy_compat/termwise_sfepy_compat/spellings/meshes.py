"""SfePy's spellings for meshes, domains and regions."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from scipy import sparse

from termwise.errors import MeshError, RegionError
from termwise.fem import CELLS, FEDomain, Group, Mesh, Region
from termwise.problem import Record
from termwise_sfepy_compat.spellings import files
from termwise_sfepy_compat.spellings.cmesh import CMesh
from termwise_sfepy_compat.spellings.lending import accepts_hints, adds_to, computed, widens


def cells_of_type(mesh: Mesh, desc: str) -> Any:
    """Return the numbers of the cells that ``mesh.get_conn(desc)`` lists."""
    return np.sort(np.concatenate([b.ids for b in mesh.blocks if desc in (b.cell.name, b.kind)]))


def io_data(mesh: Mesh) -> tuple[Any, Any, list[Any], list[Any], list[str]]:
    """Return the arguments of ``Mesh.from_data`` after the name, with the cells' corners only."""
    conns = [mesh.get_conn(desc) for desc in mesh.descs]
    numbers = [mesh.cell_groups[cells_of_type(mesh, desc)] for desc in mesh.descs]
    return mesh.coors, mesh.vertex_groups, conns, numbers, list(mesh.descs)


def without_free_nodes(name: str, coors: Any, ngroups: Any, conns: Any, *rest: Any) -> Mesh:
    """Do as ``Mesh.from_data``, and leave out the nodes that no cell has."""
    used = np.unique(np.concatenate([conn.ravel() for conn in conns]))
    conns = [np.searchsorted(used, conn) for conn in conns]
    return Mesh.from_data(
        name, coors[used], None if ngroups is None else ngroups[used], conns, *rest
    )


def squared_diameters(mesh: Mesh, cells: Any, volume: Any, mode: int) -> Any:
    """Return SfePy's measures: by the longest edge (mode 0), the volume (1), or the larger (2)."""
    by_edge = np.empty(mesh.n_el)
    for block in mesh.blocks:
        ends = mesh.coors[block.conn[:, block.cell.edges]]
        by_edge[block.ids] = (np.diff(ends, axis=2) ** 2).sum(axis=(2, 3)).max(axis=1)
    if mode == 0:
        return by_edge[cells]
    by_volume = (0.16 * np.ravel(volume)) ** (1 / mesh.tdim)
    return by_volume if mode == 1 else np.maximum(by_edge[cells], by_volume)


class _NodeSets(dict[str, Any]):
    """The node sets of a mesh by name. One that is assigned becomes a group of the mesh."""

    def __init__(self, mesh: Mesh) -> None:
        self._groups = mesh.groups
        sets = {name: group for name, group in mesh.groups.items() if group.is_node_set}
        super().__init__({name: np.ravel(group.entities or ()) for name, group in sets.items()})

    def __setitem__(self, name: str, nodes: Any) -> None:
        super().__setitem__(name, nodes)
        column = np.array(nodes, np.int32).reshape(-1, 1)
        self._groups[name] = Group(0, entities=[column], is_node_set=True)


@adds_to(Mesh)
class _Mesh:
    cmesh = computed(CMesh)
    dims = computed(lambda self: [CELLS[desc].tdim for desc in self.descs])
    nodal_bcs = computed(_NodeSets)
    _get_io_data = io_data

    def __add__(self: Any, other: Mesh) -> Mesh:
        """Join two meshes at the nodes that coincide."""
        from termwise_sfepy_compat.sfepy.discrete.fem.mesh import eps
        from termwise_sfepy_compat.sfepy.mesh.mesh_tools import join_data

        return join_data(f"{self.name} + {other.name}", io_data(self), io_data(other), eps)

    def get_cmesh(self: Any, desc: str) -> CMesh:
        return CMesh(self)

    def transform_coors(self: Any, mtx_t: Any, ref_coors: Any = None) -> None:
        """Set the coordinates to ``mtx_t @ x``; a further column of the matrix is a shift."""
        matrix, coors = np.asarray(mtx_t), self.coors if ref_coors is None else ref_coors
        linear, shift = matrix[:, : self.dim], matrix[:, self.dim :].sum(axis=1)
        self.coors[:] = coors @ linear.T + shift
        for block in self.blocks if np.linalg.det(linear) < 0 else ():
            turned = Mesh.from_data(self.name, self.coors, None, [block.nodes], None, [block.kind])
            block.nodes = turned.blocks[0].nodes

    def set_centre(self: Any, centre: Any) -> None:
        self.coors += np.asarray(centre) - self.get_bounding_box().mean(axis=0)

    def create_conn_graph(self: Any, verbose: bool = True) -> Any:
        members = CMesh(self).incidence(self.tdim, 0)
        return sparse.csr_array(members.T @ members, dtype=bool)

    @staticmethod
    def from_region(
        region: Any, mesh_in: Mesh, localize: bool = False, is_surface: bool = False
    ) -> Mesh:
        """Make a mesh of a region's cells or facets; ``localize`` drops the other nodes."""
        on_facets = is_surface or region.kind == "facet"
        sides = region.facet_sides() if on_facets else np.c_[region.cells, 0 * region.cells]
        conns, numbers, descs = [], [], []
        for index, block in enumerate(mesh_in.blocks):
            dim = block.cell.tdim - on_facets
            for local, corners in enumerate(block.cell.entities(dim)):
                cells = sides[
                    (mesh_in.cell_block[sides[:, 0]] == index) & (sides[:, 1] == local), 0
                ]
                conns.append(block.conn[mesh_in.cell_row[cells]][:, corners])
                numbers.append(mesh_in.cell_groups[cells])
                descs.append(f"{dim}_{len(corners)}")
        make = without_free_nodes if localize else Mesh.from_data
        nodes = mesh_in.coors, mesh_in.vertex_groups
        return make(f"{mesh_in.name}_reg", *nodes, conns, numbers, descs)


@widens(Mesh)
class _MeshMethods:
    def from_file(
        self: Any,
        method: Any,
        filename: Any = None,
        io: Any = "auto",
        prefix_dir: str | None = None,
        omit_facets: bool = False,
        **options: Any,
    ) -> Mesh:
        from termwise_sfepy_compat.sfepy.discrete.fem.meshio import MeshIO

        source = MeshIO.any_from_filename(filename if io in ("auto", None) else io, prefix_dir)
        if type(source) is not MeshIO:
            return source()
        return method(source.filename, **{"lower_cells": "omit"} if omit_facets else {}, **options)

    def get_conn(self: Any, method: Any, desc: str, ret_cells: bool = False) -> Any:
        return (method(desc), cells_of_type(self, desc)) if ret_cells else method(desc)

    def write(
        self: Any,
        method: Any,
        filename: Any = None,
        io: Any = None,
        out: Any = None,
        float_format: str | None = None,
        file_format: str | None = None,
        **hints: Any,
    ) -> None:
        filename = f"{self.name}.mesh" if filename is None else filename
        if out:
            files.write_items(filename, FEDomain(self.name, self), out)
        else:
            method(
                filename, file_format and file_format.removesuffix("-ascii").removesuffix("-binary")
            )


@adds_to(FEDomain)
class _Domain:
    cmesh = computed(lambda self: CMesh(self.mesh, self.topology))
    shape = computed(
        lambda self: Record(**{k: getattr(self.mesh, k) for k in ("dim", "tdim", "n_nod", "n_el")})
    )

    def save_regions(self: Any, filename: str, region_names: Any = None) -> None:
        files.save_regions(self, filename, region_names)

    def save_regions_as_groups(self: Any, filename: str, region_names: Any = None) -> None:
        files.save_regions_as_groups(self, filename, region_names)

    def get_centroids(self: Any, dim: int) -> Any:
        return self.cmesh.get_centroids(dim)

    def has_faces(self: Any) -> bool:
        return bool(self.mesh.tdim == 3)

    def get_diameter(self: Any) -> float:
        """Return the longest side of the bounding box."""
        return float(np.ptp(self.mesh.coors, axis=0).max())

    def reset_regions(self: Any) -> None:
        self.regions.clear()

    def get_conn(self: Any, ret_gel: bool = False, tdim: Any = None, cells: Any = None) -> Any:
        from termwise_sfepy_compat.sfepy.discrete.fem.geometry_element import GeometryElement

        descs = [desc for desc in self.mesh.descs if CELLS[desc].tdim == (tdim or self.mesh.tdim)]
        if len(descs) != 1:
            raise MeshError(f"get_conn() needs cells of one type, and the mesh has {descs}.")
        conn = self.mesh.get_conn(descs[0])[slice(None) if cells is None else cells]
        return (conn, GeometryElement(descs[0])) if ret_gel else conn

    def get_element_diameters(
        self: Any, cells: Any, volume: Any, mode: int, square: bool = True
    ) -> Any:
        return squared_diameters(self.mesh, cells, volume, mode) ** (1 if square else 0.5)


accepts_hints(FEDomain, __init__="verbose", create_region="check_parents")


@adds_to(Region)
class _Region:
    dim = computed(lambda self: self.domain.mesh.dim)
    cmesh = computed(lambda self: self.domain.cmesh)
    entities = computed(lambda self: [self.get_entities(dim) for dim in range(self.tdim + 1)])

    @computed
    def shape(self: Any) -> Record:
        faces = self.faces if self.tdim == 3 else ()
        parts = {"vertex": self.vertices, "edge": self.edges, "face": faces, "cell": self.cells}
        return Record(n_facet=len(self.facets), **{f"n_{k}": len(v) for k, v in parts.items()})

    def get_entities(self: Any, dim: int) -> Any:
        return getattr(self, "cells" if dim == self.tdim else ("vertices", "edges", "faces")[dim])

    def get_cells(self: Any, true_cells_only: bool = True) -> Any:
        """Return the cells; unless ``true_cells_only``, for facets the cells behind them."""
        if self.kind == "cell":
            return self.cells
        if true_cells_only:
            raise RegionError(f"Region {self.name!r} is of kind {self.kind!r} and has no cells.")
        return self.facet_sides()[:, 0]

    def get_cell_indices(self: Any, cells: Any, true_cells_only: bool = True) -> Any:
        """Return the places among the region's cells of those that are given."""
        return np.flatnonzero(np.isin(self.get_cells(true_cells_only), cells))

    def get_facet_indices(self: Any) -> Any:
        return self.facet_sides()

    def get_n_cells(self: Any, is_surface: bool = False) -> int:
        return len(self.facet_sides() if is_surface else self.cells)

    def has_cells(self: Any) -> bool:
        return len(self.cells) > 0

    def contains(self: Any, other: Any) -> bool:
        dim = {"cell": other.tdim, "facet": other.tdim - 1, "edge": 1, "vertex": 0}[other.kind]
        return bool(np.isin(other.get_entities(dim), self.get_entities(dim)).all())

    def get_charfun(self: Any, by_cell: bool = False, val_by_id: bool = False) -> Any:
        """Return 1, or the number plus 1, at the region's vertices or cells, and 0 at others."""
        mesh, members = self.domain.mesh, self.cells if by_cell else self.vertices
        out = np.zeros(mesh.n_el if by_cell else mesh.n_nod)
        out[members] = members + 1 if val_by_id else 1
        return out

    def copy(self: Any) -> Region:
        return copy.copy(self)

    def update_shape(self: Any) -> None:
        """Do nothing: the shape is always up to date."""
