"""Plans how the tape's results are contracted with basis tables.

The compiled code knows one step: a constant matrix times a list of slots, for each of a group of
cells. A reference tensor is one such step; the two-stage product and sum factorisation are chains
of them. The cheapest chain is chosen for each pair of components. A short plan is run as further
sums of the tape, on a whole block of cells.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from termwise.assembly.pullback import Layout, Table
from termwise.assembly.tape import ZERO, Output
from termwise.errors import TermError
from termwise.fem.limits import require_memory

Floats = NDArray[np.float64]
Slots = NDArray[np.int64]
#: The factor of each pair of table rows (test, trial), for one pair of components.
Block = dict[tuple[int, int], Output]

#: Slots from here on are temporary while a plan is made, and are reused by each block.
_TEMPORARY = 1 << 40
#: What writing a slot costs, in multiplications.
_STORE_COST = 3
#: Past these, the slots of a whole block of cells crowd the first cache, and groups are quicker.
_SHORT_SLOTS, _SHORT_MULTIPLICATIONS = 128, 4096
_TABLE = "The table for an element matrix"


@dataclass(frozen=True, eq=False)
class Contraction:
    """Steps (reads the tape, outputs, inputs, repeats, matrix, stride, index list, first slot)."""

    steps: NDArray[np.int64]
    matrices: Floats
    indices: NDArray[np.int32]
    n_slots: int

    @cached_property
    def multiplications(self) -> int:
        """How many the steps take for a cell, those by zero included."""
        return int(self.steps[:, 1:4].prod(axis=1).sum())

    @cached_property
    def is_short(self) -> bool:
        """Whether the tape's machine runs the steps, on a whole block and without their zeros."""
        return self.n_slots <= _SHORT_SLOTS and self.multiplications <= _SHORT_MULTIPLICATIONS


