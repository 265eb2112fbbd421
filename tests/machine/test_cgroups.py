import math
import os
from functools import partial

import psutil
import pytest

from gaussletdmrg import machine
from gaussletdmrg.errors import ResourceError
from gaussletdmrg.machine import cgroups

NO_V1_LIMIT = 9223372036854771712
JOB, TASK = "slurm/job_7", "slurm/job_7/step_0/task_0"


def mount(folder, options=None, top="/"):
    kind = "cgroup2 cgroup2 rw,nsdelegate" if options is None else f"cgroup cgroup rw,{options}"
    return f"33 32 0:30 {top} {folder} rw,nosuid shared:9 - {kind}"


def system(root, memberships, mounts, files):
    listings = {
        "proc/self/cgroup": "\n".join(memberships),
        "proc/self/mountinfo": "\n".join(["22 1 8:1 / / rw - ext4 /dev/sda1 rw", *mounts]),
    }
    for name, text in (listings | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


def v1_quota(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100000}


V2_JOB = {
    "slurm/memory.max": 9 * 10**9,
    f"{JOB}/memory.max": 4 * 10**9,
    f"{JOB}/cpu.max": "125000 50000",
    f"{TASK}/memory.max": "max",
    f"{TASK}/cpu.max": "max 100000",
    "slurm/job_8/memory.max": 1000,
    "slurm/job_8/cpu.max": "1000 100000",
}
V1_JOB = {
    "memory/memory.limit_in_bytes": NO_V1_LIMIT,
    f"memory/{JOB}/memory.limit_in_bytes": 4 * 10**9,
    f"memory/{TASK}/memory.limit_in_bytes": NO_V1_LIMIT,
    "memory/slurm/job_8/memory.limit_in_bytes": 1000,
}
V2_TOP = {"memory.max": 4 * 10**9, "cpu.max": "250000 100000"}
V1_TOP = {"memory/memory.limit_in_bytes": 4 * 10**9, **v1_quota("cpu", 250000)}
SYSTEMS = {
    "v2, nested": ([f"0::/{TASK}"], [mount("/sys/fs/cgroup")], V2_JOB),
    "v2, throttled": (
        [f"0::/{TASK}"],
        [mount("/sys/fs/cgroup")],
        V2_JOB | {f"{JOB}/memory.max": "max", f"{JOB}/step_0/memory.high": 4 * 10**9},
    ),
    "v2, in a namespace": (["0::/"], [mount("/sys/fs/cgroup")], V2_TOP),
    "v2, nested in a namespace": ([f"0::/{TASK}"], [mount("/sys/fs/cgroup")], V2_TOP),
    "v2, in a namespace with the host's mount": (
        ["0::/task_0"],
        [mount("/sys/fs/cgroup", top="/../../..")],
        V2_JOB
        | {f"{job}/step_0/cgroup.procs": "" for job in (JOB, "slurm/job_8")}
        | {f"{TASK}/cgroup.procs": os.getpid(), "slurm/job_8/step_0/task_0/cgroup.procs": os.getpid() + 1},
    ),
    "v2, a subtree mounted under an odd name": (
        ["0::/a b/c:d"],
        [mount(r"/sys/fs/cgroup/x\040y", top=r"/a\040b"), mount("/sys/fs/cgroup/other", top="/other")],
        {f"x y/c:d/{name}": text for name, text in V2_TOP.items()} | {"other/memory.max": 1000},
    ),
    "v1, nested": (
        [f"4:memory:/{TASK}", "3:cpuset:/elsewhere", f"2:cpu,cpuacct:/{TASK}", "1:name=systemd:/"],
        [mount(f"/sys/fs/cgroup/{name}", name) for name in ("memory", "cpuset", "cpu,cpuacct")],
        V1_JOB | v1_quota(f"cpu,cpuacct/{JOB}", 250000) | v1_quota(f"cpu,cpuacct/{TASK}", -1),
    ),
    "v1, a container without a namespace": (
        ["4:memory:/docker/ab", "2:cpu:/docker/ab"],
        [mount(f"/sys/fs/cgroup/{name}", name, "/docker/ab") for name in ("memory", "cpu")],
        V1_TOP | {"memory/docker/ab/memory.limit_in_bytes": 1000},
    ),
    "v1, in a namespace that hides the limit": (
        ["4:memory:/", "2:cpu:/"],
        [mount(f"/sys/fs/cgroup/{name}", name) for name in ("memory", "cpu")],
        V1_TOP
        | {"memory/memory.limit_in_bytes": NO_V1_LIMIT}
        | {"memory/memory.stat": "rss 5\nhierarchical_memory_limit 4000000000\nhierarchical_memsw_limit 7"},
    ),
    "hybrid": (
        [f"4:memory:/{TASK}", "0::/user"],
        [mount("/sys/fs/cgroup/memory", "memory"), mount("/sys/fs/cgroup/unified")],
        V1_JOB | {"unified/user/cpu.max": "250000 100000"},
    ),
    "v1, nothing in /proc": ([], [], V1_TOP),
    "v2, nothing in /proc": ([], [], V2_TOP),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_lowest_limit_above_the_process_is_found(tmp_path, name):
    root = system(tmp_path, *SYSTEMS[name])
    assert (cgroups.memory_limit(root), cgroups.cpu_limit(root)) == (4e9, 2.5)


@pytest.mark.parametrize(
    "files", [{}, {"memory.max": "max", "cpu.max": "max 100000"}, {"memory.max": "nan", "cpu.max": "5 0"}]
)
def test_absent_and_garbled_limits_are_none(tmp_path, files):
    root = system(tmp_path, ["garbage", "0::/../gone"], ["garbage", mount("/sys/fs/cgroup")], files)
    assert cgroups.memory_limit(root) == cgroups.cpu_limit(root) == math.inf
    assert cgroups.memory_limit(tmp_path / "no such system") == math.inf


@pytest.mark.parametrize(("quota", "threads"), [("20000", 1), ("350000", 3), ("max", 16)])
def test_the_limits_set_the_budget_and_the_threads(tmp_path, monkeypatch, quota, threads):
    limits = {f"{JOB}/memory.max": 10**8, f"{JOB}/cpu.max": f"{quota} 100000"}
    root = system(tmp_path, [f"0::/{TASK}"], [mount("/sys/fs/cgroup")], limits)
    for limit in (cgroups.memory_limit, cgroups.cpu_limit):
        monkeypatch.setattr(cgroups, limit.__name__, partial(limit, root))
    monkeypatch.setattr(psutil, "cpu_count", lambda logical: 16)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(32)), raising=False)
    monkeypatch.setattr(machine, "_usable_cores", machine._usable_cores.__wrapped__)
    monkeypatch.setattr(machine, "_BINDING", None)
    with pytest.raises(ResourceError, match="budget is 0.08 GB"):
        machine.require_memory(9e7, "the job")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert machine.thread_count() == threads
    monkeypatch.setenv("OMP_NUM_THREADS", "5")
    assert machine.thread_count() == 5
