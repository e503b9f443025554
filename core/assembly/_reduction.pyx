"""Drops rows and columns of a CSR matrix. ``numbers`` has the new number of each, or -1."""

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memmove

ctypedef fused index_t:
    int32_t
    int64_t


cdef inline Py_ssize_t keep_row(
    const Py_ssize_t width, const index_t* numbers, Py_ssize_t size, const index_t* indices,
    Py_ssize_t start, Py_ssize_t stop, index_t* new_indices, double* values, Py_ssize_t count,
) noexcept:
    """Append the kept entries of a row to ``count`` others; return how many there are, or -1."""
    cdef Py_ssize_t k, j
    cdef index_t column
    for k in range(start, stop):
        if <size_t>indices[k] >= <size_t>size:
            return -1
        column = numbers[indices[k]]
        if column >= 0:
            new_indices[count] = column
            for j in range(width):
                values[count * width + j] = values[k * width + j]
            count += 1
    return count


def kept_pattern(
    const index_t[::1] indptr, const index_t[::1] indices, const index_t[::1] numbers,
    index_t[::1] new_indptr, index_t[::1] new_indices, double[:, ::1] values,
):
    """Write the new pattern and return its size, or -1 if the old one is not sound.

    ``new_indices`` is as long as ``indices``, and may be the same. So is ``values``, unless it is
    None: its rows move with their indices.
    """
    cdef Py_ssize_t size = numbers.shape[0], row, start, stop, count = 0
    cdef Py_ssize_t width = 0 if values is None else values.shape[1]
    cdef double* data = &values[0, 0] if width and indices.shape[0] else NULL
    cdef const index_t* old = &indices[0] if indices.shape[0] else NULL
    cdef index_t* new = &new_indices[0] if indices.shape[0] else NULL
    new_indptr[0] = 0
    for row in range(size):
        start, stop = indptr[row], indptr[row + 1]
        if not 0 <= start <= stop <= indices.shape[0]:
            return -1
        if numbers[row] >= 0:
            if width == 1:
                count = keep_row(1, &numbers[0], size, old, start, stop, new, data, count)
            else:
                count = keep_row(width, &numbers[0], size, old, start, stop, new, data, count)
            if count < 0:
                return -1
            new_indptr[numbers[row] + 1] = count
    return count


def kept_values(
    const index_t[::1] indptr, const index_t[::1] indices, const index_t[::1] numbers,
    const index_t[::1] new_indptr, const unsigned char[:, ::1] data, unsigned char[:, ::1] out,
):
    """Copy the values, which are rows of bytes. Return whether the pattern is still the same.

    ``out`` may be the start of ``data``.
    """
    cdef Py_ssize_t size = numbers.shape[0], width = data.shape[1], row, k, start, stop, at, end
    for row in range(size):
        if numbers[row] < 0:
            continue
        start, stop = indptr[row], indptr[row + 1]
        at, end = new_indptr[numbers[row]], new_indptr[numbers[row] + 1]
        if not (0 <= start <= stop <= data.shape[0] and 0 <= at <= end <= out.shape[0]):
            return False
        if stop - start == end - at > 0:
            memmove(&out[at, 0], &data[start, 0], (end - at) * width)
            continue
        for k in range(start, stop):
            if <size_t>indices[k] < <size_t>size and numbers[indices[k]] >= 0:
                if at == end:
                    return False
                memmove(&out[at, 0], &data[k, 0], width)
                at += 1
        if at != end:
            return False
    return True
