"""The sweep operator's Bayes factors and weights against direct solves."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sdenet_jax as sn
from sdenet_jax.core.linalg.tableau import Tableau
from sdenet_jax.path.regression import log_bayes_factor
from tests import support
from tests.support import brief, make_position, make_series

TARGET = 1


# Rank 2 is inverted in closed form, and any other by elimination.
@pytest.fixture(scope="module", params=["relay", "tc"])
def problem(request):
    options = {"kernel": request.param, "basis": sn.Laguerre(3), "nonlinear": True, "refine": 2}
    model = sn.Model.from_series(make_series(), **options)
    position = make_position(model, np.tile(np.arange(model.sources), (model.nodes, 1)))
    return model, position, jax.tree.map(lambda x: x[TARGET], position.links)


@brief
def build(model, position, pool):
    products = model.products(model.regression(position), TARGET, pool)
    return Tableau.of(*products, model.roots.shape[-1])


sweep = jax.jit(Tableau.sweep)


@brief
def solve_directly(model, position, pool, is_in):
    regression = model.regression(position)
    links = pool._replace(parent=jnp.where(is_in, pool.parent, -1))
    design, response = support.design(model, regression, TARGET, links), regression.response[TARGET]
    return log_bayes_factor(design @ design.T, design @ response), design, response


def test_sweeps_in_and_out_keep_every_bayes_factor_current(problem):
    tableau, is_in = build(*problem), np.zeros(problem[0].sources, bool)
    for entry, direction in [(0, 0), (3, 1), (0, 1), (-1, 0), (4, 1), (3, -1), (2, 1), (0, -1)]:
        tableau = sweep(tableau, entry, direction)
        is_in[entry] ^= direction != 0
        expected = [
            solve_directly(*problem, is_in | one)[0] - solve_directly(*problem, is_in & ~one)[0]
            for one in np.eye(len(is_in), dtype=bool)
        ]
        factors = jax.jit(Tableau.log_bayes_factors)(tableau, is_in.copy())
        np.testing.assert_allclose(factors, expected, atol=1e-8)


def test_drawn_weights_have_the_conditional_mean_and_covariance(problem):
    rank, entries = problem[0].roots.shape[-1], np.array([3, -1, 0])
    tableau = sweep(sweep(build(*problem), 0, 1), 3, 1)
    noise = np.eye(3 * rank + 1, 3 * rank, k=-1)
    draw = jax.jit(jax.vmap(Tableau.draw_weights, (None, None, 0, None)))
    draws = np.asarray(draw(tableau, entries, noise, 3)).reshape(len(noise), -1)

    _, design, response = solve_directly(*problem, np.isin(np.arange(5), entries))
    design = np.asarray(design).reshape(5, rank, -1)[entries].reshape(3 * rank, -1)
    covariance = np.linalg.inv(np.eye(3 * rank) + design @ design.T)
    np.testing.assert_allclose(draws[0], covariance @ design @ response, atol=1e-9)
    root = draws[1:] - draws[0]
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-9)
