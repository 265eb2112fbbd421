"""A few Davidson steps on one site's tensor."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from gaussletdmrg._kernels.memory cimport address
from gaussletdmrg._kernels.products cimport add_multiple, dot
from gaussletdmrg._kernels.site cimport SiteContraction
from gaussletdmrg._kernels.subspace cimport eigh

cdef enum:
    MOST_VECTORS = 17
    LARGE = 2000  # numbers in a tensor whose products cost more than the rest of a step

cdef double USEFUL_REDUCTION = 0.15  # of such a tensor's residual; the next sites go on with the same work


cdef struct Subspace:
    int count, size
    double* basis
    double* images
    double projected[MOST_VECTORS][MOST_VECTORS]
    double lowest[MOST_VECTORS]  # the best vector so far, in the basis
    double energy


def improve(SiteContraction hamiltonian not None, start, int iterations, double residual_norm, double shift, double rounding):
    """At most `iterations` corrections to `start`. Returns a unit vector, its energy and that of `start`.

    The preconditioner is the diagonal, less the energy, plus `shift`. Products may be off by `rounding`.
    """
    if not 0 <= iterations < MOST_VECTORS:
        raise ValueError(f"there is room for {MOST_VECTORS - 1} iterations, not {iterations}")
    cdef Subspace space
    cdef int n = hamiltonian.size, i, best = 0
    result = np.empty(n)
    cdef double* vector = <double*> address(result, sizeof(double), n)
    cdef double* diagonal = hamiltonian.arena.doubles(n)
    space.count, space.size = 0, n
    space.basis = hamiltonian.arena.doubles(<Py_ssize_t> (iterations + 1) * n)
    space.images = hamiltonian.arena.doubles(<Py_ssize_t> (iterations + 1) * n)
    memcpy(space.basis, address(start, sizeof(double), n), n * sizeof(double))
    hamiltonian.write_diagonal(diagonal)
    with nogil:
        i = iterate(hamiltonian, &space, diagonal, vector, iterations, residual_norm, shift)
    if i < 0:
        raise np.linalg.LinAlgError("the site's eigenproblem has numbers that are not finite")
    memset(vector, 0, n * sizeof(double))
    for i in range(n):
        best = i if diagonal[i] < diagonal[best] else best
    # These steps cannot leave a symmetry sector, even for a single basis state of lower energy.
    if diagonal[best] < space.energy - residual_norm - rounding:
        vector[best] = 1
        return result, diagonal[best], space.projected[0][0]
    for i in range(space.count):
        add_multiple(sizeof(double), n, space.lowest[i], space.basis + <Py_ssize_t> i * n, vector)
    return result, space.energy, space.projected[0][0]


cdef int iterate(
    SiteContraction hamiltonian, Subspace* space, const double* diagonal, double* residual,
    int iterations, double residual_norm, double shift,
) except -2 nogil:
    cdef int n = space.size, i, step
    cdef double* new
    cdef double norm
    if not orthonormalize_next(space) or take_in_next(hamiltonian, space, False) < 0:
        return -1
    for step in range(iterations):
        norm = write_residual(space, residual)
        if norm <= residual_norm:
            break
        if step == 0 and n >= LARGE and not hamiltonian.n_avoided:  # a penalty takes more steps to resolve
            residual_norm = max(residual_norm, USEFUL_REDUCTION * norm)
        new = space.basis + <Py_ssize_t> space.count * n
        for i in range(n):
            new[i] = residual[i] / (max(diagonal[i] - space.energy, 0.0) + shift)
        if not orthonormalize_next(space):
            memcpy(new, residual, n * sizeof(double))
            if not orthonormalize_next(space):
                break
        if take_in_next(hamiltonian, space, step == iterations - 1) < 0:
            return -1
    return 0


cdef bint orthonormalize_next(Subspace* space) noexcept nogil:
    """Make the vector after the basis fit to join it, unless nothing of it would be left."""
    cdef int n = space.size, i, attempt
    cdef double* new = space.basis + <Py_ssize_t> space.count * n
    cdef const double* old
    cdef double before, after = sqrt(dot(n, new, new))
    for attempt in range(2):
        for i in range(space.count):
            old = space.basis + <Py_ssize_t> i * n
            add_multiple(sizeof(double), n, -dot(n, old, new), old, new)
        before, after = after, sqrt(dot(n, new, new))
        if space.count == n or not after > 1e-10 * before:
            return False
        if after > 0.5 * before:
            break
    after = 1 / after
    for i in range(n):
        new[i] *= after
    return True


cdef int take_in_next(SiteContraction hamiltonian, Subspace* space, bint is_last) except -2 nogil:
    """Of the last vector only the expectation value is needed, which costs half a product."""
    cdef int n = space.size, k = space.count, i, j
    cdef double* new = space.basis + <Py_ssize_t> k * n
    cdef double matrix[MOST_VECTORS * MOST_VECTORS]
    cdef double values[MOST_VECTORS]
    hamiltonian.multiply(new, space.images + <Py_ssize_t> k * n, is_last)
    for i in range(k + 1):
        space.projected[k][i] = space.projected[i][k] = dot(n, space.images + <Py_ssize_t> i * n, new)
    space.count = k = k + 1
    for i in range(k):
        for j in range(k):
            matrix[i * k + j] = space.projected[i][j]
    if eigh(matrix, k, values) < 0:
        return -1
    space.energy = values[0]
    for i in range(k):
        space.lowest[i] = matrix[i] if matrix[0] >= 0 else -matrix[i]
    return 0


cdef double write_residual(const Subspace* space, double* residual) noexcept nogil:
    """Returns its norm."""
    cdef int n = space.size, i
    memset(residual, 0, n * sizeof(double))
    for i in range(space.count):
        add_multiple(sizeof(double), n, space.lowest[i], space.images + <Py_ssize_t> i * n, residual)
        add_multiple(sizeof(double), n, -space.energy * space.lowest[i], space.basis + <Py_ssize_t> i * n, residual)
    return sqrt(dot(n, residual, residual))
