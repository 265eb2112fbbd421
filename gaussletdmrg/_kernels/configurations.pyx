"""Searches among configurations, whose sites hold 0 to 3: bit 0 is the up electron and bit 1 the down one."""

import numpy as np

from libc.math cimport INFINITY, exp
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint64_t


cdef inline uint64_t next_random(uint64_t* state) noexcept nogil:
    """The upper half of a 64-bit linear congruential generator."""
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return state[0] >> 32


def anneal(const double[:, :] levels, const double[:, :, :, :] pairs, start, const double[:] temperatures, uint64_t seed):
    """The lowest configuration that Metropolis steps meet, with 4 N of them at each of the `temperatures`.

    The energy is Σ levels[σ, i] n_iσ + ½ Σ pairs[σ, τ, i, j] n_iσ n_jτ, without the terms of an electron with itself.
    A step exchanges the up electrons, the down electrons, or both, of two sites at any distance.
    """
    cdef Py_ssize_t n = levels.shape[1], i, j, stage, step
    if len(start) != n or levels.shape[0] != 2 or tuple(pairs.shape)[:4] != (2, 2, n, n):
        raise ValueError("the levels, the pairs and the configuration do not have the same sites")
    cdef uint8_t[::1] present = np.array(start, np.uint8), best = np.array(start, np.uint8)
    cdef double[:, ::1] fields = np.array(levels, order="C")
    cdef Py_ssize_t sites[4]
    cdef int spins[4]
    cdef double signs[4]
    cdef int spin, count, a, b, moved
    cdef double change, energy = 0, lowest = 0
    with nogil:
        for i in range(n):
            for spin in range(2):
                if present[i] >> spin & 1:
                    add_field(fields, pairs, spin, i, 1)
        for stage in range(temperatures.shape[0]):
            for step in range(4 * n):
                i, j, count, change = next_random(&seed) % n, next_random(&seed) % n, 0, 0
                moved = (present[i] ^ present[j]) & (1 + next_random(&seed) % 3)
                for spin in range(2):
                    if moved >> spin & 1:
                        sites[count], sites[count + 1], spins[count], spins[count + 1] = i, j, spin, spin
                        signs[count] = 1 - 2 * (present[i] >> spin & 1)
                        signs[count + 1], count = -signs[count], count + 2
                for a in range(count):
                    change += signs[a] * fields[spins[a], sites[a]]
                    for b in range(a):
                        change += signs[a] * signs[b] * pairs[spins[a], spins[b], sites[a], sites[b]]
                if change > 0 and next_random(&seed) >= 4294967296.0 * exp(-change / temperatures[stage]):
                    continue
                for a in range(count):
                    add_field(fields, pairs, spins[a], sites[a], signs[a])
                present[i] ^= moved
                present[j] ^= moved
                energy += change
                if energy < lowest:
                    lowest = energy
                    best[:] = present
    return np.array(best, np.int64)


cdef void add_field(double[:, ::1] fields, const double[:, :, :, :] pairs, int spin, Py_ssize_t site, double sign) noexcept nogil:
    cdef Py_ssize_t j
    cdef int other
    for other in range(2):
        for j in range(fields.shape[1]):
            fields[other, j] += sign * pairs[spin, other, site, j]
    fields[spin, site] -= sign * pairs[spin, spin, site, site]


def lowest_paths(list steps, list energies, const int64_t[:, :, ::1] windows, int n_nodes, int count):
    """The `count` paths of least energy through a row of stages: their energies, and the step that each takes in each.

    `steps[s]` has a row (node before, node after, up electrons added, down electrons added) for each step of stage
    s, and `energies[s]` their energies. Paths start at node 0 with no electrons, and end at node 0. After s stages
    they hold from `windows[s, σ, 0]` to `windows[s, σ, 1]` electrons of spin σ; the last window is one charge.
    """
    cdef Py_ssize_t n_stages = len(steps), stage, step, up, down, place, old_up, old_down
    cdef int rank
    cdef const int64_t[:, ::1] rows
    cdef const double[::1] costs
    cdef double[:, :, :, ::1] old, new = np.full((n_nodes, 1, 1, count), INFINITY)
    cdef uint16_t[:, :, :, ::1] came_by
    cdef double energy
    if windows.shape[0] != n_stages + 1 or len(energies) != n_stages:
        raise ValueError("there must be energies for each stage, and a window before and after it")
    new[0, 0, 0, 0], origins = 0, []
    for stage in range(n_stages):
        rows, costs, old = steps[stage], energies[stage], new
        nodes = steps[stage][:, :2]
        if len(rows) != len(costs) or len(rows) * count > 65535 or nodes.min() < 0 or nodes.max() >= n_nodes:
            raise ValueError(f"the steps of stage {stage} are too many, lack energies, or name unknown nodes")
        shape = n_nodes, *(np.diff(windows[stage + 1]).ravel() + 1), count
        origins.append(np.zeros(shape, np.uint16))
        new, came_by = np.full(shape, INFINITY), origins[stage]
        with nogil:
            for step in range(rows.shape[0]):
                for up in range(new.shape[1]):
                    old_up = up + windows[stage + 1, 0, 0] - rows[step, 2] - windows[stage, 0, 0]
                    for down in range(new.shape[2] if 0 <= old_up < old.shape[1] else 0):
                        old_down = down + windows[stage + 1, 1, 0] - rows[step, 3] - windows[stage, 1, 0]
                        for rank in range(count if 0 <= old_down < old.shape[2] else 0):
                            energy = old[rows[step, 0], old_up, old_down, rank] + costs[step]
                            if not sort_in(
                                &new[rows[step, 1], up, down, 0], &came_by[rows[step, 1], up, down, 0], count, energy, step * count + rank
                            ):
                                break
    totals = np.array(new[0, 0, 0])
    totals = totals[np.isfinite(totals)]
    paths = np.zeros((len(totals), n_stages), np.int64)
    for place in range(len(totals)):
        node, charge, rank = 0, np.array(windows[n_stages, :, 0]), place
        for stage in range(n_stages - 1, -1, -1):
            up, down = charge[0] - windows[stage + 1, 0, 0], charge[1] - windows[stage + 1, 1, 0]
            step, rank = divmod(int(origins[stage][node, up, down, rank]), count)
            paths[place, stage], node, charge = step, steps[stage][step, 0], charge - steps[stage][step, 2:]
    return totals, paths


cdef inline bint sort_in(double* energies, uint16_t* origins, int count, double energy, uint16_t origin) noexcept nogil:
    """Returns whether `energy` is among the `count` lowest."""
    cdef int place = count - 1
    if not energy < energies[place]:
        return False
    while place and energy < energies[place - 1]:
        energies[place], origins[place], place = energies[place - 1], origins[place - 1], place - 1
    energies[place], origins[place] = energy, origin
    return True
