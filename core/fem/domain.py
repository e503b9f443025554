"""The domain: a mesh with its topology, its regions and its motion."""

from __future__ import annotations

import graphlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from termwise.errors import MeshError, RegionError, suggest
from termwise.fem import memory
from termwise.fem.handles import Handle, Record
from termwise.fem.matching import group_cells
from termwise.fem.mesh import Group, Mesh
from termwise.fem.part import MeshPart
from termwise.fem.picking import Picker, select_groups
from termwise.fem.region import Region
from termwise.fem.selection import Selection
from termwise.fem.selectors import Chain, Leaf, parse_selector, references
from termwise.fem.topology import Topology

_OPTIONS = ("cell_tdim", "mirror_region", "vertices_from", "finalize", "mesh_dim")
_PARTS = ("select", "kind", "parent", "extra_options")


class Regions(Mapping[str, Region]):
    """The regions of a domain by name: those declared, then the groups of its mesh."""

    def __init__(self, domain: FEDomain) -> None:
        self._domain = domain

    @property
    def declared(self) -> Mapping[str, Region]:
        """The regions that are not just groups of the mesh."""
        return MappingProxyType({name: self._find(name) for name in self._domain._declared})

    def __getitem__(self, name: Any) -> Region:
        if name not in self:
            listed = ", ".join(map(repr, list(self)[:20])) + ", ..." * (len(self) > 20)
            hint = suggest(name, self) or (listed and f" There are: {listed}.")
            raise RegionError(f"There is no region or mesh group {name!r}.{hint}")
        return self._find(name)

    def _find(self, name: str) -> Region:
        domain = self._domain
        if record := domain._declared.get(name) or domain._of_groups.get(name):
            return Region.of_record(record, domain)
        selection = select_groups(domain.topology, [domain.mesh.groups[name]])
        region = Region(name, domain, selection, definition=name)
        domain._of_groups[name] = region.record
        return region

    def __contains__(self, name: object) -> bool:
        domain = self._domain
        return isinstance(name, str) and (name in domain._declared or name in domain.mesh.groups)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self._domain._declared, *self._domain.mesh.groups]))

    def __len__(self) -> int:
        return len({*self._domain._declared, *self._domain.mesh.groups})

    def __repr__(self) -> str:
        return f"<Regions {list(self)}>"

    def get(self, name: str, default: Any = None) -> Any:
        """Return a region, or ``default`` if there is none of that name."""
        return self[name] if name in self else default  # noqa: SIM401

    def append(self, region: Region) -> None:
        """Declare a region under its name, in place of any other of that name."""
        if region.domain.host is not self._domain:
            raise RegionError(f"Region {region.name!r} belongs to another domain.")
        self._domain._declared[region.name] = region.record

    def clear(self) -> None:
        """Forget the declared regions."""
        self._domain._declared.clear()


