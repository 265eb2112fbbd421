"""The choice of states for the link after a half chain has taken in one more site.

The space (link ⊗ site) falls into subspaces: one for each charge, or under spin-flip symmetry one for each
pair of partner charges and two, even and odd, for a charge that is its own partner. They are worked in parallel.
"""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport M_SQRT1_2, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from gaussletdmrg._kernels.flip cimport FlipBasis, Part, flipped_state, state_sign
from gaussletdmrg._kernels.products cimport Blocks, Stack, mixed, stack
from gaussletdmrg._kernels.subspace cimport damp, diagonalize_within, leading_directions, orthonormalize, project_out

cdef enum:
    THREADING_SIZE = 60  # below this many states in all, waking a thread costs more than it saves


cdef struct Run:
    # `size` states, from `start` in sector rows[0] with site state states[0], at position `at` of a subspace.
    # Index 1 is their image under the flip. The two enter with `factors`.
    Py_ssize_t rows[2]
    Py_ssize_t states[2]
    double factors[2]
    int start, size, at


cdef struct Subspace:
    Py_ssize_t sector, partner  # of the new link
    int parity, n_images, n_runs, n, n_kept, n_extra
    bint merged  # the images add up within one vector, instead of giving one vector to each partner
    Run runs[6]
    double* hamiltonian
    double* basis
    double* extra
    double* values
    double norm_squared


