"""Result files for ParaView: VTU or legacy VTK for one state, PVD for a series."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike, NDArray

from termwise.errors import InputError
from termwise.fem.files import _base64
from termwise.fem.files.atomic import atomic_path
from termwise.fem.files.vtk import STORAGE
from termwise.fem.kinds import KINDS
from termwise.fem.mesh import MAX_COUNT, Mesh
from termwise.fem.tensors import storage_of, to_vtk

Arrays = dict[str, NDArray[Any]]
#: For the symmetric tensors among some arrays: the size of their storage, and their shear's factor.
Notes = dict[str, tuple[int, int]]

_TYPE_NAMES = {"f": "Float", "i": "Int", "u": "UInt"}
_CHUNK = 3 * 2**17  # bytes; a multiple of 3, so that the pieces of base64 join up


def write_vtu(
    path: str | os.PathLike[str],
    mesh: Mesh,
    point_data: Mapping[str, ArrayLike] | None = None,
    cell_data: Mapping[str, ArrayLike] | None = None,
) -> None:
    """Write a mesh and values on it to a binary VTU file, atomically.

    Args:
        path: the file.
        mesh: the mesh. Its group numbers, if it has any, are added as ``mat_id`` and
            ``node_groups``.
        point_data: arrays with a row for each node. Vectors of two components and 2 x 2 tensors
            are padded with zeros to three; a complex ``p`` becomes ``real.p`` and ``imag.p``.
            Symmetric tensors get VTK's six components.
        cell_data: the same, with a row for each cell in the mesh's order.
    """
    (points, cells), notes = _arrays(mesh, point_data, cell_data)
    sections = {
        "Points": {"Points": in_space(mesh.coors)},
        "Cells": _vtk_cells(mesh),
        "PointData": points,
        "CellData": cells,
    }
    with atomic_path(path) as temporary, open(temporary, "wb") as file:
        file.write(
            b'<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="UnstructuredGrid" '
            b'version="1.0" byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
            b'<Piece NumberOfPoints="%d" NumberOfCells="%d">\n' % (mesh.n_nod, mesh.n_el)
        )
        for tag, arrays in sections.items():
            file.write(f"<{tag}>\n".encode())
            for name, array in arrays.items():
                _write_array(file, name, array, notes.get(tag, {}).get(name))
            file.write(f"</{tag}>\n".encode())
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def write_vtk(
    path: str | os.PathLike[str],
    mesh: Mesh,
    point_data: Mapping[str, ArrayLike] | None = None,
    cell_data: Mapping[str, ArrayLike] | None = None,
) -> None:
    """Write the same as :func:`write_vtu` in the binary legacy format 4.2, atomically."""
    (data, notes), cells = _arrays(mesh, point_data, cell_data), _vtk_cells(mesh)
    sizes = np.diff(cells["offsets"], prepend=0)
    records = np.insert(cells["connectivity"], cells["offsets"] - sizes, sizes)
    with atomic_path(path) as temporary, open(temporary, "wb") as file:

        def write(head: str, values: NDArray[Any], dtype: str = ">i4") -> None:
            file.write(f"{head}\n".encode() + values.astype(dtype).tobytes() + b"\n")

        file.write(b"# vtk DataFile Version 4.2\ntermwise\nBINARY\nDATASET UNSTRUCTURED_GRID\n")
        if listed := [(f"{tag}:{x}", note) for tag in notes for x, note in notes[tag].items()]:
            file.write(f"FIELD FieldData {len(listed)}\n".encode())
        for name, note in listed:
            write(f"{_label(f'{STORAGE}:{name}')} 2 1 int", np.array(note))
        write(f"POINTS {mesh.n_nod} double", in_space(mesh.coors), ">f8")
        write(f"CELLS {mesh.n_el} {len(records)}", records)
        write(f"CELL_TYPES {mesh.n_el}", cells["types"])
        for head, count, arrays in zip(
            ("POINT", "CELL"), (mesh.n_nod, mesh.n_el), data, strict=True
        ):
            if arrays:
                file.write(f"{head}_DATA {count}\nFIELD FieldData {len(arrays)}\n".encode())
            for name, values in arrays.items():
                word, dtype = (
                    ("int", ">i4") if np.can_cast(values.dtype, np.int32) else ("double", ">f8")
                )
                write(f"{_label(name)} {values.size // count} {count} {word}", values, dtype)


def _label(name: str) -> str:
    return quote(name, safe=":[]()") or "unnamed"


def write_pvd(
    path: str | os.PathLike[str], steps: Iterable[tuple[float, str | os.PathLike[str]]]
) -> None:
    """Write the index of a time series from (time, file) pairs, atomically.

    A bare file name is taken to lie beside the index. Other paths are stored relative to it.
    """
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<VTKFile type="Collection" version="1.0">']
    lines.append("<Collection>")
    for time, file in steps:
        if os.path.dirname(file):
            file = os.path.relpath(file, Path(path).parent)
        lines.append(f'<DataSet timestep="{float(time)!r}" file="{_text(Path(file).as_posix())}"/>')
    with atomic_path(path) as temporary:
        temporary.write_text("\n".join([*lines, "</Collection>", "</VTKFile>", ""]), "utf-8")


def in_space(vectors: NDArray[Any]) -> NDArray[Any]:
    """Pad rows with zeros to three components."""
    missing = 3 - vectors.shape[1]
    return np.pad(vectors, ((0, 0), (0, missing))) if missing else vectors


def _vtk_cells(mesh: Mesh) -> Arrays:
    """Return VTK's ``connectivity``, ``offsets`` and ``types`` of the cells, in their order."""
    # VTK has no pyramid with 14 nodes, so the one amid the base is left out.
    kinds = [KINDS[block.kind.replace("pyramid14", "pyramid13")] for block in mesh.blocks]
    size = sum(len(block) * kind.n_node for block, kind in zip(mesh.blocks, kinds, strict=True))
    integer = np.int64 if size > MAX_COUNT else np.int32
    if len(kinds) == 1:
        width = kinds[0].n_node
        return {
            "connectivity": mesh.blocks[0].nodes[:, :width].ravel(),
            "offsets": np.arange(width, size + 1, width, dtype=integer),
            "types": np.full(mesh.n_el, kinds[0].vtk, np.uint8),
        }
    ends: Any = np.array([kind.n_node for kind in kinds], integer)[mesh.cell_block]
    np.cumsum(ends, out=ends)
    connectivity = np.empty(size, np.int32)
    for block, kind in zip(mesh.blocks, kinds, strict=True):
        starts = ends[block.ids] - kind.n_node
        for column in range(kind.n_node):
            connectivity[starts + column] = block.nodes[:, column]
    return {
        "connectivity": connectivity,
        "offsets": ends,
        "types": np.array([kind.vtk for kind in kinds], np.uint8)[mesh.cell_block],
    }


