"""The bytes of a mesh file, with a cursor that reads words and numbers and names its place."""

from __future__ import annotations

import codecs
import itertools
import logging
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import DTypeLike, NDArray

from termwise.errors import MeshError
from termwise.fem import memory
from termwise.fem.files import _scan
from termwise.fem.mesh import MAX_COUNT

logger = logging.getLogger(__name__)

#: How many files a mesh may include, and how deep.
MAX_INCLUDES, MAX_INCLUDE_DEPTH = 1000, 20

#: The bytes that are read at a time, and the rows that are scanned. Both stay in the cache.
PIECE, ROWS = 2**19, 2**14

_WORD = re.compile(rb"[\s\0\x1a]*([^\s\0\x1a]*)")
_NOT_BLANK = re.compile(rb"[^\s\0\x1a]")
_LINE = re.compile(rb"[\s\0\x1a]*([^\n]*)\n?")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def require_content(path: Path) -> None:
    """Refuse a path that is missing, no ordinary file, or empty."""
    if not path.is_file():
        raise MeshError("This is not a file." if path.exists() else "The file does not exist.")
    if path.stat().st_size == 0:
        raise MeshError("The file is empty.")


def show(token: bytes) -> str:
    """Quote the start of a token for a message."""
    return repr(token[:40].decode("utf-8", "replace"))


def check_count(count: int, what: str) -> int:
    """Refuse a declared count that is negative or beyond what can be numbered."""
    if not 0 <= count <= MAX_COUNT:
        raise MeshError(f"It declares {count} {what}; the limits are 0 and {MAX_COUNT}.")
    return int(count)