cdef class LinkStates:
    """Finds the new basis in steps: `analyse`, `keep`, optionally `perturb` and `keep_extra`, then `finish`.

    Parameters
    ----------
    targets : (link sectors, 4) int array
        The candidate sector of the new link that each pair (sector, site state) leads to, or -1.
    dims : int array
        The old link's sector dimensions.
    partners, flip
        Under spin-flip symmetry, the partner of each candidate and the old link's `FlipBasis`; else None.
    """

    cdef Subspace* spaces
    cdef readonly int count
    cdef int n_threads
    cdef list held

    def __init__(self, const int64_t[:, ::1] targets, int n_sectors, dims, partners, FlipBasis flip, int n_threads):
        cdef Py_ssize_t sector, partner
        cdef Subspace* space
        cdef int parity, total = 0
        self.spaces = <Subspace*> calloc(2 * n_sectors + 1, sizeof(Subspace))
        if self.spaces == NULL:
            raise MemoryError
        self.held = []
        for sector in range(n_sectors):
            partner = sector if flip is None else partners[sector]
            for parity in (1, -1):
                if partner > sector or (parity < 0 and (flip is None or partner != sector)):
                    continue
                space = self.spaces + self.count
                space.sector, space.partner, space.parity = sector, partner, parity
                space.n_images, space.merged = 1 if flip is None else 2, flip is not None and partner == sector
                lay_out(space, targets, dims, flip)
                self.count += space.n > 0
                total += space.n
        self.n_threads = n_threads if total > THREADING_SIZE else 1

    def __dealloc__(self):
        free(self.spaces)

    def subspaces(self):
        """For each subspace: its sector, that sector's partner, its dimension and how many states it keeps."""
        return [(s.sector, s.partner, s.n, s.n_kept) for s in self.spaces[: self.count]]

    def analyse(self, tensor, FlipBasis far, environment, terms):
        """The Schmidt weights of the site `tensor` in each subspace. `far` says that it is flip-symmetric.

        Also builds the enlarged half chain's Hamiltonian, the symmetric part of `terms` applied to `environment`.
        """
        cdef Blocks center = Blocks.of(tensor), old = Blocks.of(environment)
        cdef Py_ssize_t n_terms = len(terms), n_rows = center.dims0.shape[0], i, t, row, column
        cdef double[:, :, ::1] operators = np.array([term.operator for term in terms])
        cdef size_t[:, :, ::1] blocks = np.empty((n_terms, n_rows, n_rows), np.uintp)
        cdef Stack source
        cdef Subspace* space
        for t, term in enumerate(terms):
            source = stack(old, term.source, term.source_start)
            if isinstance(term.weights, np.ndarray):
                source = mixed(source, term.weights.T, self.n_threads)
                self.held.append(source)
            for row in range(n_rows):
                for column in range(n_rows):
                    blocks[t, row, column] = <size_t> source.block(row, column)
        for i in range(self.count):
            space = self.spaces + i
            space.n_kept = gather(space, center, far, NULL)
            space.hamiltonian = self.allocate(space.n * space.n)
            space.basis = self.allocate(max(space.n_kept, space.n) * space.n)
            space.values = self.allocate(space.n)
            gather(space, center, far, space.basis)
        for i in prange(self.count, nogil=True, num_threads=self.n_threads, schedule="dynamic"):
            space = self.spaces + self.count - 1 - i
            build_hamiltonian(space, operators, blocks, center.dims0)
            space.n_kept = leading_directions(space.basis, space.n_kept, space.n, space.values)
        return [as_array(s.values, checked(s.n_kept)) for s in self.spaces[: self.count]]

    def keep(self, counts):
        """Keep so many leading Schmidt states in each subspace."""
        for i, count in enumerate(counts):
            self.spaces[i].n_kept = count

    def keep_all(self):
        """Keep every subspace whole, whatever the state."""
        cdef Subspace* space
        cdef Py_ssize_t i
        for i in range(self.count):
            space = self.spaces + i
            space.n_kept = space.n
            np.asarray(<double[:space.n, :space.n]> space.basis)[...] = np.eye(space.n)

    def perturb(self, sketch, const double[::1] floors, double shift, const double[::1] lowest_weights):
        """The weights of what the columns of `sketch` add to the kept states, as shares of their damped norm.

        They are damped by (H_half - floors[sector] + shift)⁻¹, or they would be states of huge energy.
        Each subspace is also offered its basis state of lowest energy, with `lowest_weights[sector]`.
        """
        cdef Blocks columns = Blocks.of(sketch)
        cdef Subspace* space
        cdef Py_ssize_t i
        cdef int failures = 0
        cdef double total = 0
        for i in range(self.count):
            space = self.spaces + i
            space.n_extra = gather(space, columns, None, NULL)
            space.extra = self.allocate((space.n_extra + 1) * space.n)
            gather(space, columns, None, space.extra)
        for i in prange(self.count, nogil=True, num_threads=self.n_threads, schedule="dynamic"):
            space = self.spaces + self.count - 1 - i
            failures += damp_extra(space, floors[space.sector], shift)
        checked(failures)
        for i in range(self.count):
            total += self.spaces[i].norm_squared
        total = total or 1.0
        for i in prange(self.count, nogil=True, num_threads=self.n_threads, schedule="dynamic"):
            space = self.spaces + self.count - 1 - i
            space.n_extra = find_extra(space, sqrt(total * lowest_weights[space.sector]))
        return [as_array(s.values, checked(s.n_extra)) / total for s in self.spaces[: self.count]]

    def keep_extra(self, counts):
        """Add so many leading states of the perturbation in each subspace."""
        cdef Subspace* space
        cdef Py_ssize_t i, count
        for i, count in enumerate(counts):
            space = self.spaces + i
            memcpy(space.basis + space.n_kept * space.n, space.extra, count * space.n * sizeof(double))
            space.n_kept += count

    def finish(self, int n_sectors):
        """Diagonalise the half chain's Hamiltonian. Returns each candidate sector's energies and count of even states."""
        cdef Subspace* space
        cdef Py_ssize_t i
        cdef int failures = 0
        for i in prange(self.count, nogil=True, num_threads=self.n_threads, schedule="dynamic"):
            space = self.spaces + self.count - 1 - i
            if space.n_kept > 0:
                failures += orthonormalize(space.basis, space.n_kept, space.n)
                failures += diagonalize_within(space.basis, space.n_kept, space.hamiltonian, space.n, space.values)
        checked(failures)
        energies, n_even = [None] * n_sectors, [0] * n_sectors
        for s in self.spaces[: self.count]:
            if s.n_kept > 0:
                values = as_array(s.values, s.n_kept)
                if s.parity > 0:
                    n_even[s.sector] = s.n_kept
                elif energies[s.sector] is not None:
                    values = np.concatenate([energies[s.sector], values])
                energies[s.sector] = energies[s.partner] = values
        return energies, n_even

    def write(self, isometry):
        """Fill the zero tensor `isometry`, whose new link has the sectors for which `finish` gave energies."""
        cdef Blocks target = Blocks.of(isometry)
        cdef Subspace* space
        cdef Run* run
        cdef Py_ssize_t s, r, image, column, width, first, i, j
        cdef double* block
        for s in range(self.count):
            space = self.spaces + s
            for r in range(space.n_runs if space.n_kept > 0 else 0):
                run = space.runs + r
                for image in range(space.n_images):
                    column = target.successor(run.rows[image], run.states[image])
                    width = target.dims2[column]
                    first = 0 if space.parity > 0 else width - space.n_kept
                    block = target.block(run.rows[image], run.states[image], column) + run.start * width + first
                    for j in range(space.n_kept):
                        for i in range(run.size):
                            block[i * width + j] += run.factors[image] * space.basis[j * space.n + run.at + i]

    cdef double* allocate(self, Py_ssize_t size) except NULL:
        cdef double[::1] values = np.empty(size + 1)
        self.held.append(values)
        return &values[0]


cdef int checked(int status) except -1:
    if status < 0:
        raise np.linalg.LinAlgError("a decomposition failed: the numbers are not finite, or memory ran out")
    return status


cdef object as_array(const double* values, int count):
    cdef double[::1] array = np.empty(count + 1)
    memcpy(&array[0], values, count * sizeof(double))
    return array.base[:count]


