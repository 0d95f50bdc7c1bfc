"""`sdenet report`, `suggest` and `predict`, which work on saved results."""

import shutil
import sys
from dataclasses import replace
from datetime import datetime
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from sdenet_jax.cli import main
from sdenet_jax.cli.findings import show
from sdenet_jax.fitting.folder import Output
from sdenet_jax.output.files import write_results
from sdenet_jax.output.posterior import Posterior, load
from sdenet_jax.runtime.folder import claimed, discard_unchanged
from sdenet_jax.runtime.manifest import MANIFEST, record
from tests.analysis.synthetic import HOSTILE, make_run, sparse_system, with_link, with_origins
from tests.cli.commands import contents
from tests.support import STORED

pytestmark = pytest.mark.usefixtures("chartless")
RUN = make_run(spread=0.05, process_variance=0.1)
COMMANDS = {
    "report.html": ["report"],
    "suggestions.csv": ["suggest"],
    "forecast.csv": ["predict", "--times", "6"],
}


@pytest.fixture
def sdenet(monkeypatch, capsys):
    """The exit status and all that was printed."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["sdenet", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    Posterior.from_run(RUN).save(path := tmp_path_factory.mktemp("saved") / "posterior.nc")
    return path


@pytest.fixture
def folder(saved, tmp_path):
    shutil.copy(saved, tmp_path)
    return tmp_path


@pytest.fixture
def undrawn(monkeypatch):
    """For tests that never look at the forecast's picture."""
    monkeypatch.setattr("sdenet_jax.output.pictures.figures.forecast_svg", lambda *_: "")


def test_report_is_the_fits_own_page(sdenet, folder):
    write_results(load(folder / "posterior.nc"), folder)
    assert sdenet("report", folder / "posterior.nc", "--out", folder / "again")[0] == 0
    assert (folder / "again" / "report.html").read_bytes() == (folder / "report.html").read_bytes()


def test_the_terminal_lists_the_links_from_inputs(folder, capsys):
    show(load(folder / "posterior.nc"), folder)
    printed = " ".join(capsys.readouterr().out.split())
    assert "gain per h" in printed and "u0 x0 0.990 *" in printed
    assert "3 of 9 possible links selected (*), 1 of them from inputs" in printed


def test_suggest_writes_and_prints_what_python_returns(sdenet, folder):
    status, printed = sdenet(
        "suggest", folder, "--nodes", "x0,x1", "--kinds", "step", "--points", 4
    )
    expected = load(folder / "posterior.nc").suggest(nodes=["x0", "x1"], kinds="step", points=4)
    table = pd.read_csv(folder / "suggestions.csv")
    assert status == 0 and expected.protocol[0] in printed
    assert table.protocol.tolist() == expected.protocol.tolist() and len(table) == 2
    assert table.links[0].startswith(" → ".join(expected.links[0][0]))


def test_predict_writes_what_python_returns_and_one_scenario_at_a_time(sdenet, folder):
    flags = "--inputs", "u0=2,0,1", "--clamp", "x1", "--experiment", "run 1", "--steady"
    assert sdenet("predict", folder, "--times", "5.8:6:0.1", *flags)[0] == 0
    posterior, scenario = load(folder / "posterior.nc"), {"clamp": {"x1": 0}, "experiment": "run 1"}
    for name, expected in {
        "forecast": posterior.predict([5.8, 5.9, 6], inputs={"u0": [2, 0, 1]}, **scenario),
        "forecast_steady": posterior.predict_steady_state(inputs={"u0": 1}, **scenario),
    }.items():
        table = pd.read_csv(folder / f"{name}.csv")
        assert "x1 held at 0" in table.pop("scenario")[0]
        pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    assert sdenet("predict", folder, "--steady")[0] == 0
    assert not (folder / "forecast.csv").exists()


def test_predict_takes_and_gives_dates(sdenet, tmp_path):
    run = with_origins(make_run(pole=0.1), datetime(2000, 1, 1), datetime(2024, 9, 1))
    Posterior.from_run(run).save(tmp_path / "posterior.nc")
    assert sdenet("predict", tmp_path, "--times", "2025-01-09 06:30,2025-01-10")[0] == 0
    status, printed = sdenet("predict", tmp_path, "--times", "2025-01:2025-03:1month")
    assert status == 0 and "at 2025-03-01" in printed
    table = pd.read_csv(tmp_path / "forecast.csv").query("node == 'x0'")
    assert table.columns[-2:].tolist() == ["scenario", "date"]
    assert table.date.tolist() == ["2025-01-01", "2025-02-01", "2025-03-01"]
    assert table.time.tolist() == [122, 153, 181]
    assert "Jan 2025" in (tmp_path / "forecast.svg").read_text("utf-8")


