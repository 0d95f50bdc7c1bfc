"""Inputs that step are held, and others are not."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import sdenet_jax as sn
from sdenet_jax.data.prior import link_prior
from sdenet_jax.fitting.study import Study
from tests.data.habits.recorded import dose_at_changes, system

SEEDS = pytest.mark.parametrize("seed", range(3))


@SEEDS
@pytest.mark.parametrize("levels", [(0, 2, 5), np.linspace(0, 5, 999)], ids=["few", "any"])
def test_an_input_that_steps_is_held_whether_written_in_every_row_or_not(seed, levels):
    table = dose_at_changes(seed, levels)
    for written in (table, table.ffill()):
        assert sn.read(written, inputs="dose").held == (True,)


@SEEDS
@pytest.mark.parametrize(("every", "digits"), [(1, 6), (1, 0), (4, 6), (15, 6)])
def test_a_smooth_input_is_interpolated(seed, every, digits):
    course = lfilter([0.1], [1, -1.8, 0.81], np.random.default_rng([seed, 2]).normal(size=301))
    table = system(seed, 300, dose=(course[1:] + course[:-1]) / 2)
    dose = pd.Series(course).round(digits)[::every]
    assert sn.read(table.assign(dose=dose), inputs="dose").held == (False,)


def test_a_staircase_is_held_and_a_ramp_between_plateaus_is_not():
    assert sn.read(system(0, 200).assign(u=np.arange(200) // 40), inputs="u").held == (True,)
    ramps = np.interp(np.arange(200), [0, 40, 60, 120, 150], [0, 0, 7, 7, 2])
    assert sn.read(system(0, 200).assign(u=ramps), inputs="u").held == (False,)


def test_the_fit_says_so_and_the_user_has_the_last_word():
    series = sn.read(dose_at_changes(0), inputs="dose")
    (said,) = Study.of(series, link_prior(series), {}).series.warnings
    assert "'dose': taken to change in steps" in said
    linear = sn.read(dose_at_changes(0), inputs="dose", interpolation="linear")
    assert linear.held == sn.read(linear).held == (False,)


def test_the_heaters_are_held_and_keep_their_model(shared_data):
    series = sn.read(shared_data / "real" / "heaters" / "series.csv", inputs="Q*")
    assert series.held == (True, True)
    assert Study.of(series, link_prior(series), {}).settings.sampler == "collapsed"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_dose_written_at_its_changes_gets_its_gain(seed):
    links = sn.fit(dose_at_changes(seed), inputs="dose", progress=False).input_edges()
    assert 0.75 < links.set_index("target").gain["a"] < 1.3
