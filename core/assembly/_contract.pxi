# Constant matrices times lists of slots, for a group of cells or a block; see contraction.py.

cdef struct Step:
    int64_t reads_tape, n_outputs, n_inputs, repeats, matrix, stride, indices, first


cdef inline tw_inlined multiply_panel(
    const int size, const Step* step, const double* source, const int32_t* indices,
    const double* matrix, double* target,
) noexcept nogil:
    """Compute ``size`` outputs of each repeat, in registers."""
    cdef tw_vector total[TW_PANEL_VECTORS]
    cdef const tw_vector* x
    cdef const double* row
    cdef Py_ssize_t _repeat, k
    cdef Py_ssize_t n_inputs = step.n_inputs, stride = step.stride, n_outputs = step.n_outputs
    for _repeat in range(step.repeats):
        x = <const tw_vector*>(source + <Py_ssize_t>indices[0] * TW_GROUP)
        tw_start_panel(total, x, matrix, size)
        row = matrix
        for k in range(1, n_inputs):
            row += stride
            x = <const tw_vector*>(source + <Py_ssize_t>indices[k] * TW_GROUP)
            tw_add_to_panel(total, x, row, size)
        tw_copy_panel(<tw_vector*>target, total, size)
        indices += n_inputs
        target += n_outputs * TW_GROUP


cdef tw_apart run_step(
    const Step* step, const double* source, const int32_t* indices, const double* matrix,
    double* target,
) noexcept nogil:
    cdef Py_ssize_t left = step.n_outputs, size
    while left:
        # Two panels of middle size keep the multipliers busier than a full and a thin one.
        size = left if left <= 6 else (left + 1) // 2 if left < 12 else 6
        if size == 6:
            multiply_panel(6, step, source, indices, matrix, target)
        elif size == 5:
            multiply_panel(5, step, source, indices, matrix, target)
        elif size == 4:
            multiply_panel(4, step, source, indices, matrix, target)
        elif size == 3:
            multiply_panel(3, step, source, indices, matrix, target)
        elif size == 2:
            multiply_panel(2, step, source, indices, matrix, target)
        else:
            multiply_panel(1, step, source, indices, matrix, target)
        left -= size
        matrix += size
        target += size * TW_GROUP


cdef void link_step(
    Code* code, const Step* step, const tw_vector* source, const int32_t* indices,
    const double* matrix, tw_vector* target,
) noexcept nogil:
    """Write a step as sums for the tape's machine, on slots that hold a whole block each."""
    cdef Py_ssize_t _repeat, j, k
    cdef bint is_started
    cdef Part part = Part(NULL, NULL, 0)
    for _repeat in range(step.repeats):
        for j in range(step.n_outputs):
            is_started = False
            for k in range(step.n_inputs):
                part.a = source + <Py_ssize_t>indices[k] * TW_BLOCK_VECTORS
                part.factor = matrix[k * step.stride + j]
                if part.factor != 0:
                    add_multiple(code, part, is_started)
                    is_started = True
            if not is_started:  # A temporary slot may hold what an earlier step left there.
                start_sum(code, CLEAR, part)
            code.sums[code.n_sums - 1].result = target
            target += TW_BLOCK_VECTORS
        indices += step.n_inputs