def scan_all(data: bytes, dtype: DTypeLike, what: str, commas: bool = False) -> NDArray[Any]:
    """Read text that holds nothing but numbers."""
    out = np.empty(len(data) // 2 + 1, dtype)
    count, pos = _scan.numbers(data, 0, out, commas)
    if rest := data[pos:].strip(b" \t\r\n\0\x1a").split(None, 1):
        number = "whole number" if out.dtype.kind == "i" else "number"
        raise MeshError(f"In {what}, {show(rest[0].split(b',')[0] or rest[0])} is not a {number}.")
    return out[:count]


def whole(values: NDArray[Any], what: str) -> NDArray[np.int64]:
    """Convert numbers that were read as reals and must be integers."""
    if values.dtype.kind == "f":
        wrong = ~(np.abs(values) < 2**53) | (values != np.floor(values))
        if wrong.any():
            raise MeshError(f"Among the {what}, {values[wrong][0]} is not a whole number.")
    return values.astype(np.int64, copy=False)


def decode_name(name: bytes, encoding: str | None) -> str:
    """Decode a group's name. One that is not UTF-8 is taken for Windows-1252, with a warning."""
    name = name.split(b"\0")[0]
    try:
        text = name.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = name.decode("cp1252", "replace")
        logger.warning(
            "The name %r is not %s and was read as Windows-1252; if that is wrong, give the "
            "file's encoding (encoding=..., or --encoding).",
            text.strip(),
            encoding or "UTF-8",
        )
    return unicodedata.normalize("NFC", text.strip())


class Source:
    """A file in memory. Text in UTF-16, with a byte-order mark or with bare CRs is converted.

    With ``in_pieces``, ``data`` holds only some whole lines at a time, until `read_rest` is called.
    """

    def __init__(self, path: Path, encoding: str | None = None, in_pieces: bool = False) -> None:
        require_content(path)
        self.path, self.encoding, self.pos, self.data = path, encoding, 0, b""
        #: How many bytes of the file come before ``data``, and after it.
        self._n_dropped, self._n_unread = 0, path.stat().st_size
        self._read_on(PIECE if in_pieces else self._n_unread)
        if b"\0" in self.data[:4] or not self.data[:4].isascii() or b"\n" not in self.data[:4096]:
            self.read_rest()
        data = self.data
        wide = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
        if wide is None and data[:4].count(0) == 2 and data[0:1] != data[1:2]:
            wide = "utf-16-be" if data[0] == 0 else "utf-16-le"
        self.was_wide = wide is not None
        if wide:
            try:
                data, self.encoding = data.decode(wide).encode(), None
            except UnicodeError as error:
                raise MeshError(f"The {wide} text is damaged or truncated.") from error
        while data.startswith(codecs.BOM_UTF8):
            data = data[3:]
        if b"\n" not in data[:4096]:
            data = data.replace(b"\r", b"\n") if b"\r" in data[:4096] else data
        self.data = data
        if not self.peek():
            raise MeshError("The file is empty.")

    def _read_on(self, size: int) -> None:
        """Drop what has been used, and read so many more bytes and the rest of their last line."""
        self._n_dropped += self.pos
        n_held, self.data, self.pos = len(self.data) - self.pos, b"", 0
        with self.path.open("rb") as file:
            if size < self._n_unread:
                file.seek(self._n_dropped + n_held + size)
                size += len(file.readline())
            size = min(size, self._n_unread)
            file.seek(self._n_dropped)
            self.data = file.read(n_held + size)
        self._n_unread = self._n_unread - size if len(self.data) == n_held + size else 0

    def _read_to_a_word(self) -> None:
        while self._n_unread and not _NOT_BLANK.search(self.data, self.pos):
            self._read_on(max(PIECE, len(self.data) - self.pos))

    def read_rest(self) -> None:
        """Have all from ``pos`` to the end of the file in ``data``."""
        if self._n_unread:
            self._read_on(self._n_unread)

    def fail(self, message: str) -> NoReturn:
        """Raise an error about the present line."""
        line = self.data.count(b"\n", 0, self.pos) + 1
        if self._n_dropped:
            with self.path.open("rb") as file:
                line += file.read(self._n_dropped).count(b"\n")
        raise MeshError(f"Line {line}: {message}")

    def truncated(self, what: str) -> NoReturn:
        """Raise the error for a file that ends early."""
        raise MeshError(f"The file is truncated: it ends early, in {what}.")

    def unexpected(self, wanted: str, what: str) -> NoReturn:
        """Raise an error about the next word."""
        self.read_rest()
        word = self.word()
        if not self.peek() and not (word and self.data[self.pos :]):
            self.truncated(what)
        self.fail(
            f"expected {wanted} in {what}, found {show(word)}. "
            "The section is incomplete or damaged, or a count is wrong."
        )

    def name(self, name: bytes) -> str:
        """Decode a name that stands in this file."""
        return decode_name(name, self.encoding)

    def _take(self, pattern: re.Pattern[bytes]) -> bytes:
        self._read_to_a_word()
        match = pattern.match(self.data, self.pos)
        assert match is not None
        self.pos = match.end()
        return match[1]

    def word(self) -> bytes:
        """Read the next word, which is empty at the end of the file."""
        return self._take(_WORD)

    def peek(self) -> bytes:
        """Return the next word in lower case, without moving."""
        self._read_to_a_word()
        pos, word = self.pos, self.word()
        self.pos = pos
        return word.lower()

    def line(self) -> bytes:
        """Read the next line that is not blank, and its line end."""
        return self._take(_LINE).strip()

    def rest_of_line(self) -> bytes:
        """Read up to and including the next line end."""
        self._read_to_a_word()
        start = self.pos
        self.pos = self.data.find(b"\n", start) + 1 or len(self.data)
        return self.data[start : self.pos].strip()

    def _require(self, count: int, size: int, what: str) -> None:
        """Refuse a count of numbers that need ``size`` bytes at the least."""
        if count < 0:
            self.fail(f"a count in {what} is negative.")
        if size > len(self.data) - self.pos + self._n_unread:
            self.truncated(f"{what}, where it declares {count} more numbers")

    def _fill(self, out: NDArray[Any]) -> int:
        """Scan into an array for as long as there are numbers of its type; return how many."""
        count = 0
        while True:
            found, self.pos = _scan.numbers(self.data, self.pos, out[count:], False)
            count += found
            if count == len(out) or self.pos < len(self.data) or not self._n_unread:
                return count
            self._read_on(PIECE)

    def numbers(self, dtype: DTypeLike, count: int, what: str) -> NDArray[Any]:
        """Read so many numbers as text. The type is int64 or float64."""
        self._require(count, 2 * count - 1, what)
        out = memory.empty(count, dtype)
        if self._fill(out) < count:
            self.unexpected("a whole number" if out.dtype.kind == "i" else "a number", what)
        return out

    def _integers(self, count: int, what: str, binary: DTypeLike | None) -> NDArray[Any]:
        """Read whole numbers, in 32 bits if they all fit."""
        if binary is not None:
            out = self.binary(binary, count, what)
            return out.astype(np.int32 if out.max() <= MAX_COUNT else np.int64)
        out = np.empty(count, np.int32)
        if (found := self._fill(out)) < count:
            out = out.astype(np.int64)
            if found + self._fill(out[found:]) < count:
                self.unexpected("a whole number", what)
        return out

    def labelled(
        self, count: int, width: int, what: str, binary: DTypeLike | None = None
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Read rows of a label and ``width`` more whole numbers, as text or of an unsigned type."""
        total = count * (1 + width)
        size = 2 * total - 1 if binary is None else total * np.dtype(binary).itemsize
        self._require(total, size, what)
        labels: NDArray[Any] = memory.empty(count, np.int32)
        rows: NDArray[Any] = memory.empty((count, width), np.int32)
        for start in range(0, count, ROWS):
            some = self._integers(min(ROWS, count - start) * (1 + width), what, binary)
            if some.itemsize > rows.itemsize:
                labels, rows = labels.astype(some.dtype), rows.astype(some.dtype)
            table = some.astype(rows.dtype, copy=False).reshape(-1, 1 + width)
            row = f"V{width * rows.itemsize}"  # NumPy copies one item faster than a few.
            labels[start : start + ROWS] = table[:, 0]
            rows[start : start + ROWS].view(row)[:] = table[:, 1:].view(row)
        return labels, rows

    def count(self, what: str) -> int:
        """Read a count as text."""
        return check_count(int(self.numbers(np.int64, 1, f"the count of {what}")[0]), what)

    def binary(self, dtype: DTypeLike, count: int, what: str) -> NDArray[Any]:
        """Read so many numbers as they lie in memory."""
        size = count * np.dtype(dtype).itemsize
        if 0 < (missing := size - len(self.data) + self.pos) <= self._n_unread:
            self._read_on(max(missing, PIECE))
        if not 0 <= size <= len(self.data) - self.pos:
            self.truncated(f"{what}, where it declares {count} more numbers")
        self.pos += size
        return np.frombuffer(self.data, dtype, count, self.pos - size)

    def with_includes(self, pattern: re.Pattern[bytes], clue: re.Pattern[bytes]) -> bytes:
        """Return the text with each match of ``pattern`` replaced by the file that it names.

        The name is the group ``file``; the group ``keep`` stays. ``clue`` is quicker to search.
        """
        return self._expand(self, 0, pattern, clue, itertools.count(1))

    def _expand(
        self,
        source: Source,
        depth: int,
        pattern: re.Pattern[bytes],
        clue: re.Pattern[bytes],
        counter: Iterator[int],
    ) -> bytes:
        def include(match: re.Match[bytes]) -> bytes:
            if depth == MAX_INCLUDE_DEPTH or next(counter) > MAX_INCLUDES:
                raise MeshError(
                    f"It includes more than {MAX_INCLUDES} files, or more than "
                    f"{MAX_INCLUDE_DEPTH} deep. Does a file include itself?"
                )
            name = source.name(re.sub(rb"\s*\n\s*", b"", match["file"].strip().strip(b'"')))
            places = [each.path.parent / name.replace("\\", "/") for each in (source, self)]
            try:
                other = Source(places[not places[0].exists()], self.encoding)
            except MeshError as error:
                raise MeshError(f"It includes {name!r}: {error}") from None
            text = self._expand(other, depth + 1, pattern, clue, counter)
            return (match["keep"] or b"") + b"\n" + text + b"\n"

        return pattern.sub(include, source.data) if clue.search(source.data) else source.data