class FEDomain(Handle):
    """A mesh and the regions on it.

    Attributes:
        part: in a parallel run the mesh, which is then only this rank's part; otherwise None.
    """

    def __init__(self, name: str, mesh: Mesh) -> None:
        if not isinstance(mesh, Mesh):
            raise MeshError(f"FEDomain(name, mesh) needs a Mesh, not {mesh!r:.80}.")
        super().__init__(None)
        self.name, self.mesh = name, mesh
        self.topology = Topology(mesh)
        self._declared: dict[str, Record[Region]] = {}
        self._of_groups: dict[str, Record[Region]] = {}
        self._version = self._initial_version = self._host_version = 0
        self._seen: NDArray[np.float64] | None = None
        self.part = mesh if isinstance(mesh, MeshPart) else None
        self._moved: NDArray[np.float64] | None = None

    def __repr__(self) -> str:
        return f"<FEDomain {self.name!r} on {self.mesh!r}, regions {list(self.regions.declared)}>"

    @property
    def host(self) -> FEDomain:
        """The domain itself, or the one from whose facets the option ``mesh_dim`` made it."""
        return self._owner or self

    @property
    def regions(self) -> Regions:
        """The regions by name. The named groups of the mesh are among them."""
        return Regions(self.host)

    @property
    def version(self) -> int:
        """A number that grows whenever the mesh moves, also by an edit of ``mesh.coors``."""
        self._notice_edits()
        return self._version

    @property
    def initial_version(self) -> int:
        """The version at which the initial coordinates were last changed."""
        self._notice_edits()
        return self._initial_version

    def _notice_edits(self) -> None:
        self._follow_host()
        if self._seen is None:
            self._seen = memory.copy(self.mesh.coors, np.float64)
        elif not np.array_equal(self._seen, self.mesh.coors):
            self._seen = self._checked(self.mesh.coors, self._seen.shape)
            self._version += 1
            self._moved, self._initial_version = None, self._version

    @staticmethod
    def _checked(coors: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float64]:
        points = np.asarray(coors)
        if points.shape != shape or points.dtype.kind not in "iuf":
            raise MeshError(
                f"The coordinates must be real numbers of shape {shape}, not "
                f"{points.dtype} of shape {points.shape}."
            )
        if not np.isfinite(points).all():
            node = np.argwhere(~np.isfinite(points))[0, 0]
            raise MeshError(f"The new coordinates of node {node} are not finite: {points[node]}.")
        return np.array(points, np.float64, order="C")

    def get_mesh_coors(self, actual: bool = False) -> NDArray[np.float64]:
        """Return the initial coordinates of the nodes, or the ``actual`` ones of a moved mesh."""
        self._follow_host()
        return self._moved if actual and self._moved is not None else self.mesh.coors

    def frozen_coors(self, actual: bool = False) -> NDArray[np.float64]:
        """Return the same as `get_mesh_coors`, in an array that no later edit or motion changes."""
        self._notice_edits()
        assert self._seen is not None
        coors = memory.copy(self._moved) if actual and self._moved is not None else self._seen
        coors.flags.writeable = False
        return coors.view()

    def get_mesh_bounding_box(self) -> NDArray[np.float64]:
        """Return the least and the greatest initial coordinates, as two rows."""
        return self.mesh.get_bounding_box()

    def set_coors(self, coors: ArrayLike, actual: bool = False) -> None:
        """Move the mesh. Unless ``actual``, the new place becomes the initial one too."""
        points = self._checked(coors, self.mesh.coors.shape)
        if actual:
            self._notice_edits()
        self._version += 1
        if actual:
            self._moved = points
        else:
            self.mesh.coors, self._moved, self._seen = points, None, None
            self._initial_version = self._version

    def refine(self, times: int = 1) -> FEDomain:
        """Return a new domain, with no declared regions, on the uniformly refined mesh."""
        return FEDomain(self.name, self.mesh.refine(times))

    def create_region(
        self,
        name: str,
        select: str | None = None,
        kind: str | None = None,
        parent: str | Region | None = None,
        functions: Any = None,
        allow_empty: bool = False,
        *,
        extra_options: Mapping[str, Any] | None = None,
        add_to_regions: bool = True,
    ) -> Region:
        """Define a region.

        Args:
            name: what equations and other selectors call it.
            select: a selector, or the name of a mesh group; by default the group ``name``.
            kind: cell, facet, face, edge or vertex, with ``_only`` to leave out lower entities.
                By default that of the group or region selected, else cell.
            parent: the cell region from whose side facets are seen.
            functions: by name, the functions of ``vertices by`` and ``cells by``.
            allow_empty: whether the region may have nothing in it.
            extra_options: cell_tdim, mirror_region, vertices_from, finalize or mesh_dim.
            add_to_regions: whether to keep it in ``regions``.
        """
        with _naming(name):
            options = _checked_options(extra_options, self.mesh)
            owner = parent if parent is None or isinstance(parent, Region) else self.regions[parent]
            if owner is not None and (owner.kind != "cell" or owner.domain is not self):
                raise RegionError(f"Its parent {owner.name!r} is not a cell region of this domain.")
            text = name if select is None else select
            tdim = options.get("cell_tdim", None if owner is None else owner.tdim)
            tree = Leaf("region", "", name, 0) if select is None else self._parse(text)
            selection = Picker(self, text, functions, tdim, kind).pick(tree)
            if tdim is not None:
                selection = _with_cells_of(selection, tdim, kind, "cell_tdim" in options)
            if not options.get("finalize", True) and kind in (None, "cell"):
                selection = Selection.of_cells(self.topology, selection.cells(tdim), selection.tdim)
            domain = self
            if "mesh_dim" in options:
                domain = self._flatten(name, selection, options["mesh_dim"])
                selection = Picker(domain, "all", None, None).pick(parse_selector("all"))
            region = Region(name, domain, selection, kind, owner, text)
            region.mirror_name = options.get("mirror_region")
            if "vertices_from" in options:
                region.vertices_from = self.regions[options["vertices_from"]]
            if not allow_empty and self.part is None:
                _refuse_empty(region, selection)
        if add_to_regions:
            self.regions.append(region)
        return region

    def create_regions(
        self, definitions: Mapping[str, Any], functions: Any = None, allow_empty: bool = False
    ) -> Regions:
        """Define regions that may refer to each other, in any order.

        A definition is a selector, a tuple ``(select, kind, parent, extra_options)`` that may end
        early, or a dict with those keys.
        """
        parts, needs = {}, {}
        for name, definition in definitions.items():
            with _naming(name):
                parts[name] = own = _definition_parts(definition)
                options = _checked_options(own.get("extra_options"), self.mesh)
                used = [own.get("parent"), options.get("vertices_from")]
                if own.get("select") is not None:
                    used += references(self._parse(own["select"]))
            # A region may be named after the group that it is made from.
            known = [other for other in used if isinstance(other, str) and other in definitions]
            needs[name] = [other for other in known if other != name or name not in self.regions]
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = " -> ".join(map(repr, error.args[1][::-1]))
            raise RegionError(f"Regions are defined by each other: {circle}.") from None
        for name in order:
            self.create_region(name, **parts[name], functions=functions, allow_empty=allow_empty)
        return self.regions

    def _parse(self, text: str) -> Leaf | Chain:
        if not isinstance(text, str):
            raise RegionError(f"A selector is a string, not {text!r:.80}.")
        if text != "all" and text in self.mesh.groups:
            return Leaf("region", "", text, 0)
        return parse_selector(text)

    def _flatten(self, name: str, selection: Selection, dim: int) -> FEDomain:
        """Make a domain of flat edges or faces, in their own coordinates, with these nodes."""
        corners = selection.entities(dim)
        if not len(corners):
            raise RegionError(f"It has no entities of dimension {dim}.")
        sizes = (corners >= 0).sum(axis=1)
        group = Group(dim, entities=[corners[sizes == n, :n] for n in np.unique(sizes).tolist()])
        kinds, conns = zip(*group_cells(self.mesh, group), strict=True)
        flat = _in_own_plane(self.host.mesh.coors, conns, dim)
        domain = FEDomain(
            name, Mesh.from_data(name, flat, None, conns, None, [x.name for x in kinds])
        )
        domain._owner, domain._host_version = self.host, self.host.initial_version
        return domain

    def _follow_host(self) -> None:
        """Give a flattened domain the shape that its host has now."""
        if self._owner is not None and self._host_version != self.host.initial_version:
            mesh = self.mesh
            with _naming(self.name):
                mesh.coors = _in_own_plane(
                    self.host.mesh.coors, [x.nodes for x in mesh.blocks], mesh.dim
                )
            self._host_version = self.host.initial_version


