from libc.math cimport fabs
from libc.stdlib cimport abs

from gaussletdmrg._kernels.blocks cimport LEFT, Link, View
from gaussletdmrg._kernels.charges cimport Cycles, SiteStates
from gaussletdmrg._kernels.recoupling cimport table_entry, twice_spin

cdef enum:
    FIRST_CHANNELS = 2  # the sector after START and DONE
    MOST_MOVES = 32  # entries of one term; an operator with more is split into several terms


cdef struct End:
    # The channels that a term touches on one side of its site.
    int sector, first, count
    Py_ssize_t stride  # between two of them in the weights


cdef struct Entry:
    int states[2]  # bra and ket
    double values[2]  # of the operator; the second only among multiplets


cdef struct Term:
    End ends[2]
    const double* weights  # null if the channels pass unchanged
    bint halved
    int n_entries, left_rank
    const Entry* entries
    const double* recoupling  # null if the entries are the factors themselves


cdef struct Move:
    # A term takes one block of the ket tensor to one of the bra tensor. Both are numbered as in a `View`.
    int bra, ket
    double factor


cdef class SiteTerms:
    cdef Term* terms
    cdef Entry* entries
    cdef int count, n_channels, most_entries
    cdef readonly Link left, right
    cdef readonly SiteStates states
    cdef readonly int largest_spin
    cdef list held

    cdef Link link(self, int side)
    cdef int compile(self, Term* term, given, operator, Entry* entries) except -1


cdef inline int list_moves(
    const Term* term, const View* bra, int bra_row, const View* ket, int ket_row, Move* moves
) noexcept nogil:
    """What `term` does between two near sectors. Seen from the right, it is transposed."""
    cdef int count = 0, i, bra_block, ket_block, bra_spin, ket_spin
    cdef const Entry* entry
    cdef const double* factors
    cdef const Cycles* cycles = bra.near.cycles
    cdef double factor
    for i in range(term.n_entries):
        entry = term.entries + i
        bra_block = bra.n_states * bra_row + entry.states[bra.side]
        ket_block = ket.n_states * ket_row + entry.states[1 - bra.side]
        if bra.columns[bra_block] < 0 or ket.columns[ket_block] < 0:
            continue
        factor = entry.values[0]
        if term.recoupling != NULL:
            if bra.side == LEFT:
                bra_spin = twice_spin(cycles, bra.near.charges[bra_row])
                ket_spin = twice_spin(cycles, ket.near.charges[ket_row])
            else:
                bra_spin = twice_spin(cycles, ket.far.charges[ket.columns[ket_block]])
                ket_spin = twice_spin(cycles, bra.far.charges[bra.columns[bra_block]])
            if abs(bra_spin - ket_spin) > term.left_rank:
                continue
            factors = term.recoupling + table_entry(term.left_rank, bra_spin, ket_spin, entry.states[0], entry.states[1])
            factor = factors[0] * entry.values[0] + factors[1] * entry.values[1]
            if fabs(factor) <= 1e-14 * (fabs(entry.values[0]) + fabs(entry.values[1])):
                continue
        moves[count] = Move(bra_block, ket_block, factor)
        count += 1
    return count


cdef struct Span:
    int start, width


cdef inline Span columns_touched(const View* view, const Move* moves, int count, bint of_bra) noexcept nogil:
    """The columns of the ket's matrix that `moves` read, or those of the bra's that they write."""
    cdef int i, block, low = moves[0].bra if of_bra else moves[0].ket, high = low
    for i in range(1, count):
        block = moves[i].bra if of_bra else moves[i].ket
        low, high = min(low, block), max(high, block)
    return Span(view.starts[low], view.starts[high] + view.far.dims[view.columns[high]] - view.starts[low])


cdef inline bint starts_with_ket(const View* bra, const View* ket, const Move* moves, int count) noexcept nogil:
    """Whether an environment's block is cheaper to multiply by the ket's matrix first than by the bra's.

    The far links are met at whichever of its two dimensions is left, so that is mostly the smaller.
    """
    cdef double m = bra.near.dims[moves[0].bra // bra.n_states], n = ket.near.dims[moves[0].ket // ket.n_states], far = 0
    cdef int i
    for i in range(count):
        far += bra.far.dims[bra.columns[moves[i].bra]] * ket.far.dims[ket.columns[moves[i].ket]]
    cdef double with_ket = m * (n * columns_touched(ket, moves, count, False).width + far)
    return with_ket <= 1.1 * n * (m * columns_touched(bra, moves, count, True).width + far)  # its products are longer
