import json
from dataclasses import asdict, replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sdenet_jax.data.spreadsheet import unescape_name
from sdenet_jax.errors import InputError
from sdenet_jax.output.files import RESULTS, write_results
from sdenet_jax.output.posterior import Posterior, load
from sdenet_jax.output.store.tree import FORMAT_VERSION, from_tree
from sdenet_jax.runtime.folder import check_writable
from sdenet_jax.runtime.manifest import MANIFEST
from tests.analysis.synthetic import HOSTILE, make_run, sparse_system, with_causes
from tests.support import STORED

pytestmark = pytest.mark.usefixtures("chartless")

FORMAT_1 = STORED / "format_1.nc"
WITHOUT_INPUTS = make_run(drive=np.empty((3, 0)))


def awkward_run():
    run = make_run(*sparse_system(5, 2), names=HOSTILE, basal=np.ones(5), spread=0.1)
    first, second = run.series.experiments
    first.values[2, 1] = first.inputs[3, 0] = np.nan
    run.links.allowed[0, 3] = run.responses.starts_steady[1] = False
    series = replace(
        run.series,
        experiments=(first, replace(second, name="1", clamped=((1, 0.0), (4, -2.5)))),
        held=(True, False),
        time_unit="µs",
        log=True,
        left_out=("flat",),
        warnings=("one about the data",),
    )
    return replace(run, series=series, converged=False, warnings=("Ünsettled <b>", "twice"))


@pytest.mark.parametrize(
    "run",
    [awkward_run(), WITHOUT_INPUTS, with_causes(make_run()), with_causes(make_run(), found=0)],
    ids=["awkward", "no inputs", "common causes", "none found"],
)
def test_saving_and_loading_keeps_everything(run, tmp_path):
    Posterior.from_run(run).save(tmp_path / "saved.nc")
    np.testing.assert_equal(asdict(from_tree(load(tmp_path / "saved.nc").tree)), asdict(run))


def test_format_1_still_loads():
    posterior = load(FORMAT_1)
    assert (posterior.nodes, posterior.inputs) == (("x0", "x1", "x2"), ("u0",))
    assert posterior.edges().gain[:2].tolist() == [0.8, -0.6]
    settled = posterior.predict(40, inputs={"u0": 1}, draws=2).estimate
    np.testing.assert_allclose(settled, [1, 1.6, -0.6 * 1.6 / 0.7], rtol=1e-6)
    assert posterior.model_fits is None and posterior.common_causes().empty


def test_format_5_still_loads_with_its_people():
    posterior = load(FORMAT_1.with_name("format_5.nc"))
    assert posterior.baselines()["experiment"].unique().tolist() == [f"p{i}" for i in range(8)]
    assert len(posterior.level_correlations()) == 1 and len(posterior.individual()) == 8


def test_format_4_still_loads_with_its_season():
    posterior = load(FORMAT_1.with_name("format_4.nc"))
    assert posterior.summary()["model_check"]["actions"][0].startswith("All 69 rows")
    forecast = posterior.predict([75, 76], inputs={"u": 0.0})["estimate"]
    np.testing.assert_allclose(forecast, [4, 0, 0, 3, 1, 0], atol=1)


def test_format_3_still_loads():
    posterior = load(FORMAT_1.with_name("format_3.nc"))
    link = posterior.differences().iloc[0]
    assert (link.source, link.target, link.selected) == (
        "a",
        "b",
        1,
    ) and link.gain_x > link.gain_y + 0.4
    assert len(posterior.baselines()) == 4 * 2 and posterior.evaluate()["count"][0] == 4 * 6 * 2
    assert str(posterior.predict(54, draws=2)["date"][0]) == "2024-02-24 00:00:00"


def test_format_2_still_loads():
    posterior = load(FORMAT_1.with_name("format_2.nc"))
    assert sorted(posterior.edges().gain[:2]) == [-0.6, 0.8]
    assert posterior.model_fits is False
    assert [cause["kind"] for cause in posterior.summary()["common_causes"]] == ["cycle", "driver"]
    assert np.isfinite(posterior.predict(8, draws=2).estimate).all()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_opens_the_file(tmp_path):
    arviz = pytest.importorskip("arviz")
    posterior = Posterior.from_run(make_run(spread=0.1, process_variance=1))
    posterior.save(tmp_path / "saved.nc")
    rhat = arviz.rhat(arviz.from_netcdf(tmp_path / "saved.nc"), var_names=["process_variance"])
    ours = posterior.diagnostics().query("quantity == 'process_variance'").set_index("target")
    assert rhat["process_variance"].sel(node="x1") == pytest.approx(ours.rhat["x1"])


