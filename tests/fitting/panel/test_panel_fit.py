"""Whole fits of panels. Run the slow ones with `-s` to see the figures."""

import json
import time

import numpy as np
import pandas as pd
import pytest

import sdenet_jax as sn
from sdenet_jax.errors import InputError
from tests.panels import LINKED, NODES, SWITCHED_OFF, UNLINKED, centred, panel
from tests.support import selected_pairs

TABLE = panel(1, [LINKED, SWITCHED_OFF], points=60, spread=2)
QUIET = {"progress": False, "report": False}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("panel")
    sn.fit(TABLE, groups="arm", holdout=0.15, out=folder, progress=False)
    return folder


@pytest.fixture(scope="module")
def posterior(folder):
    return sn.load(folder / "posterior.nc")


def test_the_network_and_its_one_difference_are_found(posterior):
    assert posterior.inputs == () and selected_pairs(posterior.edges()) == ["ab", "bc", "de"]
    assert selected_pairs(posterior.differences(self_links=True)) == ["ab"]
    link = posterior.differences().iloc[0]
    assert link.gain_x == pytest.approx(0.6, abs=0.15) and link.low_y < 0.05 < 0.4 < link.low_x
    totals = [posterior.effects(sources="a", group=name).set_index("target") for name in "xy"]
    assert totals[0].total_low["c"] < 0.6 / 0.7 * -0.6 / 0.4 < totals[0].total_high["c"]
    assert abs(totals[1].total["c"]) < 0.3


@pytest.mark.parametrize(("subject", "effect"), [("p0", 0.6 / 0.7), ("p19", 0)])
def test_each_person_is_forecast_at_their_own_levels_and_in_their_group(posterior, subject, effect):
    [name] = {e for e in posterior.baselines().experiment if e.split("/")[0] == subject}
    level = posterior.baselines().query("experiment == @name").set_index("node")["level"]
    means = TABLE.query("subject == @subject and time < 51")[NODES].mean()
    rest = posterior.predict_steady_state(experiment=name).set_index("node")
    assert (level - means).abs().max() < 0.5 and level.between(rest.low, rest.high).all()
    raised = posterior.predict(90, experiment=name, clamp={"a": rest.estimate["a"] + 3})
    assert raised.estimate[1] - rest.estimate["b"] == pytest.approx(3 * effect, abs=0.6)
    assert posterior.residuals().residual.abs().max() < 3


def test_held_out_scores_reach_the_files(folder, posterior):
    scores = posterior.evaluate().set_index("method")
    assert scores["count"]["model"] == 20 * 9 * 5 and 0.86 < scores.coverage["model"] < 0.94
    assert scores.rmse["model"] < min(1.01 * scores.rmse["var"], 0.95 * scores.rmse["last_value"])
    # The same rows, read as new data. Those of one group alone will do too.
    later = TABLE.query("time > 50")
    pd.testing.assert_frame_equal(posterior.evaluate(later).set_index("method"), scores)
    assert posterior.evaluate(later.query("arm == 'y'"))["count"][0] == 10 * 9 * 5
    with pytest.raises(InputError, match="one of the groups 'x', 'y'"):
        posterior.evaluate(later.assign(arm="w"))

    summary, report = (
        json.loads((folder / "summary.json").read_text()),
        (folder / "report.html").read_text(),
    )
    assert summary["settings"]["baselines"] == "experiment"
    assert summary["holdout"]["verdict"] in report and summary["groups"]["verdict"] in report
    lengths = [
        len(pd.read_csv(folder / f"{name}.csv")) for name in ("baselines", "differences", "holdout")
    ]
    assert lengths == [100, 20, 4 * 900]


def test_a_panel_resumes_and_other_groups_do_not(folder, posterior):
    with pytest.raises(InputError, match="other data"):
        sn.fit(
            TABLE.assign(arm=np.where(TABLE.index < 300, "x", "y")),
            out=folder,
            resume=True,
            **QUIET,
        )
    again = sn.fit(TABLE, out=folder, resume=True, **QUIET)
    pd.testing.assert_frame_equal(again.differences(), posterior.differences())


def test_a_link_with_opposite_signs_is_one_story_in_every_table():
    opposite = LINKED - 2 * (LINKED - SWITCHED_OFF)
    posterior = sn.fit(panel(0, [LINKED, opposite], points=60, spread=1), groups="arm", **QUIET)
    differs = posterior.differences().iloc[0]
    link = posterior.edges().query("source == 'a' and target == 'b'").iloc[0]
    assert differs.high_y < 0 < differs.low_x and link.probability >= differs.probability > 0.99
    assert link.sign == 0 and link.gain_low < -0.02 and link.gain_high > 0.02
    assert (posterior.effects(sources="a").head(2).probability > 0.9).all()
    own = posterior.individual().query("source == 'a'")
    assert np.sign(own.gain).tolist() == [1] * 10 + [-1] * 10


@pytest.mark.slow
def test_own_levels_make_no_links():
    found = [
        selected_pairs(sn.fit(panel(seed, [UNLINKED], spread=1.5), **QUIET).edges())
        for seed in range(100, 120)
    ]
    print(found)
    assert sum(map(len, found)) <= 2


@pytest.mark.slow
def test_a_link_that_is_off_in_one_group_is_found_and_equal_groups_are_equal():
    def differing(seed, second):
        table = panel(seed, [LINKED, second], spread=seed % 2)
        return selected_pairs(sn.fit(table, groups="arm", **QUIET).differences())

    off, equal = (
        [differing(seed, each) for seed in range(100, 120)] for each in (SWITCHED_OFF, LINKED)
    )
    print(off, equal)
    assert sum("ab" in each for each in off) >= 18 and sum(map(bool, equal)) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["collapsed", "fast", "paper"])
def test_every_sampler_finds_what_changed_along_a_series(sampler):
    before, after = (
        panel(seed, [each], people=1, points=300)
        for seed, each in enumerate([LINKED, SWITCHED_OFF])
    )
    table = pd.concat(
        [before.assign(era="before"), after.assign(era="after", time=after.time + 300)]
    )
    few = (
        {}
        if sampler == "collapsed"
        else {"sweeps": 300 if sampler == "fast" else 1000, "refine": 2}
    )
    posterior = sn.fit(
        table.drop(columns=["d", "e"]), groups="era", holdout=0.1, sampler=sampler, **few, **QUIET
    )
    print(posterior.differences().head(2), posterior.evaluate(), sep="\n")
    assert selected_pairs(posterior.differences()) == ["ab"]
    assert 0.8 < posterior.evaluate().coverage[0] < 0.98


@pytest.mark.slow
def test_a_long_panel_gives_its_links():
    started = time.process_time()
    posterior = sn.fit(panel(0, people=100, points=60, spread=1.5), **QUIET)
    print(f"{time.process_time() - started:.0f} s of processor time", posterior)
    assert selected_pairs(posterior.edges()) == ["ab", "bc", "de"]


@pytest.mark.slow
def test_raw_and_centred_moods_give_the_same_network(shared_data):
    moods = pd.read_csv(shared_data / "unscored" / "moods.csv")
    tables = moods, centred(moods, nodes=list(moods.columns[3:]))
    for common in ("auto", "none"):
        raw, by_hand = (sn.fit(each, common=common, **QUIET) for each in tables)
        gap = (raw.probability - by_hand.probability).abs().max(axis=None)
        print(common, gap, selected_pairs(raw.edges()), selected_pairs(by_hand.edges()))
        assert gap < 0.2
