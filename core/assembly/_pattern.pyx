"""Sparsity patterns on nodes, built column by column or row by row.

Indices are read four at a time, ahead of the stores that would hold the loads up.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memchr, memcpy, memset

import numpy as np

from termwise.fem import memory

cdef extern from "simd.h" nogil:
    ctypedef void tw_apart
    void tw_prefetch(const void* pointer)
    uint32_t tw_four_bytes(const uint8_t* at)
    void tw_rank_sixteen(int32_t* ranks, const int32_t* some, const int32_t* all, Py_ssize_t count)

# How many incidences or entities ahead memory is asked for.
cdef enum:
    AHEAD = 96

# The columns of an entity are kept at hand if there are no more than this.
cdef enum:
    MAX_KEPT = 32

ctypedef fused offset_t:
    uint8_t
    uint16_t
    uint32_t

ctypedef fused index_t:
    int32_t
    int64_t

include "_incidences.pxi"
include "_by_rows.pxi"

#: The last visit that met a row in the upper half, and the count of its columns in the lower.
ctypedef uint64_t Row


def node_pattern(
    Py_ssize_t n_rows, Py_ssize_t n_columns, offset_t[::1] like, bint scattered, scratch,
    list couplings,
):
    """Fill the offsets of triples (row nodes, column nodes, offsets); return (row lengths,).

    Columns are visited in ascending order and counted in the rows that they meet, so offsets come
    out sorted with no search. They have the type of ``like``; None is returned if it is too narrow.
    The first coupling is the quickest, so it should be the largest.
    """
    cdef Py_ssize_t k, n_parts = len(couplings), size = sum(x.size for _, x, _ in couplings)
    cdef uint8_t[::1] room = np.empty(n_parts * sizeof(Coupling), dtype=np.uint8)
    cdef Coupling* parts = <Coupling*>&room[0]
    describe(parts, couplings, False)
    cdef uint32_t[::1] starts = memory.zeros(n_columns + 2, np.uint32)
    cdef uint32_t[::1] incidences = scratch.empty(size + AHEAD, np.uint32)
    cdef Row[::1] state = memory.zeros(n_rows + 1, np.uint64)
    incidences[size:] = 0
    with nogil:
        for k in range(n_parts):
            count_incidences(parts[k], &starts[2])
        for k in range(n_columns):
            starts[k + 2] += starts[k + 1]
        list_incidences(parts, n_parts, &starts[1], &incidences[0], scattered)
        visit_columns(&like[0], parts, &incidences[0], &starts[0], n_columns, &state[0])
        for k in range(n_rows):
            state[k] = <uint32_t>state[k]
    counts = np.asarray(state)[:n_rows].view(np.int64)
    return None if counts.max(initial=0) > 2.0 ** (8 * sizeof(offset_t)) else (counts,)


cdef void count_incidences(Coupling part, uint32_t* counts) noexcept nogil:
    cdef Py_ssize_t i = 0, k, size = part.n_entities * part.n_own
    cdef uint32_t* four[4]
    while i + 4 <= size:
        for k in range(4):
            four[k] = counts + part.own[i + k]
        for k in range(4):
            four[k][0] += 1
        i += 4
    for k in range(i, size):
        counts[part.own[k]] += 1


cdef inline uint32_t meet(Row* row, uint64_t visit) noexcept nogil:
    """Count the visit's column in a row unless it is counted, and return its offset."""
    cdef Row found = <uint32_t>row[0] + visit + (row[0] < visit)
    row[0] = found
    return found - 1


cdef tw_apart meet_among_four(
    const int32_t* nodes, offset_t* offsets, const uint32_t* at, const uint32_t* end, Row* state,
    uint64_t visit,
) noexcept nogil:
    """Do as `meet_rows` for some incidences, if four nodes are both the rows and the columns."""
    cdef offset_t diagonal = meet(state + nodes[at[0]], visit)
    cdef offset_t* own
    cdef Py_ssize_t k, incidence
    cdef Py_ssize_t others[3]
    while at < end:
        incidence = at[0]
        own = offsets + (incidence & 3)
        for k in range(3):
            others[k] = nodes[incidence ^ (k + 1)]
        own[4 * incidence] = diagonal
        for k in range(3):
            own[4 * (incidence ^ (k + 1))] = meet(state + others[k], visit)
        at += 1


