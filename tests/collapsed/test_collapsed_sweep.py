import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sdenet_jax as sn
from sdenet_jax.collapsed.moves import sweep
from sdenet_jax.core.linalg.random_numbers import with_random_numbers
from sdenet_jax.core.moves import State
from sdenet_jax.runtime.programs import Programs
from tests.collapsed import toy
from tests.collapsed.toy import MODEL
from tests.counting import open_loops
from tests.support import brief, critical_value

BATCH = 100


@Programs
def _run(model, grams, positions, seeds, sweeps):
    def chain(gram, position, seed):
        def advance(index, carry):
            key = jax.random.fold_in(jax.random.key(seed), index)
            state, info = sweep.build_kernel()(key, carry[0], dataclasses.replace(model, gram=gram))
            return state, carry[1] + info.link_probability / sweeps

        start = State(position), jnp.zeros((model.nodes, model.sources))
        return jax.lax.fori_loop(0, sweeps, advance, start)

    return jax.vmap(chain)(grams, positions, seeds)


def run(model, columns, start, sweeps):
    """The last positions, and each chain's link probabilities."""
    parts = []
    for which in np.arange(len(columns)).reshape(-1, BATCH):
        some = jax.tree.map(lambda x, which=which: x[which], start)
        parts.append(_run(model, toy.grams(columns[which]), some, which, np.array(sweeps)))
    state, probability = jax.tree.map(lambda *each: np.concatenate(each), *parts)
    return state.position, probability


def statistics(position, columns):
    rows, table = position.rows, toy.dense(position.rows)
    is_on, slopes, linked = rows.column >= 0, table @ toy.SLOPES, toy.has_source(rows)
    determinant = np.linalg.det(slopes) / rows.weights[..., 0].prod(1)
    values = {
        "log likelihood": toy.log_likelihood(position, columns),
        "link": linked,
        "loop": linked[:, 0, 1] & linked[:, 1, 0],
        "responses": is_on.sum(-1),
        "full row": is_on.all(-1).sum(-1),
        "sigmoids": (is_on & np.isinf(MODEL.further_log_odds[rows.column])).sum((1, 2)),
        "noise": np.log(rows.weights[..., 0]),
        "determinant": np.log(np.abs(determinant)),
        "fixed weights": (rows.weights[..., 1:3] ** 2).sum(1),
        "size of weights": (is_on * np.log(rows.weights[..., 3:] ** 2)).sum((1, 2)),
        "offset": (is_on * rows.scale_offset).sum((1, 2)),
        "squared offset": (rows.scale_offset**2).sum((1, 2)),
        "moving_average": (rows.moving_average[..., None] == np.arange(5)).sum(1),
        "reached": (rows.loading != 0).sum(1),
        "squared loadings": (rows.loading**2).sum(1),
        "odds by children": (position.source_level * linked[..., :-2].sum(1)).sum(1),
        **{name: getattr(position, name) for name in position._fields[1:]},
    }
    return np.column_stack([1.0 * each.reshape(len(columns), -1) for each in values.values()])


def drift(model, replicas, sweeps):
    """The largest z-score of a change from an exact joint draw, over the one that is allowed."""
    rng = np.random.default_rng(replicas)
    start = jax.tree.map(lambda x: x[:replicas], toy.draw_prior(rng, 6 * replicas))
    columns = toy.draw_columns(rng, start)
    change = statistics(run(model, columns, start, sweeps)[0], columns) - statistics(start, columns)
    scores = change.mean(0) / change.std(0, ddof=1) * np.sqrt(replicas)
    print(len(scores), np.abs(scores).max())
    return np.abs(scores).max() / critical_value(len(scores), replicas)


@pytest.mark.parametrize(
    ("replicas", "sweeps"), [(3000, 4), pytest.param(20_000, 10, marks=pytest.mark.slow)]
)
def test_a_sweep_leaves_the_joint_distribution_alone(replicas, sweeps):
    assert drift(MODEL, replicas, sweeps) < 1


def test_that_test_sees_a_determinant_with_the_wrong_share_of_new_values():
    instant = np.where(MODEL.first_log_odds > -np.inf, 0.5, 1) * MODEL.instant
    assert drift(dataclasses.replace(MODEL, instant=instant), 2000, 3) > 1


