"""Plans of small matrix products, threaded over MPO channels: the arithmetic under every other kernel.

An environment is a tensor (channel, row link, column link). One sector of its channels, from some channel
on, is a `Stack`. BLAS must be held to one thread while a plan runs on several.
"""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cython.parallel cimport prange
from libc.string cimport memset
from scipy.linalg.cython_blas cimport daxpy

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define PREFETCH(address) __builtin_prefetch(address, 0, 2)
    #else
    #define PREFETCH(address) ((void) 0)
    #endif
    """
    void PREFETCH(const void* address) noexcept nogil

cdef enum:
    TILE_WIDTH = 1536

cdef double THREADING_FLOPS = 4e5  # below this, waking a thread costs more than it saves
cdef double BALANCING_FLOPS = 4e7
cdef double flop_count = 0


def flops_done():
    """The floating-point operations that all plans have run so far, for benchmarks."""
    return flop_count


cdef class Blocks:
    """The blocks of a three-index tensor, read in place."""

    def __init__(self, data, offsets, dims0, dims1, dims2):
        cdef double[::1] view = data
        self.data, self.values = data, &view[0]
        self.offsets, self.dims0, self.dims1, self.dims2 = offsets, dims0, dims1, dims2

    @staticmethod
    def of(tensor):
        first, second, third = tensor.inds
        return Blocks(tensor.data, tensor.offsets, first.dims, second.dims, third.dims)

    cdef double* block(self, Py_ssize_t i, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        return self.values + self.offsets[i, j, k] if self.offsets[i, j, k] >= 0 else NULL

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
    cdef double* block(self, Py_ssize_t row, Py_ssize_t column) noexcept:
        cdef double* first = self.blocks.block(self.sector, row, column)
        if first == NULL:
            return NULL
        return first + self.start * self.blocks.dims1[row] * self.blocks.dims2[column]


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
    cdef double[::1] data = np.zeros(size + 1)
    blocks.data, blocks.values, blocks.offsets = data.base, &data[0], offsets
    blocks.dims1, blocks.dims2 = model.dims1, model.dims2
    return stack(blocks, 0, 0)


cdef struct Tile:
    # `width` entries of every source and target matrix, which lie `step` apart.
    const double* source
    double* target
    int width, step


cdef void mix_tile(const Tile* tile, const double* weights, int n_target, int n_source) noexcept nogil:
    cdef int i, j, one = 1
    if n_target > 1 and n_source > 1:
        gemm(
            False, False, n_target, tile.width, n_source,
            1.0, weights, n_source, tile.source, tile.step, 1.0, tile.target, tile.step,
        )
        return
    for j in range(n_target):  # bound by memory, which is fastest when read in order
        for i in range(n_source):
            daxpy(
                <int*> &tile.width, <double*> weights + j * n_source + i,
                <double*> tile.source + <Py_ssize_t> i * tile.step, &one, tile.target + <Py_ssize_t> j * tile.step, &one,
            )


cdef int mix(Stack source, Stack target, const double[:, :] weights, int n_threads) except -1:
    """target[j] += Σ_i weights[j, i] · source[i]."""
    global flop_count
    cdef const double[:, ::1] matrix = np.ascontiguousarray(weights)
    cdef int n_target = matrix.shape[0], n_source = matrix.shape[1], size, first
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
                        source.block(row, column) + first, target.block(row, column) + first,
                        min(TILE_WIDTH, size - first), size,
                    )
                    n_tiles += 1
        flop_count += 2.0 * total * n_source * n_target
        # A thin mix is bound by memory, so it is worth threading sooner than its arithmetic says.
        if 2.0 * total * (n_source + 2) * (n_target + 2) < THREADING_FLOPS:
            n_threads = 1
        for i in prange(n_tiles, nogil=True, num_threads=n_threads, schedule="dynamic"):
            mix_tile(tiles + i, &matrix[0, 0], n_target, n_source)
    finally:
        PyMem_Free(tiles)
    return 0


cdef Stack mixed(Stack source, const double[:, :] weights, int n_threads):
    cdef Stack target = empty_stack(source, weights.shape[0])
    mix(source, target, weights, n_threads)
    return target


cdef void transpose(const double* source, double* target, int rows, int columns, bint add) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(columns):
        for i in range(rows):
            target[j * rows + i] = source[i * columns + j] + (target[j * rows + i] if add else 0.0)


cdef inline double left_first_flops(const Product* x) noexcept nogil:
    return 2.0 * x.m * x.q * (x.p + x.n)


cdef inline double right_first_flops(const Product* x) noexcept nogil:
    return 2.0 * x.p * x.n * (x.q + x.m)


cdef inline void fetch(const double* matrix, int rows, int columns, int stride) noexcept nogil:
    # BLAS's small kernels walk across rows, and would wait for memory line by line: up to three times slower.
    cdef Py_ssize_t i, j
    if stride == columns:
        rows, columns = 1, rows * columns
    for i in range(rows):
        for j in range(0, columns, 8):
            PREFETCH(matrix + i * stride + j)


cdef void multiply(
    const Product* x, Py_ssize_t k, double scale, Py_ssize_t shift, double* scratch
) noexcept nogil:
    cdef const double* a = x.a + k * x.a_step
    cdef const double* b = x.b + k * x.b_step
    cdef const double* c = x.c + k * x.c_step
    cdef double* out = x.out + k * x.out_step + shift
    cdef double alpha = x.alpha * scale
    cdef Py_ssize_t i, j
    if x.b == NULL:
        memset(out, 0, x.m * x.n * sizeof(double))
        return
    if x.a_step:
        fetch(a, x.m, x.p, x.lda)
    if x.b_step:
        fetch(b, x.p, x.q, x.ldb)
    if x.c_step:
        fetch(c, x.q, x.n, x.ldc)
    if x.a == NULL and x.c == NULL:
        for i in range(x.m):
            for j in range(x.n):
                out[i * x.ldout + j] += alpha * b[i * x.ldb + j]
    elif x.a == NULL:
        gemm(False, False, x.m, x.n, x.q, alpha, b, x.ldb, c, x.ldc, 1.0, out, x.ldout)
    elif x.c == NULL:
        gemm(x.a_transposed, False, x.m, x.n, x.p, alpha, a, x.lda, b, x.ldb, 1.0, out, x.ldout)
    elif left_first_flops(x) <= right_first_flops(x):
        gemm(x.a_transposed, False, x.m, x.q, x.p, 1.0, a, x.lda, b, x.ldb, 0.0, scratch, x.q)
        gemm(False, False, x.m, x.n, x.q, alpha, scratch, x.q, c, x.ldc, 1.0, out, x.ldout)
    else:
        gemm(False, False, x.p, x.n, x.q, 1.0, b, x.ldb, c, x.ldc, 0.0, scratch, x.n)
        gemm(x.a_transposed, False, x.m, x.n, x.p, alpha, a, x.lda, scratch, x.n, 1.0, out, x.ldout)


cdef void run_share(
    const Batch* batches, Py_ssize_t n_batches, const Product* products,
    int share, int n_shares, Py_ssize_t shift, double* scratch, bint halved,
) noexcept nogil:
    # Channels are outermost, so that one channel's matrices stay in cache for all their products.
    cdef const Batch* batch
    cdef Py_ssize_t b, k, i
    cdef double scale
    for b in range(n_batches):
        batch = batches + b
        k = (share + n_shares - batch.turn % n_shares) % n_shares
        while k < batch.count:
            for i in range(batch.first, batch.end):
                scale = (batch.scales[k] if batch.scales else 1.0) * (products[i].halved_factor if halved else 1.0)
                if scale != 0:
                    multiply(products + i, k, scale, shift, scratch)
            k += n_shares


cdef void sum_shares(double* first, int width, int n_shares, Py_ssize_t share_size) noexcept nogil:
    cdef int share, one = 1
    cdef double unit = 1.0
    for share in range(1, n_shares):
        daxpy(&width, &unit, first + share * share_size, &one, first, &one)


cdef void* grown(void* memory, size_t n_bytes) except NULL:
    memory = PyMem_Realloc(memory, n_bytes)
    if memory == NULL:
        raise MemoryError
    return memory


cdef class Plan:
    """Batches of products, listed once and run without Python. A fixed thread count gives fixed results."""

    def __cinit__(self):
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

    cdef int run(self, int n_threads, double* outputs, Py_ssize_t share_size, bint halved=False) except -1:
        """Run all products. With `outputs`, each share fills its own `share_size` entries of it.

        The shares are then summed into the first.
        """
        global flop_count
        cdef int n_shares = self.share_count(n_threads), share
        cdef double[:, ::1] scratch = np.empty((n_shares, self.scratch_size + 16))
        cdef Py_ssize_t first
        n_threads = min(n_threads, n_shares)
        for share in prange(n_shares, nogil=True, num_threads=n_threads, schedule="dynamic"):
            if outputs != NULL:
                memset(outputs + share * share_size, 0, share_size * sizeof(double))
            run_share(
                self.batches, self.n_batches, self.products, share, n_shares, share * share_size,
                &scratch[share, 0], halved,
            )
        if outputs != NULL and n_shares > 1:
            for first in prange(0, share_size, TILE_WIDTH, nogil=True, num_threads=n_threads, schedule="dynamic"):
                sum_shares(outputs + first, min(<Py_ssize_t> TILE_WIDTH, share_size - first), n_shares, share_size)
        flop_count += self.halved_flops if halved else self.flops
        return 0
