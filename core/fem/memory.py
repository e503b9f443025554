"""Large arrays that will be written in full, on whichever size of page is cheaper at the moment.

The first touch of memory can cost more than assembling into it. Huge pages are usually the cheapest
by far. But they take several times as long as small ones if the system must compact its memory to
find them, or if a virtual machine has handed its idle ones back to the host. So they are timed.
"""

from __future__ import annotations

import ctypes
import math
import mmap
import os
import sys
from contextlib import suppress
from functools import cache
from threading import Lock
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from termwise.fem import threads

#: The bytes of a huge page. Memory is got in pieces of this size.
PIECE = 2**21
#: Smaller arrays are left to NumPy, which gives them small pages, often ones that it has already.
_LARGE = 2 * PIECE
#: From so many bytes, asking for all small pages in one call is quicker than touching each.
_MIDDLE = 2**17
#: From so many bytes, clearing a whole huge page is quicker than getting small ones.
_WORTH_A_PIECE = PIECE // 4
#: Scratch memory has addresses for so many times its size.
_GROWTH = 3
#: Seconds for a piece. Small pages take about this long, so a huge one that is quicker is kept to.
_SLOW = 1e-3
#: So many pieces are made of small pages after one slow huge page, and after more in a row.
_DETOURS = (16, 128)
#: Seconds after which what was timed says no more about the system.
_STALE = 1.0
#: The advice of Linux 5.14 that gets the pages of a range in one call; Python has no name for it.
_POPULATE_WRITE = 23


class PageChooser:
    """Chooses the size of pages from the times that the last ones took.

    Threads may share one. A race can only lead to a slower choice.
    """

    def __init__(self) -> None:
        self._seconds = {True: 0.0, False: 0.0}
        self._detour = self._n_slow = 0
        self._last = -math.inf

    def wants_huge(self, now: float) -> bool:
        """Whether the next piece should be a huge page."""
        if now - self._last > _STALE:
            self._detour = self._n_slow = 0
        return self._detour <= 0

    def record(self, huge: bool, start: float, end: float) -> None:
        """Take note of when getting a piece began and ended."""
        seconds = self._seconds[huge] = end - start
        self._last = end
        if not huge:
            self._detour = self._detour - 1 if seconds < self._seconds[True] else 0
        elif seconds > max(_SLOW, self._seconds[False]):
            self._detour = _DETOURS[min(self._n_slow, len(_DETOURS) - 1)]
            self._n_slow += 1
        else:
            self._n_slow = 0
            self._seconds[False] *= 0.95  # So small pages that were slow get another try.


_chooser = PageChooser()


@cache
def _is_offered() -> bool:
    """Whether the system can do this, and the user has not kept NumPy from huge pages."""
    if sys.platform != "linux" or os.environ.get("NUMPY_MADVISE_HUGEPAGE", "").strip() == "0":
        return False
    try:
        block = _reserve(1)
        block.madvise(mmap.MADV_NOHUGEPAGE)
        _populate(_address(block), 1)
    except OSError:
        return False
    return True