cdef inline void meet_rows(
    const Py_ssize_t n_rows, const Py_ssize_t n_columns, const int shift, const int32_t* rows,
    offset_t* offsets, Py_ssize_t incidence, Row* state, uint64_t visit,
) noexcept nogil:
    cdef Py_ssize_t i = 0, k, entity = incidence >> shift
    cdef Row* four[4]
    rows += entity * n_rows
    offsets += entity * n_rows * n_columns + incidence - (entity << shift)
    while i + 4 <= n_rows:
        for k in range(4):
            four[k] = state + rows[i + k]
        for k in range(4):
            offsets[(i + k) * n_columns] = meet(four[k], visit)
        i += 4
    for k in range(i, n_rows):
        offsets[k * n_columns] = meet(state + rows[k], visit)


cdef inline void visit_with_sizes(
    const Py_ssize_t m, const Py_ssize_t n, const int shift, offset_t* offsets,
    const Coupling* parts, const uint32_t* incidences, const uint32_t* starts,
    Py_ssize_t n_columns, Row* state,
) noexcept nogil:
    """Visit all columns. ``m``, ``n``, ``shift`` and ``offsets`` are the first coupling's."""
    cdef const int32_t* rows = parts.other
    cdef const uint32_t* at = incidences
    cdef const uint32_t* end
    cdef const Coupling* part
    cdef int64_t stop = parts.stop
    cdef Py_ssize_t column, coming, present, following = at[0]
    cdef bint has_diagonal = m == n == 4 and parts.own == rows
    cdef uint64_t visit
    cdef const uint32_t* last
    for column in range(n_columns):
        end, visit = incidences + starts[column + 1], <uint64_t>(column + 1) << 32
        if has_diagonal and at < end and following < stop:
            last = end_of(parts, at, end)
            meet_among_four(rows, offsets, at, last, state, visit)
            at, following = last, last[0]
        while at < end and following < stop:
            present, following = following, at[1]
            coming = min(<int64_t>at[AHEAD], stop) >> shift
            tw_prefetch(rows + coming * m)
            tw_prefetch(offsets + coming * m * n)
            meet_rows(m, n, shift, rows, offsets, present, state, visit)
            at += 1
        part = parts
        while at < end:
            while at[0] >= part.stop:
                part += 1
            meet_rows(
                part.n_other, part.n_own, part.shift, part.other, <offset_t*>part.offsets,
                at[0] - part.first, state, visit,
            )
            at += 1
            following = at[0]


cdef void visit_columns(
    offset_t* like, const Coupling* parts, const uint32_t* incidences, const uint32_t* starts,
    Py_ssize_t n_columns, Row* state,
) noexcept nogil:
    """Give the compiler the sizes of the common elements."""
    cdef Py_ssize_t m = parts.n_other, n = parts.n_own
    cdef offset_t* offsets = <offset_t*>parts.offsets
    cdef Py_ssize_t square = m if m == n and offset_t is uint8_t else 0
    if square == 3:
        visit_with_sizes(3, 3, 2, offsets, parts, incidences, starts, n_columns, state)
    elif square == 4:
        visit_with_sizes(4, 4, 2, offsets, parts, incidences, starts, n_columns, state)
    elif square == 6:
        visit_with_sizes(6, 6, 3, offsets, parts, incidences, starts, n_columns, state)
    elif square == 8:
        visit_with_sizes(8, 8, 3, offsets, parts, incidences, starts, n_columns, state)
    elif square == 10:
        visit_with_sizes(10, 10, 4, offsets, parts, incidences, starts, n_columns, state)
    elif square == 27:
        visit_with_sizes(27, 27, 5, offsets, parts, incidences, starts, n_columns, state)
    else:
        visit_with_sizes(m, n, parts.shift, offsets, parts, incidences, starts, n_columns, state)