@pytest.mark.filterwarnings("error::UserWarning")
def test_names_stay_text(sdenet, tmp_path):
    run = make_run(*sparse_system(6), names=(*HOSTILE, "a\x1b[31m"), process_variance=0.1)
    Posterior.from_run(run).save(tmp_path / "posterior.nc")
    for command in (["suggest", "--count", 99], ["predict", "--times", 6, "--clamp", "=SUM(A1)=1"]):
        status, printed = sdenet(*command, tmp_path)
        assert status == 0 and "\x1b" not in printed
    for name in ("suggestions.csv", "forecast.csv"):
        assert "'=SUM(A1)" in set(pd.read_csv(tmp_path / name).node)
    assert set(HOSTILE) <= set(ElementTree.parse(tmp_path / "forecast.svg").getroot().itertext())


@pytest.mark.parametrize("name", COMMANDS)
def test_the_folders_rules_hold(sdenet, folder, undrawn, name):
    command = *COMMANDS[name], folder
    (folder / name).write_text("node,time,estimate,low,high\n")
    before = contents(folder)
    status, printed = sdenet(*command)
    assert status == 2 and name in printed and "--overwrite" in printed
    with claimed(folder, {}, False):
        status, printed = sdenet(*command, "--overwrite")
    assert status == 2 and "Another run" in printed and contents(folder) == before
    assert sdenet(*command, "--overwrite")[0] == 0 and contents(folder) != before


@pytest.mark.parametrize("name", COMMANDS)
def test_a_second_run_replaces_its_file_unless_that_was_edited(sdenet, folder, undrawn, name):
    command = *COMMANDS[name], folder
    for _ in range(2):
        assert sdenet(*command)[0] == 0
    (folder / name).write_bytes((folder / name).read_bytes() + b"mine\n")
    before = contents(folder)
    status, printed = sdenet(*command)
    assert status == 2 and f"{name} in" in printed and contents(folder) == before
    assert sdenet(*command, "--overwrite")[0] == 0 and contents(folder) != before


def test_overwrite_moves_aside_a_changed_file_that_it_does_not_write(sdenet, folder, undrawn):
    assert sdenet("predict", folder, "--steady")[0] == 0
    (folder / "forecast_steady.csv").write_text("mine")
    status, printed = sdenet("predict", folder, "--times", 6, "--overwrite")
    assert status == 0 and "earlier-1" in printed and not (folder / "forecast_steady.csv").exists()
    assert (folder / "earlier-1" / "forecast_steady.csv").read_text() == "mine"


def test_figures_share_a_layout_and_replace_no_file(sdenet, folder):
    first, table = folder / "a.svg", folder / "places.csv"
    assert sdenet("figure", folder, first, "--save-positions", table)[0] == 0
    for name, places in (("b.svg", table), ("c.svg", folder)):
        assert sdenet("figure", folder, folder / name, "--positions", places)[0] == 0
        assert (folder / name).read_bytes() == first.read_bytes()
    assert {"x0", "raises", "lowers"} <= set(ElementTree.parse(first).getroot().itertext())
    for name, start in (("a.pdf", b"%PDF"), ("a.png", b"\x89PNG")):
        assert sdenet("figure", folder, folder / name, "--no-legend")[0] == 0
        assert (folder / name).read_bytes().startswith(start)
    table.write_text("node,x,y\nx0,0,0\nx1,1,1\n")
    for flags, message in (
        ([first], "--overwrite"),
        ([folder / "d.svg", "--save-positions", folder / "d.svg"], "another name"),
        ([first, "--save-positions", folder / "posterior.nc", "--overwrite"], "belongs to a fit"),
        ([first, "--positions", table, "--save-positions", table, "--overwrite"], "reads"),
        ([folder / "a.jpg"], "must end in"),
        ([folder / "d.svg", "--positions", table], "lack 'x2'"),
        ([folder / "d.svg", "--without", "cause"], "Did you mean 'causes'"),
    ):
        status, printed = sdenet("figure", folder, *flags)
        assert status == 2 and message in printed


def test_another_fits_folder_is_not_written_to(sdenet, folder):
    shutil.copy(folder / "posterior.nc", folder / "other.nc")
    status, printed = sdenet("suggest", folder / "other.nc")
    assert status == 2 and "another fit" in printed


