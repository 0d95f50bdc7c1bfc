"""Two `jax.distributed` processes on loopback, against one device."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sdenet_jax as sn
from tests.small_network import FLAGS, SETTINGS, by_link, small_table

pytestmark = pytest.mark.slow

ISOLATED = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && "$@"', "-"]
SWEEPS = 3000


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"], check=False).returncode:
        pytest.skip("needs a network namespace of its own")
    folder = tmp_path_factory.mktemp("hosts")
    small_table().to_csv(folder / "series.csv", index=False)
    script = Path(__file__).with_name("two_hosts.py")
    flags = [folder / "series.csv", *FLAGS, "--sweeps", str(SWEEPS), "--chains", "2"]
    command = [*ISOLATED, sys.executable, script, folder / "out", *flags]
    output = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=900).stdout
    return folder, json.loads(output)


def test_losing_a_process_stops_the_other_with_a_remedy(runs):
    status, output = runs[1]["second killed"]
    assert status == 1 and "stopped answering" in output and "--resume" in output
    assert "Traceback" not in output


def test_losing_the_coordinator_stops_the_other(runs):
    status, output = runs[1]["first killed"]
    # JAX may notice first, and then ends the process with a message of its own.
    assert status != 0 and ("stopped answering" in output or "another task died" in output)


def test_processes_that_see_different_checkpoints_are_refused(runs):
    for status, output in runs[1]["no shared folder"]:
        assert status == 2 and "file system that they share" in output


def test_resuming_gives_the_posterior_of_one_device(runs):
    folder, results = runs
    assert [status for status, _ in results["resumed"]] == [0, 0]
    assert "Resuming after sweep" in results["resumed"][0][1]
    alone = sn.fit(folder / "series.csv", sweeps=SWEEPS, **SETTINGS | {"chains": 2})
    spread = sn.load(folder / "out" / "posterior.nc")
    unbroken = sn.load(folder / "out_unbroken" / "posterior.nc")
    pd.testing.assert_frame_equal(spread.edges(), unbroken.edges(), check_exact=True)
    # One device's program rounds otherwise, so over thousands of sweeps its chains part.
    # `test_devices` compares a short run closely.
    error = np.hypot(by_link(spread, "mc_error"), by_link(alone, "mc_error"))
    assert (np.abs(by_link(spread) - by_link(alone)) <= 4 * error).all()
