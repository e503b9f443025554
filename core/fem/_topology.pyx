"""Loops over connectivity. Callers pass indices that a ``Mesh`` or a ``Region`` has checked."""

import numpy as np

from termwise.fem import memory

from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint8_t, uint16_t, uint32_t


cdef struct Table:
    # What a Numbering holds, where the compiler can keep it in registers.
    int32_t* heads
    int32_t* records
    int64_t mask, capacity, count
    bint add, has_overflowed


cdef inline void order_pair(int32_t* high, int32_t* low) noexcept nogil:
    cdef int32_t a = high[0], b = low[0]
    high[0] = a if a > b else b
    low[0] = b if a > b else a


cdef class Numbering:
    """Numbers sets of up to ``width`` vertices in the order in which they first appear."""

    cdef int32_t[::1] heads  # For each bucket, 1 + its latest entity.
    cdef int32_t[::1] records  # For each entity, 1 + the one before it in the bucket, then its key.
    cdef int64_t mask, capacity
    cdef int width
    cdef readonly int32_t count

    def __init__(self, int width, capacity):
        if not 1 <= width <= 4:
            raise ValueError("An entity has 1 to 4 vertices.")
        self.width = width
        self.capacity = min(capacity, INT32_MAX - 1)
        self.mask = (1 << max(int(capacity).bit_length() - 1, 1)) - 1
        self.heads = memory.with_pages(np.zeros(self.mask + 1, np.int32))
        self.records = np.empty((self.capacity + 1) * (width + 1), np.int32)

    def number(self, const int32_t[:, ::1] nodes, const int32_t[:, ::1] local, bint add):
        """Return the number of each ``nodes[i, local[k]]``; -1 if it is new and not to be added.

        Both arrays may be padded with -1.
        """
        if local.shape[1] != self.width:
            raise ValueError("The entities have another width than the numbering.")
        result = memory.empty((nodes.shape[0], local.shape[0]), np.int32)
        if not result.size:
            return result
        cdef int32_t[:, ::1] out = result
        cdef Table table = Table(
            &self.heads[0], &self.records[0], self.mask, self.capacity, self.count, add, False
        )
        cdef const int32_t* row = &nodes[0, 0]
        cdef const int32_t* corners = &local[0, 0]
        cdef int32_t* numbers = &out[0, 0]
        cdef Py_ssize_t i, k, n_local = local.shape[0], stride = nodes.shape[1]
        cdef int width = self.width
        with nogil:
            for i in range(nodes.shape[0]):
                # A constant width lets the compiler unroll the sorting and the comparison.
                if width == 2:
                    for k in range(n_local):
                        numbers[k] = look_up(2, &table, row, corners + 2 * k)
                elif width == 3:
                    for k in range(n_local):
                        numbers[k] = look_up(3, &table, row, corners + 3 * k)
                else:
                    for k in range(n_local):
                        numbers[k] = look_up(width, &table, row, corners + width * k)
                row += stride
                numbers += n_local
        self.count = table.count
        if table.has_overflowed:
            raise OverflowError(f"There are more than {self.capacity} edges or faces.")
        return result


cdef inline int64_t bucket_of(const int width, const int32_t* key) noexcept nogil:
    """Hash a descending key. Those of one vertex lie near each other, unless they are many."""
    cdef uint32_t first = <uint32_t>key[0] - key[1]
    cdef uint32_t second = <uint32_t>key[0] - key[2] if width > 2 else 0
    cdef uint32_t third = <uint32_t>key[0] - key[3] if width > 3 else 0
    cdef uint32_t mixed = first * 2654435761U + second * 2246822519U + third * 3266489917U
    cdef int64_t place = 16 * <int64_t>key[0] + (first >> 3) + (second >> 3) + (third >> 3)
    # Each run of places lands at random, so no stride of the vertices meets few buckets only.
    return place + (mixed >> 26) + ((place >> 12) * 0x9E3779B97F4A7C15ULL >> 33)


