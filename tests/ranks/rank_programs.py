"""Programs for `mpiexec`. Each function gets the communicator, and its results are printed by rank."""

import atexit
import json
import os
import signal
import sys
import time
from functools import partial
from itertools import combinations

import numpy as np
from complex_orbitals import random_fourfold
from dense import random_symmetric
from dense_sites import DenseChain, as_opsum
from overriding import exchange

from gaussletdmrg import (
    MPS,
    AtomicBasis,
    DMRGSweeper,
    GroundState,
    Hamiltonian,
    IDAHamiltonian,
    InputError,
    Observer,
    OrbitalHamiltonian,
    ResourceError,
    cli,
)
from gaussletdmrg.dmrg import tuning
from gaussletdmrg.dmrg.engine import chain, decimation, sizing, sweep_loop
from gaussletdmrg.io.signals import Terminated, signals_end
from gaussletdmrg.machine import thread_count
from gaussletdmrg.ranks import RankGroup, wire

SMALL_ATOM = ["dmrg", "He", "--n-omega", "6", "--s", "0.6", "--r-max", "6"]


def two_index(n_sites=7, n_up=3, n_dn=2, kind=IDAHamiltonian):
    rng = np.random.default_rng(n_sites)
    return kind(random_symmetric(n_sites, rng), random_symmetric(n_sites, rng), n_up, n_dn)


def four_index():
    return OrbitalHamiltonian(*random_fourfold(6, 3), 2, 2)


class WithExchange(IDAHamiltonian):
    def opsum(self):
        terms = super().opsum() + exchange(self.n_sites, 0.7)
        for i in range(self.n_sites - 1):
            terms += 0.35, "S+", i, "S-", i + 1
            terms += 0.35, "S-", i, "S+", i + 1
        return terms


def small_cases():
    """Each Hamiltonian with the options of its sweeper. A given start makes a small one sweep."""
    start = partial(MPS.random, linkdim=4, seed=1)
    return {
        "solved whole": (two_index(), {}),
        "swept": (two_index(), {"initial_state": start(7, 3, 2)}),
        "quartet": (two_index(), {"initial_state": start(7, 3, 2, linkdim=16), "multiplicity": 4}),
        "searched": (two_index(10, 3, 3), {"maxdim": 400}),
        "four-index": (four_index(), {"initial_state": start(6, 2, 2)}),
        "four-index singlet": (four_index(), {"initial_state": start(6, 2, 2), "multiplicity": 1}),
        "further terms": (two_index(6, 2, 2, WithExchange), {"multiplicity": 1}),
        "one channel": (IDAHamiltonian([[0, -1], [-1, 0]], [[3, 0], [0, 3]], 1, 1), {}),
    }


def ordered(comm):
    """A singlet in another order of orbitals, which the next run takes over, and what an observer saw."""

    class Keeper(Observer):
        def on_sweep(self, record, state):
            self.state = state

    ham, keeper = four_index(), Keeper()
    first = DMRGSweeper(ham, order=[4, 0, 2, 5, 1, 3], multiplicity=1, comm=comm).run()
    again = DMRGSweeper(ham, initial_state=first.state, multiplicity=1, observers=keeper, comm=comm).run()
    return again.order.tolist(), [again.energy, ham.energy(again.state), ham.energy(keeper.state)]


def atom():
    return IDAHamiltonian.from_basis(AtomicBasis("He", 6, s=0.6, r_max=6.0), 1, 1)


def attracted_energy(comm=None):
    target = MPS.random(7, 3, 2, seed=2)
    sweeper = DMRGSweeper(two_index(), initial_state=target, multiplicity=2, comm=comm)
    sweeper._attract(target, 30.0)
    return sweeper.run().history[-1].energy


def energies(comm):
    found = {}
    for name, (ham, options) in small_cases().items():
        result = DMRGSweeper(ham, comm=comm, **options).run()
        found[name] = [result.energy, result.converged, ham.energy(result.state)]
    found["excited"] = GroundState(two_index(), n_states=3, comm=comm).run().energies.tolist()
    found["atom"] = GroundState(atom(), comm=comm).run().energy
    found["attracted"] = attracted_energy(comm)
    return found


def lattice_cases():
    """Each model's chain, terms and charges. Couplings of any range give every rank channels of its own."""
    rng, pairs = np.random.default_rng(0), list(combinations(range(8), 2))
    heisenberg = [(J, s, i, s, j) for i, j in pairs for J in rng.random(1) for s in ("Sx", "Sy", "Sz")]
    ising = [(-rng.random(), "Sx", i, "Sx", j) for i, j in pairs] + [(-1.0, "Sz", i) for i in range(8)]
    pairing = [(rng.standard_normal(), a, i, "C", j) for i, j in pairs for a in ("Cdag", "C")]
    pairing += [(t, "Cdag", j, "C" if a == "Cdag" else "Cdag", i) for t, a, i, _, j in pairing]
    return {
        "spin 1": (DenseChain(["one"] * 8), heisenberg, {"Sz": 0}),
        "odd Ising": (DenseChain(["half"] * 8), ising, {"parity": 1}),
        "pairing": (DenseChain(["fermion"] * 8), pairing, {"parity": 0}),
    }


