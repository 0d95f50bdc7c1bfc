"""Whole fits by the collapsed sampler. All have one shape, so that they share a program."""

import shutil

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import sdenet_jax as sn
from sdenet_jax.collapsed import engine
from sdenet_jax.collapsed.padding import Padding
from sdenet_jax.collapsed.smoother import smooth
from sdenet_jax.core.grid import build_grid
from sdenet_jax.core.scaling import choose_scaling
from sdenet_jax.sampling import sizes
from sdenet_jax.sampling.loop import Sampling
from tests.small_network import by_link, chain_table, small_table
from tests.support import STORED, make_series

TABLE, LONG = small_table(memory=0.5), small_table(points=1000, memory=0.5)
RUN = {"inputs": "u", "progress": False, "report": False}
SHORT = RUN | {"chains": 8, "sweeps": 125}


@pytest.fixture(scope="module")
def posterior():
    return sn.fit(TABLE, **RUN)


def selected(posterior):
    return by_link(posterior, "selected").loc[lambda each: each == 1].index.tolist()


def test_it_is_the_default_and_settles_on_the_true_links(posterior):
    assert posterior.summary()["settings"]["sampler"] == "collapsed"
    assert posterior.converged and posterior.model_fits and selected(posterior) == [("a", "b")]
    assert posterior.input_edges().query("probability > 0.95").target.tolist() == ["a"]


def test_gains_decays_and_noise_are_those_of_the_system_in_continuous_time():
    found = sn.fit(LONG.assign(time=60 * LONG.time, b=1000 * LONG.b + 7), **SHORT)
    assert found.model_fits
    assert by_link(found, "gain")["a", "b"] == pytest.approx(-0.9 * 1000 / 60, rel=0.1)
    variance = found.summary()["process_variance"]
    assert variance["c"] == pytest.approx(0.3**2 / 60, rel=0.2)
    rest = found.predict_steady_state(inputs={"u": 1.0}).set_index("node")["estimate"]
    assert rest["a"] == pytest.approx(1 / 0.7, rel=0.1)
    assert rest["b"] == pytest.approx(7 - 1000 * 0.9 / 0.7 / 0.6, rel=0.1)


def test_forecasts_follow_the_truth_within_their_bands():
    past, future = LONG[:140], LONG[140:160]
    found = sn.fit(past, **SHORT).predict(future.time, inputs={"u": future.u})
    truth = future[["a", "b", "c"]].to_numpy().T.ravel()
    assert ((found.low < truth) & (truth < found.high)).mean() > 0.75
    assert np.corrcoef(found.estimate[:40], truth[:40])[0, 1] > 0.9


def test_trajectories_pass_near_the_measurements_and_bridge_missing_ones():
    holes = TABLE.assign(a=TABLE.a.mask(TABLE.index % 9 == 4))
    paths = sn.fit(holes, **SHORT).trajectories().query("node == 'a'")
    paths = paths[np.isclose(paths.time, paths.time.round())]
    miss, width = paths.estimate.to_numpy() - TABLE.a, (paths.high - paths.low).to_numpy()
    is_hole = holes.a.isna()
    assert miss[~is_hole].std() < 0.1 and (miss[is_hole].abs() < width[is_hole]).all()
    assert width[is_hole].min() > width[~is_hole].max()


def test_the_smoother_is_the_dense_gaussian():
    series = make_series(missing=True)
    grid = build_grid(series, choose_scaling(series), 2, second_order=True)
    forcing, used = np.random.default_rng(0).normal(size=grid.interpolated.shape), grid.is_used
    mean, sd = smooth(grid, forcing, *np.outer([0.7, 0.5, 0.2], np.ones(3)))
    kept, unit = np.exp(-0.7 * grid.step), np.eye(len(grid.step))
    spread = np.sqrt(0.5 * (1 - kept**2) / 1.4)
    moves, seen = grid.is_dynamic[0], grid.measured_weight[0] > 0
    steps = (np.roll(unit, 1, 1) - np.diag(kept)) / spread[:, None]
    design = np.vstack([steps[moves], unit[grid.measured_at[seen]] / 0.2**0.5])[:, used]
    pushes = forcing[0] * (1 - kept) / 0.7 / spread
    wanted = np.append(pushes[moves], grid.measured[0, seen] / 0.2**0.5)
    covariance = np.linalg.inv(design.T @ design)
    np.testing.assert_allclose(mean[0, used], covariance @ design.T @ wanted, atol=1e-4)
    np.testing.assert_allclose(sd[0, used] ** 2, np.diag(covariance), rtol=1e-4)


