# Constant matrices times lists of slots, for a group of cells; see contraction.py.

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
