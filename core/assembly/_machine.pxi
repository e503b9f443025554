# The accumulator machine that runs a tape on a block of cells; see tape.py.

cdef enum:
    COPY, NEGATE, SUM, DIFFERENCE, PRODUCT, MINUS_PRODUCT, ADD, SUBTRACT, ADD_PRODUCT,
    SUBTRACT_PRODUCT, MULTIPLY, MINUS_MULTIPLY, SCALE, ADD_SCALED, OUTPUT, INTERPOLATE, LOAD, CHECK,
    CHECK_LESS, EIGEN, RECIPROCAL, RECIPROCAL_OR_ZERO, SQRT, LESS, LESS_EQUAL, WHERE, POWER,
    POWER_OR_ZERO, ARCTAN2, EXP, EXPM1, LOG, LOG1P, SIN, COS, TANH
    # Only linking writes these: no change, zero, and an interpolation with no zero in its table.
    KEEP, CLEAR, INTERPOLATE_ALL

cdef struct Instruction:
    int32_t op, result, a, b, c

cdef union Single:
    float value
    uint32_t bits

cdef struct Array:
    const double* data
    Py_ssize_t entity_stride, point_stride

cdef struct Machine:
    double* registers
    double* slots
    # The vectors from one slot to the next, and from one group of a slot to the next.
    Py_ssize_t slot_stride, group_stride
    const double* table
    Py_ssize_t n_points, table_stride
    const Array* arrays
    # The entities of the block, their positions in the arrays, and those of all entities.
    Py_ssize_t entities[TW_BLOCK]
    Py_ssize_t positions[TW_BLOCK]
    const int32_t* index
    Py_ssize_t failed_position
    int failed_check

include "_link.pxi"


cdef tw_apart diagonalise(double* registers) noexcept nogil:
    """Jacobi's method on registers 0 to 5 (11, 22, 33, 12, 13, 23); results follow them."""
    cdef double a[3][3]
    cdef double n[3][3]
    cdef double* x
    cdef double theta, t, c, s, u, w
    cdef int lane, _sweep, p, q, k
    for lane in range(TW_BLOCK):
        x = registers + lane
        for p in range(3):
            for q in range(3):
                a[p][q] = x[(p if p == q else 2 + p + q) * TW_BLOCK]
                n[p][q] = p == q
        for _sweep in range(12):
            u = fabs(a[0][0]) + fabs(a[1][1]) + fabs(a[2][2])
            if fabs(a[0][1]) + fabs(a[0][2]) + fabs(a[1][2]) <= 1e-17 * u:
                break
            for p in range(2):
                for q in range(p + 1, 3):
                    if a[p][q] == 0:
                        continue
                    theta = (a[q][q] - a[p][p]) / (2 * a[p][q])
                    t = copysign(1.0, theta) / (fabs(theta) + sqrt(theta * theta + 1))
                    c = 1 / sqrt(t * t + 1)
                    s = t * c
                    a[p][p] -= t * a[p][q]
                    a[q][q] += t * a[p][q]
                    a[p][q] = a[q][p] = 0
                    k = 3 - p - q
                    u, w = a[k][p], a[k][q]
                    a[k][p] = a[p][k] = c * u - s * w
                    a[k][q] = a[q][k] = s * u + c * w
                    for k in range(3):
                        u, w = n[p][k], n[q][k]
                        n[p][k] = c * u - s * w
                        n[q][k] = s * u + c * w
        for p in range(3):
            x[(6 + p) * TW_BLOCK] = a[p][p]
            for q in range(3):
                x[(9 + 3 * p + q) * TW_BLOCK] = n[p][q]


cdef tw_apart power_of_thirds(double* r, const double* x, int thirds) noexcept nogil:
    """Raise numbers from 1e-30 to 1e30 to a power of thirds, with an error of a few roundings.

    Unlike ``pow``, Newton's method for the reciprocal of the cube root runs on vectors.
    """
    cdef double roots[TW_BLOCK]
    cdef Single guess
    cdef double y
    cdef int l, _step, whole = (thirds + 2) // 3 if thirds > 0 else -(-thirds // 3)
    for l in range(TW_BLOCK):  # A third of the exponent's bits is within 4% of the root.
        guess.value = <float>x[l]
        guess.bits = 0x54A2FA8CU - guess.bits // 3U
        roots[l] = guess.value
    for _step in range(4):
        for l in range(TW_BLOCK):
            y = roots[l]
            roots[l] = y + y * (1.0 / 3.0) * (1.0 - (x[l] * y) * (y * y))
    for l in range(TW_BLOCK):
        r[l] = roots[l] * (roots[l] if 3 * whole - thirds == 2 else 1.0)
    for _step in range(whole):
        for l in range(TW_BLOCK):
            r[l] *= x[l]
    for _step in range(-whole):
        for l in range(TW_BLOCK):
            r[l] /= x[l]


cdef void note_failure(Machine* m, int lane, int check) noexcept nogil:
    cdef Py_ssize_t position = m.index[m.entities[lane]]
    if m.failed_check < 0 or position < m.failed_position:
        m.failed_check, m.failed_position = check, position


