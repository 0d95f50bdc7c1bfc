"""The search for seasons. Whole fits with them are in `collapsed/`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import sdenet_jax as sn
from sdenet_jax.fitting.seasons import find_seasons
from tests.small_network import chain_table

NODES = list("abcd")


def series(table):
    return sn.read(table, inputs="u", screen="none")


@given(period=st.integers(5, 14), seed=st.integers(0, 999))
def test_any_pattern_is_found_with_its_period_and_taken_off(period, seed):
    table = chain_table(40 * period, seed=seed, names=NODES)
    pattern = 2 * np.random.default_rng(seed).normal(size=(period, 4))
    course = (pattern - pattern.mean(0))[table.time % period]
    seasonal = series(table.assign(**(table[NODES] + course)))
    seasons = find_seasons(seasonal)
    assert seasons.period[0] == pytest.approx(period, rel=1e-3)
    left = seasons.removed_from(seasonal).experiments[0].values - table[NODES].to_numpy()
    assert left.std() < 0.15 * course.std()


def test_a_day_and_a_week_are_told_apart():
    table = chain_table(24 * 7 * 8, names=NODES)
    hour = table.time.to_numpy()[:, None] + [0, 1, 3, 5]
    table[NODES] += 3.0 * (hour % 24 > 15) + 2.0 * (hour % 168 > 120)
    assert set(find_seasons(series(table)).period.round(1)) == {24, 168}


@pytest.mark.parametrize(
    "changed",
    [
        lambda x, t: x,
        lambda x, t: x.cumsum(0),
        lambda x, t: lfilter([1], [1, -1.8, 0.95], x, axis=0),
        lambda x, t: x + 30 * np.exp(-((t - 200) ** 2) / 300),
        lambda x, t: x + 2 * np.sin(t / 2),
    ],
    ids=["noise", "walks", "resonance", "flood", "one sine"],
)
def test_what_is_no_such_season_is_left_in(changed):
    for seed in range(8):
        table = chain_table(500, 0.5, seed, NODES)
        table[NODES] = changed(table[NODES].to_numpy(), table.time.to_numpy()[:, None])
        assert find_seasons(series(table)) is None


def test_a_season_that_an_input_brings_is_the_inputs():
    table = chain_table(500, names=NODES)
    table["u"] = 1.0 * (table.time % 10 > 6)
    table["a"] += lfilter([1], [1, -0.6], 3 * table.u)
    assert find_seasons(series(table)) is None
