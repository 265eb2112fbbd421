/* `small_gemm` in one precision, for AVX-512. See small_gemm.h. */

/* `rows` × `vectors` of c, held in registers. Both are constants wherever this is inlined. */
static inline __attribute__((always_inline)) WIDE void NAMED(tile)(
    const int rows, const int vectors, unsigned last, int k, REAL alpha, const REAL* a, ptrdiff_t a_row,
    ptrdiff_t a_column, const REAL* b, ptrdiff_t ldb, int add, REAL* c, ptrdiff_t ldc,
    const char* ahead, ptrdiff_t ahead_step
) {
    VECTOR sums[8][4], right[4];
    const REAL* lower = a + 4 * a_row; /* a second base saves address registers */
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int j = 0; j < vectors; j++) sums[i][j] = OP(setzero)();
    for (int l = 0; l < k; l++, a += a_column, lower += a_column, b += ldb, ahead += ahead_step) {
        _mm_prefetch(ahead, _MM_HINT_T1);
        UNROLLED for (int j = 0; j < vectors; j++)
            right[j] = j + 1 < vectors ? OP(loadu)(b + j * LANES) : OP(maskz_loadu)(last, b + j * LANES);
        UNROLLED for (int i = 0; i < rows; i++) {
            VECTOR left = OP(set1)(i < 4 ? a[i * a_row] : lower[(i - 4) * a_row]);
            UNROLLED for (int j = 0; j < vectors; j++) sums[i][j] = OP(fmadd)(left, right[j], sums[i][j]);
        }
    }
    /* All loads come before the stores: a load that overlaps a masked store has to wait for it. */
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int j = 0; j < vectors; j++) {
            unsigned mask = !add ? 0 : j + 1 < vectors ? ~0u : last;
            sums[i][j] = OP(fmadd)(OP(set1)(alpha), sums[i][j], OP(maskz_loadu)(mask, c + i * ldc + j * LANES));
        }
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int j = 0; j < vectors; j++)
            OP(mask_storeu)(c + i * ldc + j * LANES, j + 1 < vectors ? ~0u : last, sums[i][j]);
}

#define TILE(rows, vectors) \
    case 4 * rows + vectors: \
        NAMED(tile)(rows, vectors, last, k, alpha, a, a_row, a_column, b, ldb, add, c, ldc, ahead, ahead_step); \
        break;
#define TILES(rows) TILE(rows, 1) TILE(rows, 2) TILE(rows, 3)

static __attribute__((noinline)) WIDE void NAMED(any_tile)(
    int rows, int vectors, unsigned last, int k, REAL alpha, const REAL* a, ptrdiff_t a_row,
    ptrdiff_t a_column, const REAL* b, ptrdiff_t ldb, int add, REAL* c, ptrdiff_t ldc,
    const char* ahead, ptrdiff_t ahead_step
) {
    switch (4 * rows + vectors) {
        TILES(1) TILES(2) TILES(3) TILES(4) TILES(5) TILES(6) TILES(7) TILES(8)
        TILE(1, 4) TILE(2, 4) TILE(3, 4) TILE(4, 4) TILE(5, 4) TILE(6, 4)
    }
}

/* One column would leave all lanes but one idle, so the lanes run along the sum. */
static WIDE void NAMED(times_vector)(
    int m, int k, REAL alpha, const REAL* a, ptrdiff_t a_row, const REAL* b, int add, REAL* c, ptrdiff_t ldc
) {
    int whole = k - k % LANES;
    unsigned last = (1u << (k - whole)) - 1;
    VECTOR end = OP(maskz_loadu)(last, b + whole);
    for (int i = 0; i < m; i++, a += a_row, c += ldc) {
        VECTOR sum = OP(mul)(OP(maskz_loadu)(last, a + whole), end);
        for (int l = 0; l < whole; l += LANES) sum = OP(fmadd)(OP(loadu)(a + l), OP(loadu)(b + l), sum);
        *c = alpha * OP(reduce_add)(sum) + (add ? *c : 0);
    }
}

static WIDE void NAMED(small_gemm)(
    int m, int n, int k, REAL alpha, const REAL* a, ptrdiff_t a_row, ptrdiff_t a_column,
    const REAL* b, ptrdiff_t ldb, int add, REAL* c, ptrdiff_t ldc, const char* ahead, int ahead_bytes
) {
    if (n == 1 && ldb == 1 && a_column == 1 && k >= 8) {
        NAMED(times_vector)(m, k, alpha, a, a_row, b, add, c, ldc);
        return;
    }
    int steps = ((m + 7) / 8) * ((n + 4 * LANES - 1) / (4 * LANES)) * k, ahead_step = 0;
    if (ahead_bytes) ahead_step = ahead_bytes >= 64 * steps ? 64 : ahead_bytes / steps + 1;
    const char* ahead_end = ahead + ahead_bytes;
    /* Remainders are shared between the last two tiles, since a thin tile cannot keep the units busy. */
    for (int j = 0; j < n;) {
        int left = (n - j + LANES - 1) / LANES, vectors = left <= 4 ? left : left <= 6 ? 3 : 4;
        int most = vectors == 4 ? 6 : 8;
        unsigned last = vectors < left ? ~0u : (1u << (n - j - (vectors - 1) * LANES)) - 1;
        for (int i = 0; i < m;) {
            int rows = m - i <= most ? m - i : m - i < 2 * most ? (m - i + 1) / 2 : most;
            NAMED(any_tile)(
                rows, vectors, last, k, alpha, a + i * a_row, a_row, a_column, b + j, ldb, add,
                c + i * ldc + j, ldc, ahead, ahead < ahead_end ? ahead_step : 0
            );
            if (ahead < ahead_end) ahead += k * ahead_step;
            i += rows;
        }
        j += vectors * LANES;
    }
}

#undef TILE
#undef TILES
#undef REAL
#undef VECTOR
#undef LANES
#undef OP
#undef NAMED