def test_files_that_are_not_ours_are_refused(tmp_path):
    (tmp_path / "cut.nc").write_bytes(FORMAT_1.read_bytes()[:5000])
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for name, version in (("newer.nc", FORMAT_VERSION + 1), ("gutted.nc", 1)):
        attributes = {"format": "sdenet_jax", "format_version": version}
        xr.Dataset(attrs=attributes).to_netcdf(tmp_path / name, engine="h5netcdf")
    for name, message in {
        "absent.nc": "no file",
        "cut.nc": "damaged",
        "other.nc": "not written by",
        "newer.nc": f"version {FORMAT_VERSION + 1}.*Upgrade",
        "gutted.nc": "lacks 'posterior'",
    }.items():
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)


def test_the_folder_holds_every_result_with_names_as_text(tmp_path):
    posterior = Posterior.from_run(awkward_run())
    assert write_results(posterior, tmp_path) == []
    assert {path.name for path in tmp_path.iterdir()} == {
        *("posterior.nc", "edges.csv", "inputs.csv", "common.csv"),
        *("summary.json", "network.graphml", "report.html", MANIFEST),
    }
    for name, expected in (("edges", posterior.edges()), ("inputs", posterior.input_edges())):
        table = pd.read_csv(tmp_path / f"{name}.csv")
        assert "'=SUM(A1)" in set(table.target)
        table[["source", "target"]] = table[["source", "target"]].map(unescape_name)
        pd.testing.assert_frame_equal(table, expected)
    assert json.loads((tmp_path / "summary.json").read_bytes()) == posterior.summary()
    assert nx.utils.graphs_equal(
        nx.DiGraph(nx.read_graphml(tmp_path / "network.graphml").edges),
        nx.DiGraph(posterior.to_networkx().edges),
    )


def test_the_graphml_spells_out_control_characters_and_leaves_cytoscapes_column_alone(tmp_path):
    write_results(Posterior.from_run(make_run(names=("a\x1b", "b", "c"))), tmp_path, report=False)
    graph = nx.read_graphml(tmp_path / "network.graphml")
    assert graph.has_edge(r"a\x1b", "b")
    assert all(link["is_selected"] == 1 and "selected" not in link for link in graph.edges.values())


def test_a_failed_picture_loses_nothing_and_leaves_no_stale_file(tmp_path, monkeypatch):
    write_results(Posterior.from_run(make_run()), tmp_path)
    (tmp_path / "notes.txt").write_text("from before")
    monkeypatch.setattr("sdenet_jax.output.report.page.network", lambda *_: 1 / 0)
    [warning] = write_results(Posterior.from_run(WITHOUT_INPUTS), tmp_path)
    assert warning.startswith("report.html could not be made (ZeroDivisionError")
    assert {path.name for path in tmp_path.iterdir()} == {
        *("posterior.nc", "edges.csv", "common.csv"),
        *("summary.json", "network.graphml", "notes.txt", MANIFEST),
    }


def test_a_failed_write_leaves_the_earlier_file_whole(tmp_path):
    resource, posterior = pytest.importorskip("resource"), Posterior.from_run(WITHOUT_INPUTS)
    (tmp_path / "saved.nc").write_text("earlier")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(InputError, match=r"saved\.nc: File too large"):
            posterior.save(tmp_path / "saved.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_an_unusable_folder_is_found_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "taken" / "edges.csv").mkdir(parents=True)
    for name, message in {"file": "is a file", "file/in": "Cannot", "taken": "is a folder"}.items():
        with pytest.raises(InputError, match=message):
            check_writable(tmp_path / name, RESULTS)
    check_writable(tmp_path / "new" / "nested")
    assert list((tmp_path / "new" / "nested").iterdir()) == []


def test_links_written_in_blocks_are_the_whole_table(tmp_path, monkeypatch):
    posterior = Posterior.from_run(awkward_run())
    write_results(posterior, tmp_path, report=False)
    whole = (tmp_path / "edges.csv").read_bytes()
    monkeypatch.setattr("sdenet_jax.analysis.tables.cached.BLOCK", 7)
    write_results(posterior, tmp_path, report=False)
    assert (tmp_path / "edges.csv").read_bytes() == whole
    assert whole.count(b"source,target") == 1 and len(posterior._tables.leading_edges()) == 7
