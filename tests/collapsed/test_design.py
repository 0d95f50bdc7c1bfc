import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lsim

import sdenet_jax as sn
from sdenet_jax.collapsed.design import _step_factors, build_design
from sdenet_jax.collapsed.missing import filled
from sdenet_jax.collapsed.regressors import build_regressors
from sdenet_jax.collapsed.responses import COARSE_SHAPES, SHAPES, Signals, interval_means, responses
from sdenet_jax.collapsed.spectra import CosineTransform
from sdenet_jax.core.linalg.small_matrices import invert
from sdenet_jax.core.links.kernels import TC, Relay
from sdenet_jax.core.options import ModelOptions
from sdenet_jax.data.series import Experiment
from tests.support import make_series, with_steady_states

TIMES = np.array([0, 1, 1.5, 3.25, 4, 5, 7, 8])
LEVELS = np.random.default_rng(0).normal(size=len(TIMES))
KINDS = responses(Relay(), None, 1)


def means_of(levels, kinds=KINDS):
    rise, before = np.diff(levels)[None], levels[None, :-1]
    signals = Signals(before + rise / 2, rise, before, np.diff(TIMES), TIMES[:-1] == 0)
    means, shares = interval_means(kinds, signals)
    return means[:, 0], shares


@pytest.mark.parametrize(
    ("shapes", "index", "rate"),
    [(COARSE_SHAPES, *each) for each in enumerate([0.25, 0.5**0.5, 2.0], 2)]
    + [(SHAPES, *each) for each in enumerate(np.geomspace(0.18, 2, 4), 2)],
)
def test_a_relay_s_mean_is_that_of_a_hidden_node_on_uneven_times(shapes, index, rate):
    fine = np.arange(0, 8.001, 0.01)
    area = lsim(([rate], [1, rate, 0]), np.interp(fine, TIMES, LEVELS) - LEVELS[0], fine)[1]
    exact = np.diff(np.interp(TIMES, fine, area)) / np.diff(TIMES) + LEVELS[0]
    kinds = responses(Relay(), None, 1, shapes)
    found = means_of(LEVELS, kinds)[0][index] / kinds[index].coefficients.sum()
    # The series is cut off, which the slowest relays notice.
    np.testing.assert_allclose(
        found, exact, atol=0.1 if rate < 0.25 else 0.03 if rate < 0.5 else 1e-3
    )


def test_a_delay_shifts_the_source_and_keeps_its_gain():
    means = means_of(LEVELS)[0]
    assert means[6, 0] == pytest.approx(LEVELS[0])
    assert means[7, 4] == pytest.approx(LEVELS[2:4].mean())
    np.testing.assert_allclose([kind.coefficients.sum() for kind in KINDS[6:9]], 1, atol=1e-6)


def test_the_last_responses_follow_the_latest_samples_and_changes_have_no_gain():
    level = np.sin(np.arange(60) / 2)[None]
    before, rise = level[:, :-1], np.diff(level)
    signals = Signals(before + rise / 2, rise, 0 * rise, np.ones(59), np.arange(59) == 0)
    found = interval_means(KINDS[-3:], signals)[0][:, 0, 20:]
    np.testing.assert_allclose(found, [np.diff(before[0], k)[-39:] for k in range(3)], atol=0.03)
    gains = [kind.coefficients.sum() for kind in KINDS[-3:]]
    np.testing.assert_allclose(gains, [1, 0, 0], atol=1e-9)


def test_the_last_responses_are_blind_to_the_next_sample_on_steps_of_any_length():
    assert np.abs(means_of(LEVELS)[1][-3:]).max() < 0.04


@pytest.mark.parametrize("point", range(1, len(TIMES)))
def test_a_value_acts_on_no_earlier_interval_and_on_its_own_by_the_stated_share(point):
    change = means_of(LEVELS + np.eye(len(TIMES))[point])[0] - means_of(LEVELS)[0]
    np.testing.assert_allclose(change[:, : point - 1], 0, atol=1e-12)
    np.testing.assert_allclose(change[:, point - 1], means_of(LEVELS)[1][:, point - 1], atol=1e-9)


