/* Weighted sums of points in space, a whole point at a time, where the processor has AVX2. */
#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__) && defined(__x86_64__)
#  include <immintrin.h>
#  define has_wide_points() __builtin_cpu_supports("avx2")

/* The sums are rounded as in the plain loop, so the points do not depend on the processor. */
__attribute__((target("avx2"), always_inline))
static inline void combine_in_cell(
    ptrdiff_t n_node, ptrdiff_t n_point, const double* coors, const int32_t* nodes,
    const double* table, double* out
) {
    __m256d points[64];
    for (ptrdiff_t j = 0; j < n_node; j++) {  /* As x, y, y, z, which reads nothing beyond. */
        const double* point = coors + 3 * (ptrdiff_t)nodes[j];
        points[j] = _mm256_loadu2_m128d(point + 1, point);
    }
    for (ptrdiff_t q = 0; q < n_point; q++, table += n_node, out += 3) {
        __m256d total = _mm256_setzero_pd();
        for (ptrdiff_t j = 0; j < n_node; j++) total += points[j] * table[j];
        _mm256_storeu2_m128d(out + 1, out, total);
    }
}

/* Does as `combine_nodes` for `count` rows of `width` nodes, of which up to 64 are used. */
__attribute__((target("avx2")))
static void combine_wide(
    ptrdiff_t count, ptrdiff_t width, ptrdiff_t n_node, ptrdiff_t n_point, const double* coors,
    const int32_t* nodes, const int32_t* rows, const double* table, const int32_t* index,
    double* out
) {
    for (ptrdiff_t i = 0; i < count; i++) {
        const int32_t* row = nodes + rows[i] * width;
        double* target = out + index[i] * n_point * 3;
        if (n_node == 4) combine_in_cell(4, n_point, coors, row, table, target);
        else combine_in_cell(n_node, n_point, coors, row, table, target);
    }
}
#else
#  define has_wide_points() 0
#  define combine_wide(...) ((void)0)
#endif
