"""Slater and Condon's rules, for determinants in up to 64 orbitals.

A determinant is a row of two bit strings, for the up and the down electrons. Its creators are in rising order, and
the up ones come first.
"""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int32_t, uint64_t


cdef struct Orbitals:
    int n_filled, n_empty
    int filled[64]
    int empty[64]


cdef inline int count_bits(uint64_t bits) noexcept nogil:
    bits -= (bits >> 1) & 0x5555555555555555ULL
    bits = (bits & 0x3333333333333333ULL) + ((bits >> 2) & 0x3333333333333333ULL)
    return (((bits + (bits >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL) >> 56


cdef inline uint64_t bit(int orbital) noexcept nogil:
    return <uint64_t> 1 << orbital


cdef inline int lowest(uint64_t bits) noexcept nogil:
    return count_bits((bits - 1) & ~bits)


cdef inline double hop_sign(uint64_t string, int source, int target) noexcept nogil:
    return 1 - 2 * (count_bits(string & ~bit(source) & ((bit(source) - 1) ^ (bit(target) - 1))) & 1)


cdef void sort_orbitals(uint64_t string, int n, Orbitals* orbitals) noexcept nogil:
    cdef int i
    orbitals.n_filled = orbitals.n_empty = 0
    for i in range(n):
        if string & bit(i):
            orbitals.filled[orbitals.n_filled] = i
            orbitals.n_filled += 1
        else:
            orbitals.empty[orbitals.n_empty] = i
            orbitals.n_empty += 1


cdef class Sums:
    """A hash table of determinants, each with a row of sums. It has room for `capacity` of them."""

    cdef uint64_t[:, ::1] determinants
    cdef double[:, ::1] sums
    cdef int32_t[::1] slots  # a row's number plus one
    cdef Py_ssize_t count
    cdef int shift

    def __init__(self, capacity, width):
        n_bits = int(1.5 * capacity + 1).bit_length()
        self.determinants, self.sums = np.empty((capacity, 2), np.uint64), np.empty((capacity, width))
        self.slots, self.shift = np.zeros(1 << n_bits, np.int32), 64 - n_bits

    cdef void add(self, uint64_t up, uint64_t down, double factor, const double* values) noexcept nogil:
        cdef Py_ssize_t row, k, slot = ((up * 0x9E3779B97F4A7C15ULL ^ down) * 0xBF58476D1CE4E5B9ULL) >> self.shift
        while True:
            row = self.slots[slot] - 1
            if row < 0 or (self.determinants[row, 0] == up and self.determinants[row, 1] == down):
                break
            slot = (slot + 1) & (self.slots.shape[0] - 1)
        if row < 0:
            row, self.count = self.count, self.count + 1
            self.slots[slot], self.determinants[row, 0], self.determinants[row, 1] = row + 1, up, down
            for k in range(self.sums.shape[1]):
                self.sums[row, k] = 0
        for k in range(self.sums.shape[1]):
            self.sums[row, k] += factor * values[k]


cdef class SlaterCondon:
    """The Hamiltonian of the integrals `h` and `eri`, in chemists' order, between determinants."""

    cdef const double[:, ::1] h, coulomb, exchange
    cdef const double[:, :, :, ::1] eri
    cdef int n

    def __init__(self, h, eri):
        self.n = len(h)
        if self.n > 64 or np.shape(h) != (self.n,) * 2 or np.shape(eri) != (self.n,) * 4:
            raise ValueError("the integrals must be those of up to 64 orbitals")
        self.h, self.eri = np.ascontiguousarray(h, float), np.ascontiguousarray(eri, float)
        self.coulomb, self.exchange = (np.einsum(indices, self.eri).copy() for indices in ("ppqq->pq", "pqqp->pq"))

    cdef double energy(self, uint64_t up, uint64_t down) noexcept nogil:
        cdef int filled[128]
        cdef int count = 0, first, spin, i, j, p
        cdef uint64_t string
        cdef double total = 0
        for spin in range(2):
            string, first = down if spin else up, count
            while string:
                p, string = lowest(string), string & (string - 1)
                total += self.h[p, p]
                for j in range(count):
                    total += self.coulomb[p, filled[j]]
                for j in range(first, count):
                    total -= self.exchange[p, filled[j]]
                filled[count] = p
                count += 1
        return total

    cdef double single(self, uint64_t own, uint64_t other, int i, int a) noexcept nogil:
        cdef double total = self.h[a, i], sign = hop_sign(own, i, a)
        cdef int p
        while own:
            p, own = lowest(own), own & (own - 1)
            total += self.eri[a, i, p, p] - self.eri[a, p, p, i]
        while other:
            p, other = lowest(other), other & (other - 1)
            total += self.eri[a, i, p, p]
        return sign * total

    cdef inline double alike(self, uint64_t string, int i, int a, int j, int b) noexcept nogil:
        cdef double sign = hop_sign(string, i, a) * hop_sign(string ^ bit(i) ^ bit(a), j, b)
        return sign * (self.eri[a, i, b, j] - self.eri[a, j, b, i])

    cdef double element(self, const uint64_t* bra, const uint64_t* ket, double spin_weight) noexcept nogil:
        cdef uint64_t up = bra[0] ^ ket[0], down = bra[1] ^ ket[1], left, entered
        cdef int degree = count_bits(up) + count_bits(down), spin = up == 0, i, a, j, b
        if degree > 4:
            return 0
        if degree == 0:
            return self.energy(ket[0], ket[1]) + spin_weight * count_bits(ket[1] & ~ket[0])
        left, entered = ket[spin] & ~bra[spin], bra[spin] & ~ket[spin]
        i, a = lowest(left), lowest(entered)
        if degree == 2:
            return self.single(ket[spin], ket[1 - spin], i, a)
        if not (up and down):
            return self.alike(ket[spin], i, a, lowest(left ^ bit(i)), lowest(entered ^ bit(a)))
        j, b = lowest(down & ket[1]), lowest(down & bra[1])
        return hop_sign(ket[0], i, a) * hop_sign(ket[1], j, b) * (self.eri[a, i, b, j] - spin_weight * (a == j and b == i))

    cdef const uint64_t[:, ::1] checked(self, determinants):
        rows = np.ascontiguousarray(determinants, np.uint64).reshape(-1, 2)
        counts = np.bitwise_count(rows)
        if (counts != counts[:1]).any() or int(rows.max(initial=0)) >> int(self.n):
            raise ValueError("the determinants differ in their numbers of electrons, or have too many orbitals")
        return rows

    def diagonal(self, determinants):
        """The energy of each determinant."""
        cdef const uint64_t[:, ::1] rows = self.checked(determinants)
        cdef double[::1] energies = np.empty(rows.shape[0])
        cdef Py_ssize_t i
        with nogil:
            for i in range(rows.shape[0]):
                energies[i] = self.energy(rows[i, 0], rows[i, 1])
        return np.asarray(energies)

    def matrix(self, determinants, double spin_weight=0):
        """H + `spin_weight` · S⁻S⁺ among the determinants. That term vanishes in the highest member of a multiplet."""
        cdef const uint64_t[:, ::1] rows = self.checked(determinants)
        cdef double[:, ::1] values = np.empty((rows.shape[0], rows.shape[0]))
        cdef Py_ssize_t i, j
        with nogil:
            for i in range(rows.shape[0]):
                for j in range(i + 1):
                    values[i, j] = values[j, i] = self.element(&rows[i, 0], &rows[j, 0], spin_weight)
        return np.asarray(values)

    def neighbours(self, determinants, const double[:, ::1] vectors, double smallest, Py_ssize_t most):
        """The other determinants to which one or two electrons move, and the rows of H · `vectors` for them.

        Products below `smallest` are left out, and so are new determinants beyond the first `most` or so. Also returns
        whether that limit was reached.
        """
        cdef const uint64_t[:, ::1] rows = self.checked(determinants)
        cdef const double[::1] sizes = np.abs(vectors).max(axis=1)
        if vectors.shape[0] != rows.shape[0]:
            raise ValueError("the vectors do not fit the determinants")
        each = excitation_count(self.n, count_bits(rows[0, 0]), count_bits(rows[0, 1]))
        most = min(most, each * rows.shape[0]) + rows.shape[0]
        cdef Sums table = Sums(most + each, vectors.shape[1])
        cdef Py_ssize_t row
        with nogil:
            for row in range(rows.shape[0]):
                table.add(rows[row, 0], rows[row, 1], 0, &vectors[row, 0])
            for row in range(rows.shape[0]):
                if table.count <= most and (sizes[row] > 0 or smallest == 0):
                    self.spread(&rows[row, 0], &vectors[row, 0], smallest / sizes[row] if smallest else 0, table)
        found = slice(rows.shape[0], table.count)
        return np.asarray(table.determinants)[found], np.asarray(table.sums)[found], table.count > most

    cdef void spread(self, const uint64_t* source, const double* amplitudes, double smallest, Sums table) noexcept nogil:
        cdef Orbitals orbitals[2]
        cdef uint64_t target[2]
        cdef uint64_t moved
        cdef const Orbitals* own
        cdef int spin, x, y, u, v, i, a, j, b
        cdef double value
        for spin in range(2):
            sort_orbitals(source[spin], self.n, orbitals + spin)
        for spin in range(2):
            own, target[1 - spin] = orbitals + spin, source[1 - spin]
            for x in range(own.n_filled):
                for y in range(own.n_empty):
                    i, a = own.filled[x], own.empty[y]
                    target[spin] = moved = source[spin] ^ bit(i) ^ bit(a)
                    value = self.single(source[spin], source[1 - spin], i, a)
                    if fabs(value) >= smallest:
                        table.add(target[0], target[1], value, amplitudes)
                    for u in range(x):
                        for v in range(y):
                            j, b = own.filled[u], own.empty[v]
                            if fabs(self.eri[a, i, b, j] - self.eri[a, j, b, i]) >= smallest:
                                target[spin] = moved ^ bit(j) ^ bit(b)
                                table.add(target[0], target[1], self.alike(source[spin], i, a, j, b), amplitudes)
                    for v in range(0 if spin else orbitals[1].n_empty):
                        for u in range(orbitals[1].n_filled):
                            j, b = orbitals[1].filled[u], orbitals[1].empty[v]
                            if fabs(self.eri[a, i, b, j]) >= smallest:
                                value = hop_sign(source[0], i, a) * hop_sign(source[1], j, b) * self.eri[a, i, b, j]
                                table.add(moved, source[1] ^ bit(j) ^ bit(b), value, amplitudes)


def excitation_count(n_orbitals, n_up, n_dn):
    """To how many determinants one or two electrons can move."""
    ups, downs = (count * (n_orbitals - count) for count in (n_up, n_dn))
    alike = sum([count * (n_orbitals - count) * (count - 1) * (n_orbitals - count - 1) // 4 for count in (n_up, n_dn)])
    return ups + downs + ups * downs + alike
