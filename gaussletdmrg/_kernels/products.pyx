"""Plans of small matrix products, threaded over MPO channels: the arithmetic under every other kernel.

An environment is a tensor (channel, row link, column link). One sector of its channels, from some channel
on, is a `Stack`. BLAS must be held to one thread while a plan runs on several.
"""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cython.parallel cimport prange
from libc.string cimport memset
from scipy.linalg.cython_blas cimport daxpy, saxpy, sgemm

cdef extern from "small_gemm.h" nogil:
    int widest_vector_bits()
    unsigned flush_subnormals()
    void restore_subnormals(unsigned before)
    void small_gemm_double(
        int bits, int m, int n, int k, double alpha, const double* a, Py_ssize_t a_row, Py_ssize_t a_column,
        const double* b, Py_ssize_t ldb, bint add, double* c, Py_ssize_t ldc, const char* ahead, int ahead_bytes,
    )
    void small_gemm_float(
        int bits, int m, int n, int k, float alpha, const float* a, Py_ssize_t a_row, Py_ssize_t a_column,
        const float* b, Py_ssize_t ldb, bint add, float* c, Py_ssize_t ldc, const char* ahead, int ahead_bytes,
    )

cdef enum:
    TILE_WIDTH = 1536
    LARGEST_UNPACKED = 320  # beyond this size BLAS gains by packing its operands

cdef double THREADING_FLOPS = 4e5  # below this, waking a thread costs more than it saves
cdef double BALANCING_FLOPS = 4e7
cdef double flop_count = 0
cdef int vector_bits = widest_vector_bits()


def flops_done():
    """The floating-point operations that all plans have run so far, for benchmarks."""
    return flop_count


def limit_vector_bits(int most):
    """Run small products on vectors of 512 or 256 bits, as far as the processor allows, or with 0 by BLAS. For tests."""
    global vector_bits
    vector_bits = min(most, widest_vector_bits())


def rounded(const double[::1] values, int n_threads):
    """`values` in single precision."""
    cdef float[::1] result = np.empty(values.shape[0], np.float32)
    cdef Py_ssize_t first, size = values.shape[0]
    if 4 * size < THREADING_FLOPS:
        n_threads = 1
    for first in prange(0, size, 16 * TILE_WIDTH, nogil=True, num_threads=n_threads, schedule="dynamic"):
        round_run(&values[first], &result[first], min(<Py_ssize_t> 16 * TILE_WIDTH, size - first))
    return result.base


