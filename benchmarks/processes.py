"""Finds the peers, and runs each measurement in a process of its own."""

from __future__ import annotations

import importlib
import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
FOLDER = Path(os.environ.get("TERMWISE_BENCH_DIR", ROOT / "build" / "bench")).resolve()
#: Where DOLFINx keeps its compiled kernels.
CACHE = FOLDER / "cache"
PEERS = {"sfepy": "SfePy", "ngsolve": "NGSolve", "dolfinx": "DOLFINx", "felupe": "FElupe"}
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "TERMWISE")}
_VARIABLES = {"XDG_CACHE_HOME": str(CACHE), "PYTHONHASHSEED": "0"}
_MARK = "result: "


class BenchmarkError(Exception):
    """A measurement failed, or two results differ."""


@cache
def find_peer(library: str) -> dict[str, str] | None:
    """Return the ``python`` that has a library, and its ``version`` and ``folder``."""
    environment = Path(os.environ.get("TERMWISE_PEERS", "~/.cache/termwise-peers")).expanduser()
    code = f"import {library} as m; print(m.__version__, m.__path__[0], sep='\\n')"
    for python in (environment / "bin" / "python", Path("/usr/bin/python3")):
        if python.exists():
            done = subprocess.run([python, "-c", code], capture_output=True, text=True)
            if done.returncode == 0:
                version, folder = done.stdout.splitlines()[-2:]
                return {"python": str(python), "version": version, "folder": folder}
    return None


def _environment(one_thread: bool) -> dict[str, str]:
    inherited = {key: value for key, value in os.environ.items() if key not in ONE_THREAD}
    return inherited | (ONE_THREAD if one_thread else {})


def _command(python: str, job: str, arguments: Sequence[Any]) -> list[str]:
    return [python, "-m", "benchmarks.processes", job, json.dumps(arguments)]


def run(
    command: Sequence[Any],
    folder: Path = ROOT,
    timeout: float | None = None,
    one_thread: bool = True,
    **variables: str,
) -> tuple[float, str]:
    """Run a command on one thread, or on its default; return its wall time and what it printed."""
    start = time.perf_counter()
    try:
        done = subprocess.run(
            list(map(str, command)),
            cwd=folder,
            env=_environment(one_thread) | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=timeout,
        )
    except subprocess.TimeoutExpired:
        raise BenchmarkError(f"still running after {timeout:g} s") from None
    if done.returncode:
        raise BenchmarkError(done.stderr.strip() or f"exit status {done.returncode}")
    return time.perf_counter() - start, done.stdout


def timed_call(
    job: str, *arguments: Any, python: str = sys.executable, one_thread: bool = True
) -> tuple[float, Any]:
    """Call ``module.function`` of this package in a new process; return its time and result."""
    seconds, text = run(_command(python, job, arguments), ROOT, None, one_thread, **_VARIABLES)
    return seconds, json.loads(text.rpartition(_MARK)[2].splitlines()[0])


def call(job: str, *arguments: Any, python: str = sys.executable) -> Any:
    """Return the result of `timed_call` alone."""
    return timed_call(job, *arguments, python=python)[1]


@contextmanager
def in_steps(python: str, job: str, *arguments: Any) -> Iterator[Callable[[], Any]]:
    """Start a generator of this package in a new process, which waits after each of its values.

    The function that is given gets the next value.
    """

    def step() -> Any:
        assert process.stdin is not None and process.stdout is not None
        with suppress(BrokenPipeError):
            os.write(process.stdin.fileno(), b"\n")
        printed = []
        for line in process.stdout:
            if _MARK in line:
                return json.loads(line.rpartition(_MARK)[2])
            printed.append(line)
        raise BenchmarkError("".join(printed).strip() or f"exit status {process.wait()}")

    with subprocess.Popen(
        _command(python, job, arguments),
        cwd=ROOT,
        env=_environment(True) | _VARIABLES,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        try:
            yield step
        finally:
            process.communicate()


def seconds_of(function: Callable[[], Any]) -> float:
    """Return the wall time of one call."""
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def in_turn(functions: Sequence[Callable[[], Any]], patience: float) -> list[list[float]]:
    """Call functions in turn, three times or more, and return the times in each round."""
    rounds: list[list[float]] = []
    while len(rounds) < 3 or (len(rounds) < 200 and sum(map(sum, rounds)) < patience):
        rounds.append([seconds_of(function) for function in functions])
    return rounds


def best_times(*functions: Callable[[], Any], patience: float = 0.5) -> list[float]:
    """Return the least time of each function."""
    return list(map(min, zip(*in_turn(functions, patience), strict=True)))


def median_times(*functions: Callable[[], Any], patience: float = 8) -> list[float]:
    """Return the median time of each. One lucky call would sway a ratio of the least times."""
    return list(map(median, zip(*in_turn(functions, patience), strict=True)))


def peak_megabytes() -> float:
    """Return the largest resident size that this process has had."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage also counts the size of the parent.
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    module, _, name = sys.argv[1].rpartition(".")
    function = getattr(importlib.import_module(f"benchmarks.{module}"), name)
    result = function(*json.loads(sys.argv[2]))
    if isinstance(result, Iterator):
        for _, value in zip(sys.stdin, result, strict=False):
            print(_MARK + json.dumps(value), flush=True)
    else:
        print(_MARK + json.dumps(result))
