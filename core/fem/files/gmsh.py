"""Gmsh's MSH 2 and 4.1, as text or binary."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.errors import MeshError
from termwise.fem.files import _scan
from termwise.fem.files.draft import Draft, Integers, Labels, Members, NodeOrders, by_value, gather
from termwise.fem.files.source import Source, check_count, scan_all, show, whole
from termwise.fem.kinds import KINDS, CellKind

_NAMES = (
    "line triangle quad tetra hexahedron wedge pyramid line3 triangle6 quad9 tetra10 hexahedron27 "
    "wedge18 pyramid14 vertex quad8 hexahedron20 wedge15 pyramid13"
)
TYPES = {number: KINDS[name] for number, name in enumerate(_NAMES.split(), 1)}

_HEXAHEDRON = "01 03 04 12 15 23 26 37 45 47 56 67"
_WEDGE = "01 02 03 12 14 25 34 35 45"
_PYRAMID = "01 03 04 12 14 23 24 34"
ORDERS = NodeOrders(
    tetra10="01 12 20 03 23 13",
    hexahedron20=_HEXAHEDRON,
    hexahedron27=f"{_HEXAHEDRON} 0123 0154 0374 1265 2376 4567 01234567",
    wedge15=_WEDGE,
    wedge18=f"{_WEDGE} 0143 0352 1254",
    pyramid13=_PYRAMID,
    pyramid14=f"{_PYRAMID} 0123",
)


def read(source: Source) -> Draft:
    """Read a MSH file."""
    return _Reader(source).read()


def _kind(number: int) -> CellKind:
    if number not in TYPES:
        raise MeshError(
            f"The element type {number} is not supported. Cells of first and second order are: "
            "mesh with Mesh.ElementOrder = 1 or 2."
        )
    return TYPES[number]


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.section = ""
        self.version = 0
        self.is_binary = False
        self.types = {"int": "<i4", "size": "<u8", "real": "<f8"}
        self.names: dict[tuple[int, int], str] = {}
        #: The physical groups of each (dimension, entity).
        self.physicals: dict[tuple[int, int], list[int]] = {}
        #: (kind, nodes, labels, their entity or their numbers, places)
        self.cells: list[tuple[CellKind, Integers, Integers, Any, Integers | None]] = []
        self.nodes: list[tuple[Integers, NDArray[np.float64]]] = []
        self.references: dict[str, tuple[Integers, NDArray[Any]]] = {}
        self.node_sets: list[int] = []

    def read(self) -> Draft:
        source = self.source
        handlers = {
            b"$physicalnames": self.read_names,
            b"$entities": self.read_entities,
            b"$partitionedentities": self.read_partitions,
            b"$nodes": self.read_nodes,
            b"$parametricnodes": self.read_parametric_nodes,
            b"$elements": self.read_elements,
            b"$nodedata": self.read_references,
            b"$elementdata": self.read_references,
            b"$nodesets": self.read_node_sets,
        }
        while line := source.line():
            key = line.lower()
            if not key.startswith(b"$") or key.startswith(b"$end"):
                continue  # as in Gmsh, text between the sections is a comment
            self.section = line[:40].decode("ascii", "replace")
            end = b"$end" + key[1:]
            if key == b"$meshformat":
                self.read_format()
            elif not (self.version and key in handlers) or handlers[key]() == "skip":
                source.read_rest()
                found = re.compile(re.escape(end[:60]), re.I).search(source.data, source.pos)
                source.pos = found.start() if found else len(source.data)
            if source.peek() != end:
                source.unexpected(f"$End{self.section[1:]}", self.section)
            source.word()
        if not self.version:
            raise MeshError("There is no $MeshFormat section, so this is not a Gmsh mesh.")
        if not self.nodes or not self.cells:
            raise MeshError("There are no cells: the mesh is empty, or the file is truncated.")
        return self.make_draft()

    def make_draft(self) -> Draft:
        labels, coors = self.nodes[0]
        if len(self.nodes) > 1:
            labels, coors = map(np.concatenate, zip(*self.nodes, strict=True))
        draft = Draft(coors, labels, in_place=True)
        draft.names = self.names
        further = defaultdict(list)
        for kind, nodes, labels, numbers, places in self.cells:
            others: list[int] = []
            if isinstance(numbers, tuple):
                numbers, *others = self.physicals.get(numbers) or [0]
            ordered = ORDERS.from_file(kind, nodes)
            places = draft.add_cells(kind, ordered, labels, numbers, places, in_place=True)
            for number in others:
                further[kind.cell.tdim, number].append(places)
        for key, parts in further.items():
            draft.sets.append(Members(self.names.get(key), key[1], np.concatenate(parts)))
        for number in self.node_sets:
            draft.sets.append(Members(self.names.get((0, number)), number, nodes=np.zeros(0, int)))
        for section, (labels, values) in self.references.items():
            if section == "$nodedata":
                draft.node_numbers = np.zeros(len(coors))
                draft.node_numbers[draft.nodes.require(labels, "$NodeData", "node")] = values
            elif not (numbers := draft.by_place("numbers").astype(float)).any():
                cells = Labels(draft.by_place("labels"), "Cell")
                numbers[cells.require(labels, "$ElementData", "cell")] = values
                draft.set_numbers(numbers)
        return draft

    def take(self, what: str, count: int) -> NDArray[Any]:
        """Read values of the type ``int``, ``size`` or ``real``."""
        dtype = np.float64 if what == "real" else np.int64
        if self.is_binary:
            return self.source.binary(self.types[what], count, self.section).astype(dtype)
        return self.source.numbers(dtype, count, self.section)

    def count(self, what: str) -> int:
        return check_count(int(self.take("size", 1)[0]), what)

    def count_line(self, what: str) -> int:
        count = self.source.count(what)
        if self.is_binary:
            self.source.rest_of_line()
        return count

    def read_format(self) -> None:
        version = self.source.word()
        is_binary, size = self.source.numbers(np.int64, 2, self.section)
        if not re.fullmatch(rb"2(\.[012])?0*|4\.10*", version):
            raise MeshError(
                f"MSH version {show(version)} is not supported. Save it again as version 4.1 or "
                "2.2: gmsh FILE -save -format msh41 -o NEW.msh"
            )
        self.version, self.is_binary = int(version[:1]), bool(is_binary)
        if self.is_binary:
            self.source.rest_of_line()
            one = self.source.binary("<i4", 1, self.section)[0]
            if one not in (1, 1 << 24) or size not in (4, 8):
                raise MeshError("The binary header is damaged. Was the file converted as text?")
            order = "<" if one == 1 else ">"
            self.types = {"int": f"{order}i4", "size": f"{order}u{size}", "real": f"{order}f8"}

    def read_names(self) -> None:
        for _ in range(self.source.count("physical names")):
            tdim, number = self.source.numbers(np.int64, 2, self.section).tolist()
            name = self.source.rest_of_line()
            is_quoted = name[:1] == name[-1:] == b'"'
            self.names[tdim, abs(number)] = self.source.name(name[1:-1] if is_quoted else name)

    def read_node_sets(self) -> None:
        """Read termwise's own list of the groups of points that are node sets."""
        count = self.source.count("node sets")
        self.node_sets = self.source.numbers(np.int64, count, self.section).tolist()

    def read_entities(self, is_partitioned: bool = False) -> None:
        for tdim, count in enumerate(self.take("size", 4).tolist()):
            for _ in range(check_count(count, "entities")):
                tag, parent_tdim = int(self.take("int", 1)[0]), tdim
                if is_partitioned:
                    parent_tdim = self.take("int", 2)[0]
                    self.take("int", self.count("partitions"))
                self.take("real", 6 if tdim else 3)
                physicals = np.abs(self.take("int", self.count("physical groups"))).tolist()
                self.physicals[tdim, tag] = physicals if parent_tdim == tdim else []
                if tdim:
                    self.take("int", self.count("bounding entities"))

    def read_partitions(self) -> None:
        self.count("partitions")
        self.take("int", 2 * self.count("ghost entities"))
        self.read_entities(is_partitioned=True)

    def labelled_rows(self, count: int, width: int) -> tuple[Integers, NDArray[np.float64]]:
        if self.is_binary:
            dtype = np.dtype([("label", self.types["int"]), ("x", self.types["real"], (width,))])
            rows = self.source.binary(dtype, count, self.section)
            return rows["label"].astype(np.int64), rows["x"]
        rows = self.take("real", count * (1 + width)).reshape(count, 1 + width)
        return whole(rows[:, 0], f"labels in {self.section}"), rows[:, 1:]

    def read_nodes(self) -> None:
        if self.version == 2:
            self.nodes.append(self.labelled_rows(self.count_line("nodes"), 3))
            return
        n_blocks, missing = self.count("blocks of nodes"), self.count("nodes")
        self.take("size", 2)
        for _ in range(n_blocks):
            tdim, _, is_parametric = self.take("int", 3).tolist()
            count, width = self.count("nodes"), 3 + (tdim % 4 if is_parametric else 0)
            labels = self.take("size", count)
            self.nodes.append((labels, self.take("real", count * width).reshape(-1, width)[:, :3]))
            missing -= count
        self.check_total(missing)

    def read_parametric_nodes(self) -> None:
        labels, coors = [], []
        for _ in range(self.count_line("nodes")):
            labels.append(self.take("int", 1)[0])
            coors.append(self.take("real", 3))
            self.take("real", {1: 1, 2: 2}.get(self.take("int", 2)[0], 0))
        self.nodes.append((np.array(labels, np.int64), np.reshape(coors, (-1, 3))))

    def check_total(self, missing: int) -> None:
        if missing:
            raise MeshError(f"{self.section} is incomplete: its blocks do not add up to its count.")

    def read_elements(self) -> None:
        if self.version == 2:
            self.read_old_elements()
            return
        source = self.source
        n_blocks, missing = self.count("blocks of elements"), self.count("elements")
        self.take("size", 2)
        for _ in range(n_blocks):
            tdim, entity, number = self.take("int", 3).tolist()
            kind, count = _kind(number), self.count("elements")
            binary = self.types["size"] if self.is_binary else None
            labels, nodes = source.labelled(count, kind.n_node, self.section, binary)
            self.cells.append((kind, nodes, labels, (tdim, entity), None))
            missing -= count
        self.check_total(missing)

    def read_old_elements(self) -> None:
        """Read records of (label, type, n_tags, tags, nodes); binary ones share their heads."""
        source, count = self.source, self.count_line("elements")
        source.read_rest()
        found = re.compile(rb"\$endelements", re.I).search(source.data, source.pos)
        if not found:
            source.truncated(self.section)
        lengths = np.array([0, *(kind.n_node + self.is_binary for kind in TYPES.values())])
        if self.is_binary:
            values, columns = self.take("int", (found.start() - source.pos) // 4), (0, 2, 1)
        else:
            text, columns = source.data[source.pos : found.start()], (1, 2, -1)
            values = scan_all(text, np.int64, self.section)
        source.pos = found.start()
        heads = np.empty(len(values) // 3, np.int64)
        n_heads, end = _scan.walk(values, lengths, *columns, 3, heads)
        heads = heads[:n_heads]
        if end + 3 <= len(values):
            _kind(int(values[end + columns[0]]))
        repeats = values[heads + 1] if self.is_binary else np.ones(n_heads, np.int64)
        if end != len(values) or repeats.sum() != count:
            raise MeshError(
                f"$Elements is incomplete or damaged: it declares {count} elements, and "
                f"{repeats.sum()} could be read."
            )
        types, n_tags = values[heads + columns[0]], values[heads + 2]
        label_at, tags_at = heads, heads + 3
        if self.is_binary:
            within = np.arange(count) - np.repeat(np.cumsum(repeats) - repeats, repeats)
            types, n_tags = np.repeat(types, repeats), np.repeat(n_tags, repeats)
            label_at = np.repeat(heads + 3, repeats) + within * (lengths[types] + n_tags)
            tags_at = label_at + 1
        numbers = np.where(n_tags > 0, np.abs(values[tags_at]), 0)
        first = sum(len(cells[1]) for cells in self.cells)
        for number, rows in by_value(types):
            nodes = gather(values, tags_at[rows] + n_tags[rows], TYPES[number].n_node)
            labels = values[label_at[rows]]
            self.cells.append((TYPES[number], nodes, labels, numbers[rows], first + rows))

    def read_references(self) -> str | None:
        """Read the group numbers that SfePy and meshio store as a view; skip other views."""
        source = self.source
        if source.count("strings") != 1 or source.line() != b'"gmsh:ref"':
            return "skip"
        source.numbers(np.float64, source.count("reals"), self.section)
        integers = source.numbers(np.int64, source.count("integers"), self.section).tolist()
        if len(integers) < 3 or integers[1] != 1:
            return "skip"
        source.rest_of_line()
        labels, values = self.labelled_rows(check_count(integers[2], "values"), 1)
        self.references[self.section.lower()] = labels, values[:, 0]
        return None
