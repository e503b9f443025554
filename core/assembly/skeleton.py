"""Computes the linear parts of a residual from a few numbers, and not at all points of a rule.

On an affine cell, the gradient of a quadratic field is fixed by four numbers, its skeleton, however
many points the rule has. So is all that is linear in it, with factors that are constant on the
cell. Such a value is worked out on the skeleton alone. It is spread to the points only where a
nonlinear operation needs it. What is linear to the end is integrated from the skeleton.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from termwise.assembly.graph import (
    FUNCTIONS,
    IDENTITIES,
    Graph,
    Node,
    Scalar,
    apply,
    in_order,
    is_zero,
)
from termwise.assembly.inputs import INITIAL_MESH, PER_CELL, PER_POINT, Interpolated
from termwise.assembly.pullback import Layout, Table

Floats = NDArray[np.float64]
Place = tuple[int, int]
#: The factor of each (component, real or imaginary part, row of the test function's table).
Results = dict[tuple[int, int, int], Scalar]

#: How closely, for the size of its entries, a skeleton must reproduce a table.
_ACCURACY = 2e-14


@dataclass(frozen=True, eq=False)
class Skeleton:
    """How numbers are read from values at the points, (numbers, points), and the reverse."""

    reading: Floats
    weights: Floats

    def __len__(self) -> int:
        return len(self.reading)

    def read(self, functions: Floats) -> Floats:
        """Return the numbers of functions (points, functions); nearly whole ones are made so."""
        found = self.reading @ functions
        return np.where(abs(found - found.round()) <= _tolerance(functions), found.round(), found)

    def reproduces(self, functions: Floats) -> bool:
        """Whether functions follow from their numbers."""
        errors = self.weights @ self.read(functions) - functions
        return bool(np.abs(errors).max() <= _tolerance(functions))


def _tolerance(functions: Floats) -> float:
    return _ACCURACY * float(np.abs(functions).max())


def skeleton_of_slopes(functions: Floats, points: Floats) -> Skeleton | None:
    """Take linear functions by their value at the origin and their slopes; None for others.

    Of a nodal basis, few functions have a share in each of these numbers.
    """
    weights = np.column_stack([np.ones(len(points)), points])
    skeleton = Skeleton(np.linalg.pinv(weights), weights)
    return skeleton if skeleton.reproduces(functions) else None


def skeleton_of_points(functions: Floats) -> Skeleton | None:
    """Choose points by pivoted orthogonalisation; None if that takes more than half of them."""
    rest, points = functions.copy(), list[int]()
    while (sizes := (rest * rest).sum(axis=1)).max() > _tolerance(functions) ** 2:
        points.append(int(sizes.argmax()))
        if 2 * len(points) > len(functions):
            return None
        rest -= np.outer(rest @ rest[points[-1]] / sizes.max(), rest[points[-1]])
    reading = np.equal.outer(points, range(len(functions))).astype(float)
    skeleton = Skeleton(reading, functions @ np.linalg.pinv(functions[points]))
    return skeleton if skeleton.reproduces(functions) else None


def may_have_skeletons(layout: Layout) -> bool:
    """Whether a layout is that of affine simplices, with points to spare or varying gradients."""
    if layout.points is None or not layout.is_inside_simplices:
        return False
    varies = any(PER_POINT in table.levels[1:] for table in layout.tables.values())
    needed = (layout.points.shape[1] + 1) * (1 if varies else 2)
    return len(layout.weights) >= needed


class _Value(NamedTuple):
    """A scalar of the new graph, in three equal forms.

    Attributes:
        plain: with no skeletons.
        whole: with skeletons where they help. ``cost`` counts its linear operations at a point.
        parts: values on numbered skeletons, which add up to it together with ``rest``.
    """

    plain: Any
    whole: Any
    rest: Any
    parts: dict[int, list[Any]]
    varies: bool
    cost: float = 0


class Thinning:
    """Rebuilds a residual in a new graph, whose inputs are all read from tables and arrays."""

    def __init__(self, layout: Layout, define: Callable[[Hashable], Any]) -> None:
        self._graph, self._define, self._layout = Graph(), define, layout
        self._skeletons: list[Skeleton] = []
        self._families: dict[tuple[Place, bool], int | None] = {}
        self._rows = {place: list(x.values.swapaxes(0, 1)) for place, x in layout.tables.items()}
        self._added: dict[Hashable, int] = {}
        self._values: dict[Node, _Value] = {}

    def rewrite(
        self, results: Results, conditions: Sequence[Scalar], test: Place
    ) -> tuple[Results, list[Scalar], Layout] | None:
        """Return the same with a layout that has more rows and tables, or None if it is no gain."""
        self._visit([*results.values(), *conditions])
        thin: Results = {}
        for number, skeleton in enumerate(self._skeletons):
            for k, weights in enumerate(skeleton.weights.T):  # One by one needs fewest registers.
                for (column, part, row), result in results.items():
                    if known := self._value(result).parts.get(number):
                        functions = weights[:, None] * self._rows[test][row]
                        added = self._add_row(test, (row, number, k), functions)
                        thin[column, part, added] = known[k]
        thin |= {key: self._value(result).rest for key, result in results.items()}
        plain = [self._value(result).plain for result in results.values()]
        if not self._skeletons or self._work(thin.values(), test) >= self._work(plain, test):
            return None
        tables = {
            place: replace(table, values=np.stack(self._rows[place], axis=1))
            for place, table in self._layout.tables.items()
        }
        for number, skeleton in enumerate(self._skeletons):
            tables[_place_of(number)] = Table(skeleton.weights[:, None], 1)
        checks = [self._value(condition).whole for condition in conditions]
        return thin, checks, replace(self._layout, tables=tables)

    def _value(self, scalar: Any) -> _Value:
        if scalar.__class__ is Node:
            return self._values[scalar]
        return _Value(float(scalar), float(scalar), float(scalar), {}, False)

    def _visit(self, roots: list[Any]) -> None:
        """Rebuild each node after its operands, looking through identities and defined inputs."""
        stack: list[tuple[Any, Any]] = [(root, None) for root in roots]
        while stack:
            node, operands = stack.pop()
            if node.__class__ is not Node or node in self._values:
                continue
            if operands is not None:
                self._values[node] = self._rebuild(node, list(map(self._value, operands)))
                continue
            operands = node.args[:1] if node.op in IDENTITIES else node.args
            if node.op == "input" and (definition := self._define(node.data)) is not None:
                operands = (definition,)
            stack += [(node, operands), *((operand, None) for operand in operands)]

    def _rebuild(self, node: Node, operands: list[_Value]) -> _Value:
        if node.op == "input" or node.op in IDENTITIES:
            return operands[0] if operands else self._input(node.data)
        plain = self._apply(node, [x.plain for x in operands])
        whole = self._apply(node, [x.whole for x in operands])
        varying = [x for x in operands if x.varies]
        is_linear = node.op in ("add", "neg") or (node.op == "mul" and len(varying) == 1)
        if not is_linear or not any(x.parts for x in varying):
            return _Value(plain, whole, whole, {}, bool(varying))
        parts, rest = {}, self._apply(node, [x.rest for x in operands])
        for number in sorted({number for x in varying for number in x.parts}):
            size = len(self._skeletons[number])
            absent = ([x.whole if node.op == "mul" else 0.0] * size for x in operands)
            columns = (x.parts.get(number, y) for x, y in zip(operands, absent, strict=True))
            parts[number] = [self._apply(node, row) for row in zip(*columns, strict=True)]
        cost = (node.op != "neg") + sum(x.cost for x in varying)
        return self._cheaper(_Value(plain, whole, rest, parts, True, cost))

    def _apply(self, node: Node, args: Sequence[Any]) -> Any:
        if node.op == "add":
            return args[0] + args[1]
        if node.op == "mul":
            return args[0] * args[1]
        if node.op == "neg":
            return -args[0]
        if node.op in FUNCTIONS:
            return apply(node.op, *args)
        return self._atom(node.op, args, node.data)

    def _atom(self, op: str, args: Sequence[Any], data: Hashable) -> Node:
        node = self._graph.atom(op, args, data)
        node.data = data
        return node

    def _input(self, key: Any) -> _Value:
        node, varies = self._graph.input(key), key.level == PER_POINT
        number = self._family(key) if varies and isinstance(key, Interpolated) else None
        if number is None:
            return _Value(node, node, node, {}, varies)
        place, known = (key.source, key.side), list[Any]()
        functions = self._rows[place][key.row]
        for shares in self._skeletons[number].read(functions) + 0.0:  # Which leaves no -0.0.
            row = self._add_row(place, shares.tobytes(), np.broadcast_to(shares, functions.shape))
            entry = key._replace(row=row, level=PER_CELL)
            known.append(self._graph.input(entry) if shares.any() else 0.0)
        return self._cheaper(_Value(node, node, 0.0, {number: known}, True, self._cost(node)))

    def _cheaper(self, value: _Value) -> _Value:
        """Get the whole by spreading its parts, unless the present way costs no more."""
        cost = sum(map(len, value.parts.values())) + 1
        if value.cost <= cost:
            return value
        whole = value.rest
        for number, known in value.parts.items():
            if not all(map(is_zero, known)):
                whole = whole + self._atom("spread", known, _place_of(number))
        return value._replace(whole=whole, cost=cost - 1)

    def _family(self, key: Interpolated) -> int | None:
        """Return the number of the skeleton of a table's values, or of all its derivatives."""
        place, is_derivative = (key.source, key.side), key.row > 0
        if (place, is_derivative) not in self._families:
            table = self._layout.tables[place].values
            functions = (table[:, 1:] if is_derivative else table[:, :1]).reshape(len(table), -1)
            number, points = None, self._layout.points
            assert points is not None
            if own := skeleton_of_slopes(functions, points) or skeleton_of_points(functions):
                alike = (len(x) == len(own) and x.reproduces(functions) for x in self._skeletons)
                number = [*alike, True].index(True)
                self._skeletons += [own] * (number == len(self._skeletons))
            self._families[place, is_derivative] = number
        return self._families[place, is_derivative]

    def _add_row(self, place: Place, name: Hashable, functions: Floats) -> int:
        if (place, name) not in self._added:
            self._added[place, name] = len(self._rows[place])
            self._rows[place].append(functions)
        return self._added[place, name]

    def _cost(self, node: Node) -> float:
        """Return about how many multiplications a node takes."""
        if node.op == "input" and isinstance(key := node.data, Interpolated):
            functions = self._rows[key.source, key.side][key.row]
            return int(np.count_nonzero(functions)) / len(functions)
        return {"neg": 0, "add": 0.5, "spread": len(node.args)}.get(node.op, 1)

    def _work(self, results: Iterable[Scalar], test: Place) -> float:
        """Return about how many multiplications results and their integrals take on a cell."""
        n_points, n_basis = self._rows[test][0].shape
        roots = [result for result in results if not is_zero(result)]
        repeats: dict[Any, int] = {}
        for node in in_order(roots):
            is_read = node.op == "input" and node.data.level == PER_POINT
            varies = is_read or node.op == "spread" or n_points in map(repeats.get, node.args)
            repeats[node] = n_points if varies else 1
        tape = sum(count * self._cost(node) for node, count in repeats.items())
        return tape + sum(repeats.get(root, 1) for root in roots) * (2 + n_basis / 2)


def _place_of(skeleton: int) -> Place:
    """Return where a layout has the table of a skeleton's weights: below all real sources."""
    return INITIAL_MESH - 1 - skeleton, 0
