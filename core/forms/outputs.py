"""A term's values for result files and nodal fields: their storage, and taking them in pieces."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from termwise.fem.measure import Patch
from termwise.fem.tensors import has_tensor_name, has_tensor_size, storage_of_variable, stored

if TYPE_CHECKING:
    from termwise.forms.term import Term

Pieces = Iterator[tuple[Patch, slice, NDArray[Any]]]


def with_storage(values: NDArray[Any], term: Term, mode: str, term_mode: object) -> NDArray[Any]:
    """Return values that know their storage, if they have the size of a symmetric tensor."""
    shape = [size for size in values.shape[1 + (mode == "qp") :] if size != 1]
    if hasattr(values, "storage") or not has_tensor_size(
        int(np.prod(shape)), term.region.domain.mesh.dim
    ):
        return values
    alike = [x for x in term.variables if [x.n_components] == shape]
    if alike and not has_tensor_name(f"{term.name} {term_mode}"):
        return stored(values, storage_of_variable(alike[0], ""))
    return stored(values, "tensor" if len(shape) == 1 else "components")
