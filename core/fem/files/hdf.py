"""Access to HDF5 files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.errors import MeshError, import_extra
from termwise.fem.files.inputs import note_read
from termwise.fem.files.source import check_count

#: No real compression is this good, so a larger dataset is only declared.
_MAX_RATIO = 10_000


def open_hdf(path: Path) -> Any:
    """Open an HDF5 file for reading."""
    h5py = import_extra("h5py", f"Reading {path.name}")
    note_read(path)
    try:
        return h5py.File(path, "r")
    except OSError as error:
        raise MeshError(f"{path.name} is truncated, damaged or not HDF5: {error}") from None


def load(group: Any, key: str) -> NDArray[Any]:
    """Read a whole dataset."""
    dataset = group.get(key)
    if not hasattr(dataset, "dtype"):
        raise MeshError(f"The file is incomplete: it has no array {key!r} in {group.name!r}.")
    check_count(len(dataset) if dataset.shape else 0, f"rows of {key!r}")
    if (
        dataset.nbytes > _MAX_RATIO * (dataset.id.get_storage_size() + 100)
        and not dataset.is_virtual
    ):
        raise MeshError(f"The array {key!r} is incomplete: it declares more than it stores.")
    return np.asarray(dataset[()])