class OnLattice(Hamiltonian):
    def __init__(self, dense_chain, terms, charges):
        super().__init__(sites=dense_chain.sites, charges=charges)
        self.listed = terms

    def opsum(self):
        return as_opsum(self.listed)


def lattices(comm):
    """The two lowest levels of each model by real sweeps, and the channels that this rank began with."""
    sizing.fits_whole, found, widths, real = lambda *_: False, {}, [], chain.compiled
    chain.compiled = lambda mpo, spin: (widths.append(mpo.maxlinkdim()), real(mpo, spin))[1]
    for name, case in lattice_cases().items():
        widths.clear()
        lowest = DMRGSweeper(ham := OnLattice(*case), comm=comm).run()
        second = DMRGSweeper(ham, orthogonal_to=[lowest.state], comm=comm).run()
        found[name] = [[lowest.energy, second.energy], lowest.converged and second.converged, widths[0]]
    return found


def perturbed(comm):
    """The last rank rounds far worse than any processor, and would take other decisions."""
    ham = atom()
    if comm.rank == comm.size - 1:
        rng, real = np.random.default_rng(0), decimation.Decimation.__init__

        def noisy_center(self, half, center, *others, **peers):
            real(
                self,
                half,
                center.with_data(center.data * (1 + 1e-13 * rng.standard_normal(center.size))),
                *others,
                **peers,
            )

        ham = IDAHamiltonian(ham.h * (1 + 1e-14), ham.V, 1, 1, basis=ham.basis)
        decimation.Decimation.__init__ = noisy_center
        decimation.Decimation.keep = lambda self, maxdim, cutoff, real=decimation.Decimation.keep: real(
            self, 2, 0.1
        )
        tuning.NOISE_CUTOFF, sweep_loop.remaining_gain = 1.0, lambda energies: 0.0
        sizing.allowed_rounding = lambda tolerance, scale: 1e9
    else:
        sizing.allowed_rounding = lambda tolerance, scale: 1e-12  # so that it soon falls back to double
    precisions = []

    class Watch(Observer):
        def on_sweep(self, record, state):
            precisions.append([record.energy, state.linkdims(), last_chain[0].rounding])

    last_chain, real_turn = [None], chain.Chain.turn
    chain.Chain.turn = lambda self: (last_chain.__setitem__(0, self), real_turn(self))[1]
    result = DMRGSweeper(ham, comm=comm, observers=[Watch()]).run()
    return [result.energy, result.converged, precisions]


def overrides(comm):
    calls = dict.fromkeys(("solve_site", "kept_count", "perturbation", "has_converged", "starting_state"), 0)

    class Counting(DMRGSweeper):
        def solve_site(self, operator):
            calls["solve_site"] += 1
            self.kept_operator = operator
            return np.linalg.eigh(operator @ np.eye(operator.shape[0]))[1][:, 0]

        def perturbation(self, link):
            calls["perturbation"] += 1
            return [None, super().perturbation(link), super().perturbation(link)][calls["perturbation"] % 3]

        def starting_state(self):
            calls["starting_state"] += 1
            return super().starting_state()

    for name in ("kept_count", "has_converged"):

        def counted(self, given, name=name):
            calls[name] += 1
            return getattr(DMRGSweeper, name)(self, given)

        setattr(Counting, name, counted)

    class Own(MPS):
        pass

    class StopOnLast(Observer):
        def on_sweep(self, record, state):
            classes.append(type(state).__name__)
            return comm.rank == comm.size - 1

    ham, classes = two_index(5, 2, 2), []
    energy = GroundState(ham, sweeper=Counting, comm=comm).run().energy
    start = Own(list(MPS.random(5, 2, 2, seed=0)))
    stopped = DMRGSweeper(ham, initial_state=start, observers=[StopOnLast()], comm=comm).run()
    return [energy, calls, stopped.message, [*classes, type(stopped.state).__name__]]


