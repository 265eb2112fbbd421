"""Raw memory for the kernels."""

import numpy as np

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITE, PyBuffer_Release, PyObject_GetBuffer
from cpython.memoryview cimport PyMemoryView_FromMemory

cdef enum:
    ALIGNMENT = 128  # so that no two threads write to one pair of cache lines


cdef class Arena:
    """Scratch memory that one step after another uses again. Fresh pages would have to be cleared by the system."""

    def __cinit__(self):
        self.spilled = []

    def clear(self):
        """Take back all that was lent. Whatever was built on it must not be used again."""
        if self.spilled:
            self.array, self.spilled, self.size = None, [], 0
            self.array = np.empty(self.used + self.used // 4 + ALIGNMENT, np.uint8)
            self.start, self.size = aligned(self.array), len(self.array) - ALIGNMENT
        self.used = 0

    cdef void* take(self, Py_ssize_t n_bytes) except NULL:
        cdef Py_ssize_t first = self.used
        self.used += n_bytes + ALIGNMENT - n_bytes % ALIGNMENT
        if self.used <= self.size:
            return self.start + first
        array = np.empty(n_bytes + ALIGNMENT, np.uint8)
        self.spilled.append(array)
        return aligned(array)

    cdef double* doubles(self, Py_ssize_t count) except NULL:
        return <double*> self.take(count * sizeof(double))


cdef char* aligned(object array) except NULL:
    cdef char* start = <char*> address(array, 1, ALIGNMENT)
    return start + (ALIGNMENT - <size_t> start % ALIGNMENT) % ALIGNMENT


cdef void* address(object array, Py_ssize_t itemsize, Py_ssize_t count) except? NULL:
    """The data of a contiguous array of at least `count` items, for as long as the caller keeps the array."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef bint fits = view.itemsize == itemsize and view.len >= count * itemsize
    cdef void* start = view.buf
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"the kernel needs {count} numbers of {itemsize} bytes, not {array.size} of {array.itemsize}")
    return start


cdef object view_of(const void* start, Py_ssize_t count, dtype):
    """The inverse: an array on memory that it does not own."""
    return np.frombuffer(PyMemoryView_FromMemory(<char*> start, count * np.dtype(dtype).itemsize, PyBUF_WRITE), dtype)
