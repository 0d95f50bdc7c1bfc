"""What the samplers are given in place of a panel. Least squares stands in for them."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.signal import lfilter

import sdenet_jax as sn
from sdenet_jax.collapsed.design import build_design
from sdenet_jax.data.prior import link_prior
from sdenet_jax.errors import InputError
from sdenet_jax.fitting.study import Study
from tests.panels import LINKED, NODES, PRECISION, SWITCHED_OFF, UNLINKED, centred, diary, panel


def study(data, given=None, **reading):
    series = sn.read(data, **reading)
    return Study.of(series, link_prior(series), given or {})


def regression(series):
    """(target, node or input): the weights on the last row, and their standard errors."""
    rows = [np.column_stack([e.values, e.inputs, 0 * e.times + 1]) for e in series.experiments]
    before = np.vstack([each[:-1] for each in rows])
    after = np.vstack([each.values[1:] for each in series.experiments])
    weights = np.linalg.lstsq(before, after)[0]
    errors = np.outer(
        (after - before @ weights).std(0), np.diag(np.linalg.inv(before.T @ before)) ** 0.5
    )
    return weights.T[:, :-1], errors[:, :-1]


@pytest.mark.parametrize("seed", range(3))
def test_levels_are_their_own_only_if_the_data_ask(seed):
    def choice(table, **reading):
        return study(table, **reading).settings.baselines

    assert choice(panel(seed, spread=1)) == "experiment"
    assert choice(panel(seed)) == choice(panel(seed, [LINKED / 10])) == "shared"
    assert choice(panel(seed, spread=1), perturbation="0:20") == "shared"
    dosed = panel(seed).assign(dose=lambda table: table.index // 40)
    assert choice(dosed.assign(a=dosed["a"] + dosed["dose"]), inputs="dose") == "shared"


def test_short_experiments_keep_their_dynamics_as_centring_would_not():
    table, without = (panel(0, people=200, points=8, spread=each) for each in (2, 0))
    truth, error = regression(sn.read(without))
    found = study(table)
    assert (
        np.abs((regression(found.sampled)[0] - truth) / error).max() < 3 / found.levels.share**0.5
    )
    assert np.abs((regression(sn.read(centred(table)))[0] - truth) / error).max() > 10
    mended = regression(study(centred(table).round(3)).sampled)[0]
    assert np.abs((mended - truth) / error).max() < 3 / found.levels.share**0.5


@pytest.mark.parametrize("points", [4, 6])
@pytest.mark.parametrize("start", ["like any wave", "alike for all"])
def test_few_waves_leave_no_bias_beyond_the_evidence_that_is_counted(points, start):
    table = panel(0, people=1500, points=points, spread=2)
    if start == "alike for all":
        levels = (table[NODES] - panel(0, people=1500, points=points)[NODES]).to_numpy()
        flows = np.array([expm(LINKED * time) for time in range(points)])[table["time"]]
        table[NODES] -= (flows @ levels[..., None])[..., 0] / 2
    found = study(table)
    weights, error = regression(found.sampled)
    assert 0.05 < found.evidence.power < 0.6
    links = ((weights - expm(LINKED)) / error)[~np.eye(5, dtype=bool)]
    assert np.abs(links).max() * found.evidence.power**0.5 < 3.5


@pytest.mark.parametrize(("people", "points"), [(200, 6), (30, 6)])
def test_short_series_get_levels_only_if_they_have_them(people, points):
    def choices(spread):
        tables = (panel(seed, people=people, points=points, spread=spread) for seed in range(3))
        return {study(each).settings.baselines for each in tables}

    assert choices(0) == {"shared"} and choices(2) == {"experiment"}


def test_missing_cells_neither_pass_for_levels_nor_send_a_panel_to_the_path():
    table = panel(0, people=300, points=6)
    table[NODES] = table[NODES].mask(np.random.default_rng(0).random((len(table), 5)) < 0.2)
    found = study(table)
    assert (found.settings.baselines, found.settings.sampler) == ("shared", "collapsed")
    design = build_design(found.sampled, found.settings.model)
    before, after = ((design.levels.T * design.scaling.scale)[design.start + k] for k in (0, 1))
    # Straight lines would leave some weights 0.15 off. The standard error is about 0.03.
    np.testing.assert_allclose(np.linalg.lstsq(before, after)[0].T, expm(LINKED), atol=0.1)


def test_timing_is_discrete_where_what_moves_together_does_not_show_the_links():
    def timing(table, **given):
        return study(table, given).settings.model.timing

    moods, flowing = diary(0, people=10)[0], panel(0, people=40, spread=1)
    assert timing(moods) == "discrete" and timing(flowing) == "continuous"
    assert timing(moods, timing="continuous") == timing(moods, sampler="fast") == "continuous"
    # Long memory, but surprises that share more than one driver could give them.
    noise = np.random.default_rng(0).multivariate_normal([0] * 5, np.linalg.inv(PRECISION), 1600)
    assert (
        timing(flowing.assign(**pd.DataFrame(lfilter([1], [1, -0.6], noise, 0), None, NODES)))
        == "discrete"
    )
    with pytest.raises(InputError, match="needs the collapsed sampler"):
        timing(moods, timing="discrete", sampler="fast")


def test_the_levels_intervals_are_honest():
    table, without = (panel(1, people=100, spread=each) for each in (2, 0))
    truth = (table[NODES] - without[NODES])[::40].to_numpy()
    found = study(table).levels.baselines
    assert ((found.offset - truth + truth.mean(0)) / found.error).std() == pytest.approx(
        1, abs=0.15
    )
    np.testing.assert_allclose(found.spread, truth.std(0), rtol=0.1)


def test_raw_and_centred_tables_get_the_same_model():
    table = panel(0, [UNLINKED * 2.4], spread=1)
    table[NODES] -= table[NODES].min() - 0.1
    raw, by_hand = (study(each).settings for each in (table, centred(table)))
    assert raw == by_hand and raw.baselines == "experiment"


def test_an_input_that_the_levels_absorb_is_named_and_gets_no_links():
    found = study(panel(0, spread=2).assign(dose=lambda table: table.index // 200), inputs="dose")
    assert (found.link_prior[:, -1] == 0).all() and "'dose'" in found.series.warnings[-1]


def test_only_the_link_that_differs_follows_a_contrast():
    found = study(panel(0, [LINKED, SWITCHED_OFF], points=100), groups="arm")
    scores = np.divide(*regression(found.sampled))[:, 5:]
    assert found.contrasts.source.tolist() == [0, 1, 2, 3, 4, 5]
    assert np.argwhere(np.abs(scores) > 3.5).tolist() == [[1, 0]]


def test_a_contrast_knows_nothing_of_its_interval_s_end():
    table = panel(0, [LINKED, LINKED], points=100)
    moved = table.copy()
    moved.loc[51, "a"] += 2
    first, second = (
        study(each, groups="arm").sampled.experiments[0].inputs for each in (table, moved)
    )
    assert abs(second - first)[50, 0] < 0.01 and abs(second - first)[51, 0] > 0.5


@pytest.mark.parametrize("value", [0.0, np.nan], ids=["constant", "not measured"])
def test_a_group_in_which_a_source_does_not_vary_is_not_compared(value):
    table = panel(0, [LINKED, LINKED, LINKED], people=3)
    table.loc[table["arm"] == "y", "a"] = value
    contrasts = study(table, groups="arm", screen="none").contrasts
    assert contrasts.is_seen[:, 1, 0].tolist() == [True, False, True]
    assert contrasts.is_seen[:, 1:, 1:].all()
    assert contrasts.contrast[contrasts.source == 0].tolist() == [0, 2]


def test_groups_need_basal_rates():
    with pytest.raises(InputError, match="--no-constant"):
        study(panel(0, [LINKED, LINKED]), {"constant": False}, groups="arm")