def refit(folder):
    """What a new fit does with the earlier one's files, and what it says."""
    output, told = Output(folder), []
    output.set_aside("data", resume=False, tell=told.append)
    if output.superseded_in:
        discard_unchanged(output.superseded_in, told.append)
    return told


def test_a_new_fit_removes_what_followed_from_the_old_but_no_work_of_the_users(sdenet, folder):
    record(folder, ["posterior.nc"], data="data")
    assert sdenet("suggest", folder)[0] == 0
    assert sdenet("predict", folder, "--times=6", "--steady")[0] == 0
    edited, released = (shutil.copytree(folder, folder.with_suffix(end)) for end in (".a", ".b"))
    assert refit(folder) == [] and not list(folder.iterdir())

    work = {name: (edited / name).read_bytes() + b"mine\n" for name in COMMANDS if "csv" in name}
    for name, text in work.items():
        (edited / name).write_bytes(text)
    [told] = refit(edited)
    assert "forecast.csv, suggestions.csv." in told and "earlier-1" in told
    assert {path.name: path.read_bytes() for path in (edited / "earlier-1").iterdir()} == work

    # An earlier release kept no manifest, so its files may have been edited.
    (released / MANIFEST).unlink()
    (mine := released / "forecast_steady.csv").write_text("node,estimate,low,high\n")
    assert refit(released) and len(list((released / "earlier-1").iterdir())) == 4
    assert mine.exists()


def test_a_fit_that_is_killed_leaves_no_old_suggestions_in_view(sdenet, folder):
    assert sdenet("suggest", folder)[0] == 0
    Output(folder).set_aside("data", resume=False, tell=print)
    assert [path.parent.name for path in folder.rglob("suggestions.csv")] == ["earlier-1"]


def test_a_refused_steady_state_changes_nothing_and_costs_no_forecast(sdenet, tmp_path):
    unstable = replace(with_link(RUN, 2, 2, coefficient=np.array([0.2, 0, 0])), converged=False)
    Posterior.from_run(unstable).save(tmp_path / "posterior.nc")
    assert "has not converged" in sdenet("predict", tmp_path, "--times", 6)[1]
    before = contents(tmp_path)
    status, printed = sdenet("predict", tmp_path, "--steady")
    assert status == 2 and "unstable" in printed and contents(tmp_path) == before
    status, printed = sdenet("predict", tmp_path, "--times", 7, "--steady")
    assert status == 0 and "no steady state" in printed and "Only 0% of the draws" in printed
    assert set(pd.read_csv(tmp_path / "forecast.csv")["time"]) == {7}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Give --times"),
        ("--times 6,x", "needs finite numbers"),
        ("--times 6:1e9:1", "FIRST:LAST:STEP"),
        ("--times 6:7:0", "FIRST:LAST:STEP"),
        ("--times 2025-01-01", "the fit has none"),
        ("--times 2025-01:2025-03:1m", "a whole step such as"),
        ("--times 2025-03:2025-01:1d", "must rise"),
        ("--times 1", "at or after 5.5"),
        ("--steady --clamp x9=0", "no node named 'x9'"),
        ("--steady --clamp x1=0 --clamp x1=1", "twice"),
        ("--steady --inputs u0", "as in dose=2"),
    ],
)
def test_bad_flags_are_explained(sdenet, folder, flags, message):
    status, printed = sdenet("predict", folder, *flags.split())
    assert status == 2 and message in printed


def test_a_missing_fit_is_explained_and_no_folder_is_made(sdenet, tmp_path):
    status, printed = sdenet("report", tmp_path / "absent")
    assert status == 2 and "sdenet fit" in printed and not (tmp_path / "absent").exists()


def test_a_forecast_that_overflows_is_still_drawn(sdenet, tmp_path):
    run = with_link(make_run(spread=0.3), 2, 2, coefficient=np.array([1, 0, 0]))
    Posterior.from_run(replace(run, series=replace(run.series, log=True))).save(tmp_path / "a.nc")
    assert sdenet("predict", tmp_path / "a.nc", "--times", "6:16:0.05", "--draws", 20)[0] == 0
    assert np.isinf(pd.read_csv(tmp_path / "forecast.csv").high).any()


def test_predict_refuses_more_draws_than_memory_holds(sdenet, folder):
    status, printed = sdenet("predict", folder, "--times", 6, "--draws", 10**9)
    assert status == 2 and "at most 666,666" in printed


