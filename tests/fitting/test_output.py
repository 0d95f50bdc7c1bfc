"""No fit replaces a file that is not a fit's, and no unfinished run is lost."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sdenet_jax as sn
from sdenet_jax.output.files import write_results
from sdenet_jax.output.posterior import Posterior
from sdenet_jax.runtime.manifest import MANIFEST
from tests.analysis.synthetic import make_run
from tests.cli.commands import contents, sweeps_saved
from tests.fitting.test_checkpoint import interrupt_at
from tests.small_network import SETTINGS, small_table
from tests.support import STORED

TABLE = small_table()
RUN = SETTINGS | {"sweeps": 300}
FILES = (
    *("checkpoint.npz", "posterior.nc", "edges.csv", "inputs.csv", "common.csv"),
    *("summary.json", "network.graphml", "report.html"),
)
BRIEF = {"sweeps": 100}
MINE = "source,target,probability\na,b,1\n"


@pytest.mark.parametrize("name", FILES)
def test_a_users_file_with_a_results_name_stops_the_fit(tmp_path, name):
    (tmp_path / name).write_text(MINE)
    with pytest.raises(sn.InputError, match=f"{name}.*--overwrite"):
        sn.fit(TABLE, out=tmp_path, report=False, **RUN)
    assert contents(tmp_path) == {Path(name): MINE.encode()}


def test_overwrite_replaces_only_what_it_writes(tmp_path):
    for name in ("edges.csv", "report.html", ".notes.1.part"):
        (tmp_path / name).write_text(MINE)
    sn.fit(TABLE, out=tmp_path, report=False, overwrite=True, **RUN)
    assert len(pd.read_csv(tmp_path / "edges.csv")) == 6
    assert (
        (tmp_path / "report.html").read_text() == (tmp_path / ".notes.1.part").read_text() == MINE
    )


def test_a_large_networks_edges_are_written_with_six_digits(tmp_path, monkeypatch):
    monkeypatch.setattr("sdenet_jax.output.files._MANY_NODES", 2)
    run = make_run(np.array([[-1, 0, 0], [2 / 3, -2, 0], [0, 1 / 7, -0.5]]))
    write_results(Posterior.from_run(run), tmp_path, report=False)
    assert {*pd.read_csv(tmp_path / "edges.csv", dtype=str)["gain"]} == {
        "0.666667",
        "0.142857",
        "0",
    }


def test_overwrite_never_replaces_the_data(tmp_path):
    TABLE.to_csv(tmp_path / "inputs.csv", index=False)
    with pytest.raises(sn.InputError, match=r"reads .*inputs\.csv"):
        sn.fit(tmp_path / "inputs.csv", out=tmp_path, overwrite=True, **RUN)


def test_an_earlier_result_that_the_fit_reads_is_not_replaced(tmp_path):
    write_results(Posterior.from_run(make_run(names=tuple("abc"))), tmp_path, report=False)
    before = contents(tmp_path)
    with pytest.raises(sn.InputError, match=r"reads .*edges\.csv"):
        sn.fit(TABLE, out=tmp_path, prior=tmp_path / "edges.csv", overwrite=True, **RUN)
    assert contents(tmp_path) == before


def test_no_output_holds_a_folders_name(tmp_path):
    (private := tmp_path / "patient-smith").mkdir()
    TABLE.to_csv(private / "series.csv", index=False)
    (private / "known.csv").write_text("source,target,probability\nc,a,0\n")
    (private / "drivers.txt").write_text("a\nb\nc\n")
    files = {"prior": private / "known.csv", "regulators": str(private / "drivers.txt")}
    first = sn.fit(str(private / "ser*.csv"), out=private / "out", **files, **RUN | BRIEF)
    for name, held in contents(private / "out").items():
        # NumPy stores the checkpoint's text with four bytes to a letter.
        assert b"patient-smith" not in held.replace(b"\0", b""), name
    for path in files.values():
        Path(path).unlink()
    again = sn.fit(private / "series.csv", out=private / "out", resume=True, report=False)
    pd.testing.assert_frame_equal(again.edges(), first.edges())
    assert again.summary()["settings"]["prior"] == "known.csv"


def test_a_fit_replaces_a_fit_and_says_its_version(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    sn.fit(TABLE, out="~/out", **RUN)
    before = contents(tmp_path / "out")
    assert {str(name) for name in before} == {*FILES, MANIFEST}
    sn.fit(TABLE, out="~/out", seed=1, report=False, **RUN)
    after = contents(tmp_path / "out")
    assert before.keys() - after.keys() == {Path("report.html")} and after.keys() < before.keys()
    summary = json.loads(after[Path("summary.json")])
    assert (summary["version"], summary["settings"]["seed"]) == (sn.__version__, 1)
    assert sn.load("~/out/posterior.nc").tree.attrs["version"] == sn.__version__


def test_a_released_fits_folder_is_a_fits_own(tmp_path):
    shutil.unpack_archive(STORED / "folder_0.1.0.zip", tmp_path)
    shutil.copy(STORED / "format_1.nc", tmp_path / "posterior.nc")
    shutil.copy(STORED / "checkpoint_2.npz", tmp_path / "checkpoint.npz")
    before = contents(tmp_path)
    assert sn.fit(TABLE, out=tmp_path, **RUN).finished
    assert contents(tmp_path / "earlier-1") == before
    assert sn.load(tmp_path / "earlier-1" / "posterior.nc").summary()["version"] == "0.1.0"


def test_a_simulation_and_a_fit_keep_out_of_each_others_files(tmp_path):
    for seed in (0, 1):
        sn.simulate(nodes=3, points=9, seed=seed).save(tmp_path)
    with pytest.raises(sn.InputError, match=r"edges\.csv"):
        sn.fit(TABLE, out=tmp_path, **RUN)
    TABLE.to_csv(tmp_path / "series.csv")
    before = contents(tmp_path)
    with pytest.raises(sn.InputError, match=r"series\.csv in .* changed"):
        sn.simulate(nodes=3, points=9).save(tmp_path)
    assert contents(tmp_path) == before
    sn.simulate(nodes=3, points=9).save(tmp_path, overwrite=True)
    assert len(pd.read_csv(tmp_path / "series.csv")) == 9


def test_forgetting_to_resume_sets_the_unfinished_run_aside(tmp_path, capsys):
    with pytest.MonkeyPatch.context() as patch:
        interrupt_at(patch, 200)
        sn.fit(TABLE, out=tmp_path, **RUN)
    unbroken = sn.fit(TABLE, out=tmp_path, **RUN)
    aside = tmp_path / "earlier-1"
    assert f"--out {aside} --resume" in capsys.readouterr().err
    assert sweeps_saved(aside) == 200
    pd.testing.assert_frame_equal(sn.fit(TABLE, out=aside, resume=True).edges(), unbroken.edges())
