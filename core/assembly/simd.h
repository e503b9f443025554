#include <stddef.h>

/* Vectors of doubles, as wide as the compiler was told that they may be. */
#if defined(__GNUC__)
#  if defined(__AVX512F__)
#    include <immintrin.h>
#    define TW_WIDTH 8
#  elif defined(__AVX2__)
#    include <immintrin.h>
#    define TW_WIDTH 4
#  else
#    define TW_WIDTH 2
#  endif
typedef double tw_vector __attribute__((vector_size(8 * TW_WIDTH), aligned(8), may_alias));
#  define TW_UNROLLED _Pragma("GCC unroll 32")
/* Keeps a pointer whole in a register, where the compiler would add it up again for each use. */
#  define tw_pin(pointer) __asm__("" : "+r"(pointer))
/* Asks for a line in the second cache, which can wait for far more at once than the first. GCC
   drops a function that does nothing else, unless there is an asm. */
#  define tw_prefetch(at) do { __builtin_prefetch(at, 0, 2); __asm__ volatile(""); } while (0)
/* Stand for `void` as the result of a function that must be inlined, or must not. GCC's own choice
   shifts with any edit to a module, and then some forms take 15% to 20% longer. */
#  define tw_inlined __attribute__((always_inline)) void
#  define tw_apart __attribute__((noinline)) void
/* Keeps a common case out of a table of jumps, which is slower than a few comparisons. */
#  define tw_likely(condition) __builtin_expect(condition, 1)
#else
#  define TW_WIDTH 1
typedef double tw_vector;
#  define TW_UNROLLED
#  define tw_pin(pointer) ((void)0)
#  define tw_prefetch(pointer) ((void)0)
#  define tw_inlined void
#  define tw_apart void
#  define tw_likely(condition) (condition)
#endif

#if defined(__GNUC__) && defined(__x86_64__)
#  define tw_has_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#  define tw_has_avx512() (tw_has_avx2() && __builtin_cpu_supports("avx512f") \
    && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
#else
#  define tw_has_avx512() 0
#  define tw_has_avx2() 0
#endif

/* The tape runs on blocks of cells; a long contraction and its scatter take a block in groups. */
enum {
    TW_BLOCK = TW_WIDTH >= 4 ? 48 : 32,
    TW_GROUP = 8,
    TW_BLOCK_VECTORS = TW_BLOCK / TW_WIDTH,
    TW_GROUP_VECTORS = TW_GROUP / TW_WIDTH,
    TW_PANEL_VECTORS = 6 * TW_GROUP_VECTORS
};

/* Arithmetic on arrays of vectors. Only loops that are unrolled from the start let the compiler
   keep such an array in registers, and Cython cannot ask for that. */
#define TW_EACH(count, statement) \
    do { TW_UNROLLED for (int n = 0; n < (count); n++) statement; } while (0)
#define TW_LANES(statement) TW_EACH(TW_BLOCK_VECTORS, statement)

#define tw_clear(r) TW_LANES((r)[n] = (tw_vector){0})
#define tw_copy(r, a) TW_LANES((r)[n] = (a)[n])
#define tw_reciprocal(r, a) TW_LANES((r)[n] = 1.0 / (a)[n])
#define tw_product(r, a, b) TW_LANES((r)[n] = (a)[n] * (b)[n])
#define tw_minus_product(r, a, b) TW_LANES((r)[n] = -((a)[n] * (b)[n]))
#define tw_add_product(r, a, b) TW_LANES((r)[n] += (a)[n] * (b)[n])
#define tw_subtract_product(r, a, b) TW_LANES((r)[n] -= (a)[n] * (b)[n])
#define tw_scale(r, a, factor) TW_LANES((r)[n] = (a)[n] * (factor))
#define tw_add_scaled(r, a, factor) TW_LANES((r)[n] += (a)[n] * (factor))
#define tw_to_groups(r, a, stride) \
    TW_LANES((r)[n / TW_GROUP_VECTORS * (stride) + n % TW_GROUP_VECTORS] = (a)[n])

/* Whether a < b in all lanes of a block. */
static inline int tw_all_less(const tw_vector* a, const tw_vector* b) {
#if TW_WIDTH > 1
    __typeof__(a[0] < b[0]) holds = a[0] < b[0];
    long long all = -1;
    TW_LANES(holds &= a[n] < b[n]);
    TW_EACH(TW_WIDTH, all &= holds[n]);
    return all != 0;
#else
    int all = 1;
    TW_LANES(all &= a[n] < b[n]);
    return all;
#endif
}

/* Four bytes as one number, the first lowest. Compilers make one load of this. */
static inline unsigned tw_four_bytes(const unsigned char* at) {
    return at[0] | (unsigned)at[1] << 8 | (unsigned)at[2] << 16 | (unsigned)at[3] << 24;
}

