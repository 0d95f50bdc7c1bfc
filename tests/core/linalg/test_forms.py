"""What an accelerator runs, against what a CPU does or against the exact answer."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from sdenet_jax.core.linalg.blocks import map_blocks
from sdenet_jax.core.linalg.forms import repeat, written_for
from sdenet_jax.core.linalg.precision import split_gram
from sdenet_jax.core.linalg.random_numbers import gamma
from sdenet_jax.core.linalg.tableau import Tableau
from sdenet_jax.sampling.chunk import Span, scan_span
from tests.counting import arithmetic, kernels, open_loops
from tests.support import FALSE_ALARM, brief


def assert_forms_agree(function):
    def run(form):
        with written_for(form):
            return jax.tree.leaves(brief(lambda: function())())

    for found, expected in zip(run("accelerator"), run("cpu"), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-10)


def test_a_loop_of_fixed_length_discards_its_spare_trips():
    span = Span(*jnp.array([5, 8, 0, 0]))
    assert_forms_agree(lambda: repeat(jnp.array(3), lambda i, x: 2 * x + i, 1.0, 7))
    assert_forms_agree(lambda: scan_span(lambda i, x: (2 * x + i, x), jnp.ones(()), span, 7))


def test_a_tableau_takes_entries_and_draws_weights_at_once_as_it_does_in_turn():
    rng = np.random.default_rng(0)
    rows, noise = rng.normal(size=(12, 20)), rng.normal(size=8)

    def move(entries):
        tableau = Tableau.of(jnp.asarray(rows @ rows.T), jnp.asarray(rows[:, 0]), 2)
        tableau = tableau.sweep_in(entries)
        return tableau, tableau.draw_weights(entries, jnp.asarray(noise), 4)

    entries = jnp.array([[4, -1, 0, 5], [-1, -1, -1, -1]])
    assert_forms_agree(lambda: map_blocks(move, (entries,), 2))


def test_gamma_draws_without_a_loop_have_their_distribution():
    orders = np.array([0.1, 0.5, 3, 15_000], np.float32)
    with written_for("accelerator"):
        draws = brief(lambda key: gamma(key, jnp.tile(orders, 20_000)))(jax.random.key(0))
    for column, order in zip(np.reshape(draws, (-1, 4)).T, orders, strict=True):
        assert stats.kstest(column, stats.gamma(float(order)).cdf).pvalue > FALSE_ALARM / 4


@pytest.mark.parametrize("points", [320, 30_000])
def test_a_split_gram_matrix_is_far_more_exact_than_one_in_single_precision(points):
    rows = np.random.default_rng(0).normal(size=(6, points)).cumsum(1)
    rows *= np.array([0, 1e-6, 1, 1, 1, 1e6])[:, None]
    size = np.maximum(np.linalg.norm(rows, axis=1), 1e-99)
    error = np.abs(brief(split_gram)(rows) - rows @ rows.T) / size / size[:, None]
    assert error.max() < np.finfo(np.float32).eps / 50


def test_counting_sees_loops_kernels_and_precision():
    def program(matrix, trips):
        matrix = jax.lax.fori_loop(0, 7, lambda _, x: x @ x, matrix)
        return jax.lax.fori_loop(0, trips, lambda _, x: jnp.exp(x), matrix.astype("f4"))

    traced = jax.jit(program).trace(np.eye(40), 3)
    assert open_loops(traced.jaxpr) == 1
    assert arithmetic(traced.jaxpr) == {"float64": 7 * 2 * 40**3, "float32": 40**2}
    assert 7 < kernels(traced.lower().compile().as_text()) < 50
