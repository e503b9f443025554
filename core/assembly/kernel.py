"""Runs an expression's programs on the patches of a measure."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.assembly import machine
from termwise.assembly.inputs import ACTUAL_MESH, Space
from termwise.assembly.program import Expression, Program, Request
from termwise.assembly.pullback import Layout, Table, tidy
from termwise.assembly.shares import split, split_by_rows
from termwise.assembly.sinks import Sink, check_nodes, is_scattered
from termwise.errors import FieldError, InadmissibleStateError, TermError
from termwise.fem.elements import chunks
from termwise.fem.limits import require_memory, within_memory

_INSIDE_OUT = "is flat or turned inside out"
#: What a value takes for a block of cells.
_SLOT_BYTES = 256
#: About what each table, input and result of an integrand has been seen to take at each point.
_BYTES_AT_A_POINT = 600


class Kernel:
    """An expression on one patch: the tables and nodes that its programs are run with."""

    def __init__(self, expression: Expression, measure: Any, patch: Any) -> None:
        self.expression, self.measure, self.patch = expression, measure, patch
        self.nodes: dict[tuple[int, int], NDArray[np.int32]] = {}
        self._checked: dict[tuple[int, int], NDArray[np.int32]] = {}
        self._programs: dict[Request, Program] = {}
        self._scattered: dict[int, bool] = {}
        sides, tables = patch.sides, {}
        on_nodes = sides[0].points is None
        n_points, needed = len(patch.weights), expression.tables(len(sides))
        self._what = f"An integral with {n_points:,} points in a cell of {measure.region.name!r}"
        size = _BYTES_AT_A_POINT * (len(needed) + len(expression.inputs) + len(expression.roots))
        size //= 4 if on_nodes or sides[0].cell.is_simplex else 1  # Less varies in a simplex.
        require_memory(n_points * size, self._what, TermError)
        with within_memory(self._what, TermError):
            for source, side in sorted(needed):
                if source >= 0 or not on_nodes:
                    found = self._tabulate(source, sides[side])
                    self.nodes[source, side], tables[source, side] = found
        self.layout = Layout(
            measure.region.domain.mesh.dim,
            np.asarray(patch.weights, dtype=np.float64),
            sides[0].points,
            tuple(side.normal for side in sides),
            tuple(1.0 if on_nodes else side.cell.volume for side in sides),
            tables,
        )

    def _tabulate(self, source: int, side: Any) -> tuple[NDArray[np.int32], Table]:
        if source < 0:
            mesh = side.domain.mesh
            nodes = side.take(mesh.blocks[side.block].nodes)
            table = Table(tidy(side.table()), mesh.dim)
        else:
            data = self.expression.data
            found = data.tabulate(source, side)
            grid = getattr(found.basis, "nodes", None)
            nodes = found.nodes
            table = Table(tidy(found.table), data.width(source), found.tangential, grid)
        n_points, _, n_basis = table.values.shape
        if nodes.shape != (len(self.patch.index), n_basis) or n_points != len(self.patch.weights):
            raise FieldError("A field's nodes and basis table do not fit the entities and rule.")
        return nodes, table

    def has(self, space: Space) -> bool:
        """Whether the expression uses a space on this patch."""
        return (space.slot, space.side) in self.nodes

    def program(self, request: Request) -> Program:
        """Return the program of a request."""
        if request not in self._programs:
            with within_memory(self._what, TermError):
                program = self.expression.program(request, self.layout)
            slots = _SLOT_BYTES * program.tape.n_slots + 64 * program.contraction.n_slots
            require_memory(slots, self._what, TermError)
            self._programs[request] = program
        return self._programs[request]

    def values_in_pieces(self) -> Iterator[tuple[slice, NDArray[np.float64]]]:
        """Yield some entities of the patch at a time, and all roots at their points."""
        program, count = self.program(Request("values")), len(self.patch.index)
        n_points, width = program.slots[0].shape
        gathers, arrays = self._inputs(program)
        for some in chunks(count, 16 * n_points):
            index, own = self.patch.index[some], [(nodes[some], *rest) for nodes, *rest in gathers]
            places = np.arange(len(index) * n_points, dtype=np.int32).reshape(-1, n_points)
            sink = Sink(program.slots[0], np.zeros((places.size, width)), places)
            self._start(
                (program.tape, program.contraction, own, arrays, [sink], index, False, None), 1
            )
            yield some, sink.data.reshape(-1, n_points, width)

    def run(self, program: Program, sinks: Sequence[Sink], threads: int | None = None) -> None:
        """Run a program into sinks, which all have the same nodes and rows."""
        inputs, look_ahead = self._inputs(program), self._looks_ahead(sinks[0])
        count, schedule = self._schedule(program, sinks[0], threads)
        job = program.tape, program.contraction, *inputs, sinks, self.patch.index, look_ahead
        self._start((*job, schedule), count)

    def _inputs(self, program: Program) -> tuple[list[tuple[Any, ...]], list[NDArray[np.float64]]]:
        """Return what a program gathers from nodes, and its arrays."""
        tape, data, gathers = program.tape, self.expression.data, []
        for source, side, *placement in tape.gathers:
            if source < 0:
                values = self.patch.sides[side].domain.get_mesh_coors(source == ACTUAL_MESH)
            else:
                values = data.nodal_values(source)
            if values.shape[1] != self.layout.tables[source, side].width:
                raise FieldError(f"Nodal values of shape {values.shape} have the wrong width.")
            self._check(self.nodes[source, side], len(values))
            gathers.append((self.nodes[source, side], np.ascontiguousarray(values), *placement))
        return gathers, [tape.constants, *map(data.array, tape.arrays)]

    def _start(self, job: tuple[Any, ...], n_threads: int) -> None:
        with within_memory(self._what, TermError):
            results = machine.side_by_side(partial(machine.kernels.run, *job), n_threads)
        if failures := [result for result in results if result is not None]:
            check, position = min(failures, key=lambda failure: failure[1])
            messages = [check.message for check in self.expression.checks] + [_INSIDE_OUT]
            raise InadmissibleStateError(
                f"Cell {self.measure.cells[position]} of region {self.measure.region.name!r} "
                f"{messages[check]}."
            )

    def _check(self, nodes: NDArray[np.int32], n_nodes: int) -> None:
        if (id(nodes), n_nodes) not in self._checked:
            check_nodes(nodes, n_nodes)
            self._checked[id(nodes), n_nodes] = nodes

    def _looks_ahead(self, sink: Sink) -> bool:
        if sink.nodes is None:
            return False
        self._check(sink.nodes, sink.n_nodes())  # Which keeps the table, and so its identity.
        if id(sink.nodes) not in self._scattered:
            self._scattered[id(sink.nodes)] = is_scattered(sink.nodes)
        return self._scattered[id(sink.nodes)] or (sink.rows is not None and sink.rows.are_long())

    def _schedule(self, program: Program, sink: Sink, threads: int | None) -> tuple[int, Any]:
        """Return the number of threads that are worth it and, for several, their schedule."""
        n_entities, work = len(self.patch.index), max(program.work, 1)
        if (count := machine.threads_for(work * n_entities, threads)) == 1:
            return 1, None
        if sink.nodes is None:
            shares = split(n_entities, count)
        else:
            # The others must be woken, and must wake this one if they end later.
            lead = machine.WORK_PER_THREAD // work
            shares = split_by_rows(sink.nodes, sink.n_nodes(), count, lead)
        return count, machine.kernels.Schedule(shares, machine.WORK_PER_BATCH // work)


def kernels_of(expression: Expression, measure: Any) -> list[Kernel]:
    """Bind an expression to each patch of a measure."""
    return [Kernel(expression, measure, patch) for patch in measure.patches if len(patch.index)]


def evaluate(kernels: Sequence[Kernel], kind: str, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Return the ``values`` or ``integrals`` of all roots; ``shape`` starts with the entities."""
    require_memory(8 * math.prod(shape), f"An array of values of the shape {shape}", TermError)
    out = np.empty(shape)
    for kernel in kernels:
        program = kernel.program(Request(kind))
        assert program.slots[0].shape == shape[1:]
        if out.size:
            kernel.run(program, [Sink(program.slots[0], out)])
    return out
