"""The environment update: carry every MPO channel across one site.

Terms are `networks.mpo.SiteTerm`s. Sector 0 of an environment holds the overlap of its basis, and
`orthonormal` promises that this is the identity.
"""

import numpy as np

from libc.stdint cimport int64_t

from gaussletdmrg._kernels.products cimport Blocks, Plan, Product, Stack, empty_stack, mix, mixed, stack


cdef int plan_transfer(
    Plan plan, Stack source, bint is_identity, const double[:, :] operator, Blocks site, Stack target
) except -1:
    """target[k] += Σ operator[s', s] · site[:, s', :]ᵀ · source[k] · site[:, s, :]."""
    cdef Py_ssize_t bra, ket, row, column, new_row, new_column
    cdef Product x
    x.a_transposed, x.a_step, x.c_step = True, 0, 0
    for row in range(site.dims0.shape[0]):
        for column in range(site.dims0.shape[0]):
            if source.block(row, column) == NULL:
                continue
            for bra in range(4):
                for ket in range(4):
                    if operator[bra, ket] == 0:
                        continue
                    new_row, new_column = site.successor(row, bra), site.successor(column, ket)
                    if new_row < 0 or new_column < 0:
                        continue
                    x.a, x.b = site.block(row, bra, new_row), source.block(row, column)
                    x.c, x.out = site.block(column, ket, new_column), target.block(new_row, new_column)
                    if x.out == NULL:
                        raise ValueError("an MPO term does not conserve charge")
                    x.m, x.p = site.dims2[new_row], site.dims0[row]
                    x.q, x.n = site.dims0[column], site.dims2[new_column]
                    x.b_step, x.out_step, x.alpha = x.p * x.q, x.m * x.n, operator[bra, ket]
                    if is_identity:
                        x.b, x.c, x.q, x.b_step = x.c, NULL, x.n, 0
                    plan.add(x)
    return 0


def extend(environment, terms, tensor, extended, bint orthonormal, int n_threads):
    """Add to `extended` what `terms` make of `environment` across `tensor` (old link, site, new link)."""
    cdef Blocks old = Blocks.of(environment), site = Blocks.of(tensor), new = Blocks.of(extended)
    cdef Plan plan = Plan()
    cdef Stack source, target
    cdef bint is_identity
    cdef Py_ssize_t n_source, n_target
    spread_later = []
    for term in terms:
        source, target = stack(old, term.source, term.source_start), stack(new, term.target, term.target_start)
        n_source, n_target = term.shape
        is_identity = orthonormal and term.source == 0
        if isinstance(term.weights, np.ndarray):
            # The costly transfer runs on whichever side has fewer channels.
            if n_source < n_target:
                spread_later.append((empty_stack(target, n_source), target, term.weights.T))
                target = spread_later[len(spread_later) - 1][0]
            else:
                source, is_identity = mixed(source, term.weights.T, n_threads), False
                plan.held.append(source)
        # Every write to one channel falls to the same thread.
        plan.begin(min(n_source, n_target), term.target + term.target_start, NULL)
        plan_transfer(plan, source, is_identity, term.operator, site, target)
    plan.run(plan.useful_threads(n_threads), 0)
    for source, target, weights in spread_later:
        mix(source, target, weights, n_threads)


def enlarged_block(environment, terms, const int64_t[:, ::1] charges, const int64_t[:, ::1] starts, dict matrices):
    """Add `terms` with one target channel to `matrices`, which are over the fused (link ⊗ site) space.

    `charges` and `starts` place each pair (link sector, site state) in that space.
    """
    cdef Blocks old = Blocks.of(environment)
    cdef Stack source
    cdef const double[:, :] operator
    cdef double[:, ::1] matrix
    cdef const double* block
    cdef double* out
    cdef Py_ssize_t bra, ket, row, column, i, j, width
    for term in terms:
        source, operator = stack(old, term.source, term.source_start), term.operator
        if isinstance(term.weights, np.ndarray):
            source = mixed(source, term.weights.T, 1)
        for row in range(old.dims1.shape[0]):
            for column in range(old.dims2.shape[0]):
                block, width = source.block(row, column), old.dims2[column]
                if block == NULL:
                    continue
                for bra in range(4):
                    for ket in range(4):
                        if operator[bra, ket] == 0 or charges[row, bra] not in matrices:
                            continue
                        if charges[row, bra] != charges[column, ket]:
                            raise ValueError("an MPO term does not conserve charge")
                        matrix = matrices[charges[row, bra]]
                        for i in range(old.dims1[row]):
                            out = &matrix[starts[row, bra] + i, starts[column, ket]]
                            for j in range(width):
                                out[j] += operator[bra, ket] * block[i * width + j]
