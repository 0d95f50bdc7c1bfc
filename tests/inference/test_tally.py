import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdenet_jax.inference.chunk import Record, Sums
from sdenet_jax.inference.tally import add_chunk
from sdenet_jax.inference.verdict import is_settled, select_links, unsettled_links


def tally_of(indicators, chunk):
    """`indicators` is (chain, sweep, target, source). Each draw records its sweep's index."""
    tally = None
    for first in range(0, indicators.shape[1], chunk):
        part = indicators[:, first : first + chunk]
        index = np.broadcast_to(first + np.arange(part.shape[1]), part.shape[:2])
        sums = Sums(part.sum(1), *np.ones((2, len(part), 1, 1)))
        tally = add_chunk(tally, sums, Record(*[index[..., None]] * 7), part.shape[1])
    return tally


@given(sweeps=st.integers(1, 5000), chunk=st.integers(20, 400))
def test_every_sweep_counts_while_memory_stays_bounded(sweeps, chunk):
    indicators = np.random.default_rng(sweeps).random((2, sweeps, 2, 2))
    tally = tally_of(indicators, chunk)
    np.testing.assert_allclose(tally.chain_probability(), indicators.mean(1), atol=1e-5)
    assert len(tally.batch_sweeps) <= 8
    assert tally.draws.parent.shape[1] <= 1000
    assert tally.draws.parent[0, :, 0].tolist() == list(range(0, sweeps, int(tally.thinning)))


def test_the_error_allows_for_autocorrelation():
    coins = np.random.default_rng(0).random((4, 200, 30, 30)) < 0.5
    error = tally_of(np.repeat(coins, 10, axis=1), 25).monte_carlo_error()
    # The larger of two estimates is a little high.
    assert 1.0 < error.mean() / (0.5 / np.sqrt(4 * 200)) < 1.25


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
