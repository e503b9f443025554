# Converts the digits of one number, or of a few short ones.

cdef extern from "Python.h":
    double PyOS_string_to_double(const char*, char**, void*)
    void PyErr_Clear()

cdef extern from "text.h":
    enum: MAX_RUNS
    bint has_wide_scan()
    int scan_wide(
        const char* text, Py_ssize_t size, Py_ssize_t room, int32_t* out, Py_ssize_t* length
    )
    uint64_t load_word(const char* text)
    int high_zeros(uint64_t word)

ctypedef fused integer:
    int32_t
    int64_t

cdef enum:
    MAX_TOKEN = 400
    MAX_POWER = 64

cdef double TENS[23]
TENS[:] = [float(10 ** <object> power) for power in range(23)]

#: Ten to the powers from -MAX_POWER on, as 64 leading bits and an exponent of two.
cdef uint64_t LEADING_BITS[2 * MAX_POWER + 1]
cdef int EXPONENTS[2 * MAX_POWER + 1]


cdef tabulate_powers():
    cdef object ten = 10, two = 2, index
    for index in range(2 * MAX_POWER + 1):
        scaled = ten**index * two**512 // ten ** <object> MAX_POWER
        cut = scaled.bit_length() - 64
        LEADING_BITS[index], EXPONENTS[index] = scaled >> cut, cut - 512


tabulate_powers()


cdef inline bint is_space(char c) noexcept:
    return c == c' ' or c'\t' <= c <= c'\r' or c == 0 or c == 26


cdef inline bint is_digit(char c) noexcept:
    return c'0' <= c <= c'9'


cdef inline bint is_gap(char c, bint commas) noexcept:
    return is_space(c) or (commas and c == c',')


cdef inline uint32_t eight_digits(uint64_t word) noexcept:
    """Convert eight digits, or zero bytes and then digits, by adding neighbours three times."""
    word = (word & 0x0F0F0F0F0F0F0F0FULL) * (1 + (10 << 8)) >> 8
    word = (word & 0x00FF00FF00FF00FFULL) * (1 + (100 << 16)) >> 16
    return (word & 0x0000FFFF0000FFFFULL) * (1 + (10000ULL << 32)) >> 32


cdef inline const char* add_digits(const char* text, uint64_t* value) noexcept:
    """Append a run of digits to ``value``, which may wrap round; return the end of the run."""
    cdef uint64_t total = value[0]
    while is_digit(text[0]):
        total = 10 * total + (text[0] - c'0')
        text += 1
    value[0] = total
    return text


cdef inline const char* add_many_digits(
    const char* text, const char* stop, uint64_t* value
) noexcept:
    """Do as `add_digits`, with eight at a time while that reads nothing from ``stop`` on."""
    cdef uint64_t word, ones = 0x0101010101010101ULL
    while stop - text >= 8:
        word = load_word(text) ^ (ones * 0x30)
        if ((word + ones * 0x76) | word) & (ones * 0x80):
            break
        value[0] = value[0] * 100000000 + eight_digits(word)
        text += 8
    return add_digits(text, value)


cdef inline const char* scan_integer(const char* text, int64_t* out) noexcept:
    """Convert the integer at the start of a text; return its end, or NULL."""
    cdef uint64_t value = 0
    cdef const char* start = text + (text[0] == c'-' or text[0] == c'+')
    cdef const char* end = add_digits(start, &value)
    out[0] = <int64_t> (0 - value if text[0] == c'-' else value)
    return end if 0 < end - start <= 18 else NULL


cdef inline Py_ssize_t scan_stretch(
    const char* text, Py_ssize_t size, integer* out, Py_ssize_t room, Py_ssize_t* length
) noexcept:
    """Do as `scan_wide`, but write no more than the integers that it finds."""
    cdef int32_t values[MAX_RUNS]
    cdef int k, count = scan_wide(text, size, room, values, length)
    for k in range(count):
        out[k] = values[k]
    return count


cdef inline uint64_t upper_product(uint64_t a, uint64_t b) noexcept:
    """Return the upper half of the 128 bits of a product."""
    cdef uint64_t a0 = <uint32_t> a, b0 = <uint32_t> b, a1 = a >> 32, b1 = b >> 32
    cdef uint64_t middle = a1 * b0 + (a0 * b0 >> 32)
    return a1 * b1 + (middle >> 32) + ((a0 * b1 + <uint32_t> middle) >> 32)


cdef inline bint nearest_double(uint64_t digits, Py_ssize_t power, double* out) noexcept:
    """Round ``digits * 10^power`` to a double, unless it is too close to a tie to tell."""
    cdef int exponent, spare
    cdef uint64_t product, rest, half, bits
    cdef double scale
    if digits < <uint64_t> 1 << 53 and -22 <= power <= 0:  # both operands are exact
        out[0] = digits / TENS[-power]
        return True
    if digits == 0 or not -MAX_POWER <= power <= MAX_POWER:
        return False
    exponent = -high_zeros(digits)
    digits <<= -exponent
    # The table and the product are both cut off, so the truth is in [product, product + 2).
    product = upper_product(digits, LEADING_BITS[power + MAX_POWER])
    spare = 10 + <int> (product >> 63)
    half = <uint64_t> 1 << (spare - 1)
    rest = product & (2 * half - 1)
    exponent += EXPONENTS[power + MAX_POWER] + 64 + spare
    bits = <uint64_t> (exponent + 1023) << 52
    memcpy(&scale, &bits, sizeof(double))
    out[0] = <double> <int64_t> ((product >> spare) + (rest > half)) * scale
    return rest != half and rest != half - 1


cdef inline const char* scan_real(const char* text, const char* stop, double* out) noexcept:
    """Convert the plain real at the start of a text; return its end, or NULL for `to_real`."""
    cdef uint64_t digits = 0
    cdef int64_t power = 0
    cdef Py_ssize_t decimals = 0, count
    cdef const char* start = text + (text[0] == c'-')
    cdef const char* end = add_digits(start, &digits)
    count = end - start
    if end[0] == c'.':
        decimals = add_many_digits(end + 1, stop, &digits) - end - 1
        end += decimals + 1
    count += decimals
    if not 0 < count <= 40:
        return NULL
    while count > 19 and (start[0] == c'0' or start[0] == c'.'):
        count -= start[0] == c'0'
        start += 1
    if end[0] == c'e' or end[0] == c'E':
        end = scan_integer(end + 1, &power)
    if count > 19 or not -999 < power < 999 or not nearest_double(digits, power - decimals, out):
        return NULL
    out[0] = -out[0] if text[0] == c'-' else out[0]
    return end


cdef bint to_real(const char* text, Py_ssize_t size, double* out, bint terse) noexcept:
    """Convert a token. Fortran's 1D3 is understood, and if ``terse`` Nastran's 1.+3."""
    cdef char buffer[2 * MAX_TOKEN + 1]
    cdef char* end
    cdef char c
    cdef Py_ssize_t k, n = 0
    if not 0 < size <= MAX_TOKEN:
        return False
    for k in range(size):
        c = text[k]
        if terse and k and (c == c'+' or c == c'-') and buffer[n - 1] != c'e':
            buffer[n] = c'e'
            n += 1
        buffer[n] = c'e' if c == c'd' or c == c'D' or c == c'E' else c
        n += 1
    buffer[n] = 0
    if scan_real(buffer, buffer + n, out) == buffer + n:
        return True
    out[0] = PyOS_string_to_double(buffer, &end, NULL)
    if end == buffer:
        PyErr_Clear()
    return end == buffer + n
