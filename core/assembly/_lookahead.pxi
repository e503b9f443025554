# Asks for the data of the next entities while these are computed. The processor foresees nodes that
# follow each other in memory, but would wait for scattered ones, and for long rows that have left
# the cache since they were last added to.

cdef enum:
    N_RECENT = 1024
    N_GROUPS = TW_BLOCK // TW_GROUP
    # The doubles in a cache line, and the most lines that are listed for a group.
    LINE = 8
    MAX_LINES = 4096

cdef struct Lookahead:
    # For each remainder of a node's number, the last node that was met.
    int32_t recent[N_RECENT]
    # The nodes that had not been met lately, and where those of each group start. The groups are
    # those of the present block, and then those of the next.
    int32_t* fresh
    Py_ssize_t starts[2 * N_GROUPS + 1]


cdef Lookahead* new_lookahead(list keep, Sink* sink) except NULL:
    """Make room for the nodes of a sink and, in the sink, for the cache lines of its rows."""
    cdef Lookahead* ahead = <Lookahead*>allocate(keep, sizeof(Lookahead))
    ahead.fresh = <int32_t*>allocate(keep, 2 * TW_BLOCK * sink.n_rows * sizeof(int32_t))
    if sink.kind == MATRIX and sink.n_components * sink.width > 1:
        size = MAX_LINES + TW_GROUP * sink.n_rows + 4
        sink.lines = <size_t*>allocate(keep, size * sizeof(size_t))
    return ahead


cdef tw_apart find_fresh(
    Lookahead* ahead, const Sink* sink, const int32_t* chosen, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Move on by a block; the next one has the entities from ``start`` to ``stop`` at most."""
    cdef Py_ssize_t n_rows = sink.n_rows, done = ahead.starts[N_GROUPS], group, end, k
    cdef Py_ssize_t count = ahead.starts[2 * N_GROUPS] - done
    memmove(ahead.fresh, ahead.fresh + done, count * sizeof(int32_t))
    for group in range(N_GROUPS):
        ahead.starts[group] = ahead.starts[N_GROUPS + group] - done
        ahead.starts[N_GROUPS + group] = count
        end = min(start + TW_GROUP, stop)
        if chosen == NULL:
            count = add_fresh(ahead, count, sink.nodes + start * n_rows, (end - start) * n_rows)
        else:
            for k in range(start, end):
                count = add_fresh(ahead, count, sink.nodes + chosen[k] * n_rows, n_rows)
        start += TW_GROUP
    ahead.starts[2 * N_GROUPS] = count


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
    for k in range(ahead.starts[N_GROUPS], ahead.starts[2 * N_GROUPS]):
        tw_prefetch(data + ahead.fresh[k] * width)
        tw_prefetch(data + ahead.fresh[k] * width + width - 1)


cdef tw_apart fetch_addresses(
    const Lookahead* ahead, const Sink* sinks, Py_ssize_t n
) noexcept nogil:
    """Ask for the next block's entries in vectors, or for where its rows are in matrices."""
    cdef Py_ssize_t k, i
    for i in range(n):
        if sinks[i].kind == VECTOR:
            fetch_values(ahead, sinks[i].data, sinks[i].width)
        else:
            for k in range(ahead.starts[N_GROUPS], ahead.starts[2 * N_GROUPS]):
                tw_prefetch(sinks[i].starts + ahead.fresh[k] + 1)
                tw_prefetch(sinks[i].places + ahead.fresh[k])


cdef tw_apart fetch_rows(const Lookahead* ahead, const Sink* sink, Py_ssize_t group) noexcept nogil:
    """Ask for the rows of a group."""
    cdef Py_ssize_t k
    cdef const double* line
    cdef const double* end
    for k in range(ahead.starts[group], ahead.starts[group + 1]):
        line = sink.data + sink.starts[ahead.fresh[k]]
        end = sink.data + sink.starts[ahead.fresh[k] + 1]
        while line < end:
            tw_prefetch(line)
            line += LINE
        tw_prefetch(end - 1)


cdef tw_apart list_lines(const Lookahead* ahead, Sink* sink, Py_ssize_t group) noexcept nogil:
    """List the cache lines of a group's rows, for the scatter to ask for a few at a time.

    Rows of several components have so many that asking for all at once would halt the processor.
    """
    cdef Py_ssize_t k, j, at, count = 0, size = LINE * sizeof(double)
    cdef size_t line, end
    cdef size_t* lines = sink.lines
    for k in range(ahead.starts[group], ahead.starts[group + 1]):
        line = <size_t>(sink.data + sink.starts[ahead.fresh[k]]) & -size
        end = <size_t>(sink.data + sink.starts[ahead.fresh[k] + 1])
        at, count = count, min(count + <Py_ssize_t>(end - line + size - 1) // size, MAX_LINES)
        while at < count:
            for j in range(4):
                lines[at + j] = line + j * size
            at, line = at + 4, line + 4 * size
    sink.lines_per_row = (count + TW_GROUP * sink.n_rows - 1) // (TW_GROUP * sink.n_rows)
