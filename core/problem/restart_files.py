"""Restart files: all that a run needs to go on after a step, as arrays in a NumPy archive."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from termwise import forms
from termwise.errors import ProblemError
from termwise.fem.files import atomic_path
from termwise.fem.files.inputs import note_written
from termwise.forms.state import Values
from termwise.problem.variables import FieldVariable

FORMAT = "termwise-restart"
VERSION = 2


def section(arrays: dict[str, np.ndarray], name: str) -> dict[str, np.ndarray]:
    prefix = f"{name}/"
    return {key[len(prefix) :]: value for key, value in arrays.items() if key.startswith(prefix)}


def read_restart(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header and the arrays of a restart file."""
    note_written(path)  # Going on from it is what it is for, so it needs no protection.
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = {key: archive[key] for key in archive.files}
        header = json.loads(arrays.pop("header").tobytes())
        if header["format"] != FORMAT:
            raise ValueError("it has another format")
        version = header["version"]
    except Exception as error:  # The archive's layers have no common error for damage.
        raise ProblemError(f"{path} is no restart file, or is damaged: {error}") from error
    if version not in range(1, VERSION + 1):
        raise ProblemError(
            f"{path} has the format version {version}, and this termwise reads 1 to {VERSION}."
        )
    return header, arrays


def write_restart(path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Write a restart file atomically."""
    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with atomic_path(path) as temporary, open(temporary, "wb") as file:
        np.savez(file, header=text, **arrays)
        file.flush()
        os.fsync(file.fileno())


def state_arrays(variables: list[FieldVariable], with_step: bool) -> dict[str, Any]:
    """Return variables and the state of their terms; ``with_step``, also what the step followed."""
    arrays = {f"points/{key}": data for key, data in forms.save_states(variables).items()}
    for variable in variables:
        name, step = variable.name, variable.accepted if with_step else None
        arrays |= {f"variables/{name}/{k}": x for k, x in enumerate(variable.data) if x is not None}
        if step is not None:
            arrays |= {
                f"earlier/{name}/{k}": x for k, x in enumerate(step.earlier) if x is not None
            }
            for label, state in step.points.items():
                arrays |= {f"before/{json.dumps([name, label, k])}": x for k, x in state.items()}
    return arrays


def restore_state(variables: list[FieldVariable], arrays: dict[str, np.ndarray]) -> None:
    """Undo `state_arrays`; each variable's values count as an accepted step."""
    forms.load_states(variables, section(arrays, "points"))
    before: dict[str, dict[str, Values]] = {variable.name: {} for variable in variables}
    for key, values in section(arrays, "before").items():
        name, label, item = json.loads(key)
        before[name].setdefault(label, {})[item] = values
    for variable in variables:
        saved, earlier = (section(arrays, f"{x}/{variable.name}") for x in ("variables", "earlier"))
        variable.data[:] = [saved.get(str(k)) for k in range(len(variable.data))]
        history = tuple(earlier.get(str(k)) for k in range(variable.history))
        variable.accepted = variable.as_step()._replace(
            earlier=history, points=before[variable.name]
        )
        variable.has_past = any(data.any() for data in saved.values())
