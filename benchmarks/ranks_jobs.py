"""The jobs of `ranks.py`. Each prints its result as JSON."""

import json
import sys
import time
import warnings

from gaussletdmrg import (
    AngularTransfer,
    AtomicBasis,
    ConvergenceWarning,
    DMRGSweeper,
    IDAHamiltonian,
    Observer,
    ShellProfile,
    load_state,
    save_state,
)
from gaussletdmrg._kernels.products import flops_done
from gaussletdmrg.dmrg.engine.chain import Chain
from gaussletdmrg.ranks.wire import Wire

ELECTRONS = {"B": (3, 2), "C": (4, 2)}
KINDS = {"broadcast": "from leader", "announce": "from leader", "add_to_leader": "to leader", "add_up": "all"}
SUMS_OF_SHARES = ("add_to", "_contribute", "_sketch")  # the callers that add up products or noise


def hamiltonian(atom: str, n_omega: int) -> IDAHamiltonian:
    basis = AtomicBasis(atom, ShellProfile(atom, n_omega), s=0.3)
    return IDAHamiltonian.from_basis(basis, *ELECTRONS[atom])


def prepare(atom: str, maxdim: str, path: str) -> dict:
    """A state at N_Ω = 24 whose links are as large as a late sweep's."""
    small, size = hamiltonian(atom, 10), int(maxdim)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        state = DMRGSweeper(small, [size // 3, 2 * size // 3, size], nsweeps=3).run().state
    save_state(path, AngularTransfer(small.basis, hamiltonian(atom, 24).basis).apply(state, size))
    return {}


class Traced(Exception):
    pass


class Trace:
    """Each message of this rank: its kind, its bytes, the processor time since the last, and its step.

    Processor time does not count the turns of other ranks, so there may be more of them than cores.
    """

    def __init__(self) -> None:
        self.messages, self.environment_bytes, self.is_on = [], 0, False
        for name in KINDS:
            setattr(Wire, name, self.recording(getattr(Wire, name), KINDS[name]))
        prepare_site = Chain._hamiltonian

        def measuring(chain, *arguments):
            self.environment_bytes = max(self.environment_bytes, chain.n_bytes)
            if not self.is_on and not self.messages:
                self.is_on, self.flops, self.clock = True, flops_done(), time.process_time()
            return prepare_site(chain, *arguments)

        Chain._hamiltonian = measuring

    def recording(self, send, kind):
        def recorded(wire, *arguments):
            work, before = time.process_time() - getattr(self, "clock", 0), wire.traffic["bytes"]
            result = send(wire, *arguments)
            if self.is_on:
                step = "shares" if sys._getframe(2).f_code.co_name in SUMS_OF_SHARES else "links"
                self.messages.append((kind, wire.traffic["bytes"] - before, work, step))
            self.clock = time.process_time()
            return result

        return recorded


def trace(atom: str, maxdim: str, path: str) -> dict:
    """Half a sweep from the state in `path`, with all environments kept."""
    from mpi4py import MPI

    comm, record, ham = MPI.COMM_WORLD, Trace(), hamiltonian(atom, 24)

    class Stopwatch(Observer):
        def on_site(self, step):
            if step.done == 1:
                self.start = time.perf_counter()
            if step.done == ham.n_sites:  # an exception, since a mere stop would go on to measure the state
                raise Traced(time.perf_counter() - self.start)

    options = {"multiplicity": ham.n_up - ham.n_dn + 1, "initial_state": load_state(path), "memory": 20}
    try:
        DMRGSweeper(ham, [int(maxdim)], observers=[Stopwatch()][comm.rank :], comm=comm, **options).run()
    except Traced as traced:
        own = {"messages": record.messages, "flops": flops_done() - record.flops}
        ranks = comm.gather(own | {"environment_bytes": record.environment_bytes})
        return {"seconds": traced.args[0], "n_sites": ham.n_sites, "ranks": ranks} if ranks else None


if __name__ == "__main__":
    if (report := {"prepare": prepare, "trace": trace}[sys.argv[1]](*sys.argv[2:])) is not None:
        print(json.dumps(report))
