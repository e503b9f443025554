"""Loops for sharing rows among threads; see shares.py. Nodes must be in range."""

from libc.stdint cimport int32_t, int64_t

import numpy as np

cdef enum:
    SHIFT = 5

#: Shares are made of grains of this many entities.
GRAIN = 1 << SHIFT


cdef inline int32_t meet(
    const Py_ssize_t width, const int32_t* nodes, int32_t* firsts, int32_t grain
) noexcept nogil:
    cdef int32_t first, earliest = grain
    cdef Py_ssize_t i
    for i in range(width):
        first = firsts[nodes[i]]
        if first > grain:
            firsts[nodes[i]] = grain
        earliest = min(earliest, first)
    return earliest


def survey(const int32_t[:, ::1] nodes, Py_ssize_t n_nodes):
    """Find out how far back entities reach.

    Return the first grain that touches each node, the least of these for each grain, and for the
    start of each grain and the end of the last, how many later entities touch earlier ones.
    """
    cdef Py_ssize_t n = nodes.shape[0], width = nodes.shape[1], entity, grain
    cdef Py_ssize_t n_grains = (n + (1 << SHIFT) - 1) >> SHIFT
    first_array = np.full(n_nodes, n_grains, np.int32)
    reach_array = np.arange(n_grains, dtype=np.int32)
    step_array = np.zeros(n_grains + 1, np.int64)
    cdef int32_t[::1] firsts = first_array, reach = reach_array
    cdef int64_t[::1] steps = step_array
    cdef int32_t earliest, least
    with nogil:
        for grain in range(n_grains if width else 0):
            least = grain
            for entity in range(grain << SHIFT, min((grain + 1) << SHIFT, n)):
                if width == 4:
                    earliest = meet(4, &nodes[entity, 0], &firsts[0], grain)
                else:
                    earliest = meet(width, &nodes[entity, 0], &firsts[0], grain)
                steps[earliest + 1] += 1
                least = min(least, earliest)
            steps[grain + 1] -= min((grain + 1) << SHIFT, n) - (grain << SHIFT)
            reach[grain] = least
    return first_array, reach_array, np.cumsum(step_array)


def border(
    const int32_t[:, ::1] nodes, const int32_t[::1] firsts, const int32_t[::1] reach,
    Py_ssize_t first, Py_ssize_t last,
):
    """List the entities after a range of grains that have a node which is first touched in it."""
    cdef const Py_ssize_t[::1] grains = last + np.flatnonzero(np.asarray(reach)[last:] < last)
    cdef Py_ssize_t k, entity, i, count = 0
    cdef int32_t[::1] chosen = np.empty((grains.shape[0] << SHIFT) + 1, np.int32)
    cdef bint mine
    with nogil:
        for k in range(grains.shape[0]):
            for entity in range(grains[k] << SHIFT, min((grains[k] + 1) << SHIFT, nodes.shape[0])):
                mine = False
                for i in range(nodes.shape[1]):
                    mine |= <size_t>(firsts[nodes[entity, i]] - first) < <size_t>(last - first)
                chosen[count] = entity
                count += mine
    return np.array(chosen[:count])