/* For each of sixteen numbers, how many of `all` are smaller. */
static inline void tw_rank_sixteen(int* ranks, const int* some, const int* all, long long count) {
#if defined(__GNUC__)
    typedef int four __attribute__((vector_size(16), aligned(4), may_alias));
    four found[4] = {{0}};
    for (long long k = 0; k < count; k++)
        TW_EACH(4, found[n] -= ((const four*)some)[n] > all[k]);
    TW_EACH(4, ((four*)ranks)[n] = found[n]);
#else
    TW_EACH(16, ranks[n] = 0);
    for (long long k = 0; k < count; k++)
        TW_EACH(16, ranks[n] += some[n] > all[k]);
#endif
}

/* A panel is a group of cells times a row of up to six numbers. */
#define TW_PANEL(size, statement) \
    TW_EACH(TW_PANEL_VECTORS, if (n < (size) * TW_GROUP_VECTORS) statement)
#define TW_OUTER(x, row) ((x)[n % TW_GROUP_VECTORS] * (row)[n / TW_GROUP_VECTORS])
#define tw_start_panel(r, x, row, size) TW_PANEL(size, (r)[n] = TW_OUTER(x, row))
#define tw_add_to_panel(r, x, row, size) TW_PANEL(size, (r)[n] += TW_OUTER(x, row))
#define tw_copy_panel(r, a, size) TW_PANEL(size, (r)[n] = (a)[n])

/* Adds numbers from two places to two that lie side by side, with one store. */
#if TW_WIDTH > 1
typedef double tw_pair __attribute__((vector_size(16), aligned(8), may_alias));
#  define tw_add_pair(r, a, b) (*(tw_pair*)(r) += (tw_pair){*(a), *(b)})
#else
#  define tw_add_pair(r, a, b) ((r)[0] += *(a), (r)[1] += *(b))
#endif

/* Adds a symmetric matrix to its rows, from the slots of its upper triangle, row by row. With a
   constant size no slot is looked up, and the values of a small matrix are read only once. */
#define TW_TRIANGLE(size, i, j) ((i) * (size) - (i) * ((i) + 1) / 2 + (j))
#define tw_add_symmetric(size, rows, offsets, values) do { \
    double kept[10] = {0}; \
    if ((size) <= 4) \
        TW_EACH(10, if (2 * n < (size) * ((size) + 1)) kept[n] = (values)[n * TW_BLOCK]); \
    TW_UNROLLED for (int i = 0; i < 10; i++) if (i < (size)) { \
        unsigned char at[10] = {0}; \
        TW_EACH(10, if (n < (size)) at[n] = (offsets)[i * (size) + n]); \
        TW_EACH(10, if (n < (size)) { \
            int slot = i < n ? TW_TRIANGLE(size, i, n) : TW_TRIANGLE(size, n, i); \
            (rows)[i][at[n]] += (size) <= 4 ? kept[slot % 10] : (values)[slot * TW_BLOCK]; \
        }); \
    } \
} while (0)

/* Adds up to three columns of up to ten slots to the rows of a vector. All nodes are read first:
   a load may wait until the addresses of all earlier stores are known. */
#define tw_add_columns(width, size, data, nodes, values) do { \
    double* rows[10] = {0}; \
    TW_EACH(10, if (n < (size)) rows[n] = (data) + (ptrdiff_t)(nodes)[n] * (width)); \
    TW_EACH(10, if (n < (size)) { \
        const double* x = (values) + n * TW_BLOCK; \
        if ((width) > 1) tw_add_pair(rows[n], x, x + (size) * TW_BLOCK); \
        if ((width) % 2) rows[n][(width) - 1] += x[((width) - 1) * (size) * TW_BLOCK]; \
    }); \
} while (0)

/* Loads from four places at once: a store costs more than putting a vector together. Unless
   `back` is zero, what lies that far before the target is subtracted. */
#if TW_WIDTH >= 4
typedef double tw_quad __attribute__((vector_size(32), aligned(8), may_alias));
#  define TW_PUT(r, back, x) do { \
    tw_quad put = (x); \
    if (back) put -= *(tw_quad*)((r) - (back)); \
    *(tw_quad*)(r) = put; \
} while (0)
#  define tw_four(r, back, a, b, c, d) TW_PUT(r, back, ((tw_quad){*(a), *(b), *(c), *(d)}))
#  define tw_four_pairs(r, s, back, a, b, c, d) do { \
    __m256d even = _mm256_loadu2_m128d(c, a), odd = _mm256_loadu2_m128d(d, b); \
    TW_PUT(r, back, (tw_quad)_mm256_unpacklo_pd(even, odd)); \
    TW_PUT(s, back, (tw_quad)_mm256_unpackhi_pd(even, odd)); \
} while (0)
#else
#  define TW_PUT(r, back, x) (*(r) = (back) ? (x) - *((r) - (back)) : (x))
#  define tw_four(r, back, a, b, c, d) (TW_PUT(r, back, *(a)), TW_PUT((r) + 1, back, *(b)), \
    TW_PUT((r) + 2, back, *(c)), TW_PUT((r) + 3, back, *(d)))
#  define tw_four_pairs(r, s, back, a, b, c, d) \
    (tw_four(r, back, a, b, c, d), tw_four(s, back, (a) + 1, (b) + 1, (c) + 1, (d) + 1))
#endif
