/* Eigenvectors of a symmetric matrix of a few dozen rows, where LAPACK spends most of its time on overhead.
 *
 * Householder reflections make it tridiagonal, and implicit QL steps diagonalise that. Rows are padded with zeros
 * to whole vectors. `work` holds small_eigh_room(n) numbers. Returns 0, or -1 if the caller must use LAPACK.
 */
#include <math.h>
#include <stddef.h>
#include <string.h>

#define PADDED(n) (((n) + 3) / 4 * 4)
#define small_eigh_room(n) ((size_t) (2 * PADDED(n) + 3) * PADDED(n) + 4)

#if defined(__GNUC__)
typedef double Quad __attribute__((vector_size(32), aligned(8)));
#define INLINED static inline __attribute__((always_inline))
#define QUAD(address) (*(Quad*) (address))

/* sum = Σ_i v[i] · rows[i] over the leading k × k. */
INLINED void combine_rows(const double* rows, int stride, const double* v, int k, double* sum) {
    for (int j = 0; j < k; j += 4) {
        Quad parts[4] = {{0}};
        for (int i = 0; i < k; i += 4)
            for (int l = 0; l < 4; l++) parts[l] += v[i + l] * QUAD(rows + (i + l) * stride + j);
        QUAD(sum + j) = (parts[0] + parts[1]) + (parts[2] + parts[3]);
    }
}

/* Row k of `a` is left as the reflection's vector, of squared length 2 or 0. */
INLINED void tridiagonalize(double* a, int n, int stride, double* diagonal, double* beside, double* w) {
    for (int k = n - 1; k >= 0; k--) {
        double *v = a + k * stride, rest = 0;
        diagonal[k] = v[k];
        if (k == 0) break;
        for (int j = k; j < stride; j++) v[j] = 0;
        for (int j = 0; j < k - 1; j++) rest += v[j] * v[j];
        if (rest < 1e-60) {
            beside[k - 1] = v[k - 1];
            memset(v, 0, k * sizeof(double));
            continue;
        }
        double last = v[k - 1], length = copysign(sqrt(rest + last * last), last), along = 0;
        double scale = 1 / sqrt(length * (length + last));
        beside[k - 1] = -length;
        v[k - 1] += length;
        for (int j = 0; j < k; j += 4) QUAD(v + j) *= scale;
        combine_rows(a, stride, v, k, w);
        for (int j = 0; j < k; j++) along += v[j] * w[j];
        for (int j = 0; j < k; j += 4) QUAD(w + j) -= 0.5 * along * QUAD(v + j);
        for (int i = 0; i < k; i++) {
            const double v_i = v[i], w_i = w[i];
            for (int j = 0; j < k; j += 4) QUAD(a + i * stride + j) -= v_i * QUAD(w + j) + w_i * QUAD(v + j);
        }
    }
}

/* Replace the reflections' vectors by the rows of their product, with the help of `q`. */
INLINED void multiply_reflections(double* a, int n, int stride, double* q, double* w) {
    memset(q, 0, (size_t) stride * stride * sizeof(double));
    for (int i = 0; i < n; i++) q[i * (stride + 1)] = 1;
    for (int k = 2; k < n; k++) {
        const double* v = a + k * stride;
        combine_rows(q, stride, v, k, w);
        for (int i = 0; i < k; i++) {
            const double v_i = v[i];
            for (int j = 0; j < k; j += 4) QUAD(q + i * stride + j) -= v_i * QUAD(w + j);
        }
    }
    for (int i = 0; i < n; i++)
        for (int j = 0; j < stride; j++) a[i * stride + j] = q[j * stride + i];
}

/* One QL step with Wilkinson's shift on the rows first … last. */
INLINED void ql_step(double* d, double* e, int first, int last, double* rows, int stride) {
    double half_gap = (d[first + 1] - d[first]) / (2 * e[first]);
    double g = d[last] - d[first] + e[first] / (half_gap + copysign(sqrt(half_gap * half_gap + 1), half_gap));
    double sine = 1, cosine = 1, moved = 0;
    for (int i = last - 1; i >= first; i--) {
        double bulge = sine * e[i], coupling = cosine * e[i], squared = bulge * bulge + g * g;
        if (squared < 1e-290) { /* the matrix has come apart here */
            d[i + 1] -= moved;
            e[i + 1] = e[last] = 0;
            return;
        }
        double inverse = 1 / squared, length = sqrt(squared); /* side by side, since each takes long */
        inverse *= length;
        e[i + 1] = length;
        sine = bulge * inverse, cosine = g * inverse;
        double lower = d[i + 1] - moved, mixed = (d[i] - lower) * sine + 2 * coupling * cosine;
        moved = sine * mixed;
        d[i + 1] = lower + moved;
        g = cosine * mixed - coupling;
        for (double *upper = rows + i * stride, *end = upper + stride; upper < end; upper += 4) {
            Quad x = QUAD(upper), y = QUAD(upper + stride);
            QUAD(upper) = cosine * x - sine * y;
            QUAD(upper + stride) = sine * x + cosine * y;
        }
    }
    d[first] -= moved;
    e[first] = g;
    e[last] = 0;
}

INLINED int eigenvectors(double* matrix, int n, double* values, double* work) {
    const int stride = PADDED(n);
    double *a = work + (4 - (size_t) work / 8 % 4) % 4, *q = a + stride * stride;
    double *d = q + stride * stride, *e = d + stride, *w = e + stride, largest = 0, checksum = 0;
    for (int i = 0; i < n * n; i++) {
        largest = fabs(matrix[i]) > largest ? fabs(matrix[i]) : largest;
        checksum += matrix[i];
    }
    if (!(largest > 1e-290 && isfinite(checksum))) return -1;
    const double scale = 1 / largest;
    memset(a, 0, (size_t) stride * stride * sizeof(double));
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++) a[i * stride + j] = a[j * stride + i] = scale * matrix[i * n + j];
    tridiagonalize(a, n, stride, d, e, w);
    multiply_reflections(a, n, stride, q, w);
    for (int first = 0, steps = 0; first < n - 1;) {
        int last = first;
        while (last < n - 1 && fabs(e[last]) > 1.1e-16 * (fabs(d[last]) + fabs(d[last + 1])) + 1e-19) last++;
        if (last == first) first++;
        else if (steps++ > 30 * n) return -1;
        else ql_step(d, e, first, last, a, stride);
    }
    for (int i = 0; i < n; i++) {
        int rank = 0;
        for (int j = 0; j < n; j++) rank += d[j] < d[i] || (d[j] == d[i] && j < i);
        values[rank] = largest * d[i];
        memcpy(matrix + rank * n, a + i * stride, n * sizeof(double));
    }
    return 0;
}

#if defined(__x86_64__)
static __attribute__((target("avx2,fma"))) int wide_eigenvectors(double* matrix, int n, double* values, double* work) {
    return eigenvectors(matrix, n, values, work);
}
#endif

static int small_eigh(double* matrix, int n, double* values, double* work) {
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return wide_eigenvectors(matrix, n, values, work);
#endif
    return eigenvectors(matrix, n, values, work);
}
#else
#define small_eigh(matrix, n, values, work) (-1)
#endif
