from libc.stdint cimport int64_t

cdef enum:
    LEFT = 0
    RIGHT = 1
    CHARGE_BITS = 24  # as in `tensors.qn.pack`
    UP = 1 << 24


cdef struct Sectors:
    int count, largest
    const int64_t* charges
    const int64_t* dims
    Py_ssize_t* firsts  # each sector's first state, and last the whole dimension
    bint is_sorted


cdef struct View:
    # A site tensor from one of its links, the near one. For each near sector it is a matrix, in which the blocks
    # of the four site states stand side by side. Arrays by block have the index 4 · near sector + site state.
    int side
    const Sectors* near
    const Sectors* far
    int* columns  # by block: its far sector, or -1
    int* starts  # by block: its first column in the matrix
    Py_ssize_t* offsets  # by block: its place in the tensor's data
    int* widths  # of each matrix
    Py_ssize_t* places  # of each matrix, when they follow one another
    int widest


cdef class Link:
    cdef Sectors sectors
    cdef readonly object charges, dims


cdef class SiteBlocks:
    cdef readonly Link left, right
    cdef readonly Py_ssize_t size
    cdef readonly object data
    cdef double* values
    cdef View views[2]
    cdef void* tables

    cdef int hold(self, data) except -1
    cdef Link link(self, int side)
    cdef double typical_dim(self) noexcept


cdef int find(const Sectors* sectors, int64_t charge) noexcept nogil
cdef void pack(const View* view, int row, const double* data, int itemsize, void* matrix) noexcept nogil
cdef void pack_all(const View* view, const double* data, int itemsize, char* matrices) noexcept nogil
cdef void add_unpacked(const View* view, int row, int itemsize, const void* matrix, double* data) noexcept nogil


cdef inline int64_t ups(int64_t charge) noexcept nogil:
    return (charge + UP // 2) >> CHARGE_BITS


cdef inline int64_t downs(int64_t charge) noexcept nogil:
    return charge - ups(charge) * UP


cdef inline int twice_spin(int64_t charge) noexcept nogil:
    """Of the multiplet whose highest weight is `charge`."""
    return ups(charge) - downs(charge)


cdef inline int64_t state_charge(int state) noexcept nogil:
    return (state & 1) * UP + (state >> 1)
