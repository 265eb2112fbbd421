"""Both sides of `chemistry.py`, which passes the settings. A job prints its result as JSON."""

import json
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable

import numpy as np

HALF_ANGLE, OH_BOND, NN_BOND = np.radians(110.565 / 2), 1.84345, 2.118  # bohr
Y, Z = OH_BOND * np.sin(HALF_ANGLE), OH_BOND * np.cos(HALF_ANGLE)
# The atoms, the point group, and the number of frozen orbitals. Both have ten other electrons.
MOLECULES = {
    "water": (f"O 0 0 0; H 0 {Y} {Z}; H 0 {-Y} {Z}", "C2v", 0),
    "nitrogen": (f"N 0 0 0; N 0 0 {NN_BOND}", "D2h", 2),
}
N_ELECTRONS, CASSCF_ORBITALS = 10, 16
# PySCF's irreps along block2's chain. In D2h each bonding one is followed by its antibonding partner.
IRREP_ORDERS = {"C2v": [2, 0, 3, 1], "D2h": [0, 5, 7, 2, 6, 3, 1, 4]}


def hartree_fock(molecule: str, basis: str):
    from pyscf import gto, scf

    atoms, group, _ = MOLECULES[molecule]
    return scf.RHF(gto.M(atom=atoms, unit="bohr", basis=basis, symmetry=group, verbose=0)).run(chkfile=None)


def export(molecule: str, basis: str, path: str) -> dict:
    """The integrals of the canonical orbitals, in order of energy."""
    from pyscf import ao2mo, mcscf

    field, (_, group, n_frozen) = hartree_fock(molecule, basis), MOLECULES[molecule]
    space = mcscf.CASCI(field, field.mol.nao - n_frozen, N_ELECTRONS)
    (h, constant), eri = space.get_h1eff(), ao2mo.restore(1, space.get_h2eff(), space.ncas)
    np.savez(path, h=h, eri=eri, constant=constant, orbsym=field.get_orbsym()[n_frozen:], group=group)
    return {}


def measured(clock: float, energy: float, **others: object) -> dict:
    """A report, with the seconds since `clock` and the peak memory so far (GB)."""
    seconds, peak = time.perf_counter() - clock, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    memory = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    return {"energy": float(energy), "seconds": seconds, "memory": memory, **others}


def density_report(two_particle: Callable[[], np.ndarray], given: dict) -> dict:
    """Times the density matrix. Its energy is that of the state, and checks every entry that H sees."""
    clock = time.perf_counter()
    two = two_particle()
    one = np.einsum("pqrr->pq", two) / (N_ELECTRONS - 1)
    return measured(clock, given["constant"] + np.vdot(given["h"], one) + np.vdot(given["eri"], two) / 2)


def casscf(basis: str, make_solver: Callable) -> dict:
    from pyscf import mcscf

    field, iterations = hartree_fock("nitrogen", basis), set()
    calculation = mcscf.CASSCF(field, min(CASSCF_ORBITALS, field.mol.nao - 2), N_ELECTRONS)
    clock = time.perf_counter()
    calculation.fcisolver = make_solver(field.mol)
    calculation.run(callback=lambda variables: iterations.add(variables["imacro"]))
    return measured(
        clock, calculation.e_tot, converged=bool(calculation.converged), iterations=len(iterations)
    )


def ours(work: str, source: str, settings: dict) -> dict:
    from gaussletdmrg import DMRGSweeper, Observer, OrbitalHamiltonian, two_particle_density_matrix
    from gaussletdmrg.errors import ConvergenceWarning

    if work == "casscf":
        from gaussletdmrg.pyscf import DMRGSolver

        return casscf(source, lambda molecule: DMRGSolver(molecule, **settings))

    class Goal(Observer):
        def on_site(self, step) -> bool:
            return step.energy < goal

    if goal := settings.pop("stop_at", None):
        settings["observers"] = [Goal()]
    warnings.simplefilter("ignore", ConvergenceWarning)  # the report has the verdict
    given, half = dict(np.load(source)), N_ELECTRONS // 2
    clock = time.perf_counter()
    ham = OrbitalHamiltonian(
        given["h"], given["eri"], half, half, constant=float(given["constant"]), orbsym=given["orbsym"]
    )
    result = DMRGSweeper(ham, **settings).run()
    report = measured(clock, result.energy, converged=result.converged)
    if work == "nitrogen":
        report["density"] = density_report(lambda: two_particle_density_matrix(result.state), given)
    return report