@pytest.mark.parametrize("kind", ["driver", "cycle", "sample error"])
def test_a_common_cause_is_named_with_its_course_and_makes_no_link(kind):
    rng, table = np.random.default_rng(3), small_table(points=140, drift=-0.7 * np.eye(3))
    course = rng.normal(size=140)
    if kind == "cycle":
        course = np.sin(table.time.to_numpy() / 2)
    if kind == "driver":
        course = pd.Series(course).ewm(alpha=0.2, adjust=False).mean().to_numpy() * 3
    effect = 0.2 * course if kind == "sample error" else pd.Series(course).ewm(alpha=0.5).mean()
    shared = {name: table[name] + 2 * effect for name in "abc"}
    found = sn.fit(table.assign(u=0.1 * table.u, **shared), sampler="collapsed", **RUN)
    assert found.converged
    [cause] = found.summary()["common_causes"]
    assert cause["kind"] == kind and cause["targets"] == ["a", "b", "c"] and not selected(found)
    run = found._tables.run
    # A driver acts during the interval that ends at a sample.
    times = table.time - 0.4 * (kind != "sample error")
    drawn = np.interp(times, run.trajectories.time, run.causes.course[0, 0])
    assert np.corrcoef(drawn, course)[0, 1] > 0.8


def test_one_nodes_trouble_fails_the_check_but_costs_the_others_nothing():
    table = chain_table(5000)
    found = sn.fit(table.assign(c=table.c * (1 + (table.index >= 2500))), fdr=0.05, **SHORT)
    check = found.summary()["model_check"]
    assert "spells" in check["failed"] and len(check["advice"]) <= 2
    assert check["evidence_weight"] == 1 and "All 4,999 rows" in check["actions"][0]
    assert selected(found) == [("a", "b")] and by_link(found)["a", "b"] > 0.99


def test_the_evidence_that_is_asked_for_shapes_every_table_alike():
    table = chain_table(5000)
    found = sn.fit(table, evidence=500, **SHORT)
    run, link = found._tables.run, by_link(found)["a", "b"]
    assert run.check.evidence_weight == pytest.approx(500 / 4999) and found.model_fits
    assert "500 were counted as evidence, as was asked" in run.check.evidence
    in_draws = (run.draws.parent[..., None] == np.arange(3)).any(-2).mean((0, 1))
    np.testing.assert_allclose(run.links.probability[:, :3], in_draws, atol=0.07)
    path = found.effects().set_index(["source", "target"])["probability"]["a", "b"]
    assert 0.05 < link < 0.99 and link <= path < link + 0.01


