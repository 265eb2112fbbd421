from gaussletdmrg._kernels.blocks cimport SiteBlocks
from gaussletdmrg._kernels.stacks cimport Environment, Stack
from gaussletdmrg._kernels.terms cimport SiteTerms


cdef class HalfHamiltonian:
    cdef int side
    cdef Environment near
    cdef SiteTerms terms
    cdef SiteBlocks enlarged
    cdef Stack* stacks

    cdef void write(self, int sector, bint with_levels, double* hamiltonian) noexcept nogil
    cdef void add_term(self, int t, int sector, int bra, double* hamiltonian) noexcept nogil
