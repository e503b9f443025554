"""Conditions as one affine map ``u = T x + g`` from the free DOFs ``x`` to all DOFs ``u``.

Each free DOF is one of the problem's own, so that ``x = u[free]``. Prescribed values remove DOFs
outright. All other conditions are rows of ``C u = b``, which sparse Gaussian elimination folds
into the map; chains, overlaps and repeated rows need no special care.
"""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from termwise.assembly.reduction import KeptPart, shrink
from termwise.errors import ConditionError

#: A row that shrinks below this share of its size says nothing new. It is well above the noise
#: of normals on a mesh that was stored in single precision.
DEPENDENT = 1e-6
ROUND_OFF = 1e-13


class Constraints:
    """The map between the vector of all DOFs and the reduced one, which solvers see."""

    def __init__(
        self,
        n_full: int,
        free: np.ndarray | None = None,
        offset: np.ndarray | None = None,
        operator: sparse.csr_array | None = None,
    ) -> None:
        self.n_full = n_full
        self.n_free = n_full if free is None else len(free)
        self.is_trivial = self.n_free == n_full
        self._free, self._offset, self._operator = free, offset, operator
        #: Shared by successive constraints as long as T stays the same; holds derived data.
        self.token: Any = _Cache()
        #: What the conditions were when this map was built.
        self.signature: Any = None

    @cached_property
    def free(self) -> np.ndarray:
        """For each reduced DOF its number in the full vector, ascending."""
        return np.arange(self.n_full) if self._free is None else self._free

    @cached_property
    def offset(self) -> np.ndarray:
        """The full vector that belongs to a zero reduced one."""
        return np.zeros(self.n_full) if self._offset is None else self._offset

    @cached_property
    def operator(self) -> sparse.csr_array:
        """The matrix T."""
        return _selection(self.free, self.n_full) if self._operator is None else self._operator

    def inherit(self, previous: Constraints) -> None:
        """Take over the token of earlier constraints if they differ only in prescribed values."""
        if self is previous or (self.n_full, self.n_free) != (previous.n_full, previous.n_free):
            return
        mine, theirs = self._operator, previous._operator
        if self.is_trivial or (
            np.array_equal(self.free, previous.free)
            and (mine is None) == (theirs is None)
            and (mine is None or (mine != theirs).nnz == 0)
        ):
            self.token = previous.token

    def detached(self) -> Constraints:
        """Return the same map, with no reference to conditions or matrices."""
        other = copy.copy(self)
        other.token, other.signature = _Cache(), None
        return other

    def expand(self, reduced: np.ndarray, homogeneous: bool = False) -> np.ndarray:
        """Return the full vector; with ``homogeneous``, as if all prescribed values were zero."""
        if self.is_trivial:
            return reduced
        if self._operator is not None:
            full = self._operator @ reduced
            return full if homogeneous else full + self.offset
        dtype = np.result_type(reduced, self.offset)
        if homogeneous:
            full = np.zeros((self.n_full, *reduced.shape[1:]), dtype)
        else:
            full = self.offset.astype(dtype)
        full[self.free] = reduced
        return full

    def restrict(self, full: np.ndarray) -> np.ndarray:
        """Return the free entries of a full state."""
        return full if self.is_trivial else full[self.free]

    def reduce_residual(self, residual: np.ndarray) -> np.ndarray:
        """Return ``T' r``: forces on dependent DOFs go to those that they depend on."""
        return self.restrict(residual) if self._operator is None else self._operator.T @ residual

    def reduce_matrix(self, matrix: sparse.csr_array, consume: bool = False) -> sparse.csr_array:
        """Return ``T' A T``; with no conditions, the matrix itself.

        With ``consume``, the result may take over the matrix's memory, whose values are lost.
        """
        if self.is_trivial:
            return matrix
        cache = self.token
        if self._operator is not None:
            if cache.transpose is None:
                cache.transpose = sparse.csr_array(self._operator.T)
            reduced = cache.transpose @ (matrix @ self._operator)
            reduced.sort_indices()
            return reduced
        if cache.source is not matrix.indices:
            cache.pattern, cache.source = KeptPart(matrix, self.free, self.n_full), matrix.indices
        return cache.pattern.of(matrix, consume)

    def reduce_once(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Do as `reduce_matrix` with a newly assembled matrix, which must not be used again."""
        if self.is_trivial or self._operator is not None:
            return self.reduce_matrix(matrix)
        return shrink(matrix, self.free, self.n_full)

    def embed(self, reduced: Any) -> Any:
        """Give a reduced residual or matrix the full size, with zeros at constrained DOFs."""
        if self.is_trivial:
            return reduced
        selection = _selection(self.free, self.n_full)
        wide = reduced @ selection.T if sparse.issparse(reduced) else reduced
        return selection @ wide

    def __repr__(self) -> str:
        return f"<Constraints: {self.n_free} of {self.n_full} DOFs are free>"


class _Cache:
    """What is worked out once for a map and a sparsity pattern."""

    transpose: Any = None
    source: Any = None
    pattern: Any = None


def _selection(rows: np.ndarray, n_row: int) -> sparse.csr_array:
    """Return the matrix whose column k is the unit vector ``rows[k]``; ``rows`` ascend."""
    index = np.int32 if n_row < 2**31 else np.int64
    indptr = np.zeros(n_row + 1, index)
    indptr[rows + 1] = 1
    parts = np.ones(len(rows)), np.arange(len(rows), dtype=index), np.cumsum(indptr, dtype=index)
    return sparse.csr_array(parts, (n_row, len(rows)))


class ConstraintBuilder:
    """What conditions are applied to: first all prescribed values, then the relations.

    Attributes:
        variables, ts, functions, problem: the context in which conditions are evaluated.
    """

    def __init__(self, variables: Any, ts: Any, functions: Any, problem: Any) -> None:
        self.variables, self.ts, self.functions, self.problem = variables, ts, functions, problem
        self._size = variables.di.n_dof_total
        #: Marks the DOFs whose values are prescribed, directly or through a periodic condition.
        self.prescribed = np.zeros(self._size, bool)
        self._offset = np.zeros(self._size, variables.dtype)
        self._free = np.empty(0, np.int64)
        self._operator: sparse.csr_array | None = None

    def dofs(self, variable: Any, nodes: np.ndarray, components: Any) -> np.ndarray:
        """Return the global numbers of some components of nodes, with a row for each node."""
        first = self.variables.di.indx[variable.name].start
        starts = first + np.asarray(nodes, np.int64) * variable.n_components
        return starts[..., None] + np.asarray(components)

    def fix(self, dofs: np.ndarray, values: np.ndarray) -> None:
        """Prescribe values; a later call overrides an earlier one."""
        if self._operator is not None:
            raise ConditionError("Values must be prescribed before DOFs are related.")
        self.prescribed[dofs] = True
        self._offset[dofs] = values

    def tie(self, name: str, dofs: np.ndarray, partners: np.ndarray) -> None:
        """Make DOFs equal to their partners; a prescribed value passes to the partner."""
        self.relate(name, np.c_[dofs.ravel(), partners.ravel()], np.array([1.0, -1.0]))
        assert self._operator is not None
        self.prescribed = np.diff(self._operator.indptr) == 0

    def relate(self, name: str, dofs: np.ndarray, weights: np.ndarray, values: Any = 0.0) -> None:
        """Require ``sum(weights[k] * u[dofs[k]]) = values[k]`` for each row ``k`` of ``dofs``.

        A row's first DOF becomes the dependent one where it can. A row that prescribed values
        contradict gives way to them; any other contradiction is an error.
        """
        if self._operator is None:
            self._free = np.flatnonzero(~self.prescribed)
            self._operator = _selection(self._free, self._size)
        n_row, width = dofs.shape
        weights = np.broadcast_to(weights, dofs.shape)
        if np.result_type(weights, values, self._offset) != self._offset.dtype:
            raise ConditionError(f"Condition {name!r} is complex, but the unknowns are real.")
        sizes = np.abs(weights).max(axis=1, initial=0.0)
        sizes[sizes == 0.0] = 1.0
        rows = sparse.csr_array(
            ((weights / sizes[:, None]).ravel(), dofs.ravel(), np.arange(n_row + 1) * width),
            (n_row, self._size),
        )
        values = np.broadcast_to(values, n_row) / sizes
        yields = (self.prescribed[dofs] & (weights != 0)).any(axis=1)
        pending = np.random.default_rng(0).permutation(n_row)
        scale = max(np.abs(values).max(initial=0.0), np.abs(self._offset).max(initial=0.0))
        while len(pending):
            block = rows[pending]
            reduced, rest = block @ self._operator, values[pending] - block @ self._offset
            reduced.data[np.abs(reduced.data) < ROUND_OFF] = 0.0
            reduced.eliminate_zeros()
            live = np.zeros(len(pending), bool)
            live[_row_numbers(reduced)[np.abs(reduced.data) > DEPENDENT]] = True
            wrong = ~live & ~yields[pending] & (np.abs(rest) > 10 * DEPENDENT * scale)
            if wrong.any():
                raise ConditionError(
                    f"Condition {name!r} contradicts itself or an earlier condition at "
                    f"{self.variables.describe_dof(dofs[pending[wrong][0], 0])}."
                )
            pending = pending[live]
            if len(pending):
                pending = pending[~self._eliminate(reduced[live], rest[live], dofs[pending, 0])]

    def _eliminate(self, rows: sparse.csr_array, rest: np.ndarray, wish: np.ndarray) -> np.ndarray:
        """Use up a set of rows that do not hold each other's pivots, and mark them."""
        assert self._operator is not None
        n_row, n_free = rows.shape
        row, size = _row_numbers(rows), np.abs(rows.data)
        score = np.where((self._free[rows.indices] == wish[row]) & (size > DEPENDENT), np.inf, size)
        best = np.lexsort((-score, row))[rows.indptr[:-1]]
        pivots, rank = rows.indices[best], np.arange(n_row)
        # Of two rows of which one holds the other's pivot, the later one waits for the next round.
        first_holder, first_owner = np.full(n_free, n_row), np.full(n_free, n_row)
        np.minimum.at(first_holder, rows.indices, row)
        np.minimum.at(first_owner, pivots, rank)
        rival = np.minimum.reduceat(first_owner[rows.indices], rows.indptr[:-1])
        chosen = (first_holder[pivots] == rank) & (rival == rank)

        gone, scales = pivots[chosen], 1.0 / rows.data[best][chosen]
        kept = np.delete(np.arange(n_free), gone)
        place = sparse.csr_array((scales, (gone, np.arange(len(gone)))), (n_free, len(gone)))
        keep = _selection(kept, n_free)
        self._offset = self._offset + self._operator @ (place @ rest[chosen])
        self._operator = self._operator @ (keep - place @ (rows[chosen] @ keep))
        self._free = self._free[kept]
        return chosen

    def finish(self) -> Constraints:
        """Return the map that satisfies everything that was asked for."""
        if self._operator is None:
            free = np.flatnonzero(~self.prescribed)
            return Constraints(self._size, free, self._offset)
        operator = self._operator
        if max(operator.nnz, self._size) < 2**31:
            indices = operator.indices.astype(np.int32), operator.indptr.astype(np.int32)
            operator = sparse.csr_array((operator.data, *indices), operator.shape)
        is_selection = operator.nnz == len(self._free)
        return Constraints(self._size, self._free, self._offset, None if is_selection else operator)


def _row_numbers(matrix: sparse.csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