def test_link_probabilities_match_a_sum_over_all_networks_with_loops_and_drivers():
    """Each network's evidence is the dense likelihood's mean over its prior draws.

    The likelihood is tempered, without which too few of those would carry any weight.
    """
    rng, power = np.random.default_rng(1), 0.2
    prior = toy.draw_prior(rng, 200_000)
    columns = toy.GIVEN + toy.SLOPES @ (rng.normal(size=(3, 6)) + 1.5 * rng.normal(size=6))
    log_weight = power * toy.log_likelihood(prior, columns)
    weight = np.exp(log_weight - log_weight.max())
    weight, linked = weight / weight.sum(), toy.has_source(prior.rows)[..., :-2]
    exact = np.tensordot(weight, linked, 1)
    variance = np.tensordot(weight**2, (linked - exact) ** 2, 1)

    # The floor under the noise is part of the prior, and is given per row.
    floor = MODEL.fixed_precision / [power, 1, 1]
    model = dataclasses.replace(MODEL.tempered(power), fixed_precision=floor)
    start = jax.tree.map(lambda x: x[:BATCH], prior)
    copies = np.tile(columns, (BATCH, 1, 1))
    probability = run(model, copies, run(model, copies, start, 41)[0], 150)[1]
    error = np.sqrt(variance + probability.var(0, ddof=1) / BATCH)
    between = ~np.eye(*exact.shape, dtype=bool)
    scores = ((probability.mean(0) - exact) / error)[between]
    print(np.abs(probability.mean(0) - exact)[between].max(), error[between].max())
    assert error[between].max() < 0.02
    assert np.abs(scores).max() < critical_value(len(scores), BATCH)


def test_the_model_s_own_prior_draws_are_those_of_the_toy():
    def draw(key):
        return with_random_numbers(lambda random: model._draw_position(random, 1e12), key, float)

    model, rng = jax.tree.map(jnp.asarray, MODEL), np.random.default_rng(3)
    drawn, is_possible = brief(jax.vmap(draw))(jax.random.split(jax.random.key(0), 20_000))
    both = jax.tree.map(lambda x: np.asarray(x)[is_possible], drawn), toy.draw_prior(rng, 20_000)
    ours, exact = (
        np.hstack([statistics(x, toy.draw_columns(rng, x)), toy.dense(x.rows)[:, 0] != 0])
        for x in both
    )
    error = np.sqrt(ours.var(0) / len(ours) + exact.var(0) / len(exact))
    allowed = critical_value(len(error), len(ours)) * error + 1e-12
    np.testing.assert_array_less(np.abs(ours.mean(0) - exact.mean(0)), allowed)


def test_the_likelihood_by_bands_is_the_dense_one():
    rng = np.random.default_rng(2)
    position = toy.draw_prior(rng, 60)
    columns = toy.draw_columns(rng, position)

    def by_bands(model, gram, position):
        model = dataclasses.replace(model, gram=gram)
        return model.log_density(position) - model.log_prior(position)

    found = brief(jax.vmap(by_bands, (None, 0, 0)))(MODEL, toy.grams(columns), position)
    np.testing.assert_allclose(found, toy.log_likelihood(position, columns), atol=1e-6)


@pytest.mark.parametrize("is_double", [True, False])
def test_it_lowers_for_cuda_with_no_loop_of_unknown_length(is_double):
    with jax.enable_x64(is_double):
        model = jax.tree.map(jnp.asarray, MODEL)

        def step(key):
            algorithm = sn.collapsed_gibbs(model)
            return algorithm.step(key, algorithm.init(model.initial_position(key)))

        chains, keys = jax.jit(jax.vmap(step)), jax.random.split(jax.random.key(0), 4)
        exported = jax.export.export(chains, platforms=["cuda"])(keys)
        assert open_loops(chains.trace(keys).jaxpr) == 0
    assert "callback" not in exported.mlir_module() and "@lapack_" not in exported.mlir_module()
    assert any(each.dtype == np.float64 for each in exported.out_avals) == is_double
