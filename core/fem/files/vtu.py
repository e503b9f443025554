"""VTK's XML format for unstructured grids, in all of its encodings."""

from __future__ import annotations

import binascii
import lzma
import re
import zlib
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from termwise.errors import MeshError, import_extra
from termwise.fem.files import vtk
from termwise.fem.files.draft import Draft
from termwise.fem.files.markup import declared, parse_xml
from termwise.fem.files.source import Source, scan_all, whole
from termwise.fem.tensors import from_vtk

_APPENDED = re.compile(rb"<AppendedData([^>]*)>\s*_")
_TYPES = {"Float32": "f4", "Float64": "f8"} | {
    f"{name}{8 * size}": f"{code}{size}"
    for name, code in (("Int", "i"), ("UInt", "u"))
    for size in (1, 2, 4, 8)
}


def read(source: Source) -> Draft:
    """Read a VTU file. The pieces of a grid are joined, but their nodes are not merged."""
    arrays = _Arrays(source)
    pieces = arrays.root.findall("UnstructuredGrid/Piece")
    if arrays.root.get("type") != "UnstructuredGrid":
        raise MeshError(f"It holds a VTK {arrays.root.get('type')}, not an UnstructuredGrid.")
    pieces = [piece for piece in pieces if declared(piece, "NumberOfCells")]
    if not pieces:
        raise MeshError("There are no cells: the mesh is empty.")
    parts = []
    data: dict[str, dict[str, list[NDArray[Any]]]] = {"PointData": {}, "CellData": {}}
    first_point = first_node = 0
    for piece in pieces:
        n_point, n_cell = declared(piece, "NumberOfPoints"), declared(piece, "NumberOfCells")
        points = arrays.read(_find(piece, "Points"), n_point)
        ends, types = (arrays.column(piece, name, n_cell) for name in ("offsets", "types"))
        nodes, sizes = arrays.column(piece, "connectivity", int(ends[-1])), np.diff(ends, prepend=0)
        if len(pieces) > 1:
            nodes = np.where((nodes >= 0) & (nodes < n_point), nodes + first_point, -1)
        parts.append((points, nodes, ends - sizes + first_node, sizes, types))
        first_point, first_node = first_point + n_point, first_node + len(nodes)
        for tag, count in (("PointData", n_point), ("CellData", n_cell)):
            for element in piece.findall(f"{tag}/DataArray"):
                if element.get("type") in _TYPES:
                    values = arrays.read(element, count)
                    if note := re.fullmatch(r"(\d) (\d)", element.get(vtk.STORAGE, "")):
                        values = from_vtk(values, int(note[1]), note[2] == "2")
                    data[tag].setdefault(element.get("Name", ""), []).append(values)
    points, nodes, starts, sizes, types = map(_join, zip(*parts, strict=True))
    draft = Draft(points)
    vtk.add_cells(draft, nodes, starts, sizes, types)
    draft.point_data, draft.cell_data = (
        {name: _join(values) for name, values in each.items() if len(values) == len(pieces)}
        for each in data.values()
    )
    vtk.take_groups(draft)
    return draft


def _join(arrays: Any) -> NDArray[Any]:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _find(piece: Element, tag: str, name: str = "") -> Element:
    for element in piece.findall(f"{tag}/DataArray"):
        if not name or element.get("Name", "").lower() == name:
            return element
    raise MeshError(f"The file is incomplete: <{tag}> has no array {name}".rstrip() + ".")


class _Arrays:
    """Decodes data arrays. Nothing is unpacked beyond the size that an array must have."""

    def __init__(self, source: Source) -> None:
        self.source, text = source, source.data
        self.appended, self.is_raw = memoryview(b""), False
        if match := _APPENDED.search(text):
            end = text.rfind(b"</AppendedData>")
            if end < match.end():
                source.truncated("the appended data")
            self.appended, self.is_raw = memoryview(text)[match.end() : end], b"raw" in match[1]
            text = text[: match.start()] + b"</VTKFile>"
        self.root = parse_xml(source, text)
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.word = np.dtype(self.order + _TYPES.get(self.root.get("header_type", ""), "u4"))
        self.compressor = self.root.get("compressor")
        offsets = (element.get("offset", "").strip() for element in self.root.iter())
        self.offsets = sorted(int(each[:30]) for each in offsets if each.isdecimal())

    def column(self, piece: Element, name: str, count: int) -> NDArray[np.int64]:
        return whole(self.read(_find(piece, "Cells", name), count, 1)[:, 0], name)

    def read(self, element: Element, rows: int, width: int | None = None) -> NDArray[Any]:
        what = f"the array {element.get('Name', 'of points')!r}"
        width = width or declared(element, "NumberOfComponents", "1")
        if element.get("type") not in _TYPES:
            raise MeshError(f"The type {element.get('type')!r} of {what} is not supported.")
        dtype = np.dtype(self.order + _TYPES[element.attrib["type"]])
        text = "".join([element.text or "", *(child.tail or "" for child in element)]).encode()
        form = element.get("format", "ascii").lower()
        if form == "ascii":
            values = scan_all(text, np.float64 if dtype.kind == "f" else np.int64, what)
        else:
            try:
                packed = self.slice(element) if form == "appended" else _decode(text)
                values = np.frombuffer(self.unpack(packed, rows * width * dtype.itemsize), dtype)
            except (ValueError, zlib.error, lzma.LZMAError) as error:
                raise MeshError(f"The data of {what} are incomplete or damaged: {error}") from None
        if len(values) != rows * width:
            raise MeshError(
                f"The file is incomplete or a count is wrong: {what} has {len(values)} numbers, "
                f"not {rows * width}."
            )
        return values.reshape(rows, width)

    def slice(self, element: Element) -> memoryview:
        start = int(element.get("offset", ""))
        end = next((offset for offset in self.offsets if offset > start), None)
        data = self.appended[start:end]
        return data if self.is_raw else _decode(bytes(data))

    def unpack(self, data: memoryview, size: int) -> bytes | memoryview:
        step = self.word.itemsize
        if not self.compressor:
            return data[step : step + int(np.frombuffer(data, self.word, 1)[0])]
        count, full, last = np.frombuffer(data, self.word, 3).tolist()
        if count and (count - 1) * full + (last or full) != size:
            raise ValueError(f"its blocks do not add up to {size} bytes.")
        lengths = np.frombuffer(data, self.word, count, 3 * step).tolist()
        start, blocks = (3 + count) * step, []
        for length in lengths:
            blocks.append(self.inflate(data[start : start + length], max(min(full, size), 1)))
            start += length
        return b"".join(blocks)

    def inflate(self, block: memoryview, limit: int) -> bytes:
        if self.compressor == "vtkZLibDataCompressor":
            return zlib.decompressobj().decompress(block, limit + 1)
        if self.compressor == "vtkLZMADataCompressor":
            return lzma.LZMADecompressor().decompress(block, limit + 1)
        if self.compressor == "vtkLZ4DataCompressor":
            lz4 = import_extra("lz4.block", "A VTU file compressed with LZ4")
            return bytes(lz4.decompress(block, uncompressed_size=limit))
        raise ValueError(f"the compressor {self.compressor!r} is not supported.")


def _decode(text: bytes) -> memoryview:
    """Decode base64 in which the header may have been encoded, and padded, on its own."""
    cut = text.find(b"=") + 1
    cut += text[cut : cut + 1] == b"="
    return memoryview(binascii.a2b_base64(text[:cut]) + binascii.a2b_base64(text[cut:]))
