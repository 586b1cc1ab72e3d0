import os

import psutil
import pytest

import napari_dtgv as nd
from napari_dtgv.core import limits

JOB = "slurm/uid_7/job_1"
VERSIONS = {
    1: {
        "membership": f"5:memory:/{JOB}/step_0\n3:cpu,cpuacct:/{JOB}/step_0\n1:name=systemd:/",
        f"memory/{JOB}/step_0/memory.limit_in_bytes": 2**63 - 4096,
        f"memory/{JOB}/memory.limit_in_bytes": 900_000_000,
        f"memory/{JOB}/memory.usage_in_bytes": 890_000_000,
        f"memory/{JOB}/memory.stat": "inactive_file 0\ntotal_inactive_file 2000000",
        f"cpu/{JOB}/step_0/cpu.cfs_quota_us": -1,
        f"cpu/{JOB}/step_0/cpu.cfs_period_us": 100_000,
        f"cpu/{JOB}/cpu.cfs_quota_us": 250_000,
        f"cpu/{JOB}/cpu.cfs_period_us": 100_000,
    },
    2: {
        "membership": f"0::/{JOB}/step_0",
        f"{JOB}/step_0/memory.max": "max",
        f"{JOB}/step_0/cpu.max": "max 100000",
        f"{JOB}/memory.max": 900_000_000,
        f"{JOB}/memory.current": 890_000_000,
        f"{JOB}/memory.stat": "anon 5\ninactive_file 1500000\nactive_file 500000",
        "cpu.max": "300000 100000",
    },
}


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    """With 64 cores, and so far no limit."""
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_control_group_above_ours_binds_with_what_is_in_use(tmp_path, version):
    assert limits.cores() == 64
    for name, text in VERSIONS[version].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert limits.cores() == 3
    with pytest.raises(ValueError, match=r"12\.0 MB is free"):
        nd.restore(nd.phantom((512, 512)))


@pytest.mark.parametrize("memory", ["SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"])
def test_slurm_binds_without_control_groups(monkeypatch, memory):
    used = psutil.Process().memory_info().rss // 2**20
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv(memory, str((used + 200) // (4 if memory.endswith("CPU") else 1)))
    assert limits.cores() == 4
    assert limits.free_memory() == pytest.approx(200 * 2**20, rel=0.1)
