"""The site contraction: the MPO, between its two environments, applied to one site's tensor.

The left environment is (channel, bra, ket) and the right one (channel, ket, bra). In both, sector 0 holds
the identity and sector 1 the half chain's own Hamiltonian, so the right one swaps START and DONE.
"""

import numpy as np

from gaussletdmrg._kernels.flip import symmetrize

from gaussletdmrg._kernels.flip cimport FlipBasis, Part, Patch, patches, state_sign
from gaussletdmrg._kernels.products cimport SHARES_PER_THREAD, Blocks, Plan, Product, Stack, gemm, mixed, real, stack


cdef class SiteContraction:
    """Σ over `terms` of left · operator · right, plus the adjoint of each term marked in `halved`.

    It maps data laid out as `tensor` to data laid out as `result`. These are the same for the effective
    Hamiltonian. For a sketch they differ, `right_adjoint` stands in for the transpose of `right`, and
    `scales[sector]` weights the right channels.

    With `flips`, the `FlipBasis` of both links, it acts within the flip-symmetric states. Terms among neutral
    channels must then be diagonal and unchanged by the flip.

    It works in the precision of the environments, but takes and returns double precision.
    """

    cdef Plan plan
    cdef Blocks ket, bra
    cdef Blocks inputs, outputs
    cdef Py_ssize_t n_inputs, n_outputs, output_room
    cdef int n_threads
    cdef FlipBasis near_flip, far_flip
    cdef object tensor

    def __init__(
        self, left, terms, halved, right, tensor, result, int n_threads, *, flips=None, right_adjoint=None, scales=None
    ):
        cdef Blocks left_blocks = Blocks.of(left), right_blocks = Blocks.of(right)
        cdef Blocks adjoint_blocks = right_blocks if right_adjoint is None else Blocks.of(right_adjoint)
        cdef Stack near, far, far_adjoint
        cdef const double[::1] factors
        cdef const double* factor_pointer
        cdef Py_ssize_t turn = 0, n_source, n_target, sector
        if not left_blocks.itemsize == right_blocks.itemsize == adjoint_blocks.itemsize:
            raise ValueError("the environments differ in precision")
        self.plan, self.ket, self.bra = Plan(left_blocks.itemsize), Blocks.of(tensor), Blocks.of(result)
        self.tensor = tensor
        self.near_flip, self.far_flip = flips or (None, None)
        # Each holds the blocks and then their transposes, where the adjoint is one more plain product.
        self.n_inputs, self.n_outputs = tensor.data.size, result.data.size
        self.output_room = 2 * self.n_outputs + 16  # so that no two shares write to one cache line
        self.inputs, self.outputs = Blocks.__new__(Blocks), Blocks.__new__(Blocks)
        self.inputs.hold(np.empty(2 * self.n_inputs + 1, left.data.dtype))
        self.outputs.hold(np.empty(SHARES_PER_THREAD * n_threads * self.output_room, left.data.dtype))
        for term, is_halved in zip(terms, halved):
            n_source, n_target = term.shape
            sector = term.target if term.target > 1 else 1 - term.target
            near = None if term.source == 0 else stack(left_blocks, term.source, term.source_start)
            far = None if sector == 0 else stack(right_blocks, sector, term.target_start)
            far_adjoint = None if sector == 0 else stack(adjoint_blocks, sector, term.target_start)
            weights, factor_pointer = term.weights, NULL
            scale = None if scales is None else scales[sector][term.target_start : term.target_start + n_target]
            if isinstance(weights, np.ndarray):
                weights = weights if scale is None else weights * scale
                if n_source > n_target or (n_source == n_target and near is not None):
                    near = mixed(near, weights.T, n_threads)
                else:
                    far = mixed(far, weights, n_threads)
                    if is_halved:
                        far_adjoint = far if right_adjoint is None else mixed(far_adjoint, weights, n_threads)
            elif scale is not None:
                factors = scale
                factor_pointer = &factors[0]
            self.plan.held.append((left_blocks, near, far, far_adjoint, scale))
            self.plan.begin(min(n_source, n_target), turn, factor_pointer)
            turn += min(n_source, n_target)
            if flips is not None and not is_halved and left_blocks.is_neutral(term.source):
                self.add_even_term(near, term.operator, far)
                continue
            self.add_term(near, term.operator, far, False, 2 if is_halved else 1)
            if is_halved:
                self.add_term(near, term.operator, far_adjoint, True, 0)
        self.n_threads = n_threads

    cdef int add_term(
        self, Stack near, const double[:, :] operator, Stack far, bint adjoint, double halved_factor
    ) except -1:
        cdef Py_ssize_t state, new_state, row, column, new_row, new_column
        cdef int n_sources, n_targets, i, j
        cdef Blocks ket = self.ket, bra = self.bra
        cdef const void* left
        cdef const void* right
        cdef Patch sources[2]
        cdef Patch targets[2]
        cdef Product x
        x.a_transposed, x.b_step, x.out_step, x.halved_factor = False, 0, 0, halved_factor
        for row in range(ket.dims0.shape[0]):
            for new_row in range(bra.dims0.shape[0]):
                left = NULL
                if near is not None:
                    left = near.block(row, new_row) if adjoint else near.block(new_row, row)
                if left == NULL and (near is not None or row != new_row):
                    continue
                for state in range(4):
                    for new_state in range(4):
                        x.alpha = operator[state, new_state] if adjoint else operator[new_state, state]
                        if x.alpha == 0:
                            continue
                        column, new_column = ket.successor(row, state), bra.successor(new_row, new_state)
                        if column < 0 or new_column < 0:
                            continue
                        right = NULL
                        if far is not None:
                            right = far.block(new_column, column) if adjoint else far.block(column, new_column)
                        if right == NULL and (far is not None or column != new_column):
                            raise ValueError("an MPO term does not conserve charge")
                        x.b = self.input_at(adjoint, ket.offsets[row, state, column])
                        x.out = self.output_at(adjoint, bra.offsets[new_row, new_state, new_column])
                        x.a, x.m, x.p = left, bra.dims0[new_row], ket.dims0[row]
                        x.c, x.q, x.n = right, ket.dims2[column], bra.dims2[new_column]
                        if adjoint:
                            x.a, x.m, x.p, x.q, x.n, x.c = x.c, x.n, x.q, x.p, x.m, x.a
                        x.a_step = 0 if x.a == NULL else x.m * x.p
                        x.c_step = 0 if x.c == NULL else x.q * x.n
                        x.lda, x.ldb, x.ldc, x.ldout = x.p, x.q, x.n, x.n
                        if near is None or far is None:
                            self.plan.add(x)
                            continue
                        n_sources = patches(ket, row, state, column, self.near_flip, self.far_flip, sources)
                        n_targets = patches(bra, new_row, new_state, new_column, self.near_flip, self.far_flip, targets)
                        for i in range(n_sources):
                            for j in range(n_targets):
                                self.plan.add(narrowed(x, sources[i], targets[j], adjoint, self.plan.itemsize))
        return 0

    cdef void* input_at(self, bint adjoint, Py_ssize_t offset) noexcept:
        return self.inputs.values + (adjoint * self.n_inputs + offset) * self.plan.itemsize

    cdef void* output_at(self, bint adjoint, Py_ssize_t offset) noexcept:
        return self.outputs.values + (adjoint * self.n_outputs + offset) * self.plan.itemsize

    cdef int add_even_term(self, Stack near, const double[:, :] operator, Stack far) except -1:
        """Only the leading blocks, and in them only the parts that the symmetry allows."""
        cdef Py_ssize_t row, state, column, a, b, start
        cdef Part rows[2]
        cdef Part columns[2]
        cdef bint own_image
        cdef Product x
        x.a_transposed, x.b_step, x.out_step, x.halved_factor = False, 0, 0, 1
        for row in range(self.ket.dims0.shape[0]):
            for state in range(4):
                column = self.ket.successor(row, state)
                if column < 0 or operator[state, state] == 0:
                    continue
                if self.near_flip.partners[row] > row or self.far_flip.partners[column] > column:
                    continue
                own_image = self.near_flip.partners[row] == row and self.far_flip.partners[column] == column
                x.alpha = operator[state, state] * (1 if own_image else 2)
                x.lda = self.ket.dims0[row]
                x.ldb = x.ldc = x.ldout = self.ket.dims2[column]
                x.a_step, x.c_step = 0 if near is None else x.lda * x.lda, 0 if far is None else x.ldc * x.ldc
                for a in range(self.near_flip.parts(row, rows)):
                    for b in range(self.far_flip.parts(column, columns)):
                        if own_image and rows[a].sign * state_sign(state) != columns[b].sign:
                            continue
                        start = self.ket.offsets[row, state, column] + rows[a].start * x.ldb + columns[b].start
                        x.b, x.out = self.input_at(False, start), self.output_at(False, start)
                        x.m = x.p = rows[a].size
                        x.q = x.n = columns[b].size
                        x.a = NULL if near is None else near.block(row, row, rows[a].start * (x.lda + 1))
                        x.c = NULL if far is None else far.block(column, column, columns[b].start * (x.ldc + 1))
                        self.plan.add(x)
        return 0

    cdef object symmetrized(self, values, bint signed):
        if self.near_flip is not None:
            symmetrize(self.tensor, values, self.near_flip, self.far_flip, signed)
        return values

    cdef object forward_result(self, vector, bint halved):
        if len(vector) != self.n_inputs:
            raise ValueError("the vector does not fit the site tensor")
        self.inputs.data[: self.n_inputs] = vector
        if not halved:
            self.transpose_blocks(self.ket, self.input_at(False, 0), self.input_at(True, 0), False)
        self.plan.run(self.n_threads, self.outputs.values, self.output_room, halved)
        return self.outputs.data[: self.n_outputs]

    def apply(self, vector):
        """The product with the flat data `vector`."""
        result = self.forward_result(vector, False)
        self.transpose_blocks(self.bra, self.output_at(True, 0), self.output_at(False, 0), True)
        return self.symmetrized(result.astype(float), True)

    def expectation(self, vector):
        """vector · apply(vector), for about half the work: an adjoint adds as much as its term."""
        return float(vector @ self.forward_result(vector, True))

    def diagonal(self):
        """The diagonal of the effective Hamiltonian, as flat data."""
        result = np.zeros(self.n_inputs)
        cdef double[::1] values = result
        cdef double[::1] scratch = np.empty(1)
        cdef int count
        cdef Py_ssize_t b, i, offset, itemsize = self.plan.itemsize
        cdef Product* x
        cdef bint adjoint
        for b in range(self.plan.n_batches):
            count = self.plan.batches[b].count
            for i in range(self.plan.batches[b].first, self.plan.batches[b].end):
                x = self.plan.products + i
                adjoint = x.b >= self.input_at(True, 0)
                offset = (<char*> x.b - <char*> self.input_at(adjoint, 0)) // itemsize
                if x.out != self.output_at(adjoint, offset):
                    continue
                if scratch.shape[0] < count * (x.m + x.n):
                    scratch = np.empty(2 * count * (x.m + x.n))
                if itemsize == sizeof(float):
                    add_diagonal(x, count, adjoint, <const float*> x.a, &scratch[0], &values[offset])
                else:
                    add_diagonal(x, count, adjoint, <const double*> x.a, &scratch[0], &values[offset])
        return self.symmetrized(result, False)

    cdef void transpose_blocks(self, Blocks layout, const void* source, void* target, bint back) noexcept:
        """Transpose every block, or with `back` add the transposed blocks of `source` to `target`."""
        cdef Py_ssize_t row, state, column, start, rows, columns
        for row in range(layout.dims0.shape[0]):
            for state in range(4):
                column = layout.successor(row, state)
                if column < 0:
                    continue
                start, rows, columns = layout.offsets[row, state, column], layout.dims0[row], layout.dims2[column]
                if back:
                    rows, columns = columns, rows
                if self.plan.itemsize == sizeof(float):
                    transpose(<float*> source + start, <float*> target + start, rows, columns, back)
                else:
                    transpose(<double*> source + start, <double*> target + start, rows, columns, back)


