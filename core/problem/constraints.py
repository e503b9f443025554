"""Conditions as one affine map ``u = T x + g`` from the free DOFs ``x`` to all DOFs ``u``.

Each free DOF is one of the problem's own, so that ``x = u[free]``. Prescribed values remove DOFs
outright. All other conditions are rows of ``C u = b``, which sparse Gaussian elimination folds
into the map; chains, overlaps and repeated rows need no special care. ``T'`` stands for the
conjugate transpose.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from termwise.assembly.reduction import KeptPart, shrink
from termwise.errors import ConditionError
from termwise.solvers.linear import with_short_indices
from termwise.solvers.low_rank import LowRankSum, plus_product

#: A row that shrinks below this share of its size says nothing new. It is well above the noise
#: of normals on a mesh that was stored in single precision.
DEPENDENT = 1e-6
ROUND_OFF = 1e-13
#: A DOF that depends on more others than this would make a dense block of the matrix.
WIDE = 100

Found = TypeVar("Found")


class Hinge(NamedTuple):
    """DOFs of a field in which a condition may leave a motion that nothing else feels."""

    condition: str
    field: str
    dofs: np.ndarray


class Constraints:
    """The map between the vector of all DOFs and the reduced one, which solvers see.

    Args:
        n_full: the number of all DOFs.
        free, offset: see the attributes.
        factors: the matrices whose product is T, unless that only selects. There is a second one
            for relations between very many DOFs, whose long rows the product might repeat.
    """

    def __init__(
        self,
        n_full: int,
        free: np.ndarray | None = None,
        offset: np.ndarray | None = None,
        factors: Sequence[sparse.csr_array] = (),
    ) -> None:
        self.n_full = n_full
        self.n_free = n_full if free is None else len(free)
        self.is_trivial = self.n_free == n_full
        self._free, self._offset, self._factors = free, offset, list(factors)
        #: Shared by successive constraints as long as T stays the same; holds derived data.
        self.token: Any = _Cache()
        #: What the conditions were when this map was built.
        self.signature: Any = None
        #: What conditions have worked out for it, which may serve the next map too.
        self.findings: dict[Hashable, Any] = {}
        self.hinges: list[Hinge] = []
        #: The DOFs of the parts that move as a whole and are driven by other conditions.
        self.driven = np.empty(0, np.int64)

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
        if not self._factors:
            return _selection(self.free, self.n_full)
        return _through(self._factors[:-1], self._factors[-1])

    @property
    def _adjoints(self) -> list[sparse.csr_array]:
        if self.token.adjoints is None:
            self.token.adjoints = [sparse.csr_array(part.T.conj()) for part in self._factors]
        return self.token.adjoints

    def inherit(self, previous: Constraints) -> None:
        """Take over the token of earlier constraints if they differ only in prescribed values."""
        if self is previous or (self.n_full, self.n_free) != (previous.n_full, previous.n_free):
            return
        mine, theirs = self._factors, previous._factors
        if self.is_trivial or (
            np.array_equal(self.free, previous.free)
            and [part.shape for part in mine] == [part.shape for part in theirs]
            and not any((new != old).nnz for new, old in zip(mine, theirs, strict=True))
        ):
            self.token = previous.token

    def detached(self) -> Constraints:
        """Return the same map, with no reference to conditions or matrices."""
        other = copy.copy(self)
        other.token, other.signature, other.findings = _Cache(), None, {}
        return other

    def expand(self, reduced: np.ndarray, homogeneous: bool = False) -> np.ndarray:
        """Return the full vector; with ``homogeneous``, as if all prescribed values were zero."""
        if self.is_trivial:
            return reduced
        if self._factors:
            full = _through(self._factors, reduced)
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

    def nearest(self, full: np.ndarray) -> np.ndarray:
        """Return a state that meets the conditions, in which a driven part has moved least.

        Keeping all free DOFs would leave the whole change to the few that happen to depend on them.
        """
        kept = self.expand(self.restrict(full))
        if not len(self.driven):
            return kept
        marks = np.zeros(self.n_full)
        marks[self.driven] = 1.0
        misfit = marks * (full - kept)
        if not misfit.any() or not self.n_free:
            return kept
        from scipy.sparse.linalg import LinearOperator, lsqr

        part = LinearOperator(
            (self.n_full, self.n_free),
            lambda reduced: marks * self.expand(reduced, homogeneous=True),
            lambda vector: self.reduce_residual(marks * vector),
            dtype=misfit.dtype,
        )
        size = np.abs(misfit).max()
        change = lsqr(part, misfit / size, atol=ROUND_OFF, btol=ROUND_OFF, conlim=0)[0]
        return kept + size * self.expand(change, homogeneous=True)

    def reduce_residual(self, residual: np.ndarray) -> np.ndarray:
        """Return ``T' r``: forces on dependent DOFs go to those that they depend on."""
        if not self._factors:
            return self.restrict(residual)
        return _through(self._adjoints[::-1], residual)

    def reduce_matrix(
        self, matrix: sparse.csr_array, consume: bool = False
    ) -> sparse.csr_array | LowRankSum:
        """Return ``T' A T``; with no conditions, the matrix itself.

        With ``consume``, the result may take over the matrix's memory, whose values are lost.
        """
        if self.is_trivial:
            return matrix
        if self._factors:
            reduced = _transformed(matrix, self._factors[0], self._adjoints[0])
            return reduced if len(self._factors) == 1 else _project(reduced, self._factors[1])
        cache = self.token
        if cache.source is not matrix.indices:
            cache.pattern, cache.source = KeptPart(matrix, self.free, self.n_full), matrix.indices
        return cache.pattern.of(matrix, consume)

    def reduce_once(self, matrix: sparse.csr_array) -> sparse.csr_array | LowRankSum:
        """Do as `reduce_matrix` with a newly assembled matrix, which must not be used again."""
        if self.is_trivial or self._factors:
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

    adjoints: Any = None
    source: Any = None
    pattern: Any = None


