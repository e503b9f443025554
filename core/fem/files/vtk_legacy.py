"""VTK's legacy ``.vtk`` format, as text or binary, up to version 5.1."""

from __future__ import annotations

import math
import re
from typing import Any
from urllib.parse import unquote_to_bytes

import numpy as np
from numpy.typing import NDArray

from termwise.errors import MeshError
from termwise.fem.files import _scan, vtk
from termwise.fem.files.draft import Draft, Integers
from termwise.fem.files.source import Source, check_count, show, whole
from termwise.fem.generators import grid_cells
from termwise.fem.kinds import find_kind
from termwise.fem.tensors import from_vtk

#: A structured grid costs a file only a few bytes, so its size has a limit of its own.
MAX_GRID_NODES = 50_000_000

_TYPES = {
    b"char": "i1", b"signed_char": "i1", b"unsigned_char": "u1", b"short": "i2",
    b"unsigned_short": "u2", b"int": "i4", b"unsigned_int": "u4", b"long": "i8",
    b"unsigned_long": "u8", b"float": "f4", b"double": "f8", b"vtkidtype": "i4",
    b"vtktypefloat32": "f4", b"vtktypefloat64": "f8",
} | {
    b"vtktype%sint%d" % (sign, 8 * size): f"{'u' if sign else 'i'}{size}"
    for sign in (b"", b"u") for size in (1, 2, 4, 8)
}  # fmt: skip
_POLY_TYPES = {b"vertices": 2, b"lines": 4, b"polygons": 7, b"triangle_strips": 6}
_WIDTHS = {b"vectors": 3, b"normals": 3, b"tensors": 9, b"tensors6": 6}
_WIDTHS |= {b"global_ids": 1, b"pedigree_ids": 1, b"edge_flags": 1}
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n|\Z")


