"""The rule for which states a link keeps."""

import numpy as np

from libc.stdlib cimport qsort

from gaussletdmrg._kernels.memory cimport Arena, address


cdef double choose(Candidate* candidates, int count, Py_ssize_t maxdim, double cutoff, int mindim, int* kept) noexcept nogil:
    """Count in `kept[owner]` the candidates of most weight for their size, and return the share of the others.

    `cutoff` bounds that share, `mindim` candidates override it, and `maxdim` states override both.
    """
    cdef double total = 0, discarded = 0
    cdef int i, end = count
    qsort(candidates, count, sizeof(Candidate), by_falling_density)
    for i in range(count - 1, -1, -1):
        total += candidates[i].weight
    while end > mindim and discarded + candidates[end - 1].weight <= cutoff * total:
        end -= 1
        discarded += candidates[end].weight
    for i in range(end):
        if candidates[i].size <= maxdim or (i == 0 and mindim > 0):  # the state must survive
            maxdim -= candidates[i].size
            kept[candidates[i].owner] += 1
        else:
            discarded += candidates[i].weight
    return discarded / total if total > 0 else 0.0


cdef int by_falling_density(const void* first, const void* second) noexcept nogil:
    cdef const Candidate* a = <const Candidate*> first
    cdef const Candidate* b = <const Candidate*> second
    cdef double difference = b.weight * a.size - a.weight * b.size
    return (difference > 0) - (difference < 0) or a.rank - b.rank


def kept_counts(list weights, sizes, Py_ssize_t maxdim, double cutoff, int mindim):
    """`choose` for arrays of falling `weights`, each with its size. Returns a count for each, and the discarded share."""
    cdef Arena arena = Arena()
    cdef Candidate* candidates = <Candidate*> arena.take(sum(map(len, weights)) * sizeof(Candidate))
    cdef const double* values
    cdef int count = 0, owner, size, i
    for owner, (given, size) in enumerate(zip(weights, sizes, strict=True)):
        given = np.ascontiguousarray(given, float)
        values = <const double*> address(given, sizeof(double), 0)
        for i in range(len(given)):
            candidates[count] = Candidate(values[i], size, owner, count)
            count += 1
    kept = np.zeros(len(weights), np.intc)
    discarded = choose(candidates, count, maxdim, cutoff, mindim, <int*> address(kept, sizeof(int), 0))
    return kept.tolist(), discarded
