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


def place(
    const int[:, :] nodes,
    const int[:, :] corners,
    const double[:, ::1] weights,
    const double[:, ::1] source,
    unsigned char[::1] done,
    double[:, ::1] target,
):
    """Set each node that is not done to a weighted sum of its element's rows of ``source``."""
    cdef Py_ssize_t row, local, axis, k, node
    cdef double total
    with nogil:
        for row in range(nodes.shape[0]):
            for local in range(nodes.shape[1]):
                node = nodes[row, local]
                if done[node]:
                    continue
                done[node] = 1
                for axis in range(source.shape[1]):
                    total = 0
                    for k in range(corners.shape[1]):
                        total += weights[local, k] * source[corners[row, k], axis]
                    target[node, axis] = total
