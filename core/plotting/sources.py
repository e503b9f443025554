"""The values to draw: from a result file, a problem, or arrays on a mesh."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from termwise.errors import InputError, MeshError, suggest
from termwise.fem.files.formats import read_result
from termwise.fem.files.markup import parse_xml
from termwise.fem.files.source import Source
from termwise.fem.mesh import Mesh
from termwise.fem.part import MeshPart, Piece, join_pieces
from termwise.plotting.canvas import Reals


@dataclass
class Values:
    """A named array with a row for each node, or for each cell."""

    name: str
    rows: Any
    on_cells: bool
    #: Whether the name is a label of the user's, which is shown as it is.
    is_label: bool = False

    def scalars(self, component: int | str | None) -> tuple[str, Reals]:
        """Return a label and one number for each row: a component, or else the magnitude."""
        width = self.rows.shape[1]
        if component is None or width == 1:
            if width == 1 and self.rows.dtype.kind != "c":
                return self.name, np.array(self.rows[:, 0], np.float64)
            label = self.name if self.is_label else f"|{self.name}|"
            return label, np.linalg.norm(self.rows, axis=1).astype(np.float64)
        index = {"x": 0, "y": 1, "z": 2}.get(str(component), component)
        if not isinstance(index, int | np.integer) or not 0 <= index < width:
            raise InputError(
                f"{self.name!r} has the components 0 to {width - 1} (x, y and z stand for the "
                f"first three), not {component!r}."
            )
        return Values(f"{self.name}[{component}]", self.rows[:, [index]], self.on_cells).scalars(
            None
        )


class Data:
    """A mesh, and the values that are known on it by name."""

    def __init__(self, source: Any) -> None:
        self.known: dict[str, Values] = {}
        if isinstance(source, Mesh):
            self.mesh = source
        elif isinstance(source, str | os.PathLike):
            self.mesh, *tables = _read(Path(source))
            for on_cells, arrays in enumerate(tables):
                for name, array in arrays.items():
                    rows = array.reshape(len(array), -1)
                    self.known.setdefault(name, Values(name, rows, bool(on_cells)))
        elif hasattr(source, "get_variables"):
            self.mesh = source.domain.mesh
            for variable in source.get_variables():
                if variable.kind == "unknown":
                    self.known |= {each.name: each for each in self._of_variable(variable)}
        elif _is_variable(source):
            self.mesh = source.field.domain.mesh
            self.known = {each.name: each for each in self._of_variable(source)}
        else:
            raise InputError(
                "A picture is made of a file's name, a Mesh, a Problem or a variable, not of a "
                f"{type(source).__name__}."
            )

    def fields(self) -> list[str]:
        """List the known names, but for the bookkeeping of a parallel run."""
        return [name for name in self.known if name not in ("node_id", "cell_id", "rank")]

    def gather(self, items: list[Values]) -> None:
        """Extend one rank's mesh and values to those of all ranks, each of which must call this."""
        if isinstance(self.mesh, MeshPart):
            tables: list[dict[str, Any]] = [{}, {}]
            for index, values in enumerate(items):
                tables[values.on_cells][str(index)] = values.rows
            self.mesh, *tables = self.mesh.whole(*tables)
            for index, values in enumerate(items):
                values.rows = tables[values.on_cells][str(index)]

    def select(self, wanted: Any, name: str | None = None) -> list[Values]:
        """Look up names, variables or arrays; one, a list of them, or a dict by their labels."""
        if isinstance(wanted, str):
            if wanted not in self.known:
                raise InputError(
                    f"There is no field {wanted!r}.{suggest(wanted, self.known)} "
                    f"The fields are: {', '.join(self.known) or 'none'}."
                )
            values = self.known[wanted]
            return [Values(name or wanted, values.rows, values.on_cells)]
        if isinstance(wanted, Mapping):
            found = [each for key, item in wanted.items() for each in self.select(item, str(key))]
            return [replace(each, is_label=True) for each in found]
        if _is_variable(wanted):
            return self._of_variable(wanted, name)
        if isinstance(wanted, list | tuple) and all(
            isinstance(item, str) or _is_variable(item) for item in wanted
        ):
            return [each for item in wanted for each in self.select(item)]
        array, mesh = np.asarray(wanted), self.mesh
        if array.dtype.kind not in "biufc" or array.shape[:1] not in ((mesh.n_nod,), (mesh.n_el,)):
            raise InputError(
                f"Values to draw need a row for each of the {mesh.n_nod} nodes or {mesh.n_el} "
                f"cells; these have the shape {array.shape} and the type {array.dtype}."
            )
        on_cells = len(array) != mesh.n_nod or (array.ndim == 4 and len(array) == mesh.n_el)
        return [Values(name or "values", array.reshape(len(array), -1), on_cells)]

    def _of_variable(self, variable: Any, name: str | None = None) -> list[Values]:
        from termwise.problem.output import create_output

        other = variable.field.domain.mesh
        if (other.n_nod, other.n_el) != (self.mesh.n_nod, self.mesh.n_el):
            raise InputError(f"The variable {variable.name!r} lives on another mesh.")
        return [
            Values(key, item.data.reshape(len(item.data), -1), item.mode == "cell")
            for key, item in create_output(variable, variable.values(), np.nan, name).items()
        ]

    def displacement(self, wanted: Any) -> Values:
        """Return three components at each node; for True, those of the first vector field."""
        dim = self.mesh.dim
        found = list(self.known.values()) if wanted is True else self.select(wanted)
        for values in found:
            is_tensor = getattr(values.rows, "storage", None) in ("tensor", "strain")
            if not (values.on_cells or is_tensor) and values.rows.shape[1] in (dim, 3):
                rows = np.nan_to_num(np.array(values.rows.real, np.float64), posinf=0, neginf=0)
                return Values(values.name, np.pad(rows, ((0, 0), (0, 3 - rows.shape[1]))), False)
        raise InputError(
            f"A deformed shape needs vectors of {dim} components at the nodes, which "
            f"{', '.join(repr(each.name) for each in found) or 'the mesh'} cannot give."
        )


def _is_variable(item: Any) -> bool:
    return hasattr(item, "field") and hasattr(item, "set_data")


def _read(path: Path) -> Piece:
    """Read a file; of a time series the last step, and of a parallel result all pieces."""
    if path.suffix.lower() == ".pvd":
        path = _listed(path, "Collection/DataSet", "file")[-1]
    if path.suffix.lower() != ".pvtu":
        result = read_result(path)
        return result.mesh, result.point_data, result.cell_data
    results = [read_result(file) for file in _listed(path, "PUnstructuredGrid/Piece", "Source")]
    dim, n_nod, n_el = max(result.mesh.dim for result in results), 0, 0
    for result in results:
        mesh = result.mesh
        mesh.name, mesh.coors = path.stem, np.pad(mesh.coors, ((0, 0), (0, dim - mesh.dim)))
        result.point_data.setdefault("node_id", np.arange(n_nod, n_nod := n_nod + mesh.n_nod))
        result.cell_data.setdefault("cell_id", np.arange(n_el, n_el := n_el + mesh.n_el))
    return join_pieces([(each.mesh, each.point_data, each.cell_data) for each in results])


def _listed(path: Path, tag: str, attribute: str) -> list[Path]:
    """Return the files that an index names."""
    try:
        source = Source(path)
        entries = parse_xml(source, source.data).findall(f"{tag}[@{attribute}]")
        if not entries:
            raise MeshError("It lists no files.")
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from None
    return [path.parent / entry.attrib[attribute] for entry in entries]
