import dataclasses

import numpy as np
import pytest

import sdenet_jax as sn
from sdenet_jax.data.prior import link_prior
from sdenet_jax.fitting.choice import settled_on
from tests.support import make_series, with_steady_states

EVEN = make_series([range(200)], nodes=6)
RANDOM = np.random.default_rng(0)
VALUES = EVEN.experiments[0].values


def changed(**fields):
    experiment = dataclasses.replace(EVEN.experiments[0], **fields)
    return dataclasses.replace(EVEN, experiments=(experiment,), held=())


def choice(series, **given):
    settings, reason = settled_on(series, link_prior(series), given, share=1.0)
    return settings.sampler, settings.chains, reason


@pytest.mark.parametrize(
    "series",
    [
        EVEN,
        changed(values=1e-200 * VALUES),
        changed(values=np.exp(VALUES / 10)),
        changed(times=RANDOM.uniform(0.5, 1.5, 200).cumsum()),
        changed(values=np.where(RANDOM.random(VALUES.shape) < 0.1, np.nan, VALUES)),
        make_series([range(50)], nodes=1),
    ],
    ids=["plain", "tiny units", "amounts", "somewhat uneven", "a few missing", "one node"],
)
def test_auto_takes_the_collapsed_sampler(series):
    assert choice(series) == ("collapsed", 16, None)


@pytest.mark.parametrize(
    ("series", "reason"),
    [
        (with_steady_states(EVEN), "steady states"),
        (changed(clamped=((0, 0.0),)), "knock-outs"),
        (changed(times=RANDOM.exponential(size=200).cumsum()), "very uneven"),
        (changed(values=np.where(RANDOM.random(VALUES.shape) < 0.2, np.nan, VALUES)), "missing"),
        (changed(values=RANDOM.normal(size=VALUES.shape)), "forget their past"),
        (changed(values=VALUES + RANDOM.normal(size=(200, 1))), "a sample share"),
        (changed(values=np.abs(VALUES), inputs=np.arange(200)[:, None] < 90), "perturbations"),
        (make_series([range(20)], nodes=70), "a large network"),
    ],
)
def test_auto_samples_the_path_where_that_does_better_and_says_why(series, reason):
    sampler, chains, told = choice(series)
    assert (sampler, chains) == ("fast", 4) and reason in told


@pytest.mark.parametrize(
    ("course", "sampler"),
    [
        (np.arange(200) // 50 == 1, "fast"),
        (np.arange(200) // 20 % 2, "collapsed"),
        (np.arange(200) // 20 % 3 * 35, "collapsed"),
    ],
    ids=["a treatment", "a switch that cycles", "a heater's power"],
)
@pytest.mark.parametrize("held", [False, True])
def test_what_an_input_does_chooses_the_model_and_not_its_interpolation(course, sampler, held):
    series = changed(values=np.abs(VALUES), inputs=course[:, None])
    assert choice(dataclasses.replace(series, held=(held,)))[0] == sampler


@pytest.mark.parametrize("given", [{"refine": 3}, {"noise": "heavy"}, {"basis": "pseudo"}])
def test_an_option_of_the_path_picks_the_path(given):
    assert choice(EVEN, **given)[0] == "fast"


def test_a_sampler_that_was_asked_for_is_kept_or_refused():
    assert choice(EVEN, preset="paper") == ("paper", 4, None)
    assert choice(EVEN, sampler="fast") == ("fast", 4, None)
    white = changed(values=RANDOM.normal(size=VALUES.shape))
    assert choice(white, sampler="collapsed", chains=3) == ("collapsed", 3, None)
    with pytest.raises(sn.InputError, match=r"cannot take --noise heavy\. Use --sampler fast"):
        choice(EVEN, sampler="collapsed", noise="heavy")
