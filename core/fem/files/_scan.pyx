"""Compiled scanning of numbers in mesh files. ``data`` is bytes, so it ends with a zero."""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

include "_convert.pxi"

ctypedef fused number:
    int32_t
    int64_t
    double


def numbers(bytes data not None, Py_ssize_t pos, number[::1] out, bint commas):
    """Fill ``out`` up to the first token that is no number of its type; return (count, position)."""
    cdef const char* text = data
    cdef const char* end
    cdef int64_t whole
    cdef Py_ssize_t size = len(data), count = 0, length
    cdef bint wide = has_wide_scan()
    while count < out.shape[0]:
        if number is not double:
            while wide and 8 <= pos < size and is_space(text[pos]) and count + 32 <= out.shape[0]:
                count += scan_stretch(
                    text + pos, size - pos, &out[count], out.shape[0] - count, &length
                )
                pos += length
                if not length:
                    break
            if count == out.shape[0]:
                break
        while pos < size and is_gap(text[pos], commas):
            pos += 1
        if pos >= size:
            break
        if number is double:
            end = scan_real(text + pos, text + size, &out[count])
            if end == NULL or not is_gap(end[0], commas):
                end = text + pos
                while not is_gap(end[0], commas):
                    end += 1
                if not to_real(text + pos, end - text - pos, &out[count], False):
                    break
        else:
            end = scan_integer(text + pos, &whole)
            if end == NULL or not is_gap(end[0], commas) or whole != <number> whole:
                break
            out[count] = <number> whole
        count += 1
        pos = end - text
    return count, pos


def offsets(const integer[:, :] labels, int64_t first, uint64_t count, int[:, ::1] out):
    """Write how far each label is beyond ``first``, or -1 if that is not below ``count``."""
    cdef Py_ssize_t row, column
    cdef uint64_t offset
    if out.shape[0] != labels.shape[0] or out.shape[1] != labels.shape[1]:
        raise ValueError("The shapes differ.")
    for row in range(labels.shape[0]):
        for column in range(labels.shape[1]):
            offset = <uint64_t> labels[row, column] - <uint64_t> first
            out[row, column] = <int> offset if offset < count else -1


cdef double field(const char* text, Py_ssize_t start, Py_ssize_t end, bint terse) noexcept:
    """Convert a field: NaN if it is blank, infinity if it is no finite number."""
    cdef double value
    while start < end and is_space(text[start]):
        start += 1
    while start < end and is_space(text[end - 1]):
        end -= 1
    if start >= end:
        return NAN
    if to_real(text + start, end - start, &value, terse) and value == value:
        return value
    return INFINITY


def rows(bytes data not None, double[:, ::1] out):
    """Fill a row of ``out``, which holds NaN, from each line of comma-separated fields."""
    cdef const char* text = data
    cdef Py_ssize_t size = len(data), start = 0, column = 0, row = 0, pos
    for pos in range(size + 1):
        if pos == size or text[pos] == c',' or text[pos] == c'\n':
            if row < out.shape[0] and column < out.shape[1]:
                out[row, column] = field(text, start, pos, False)
            start = pos + 1
            column += 1
            if text[pos] == c'\n':
                row += 1
                column = 0


def cards(bytes data not None, unsigned char[:, ::1] names, double[:, ::1] fields):
    """Split each line of Nastran bulk data, free of tabs, into its name and its data fields.

    A name is padded with the zeros that ``names`` holds, and ``fields`` holds NaN.
    """
    cdef const char* text = data
    cdef Py_ssize_t size = len(data), start = 0, end, stop, pos, row, k, n, width
    cdef bint is_free, is_large
    if names.shape[1] != 8 or fields.shape[1] != 8 or names.shape[0] != fields.shape[0]:
        raise ValueError("Cards have 8 fields.")
    for row in range(names.shape[0]):
        end = start
        is_free = False
        while end < size and text[end] != c'\n' and text[end] != c'$':
            is_free |= text[end] == c',' and end < start + 72
            end += 1
        pos, n, is_large = start, 0, False
        while pos < end and (text[pos] != c',' if is_free else pos < start + 8):
            is_large |= text[pos] == c'*'
            if n < 8 and not is_space(text[pos]):
                names[row, n] = text[pos] - 32 * (c'a' <= text[pos] <= c'z')
                n += 1
            pos += 1
        if n == 0 and is_free:
            names[row, 0] = c'+'
        width = 16 if is_large else 8
        for k in range(64 // width):
            if is_free:
                pos += 1
                stop = pos
                while stop < end and text[stop] != c',':
                    stop += 1
            else:
                stop = pos + width
            fields[row, k] = field(text, pos, min(stop, end), True)
            pos = stop
        while end < size and text[end] != c'\n':
            end += 1
        start = end + 1


def walk(const int64_t[::1] values, const int64_t[::1] lengths, Py_ssize_t type_column,
         Py_ssize_t size_column, Py_ssize_t repeat_column, Py_ssize_t head, int64_t[::1] starts):
    """Find the starts of records; return (how many, where the next would start).

    A record has ``head`` values, then ``repeat`` times ``lengths[type] + size`` more. The three
    are read from columns of the head; a column of -1 stands for no length, no size, or once.
    """
    cdef Py_ssize_t count = 0
    cdef int64_t pos = 0, total = values.shape[0], length, kind, size, repeat
    while count < starts.shape[0] and pos + head <= total:
        length = 0
        if type_column >= 0:
            kind = values[pos + type_column]
            if not 0 <= kind < lengths.shape[0] or lengths[kind] == 0:
                break
            length = lengths[kind]
        size = values[pos + size_column] if size_column >= 0 else 0
        repeat = values[pos + repeat_column] if repeat_column >= 0 else 1
        if not (0 <= size < 1 << 20 and 0 <= repeat <= total):
            break
        length = head + repeat * (length + size)
        if pos + length > total:
            break
        starts[count] = pos
        count += 1
        pos += length
    return count, pos
