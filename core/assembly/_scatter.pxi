# Adds element results to global arrays; see sinks.py.

cdef enum:
    STORE, VECTOR, MATRIX

# Where nodes are met in their order, so many doubles of rows are zeroed at once. One long run is
# quicker than many short ones, as long as it stays in the cache until it is added to.
cdef enum:
    CLEAR_AHEAD = 16384

ctypedef fused offset_t:
    uint8_t
    uint16_t
    uint32_t

cdef struct Sink:
    int kind, offset_size
    Py_ssize_t n_nodes, n_rows, n_components, n_columns, width
    double* data
    const int32_t* slots
    bint is_triangle, is_in_columns
    const int32_t* nodes
    const void* offsets
    const int64_t* places
    const int64_t* starts
    uint8_t* cleared
    # Addresses that the next group of entities will need; so many are asked for with each row.
    size_t* lines
    Py_ssize_t lines_per_row

cdef struct Share:
    # A thread adds only to the nodes whose entry in `firsts` is one of `count` numbers from
    # `first`; with no `firsts` it adds to all.
    const int32_t* firsts
    int32_t first
    uint32_t count


cdef inline bint owns(Share share, Py_ssize_t node) noexcept nogil:
    return share.firsts == NULL or <uint32_t>(share.firsts[node] - share.first) < share.count


cdef void clear_from(
    const Sink* sink, Share share, Py_ssize_t node, Py_ssize_t ahead
) noexcept nogil:
    """Zero the rows of a node, and of the next ones that start within ``ahead`` doubles."""
    cdef const int64_t* starts = sink.starts
    cdef uint8_t* cleared = sink.cleared
    cdef int64_t start = starts[node], limit = start + ahead
    cleared[node] = 1
    node += 1
    while node < sink.n_nodes and starts[node] < limit and owns(share, node) and not cleared[node]:
        cleared[node] = 1
        node += 1
    memset(sink.data + start, 0, (starts[node] - start) * 8)


cdef tw_apart prepare_rows(
    const Sink* sink, Share share, const Py_ssize_t* entities, Py_ssize_t count, Py_ssize_t ahead
) noexcept nogil:
    """Zero the rows that are needed for the first time: that saves a pass through the matrix."""
    cdef Py_ssize_t n_rows = sink.n_rows, lane, i, node
    cdef const int32_t* nodes
    cdef uint8_t* cleared = sink.cleared
    for lane in range(count):
        nodes = sink.nodes + entities[lane] * n_rows
        for i in range(n_rows):
            node = nodes[i]
            if not cleared[node] and owns(share, node):
                clear_from(sink, share, node, ahead)


cdef inline tw_inlined add_to_node(
    const Py_ssize_t width, double* entry, const double* values, const int32_t* slots
) noexcept nogil:
    cdef Py_ssize_t k = 0
    while k + 1 < width:
        tw_add_pair(entry + k, values + slots[k], values + slots[k + 1])
        k += 2
    if k < width:
        entry[k] += values[slots[k]]


cdef inline tw_inlined add_block(
    const Py_ssize_t n_components, const Py_ssize_t width, double* entry, Py_ssize_t stride,
    const double* values, const int32_t* slots,
) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(n_components):
        add_to_node(width, entry, values, slots + c * width)
        entry += stride


cdef inline tw_inlined add_row(
    const Py_ssize_t n_components, const Py_ssize_t width, const Py_ssize_t n_columns,
    const offset_t* offsets, double* row, Py_ssize_t stride, const double* values,
    const int32_t* slots,
) noexcept nogil:
    cdef Py_ssize_t j = 0, k, size = n_components * width
    cdef uint32_t four
    if offset_t is uint8_t:
        while j + 4 <= n_columns:
            four = tw_four_bytes(offsets + j)
            for k in range(4):
                add_block(
                    n_components, width, row + (four >> 8 * k & 255) * width, stride, values,
                    slots + (j + k) * size,
                )
            j += 4
    for k in range(j, n_columns):
        add_block(n_components, width, row + offsets[k] * width, stride, values, slots + k * size)