def test_a_long_forecast_shows_its_progress(sdenet, folder, undrawn, monkeypatch):
    asked = "predict", folder, "--times", 100, "--draws", 5
    monkeypatch.setattr(sys.modules["sdenet_jax.cli.predict"], "_FIRST_REPORT_SECONDS", 0)
    status, printed = sdenet(*asked)
    assert status == 0 and "% done, about" in printed


def test_results_that_a_killed_run_set_aside_are_pointed_out(sdenet, folder):
    Output(folder).set_aside("data", True, print)
    status, printed = sdenet("predict", folder, "--times", 6)
    assert status == 2 and f"give {folder / 'earlier-1'} for" in printed


def test_effects_are_written_with_their_group(sdenet, tmp_path):
    shutil.copy(STORED / "format_3.nc", tmp_path / "posterior.nc")
    totals = []
    for group in "xy":
        assert sdenet("effects", tmp_path, "--sources", "a", "--group", group)[0] == 0
        [row] = pd.read_csv(tmp_path / "effects.csv").to_dict("records")
        assert (row["source"], row["target"], row["group"]) == ("a", "b", group)
        totals.append(row["total"])
    assert totals[0] > totals[1] + 0.4
    code, told = sdenet("effects", tmp_path, "--group", "z")
    assert code == 2 and "no group named 'z'" in told


def test_responses_and_the_system_are_written_as_python_gives_them(sdenet, folder):
    posterior = load(folder / "posterior.nc")
    status, printed = sdenet("effects", folder, "--times=0:2:1", "--kind=shock", "--sources=u0")
    assert status == 0 and "Times are in h" in printed
    for times in ("2", "1,4"):
        assert sdenet("system", folder, "--times", times)[0] == 0
    for name, expected in {
        "responses": posterior.effects(times=[0, 1, 2], kind="shock", sources="u0"),
        "variance_shares": posterior.variance_shares([1, 4]),
        "time_constants": posterior.time_constants().reset_index(),
    }.items():
        table = pd.read_csv(folder / f"{name}.csv")[expected.columns]
        pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    matrices = loadmat(folder / "state_space.mat", simplify_cells=True)
    np.testing.assert_array_equal(matrices["A"], posterior.state_space().A)
    assert matrices["outputs"].tolist() == ["x0", "x1", "x2"]
    assert "time after the shock (h)" in (folder / "responses.svg").read_text("utf-8")


def test_compare_ranks_fits_on_new_rows_only(sdenet, saved, tmp_path):
    table, path, worse = RUN.series.to_frame(), tmp_path / "new.csv", tmp_path / "worse.nc"
    Posterior.from_run(with_link(RUN, 0, 1, coefficient=[-3, 0, 0])).save(worse)
    table.to_csv(path, index=False)
    code, told = sdenet("compare", worse, saved, "--data", path)
    assert code == 2 and "fitted to all these rows" in told
    table.assign(time=table["time"] + 100).to_csv(path, index=False)
    code, told = sdenet("compare", worse, saved, "--data", path)
    assert code == 0 and "standard_error" in told


def test_evaluate_scores_a_file_or_says_what_it_lacks(sdenet, saved, tmp_path):
    table, path = RUN.series.to_frame(), tmp_path / "new.csv"
    table.assign(note=1).to_csv(path, index=False)
    code, told = sdenet("evaluate", saved, path, "--out", tmp_path)
    assert code == 2 and "has 'note'" in told
    code, told = sdenet("evaluate", saved, path, "--out", tmp_path, "--ignore", "note")
    assert code == 0 and "On 66 values that were fitted" in told
    written = pd.read_csv(tmp_path / "evaluation.csv")
    np.testing.assert_allclose(written["rmse"], load(saved).evaluate(table)["rmse"])


def test_predict_goes_on_from_new_measurements(sdenet, saved, tmp_path):
    table, path = RUN.series.to_frame().query("experiment == 'run 1'"), tmp_path / "new.csv"
    table.assign(time=table["time"] + 6, x1=table["x1"] + 1).to_csv(path, index=False)
    options = "--data", path, "--steady", "--out", tmp_path
    assert sdenet("predict", saved, "--times", "12,13", *options)[0] == 0
    expected = load(saved).predict([12, 13], data=path)["estimate"]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "forecast.csv")["estimate"], expected)
    code, told = sdenet("predict", saved, "--times", "8", *options)
    assert code == 2 and "11.5" in told
