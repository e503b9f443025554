"""Loops over all nodes of all elements. Callers pass indices that are in range."""


def mark(const int[:, :] indices, unsigned char[::1] marked):
    """Set ``marked`` to 1 at every index."""
    cdef Py_ssize_t row, column, k, size = indices.shape[0] * indices.shape[1]
    cdef const int* flat
    cdef unsigned char* marks
    if size and indices.is_c_contig():
        flat, marks = &indices[0, 0], &marked[0]
        with nogil:
            for k in range(size):
                marks[flat[k]] = 1
        return
    with nogil:
        for row in range(indices.shape[0]):
            for column in range(indices.shape[1]):
                marked[indices[row, column]] = 1


def write_columns(const int[:, ::1] numbers, int shift, int[:, ::1] out, Py_ssize_t first):
    """Put ``numbers + shift`` into the columns from ``first`` on. NumPy is slow at short rows."""
    cdef Py_ssize_t row, k, width = numbers.shape[1]
    cdef const int* source
    cdef int* target
    if numbers.shape[0] != out.shape[0] or not 0 <= first <= out.shape[1] - width:
        raise ValueError("The numbers do not fit the columns.")
    with nogil:
        for row in range(numbers.shape[0]):
            source, target = &numbers[row, 0], &out[row, first]
            for k in range(width):
                target[k] = source[k] + shift


cdef inline void place_element(
    const Py_ssize_t dim, const Py_ssize_t n_corners, Py_ssize_t n_nodes, const int* nodes,
    const int* corners, const double* weights, const double* source, unsigned char* done,
    double* target,
) noexcept nogil:
    cdef Py_ssize_t local, axis, k
    cdef double total[3]
    for local in range(n_nodes):
        if not done[nodes[local]]:
            total[0] = total[1] = total[2] = 0
            for k in range(n_corners):
                for axis in range(dim):
                    total[axis] += weights[local * n_corners + k] * source[dim * corners[k] + axis]
            for axis in range(dim):
                target[dim * nodes[local] + axis] = total[axis]
            done[nodes[local]] = 1


def place(
    const int[:, ::1] nodes,
    const int[:, ::1] corners,
    const double[:, ::1] weights,
    const double[:, ::1] source,
    unsigned char[::1] done,
    double[:, ::1] target,
):
    """Set each node that is not done to a weighted sum of its element's rows of ``source``."""
    cdef Py_ssize_t row, dim = source.shape[1], n = nodes.shape[1], m = corners.shape[1]
    if dim > 3 or target.shape[1] != dim or weights.shape[0] != n or weights.shape[1] != m:
        raise ValueError("The weights or the coordinates do not fit the elements.")
    cdef const double* w = &weights[0, 0]
    cdef const double* x = &source[0, 0]
    cdef double* out = &target[0, 0]
    with nogil:
        for row in range(nodes.shape[0]):
            if dim == 3:
                place_element(3, m, n, &nodes[row, 0], &corners[row, 0], w, x, &done[0], out)
            else:
                place_element(dim, m, n, &nodes[row, 0], &corners[row, 0], w, x, &done[0], out)
