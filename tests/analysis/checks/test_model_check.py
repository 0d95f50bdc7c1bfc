"""The model check, on made-up errors."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from sdenet_jax.analysis.checks import error_tests
from sdenet_jax.analysis.checks.evidence import weigh_evidence
from sdenet_jax.analysis.checks.model_check import check_outcomes, hints, model_check
from sdenet_jax.core.options import ModelOptions
from sdenet_jax.path.model import build_model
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


def failed(probability, errors=None, link_prior=None):
    with jax.enable_x64(True):
        prior = build_model(SERIES, ModelOptions(), link_prior).priors.links
    outcomes = check_outcomes([noise() if errors is None else errors], probability, prior)
    return model_check(SERIES, outcomes, weigh_evidence(SERIES, None)).failed


def test_a_model_that_fits_passes_and_a_misfit_is_named():
    assert not failed(np.where(RING, 1.0, 0.05) * BETWEEN)
    assert "memory" in failed(1.0 * RING, FAULTS[error_tests.memory](noise()))


def test_a_haze_of_links_fails_unless_the_user_vouched_for_them():
    assert failed(1.0 * BETWEEN) == ("density",)
    assert not failed(1.0 * BETWEEN, link_prior=np.where(BETWEEN, 0.9, np.nan))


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
