"""Steady states in the model and the link move. `test_joint_distribution` checks whole sweeps."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import sdenet_jax as sn
from sdenet_jax.core.grid import STEADY_STEP
from sdenet_jax.mcmc.steady import stand_in
from sdenet_jax.path.model import balance_at
from sdenet_jax.path.regression import DecayTerm
from tests.support import assert_means_agree, brief, make_position, make_series, with_steady_states

PARENTS = [[0, 3, -1], [0, 1, 4], [1, 2, 0]]


@pytest.fixture(scope="module")
def problem():
    series = with_steady_states(make_series())
    model = sn.Model.from_series(series, refine=2, slots=3, common="none")
    position = make_position(model, PARENTS)._replace(steady_weight=jnp.array([0.5, 1.0, 2.0]))
    weights = position.weights * jnp.sign(model.decay(position))[:, None, None]
    return model, position._replace(weights=weights)


def log_dynamics(model, position):
    return model.log_dynamics(position, model.drift(position)).sum()


def test_a_steady_level_is_normal_about_its_balance(problem):
    model, position = problem
    grid, density = model.grid, functools.partial(brief(log_dynamics), model)
    gains = np.zeros((3, model.sources))
    gains[np.arange(3)[:, None], PARENTS] = model.coefficients(position).sum(-1)
    gains[0, -1] = 0

    def exact(position, gains):
        levels = np.where(grid.is_clamped, grid.clamp, position.path)
        sources = np.vstack([levels, model.input_features[:, 0]])[:, grid.is_steady]
        decay = -np.diagonal(gains)[:, None]
        spread = np.sqrt(position.process_variance / position.steady_weight / STEADY_STEP)[:, None]
        logs = stats.norm.logpdf(gains @ sources / decay, 0, spread / decay)
        return (logs * grid.is_dynamic[:, grid.is_steady]).sum()

    timed = sn.Model.from_series(make_series(), refine=2, slots=3, common="none")
    rest = brief(log_dynamics)(timed, position._replace(steady_weight=None))
    assert density(position) - rest == pytest.approx(exact(position, gains))
    assert density(position._replace(weights=-position.weights)) == -np.inf


def test_loops_add_the_determinant_of_each_states_free_nodes(problem):
    model, position = problem
    looped = make_position(model, [[0, 1, 2], [0, 1, 2], [1, 2, 0]])
    weights = looped.weights * jnp.sign(model.decay(looped))[:, None, None]
    looped = position._replace(links=looped.links, weights=weights)
    gains = np.take_along_axis(model.static_gains(looped), looped.links.source.argsort(), 1)
    balance, states = (
        gains / gains.diagonal()[:, None],
        model.grid.is_dynamic[:, model.grid.is_steady].T,
    )
    exact = sum(np.linalg.slogdet(balance[np.ix_(free, free)])[1] for free in states)

    @brief
    def beyond_the_nodes(position):
        rest = log_dynamics(model, position) + model.log_observation(position).sum()
        return model.log_density(position) - rest - model.log_prior(position)

    assert abs(exact) > 0.1 and beyond_the_nodes(looped) == pytest.approx(exact)
    assert beyond_the_nodes(position) == pytest.approx(0, abs=1e-9)


def test_the_link_move_sees_the_decay_term(problem):
    model, position = problem
    plain = brief(sn.Model.regression)(model, position)
    term = DecayTerm(
        jnp.array(0.4), jnp.array(30.0), jnp.array([0.2, -0.5, 1]), model.unit_features
    )
    links, weights = jax.tree.map(lambda x: x[2], position.links), position.weights[2].T.ravel()

    @brief
    def log_likelihood(regression):
        gram, projection = model.products(regression, 2, links)
        return projection @ weights - weights @ gram @ weights / 2

    decay = model.decay(position)[2] * balance_at(model, position)[2] @ term.feedback
    expected = term.precision * decay * (term.mean - decay / 2)
    change = log_likelihood(plain._replace(decay=term)) - log_likelihood(plain)
    assert change == pytest.approx(expected)


@pytest.mark.parametrize("count", [1, 12, 400])
def test_the_decay_term_stands_for_the_jacobian(count):
    """Gibbs steps through it keep aᴺ exp(−a² / 2), which is a chi distribution."""

    def step(decay, key):
        term_key, normal_key = jax.random.split(key)
        mean, precision = stand_in(
            jax.random.uniform(term_key, (2,)), jnp.array(1.0 * count), decay
        )
        noise = jax.random.normal(normal_key) / jnp.sqrt(1 + precision)
        return precision * mean / (1 + precision) + noise, None

    start = stats.chi(count + 1).rvs(1500, random_state=0)
    keys = jax.random.split(jax.random.key(0), (1500, 40))
    end = brief(jax.vmap(lambda *each: jax.lax.scan(step, *each)[0]))(start, keys)
    assert_means_agree((np.asarray(end) ** 2 - start**2).reshape(-1, 1), 0)


def test_what_cannot_rest_is_refused():
    series = with_steady_states(make_series())
    with pytest.raises(sn.InputError, match="needs every node to decay"):
        sn.Model.from_series(series, preset="paper")
    with pytest.raises(sn.InputError, match="default sampler"):
        sn.fit(series, sampler="paper", progress=False)
