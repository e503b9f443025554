"""Puts scattered cells in the order of a space-filling curve. Indices must be in range."""

import numpy as np

from termwise.fem import memory

from libc.stdint cimport int32_t, uint32_t
from libc.string cimport memcpy

cdef extern from "hints.h" nogil:
    void prefetch(const void* pointer)

cdef enum:
    AHEAD = 128


cdef void find_boxes(const double[:, ::1] coors, int bits, uint32_t[::1] boxes):
    """Cut a cube round the points into 2**bits boxes each way, numbered along Morton's curve."""
    cdef Py_ssize_t i, d, dim = coors.shape[1]
    cdef uint32_t code, last = (1 << bits) - 1
    cdef uint32_t[::1] spread = np.zeros(last + 1, np.uint32)
    cdef double low[3]
    cdef double high, extent = 0
    cdef int b
    for i in range(last + 1):
        for b in range(bits):
            spread[i] |= ((i >> b) & 1) << (b * dim)
    for d in range(dim):
        low[d] = high = coors[0, d]
        for i in range(coors.shape[0]):
            low[d], high = min(low[d], coors[i, d]), max(high, coors[i, d])
        extent = max(extent, high - low[d])
    cdef double scale = last / extent if extent > 0 else 0
    for i in range(coors.shape[0]):
        code = 0
        for d in range(dim):
            code |= spread[min(<uint32_t>((coors[i, d] - low[d]) * scale), last)] << d
        boxes[i] = code


def order(const double[:, ::1] coors, const int32_t[:, ::1] nodes, const int32_t[::1] rows):
    """Return the order of the rows along Morton's curve through their first corners."""
    cdef Py_ssize_t i, n = rows.shape[0], dim = coors.shape[1]
    if not 1 <= dim <= 3 or not coors.shape[0]:
        raise ValueError("There must be points, with 1 to 3 coordinates.")
    cdef int bits = min(max(int(n).bit_length() // dim, 1), 21 // dim)
    cdef uint32_t[::1] of_node = np.empty(coors.shape[0], np.uint32)
    cdef uint32_t[::1] of_row = memory.zeros(n + AHEAD, np.uint32)
    cdef int32_t[::1] start = np.zeros((1 << (bits * dim)) + 1, np.int32)
    result = memory.empty(n + 1, np.int32)
    cdef int32_t[::1] out = result
    cdef int32_t place
    find_boxes(coors, bits, of_node)
    with nogil:
        for i in range(n):
            of_row[i] = of_node[nodes[rows[i], 0]]
        for i in range(n):
            prefetch(&start[of_row[i + AHEAD] + 1])
            start[of_row[i] + 1] += 1
        for i in range(1, start.shape[0]):
            start[i] += start[i - 1]
        for i in range(n):
            prefetch(&start[of_row[i + AHEAD]])
            prefetch(&out[start[of_row[i + AHEAD // 2]]])
            place = start[of_row[i]]
            start[of_row[i]] = place + 1
            out[place] = <int32_t>i
    return result[:n]


def take_rows(const int32_t[:, ::1] table, const int32_t[::1] rows):
    """Return ``table[rows]``. Unlike NumPy, this does not wait for each row in turn."""
    cdef Py_ssize_t i, n = rows.shape[0], width = table.shape[1]
    result = memory.empty((n, width), np.int32)
    cdef int32_t[:, ::1] out = result
    with nogil:
        for i in range(n if width else 0):
            prefetch(&table[rows[min(i + AHEAD, n - 1)], 0])
            if width == 4:
                memcpy(&out[i, 0], &table[rows[i], 0], 4 * sizeof(int32_t))
            else:
                memcpy(&out[i, 0], &table[rows[i], 0], width * sizeof(int32_t))
    return result