cdef inline int32_t look_up(
    const int width, Table* table, const int32_t* nodes, const int32_t* local
) noexcept nogil:
    cdef int32_t* record
    cdef int32_t key[4]
    cdef int32_t found, differs
    cdef int64_t bucket
    cdef int j
    for j in range(4):
        key[j] = nodes[local[j]] if j < width and local[j] >= 0 else -1
    order_pair(&key[0], &key[1])
    if width > 2:
        order_pair(&key[2], &key[3])
        order_pair(&key[0], &key[2])
        order_pair(&key[1], &key[3])
        order_pair(&key[1], &key[2])
    bucket = bucket_of(width, key) & table.mask
    found = table.heads[bucket]
    while found:
        record = table.records + <int64_t>found * (width + 1)
        differs = 0
        for j in range(width):
            differs |= record[j + 1] ^ key[j]
        if not differs:
            return found - 1
        found = record[0]
    if not table.add or table.count == table.capacity:
        table.has_overflowed |= table.add
        return -1
    table.count += 1
    record = table.records + table.count * (width + 1)
    record[0] = table.heads[bucket]
    for j in range(width):
        record[j + 1] = key[j]
    table.heads[bucket] = table.count
    return table.count - 1


def mark_corners(
    const int32_t[:, ::1] nodes, const int32_t[::1] rows, int n_vertex, uint8_t[::1] marks
):
    """Set the marks of the corners of the given rows."""
    cdef Py_ssize_t i, j, width = nodes.shape[1]
    if not rows.shape[0]:
        return
    cdef const int32_t* table = &nodes[0, 0]
    cdef const int32_t* chosen = &rows[0]
    cdef const int32_t* row
    cdef uint8_t* out = &marks[0]
    cdef int32_t a, b, c, d
    with nogil:
        for i in range(rows.shape[0]):
            row = table + chosen[i] * width
            if n_vertex == 4:
                a, b, c, d = row[0], row[1], row[2], row[3]  # A store would hold these loads up.
                out[a] = out[b] = out[c] = out[d] = 1
            else:
                for j in range(n_vertex):
                    out[row[j]] = 1


cdef inline unsigned int marked_corners(
    const int n_vertex, const int32_t* nodes, const uint8_t* marks
) noexcept nogil:
    cdef unsigned int corners = 0
    cdef int j
    for j in range(n_vertex):
        corners |= (marks[nodes[j]] != 0) << j
    return corners


def marked_entities(
    const int32_t[:, ::1] nodes, int n_vertex, const uint8_t[::1] masks, const uint8_t[::1] marks
):
    """For each cell, set bit k if all the corners whose bits are in ``masks[k]`` are marked."""
    result = np.zeros(nodes.shape[0], np.uint16)
    cdef uint16_t[::1] out = result
    cdef Py_ssize_t i, j
    cdef unsigned int corners, bits
    with nogil:
        for i in range(nodes.shape[0]):
            if n_vertex == 4:
                corners = marked_corners(4, &nodes[i, 0], &marks[0])
            else:
                corners = marked_corners(n_vertex, &nodes[i, 0], &marks[0])
            if corners:
                bits = 0
                for j in range(masks.shape[0]):
                    bits |= ((corners & masks[j]) == masks[j]) << j
                out[i] = bits
    return result


def gather_corners(
    const int32_t[:, ::1] nodes,
    const int32_t[::1] rows,
    const int32_t[:, ::1] local,
    const int32_t[::1] which,
    const int32_t[::1] index,
    int32_t[:, ::1] out,
):
    """Set ``out[index[i]]`` to ``nodes[rows[i], local[which[i]]]``, keeping the padding."""
    cdef Py_ssize_t i, j, column
    if not rows.shape[0] == which.shape[0] == index.shape[0] or local.shape[1] != out.shape[1]:
        raise ValueError("The lists of entities differ in their shapes.")
    with nogil:
        for i in range(rows.shape[0]):
            for j in range(local.shape[1]):
                column = local[which[i], j]
                out[index[i], j] = nodes[rows[i], column] if column >= 0 else -1


