"""The marginal likelihood and the posterior against the paper's dense formulas."""

import functools

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import expit

import sdenet_jax as sn
from sdenet_jax.path.regression import conditional_weights
from tests import support
from tests.path import paper_formulas as paper
from tests.support import brief, make_position, make_series

STEP, MEMORY = 1 / 3, 2.0
LAGS = STEP * np.arange(1, 7)
PARENTS = [[0, 3, -1, 2], [-1, -1, -1, -1], [-1, 1, -1, -1]]
POINTS = {"on the grid": (1 / 3, 1.0, 2.0), "off the grid": (0.2, 0.75, 1.9)}

marginal_likelihood = brief(sn.Model.log_marginal_likelihood)
log_density = brief(sn.Model.log_density)


@functools.cache
def problem(kernel="tc", points=None):
    basis = sn.PseudoPoints(POINTS[points], MEMORY) if points else sn.Truncated(MEMORY)
    series = make_series([range(6), range(4)], missing=True)
    model = sn.Model.from_series(series, preset="paper", kernel=kernel, basis=basis)
    return model, make_position(model, PARENTS)


def dense_regression(target, kernel="tc", points=None):
    """ΔY, Φ, K and σ of one target, over its links that are on."""
    model, position = jax.tree.map(np.asarray, problem(kernel, points))
    sources = np.vstack([position.path, model.grid.inputs])
    runs = [sources[:, model.grid.experiment == index] for index in range(2)]
    change = np.concatenate([np.diff(run[target]) for run in runs])
    designs, covariances = [np.zeros((len(change), 0))], [np.zeros((0, 0))]
    levels = np.array(model.shape_levels)
    for source, log_scale, shape in zip(*(x[target] for x in position.links), strict=True):
        if source >= 0:
            beta = (np.floor(shape[:-1] * levels) + 0.5) / levels
            covariance = paper.kernel_matrix(kernel, LAGS, LAGS, beta)
            if points:
                covariance = paper.pseudo_point_covariance(kernel, LAGS, POINTS[points], beta)
            covariances.append(np.exp(log_scale) * covariance)
            designs.append(
                np.vstack([paper.phi(run[int(source)], STEP, len(LAGS)) for run in runs])
            )
    return change, np.hstack(designs), block_diag(*covariances), position.process_variance[target]


@pytest.mark.parametrize("points", [None, *POINTS])
@pytest.mark.parametrize("kernel", paper.KERNELS)
def test_marginal_likelihood_is_the_dense_gaussian(kernel, points):
    expected = []
    for target in range(3):
        change, design, covariance, variance = dense_regression(target, kernel, points)
        total = STEP**2 * design @ covariance @ design.T + variance * STEP * np.eye(len(change))
        expected.append(stats.multivariate_normal(cov=total).logpdf(change))
    np.testing.assert_allclose(marginal_likelihood(*problem(kernel, points)), expected, rtol=1e-8)


def test_printed_switch_ratio_lacks_a_power_of_the_process_variance():
    change, _, _, variance = regression = dense_regression(2)
    no_link = stats.norm(scale=np.sqrt(variance * STEP)).logpdf(change).sum()
    ratio = marginal_likelihood(*problem())[2] - no_link
    printed = paper.printed_log_evidence(*regression, STEP)
    assert ratio - printed == pytest.approx(len(LAGS) / 2 * np.log(variance))


def test_conditional_weights_have_the_papers_mean_and_covariance():
    model, position = problem()
    links = jax.tree.map(lambda x: x[0], position.links)

    @brief
    @jax.vmap
    def draw(noise):
        regression = model.regression(position)
        design = support.design(model, regression, 0, links)
        white = conditional_weights(design @ design.T, design @ regression.response[0], noise)
        return model.link_roots(links) @ white.reshape(model.slots, -1, 1)

    size = position.weights[0].size
    draws = np.asarray(draw(np.eye(size + 1, size, k=-1)))[:, np.asarray(links.is_on)]
    mean, root = draws[0].ravel(), (draws[1:] - draws[0]).reshape(size, -1)
    change, design, prior, variance = dense_regression(0)
    covariance = np.linalg.inv(np.linalg.inv(prior) + STEP / variance * design.T @ design)
    np.testing.assert_allclose(mean, covariance @ design.T @ change / variance, atol=1e-8)
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-8)


