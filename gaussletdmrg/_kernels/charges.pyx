"""Charges as the kernels see them: one integer, whose digits are the conserved numbers."""

import numpy as np

from gaussletdmrg._kernels.memory cimport address


cdef class ChargeRule:
    """How packed charges add. Each digit has a shift, a width in bits, and a modulus, which is 0 for a plain sum."""

    def __cinit__(self, digits=()):
        for shift, width, modulus in digits:
            self.cycles.bias += 1 << (shift + width - 1)
            self.cycles.last_width = width
            if modulus:
                if self.cycles.count == MOST_CYCLES:
                    raise ValueError(f"at most {MOST_CYCLES} charges can be cyclic")
                self.cycles.shifts[self.cycles.count], self.cycles.widths[self.cycles.count] = shift, width
                self.cycles.moduli[self.cycles.count] = modulus
                self.cycles.count += 1

    def reduced(self, int64_t charge):
        """A sum or difference of packed charges, with each cyclic digit brought below its modulus."""
        return reduced(&self.cycles, charge)

    def all_reduced(self, charges):
        """`reduced` for each of an array of charges."""
        result = np.array(charges, np.int64, order="C")
        cdef int64_t* values = <int64_t*> address(result.reshape(-1), sizeof(int64_t), 0)
        cdef Py_ssize_t i
        for i in range(result.size if self.cycles.count else 0):
            values[i] = reduced(&self.cycles, values[i])
        return result


cdef class SiteStates:
    """The states of a site, given by their packed `charges`. Several may have the same."""

    def __cinit__(self, charges, ChargeRule rule not None):
        charges = np.array(charges, np.int64)
        steps = np.unique(rule.all_reduced(charges[:, None] - charges))
        self.rule, self.count, self.n_steps, self.held = rule, len(charges), len(steps), (charges, steps)
        self.charges = <const int64_t*> address(charges, sizeof(int64_t), self.count)
        self.steps = <const int64_t*> address(steps, sizeof(int64_t), self.n_steps)
