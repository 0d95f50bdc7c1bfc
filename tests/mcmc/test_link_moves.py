"""Each link move against the enumerated posterior of a tiny problem, with the path held fixed."""

import itertools
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logit

import sdenet_jax as sn
from sdenet_jax.core.links.kernels import Relay
from sdenet_jax.core.priors import SELF
from sdenet_jax.mcmc import slot_gibbs, switch_update
from sdenet_jax.runtime.programs import Programs
from tests.support import assert_means_agree, brief, make_position, make_series

# Target 0 has a forced link and wants more parents than it has slots. Target 1 has a forbidden one.
PRIOR = np.array([[1.0, 0.8, 0.7, 0.9], [0.5, 0.6, 0.0, 0.3], [0.2, 0.5, 0.4, 0.6]])
DIRECT_SHARES = np.array([0.3, 0.8, 0.5, 0.6])
SLOTS, SOURCES = 3, 4
BITS = 2 ** np.arange(SOURCES)
LOPSIDED = np.array([[0.5, 0.03, 0.4, 0.07], [0.05, 0.15, 0.0, 0.8], [0.7, 0.2, 0.06, 0.04]])


class TwoShapes(Relay):
    levels: ClassVar[tuple[int, ...]] = (2, 1)


@pytest.fixture(scope="module")
def problem():
    options = {"kernel": TwoShapes(), "constant": False, "slots": SLOTS, "link_prior": PRIOR}
    model = sn.Model.from_series(make_series(), refine=2, common="none", **options)
    shares = model.priors.shape.lower_share.at[:, 0].set(DIRECT_SHARES)
    model = eqx.tree_at(
        lambda m: (m.priors.shape.lower_share, m.priors.self_kind), model, (shares, jnp.array(SELF))
    )
    position = make_position(model, [[0, -1, -1], [-1, -1, -1], [-1, 3, -1]])
    return model, position._replace(
        scale_location=jnp.array([-2.0, -1.0, 0.0, -1.5]),
        process_variance=jnp.array([0.4, 0.3, 0.3]),
    )


def integrate(model, position, regression, target, parents):
    """The evidence for these parents, and the means of Σ log γ and of the target's total gain."""
    if not parents:
        return 1.0, 0.0, 0.0
    nodes, masses = np.polynomial.hermite_e.hermegauss(12)
    picks = np.array(list(itertools.product(range(2 * len(nodes)), repeat=len(parents))))
    cell, node = np.divmod(picks, len(nodes))
    kind = [SELF if parent == target else int(parent >= model.nodes) for parent in parents]
    location = np.asarray(position.scale_location)[kind]
    log_scale = location + float(model.priors.scale.spread) * nodes[node]
    roots = np.exp(log_scale / 2)[..., None, None] * np.asarray(model.roots)[cell]
    features = regression.features[parents] * regression.weight[target]
    design = (roots.mT @ features).reshape(len(picks), -1, features.shape[-1])
    precision = np.eye(design.shape[1]) + design @ design.mT
    projection = design @ regression.response[target]
    mean = np.linalg.solve(precision, projection[..., None])[..., 0]
    mass = (masses[node] / masses.sum() * np.abs(cell - DIRECT_SHARES[kind])).prod(1)
    mass *= np.exp(((mean * projection).sum(1) - np.linalg.slogdet(precision)[1]) / 2)
    gain = (roots.sum(2).reshape(mean.shape) * mean).sum(1)
    return mass.sum(), mass @ log_scale.sum(1) / mass.sum(), mass @ gain / mass.sum()


@pytest.fixture(scope="module")
def exact(problem):
    model, position = problem
    regression = brief(sn.Model.regression)(model, position)
    regression = jax.tree.map(np.asarray, regression)
    members = (np.arange(2**SOURCES)[:, None] & BITS) > 0
    mass, log_scale, gain = np.zeros((3, model.nodes, len(members)))
    for target, code in np.ndindex(mass.shape):
        prior = np.where(members[code], PRIOR[target], 1 - PRIOR[target]).prod()
        if prior > 0 and members[code].sum() <= SLOTS:
            parents = list(np.flatnonzero(members[code]))
            evidence, *means = integrate(model, position, regression, target, parents)
            mass[target, code] = prior * evidence
            log_scale[target, code], gain[target, code] = means
    mass /= mass.sum(1, keepdims=True)
    return {
        "set": mass,
        "link": mass @ members,
        "log scale": (mass * log_scale).sum(1),
        "gain": (mass * gain).sum(1),
    }


