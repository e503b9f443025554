"""Turns graph nodes into the instructions of the compiled accumulator machine.

An instruction is (operation, destination, a, b, c). It leaves its result in the accumulator, and
in the destination register too unless that is negative. A register holds one value for each of a
block of cells. There are four lists of instructions: one is run once, one for each block, one for
each quadrature point of a block, and one for each block after its points. Before a run,
``_link.pxi`` joins the instructions of each sum into one.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from termwise.assembly.graph import IDENTITIES, Node, Scalar, is_zero
from termwise.assembly.inputs import (
    AFTER_POINTS,
    PER_CELL,
    PER_POINT,
    UNIFORM,
    ArrayInput,
    Interpolated,
)
from termwise.assembly.pullback import Layout

#: In the order of the enumeration in ``_machine.pxi``.
Op = IntEnum(
    "Op",
    "copy negate sum difference product minus_product add subtract add_product subtract_product"
    " multiply minus_multiply scale add_scaled output interpolate load check check_less eigen"
    " reciprocal reciprocal_or_zero sqrt less less_equal where power power_or_zero arctan2 exp"
    " expm1 log log1p sin cos tanh",
    start=0,
)
#: The instruction and sign for a product with a uniform factor, which is read once and not by lane.
_SCALINGS = {
    Op.product: (Op.scale, 1),
    Op.minus_product: (Op.scale, -1),
    Op.add_product: (Op.add_scaled, 1),
    Op.subtract_product: (Op.add_scaled, -1),
}
#: The operands of an eigendecomposition and its results: 3 values, then 3 vectors.
EIGEN_OPERANDS, EIGEN_RESULTS = 6, 12
#: Stands among the rows of tables for the share of each point in the weights.
SHARES: tuple[int, ...] = ()
#: A value with a sign: negations cost nothing, as they end up in the choice of instruction.
Signed = tuple[Any, bool]
#: The parts of a sum: whether each is subtracted, and its one or two factors.
Summands = list[tuple[bool, list[Any]]]


class Output(NamedTuple):
    """Where the tape leaves a result: in one slot, or in one for each point from that slot on."""

    slot: int
    varies: bool


#: Slot 0 is never written.
ZERO = Output(0, False)


class Gather(NamedTuple):
    """Nodal data that is copied to registers, column by column, before a block is run.

    If it is relative, the value at the first node is subtracted from those at the others.
    """

    source: int
    side: int
    register: int
    is_relative: bool


@dataclass(frozen=True, eq=False)
class Tape:
    """Instructions and what they refer to. Array 0 of a ``load`` is ``constants``."""

    code: tuple[NDArray[np.int32], ...]
    n_registers: int
    n_slots: int
    constants: NDArray[np.float64]
    table: NDArray[np.float64]
    gathers: tuple[Gather, ...]
    arrays: tuple[int, ...]
    rows: tuple[tuple[int, ...], ...]

    def with_tables(self, layout: Layout) -> Tape:
        """Return the tape with its ``rows`` (source, side, row) taken from a layout's tables."""
        columns = [
            layout.shares[:, None] if x == SHARES else layout.tables[x[0], x[1]].values[:, x[2]]
            for x in self.rows
        ]
        table = np.hstack([np.empty((len(layout.weights), 0)), *columns])
        return replace(self, table=np.ascontiguousarray(table))


def write_tape(
    results: Sequence[Scalar],
    checks: Sequence[Scalar],
    define: Callable[[Hashable], Any],
    layout: Layout,
) -> tuple[Tape, list[Output]]:
    """Compile the results, and the conditions that must hold at each point, with no tables yet."""
    writer = _Writer(define, layout)
    outputs = writer.write(results, checks)
    return writer.finish(), outputs


