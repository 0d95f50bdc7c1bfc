"""The blocked filters against their differential equations."""

import itertools

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import tf2ss

import sdenet_jax as sn
from sdenet_jax.core.grid import BLOCK, build_grid
from sdenet_jax.core.links.filters import build_lags
from sdenet_jax.core.scaling import choose_scaling
from tests.support import make_series

TERMS = 4
features = jax.jit(lambda filter, signals: filter.features(signals))
respond = jax.jit(lambda filter, mixed: filter.responder(False)(mixed))


def make_grid(second_order):
    series = make_series([[0, 1, 1.05, 2.4, 9, 10, 11, 12], [0, 1, 2], [3, 4, 5.5, 6, 11]])
    return build_grid(series, choose_scaling(series), 3, second_order)


def all_pass_response(power, times, signal, constant_past):
    """((1 − s) / (1 + s))^power, applied to straight lines through the signal."""
    a, b, c, d = tf2ss(*((np.poly1d([sign, 1]) ** power).coeffs for sign in (-1.0, 1.0)))
    states = [-np.linalg.solve(a, b[:, 0]) * signal[0] * constant_past]

    def slope(time, state):
        return a @ state + b[:, 0] * np.interp(time, times, signal)

    for span in itertools.pairwise(times):
        states.append(solve_ivp(slope, span, states[-1], "DOP853", rtol=1e-9, atol=1e-9).y[:, -1])
    return np.array(states) @ c[0] + d[0, 0] * signal


@pytest.mark.parametrize(("second_order", "constant_past"), [(False, False), (True, True)])
def test_cascade_solves_its_equations_across_blocks_and_experiments(second_order, constant_past):
    grid = make_grid(second_order)
    assert (grid.experiment >= 0).sum() > 2 * BLOCK
    signals = np.random.default_rng(0).normal(size=(2, len(grid.time)))
    actual = np.asarray(features(sn.Laguerre(TERMS).filter(grid, constant_past), signals))
    np.testing.assert_allclose(actual[:, 0], signals)
    times = grid.time + second_order * grid.step / 2
    for experiment, power in itertools.product(range(3), range(1, TERMS)):
        here = grid.experiment == experiment
        expected = all_pass_response(power, times[here], signals[1, here], constant_past)
        np.testing.assert_allclose(actual[1, power, here], expected, atol=1e-6)


@pytest.mark.parametrize("constant_past", [False, True])
@pytest.mark.parametrize("kind", ["cascade", "lags"])
def test_mixing_before_the_filter_equals_mixing_after_it(kind, constant_past):
    grid, rng = make_grid(second_order=True), np.random.default_rng(0)
    filter = sn.Laguerre(TERMS).filter(grid, constant_past)
    if kind == "lags":
        filter = build_lags(1 / 3, grid.is_first, TERMS, constant_past)
    signals, weights = rng.normal(size=(2, len(grid.time))), rng.normal(size=(3, 2, TERMS))
    expected = np.einsum("rjd,jdi->ri", weights, features(filter, signals))
    actual = respond(filter, np.einsum("rjd,ji->rdi", weights, signals))
    np.testing.assert_allclose(actual, expected, atol=1e-10)
