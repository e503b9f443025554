"""Histories from the results of a run with time steps.

termwise writes a ``.pvd`` index and a file for each step, so that index is read in place of the
HDF5 file of the same stem.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from termwise.errors import InputError, suggest
from termwise.fem import read_result
from termwise.solvers import TimeStepper


def _series(filename: str) -> tuple[Any, list[Path]]:
    index = Path(filename).with_suffix(".pvd")
    if not index.is_file():
        raise InputError(f"There is no series of results {index}.")
    entries = [item.attrib for item in ElementTree.parse(index).iter("DataSet")]
    times = np.array([float(entry["timestep"]) for entry in entries])
    return times, [index.parent / entry["file"] for entry in entries]


def extract_times(filename: str) -> tuple[Any, Any, Any, Any]:
    """Return the numbers, times, times scaled to [0, 1], and lengths of the saved steps."""
    times, paths = _series(filename)
    steps, lengths = np.array([int(path.suffixes[-2][1:]) for path in paths]), np.diff(times)
    return steps, times, (times - times[0]) / (np.ptp(times) or 1), np.r_[lengths[:1], lengths]


def extract_time_history(filename: str, extract: str, verbose: bool = True) -> tuple[Any, Any]:
    """Return histories by name and by node or cell, and a time stepper.

    ``"u n 10 15, p e 0"`` asks for ``u`` at two nodes and ``p`` in a cell. For values at nodes that
    are asked for in a cell, there is a dict by the cell's nodes.
    """
    times, paths = _series(filename)
    results = [read_result(path) for path in paths]
    histories: dict[str, Any] = {}
    for request in extract.split(","):
        name, mode, *numbers = (*request.split(), *[""] * (len(request.split()) < 2))
        first, known = results[0], [*results[0].point_data, *results[0].cell_data]
        if name not in (first.point_data if mode == "n" else known) or mode not in ("n", "e"):
            raise InputError(f"Cannot extract {request.strip()!r}.{suggest(name, known)}")
        at_nodes = name in first.point_data
        values = np.array([r.point_data[name] if at_nodes else r.cell_data[name] for r in results])
        values = values.reshape(*values.shape[:2], -1)
        if (
            values.shape[2] == 3
            and at_nodes
            and not hasattr(first.point_data[name], "storage")
            and not (first.mesh.dim == 3 or np.nan_to_num(values[..., 2]).any())
        ):
            values = values[..., :2]  # The file pads plane vectors.
        for number in map(int, numbers):
            found: Any = values[:, number]
            if at_nodes and mode == "e":
                mesh = first.mesh
                nodes = mesh.blocks[mesh.cell_block[number]].nodes[mesh.cell_row[number]]
                found = {int(node): values[:, node] for node in nodes}
            histories.setdefault(name, {})[number] = found
    ts = TimeStepper(times[0], times[-1], n_step=len(times))
    ts.times = times
    return histories, ts


def average_vertex_var_in_cells(ths_in: dict[str, Any]) -> dict[str, Any]:
    """Replace the histories at a cell's nodes by their mean."""
    return {
        name: {
            number: np.mean(list(found.values()), axis=0) if isinstance(found, dict) else found
            for number, found in histories.items()
        }
        for name, histories in ths_in.items()
    }
