cdef class Arena:
    cdef object array
    cdef list spilled
    cdef char* start
    cdef Py_ssize_t size, used

    cdef void* take(self, Py_ssize_t n_bytes) except NULL
    cdef double* doubles(self, Py_ssize_t count) except NULL


cdef void* address(object array, Py_ssize_t itemsize, Py_ssize_t count) except? NULL
cdef object view_of(const void* start, Py_ssize_t count, dtype)
