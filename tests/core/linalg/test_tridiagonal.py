"""Tridiagonal solves, draws and recurrences against dense linear algebra."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from sdenet_jax.core.linalg import recurrences
from sdenet_jax.core.linalg.forms import written_for
from sdenet_jax.core.linalg.tridiagonal import Tridiagonal
from tests.support import assert_means_agree, brief

POINTS = 7
solve = jax.jit(lambda form, right: form.factor().solve(right))
seeds = st.integers(0, 2**32 - 1)


def random_form(seed, nodes=2, points=POINTS):
    """Two experiments, with points that nothing measures, and the same matrix densely."""
    rng = np.random.default_rng(seed)
    step_precision, point_precision = np.exp(2 * rng.normal(size=(2, nodes, points)))
    transition = rng.uniform(0.5, 1, (nodes, points))
    step_precision[:, [3, -1]] = point_precision[:, [1, 2, 5]] = 0
    blocks = []
    for node in range(nodes):
        residuals = np.eye(points, k=1) - np.diag(transition[node])
        blocks.append(
            residuals.T @ np.diag(step_precision[node]) @ residuals + np.diag(point_precision[node])
        )
    return Tridiagonal(step_precision, transition, point_precision), block_diag(*blocks)


@given(seeds)
def test_solve_and_energy_match_the_dense_matrix(seed):
    form, dense = random_form(seed)
    path = np.random.default_rng(seed).normal(size=form.point_precision.shape)
    solution = solve(form, path)
    np.testing.assert_allclose(dense @ np.ravel(solution), path.ravel(), atol=1e-8)
    energy = jax.jit(Tridiagonal.energy)(form, path)
    assert energy == pytest.approx(path.ravel() @ dense @ path.ravel() / 2)


def test_draws_have_the_matrix_as_their_precision():
    form, dense = random_form(0)
    keys = jax.random.split(jax.random.key(0), 10_000)
    draws = np.asarray(jax.lax.map(form.factor().sample, keys)).reshape(len(keys), -1)
    white = draws @ np.linalg.cholesky(dense)
    assert_means_agree(white, np.zeros(len(dense)))
    assert_means_agree(white[:, None] * white[..., None], np.eye(len(dense)))


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("solve", ["sequential_recurrence", "parallel_recurrence"])
def test_recurrence_solves_the_bidiagonal_system(solve, reverse):
    factor, term = np.random.default_rng(0).normal(size=(2, 13))
    matrix = np.eye(13) - factor[:, None] * np.eye(13, k=1 if reverse else -1)
    values = jax.jit(getattr(recurrences, solve), static_argnums=2)(factor, term, reverse)
    np.testing.assert_allclose(values, np.linalg.solve(matrix, term))


@pytest.mark.parametrize("factorise", ["sequential_pivots", "parallel_pivots"])
def test_pivots_are_the_squared_cholesky_diagonal(factorise):
    _, dense = random_form(1, nodes=1, points=300)
    dense *= 1e4  # Products of this many steps would overflow, were they not rescaled.
    lower = np.append(0, np.diag(dense, -1))
    pivots = jax.jit(getattr(recurrences, factorise))(np.diag(dense), lower)
    np.testing.assert_allclose(pivots, np.diag(np.linalg.cholesky(dense)) ** 2, rtol=1e-6)


def test_parallel_pivots_keep_their_accuracy_in_single_precision():
    """Little process noise and rare measurements make the matrix nearly singular."""
    rng, points = np.random.default_rng(0), 3000
    step = np.geomspace(1, 1e4, 5) * rng.uniform(0.5, 2, (points, 5))
    step[-1] = 0
    lower = np.roll(step, 1, axis=0)
    diagonal = step + lower + 2.0 * (np.arange(points) % 3 == 0)[:, None]
    single = brief(recurrences.parallel_pivots)(diagonal.astype("f4"), lower.astype("f4"))
    assert single.dtype == np.float32
    exact = jax.jit(recurrences.sequential_pivots)(diagonal, lower)
    np.testing.assert_allclose(single, exact, rtol=1e-4)


@pytest.mark.parametrize("steps", [1, 2, 6, 9])
def test_both_forms_of_a_state_s_recurrence_agree(steps):
    matrices, pushes = np.random.default_rng(0).normal(size=(2, steps, 3, 3))

    def states(form):
        with written_for(form):
            return jax.jit(lambda: recurrences.state_recurrence(matrices)(pushes))()

    np.testing.assert_allclose(states("accelerator"), states("cpu"), atol=1e-10)
