cdef struct Candidate:
    # A Schmidt state, or a multiplet of `size` of them whose weights add up to `weight`.
    double weight
    int size, owner, rank


cdef double choose(Candidate* candidates, int count, Py_ssize_t maxdim, double cutoff, int mindim, int* kept) noexcept nogil