cdef inline tw_inlined add_matrices(
    const Py_ssize_t n_components, const Py_ssize_t width, const Py_ssize_t n_rows,
    const Py_ssize_t n_columns, const offset_t* all_offsets, const Sink* sink, Share share,
    const Py_ssize_t* entities, Py_ssize_t count, const double* values, Py_ssize_t step,
) noexcept nogil:
    """Each row's address is read before the stores to the last one, which could hold it up."""
    cdef Py_ssize_t lane, i, k, node, coming
    cdef Py_ssize_t n_lines = sink.lines_per_row if n_components * width > 1 else 0
    cdef const size_t* lines = sink.lines
    cdef double* data = sink.data
    cdef const int64_t* places = sink.places
    cdef const int64_t* starts = sink.starts
    cdef const int32_t* slots = sink.slots
    cdef const offset_t* offsets
    cdef const int32_t* nodes
    cdef double* row
    cdef double* coming_row
    for lane in range(count):
        nodes = sink.nodes + entities[lane] * n_rows
        offsets = all_offsets + entities[lane] * n_rows * n_columns
        tw_pin(values)
        coming = nodes[0]
        coming_row = data + places[coming]
        for i in range(n_rows):
            node, row = coming, coming_row
            if i + 1 < n_rows:
                coming = nodes[i + 1]
                coming_row = data + places[coming]
            for k in range(n_lines):
                tw_prefetch(<void*>lines[k])
            lines += n_lines
            if owns(share, node):
                tw_pin(row)
                add_row(
                    n_components, width, n_columns, offsets + i * n_columns, row,
                    <size_t>(starts[node + 1] - starts[node]) // <size_t>n_components, values,
                    slots + i * n_columns * n_components * width,
                )
        values += step


cdef bint is_triangle(const Sink* s) noexcept:
    """Whether the slots, once spread, are those that `add_triangles` takes for granted."""
    if s.kind != MATRIX or s.offset_size * s.n_components * s.width != 1:
        return False
    if s.n_rows != s.n_columns or s.n_rows not in (3, 4, 6, 10):
        return False
    cdef Py_ssize_t i, j, size = s.n_rows, slot = s.slots[0]
    for i in range(size):
        for j in range(i, size):
            if not s.slots[i * size + j] == s.slots[j * size + i] == slot:
                return False
            slot += TW_BLOCK
    return True


cdef inline tw_inlined add_triangles_of_size(
    const int size, const Sink* sink, Share share, const Py_ssize_t* entities, Py_ssize_t count,
    const double* values,
) noexcept nogil:
    cdef double* data = sink.data
    cdef const int64_t* places = sink.places
    cdef const int32_t* all_nodes = sink.nodes
    cdef const uint8_t* all_offsets = <const uint8_t*>sink.offsets
    cdef const uint8_t* offsets
    cdef const int32_t* nodes
    cdef double* rows[10]
    cdef double unused[256]  # What belongs to another thread's rows is added to this.
    cdef Py_ssize_t lane, i
    if share.firsts != NULL:
        memset(unused, 0, sizeof(unused))
    for lane in range(count):
        nodes = all_nodes + entities[lane] * size
        for i in range(size):
            rows[i] = data + places[nodes[i]]
        if share.firsts != NULL:
            for i in range(size):
                rows[i] = rows[i] if owns(share, nodes[i]) else &unused[0]
        offsets = all_offsets + entities[lane] * size * size
        tw_pin(offsets)
        tw_pin(values)
        tw_add_symmetric(size, rows, offsets, values)
        values += 1