def _in_own_plane(
    coors: NDArray[np.float64], conns: Sequence[NDArray[np.int32]], dim: int
) -> NDArray[np.float64]:
    """Return the coordinates of all nodes in the plane, or on the line, of some cells."""
    points = coors[np.unique(np.concatenate([conn.ravel() for conn in conns]))]
    _, spread, frame = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    if (spread[dim:] > 1e-6 * spread[0]).any():
        raise RegionError("The option mesh_dim needs entities in one plane, or on one line.")
    # Its axes are those of the mesh that lie best in the plane, projected on it.
    projector = frame[:dim].T @ frame[:dim]
    nearest = np.sort(np.argsort(-projector.diagonal().round(9), kind="stable")[:dim])
    axes, triangle = np.linalg.qr(projector[:, nearest])
    return coors @ (axes * np.sign(triangle.diagonal()))


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except RegionError as error:
        prefix = f"Region {name!r}: "
        raise RegionError(prefix + str(error).removeprefix(prefix)) from None


def _definition_parts(definition: Any) -> dict[str, Any]:
    if isinstance(definition, str):
        return {"select": definition}
    if isinstance(definition, tuple | list) and 1 <= len(definition) <= len(_PARTS):
        return dict(zip(_PARTS, definition, strict=False))
    if not isinstance(definition, Mapping):
        raise RegionError(
            f"Expected a selector or (selector, kind, parent, options), not {definition!r:.80}."
        )
    for key in definition:
        if key not in (*_PARTS, "name"):
            raise RegionError(f"There is no key {key!r}.{suggest(key, _PARTS)}")
    return {key: value for key, value in definition.items() if key != "name"}


def _checked_options(options: Any, mesh: Mesh) -> Mapping[str, Any]:
    if not isinstance(options, Mapping | None):
        raise RegionError(f"The options are a dict, not {options!r:.80}.")
    allowed = {
        "cell_tdim": sorted({block.cell.tdim for block in mesh.blocks}),
        "mesh_dim": list(range(1, mesh.tdim)),
    }
    for key, value in (options or {}).items():
        if key not in _OPTIONS:
            hint = suggest(key, _OPTIONS) or f" The options are {', '.join(_OPTIONS)}."
            raise RegionError(f"There is no option {key!r}.{hint}")
        if key in allowed and not (isinstance(value, int | np.integer) and value in allowed[key]):
            raise RegionError(f"On this mesh, {key} is one of {allowed[key]}, not {value!r}.")
    return options or {}


def _with_cells_of(selection: Selection, tdim: int, kind: str | None, strict: bool) -> Selection:
    """Refer a selection to the cells of one dimension; if ``strict``, drop all other cells."""
    topology = selection.topology
    if selection.dim is not None:
        return replace(selection, tdim=tdim)
    if kind not in (None, "cell", "cell_only") and selection.tdim < tdim:
        return Selection(topology, selection.tdim, selection.entities(selection.tdim), tdim)
    if not strict:
        return selection
    cells = selection.items[np.isin(selection.items, topology.cells_of_dimension(tdim))]
    return Selection(topology, None, cells, tdim)


def _refuse_empty(region: Region, selection: Selection) -> None:
    if region.is_empty:
        box = " to ".join(str(row.tolist()) for row in region.domain.mesh.get_bounding_box())
        count = int(selection.marks().sum())
        cause = (
            f"picks {count} vertices, but no whole {region.kind}. Is its kind right?"
            if count
            else f"picks nothing. The mesh reaches from {box}."
        )
        raise RegionError(f"It is empty: {region.definition!r:.200} {cause}")
    if region.kind == "facet" and region.parent is not None and not len(region.facet_sides()):
        raise RegionError(f"It is empty: none of its facets bounds its parent {region.parent!r}.")
