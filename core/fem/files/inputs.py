"""The files that a run has read, which its output must not replace."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

PathLike = str | os.PathLike[str]

_ACTIVE: ContextVar[tuple[Inputs, ...]] = ContextVar("inputs", default=())


class Inputs:
    """Collects the files that are read while it is `active`, but for those that the run wrote."""

    def __init__(self, paths: Iterable[str] = ()) -> None:
        self.paths = set(paths)
        self._own: set[str] = set()

    @contextmanager
    def active(self) -> Iterator[Inputs]:
        """Note what is read in a block, and protect it."""
        token = _ACTIVE.set((*_ACTIVE.get(), self))
        try:
            yield self
        finally:
            _ACTIVE.reset(token)


@cache
def watch_open() -> None:
    """From now on, note the files that any Python code opens, and not only termwise's readers.

    This lasts as long as the process, so it is left to the commands and to problem files.
    """
    sys.addaudithook(_on_event)


def _on_event(event: str, details: tuple[Any, ...]) -> None:
    if event == "open" and _ACTIVE.get() and not isinstance(details[0], int):
        path, _, flags = details
        with suppress(OSError, ValueError, TypeError):  # The call itself reports a bad path.
            if flags & os.O_TRUNC:
                note_written(os.fsdecode(path))
            elif not os.fsdecode(path).endswith(".pyc"):
                note_read(os.fsdecode(path))


def note_read(path: PathLike) -> None:
    """Note a file as read."""
    if os.path.isfile(real := os.path.realpath(path)):
        for inputs in _ACTIVE.get():
            inputs.paths |= {real} - inputs._own


def note_written(path: PathLike) -> None:
    """Note a file of the run's own, which it may read and replace as it likes."""
    for inputs in _ACTIVE.get():
        inputs._own.add(os.path.realpath(path))


def input_paths() -> set[str]:
    """Return the files that the present run has read."""
    return {path for inputs in _ACTIVE.get() for path in inputs.paths}


def is_input(path: PathLike) -> bool:
    """Tell whether the present run has read a file."""
    real = os.path.realpath(path)
    # On some file systems, names that differ in case are one file.
    alike = (other for other in input_paths() if other.casefold() == real.casefold())
    return os.path.exists(real) and any(
        os.path.exists(x) and os.path.samefile(x, real) for x in alike
    )