cdef Product narrowed(Product x, Patch source, Patch target, bint transposed, Py_ssize_t itemsize) noexcept:
    """The part of `x` that takes one patch of b to one of out. Both blocks may be stored `transposed`."""
    if transposed:
        source = Patch(source.column, source.n_columns, source.row, source.n_rows)
        target = Patch(target.column, target.n_columns, target.row, target.n_rows)
    x.m, x.p, x.q, x.n = target.n_rows, source.n_rows, source.n_columns, target.n_columns
    x.a = <char*> x.a + (target.row * x.lda + source.row) * itemsize
    x.b = <char*> x.b + (source.row * x.ldb + source.column) * itemsize
    x.c = <char*> x.c + (source.column * x.ldc + target.column) * itemsize
    x.out = <char*> x.out + (target.row * x.ldout + target.column) * itemsize
    return x


cdef void add_diagonal(const Product* x, int count, bint adjoint, const real* a, double* scratch, double* values) noexcept:
    """Add Σ_k diag(a[k]) ⊗ diag(c[k]), which is one product of the diagonals. `a` is x.a, and sets the precision."""
    cdef const real* c = <const real*> x.c
    cdef double* rows = scratch
    cdef double* columns = scratch + count * x.m
    cdef Py_ssize_t k, i
    for k in range(count):
        for i in range(x.m):
            rows[k * x.m + i] = 1 if a == NULL else a[k * x.a_step + i * (x.lda + 1)]
        for i in range(x.n):
            columns[k * x.n + i] = 1 if c == NULL else c[k * x.c_step + i * (x.ldc + 1)]
    if adjoint:
        gemm(True, False, x.n, x.m, count, x.alpha, columns, x.n, rows, x.m, 1.0, values, x.m)
    else:
        gemm(True, False, x.m, x.n, count, x.alpha, rows, x.m, columns, x.n, 1.0, values, x.ldout)


cdef void transpose(real* source, real* target, Py_ssize_t rows, Py_ssize_t columns, bint add) noexcept:
    cdef Py_ssize_t i, j
    for j in range(columns):
        for i in range(rows):
            target[j * rows + i] = source[i * columns + j] + (target[j * rows + i] if add else 0)
