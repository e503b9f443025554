"""Lowers a traced expression to a program: differentiate, pull back, write the tape, plan."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from termwise.assembly.contraction import Block, Contraction, Planner
from termwise.assembly.derivatives import gradient, jacobian
from termwise.assembly.fewer_points import with_fewer_points
from termwise.assembly.graph import Graph, Node, Scalar, fingerprint_of, inputs_of, is_zero
from termwise.assembly.inputs import ACTUAL_MESH, INITIAL_MESH, Data, FieldInput, Space
from termwise.assembly.pullback import Entry, Layout, Pullback, mean
from termwise.assembly.skeleton import Thinning, may_have_skeletons
from termwise.assembly.tape import ZERO, Output, Tape, write_tape
from termwise.errors import TermError

#: Entries of one element matrix; a group of cells then needs 2 GB of work space.
MAX_ELEMENT_ENTRIES = 2**25
#: The programs that were used last, by the fingerprint of what they compute.
_PROGRAMS: OrderedDict[Hashable, Program] = OrderedDict()
_MAX_PROGRAMS = 256
#: A program with larger tables goes when its problem does.
_MAX_KEPT_BYTES = 2**26


class Check(NamedTuple):
    """A condition that must hold at each point, and what to say of a cell where it does not."""

    condition: Scalar
    message: str


class Request(NamedTuple):
    """What to compute: ``values`` at points, ``integrals``, a ``vector`` or ``matrices``."""

    kind: str
    test: Space | None = None
    trials: tuple[Space, ...] = ()


@dataclass(frozen=True, eq=False)
class Program:
    """A tape and a contraction, and the slots in which they leave each result.

    Slots have shape (points, roots) for values, (roots,) for integrals, (functions, components x
    roots) for a vector, and (test functions, trial functions, test components, trial components x
    roots) for each matrix. The roots of a weak form are its real part and any imaginary part.
    """

    tape: Tape
    contraction: Contraction
    slots: tuple[NDArray[np.int32], ...]

    @cached_property
    def nonzero(self) -> tuple[int, ...]:
        """The numbers of the results that can differ from zero."""
        return tuple(k for k, slots in enumerate(self.slots) if slots.any())

    @cached_property
    def work(self) -> int:
        """About how many operations an entity takes."""
        _, before, per_point, after = map(len, self.tape.code)
        per_cell = before + after
        multiplications = self.contraction.multiplications
        moves = sum(slots.size for slots in self.slots)
        return 2 * (per_cell + per_point * len(self.tape.table)) + multiplications + 10 * moves


def check_element_size(n_rows: int, n_columns: int, per_pair: int) -> None:
    """Refuse an element matrix of so many nodes, with so many entries for each pair of them."""
    if n_rows * n_columns * per_pair > MAX_ELEMENT_ENTRIES:
        raise TermError(
            f"An element matrix of {n_rows} x {n_columns} nodes is past the limit of "
            f"{MAX_ELEMENT_ENTRIES:,} entries. Use a lower order."
        )


class Expression:
    """Scalars of a graph, with the checks that go with them and the derivatives found so far."""

    def __init__(
        self, graph: Graph, roots: Sequence[Scalar], checks: Sequence[Check], data: Data
    ) -> None:
        self.graph, self.roots, self.checks, self.data = graph, list(roots), list(checks), data
        everything = [*roots, *(check.condition for check in checks)]
        self.inputs = inputs_of(everything)
        self._key = len(roots), tuple(map(fingerprint_of, everything))
        self._residuals: dict[Space, list[tuple[int, FieldInput, Scalar]]] = {}
        self._tapes: dict[Hashable, tuple[Tape, dict[Any, Output]]] = {}
        self._tangents: dict[Request, list[dict[Node, Scalar]]] = {}

    def program(self, request: Request, layout: Layout) -> Program:
        """Return the program for one layout. Its last check is that cells are not inside out."""
        key = self._key, request, layout.key
        program = _PROGRAMS.pop(key, None) or self._compile(request, layout)
        if program.tape.table.nbytes + program.contraction.matrices.nbytes <= _MAX_KEPT_BYTES:
            _PROGRAMS[key] = program
        if len(_PROGRAMS) > _MAX_PROGRAMS:
            _PROGRAMS.popitem(last=False)
        return program

    def tables(self, n_sides: int) -> set[tuple[int, int]]:
        """Return the (source, side) of each table that is needed on a patch."""
        needed = {(ACTUAL_MESH, 0)}
        for node in self.inputs:
            if hasattr(key := node.data, "side"):
                mesh = INITIAL_MESH if key.initial else ACTUAL_MESH
                needed |= {(mesh, 0), (mesh, min(key.side, n_sides - 1))}
                if isinstance(key, FieldInput) and key.side < n_sides:
                    needed.add((key.slot, key.side))
        return needed

    def _write(self, request: Request, layout: Layout) -> tuple[Tape, dict[Any, Output], Layout]:
        """Return a tape, where it leaves each result, and the layout that it is written for."""
        pullback = Pullback(self.graph, layout, divides_last=request.kind != "matrices")
        if request.kind == "values":
            results: dict[Any, Scalar] = dict(enumerate(self.roots))
        elif request.test is None:
            results = {k: root * pullback.measure for k, root in enumerate(self.roots)}
        elif request.kind == "vector":
            results = self._pulled_back_vector(request.test, pullback)
        else:
            results = self._pulled_back_matrices(request, pullback)
        conditions = [check.condition for check in self.checks] + [pullback.is_upright()]
        if request.kind == "vector" and request.test and may_have_skeletons(layout):
            thin = Thinning(layout, pullback.define).rewrite(results, conditions, request.test[:2])
            results, conditions, layout = thin or (results, conditions, layout)
        tape, places = write_tape(list(results.values()), conditions, pullback.define, layout)
        return tape, dict(zip(results, places, strict=True)), layout

    def _compile(self, request: Request, layout: Layout) -> Program:
        if request.kind != "values":
            layout = with_fewer_points(layout, self.roots, [x.condition for x in self.checks])
        if (key := (request, layout.tape_key)) in self._tapes:
            tape, outputs = self._tapes[key]
        else:
            tape, outputs, own = self._write(request, layout)
            if own is layout:  # A tape with skeletons holds for its own tables alone.
                self._tapes[key] = tape, outputs
            layout = own
        planner, places = Planner(layout), list(outputs.values())
        if request.kind == "values":
            slots = [planner.at_points(places)]
        elif request.test is None:
            ones = np.ones((len(layout.weights), 1))
            slots = [np.concatenate([planner.integrate([(at, ones)], 1) for at in places])]
        elif request.kind == "vector":
            slots = [self._vector_slots(request.test, outputs, planner)]
        else:
            slots = [self._matrix_slots(request.test, x, outputs, planner) for x in request.trials]
        arrays = tuple(np.ascontiguousarray(x, dtype=np.int32) for x in slots)
        return Program(tape.with_tables(layout), planner.finish(), arrays)

    def _leaves(self, space: Space) -> list[Node]:
        """List a space's inputs. A complex function is analytic, so real parts are enough."""
        step = self.data.width(space.slot) // space.n_components
        return [
            node
            for node in self.inputs
            if isinstance(key := node.data, FieldInput)
            and (key.slot, key.side, key.column % step) == (space.slot, space.side, 0)
        ]

    def _residual(self, test: Space) -> list[tuple[int, FieldInput, Scalar]]:
        """List the factor of each of the test function's inputs in each root."""
        if test not in self._residuals:
            leaves = self._leaves(test)
            self._residuals[test] = [
                (part, leaf.data, factor)
                for part, root in enumerate(self.roots)
                for leaf, factor in zip(leaves, gradient(root, leaves), strict=True)
                if not is_zero(factor)
            ]
        return self._residuals[test]

    def _pulled_back_vector(self, test: Space, pullback: Pullback) -> dict[Any, Scalar]:
        results: dict[Any, Any] = {}
        averages = pullback.gains_by_means(value for *_, value in self._residual(test))
        for part, key, value in self._residual(test):
            value = mean(value) if averages and pullback.is_constant(key) else value
            for row, factor in pullback.chain(key, weighted=True):
                place = key.column, part, row
                results[place] = results.get(place, 0.0) + value * factor
        return results

    def _pulled_back_matrices(self, request: Request, pullback: Pullback) -> dict[Any, Scalar]:
        assert request.test is not None
        residual = self._residual(request.test)
        owners = {leaf: space for space in request.trials for leaf in self._leaves(space)}
        if request not in self._tangents:
            self._tangents[request] = jacobian([value for *_, value in residual], list(owners))
        blocks: dict[tuple[Any, ...], list[Entry]] = {}
        averages = pullback.gains_by_means(
            x for row in self._tangents[request] for x in row.values()
        )
        for (part, key, _), tangents in zip(residual, self._tangents[request], strict=True):
            for leaf, value in tangents.items():
                space = owners[leaf]
                component = leaf.data.column * space.n_components // self.data.width(space.slot)
                place = space, key.column, component, part
                is_mean = averages and pullback.is_constant(key) and pullback.is_constant(leaf.data)
                entry = key, leaf.data, mean(value) if is_mean else value
                blocks.setdefault(place, []).append(entry)
        return {
            (*place, *rows): value
            for place, entries in blocks.items()
            for rows, value in pullback.block(entries).items()
        }

    def _vector_slots(self, test: Space, outputs: dict[Any, Output], planner: Planner) -> Any:
        table = planner.layout.tables[test.slot, test.side].values
        columns = [
            planner.integrate(
                ((at, table[:, key[2]]) for key, at in outputs.items() if key[:2] == column),
                table.shape[2],
            )
            for column in np.ndindex(test.n_components, len(self.roots))
        ]
        return np.stack(columns, axis=1)

    def _matrix_slots(
        self, test: Space, trial: Space, outputs: dict[Any, Output], planner: Planner
    ) -> Any:
        rows, columns = (planner.layout.tables[x.slot, x.side] for x in (test, trial))
        sizes = rows.values.shape[2], columns.values.shape[2]
        shape = (*sizes, test.n_components, trial.n_components, len(self.roots))
        check_element_size(*sizes, math.prod(shape[2:]))
        blocks: dict[tuple[int, ...], Block] = {}
        for (space, *place, a, b), output in outputs.items():
            live = rows.values[:, a].any() and space == trial and columns.values[:, b].any()
            if live and output != ZERO:
                blocks.setdefault(tuple(place), {})[a, b] = output
        slots = np.zeros(shape, dtype=np.int32)
        for (row, column, part), block in blocks.items():
            slots[:, :, row, column, part] = planner.block(block, rows, columns)
        return slots.reshape(*shape[:3], -1)
