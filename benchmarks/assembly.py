"""Assembly in termwise and in its peers: time, memory and result."""

from __future__ import annotations

import importlib
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from statistics import median_low
from typing import Any

from benchmarks import meshes
from benchmarks.processes import (
    CACHE,
    PEERS,
    BenchmarkError,
    call,
    find_peer,
    in_steps,
    peak_megabytes,
    seconds_of,
)
from benchmarks.workloads import WORKLOADS

TOLERANCE = 1e-8
#: termwise takes turns for so many rounds with the peers that are within this factor of the best.
ROUNDS, NEAR = 9, 1.5
#: In a round, each library has so many turns at re-assembly, each of at least this many seconds.
TURNS, TURN_SECONDS = 4, 0.1
STAGES = {"first": "first assembly", "again": "re-assembly"}
#: FElupe has no built-in law for these, and its general forms are loops in Python.
LEFT_OUT = {("felupe", "varying"), ("felupe", "flow")}


def mesh_files(name: str, scale: float) -> list[str]:
    """Return the files of a tiny mesh and of the workload's own."""
    work = WORKLOADS[name]
    sizes = 2, meshes.scaled(work.divisions, scale)
    return [call("meshes.store", work.mesh, divisions) for divisions in sizes]


def first_assembly(case: Any) -> float:
    """Return the seconds from a library's mesh to its first result."""
    seconds = seconds_of(case.prepare)
    case.set_state()
    return seconds + seconds_of(case.assemble)


def measure(library: str, name: str, files: list[str]) -> Iterator[Any]:
    """Time a library in the steps of `one_round`. A tiny mesh pays for imports and compiling."""
    if hasattr(os, "sched_setaffinity"):  # Shared cores differ in speed, so all get the same one.
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    assembler = importlib.import_module(f"benchmarks.adapters.{library}").Assembler
    first_assembly(assembler(WORKLOADS[name], *meshes.load(files[0])))
    x, cells = meshes.load(files[1])
    case = assembler(WORKLOADS[name], x, cells)
    yield {"cells": len(cells)}
    yield {"first": first_assembly(case)}
    best = math.inf
    for _ in range(TURNS):
        end = time.perf_counter() + TURN_SECONDS
        while time.perf_counter() < end:
            best = min(best, seconds_of(case.assemble))
        yield {"again": best}
    yield {"memory": peak_megabytes(), "result": case.result()}


def one_round(name: str, files: list[str], pythons: dict[str, str]) -> dict[str, dict[str, float]]:
    """Let libraries take turns step by step, so that a swing in the machine's speed meets all."""
    found: dict[str, dict[str, float]] = {library: {} for library in pythons}
    with ExitStack() as stack:
        steps = {
            x: stack.enter_context(in_steps(python, "assembly.measure", x, name, files))
            for x, python in pythons.items()
        }
        for _ in range(TURNS + 3):
            for library, step in steps.items():
                found[library] |= step()
    for library, figures in found.items():
        require_same(library, figures["result"], found["termwise"]["result"])
        figures |= {f"{key} lead": figures[key] / found["termwise"][key] for key in STAGES}
    return found


def require_same(what: str, found: float, expected: float) -> None:
    """Refuse to compare the times of two different results."""
    if not math.isclose(found, expected, rel_tol=TOLERANCE):
        raise BenchmarkError(f"{what} gives {found!r}, where termwise gives {expected!r}.")


def _n_kernels() -> int:
    return len(list(CACHE.rglob("*.so")))


def compare(name: str, scale: float) -> dict[str, Any]:
    """Return the figures of each library that is installed, once their results agree."""
    files = mesh_files(name, scale)
    pythons = {"termwise": sys.executable}
    for library in PEERS:
        if (library, WORKLOADS[name].form) not in LEFT_OUT and (peer := find_peer(library)):
            pythons[library] = peer["python"]
    runs: dict[str, list[dict[str, float]]] = {}
    chosen = list(pythons)
    for number in range(ROUNDS):
        order = {library: pythons[library] for library in chosen[:: -1 if number % 2 else 1]}
        kernels, found = _n_kernels(), one_round(name, files, order)
        if _n_kernels() != kernels:  # DOLFINx may compile some forms anew for the second mesh.
            found = one_round(name, files, order)
        for library, figures in found.items():
            runs.setdefault(library, []).append(figures)
        row = {library: medians(own) for library, own in runs.items()}
        chosen = contenders(row)
    return row


def medians(runs: list[dict[str, float]]) -> dict[str, float]:
    """Return the median of each figure; of an even count, the lower one."""
    return {key: median_low(run[key] for run in runs) for key in runs[0]}


def contenders(row: dict[str, dict[str, float]]) -> list[str]:
    """List termwise, and the peers that are near the fastest one in either stage."""
    peers = [library for library in row if library != "termwise"]

    def is_near(peer: str, stage: str) -> bool:
        return row[peer][stage] <= NEAR * min(row[other][stage] for other in peers)

    return ["termwise", *(x for x in peers if any(is_near(x, stage) for stage in STAGES))]
