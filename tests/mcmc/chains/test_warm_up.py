"""A chain driven by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import sdenet_jax as sn
from sdenet_jax.mcmc.slot_gibbs import LinkInfo
from sdenet_jax.mcmc.sweep import SweepInfo
from sdenet_jax.path.warm_start import warm_start
from tests.small_network import small_table


def model_of(seed):
    return sn.Model.from_series(sn.read(small_table(seed), inputs="u"))


def by_hand(model, key):
    warm_key, key = jax.random.split(key)
    state, tuning = sn.warm_up(model, warm_key)
    algorithm = sn.mh_within_pcg(model, tuning=tuning)
    keys = jax.random.split(key, 300)
    _, info = jax.lax.scan(lambda state, key: algorithm.step(key, state), state, keys)
    return sn.link_probability(model, info), info.path.acceptance_rate.mean()


def test_probabilities_are_averaged_over_sweeps_and_chains():
    model, random = model_of(0), np.random.default_rng(0)
    source = random.integers(model.sources, size=(2, 7, 3, 4))
    probability = random.random(source.shape) / 4
    expected = np.zeros((3, model.sources))
    for index in np.ndindex(source.shape):
        expected[index[2], source[index]] += probability[index] / 14
    info = SweepInfo(None, LinkInfo(source, probability, None), None)
    np.testing.assert_allclose(jax.jit(sn.link_probability)(model, info), expected)


@pytest.mark.parametrize("x64", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_it_traces_over_chains_and_data_sets_in_either_precision(x64):
    with jax.enable_x64(x64):
        models = jax.tree.map(lambda *each: jnp.stack(each), model_of(0), model_of(1))
        keys = jax.random.split(jax.random.key(0), 4)
        over_both = jax.vmap(jax.vmap(sn.warm_up, (None, 0)), (0, None))
        shapes = jax.tree.leaves(jax.eval_shape(jax.jit(over_both), models, keys))
    assert {(x.shape[:2], x.dtype.name) for x in shapes} == {
        ((2, 4), "float64" if x64 else "float32")
    }


def test_the_warm_start_is_the_same_when_jax_is_in_single_precision():
    double = jax.device_get(warm_start(model_of(0)))
    with jax.enable_x64(False):
        single = jax.device_get(warm_start(model_of(0)))
    np.testing.assert_array_equal(single.log_odds > 0, double.log_odds > 0)
    np.testing.assert_allclose(single.process_variance, double.process_variance, rtol=1e-3)


@pytest.mark.slow
def test_warmed_up_chains_are_tuned_and_find_the_link():
    with jax.enable_x64(False):
        keys = jax.random.split(jax.random.key(0), 2)
        probability, rate = map(
            np.asarray, jax.jit(jax.vmap(by_hand, (None, 0)))(model_of(0), keys)
        )
    between = probability[:, :, :3] * ~np.eye(3, dtype=bool)
    assert np.argwhere(between > 0.5).tolist() == [[0, 1, 0], [1, 1, 0]]
    assert (rate > 0.5).all() and (probability[0] != probability[1]).any()


@pytest.mark.slow
def test_one_chain_of_300_sweeps_ranks_the_links_of_the_papers_networks():
    run, scores = jax.jit(by_hand), []
    for seed in range(10):
        simulation = sn.simulate(seed=seed)
        probability, _ = run(sn.Model.from_series(simulation.series), jax.random.key(seed))
        pairs = pd.MultiIndex.from_product(
            [simulation.series.nodes] * 2, names=["target", "source"]
        )
        edges = pairs.to_frame(index=False).assign(probability=np.ravel(probability[:, :10]))
        scores.append(sn.score(edges.query("source != target"), simulation.edges).auprc)
    print(f"AUPRC {np.mean(scores):.1f}, least {min(scores):.1f}")
    assert np.mean(scores) >= 90
