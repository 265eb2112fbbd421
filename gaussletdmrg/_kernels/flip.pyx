"""Spin-flip symmetry, which exchanges up and down electrons and halves the work for a singlet."""


cdef class FlipBasis:
    """How the flip acts on a link.

    It takes state i of a sector to state i of `partners[sector]`. In a sector that is its own partner, the
    first `n_even[sector]` states are even and the others odd. Of two partners, the later one leads: results
    are computed there and copied to the other.
    """

    def __init__(self, dims, partners, n_even):
        self.dims, self.partners, self.n_even = dims, partners, n_even

    cdef int parts(self, Py_ssize_t sector, Part* parts) noexcept nogil:
        """Split a sector into at most two runs of one sign each. Returns their number."""
        cdef int size = self.dims[sector], count = 0
        cdef int even = self.n_even[sector] if self.partners[sector] == sector else size
        if even > 0:
            parts[0], count = Part(0, even, 1), 1
        if even < size:
            parts[count] = Part(even, size - even, -1)
            count += 1
        return count


cdef int patches(
    Blocks tensor, Py_ssize_t row, Py_ssize_t state, Py_ssize_t column, FlipBasis near, FlipBasis far, Patch* found
) noexcept:
    """The at most two rectangles in which a block of a flip-symmetric site tensor is not zero, and their number.

    Without the symmetry, `near` is None.
    """
    cdef Part rows[2]
    cdef Part columns[2]
    cdef int a, b, count = 0
    if near is None or near.partners[row] != row or far.partners[column] != column:
        found[0] = Patch(0, tensor.dims0[row], 0, tensor.dims2[column])
        return 1
    for a in range(near.parts(row, rows)):
        for b in range(far.parts(column, columns)):
            if rows[a].sign * state_sign(state) == columns[b].sign:
                found[count] = Patch(rows[a].start, rows[a].size, columns[b].start, columns[b].size)
                count += 1
    return count


def symmetrize(tensor, double[::1] data, FlipBasis near, FlipBasis far, bint signed=True):
    """Average `data`, laid out as the site `tensor`, with its flip, in place. Unsigned suits a diagonal."""
    cdef Blocks layout = Blocks.of(tensor)
    cdef Py_ssize_t row, state, column, i, j, a, b, at, start, image, width
    cdef Part rows[2]
    cdef Part columns[2]
    cdef double sign, mean
    for row in range(layout.dims0.shape[0]):
        for state in range(4):
            column = layout.successor(row, state)
            if column < 0:
                continue
            start, width = layout.offsets[row, state, column], layout.dims2[column]
            image = layout.offsets[near.partners[row], flipped_state(state), far.partners[column]]
            if image < start:
                continue
            for a in range(near.parts(row, rows)):
                for b in range(far.parts(column, columns)):
                    sign = rows[a].sign * state_sign(state) * columns[b].sign if signed else 1
                    for i in range(rows[a].start, rows[a].start + rows[a].size):
                        for j in range(columns[b].start, columns[b].start + columns[b].size):
                            at = i * width + j
                            mean = 0.5 * (data[start + at] + sign * data[image + at])
                            data[start + at], data[image + at] = mean, sign * mean