cdef tw_apart run_by_lane(
    Machine* m, const Instruction* i, Py_ssize_t point, double* r
) noexcept nogil:
    """Run one of the rarer instructions, with its result in ``r``."""
    cdef const double* a
    cdef const double* b
    cdef const double* c
    cdef const Array* array
    cdef int op = i.op, l
    cdef const Py_ssize_t* at
    cdef int64_t n_failed = 0, stride
    if op == LOAD:
        array = m.arrays + i.a
        a = array.data + point * array.point_stride + i.b
        stride = array.entity_stride
        for l in range(0, <int>TW_BLOCK, 4):
            at = m.positions + l
            tw_four(
                r + l, 0,
                a + at[0] * stride, a + at[1] * stride, a + at[2] * stride, a + at[3] * stride,
            )
        return
    a = m.registers + <Py_ssize_t>i.a * TW_BLOCK
    if op == CHECK:
        for l in range(TW_BLOCK):
            r[l] = 0
            n_failed += a[l] == 0
        for l in range(TW_BLOCK if n_failed else 0):
            if a[l] == 0:
                note_failure(m, l, i.b)
        return
    b = m.registers + <Py_ssize_t>i.b * TW_BLOCK
    if op == CHECK_LESS:
        for l in range(TW_BLOCK):
            r[l] = 0
            if not a[l] < b[l]:
                note_failure(m, l, i.c)
        return
    if op == EIGEN:
        diagonalise(m.registers)
        memset(r, 0, TW_BLOCK * sizeof(double))
    elif op == RECIPROCAL_OR_ZERO:
        for l in range(TW_BLOCK):
            r[l] = 1.0 / a[l]
        for l in range(TW_BLOCK):
            r[l] = r[l] if a[l] != 0 else 0.0
    elif op == SQRT:
        for l in range(TW_BLOCK):
            r[l] = sqrt(a[l])
    elif op == LESS:
        for l in range(TW_BLOCK):
            r[l] = 1.0 if a[l] < b[l] else 0.0
    elif op == LESS_EQUAL:
        for l in range(TW_BLOCK):
            r[l] = 1.0 if a[l] <= b[l] else 0.0
    elif op == WHERE:
        c = m.registers + <Py_ssize_t>i.c * TW_BLOCK
        for l in range(TW_BLOCK):
            r[l] = b[l] if a[l] != 0 else c[l]
    elif op == POWER or op == POWER_OR_ZERO:
        if i.c:
            power_of_thirds(r, a, i.c)
        for l in range(TW_BLOCK):
            if not (i.c and 1e-30 < a[l] < 1e30):
                r[l] = 0.0 if op == POWER_OR_ZERO and a[l] == 0 and b[l] < 0 else pow(a[l], b[l])
    elif op == ARCTAN2:
        for l in range(TW_BLOCK):
            r[l] = atan2(a[l], b[l])
    else:
        for l in range(TW_BLOCK):
            r[l] = (
                exp(a[l]) if op == EXP else expm1(a[l]) if op == EXPM1
                else log(a[l]) if op == LOG else log1p(a[l]) if op == LOG1P
                else sin(a[l]) if op == SIN else cos(a[l]) if op == COS else tanh(a[l])
            )


cdef tw_apart run_code(Machine* m, const Code* code, Py_ssize_t point) noexcept nogil:
    cdef tw_vector total[TW_BLOCK_VECTORS]
    cdef tw_vector rare[TW_BLOCK_VECTORS]
    cdef const Sum* s = code.sums
    cdef const Sum* end = s + code.n_sums
    cdef const Part* part = code.parts
    cdef const double* table = m.table + point * m.table_stride
    cdef const double* row
    cdef const tw_vector* a
    cdef const tw_vector* b
    cdef tw_vector* r
    cdef double factor
    cdef Py_ssize_t k, stride = m.group_stride
    cdef int op
    tw_clear(total)
    while s < end:
        op, a, b = s.op, s.first.a, s.first.b
        if tw_likely(op == PRODUCT):
            tw_product(total, a, b)
        elif tw_likely(op == MULTIPLY):
            tw_product(total, total, a)
        elif tw_likely(op == SCALE):
            factor = s.first.factor
            tw_scale(total, a, factor)
        elif op == INTERPOLATE_ALL:
            row = table + s.source.b
            factor = row[0]
            tw_scale(total, a, factor)
            for k in range(1, s.source.c):
                a, factor = a + TW_BLOCK_VECTORS, row[k]
                tw_add_scaled(total, a, factor)
        elif op == INTERPOLATE:
            tw_clear(total)
            row = table + s.source.b
            for k in range(s.source.c):
                factor = row[k]
                if factor != 0:
                    tw_add_scaled(total, a, factor)
                a += TW_BLOCK_VECTORS
        elif op == MINUS_PRODUCT:
            tw_minus_product(total, a, b)
        elif op == MINUS_MULTIPLY:
            tw_minus_product(total, total, a)
        elif op == RECIPROCAL:
            tw_reciprocal(total, a)
        elif op == CLEAR:
            tw_clear(total)
        elif op != KEEP and (op != CHECK_LESS or not tw_all_less(a, b)):
            run_by_lane(m, s.source, point, <double*>rare)
            tw_copy(total, rare)
        for k in range(s.n_scaled):
            a, factor = part.a, part.factor
            tw_add_scaled(total, a, factor)
            part += 1
        for k in range(s.n_added):
            a, b = part.a, part.b
            tw_add_product(total, a, b)
            part += 1
        for k in range(s.n_subtracted):
            a, b = part.a, part.b
            tw_subtract_product(total, a, b)
            part += 1
        r = s.result
        if r != NULL:
            tw_copy(r, total)
        r = s.output
        if r != NULL:
            r += point * m.slot_stride
            tw_to_groups(r, total, stride)
        s += 1
