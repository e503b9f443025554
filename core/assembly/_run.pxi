# Gather, tape, contraction and scatter for a list of entities. Compiled once for each instruction
# set. Element types and contiguity are checked here; sizes and indices by the callers in Python.

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytearray cimport PyByteArray_AS_STRING
from libc.math cimport atan2, copysign, cos, exp, expm1, fabs, log, log1p, pow, sin, sqrt, tanh
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.string cimport memmove, memset

import numpy as np

cdef extern from "simd.h" nogil:
    ctypedef double tw_vector
    ctypedef void tw_inlined
    ctypedef void tw_apart
    void tw_clear(tw_vector* r)
    void tw_copy(tw_vector* r, const tw_vector* a)
    void tw_reciprocal(tw_vector* r, const tw_vector* a)
    void tw_product(tw_vector* r, const tw_vector* a, const tw_vector* b)
    void tw_minus_product(tw_vector* r, const tw_vector* a, const tw_vector* b)
    void tw_add_product(tw_vector* r, const tw_vector* a, const tw_vector* b)
    void tw_subtract_product(tw_vector* r, const tw_vector* a, const tw_vector* b)
    void tw_scale(tw_vector* r, const tw_vector* a, double factor)
    void tw_add_scaled(tw_vector* r, const tw_vector* a, double factor)
    void tw_to_groups(tw_vector* r, const tw_vector* a, Py_ssize_t stride)
    void tw_start_panel(tw_vector* r, const tw_vector* x, const double* row, int size)
    void tw_add_to_panel(tw_vector* r, const tw_vector* x, const double* row, int size)
    void tw_copy_panel(tw_vector* r, const tw_vector* a, int size)
    void tw_four(
        double* r, Py_ssize_t back, const double* a, const double* b, const double* c,
        const double* d,
    )
    void tw_four_pairs(
        double* r, double* s, Py_ssize_t back, const double* a, const double* b, const double* c,
        const double* d,
    )
    void tw_add_pair(double* r, const double* a, const double* b)
    void tw_add_symmetric(int size, double** rows, const uint8_t* offsets, const double* values)
    void tw_add_columns(
        int width, int size, double* data, const int32_t* nodes, const double* values
    )
    bint tw_all_less(const tw_vector* a, const tw_vector* b)
    uint32_t tw_four_bytes(const uint8_t* at)
    bint tw_likely(bint condition)
    void tw_pin(const void* pointer)
    void tw_prefetch(const void* pointer)
    bint tw_has_avx2()
    bint tw_has_avx512()
    enum:
        TW_BLOCK, TW_GROUP, TW_BLOCK_VECTORS, TW_GROUP_VECTORS, TW_PANEL_VECTORS

cdef object FLOAT64 = np.dtype(np.float64), UINT8 = np.dtype(np.uint8)
cdef object INT32 = np.dtype(np.int32), INT64 = np.dtype(np.int64)

include "_gather.pxi"
include "_machine.pxi"
include "_contract.pxi"
include "_scatter.pxi"
include "_lookahead.pxi"
include "_schedule.pxi"


def instruction_sets():
    """List the builds that this processor can run, the widest first."""
    return ["avx512"] * tw_has_avx512() + ["avx2"] * tw_has_avx2() + ["baseline"]


cdef void* address(array, dtype) except? NULL:
    """Return the start of a C-contiguous array, which the caller keeps alive."""
    cdef Py_buffer view
    if array is None:
        return NULL
    if array.dtype is not dtype and array.dtype != dtype:
        raise TypeError(f"expected an array of {dtype}, not of {array.dtype}")
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void* start = view.buf
    PyBuffer_Release(&view)
    return start


cdef void* allocate(list keep, Py_ssize_t size) except NULL:
    """Return zeroed memory on a cache line, which lives as long as ``keep``."""
    memory = bytearray(size + 64)
    keep.append(memory)
    return <void*>((<size_t>PyByteArray_AS_STRING(memory) + 63) & ~<size_t>63)


cdef const int32_t* spread(list keep, slots, Py_ssize_t lanes) except NULL:
    """Return where slots start, if each holds the values of so many entities."""
    cdef Py_ssize_t k, size = slots.size
    cdef const int32_t* numbers = <int32_t*>address(slots, INT32)
    cdef int32_t* starts = <int32_t*>allocate(keep, size * sizeof(int32_t))
    for k in range(size):
        starts[k] = numbers[k] * lanes
    return starts


cdef Code room_for(list keep, Py_ssize_t n_sums, Py_ssize_t n_parts) except *:
    cdef void* sums = allocate(keep, n_sums * sizeof(Sum))
    return Code(<Sum*>sums, <Part*>allocate(keep, n_parts * sizeof(Part)), 0, 0)


cdef Code linked(list keep, const Machine* m, instructions, bint is_per_point) except *:
    cdef const Instruction* all = <Instruction*>address(instructions, INT32)
    cdef Py_ssize_t length = len(instructions)
    cdef Code code = room_for(keep, length, most_parts(all, length, is_per_point))
    link_code(&code, m, all, length, is_per_point)
    return code


