from gaussletdmrg._kernels.blocks cimport Link, SiteBlocks
from gaussletdmrg._kernels.memory cimport Arena
from gaussletdmrg._kernels.terms cimport End, SiteTerms, Term


cdef struct Block:
    int bra, ket, m, n  # its two sectors, and their dimensions
    Py_ssize_t offset  # the size of the blocks before it, for one channel


cdef struct Pattern:
    # The blocks that a channel of one charge has. Those of bra sector i are firsts[i] … firsts[i + 1] - 1.
    Block* blocks
    int* firsts
    int count
    Py_ssize_t size


cdef struct Stack:
    # `count` channels from `first` on, of the `stored` that lie one after another in each block.
    # Null values stand for the identity.
    const Pattern* pattern
    char* values
    Py_ssize_t stored, first, count
    int itemsize


cdef struct Mix:
    Stack source, target
    const char* weights  # in the precision of the stacks
    Py_ssize_t source_stride, target_stride


cdef class Environment:
    cdef readonly Link channels, bra, ket
    cdef readonly int side, itemsize
    cdef readonly bint multiplets
    cdef readonly object data, energies
    cdef const double* levels
    cdef char* values
    cdef Pattern* patterns
    cdef Py_ssize_t* starts
    cdef object tables

    cdef Py_ssize_t stored(self, int sector) noexcept
    cdef Stack stack(self, End end) noexcept
    cdef Environment with_data(self, data)
    cdef int require_links(self, SiteTerms terms, SiteBlocks bra, SiteBlocks ket) except -1


cdef class Mixes:
    cdef Mix* mixes
    cdef int count
    cdef Arena arena

    cdef Stack add(self, Stack source, const Term* term, int side) except *
    cdef void run(self, int n_threads) noexcept


cdef Stack new_stack(Arena arena, const Pattern* pattern, Py_ssize_t count, int itemsize) except *
cdef void mix_block(const Mix* mix, const Block* block, bint add) noexcept nogil


cdef inline char* channel_at(const Stack* stack, const Block* block, Py_ssize_t channel) noexcept nogil:
    cdef Py_ssize_t offset = block.offset * stack.stored + (stack.first + channel) * block.m * block.n
    return stack.values + offset * stack.itemsize


cdef inline const Block* block_between(const Pattern* pattern, int bra, int ket) noexcept nogil:
    cdef int i
    for i in range(pattern.firsts[bra], pattern.firsts[bra + 1]):
        if pattern.blocks[i].ket == ket:
            return pattern.blocks + i
    return NULL