cdef void round_run(const double* source, float* target, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        target[i] = <float> source[i]


cdef class Blocks:
    """The blocks of a three-index tensor, read in place. Only a `Stack` can address single precision."""

    def __init__(self, data, offsets, dims0, dims1, dims2):
        self.hold(data)
        self.offsets, self.dims0, self.dims1, self.dims2 = offsets, dims0, dims1, dims2

    @staticmethod
    def of(tensor):
        first, second, third = tensor.inds
        return Blocks(tensor.data, tensor.offsets, first.dims, second.dims, third.dims)

    cdef int hold(self, data) except -1:
        cdef double[::1] doubles
        cdef float[::1] floats
        self.data, self.itemsize = data, data.itemsize
        if self.itemsize == sizeof(float):
            floats = data
            self.values = <char*> &floats[0]
        else:
            doubles = data
            self.values = <char*> &doubles[0]
        return 0

    cdef double* block(self, Py_ssize_t i, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        return <double*> self.values + self.offsets[i, j, k] if self.offsets[i, j, k] >= 0 else NULL

    cdef Py_ssize_t successor(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        """The sector of the last index that has a block with sectors i and j, or -1."""
        cdef Py_ssize_t k
        for k in range(self.offsets.shape[2]):
            if self.offsets[i, j, k] >= 0:
                return k
        return -1

    cdef bint is_neutral(self, Py_ssize_t sector) noexcept:
        """Whether a channel sector of an environment has no charge, so that its blocks are the diagonal ones."""
        return self.offsets[sector, 0, 0] >= 0


cdef class Stack:
    cdef void* block(self, Py_ssize_t row, Py_ssize_t column, Py_ssize_t skip=0) noexcept:
        """The first channel's block, from `skip` numbers on, or null."""
        cdef Py_ssize_t offset = self.blocks.offsets[self.sector, row, column]
        if offset < 0:
            return NULL
        offset += self.start * self.blocks.dims1[row] * self.blocks.dims2[column] + skip
        return self.blocks.values + offset * self.blocks.itemsize


cdef Stack stack(Blocks blocks, Py_ssize_t sector, Py_ssize_t start):
    cdef Stack result = Stack.__new__(Stack)
    result.blocks, result.sector, result.start = blocks, sector, start
    return result


cdef Stack empty_stack(Stack like, Py_ssize_t count):
    """`count` zero matrices with the blocks of `like`."""
    cdef Blocks model = like.blocks
    cdef int64_t[:, :, ::1] offsets = np.full((1, model.dims1.shape[0], model.dims2.shape[0]), -1, np.int64)
    cdef Py_ssize_t row, column, size = 0
    for row in range(offsets.shape[1]):
        for column in range(offsets.shape[2]):
            if like.block(row, column) != NULL:
                offsets[0, row, column] = size
                size += count * model.dims1[row] * model.dims2[column]
    cdef Blocks blocks = Blocks.__new__(Blocks)
    blocks.hold(np.zeros(size + 1, model.data.dtype))
    blocks.offsets, blocks.dims1, blocks.dims2 = offsets, model.dims1, model.dims2
    return stack(blocks, 0, 0)


cdef struct Ahead:
    # Memory that the next channel will need.
    const char* start
    int n_bytes


cdef inline void product(
    bint a_transposed, int m, int n, int k, real alpha, const real* a, int lda, const real* b, int ldb,
    bint add, real* c, int ldc, Ahead ahead,
) noexcept nogil:
    cdef Py_ssize_t a_row = 1 if a_transposed else lda, a_column = lda if a_transposed else 1
    cdef real beta = add
    cdef char a_mode = b"T" if a_transposed else b"N"
    if vector_bits and max(m, n, k) <= LARGEST_UNPACKED:
        if real is float:
            small_gemm_float(
                vector_bits, m, n, k, alpha, a, a_row, a_column, b, ldb, add, c, ldc, ahead.start, ahead.n_bytes
            )
        else:
            small_gemm_double(
                vector_bits, m, n, k, alpha, a, a_row, a_column, b, ldb, add, c, ldc, ahead.start, ahead.n_bytes
            )
    elif real is float:
        sgemm("N", &a_mode, &n, &m, &k, &alpha, <float*> b, &ldb, <float*> a, &lda, &beta, c, &ldc)
    else:
        gemm(a_transposed, False, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)


cdef inline void add_multiple(int n, real factor, const real* source, real* target) noexcept nogil:
    cdef int one = 1
    if real is float:
        saxpy(&n, &factor, <float*> source, &one, target, &one)
    else:
        daxpy(&n, &factor, <double*> source, &one, target, &one)


cdef struct Tile:
    # `width` entries of every source and target matrix, which lie `step` apart.
    const void* source
    void* target
    int width, step


cdef void mix_tile(const Tile* tile, const real* weights, int n_target, int n_source) noexcept nogil:
    cdef const real* source = <const real*> tile.source
    cdef real* target = <real*> tile.target
    cdef Py_ssize_t i, j
    cdef unsigned mode = flush_subnormals()
    if n_target > 1 and n_source > 1:
        product(
            False, n_target, tile.width, n_source, <real> 1, weights, n_source, source, tile.step,
            True, target, tile.step, Ahead(<const char*> weights, 0),
        )
    else:  # bound by memory, which is fastest when read in order
        for j in range(n_target):
            for i in range(n_source):
                add_multiple(tile.width, weights[j * n_source + i], source + i * tile.step, target + j * tile.step)
    restore_subnormals(mode)


cdef int mix(Stack source, Stack target, const double[:, :] weights, int n_threads) except -1:
    """target[j] += Σ_i weights[j, i] · source[i]."""
    global flop_count
    cdef Blocks matrix = Blocks.__new__(Blocks)
    matrix.hold(np.array(weights, source.blocks.data.dtype, order="C").reshape(-1))
    cdef int n_target = weights.shape[0], n_source = weights.shape[1], size, first
    cdef Py_ssize_t row, column, i, n_tiles = 0, total = 0
    cdef Tile* tiles = NULL
    try:
        for row in range(source.blocks.dims1.shape[0]):
            for column in range(source.blocks.dims2.shape[0]):
                if source.block(row, column) == NULL or target.block(row, column) == NULL:
                    continue
                size = source.blocks.dims1[row] * source.blocks.dims2[column]
                total += size
                tiles = <Tile*> grown(tiles, (n_tiles + size // TILE_WIDTH + 1) * sizeof(Tile))
                for first in range(0, size, TILE_WIDTH):
                    tiles[n_tiles] = Tile(
                        source.block(row, column, first), target.block(row, column, first),
                        min(TILE_WIDTH, size - first), size,
                    )
                    n_tiles += 1
        flop_count += 2.0 * total * n_source * n_target
        # A thin mix is bound by memory, so it is worth threading sooner than its arithmetic says.
        if 2.0 * total * (n_source + 2) * (n_target + 2) < THREADING_FLOPS:
            n_threads = 1
        for i in prange(n_tiles, nogil=True, num_threads=n_threads, schedule="dynamic"):
            if matrix.itemsize == sizeof(float):
                mix_tile(tiles + i, <float*> matrix.values, n_target, n_source)
            else:
                mix_tile(tiles + i, <double*> matrix.values, n_target, n_source)
    finally:
        PyMem_Free(tiles)
    return 0


cdef Stack mixed(Stack source, const double[:, :] weights, int n_threads):
    cdef Stack target = empty_stack(source, weights.shape[0])
    mix(source, target, weights, n_threads)
    return target


cdef inline double left_first_flops(const Product* x) noexcept nogil:
    return 2.0 * x.m * x.q * (x.p + x.n)


cdef inline double right_first_flops(const Product* x) noexcept nogil:
    return 2.0 * x.p * x.n * (x.q + x.m)


cdef inline bint prefers_left_first(const Product* x, int lanes) noexcept nogil:
    """Rows are worked in whole vectors of `lanes` numbers, so the cheaper order is not always that of fewer flops."""
    cdef Py_ssize_t q_vectors = (x.q + lanes - 1) // lanes, n_vectors = (x.n + lanes - 1) // lanes
    return x.m * (x.p * q_vectors + x.q * n_vectors) <= x.p * (x.q + x.m) * n_vectors


cdef inline Ahead upcoming(const real* matrix, Py_ssize_t step, int rows, int stride, int channels) noexcept nogil:
    return Ahead(<const char*> (matrix + channels * step), rows * stride * sizeof(real) if step and channels else 0)


cdef void multiply(
    const Product* x, Py_ssize_t k, int to_next, double scale, Py_ssize_t shift, real* scratch
) noexcept nogil:
    """Run `x` for channel k, and meanwhile fetch what it reads for channel k + to_next."""
    cdef const real* a = <const real*> x.a + k * x.a_step
    cdef const real* b = <const real*> x.b + k * x.b_step
    cdef const real* c = <const real*> x.c + k * x.c_step
    cdef real* out = <real*> x.out + k * x.out_step + shift
    cdef real alpha = x.alpha * scale, one = 1
    cdef Py_ssize_t i, j
    if x.b == NULL:
        memset(out, 0, x.m * x.n * sizeof(real))
        return
    # A product varies from channel to channel either in a and c, or in b and out.
    cdef Ahead first = upcoming(a, x.a_step, x.m, x.lda, to_next), second = upcoming(c, x.c_step, x.q, x.ldc, to_next)
    if x.b_step:
        first = upcoming(b, x.b_step, x.p, x.ldb, to_next)
        second = upcoming(out, x.out_step, x.m, x.ldout, to_next)
    if x.a == NULL and x.c == NULL:
        for i in range(x.m):
            for j in range(x.n):
                out[i * x.ldout + j] += alpha * b[i * x.ldb + j]
    elif x.a == NULL:
        product(False, x.m, x.n, x.q, alpha, b, x.ldb, c, x.ldc, True, out, x.ldout, second)
    elif x.c == NULL:
        product(x.a_transposed, x.m, x.n, x.p, alpha, a, x.lda, b, x.ldb, True, out, x.ldout, first)
    elif prefers_left_first(x, max(vector_bits, 256) // (8 * sizeof(real))):
        product(x.a_transposed, x.m, x.q, x.p, one, a, x.lda, b, x.ldb, False, scratch, x.q, first)
        product(False, x.m, x.n, x.q, alpha, scratch, x.q, c, x.ldc, True, out, x.ldout, second)
    else:
        product(False, x.p, x.n, x.q, one, b, x.ldb, c, x.ldc, False, scratch, x.n, second)
        product(x.a_transposed, x.m, x.n, x.p, alpha, a, x.lda, scratch, x.n, True, out, x.ldout, first)


cdef void run_share(
    const Batch* batches, Py_ssize_t n_batches, const Product* products,
    int share, int n_shares, Py_ssize_t shift, real* scratch, bint halved,
) noexcept nogil:
    # Channels are outermost, so that one channel's matrices stay in cache for all their products.
    cdef const Batch* batch
    cdef Py_ssize_t b, k, i
    cdef double scale
    cdef unsigned mode = flush_subnormals()
    for b in range(n_batches):
        batch = batches + b
        k = (share + n_shares - batch.turn % n_shares) % n_shares
        while k < batch.count:
            for i in range(batch.first, batch.end):
                scale = (batch.scales[k] if batch.scales else 1.0) * (products[i].halved_factor if halved else 1.0)
                if scale != 0:
                    multiply(products + i, k, n_shares if k + n_shares < batch.count else 0, scale, shift, scratch)
            k += n_shares
    restore_subnormals(mode)


cdef void sum_shares(real* first, int width, int n_shares, Py_ssize_t share_size) noexcept nogil:
    cdef int share
    for share in range(1, n_shares):
        add_multiple(width, <real> 1, first + share * share_size, first)


cdef void* grown(void* memory, size_t n_bytes) except NULL:
    memory = PyMem_Realloc(memory, n_bytes)
    if memory == NULL:
        raise MemoryError
    return memory


cdef class Plan:
    """Batches of products, listed once and run without Python. A fixed thread count gives fixed results."""

    def __cinit__(self, Py_ssize_t itemsize):
        self.itemsize = itemsize
        self.held = []  # whatever the products point into

    def __dealloc__(self):
        PyMem_Free(self.products)
        PyMem_Free(self.batches)

    cdef int begin(self, Py_ssize_t count, Py_ssize_t turn, const double* scales) except -1:
        if self.n_batches == self.batch_room:
            self.batch_room = 2 * self.batch_room + 64
            self.batches = <Batch*> grown(self.batches, self.batch_room * sizeof(Batch))
        self.batches[self.n_batches] = Batch(self.n_products, self.n_products, count, turn, scales)
        self.n_batches += 1
        return 0

    cdef int add(self, Product product) except -1:
        cdef Batch* batch = self.batches + self.n_batches - 1
        cdef double flops = 0.0 if product.b == NULL else 2.0 * product.m * product.n
        if self.n_products == self.product_room:
            self.product_room = 2 * self.product_room + 256
            self.products = <Product*> grown(self.products, self.product_room * sizeof(Product))
        self.products[self.n_products] = product
        self.n_products += 1
        batch.end = self.n_products
        if product.a != NULL and product.c != NULL:
            flops = min(left_first_flops(&product), right_first_flops(&product))
            self.scratch_size = max(self.scratch_size, product.m * product.q, product.p * product.n)
        elif product.a != NULL or product.c != NULL:
            flops *= product.p if product.c == NULL else product.q
        self.flops += flops * batch.count
        self.halved_flops += flops * batch.count * (product.halved_factor != 0)
        return 0

    cdef int share_count(self, int n_threads) noexcept:
        """Into how many parts the work is cut. Long work gets spare ones, since cores do not run equally fast."""
        if n_threads > 1 and self.flops > BALANCING_FLOPS * n_threads:
            return SHARES_PER_THREAD * n_threads
        return max(1, <int> min(<double> n_threads, self.flops / THREADING_FLOPS))

    cdef int run(self, int n_threads, void* outputs, Py_ssize_t share_size, bint halved=False) except -1:
        """Run all products. With `outputs`, each share fills its own `share_size` entries of it.

        The shares are then summed into the first.
        """
        global flop_count
        cdef int n_shares = self.share_count(n_threads), share, width
        cdef bint single = self.itemsize == sizeof(float)
        cdef double[:, ::1] scratch = np.empty((n_shares, self.scratch_size + 16))
        cdef Py_ssize_t first
        n_threads = min(n_threads, n_shares)
        for share in prange(n_shares, nogil=True, num_threads=n_threads, schedule="dynamic"):
            if outputs != NULL:
                memset(<char*> outputs + share * share_size * self.itemsize, 0, share_size * self.itemsize)
            if single:
                run_share(
                    self.batches, self.n_batches, self.products, share, n_shares, share * share_size,
                    <float*> &scratch[share, 0], halved,
                )
            else:
                run_share(
                    self.batches, self.n_batches, self.products, share, n_shares, share * share_size,
                    &scratch[share, 0], halved,
                )
        if outputs != NULL and n_shares > 1:
            for first in prange(0, share_size, TILE_WIDTH, nogil=True, num_threads=n_threads, schedule="static"):
                width = min(<Py_ssize_t> TILE_WIDTH, share_size - first)
                if single:
                    sum_shares(<float*> outputs + first, width, n_shares, share_size)
                else:
                    sum_shares(<double*> outputs + first, width, n_shares, share_size)
        flop_count += self.halved_flops if halved else self.flops
        return 0
