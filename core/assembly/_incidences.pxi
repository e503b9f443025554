# Lists, for each node on one side of a matrix block, where it occurs in the entities.

cdef struct Coupling:
    # The nodes of the entities on the side that is listed, and on the other one.
    const int32_t* own
    const int32_t* other
    Py_ssize_t n_entities, n_own, n_other
    # The incidences of all couplings are numbered in one sequence, with gaps: that of a local
    # node is first + (entity << shift) + node.
    int64_t first, stop
    int shift
    void* offsets


cdef list describe(Coupling* parts, list couplings, bint by_rows, dtype):
    """Describe pairs (row nodes, column nodes), and return an array for the offsets of each."""
    cdef const int32_t[:, ::1] own, other
    cdef uint8_t[::1] room
    cdef Py_ssize_t k
    cdef int64_t total = 0
    offsets = []
    for k, (rows, columns) in enumerate(couplings):
        own, other = (rows, columns) if by_rows else (columns, rows)
        offsets.append(memory.empty((*rows.shape, columns.shape[1]), dtype))
        room, shift = offsets[k].reshape(-1).view(np.uint8), int(own.shape[1] - 1).bit_length()
        parts[k] = Coupling(
            &own[0, 0], &other[0, 0], own.shape[0], own.shape[1], other.shape[1],
            total, total + (len(rows) << shift), shift, &room[0],
        )
        total = parts[k].stop
    if total >= 2**32:
        raise MemoryError("too many pairs of cells and nodes for one process")
    return offsets


cdef inline void list_with_size(
    const Py_ssize_t width, Coupling part, uint32_t* ends, uint32_t* incidences, bint scattered
) noexcept nogil:
    cdef Py_ssize_t entity, j, last_fetch = part.n_entities - AHEAD // 2 if scattered else 0
    cdef const int32_t* nodes = part.own
    cdef uint32_t place
    for entity in range(part.n_entities):
        if entity < last_fetch:
            for j in range(width):
                tw_prefetch(ends + nodes[AHEAD // 2 * width + j])
                tw_prefetch(incidences + ends[nodes[AHEAD // 4 * width + j]])
        for j in range(width):
            place = ends[nodes[j]]
            ends[nodes[j]] = place + 1
            incidences[place] = part.first + (entity << part.shift) + j
        nodes += width


cdef void list_incidences(
    const Coupling* parts, Py_ssize_t n_parts, uint32_t* ends, uint32_t* incidences, bint scattered
) noexcept nogil:
    """Fill the nodes' lists. ``ends`` holds where each begins, and is left with where it ends."""
    cdef Py_ssize_t k
    for k in range(n_parts):
        if parts[k].n_own == 4:
            list_with_size(4, parts[k], ends, incidences, scattered)
        else:
            list_with_size(parts[k].n_own, parts[k], ends, incidences, scattered)
