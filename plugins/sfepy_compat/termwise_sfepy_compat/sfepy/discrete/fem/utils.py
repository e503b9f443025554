"""Index maps, data on parts of a mesh, and refinement of mesh files."""

from __future__ import annotations

import atexit
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from termwise.errors import InputError
from termwise.fem import Integral, Mesh, get_measure, stored


def prepare_remap(indices: Any, n_full: int) -> Any:
    """Return the place in ``indices`` of each number below ``n_full``, or -1."""
    remap = np.full(n_full, -1, np.int32)
    remap[indices] = np.arange(len(indices))
    return remap


def invert_remap(remap: Any) -> Any:
    """Return the numbers that a map from :func:`prepare_remap` keeps."""
    return None if remap is None else np.flatnonzero(remap >= 0).astype(np.int32)


def prepare_translate(old_indices: Any, new_indices: Any) -> Any:
    """Return the array that gives the new index at each old one."""
    table = np.zeros(np.max(old_indices) + 1, np.asarray(new_indices).dtype)
    table[old_indices] = new_indices
    return table


def get_min_value(dofs: Any) -> Any:
    """Return a value to pad data with: the least of scalars, and 0 for vectors."""
    return 0.0 if dofs.ndim > 1 and dofs.shape[-1] > 1 else dofs.min()


def compute_nodal_normals(nodes: Any, region: Any, field: Any, return_imap: bool = False) -> Any:
    """Return the unit mean, at each of a field's ``nodes``, of the normals of a region's facets."""
    measure = get_measure(region, Integral("i", 2 * field.approx_order + 1), "facet")
    weights, normals = measure.geometry()
    means = (weights[..., None] * np.asarray(normals)).sum(axis=1) / weights.sum(axis=1)[:, None]
    sums = np.zeros((field.n_nod, means.shape[1]))
    for patch in measure.patches:
        tabulation = field.tabulate(patch.sides[0])
        on_facet = np.abs(tabulation.table[:, 0]).max(axis=0) > 1e-10
        np.add.at(sums, tabulation.nodes[:, on_facet], means[patch.index, None])
    lengths = np.linalg.norm(sums[nodes], axis=1, keepdims=True)
    if (lengths < 1e-12).any():
        raise InputError(f"Region {region.name!r} has no normal at some of the nodes.")
    result = sums[nodes] / lengths
    return (result, prepare_remap(nodes, np.max(nodes) + 1)) if return_imap else result


def extend_cell_data(
    data: Any,
    domain: Any,
    rname: str,
    val: Any = None,
    is_surface: bool = False,
    average_surface: bool = True,
) -> Any:
    """Spread data on a region's cells or facets over all cells.

    The other cells get ``val``, by default NaN.
    With ``is_surface``, a cell gets the mean, or else the sum, of the values on its facets.
    """
    n_el, region = domain.mesh.n_el, domain.regions[rname]
    if len(data) == n_el and not is_surface:
        return data
    val = np.nan if val is None else val
    cells = region.facet_sides()[:, 0] if is_surface else region.cells
    if len(cells) != len(data):
        raise InputError(f"The data have {len(data)} rows, but {rname!r} needs {len(cells)}.")
    out = np.full((n_el, *data.shape[1:]), val, np.result_type(data, val, 1.0))
    shares = np.bincount(cells)[cells] if average_surface else 1
    out[cells] = 0
    np.add.at(out, cells, (data.T / shares).T)
    return stored(out, getattr(data, "storage", None))


def refine_mesh(filename: str, level: int) -> str:
    """Refine the mesh of a file so many times, and return the name of a temporary file with it."""
    if level <= 0:
        return filename
    folder = tempfile.mkdtemp(prefix="termwise-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    path = Path(folder, Path(filename).stem + "_r" * level + ".vtu")
    Mesh.from_file(filename).refine(level).write(path)
    return str(path)
