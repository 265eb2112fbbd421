"""The environment update: carry every MPO channel across one site.

Terms are `networks.mpo.SiteTerm`s. Sector 0 of an environment holds the overlap of its basis, and
`orthonormal` promises that this is the identity.
"""

import numpy as np

from cython.parallel cimport prange
from libc.string cimport memcpy, memset

from gaussletdmrg._kernels.flip cimport FlipBasis, Part, Patch, patches, state_sign
from gaussletdmrg._kernels.products cimport Blocks, Plan, Product, Stack, empty_stack, gemm, mix, mixed, stack

cdef enum:
    THREADING_BOND = 2000  # entries of the largest bond matrix


cdef int plan_transfer(
    Plan plan, Stack source, bint is_identity, const double[:, :] operator, Blocks site, Stack target,
    FlipBasis old, FlipBasis new,
) except -1:
    """target[k] += Σ operator[s', s] · site[:, s', :]ᵀ · source[k] · site[:, s, :]."""
    cdef Py_ssize_t bra, ket, row, column, new_row, new_column, i, j
    cdef Patch left[2]
    cdef Patch right[2]
    cdef Product x
    x.a_transposed, x.a_step, x.c_step, x.halved_factor = True, 0, 0, 1
    if is_identity:  # which the patches would cut into pieces that are not
        old = new = None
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
                    if target.block(new_row, new_column) == NULL:
                        raise ValueError("an MPO term does not conserve charge")
                    x.lda, x.ldb, x.ldc = site.dims2[new_row], site.dims0[column], site.dims2[new_column]
                    x.ldout, x.alpha = x.ldc, operator[bra, ket]
                    x.b_step, x.out_step = site.dims0[row] * x.ldb, x.lda * x.ldout
                    for i in range(patches(site, row, bra, new_row, old, new, left)):
                        for j in range(patches(site, column, ket, new_column, old, new, right)):
                            x.m, x.p, x.q, x.n = left[i].n_columns, left[i].n_rows, right[j].n_rows, right[j].n_columns
                            x.a = site.block(row, bra, new_row) + left[i].row * x.lda + left[i].column
                            x.b = source.block(row, column, left[i].row * x.ldb + right[j].row)
                            x.c = site.block(column, ket, new_column) + right[j].row * x.ldc + right[j].column
                            x.out = target.block(new_row, new_column, left[i].column * x.ldout + right[j].column)
                            add_transfer(plan, x, is_identity)
    return 0


cdef int plan_even_transfer(
    Plan plan, Stack source, bint is_identity, const double[:, :] operator, Blocks site, Stack target,
    FlipBasis old, FlipBasis new,
) except -1:
    """The same for channels that the flip leaves alone: only the leading blocks, and only within one parity."""
    cdef Py_ssize_t row, state, column, a, b
    cdef Part rows[2]
    cdef Part columns[2]
    cdef bint row_is_own, column_is_own
    cdef Product x
    x.a_transposed, x.a_step, x.c_step, x.halved_factor = True, 0, 0, 1
    for row in range(site.dims0.shape[0]):
        for state in range(4):
            column = site.successor(row, state)
            if column < 0 or operator[state, state] == 0 or old.partners[row] > row or new.partners[column] > column:
                continue
            row_is_own, column_is_own = old.partners[row] == row, new.partners[column] == column
            x.alpha = operator[state, state] * (2 if column_is_own and not row_is_own else 1)
            x.ldb = site.dims0[row]
            x.lda = x.ldc = x.ldout = site.dims2[column]
            x.b_step, x.out_step = x.ldb * x.ldb, x.ldout * x.ldout
            for a in range(old.parts(row, rows)):
                for b in range(new.parts(column, columns)):
                    if row_is_own and column_is_own and rows[a].sign * state_sign(state) != columns[b].sign:
                        continue
                    x.a = x.c = site.block(row, state, column) + rows[a].start * x.lda + columns[b].start
                    x.b = source.block(row, row, rows[a].start * (x.ldb + 1))
                    x.out = target.block(column, column, columns[b].start * (x.ldout + 1))
                    x.p = x.q = rows[a].size
                    x.m = x.n = columns[b].size
                    add_transfer(plan, x, is_identity)
    return 0


cdef int plan_clearing(Plan plan, Stack target, FlipBasis copied) except -1:
    """target[k] = 0, but for the blocks that will be copied from their partners."""
    cdef Py_ssize_t row, column
    cdef Product x
    memset(&x, 0, sizeof(Product))
    for row in range(target.blocks.dims1.shape[0]):
        for column in range(target.blocks.dims2.shape[0]):
            x.out, x.m, x.n = target.block(row, column), target.blocks.dims1[row], target.blocks.dims2[column]
            x.out_step = x.m * x.n
            if x.out != NULL and (copied is None or copied.partners[row] <= row):
                plan.add(x)
    return 0