def corner_places(
    const int32_t[:, ::1] nodes, const int32_t[::1] rows, int n_vertex, const int32_t[:, ::1] corners
):
    """Say where in ``nodes[rows[i]]`` each of ``corners[i]`` is, as the digits of an octal number.

    The last digit belongs to the first corner. The number is -1 if a corner is not in the cell.
    """
    if corners.shape[0] != rows.shape[0] or corners.shape[1] > 8:
        raise ValueError("The corners do not fit the cells.")
    result = np.zeros(rows.shape[0], np.int32)
    cdef int32_t[::1] out = result
    cdef int32_t place, j, k
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[0]):
            for j in range(corners.shape[1]):
                place = -1 if corners[i, j] >= 0 else 0
                for k in range(n_vertex):
                    place = k if nodes[rows[i], k] == corners[i, j] else place
                out[i] |= -1 if place < 0 else place << (3 * j)
    return result


cdef extern from * nogil:
    """
    #if defined(__GNUC__)
    #  define one_at_a_time() __asm__ volatile("")
    #else
    #  define one_at_a_time() ((void)0)
    #endif
    """
    # Keeps a loop from being vectorised, which for a few points costs more than it saves.
    void one_at_a_time()


cdef extern from "points.h" nogil:
    bint has_wide_points()
    void combine_wide(
        Py_ssize_t count, Py_ssize_t width, Py_ssize_t n_node, Py_ssize_t n_point,
        const double* coors, const int32_t* nodes, const int32_t* rows, const double* table,
        const int32_t* index, double* out,
    )


cdef inline void combine(
    const Py_ssize_t dim, const Py_ssize_t n_node, Py_ssize_t n_point, const double* coors,
    const int32_t* nodes, const double* table, double* out,
) noexcept nogil:
    cdef double points[64][3]
    cdef double total[3]
    cdef Py_ssize_t q, j, d
    for j in range(n_node):
        for d in range(dim):
            points[j][d] = coors[nodes[j] * dim + d]
    for q in range(n_point):
        one_at_a_time()
        total[0] = total[1] = total[2] = 0
        for j in range(n_node):
            for d in range(dim):
                total[d] += table[q * n_node + j] * points[j][d]
        for d in range(dim):
            out[q * dim + d] = total[d]


def combine_nodes(
    const double[:, ::1] coors,
    const int32_t[:, ::1] nodes,
    const int32_t[::1] rows,
    const double[:, ::1] table,
    const int32_t[::1] index,
    double[:, :, ::1] out,
):
    """Set ``out[index[i]]`` to ``table @ coors[nodes[rows[i]]]``."""
    cdef Py_ssize_t i, dim = coors.shape[1], n_point = table.shape[0], n_node = table.shape[1]
    cdef const int32_t* row
    cdef double* target
    if n_node > min(64, nodes.shape[1]) or not 1 <= dim <= 3 or index.shape[0] != rows.shape[0]:
        raise ValueError("The table or the index does not fit the cells.")
    if out.shape[1] != table.shape[0] or out.shape[2] != dim:
        raise ValueError("The result does not fit the table.")
    if not (rows.shape[0] and n_point):
        return
    if dim == 3 and has_wide_points():
        with nogil:
            combine_wide(
                rows.shape[0], nodes.shape[1], n_node, n_point, &coors[0, 0], &nodes[0, 0],
                &rows[0], &table[0, 0], &index[0], &out[0, 0, 0],
            )
        return
    with nogil:
        for i in range(rows.shape[0]):
            row, target = &nodes[rows[i], 0], &out[index[i], 0, 0]
            if dim == 3 and n_node == 4:
                combine(3, 4, n_point, &coors[0, 0], row, &table[0, 0], target)
            elif dim == 2 and n_node == 3:
                combine(2, 3, n_point, &coors[0, 0], row, &table[0, 0], target)
            elif dim == 3:
                combine(3, n_node, n_point, &coors[0, 0], row, &table[0, 0], target)
            elif dim == 2:
                combine(2, n_node, n_point, &coors[0, 0], row, &table[0, 0], target)
            else:
                combine(1, n_node, n_point, &coors[0, 0], row, &table[0, 0], target)
