"""Refusing at once what cannot fit in memory."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from termwise.errors import InputError

#: Smaller requests are granted with no look at the system.
_SMALL = 2**27
_ADVICE = "Use a lower order, or fewer cells."
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> tuple[int, str]:
    """Return the bytes that this process can have at most, and words for what sets that limit."""
    limits = [(2**40, "that termwise allows")]
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):
            size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
            limits = [(size, "that this computer has")]
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            limits.append((resource.getrlimit(kind)[0], "that this process may use"))
        for name in _CONTAINER_LIMITS:
            with suppress(ValueError, OSError):
                limits.append((int(Path(name).read_text()), "that this container may use"))
    return min(limit for limit in limits if limit[0] > 0)


def require_memory(size: float, what: str, error: type[InputError], advice: str = _ADVICE) -> None:
    """Raise an error that names the limit, if so many bytes are beyond it."""
    if size > _SMALL and size > (limit := memory_limit())[0]:
        raise error(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, past the limit of "
            f"{limit[0] / 1e9:,.1f} GB {limit[1]}. {advice}"
        )


@contextmanager
def within_memory(what: str, error: type[InputError]) -> Iterator[None]:
    """Name the limit if memory runs out all the same, as an estimate is only that."""
    try:
        yield
    except MemoryError:
        size, whose = memory_limit()
        raise error(
            f"{what} ran out of memory, at the limit of {size / 1e9:,.1f} GB {whose}. {_ADVICE}"
        ) from None