cdef Code linked_steps(list keep, contraction, const double* slots, double* results) except *:
    cdef const Step* steps = <Step*>address(contraction.steps, INT64)
    cdef const double* matrices = <double*>address(contraction.matrices, FLOAT64)
    cdef const int32_t* indices = <int32_t*>address(contraction.indices, INT32)
    cdef Py_ssize_t k, n_steps = len(contraction.steps), n_sums = 0, n_parts = 0
    for k in range(n_steps):
        n_sums += steps[k].repeats * steps[k].n_outputs
        n_parts += steps[k].repeats * steps[k].n_outputs * steps[k].n_inputs
    cdef Code code = room_for(keep, n_sums, n_parts)
    for k in range(n_steps):
        link_step(
            &code, steps + k, <const tw_vector*>(slots if steps[k].reads_tape else results),
            indices + steps[k].indices, matrices + steps[k].matrix,
            <tw_vector*>(results + steps[k].first * TW_BLOCK),
        )
    return code


cdef int describe(Sink* out, sink) except -1:
    out.slots = <int32_t*>address(sink.slots, INT32)
    out.data = <double*>address(sink.data, FLOAT64)
    out.nodes = <int32_t*>address(sink.nodes, INT32)
    if sink.nodes is None:
        out.kind, out.width = STORE, sink.slots.size
    elif sink.rows is None:
        out.kind = VECTOR
        out.n_rows, out.width = sink.slots.shape
    else:
        out.kind, out.offset_size = MATRIX, sink.rows.offsets.itemsize
        out.n_rows, out.n_columns, out.n_components, out.width = sink.slots.shape
        out.n_nodes = len(sink.rows.places)
        out.offsets = address(sink.rows.offsets, sink.rows.offsets.dtype)
        out.places = <int64_t*>address(sink.rows.places, INT64)
        out.starts = <int64_t*>address(sink.rows.starts, INT64)
        out.cleared = <uint8_t*>address(sink.rows.cleared, UINT8)
    return 0


def add_arrays(sink, const double[:, ::1] values):
    """Scatter one row of ``values`` for each entity; the sink's slots index such a row."""
    cdef Sink target
    cdef Share share = Share(NULL, 0, 0)
    cdef Py_ssize_t entity
    memset(&target, 0, sizeof(Sink))
    describe(&target, sink)
    with nogil:
        for entity in range(values.shape[0]):
            if target.cleared != NULL:
                prepare_rows(&target, share, &entity, 1, 0)
            scatter(&target, share, &entity, NULL, 1, &values[entity, 0], 0)


cdef tw_apart list_block(
    Py_ssize_t* entities, const int32_t* chosen, Py_ssize_t start, Py_ssize_t count
) noexcept nogil:
    """List the entities of a block; a short one is filled up with its last."""
    cdef int lane
    if count == TW_BLOCK and chosen == NULL:
        for lane in range(<int>TW_BLOCK):
            entities[lane] = start + lane
    elif count == TW_BLOCK:
        for lane in range(<int>TW_BLOCK):
            entities[lane] = chosen[start + lane]
    else:
        for lane in range(<int>TW_BLOCK):
            entities[lane] = start + min(lane, count - 1)
            if chosen != NULL:
                entities[lane] = chosen[entities[lane]]


