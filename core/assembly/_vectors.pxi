# Adds element vectors to a global one; a part of _scatter.pxi.

cdef inline tw_inlined add_vectors(
    const Py_ssize_t width, const Py_ssize_t n_rows, const Sink* sink, Share share,
    const Py_ssize_t* entities, Py_ssize_t count, const double* values, Py_ssize_t step,
) noexcept nogil:
    cdef Py_ssize_t lane, i
    cdef const int32_t* slots = sink.slots
    cdef const int32_t* all_nodes = sink.nodes
    cdef const int32_t* nodes
    cdef double* data = sink.data
    for lane in range(count):
        nodes = all_nodes + entities[lane] * n_rows
        tw_pin(values)
        if share.firsts == NULL:
            for i in range(n_rows):
                add_to_node(width, data + nodes[i] * width, values, slots + i * width)
        else:
            for i in range(n_rows):
                if owns(share, nodes[i]):
                    add_to_node(width, data + nodes[i] * width, values, slots + i * width)
        values += step


cdef bint is_in_columns(const Sink* s) noexcept:
    """Whether the slots of a vector, once spread, follow each other, a component at a time."""
    cdef Py_ssize_t i, k
    if s.kind != VECTOR or s.n_rows * s.width == 0:
        return False
    for i in range(s.n_rows):
        for k in range(s.width):
            if s.slots[i * s.width + k] != s.slots[0] + (k * s.n_rows + i) * TW_BLOCK:
                return False
    return True


cdef inline tw_inlined add_columns(
    const int width, const int n_rows, const Sink* sink, const Py_ssize_t* entities,
    Py_ssize_t count, const double* values,
) noexcept nogil:
    cdef const int32_t* all_nodes = sink.nodes
    cdef const int32_t* nodes = all_nodes + entities[0] * n_rows
    cdef const int32_t* coming
    cdef double* data = sink.data
    cdef Py_ssize_t lane
    values += sink.slots[0]
    for lane in range(count):
        coming = all_nodes + entities[min(lane + 1, count - 1)] * n_rows
        tw_pin(values)
        tw_add_columns(width, n_rows, data, nodes, values)
        nodes = coming
        values += 1


cdef tw_apart add_to_vector(
    const Sink* s, Share share, const Py_ssize_t* entities, Py_ssize_t count, const double* values,
    Py_ssize_t step,
) noexcept nogil:
    """Give the compiler the sizes of the common elements."""
    cdef Py_ssize_t width = s.width, n = s.n_rows if s.is_in_columns and share.firsts == NULL else 0
    if width == 1 and n == 3:
        add_columns(1, 3, s, entities, count, values)
    elif width == 1 and n == 4:
        add_columns(1, 4, s, entities, count, values)
    elif width == 1 and n == 6:
        add_columns(1, 6, s, entities, count, values)
    elif width == 1 and n == 8:
        add_columns(1, 8, s, entities, count, values)
    elif width == 1 and n == 10:
        add_columns(1, 10, s, entities, count, values)
    elif width == 2 and n == 3:
        add_columns(2, 3, s, entities, count, values)
    elif width == 2 and n == 4:
        add_columns(2, 4, s, entities, count, values)
    elif width == 2 and n == 6:
        add_columns(2, 6, s, entities, count, values)
    elif width == 3 and n == 4:
        add_columns(3, 4, s, entities, count, values)
    elif width == 3 and n == 8:
        add_columns(3, 8, s, entities, count, values)
    elif width == 3 and n == 10:
        add_columns(3, 10, s, entities, count, values)
    elif width == 1:
        add_vectors(1, s.n_rows, s, share, entities, count, values, step)
    elif width == 2:
        add_vectors(2, s.n_rows, s, share, entities, count, values, step)
    elif width == 3:
        add_vectors(3, s.n_rows, s, share, entities, count, values, step)
    else:
        add_vectors(width, s.n_rows, s, share, entities, count, values, step)