def read(source: Source) -> Draft:
    """Read a legacy VTK file: an unstructured or structured grid, or polygonal data."""
    return _Reader(source).read()


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        if not re.match(rb"#\s*vtk\s+datafile\s+version", source.line(), re.I):
            raise MeshError("It does not start with '# vtk DataFile Version', as VTK files do.")
        line = source.line().lower()
        if line not in (b"ascii", b"binary") or source.peek() != b"dataset":
            line = source.line().lower()  # the first was the title, which may be blank
        if line not in (b"ascii", b"binary") or source.peek() != b"dataset":
            source.unexpected("ASCII or BINARY, and DATASET", "the header")
        self.is_binary = line == b"binary"
        source.word()
        self.dataset = source.word().lower()
        self.geometry: dict[bytes, NDArray[Any]] = {}
        self.cells: dict[bytes, tuple[Integers, Integers, Integers]] = {}
        self.data: dict[bytes, dict[str, NDArray[Any]]] = {b"point_data": {}, b"cell_data": {}}

    def array(self, type_name: bytes, count: int, what: str) -> NDArray[Any]:
        source, code = self.source, _TYPES.get(type_name.lower())
        if code is None:
            if not source.peek():
                source.truncated(what)
            source.fail(f"the data type {show(type_name)} of {what} is not supported.")
        dtype = np.float64 if code[0] == "f" else np.int64
        if self.is_binary:
            source.rest_of_line()
            with np.errstate(invalid="ignore"):
                values = source.binary(">" + code, count, what).astype(dtype)
        else:
            values = source.numbers(dtype, count, what)
        if source.peek() == b"metadata":
            source.word()
            source.pos = next(_BLANK_LINE.finditer(source.data, source.pos)).end()
        return values

    def read(self) -> Draft:
        source = self.source
        general: dict[str, NDArray[Any]] = {}
        target, rows = general, 0
        while word := source.word():
            key, what = word.lower(), word[:40].decode("ascii", "replace")
            if key in (b"points", b"x_coordinates", b"y_coordinates", b"z_coordinates"):
                count = source.count("points") * (3 if key == b"points" else 1)
                self.geometry[key] = self.array(source.word(), count, what)
            elif key in (b"dimensions", b"origin", b"spacing", b"aspect_ratio"):
                key = key.replace(b"aspect_ratio", b"spacing")
                self.geometry[key] = source.numbers(np.float64, 3, what)
            elif key == b"cells" or key in _POLY_TYPES:
                self.cells[key] = self.read_cells(what)
            elif key == b"cell_types":
                self.geometry[key] = self.array(b"int", source.count("cells"), what)
            elif key in self.data:
                target, rows = self.data[key], source.count("values")
            elif key == b"field":
                source.word()
                for _ in range(source.count("arrays")):
                    self.read_field(target)
            else:
                self.read_attribute(key, what, rows, target)
        draft = self.make_draft()
        draft.point_data, draft.cell_data = self.data.values()
        for tag, data in (("PointData", draft.point_data), ("CellData", draft.cell_data)):
            for name, values in data.items():
                if len(note := np.ravel(general.get(f"{vtk.STORAGE}:{tag}:{name}", ()))) == 2:
                    data[name] = from_vtk(values, int(note[0]), note[1] == 2)
        vtk.take_groups(draft)
        return draft

    def read_cells(self, what: str) -> tuple[Integers, Integers, Integers]:
        """Return the flat nodes, and the start and size of each cell."""
        source = self.source
        count, size = source.count("cells"), source.count("nodes of cells")
        if source.peek() == b"offsets":
            source.word()
            offsets = whole(self.array(source.word(), count, "OFFSETS"), "offsets")
            if source.peek() != b"connectivity":
                source.unexpected("CONNECTIVITY", what)
            source.word()
            return self.array(source.word(), size, what), offsets[:-1], np.diff(offsets)
        values = self.array(b"int", size, what)
        starts = np.empty(min(count, size), np.int64)
        if _scan.walk(values, starts[:0], -1, 0, -1, 1, starts) != (count, size):
            raise MeshError(f"{what} is incomplete or damaged: it does not hold {count} cells.")
        return values, starts + 1, values[starts]

    def name(self) -> str:
        return self.source.name(unquote_to_bytes(self.source.word()))

    def read_field(self, target: dict[str, NDArray[Any]]) -> None:
        source = self.source
        if (name := self.name()) == "NULL_ARRAY":
            return
        width, count = source.count("components"), source.count("values")
        if (type_name := source.word()).lower() != b"string":
            values = self.array(type_name, width * count, f"the array {name!r}")
            target[name] = values.reshape(count, width)
            return
        source.rest_of_line()
        for _ in range(width * count):
            if source.pos >= len(source.data):
                source.truncated(f"the array {name!r}")
            if self.is_binary:  # the top two bits tell how many bytes the length has
                size = 8 >> (source.data[source.pos] >> 6)
                length = int.from_bytes(source.binary("u1", size, name).tobytes(), "big")
                source.binary("u1", length % 2 ** (8 * size - 2), name)
            else:
                source.rest_of_line()

    def read_attribute(
        self, key: bytes, what: str, rows: int, target: dict[str, NDArray[Any]]
    ) -> None:
        source, name = self.source, self.name()
        colour_type = b"unsigned_char" if self.is_binary else b"float"
        if key == b"scalars":
            type_name = source.word()
            width = source.count("components") if source.peek().isdigit() else 1
            if source.peek() == b"lookup_table":
                source.word()
                source.word()
        elif key in _WIDTHS:
            type_name, width = source.word(), _WIDTHS[key]
        elif key in (b"texture_coordinates", b"color_scalars"):
            width = source.count("components")
            type_name = colour_type if key == b"color_scalars" else source.word()
        elif key == b"lookup_table":
            self.array(colour_type, 4 * source.count("colours"), what)
            return
        elif not name:
            source.truncated(what)
        else:
            source.fail(f"expected a keyword, found {what!r}. Is the count before it too low?")
        values = self.array(type_name, rows * width, f"the array {name!r}")
        target[name] = values.reshape(rows, width)

    def need(self, key: bytes) -> NDArray[Any]:
        if key not in self.geometry:
            raise MeshError(f"There is no {key.decode().upper()}: the file is truncated or empty.")
        return self.geometry[key]

    def make_draft(self) -> Draft:
        if self.dataset in (b"structured_grid", b"structured_points", b"rectilinear_grid"):
            return self.make_grid()
        if self.dataset not in (b"unstructured_grid", b"polydata"):
            raise MeshError(f"The DATASET {show(self.dataset)} is not supported.")
        draft = Draft(self.need(b"points").reshape(-1, 3))
        if self.dataset == b"unstructured_grid":
            types = self.need(b"cell_types")
            if b"cells" in self.cells:
                vtk.add_cells(draft, *self.cells[b"cells"], types)
        elif keys := [key for key in _POLY_TYPES if key in self.cells]:
            nodes, starts, sizes = zip(*(self.cells[key] for key in keys), strict=True)
            counts = list(map(len, sizes))
            shifts = np.repeat(np.cumsum([0, *map(len, nodes[:-1])]), counts)
            types = np.repeat([_POLY_TYPES[key] for key in keys], counts)
            flat, start, size = map(np.concatenate, (nodes, starts, sizes))
            vtk.add_cells(draft, flat, start + shifts, size, types)
        return draft

    def make_grid(self) -> Draft:
        shape = [check_count(n, "nodes") for n in whole(self.need(b"dimensions"), "DIMENSIONS")]
        if not 2 <= math.prod(shape) <= MAX_GRID_NODES:
            raise MeshError(f"A grid may have 2 to {MAX_GRID_NODES} nodes; it declares {shape}.")
        if self.dataset == b"structured_grid":
            coors = self.need(b"points").reshape(-1, 3)
        else:
            if self.dataset == b"rectilinear_grid":
                axes = [self.need(b"%c_coordinates" % letter) for letter in b"xyz"]
                if list(map(len, axes)) != shape:
                    raise MeshError(f"The coordinates do not fit the DIMENSIONS {shape}.")
            else:
                origin, steps = self.geometry.get(b"origin", np.zeros(3)), self.need(b"spacing")
                axes = [origin[k] + steps[k] * np.arange(shape[k]) for k in range(3)]
            coors = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
        if len(coors) != math.prod(shape):
            raise MeshError(f"The {len(coors)} points do not fit the DIMENSIONS {shape}.")
        draft = Draft(coors)
        nodes, desc = grid_cells(
            np.arange(len(coors), dtype=np.int32).reshape(shape[::-1]).squeeze()
        )
        draft.add_cells(find_kind(desc), nodes)
        return draft
