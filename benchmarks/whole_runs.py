"""Whole processes: start-up, a large Poisson problem, and SfePy's examples."""

from __future__ import annotations

import re
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.meshes import scaled
from benchmarks.processes import BenchmarkError, call, find_peer, in_turn, run, timed_call

#: The dimension, and the divisions that give a million unknowns.
GRIDS = {"triangles": (2, 1000), "tetrahedra": (3, 100)}
_DISCOVERY = """
from termwise import Problem, registry
found = registry.current_registry()
terms = [found.offers(plugin) for plugin in found.plugins]
registry.term_metadata(registry.find_term("dw_laplace"))
"""
IMPORTS = {
    "numpy and scipy.sparse": "import numpy, scipy.sparse",
    "termwise and all families": _DISCOVERY,
}
POISSON_RUNS = 5
EXAMPLE_TIMEOUT = 60.0
_PROBLEM_FILE = re.compile(r"^(equations\s*=|def define\(|from sfepy\.examples\S* import \*)", re.M)


def start_up(name: str, scale: float) -> dict[str, float]:
    """Time the imports in turn; return the two times of the round with the median difference."""
    commands = [partial(run, [sys.executable, "-c", code]) for code in IMPORTS.values()]
    rounds = sorted(in_turn(commands, 15 * min(scale, 1)), key=lambda both: both[1] - both[0])
    return dict(zip(IMPORTS, rounds[len(rounds) // 2], strict=True))


def _grid_file(name: str, scale: float) -> str:
    dim, divisions = GRIDS[name]
    return call("meshes.store_as_msh", dim, scaled(divisions, scale, dim))


def outside_solver(row: dict[str, Any]) -> float:
    """Return the share of a run that is not spent in the linear solver."""
    return 1 - row["stages"]["linear solver"] / row["time"]


def poisson(name: str, scale: float) -> dict[str, Any]:
    """Time processes that solve the Poisson problem; return the one with the median share.

    They have one thread. The shares under ``default`` are of further ones, with no such setting.
    """
    file = _grid_file(name, scale)

    def runs(one_thread: bool) -> list[dict[str, Any]]:
        rows = []
        for _ in range(POISSON_RUNS):
            seconds, row = timed_call("poisson.measure", file, one_thread=one_thread)
            row["stages"]["start-up, exit and the rest"] = seconds - sum(row["stages"].values())
            rows.append({**row, "time": seconds})
        return sorted(rows, key=outside_solver)

    rows = runs(True)
    shares = {"shares": rows, "default": runs(False)}
    return rows[len(rows) // 2] | {k: list(map(outside_solver, x)) for k, x in shares.items()}


def growth(name: str, scale: float) -> dict[str, Any]:
    """Measure the Poisson problem at two sizes, without imports; return the median pair."""
    tiny, sizes = _grid_file(name, 0), {"small": scale / 10, "large": scale}
    files = {key: _grid_file(name, size) for key, size in sizes.items()}
    pairs = [
        {key: call("poisson.measure", file, tiny) for key, file in files.items()}
        for _ in range(POISSON_RUNS)
    ]
    pairs.sort(key=lambda pair: pair["large"]["time"] / pair["small"]["time"])
    return pairs[len(pairs) // 2]


def examples() -> list[str]:
    """Return the problem files that come with SfePy, if it is installed."""
    peer = find_peer("sfepy")
    if peer is None:
        return []
    folder = Path(peer["folder"], "examples")
    files = sorted(path for path in folder.rglob("*.py") if _PROBLEM_FILE.search(path.read_text()))
    return [path.relative_to(folder).as_posix() for path in files]


def example(name: str, scale: float) -> dict[str, Any]:
    """Time one of SfePy's examples in both programs, or say which does not run it, and why."""
    peer = find_peer("sfepy")
    assert peer is not None
    file = Path(peer["folder"], "examples", name)
    commands = {
        "termwise": [sys.executable, "-m", "termwise", "run", file, "-o", "out"],
        "sfepy": [peer["python"], "-m", "sfepy.scripts.simple", file, "-O", "output_dir='out'"],
    }
    variables = {"SFEPY_DATA_DIR": peer["folder"], "MPLBACKEND": "Agg"}
    row: dict[str, Any] = {}
    for library, command in commands.items():
        with tempfile.TemporaryDirectory() as folder:
            try:
                row[library] = run(command, Path(folder), EXAMPLE_TIMEOUT, **variables)[0]
            except BenchmarkError as error:
                return {"left out": f"{library}: {str(error).splitlines()[-1]}"}
    return row
