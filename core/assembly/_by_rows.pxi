# Builds a pattern row by row, in the order in which the entities meet the rows. That needs a sort
# of each row, but stays in the cache however the nodes are numbered.

cdef enum:
    # The most columns, and the most incidences, of a row.
    MAX_ROW = 255
    # In place of a column's offset, this tells that the present row has the column.
    MET = 255
    # So many columns are ranked at once, and an entity has no more.
    N_RANKED = 16


def pattern_by_rows(Py_ssize_t n_rows, Py_ssize_t n_columns, scratch, list couplings):
    """Do as `node_pattern` for offsets of one byte.

    If there was room, the row lengths are followed by a list of rows, and by their columns.
    """
    cdef Py_ssize_t k, n_parts = len(couplings), n_met = 0
    if max(columns.shape[1] for _, columns, _ in couplings) > N_RANKED:
        return None
    cdef uint8_t[::1] room = np.empty(n_parts * sizeof(Coupling), dtype=np.uint8)
    cdef Coupling* parts = <Coupling*>&room[0]
    describe(parts, couplings, True)
    # The columns overwrite the incidences that were read. On triangles they need this head start.
    cdef Py_ssize_t slack = 2 * n_rows + MAX_ROW, size = sum(x.size for x, _, _ in couplings)
    cdef uint32_t[::1] lists = scratch.empty(slack + size + AHEAD, np.uint32)
    cdef uint32_t[::1] ends = memory.zeros(n_rows, np.uint32)
    cdef int32_t[::1] order = memory.empty(n_rows + 1, np.int32)
    cdef uint8_t[::1] places = np.zeros(n_columns, np.uint8)
    cdef int64_t[::1] counts = memory.zeros(n_rows, np.int64)
    cdef uint32_t total = 0
    cdef Py_ssize_t n_kept
    lists[slack + size :] = 0
    with nogil:
        for k in range(n_parts):
            n_met = count_in_order(parts[k], &ends[0], &order[0], n_met)
        for k in range(n_met):
            ends[order[k]], total = total, total + ends[order[k]]
        list_incidences(parts, n_parts, &ends[0], &lists[slack], False)
        n_kept = visit_rows(parts, lists, slack, ends, order[:n_met], places, counts)
    if n_kept < 0:
        return None
    found = np.asarray(counts), np.asarray(order)[:n_met], np.asarray(lists)[:n_kept]
    return found if n_kept else found[:1]


cdef Py_ssize_t count_in_order(
    Coupling part, uint32_t* counts, int32_t* order, Py_ssize_t n_met
) noexcept nogil:
    """Count the incidences of the nodes, and add those that are new to ``order``."""
    cdef Py_ssize_t k = 0, j, size = part.n_entities * part.n_own
    cdef Py_ssize_t nodes[4]
    cdef Py_ssize_t is_new[4]
    while k + 4 <= size:
        for j in range(4):
            nodes[j] = part.own[k + j]
        for j in range(4):
            is_new[j] = take_place(counts + nodes[j]) == 0
        for j in range(4):
            order[n_met] = nodes[j]
            n_met += is_new[j]
        k += 4
    for j in range(k, size):
        order[n_met] = part.own[j]
        n_met += take_place(counts + part.own[j]) == 0
    return n_met


cdef inline const uint32_t* end_of(
    const Coupling* part, const uint32_t* at, const uint32_t* end
) noexcept nogil:
    """Return where a coupling's incidences end, among those of a row that are left."""
    while end > at and (end - 1)[0] >= part.stop:
        end -= 1
    return end


cdef inline Py_ssize_t collect(
    const Py_ssize_t m, const Py_ssize_t n, const int shift, const Coupling* part,
    const uint32_t* at, const uint32_t* end, int32_t* columns, Py_ssize_t count, uint8_t* places,
) noexcept nogil:
    """Add the new columns of some incidences, and return their count with the earlier ones."""
    cdef const int32_t* other = part.other
    cdef const int32_t* nodes
    cdef size_t table = <size_t>other, offsets = <size_t>part.offsets, coming
    cdef uint32_t first = part.first
    cdef Py_ssize_t j
    cdef Py_ssize_t own[N_RANKED]
    cdef Py_ssize_t is_new[N_RANKED]
    while at < end:
        coming = (at[AHEAD] - first) >> shift  # If it is another coupling's, the hints are idle.
        tw_prefetch(<void*>(table + coming * n * sizeof(int32_t)))
        tw_prefetch(<void*>(offsets + coming * m * n))
        nodes = other + <Py_ssize_t>((at[0] - first) >> shift) * n
        for j in range(n):
            own[j] = nodes[j]
        for j in range(n):
            is_new[j] = places[own[j]] != MET
            places[own[j]] = MET
        for j in range(n):
            columns[count] = own[j]
            count += is_new[j]
        at += 1
    return count


cdef inline Py_ssize_t collect_other_three(
    const Coupling* part, const uint32_t* at, const uint32_t* end, int32_t* columns, uint8_t* places
) noexcept nogil:
    """Do as `collect` for a first coupling whose four nodes are both the rows and the columns."""
    cdef const int32_t* nodes = part.own
    cdef size_t offsets = <size_t>part.offsets
    cdef Py_ssize_t j, count = 1
    cdef Py_ssize_t own[3]
    cdef Py_ssize_t is_new[3]
    columns[0] = nodes[at[0]]
    places[columns[0]] = MET
    while at < end:
        tw_prefetch(<void*>(<size_t>nodes + <size_t>at[AHEAD] * sizeof(int32_t)))
        tw_prefetch(<void*>(offsets + <size_t>at[AHEAD] * 4))
        for j in range(3):
            own[j] = nodes[at[0] ^ (j + 1)]
        for j in range(3):
            is_new[j] = places[own[j]] != MET
            places[own[j]] = MET
        for j in range(3):
            columns[count] = own[j]
            count += is_new[j]
        at += 1
    return count


