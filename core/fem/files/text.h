/* Looks at many characters of a text at once. */
#include <stddef.h>
#include <stdint.h>

/* Eight characters, with the first in the lowest byte. Compilers make one load of this. */
static inline uint64_t load_word(const char* text) {
    const uint8_t* c = (const uint8_t*)text;
    return (uint64_t)c[0] | (uint64_t)c[1] << 8 | (uint64_t)c[2] << 16 | (uint64_t)c[3] << 24
        | (uint64_t)c[4] << 32 | (uint64_t)c[5] << 40 | (uint64_t)c[6] << 48 | (uint64_t)c[7] << 56;
}

/* The leading zeros of a word that is not zero. */
#if defined(__GNUC__)
#  define high_zeros(word) __builtin_clzll(word)
#else
static inline int high_zeros(uint64_t word) {
    int count = 0;
    while (!(word << count >> 63)) count++;
    return count;
}
#endif

/* The characters whose integers are converted together, and room for those. */
#define STRETCH 2048
#define MAX_RUNS (STRETCH / 2 + 16)

#if defined(__GNUC__) && defined(__x86_64__)
#  include <immintrin.h>
#  define WIDE __attribute__((target("avx2,bmi,popcnt")))
#  define has_wide_scan() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi"))

typedef signed char Characters __attribute__((vector_size(32), aligned(1), may_alias));
typedef uint64_t Word __attribute__((aligned(1), may_alias));
typedef uint64_t Words __attribute__((vector_size(32)));

/* Sets a bit for each of 64 characters that is a digit, and for each blank, tab or line end. */
WIDE static inline void classify(const char* text, uint64_t* digits, uint64_t* blanks) {
    /* Each of those blanks, and nothing else, is the entry that its lower four bits select. */
    const __m256i table = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(' ', 0, 0, 0, 0, 0, 0, 0, 0, '\t', '\n', '\v', '\f', '\r', 0, 0));
    *digits = *blanks = 0;
    for (int k = 0; k < 64; k += 32) {
        __m256i x = _mm256_loadu_si256((const __m256i*)(text + k));
        __m256i above = _mm256_sub_epi8(x, _mm256_set1_epi8('0'));
        /* Adding 118 sets the top bit of all from 10 up. */
        uint32_t others = _mm256_movemask_epi8(_mm256_adds_epu8(above, _mm256_set1_epi8(118)));
        uint32_t blank = _mm256_movemask_epi8(_mm256_cmpeq_epi8(x, _mm256_shuffle_epi8(table, x)));
        *digits |= (uint64_t)~others << k;
        *blanks |= (uint64_t)blank << k;
    }
}

/* Converts the digits that end each of four words, up to its last character that is no digit.
   A result is two numbers of four digits. */
WIDE static inline __m256i convert_words(const uint64_t* words) {
    Characters x = *(const Characters*)words;
    Words before = (Words)(x < '0');
    before |= before >> 8;
    before |= before >> 16;
    before |= before >> 32;
    __m256i pairs = _mm256_maddubs_epi16(
        (__m256i)(x & 15 & ~(Characters)before), _mm256_set1_epi16(10 + (1 << 8)));
    return _mm256_madd_epi16(pairs, _mm256_set1_epi32(100 + (1 << 16)));
}

/* Converts the integers of a text for as long as they are plain runs of up to 8 digits, and
   returns how many there are; `length` gets the end of the last.

   The text starts with a gap, and is taken 64 characters at a time while 32 more integers have
   `room`. Up to 8 characters before it are read. `out` has MAX_RUNS entries. */
WIDE static int scan_wide(
    const char* text, ptrdiff_t size, ptrdiff_t room, int32_t* out, ptrdiff_t* length
) {
    uint64_t words[MAX_RUNS], digits, blanks, faults = 0, earlier = 0, last = 0;
    ptrdiff_t at = 0, last_at = 0;
    int count = 0;
    for (; !faults && at + 64 <= size && at < STRETCH && count + 32 <= room; at += 64) {
        classify(text + at, &digits, &blanks);
        /* A run that goes on from the window before may have 8 digits in all. */
        uint64_t leading = _tzcnt_u64(~digits);
        if (leading > 8 || (~earlier >> 55) >> leading == 0) break;
        uint64_t runs = digits & digits >> 1;
        runs &= runs >> 2;
        faults = ~(digits | blanks) | (runs & runs >> 4 & digits >> 8);
        uint64_t ends = blanks & (digits << 1 | earlier >> 63) & ((faults & -faults) - 1);
        if (ends) last = ends, last_at = at;
        volatile uint64_t* word = words + count;  /* So that these are not put into vectors. */
        count += __builtin_popcountll(ends);
        do {  /* Spare turns cost less than a branch that is hard to foresee. */
            for (int k = 0; k < 10; k++, ends &= ends - 1)
                *word++ = *(const Word*)(text + at - 8 + _tzcnt_u64(ends));
        } while (ends);
        earlier = digits;
    }
    *length = last ? last_at + 63 - high_zeros(last) : 0;
    for (int k = 0; k < 8; k++) words[count + k] = 0;
    for (int k = 0; k < count; k += 8) {
        __m256i halves = _mm256_packs_epi32(convert_words(words + k), convert_words(words + k + 4));
        __m256i values = _mm256_madd_epi16(halves, _mm256_set1_epi32(10000 + (1 << 16)));
        _mm256_storeu_si256((__m256i*)(out + k), _mm256_permute4x64_epi64(values, 0xD8));
    }
    return count;
}
#else
#  define has_wide_scan() 0
#  define scan_wide(text, size, room, out, length) 0
#endif