def empty(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return an array like `numpy.empty`. A large one does not own its data."""
    found = _allocate(shape, dtype)
    return with_pages(np.empty(shape, dtype)) if found is None else found


def zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return an array like `numpy.zeros`. A large one does not own its data."""
    found = _allocate(shape, dtype)
    return with_pages(np.zeros(shape, dtype)) if found is None else found


def with_pages(array: NDArray[Any]) -> NDArray[Any]:
    """Get the pages of a new array of middle size, which is to be written in full; return it."""
    if _MIDDLE <= array.nbytes < _LARGE and _is_offered():
        address = array.__array_interface__["data"][0]
        gap = -address % mmap.PAGESIZE
        _madvise()(address + gap, array.nbytes - gap, _POPULATE_WRITE)  # Only time is at stake.
    return array


def copy(array: NDArray[Any], dtype: DTypeLike | None = None) -> NDArray[Any]:
    """Return a C-contiguous copy of an array of numbers."""
    out = empty(array.shape, array.dtype if dtype is None else dtype)
    out[...] = array
    return out


class Scratch:
    """Gives arrays for a passing use, and then the pages of the largest to one that lasts."""

    def __init__(self) -> None:
        self._kept: _Block | None = None

    def empty(self, count: int, dtype: DTypeLike) -> NDArray[Any]:
        """Return an array that is not used after `zeros`. Threads may call this together."""
        size = count * np.dtype(dtype).itemsize
        if (block := _new_block(size, _GROWTH * size)) is None:
            return empty(count, dtype)
        self._kept = max(self._kept or block, block, key=lambda x: x.size)
        return block.view(count, dtype)

    def zeros(self, count: int, dtype: DTypeLike) -> NDArray[Any]:
        """Return the array that lasts, and keep nothing."""
        block, self._kept, size = self._kept, None, count * np.dtype(dtype).itemsize
        if block is not None and block.size <= size <= block.room:
            block.view(block.size, np.uint8).fill(0)
            with suppress(OSError):
                block.grow(size)
                return block.view(count, dtype)
        del block  # Its pages are given back before others are got.
        return zeros(count, dtype)


class _Block:
    """Addresses for ``room`` bytes from the start of a huge page; ``size`` of them have pages."""

    def __init__(self, room: int) -> None:
        self.room, self.size = room, 0
        self._map = _reserve(room + 2 * PIECE)
        self._offset = -_address(self._map) % PIECE

    def grow(self, size: int) -> None:
        if size > (start := self.size + -self.size % PIECE):
            _get_pages(self._map, self._offset + start, size - start)
        self.size = size

    def view(self, count: int, dtype: DTypeLike) -> NDArray[Any]:
        return np.frombuffer(self._map, dtype, count, self._offset)


def _reserve(size: int) -> mmap.mmap:
    return mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)


@cache
def _madvise() -> Any:
    """Return the system's call. That of `mmap` would keep other threads waiting."""
    call = ctypes.CDLL(None, use_errno=True).madvise
    call.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    return call


def _address(block: mmap.mmap) -> int:
    return np.frombuffer(block, np.uint8).__array_interface__["data"][0]


def _populate(address: int, size: int) -> None:
    if _madvise()(address, size, _POPULATE_WRITE):
        raise OSError(ctypes.get_errno(), "The pages could not be got.")


def _get_pages(block: mmap.mmap, offset: int, size: int) -> None:
    """Get all pages of a range that starts at a huge one. Threads take pieces as they get free."""
    firsts, turn, address = iter(range(offset, offset + size, PIECE)), Lock(), _address(block)
    is_huge: bool | None = None

    def take_pieces(_: int) -> None:
        nonlocal is_huge
        while True:
            with turn:
                if (first := next(firsts, None)) is None:
                    return
                needed = min(offset + size - first, PIECE)
                huge = needed >= _WORTH_A_PIECE and _chooser.wants_huge(perf_counter())
                if huge != is_huge:  # This halts the other threads, so it is done for all the rest.
                    block.madvise(mmap.MADV_HUGEPAGE if huge else mmap.MADV_NOHUGEPAGE, first)
                    is_huge = huge
            start = perf_counter()
            _populate(address + first, needed)
            if huge or needed == PIECE:
                _chooser.record(huge, start, perf_counter())

    threads.side_by_side(take_pieces, min(threads.thread_count(), size // _LARGE))


def _new_block(size: int, room: int) -> _Block | None:
    """Return zeros with their pages in place, or None if that is left to NumPy."""
    if size < _LARGE or not _is_offered():
        return None
    try:
        block = _Block(room)
        block.grow(size)
    except (OSError, OverflowError):
        return None
    return block


def _allocate(shape: int | tuple[int, ...], dtype: DTypeLike) -> NDArray[Any] | None:
    count = math.prod(map(int, shape)) if isinstance(shape, tuple) else int(shape)
    size = count * np.dtype(dtype).itemsize
    block = _new_block(size, size)
    return None if block is None else block.view(count, dtype).reshape(shape)
