/* Looks at many characters of a text at once. */
#include <stdint.h>
#if defined(__SSE2__)
#  include <emmintrin.h>
#endif

/* Sets a bit for each of 64 characters that is a digit, and for each blank, tab or line end. */
static inline void classify(const char* text, uint64_t* digits, uint64_t* blanks) {
    *digits = *blanks = 0;
#if defined(__SSE2__)
#  define BETWEEN(x, low, high) _mm_and_si128( \
    _mm_cmpgt_epi8(x, _mm_set1_epi8((low) - 1)), _mm_cmplt_epi8(x, _mm_set1_epi8((high) + 1)))
    for (int k = 0; k < 64; k += 16) {
        __m128i x = _mm_loadu_si128((const __m128i*)(text + k));
        __m128i blank = _mm_or_si128(_mm_cmpeq_epi8(x, _mm_set1_epi8(' ')), BETWEEN(x, '\t', '\r'));
        *digits |= (uint64_t)_mm_movemask_epi8(BETWEEN(x, '0', '9')) << k;
        *blanks |= (uint64_t)_mm_movemask_epi8(blank) << k;
    }
#else
    for (int k = 0; k < 64; k++) {
        *digits |= (uint64_t)(text[k] >= '0' && text[k] <= '9') << k;
        *blanks |= (uint64_t)(text[k] == ' ' || (text[k] >= '\t' && text[k] <= '\r')) << k;
    }
#endif
}

/* Eight characters, with the first in the lowest byte. Compilers make one load of this. */
static inline uint64_t load_word(const char* text) {
    const uint8_t* c = (const uint8_t*)text;
    return (uint64_t)c[0] | (uint64_t)c[1] << 8 | (uint64_t)c[2] << 16 | (uint64_t)c[3] << 24
        | (uint64_t)c[4] << 32 | (uint64_t)c[5] << 40 | (uint64_t)c[6] << 48 | (uint64_t)c[7] << 56;
}

/* Converts the runs of at most eight digits that end before some places of a text.

   Each is read as the eight characters before its end, of which those up to the last that is no
   digit are made zero. Neighbouring digits are then added up, in three rounds. `ends` is read, and
   `out` written, up to the next multiple of four. */
static inline void convert_runs(const char* text, const uint16_t* ends, int count, int32_t* out) {
#if defined(__SSE2__)
    for (int k = 0; k < count; k += 4) {
        __m128i fours[2];
        for (int half = 0; half < 2; half++) {
            __m128i x = _mm_unpacklo_epi64(
                _mm_loadl_epi64((const __m128i*)(text + ends[k + 2 * half] - 8)),
                _mm_loadl_epi64((const __m128i*)(text + ends[k + 2 * half + 1] - 8)));
            __m128i before = _mm_cmplt_epi8(x, _mm_set1_epi8('0'));
            before = _mm_or_si128(before, _mm_srli_epi64(before, 8));
            before = _mm_or_si128(before, _mm_srli_epi64(before, 16));
            before = _mm_or_si128(before, _mm_srli_epi64(before, 32));
            x = _mm_andnot_si128(before, _mm_and_si128(x, _mm_set1_epi8(15)));
            x = _mm_srli_epi16(_mm_mullo_epi16(x, _mm_set1_epi16(1 + (10 << 8))), 8);
            fours[half] = _mm_madd_epi16(x, _mm_set1_epi32(100 + (1 << 16)));
        }
        _mm_storeu_si128((__m128i*)(out + k), _mm_madd_epi16(
            _mm_packs_epi32(fours[0], fours[1]), _mm_set1_epi32(10000 + (1 << 16))));
    }
#else
    for (int k = 0; k < count; k++) {
        const char* digit = text + ends[k] - 1;
        out[k] = 0;
        for (int32_t weight = 1; *digit >= '0'; weight *= 10) out[k] += weight * (*digit-- - '0');
    }
#endif
}

/* The zeros at either end of a word that is not zero. */
#if defined(__GNUC__)
#  define low_zeros(word) __builtin_ctzll(word)
#  define high_zeros(word) __builtin_clzll(word)
#else
static inline int low_zeros(uint64_t word) {
    int count = 0;
    while (!(word >> count & 1)) count++;
    return count;
}

static inline int high_zeros(uint64_t word) {
    int count = 0;
    while (!(word << count >> 63)) count++;
    return count;
}
#endif
