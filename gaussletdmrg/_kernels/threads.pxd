cdef int running_threads(int planned) noexcept nogil
cdef int warn_without_openmp(int n_threads) except -1