class _Writer:
    def __init__(self, define: Callable[[Hashable], Any], layout: Layout) -> None:
        self.define, self.layout = define, layout
        self.resolved: dict[Node, Signed] = {}
        self.operands: dict[Any, list[Signed]] = {}
        self.level: dict[Any, int] = {}
        self.uses: dict[Any, int] = {}
        self.code: tuple[list[list[Any]], ...] = ([], [], [], [])
        self.done: set[Any] = set()
        self.parts: dict[Node, list[Node]] = {}
        self.constants: list[float] = []
        self.arrays: dict[int, int] = {}
        self.gathers: dict[tuple[int, int], Gather] = {}
        self.fixed: dict[Any, int] = {}
        self.rows: dict[tuple[int, ...], int] = {}
        self.n_columns = 0
        self.n_fixed = EIGEN_OPERANDS + EIGEN_RESULTS
        self.n_slots = 1

    def write(self, results: Sequence[Scalar], checks: Sequence[Scalar]) -> list[Output]:
        wanted = [self._resolve(value) for value in results]
        conditions = [self._resolve(value)[0] for value in checks]
        unique = [signed for signed in dict.fromkeys(wanted) if not is_zero(signed[0])]
        self._survey([*conditions, *(value for value, _ in unique)])
        self._place_gathers()
        for number, value in enumerate(conditions):
            self._check(value, number)
        outputs = {signed: self._output(*signed) for signed in unique}
        return [outputs.get(signed, ZERO) for signed in wanted]

    def _resolve(self, value: Any) -> Signed:
        """Look through negations, identities and the inputs that the pull-back defines."""
        if value.__class__ is not Node:
            return float(value), False
        if value not in self.resolved:
            target, negative = None, value.op == "neg"
            if negative or value.op in IDENTITIES:
                target = value.args[0]
            elif value.op == "input":
                target = self.define(value.data)
            inner, flipped = (value, False) if target is None else self._resolve(target)
            self.resolved[value] = inner, flipped != negative
        return self.resolved[value]

    def _survey(self, roots: list[Any]) -> None:
        """Find the operands, the level and the number of uses of every value."""
        operands, levels, uses, resolved = self.operands, self.level, self.uses, self.resolved
        for root in roots:
            uses[root] = uses.get(root, 0) + 1
        stack = list(roots)
        while stack:
            value = stack.pop()
            if value in levels:
                continue
            if value.__class__ is not Node or value.op == "input":
                operands[value] = []
                levels[value] = value.data.level if value.__class__ is Node else UNIFORM
            elif value not in operands:
                found = operands[value] = [resolved.get(x) or self._resolve(x) for x in value.args]
                stack.append(value)
                for operand, _ in found:
                    uses[operand] = uses.get(operand, 0) + 1
                    stack.append(operand)
            else:
                levels[value] = max([levels[operand] for operand, _ in operands[value]])
                if value.op == "spread":
                    levels[value] = PER_POINT
                elif value.op == "mean" and levels[value] == PER_POINT:
                    levels[value] = AFTER_POINTS
                elif levels[value] == AFTER_POINTS:
                    assert all(levels[operand] != PER_POINT for operand, _ in operands[value])
                elif value.op == "part":
                    self.parts.setdefault(operands[value][0][0], []).append(value)

    def _place_gathers(self) -> None:
        """Give registers to nodal data. Linear simplices need only differences for gradients."""
        reads: dict[tuple[int, int], list[Node]] = {}
        for value in self.level:
            if isinstance(key := getattr(value, "data", None), Interpolated):
                reads.setdefault((key.source, key.side), []).append(value)
        for place, nodes in reads.items():
            table, first = self.layout.tables[place], self.n_fixed
            n_basis = table.values.shape[2]
            pairs = [table.differences[node.data.row] or (0, -1) for node in nodes]
            self.gathers[place] = Gather(*place, first, all(start == 0 for _, start in pairs))
            self.n_fixed += n_basis * table.width
            if self.gathers[place].is_relative:
                for node, (end, _) in zip(nodes, pairs, strict=True):
                    self.fixed[node] = first + node.data.column * n_basis + end
                self.done.update(nodes)

    def _check(self, condition: Any, number: int) -> None:
        op, values = Op.check, [condition]
        if getattr(condition, "op", None) == "less":
            operands, signs = zip(*self.operands[condition], strict=True)
            op, values = (op, values) if any(signs) else (Op.check_less, list(operands))
        for value in values:
            self._compute(value)
        self.code[max(self.level[condition], PER_CELL)].append([op, None, values, number])

    def _summands(self, root: Node) -> Summands:
        """Flatten a sum into signed values and products, through nodes that only it uses."""
        summands, stack = [], [(root, False)]
        while stack:
            value, negative = stack.pop()
            private = value is root or (
                self.uses[value] == 1 and self.level[value] == self.level[root]
            )
            op = getattr(value, "op", None) if private else None
            if op == "add":
                stack += [(x, sign != negative) for x, sign in reversed(self.operands[value])]
            elif op == "mul":
                (a, first), (b, second) = self.operands[value]
                summands.append((negative ^ first ^ second, [a, b]))
            else:
                summands.append((negative, [value]))
        return summands

    def _kind(self, summand: tuple[bool, list[Any]]) -> int:
        """Number multiples, added products and subtracted ones as ``_link.pxi`` can join them."""
        negative, factors = summand
        if len(factors) == 1 or UNIFORM in (self.level[factors[0]], self.level[factors[1]]):
            return 0
        return 1 + negative

    def _schedule(self, root: Any, sums: dict[Any, Summands]) -> list[Any]:
        """List, depth first, what is still to be computed for a root; flatten sums on the way."""
        order, stack, done = [], [(root, False)], self.done
        while stack:
            value, ready = stack.pop()
            if ready:
                order.append(value)
            elif value not in done:
                done.add(value)
                stack.append((value, True))
                if value.__class__ is Node and value.op in ("add", "mul"):
                    sums[value] = self._summands(value)
                    needs = [factor for _, factors in sums[value] for factor in factors]
                else:
                    needs = [operand for operand, _ in self.operands[value]]
                stack += [(need, False) for need in reversed(needs) if need not in done]
        return order

    def _compute(self, root: Any) -> None:
        sums: dict[Any, Summands] = {}
        for value in self._schedule(root, sums):
            code = self.code[self.level[value]]
            if value in sums:
                _write_sum(code, value, sorted(sums[value], key=self._kind))
            elif value.__class__ is not Node:
                code.append([Op.load, value, [], 0, len(self.constants)])
                self.constants.append(value)
            elif value.op == "input":
                code.append(self._read(value))
            elif value.op == "spread":
                code.append(self._spread(value))
            elif value.op == "mean":
                self._mean(value)
            elif value.op == "eigen":
                for register, (operand, negative) in enumerate(self.operands[value]):
                    code.append([Op.negate if negative else Op.copy, _Fixed(register), [operand]])
                code.append([Op.eigen, None, []])
                for part in self.parts[value]:
                    code.append([Op.copy, part, [_Fixed(EIGEN_OPERANDS + part.data)]])
            elif value.op != "part":
                operands = []
                for position, (operand, negative) in enumerate(self.operands[value]):
                    operands.append((value, position) if negative else operand)
                    if negative:
                        code.append([Op.negate, operands[-1], [operand]])
                thirds = _thirds(operands[-1]) if value.op.startswith("power") else 0
                code.append([Op[value.op], value, operands, thirds])

    def _read(self, node: Node) -> list[Any]:
        key = node.data
        if isinstance(key, ArrayInput):
            number = self.arrays.setdefault(key.slot, len(self.arrays) + 1)
            return [Op.load, node, [], number, key.entry]
        place = key.source, key.side
        table = self.layout.tables[place]
        n_basis = table.values.shape[2]
        first = self.gathers[place].register + key.column * n_basis
        if pair := table.differences[key.row]:
            return [Op.difference, node, [_Fixed(first + function) for function in pair]]
        return self._interpolate(node, _Fixed(first), (*place, key.row), n_basis)

    def _spread(self, node: Node) -> list[Any]:
        """Interpolate between values on a skeleton, which are first put side by side."""
        first = self.n_fixed
        self.n_fixed += len(node.args)
        for register, (operand, negative) in enumerate(self.operands[node], first):
            if negative or operand in self.fixed:
                copy = [Op.negate if negative else Op.copy, _Fixed(register), [operand]]
                self.code[self.level[operand]].append(copy)
            else:
                self.fixed[operand] = register
        return self._interpolate(node, _Fixed(first), (*node.data, 0), len(node.args))

    def _mean(self, node: Node) -> None:
        """Add up a value over the points, times the share of each in the weights."""
        ((operand, negative),), level = self.operands[node], self.level[node]
        copy = Op.negate if negative else Op.copy
        if level != AFTER_POINTS:
            self.code[level].append([copy, node, [operand]])
            return
        # Fixed registers start as zeros, and the first of these two is never written.
        zero, total = _Fixed(self.n_fixed), _Fixed(self.n_fixed + 1)
        self.n_fixed += 2
        self.code[PER_CELL].append([Op.copy, total, [zero]])
        weighted = self._interpolate(None, operand, SHARES, 1)
        self.code[PER_POINT].extend([weighted, [Op.add, total, [total]]])
        self.code[AFTER_POINTS].append([copy, node, [total]])

    def _interpolate(self, node: Any, first: Any, row: tuple[int, ...], size: int) -> list[Any]:
        if row not in self.rows:
            self.rows[row] = self.n_columns
            self.n_columns += size
        return [Op.interpolate, node, [first], self.rows[row], size]

    def _output(self, value: Any, negative: bool) -> Output:
        self._compute(value)
        level = max(self.level[value], PER_CELL)
        code = self.code[level]
        if negative or not code or code[-1][1] is not value:
            code.append([Op.negate if negative else Op.copy, None, [value]])
        output = Output(self.n_slots, level == PER_POINT)
        code.append([Op.output, None, [], output.slot])
        self.n_slots += len(self.layout.weights) if output.varies else 1
        return output

    def finish(self) -> Tape:
        """Give registers to the values; one that a later level reads keeps its register."""
        last_read: dict[Any, tuple[int, int]] = {}
        for level, code in enumerate(self.code):
            for position, instruction in enumerate(code):
                for operand in instruction[2]:
                    last_read[operand] = level, position
        registers = dict(self.fixed)
        n_registers, arrays = self.n_fixed, []
        free: list[int] = []
        for level, code in enumerate(self.code):
            rows, own = [], set()
            for position, (op, result, operands, *numbers) in enumerate(code):
                levels = [*map(self.level.get, operands)] if op in _SCALINGS else []
                if level != UNIFORM and UNIFORM in levels:
                    op, *numbers = _SCALINGS[op]
                    operands = operands if levels[1] == UNIFORM else operands[::-1]
                read = [x.register if isinstance(x, _Fixed) else registers[x] for x in operands]
                for operand in dict.fromkeys(operands):
                    if operand in own and last_read[operand] == (level, position):
                        free.append(registers[operand])
                if isinstance(result, _Fixed):
                    register = result.register
                elif result in self.fixed or result not in last_read:
                    register = self.fixed.get(result, -1)
                else:
                    if not free:
                        free.append(n_registers)
                        n_registers += 1
                    register = registers[result] = free.pop()
                    own.add(result)
                rows.append([op, register, *read, *numbers, 0, 0, 0][:5])
            arrays.append(np.array(rows, dtype=np.int32).reshape(-1, 5))
        return Tape(
            code=tuple(arrays),
            n_registers=n_registers,
            n_slots=self.n_slots,
            constants=np.array(self.constants).reshape(1, 1, -1),
            table=np.empty((0, 0)),
            gathers=tuple(self.gathers.values()),
            arrays=tuple(self.arrays),
            rows=tuple(self.rows),
        )