cdef void lay_out(Subspace* space, const int64_t[:, ::1] targets, const int64_t[::1] dims, FlipBasis flip) noexcept:
    cdef Py_ssize_t row, state, image_row, p
    cdef Part parts[2]
    cdef Run* run
    cdef double size, sign
    for row in range(targets.shape[0]):
        for state in range(4):
            image_row = row if flip is None else flip.partners[row]
            if targets[row, state] != space.sector or (space.merged and image_row > row):
                continue
            parts[0] = Part(0, dims[row], 1)
            for p in range(1 if flip is None else flip.parts(row, parts)):
                size, sign = 1.0, parts[p].sign * state_sign(state) * space.parity
                if space.merged:
                    if image_row == row and sign < 0:
                        continue
                    size = 0.5 if image_row == row else M_SQRT1_2
                run = space.runs + space.n_runs
                run.rows[0], run.states[0], run.factors[0] = row, state, size
                run.rows[1], run.states[1], run.factors[1] = image_row, flipped_state(state), size * sign
                run.start, run.size, run.at = parts[p].start, parts[p].size, space.n
                space.n += run.size
                space.n_runs += 1


cdef int gather(const Subspace* space, Blocks tensor, FlipBasis far, double* vectors) noexcept:
    """Write the columns of a site tensor as row vectors of the subspace, unless `vectors` is null; count them."""
    cdef Py_ssize_t image, r, column, width, i, j
    cdef int count = 0, first, n_columns
    cdef const Run* run
    cdef const double* block
    cdef double factor
    cdef bint adding
    # A symmetric tensor holds nothing new in a partner sector, and nothing in columns of the other parity.
    cdef int n_images = 1 if far is not None and not space.merged else space.n_images
    for image in range(n_images):
        column = tensor.successor(space.runs[0].rows[image], space.runs[0].states[image])
        if column < 0:
            continue
        width = tensor.dims2[column]
        first, n_columns, adding = 0, width, space.merged and image == 1
        if far is not None and space.merged:
            first = 0 if space.parity > 0 else far.n_even[column]
            n_columns = far.n_even[column] if space.parity > 0 else width - first
        if adding:
            count = 0
        for r in range(0 if vectors == NULL else space.n_runs):
            run = space.runs + r
            block = tensor.block(run.rows[image], run.states[image], column) + run.start * width + first
            factor = run.factors[image] * (M_SQRT1_2 if n_images == 2 and not space.merged else 1.0)
            for j in range(n_columns):
                for i in range(run.size):
                    vectors[(count + j) * space.n + run.at + i] = factor * block[i * width + j] + (
                        vectors[j * space.n + run.at + i] if adding else 0.0
                    )
        count += n_columns
    return count


cdef void build_hamiltonian(
    Subspace* space, const double[:, :, ::1] operators, const size_t[:, :, ::1] blocks, const int64_t[::1] dims
) noexcept nogil:
    cdef Py_ssize_t a, b, x, y, t, i, j, width, n = space.n
    cdef const Run* bra
    cdef const Run* ket
    cdef const double* block
    cdef double* matrix = space.hamiltonian
    cdef double* out
    cdef double factor, share = 1.0 if space.merged else 1.0 / space.n_images
    for i in range(n * n):
        matrix[i] = 0
    for a in range(space.n_runs * space.n_images):
        bra, x = space.runs + a // space.n_images, a % space.n_images
        for b in range(space.n_runs * space.n_images):
            ket, y = space.runs + b // space.n_images, b % space.n_images
            for t in range(operators.shape[0] if space.merged or x == y else 0):
                block = <const double*> blocks[t, bra.rows[x], ket.rows[y]]
                factor = share * bra.factors[x] * ket.factors[y] * operators[t, bra.states[x], ket.states[y]]
                if block == NULL or factor == 0:
                    continue
                width = dims[ket.rows[y]]
                block += bra.start * width + ket.start
                for i in range(bra.size):
                    out = matrix + (bra.at + i) * n + ket.at
                    for j in range(ket.size):
                        out[j] += factor * block[i * width + j]
    for i in range(n):
        for j in range(i):
            matrix[i * n + j] = matrix[j * n + i] = 0.5 * (matrix[i * n + j] + matrix[j * n + i])


cdef int damp_extra(Subspace* space, double floor, double shift) noexcept nogil:
    cdef int count = space.n_extra, i
    if count == 0:
        return 0
    if damp(space.extra, count, space.hamiltonian, space.n, floor, shift) < 0:
        return -1
    cdef double scale = 1 / sqrt(count)
    for i in range(count * space.n):
        space.extra[i] *= scale
        space.norm_squared += space.extra[i] * space.extra[i]
    return 0


cdef int find_extra(Subspace* space, double lowest_amplitude) noexcept nogil:
    cdef int count = space.n_extra + 1, n = space.n, i, lowest = 0
    cdef double* added = space.extra + space.n_extra * n
    if space.n_kept == n:
        return 0
    for i in range(n):
        added[i] = 0
        if space.hamiltonian[i * (n + 1)] < space.hamiltonian[lowest * (n + 1)]:
            lowest = i
    added[lowest] = lowest_amplitude
    if orthonormalize(space.basis, space.n_kept, n) < 0:
        return -1
    if project_out(space.extra, count, space.basis, space.n_kept, n) < 0:
        return -1
    return min(leading_directions(space.extra, count, n, space.values), n - space.n_kept)
