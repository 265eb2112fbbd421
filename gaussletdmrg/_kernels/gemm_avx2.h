/* `small_gemm` in one precision, for AVX2. See small_gemm.h.
 *
 * Masked stores are very slow on some of these processors. So the last vector of a row is moved back to end
 * with it, and the lanes that it shares with its neighbour are computed twice.
 */

/* A mask of the first `count` lanes. */
static inline WIDE __m256i NAMED(first_lanes)(int count) {
    return _mm256_cmpgt_epi32(_mm256_set1_epi32(count * (8 / LANES)), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}

/* Store the first `count` < LANES lanes. */
static inline __attribute__((always_inline)) WIDE void NAMED(store_first)(REAL* target, VECTOR values, int count) {
    int words = count * (8 / LANES);
    __m128 part = _mm256_castps256_ps128((__m256) values);
    if (words & 4) {
        _mm_storeu_ps((float*) target, part);
        part = _mm256_extractf128_ps((__m256) values, 1);
        target += LANES / 2;
    }
    if (words & 2) {
        _mm_storel_epi64((__m128i*) target, (__m128i) part);
        part = _mm_movehl_ps(part, part);
        target += LANES / 4;
    }
    if (words & 1) _mm_store_ss((float*) target, part);
}

/* `rows` × `vectors` of c, held in registers, which cover `width` columns. Less than one vector is `partial`.
 * The first three are constants wherever this is inlined. */
static inline __attribute__((always_inline)) WIDE void NAMED(tile)(
    const int rows, const int vectors, const int partial, int width, int k, REAL alpha, const REAL* a,
    const Factors* left, const REAL* b, ptrdiff_t ldb, int add, REAL* c, ptrdiff_t ldc
) {
    VECTOR sums[8][3], right[3];
    const __m256i mask = NAMED(first_lanes)(width);
    const ptrdiff_t last = vectors == 1 ? 0 : width - LANES;
    const ptrdiff_t a_row = left->row, a_column = left->column, jump = left->step - k * a_column;
    const REAL* lower = a + 4 * a_row; /* a second base saves address registers */
#define COLUMN(j) (j + 1 < vectors ? j * LANES : last)
#define LOAD(address) (partial ? OP(maskload)(address, mask) : OP(loadu)(address))
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int j = 0; j < vectors; j++) sums[i][j] = OP(setzero)();
    for (int s = left->count; s > 0; s--, a += jump, lower += jump)
        for (int l = k; l > 0; l--, a += a_column, lower += a_column, b += ldb) {
            UNROLLED for (int j = 0; j < vectors; j++) right[j] = LOAD(b + COLUMN(j));
            UNROLLED for (int i = 0; i < rows; i++) {
                VECTOR entry = OP(set1)(i < 4 ? a[i * a_row] : lower[(i - 4) * a_row]);
                UNROLLED for (int j = 0; j < vectors; j++) sums[i][j] = OP(fmadd)(entry, right[j], sums[i][j]);
            }
        }
    /* All loads come before the stores, or the shared lanes would be added twice. */
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int j = 0; j < vectors; j++) sums[i][j] = OP(mul)(OP(set1)(alpha), sums[i][j]);
    if (add)
        UNROLLED for (int i = 0; i < rows; i++)
            UNROLLED for (int j = 0; j < vectors; j++) sums[i][j] = OP(add)(sums[i][j], LOAD(c + i * ldc + COLUMN(j)));
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int j = 0; j < vectors; j++)
            if (partial) NAMED(store_first)(c + i * ldc, sums[i][j], width);
            else OP(storeu)(c + i * ldc + COLUMN(j), sums[i][j]);
#undef COLUMN
#undef LOAD
}

#define TILE(rows, vectors, partial) \
    case rows: \
        if (rows * vectors <= 12) /* registers */ \
            NAMED(tile)(rows, vectors, partial, width, k, alpha, a, left, b, ldb, add, c, ldc); \
        break;