class _Fixed(NamedTuple):
    """A register that is not allocated."""

    register: int


def _thirds(exponent: Any) -> int:
    """Return how many thirds a small constant exponent has, or 0 if it is whole or no such one."""
    count = round(3 * exponent) if isinstance(exponent, float) and abs(exponent) < 4 else 0
    return count if count % 3 and abs(exponent - count / 3) < 5e-16 else 0


def _write_sum(code: list[list[Any]], result: Node, summands: Summands) -> None:
    """Write a sum. It starts with what is in the accumulator, if that is a part of it."""
    held = code[-1][1] if code else None
    usable = (k for k, (minus, x) in enumerate(summands) if held in x and len(x) > minus)
    start, rest = next(usable, None), list(summands)
    negative, factors = rest.pop(start or 0)
    if start is not None:
        if len(factors) == 2:
            other = factors[1 - factors.index(held)]
            code.append([Op.minus_multiply if negative else Op.multiply, None, [other]])
    elif len(factors) == 2:
        code.append([Op.minus_product if negative else Op.product, None, factors])
    elif rest and len(rest[0][1]) == 1 and not (negative and rest[0][0]):
        subtract, (other,) = rest.pop(0)
        pair = [other, factors[0]] if negative else [factors[0], other]
        code.append([Op.difference if negative or subtract else Op.sum, None, pair])
    else:
        code.append([Op.negate if negative else Op.copy, None, factors])
    for negative, factors in rest:
        ops = (Op.add, Op.subtract) if len(factors) == 1 else (Op.add_product, Op.subtract_product)
        code.append([ops[negative], None, factors])
    code[-1][1] = result
