"""Each habit is undone and named, and what only looks like one is left alone."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import sdenet_jax as sn
from tests.data.habits import recorded
from tests.data.habits.recorded import refreshed, system

SEEDS = pytest.mark.parametrize("seed", range(3))
HABITS = {
    recorded.period_means: "'b', 'e': one value for each quarter",
    recorded.near_duplicate: "'e' differs from 'a' only by noise",
    recorded.forward_filled: "'a', 'd': repeated",
    recorded.polled_too_fast: "'a', 'b', 'c', 'd', 'e': repeated",
    recorded.band_passed: "filtered to a band",
}


def values(table, **options):
    (experiment,) = sn.read(table, **options).experiments
    return experiment.values


@pytest.mark.parametrize("habit", HABITS)
def test_each_habit_draws_one_warning_and_can_be_kept(habit):
    table, _ = habit(0)
    (warning,) = sn.read(table).warnings
    assert HABITS[habit] in warning and "--screen warn" in warning
    kept = sn.read(table, screen="warn")
    assert HABITS[habit] in kept.warnings[0] and "--screen warn" not in kept.warnings[0]
    np.testing.assert_array_equal(kept.experiments[0].values, table)


@pytest.mark.parametrize("every", [2, 2.5, 4, 12])
def test_a_repeated_value_is_one_measurement(every):
    table = system(0, 240)
    sparse = table.assign(a=table.a.mask(pd.Series(table.index // every).duplicated()))
    np.testing.assert_array_equal(values(sparse.ffill()), sparse)


def test_values_carried_over_gaps_of_any_length_are_taken_as_missing():
    table = system(0, 1000)
    sparse = table.assign(a=table.a.mask(np.random.default_rng(0).random(1000) < 0.5))
    np.testing.assert_array_equal(values(sparse.ffill()), sparse)


@pytest.mark.parametrize(
    ("rows", "period", "middle"),
    [("MS", "QS", "2001-02-01"), ("MS", "YS", "2001-07-01"), ("D", "MS", "2001-01-16")],
)
@pytest.mark.parametrize("is_filled", [False, True])
def test_a_periods_mean_moves_to_its_middle(rows, period, middle, is_filled):
    table = system(0, 365).set_axis(pd.date_range("2001", periods=365, freq=rows, name="time"))
    means = table.b.resample(period).mean()
    given = table.assign(b=means.reindex(table.index, method="ffill") if is_filled else means)
    found = pd.Series(values(given)[:, 1], table.index).dropna()
    assert found.index[0] == pd.Timestamp(middle) and len(found) >= len(means) - 1
    np.testing.assert_array_equal(found, means[: len(found)])


def test_a_rate_that_is_reset_in_some_quarters_is_no_periods_mean():
    table, _ = recorded.period_means(0)
    table = table[["a", "c"]].assign(rate=table.b.where(np.arange(240) % 24 == 0).ffill())
    np.testing.assert_array_equal(values(table), table)


@SEEDS
def test_a_second_sensor_is_left_out_whatever_its_units(seed):
    table, _ = recorded.near_duplicate(seed, noise=0.15)
    assert sn.read(table.assign(e=32 - 1.8 * table.e)).left_out == ("e",)


def test_among_many_variables_a_second_sensor_must_agree_better():
    others = np.random.default_rng(0).normal(size=(120, 300))
    for noise, left_out in (0.15, ()), (0.05, ("e",)):
        table, _ = recorded.near_duplicate(0, noise=noise)
        assert sn.read(table).left_out == ("e",)
        wide = table.join(pd.DataFrame(others[: len(table)]).add_prefix("other"))
        assert sn.read(wide).left_out == left_out


@pytest.mark.parametrize(
    ("band", "order"), [((0.02, 0.16), 4), ((0.01, 0.08), 2), ((0.1, 0.15), 3)]
)
def test_filtered_data_keep_as_many_rows_as_their_band_has_room_for(band, order):
    table, _ = recorded.band_passed(0, band, order, rows=400)
    kept = ~np.isnan(values(table)).any(axis=1)
    assert 0.6 < kept.mean() / (2 * np.ptp(band)) < 1.4


def test_an_average_reference_is_told_from_shares():
    (warning,) = sn.read(recorded.average_reference(0)[0]).warnings
    assert "average reference" in warning and "cannot be known" in warning


def chaos(seed):
    def drift(_, x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 10

    start, times = np.random.default_rng(seed).normal(size=8), np.linspace(3, 12, 300)
    return solve_ivp(drift, (0, 12), start, t_eval=times, rtol=1e-5).y.T


def through(poles, seed):
    return lfilter([1], np.poly(poles), np.random.default_rng(seed).normal(size=(300, 5)), axis=0)


def follower(seed):
    """A link much faster than the sampling, with little noise of its own."""
    fine = lfilter([1], [1, -0.96], np.random.default_rng(seed).normal(size=3000))
    return np.column_stack([fine, lfilter([0.4], [1, -0.6], fine)])[::10]


SOUND = {
    "plain": lambda seed: system(seed, 150),
    "ratings": lambda seed: system(seed, 150).round(),
    "real steps": lambda seed: (t := system(seed, 300)).assign(a=refreshed(t.a, 20)),
    "a staircase": lambda seed: (t := system(seed, 150)).assign(a=refreshed(t.a + t.index, 5)),
    "a part and its whole": lambda seed: (t := recorded.near_duplicate(seed)[0]).assign(e=t.e + 5),
    "a rare variable": lambda seed: (t := system(seed, 150)).assign(a=t.a[::3]),
    "slow and rounded": lambda seed: (through([0.95, 0.95], seed) / 60).round(1),
    "slow and exact": lambda seed: through([0.8, 0.8, 0.7, 0.7], seed),
    "sines": lambda seed: np.sin(np.outer(np.arange(300), 0.1 * np.sqrt(np.arange(5) + seed + 2))),
    "chaos": chaos,
    "a fast link": follower,
}


@SEEDS
@pytest.mark.parametrize("kind", SOUND)
def test_what_only_looks_like_a_habit_is_left_alone(kind, seed):
    table = np.asarray(SOUND[kind](seed))
    np.testing.assert_array_equal(values(table, step=1), table)


@pytest.mark.slow
def test_links_are_found_with_at_most_one_false_in_four_fits():
    found = true = false = 0
    for table, links in (habit(seed) for habit in HABITS for seed in range(10, 20)):
        edges = sn.fit(table, chains=4, sweeps=400, progress=False).edges().query("selected == 1")
        selected = set(zip(edges.source, edges.target, strict=True))
        found, true = found + len(selected & links), true + len(links)
        false += len(selected - links)
    assert found >= 0.7 * true and false <= 10 * len(HABITS) / 4
