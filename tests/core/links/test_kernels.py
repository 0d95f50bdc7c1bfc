"""Kernels against their formulas, and kernels of the user's own."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdenet_jax as sn
from sdenet_jax.core.links.kernels import KERNELS, TC, Relay
from tests.path import paper_formulas as paper
from tests.support import brief, make_series

TIMES = np.array([0.1, 0.5, 1.0, 2.5, 7.0])
shapes = st.tuples(st.floats(0.001, 0.999), st.floats(0.001, 0.999)).map(np.array)
matrix = jax.jit(lambda kernel, shape: kernel.matrix(TIMES, TIMES, shape))


@pytest.mark.parametrize("name", paper.KERNELS)
@given(shape=shapes)
def test_kernel_follows_the_papers_formula(name, shape):
    expected = paper.kernel_matrix(name, TIMES, TIMES, shape)
    np.testing.assert_allclose(matrix(KERNELS[name](), shape), expected, rtol=1e-9)


@pytest.mark.parametrize("name", KERNELS)
@given(shape=shapes)
def test_kernel_is_a_covariance(name, shape):
    covariance = np.asarray(matrix(KERNELS[name](), shape))
    np.testing.assert_allclose(covariance, covariance.T)
    assert np.linalg.eigvalsh(covariance)[0] > -1e-12 * covariance.max()


def test_relay_is_finite_where_its_two_poles_meet():
    response = TIMES * np.exp(-TIMES)
    covariance = matrix(Relay(slowest=0.5, fastest=2.0), np.array([0.6, 0.5]))
    np.testing.assert_allclose(covariance, np.outer(response, response), rtol=1e-9)


class Ringing(sn.Kernel):
    levels: ClassVar[tuple[int, ...]] = (3, 2)

    def evaluate(self, t, s, shape):
        return shape[0] ** (t + s) * jnp.cos(3 * shape[1] * (t - s))


class Indefinite(Ringing):
    def evaluate(self, t, s, shape):
        return jnp.exp(-t - s) * (1 - t * s)


class Undefined(Ringing):
    def evaluate(self, t, s, shape):
        return jnp.sqrt(1 - t * s)


class Understated(TC):
    rank: ClassVar[int | None] = 1


def build(kernel):
    series = make_series([range(6)])
    return sn.Model.from_series(series, kernel=kernel, basis=sn.Truncated(2.0), refine=2)


def test_custom_kernel_gives_a_link_its_covariance():
    model = build(Ringing())
    links = brief(sn.Model.initial_position)(model, jax.random.key(0)).links
    links = links._replace(
        log_scale=jnp.full_like(links.log_scale, np.log(2)),
        shape=jnp.broadcast_to(jnp.array([0.9, 0.1, 0.0]), links.shape.shape),
    )
    root, lags = np.asarray(brief(sn.Model.link_roots)(model, links))[0, 0], np.arange(1, 5) / 2
    expected = (
        2 * (5 / 6) ** np.add.outer(lags, lags) * np.cos(0.75 * np.subtract.outer(lags, lags))
    )
    np.testing.assert_allclose(root @ root.T, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (Indefinite(), "not positive semi-definite"),
        (Undefined(), "Undefined is not finite"),
        (Understated(), "rank is above the 1"),
        ("matern", "relay, tc, dc, ss"),
    ],
)
def test_bad_kernel_is_refused_with_the_cause(kernel, message):
    with pytest.raises(sn.InputError, match=message):
        build(kernel)
