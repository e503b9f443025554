"""Compiled loops over the cells of a mesh that is not trusted yet. Indices must be in range."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport uint8_t, uint32_t, uint64_t

cdef extern from "hints.h" nogil:
    void prefetch(const void* pointer)

cdef enum:
    AHEAD = 24
    MAX_NODES = 27
    BATCH = 128
    SOUND = 0
    REVERSED = 1
    DEGENERATE = 2
    TANGLED = 3

#: A cell is flat if it is thinner than this part of its size, or than rounding of its coordinates.
cdef double FLAT = 1e-10
cdef double ROUNDING = 2e-15


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline void cross(const double* a, const double* b, double* out) noexcept nogil:
    out[0] = a[1] * b[2] - a[2] * b[1]
    out[1] = a[2] * b[0] - a[0] * b[2]
    out[2] = a[0] * b[1] - a[1] * b[0]


cdef inline signed char judge_cell(
    const double* coors,
    const int* nodes,
    const double* gradients,
    const double* weights,
    double* measure,
    Py_ssize_t n_point,
    Py_ssize_t dim,
    Py_ssize_t tdim,
    Py_ssize_t n_node,
) noexcept nogil:
    cdef Py_ssize_t point, node, axis, k
    cdef double x[MAX_NODES][3]
    cdef double jac[3][3]
    cdef double normal[3]
    cdef double central[3]
    cdef double size, far, value, det, low, high, total, side, limit, g, length
    size = far = 0
    for axis in range(dim):
        far = max(far, fabs(coors[dim * nodes[0] + axis]))
    for node in range(n_node):
        x[node][1] = x[node][2] = 0
        for axis in range(dim):
            value = coors[dim * nodes[node] + axis] - coors[dim * nodes[0] + axis]
            x[node][axis] = value
            size = max(size, fabs(value))
    low = high = total = limit = 0
    for point in range(n_point):
        for k in range(tdim):
            jac[k][0] = jac[k][1] = jac[k][2] = 0
            for node in range(1, n_node):
                g = gradients[(point * tdim + k) * n_node + node]
                jac[k][0] += g * x[node][0]
                jac[k][1] += g * x[node][1]
                jac[k][2] += g * x[node][2]
        if tdim == 1:
            normal[0], normal[1], normal[2] = jac[0][0], jac[0][1], jac[0][2]
        else:
            cross(jac[0], jac[1], normal)
        if tdim == 3:
            det = dot(normal, jac[2])
        elif tdim == dim:
            det = normal[0 if tdim == 1 else 2]
        else:
            # Amid a bow-tie there is no normal, so the next point's stands in.
            if point == 0 or dot(central, central) < 1e-12 * dot(normal, normal):
                central[0], central[1], central[2] = normal[0], normal[1], normal[2]
            det = sqrt(dot(normal, normal))
            if dot(normal, central) < -0.5 * det * sqrt(dot(central, central)):
                det = -det
        if point == 0:
            side = 1 if tdim == 1 else size
            if tdim == 3:
                length = dot(normal, normal)
                for k in range(2):
                    cross(jac[k], jac[2], normal)
                    length = max(length, dot(normal, normal))
                side = sqrt(length)
                limit = ROUNDING * size * size * size
            limit = max(limit, side * max(FLAT * size, ROUNDING * far))
        low = min(low, det)
        high = max(high, det)
        total += weights[point] * det
    measure[0] = fabs(total)
    value = max(limit, 1e-6 * max(high, -low))
    if not max(high, -low) > limit:
        return DEGENERATE
    if high > value and -low > value:
        return TANGLED
    return REVERSED if -low > high else SOUND


cdef inline bint is_plainly_sound(
    const Py_ssize_t dim, const double* coors, const int* nodes
) noexcept nogil:
    """Pass a triangle or tetrahedron that is far from what `judge_cell` would object to."""
    cdef const double* origin = coors + dim * nodes[0]
    cdef double edges[3][3]
    cdef double normal[3]
    cdef double squares = 0, far = 0, det
    cdef Py_ssize_t k, axis
    for k in range(dim):
        far += origin[k] * origin[k]
        edges[k][2] = 0
        for axis in range(dim):
            edges[k][axis] = coors[dim * nodes[k + 1] + axis] - origin[axis]
        squares += dot(edges[k], edges[k])
    cross(edges[0], edges[1], normal)
    det = dot(normal, edges[2]) if dim == 3 else normal[2]
    # The square of the limit in `judge_cell` is below a hundredth of this bound.
    return det * fabs(det) > (
        (squares * squares if dim == 3 else squares)
        * (100 * FLAT * FLAT * squares + 100 * ROUNDING * ROUNDING * far)
    )


cdef inline Py_ssize_t skip_plainly_sound(
    const Py_ssize_t dim, const double* coors, const int* nodes, Py_ssize_t cell, Py_ssize_t count
) noexcept nogil:
    """Return the first cell from ``cell`` on that needs a closer look."""
    cdef Py_ssize_t k
    while cell + AHEAD < count and is_plainly_sound(dim, coors, nodes + cell * (dim + 1)):
        for k in range(dim + 1):
            prefetch(coors + dim * nodes[(cell + AHEAD) * (dim + 1) + k])
        cell += 1
    return cell


def judge(
    const double[:, ::1] coors,
    const int[:, ::1] nodes,
    const double[:, :, ::1] gradients,
    const double[::1] weights,
    signed char[::1] verdicts,
    double[::1] measures,
):
    """Classify cells by their Jacobian at some points, of which the first is central.

    ``gradients`` is (point, direction, node), and ``verdicts`` holds zeros. ``measures``, unless it
    is None, gets the weighted sum of determinants.
    """
    cdef Py_ssize_t dim = coors.shape[1], n_node = nodes.shape[1], tdim = gradients.shape[1]
    cdef Py_ssize_t cell = 0, count = nodes.shape[0], n_point = gradients.shape[0]
    cdef const double* x = &coors[0, 0]
    cdef const double* g = &gradients[0, 0, 0]
    cdef const double* w = &weights[0]
    cdef const int* row
    cdef double unused
    cdef double* out = &unused
    if n_node > MAX_NODES or gradients.shape[2] != n_node or not 1 <= tdim <= dim <= 3:
        raise ValueError("The table does not fit the cells.")
    cdef bint are_edges = (
        measures is None and n_point == 1 and 2 <= dim == tdim == n_node - 1
        and np.array_equal(np.asarray(gradients)[0, :, 1:], np.eye(dim))
    )
    with nogil:
        # With sizes as constants, the compiler unrolls the loops of the commonest cells.
        while cell < count:
            if are_edges and dim == 3:
                cell = skip_plainly_sound(3, x, &nodes[0, 0], cell, count)
            elif are_edges:
                cell = skip_plainly_sound(2, x, &nodes[0, 0], cell, count)
            row = &nodes[cell, 0]
            if measures is not None:
                out = &measures[cell]
            if tdim == 3 and n_node == 4 and n_point == 1:
                verdicts[cell] = judge_cell(x, row, g, w, out, 1, 3, 3, 4)
            elif dim == tdim == 2 and n_node == 3 and n_point == 1:
                verdicts[cell] = judge_cell(x, row, g, w, out, 1, 2, 2, 3)
            else:
                verdicts[cell] = judge_cell(x, row, g, w, out, n_point, dim, tdim, n_node)
            cell += 1


cdef inline uint64_t mix(uint64_t key) noexcept nogil:
    key = (key + 0x9E3779B97F4A7C15ULL) * 0xBF58476D1CE4E5B9ULL
    key = (key ^ (key >> 29)) * 0x94D049BB133111EBULL
    return key ^ (key >> 32)


def fingerprint(const int[:, ::1] nodes, const int[::1] columns, bint directed, uint64_t[::1] out):
    """Hash some columns of each row: as a set, or as a loop (a pair: an arrow) with a direction."""
    cdef Py_ssize_t row, k, n = columns.shape[0]
    cdef uint64_t total, key
    cdef Py_ssize_t steps = 1 if directed and n == 2 else n
    with nogil:
        for row in range(nodes.shape[0]):
            total = 0
            for k in range(steps):
                key = nodes[row, columns[k]]
                if directed:
                    key = key << 32 | <uint64_t> nodes[row, columns[k + 1 if k + 1 < n else 0]]
                total += mix(key)
            out[row] = total


cdef inline uint32_t sum_of(const Py_ssize_t width, const int* row) noexcept nogil:
    cdef uint32_t total = 0
    cdef Py_ssize_t k
    for k in range(width):
        total += <uint32_t> row[k]
    return total


cdef inline void mark_buckets(
    const Py_ssize_t width, const int* rows, Py_ssize_t count, uint64_t* words, uint8_t* flags,
    uint32_t mask, uint8_t* out,
) noexcept nogil:
    cdef Py_ssize_t i, k, size, start = 0
    cdef uint64_t key, one = 1
    cdef uint64_t bits[BATCH]
    cdef uint32_t buckets[BATCH]
    cdef const int* row = rows
    while start < count:  # In batches, so that no row has to wait for a store to the words.
        size = min(count - start, BATCH)
        for i in range(size):
            key = 0xBF58476D1CE4E5B9ULL
            for k in range(width):
                key *= 0x9E3779B97F4A7C15ULL + 2 * <uint64_t> row[k]
            bits[i] = one << (key >> 58) | one << (key >> 52 & 63) | one << (key >> 46 & 63)
            buckets[i] = (sum_of(width, row) >> 2) & mask
            prefetch(words + buckets[i])
            row += width
        for i in range(size):
            if words[buckets[i]] & bits[i] == bits[i]:
                flags[buckets[i]] = 1
            words[buckets[i]] |= bits[i]
        start += size
    for i in range(count):
        out[i] = flags[(sum_of(width, rows + i * width) >> 2) & mask]


def mark_suspects(const int[:, ::1] rows, uint8_t[::1] out):
    """Mark all rows that hold the same numbers as another in any order, and some more.

    Rows fall into buckets by their sums, so that neighbouring cells share cache lines. Each bucket
    is a Bloom filter of one word, and is marked whole once it seems to have met a row before.
    """
    cdef Py_ssize_t count = rows.shape[0], width = rows.shape[1]
    if out.shape[0] != count or not width:
        raise ValueError("The marks do not fit the rows.")
    if not count:
        return
    cdef Py_ssize_t size = 1 << int(count // 6).bit_length()
    cdef uint64_t[::1] words = np.zeros(size, np.uint64)
    cdef uint8_t[::1] flags = np.zeros(size, np.uint8)
    with nogil:
        if width == 4:
            mark_buckets(4, &rows[0, 0], count, &words[0], &flags[0], size - 1, &out[0])
        else:
            mark_buckets(width, &rows[0, 0], count, &words[0], &flags[0], size - 1, &out[0])


def sift(const uint64_t[::1] keys, int shift, int bits, uint8_t[::1] counts, uint8_t[::1] out):
    """Mark the hashes that share ``bits`` bits, from ``shift`` up, with another one.

    ``counts`` holds zeros, with two bits for each value of those bits.
    """
    cdef Py_ssize_t k, last = keys.shape[0] - 1
    cdef uint64_t slot, mask = (<uint64_t> 1 << bits) - 1
    cdef uint8_t once
    if not 2 <= bits <= 32 or counts.shape[0] <= mask >> 2 or out.shape[0] != keys.shape[0]:
        raise ValueError("The sieve does not fit.")
    with nogil:
        for k in range(keys.shape[0]):
            prefetch(&counts[((keys[min(k + 64, last)] >> shift) & mask) >> 2])
            slot = (keys[k] >> shift) & mask
            once = 1 << (2 * (slot & 3))
            counts[slot >> 2] |= once | ((counts[slot >> 2] & once) << 1)
        for k in range(keys.shape[0]):
            prefetch(&counts[((keys[min(k + 64, last)] >> shift) & mask) >> 2])
            slot = (keys[k] >> shift) & mask
            out[k] = (counts[slot >> 2] >> (2 * (slot & 3) + 1)) & 1