def _arrays(
    mesh: Mesh,
    point_data: Mapping[str, ArrayLike] | None,
    cell_data: Mapping[str, ArrayLike] | None,
) -> tuple[tuple[Arrays, Arrays], dict[str, Notes]]:
    points, point_notes = _prepare(point_data or {}, mesh.n_nod, "node", mesh.dim)
    cells, cell_notes = _prepare(cell_data or {}, mesh.n_el, "cell", mesh.dim)
    if mesh.vertex_groups.any():
        points.setdefault("node_groups", mesh.vertex_groups)
    if mesh.cell_groups.any():
        cells.setdefault("mat_id", mesh.cell_groups)
    return (points, cells), {"PointData": point_notes, "CellData": cell_notes}


def _prepare(
    data: Mapping[str, ArrayLike], count: int, what: str, dim: int
) -> tuple[Arrays, Notes]:
    arrays: Arrays = {}
    notes: Notes = {}
    for name, values in data.items():
        array = np.asanyarray(values)
        if array.dtype.kind not in "biufc" or array.shape[:1] != (count,) or not array.size:
            raise InputError(
                f"The output {name!r} needs numbers, with a row for each of the {count} {what}s; "
                f"it has the shape {array.shape} and the type {array.dtype}."
            )
        storage, array = storage_of(str(name), array, dim, what == "cell"), np.asarray(array)
        if array.shape[-2:] == (2, 2) and array.size == 4 * count and array.ndim > 2:
            array = np.pad(array.reshape(count, 2, 2), ((0, 0), (0, 1), (0, 1)))
        width = math.prod(array.shape[1:])
        array = array.reshape(count, width) if width > 1 else array.reshape(count)
        if width == 2:
            array = in_space(array)
        parts = (
            {f"real.{name}": array.real, f"imag.{name}": array.imag}
            if array.dtype.kind == "c"
            else {str(name): array}
        )
        for key, part in parts.items():
            arrays[key] = part if storage == "components" else to_vtk(part, storage)
            if storage != "components":
                notes[key] = width, 2 if storage == "strain" else 1
    return arrays, notes


def _text(text: str) -> str:
    """Escape text for an XML attribute. Characters that XML cannot hold are spelt out."""
    text = re.sub(
        r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]",
        lambda match: ascii(match[0])[1:-1],
        text,
    )
    return re.sub(r"""[<>&"'\t\n\r]""", lambda match: f"&#{ord(match[0])};", text)


def _write_array(
    file: BinaryIO, name: str, array: NDArray[Any], note: tuple[int, int] | None
) -> None:
    code, size = array.dtype.kind.replace("b", "u"), array.dtype.itemsize
    size = 8 if code == "f" and size != 4 else size
    data = np.ascontiguousarray(array, f"<{code}{size}").reshape(-1).view(np.uint8).data
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim > 1 else ""
    components += "" if note is None else f' {STORAGE}="{note[0]} {note[1]}"'
    file.write(
        f'<DataArray type="{_TYPE_NAMES[code]}{8 * size}" Name="{_text(name)}"{components} '
        'format="binary">'.encode()
    )
    file.write(_base64.encode(len(data).to_bytes(8, "little") + bytes(data[:1])))
    for start in range(1, len(data), _CHUNK):
        file.write(_base64.encode(data[start : start + _CHUNK]))
    file.write(b"</DataArray>\n")
