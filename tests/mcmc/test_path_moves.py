"""The path moves against the exact posterior of one node with one weight."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

import sdenet_jax as sn
from sdenet_jax.mcmc import hilbert_hmc, pcn
from sdenet_jax.runtime.programs import Programs
from tests.support import assert_means_agree, brief, make_position, make_series

WEIGHTS = np.linspace(-6, 6, 121)
CHAINS, STEPS = 6000, 12


@pytest.fixture(scope="module")
def problem():
    series = make_series(nodes=1, inputs=0, missing=True)
    model = sn.Model.from_series(
        series, refine=2, basis=sn.Laguerre(1), constant=False, common="none"
    )
    position = make_position(model, [[0]])
    return model, position._replace(links=position.links._replace(log_scale=jnp.zeros((1, 1))))


@pytest.fixture(scope="module")
def gaussians(problem):
    """At each weight, the path's mean and covariance, and the weight's log posterior density."""
    model, position = problem

    def expand(weight):
        def density(path):
            weights = weight.reshape(1, 1, 1)
            return model.log_density(position._replace(path=path[None], weights=weights))

        zero = jnp.zeros(position.path.shape[1])
        return *jax.value_and_grad(density)(zero), -jax.hessian(density)(zero)

    value, slope, precision = map(np.asarray, brief(jax.vmap(expand))(WEIGHTS))
    covariance = np.linalg.inv(precision)
    mean = (covariance @ slope[..., None])[..., 0]
    return mean, covariance, value + ((mean * slope).sum(1) - np.linalg.slogdet(precision)[1]) / 2


def assert_keeps_mixture(algorithm, position, mass, means, covariances):
    """Chains start from exact draws, since pCN leaves the tails too slowly for batch means."""
    rng = np.random.default_rng(0)
    part = rng.choice(len(mass), CHAINS, p=mass)
    noise = rng.normal(size=(CHAINS, means.shape[1], 1))
    starts = means[part] + (np.linalg.cholesky(covariances)[part] @ noise)[..., 0]

    def advance(state, key):
        state, info = algorithm.step(key, state)
        return state, (state.position.path[0], info.acceptance_rate)

    def chain(each):
        start, keys = each
        return jax.lax.scan(advance, algorithm.init(position._replace(path=start[None])), keys)[1]

    keys = jax.random.split(jax.random.key(0), (CHAINS, STEPS))
    paths, rates = map(np.asarray, Programs(lambda each: jax.lax.map(chain, each))((starts, keys)))
    assert 0.2 < rates.mean() < 0.98  # Otherwise the move or its accept step would go untested.
    covariance = np.tensordot(mass, covariances, 1) + np.cov(means.T, aweights=mass, ddof=0)
    white = (paths - mass @ means) @ np.linalg.inv(np.linalg.cholesky(covariance)).T
    assert_means_agree(white.mean(1), np.zeros(len(covariance)))
    assert_means_agree((white**2).mean(1), np.ones(len(covariance)))
    assert_means_agree((white**2).mean((1, 2)), 1.0)


def test_hmc_keeps_the_gaussian_path_given_the_weight(problem, gaussians):
    model, position = problem
    index = np.abs(WEIGHTS + 1).argmin()
    position = position._replace(weights=jnp.full((1, 1, 1), WEIGHTS[index]))
    algorithm = hilbert_hmc.as_top_level_api(model, 0.7, 2)
    assert_keeps_mixture(algorithm, position, np.eye(len(WEIGHTS))[index], *gaussians[:2])


def test_pcn_keeps_the_path_with_the_weight_integrated_out(problem, gaussians):
    model, position = problem
    means, covariances, log_mass = gaussians
    algorithm = pcn.as_top_level_api(model, 0.8)
    assert_keeps_mixture(algorithm, position, softmax(log_mass), means, covariances)