cdef inline void mark_with_sizes(
    const Py_ssize_t m, const Py_ssize_t n, const Py_ssize_t width, index_t* out,
    const int32_t* rows, const int32_t* columns, const offset_t* offsets, const int64_t* places,
    Py_ssize_t n_entities, int64_t first, bint scattered,
) noexcept nogil:
    cdef Py_ssize_t entity, i, j, k, last_fetch = n_entities - AHEAD if scattered else 0
    cdef index_t dofs[MAX_KEPT]
    cdef index_t* row
    cdef index_t* coming_row
    cdef uint32_t four
    for entity in range(n_entities):
        if entity < last_fetch:
            for i in range(m):
                tw_prefetch(places + rows[AHEAD * m + i])
                row = out + places[rows[AHEAD // 2 * m + i]]
                tw_prefetch(row)
                tw_prefetch(row + 15)
        for j in range(n if n <= MAX_KEPT else 0):
            dofs[j] = first + columns[j] * width
        coming_row = out + places[rows[0]]
        for i in range(m):
            if n > 16 and entity + 2 < n_entities:  # Long rows have many cache lines.
                row = out + places[rows[2 * m + i]]
                for j in range(0, n, 4):
                    tw_prefetch(row + offsets[2 * m * n + j] * width)
            row, j = coming_row, 0
            if i + 1 < m:
                coming_row = out + places[rows[i + 1]]
            if offset_t is uint8_t:
                while j + 4 <= n <= MAX_KEPT:
                    four = tw_four_bytes(offsets + j)
                    for k in range(4):
                        row[(four >> 8 * k & 255) * width] = dofs[j + k]
                    j += 4
            for k in range(j, n):
                row[offsets[k] * width] = dofs[k] if n <= MAX_KEPT else first + columns[k] * width
            offsets += n
        rows += m
        columns += n


def mark_columns(
    index_t[::1] out, const int32_t[:, ::1] rows, const int32_t[:, ::1] columns,
    const offset_t[:, :, ::1] offsets, const int64_t[::1] places, Py_ssize_t width,
    int64_t first, bint scattered,
):
    """Write the first DOF of each column node into the first row of each row node."""
    cdef Py_ssize_t count = rows.shape[0], m = rows.shape[1], n = columns.shape[1]
    cdef const int32_t* r = &rows[0, 0]
    cdef const int32_t* c = &columns[0, 0]
    cdef const offset_t* o = &offsets[0, 0, 0]
    cdef const int64_t* p = &places[0]
    cdef bint is_common = offset_t is uint8_t and index_t is int32_t and width == 1
    with nogil:
        if is_common and m == n == 3:
            mark_with_sizes(3, 3, 1, &out[0], r, c, o, p, count, first, scattered)
        elif is_common and m == n == 4:
            mark_with_sizes(4, 4, 1, &out[0], r, c, o, p, count, first, scattered)
        elif is_common and n == 10:
            mark_with_sizes(m, 10, 1, &out[0], r, c, o, p, count, first, scattered)
        elif is_common and n == 27:
            mark_with_sizes(m, 27, 1, &out[0], r, c, o, p, count, first, scattered)
        else:
            mark_with_sizes(m, n, width, &out[0], r, c, o, p, count, first, scattered)


def fill_columns(
    index_t[::1] out, const int64_t[::1] counts, const int64_t[::1] places,
    const int64_t[::1] starts, Py_ssize_t n_components, Py_ssize_t width,
):
    """Complete what ``mark_columns`` has begun, for all components of rows and columns."""
    cdef Py_ssize_t node, c, j, k, stride
    cdef index_t* row
    with nogil:
        for node in range(places.shape[0]):
            if counts[node]:
                row, stride = &out[places[node]], (starts[node + 1] - starts[node]) // n_components
                for k in range(1, width):
                    for j in range(counts[node]):
                        row[j * width + k] = row[j * width] + k
                for c in range(1, n_components):
                    memcpy(row + c * stride, row, counts[node] * width * sizeof(index_t))


def clear_rest(double[::1] data, const int64_t[::1] starts, const uint8_t[::1] cleared):
    """Zero the rows of the nodes that no entity has added to."""
    cdef Py_ssize_t node
    if cleared.shape[0] == 0 or memchr(&cleared[0], 0, cleared.shape[0]) == NULL:
        return
    with nogil:
        for node in range(cleared.shape[0]):
            if not cleared[node] and starts[node + 1] > starts[node]:
                memset(&data[starts[node]], 0, (starts[node + 1] - starts[node]) * sizeof(double))