def _selection(rows: np.ndarray, n_row: int) -> sparse.csr_array:
    """Return the matrix whose column k is the unit vector ``rows[k]``; ``rows`` ascend."""
    index = np.int32 if n_row < 2**31 else np.int64
    indptr = np.zeros(n_row + 1, index)
    indptr[rows + 1] = 1
    parts = np.ones(len(rows)), np.arange(len(rows), dtype=index), np.cumsum(indptr, dtype=index)
    return sparse.csr_array(parts, (n_row, len(rows)))


def _through(factors: Sequence[sparse.csr_array], operand: Any) -> Any:
    """Return the product of some matrices and a vector or another matrix."""
    for factor in reversed(factors):
        operand = factor @ operand
    return operand


def _transformed(
    matrix: sparse.csr_array, basis: sparse.csr_array, adjoint: sparse.csr_array
) -> sparse.csr_array:
    """Return ``basis' A basis``. A basis that only selects keeps the zeros of the pattern."""
    if basis.nnz == basis.shape[1]:
        return KeptPart(matrix, adjoint.indices, basis.shape[0]).of(matrix)
    product = adjoint @ (matrix @ basis)
    product.sort_indices()
    return product


def _project(matrix: sparse.csr_array, basis: sparse.csr_array) -> sparse.csr_array | LowRankSum:
    """Return ``basis' A basis``, with what the long rows of the basis add kept apart."""
    is_wide = np.diff(basis.indptr) > WIDE / 4
    wide, narrow = np.flatnonzero(is_wide), sparse.diags_array(1.0 * ~is_wide) @ basis
    narrow.eliminate_zeros()
    adjoint, rows = sparse.csr_array(narrow.T.conj()), matrix[wide]
    left = sparse.hstack([basis[wide].T.conj(), adjoint @ matrix[:, wide]])
    right = sparse.vstack([rows @ basis, basis[wide]])
    return plus_product(_transformed(matrix, narrow, adjoint), left, right)


class Request(NamedTuple):
    """What a condition has asked of a builder: values of DOFs, or weights of a relation."""

    condition: Any
    dofs: np.ndarray
    numbers: np.ndarray


