from libc.stdint cimport int64_t

from gaussletdmrg._kernels.products cimport Blocks


cdef struct Part:
    # A run of states within a link sector, and its sign under the flip.
    int start, size, sign


cdef struct Patch:
    # A rectangle within a block.
    int row, n_rows, column, n_columns


cdef class FlipBasis:
    cdef readonly const int64_t[::1] dims, partners, n_even

    cdef int parts(self, Py_ssize_t sector, Part* parts) noexcept nogil


cdef int patches(
    Blocks tensor, Py_ssize_t row, Py_ssize_t state, Py_ssize_t column, FlipBasis near, FlipBasis far, Patch* found
) noexcept


cdef inline Py_ssize_t flipped_state(Py_ssize_t state) noexcept nogil:
    return 3 - state if state == 1 or state == 2 else state


cdef inline int state_sign(Py_ssize_t state) noexcept nogil:
    return -1 if state == 3 else 1
