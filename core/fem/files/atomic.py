"""Writing files so that they appear whole or not at all, and never in the place of an input."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from termwise.errors import InputError
from termwise.fem.files.inputs import PathLike, is_input, note_written

_SCRATCH = ".termwise-"


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Try to take a lock file, and tell whether that worked. A process's locks end with it."""
    from filelock import FileLock

    lock = FileLock(path, timeout=0)
    try:
        lock.acquire()
    except TimeoutError:
        yield False
        return
    try:
        yield True
    finally:
        with suppress(OSError):
            path.unlink()
        lock.release()


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Give a temporary path to write to, and move what was written to ``path`` on success.

    The temporary file has the final name in a folder of its own. Files that are written beside
    it, such as the ``.h5`` of an ``.xdmf``, are moved first. Missing folders are made.
    """
    target = Path(os.path.realpath(path))
    scratch = target.with_name(_SCRATCH + secrets.token_hex(8))
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it exists and is not an ordinary file.")
        target.parent.mkdir(parents=True, exist_ok=True)
        with locked(_lock_of(scratch)):
            scratch.mkdir()
            try:
                yield scratch / target.name
                _move_out(scratch, target, path)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


def _lock_of(scratch: Path) -> Path:
    return scratch.with_name(f"{scratch.name}.lock")


def _move_out(scratch: Path, target: Path, path: PathLike) -> None:
    files = sorted(scratch.iterdir(), key=lambda file: file.name == target.name)
    for place in (target.with_name(file.name) for file in files):
        if is_input(place):
            raise InputError(
                f"Cannot write {path}: that would replace {place.name}, which this run has read. "
                "Choose another name."
            )
        if place.exists() and not target.exists():
            raise InputError(
                f"Cannot write {path}: its data would replace {place.name}, which belongs to "
                "something else. Choose another name."
            )
    for file in files:
        os.replace(file, target.with_name(file.name))
        note_written(target.with_name(file.name))


def remove_scratch(folder: PathLike) -> None:
    """Remove what killed processes were writing in a folder; living ones hold their locks."""
    for name in {path.name.removesuffix(".lock") for path in Path(folder).glob(f"{_SCRATCH}*")}:
        scratch = Path(folder, name)
        with suppress(OSError), locked(_lock_of(scratch)) as is_abandoned:
            if is_abandoned:
                shutil.rmtree(scratch)
