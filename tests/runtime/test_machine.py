"""Limits of a container or a batch job, in files laid out as Linux has them."""

import pytest

from sdenet_jax.runtime.machine import cores, memory
from sdenet_jax.sampling.resources import needs_for
from tests.support import make_series


def process_with(folder, groups, mounts, files):
    for name, text in {"cgroup": groups, "mountinfo": mounts.format(folder), **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text + "\n")
    return folder


def test_version_2_takes_the_tightest_limit_on_the_way_up(tmp_path):
    files = {
        "fs/job/memory.max": "700000000",
        "fs/job/cpu.max": "50000 100000",
        "fs/job/step/memory.max": "max",
        "fs/job/step/cpu.max": "max 100000",
    }
    mounts = "1 0 0:1 / {0}/fs rw shared:4 - cgroup2 cgroup2 rw"
    process = process_with(tmp_path, "0::/job/step", mounts, files)
    assert cores(process) == 1
    assert memory(process)[0] == 7e8 and "cgroup" in memory(process)[1]


@pytest.mark.parametrize("quota", [-1, 100000])
def test_version_1_in_a_container_that_sees_only_its_own_group(tmp_path, quota):
    mounts = (
        "1 0 0:1 /docker/a {0}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
        "2 0 0:2 /docker/a {0}/memory rw - cgroup cgroup rw,memory"
    )
    files = {
        "cpu/cpu.cfs_quota_us": str(quota),
        "cpu/cpu.cfs_period_us": "100000",
        "memory/memory.limit_in_bytes": "600000000",
    }
    process = process_with(tmp_path, "2:cpu,cpuacct:/docker/a\n1:memory:/docker/a", mounts, files)
    assert cores(process) == (1 if quota > 0 else cores(tmp_path / "absent"))
    assert memory(process)[0] == 6e8


def test_ten_thousand_nodes_fit_in_16_gigabytes():
    series = make_series([range(3)], nodes=10_000, inputs=0)
    assert needs_for(series, points=320, chains=4, cores=2).gigabytes <= 16


def test_ulimit_counts_addresses_that_are_only_reserved(monkeypatch, tmp_path):
    resource = pytest.importorskip("resource")
    limits = {resource.RLIMIT_AS: (2_048_000_000,), resource.RLIMIT_DATA: (resource.RLIM_INFINITY,)}
    monkeypatch.setattr(resource, "getrlimit", limits.get)
    allowed, why = memory(tmp_path)
    assert allowed == 48e6 and why.startswith("ulimit -v allows 2.0")