/* All m rows of `width` columns, `most` rows at a time. */
#define PANEL(name, most, vectors, partial) \
    static __attribute__((noinline)) WIDE void NAMED(name)( \
        int m, int width, int k, REAL alpha, const Factors* left, const REAL* b, ptrdiff_t ldb, int add, REAL* c, \
        ptrdiff_t ldc \
    ) { \
        const REAL* a = left->start; \
        for (int rows; m > 0; m -= rows, a += rows * left->row, c += rows * ldc) { \
            /* The last two tiles share a small remainder, since a thin tile cannot keep the units busy. */ \
            rows = m <= most ? m : m < 2 * most ? (m + 1) / 2 : most; \
            switch (rows) { \
                TILE(1, vectors, partial) TILE(2, vectors, partial) TILE(3, vectors, partial) TILE(4, vectors, partial) \
                TILE(5, vectors, partial) TILE(6, vectors, partial) TILE(7, vectors, partial) TILE(8, vectors, partial) \
            } \
        } \
    }
PANEL(partial_panel, 8, 1, 1)
PANEL(single_panel, 8, 1, 0)
PANEL(double_panel, 6, 2, 0)
PANEL(triple_panel, 4, 3, 0)

/* One column would leave all lanes but one idle, so the lanes run along the sum, for four rows at once. */
static WIDE void NAMED(times_vector)(
    int m, int k, REAL alpha, const Factors* left, const REAL* b, int add, REAL* c, ptrdiff_t ldc
) {
    int whole = k - k % LANES;
    __m256i mask = NAMED(first_lanes)(k - whole);
    VECTOR sums[4];
    const REAL* rows[4];
    for (int first = 0; first < m; first += 4) {
        UNROLLED for (int i = 0; i < 4; i++) {
            rows[i] = (const REAL*) left->start + (first + i < m ? first + i : first) * left->row;
            sums[i] = OP(setzero)();
        }
        for (const REAL* right = b; right < b + left->count * k; right += k) {
            for (int l = 0; l < whole; l += LANES)
                UNROLLED for (int i = 0; i < 4; i++)
                    sums[i] = OP(fmadd)(OP(loadu)(rows[i] + l), OP(loadu)(right + l), sums[i]);
            UNROLLED for (int i = 0; i < 4; i++) {
                sums[i] = OP(fmadd)(OP(maskload)(rows[i] + whole, mask), OP(maskload)(right + whole, mask), sums[i]);
                rows[i] += left->step;
            }
        }
        for (int i = 0; i < 4 && first + i < m; i++) {
            VECTOR sum = OP(hadd)(sums[i], sums[i]);
            if (LANES == 8) sum = OP(hadd)(sum, sum);
            c[(first + i) * ldc] = alpha * (sum[0] + sum[LANES / 2]) + (add ? c[(first + i) * ldc] : 0);
        }
    }
}

static WIDE void NAMED(small_gemm)(
    int m, int n, int k, REAL alpha, const Factors* left, const REAL* b, ptrdiff_t ldb, int add, REAL* c, ptrdiff_t ldc
) {
    if (n == 1 && ldb == 1 && left->column == 1 && k >= 8) {
        NAMED(times_vector)(m, k, alpha, left, b, add, c, ldc);
        return;
    }
    /* A last vector needs its neighbour in the same panel, so four are split in two and two. */
    for (int width; n > 0; n -= width, b += width, c += width) {
        width = n <= 3 * LANES ? n : n <= 4 * LANES ? 2 * LANES : 3 * LANES;
        (width > 2 * LANES ? NAMED(triple_panel) : width > LANES ? NAMED(double_panel)
         : width == LANES ? NAMED(single_panel) : NAMED(partial_panel))(m, width, k, alpha, left, b, ldb, add, c, ldc);
    }
}

#undef TILE
#undef PANEL
#undef REAL
#undef VECTOR
#undef LANES
#undef OP
#undef NAMED