class Planner:
    """Collects steps. Result slot 0 is zero."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.weights = layout, layout.weights
        self._steps: list[list[int]] = []
        self._matrices: dict[bytes, int] = {}
        self._indices: list[Slots] = []
        self._n_matrix = self._n_index = self._n_temporary = self._most_temporary = 0
        self._n_results = 1
        self._blocks: dict[tuple[int, int, frozenset[object]], Slots] = {}

    def finish(self) -> Contraction:
        """Return the plan, with the temporary slots after the results."""

        def placed(slots: Slots) -> Slots:
            return np.where(slots >= _TEMPORARY, slots - _TEMPORARY + self._n_results, slots)

        steps = np.array(self._steps, dtype=np.int64).reshape(-1, 8)
        steps[:, 7] = placed(steps[:, 7])
        indices = placed(np.concatenate([np.empty(0, np.int64), *self._indices]))
        matrices = np.frombuffer(b"".join(self._matrices), dtype=np.float64)
        n_slots = self._n_results + self._most_temporary
        return Contraction(steps, matrices, indices.astype(np.int32), n_slots)

    def at_points(self, outputs: list[Output]) -> Slots:
        """Hand results on as they are; the slots have shape (points, results)."""
        slots = np.stack([self._slots(output) for output in outputs], axis=1)
        unique, inverse = np.unique(slots, return_inverse=True)
        return self._step(np.ones((1, 1)), unique[:, None], True).ravel()[
            inverse.reshape(slots.shape)
        ]

    def integrate(self, terms: Iterable[tuple[Output, Floats]], size: int) -> Slots:
        """Integrate the sum of results times functions, each given as (points, size)."""
        merged: dict[Output, Floats] = {}
        for output, functions in terms:
            if output != ZERO:
                merged[output] = merged.get(output, 0.0) + self.weights[:, None] * functions
        slots = np.zeros(size, dtype=np.int64)
        if not merged:
            return slots
        matrix = np.vstack([x if at.varies else x.sum(axis=0) for at, x in merged.items()])
        inputs = np.concatenate([self._slots(at) if at.varies else [at.slot] for at in merged])
        rows, columns = matrix.any(axis=1), matrix.any(axis=0)
        if rows.any():
            slots[columns] = self._step(matrix[rows][:, columns], inputs[None, rows], True)[0]
        return slots

    def block(self, block: Block, test: Table, trial: Table) -> Slots:
        """Return the slots of an element matrix, sharing them with an equal or transposed one."""
        same = test.values.shape == trial.values.shape and np.array_equal(test.values, trial.values)
        entries = frozenset(block.items())
        mirrored = frozenset(((b, a), output) for (a, b), output in block.items())
        key = id(test), id(test if same else trial)
        if (*key, entries) in self._blocks:
            return self._blocks[*key, entries]
        if same and (*key, mirrored) in self._blocks:
            return self._blocks[*key, mirrored].T
        symmetric = same and entries == mirrored
        self._n_temporary = 0
        slots = min(self._choices(block, test, trial, symmetric), key=lambda way: way[0])[1]()
        if symmetric:
            slots = np.where(slots > 0, slots, slots.T)
        self._blocks[*key, entries] = slots
        return slots

    def _choices(
        self, block: Block, test: Table, trial: Table, symmetric: bool
    ) -> list[tuple[float, Callable[[], Slots]]]:
        n_points, n_i, n_j = len(self.weights), test.values.shape[2], trial.values.shape[2]
        n_entries = n_i * (n_i + 1) / 2 if symmetric else n_i * n_j
        n_inputs = sum(n_points if output.varies else 1 for output in set(block.values()))
        n_a, n_b = (len(set(rows)) for rows in zip(*block, strict=True)) if block else (0, 0)
        arguments = block, test.values, trial.values, symmetric
        choices: list[tuple[float, Callable[[], Slots]]] = [
            (n_entries * n_inputs, partial(self._reference_tensor, *arguments)),
            (
                n_points * n_a * (n_j * (n_b + _STORE_COST) + n_entries),
                partial(self._two_stages, *arguments),
            ),
        ]
        if n_inputs >= n_points > 1:
            factors = [_Factors.of(table, self.layout) for table in (test, trial)]
            if factors[0] and factors[1]:
                cost = _factorised_cost(block, factors[0], factors[1]) * (0.7 if symmetric else 1)
                plan = partial(self._factorised, block, factors[0], factors[1], symmetric)
                choices.append((cost, plan))
        return choices

    def _reference_tensor(self, block: Block, test: Floats, trial: Floats, half: bool) -> Slots:
        slots = np.zeros((test.shape[2], trial.shape[2]), dtype=np.int64)
        i, j = np.triu_indices(len(slots)) if half else np.indices(slots.shape).reshape(2, -1)
        copies = 2 + 3 * sum(output.varies for output in set(block.values()))
        require_memory(8 * copies * len(test) * len(i), _TABLE, TermError)
        terms = ((output, test[:, a, i] * trial[:, b, j]) for (a, b), output in block.items())
        slots[i, j] = self.integrate(terms, len(i))
        return slots

    def _two_stages(self, block: Block, test: Floats, trial: Floats, half: bool) -> Slots:
        rows_a, rows_b = (sorted(set(rows)) for rows in zip(*block, strict=True))
        require_memory(128 * len(rows_a) * trial[:, 0].size, _TABLE, TermError)
        inputs = np.array([[self._slots(block.get((a, b), ZERO)) for b in rows_b] for a in rows_a])
        inner = np.vstack(
            [
                self._step(weight * trial[point, rows_b], inputs[..., point], True, temporary=True)
                for point, weight in enumerate(self.weights)
            ]
        )
        matrix = test[:, rows_a].reshape(-1, test.shape[2])
        if not half:
            return self._step(matrix, inner.T, False).T
        slots = np.zeros((test.shape[2],) * 2, dtype=np.int64)
        for start in range(0, len(slots), 2):
            stop = min(start + 2, len(slots))
            slots[:stop, start:stop] = self._step(matrix, inner.T[start:stop], False, stop).T
        return np.triu(slots)

    def _factorised(self, block: Block, test: _Factors, trial: _Factors, half: bool) -> Slots:
        """Contract one axis at a time, summing terms as soon as their remaining factors agree.

        Slots are held as (remaining points, points of this axis, pairs of functions so far), and
        ``pairs`` has the numbers of each pair's functions on their grids.
        """
        terms = {
            _derivative_kinds(a, b, len(test.tables)): self._slots(output)[:, None]
            for (a, b), output in block.items()
        }
        pairs = np.zeros((2, 1), dtype=np.int64)
        for axis, (left, right) in enumerate(zip(test.tables, trial.tables, strict=True)):
            n_points, shape = len(left), (left.shape[2], right.shape[2])
            i, j = np.indices(shape).reshape(2, -1)
            if half and axis == 0:
                i, j = np.triu_indices(shape[0])
            last = axis == len(test.tables) - 1
            wanted = pairs[0] <= pairs[1] if half else np.ones(pairs.shape[1], dtype=bool)
            groups: dict[tuple[tuple[int, int], ...], list[tuple[Floats, Slots]]] = {}
            for ((a, b), *rest), slots in terms.items():
                matrix = test.weights[axis][:, None] * left[:, a, i] * right[:, b, j]
                inputs = slots.reshape(-1, n_points, pairs.shape[1])[..., wanted].swapaxes(1, 2)
                groups.setdefault(tuple(rest), []).append((matrix, inputs))
            terms = {}
            for kinds, members in groups.items():
                inputs = np.concatenate([member[1] for member in members], axis=2)
                matrix = np.vstack([member[0] for member in members])
                flat = inputs.reshape(-1, inputs.shape[2])
                result = self._step(matrix, flat, axis == 0, temporary=not last)
                terms[kinds] = result.reshape(len(inputs), -1)
            grown = pairs[:, wanted, None] * np.array(shape)[:, None, None]
            pairs = (grown + np.array([i, j])[:, None]).reshape(2, -1)
        grid = np.zeros((len(test.numbers), len(trial.numbers)), dtype=np.int64)
        grid[pairs[0], pairs[1]] = terms[()].ravel()
        return (np.triu(grid) if half else grid)[np.ix_(test.numbers, trial.numbers)]

    def _slots(self, output: Output) -> Slots:
        return output.slot + output.varies * np.arange(len(self.weights))

    def _step(
        self, matrix: Floats, inputs: Slots, tape: bool, size: int = 0, temporary: bool = False
    ) -> Slots:
        """Multiply each row of input slots by the matrix, or by its first ``size`` columns."""
        data = np.ascontiguousarray(matrix, dtype=np.float64).tobytes()
        if data not in self._matrices:
            self._matrices[data] = self._n_matrix
            self._n_matrix += matrix.size
        size = size or matrix.shape[1]
        count = len(inputs) * size
        if temporary:
            first = _TEMPORARY + self._n_temporary
            self._n_temporary += count
            self._most_temporary = max(self._most_temporary, self._n_temporary)
        else:
            first = self._n_results
            self._n_results += count
        where = [self._matrices[data], matrix.shape[1], self._n_index, first]
        self._steps.append([tape, size, len(matrix), len(inputs), *where])
        self._indices.append(inputs.ravel())
        self._n_index += inputs.size
        return np.arange(first, first + count).reshape(-1, size)


@dataclass(frozen=True, eq=False)
class _Factors:
    """A table as a product of one-dimensional ones, each of shape (points, 2, functions)."""

    tables: list[Floats]
    weights: list[Floats]
    numbers: Slots

    @classmethod
    def of(cls, table: Table, layout: Layout) -> _Factors | None:
        """Factorise a nodal basis on a grid at a product rule, with x running fastest."""
        points, nodes = layout.points, table.basis_nodes
        if points is None or nodes is None or not 2 <= points.shape[1] == nodes.shape[1]:
            return None
        lines = [np.unique(x.round(12), return_inverse=True) for x in nodes.T]
        counts = [len(np.unique(x.round(12))) for x in points.T]
        sizes = [len(line) for line, _ in lines]
        if math.prod(counts) != len(points) or math.prod(sizes) != table.values.shape[2]:
            return None
        grid = layout.weights.reshape(counts[::-1]).T
        tables, weights = [], []
        for axis, (_, which) in enumerate(lines):
            # The functions of the other axes sum to one, so summing over them leaves this axis's.
            along = math.prod(counts[:axis]) * np.arange(counts[axis])
            tables.append(table.values[along][:, [0, 1 + axis]] @ np.eye(sizes[axis])[which])
            share = np.moveaxis(grid, axis, 0).reshape(counts[axis], -1).sum(axis=1)
            weights.append(share / share.sum() if axis else share)
        factors = cls(tables, weights, np.ravel_multi_index([which for _, which in lines], sizes))
        return (
            factors if factors._reproduces(table, layout, [which for _, which in lines]) else None
        )

    def _reproduces(self, table: Table, layout: Layout, functions: list[Slots]) -> bool:
        counts = [len(weights) for weights in self.weights]
        points = np.unravel_index(np.arange(len(layout.weights)), counts, order="F")
        values, weights = np.ones_like(table.values), np.ones_like(layout.weights)
        for axis, line in enumerate(self.tables):
            rows = (np.arange(values.shape[1]) == 1 + axis).astype(int)
            values = values * line[np.ix_(points[axis], rows, functions[axis])]
            weights = weights * self.weights[axis][points[axis]]
        return bool(
            np.abs(values - table.values).max() <= 1e-13 * np.abs(values).max()
            and np.abs(weights - layout.weights).max() <= 1e-14
        )


def _derivative_kinds(a: int, b: int, tdim: int) -> tuple[tuple[int, int], ...]:
    """For each axis, whether the test and the trial function are differentiated along it."""
    return tuple((int(a == axis + 1), int(b == axis + 1)) for axis in range(tdim))


def _factorised_cost(block: Block, test: _Factors, trial: _Factors) -> float:
    kinds = {_derivative_kinds(a, b, len(test.tables)) for a, b in block}
    cost, size = 0.0, math.prod(len(line) for line in test.tables)
    for left, right in zip(test.tables, trial.tables, strict=True):
        size = size // len(left) * left.shape[2] * right.shape[2]
        groups = {kind[1:] for kind in kinds}
        cost += size * (len(kinds) * len(left) + len(groups) * _STORE_COST)
        kinds = groups
    return cost
