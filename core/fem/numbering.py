"""Global numbers for the nodes of a field."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from termwise.errors import FieldError
from termwise.fem import _nodes, memory, threads
from termwise.fem.bases import Basis
from termwise.fem.elements import Elements, Indices, cell_elements, take_rows
from termwise.fem.layout import Share, shares, whole_share
from termwise.fem.topology import join, locate

if TYPE_CHECKING:
    from termwise.fem.region import Region


class Numbering:
    """Gives consecutive node numbers to each vertex, edge, face and cell that carries nodes.

    Vertices come first, in the order of the mesh, then edges, faces and cells.
    ``first[dim][entity]`` is an entity's first node, or -1, and ``count[dim]`` says how many.
    At the mesh's own dimension the entities are the cells; a discontinuous cell field keeps all
    of its nodes there.
    """

    def __init__(self, region: Region, parts: list[tuple[Elements, Basis]], continuous: bool):
        self.domain, self.continuous, self.parts = region.domain, continuous, parts
        self.top = self.domain.mesh.tdim
        self.count: dict[int, Indices] = {}
        for elements, basis in parts:
            for dim, size, group in self._groups(elements, basis):
                self._claim(dim, size, self._entities(elements, dim, group))
        self.first: dict[int, Indices] = {}
        self._dense: dict[int, tuple[int, int]] = {}
        self.n_nod = 0
        for dim, count in sorted(self.count.items()):
            start = self.n_nod
            self.n_nod += int(count.sum(dtype=np.int64))
            if self.n_nod >= 2**31:
                raise FieldError("It would have more than 2**31 nodes, which is the limit.")
            size = int(count.max())
            if self.n_nod - start == size * len(count):
                self._dense[dim] = start, size
                self.first[dim] = np.arange(start, self.n_nod, size, dtype=np.int32)
            else:
                ends = start + np.cumsum(count, dtype=np.int32)
                self.first[dim] = np.where(count > 0, ends - count, -1)

    @property
    def vertices(self) -> Indices:
        """The mesh nodes of the first nodes, if each vertex has one; otherwise none."""
        if not self.top or 0 not in self.count or self.count[0].max() > 1:
            return np.zeros(0, dtype=np.int32)
        return np.flatnonzero(self.count[0]).astype(np.int32)

    @property
    def at_corners(self) -> Indices | None:
        """The node at each node of the mesh or -1, if the corners have one each."""
        return self.first[0] if len(self.vertices) else None

    def _groups(self, elements: Elements, basis: Basis) -> list[tuple[int, int, list[Share]]]:
        """Group the shares by dimension and size; an empty list stands for the whole cell."""
        if not self.continuous:
            if elements.facet is None:
                return [(self.top, basis.n_basis, [])]
            return [(basis.cell.tdim, basis.n_basis, [whole_share(basis)])]
        groups: dict[tuple[int, int], list[Share]] = {}
        for share in shares(basis):
            groups.setdefault((share.dim, len(share.columns)), []).append(share)
        return [(dim, size, group) for (dim, size), group in groups.items()]

    def _entities(self, elements: Elements, dim: int, group: list[Share]) -> Indices:
        """Return the global entity of each element and each share of a group."""
        if dim == self.top:
            return elements.cells[:, None]
        known = [set(vertices) for vertices in elements.block.cell.entities(dim)]
        local = [known.index({elements.vertices[v] for v in share.vertices}) for share in group]
        if dim == 0:
            table = elements.mesh_nodes
        else:
            table = self.domain.topology.entities(dim).of_block[elements.index]
            table = take_rows(table, elements.rows)
        return table if local == list(range(table.shape[1])) else table.take(local, axis=1)

    def _claim(self, dim: int, size: int, entities: Indices) -> None:
        mesh = self.domain.mesh
        if dim in (0, self.top):
            total = mesh.n_el if dim == self.top else mesh.n_nod
        else:
            total = self.domain.topology.entities(dim).count
        is_all = dim < self.top and len(mesh.blocks) == 1
        if is_all and dim == 0 and entities is mesh.blocks[0].nodes:
            marked = self.domain.topology.is_vertex.view(np.uint8)
        elif is_all and dim and entities is self.domain.topology.entities(dim).of_block[0]:
            marked = np.ones(total, dtype=np.uint8)
        else:
            marked = np.zeros(total, dtype=np.uint8)
            threads.in_slices(lambda some: _nodes.mark(entities[some], marked), *entities.shape)
        count = marked.astype(np.int32) * np.int32(size)
        self.count[dim] = np.maximum(count, self.count[dim]) if dim in self.count else count

    def _firsts(self, dim: int, entities: Indices) -> Indices:
        if dim not in self._dense:
            return self.first[dim].take(entities)
        start, size = self._dense[dim]
        return entities if (start, size) == (0, 1) else entities * size + start

    def _write_firsts(self, dim: int, entities: Indices, out: Indices, column: int) -> None:
        start, size = self._dense.get(dim, (0, 0))
        if size != 1:  # Otherwise there is no temporary, whose fresh memory would take longer.
            entities, start = self._firsts(dim, entities), 0
        _nodes.write_columns(np.ascontiguousarray(entities, np.int32), start, out, column)

    def covers(self, elements: Elements, basis: Basis) -> NDArray[np.bool_]:
        """Tell which of some elements have all their nodes in the field."""
        inside = np.ones(len(elements), dtype=bool)
        for dim, _, group in self._groups(elements, basis):
            inside &= (self.first[dim][self._entities(elements, dim, group)] >= 0).all(axis=1)
        return inside

    def nodes(self, elements: Elements, basis: Basis) -> Indices:
        """Return the (n, n_basis) nodes of elements that the field covers."""
        nodes = None
        for dim, size, group in self._groups(elements, basis):
            entities = self._entities(elements, dim, group)
            columns = [column for share in group for column in share.columns.tolist()]
            is_single = dim != self.top and size == 1
            if is_single and columns == list(range(basis.n_basis)):
                return np.ascontiguousarray(self._firsts(dim, entities))
            if nodes is None:  # Not before it is needed, since its pages are got at once.
                nodes = memory.empty((len(elements), basis.n_basis), np.int32)
            if is_single and columns == list(range(columns[0], columns[-1] + 1)):
                self._write_firsts(dim, entities, nodes, columns[0])
                continue
            firsts = self._firsts(dim, entities)
            if dim == self.top:
                nodes[:, columns or slice(None)] = firsts + np.arange(size, dtype=np.int32)
            elif size > 1:
                for share, first in zip(group, firsts.T, strict=True):
                    corners = [elements.vertices[vertex] for vertex in share.vertices]
                    ranks = share.ranks(elements.mesh_nodes[:, corners])
                    nodes[:, share.columns] = first[:, None] + ranks
            else:
                nodes[:, columns] = firsts
        assert nodes is not None
        return nodes

    def in_region(self, region: Region) -> Indices:
        """Return the nodes that lie on the entities of a region, dimension by dimension."""
        found = [np.zeros(0, dtype=np.int32)]
        for dim, first in self.first.items():
            entities = self._region_entities(region, dim)
            entities = entities[first[entities] >= 0]
            count = self.count[dim][entities]
            offsets = first[entities] - (np.cumsum(count) - count)
            found.append((np.repeat(offsets, count) + np.arange(count.sum())).astype(np.int32))
        if not self.continuous and region.kind != "cell":
            return np.union1d(np.concatenate(found), self._touching(region))
        return np.concatenate(found)

    def _region_entities(self, region: Region, dim: int) -> Indices:
        if dim and region.domain is not self.domain:
            # A flattened surface and its host share only the numbers of their vertices.
            entities, corners = self.domain.topology.entities(dim), region.selection.entities(dim)
            if region.kind == "vertex" and dim < region.domain.mesh.tdim:
                corners = region.domain.topology.entities(dim).vertices[region.numbers(dim)]
            found = locate(corners, entities.vertices)
            if dim < self.top:
                return np.sort(found[found >= 0])
            blocks = zip(self.domain.mesh.blocks, entities.of_block, strict=True)
            return np.sort(join([b.ids[np.isin(own, found).any(axis=1)] for b, own in blocks]))
        if dim == self.top and region.kind == "cell":
            return np.sort(region.cells)
        if dim == self.top:
            return region.numbers(dim) if self._has_inner_nodes else np.zeros(0, dtype=np.int32)
        return getattr(region, ("vertices", "edges", "faces")[dim])

    @property
    def _has_inner_nodes(self) -> bool:
        bases = (basis for _, basis in self.parts)
        return any(b.nodes is None or shares(b)[-1].dim == self.top for b in bases)

    def _touching(self, region: Region) -> Indices:
        """Find the nodes of a discontinuous field that sit on a region of lower dimension."""
        mesh = self.domain.mesh
        candidates = self.parts
        if region.kind == "facet" and region.domain is self.domain:
            # Only the cells behind the facets count, not those that touch them at an edge.
            if any(elements.facet is not None for elements, _ in self.parts):
                return np.zeros(0, dtype=np.int32)
            bases = {elements.index: basis for elements, basis in self.parts}
            behind = cell_elements(mesh, np.unique(region.facet_sides()[:, 0]))
            candidates = [(part, bases[part.index]) for part in behind if part.index in bases]
        found = [np.zeros(0, dtype=np.int32)]
        for elements, basis in candidates:
            if basis.nodes is None:
                continue
            covered, nodes = self.covers(elements, basis), self.nodes(elements, basis)
            for share in shares(basis):
                if share.dim < self.top:
                    entities = self._entities(elements, share.dim, [share])[:, 0]
                    on = covered & np.isin(entities, self._region_entities(region, share.dim))
                    found.append(nodes[on][:, share.columns].ravel())
        return np.concatenate(found)


class SingleNode(Numbering):
    """One node for the whole region; otherwise a numbering of piecewise constants."""

    def __init__(self, region: Region, parts: list[tuple[Elements, Basis]]):
        super().__init__(region, parts, continuous=False)
        self.n_nod = 1

    def nodes(self, elements: Elements, basis: Basis) -> Indices:
        """Return node 0 for every element."""
        return np.zeros((len(elements), 1), dtype=np.int32)

    def in_region(self, region: Region) -> Indices:
        """Return node 0, if the region touches the field's."""
        mesh = self.domain.mesh
        marked = np.zeros(mesh.n_nod, dtype=np.uint8)
        for elements, _ in self.parts:
            _nodes.mark(elements.mesh_nodes[:, list(elements.vertices)], marked)
        return np.zeros(int(marked[region.vertices].any()), dtype=np.int32)
