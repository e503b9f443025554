"""How many threads may be used, and running compiled loops on them."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, TypeVar, cast

from termwise.errors import InputError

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


@cache
def _pool() -> Any:
    """Return the workers. They are kept, as starting one can take half a millisecond."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(MAX_THREADS, "termwise", _limit.set, (1,))


if hasattr(os, "register_at_fork"):  # Threads do not pass to a forked process.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def side_by_side(function: Callable[[int], T], count: int) -> list[T]:
    """Call a function that releases the interpreter with the number of each of some threads.

    If there are several, none of them starts further ones.
    """
    if count <= 1 or not threading.main_thread().is_alive():  # At exit, the workers are gone.
        return [function(thread) for thread in range(max(count, 1))]
    others = [_pool().submit(function, thread) for thread in range(1, count)]
    try:
        with using(1):
            return [function(0), *(future.result() for future in others)]
    finally:
        for future in others:
            future.exception()  # No thread may still write when an error is raised.


def in_slices(function: Callable[[slice], T], n_rows: int, width: int) -> list[T]:
    """Call a function with slices that cover a table's rows, one for each thread that is worth it.

    ``width`` is the work for a row, in entries. No slice is empty unless the table is.
    """
    most = min(n_rows * width // ENTRIES_PER_THREAD, n_rows)
    count = min(thread_count(), most) if most > 1 else 1
    return side_by_side(
        lambda k: function(slice(n_rows * k // count, n_rows * (k + 1) // count)), count
    )
