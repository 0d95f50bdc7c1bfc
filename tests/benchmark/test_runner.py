import pandas as pd
import pytest

from sdenet_jax.benchmark import methods
from sdenet_jax.benchmark.runner import run_benchmark
from sdenet_jax.benchmark.score import score
from sdenet_jax.benchmark.simulate import simulate
from sdenet_jax.benchmark.suites import resolve_suites
from sdenet_jax.benchmark.tables import reliability_table, results_table
from sdenet_jax.errors import InputError, NumericalError

NAMES = {
    load().fingerprint(): name
    for seed in (0, 1)
    for suite in resolve_suites(["slow", "ring_10dB_60"], 3, seed)
    for name, load in suite.cases.items()
}


@pytest.fixture
def calls(monkeypatch):
    """Puts an oracle in the sampler's place, and lists the cases that it is asked about."""
    asked = []

    def run(options, case):
        asked.append(name := NAMES.get(case.fingerprint()))
        if options["seed"] == 1 and name == "seed1000":
            raise NumericalError("diverged")
        measures = {"seconds": 2.0, "compile": 3.0, "converged": name != "seed1"}
        return case.edges.assign(probability=0.9, selected=1), measures

    monkeypatch.setattr(methods, "run_sampler", run)
    return asked


def test_a_run_resumes_even_after_a_torn_line(tmp_path, calls):
    first = run_benchmark(["slow"], tmp_path, networks=2)
    with (tmp_path / "results.jsonl").open("a") as log:
        log.write('{"key": "01')
    run_benchmark(["slow"], tmp_path, networks=3)
    again = run_benchmark(["slow"], tmp_path, networks=3)
    assert calls == ["seed0", "seed1", "seed2"]
    pd.testing.assert_frame_equal(again[:2], first)
    assert score(again["edges"][2], again["truth"][2]).recall == again["recall"][2] == 100


def test_other_options_or_other_data_are_run_afresh(tmp_path, calls):
    case = tmp_path / "case"
    simulate(points=5).save(case)
    for options in ({}, {"chains": 2}, {"chains": 2}):
        run_benchmark([case], tmp_path / "out", options=options)
    assert len(calls) == 2
    simulate(points=5, snr=0).save(case)
    run_benchmark([case], tmp_path / "out")
    assert len(calls) == 3


def test_a_breakdown_is_shown_and_tried_again(tmp_path, calls):
    for _ in range(2):
        results = run_benchmark(["slow"], tmp_path, networks=2, seed=1)
    assert calls == ["seed1000", "seed1001", "seed1000"]
    table = results_table(results, per_case=True)
    assert "mean of 1 (1 failed)" in table
    assert "seed1000 (failed)" in table


@pytest.mark.usefixtures("calls")
def test_the_tables(tmp_path):
    def cells(table, line):
        return [cell.strip() for cell in table.splitlines()[line].split("|")[1:-1]]

    results = run_benchmark(["ring_10dB_60"], tmp_path, networks=2)
    row = cells(results_table(results), 2)
    assert row[:5] == ["ring_10dB_60", "default", "mean of 2", "100.0 (97.7)", "100.0 (99.2)"]
    assert row[-3:] == ["2.0", "6.0", "50%"]
    assert cells(reliability_table(results), -2)[1:] == ["0.8 to 0.95", "20", "0.900", "1.000"]


def test_mistakes_are_found_before_any_work(tmp_path, calls):
    with pytest.raises(InputError, match=r"no option 'chain'\. Try chains"):
        run_benchmark(["slow"], tmp_path, options={"chain": 2})
    with pytest.raises(InputError, match="no method 'best'"):
        run_benchmark(["slow"], tmp_path, methods=["default", "best"])
    with pytest.raises(InputError, match="none of them is run"):
        run_benchmark(["slow"], tmp_path, methods=["gsbl"], options={"chains": 2})
    with pytest.raises(InputError, match=r"seed0\.csv"):
        run_benchmark(["slow"], tmp_path, edge_lists={"ARNI": tmp_path})
    assert not calls


@pytest.mark.slow
def test_the_sampler_itself_through_the_runner(tmp_path):
    simulate("ring", nodes=4, seed=1).save(tmp_path / "case")
    results = run_benchmark([tmp_path / "case"], tmp_path, options={"sweeps": 300, "chains": 2})
    assert results["auprc"][0] > 80
    assert results["compile"][0] > 0
    assert results["seconds"][0] > 0


def test_another_version_runs_afresh(tmp_path, calls, monkeypatch):
    run_benchmark(["slow"], tmp_path, networks=1)
    monkeypatch.setattr("sdenet_jax.benchmark.runner.VERSION", "99.0")
    run_benchmark(["slow"], tmp_path, networks=1)
    assert len(calls) == 2


def test_a_users_file_of_results_is_left_alone(tmp_path, calls):
    (tmp_path / "results.jsonl").write_text('{"loss": 0.3}\n')
    with pytest.raises(InputError, match="--overwrite"):
        run_benchmark(["slow"], tmp_path, networks=1)
    assert (tmp_path / "results.jsonl").read_text() == '{"loss": 0.3}\n' and not calls
