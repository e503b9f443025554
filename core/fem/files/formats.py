"""The mesh formats by name and suffix, and the one way in and out of them."""

from __future__ import annotations

import codecs
import importlib
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.errors import MeshError, TermwiseError, suggest
from termwise.fem.files.atomic import atomic_path, remove_scratch
from termwise.fem.files.draft import Draft
from termwise.fem.files.finish import finish
from termwise.fem.files.inputs import Inputs, note_read
from termwise.fem.files.source import Source, require_content
from termwise.fem.mesh import Mesh

#: The suffixes of each format.
FORMATS = {
    "gmsh": (".msh", ".msh2", ".msh4", ".gmsh"),
    "abaqus": (".inp",),
    "nastran": (".bdf", ".nas", ".fem", ".dat", ".blk"),
    "medit": (".mesh",),
    "vtk": (".vtk",),
    "vtu": (".vtu",),
    "xdmf": (".xdmf", ".xmf"),
    "med": (".med", ".rmed"),
    "exodus": (".exo", ".e", ".ex2", ".exii", ".gen", ".g"),
    "sfepy_hdf": (".h5", ".h5x"),
    "meshb": (".meshb",),
    "stl": (".stl",),
    "obj": (".obj",),
    "su2": (".su2",),
    "netgen": (".vol",),
}
_TEXT_READERS = {"vtk": "vtk_legacy"} | {
    name: name for name in ("gmsh", "abaqus", "nastran", "medit", "vtu", "xdmf")
}
_LOWER_CELLS = ("auto", "keep", "omit")

PathLike = str | os.PathLike[str]


@dataclass
class Result:
    """A mesh with the arrays that its file holds for nodes and cells."""

    mesh: Mesh
    point_data: dict[str, NDArray[Any]]
    cell_data: dict[str, NDArray[Any]]


def read_result(
    filename: PathLike,
    file_format: str | None = None,
    dim: int | None = None,
    lower_cells: str = "auto",
    encoding: str | None = None,
) -> Result:
    """Read a file; whatever is wrong with it is a :class:`MeshError` that names it."""
    path = Path(filename)
    try:
        _check_options(dim, lower_cells, encoding)
        require_content(path)
        # Coordinates are checked afterwards.
        with np.errstate(all="ignore"), Inputs().active() as inputs:
            note_read(path)
            draft = _read_draft(path, _format_of(path, file_format), encoding)
            mesh, places = finish(draft, path.stem, dim, lower_cells)
    except MeshError as error:
        raise MeshError(f"{path}: {error}{_hint(path, str(error))}") from error.__cause__
    except TermwiseError:
        raise
    except OSError as error:
        raise MeshError(f"{path}: It cannot be read: {error.strerror or error}.") from error
    except Exception as error:  # libraries report damaged input by all kinds of exception
        raise MeshError(
            f"{path}: It is damaged, or laid out in an unknown way: {error!r}"
        ) from error
    mesh.sources = frozenset(inputs.paths)
    cell_data = {name: values[places] for name, values in draft.cell_data.items()}
    return Result(mesh, draft.point_data, cell_data)


def write_mesh(mesh: Mesh, filename: PathLike, file_format: str | None = None) -> None:
    """Write a mesh with its groups, atomically."""
    from termwise.fem.files.writers import WRITERS

    path = Path(filename)
    try:
        name = _format_of(path, file_format)
        if name not in WRITERS:
            raise MeshError(f"The format {name} can only be read. Write {', '.join(WRITERS)}.")
        remove_scratch(path.parent)
        # A mesh may be written back to its own file by name, and to no other that it came from.
        own = os.path.realpath(path) in mesh.sources
        with Inputs(() if own else mesh.sources).active(), atomic_path(path) as temporary:
            WRITERS[name](temporary, mesh)
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from None


def _hint(path: Path, message: str) -> str:
    """Point out a cut in a format that has no end mark, where it shows as some other fault."""
    if path.suffix.lower() in FORMATS["abaqus"] + FORMATS["medit"] and "truncated" not in message:
        with suppress(OSError):
            if path.is_file() and path.read_bytes()[-1:] in set(map(str.encode, "0123456789,.-")):
                return " The last line has no line end: is the file truncated?"
    return ""


def _check_options(dim: int | None, lower_cells: str, encoding: str | None) -> None:
    if dim not in (None, 1, 2, 3):
        raise MeshError(f"dim must be 1, 2, 3 or None, not {dim!r}.")
    if lower_cells not in _LOWER_CELLS:
        raise MeshError(f"lower_cells must be one of {_LOWER_CELLS}, not {lower_cells!r}.")
    try:
        codecs.lookup(encoding or "utf-8")
    except LookupError:
        raise MeshError(f"There is no encoding {encoding!r}.") from None


def _format_of(path: Path, name: str | None) -> str:
    wanted = path.suffix.lower() if name is None else f".{name.lower().lstrip('.')}"
    for known, suffixes in FORMATS.items():
        if wanted in suffixes or (name is not None and wanted == f".{known}"):
            return known
    if name is not None:
        raise MeshError(f"There is no format {name!r}; the formats are {', '.join(FORMATS)}.")
    if wanted in (".geo", ".step", ".stp", ".iges", ".igs", ".brep"):
        raise MeshError("This is a geometry, not a mesh. Mesh it first: gmsh -3 FILE")
    known_suffixes = [suffix for suffixes in FORMATS.values() for suffix in suffixes]
    raise MeshError(
        f"The suffix {path.suffix!r} names no known format.{suggest(wanted, known_suffixes)} "
        f"Rename the file, or give its format: {', '.join(FORMATS)}."
    )


def _read_draft(path: Path, name: str, encoding: str | None) -> Draft:
    def reader(module: str) -> Any:
        return importlib.import_module(f"termwise.fem.files.{module}").read

    if name in _TEXT_READERS:
        return reader(_TEXT_READERS[name])(Source(path, encoding, in_pieces=name == "gmsh"))
    if name in ("med", "exodus", "sfepy_hdf"):
        return reader(name)(path, encoding)
    return reader("other")(path, name.replace("meshb", "medit"))