cdef inline int add_transfer(Plan plan, Product x, bint is_identity) except -1:
    if is_identity:
        x.b, x.ldb, x.b_step, x.q, x.c = x.c, x.ldc, 0, x.n, NULL
    return plan.add(x)


cdef void copy_to_partners(Blocks environment, FlipBasis flip) noexcept:
    cdef Py_ssize_t channels, sector, partner
    for channels in range(environment.dims0.shape[0]):
        for sector in range(environment.dims1.shape[0]):
            partner = flip.partners[sector]
            if partner < sector and environment.is_neutral(channels):
                memcpy(
                    environment.block(channels, partner, partner),
                    environment.block(channels, sector, sector),
                    environment.dims0[channels] * environment.dims1[sector] ** 2 * sizeof(double),
                )


def width(term):
    return term.shape[1]


def extend(environment, terms, tensor, extended, bint orthonormal, int n_threads, flips=None):
    """Fill `extended` with what `terms` make of `environment` across `tensor` (old link, site, new link).

    `flips`, the `FlipBasis` of both links, promises that the flip leaves `tensor` and all neutral channels alone.
    """
    cdef Blocks old = Blocks.of(environment), site = Blocks.of(tensor), new = Blocks.of(extended)
    cdef Plan plan = Plan(sizeof(double))
    cdef Stack source, target
    cdef bint is_identity
    cdef Py_ssize_t n_source, n_target
    cdef Py_ssize_t sector, first, end
    cdef FlipBasis old_flip, new_flip
    old_flip, new_flip = flips or (None, None)
    spread_later = []
    # A sector's widest term clears its channels as it goes, while they are in cache; the rest are cleared first.
    widest = {term.target: term for term in sorted(terms, key=width) if term.shape[0] >= term.shape[1]}
    copied = [new_flip if new.is_neutral(sector) else None for sector in range(len(new.dims0))]
    for sector in range(new.dims0.shape[0]):
        term = widest.get(sector)
        first = 0 if term is None else term.target_start
        end = 0 if term is None else first + width(term)
        for first, end in [(0, first), (end, new.dims0[sector])]:
            if end > first:
                plan.begin(end - first, sector + first, NULL)
                plan_clearing(plan, stack(new, sector, first), copied[sector])
    others = list(terms)
    for term in widest.values():
        others.remove(term)  # once: a term that is listed twice counts twice
    for rank, term in enumerate([*widest.values(), *others]):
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
        # Every write to one channel falls to the same share.
        plan.begin(min(n_source, n_target), term.target + term.target_start, NULL)
        if rank < len(widest):
            plan_clearing(plan, target, copied[term.target])
        if copied[term.target] is not None:
            plan_even_transfer(plan, source, is_identity, term.operator, site, target, old_flip, new_flip)
        else:
            plan_transfer(plan, source, is_identity, term.operator, site, target, old_flip, new_flip)
    plan.run(n_threads, NULL, 0)
    for source, target, weights in spread_later:
        mix(source, target, weights, n_threads)
    if flips is not None:
        copy_to_partners(new, new_flip)


def move_center(isometry, center, following, moved, int n_threads):
    """Fill `moved` with isometryᵀ · center · following, where `following` is (far link, site, near link)."""
    cdef Blocks basis = Blocks.of(isometry), old = Blocks.of(center)
    cdef Blocks onward = Blocks.of(following), new = Blocks.of(moved)
    cdef Py_ssize_t sector, n_sectors = basis.dims2.shape[0]
    cdef double[:, ::1] bonds = np.empty((n_sectors, max(basis.dims2) * max(old.dims2)))
    if bonds.shape[1] < THREADING_BOND:
        n_threads = 1
    for sector in prange(n_sectors, nogil=True, num_threads=n_threads, schedule="dynamic"):
        move_sector(basis, old, onward, new, sector, &bonds[sector, 0])


cdef void move_sector(
    Blocks basis, Blocks old, Blocks onward, Blocks new, Py_ssize_t sector, double* bond
) noexcept nogil:
    cdef Py_ssize_t row, state, column, far, found = -1
    cdef int m = basis.dims2[sector], n = 0
    for row in range(basis.dims0.shape[0]):
        for state in range(4):
            column = old.successor(row, state)
            if column < 0 or basis.offsets[row, state, sector] < 0:
                continue
            n = old.dims2[column]
            gemm(
                True, False, m, n, basis.dims0[row], 1.0, basis.block(row, state, sector), m,
                old.block(row, state, column), n, 0.0 if found < 0 else 1.0, bond, n,
            )
            found = column
    for state in range(4):
        far = new.successor(sector, state)
        if found >= 0 and far >= 0:
            gemm(
                False, True, m, new.dims2[far], n, 1.0, bond, n,
                onward.block(far, state, found), n, 0.0, new.block(sector, state, far), new.dims2[far],
            )
