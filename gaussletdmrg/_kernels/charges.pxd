from libc.stdint cimport int64_t

cdef enum:
    MOST_CYCLES = 12


cdef struct Cycles:
    # The digits of a packed charge that add modulo something. Adding `bias` makes every digit positive.
    int count
    int last_width  # of the lowest digit
    int64_t bias
    int shifts[MOST_CYCLES]
    int widths[MOST_CYCLES]
    int moduli[MOST_CYCLES]


cdef class ChargeRule:
    cdef Cycles cycles


cdef class SiteStates:
    cdef readonly ChargeRule rule
    cdef readonly int count
    cdef const int64_t* charges
    cdef const int64_t* steps  # the distinct differences between two of the charges
    cdef int n_steps
    cdef object held


cdef inline int64_t reduced(const Cycles* cycles, int64_t charge) noexcept nogil:
    """A sum or difference of packed charges, with each cyclic digit brought below its modulus."""
    cdef int64_t biased = charge + cycles.bias, digit, span, excess
    cdef int i
    for i in range(cycles.count):
        span = <int64_t> 1 << cycles.widths[i]
        digit = ((biased >> cycles.shifts[i]) & (span - 1)) - span // 2
        if cycles.moduli[i] == 2:  # parities are common, and a division is slow
            excess = digit - (digit & 1)
        else:
            excess = digit - (digit % cycles.moduli[i] + cycles.moduli[i]) % cycles.moduli[i]
        charge -= excess * (<int64_t> 1 << cycles.shifts[i])
    return charge
