from libc.stdint cimport int64_t

from gaussletdmrg._kernels.charges cimport Cycles

cpdef double clebsch_gordan(int j1, int m1, int j2, int m2, int j) noexcept nogil
cdef object recoupling_table(int left_rank, int right_rank, int largest_spin)


cdef inline int twice_spin(const Cycles* cycles, int64_t charge) noexcept nogil:
    """N↑ − N↓ of a packed charge, which is twice the spin of the multiplet with that highest weight.

    They are its two lowest digits, and equally wide. Any parities lie above them.
    """
    cdef int64_t span = <int64_t> 1 << cycles.last_width, half = span >> 1
    return ((((charge + half) >> cycles.last_width) - charge + half) & (span - 1)) - half


cdef inline int64_t spin_raising(const Cycles* cycles) noexcept nogil:
    """The packed charge that turns a down electron into an up one."""
    return (<int64_t> 1 << cycles.last_width) - 1


cdef inline Py_ssize_t table_entry(int left_rank, int bra_spin, int ket_spin, int bra_step, int ket_step) noexcept nogil:
    """Where the two numbers for these spins on the left link, and these steps across the site, lie in a table."""
    return 2 * (16 * (ket_spin * (left_rank + 1) + (bra_spin - ket_spin + left_rank) // 2) + 4 * bra_step + ket_step)


cdef inline int step_spin(int state) noexcept nogil:
    """The spin of a site state."""
    return state == 1 or state == 2


cdef inline int step_change(int state) noexcept nogil:
    """Its component along z, which as a step is the change in the link's spin."""
    return (state == 1) - (state == 2)
