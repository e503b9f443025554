"""Writing meshes with their groups."""

from __future__ import annotations

import importlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from termwise.errors import MeshError, import_extra
from termwise.fem.files import abaqus_elements, gmsh, med, medit, nastran
from termwise.fem.files.draft import by_value
from termwise.fem.files.exodus_writer import write_exodus
from termwise.fem.files.listing import ListedSet, Listing, classify
from termwise.fem.files.results import in_space, write_vtk, write_vtu
from termwise.fem.kinds import KINDS, CellKind
from termwise.fem.mesh import Mesh

logger = logging.getLogger(__name__)

_CHUNK = 50_000  # rows


def _write_rows(file: TextIO, line: str, *columns: NDArray[Any]) -> None:
    for start in range(0, len(columns[0]), _CHUNK):
        rows = np.column_stack([column[start : start + _CHUNK] for column in columns])
        file.write(f"{line}\n" * len(rows) % tuple(rows.ravel().tolist()))


def _words(*items: object) -> str:
    return " ".join(map(str, items)) + "\n"


def _quoted(name: str) -> str:
    if '"' in name or not name.isprintable():
        raise MeshError(f"This format cannot hold the name {name!r}. Rename the group, or use VTU.")
    return f'"{name}"'


def _write_gmsh(path: Path, original: Mesh) -> None:
    """Write MSH 4.1 as text, with an entity for each combination of groups."""
    listing = Listing(original, node_sets=False)
    mesh, sets = listing.mesh, listing.cell_sets
    spare, taken = max([0, *(listed.number or 0 for listed in sets)]), set()
    for listed in sets:
        if (listed.number or 0) <= 0 or (listed.tdim, listed.number) in taken:
            listed.number = spare = spare + 1
        taken.add((listed.tdim, listed.number))
    tdims = np.array([block.cell.tdim for block in mesh.blocks])[mesh.cell_block]
    classes, owners = classify(sets, tdims)
    cells = np.unique(classes, return_index=True)[1]
    runs, numbers = list(listing.runs(classes)), {kind: n for n, kind in gmsh.TYPES.items()}
    coors = in_space(mesh.coors)
    with open(path, "w", encoding="utf-8", newline="\n") as file:
        file.write(f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(sets)}\n")
        file.writelines(_words(each.tdim, each.number, _quoted(each.name)) for each in sets)
        file.write(
            "$EndPhysicalNames\n$Entities\n" + _words(*np.bincount(tdims[cells], minlength=4))
        )
        box = [*coors.min(axis=0), *coors.max(axis=0)]
        for tdim, entities in by_value(tdims[cells]):
            for entity in entities:
                main = mesh.cell_groups[cells[entity]]
                physicals = sorted(
                    (each.number for each in owners[entity]), key=lambda n: n != main
                )
                place, bounds = (box, [0]) if tdim else (box[:3], [])
                file.write(_words(entity + 1, *place, len(physicals), *physicals, *bounds))
        file.write(f"$EndEntities\n$Nodes\n1 {mesh.n_nod} 1 {mesh.n_nod}\n")
        file.write(_words(mesh.tdim, classes[np.argmax(tdims)] + 1, 0, mesh.n_nod))
        labels = np.arange(1, mesh.n_nod + 1)
        _write_rows(file, "%d", labels)
        _write_rows(file, "%r %r %r", coors)
        file.write("$EndNodes\n$Elements\n" + _words(len(runs), mesh.n_el, 1, mesh.n_el))
        for kind, own, nodes in runs:
            file.write(_words(kind.cell.tdim, classes[own[0]] + 1, numbers[kind], len(own)))
            line = "%d" + " %d" * kind.n_node
            _write_rows(file, line, own + 1, gmsh.ORDERS.to_file(kind, nodes) + 1)
        file.write("$EndElements\n")
        if mesh.vertex_groups.any():
            file.write(f'$NodeData\n1\n"gmsh:ref"\n1\n0\n3\n0\n1\n{mesh.n_nod}\n')
            _write_rows(file, "%d %d", labels, mesh.vertex_groups)
            file.write("$EndNodeData\n")
        names = {name for name, group in original.groups.items() if group.is_node_set}
        if node_sets := [each.number for each in sets if each.name in names]:
            file.write(f"$NodeSets\n{len(node_sets)}\n{_words(*node_sets)}$EndNodeSets\n")