def test_the_problem_is_uncertain_informative_and_capped(exact):
    free = (PRIOR > 0) & (PRIOR < 1)
    assert ((exact["link"][free] > 0.03) & (exact["link"][free] < 0.97)).all()
    assert np.abs(logit(exact["link"][1:][free[1:]]) - logit(PRIOR[1:][free[1:]])).max() > 0.5
    assert exact["set"][0, [0b0111, 0b1011, 0b1101]].sum() > 0.3


def batch_means(algorithm, position, statistic, batches, length):
    """(batch, ...): the means of statistic(position, info) along one chain, after a burn-in."""

    def advance(state, key):
        state, info = algorithm.step(key, state)
        return state, statistic(state.position, info)

    def batch(state, keys):
        state, values = jax.lax.scan(advance, state, keys)
        return state, jax.tree.map(lambda x: x.astype(float).mean(0), values)

    keys = jax.random.split(jax.random.key(1), (batches + 1, length))
    _, means = Programs(lambda state: jax.lax.scan(batch, state, keys))(algorithm.init(position))
    return jax.tree.map(lambda x: np.asarray(x)[1:], means)


@pytest.mark.parametrize("move", ["all sources", "lopsided guide", "switch or update"])
def test_move_reproduces_the_enumerated_posterior(problem, exact, move):
    model, position = problem
    algorithm, length = {
        "all sources": (slot_gibbs.as_top_level_api(model), 200),
        "lopsided guide": (slot_gibbs.as_top_level_api(model, jnp.cumsum(LOPSIDED, 1)), 200),
        "switch or update": (switch_update.as_top_level_api(model), 1000),
    }[move]

    def statistic(position, info):
        links = position.links
        code = jnp.where(links.is_on, jnp.asarray(BITS)[links.source], 0).sum(1)
        offered = info.source[..., None] == jnp.arange(SOURCES)
        return {
            "set": code[:, None] == jnp.arange(2**SOURCES),
            "link": (offered * info.probability[..., None]).sum(1),
            "log scale": jnp.where(links.is_on, links.log_scale, 0).sum(1),
            "gain": model.coefficients(position).sum((1, 2)),
        }

    means = batch_means(algorithm, position, statistic, 40, length)
    print(f"largest error in a link: {np.abs(means['link'].mean(0) - exact['link']).max():.3f}")
    assert not means["set"][:, exact["set"] == 0].any()
    assert_means_agree(means["set"], exact["set"], slack=1e-3)
    assert_means_agree(means["link"], exact["link"], slack=1e-9)
    assert_means_agree(means["log scale"], exact["log scale"])
    if move != "switch or update":  # That move leaves the weights to the next.
        assert_means_agree(means["gain"], exact["gain"])


def test_window_move_keeps_a_flat_target_flat_only_with_its_hastings_term():
    window, cells = (
        switch_update.WINDOW,
        610,
    )  # An odd number to the window, so that it ends between cells.
    shape = (np.arange(cells) + 0.5) / cells
    start = np.clip(shape - window / 2, 0, 1 - window)[:, None]
    # The share of each cell that the paper's window covers.
    ends = np.clip(np.arange(cells + 1) / cells, start, start + window)
    proposal = np.diff(ends) / window
    row = jax.vmap(switch_update.window_log_ratio, (None, 0, None))
    accept = np.exp(jax.jit(jax.vmap(row, (0, None, None)))(shape, shape, window))

    def density_near_zero(moves):
        transition = moves + np.diag(1 - moves.sum(1))
        return cells * np.linalg.matrix_power(transition, 2**12)[0, shape < 0.02].mean()

    assert density_near_zero(proposal * accept) == pytest.approx(1, abs=0.05)
    assert density_near_zero(proposal) < 0.35