class Block2Solver:
    """block2 as PySCF's `fcisolver`, for one singlet. Every solve but the first goes on from the last state.

    The sweeps have two sites. Their own energy counts, though the state that they leave lies higher.
    """

    def __init__(self, scratch: str, group: str, settings: dict) -> None:
        from pyblock2.driver.core import DMRGDriver, SymmetryTypes

        self.driver = DMRGDriver(8 << 30, scratch, symm_type=SymmetryTypes.SU2)
        self.group, self.settings, self.orbsym, self.state = group, settings, None, None

    def kernel(self, h, eri, *_, ecore=0.0, **__):
        return self._sweep(h, eri, ecore, self.settings.get("macro_sweeps"))

    def approx_kernel(self, h, eri, *_, ecore=0.0, **__):
        return self._sweep(h, eri, ecore, self.settings["micro_sweeps"])

    def make_rdm12(self, *_):
        if self.two_particle is None:
            back = np.argsort(self.order)
            self.two_particle = self.driver.get_2pdm(self.state).transpose(0, 3, 1, 2)[np.ix_(*[back] * 4)]
        return np.einsum("pqrr->pq", self.two_particle) / (N_ELECTRONS - 1), self.two_particle

    def _order(self, h: np.ndarray, eri: np.ndarray) -> np.ndarray:
        """By "irreps"; "mirrored", where the lowest orbitals of two partners meet; "fiedler" or "gaopt"."""
        if (method := self.settings["order"]) not in ("irreps", "mirrored"):
            return np.array(self.driver.orbital_reordering(h, eri, method=method))
        blocks = [np.flatnonzero(self.orbsym == irrep) for irrep in IRREP_ORDERS[self.group]]
        if method == "mirrored":
            blocks[::2] = [block[::-1] for block in blocks[::2]]
        return np.concatenate(blocks)

    def _sweep(self, h: np.ndarray, eri: np.ndarray, constant: float, n_warm: int | None) -> tuple:
        from pyblock2.driver.core import MPOAlgorithmTypes

        driver, settings = self.driver, self.settings
        maxdims, noises = settings["maxdim"], settings["noise"]
        if self.state is None:
            self.order = self._order(h, eri)
            driver.initialize_system(len(h), N_ELECTRONS, 0, orb_sym=self.orbsym[self.order].tolist())
            filled = np.where(
                self.order < N_ELECTRONS // 2, 1.5, 0.5
            )  # sharper ones trap water 20 mHa too high
            self.state = driver.get_random_mps("KET", bond_dim=maxdims[0], occs=filled)
        elif n_warm:
            maxdims, noises = maxdims[-1:] * n_warm, [0]
        else:
            return 0.0, self.state
        h, eri = (integrals[np.ix_(*[self.order] * integrals.ndim)] for integrals in (h, eri))
        mpo = driver.get_qc_mpo(h, eri, constant, algo_type=MPOAlgorithmTypes.Conventional, iprint=0)
        energy = driver.dmrg(
            mpo,
            self.state,
            n_sweeps=len(maxdims),
            tol=0,
            bond_dims=maxdims,
            noises=noises,
            thrds=settings["residual"],
            dav_max_iter=settings["steps"],
        )
        self.two_particle = None
        return energy, self.state


def block2(work: str, source: str, settings: dict) -> dict:
    with tempfile.TemporaryDirectory() as scratch:
        if work == "casscf":
            solver = Block2Solver(scratch, MOLECULES["nitrogen"][1], settings)
            return casscf(source, lambda _: solver)
        given = dict(np.load(source))
        solver = Block2Solver(scratch, str(given["group"]), settings)
        clock, solver.orbsym = time.perf_counter(), given["orbsym"]
        report = measured(clock, solver.kernel(given["h"], given["eri"], ecore=float(given["constant"]))[0])
        if work == "nitrogen":
            report["density"] = density_report(lambda: solver.make_rdm12()[1], given)
        return report


if __name__ == "__main__":
    job, work, source, last = sys.argv[1:]
    run = {"export": export, "gaussletdmrg": ours, "block2": block2}[job]
    print(json.dumps(run(work, source, last if job == "export" else json.loads(last))))