def _numbered_nodes(mesh: Mesh) -> list[ListedSet]:
    """Make node sets of ``vertex_groups``, for a format that has no place for these."""
    numbers = by_value(mesh.vertex_groups)
    return [ListedSet(f"vertices_{n}", 0, n, nodes) for n, nodes in numbers if n]


def _abaqus_type(kind: CellKind, dim: int) -> str:
    if kind.name in ("pyramid14", "wedge18"):
        raise MeshError(f"Abaqus has no element type for {kind.name} cells.")
    surface = "CPS" if dim < 3 else "M3D"
    stem = ("MASS", f"T{max(dim, 2)}D", surface, "C3D")[kind.cell.tdim]
    return f"{stem}{kind.n_node if kind.cell.tdim else ''}"


def _write_abaqus(path: Path, original: Mesh) -> None:
    listing = Listing(original, points=False)
    mesh = listing.mesh
    with open(path, "w", encoding="utf-8", newline="\n") as file:
        file.write("*Node\n")
        _write_rows(file, "%d" + ", %r" * mesh.dim, np.arange(1, mesh.n_nod + 1), mesh.coors)
        for kind, cells, nodes in listing.runs():
            file.write(f"*Element, type={_abaqus_type(kind, mesh.dim)}\n")
            line = "".join(",\n%d" if k == 15 else ", %d" for k in range(kind.n_node))
            nodes = abaqus_elements.to_file(kind, nodes)
            _write_rows(file, "%d" + line, cells + 1, nodes + 1)
        node_sets = listing.node_sets + _numbered_nodes(mesh)
        for word, sets in (("Elset", listing.cell_sets), ("Nset", node_sets)):
            if len({listed.name.lower() for listed in sets}) < len(sets):
                raise MeshError("Abaqus cannot tell names of groups apart by their letter case.")
            for listed in sets:
                file.write(f"*{word}, {word.lower()}={_quoted(listed.name)}\n")
                full, rest = np.split(listed.members + 1, [len(listed.members) // 16 * 16])
                _write_rows(file, "%d, " * 15 + "%d", full.reshape(-1, 16))
                if len(rest):
                    file.write(", ".join(map(str, rest)) + "\n")


def _write_vtu(path: Path, mesh: Mesh) -> None:
    listing = Listing(mesh)
    write_vtu(path, listing.mesh, *listing.arrays())


def _write_vtk(path: Path, mesh: Mesh) -> None:
    listing = Listing(mesh)
    write_vtk(path, listing.mesh, *listing.arrays())


def _with_meshio(
    module: str, path: Path, listing: Listing, data: tuple[Any, Any], **attributes: Any
) -> None:
    import meshio

    mesh, is_med = listing.mesh, module == "med"
    runs = listing.by_kind() if is_med else list(listing.runs())
    blocks = [(kind.name, med.to_file(kind, nodes) if is_med else nodes) for kind, _, nodes in runs]
    cell_data = {name: [values[own] for _, own, _ in runs] for name, values in data[1].items()}
    coors = in_space(mesh.coors) if mesh.dim == 1 else mesh.coors
    try:
        other = meshio.Mesh(coors, blocks, data[0], cell_data)
        vars(other).update(attributes)
        importlib.import_module(f"meshio.{module}").write(path, other)
    except (KeyError, ValueError, meshio.WriteError) as error:
        raise MeshError(
            f"meshio cannot write this mesh as {module} ({error!r}). Use .msh or .vtu."
        ) from error


def _write_xdmf(path: Path, mesh: Mesh) -> None:
    import_extra("h5py", "Writing XDMF")
    listing = Listing(mesh, points=False)
    _with_meshio("xdmf", path, listing, listing.arrays())


def _write_med(path: Path, mesh: Mesh) -> None:
    import_extra("h5py", "Writing MED")
    listing = Listing(mesh, points=False)
    data, tables = [], {}
    for key, sets, count, sign in (
        ("point_tags", listing.node_sets + _numbered_nodes(mesh), mesh.n_nod, 1),
        ("cell_tags", listing.cell_sets, listing.mesh.n_el, -1),
    ):
        classes, owners = classify(sets, np.zeros(count, np.int64))
        families = np.array([sign * (k + 1) * bool(each) for k, each in enumerate(owners)])
        data.append({key: families[classes]})
        tables[key] = {
            int(family): [med.spell(listed.name) for listed in each]
            for family, each in zip(families, owners, strict=True)
            if family
        }
    _with_meshio("med", path, listing, (data[0], data[1]), **tables)


def _with_one_number(path: Path, mesh: Mesh) -> Listing:
    """List a mesh for a format that has one number for each cell and no names; say what is lost."""
    listing = Listing(mesh, points=False)
    numbers = listing.mesh.cell_groups
    spare, notes = max([0, *(listed.number or 0 for listed in listing.cell_sets)]), []
    for listed in listing.cell_sets:
        number = listed.number or (spare := spare + 1)
        numbers[listed.members[numbers[listed.members] == 0]] = number
        if (numbers[listed.members] != number).any():
            notes.append(f"{listed.name!r} is lost where it overlaps others")
        elif not listed.name.endswith(f"s_{number}"):
            notes.append(f"{listed.name!r} is number {number}")
    notes += [f"{listed.name!r} is lost" for listed in listing.node_sets]
    if notes:
        logger.warning("%s has only one number for each cell: %s.", path.name, ", ".join(notes))
    return listing


def _write_medit(path: Path, original: Mesh) -> None:
    mesh = _with_one_number(path, original).mesh
    sections = {kind: name for name, kind in medit.SECTIONS.items()}
    with open(path, "w", encoding="ascii", newline="\n") as file:
        file.write(f"MeshVersionFormatted 2\nDimension {mesh.dim}\nVertices\n{mesh.n_nod}\n")
        _write_rows(file, "%r " * mesh.dim + "%d", mesh.coors, mesh.vertex_groups)
        for block in mesh.blocks:
            if block.kind not in sections:
                raise MeshError(f"Medit has no section for {block.kind} cells. Use .msh or .vtu.")
            file.write(f"{sections[block.kind]}\n{len(block)}\n")
            nodes = medit.ORDERS.to_file(KINDS[block.kind], block.nodes) + 1
            _write_rows(file, "%d " * nodes.shape[1] + "%d", nodes, mesh.cell_groups[block.ids])
        file.write("End\n")


def _write_nastran(path: Path, original: Mesh) -> None:
    listing = _with_one_number(path, original)
    mesh = listing.mesh
    if max(mesh.n_nod, mesh.n_el, mesh.cell_groups.max()) >= 99_999_999:
        raise MeshError("Nastran's numbers have at most 8 digits.")
    if mesh.vertex_groups.any():
        logger.warning("%s has no place for the group numbers of the nodes.", path.name)
    numbers = np.where(mesh.cell_groups > 0, mesh.cell_groups, max(mesh.cell_groups.max(), 0) + 1)
    coors = in_space(mesh.coors)
    coors = np.where(np.abs(coors) < 1e-99, 0, coors)  # a longer exponent would not fit its field
    with open(path, "w", encoding="ascii", newline="\n") as file:
        file.write("BEGIN BULK\n")
        line = f"GRID*   %-16d{'':16}%16.9E%16.9E\n*       %16.9E"
        _write_rows(file, line, np.arange(1, mesh.n_nod + 1), coors)
        for kind, cells, nodes in listing.runs():
            line = "".join(
                "%-8d" if k % 8 else "+\n+       %-8d" for k in range(1, kind.n_node + 2)
            )
            nodes = nastran.ORDERS.to_file(kind, nodes) + 1
            _write_rows(
                file, f"{nastran.card_of(kind):8}%-8d{line}", cells + 1, numbers[cells], nodes
            )
        file.write("ENDDATA\n")


WRITERS: dict[str, Callable[[Path, Mesh], None]] = {
    "gmsh": _write_gmsh,
    "vtu": _write_vtu,
    "vtk": _write_vtk,
    "abaqus": _write_abaqus,
    "xdmf": _write_xdmf,
    "med": _write_med,
    "exodus": write_exodus,
    "medit": _write_medit,
    "nastran": _write_nastran,
}
