"""Environments: for each channel of an MPO, its matrix between the states of one link.

A left environment has the original bra as its rows. A right one is transposed, so that from its own side it looks
like a left one. The identity is the channel whose sector has the number of that side: START or DONE.
"""

import numpy as np

from cython.parallel cimport prange
from libc.string cimport memcmp, memset

from gaussletdmrg._kernels.blocks cimport Sectors, find
from gaussletdmrg._kernels.charges cimport SiteStates
from gaussletdmrg._kernels.memory cimport address
from gaussletdmrg._kernels.products cimport Factors, add_multiple, begin_job, end_job, product, threads_for
from gaussletdmrg._kernels.recoupling cimport spin_raising, twice_spin
from gaussletdmrg._kernels.terms cimport FIRST_CHANNELS
from gaussletdmrg._kernels.threads cimport running_threads

cdef enum:
    TILE_WIDTH = 1536


cdef class Environment:
    """The unfilled environment of the sites on `side` of a link, which is `bra` in one state and `ket` in the other.

    With `energies`, the link's states are orthonormal eigenstates of those sites, and START and DONE are not stored.
    `allocate(size)` gives the memory, whose type sets the precision.
    """

    def __init__(
        self, Link channels not None, Link bra not None, Link ket not None, int side, bint multiplets,
        energies=None, allocate=np.empty,
    ):
        cdef int n_sectors = channels.sectors.count, n_rows = bra.sectors.count, sector, n_blocks = 0
        self.channels, self.bra, self.ket, self.side, self.multiplets = channels, bra, ket, side, multiplets
        if energies is not None:
            self.energies, self.levels = energies, <double*> address(energies, sizeof(double), bra.sectors.firsts[n_rows])
        for sector in range(n_sectors):
            n_blocks += n_rows * (1 + multiplets * max(twice_spin(bra.sectors.cycles, channels.sectors.charges[sector]), 0))
        self.tables = bytearray(
            n_sectors * sizeof(Pattern) + (n_sectors + 1) * sizeof(Py_ssize_t) + n_blocks * sizeof(Block)
            + n_sectors * (n_rows + 1) * sizeof(int)
        )
        self.patterns = <Pattern*> address(self.tables, 1, 0)
        self.starts = <Py_ssize_t*> (self.patterns + n_sectors)
        cdef Block* blocks = <Block*> (self.starts + n_sectors + 1)
        cdef int* firsts = <int*> (blocks + n_blocks)
        for sector in range(n_sectors):
            self.patterns[sector] = Pattern(blocks, firsts + sector * (n_rows + 1), 0, 0)
            list_blocks(self.patterns + sector, channels.sectors.charges[sector], &bra.sectors, &ket.sectors, side, multiplets)
            blocks += self.patterns[sector].count
            self.starts[sector + 1] = self.starts[sector] + self.stored(sector) * self.patterns[sector].size
        self.data = allocate(self.starts[n_sectors])
        self.itemsize = self.data.itemsize
        self.values = <char*> address(self.data, self.itemsize, self.starts[n_sectors])

    cdef Py_ssize_t stored(self, int sector) noexcept:
        return 0 if self.energies is not None and sector < FIRST_CHANNELS else self.channels.sectors.dims[sector]

    cdef Stack stack(self, End end) noexcept:
        cdef Py_ssize_t stored = self.stored(end.sector)
        cdef char* values = self.values + self.starts[end.sector] * self.itemsize if stored else NULL
        return Stack(self.patterns + end.sector, values, stored, end.first, end.count, self.itemsize)

    cdef Environment with_data(self, data):
        cdef Environment other = Environment.__new__(Environment)
        other.channels, other.bra, other.ket, other.side = self.channels, self.bra, self.ket, self.side
        other.multiplets, other.energies, other.levels = self.multiplets, self.energies, self.levels
        other.tables, other.patterns, other.starts = self.tables, self.patterns, self.starts
        other.data, other.itemsize = data, data.itemsize
        other.values = <char*> address(data, other.itemsize, len(self.data))
        return other

    cdef int require_links(self, SiteTerms terms, SiteBlocks bra, SiteBlocks ket) except -1:
        """Raise unless it lies next to these terms and tensors: the kernels trust the sectors and their spins."""
        cdef int side = self.side
        if not (
            is_same(&self.channels.sectors, &terms.link(side).sectors) and self.multiplets == (terms.largest_spin >= 0)
            and is_same(&self.bra.sectors, bra.views[side].near) and is_same(&self.ket.sectors, ket.views[side].near)
            and have_same_states(terms.states, bra.states) and have_same_states(terms.states, ket.states)
        ):
            raise ValueError("an environment does not fit its site")
        if self.multiplets and not (
            are_multiplets(&bra.left.sectors, terms.largest_spin) and are_multiplets(&ket.left.sectors, terms.largest_spin)
        ):
            raise ValueError("a link has a sector that is no multiplet")
        return 0

    def astype(self, dtype):
        """This environment in another precision."""
        return self.with_data(self.data.astype(dtype, copy=False))

    def blocks(self, int sector):
        """Writable arrays (channel, bra state, ket state) of one sector of channels, by (bra sector, ket sector)."""
        if not 0 <= sector < self.channels.sectors.count:
            raise IndexError(f"there is no sector {sector}")
        cdef const Pattern* pattern = self.patterns + sector
        cdef Py_ssize_t count = self.stored(sector), start
        found = {}
        for block in pattern.blocks[: pattern.count]:
            start = self.starts[sector] + count * block.offset
            found[block.bra, block.ket] = self.data[start : start + count * block.m * block.n].reshape(count, block.m, block.n)
        return found


