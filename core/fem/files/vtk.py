"""What VTK's formats share: cell types, and groups stored as data arrays."""

from __future__ import annotations

import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.errors import MeshError
from termwise.fem.cells import CELLS
from termwise.fem.files import gmsh
from termwise.fem.files.draft import Draft, Integers, Members, by_value, gather, group_numbers
from termwise.fem.kinds import KINDS, CellKind, kind_with

#: An array named ``group:NAME`` holds the group's number (-1 for none) on its members, else 0.
GROUP_PREFIX = "group:"
#: An array of this name is 1 on the cells that only stand for a group's facets, edges or points.
ENTITY_FLAG = "is_entity"
#: Under this name termwise notes how it stores a symmetric tensor: size, and factor of shear.
STORAGE = "termwise_storage"

#: Arrays of group numbers, as SfePy, MFEM, Gmsh, meshio and others call them.
CELL_NUMBERS = (
    "mat_id", "material", "attribute", "cellentityids", "materialids", "gmsh:physical",
    "medit:ref", "nastran:ref",
)  # fmt: skip
_NODE_NUMBERS = ("node_groups", "medit:ref")

_FIXED = {kind.vtk: kind for kind in KINDS.values() if kind.vtk}
#: Types whose number of nodes varies: poly-vertex, poly-line, strip, Lagrange cells.
_VARIABLE = {2: "0_1", 4: "1_2", 6: "2_3"} | dict(
    zip(range(68, 75), ("1_2", "2_3", "2_4", "3_4", "3_8", "3_6", "3_5"), strict=True)
)
_POLYGON, _PIXEL, _VOXEL, _LAGRANGE_HEXAHEDRON = 7, 8, 11, 72


def add_cells(
    draft: Draft, nodes: Integers, starts: Integers, sizes: Integers, types: Integers
) -> None:
    """Add cells that lie in a flat array."""
    if not len(starts) == len(sizes) == len(types):
        raise MeshError(f"There are {len(sizes)} cells, but {len(types)} cell types.")
    if len(sizes) and not 0 <= starts.min() <= (starts + sizes).max() <= len(nodes):
        raise MeshError("The cells are incomplete: their offsets are out of range.")
    if len(sizes) and not 0 < sizes.min() <= sizes.max() < 2**20:
        raise MeshError("A cell has no nodes, or the offsets of the cells are damaged.")
    for key, places in by_value(types.astype(np.int64) << 20 | sizes):
        number, size = divmod(key, 2**20)
        try:
            kind, columns = _kind(number, size)
        except MeshError as error:
            raise MeshError(
                f"Cell {places[0]} (VTK type {number}, {size} nodes): {error}"
            ) from None
        cells = gather(nodes, starts[places], size)[:, columns]
        if number == _LAGRANGE_HEXAHEDRON and size == 27:
            # VTK 9 exchanged two nodes, and a file's version does not always tell which way.
            x = draft.coors.take(cells[:, [2, 3, 6, 7, 18, 19]].T, axis=0, mode="clip")
            if np.vdot(x[0] + x[2] - x[1] - x[3], x[4] - x[5]) < 0:
                cells[:, [18, 19]] = cells[:, [19, 18]]
        draft.add_cells(kind, cells, places=places)


def _kind(number: int, size: int) -> tuple[CellKind, Any]:
    if number in (_PIXEL, _VOXEL) and size == (4 if number == _PIXEL else 8):
        return KINDS["quad" if size == 4 else "hexahedron"], [0, 1, 3, 2, 4, 5, 7, 6][:size]
    if number == _POLYGON and size in (3, 4):
        return kind_with(CELLS[f"2_{size}"], size), slice(None)
    if number in _VARIABLE and (number > _POLYGON or size == CELLS[_VARIABLE[number]].n_vertex):
        return kind_with(CELLS[_VARIABLE[number]], size), slice(None)
    if number == KINDS["pyramid"].vtk and size in (13, 14):  # as Gmsh writes curved ones
        kind = KINDS[f"pyramid{size}"]
        return kind, gmsh.ORDERS.from_file(kind, np.arange(size)[None])[0]
    if number not in _FIXED:
        raise MeshError(f"This type is not supported. The types are {', '.join(KINDS)}.")
    if size != _FIXED[number].n_node:
        raise MeshError(f"A {_FIXED[number].name} has {_FIXED[number].n_node} nodes.")
    return _FIXED[number], slice(None)


def take_groups(draft: Draft) -> None:
    """Turn the data arrays that stand for groups into groups."""
    for data, count in ((draft.point_data, len(draft.coors)), (draft.cell_data, draft.n_cells)):
        for name, array in data.items():
            if len(array) != count:
                raise MeshError(f"The array {name!r} has {len(array)} rows, not {count}.")
            if array.ndim == 2 and array.shape[1] == 1:
                data[name] = array[:, 0]

    draft.node_numbers = _pop_numbers(draft.point_data, _NODE_NUMBERS)
    if ENTITY_FLAG in draft.cell_data:
        draft.is_cell = draft.cell_data.pop(ENTITY_FLAG).reshape(draft.n_cells) == 0
    elif "mat_id" in draft.cell_data:  # SfePy's files list no facets, only bars and shells
        draft.is_cell = np.ones(draft.n_cells, bool)
    if (numbers := _pop_numbers(draft.cell_data, CELL_NUMBERS)) is not None:
        draft.set_numbers(np.maximum(numbers, 0) if draft.is_cell is None else numbers)

    for data in (draft.cell_data, draft.point_data):
        for key in [key for key in data if key.startswith(GROUP_PREFIX) and data[key].ndim == 1]:
            values = group_numbers(data.pop(key))
            name = unicodedata.normalize("NFC", key.removeprefix(GROUP_PREFIX)) or key
            rows = np.flatnonzero(values)
            number = int(values[rows[0]]) if len(rows) and values[rows[0]] != -1 else None
            if data is draft.point_data:
                draft.sets.append(Members(name, number, nodes=rows))
            elif len(rows):
                draft.sets.append(Members(name, number, rows))
                if number is not None:
                    draft.names.setdefault(
                        (next(draft.split(rows))[0].kind.cell.tdim, number), name
                    )


def _pop_numbers(data: dict[str, NDArray[Any]], names: tuple[str, ...]) -> Integers | None:
    """Remove and return the first array of whole numbers that has one of the names."""
    keys = {key.lower(): key for key, array in data.items() if array.ndim == 1}
    for key in (keys[name] for name in names if name in keys):
        if data[key].dtype.kind != "f" or (data[key] == np.floor(data[key])).all():
            return group_numbers(data.pop(key))
    return None
