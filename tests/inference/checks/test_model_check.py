"""The model check and tempering, on made-up errors and tallies."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter
from sdenet_jax.inference.checks.tempering import path_discount

from sdenet_jax.inference.chains.chunk import Errors, Record
from sdenet_jax.inference.chains.tally import Tally
from sdenet_jax.inference.checks import error_tests
from sdenet_jax.inference.checks.hints import hints
from sdenet_jax.model.model import build_model
from sdenet_jax.model.options import ModelOptions
from tests.support import FALSE_ALARM, make_series

NODES, POINTS = 8, 150
SERIES = make_series([np.arange(POINTS)], NODES, inputs=0)
BETWEEN = ~np.eye(NODES, dtype=bool)
RING = np.roll(np.eye(NODES), 1, axis=0) > 0


def noise(seed=0, rows=NODES, points=POINTS):
    return np.random.default_rng(seed).normal(size=(rows, points))


FAULTS = {
    error_tests.tails: lambda errors: np.expm1(errors) / 1.5,
    error_tests.memory: lambda errors: lfilter([0.9], [1, -0.4], errors),
    error_tests.volatility_clustering: lambda errors: errors * (0.3 + np.arange(POINTS) // 30 % 2),
    error_tests.residual_correlation: lambda errors: 0.9 * errors + 0.45 * noise(1, rows=1),
}


@pytest.mark.parametrize("test", FAULTS)
@pytest.mark.parametrize("shape", [(8, 150), (5, 20), (60, 30)])
def test_false_alarms_are_no_commoner_than_stated(test, shape):
    is_present = np.random.default_rng(0).random(shape) < 0.85
    alarms = sum(test(noise(seed, *shape) * is_present).p_value < 0.05 for seed in range(400))
    assert alarms <= stats.binom.isf(FALSE_ALARM, 400, 0.05)


@pytest.mark.parametrize("test", FAULTS)
def test_each_fault_is_found(test):
    outcome = test(FAULTS[test](noise()))
    assert outcome.p_value < 1e-4 and outcome.excess > 1.5


@pytest.mark.parametrize("test", FAULTS)
@pytest.mark.parametrize("errors", [np.zeros((3, 9)), noise(rows=1), np.eye(3, 9)])
def test_too_few_errors_raise_no_alarm(test, errors):
    assert test(errors).p_value > 0.01


@pytest.mark.parametrize("rows, lag, size", [(slice(None), 7, -0.2), (slice(1), 1, 0.55)])
def test_memory_at_one_long_lag_or_in_one_of_many_rows_is_found(rows, lag, size):
    errors = noise(rows=40)
    errors[rows, lag:] += size * errors[rows, :-lag]
    outcome = error_tests.memory(errors)
    assert outcome.p_value < error_tests.ALARM and outcome.excess > 1.5


@pytest.mark.parametrize("nodes, points", [(5, 15), (5, 35), (5, 100), (10, 25)])
def test_the_stated_chance_of_finding_a_misfit_is_about_right(nodes, points):
    faulty = lfilter([1], [1, -1 / 3], noise(0, 400 * nodes, points)).reshape(400, nodes, points)
    found = np.mean([error_tests.memory(each).p_value < error_tests.ALARM for each in faulty])
    assert -3 * 0.5 / 400**0.5 < found - error_tests.detection_chance(nodes, points) < 0.15


def verdict(probability, evidence, errors=None, variance=0.3, link_prior=None):
    """The discount, and the probabilities that it leaves."""
    with jax.enable_x64(True):
        model = build_model(SERIES, ModelOptions(), link_prior)
    links = np.pad(probability + np.eye(NODES), [(0, 0), (0, 1)], constant_values=1)
    sums = np.stack([links * np.pad(evidence, [(0, 0), (0, 1)]), links], axis=-1)
    draws = Record(*[np.full((1, 1, NODES), variance)] * 7)
    errors = Errors((noise() if errors is None else errors)[None])
    tally = Tally(np.ones(1), links[None], None, None, None, None, 1, draws, sums, errors)
    discount = path_discount(model, tally)
    assert (discount.factor[:, NODES:] == 1).all() and (discount.factor.diagonal() == 1).all()
    return discount, probability * discount.factor[:, :NODES]


def test_a_model_that_fits_is_left_alone():
    probability = np.where(RING, 1.0, 0.05) * BETWEEN
    discount, final = verdict(probability, np.where(RING, 50.0, 1.0))
    assert not discount.failed
    np.testing.assert_array_equal(final, probability)


def test_misfit_leaves_no_link_sure_and_lowers_the_weak_ones_most():
    evidence = RING * np.geomspace(3, 3000, NODES)[:, None]
    discount, final = verdict(1.0 * RING, evidence, FAULTS[error_tests.memory](noise()))
    assert "memory" in discount.failed
    assert (np.diff(final[RING]) >= 0).all() and final[RING][0] < 0.5 < final[RING][-1] < 0.95


def test_a_haze_of_weak_links_goes_and_the_strong_ones_stay():
    haze = np.random.default_rng(0).uniform(10, 60, RING.shape)
    discount, final = verdict(1.0 * BETWEEN, np.where(RING, 1000, haze))
    assert discount.failed == ("density",)
    assert (final[RING] > 0.8).all() and (final > 0.5).sum() <= 1.5 * NODES + 1


def test_links_that_the_user_vouched_for_are_no_haze():
    known = np.where(BETWEEN, 0.9, np.nan)
    discount, final = verdict(1.0 * BETWEEN, np.full(RING.shape, 30.0), link_prior=known)
    assert not discount.failed and (final[BETWEEN] == 1).all()


def test_without_noise_an_effect_of_a_thousandth_is_no_link():
    variance, effect = 1e-8, np.where(RING, 0.5, 1e-3 * RING.T)
    discount, final = verdict(1.0 * (effect > 0), POINTS * effect**2 / variance / 2, None, variance)
    assert not discount.failed
    assert (final[RING] > 0.99).all() and (final[RING.T] < 0.25).all()


def test_hints_name_a_running_total_and_offer_logarithms_only_for_peaks():
    def with_values(values):
        return replace(SERIES, experiments=(replace(SERIES.experiments[0], values=values),))

    totals = noise().T
    totals[:, 2] = np.abs(totals[:, 2]).cumsum()
    [hint] = hints(with_values(totals), ())
    assert "y2" in hint and "differences" in hint
    assert "--log" in hints(with_values(np.exp(noise().T)), ("spells",))[0]
    assert "--log" not in "".join(hints(with_values(10 + noise().T), ("spells",)))
    assert hints(with_values(np.exp(noise().T)), ()) == ()
