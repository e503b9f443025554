"""Which results are symmetric tensors, and how VTK's files hold them.

termwise stores them as 11, 22, 12 or as 11, 22, 33, 12, 13, 23, and the shear of a small strain is
doubled. VTK has the tensor's own entries, as XX, YY, ZZ, XY, YZ, XZ in any dimension.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from termwise.errors import InputError, suggest

#: A symmetric tensor; one with doubled shear; and numbers that are no tensor.
STORAGES = ("tensor", "strain", "components")
#: For each size of storage, the places of its entries among VTK's six.
_IN_VTK = {3: [0, 1, 3], 6: [0, 1, 2, 3, 5, 4]}
_TENSOR_WORD = re.compile("stress|strain|sigma", re.I)


class Stored(np.ndarray):
    """An array that knows its storage, as long as it is only reshaped, scaled or summed.

    Other results are plain arrays. A strain that is written to may have had its shear halved, so
    it counts as a tensor from then on.
    """

    _shared: list[str]

    @property
    def storage(self) -> str:
        """One of `STORAGES`."""
        return self._shared[0]

    def __array_finalize__(self, source: Any) -> None:
        shared = getattr(source, "_shared", ["components"])
        self._shared = shared if np.may_share_memory(self, source) else shared.copy()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        is_kept, outputs = self._outlasts(ufunc, method, inputs), options.get("out", ())
        if outputs:
            options["out"] = tuple(map(_plain, outputs))
        result = getattr(ufunc, method)(*map(_plain, inputs), **options)
        for array in outputs:
            if isinstance(array, Stored) and not is_kept:
                array._forget_shear()
        if len(outputs) == 1:
            return outputs[0]
        is_kept = is_kept and _tail(result) == _tail(self)
        return stored(result, self.storage) if is_kept else result

    def _outlasts(self, ufunc: np.ufunc, method: str, inputs: tuple[Any, ...]) -> bool:
        """Whether an operation treats all entries of a tensor alike, and linearly."""
        tail, others = _tail(self), [x for x in inputs if x is not self]
        if not tail or tail[0] not in _IN_VTK or method not in ("__call__", "reduce"):
            return False
        if ufunc in (np.add, np.subtract, np.negative, np.positive):
            return all(x.storage == self.storage for x in others if isinstance(x, Stored))
        is_scaled = ufunc is np.multiply or (ufunc is np.true_divide and inputs[0] is self)
        return is_scaled and len(others) == 1 and set(np.shape(others[0])[-len(tail) :]) <= {1}

    def __setitem__(self, key: Any, value: Any) -> None:
        self._forget_shear()
        super().__setitem__(key, value)

    def _forget_shear(self) -> None:
        self._shared[0] = self.storage.replace("strain", "tensor")

    def __reduce__(self) -> tuple[Any, ...]:
        return stored, (np.asarray(self), self.storage)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _tail(values: ArrayLike) -> tuple[int, ...]:
    """Return the axes that hold one tensor: the last, or the last two if that has length 1."""
    shape = np.shape(values)
    return shape[-2:] if shape[-1:] == (1,) else shape[-1:]


def _plain(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, Stored) else value


def stored(values: ArrayLike, storage: str | None) -> NDArray[Any]:
    """Return a view of an array that knows its storage; for None, a plain one."""
    if storage is None:
        return np.asarray(values)
    if storage not in STORAGES:
        hint = suggest(storage, STORAGES) or f" There are {', '.join(map(repr, STORAGES))}."
        raise InputError(f"There is no storage {storage!r}.{hint}")
    view = np.asarray(values).view(Stored)
    view._shared = [storage]
    return view


def has_tensor_size(size: int, dim: int) -> bool:
    """Whether so many numbers can be a symmetric tensor that is not a scalar."""
    return size == 6 or (size, dim) == (3, 2)


def has_tensor_name(name: str) -> bool:
    """Whether a name says that its values are stresses or strains."""
    return bool(_TENSOR_WORD.search(name))


def storage_of(name: str, values: NDArray[Any], dim: int, on_cells: bool) -> str:
    """Return the storage of an array with a row for each node or cell, or the likeliest one."""
    shape = [size for size in values.shape[1:] if size != 1]
    if len(shape) != 1 or not has_tensor_size(shape[0], dim):
        return "components"
    if isinstance(values, Stored):
        return values.storage
    is_from_term = values.shape[1:] == (1, shape[0], 1) or (on_cells and shape[0] == 6)
    return "tensor" if is_from_term or has_tensor_name(name) else "components"


def storage_of_variable(variable: Any, name: str) -> str:
    """Return the storage that a variable states, or else the one that it or its name suggests."""
    is_tensor = has_tensor_name(name) or has_tensor_name(variable.name)
    return variable.storage or ("tensor" if is_tensor else "components")


def with_single_shear(rows: NDArray[Any], storage: str | None) -> NDArray[Any]:
    """Return the tensors' own entries, for rows in symmetric storage."""
    size = rows.shape[-1]
    return np.asarray(rows) / _shear(size) if storage == "strain" else np.asarray(rows)


def to_vtk(rows: NDArray[Any], storage: str) -> NDArray[Any]:
    """Return rows of symmetric tensors in VTK's order. Those in the plane get zeros out of it."""
    out = np.zeros((len(rows), 6), np.result_type(rows, np.float32))
    out[np.isnan(rows).any(axis=1)] = np.nan
    out[:, _IN_VTK[rows.shape[1]]] = with_single_shear(rows, storage)
    return out


def from_vtk(rows: NDArray[Any], size: int, is_strain: bool) -> NDArray[Any]:
    """Undo `to_vtk`. Anything that it cannot have written is returned as it is."""
    if size not in _IN_VTK or rows.shape[1:] != (6,):
        return rows
    own = rows[:, _IN_VTK[size]]
    return stored(own * _shear(size), "strain") if is_strain else stored(own, "tensor")


def _shear(size: int) -> NDArray[np.float64]:
    return np.where(np.arange(size) < {1: 1, 3: 2, 6: 3}[size], 1.0, 2.0)
