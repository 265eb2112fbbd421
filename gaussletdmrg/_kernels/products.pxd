from libc.stdint cimport int64_t
from scipy.linalg.cython_blas cimport dgemm


ctypedef fused real:
    float
    double


cdef enum:
    SHARES_PER_THREAD = 3  # at most


cdef struct Product:
    # out[k] += alpha · a[k] · b[k] · c[k], all row-major, of shapes m×p, p×q and q×n.
    # A null a or c is the identity. A transposed a is stored p×m, and is the same for all k.
    # A null b clears out instead.
    # The numbers have the plan's precision, and steps and strides count numbers.
    const void* a
    const void* b
    const void* c
    void* out
    Py_ssize_t a_step, b_step, c_step, out_step
    int m, p, q, n
    int lda, ldb, ldc, ldout
    bint a_transposed
    double alpha
    double halved_factor  # multiplies alpha in a run that is `halved`


cdef struct Batch:
    # Products first…end-1 run for each of `count` channels, and channel k falls in share (k + turn) % n_shares.
    Py_ssize_t first, end, count, turn
    const double* scales


cdef class Blocks:
    cdef readonly object data
    cdef char* values
    cdef Py_ssize_t itemsize
    cdef const int64_t[:, :, ::1] offsets
    cdef const int64_t[::1] dims0, dims1, dims2

    cdef int hold(self, data) except -1
    cdef double* block(self, Py_ssize_t i, Py_ssize_t j, Py_ssize_t k) noexcept nogil
    cdef Py_ssize_t successor(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil
    cdef bint is_neutral(self, Py_ssize_t sector) noexcept


cdef class Stack:
    cdef Blocks blocks
    cdef Py_ssize_t sector, start

    cdef void* block(self, Py_ssize_t row, Py_ssize_t column, Py_ssize_t skip=*) noexcept


cdef class Plan:
    cdef Product* products
    cdef Batch* batches
    cdef Py_ssize_t n_products, n_batches, product_room, batch_room, scratch_size, itemsize
    cdef double flops, halved_flops
    cdef list held

    cdef int begin(self, Py_ssize_t count, Py_ssize_t turn, const double* scales) except -1
    cdef int add(self, Product product) except -1
    cdef int share_count(self, int n_threads) noexcept
    cdef int run(self, int n_threads, void* outputs, Py_ssize_t share_size, bint halved=*) except -1


cdef inline void gemm(
    bint a_transposed, bint b_transposed, int m, int n, int k, double alpha,
    const double* a, int lda, const double* b, int ldb, double beta, double* c, int ldc,
) noexcept nogil:
    # Row-major c = alpha·a·b + beta·c.
    cdef char a_mode = b"T" if a_transposed else b"N", b_mode = b"T" if b_transposed else b"N"
    dgemm(&b_mode, &a_mode, &n, &m, &k, &alpha, <double*> b, &ldb, <double*> a, &lda, &beta, c, &ldc)


cdef Stack stack(Blocks blocks, Py_ssize_t sector, Py_ssize_t start)
cdef Stack empty_stack(Stack like, Py_ssize_t count)
cdef int mix(Stack source, Stack target, const double[:, :] weights, int n_threads) except -1
cdef Stack mixed(Stack source, const double[:, :] weights, int n_threads)
