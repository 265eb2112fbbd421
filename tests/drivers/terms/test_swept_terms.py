"""Terms of three electrons, which go through DMRG."""

import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest
from launching import COMMAND, launched

from gaussletdmrg import AtomProperties, AtomSpectrum, DMRGSweeper, load_run
from gaussletdmrg.io.runs.run_file import RunFile

SMALL = {"n_omega": (10, 18), "s": 0.6, "maxdim": 80}
LITHIUM = {"2S": -7.478060324, "2Po": -7.410156533}  # Wang, Yan, Qiao and Drake


def assert_covers(value, uncertainty, exact, at_most):
    assert abs(value - exact) <= 2 * uncertainty <= 2 * at_most


class Interrupted(DMRGSweeper):
    stop_at = None

    def has_converged(self, status):
        if status.sweep == self.stop_at:
            raise KeyboardInterrupt
        return status.is_settled


def test_an_excited_term_resumes_within_its_sweeps_and_covers_the_exact_energy(tmp_path, monkeypatch, capsys):
    path = tmp_path / "run.h5"
    driver = AtomSpectrum("Li", terms=["2Po"], file=path, sweeper=Interrupted, progress=True, **SMALL)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Interrupted, "stop_at", 2)
        driver.run()
    result = driver.run()
    assert "resuming after sweep 1" in capsys.readouterr().err
    assert result.converged and not RunFile(path).names("sweeps/")
    assert_covers(result.energy, result.uncertainty, LITHIUM["2Po"], 1e-3)
    assert (result.terms[0].configuration, load_run(path).state(0).qn.n_up) == ("1s2 2p", 2)


@pytest.mark.slow
def test_properties_cover_the_exact_ones_with_jobs_in_other_processes():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        found = AtomProperties("Li", executor=executor, **SMALL).run().properties
    for name, exact in {"polarizability": 164.11, "fermi_contact": 2.90592, "virial_ratio": 2.0}.items():
        assert_covers(found[name].value, found[name].uncertainty, exact, 0.05 * exact)


@pytest.mark.slow
def test_ranks_take_a_term_each():
    words = "spectrum Li --terms 2S 2Po --n-omega 10 18 --s 0.6 --maxdim 80 --mpi --json --quiet"
    found = json.loads(launched((2, [*COMMAND, *words.split()])).stdout)
    upper, (line,) = found["terms"][1], found["lines"]
    assert_covers(upper["excitation"], upper["excitation_uncertainty"], LITHIUM["2Po"] - LITHIUM["2S"], 1e-3)
    assert_covers(line["oscillator_strength"], line["uncertainty"], 0.7469569, 0.03)
