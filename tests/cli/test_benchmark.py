import json
import shutil
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from sdenet_jax.benchmark import methods
from sdenet_jax.cli.benchmark import benchmark
from sdenet_jax.errors import InputError


def run(line, *paths):
    app = typer.Typer()
    app.command()(benchmark)
    return CliRunner().invoke(app, [*line.split(), *map(str, paths)], catch_exceptions=False).stdout


def test_export_cases_then_score_another_programs_lists(tmp_path):
    run("ring_10dB_60 --networks 2 --export", tmp_path)
    for case in list((tmp_path / "ring_10dB_60").iterdir()):
        shutil.copy(case / "edges.csv", case.with_suffix(".csv"))
    table = run("ring_10dB_60 --networks 2 --per-case --edges", f"GENIE3={tmp_path}")
    assert "100.0 (29.7)" in table
    assert "seed1" in table
    assert "| default" not in table


def test_set_passes_typed_options(tmp_path, monkeypatch):
    def oracle(options, case):
        return case.edges.assign(probability=1.0), {}

    monkeypatch.setattr(methods, "run_sampler", oracle)
    output = run(
        "slow --networks 1 --methods paper-ss --reliability --set chains=2 --set log=False "
        "--set perturbation=0:5 --set refine=none --out",
        tmp_path,
    )
    assert "share true" in output
    assert json.loads((tmp_path / "results.jsonl").read_text())["settings"] == {
        "seed": 0,
        "preset": "paper",
        "kernel": "ss",
        "chains": 2,
        "log": False,
        "perturbation": "0:5",
        "refine": None,
    }


def test_set_needs_a_value():
    with pytest.raises(InputError, match="--set chains=2"):
        run("slow --set chains")


def test_the_commands_load_without_the_heavy_libraries():
    code = (
        "import sys, sdenet_jax.cli.benchmark, sdenet_jax.cli.simulate;"
        "print(*{'jax', 'numpy', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_devices_refuses_what_it_cannot_set():
    with pytest.raises(InputError, match="It takes chains, sampler"):
        run("devices --set fdr=0.1")
    with pytest.raises(InputError, match="whole number"):
        run("devices --set chains=[8,0]")


@pytest.mark.slow
def test_devices_times_the_chains_and_checks_them_against_the_cpu():
    report = run("devices --set chains=64 --set sampler=collapsed --set nodes=3 --set points=40")
    print(report)
    assert "sweeps per second" in report and "within their Monte Carlo error" in report


def test_devices_ends_when_its_time_is_up():
    assert run("devices --set seconds=1").count("not done within 1 s") == 3 * 2 + 8
