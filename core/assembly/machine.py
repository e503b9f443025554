"""Chooses the compiled code for this processor, and runs it on several threads."""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from termwise.assembly import _run_baseline
from termwise.errors import InputError

MAX_THREADS = 255
#: A thread is worth starting for this many operations, which take about half a millisecond.
WORK_PER_THREAD = 8_000_000
#: A thread asks for so many operations at a time.
WORK_PER_BATCH = 1_000_000
T = TypeVar("T")


def _choose_kernels() -> Any:
    choice, usable = os.environ.get("TERMWISE_SIMD") or "auto", _run_baseline.instruction_sets()
    if choice not in ("auto", *usable):
        raise InputError(
            f"TERMWISE_SIMD is {choice!r}, but on this processor it must be 'auto' or "
            f"{' or '.join(map(repr, usable))}."
        )
    name = usable[0] if choice == "auto" else choice
    return importlib.import_module(f"termwise.assembly._run_{name}")


kernels = _choose_kernels()


def thread_count(wanted: int | None = None) -> int:
    """Return ``wanted``, or TERMWISE_NUM_THREADS, or the number of usable processors."""
    given = (os.environ.get("TERMWISE_NUM_THREADS") or None) if wanted is None else wanted
    if given is None:
        usable = getattr(os, "sched_getaffinity", None)
        return min(len(usable(0)) if usable else os.cpu_count() or 1, MAX_THREADS)
    if not str(given).strip().isdecimal() or not 1 <= int(given) <= MAX_THREADS:
        name = "TERMWISE_NUM_THREADS" if wanted is None else "threads"
        raise InputError(f"{name} is {given!r}, but must be a number from 1 to {MAX_THREADS}.")
    return int(given)


def threads_for(work: int, wanted: int | None) -> int:
    """Return how many of the threads are worth starting for a number of operations."""
    return min(thread_count(wanted), max(work // WORK_PER_THREAD, 1))


@cache
def _pool() -> Any:
    """Return the workers. They are kept, as starting one can take half a millisecond."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(MAX_THREADS, "termwise")


if hasattr(os, "register_at_fork"):  # Threads do not pass to a forked process.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def side_by_side(function: Callable[[int], T], count: int) -> list[T]:
    """Call a function that releases the interpreter with the number of each of some threads."""
    others = [_pool().submit(function, thread) for thread in range(1, count)]
    try:
        return [function(0), *(future.result() for future in others)]
    finally:
        for future in others:
            future.exception()  # No thread may still write when an error is raised.


def clear(data: NDArray[np.float64], threads: int | None) -> None:
    """Set an array to zero, on several threads if it is long."""
    count = threads_for(2 * data.nbytes, threads)
    size = -(-len(data) // count)
    side_by_side(lambda k: data[k * size : (k + 1) * size].view(np.uint8).fill(0), count)