cdef inline void rank(
    const int32_t* columns, Py_ssize_t count, uint8_t* places, uint32_t* ascending
) noexcept nogil:
    """Sort by counting the smaller ones, which takes no branch that could be mispredicted."""
    cdef int32_t ranks[N_RANKED]
    cdef Py_ssize_t first = 0, k
    while first < count:
        tw_rank_sixteen(ranks, columns + first, columns, count)
        for k in range(min(count - first, <Py_ssize_t>N_RANKED)):
            places[columns[first + k]] = ranks[k]
            ascending[ranks[k]] = columns[first + k]
        first += N_RANKED


cdef inline void note_places(
    const Py_ssize_t m, const Py_ssize_t n, const int shift, const Coupling* part,
    const uint32_t* at, const uint32_t* end, const uint8_t* places,
) noexcept nogil:
    """Write the offsets of some incidences."""
    cdef const int32_t* other = part.other
    cdef const int32_t* nodes
    cdef uint8_t* offsets = <uint8_t*>part.offsets
    cdef uint32_t first = part.first
    cdef Py_ssize_t j, entity, row
    while at < end:
        row = at[0] - first
        entity = row >> shift
        row, nodes = row - entity * ((1 << shift) - m), other + entity * n
        for j in range(n):
            offsets[row * n + j] = places[nodes[j]]
        at += 1


cdef Py_ssize_t visit_rows(
    const Coupling* parts, uint32_t[::1] lists, Py_ssize_t slack, const uint32_t[::1] ends,
    const int32_t[::1] order, uint8_t[::1] all_places, int64_t[::1] counts,
) noexcept nogil:
    """Return how many columns were kept in ``lists``, or -1 if a row is too long."""
    cdef int32_t columns[MAX_ROW * N_RANKED]
    cdef uint32_t ascending[MAX_ROW]
    cdef uint8_t* places = &all_places[0]
    cdef uint32_t* kept = &lists[0]
    cdef const uint32_t* end = &lists[slack]
    cdef const uint32_t* start
    cdef const uint32_t* at
    cdef const uint32_t* stop
    cdef const Coupling* p
    cdef Py_ssize_t k, count, coming
    memset(columns, 0, sizeof(columns))
    for k in range(order.shape[0]):
        coming = order[min(k + 8, order.shape[0] - 1)]
        tw_prefetch(&ends[coming])
        tw_prefetch(&counts[coming])
        start, end, count = end, &lists[slack] + ends[order[k]], 0
        if end - start > MAX_ROW:
            return -1
        at, p = start, parts
        while at < end:
            stop = end_of(p, at, end)
            if p == parts and p.own == p.other and p.n_own == p.n_other == 4 and at < stop:
                count = collect_other_three(p, at, stop, columns, places)
            elif p.n_own == p.n_other == 4:
                count = collect(4, 4, 2, p, at, stop, columns, count, places)
            elif p.n_own == p.n_other == 3:
                count = collect(3, 3, 2, p, at, stop, columns, count, places)
            else:
                count = collect(p.n_own, p.n_other, p.shift, p, at, stop, columns, count, places)
            at, p = stop, p + 1
        if count > MAX_ROW:
            return -1
        rank(columns, count, places, ascending)
        at, p = start, parts
        while at < end:
            stop = end_of(p, at, end)
            if p.n_own == p.n_other == 4:
                note_places(4, 4, 2, p, at, stop, places)
            elif p.n_own == p.n_other == 3:
                note_places(3, 3, 2, p, at, stop, places)
            else:
                note_places(p.n_own, p.n_other, p.shift, p, at, stop, places)
            at, p = stop, p + 1
        counts[order[k]] = count
        if kept != NULL and count <= end - kept:
            memcpy(kept, ascending, count * sizeof(uint32_t))
            kept += count
        else:
            kept = NULL
    return 0 if kept == NULL else kept - &lists[0]


def copy_columns(
    index_t[::1] out, const int64_t[::1] counts, const int32_t[::1] rows,
    const uint32_t[::1] columns, const int64_t[::1] full_counts, const int64_t[::1] places,
    Py_ssize_t width, int64_t first,
):
    """Do as `mark_columns`, from the complete rows among those of `pattern_by_rows`."""
    cdef Py_ssize_t k, j, last = rows.shape[0] - 1
    cdef const uint32_t* at = &columns[0]
    cdef index_t* row
    with nogil:
        for k in range(last + 1):
            tw_prefetch(&places[rows[min(k + AHEAD // 2, last)]])
            tw_prefetch(&counts[rows[min(k + AHEAD // 2, last)]])
            tw_prefetch(&full_counts[rows[min(k + AHEAD // 2, last)]])
            row = &out[places[rows[min(k + AHEAD // 4, last)]]]
            tw_prefetch(row)
            tw_prefetch(row + 15)
            row = &out[places[rows[k]]]
            if counts[rows[k]] == full_counts[rows[k]]:
                for j in range(counts[rows[k]]):
                    row[j * width] = first + at[j] * width
            at += counts[rows[k]]
