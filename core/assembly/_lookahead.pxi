# Asks for the data of the next block of entities while this one is computed. The processor foresees
# nodes that follow each other in memory, but would wait for scattered ones, one at a time.

cdef enum:
    N_RECENT = 1024

cdef struct Lookahead:
    # For each remainder of a node's number, the last node that was met.
    int32_t recent[N_RECENT]
    int32_t* fresh
    Py_ssize_t n_fresh


cdef tw_apart find_fresh(
    Lookahead* ahead, const Sink* sink, const int32_t* chosen, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """List the nodes of some entities that have not been met lately."""
    cdef Py_ssize_t n_rows = sink.n_rows, count = 0, k
    if chosen == NULL:
        count = add_fresh(ahead, 0, sink.nodes + start * n_rows, (stop - start) * n_rows)
    else:
        for k in range(start, stop):
            count = add_fresh(ahead, count, sink.nodes + chosen[k] * n_rows, n_rows)
    ahead.n_fresh = count


cdef inline bint note(Lookahead* ahead, int32_t node) noexcept nogil:
    """Remember a node, and return whether it is fresh."""
    cdef int32_t before = ahead.recent[node & (N_RECENT - 1)]
    ahead.recent[node & (N_RECENT - 1)] = node
    return before != node


cdef inline Py_ssize_t add_fresh(
    Lookahead* ahead, Py_ssize_t count, const int32_t* nodes, Py_ssize_t size
) noexcept nogil:
    cdef int32_t* fresh = ahead.fresh
    cdef int32_t four[4]
    cdef bint is_fresh[4]
    cdef Py_ssize_t k = 0, j
    while k + 4 <= size:
        for j in range(4):
            four[j] = nodes[k + j]
        for j in range(4):
            is_fresh[j] = note(ahead, four[j])
        for j in range(4):
            fresh[count] = four[j]
            count += is_fresh[j]
        k += 4
    for j in range(k, size):
        fresh[count] = nodes[j]
        count += note(ahead, nodes[j])
    return count


cdef inline tw_inlined fetch_values(
    const Lookahead* ahead, const double* data, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(ahead.n_fresh):
        tw_prefetch(data + ahead.fresh[k] * width)
        tw_prefetch(data + ahead.fresh[k] * width + width - 1)


cdef tw_apart fetch_addresses(
    const Lookahead* ahead, const Sink* sinks, Py_ssize_t n
) noexcept nogil:
    """Ask for the listed nodes' entries in vectors, or for where their rows are in matrices."""
    cdef Py_ssize_t k, i
    for i in range(n):
        if sinks[i].kind == VECTOR:
            fetch_values(ahead, sinks[i].data, sinks[i].width)
        else:
            for k in range(ahead.n_fresh):
                tw_prefetch(sinks[i].starts + ahead.fresh[k])
                tw_prefetch(sinks[i].places + 2 * <Py_ssize_t>ahead.fresh[k])


cdef tw_apart fetch_rows(
    const Lookahead* ahead, const Sink* sink, Py_ssize_t lane
) noexcept nogil:
    """Ask for the share of the listed rows that falls to the group that starts at ``lane``."""
    cdef Py_ssize_t k
    cdef const double* line
    cdef const double* end
    for k in range(ahead.n_fresh * lane // TW_BLOCK, ahead.n_fresh * (lane + TW_GROUP) // TW_BLOCK):
        line = sink.data + sink.starts[ahead.fresh[k]]
        end = sink.data + sink.starts[ahead.fresh[k] + 1]
        while line < end:
            tw_prefetch(line)
            line += 8
        tw_prefetch(end - 1)
