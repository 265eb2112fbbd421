"""Where two environments meet: the traces of products of their channels."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.string cimport memcmp

from gaussletdmrg._kernels.blocks cimport Sectors
from gaussletdmrg._kernels.memory cimport Arena, address
from gaussletdmrg._kernels.products cimport matrix, product, threads_for
from gaussletdmrg._kernels.stacks cimport Block, Environment, Stack, block_between, channel_at
from gaussletdmrg._kernels.terms cimport End
from gaussletdmrg._kernels.threads cimport running_threads

cdef enum:
    SCRATCH = 16000  # numbers that are transposed at a time, to stay in the second cache
    JOB_HEIGHT = 192  # channels of `near` in a job


cdef struct TraceJob:
    Stack near, far
    double* values


def traces(Environment near not None, Environment far not None, pairs, Arena arena not None, int n_threads):
    """For each of the `pairs` (sector of `near`, sector of `far`), the matrix Tr(near[a] · far[b]) of their channels.

    The two lie on opposite sides of one link. It is faster if `far` has the fewer channels.
    """
    require_facing(near, far)
    cdef int one, other, first, height, width, n_jobs = 0, i
    cdef Py_ssize_t scratch_size = SCRATCH
    cdef double flops = 0
    results = []
    for one, other in pairs:
        if not (0 <= one < near.channels.sectors.count and 0 <= other < far.channels.sectors.count):
            raise IndexError(f"there is no pair of sectors {one} and {other}")
        results.append(np.zeros((near.stored(one), far.stored(other))))
        n_jobs += 1 + near.stored(one) // JOB_HEIGHT
    arena.clear()
    cdef TraceJob* jobs = <TraceJob*> arena.take(n_jobs * sizeof(TraceJob))
    cdef double* values
    n_jobs = 0
    for (one, other), result in zip(pairs, results):
        height, width = result.shape
        values = <double*> address(result, sizeof(double), 0)
        scratch_size = max(scratch_size, <Py_ssize_t> width * near.ket.sectors.largest)
        flops += 2.0 * near.patterns[one].size * height * (width + 8)  # a thin product is bound by memory
        for first in range(0, height if width else 0, JOB_HEIGHT):
            jobs[n_jobs].near = near.stack(End(one, first, min(<int> JOB_HEIGHT, height - first), 0))
            jobs[n_jobs].far = far.stack(End(other, 0, width, 0))
            jobs[n_jobs].values = values + <Py_ssize_t> first * width
            n_jobs += 1
    n_threads = threads_for(flops, n_threads)
    cdef double* scratch = arena.doubles(n_threads * scratch_size)
    for i in prange(n_jobs, nogil=True, num_threads=running_threads(n_threads), schedule="dynamic"):
        add_traces(jobs + i, scratch + threadid() * scratch_size)
    return results


cdef int require_facing(Environment near, Environment far) except -1:
    if near.itemsize != sizeof(double) or far.itemsize != sizeof(double):
        raise ValueError("environments meet in double precision")
    if near.side == far.side or not (
        have_same_dims(&near.bra.sectors, &far.ket.sectors) and have_same_dims(&near.ket.sectors, &far.bra.sectors)
    ):
        raise ValueError("the environments do not lie on the two sides of one link")
    return 0


cdef bint have_same_dims(const Sectors* first, const Sectors* second) noexcept:
    return first.count == second.count and not memcmp(first.dims, second.dims, first.count * sizeof(first.dims[0]))


cdef void add_traces(const TraceJob* job, double* scratch) noexcept nogil:
    """Some rows of a block at a time, `far` is laid out as (row, column, channel), so that one product sums over both."""
    cdef const Block* block
    cdef const Block* mirror
    cdef const double* source
    cdef Py_ssize_t width = job.far.count, b, first, n_rows, channel, row, column
    for b in range(job.near.pattern.count):
        block = job.near.pattern.blocks + b
        mirror = block_between(job.far.pattern, block.ket, block.bra)
        first = 0
        while mirror != NULL and first < block.m and block.n:
            n_rows = min(block.m - first, max(1, SCRATCH // (block.n * width)))
            for channel in range(width):
                source = <const double*> channel_at(&job.far, mirror, channel) + first
                for column in range(block.n):
                    for row in range(n_rows):
                        scratch[(row * block.n + column) * width + channel] = source[column * block.m + row]
            source = <const double*> channel_at(&job.near, block, 0) + first * block.n
            product(
                sizeof(double), job.near.count, width, n_rows * block.n, 1, matrix(source, block.m * block.n),
                scratch, width, True, job.values, width,
            )
            first += n_rows