def papers_log_posterior(model, position):
    """With λ's prior counted once. The weights are whitened, and γ is on the log scale."""
    roots = np.asarray(brief(sn.Model.link_roots)(model, position.links))
    model, position = jax.tree.map(np.asarray, (model, position))
    grid, priors, is_on = model.grid, model.priors, position.links.is_on
    sources = np.vstack([position.path, grid.inputs])
    responses = (roots @ position.weights[..., None])[..., 0]
    total = 0.0
    for index, target in np.ndindex(2, model.nodes):
        run = sources[:, grid.experiment == index]
        links = zip(position.links.source[target], responses[target], strict=True)
        drift = sum(paper.phi(run[source], STEP, len(LAGS)) @ w for source, w in links)
        spread = np.sqrt(position.process_variance[target] * STEP)
        total += stats.norm.logpdf(np.diff(run[target]), STEP * drift, spread).sum()
    errors = (grid.measured - position.path[:, grid.measured_at])[grid.measured_weight > 0]
    total += stats.norm.logpdf(errors, 0, np.sqrt(position.measurement_variance)).sum()
    starts = position.path[:, grid.is_first]
    total += stats.norm.logpdf(starts, priors.start_mean, np.sqrt(priors.start_variance)).sum()
    for prior, variance in [
        (priors.process, position.process_variance),
        (priors.measurement, position.measurement_variance),
    ]:
        total += stats.invgamma.logpdf(variance, prior.shape, scale=prior.floors[0]).sum()
    log_scale, chance = position.links.log_scale[is_on], expit(priors.links.levels[0])
    total += (stats.expon.logpdf(np.exp(log_scale), scale=1 / priors.scale.rate) + log_scale).sum()
    total += stats.norm.logpdf(position.weights[is_on]).sum()
    return total + is_on.sum() * np.log(chance / (1 - chance))


def test_log_density_is_the_papers_posterior_with_one_prior_on_the_measurement_variance():
    model, first = problem()
    second = make_position(model, [[1, -1, -1, -1], [3, 1, -1, 0], [2, 0, -1, -1]], seed=1)
    expected = papers_log_posterior(model, first) - papers_log_posterior(model, second)
    assert log_density(model, first) - log_density(model, second) == pytest.approx(expected)


def test_marginal_likelihood_is_the_log_density_with_the_weights_integrated_out():
    series = make_series(missing=True, clamped=((1, 0.5),))
    model = sn.Model.from_series(series, refine=2, nonlinear=True, noise="heavy", slots=3)
    position = make_position(model, [[0, 1, 4], [2, 1, 0], [3, 0, 2]])
    curves = np.linspace(0.3, 0.99, 9).reshape(3, 3)
    links = position.links._replace(shape=position.links.shape.at[..., -1].set(curves))
    position = position._replace(links=links)

    @brief
    def expand(zero):
        def density(weights):
            return model.log_density(position._replace(weights=weights.reshape(3, 3, -1)))

        empty = position._replace(weights=0 * position.weights)
        rest = model.log_prior(empty) + model.log_observation(empty).sum()
        return *jax.value_and_grad(density)(zero), -jax.hessian(density)(zero), rest

    value, slope, precision, rest = map(np.asarray, expand(np.zeros(position.weights.size)))
    # The density is Gaussian in the weights, and `rest` holds their prior's normalising constant.
    gain = slope @ np.linalg.solve(precision, slope) - np.linalg.slogdet(precision)[1]
    assert marginal_likelihood(model, position).sum() == pytest.approx(value + gain / 2 - rest)


def test_order_of_slots_and_contents_of_empty_ones_do_not_matter():
    model, position = problem()
    links, weights = jax.tree.map(lambda x: x[:, ::-1], (position.links, position.weights))
    links = links._replace(log_scale=links.log_scale + 5 * ~links.is_on)
    shuffled = position._replace(links=links, weights=weights + 3 * ~links.is_on[..., None])
    assert log_density(model, shuffled) == pytest.approx(float(log_density(model, position)))
