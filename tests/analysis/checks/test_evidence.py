"""The count of evidence, which needs no sampler."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import sdenet_jax as sn
from sdenet_jax.analysis.checks.evidence import weigh_evidence
from sdenet_jax.core.default_priors import default_link_prior
from tests.small_network import chain_table


def evidence(table, rows=None):
    return weigh_evidence(sn.read(table, inputs="u", screen="none"), rows)


def confounded(points, strength):
    """Something unmeasured reaches each node after a lag of its own."""
    table = chain_table(points, 0.4, names="abcdef")
    hidden = lfilter([1], [1, -0.7], np.random.default_rng(9).normal(size=points))
    lagged = {
        name: table[name] + strength * np.roll(hidden, k % 3) for k, name in enumerate("abcdef")
    }
    return table.assign(**lagged)


@pytest.mark.parametrize("names", ["abc", "abcde", "abcdefghijkl"])
def test_a_series_that_obeys_the_model_counts_in_full(names):
    powers = [evidence(chain_table(5000, seed=seed, names=names)).power for seed in range(10)]
    assert np.median(powers) == 1 and min(powers) > 0.7


@pytest.mark.parametrize(
    "trouble",
    [
        lambda e: e * (1 + (e.index >= 2500)),
        lambda e: e + 5 * (e.index >= 2500),
        lambda e: e.cumsum(),
        lambda e: e.rolling(9, min_periods=1).mean(),
        lambda e: e.mask(e.index == 777, 80),
    ],
)
def test_one_nodes_trouble_leaves_most_of_the_evidence(trouble):
    table = chain_table(5000, names="abcde")
    assert evidence(table.assign(e=trouble(table.e))).power > 0.85


def test_the_count_falls_with_the_misfit_and_does_not_fall_with_the_rows():
    by_misfit = [evidence(confounded(8000, strength)).counted for strength in (0, 0.15, 0.3, 3)]
    assert by_misfit[0] > by_misfit[1] > by_misfit[2] > by_misfit[3] >= 150
    table = confounded(32000, 0.2)
    few, many = evidence(table[:2000]), evidence(table)
    assert many.power < 0.25 and many.counted > 0.7 * few.counted
    assert many.background.p_value < 1e-6 and "typical pair" in many.sentence


@given(rows=st.floats(1, 1e5), unit=st.floats(1e-6, 1e6), seed=st.integers(0, 99))
def test_a_given_count_stands_and_units_do_not_matter(rows, unit, seed):
    table = confounded(400, 0.5).sample(frac=0.9, random_state=seed).sort_index()
    assert evidence(table, rows).counted == min(rows, 359)
    assert len(evidence(table, rows).levels()) == 1
    assert evidence(table.assign(a=table.a * unit)).counted == pytest.approx(
        evidence(table).counted
    )


def test_the_penalty_is_for_untempered_samplers_for_long_series_and_for_data_without_noise():
    table = chain_table(1000)
    assert (
        evidence(table, 1e9).penalty(False) is None and evidence(table, 100).penalty(True) is None
    )
    assert (evidence(table, 100).penalty(False) > 20).all()
    exact = evidence(table.assign(b=np.roll(table.a, 1)), 1e9)
    assert (exact.penalty(True) > 50).tolist() == [False, True, False]
    assert (evidence(table, 1e9)._replace(rows=10**5, counted=1e5).penalty(True) > 15).all()


def test_self_links_basal_rates_and_forced_links_pay_no_penalty():
    known = np.full((2, 4), np.nan)
    known[1, 0] = 1
    prior = default_link_prior(np.array([0, 0, 1, 2]), known, is_robust=True)
    pairs = np.zeros(4), *np.indices(known.shape)
    penalised = dataclasses.replace(prior, penalty=np.array([3.0, 5.0])).log_odds(*pairs)
    np.testing.assert_allclose(
        penalised, prior.log_odds(*pairs) - np.array([[0, 3, 3, 0], [5, 0, 5, 0]]), rtol=1e-6
    )
