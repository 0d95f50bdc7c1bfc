import inspect
import json
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

import sdenet_jax as sn
from sdenet_jax.cli import app
from sdenet_jax.cli.fit import fit
from tests.cli.commands import sdenet, start, sweeps_saved, wait_until
from tests.small_network import FLAGS, small_table


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "series.csv"
    small_table().rename(columns={"b": "[bold]b:smile:"}).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def finished(data):
    out = data.parent / "out"
    return sdenet("fit", data, *FLAGS, "--sweeps", "3000", "--out", out), out


def test_fit_writes_the_results_and_prints_the_strongest_link(finished):
    result, out = finished
    assert result.returncode == 0, result.stderr
    assert result.stdout.splitlines()[1].split()[:2] == ["a", "[bold]b:smile:"]
    assert "50" in result.stderr and "left" in result.stderr
    columns = "source,target,probability,selected,sign,gain,gain_low,gain_high"
    assert (out / "edges.csv").read_text().startswith(columns)
    assert len(pd.read_csv(out / "edges.csv").dropna()) == 6
    summary = json.loads((out / "summary.json").read_text())
    assert summary["converged"] and summary["seconds"]["sampling"] > 0
    assert summary["settings"]["data"] == ["series.csv"]
    assert (out / "report.html").stat().st_size > 10_000


def test_a_killed_run_resumes_to_the_same_result(data, finished, tmp_path):
    arguments = ["fit", data, *FLAGS, "--sweeps", "3000", "--out", tmp_path]

    with start(*arguments) as process:
        wait_until(lambda: sweeps_saved(tmp_path) > 0, process)
        process.kill()
    assert sweeps_saved(tmp_path) < 3000
    assert "Resuming" in sdenet("fit", data, "--out", tmp_path, "--resume").stderr
    assert (tmp_path / "edges.csv").read_bytes() == (finished[1] / "edges.csv").read_bytes()


def test_bad_input_is_status_2_without_a_traceback(data, tmp_path):
    (tmp_path / "file").write_text("")
    for arguments, cause in [
        ([tmp_path / "absent.csv", "--out", tmp_path], "absent.csv"),
        ([data, "--out", tmp_path / "file"], "not a folder"),
    ]:
        result = sdenet("fit", *arguments)
        assert result.returncode == 2
        assert cause in result.stderr and "Traceback" not in result.stderr


def test_help_does_not_import_jax():
    command = [sys.executable, "-X", "importtime", "-m", "sdenet_jax", "fit", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported and "jax" not in imported


@pytest.mark.parametrize("command", ["fit", "check", "demo", "simulate", "score", "benchmark"])
def test_help_fits_80_columns_with_whole_words_and_no_python_types(command):
    text = CliRunner().invoke(app, [command, "--help"], terminal_width=80).output
    assert "--help" in text and "<" not in text
    assert all(len(line) <= 80 and not line.endswith("-") for line in text.splitlines())
    assert ("gaussian|heavy|expression" in text) == (command == "fit")


def test_every_flag_is_a_keyword_of_fit_with_the_same_default():
    flags, keywords = (dict(inspect.signature(f).parameters) for f in (fit, sn.fit))
    assert keywords.keys() - flags.keys() == {"times", "names", "start", "moves"}
    assert all(flags[name].default == keywords[name].default for name in flags.keys() - {"out"})


@pytest.mark.slow
def test_the_demo_finds_its_network(tmp_path):
    result = sdenet("demo", "--out", tmp_path)
    assert "Against the" in result.stdout
    assert sn.score(tmp_path / "edges.csv", tmp_path / "truth" / "edges.csv").auprc > 90
