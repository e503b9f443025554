"""termwise against itself: the phases of an assembly, threads, and a plugin's terms."""

from __future__ import annotations

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np

from benchmarks import meshes, plugin
from benchmarks.adapters.termwise import Assembler
from benchmarks.assembly import first_assembly, require_same
from benchmarks.processes import best_times, median_times
from benchmarks.workloads import WORKLOADS
from termwise.assembly import machine

#: Threads are timed again, up to so often, while two separate jobs gain less than this.
ATTEMPTS, TWO_CORES = 4, 1.7


class _TwoThreads(Assembler):
    threads = 2


class _FromPlugin(Assembler):
    def calls(self) -> list[str]:
        return plugin.CALLS[self.work.form]


def _ready(kind: type[Assembler], name: str, file: str) -> Assembler:
    case = kind(WORKLOADS[name], *meshes.load(file))
    first_assembly(case)
    return case


def _first(kind: type[Assembler], name: str, file: str) -> float:
    return first_assembly(kind(WORKLOADS[name], *meshes.load(file)))


def phases(name: str, file: str) -> dict[str, float]:
    """Split a re-assembly by replaying its compiled runs with the later phases left out."""
    case, run = _ready(Assembler, name, file), machine.kernels.run
    recorder = mock.Mock(side_effect=run)
    with mock.patch.object(machine, "kernels", SimpleNamespace(run=recorder)):
        case.assemble()

    def replay(contract: bool) -> None:
        for recorded in recorder.call_args_list:
            tape, plan, gathers, arrays, _, *rest = recorded.args
            plan = plan if contract else dataclasses.replace(plan, steps=plan.steps[:0])
            run(tape, plan, gathers, arrays, [], *rest)

    tape, both, whole = best_times(lambda: replay(False), lambda: replay(True), case.assemble)
    return {
        "tape": tape,
        "contraction": max(both - tape, 0.0),
        "scatter": max(whole - both, 0.0),
        "bytes": (case.vector if case.work.residual else case.matrix.data).nbytes,
        "bandwidth": bandwidth(),
    }


def bandwidth() -> float:
    """Return the bytes a second that one thread updates in place, in an array beyond the caches."""
    array = np.ones(2**25)
    return array.nbytes / best_times(lambda: np.add(array, 1.0, out=array), patience=0.1)[0]


def threads(name: str, file: str) -> dict[str, Any]:
    """Time a re-assembly on one thread, on two, and beside a separate one; compare the bits."""
    one, other, two = (_ready(kind, name, file) for kind in (Assembler, Assembler, _TwoThreads))

    def side_by_side() -> None:
        second = pool.submit(other.assemble)
        one.assemble()
        second.result()

    with ThreadPoolExecutor(1) as pool:
        for _ in range(ATTEMPTS):
            times = median_times(one.assemble, two.assemble, side_by_side)
            if 2 * times[0] / times[2] >= TWO_CORES:
                break
    identical = one.matrix.data.tobytes() == two.matrix.data.tobytes()
    firsts = [[_first(kind, name, file) for kind in (Assembler, _TwoThreads)] for _ in range(9)]
    figures = {"one": times[0], "two": times[1], "pair": times[2], "identical": identical}
    return {**figures, "first": median(a / b for a, b in firsts)}


def plugins(name: str, file: str) -> dict[str, float]:
    """Time a re-assembly with the built-in terms and with a plugin's."""
    own, other = _ready(Assembler, name, file), _ready(_FromPlugin, name, file)
    require_same("The plugin", other.result(), own.result())
    times = median_times(own.assemble, other.assemble)
    return {"built-in": times[0], "plugin": times[1]}
