/* The bulk of base64, 24 bytes at a time, where the processor has AVX2. */
#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__) && defined(__x86_64__)
#  include <immintrin.h>

typedef uint32_t Triples __attribute__((vector_size(32)));
typedef int8_t Letters __attribute__((vector_size(32)));

__attribute__((target("avx2")))
static ptrdiff_t spell_wide(const uint8_t* data, ptrdiff_t size, char* out) {
    const __m256i order = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(2, 1, 0, -1, 5, 4, 3, -1, 8, 7, 6, -1, 11, 10, 9, -1));
    ptrdiff_t done = 0;
    for (; done + 28 <= size; done += 24, out += 32) {
        __m256i bytes = _mm256_inserti128_si256(
            _mm256_castsi128_si256(_mm_loadu_si128((const __m128i*)(data + done))),
            _mm_loadu_si128((const __m128i*)(data + done + 12)), 1);
        Triples x = (Triples)_mm256_shuffle_epi8(bytes, order);
        Letters six = (Letters)(
            x >> 18 | (x >> 4 & 0x3F00) | (x << 10 & 0x3F0000) | (x << 24 & 0x3F000000));
        /* The alphabet is five runs of characters; each step goes from one to the next. */
        Letters shift = 'A' + ((six > 25) & ('a' - 26 - 'A')) + ((six > 51) & ('0' - 26 - 'a'))
            + ((six > 61) & ('+' - 10 - '0')) + ((six > 62) & ('/' - 1 - '+'));
        _mm256_storeu_si256((__m256i*)out, (__m256i)(six + shift));
    }
    return done;
}

/* Encodes the start of some data, and returns how many bytes that was: a multiple of three. */
#  define spell_bulk(data, size, out) \
    (__builtin_cpu_supports("avx2") ? spell_wide(data, size, out) : 0)
#else
#  define spell_bulk(data, size, out) 0
#endif
