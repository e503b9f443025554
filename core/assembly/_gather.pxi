# Copies the nodal values of a block of entities to registers, column by column.

cdef struct Gather:
    const int32_t* nodes
    const double* data
    Py_ssize_t n_basis, width, first
    # Whether the value at the first node is subtracted from those at the others.
    bint is_relative


cdef inline tw_inlined gather_node(
    const Py_ssize_t width, const Py_ssize_t stride, const Py_ssize_t back, const double* data,
    const int32_t** nodes, Py_ssize_t k, double* r,
) noexcept nogil:
    cdef const double* a = data + nodes[0][k] * width
    cdef const double* b = data + nodes[1][k] * width
    cdef const double* c = data + nodes[2][k] * width
    cdef const double* d = data + nodes[3][k] * width
    cdef Py_ssize_t j = 0
    while j + 1 < width:
        tw_four_pairs(r, r + stride, back, a + j, b + j, c + j, d + j)
        r += 2 * stride
        j += 2
    if j < width:
        tw_four(r, back, a + j, b + j, c + j, d + j)


cdef inline tw_inlined gather_columns(
    const Py_ssize_t width, const Py_ssize_t n_basis, const bint is_relative, const Gather* g,
    const Py_ssize_t* entities, double* registers,
) noexcept nogil:
    cdef Py_ssize_t stride = n_basis * TW_BLOCK, lane, k, j
    cdef const int32_t* all_nodes = g.nodes
    cdef const double* data = g.data
    cdef const int32_t* nodes[4]
    for lane in range(0, <Py_ssize_t>TW_BLOCK, 4):
        for j in range(4):
            nodes[j] = all_nodes + entities[lane + j] * n_basis
        for k in range(n_basis):
            gather_node(
                width, stride, k * TW_BLOCK if is_relative else 0, data, nodes, k,
                registers + k * TW_BLOCK + lane,
            )


cdef tw_apart gather(
    const Gather* g, const Py_ssize_t* entities, double* registers
) noexcept nogil:
    """Give the compiler the sizes of the common fields."""
    cdef Py_ssize_t width = g.width, n_basis = g.n_basis
    registers += g.first * TW_BLOCK
    if g.is_relative:
        if width == 3 and n_basis == 4:
            gather_columns(3, 4, True, g, entities, registers)
        elif width == 1 and n_basis == 4:
            gather_columns(1, 4, True, g, entities, registers)
        elif width == 2 and n_basis == 3:
            gather_columns(2, 3, True, g, entities, registers)
        elif width == 1 and n_basis == 3:
            gather_columns(1, 3, True, g, entities, registers)
        else:
            gather_columns(width, n_basis, True, g, entities, registers)
    elif width == 3 and n_basis == 4:
        gather_columns(3, 4, False, g, entities, registers)
    elif width == 1 and n_basis == 4:
        gather_columns(1, 4, False, g, entities, registers)
    elif width == 3:
        gather_columns(3, n_basis, False, g, entities, registers)
    elif width == 2:
        gather_columns(2, n_basis, False, g, entities, registers)
    elif width == 1:
        gather_columns(1, n_basis, False, g, entities, registers)
    else:
        gather_columns(width, n_basis, False, g, entities, registers)
