"""One site of an MPO, compiled for the kernels. It serves both directions."""

import numpy as np

from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int64_t

from gaussletdmrg._kernels.blocks cimport RIGHT, Sectors
from gaussletdmrg._kernels.charges cimport reduced
from gaussletdmrg._kernels.memory cimport address
from gaussletdmrg._kernels.recoupling cimport recoupling_table, step_spin

cdef enum:
    ELECTRON_STATES = 4


cdef class SiteTerms:
    """The `SiteTerm`s of a site with `states` between the channels `left` and `right`. Those `halved` imply their adjoints.

    With a `largest_spin` (doubled) of 0 or more, the site holds electrons, channels and links are multiplets, and no
    link exceeds that spin.
    """

    def __cinit__(
        self, terms, halved, Link left not None, SiteStates states not None, Link right not None, int largest_spin=-1
    ):
        self.left, self.states, self.right, self.largest_spin, self.held = left, states, right, largest_spin, []
        if largest_spin >= 0 and states.count != ELECTRON_STATES:
            raise ValueError("only electrons have multiplets")
        cdef Py_ssize_t most = states.count * states.count, first
        self.terms = <Term*> PyMem_Malloc((len(terms) * (1 + most // MOST_MOVES) + 1) * sizeof(Term))
        self.entries = <Entry*> PyMem_Malloc((len(terms) * most + 1) * sizeof(Entry))
        if self.terms == NULL or self.entries == NULL:
            raise MemoryError
        cdef Entry* entries = self.entries
        cdef Term whole
        cdef Term* term
        for given, is_halved in zip(terms, halved, strict=True):
            self.compile(&whole, given, np.ascontiguousarray(given.operator, float), entries)
            whole.halved = is_halved
            for first in range(0, max(whole.n_entries, 1), MOST_MOVES):
                term = self.terms + self.count
                term[0] = whole
                term.entries, term.n_entries = entries + first, min(<int> MOST_MOVES, whole.n_entries - first)
                self.most_entries = max(self.most_entries, term.n_entries)
                self.n_channels += (1 + term.halved) * min(term.ends[LEFT].count, term.ends[RIGHT].count)
                self.count += 1
            entries += whole.n_entries

    def __dealloc__(self):
        PyMem_Free(self.terms)
        PyMem_Free(self.entries)

    cdef Link link(self, int side):
        return self.right if side else self.left

    cdef int compile(self, Term* term, given, operator, Entry* entries) except -1:
        cdef const int64_t* charges = self.states.charges
        cdef double scale = 1
        cdef int side, i, d = self.states.count
        cdef const Sectors* channels
        if operator.shape != (d, d):
            raise ValueError("an MPO term's operator does not fit its site")
        n_source, n_target = given.shape
        term.ends[LEFT] = End(given.source, given.source_start, n_source, 0)
        term.ends[RIGHT] = End(given.target, given.target_start, n_target, 0)
        for side in range(2):
            channels, i = &self.link(side).sectors, term.ends[side].sector
            if not (0 <= i < channels.count and 0 <= term.ends[side].first <= channels.dims[i] - term.ends[side].count):
                raise ValueError("an MPO term reaches beyond the channels of its link")
        term.weights = NULL
        if isinstance(given.weights, np.ndarray):
            if n_source == n_target == 1:
                scale = given.weights.item()
            else:
                self.held.append(hold_weights(term, given.weights))
        cdef const double* values = <const double*> address(operator, sizeof(double), d * d)
        cdef int64_t left_charge = self.left.sectors.charges[term.ends[LEFT].sector]
        cdef int64_t right_charge = self.right.sectors.charges[term.ends[RIGHT].sector]
        for i in range(d * d):
            if values[i] != 0 and reduced(&self.states.rule.cycles, left_charge + charges[i // d] - charges[i % d] - right_charge):
                raise ValueError("an MPO term does not conserve charge")
        cdef int right_rank = twice_spin(&self.states.rule.cycles, right_charge)
        term.left_rank, term.recoupling = twice_spin(&self.states.rule.cycles, left_charge), NULL
        if self.largest_spin >= 0 and (term.left_rank or right_rank):
            table = recoupling_table(term.left_rank, right_rank, self.largest_spin)
            term.recoupling = <const double*> address(table, sizeof(double), 0)
            self.held.append(table)
        list_entries(term, values, d, scale, entries)
        return 0

    def strengths_squared(self, int side, onward):
        """For each channel on `side`, roughly the squared size of the operators that complete it, given the other's."""
        cdef const Sectors* near = &self.link(side).sectors
        cdef const Sectors* far = &self.link(1 - side).sectors
        result = np.zeros(near.firsts[near.count])
        cdef double* squares = <double*> address(result, sizeof(double), 0)
        cdef const double* given = <const double*> address(onward, sizeof(double), far.firsts[far.count])
        cdef const Term* term
        cdef End here, there
        cdef double size, weight
        cdef int t, i, j
        for t in range(self.count):
            term = self.terms + t
            here, there, size = term.ends[side], term.ends[1 - side], 0
            for i in range(term.n_entries):
                size = max(size, term.entries[i].values[0] ** 2, term.entries[i].values[1] ** 2)
            for i in range(here.count):
                for j in range(i if term.weights == NULL else 0, i + 1 if term.weights == NULL else there.count):
                    weight = 1 if term.weights == NULL else term.weights[i * here.stride + j * there.stride]
                    squares[near.firsts[here.sector] + here.first + i] += size * weight**2 * (
                        given[far.firsts[there.sector] + there.first + j] if there.sector >= FIRST_CHANNELS else 1.0
                    )
        return result


cdef object hold_weights(Term* term, weights):
    if weights.dtype != float or not (weights.flags.c_contiguous or weights.flags.f_contiguous):
        weights = np.ascontiguousarray(weights, float)
    cdef Py_buffer view
    PyObject_GetBuffer(weights, &view, PyBUF_RECORDS_RO)
    term.weights = <const double*> view.buf
    term.ends[LEFT].stride, term.ends[RIGHT].stride = view.strides[0] // 8, view.strides[1] // 8
    PyBuffer_Release(&view)
    return weights


cdef void list_entries(Term* term, const double* operator, int d, double scale, Entry* entries) noexcept:
    """Among multiplets, either step of one electron may draw on the entries of both its spins."""
    cdef int bra, ket, i, j
    cdef Entry entry
    term.entries, term.n_entries = entries, 0
    for bra in range(d):
        for ket in range(d):
            entry.states[0], entry.states[1], entry.values[0], entry.values[1] = bra, ket, 0, 0
            if term.recoupling == NULL:
                entry.values[0] = scale * operator[d * bra + ket]
            else:
                for i in range(1 + step_spin(bra)):
                    for j in range(1 + step_spin(ket)):
                        entry.values[j] += scale * operator[d * (1 + i if step_spin(bra) else bra) + (1 + j if step_spin(ket) else ket)]
            if entry.values[0] != 0 or entry.values[1] != 0:
                entries[term.n_entries] = entry
                term.n_entries += 1
