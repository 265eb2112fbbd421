/* Products of matrices of a few dozen rows, in place and unpacked, for processors with AVX2 or AVX-512.
 *
 * Row-major c = alpha·Σ_s left[s]·b[s] (+ c), where the b[s] follow one another.
 * `bits` is the vector width to use, at most `widest_vector_bits()`. Where that is 0, BLAS must serve.
 */
#include "factors.h"

#if defined(__GNUC__) && defined(__x86_64__)
#include <immintrin.h>

#define UNROLLED _Pragma("GCC unroll 8")

static int widest_vector_bits(void) {
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return __builtin_cpu_supports("avx512f") ? 512 : 256;
}

/* Single precision soon underflows, and subnormal numbers are a hundred times slower. */
static unsigned flush_subnormals(void) {
    unsigned before = _mm_getcsr();
    _mm_setcsr(before | 0x8040);
    return before;
}
#define restore_subnormals _mm_setcsr

#define WIDE __attribute__((target("avx512f")))

#define REAL double
#define VECTOR __m512d
#define LANES 8
#define OP(name) _mm512_##name##_pd
#define NAMED(name) name##_double_512
#include "gemm_avx512.h"

#define REAL float
#define VECTOR __m512
#define LANES 16
#define OP(name) _mm512_##name##_ps
#define NAMED(name) name##_float_512
#include "gemm_avx512.h"

#undef WIDE
#define WIDE __attribute__((target("avx2,fma")))

#define REAL double
#define VECTOR __m256d
#define LANES 4
#define OP(name) _mm256_##name##_pd
#define NAMED(name) name##_double_256
#include "gemm_avx2.h"

#define REAL float
#define VECTOR __m256
#define LANES 8
#define OP(name) _mm256_##name##_ps
#define NAMED(name) name##_float_256
#include "gemm_avx2.h"

#define small_gemm_double(bits, ...) (bits == 512 ? small_gemm_double_512 : small_gemm_double_256)(__VA_ARGS__)
#define small_gemm_float(bits, ...) (bits == 512 ? small_gemm_float_512 : small_gemm_float_256)(__VA_ARGS__)

#else
static int widest_vector_bits(void) { return 0; }
#define flush_subnormals() 0u
#define restore_subnormals(before) ((void) 0)
#define small_gemm_double(...) ((void) 0)
#define small_gemm_float(...) ((void) 0)
#endif
