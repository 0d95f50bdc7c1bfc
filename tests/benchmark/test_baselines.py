from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from sdenet_jax.benchmark import baselines
from sdenet_jax.benchmark.baselines import KERNELS, fit_baseline, lagged_regression, log_evidence
from sdenet_jax.data.series import Experiment, TimeSeries
from sdenet_jax.runtime.programs import Programs


def one_experiment(values, times=None, inputs=None, clamped=()):
    values = np.asarray(values, dtype=float)
    times = np.arange(float(len(values))) if times is None else np.asarray(times, dtype=float)
    inputs = np.empty((len(values), 0)) if inputs is None else inputs
    run = Experiment("1", times, values, inputs, clamped)
    return TimeSeries(tuple("abc"[: values.shape[1]]), ("u",) * inputs.shape[1], (run,))


@pytest.fixture(scope="module", autouse=True)
def unoptimised():
    """On data this small, compiling is nearly all of the time."""
    with pytest.MonkeyPatch.context() as patch:
        quick = Programs(baselines._fit_targets.__wrapped__, is_brief=True)
        patch.setattr(baselines, "_fit_targets", quick)
        yield


@pytest.fixture(scope="module")
def chain():
    """a → b at the first lag, and b ⊣ c at the second."""
    values = np.random.default_rng(0).standard_normal((200, 3))
    for now in range(2, len(values)):
        values[now] += 0.3 * values[now - 1]
        values[now, 1:] += 0.9 * values[now - 1, 0], -0.9 * values[now - 2, 1]
    return one_experiment(values)


@pytest.mark.parametrize("shape", [(7, 3), (3, 7)])
def test_the_evidence_is_the_dense_gaussian(shape):
    rng = np.random.default_rng(1)
    features, target = rng.standard_normal(shape), rng.standard_normal(shape[0])
    dense = multivariate_normal(cov=np.eye(shape[0]) + features @ features.T).logpdf(target)
    evidence = jax.jit(log_evidence)(features, target)
    assert evidence - shape[0] / 2 * np.log(2 * np.pi) == pytest.approx(dense)


@pytest.mark.parametrize("method", KERNELS)
def test_a_discrete_time_chain_is_recovered(chain, method):
    edges = fit_baseline(chain, method).edges
    best = {(row.source, row.target, row.sign, row.selected) for row in edges[:2].itertuples()}
    assert best == {("a", "b", 1, 1), ("b", "c", -1, 1)}
    # An absent link's weights are of the order of 1/√200 = 0.07, and `a` has only its own 0.3.
    assert edges["confidence"][1] > 0.7
    assert edges["confidence"][2] < 0.5
    assert not edges["selected"].all()


def test_other_units_give_the_same_links_from_the_same_program(chain):
    first = fit_baseline(chain, "gsbl")
    (run,) = chain.experiments
    scaled = replace(run, times=60 * run.times, values=run.values * [1e3, 1, 1e-3] + 5)
    second = fit_baseline(replace(chain, experiments=(scaled,)), "gsbl")
    np.testing.assert_allclose(second.edges["confidence"], first.edges["confidence"], atol=1e-3)
    assert second.compile_seconds < 0.05


def test_nodes_lag_from_one_and_inputs_from_zero():
    values = np.array([[0.0, 1], [1, 3], [4, 2], [9, 7]])
    series = one_experiment(values, inputs=values[:, :1], clamped=((1, 0.0),))
    history, targets, usable = lagged_regression(series, 2)
    scaled = (values[:, 0] - 3.5) / np.std([1, 3, 5])
    np.testing.assert_allclose(targets[0], scaled[1:])
    np.testing.assert_allclose(history[:, 0], scaled[[[0, 0], [1, 0], [2, 1]]])
    np.testing.assert_allclose(history[:, 2], scaled[[[1, 0], [2, 1], [3, 2]]])
    assert usable.tolist() == [[1, 1, 1], [0, 0, 0]]


def test_gaps_are_interpolated_and_repeats_averaged():
    even = one_experiment([[0, 1], [2, 3], [4, 2], [6, 1], [5, 0]])
    messy = one_experiment(
        [[0, 1], [1, 3], [3, 3], [np.nan, 2], [6, 1], [5, 0]], [0, 1, 1, 2, 3, 4]
    )
    for ours, expected in zip(lagged_regression(messy, 2), lagged_regression(even, 2), strict=True):
        np.testing.assert_allclose(ours, expected)


def test_a_held_input_steps_rather_than_ramps():
    values = [[0], [2], [1], [5]]
    sparse = one_experiment(values, inputs=np.array([[1], [np.nan], [0], [np.nan]]))
    full = one_experiment(values, inputs=np.array([[1], [1], [0], [0]]))
    history = lagged_regression(replace(sparse, held=(True,)), 2)[0]
    np.testing.assert_allclose(history, lagged_regression(full, 2)[0])