def test_misfit_spreads_the_chains_over_levels_of_evidence(tmp_path):
    sn.fit(LONG.assign(c=LONG.c * (1 + 4 * (LONG.index // 50 % 2))), out=tmp_path, **SHORT)
    check = sn.load(tmp_path / "posterior.nc").summary()["model_check"]
    assert 0.15 < check["evidence_weight"] < 1 and "heavy tails" in check["actions"][0]
    with np.load(tmp_path / "checkpoint.npz") as stored:
        powers = stored[".chains.power"]
    levels = np.minimum(check["evidence_weight"] * np.array([0.4, 1, 1.5, 4]), 1)
    np.testing.assert_allclose(powers, np.tile(levels, 2))


def test_a_series_too_short_to_check_is_not_said_to_fit(tmp_path):
    found = sn.fit(TABLE[:35], out=tmp_path, **SHORT)
    assert found.model_fits is None and sn.load(tmp_path / "posterior.nc").model_fits is None
    assert "too short" in found.summary()["model_check"]["verdict"]


@pytest.mark.parametrize(("rows", "verdict"), [(60, "cannot tell"), (2000, "rule out all but")])
def test_an_empty_network_comes_with_its_likeliest_links_and_what_it_means(rows, verdict, tmp_path):
    found = sn.fit(chain_table(rows, weight=0), **SHORT)
    likeliest, meaning = found.summary()["open_links"]
    first = found.edges().iloc[0]
    assert f"{first.source} → {first.target}" in likeliest and verdict in meaning
    found.write_report(tmp_path / "report.html")
    assert meaning.replace("'", "&#39;") in (tmp_path / "report.html").read_text("utf-8")


def test_a_node_with_inertia_is_forecast_as_well_as_by_its_own_equation():
    table, kicks = chain_table(600), np.random.default_rng(1).normal(size=600)
    table["c"] = lfilter([1], [1, -1.8, 0.9], kicks)
    found = sn.fit(table[:480], **SHORT)
    scored = found.evaluate(table[480:], pointwise=True).query("method == 'model' and node == 'c'")
    assert (scored.estimate - scored.measured).std() < 1.15 * kicks[480:].std()
    assert not {("a", "c"), ("b", "c")} & set(selected(found))


def test_two_seasons_that_are_no_sines_make_no_link_and_are_forecast():
    table = chain_table(900, weight=0.6)
    day, week = table.time % 7, table.time % 30
    shapes = 2.0 * (day > 4), 3 * np.exp(-((week - 9) ** 2) / 8)
    course = np.column_stack([shapes[0] + shapes[1], np.roll(shapes[0], 2), -np.roll(shapes[1], 3)])
    table[["a", "b", "c"]] += course
    found = sn.fit(table[:840], **SHORT)
    causes = {(c["kind"], c["time_scale"]): c["targets"] for c in found.summary()["common_causes"]}
    assert causes.keys() == {("cycle", 7), ("cycle", 30)} and selected(found) == [("a", "b")]
    assert "c" not in causes["cycle", 7] and {"a", "c"} <= set(causes["cycle", 30])
    later = found.predict(table.time[850:], inputs={"u": 0.0}).estimate.to_numpy()
    assert np.std(later - course[850:].T.ravel()) < 0.3 * course.std()
    paths = found.trajectories().query("node == 'c'")
    assert np.std(np.interp(table.time[:840], paths.time, paths.estimate) - table.c[:840]) < 0.2


def test_prior_knowledge_forbids_and_forces():
    prior = pd.DataFrame({"source": ["a", "a"], "target": ["b", "c"], "probability": [0, 1]})
    probability = by_link(sn.fit(TABLE, prior=prior, slots=16, **SHORT))
    assert probability["a", "b"] == 0 and probability["a", "c"] == pytest.approx(1, abs=1e-12)


def test_padding_changes_no_draw(posterior, monkeypatch):
    monkeypatch.setattr(engine, "MOST_PADDED_NODES", 0)
    plain = sn.fit(TABLE, **RUN)
    pd.testing.assert_frame_equal(plain.edges(), posterior.edges(), rtol=1e-6)
    first, second = (each._tables.run.draws for each in (plain, posterior))
    for name in ("parent", "log_density", "process_variance", "measurement_variance"):
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), rtol=1e-6)


def test_a_node_more_or_fewer_and_other_rows_share_a_program():
    def shapes(names, rows, experiments):
        table = chain_table(rows, names=names).assign(experiment=lambda x: x.time % experiments)
        model = sn.CollapsedModel.from_series(sn.read(table, inputs="u")).without_series()
        return jax.tree.map(np.shape, jax.tree.leaves(Padding.of(model).model(model)))

    assert shapes("abcde", 60, 1) == shapes("abcdef", 200, 2) == shapes("abcdefg", 90, 3)


def test_a_saved_result_gives_the_same_report_and_suggestions(posterior, tmp_path):
    posterior.save(tmp_path / "posterior.nc")
    loaded = sn.load(tmp_path / "posterior.nc")
    pd.testing.assert_frame_equal(loaded.edges(), posterior.edges())
    loaded.write_report(tmp_path / "report.html")
    count, page = 1 + posterior.input_edges()["selected"].sum(), tmp_path / "report.html"
    assert f"{count} links found among 3 variables and 1 input" in page.read_text("utf-8")
    pd.testing.assert_frame_equal(loaded.suggest(), posterior.suggest())


def interrupt_when(monkeypatch, is_due):
    advance = Sampling.advance

    def interrupted(self, snapshot):
        if is_due(snapshot):
            raise KeyboardInterrupt
        return advance(self, snapshot)

    monkeypatch.setattr(Sampling, "advance", interrupted)


def test_a_tempered_run_that_is_adding_chains_resumes_exactly(tmp_path, monkeypatch, capsys):
    table = LONG.assign(c=LONG.c * (1 + 4 * (LONG.index // 50 % 2)))
    monkeypatch.setattr(sizes, "COLLAPSED_CHAINS", 8)
    begun = Sampling.begun

    def with_two_groups(engine):
        sampling = begun(engine)
        growth = sampling.schedule.growth._replace(fewest_chains=16)
        sampling.schedule = sampling.schedule._replace(growth=growth)
        return sampling

    monkeypatch.setattr(Sampling, "begun", with_two_groups)
    unbroken = sn.fit(table, **RUN | {"progress": True})
    assert capsys.readouterr().err.count("which may still move:\n  1.00  a → b\n") == 1
    with pytest.MonkeyPatch.context() as patch:
        interrupt_when(patch, lambda snapshot: snapshot.waiting and snapshot.done >= 100)
        assert not sn.fit(table, out=tmp_path, **RUN).finished
    resumed = sn.fit(table, out=tmp_path, resume=True, sampler="auto", **RUN)
    assert resumed.summary()["settings"]["chains"] == 16
    pd.testing.assert_frame_equal(resumed.edges(), unbroken.edges())
    assert resumed.summary()["model_check"] == unbroken.summary()["model_check"]


@pytest.mark.parametrize("version", [5, 6, 7, 8])
def test_a_stored_checkpoint_still_resumes(tmp_path, version):
    """Each was written after 75 of these 100 sweeps."""
    shutil.copy(STORED / f"checkpoint_{version}.npz", tmp_path / "checkpoint.npz")
    resumed = sn.fit(STORED / "checkpoint_1.csv", out=tmp_path, resume=True, **RUN)
    chosen = resumed.summary()["settings"]
    assert (chosen["sampler"], chosen["sweeps"]) == ("collapsed", 100)
    assert resumed.finished and by_link(resumed, "selected")["a", "b"] == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"slots": 1}, {"precision": "float32"}, {"constant": False, "common": "none"}],
    ids=str,
)
def test_options_that_need_programs_of_their_own(options, posterior):
    found = sn.fit(TABLE, **RUN | options)
    assert found.summary()["settings"]["sampler"] == "collapsed" and selected(found) == [("a", "b")]
    gains = [by_link(each, "gain")["a", "b"] for each in (found, posterior)]
    assert gains[0] == pytest.approx(gains[1], rel=0.1)
    assert np.isfinite(found.predict([50, 51]).estimate).all()


@pytest.mark.slow
@pytest.mark.parametrize("weight", [0.15, 0.6])
def test_a_very_long_chain_gets_its_own_links_and_gains_and_no_others(weight):
    found = sn.fit(chain_table(100_000, weight, names="abcde"), **RUN)
    assert selected(found) == [("a", "b"), ("b", "c"), ("c", "d")]
    np.testing.assert_allclose(by_link(found, "gain")[selected(found)], weight, rtol=0.1)
    assert found.summary()["model_check"]["evidence_weight"] == 1
