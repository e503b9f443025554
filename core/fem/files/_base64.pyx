"""Base64, several times as fast as that of the standard library."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

cdef extern from "letters.h" nogil:
    Py_ssize_t spell_bulk(const uint8_t* data, Py_ssize_t size, char* out)

cdef const char* LETTERS = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
#: The two letters of each twelve bits.
cdef char PAIRS[4096][2]


cdef void tabulate_pairs():
    cdef int bits
    for bits in range(4096):
        PAIRS[bits][0], PAIRS[bits][1] = LETTERS[bits >> 6], LETTERS[bits & 63]


tabulate_pairs()


def encode(const uint8_t[::1] data):
    """Return the same as ``base64.b64encode``."""
    cdef Py_ssize_t left = data.shape[0], k
    if not left:
        return b""
    result = PyBytes_FromStringAndSize(NULL, (left + 2) // 3 * 4)
    cdef char* out = PyBytes_AS_STRING(result)
    cdef const uint8_t* x = &data[0]
    cdef uint64_t bits
    with nogil:
        k = spell_bulk(x, left, out)
        x, out, left = x + k, out + k // 3 * 4, left - k
        while left >= 8:
            bits = (
                <uint64_t> x[0] << 56 | <uint64_t> x[1] << 48 | <uint64_t> x[2] << 40
                | <uint64_t> x[3] << 32 | <uint64_t> x[4] << 24 | <uint64_t> x[5] << 16
                | <uint64_t> x[6] << 8 | x[7]
            )
            for k in range(4):
                memcpy(out + 2 * k, PAIRS[(bits >> (52 - 12 * k)) & 4095], 2)
            x, out, left = x + 6, out + 8, left - 6
        while left > 0:
            bits = x[0] << 16 | (x[1] << 8 if left > 1 else 0) | (x[2] if left > 2 else 0)
            for k in range(4):
                out[k] = LETTERS[(bits >> (18 - 6 * k)) & 63] if k <= left else c'='
            x, out, left = x + min(left, 3), out + 4, left - 3
    return result
