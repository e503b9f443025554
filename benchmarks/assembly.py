"""Assembly in termwise and in its peers: time, memory and result."""

from __future__ import annotations

import importlib
import math
import os
import sys
from functools import partial
from statistics import median_low
from typing import Any

from benchmarks import meshes
from benchmarks.processes import (
    CACHE,
    PEERS,
    BenchmarkError,
    best_times,
    call,
    find_peer,
    peak_megabytes,
    seconds_of,
)
from benchmarks.workloads import WORKLOADS

TOLERANCE = 1e-8
#: termwise takes turns for so many rounds with the peers that are within this factor of the best.
ROUNDS, NEAR = 5, 1.5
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


def measure(library: str, name: str, files: list[str]) -> dict[str, float]:
    """Time a library in this process. The first mesh pays for imports and compiling."""
    if hasattr(os, "sched_setaffinity"):  # Shared cores differ in speed, so all get the same one.
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    assembler = importlib.import_module(f"benchmarks.adapters.{library}").Assembler
    for file in files:
        x, cells = meshes.load(file)
        case = assembler(WORKLOADS[name], x, cells)
        first = first_assembly(case)
    (again,) = best_times(case.assemble)
    figures = {"cells": len(cells), "first": first, "again": again, "memory": peak_megabytes()}
    return {**figures, "result": case.result()}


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
    for _ in range(ROUNDS):
        for library in chosen:
            job = partial(call, "assembly.measure", library, name, files, python=pythons[library])
            kernels, found = _n_kernels(), job()
            if _n_kernels() != kernels:  # DOLFINx may compile some forms anew for the second mesh.
                found = job()
            runs.setdefault(library, []).append(found)
            require_same(library, found["result"], runs["termwise"][0]["result"])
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

    return ["termwise", *(x for x in peers if is_near(x, "first") or is_near(x, "again"))]
