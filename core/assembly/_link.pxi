# Binds a tape's instructions to the registers of one run, and joins those of each sum. Going from
# one instruction to the next takes about half as long as the arithmetic of a product on a block.

cdef struct Part:
    # One of a sum: `a` times `b`, or times `factor`.
    const tw_vector* a
    const tw_vector* b
    double factor

cdef struct Sum:
    # An instruction, of which `first` has the operands. To its result are added `n_scaled` parts
    # with factors and `n_added` products, and then `n_subtracted` are taken off.
    int32_t op, n_scaled, n_added, n_subtracted
    Part first
    # A register and a slot of the first point for the total; each may be NULL.
    tw_vector* result
    tw_vector* output
    const Instruction* source

cdef struct Code:
    Sum* sums
    Part* parts
    Py_ssize_t n_sums, n_parts


cdef Py_ssize_t most_parts(
    const Instruction* code, Py_ssize_t length, bint is_per_point
) noexcept nogil:
    cdef Py_ssize_t k, count = length
    for k in range(length):
        if code[k].op == INTERPOLATE and not is_per_point:
            count += code[k].c
    return count


cdef Sum* start_sum(Code* code, int op, Part first) noexcept nogil:
    cdef Sum* new = code.sums + code.n_sums
    code.n_sums += 1
    new.op, new.first = op, first
    return new


cdef Sum* open_sum(Code* code) noexcept nogil:
    """Return the last sum or, if that has handed on its total, a new one that goes on from it."""
    cdef Sum* last = code.sums + code.n_sums - 1
    if code.n_sums and last.result == NULL and last.output == NULL:
        return last
    return start_sum(code, KEEP, Part(NULL, NULL, 0))


cdef void add_part(Code* code, int op, Part part) noexcept nogil:
    """Join a part to the last sum, unless that has parts of a kind that comes later."""
    cdef Sum* last = open_sum(code)
    if (last.n_subtracted and op != SUBTRACT_PRODUCT) or (last.n_added and op == ADD_SCALED):
        last = start_sum(code, KEEP, part)
    last.n_scaled += op == ADD_SCALED
    last.n_added += op == ADD_PRODUCT
    last.n_subtracted += op == SUBTRACT_PRODUCT
    code.parts[code.n_parts] = part
    code.n_parts += 1


cdef void add_multiple(Code* code, Part part, bint is_started) noexcept nogil:
    if is_started:
        add_part(code, ADD_SCALED, part)
    else:
        start_sum(code, SCALE, part)


cdef void add_row_of_table(
    Code* code, const tw_vector* a, const double* row, Py_ssize_t size
) noexcept nogil:
    """Spell out an interpolation without its zeros, of which there must be fewer than ``size``."""
    cdef bint is_started = False
    cdef Py_ssize_t k
    for k in range(size):
        if row[k] != 0:
            add_multiple(code, Part(a, NULL, row[k]), is_started)
            is_started = True
        a += TW_BLOCK_VECTORS


cdef Py_ssize_t count_zeros(
    const Machine* m, const Instruction* i, Py_ssize_t n_points
) noexcept nogil:
    """Count the zeros among the factors of an interpolation at the first points."""
    cdef Py_ssize_t point, k, count = 0
    for point in range(n_points):
        for k in range(i.c):
            count += m.table[point * m.table_stride + i.b + k] == 0
    return count


cdef void link_code(
    Code* code, const Machine* m, const Instruction* all, Py_ssize_t length, bint is_per_point
) noexcept nogil:
    """Fill zeroed room for ``length`` sums and `most_parts`. Uniform values must be known."""
    cdef tw_vector* registers = <tw_vector*>m.registers
    cdef const Instruction* i
    cdef Sum* last
    cdef Part part
    cdef Py_ssize_t k
    cdef int op
    for k in range(length):
        i = all + k
        op = i.op
        part.a = registers + <Py_ssize_t>i.a * TW_BLOCK_VECTORS
        part.b = registers + <Py_ssize_t>i.b * TW_BLOCK_VECTORS
        part.factor = -1 if op == NEGATE or op == SUBTRACT else 1
        if op == SCALE or op == ADD_SCALED:
            part.factor = i.c * (<double*>part.b)[0]
        if op == ADD_PRODUCT or op == SUBTRACT_PRODUCT:
            add_part(code, op, part)
        elif op == ADD or op == SUBTRACT or op == ADD_SCALED:
            add_part(code, ADD_SCALED, part)
        elif op == COPY or op == NEGATE or op == SCALE:
            start_sum(code, SCALE, part)
        elif op == SUM or op == DIFFERENCE:
            start_sum(code, SCALE, part)
            add_part(code, ADD_SCALED, Part(part.b, NULL, 1 if op == SUM else -1))
        elif op == INTERPOLATE and not is_per_point and count_zeros(m, i, 1) < i.c:
            add_row_of_table(code, part.a, m.table + i.b, i.c)
        elif op == INTERPOLATE and i.c and count_zeros(m, i, m.n_points) == 0:
            start_sum(code, INTERPOLATE_ALL, part).source = i
        elif op == OUTPUT:
            last = code.sums + code.n_sums - 1
            if last.output != NULL:
                last = start_sum(code, KEEP, part)
            last.output = <tw_vector*>m.slots + i.a * m.slot_stride
        else:
            start_sum(code, op, part).source = i
        if i.result >= 0:
            code.sums[code.n_sums - 1].result = registers + <Py_ssize_t>i.result * TW_BLOCK_VECTORS
