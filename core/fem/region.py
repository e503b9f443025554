"""Regions: the named parts of a mesh on which fields, terms and conditions live."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from termwise.errors import RegionError, suggest
from termwise.fem.handles import Handle, Record
from termwise.fem.selection import Selection, as_indices
from termwise.fem.spans import NodeSet, UnclearError
from termwise.fem.topology import Index, is_collapsed, join, locate

if TYPE_CHECKING:
    from termwise.fem.domain import FEDomain

_WORDS = ("vertex", "edge", "face", "facet", "cell")
KINDS = (*_WORDS, *(f"{word}_only" for word in _WORDS))


class Region(Handle):
    """Cells, facets, edges or vertices of a domain. Make one with ``domain.create_region``.

    Attributes:
        kind: ``"cell"``, ``"facet"``, ``"edge"`` or ``"vertex"``. Faces in 3D, edges in 2D and
            vertices in 1D are facets.
        true_kind: the word that the region was defined with.
        tdim: the dimension of its cells, or of the cells that its entities bound.
        parent: the name of the cell region from whose side its facets are seen, or None.
    """

    def __init__(
        self,
        name: str,
        domain: FEDomain,
        selection: Selection,
        kind: str | None = None,
        parent: Region | None = None,
        definition: str = "",
    ) -> None:
        super().__init__(domain)
        self.name, self.definition = name, definition
        self._flat = None if domain is domain.host else domain.record
        self.parent = None if parent is None else parent.name
        self._parent = None if parent is None else parent.record
        self.mirror_name: str | None = None
        self._vertices_from: Record[Region] | None = None
        tdim = selection.tdim
        if kind is None:
            kind = (
                _WORDS[selection.dim] if selection.typed and selection.dim is not None else "cell"
            )
        if not isinstance(kind, str) or kind not in KINDS:
            hint = suggest(kind, KINDS) or f" The kinds are {', '.join(_WORDS)}."
            raise RegionError(f"There is no kind {kind!r}.{hint}")
        self.true_kind, word = kind, kind.removesuffix("_only")
        dim = {"cell": tdim, "facet": tdim - 1}.get(word, _WORDS.index(word))
        if not 0 <= dim <= tdim:
            raise RegionError(f"Cells of dimension {tdim} have no {word}s.")
        if dim == tdim and word != "vertex":
            self.kind = "cell"
            selection = Selection.of_cells(domain.topology, selection.cells(tdim), tdim)
        else:
            topology, source = domain.topology, selection.source
            bounds = dim == tdim - 1 and (word != "vertex" or domain.mesh.tdim == 1)
            corners = selection.entities(dim, tdim if bounds else None)
            if dim and isinstance(source, NodeSet):
                corners = source.without_chords(corners, dim)
            if bounds and word == "vertex":  # On lines they are facets, if all are corners.
                bounds = bool(topology.is_vertex[corners].all())
            elif bounds and not dim:
                corners = corners[topology.is_vertex[corners[:, 0]]]
            self.kind = "facet" if bounds else word
            if kind != "vertex":
                source = None
            elif selection.dim != 0:
                source = selection
            selection = replace(selection, dim=dim, items=corners, source=source)
        self.selection = replace(selection, typed=True, only=kind != word)
        self.tdim = self.selection.tdim

    @staticmethod
    def of_record(record: Record[Region], domain: FEDomain) -> Region:
        """Return the region that has a record, given any domain with the same host."""
        flat = record.attributes["_flat"]
        return record.handle(domain.host if flat is None else flat.handle(domain.host))

    @classmethod
    def from_vertices(
        cls, vertices: ArrayLike, domain: FEDomain, name: str = "region", kind: str = "cell"
    ) -> Region:
        """Make a region of the entities whose vertices are all among the given ones."""
        nodes = as_indices(vertices, domain.mesh.n_nod, "vertex")
        source = NodeSet(domain.topology, nodes, is_points=True)
        selection = Selection(domain.topology, 0, nodes[:, None], domain.mesh.tdim, source=source)
        return cls(name, domain, selection, kind)

    @classmethod
    def from_facets(
        cls,
        facets: ArrayLike,
        domain: FEDomain,
        name: str = "region",
        kind: str = "facet",
        parent: str | None = None,
    ) -> Region:
        """Make a region of facets, numbered as in another region's ``facets``."""
        owner = None if parent is None else domain.regions[parent]
        tdim = domain.mesh.tdim if owner is None else owner.tdim
        entities = domain.topology.entities(tdim - 1)
        corners = entities.vertices[as_indices(facets, entities.count, "facet")]
        return cls(name, domain, Selection(domain.topology, tdim - 1, corners, tdim), kind, owner)

    @classmethod
    def from_cells(
        cls,
        cells: ArrayLike,
        domain: FEDomain,
        name: str = "region",
        kind: str = "cell",
        parent: str | None = None,
    ) -> Region:
        """Make a region of cells, or of their facets, edges or vertices."""
        numbers = as_indices(cells, domain.mesh.n_el, "cell")
        selection = Selection.of_cells(domain.topology, numbers, domain.mesh.tdim)
        return cls(
            name, domain, selection, kind, None if parent is None else domain.regions[parent]
        )

    def __repr__(self) -> str:
        count = len(self.selection.items)
        word = self.kind if count == 1 else f"{self.kind}s".replace("vertexs", "vertices")
        parent = "" if self.parent is None else f" of {self.parent!r}"
        return f"<Region {self.name!r}: {count} {word}{parent}>"

    @property
    def domain(self) -> FEDomain:
        """The domain that it is a part of."""
        return self._owner

    @property
    def parent_region(self) -> Region | None:
        """The region that ``parent`` names."""
        return None if self._parent is None else self.of_record(self._parent, self.domain)

    @property
    def vertices_from(self) -> Region | None:
        """The region whose vertices it takes for its own, or None."""
        record = self._vertices_from
        return None if record is None else self.of_record(record, self.domain)

    @vertices_from.setter
    def vertices_from(self, region: Region | None) -> None:
        self._vertices_from = None if region is None else region.record

    @cached_property
    def cache(self) -> dict[Hashable, Any]:
        """What has been worked out for it. The domain keeps this, so no item may lead to that."""
        return {}

    @property
    def is_empty(self) -> bool:
        """Whether it has no entity of its kind."""
        return not len(self.selection.items)

    @property
    def cells(self) -> Index:
        """The numbers of its cells; none unless its kind is ``"cell"``."""
        return self.selection.items if self.kind == "cell" else join([])

    @cached_property
    def vertices(self) -> Index:
        """Its vertices, ascending. A region of vertices may list any nodes, in its own order."""
        if self.vertices_from is not None:
            return self.vertices_from.vertices
        return np.ascontiguousarray(self.selection.entities(0)[:, 0])

    @cached_property
    def edges(self) -> Index:
        """Its edges in the numbering of ``domain.topology.entities(1)``, ascending."""
        return self._numbers(1)

    @cached_property
    def faces(self) -> Index:
        """Its faces in the numbering of ``domain.topology.entities(2)``, ascending."""
        return self._numbers(2)

    @property
    def facets(self) -> Index:
        """Its faces in 3D, edges in 2D or vertices in 1D."""
        return getattr(self, ("vertices", "vertices", "edges", "faces")[self.tdim])

    def _numbers(self, dim: int) -> Index:
        own = self.selection
        if dim < self.domain.mesh.tdim:
            return self.numbers(dim)
        return own.entity_numbers(dim) if own.dim is None and dim == own.tdim else join([])

    def numbers(self, dim: int) -> Index:
        """Return its edges or faces or, at the mesh's dimension, its cells; all ascending.

        A region of vertices has those that a condition on it holds.
        """
        if ("numbers", dim) not in self.cache:
            try:
                self.cache["numbers", dim] = self.selection.numbers(dim)
            except UnclearError as error:
                raise RegionError(
                    f"Region {self.name!r} does not tell what is held between its vertices: "
                    f"{error}. Make it a region of cells, facets or edges, or one of the kind "
                    "'vertex_only' for just the points."
                ) from None
        return self.cache["numbers", dim]

    def selection_in(self, domain: FEDomain) -> Selection:
        """Return its entities for use in a selector of its own domain, or of that one's host."""
        if domain is self.domain:
            return self.selection
        corners = self.selection.entities(self.tdim)
        return Selection(domain.topology, self.tdim, corners, domain.mesh.tdim, typed=True)

    def facet_sides(self) -> Index:
        """Return (cell, local facet) for each integration over a facet.

        A facet between two cells comes once for each, unless the parent has only one of them.
        """
        return self._sides[0]

    @property
    def facet_of_sides(self) -> Index:
        """A number for each of `facet_sides`, ascending, which those of one facet share."""
        return self._sides[1]

    @cached_property
    def _sides(self) -> tuple[Index, Index]:
        if self.kind != "facet":
            raise RegionError(
                f"Region {self.name!r} is of kind {self.kind!r}; this needs a region of facets."
            )
        mesh, topology = self.domain.mesh, self.domain.topology
        sides, which = topology.find(self.selection.items, self.tdim - 1, self.tdim)
        # Facets come in the order of their numbers, which is that in which the blocks meet them.
        first = np.full(len(self.selection.items), len(which))
        np.minimum.at(first, which, np.arange(len(which)))
        if (first == len(which)).any():
            corners = self.selection.items[np.argmax(first)]
            raise RegionError(
                f"Region {self.name!r}: the vertices {corners[corners >= 0].tolist()} are not a "
                f"facet of any cell of dimension {self.tdim}."
            )
        whole = ~is_collapsed(self.selection.items, self.tdim - 1)[which]
        order = np.argsort(first[which[whole]], kind="stable")
        sides, facets = sides[whole][order], first[which[whole]][order]
        if self.parent_region is not None:
            inside = np.zeros(mesh.n_el, bool)
            inside[self.parent_region.cells] = True
            sides, facets = sides[inside[sides[:, 0]]], facets[inside[sides[:, 0]]]
        sides.flags.writeable = False
        return sides, facets

    @property
    def has_inner_facets(self) -> bool:
        """Whether it has more than one side of some facet."""
        return self.kind == "facet" and bool((np.diff(self.facet_of_sides) == 0).any())

    def mirror(self, name: str | None = None) -> Region:
        """Return the region that ``tr()`` takes values from.

        That is the named one, else that of the option ``mirror_region``, else the same facets
        seen from their other side.
        """
        if self.domain.part is not None:
            self.domain.part.refuse(f"tr() on the region {self.name!r}")
        if name or self.mirror_name:
            return self.domain.regions[name or self.mirror_name]
        found = self._other_side
        if isinstance(found, str):
            return self.domain.regions[found]
        return self.of_record(found, self.domain)

    @cached_property
    def _other_side(self) -> str | Record[Region]:
        """A declared region goes by its name, since two may be each other's mirror."""
        if self.kind == "facet":
            own, topology = self.selection.items, self.domain.topology
            for name, other in self.domain.regions.declared.items():
                if (
                    (other.kind, other.tdim, other.domain) == ("facet", self.tdim, self.domain)
                    and None not in (self.parent, other.parent)
                    and other.parent != self.parent
                    and len(other.selection.items) == len(own)
                    and (locate(own, other.selection.items) >= 0).all()
                ):
                    return name
            if len(topology.find(own, self.tdim - 1, self.tdim)[0]) == 2 * len(own):
                return Region(self.name, self.domain, self.selection, "facet").record
        raise RegionError(
            f"Region {self.name!r} has no mirror: it is not made of facets between two cells. "
            "Name the other region, as in tr(Other, u)."
        )
