"""Users' hooks, which may solve problems of their own without being called again."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from termwise.problem.functions import call
from termwise.problem.timing import Timings

Hook = Callable[..., Any] | None

#: Each thread has its own.
_RUNNING: ContextVar[frozenset[Hashable]] = ContextVar("hooks", default=frozenset())


def _identity(hook: Callable[..., Any]) -> Hashable:
    """A hook that loads its own file again meets a new function there, with the same code."""
    return getattr(hook, "__code__", id(hook))


def is_running(hook: Callable[..., Any]) -> bool:
    """Tell whether the caller has itself been called by this hook."""
    return _identity(hook) in _RUNNING.get()


@contextmanager
def running(hook: Callable[..., Any]) -> Iterator[None]:
    """Mark a hook as running for a block."""
    token = _RUNNING.set(_RUNNING.get() | {_identity(hook)})
    try:
        yield
    finally:
        _RUNNING.reset(token)


def guarded(hook: Callable[..., Any], timings: Timings) -> Callable[..., Any]:
    """Return a function that calls a hook with the keywords that it takes, and times it."""

    def run(*args: Any, **kwargs: Any) -> Any:
        with running(hook), timings.stage("hooks"):
            return call(hook, *args, **kwargs)

    return run
