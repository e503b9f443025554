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


cdef int describe(Coupling* parts, list couplings, bint by_rows) except -1:
    """Describe triples (row nodes, column nodes, offsets), none of which is empty."""
    cdef const int32_t[:, ::1] own, other
    cdef uint8_t[::1] room
    cdef Py_ssize_t k
    cdef int64_t total = 0
    for k, (rows, columns, offsets) in enumerate(couplings):
        own, other = (rows, columns) if by_rows else (columns, rows)
        room, shift = offsets.reshape(-1).view(np.uint8), int(own.shape[1] - 1).bit_length()
        parts[k] = Coupling(
            &own[0, 0], &other[0, 0], own.shape[0], own.shape[1], other.shape[1],
            total, total + (len(rows) << shift), shift, &room[0],
        )
        total = parts[k].stop
    if total >= 2**32:
        raise MemoryError("too many pairs of cells and nodes for one process")
    return 0


cdef inline uint32_t take_place(uint32_t* end) noexcept nogil:
    end[0] += 1
    return end[0] - 1


cdef inline void list_with_size(
    const Py_ssize_t width, Coupling part, uint32_t* ends, uint32_t* incidences, bint scattered
) noexcept nogil:
    cdef Py_ssize_t entity, j, k, last_fetch = part.n_entities - AHEAD // 2 if scattered else 0
    cdef const int32_t* nodes = part.own
    cdef uint32_t places[4]
    for entity in range(part.n_entities):
        if entity < last_fetch:
            for j in range(width):
                tw_prefetch(ends + nodes[AHEAD // 2 * width + j])
                tw_prefetch(incidences + ends[nodes[AHEAD // 4 * width + j]])
        j = 0
        while j + 4 <= width:
            for k in range(4):
                places[k] = nodes[j + k]
            for k in range(4):
                places[k] = take_place(ends + places[k])
            for k in range(4):
                incidences[places[k]] = part.first + (entity << part.shift) + j + k
            j += 4
        for k in range(j, width):
            incidences[take_place(ends + nodes[k])] = part.first + (entity << part.shift) + k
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


def mark_nodes(uint8_t[::1] is_met, const int32_t[:, ::1] nodes):
    """Set the entries of some entities' nodes."""
    cdef Py_ssize_t i = 0, k, size = nodes.shape[0] * nodes.shape[1]
    cdef int32_t four[4]
    if size == 0:
        return
    cdef const int32_t* flat = &nodes[0, 0]
    cdef uint8_t* marks = &is_met[0]
    with nogil:
        while i + 4 <= size:
            for k in range(4):
                four[k] = flat[i + k]
            for k in range(4):
                marks[four[k]] = 1
            i += 4
        for k in range(i, size):
            marks[flat[k]] = 1


cdef inline uint8_t any_marked(
    const Py_ssize_t width, const uint8_t* marks, const int32_t* nodes
) noexcept nogil:
    cdef uint8_t found = 0
    cdef Py_ssize_t k
    for k in range(width):
        found |= marks[nodes[k]]
    return found


def touching(
    const uint8_t[::1] is_met, const int32_t[:, ::1] nodes, Py_ssize_t start, Py_ssize_t stop
):
    """List the entities that have a marked node, but for those from ``start`` to ``stop``."""
    cdef Py_ssize_t n_others = nodes.shape[0] - (stop - start), width = nodes.shape[1]
    cdef Py_ssize_t k, entity, count = 0
    cdef int32_t[::1] chosen = np.empty(n_others + 1, np.int32)
    with nogil:
        for k in range(n_others):
            entity = k if k < start else k + stop - start
            chosen[count] = entity
            if width == 4:
                count += any_marked(4, &is_met[0], &nodes[entity, 0])
            else:
                count += any_marked(width, &is_met[0], &nodes[entity, 0])
    return np.asarray(chosen)[:count]
