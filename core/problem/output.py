"""Output items, and result files made of them."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from termwise.errors import ProblemError
from termwise.fem.files import write_vtk, write_vtu
from termwise.fem.sampling import filler
from termwise.fem.tensors import has_tensor_size, storage_of, storage_of_variable, stored
from termwise.problem.containers import Record, unknown_name

logger = logging.getLogger(__name__)

MODES = ("vertex", "cell")
WRITERS = {".vtu": write_vtu, ".vtk": write_vtk}


def create_output(
    variable: Any, dofs: np.ndarray, fill_value: Any = None, name: str | None = None
) -> dict[str, Record]:
    """Return the output items of a variable: values at the mesh's nodes, or means over cells."""
    field, name = variable.field, name or variable.name
    on_nodes = field.is_continuous or field.is_constant
    sample = field.at_vertices if on_nodes else field.cell_means
    rows = dofs.reshape(field.n_nod, field.n_components)
    parts = {f"{name}_{key}": rows[:, part] for key, part in field.output_parts.items()}
    out = {}
    for key, part in (parts or {name: rows}).items():
        data = sample(part, np.nan if fill_value is None else fill_value)
        storage = "components" if parts else storage_of_variable(variable, name)
        if has_tensor_size(data.shape[1], field.domain.mesh.dim):
            data = stored(data, storage)
        out[key] = Record(
            mode="vertex" if on_nodes else "cell",
            data=data if on_nodes else data[:, None, :, None],
            var_name=variable.name,
            region_name=field.region.name,
            source=(field, part, storage),
        )
    return out


def save_subdivided(
    filename: str | os.PathLike[str], name: str, field: Any, dofs: Any, storage: str
) -> None:
    """Write a field's values on a mesh of linear cells that resolves them."""
    if field.domain.part is not None:
        field.domain.part.refuse("Saving a field at its own order")
    mesh, values = field.subdivide(dofs)
    path = _result_path(filename)
    WRITERS[path.suffix.lower()](path, mesh, {name: stored(values, storage)})


def _result_path(filename: str | os.PathLike[str]) -> Path:
    path = Path(filename)
    if path.suffix.lower() not in WRITERS:
        path = path.with_suffix(".vtu") if path.suffix[1:2].isalpha() else Path(f"{path}.vtu")
        logger.warning("Results are written as VTU or VTK: %s becomes %s.", filename, path.name)
    return path


def save_items(
    filename: str | os.PathLike[str],
    domain: Any,
    items: Mapping[str, Any],
    fill_value: Any = None,
    own_order: bool = False,
) -> list[Path]:
    """Write output items, variables or arrays to a VTU or VTK file, and return the files written.

    With ``own_order``, each field of a higher order also gets a file of its own.
    """
    flat: dict[str, Any] = {}
    for name, item in items.items():
        is_variable = hasattr(item, "field") and hasattr(item, "set_data")
        flat |= (
            create_output(item, item.values(), fill_value, name) if is_variable else {name: item}
        )
    data: dict[str, dict[str, np.ndarray]] = {mode: {} for mode in MODES}
    for name, item in flat.items():
        mode, values = _on_mesh(name, item, domain, np.nan if fill_value is None else fill_value)
        data[mode][name] = values
    paths = [_result_path(filename)]
    if domain.part is not None:
        if own_order:
            domain.part.refuse("The option own_order")
        return [domain.part.write_results(paths[0], data["vertex"], data["cell"])]
    WRITERS[paths[0].suffix.lower()](paths[0], domain.mesh, data["vertex"], data["cell"])
    for name, item in flat.items() if own_order else ():
        field, dofs, storage = getattr(item, "source", (None, None, ""))
        if field is not None and field.approx_order > int(field.is_continuous):
            label = re.sub(r"\W", "_", name)
            own = re.sub(r"(?i)(\.\d+)?\.vt[uk]$", rf"_{label}\g<0>", paths[0].name)
            paths.append(paths[0].with_name(own))
            save_subdivided(paths[-1], name, field, dofs, storage)
    return paths


def _on_mesh(name: str, item: Any, domain: Any, fill: Any) -> tuple[str, np.ndarray]:
    """Return an item's mode, and its values with a row for each node or cell of the mesh."""
    sizes = {"vertex": domain.mesh.n_nod, "cell": domain.mesh.n_el}
    if isinstance(item, Mapping):
        item = Record(**item)
    if not hasattr(item, "mode"):
        shape = np.shape(item)
        on_cells = shape[:1] != (sizes["vertex"],) or len(shape) == 4
        item = Record(mode="cell" if on_cells else "vertex", data=item)
    if item.mode not in MODES:
        raise ProblemError(f"Output {name!r}: {unknown_name('mode', item.mode, MODES)}")
    values = np.asanyarray(getattr(item, "data", None))
    if values.dtype.kind not in "biufc" or not values.ndim:
        raise ProblemError(f"Output {name!r} must be a variable or an array of numbers.")
    storage = getattr(item, "storage", None)
    dim, size = domain.mesh.dim, values[:1].size
    if storage in ("tensor", "strain") and not has_tensor_size(size, dim):
        raise ProblemError(f"Output {name!r}: {size} numbers are no symmetric tensor in {dim}D.")
    storage = storage or storage_of(name, values, dim, item.mode == "cell")
    if values.ndim == 4 and values.shape[1] == 1:
        values = values[:, 0]
    if values.shape[1:] != (2, 2):
        values = values.reshape(len(values), int(np.prod(values.shape[1:])))
    if len(values) == sizes[item.mode]:
        return item.mode, stored(values, storage)
    region = domain.regions.get(getattr(item, "region_name", None))
    places = () if region is None else region.cells if item.mode == "cell" else region.vertices
    if len(places) != len(values):
        raise ProblemError(
            f"Output {name!r} has {len(values)} rows, but the mesh has {sizes['vertex']} nodes and "
            f"{sizes['cell']} cells. For values on a part of it, give a dict with the keys mode, "
            "data and region_name."
        )
    dtype = np.result_type(values, fill)
    whole = np.full((sizes[item.mode], *values.shape[1:]), filler(fill, dtype), dtype)
    whole[places] = values
    return item.mode, stored(whole, storage)
