"""The pieces that the common causes are built from."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdenet_jax.core.calendar import find_calendar
from sdenet_jax.core.causes import RATES, driver_steps
from sdenet_jax.core.grid import build_grid
from sdenet_jax.core.intervals import build_intervals
from sdenet_jax.core.scaling import choose_scaling
from tests.support import make_series


@given(seed=st.integers(0, 1000), refine=st.integers(1, 6))
def test_intervals_share_out_the_steps_and_end_at_the_measurements(seed, refine):
    random = np.random.default_rng(seed)
    gaps = random.choice([0, 0.3, 1, 1, 1, 4, 80], (2, 14))
    series = make_series(np.cumsum(np.hstack([gaps, np.ones((2, 6))]), axis=1), missing=True)
    grid = build_grid(series, choose_scaling(series), refine, second_order=True)
    intervals, has_step = build_intervals(grid), grid.is_dynamic[0]
    lengths = np.bincount(intervals.index, grid.step * has_step, len(intervals.length))
    np.testing.assert_allclose(lengths, intervals.length * ~intervals.is_first)
    measured = np.intersect1d(grid.measured_at, np.flatnonzero(has_step & ~grid.is_first))
    assert (intervals.index[measured] == intervals.index[measured - 1] + 1).all()
    assert intervals.is_first[intervals.index[has_step & grid.is_first] - 1].all()


@given(period=st.floats(4, 25), unit=st.sampled_from([1e-3, 1, 3600]))
def test_the_period_is_found_in_uneven_times_under_random_walks(period, unit):
    random = np.random.default_rng(1)
    times = [start + random.uniform(0.5, 1.5, 90).cumsum() for start in (0, 131)]
    series = make_series([unit * each for each in times], missing=True)
    experiments = tuple(
        replace(
            each,
            values=each.values + period / 2 * np.sin(2 * np.pi * time / period + [[0], [1], [2]]).T,
        )
        for each, time in zip(series.experiments, times, strict=True)
    )
    found = find_calendar(replace(series, experiments=experiments)).period * series.interval
    assert found == pytest.approx(period * unit, rel=0.02)


def test_a_driver_keeps_its_variance_and_a_fast_one_averages_like_white_noise():
    one = np.ones(1)
    transition, variance = driver_steps(RATES, one, one)
    np.testing.assert_allclose(transition**2 + variance, 1)
    assert driver_steps(RATES[:1], one, 4 * one)[1] == pytest.approx(1 / 4, rel=0.05)


def test_a_cycle_is_found_in_phase_across_a_pause_of_any_length():
    time = np.append(np.arange(60.0), 1e9 + np.arange(60))
    series = make_series([time])
    (run,) = series.experiments
    wave = 8 * np.sin(2 * np.pi * time / 12)
    series = replace(series, experiments=(replace(run, values=run.values + wave[:, None]),))
    sine_and_cosine = find_calendar(series).signals(time)[0].T
    fitted = sine_and_cosine @ np.linalg.lstsq(sine_and_cosine, wave)[0]
    assert np.corrcoef(fitted, wave)[0, 1] > 0.9
