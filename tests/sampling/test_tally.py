import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdenet_jax.mcmc.slot_gibbs import LinkInfo
from sdenet_jax.sampling import tally as tallies
from sdenet_jax.sampling.chunk import Errors, Record, Sums
from sdenet_jax.sampling.convergence import is_settled, select_links, unsettled_links
from sdenet_jax.sampling.tally import LEADING, add_chunk, side_by_side


def tally_of(indicators, chunk):
    """`indicators` is (chain, sweep, target, source). Each draw records its sweep's index."""
    tally = None
    for first in range(0, indicators.shape[1], chunk):
        part = indicators[:, first : first + chunk]
        index = np.broadcast_to(first + np.arange(part.shape[1]), part.shape[:2])
        sources = part.shape[-1]
        offers = LinkInfo(np.broadcast_to(np.arange(sources), part.shape), part, None)
        sums = Sums(offers, *np.ones((2, len(part), 1, 1)), Errors(None))
        tally = add_chunk(tally, sums, Record(*[index[..., None]] * 7), sources)
    return tally


@given(sweeps=st.integers(1, 5000), chunk=st.integers(20, 400))
def test_every_sweep_counts_while_memory_stays_bounded(sweeps, chunk):
    indicators = np.random.default_rng(sweeps).random((2, sweeps, 2, 2))
    tally = tally_of(indicators, chunk)
    np.testing.assert_allclose(tally.chain_probability(), indicators.mean(1), atol=1e-5)
    assert len(tally.batch_sweeps) <= 8
    assert tally.draws.parent.shape[1] <= 1000
    assert tally.draws.parent[0, :, 0].tolist() == list(range(0, sweeps, int(tally.thinning)))


@given(sweeps=st.integers(1, 1500), first=st.integers(1, 28), second=st.integers(1, 4))
def test_two_groups_of_chains_join_into_the_tally_of_all(sweeps, first, second):
    indicators = np.random.default_rng(sweeps).random((first + second, sweeps, 2, 5))
    whole = tally_of(indicators, 100)
    joined = side_by_side(*(tally_of(part, 100) for part in np.split(indicators, [first])))
    np.testing.assert_allclose(joined.chain_probability(), whole.chain_probability())
    np.testing.assert_allclose(joined.monte_carlo_error(), whole.monte_carlo_error(), rtol=1e-4)
    np.testing.assert_array_equal(joined.draws.parent, whole.draws.parent)
    assert joined.draws.parent[..., 0].size <= 4000


def test_the_error_allows_for_autocorrelation():
    coins = np.random.default_rng(0).random((4, 200, 30, 30)) < 0.5
    error = tally_of(np.repeat(coins, 10, axis=1), 25).monte_carlo_error()
    # The larger of two estimates is a little high.
    assert 1.0 < error.mean() / (0.5 / np.sqrt(4 * 200)) < 1.25


@pytest.mark.parametrize("chains", [1, 3])
def test_many_sources_get_the_results_of_a_tally_of_every_batch(monkeypatch, chains):
    random = np.random.default_rng(0)
    shape = chains, 500, 5, 3 * LEADING
    indicators = 0.01 * random.random(shape) * (random.random(shape) < 0.02)
    # One link comes and goes, and one is found late.
    indicators[:, :, 1, 7], indicators[:, :, 4, 150] = (
        np.arange(500) // 70 % 2,
        np.arange(500) > 300,
    )
    with monkeypatch.context() as patch:
        patch.setattr(tallies, "LEADING", 3 * LEADING)
        expected = tally_of(indicators, 25).monte_carlo_error()
    monkeypatch.setattr(tallies, "MANY_PAIRS", 6 * LEADING)
    tally = tally_of(indicators, 25)
    assert tally.batch_links.shape[-1] == LEADING and tally.links.dtype == np.float32
    np.testing.assert_allclose(tally.chain_probability(), indicators.mean(1), rtol=1e-5)
    np.testing.assert_allclose(tally.probability(), indicators.mean((0, 1)), rtol=1e-5)
    np.testing.assert_allclose(tally.monte_carlo_error(), expected, atol=2e-4)


def test_strata_may_differ_but_the_error_is_still_that_of_the_pooled_mean():
    rng, level = np.random.default_rng(0), np.resize([0.2, 0.5, 0.5, 0.8], 16)[:, None, None, None]
    indicators = level + rng.uniform(-0.2, 0.2, (16, 1, 40, 40)) + np.zeros((200, 1, 1))
    tally = tally_of(indicators, 25)._replace(design=tallies.ChainDesign(strata=4))
    # Over 1,600 links, each mean square is known to 1% and to 4%.
    spread = np.mean((tally.probability() - 0.5) ** 2)
    assert np.mean(tally.monte_carlo_error() ** 2) == pytest.approx(spread, rel=0.15)
    indicators[[0, 4], :, 2, 1] = 1.0
    assert (2, 1) in unsettled_links(tally_of(indicators, 25)._replace(design=tally.design))


def test_one_dissenting_chain_is_noticed_and_its_link_named():
    indicators = np.zeros((4, 400, 3, 3))
    assert is_settled(tally_of(indicators, 25))
    indicators[0, :, 2, 1] = 1
    assert not is_settled(tally_of(indicators, 25))
    assert unsettled_links(tally_of(indicators, 25)) == [(2, 1)]


@pytest.mark.parametrize(("fdr", "count"), [(None, 4), (0.001, 0), (0.06, 2), (0.2, 2), (0.36, 5)])
def test_selection_keeps_the_expected_share_of_false_links(fdr, count):
    probability = np.array([[1, 0.99, 0.9], [0.6, 1, 0.6], [0.3, 0.01, 1]])
    selected = select_links(probability, fdr)[~np.eye(3, dtype=bool)]
    assert selected.sum() == count
