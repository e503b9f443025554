"""Chooses the compiled code for this processor, and runs it on several threads."""

from __future__ import annotations

import importlib
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from termwise.assembly import _run_baseline
from termwise.errors import InputError
from termwise.fem.threads import MAX_THREADS, in_slices, side_by_side, thread_count, using

__all__ = ["MAX_THREADS", "clear", "kernels", "side_by_side", "thread_count", "threads_for"]

#: A thread is worth starting for this many operations, which take about half a millisecond.
WORK_PER_THREAD = 8_000_000
#: A thread asks for so many operations at a time.
WORK_PER_BATCH = 1_000_000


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


def threads_for(work: int, wanted: int | None) -> int:
    """Return how many of the threads are worth starting for a number of operations."""
    return min(thread_count(wanted), max(work // WORK_PER_THREAD, 1))


def clear(data: NDArray[np.float64], threads: int | None) -> None:
    """Set an array to zero, on several threads if it is long."""
    with using(threads):
        in_slices(lambda some: data[some].view(np.uint8).fill(0), len(data), 1)