def refusals(comm):
    """After each, the communicator must serve for the next."""
    ham, is_last, found = two_index(), comm.rank == comm.size - 1, {}
    other = IDAHamiltonian(ham.h, ham.V + 1e-4 * is_last, 3, 2)
    start = MPS.random(7, 3, 2, seed=0)

    class Failing(Observer):
        def on_site(self, step):
            if is_last and step.done == 3:
                raise KeyError("planted")

    class Stale(DMRGSweeper):
        def solve_site(self, operator):
            getattr(self, "earlier", operator).diagonal()
            self.earlier = operator
            return operator.guess

    def broken_kernel():
        real = decimation.Noise.sketch
        decimation.Noise.sketch = (lambda *_: np.empty(2**60)) if is_last else real
        try:
            DMRGSweeper(ham, initial_state=start, comm=comm).run()
        finally:
            decimation.Noise.sketch = real

    for name, call in {
        "hamiltonian": lambda: DMRGSweeper(other, comm=comm).run(),
        "maxdim": lambda: GroundState(ham, maxdim=50 + is_last, comm=comm).run(),
        "start": lambda: DMRGSweeper(ham, initial_state=MPS.random(7, 3, 2, seed=comm.rank), comm=comm).run(),
        "bad option": lambda: DMRGSweeper(ham, maxdim=-1 if is_last else 9, comm=comm),
        "observer": lambda: DMRGSweeper(ham, observers=[Failing()], comm=comm).run(),
        "stale": lambda: Stale(ham, initial_state=start, comm=comm).run(),
        "kernel": broken_kernel,
        "memory": lambda: GroundState("Li", n_omega=4, s=0.7, memory=0.5, comm=comm),
    }.items():
        try:
            call()
        except (InputError, KeyError, ValueError, ResourceError) as error:
            found[name] = f"{type(error).__name__}: {error}"
    return found | {"afterwards": DMRGSweeper(ham, comm=comm).run().energy}


def cores(comm):
    del os.environ["OMP_NUM_THREADS"]
    rank_group = RankGroup.of(comm)
    with rank_group.jointly():
        pass
    with rank_group.own_cores():
        shared = thread_count()
    return [thread_count(), shared, [host.n_ranks for host in rank_group.hosts]]


def script_error(comm):
    sweeper = DMRGSweeper(two_index(), comm=comm)
    if comm.rank == 1:
        raise KeyError("outside any run")
    sweeper.run()


def endless_job(fault=None):
    """A job that begins with `fault`, and ends only if it is cut short."""
    if fault == "error":
        raise KeyError("planted")
    if fault == "signal":
        signal.raise_signal(signal.SIGUSR1)
    while True:
        time.sleep(0.01)


def long_jobs(comm):
    """Ranks that are busy for longer than a silent one is waited for. Then `comm` must still serve."""

    class PlainProbesOnly(type(comm)):
        Mprobe = Improbe = mprobe = improbe = recv = None

    wire._PATIENCE_SECONDS, wire._WATCHING_SECONDS = 0.1, 0.02
    rank_group, found = RankGroup.of(PlainProbesOnly(comm)), {}
    signalled, failing = partial(endless_job, "signal"), partial(endless_job, "error")
    for name, jobs in {
        "signal to the leader": [signalled, endless_job],
        "signal to the follower": [endless_job, signalled],
        "error on the leader": [failing, endless_job],
        "error on the follower": [endless_job, failing],
        "signal during a long kernel": [signalled, partial(time.sleep, 0.5)],
        "afterwards": [partial(int, 1), partial(int, 2)],
    }.items():
        try:
            with signals_end(rank_group):
                found[name] = repr(rank_group.lead(partial(rank_group.each, jobs)))
        except (Terminated, KeyError) as error:
            found[name] = repr(error)
    return found


def stuck_observer(comm):
    class Meeting(Observer):
        def on_sweep(self, record, state):
            if comm.rank == 0:
                raise KeyError("planted")
            comm.Barrier()

    wire._PATIENCE_SECONDS = 0.1
    DMRGSweeper(two_index(), observers=[Meeting()], comm=comm).run()


def command_killed_at_exit(*arguments):
    """As `srun --kill-on-bad-exit` treats a rank that is slower to exit than another."""
    atexit.register(print, "outlived SIGTERM", flush=True)
    atexit.register(signal.raise_signal, signal.SIGTERM)
    command_with_fault(*arguments)


def command_with_fault(fault, rank, *arguments):
    """The command, with `fault` on one rank in the middle of the second sweep."""
    from mpi4py import MPI

    real, turns, real_turn = chain.Chain.move, [], chain.Chain.turn

    def turn(self):
        turns.append(self.space.n_sites) if self.space.n_sites > 20 else None
        real_turn(self)

    def move(self, *given):
        if len(turns) == 4 and self.site == 20:
            if fault == "error":
                raise ZeroDivisionError("planted")
            os.kill(os.getpid(), getattr(signal, fault))
            time.sleep(0.5)
        return real(self, *given)

    if MPI.COMM_WORLD.rank == int(rank):
        chain.Chain.move, chain.Chain.turn = move, turn
    sys.exit(cli.main(list(arguments)))


if __name__ == "__main__":
    if sys.argv[1].startswith("command_"):
        globals()[sys.argv[1]](*sys.argv[2:])
    from mpi4py import MPI

    results = MPI.COMM_WORLD.gather(globals()[sys.argv[1]](MPI.COMM_WORLD))
    if results:
        print(json.dumps(results))
