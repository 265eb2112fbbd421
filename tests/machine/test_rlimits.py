"""The budget under ``ulimit -v`` and ``ulimit -d``. Each runs in a process of its own, which it may limit."""

import json
import math
import os
import subprocess
import sys

import pytest

from gaussletdmrg import machine
from gaussletdmrg.errors import InputError, ResourceError
from gaussletdmrg.machine import GB, memory_budget, require_memory, rlimits

LIMITED = """
import json, mmap, resource, sys
import numpy as np, psutil
from gaussletdmrg import DMRGSweeper, IDAHamiltonian, ResourceError, machine

def chain(n):
    return IDAHamiltonian(-np.eye(n, k=1) - np.eye(n, k=-1), 4 * np.eye(n), n // 2, n // 2)

def refusal(**options):
    try:
        DMRGSweeper(chain(100), [3000], **options)
    except ResourceError as error:
        return str(error)

mapped = getattr(psutil.Process().memory_info(), sys.argv[2])
resource.setrlimit(getattr(resource, sys.argv[1]), (mapped + 10**9, mapped + 10**9))
found = {"room": machine.total_memory(), "refusals": [refusal(), refusal(memory=1000)]}
found["energy"] = DMRGSweeper(chain(2)).run().energy
np.empty(int(0.8 * machine.total_memory()), np.uint8)  # what the budget promises can be had
with mmap.mmap(-1, 6 * 10**8, mmap.MAP_PRIVATE):
    print(json.dumps(found | {"room_left": machine.total_memory()}))
"""


@pytest.mark.skipif(sys.platform != "linux" or machine.total_memory() < 2 * GB, reason="needs Linux and 2 GB")
@pytest.mark.parametrize(
    ("option", "kind", "field"), [("-v", "RLIMIT_AS", "vms"), ("-d", "RLIMIT_DATA", "data")]
)
def test_a_job_beyond_the_limit_is_refused_and_one_within_it_runs(option, kind, field):
    command = [sys.executable, "-c", LIMITED, kind, field]
    found = json.loads(subprocess.check_output(command, env=os.environ | {"OMP_NUM_THREADS": "1"}))
    assert 0.8 * GB < found["room"] < 1.1 * GB and 0.2 * GB < found["room_left"] < 0.51 * GB
    assert found["energy"] == pytest.approx(2 - math.sqrt(8))
    for refusal in found["refusals"]:
        assert "needs about" in refusal and f"ulimit {option} allows" in refusal


def test_each_process_has_a_limit_of_its_own(monkeypatch):
    monkeypatch.setattr(rlimits, "tightest_limit", lambda _: rlimits.MappingLimit("-v", 3 * GB, 1 * GB))
    require_memory(5 * GB, "the job", 100 * GB, n_processes=3)
    with pytest.raises(ResourceError, match="allows 3 GB, of which .* take 1"):
        require_memory(5 * GB, "the job", 100 * GB, n_processes=2)


def test_a_block_sets_the_default_budget():
    with memory_budget(0.001), memory_budget(None):
        require_memory(2e6, "the job", budget=3e6)
        with pytest.raises(ResourceError, match="needs about 0.002 GB of memory, but the budget is 0.001 GB"):
            require_memory(2e6, "the job")
    require_memory(2e6, "the job")
    with pytest.raises(InputError, match="memory must be positive"), memory_budget(0):
        pass
