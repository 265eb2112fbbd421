"""How a term of an MPO acts between multiplets. All spins, ranks and their components are doubled, to be integers.

Sites are coupled one by one, from the left. The four site states then stand for the steps empty, S + ½, S − ½
and double. A channel is a tensor operator, whose component q has the matrix element E·⟨S m, rank q|S′ m′⟩ between
two multiplets, and an environment holds E. A term is given by its 4×4 operator between the highest components
of its two channels. For each pair of steps, at most two entries of that operator count, and a table has their factors.
"""

import numpy as np

from libc.math cimport sqrt
from libc.stdlib cimport abs

from gaussletdmrg._kernels.memory cimport address

cdef dict tables = {}


cdef inline double ratio(int a, int b) noexcept nogil:
    """a! / b!"""
    cdef double value = 1
    cdef int i
    for i in range(min(a, b) + 1, max(a, b) + 1):
        value *= i
    return value if a >= b else 1 / value


cpdef double clebsch_gordan(int j1, int m1, int j2, int m2, int j) noexcept nogil:
    """⟨j1 m1, j2 m2|j m1 + m2⟩ by Racah's sum, in Condon and Shortley's phases. Only j1 and j may be large."""
    cdef int m = m1 + m2, excess = (j1 + j2 - j) // 2, k, below, above
    if abs(m1) > j1 or abs(m2) > j2 or abs(m) > j or not abs(j1 - j2) <= j <= j1 + j2:
        return 0
    if (j1 + m1) % 2 or (j2 + m2) % 2 or (j + m) % 2:
        return 0
    cdef double total = 0, large, small
    for k in range(excess + 1):
        below, above = (j1 - m1) // 2 - k, (j - j2 + m1) // 2 + k
        if min(below, above, (j2 + m2) // 2 - k, (j - j1 - m2) // 2 + k) < 0:
            continue
        large = ratio((j + m) // 2, above) * ratio((j1 + m1) // 2, above)
        large *= ratio((j - m) // 2, below) * ratio((j1 - m1) // 2, below)
        small = ratio(k, 0) * ratio(excess - k, 0) * ratio((j2 + m2) // 2 - k, 0) * ratio((j - j1 - m2) // 2 + k, 0)
        total += (-1 if k % 2 else 1) * sqrt(large) / small
    small = ratio((j - j1 + j2) // 2, 0) * ratio(excess, 0) * ratio((j2 - m2) // 2, 0) * ratio((j2 + m2) // 2, 0)
    return total * sqrt((j + 1) * small * ratio((j + j1 - j2) // 2, (j1 + j2 + j) // 2 + 1))


cdef object recoupling_table(int left_rank, int right_rank, int largest_spin):
    """The factors of an operator's entries whose ket has the site's spin up (or none), and down. See `table_entry`."""
    cdef Py_ssize_t size = 32 * (largest_spin + 1) * (left_rank + 1)
    table = tables.get((left_rank, right_rank))
    if table is not None and len(table) >= size:
        return table
    table = np.zeros(size)
    cdef double* factors = <double*> address(table, sizeof(double), size)
    cdef int ket_spin, bra_spin, steps
    for ket_spin in range(largest_spin + 1):
        for bra_spin in range(abs(ket_spin - left_rank), ket_spin + left_rank + 1, 2):
            for steps in range(16):
                fill_entry(
                    factors + table_entry(left_rank, bra_spin, ket_spin, steps // 4, steps % 4),
                    left_rank, right_rank, bra_spin, ket_spin, steps // 4, steps % 4,
                )
    tables[left_rank, right_rank] = table
    return table


cdef void fill_entry(
    double* factors, int left_rank, int right_rank, int bra_spin, int ket_spin, int bra_step, int ket_step
) noexcept:
    """Split the operator by its own rank, and recouple each part."""
    cdef int bra_site = step_spin(bra_step), ket_site = step_spin(ket_step), change = right_rank - left_rank, rank, i
    cdef double highest, factor
    for rank in range(abs(bra_site - ket_site), bra_site + ket_site + 1, 2):
        highest = clebsch_gordan(left_rank, left_rank, rank, change, right_rank)
        if highest != 0:
            factor = recoupled(left_rank, rank, right_rank, bra_spin, ket_spin, bra_step, ket_step) / highest
            for i in range(ket_site + 1):
                factors[i] += (
                    factor * clebsch_gordan(ket_site, ket_site - 2 * i, rank, change, bra_site) * (rank + 1) / (bra_site + 1)
                )


cdef double recoupled(
    int left_rank, int rank, int right_rank, int bra_spin, int ket_spin, int bra_step, int ket_step
) noexcept:
    """E on the right link, for the product of a channel and a site operator of `rank` that both have E = 1.

    It is read from the highest component of the product, in the highest member of the bra.
    """
    cdef int bra_site = step_spin(bra_step), ket_site = step_spin(ket_step), bra_m, ket_m, bra_sigma, ket_sigma
    cdef int new_bra = bra_spin + step_change(bra_step), new_ket = ket_spin + step_change(ket_step)
    cdef double total = 0, unit = clebsch_gordan(new_ket, new_bra - right_rank, right_rank, right_rank, new_bra)
    if unit == 0:
        return 0
    for bra_sigma in range(-bra_site, bra_site + 1, 2):
        for ket_sigma in range(-ket_site, ket_site + 1, 2):
            bra_m, ket_m = new_bra - bra_sigma, new_bra - right_rank - ket_sigma
            total += (
                clebsch_gordan(bra_spin, bra_m, bra_site, bra_sigma, new_bra)
                * clebsch_gordan(ket_spin, ket_m, ket_site, ket_sigma, new_ket)
                * clebsch_gordan(left_rank, bra_m - ket_m, rank, bra_sigma - ket_sigma, right_rank)
                * clebsch_gordan(ket_spin, ket_m, left_rank, bra_m - ket_m, bra_spin)
                * clebsch_gordan(ket_site, ket_sigma, rank, bra_sigma - ket_sigma, bra_site)
            )
    return total / unit
