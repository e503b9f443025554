"""How many threads may be used, and running compiled loops on them."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, wraps
from typing import Any, TypeVar, cast

from termwise.errors import InputError
from termwise.fem.workers import Job, hand_over

MAX_THREADS = 255
#: A thread is worth starting for a plain pass over this many entries of a table.
ENTRIES_PER_THREAD = 400_000
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def thread_count(wanted: int | None = None) -> int:
    """Return ``wanted``, or the count of `using`, TERMWISE_NUM_THREADS or the usable processors."""
    wanted = _limit.get() if wanted is None else wanted
    given = (os.environ.get("TERMWISE_NUM_THREADS") or None) if wanted is None else wanted
    if given is None:
        usable = getattr(os, "sched_getaffinity", None)
        return min(len(usable(0)) if usable else os.cpu_count() or 1, MAX_THREADS)
    if not str(given).strip().isdecimal() or not 1 <= int(given) <= MAX_THREADS:
        name = "TERMWISE_NUM_THREADS" if wanted is None else "threads"
        raise InputError(f"{name} is {given!r}, but must be a number from 1 to {MAX_THREADS}.")
    return int(given)


@contextmanager
def using(wanted: int | None) -> Iterator[None]:
    """Set the number of threads for a ``with`` block. None leaves it as it is."""
    token = _limit.set(_limit.get() if wanted is None else thread_count(wanted))
    try:
        yield
    finally:
        _limit.reset(token)


def on_own_threads(method: F) -> F:
    """Let a method use as many threads as the attribute ``threads`` of its object says."""

    @wraps(method)
    def limited(self: Any, *args: Any, **options: Any) -> Any:
        with using(self.threads):
            return method(self, *args, **options)

    return cast(F, limited)


def _alone(function: Callable[[int], T], thread: int) -> T:
    token = _limit.set(1)  # As `using(1)`, without its check on the way to the kernels.
    try:
        return function(thread)
    finally:
        _limit.reset(token)


def side_by_side(function: Callable[[int], T], count: int) -> list[T]:
    """Call a function that releases the interpreter with the number of each of some threads.

    If there are several, none of them starts further ones.
    """
    if count <= 1 or not threading.main_thread().is_alive():  # At exit, none can be started.
        return [function(thread) for thread in range(max(count, 1))]
    jobs: list[Job] = []
    try:
        for thread in range(1, count):
            jobs.append(hand_over(partial(_alone, function, thread)))
        return [_alone(function, 0), *map(Job.outcome, jobs)]
    finally:
        for job in jobs:
            job.wait()  # No thread may still write when an error is raised.


def in_slices(function: Callable[[slice], T], n_rows: int, width: int) -> list[T]:
    """Call a function with slices that cover a table's rows, one for each thread that is worth it.

    ``width`` is the work for a row, in entries. No slice is empty unless the table is.
    """
    most = min(n_rows * width // ENTRIES_PER_THREAD, n_rows)
    count = min(thread_count(), most) if most > 1 else 1
    return side_by_side(
        lambda k: function(slice(n_rows * k // count, n_rows * (k + 1) // count)), count
    )