cdef bint is_same(const Sectors* first, const Sectors* second) noexcept:
    cdef size_t n_bytes = first.count * sizeof(first.dims[0])
    return first.count == second.count and not (
        memcmp(first.charges, second.charges, n_bytes) or memcmp(first.dims, second.dims, n_bytes)
    )


cdef bint have_same_states(SiteStates first, SiteStates second) noexcept:
    return first.count == second.count and not memcmp(first.charges, second.charges, first.count * sizeof(first.charges[0]))


cdef bint are_multiplets(const Sectors* sectors, int largest_spin) noexcept:
    cdef int i
    for i in range(sectors.count):
        if not 0 <= twice_spin(sectors.cycles, sectors.charges[i]) <= largest_spin:
            return False
    return True


cdef void list_blocks(
    Pattern* pattern, long long charge, const Sectors* bra, const Sectors* ket, int side, bint multiplets
) noexcept:
    """A channel adds its charge. One of nonzero rank may also leave the spin lower than its highest weight would."""
    cdef int rank = twice_spin(bra.cycles, charge) if multiplets else 0, row, column, lowered
    for row in range(bra.count):
        pattern.firsts[row] = pattern.count
        for lowered in range(rank + 1):
            column = find(ket, bra.charges[row] + (1 if side else -1) * (charge - lowered * spin_raising(bra.cycles)))
            if column < 0:
                continue
            if multiplets and twice_spin(bra.cycles, bra.charges[row]) + twice_spin(bra.cycles, ket.charges[column]) < rank:
                continue
            pattern.blocks[pattern.count] = Block(row, column, bra.dims[row], ket.dims[column], pattern.size)
            pattern.count += 1
            pattern.size += bra.dims[row] * ket.dims[column]
    pattern.firsts[bra.count] = pattern.count


cdef Stack new_stack(Arena arena, const Pattern* pattern, Py_ssize_t count, int itemsize) except *:
    return Stack(pattern, <char*> arena.take(pattern.size * count * itemsize), count, 0, count, itemsize)


cdef class Mixes:
    """Up to `capacity` stacks that are sums of others, listed by `add` and computed together by `run`."""

    def __cinit__(self, Arena arena not None, int capacity):
        self.arena, self.mixes = arena, <Mix*> arena.take(capacity * sizeof(Mix))

    cdef Stack add(self, Stack source, const Term* term, int side) except *:
        """The channels of `term` on `side`, summed with its weights into those of the other side."""
        cdef End here = term.ends[side], there = term.ends[1 - side]
        cdef Mix* mix = self.mixes + self.count
        cdef float* rounded
        cdef Py_ssize_t i
        mix.source, mix.target = source, new_stack(self.arena, source.pattern, there.count, source.itemsize)
        mix.weights, mix.source_stride, mix.target_stride = <const char*> term.weights, here.stride, there.stride
        if source.itemsize == sizeof(float):
            rounded = <float*> self.arena.take(here.count * there.count * sizeof(float))
            for i in range(here.count * there.count):
                rounded[i] = <float> term.weights[i]
            mix.weights = <const char*> rounded
        self.count += 1
        return mix.target

    cdef void run(self, int n_threads) noexcept:
        cdef int i, job, most = 0
        cdef double flops = 0
        cdef unsigned mode
        cdef const Mix* mix
        for i in range(self.count):
            mix = self.mixes + i
            most = max(most, mix.source.pattern.count)
            # A thin mix is bound by memory, so it is worth threading sooner than its arithmetic says.
            flops += 2.0 * mix.source.pattern.size * mix.source.count * (mix.target.count + 8)
        n_threads = threads_for(flops, n_threads)
        for job in prange(self.count * most, nogil=True, num_threads=running_threads(n_threads), schedule="dynamic"):
            mix = self.mixes + job // most
            if job % most < mix.source.pattern.count:
                mode = begin_job()
                mix_block(mix, mix.source.pattern.blocks + job % most, False)
                end_job(mode)


cdef void mix_block(const Mix* mix, const Block* block, bint add) noexcept nogil:
    """target[j] = Σ_i weights[i, j] · source[i], or with `add` target[j] plus that."""
    cdef int itemsize = mix.source.itemsize, size = block.m * block.n, tile, first, width, i, j
    cdef int n_source = mix.source.count, n_target = mix.target.count
    cdef const char* source = channel_at(&mix.source, block, 0)
    cdef char* target = channel_at(&mix.target, block, 0)
    cdef const char* weight
    if min(n_source, n_target) > 1 or size < 128:
        product(
            itemsize, n_target, size, n_source, 1, Factors(mix.weights, mix.target_stride, mix.source_stride, 0, 1),
            source, size, add, target, size,
        )
        return
    if not add:
        memset(target, 0, <size_t> n_target * size * itemsize)
    for tile in range((size + TILE_WIDTH - 1) // TILE_WIDTH):  # bound by memory, which is fastest when read in order
        first = tile * TILE_WIDTH
        width = min(<int> TILE_WIDTH, size - first)
        for j in range(n_target):
            for i in range(n_source):
                weight = mix.weights + (i * mix.source_stride + j * mix.target_stride) * itemsize
                add_multiple(
                    itemsize, width, (<const float*> weight)[0] if itemsize == sizeof(float) else (<const double*> weight)[0],
                    source + (<Py_ssize_t> i * size + first) * itemsize, target + (<Py_ssize_t> j * size + first) * itemsize,
                )
