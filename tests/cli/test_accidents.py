"""Real signals, real rivals for a folder, and a disk that really fills."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sdenet_jax as sn
from sdenet_jax.runtime.manifest import MANIFEST
from tests.cli.commands import contents, sdenet, start, sweeps_saved, wait_until
from tests.small_network import FLAGS, SETTINGS, small_table

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses signals and /proc")

ENDLESS = [*FLAGS, "--sweeps", "3000000"]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "series.csv"
    small_table().to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def earlier(data):
    sn.fit(data, out=data.parent / "earlier", sweeps=300, **SETTINGS)
    return data.parent / "earlier"


@pytest.fixture
def running():
    processes = []

    def run(*arguments):
        processes.append(start(*arguments))
        return processes[-1]

    yield run
    for process in processes:
        process.kill()
        process.communicate()


def has_reached(stage, process, out):
    if stage == "importing":
        return "jaxlib" in Path(f"/proc/{process.pid}/maps").read_text()
    if stage == "searching":
        return out.exists()
    return sweeps_saved(out) >= {"compiling": 0, "warming up": 1}[stage]


@pytest.mark.parametrize("number", [signal.SIGTERM, slow(signal.SIGINT)])
@pytest.mark.parametrize(
    "stage", ["importing", slow("searching"), slow("compiling"), slow("warming up")]
)
def test_a_signal_before_there_are_draws_ends_the_run_tidily(
    data, tmp_path, running, stage, number
):
    out = tmp_path / "out"
    process = running("fit", data, *ENDLESS, "--out", out)
    wait_until(lambda: has_reached(stage, process, out), process)
    process.send_signal(number)
    _, errors = process.communicate(timeout=300)
    assert process.returncode == 130 and "Interrupted" in errors
    assert {path.name for path in out.glob("*")} <= {"checkpoint.npz"}


@pytest.mark.parametrize("number", [signal.SIGTERM, slow(signal.SIGINT)])
def test_a_signal_keeps_the_draws_and_a_rival_is_refused(data, earlier, tmp_path, running, number):
    out = shutil.copytree(earlier, tmp_path / "out")
    process = running("fit", data, "--out", out, "--resume", "--sweeps", "3000000")
    wait_until(lambda: sweeps_saved(out) > 300, process)
    with pytest.raises(sn.InputError, match="Another run is writing"):
        sn.fit(data, out=out, **SETTINGS)
    rival = sdenet("simulate", "--out", out, "--overwrite")
    assert rival.returncode == 2 and "Another run" in rival.stderr
    process.send_signal(number)
    process.communicate(timeout=300)
    summary = json.loads((out / "summary.json").read_text())
    assert process.returncode == 130 and not summary["finished"]
    assert summary["settings"]["sweeps"] == sweeps_saved(out) > 300


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_lets_the_results_be_written(data, earlier, tmp_path, running, number):
    process = running("fit", data, *FLAGS, "--sweeps", "300", "--out", tmp_path)
    wait_until((tmp_path / "posterior.nc").exists, process)
    process.send_signal(number)
    process.communicate(timeout=300)
    assert contents(tmp_path).keys() == contents(earlier).keys()
    assert (tmp_path / "edges.csv").read_bytes() == (earlier / "edges.csv").read_bytes()


def test_a_killed_run_leaves_no_lock_and_no_results_that_are_not_its_own(
    data, earlier, tmp_path, running
):
    out = shutil.copytree(earlier, tmp_path / "out")
    process = running("fit", data, *ENDLESS, "--out", out)
    wait_until(lambda: (out / "earlier-1").exists() and sweeps_saved(out) == 0, process)
    process.kill()
    process.wait()
    assert {path.name for path in out.glob("[!.]*")} == {"checkpoint.npz", "earlier-1"}
    assert contents(out / "earlier-1") == contents(earlier)
    (out / ".posterior.nc.4242.part").write_text("half")
    assert sn.fit(data, out=out, sweeps=300, **SETTINGS).finished
    assert [path.name for path in out.glob(".*")] == [MANIFEST]


def test_a_full_disk_is_an_error_that_leaves_the_checkpoint_whole(data, earlier, tmp_path):
    isolated = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    disk, kept = tmp_path / "disk", tmp_path / "kept"
    disk.mkdir()
    room = (earlier / "checkpoint.npz").stat().st_size + 50_000
    mount = f"mount -t tmpfs -o size={room} none {disk}"
    if not shutil.which("unshare") or subprocess.run([*isolated, mount], check=False).returncode:
        pytest.skip("needs a small file system of its own")
    script = (
        f'{mount} && cp {earlier}/checkpoint.npz {disk} && "$@"; s=$?; cp -r {disk} {kept}; exit $s'
    )
    result = sdenet("fit", data, "--out", disk, "--resume", prefix=[*isolated, script, "-"])
    assert result.returncode == 2 and "Traceback" not in result.stderr
    assert "posterior.nc: No space left" in result.stderr
    assert contents(kept) == {Path("checkpoint.npz"): (earlier / "checkpoint.npz").read_bytes()}


def test_the_memory_guard_obeys_ulimit(data, tmp_path):
    limited = ["sh", "-c", 'ulimit -v 8000000 && exec "$@"', "-"]
    flags = ["--inputs", "u", "--refine", "20000", "--out", tmp_path]
    result = sdenet("fit", data, *flags, prefix=limited)
    assert result.returncode == 2 and "ulimit -v allows 8.2" in result.stderr