cdef tw_apart add_triangles(
    const Sink* s, Share share, const Py_ssize_t* entities, Py_ssize_t count, const double* values
) noexcept nogil:
    """Add symmetric matrices of a scalar field, of which the upper triangles were computed."""
    values += s.slots[0]
    if s.n_rows == 3:
        add_triangles_of_size(3, s, share, entities, count, values)
    elif s.n_rows == 4:
        add_triangles_of_size(4, s, share, entities, count, values)
    elif s.n_rows == 6:
        add_triangles_of_size(6, s, share, entities, count, values)
    else:
        add_triangles_of_size(10, s, share, entities, count, values)


cdef tw_apart add_short_rows(
    const Sink* s, Share share, const Py_ssize_t* entities, Py_ssize_t count, const double* values,
    Py_ssize_t step,
) noexcept nogil:
    """Give the compiler the sizes of the common elements."""
    cdef const uint8_t* offsets = <const uint8_t*>s.offsets
    cdef Py_ssize_t m = s.n_rows, n = s.n_columns
    cdef Py_ssize_t square = s.width if s.width == s.n_components else 0
    if square == 1 and m == n == 3:
        add_matrices(1, 1, 3, 3, offsets, s, share, entities, count, values, step)
    elif square == 1 and m == n == 4:
        add_matrices(1, 1, 4, 4, offsets, s, share, entities, count, values, step)
    elif square == 1 and n == 6:
        add_matrices(1, 1, m, 6, offsets, s, share, entities, count, values, step)
    elif square == 1 and n == 8:
        add_matrices(1, 1, m, 8, offsets, s, share, entities, count, values, step)
    elif square == 1 and n == 9:
        add_matrices(1, 1, m, 9, offsets, s, share, entities, count, values, step)
    elif square == 1 and n == 10:
        add_matrices(1, 1, m, 10, offsets, s, share, entities, count, values, step)
    elif square == 1 and n == 27:
        add_matrices(1, 1, m, 27, offsets, s, share, entities, count, values, step)
    elif square == 1:
        add_matrices(1, 1, m, n, offsets, s, share, entities, count, values, step)
    elif square == 2:
        add_matrices(2, 2, m, n, offsets, s, share, entities, count, values, step)
    elif square == 3 and n == 4:
        add_matrices(3, 3, m, 4, offsets, s, share, entities, count, values, step)
    elif square == 3:
        add_matrices(3, 3, m, n, offsets, s, share, entities, count, values, step)
    elif s.n_components == 3 and s.width == 1:
        add_matrices(3, 1, m, n, offsets, s, share, entities, count, values, step)
    elif s.n_components == 1 and s.width == 3:
        add_matrices(1, 3, m, n, offsets, s, share, entities, count, values, step)
    else:
        add_matrices(
            s.n_components, s.width, m, n, offsets, s, share, entities, count, values, step
        )


include "_vectors.pxi"


cdef tw_apart scatter(
    const Sink* s, Share share, const Py_ssize_t* entities, const int32_t* index,
    Py_ssize_t count, const double* values, Py_ssize_t step,
) noexcept nogil:
    """Hand on the results of ``count`` entities, which lie ``step`` apart in ``values``."""
    cdef Py_ssize_t lane, k
    if s.kind == STORE:
        for lane in range(count):
            for k in range(s.width):
                s.data[index[entities[lane]] * s.width + k] = values[lane * step + s.slots[k]]
    elif s.kind == VECTOR:
        add_to_vector(s, share, entities, count, values, step)
    elif s.is_triangle:
        add_triangles(s, share, entities, count, values)
    elif s.offset_size == 1:
        add_short_rows(s, share, entities, count, values, step)
    elif s.offset_size == 2:
        add_matrices(
            s.n_components, s.width, s.n_rows, s.n_columns, <const uint16_t*>s.offsets,
            s, share, entities, count, values, step,
        )
    else:
        add_matrices(
            s.n_components, s.width, s.n_rows, s.n_columns, <const uint32_t*>s.offsets,
            s, share, entities, count, values, step,
        )
