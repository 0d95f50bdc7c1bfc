"""From a diary to its three networks. Run the slow tests with `-s` to see the figures."""

import numpy as np
import pandas as pd
import pytest

import sdenet_jax as sn
from tests.panels import NODES, PRECISION, WEIGHTS, diary, panel
from tests.support import selected_pairs

TABLE, GAINS = diary(0)
# As many inputs as the notebook's groups add, so that both run one compiled program.
CONSTANT = {f"u_{index}": TABLE["person"].str[1:].astype(int) % (2 + index) for index in range(6)}
QUIET = {"progress": False, "report": False}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("diary"), TABLE.assign(**CONSTANT)
    sn.fit(table, inputs="u_*", holdout=0.1, screen="none", out=folder, progress=False)
    return folder


@pytest.fixture(scope="module")
def posterior(folder):
    return sn.load(folder / "posterior.nc")


def true_correlations(table):
    return -PRECISION[table["a"].map(NODES.index), table["b"].map(NODES.index)]


def true_gains(table, gains):
    ends = table["experiment"], table["target"].map(NODES.index), table["source"].map(NODES.index)
    return np.array([gains[person][t, s] for person, t, s in zip(*ends, strict=True)])


def separate_gains(table, own):
    """From each person's regression of one beep on the last."""
    kept, found = WEIGHTS.diagonal()[:, None], {}
    for person, rows in table.groupby("person"):
        steps = np.hstack(
            [rows[NODES], rows.groupby("day")[NODES].shift(), np.ones((len(rows), 1))]
        )
        now, before = np.hsplit(steps[np.isfinite(steps).all(1)], [5])
        found[person] = np.linalg.lstsq(before, now)[0][:5].T * -np.log(kept) / (1 - kept)
    return true_gains(own, found)


def test_what_moves_together_is_a_network_of_its_own_and_makes_no_links(posterior):
    assert posterior.converged and posterior.summary()["settings"]["timing"] == "discrete"
    assert selected_pairs(posterior.edges()) == ["ab", "bc", "de"]
    found = posterior.contemporaneous()
    # About 2,500 steps give each a standard error of 0.02.
    np.testing.assert_allclose(found["partial_correlation"], true_correlations(found), atol=0.07)
    assert (found["high"] - found["low"]).between(0.04, 0.1).all()


def test_own_gains_beat_the_pooled_gain_and_separate_regressions(posterior):
    own = posterior.individual()
    truth, pooled = true_gains(own, GAINS), own.merge(posterior.edges(), on=["source", "target"])
    rivals = pooled["gain_y"], separate_gains(TABLE, own)
    assert len(own) == 40 * 3
    assert all(((own["gain"] - truth) ** 2).sum() < ((x - truth) ** 2).sum() for x in rivals)


def test_levels_belong_to_people_and_serve_their_later_days(posterior):
    levels = posterior.baselines().pivot(index="experiment", columns="node", values="level")
    assert (levels - TABLE.groupby("person")[NODES].mean()).abs().max(axis=None) < 0.3
    together = posterior.level_correlations()
    assert together["correlation"].mean() == pytest.approx(0.64, abs=0.2)
    rest = posterior.predict_steady_state(experiment="p3").set_index("node")
    assert levels.loc["p3"].between(rest["low"], rest["high"]).all()
    last = TABLE.query("day == 20 and beep == 6").dropna().iloc[0]
    start = posterior.predict(6, experiment=last["person"], draws=50)["estimate"]
    np.testing.assert_allclose(start, last[NODES].astype(float), atol=0.5)
    scores = posterior.evaluate().set_index("method")
    assert scores["rmse"].idxmin() == "model" and 0.86 < scores["coverage"]["model"] < 0.94


def test_an_input_that_the_levels_absorb_has_no_known_effect(posterior):
    inputs, effects = posterior.input_edges(), posterior.effects(sources=["u_0", "a"])
    assert inputs[["probability", "gain", "gain_low"]].isna().all(axis=None)
    assert inputs["unknown_since"].str.contains("constant for each person").all()
    assert (effects["total"].isna() == (effects["source"] == "u_0")).all()
    with pytest.raises(sn.InputError, match="effect of 'u_0' is unknown"):
        posterior.predict(8, inputs={"u_0": 1})


def test_each_network_has_a_file_and_a_picture(folder, posterior):
    for name in ("contemporaneous", "individual", "level_correlations"):
        stored = pd.read_csv(folder / f"{name}.csv")
        pd.testing.assert_frame_equal(stored, getattr(posterior, name)(), check_dtype=False)
    report = (folder / "report.html").read_text()
    assert 'aria-label="The contemporaneous network"' in report and "own gain" in report


@pytest.mark.slow
def test_the_intervals_of_partial_correlations_and_own_gains_are_honest():
    inside = {"correlations": [], "gains": []}
    for seed in range(100, 112):
        table, gains = diary(seed, people=60)
        posterior = sn.fit(table, **QUIET)
        pairs, own = posterior.contemporaneous(), posterior.individual()
        inside["correlations"] += [
            *pd.Series(true_correlations(pairs)).between(pairs.low, pairs.high)
        ]
        inside["gains"] += [*pd.Series(true_gains(own, gains)).between(own.gain_low, own.gain_high)]
    print(cover := {name: np.mean(each) for name, each in inside.items()})
    assert all(0.85 <= each <= 0.95 for each in cover.values())


@pytest.mark.slow
def test_six_waves_give_their_links_and_hardly_any_other():
    tables = (panel(seed, people=200, points=6, spread=2 * (seed % 2)) for seed in range(100, 120))
    print(found := [selected_pairs(sn.fit(each, **QUIET).edges()) for each in tables])
    assert all({"ab", "bc", "de"} <= set(each) for each in found)
    assert sum(map(len, found)) <= 3 * 20 + 3