class ConstraintBuilder:
    """What conditions are applied to: first all prescribed values, then the relations.

    It meets what it can, and notes the rest for `termwise.problem.overlaps` to judge.

    Attributes:
        variables, ts, functions, problem: the context in which conditions are evaluated.
        condition: the one that is being applied.
        prescribed: marks the DOFs whose values are given, directly or by a periodic condition.
        fixes, relations: the requests so far.
        givers: for each DOF, the number of the fix that holds there, or -1.
        overrides: the pairs of numbers of fixes of which the second has changed the first's values.
        unmet: the rows of relations that contradict what came before them.
    """

    def __init__(self, variables: Any, ts: Any, functions: Any, problem: Any) -> None:
        self.variables, self.ts, self.functions, self.problem = variables, ts, functions, problem
        self.condition: Any = None
        self._size = variables.di.n_dof_total
        self.prescribed = np.zeros(self._size, bool)
        self.givers = np.full(self._size, -1, np.int32)
        self.fixes: list[Request] = []
        self.relations: list[Request] = []
        self.unmet: list[Request] = []
        self.overrides: list[tuple[int, int]] = []
        self.hinges: list[Hinge] = []
        self._offset = np.zeros(self._size, variables.dtype)
        self._free = np.empty(0, np.int64)
        self._factors: list[sparse.csr_array] = []
        self._ties: sparse.csr_array | None = None
        self._driven = [np.empty(0, np.int64)]
        self._findings: dict[Hashable, Any] = {}

    def dofs(self, variable: Any, nodes: np.ndarray, components: Any) -> np.ndarray:
        """Return the global numbers of some components of nodes, with a row for each node."""
        first = self.variables.di.indx[variable.name].start
        starts = first + np.asarray(nodes, np.int64) * variable.n_components
        return starts[..., None] + np.asarray(components)

    def find(
        self, function: Callable[..., Found], field: Any, region: Any, *arrays: np.ndarray
    ) -> Found:
        """Call a function of the mesh's shape, unless that was done for the present constraints."""
        key = function, field, region, field.domain.initial_version, *(x.tobytes() for x in arrays)
        known = self._findings.get(key) or self.variables.constraints.findings.get(key)
        self._findings[key] = known or function(field, region, *arrays)
        return self._findings[key]

    @cached_property
    def _units(self) -> np.ndarray:
        return np.ones(self._size)

    def set_unit(self, field: Any, nodes: np.ndarray, components: Any, unit: float) -> None:
        """Say how large some DOFs of a field are, such as rotations, when the others are 1."""
        for unknown in self.variables.unknowns:
            if unknown.field is field:
                self._units[self.dofs(unknown, nodes, components)] = unit

    def twins(self, dofs: np.ndarray) -> np.ndarray:
        """Number the rows of ``dofs`` so that those which are tied to each other are alike."""
        if self._ties is None or not self._ties.nnz:
            return np.arange(len(dofs))
        held = self.prescribed[dofs]
        keys = np.where(held, -1, self._ties.indices.take(self._ties.indptr[dofs], mode="clip"))
        keys[held.all(axis=1), 0] = -1 - dofs[held.all(axis=1), 0]
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()

    def fix(self, dofs: np.ndarray, values: np.ndarray) -> None:
        """Prescribe values; a later call overrides an earlier one."""
        if self._factors:
            raise ConditionError("Values must be prescribed before DOFs are related.")
        number, changed = len(self.fixes), self.prescribed[dofs] & (self._offset[dofs] != values)
        self.overrides += [(int(old), number) for old in np.unique(self.givers[dofs][changed])]
        self.fixes.append(Request(self.condition, dofs, np.broadcast_to(values, np.shape(dofs))))
        self.prescribed[dofs], self._offset[dofs], self.givers[dofs] = True, values, number

    def tie(self, name: str, dofs: np.ndarray, partners: np.ndarray) -> None:
        """Make DOFs equal to their partners; a prescribed value passes to the partner."""
        self.relate(name, np.c_[dofs.ravel(), partners.ravel()], np.array([1.0, -1.0]))
        self._ties = self._factors[0]
        self.prescribed = np.diff(self._ties.indptr) == 0

    def relate(self, name: str, dofs: np.ndarray, weights: np.ndarray, values: Any = 0.0) -> None:
        """Require ``sum(weights[k] * u[dofs[k]]) = values[k]`` for each row ``k`` of ``dofs``.

        A row's first DOF becomes the dependent one where it can.
        """
        n_row, width = dofs.shape
        if not self._factors:
            self._free = np.flatnonzero(~self.prescribed)
            self._factors.append(_selection(self._free, self._size))
        if width > WIDE and len(self._factors) == 1:
            self._factors.append(_selection(np.arange(len(self._free)), len(self._free)))
        weights = np.broadcast_to(weights, dofs.shape)
        if np.result_type(weights, values, self._offset) != self._offset.dtype:
            raise ConditionError(f"Condition {name!r} is complex, but the unknowns are real.")
        self.relations.append(Request(self.condition, dofs, weights))
        sizes = (np.abs(weights) * self._units[dofs]).max(axis=1, initial=0.0)
        sizes[sizes == 0.0] = 1.0
        rows = sparse.csr_array(
            ((weights / sizes[:, None]).ravel(), dofs.ravel(), np.arange(n_row + 1) * width),
            (n_row, self._size),
        )
        values = np.broadcast_to(values, n_row) / sizes
        free_before = self._free
        misfits = self._fold(rows, values, dofs[:, 0])
        if misfits.any():
            wrong = misfits > self._noise(dofs, values)
            if wrong.any():
                self.unmet.append(Request(self.condition, dofs[wrong], weights[wrong]))
        if getattr(self.condition, "is_collective", False):
            gone = np.setdiff1d(free_before, self._free, assume_unique=True)
            if not np.isin(gone, dofs[:, 0]).all():
                self._driven.append(dofs.ravel())

    def _noise(self, dofs: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return by how much each row may be missed, from the sizes of its own variables."""
        sizes = np.abs(self._offset) / self._units
        starts = np.unique([part.start for part in self.variables.di.indx.values()])
        starts = starts[starts < self._size]
        peaks = np.maximum.reduceat(sizes, starts)[np.searchsorted(starts, dofs, "right") - 1]
        own = np.maximum(sizes[dofs].max(axis=1), np.abs(values).max())
        return DEPENDENT * np.maximum(own, peaks.max(axis=1) / 10)

    def _fold(self, rows: sparse.csr_array, values: np.ndarray, wish: np.ndarray) -> np.ndarray:
        """Eliminate a DOF by each row that says something new; return what the others miss by."""
        pending = np.random.default_rng(0).permutation(len(values))  # Chains then halve each round.
        misfits = np.zeros(len(values))
        while len(pending):
            reduced = block = rows[pending]
            for factor in self._factors:
                reduced = reduced @ factor
            rest = values[pending] - block @ self._offset
            sizes = np.abs(reduced.data) * self._units[self._free[reduced.indices]]
            live = np.bincount(_row_numbers(reduced), sizes, len(pending)) > DEPENDENT
            misfits[pending[~live]] = np.abs(rest[~live])
            if not live.any():
                break
            reduced.data[sizes < ROUND_OFF] = 0.0
            reduced.eliminate_zeros()
            pending = pending[live]
            pending = pending[~self._eliminate(reduced[live], rest[live], wish[pending])]
        return misfits

    def _eliminate(self, rows: sparse.csr_array, rest: np.ndarray, wish: np.ndarray) -> np.ndarray:
        """Use up a set of rows that do not hold each other's pivots, and mark them."""
        n_row, n_free = rows.shape
        row, dofs = _row_numbers(rows), self._free[rows.indices]
        size = np.abs(rows.data) * self._units[dofs]
        score = np.where((dofs == wish[row]) & (size > DEPENDENT), np.inf, size)
        best = np.lexsort((-score, row))[rows.indptr[:-1]]
        pivots, rank = rows.indices[best], np.empty(n_row, np.int64)
        # Of two rows of which one holds the other's pivot, the worse one waits for the next round.
        rank[np.argsort(-np.round(np.log2(score[best])), kind="stable")] = np.arange(n_row)
        first_holder, first_owner = np.full(n_free, n_row), np.full(n_free, n_row)
        np.minimum.at(first_holder, rows.indices, rank[row])
        np.minimum.at(first_owner, pivots, rank)
        rival = np.minimum.reduceat(first_owner[rows.indices], rows.indptr[:-1])
        chosen = (first_holder[pivots] == rank) & (rival == rank)

        gone, scales = pivots[chosen], 1.0 / rows.data[best][chosen]
        kept = np.delete(np.arange(n_free), gone)
        place = sparse.csr_array((scales, (gone, np.arange(len(gone)))), (n_free, len(gone)))
        keep = _selection(kept, n_free)
        self._offset = self._offset + _through(self._factors, place @ rest[chosen])
        self._factors[-1] = self._factors[-1] @ (keep - place @ (rows[chosen] @ keep))
        self._free = self._free[kept]
        return chosen

    def finish(self) -> Constraints:
        """Return the map that satisfies all that could be met."""
        if not self._factors:
            return Constraints(self._size, np.flatnonzero(~self.prescribed), self._offset)
        is_selection = [part.nnz for part in self._factors] == [len(self._free)]
        factors = [] if is_selection else list(map(_compact, self._factors))
        constraints = Constraints(self._size, self._free, self._offset, factors)
        constraints.hinges, constraints.driven = self.hinges, np.unique(np.hstack(self._driven))
        constraints.findings = self._findings
        return constraints


def _compact(matrix: sparse.csr_array) -> sparse.csr_array:
    """Give a matrix 32-bit indices if they suffice, so that its products have them too."""
    return with_short_indices(matrix) if max(matrix.nnz, *matrix.shape) < 2**31 else matrix


def _row_numbers(matrix: sparse.csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