def run(
    tape, contraction, gathers, arrays, sinks, index, bint look_ahead, Schedule schedule=None,
    Py_ssize_t thread=0,
):
    """Run a program on all entities, or on those that a schedule hands to a thread.

    With ``look_ahead``, the memory of the nodes that come next is asked for early.
    Return None, or the number of a check that failed and the position of its first entity.
    """
    cdef list keep = []
    cdef bint by_blocks = contraction.is_short
    cdef Py_ssize_t lanes = TW_BLOCK if by_blocks else TW_GROUP
    cdef Py_ssize_t k, n_gathers = len(gathers), n_sinks = len(sinks)
    cdef Gather* sources = <Gather*>allocate(keep, n_gathers * sizeof(Gather))
    cdef Sink* targets = <Sink*>allocate(keep, n_sinks * sizeof(Sink))
    cdef Array* inputs = <Array*>allocate(keep, len(arrays) * sizeof(Array))
    for k, (nodes, data, first, is_relative) in enumerate(gathers):
        sources[k].nodes = <int32_t*>address(nodes, INT32)
        sources[k].data = <double*>address(data, FLOAT64)
        sources[k].n_basis, sources[k].width = nodes.shape[1], data.shape[1]
        sources[k].first = first
        sources[k].is_relative = is_relative
    for k, sink in enumerate(sinks):
        describe(targets + k, sink)
        targets[k].slots = spread(keep, sink.slots, lanes)
        targets[k].is_triangle = by_blocks and is_triangle(targets + k)
        targets[k].is_in_columns = by_blocks and is_in_columns(targets + k)
    for k, array in enumerate(arrays):
        n_rows, n_values, size = array.shape
        inputs[k].data = <double*>address(array, FLOAT64)
        inputs[k].entity_stride = n_values * size if n_rows > 1 else 0
        inputs[k].point_stride = size if n_values > 1 else 0

    cdef Machine m
    cdef Py_ssize_t n_points = tape.table.shape[0]
    cdef Py_ssize_t n_slots = tape.n_slots
    m.n_points, m.table_stride, m.arrays, m.failed_check = n_points, tape.table.shape[1], inputs, -1
    m.slot_stride = TW_GROUP_VECTORS * (lanes // TW_GROUP)
    m.group_stride = TW_GROUP_VECTORS * (1 if by_blocks else n_slots)
    m.table = <double*>address(tape.table, FLOAT64)
    m.registers = <double*>allocate(keep, tape.n_registers * TW_BLOCK * sizeof(double))
    m.slots = <double*>allocate(keep, n_slots * TW_BLOCK * sizeof(double))
    m.index = <int32_t*>address(index, INT32)
    memset(m.entities, 0, sizeof(m.entities))
    memset(m.positions, 0, sizeof(m.positions))
    cdef bint reads_arrays = len(arrays) > 1
    cdef Code code[4]
    for k in range(4):
        code[k] = linked(keep, &m, tape.code[k], k == 2)
        if k == 0:
            run_code(&m, code, 0)

    cdef double* results = <double*>allocate(keep, contraction.n_slots * lanes * sizeof(double))
    cdef const Step* steps = <Step*>address(contraction.steps, INT64)
    cdef const double* matrices = <double*>address(contraction.matrices, FLOAT64)
    cdef const int32_t* indices = <int32_t*>address(contraction.indices, INT32)
    cdef Py_ssize_t n_steps = 0 if by_blocks else len(contraction.steps)
    cdef const Step* step
    cdef Code sums = Code(NULL, NULL, 0, 0)
    if by_blocks:
        sums = linked_steps(keep, contraction, m.slots, results)

    cdef Task* task = NULL if schedule is None else schedule.task_of(thread)
    cdef Share everything = Share(NULL, 0, 0), share = everything
    cdef Stretch stretch
    stretch.share = everything
    cdef const int32_t* chosen = NULL
    cdef Py_ssize_t n_entities = len(index), count, lane, n_lanes
    cdef Py_ssize_t clear_ahead = 0 if look_ahead else CLEAR_AHEAD
    cdef Py_ssize_t start = 0, stop = n_entities if task == NULL else 0, horizon = stop
    cdef Py_ssize_t* entities = m.entities
    cdef Lookahead* ahead = new_lookahead(keep, targets) if look_ahead and n_sinks else NULL
    # Rows are asked for a group ahead.
    cdef Py_ssize_t at_once = TW_GROUP if ahead != NULL and targets.kind == MATRIX else lanes
    with nogil:
        while True:
            if start >= stop:
                if task == NULL or not schedule.hand_out(task, &stretch):
                    break
                chosen, share = stretch.chosen, stretch.share if stretch.mixed else everything
                start, stop = stretch.start, stretch.stop
                horizon = n_entities if chosen == NULL else stop
            count = min(stop - start, <Py_ssize_t>TW_BLOCK)
            list_block(entities, chosen, start, count)
            if reads_arrays:
                for lane in range(TW_BLOCK):
                    m.positions[lane] = m.index[entities[lane]]
            if ahead != NULL:
                find_fresh(ahead, targets, chosen, start + count, horizon)
                fetch_addresses(ahead, targets, n_sinks)
            for k in range(n_gathers):
                gather(sources + k, entities, m.registers)
                if ahead != NULL and sources[k].nodes == targets.nodes:
                    fetch_values(ahead, sources[k].data, sources[k].width)
            run_code(&m, code + 1, 0)
            if code[2].n_sums:
                for k in range(n_points):
                    run_code(&m, code + 2, k)
                run_code(&m, code + 3, 0)
            if sums.n_sums:
                run_code(&m, &sums, 0)
            lane = 0
            while lane < count:
                if ahead != NULL and targets.lines != NULL:
                    list_lines(ahead, targets, lane // TW_GROUP + 1)
                elif ahead != NULL and targets.kind == MATRIX:
                    fetch_rows(ahead, targets, lane // TW_GROUP + 2)
                for k in range(n_steps):
                    step = steps + k
                    run_step(
                        step, m.slots + lane * n_slots if step.reads_tape else results,
                        indices + step.indices, matrices + step.matrix,
                        results + step.first * TW_GROUP,
                    )
                n_lanes = min(count - lane, at_once)
                # All sinks have the same rows, and a border has none that is new to its thread.
                if n_sinks and targets.cleared != NULL and chosen == NULL:
                    prepare_rows(targets, stretch.share, entities + lane, n_lanes, clear_ahead)
                for k in range(n_sinks):
                    scatter(
                        targets + k, share, entities + lane, m.index, n_lanes,
                        results + lane if by_blocks else results, 1,
                    )
                lane += at_once
            start += TW_BLOCK
    return None if m.failed_check < 0 else (m.failed_check, m.failed_position)