def test_uneven_steps_cost_a_node_s_own_columns_what_their_slopes_do():
    random = np.random.default_rng(0)
    times, values = random.uniform(0.4, 1.6, 30).cumsum(), random.normal(size=(30, 1))
    series = sn.TimeSeries(("a",), (), [Experiment("one", times, values, np.zeros((30, 0)))])
    design = build_design(series, ModelOptions(common="none"))
    regressors, levels = build_regressors(design), design.levels[:, design.grid.measured_at]
    with jax.enable_x64(True):
        slopes = jax.jacfwd(lambda x: regressors.with_measurements(x).values())(levels)
    # In the new value of each interval, without the weights that no draw changes.
    steps = np.arange(29)
    slopes = np.asarray(slopes)[:, steps, 0, steps + 1]
    slopes = (
        slopes
        / slopes[2 + 1]
        * 0.58
        * _step_factors(design.levels, steps, np.diff(times) / series.interval).reach
    )
    own = [0, 1, *(3 + i for i, kind in enumerate(design.responses) if kind.feedback_odds)]
    np.testing.assert_allclose(slopes[own].mean(1), design.instant[own], atol=1e-3)
    expected = np.cov(slopes[own], bias=True) * design.spread_with_inertia**2
    np.testing.assert_allclose(design.curvature[np.ix_(own, own)], expected, atol=1e-4)


def test_another_kernel_gives_other_filters():
    filters = np.array([kind.coefficients for kind in responses(TC(), None, 1)[2:6]])
    assert np.isfinite(filters).all() and np.linalg.matrix_rank(filters, 0.01) == 4
    assert not np.allclose(filters, [kind.coefficients for kind in KINDS[2:6]], atol=0.1)


@given(st.lists(st.integers(1, 9), min_size=1, max_size=5))
def test_the_cosine_transform_is_a_rotation(lengths):
    is_first = np.concatenate([np.arange(length) == 0 for length in lengths])
    transform, identity = CosineTransform(is_first), np.eye(len(is_first))
    rotation = transform(identity)
    np.testing.assert_allclose(rotation @ rotation.T, identity, atol=1e-12)
    np.testing.assert_allclose(transform(rotation, inverse=True), identity, atol=1e-12)


def test_elimination_gives_the_inverse_and_the_determinant():
    matrix = np.random.default_rng(0).normal(size=(6, 6))
    inverse, pivots = invert(matrix)
    np.testing.assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-9)
    assert pivots.prod() == pytest.approx(np.linalg.det(matrix))


def test_a_gap_is_filled_by_what_the_input_did():
    drive, level = np.random.default_rng(0).normal(size=(1, 200)), np.zeros(200)
    for point in range(199):
        level[point + 1] = 0.5 * level[point] + drive[0, point]
    is_known, start, ones = np.arange(200) % 10 != 5, np.arange(199), np.ones(199)
    line = np.interp(np.arange(200), np.flatnonzero(is_known), level[is_known])
    [found] = filled(line[None], is_known[None], drive, start, ones, ones)
    assert np.abs(found - level).max() < 0.1 * np.abs(line - level).max()


def test_the_design_does_not_depend_on_units():
    series = make_series(missing=True)
    rescaled = [
        Experiment(each.name, 60 * each.times + 5, 1e6 * each.values, 1e-3 * each.inputs)
        for each in series.experiments
    ]
    first, second = (
        build_design(each, ModelOptions(nonlinear=True)).values
        for each in (series, dataclasses.replace(series, experiments=rescaled))
    )
    np.testing.assert_allclose(first, second, atol=1e-6)


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        (with_steady_states(make_series()), "steady states"),
        (make_series(clamped=((0, 0.0),)), "knock-outs"),
    ],
)
def test_what_it_cannot_express_is_refused(series, cause):
    with pytest.raises(sn.InputError, match=f"{cause}. Use --sampler fast"):
        sn.CollapsedModel.from_series(series)
