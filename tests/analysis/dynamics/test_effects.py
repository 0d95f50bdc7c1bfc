"""Total effects against dense algebra and exact step responses."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import brentq

from sdenet_jax.errors import InputError
from sdenet_jax.output.posterior import Posterior
from tests.analysis.synthetic import CHAIN, make_run, with_link


def effects(run, **options):
    return Posterior.from_run(run).effects(**options).set_index(["source", "target"])


def exact(drift, source, target):
    """The total, and the first time at which half of it has arrived."""
    held = drift * (np.arange(len(drift)) != source)[:, None]
    total = expm(held * 1e4)[target, source]
    if abs(total) < 1e-9:
        return 0, np.nan

    def beyond_half(time):
        return expm(held * time)[target, source] / total - 0.5

    end = next(time for time in np.geomspace(0.01, 1e4, 100) if beyond_half(time) > 0)
    return total, brentq(beyond_half, 0, end)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_totals_and_delays_are_those_of_holding_the_source(seed):
    random = np.random.default_rng(seed)
    drift = (random.random((4, 4)) < 0.4) * random.uniform(0.1, 0.3, (4, 4))
    np.fill_diagonal(drift, -random.uniform(1, 2, 4))
    drift *= 10.0 ** random.uniform(-2, 0)
    run, whole = make_run(drift, np.eye(4, 1), draws=2), np.pad(drift, (0, 1))
    whole[0, 4], run.links.probability[:] = 1, run.links.selected
    found = effects(run)
    assert len(found) == 4 * 3 + 4
    for pair, row in found.iterrows():
        total, delay = exact(whole, *map(run.sources.index, pair))
        assert row.probability == (total != 0) and row.stable_probability == 1
        assert row.total == pytest.approx(total, abs=1e-8) == row.total_low
        assert row.delay == pytest.approx(delay, rel=0.02, nan_ok=True)


def test_a_hidden_step_adds_to_the_delay_and_an_input_can_be_a_source():
    # The mean of the signal and its all-pass is a low-pass with the pole's rate, 2.
    relayed = effects(with_link(make_run(), 0, 1, coefficient=[0.4, 0.4, 0]), sources="x0,u0")
    total, delay = exact(np.array([[0, 0, 0], [2, -2, 0], [0, 0.8, -0.5]]), 0, 2)
    assert relayed.loc[("x0", "x1"), ["total", "delay"]].tolist() == pytest.approx(
        [total, delay], rel=0.01
    )
    assert relayed.loc[("u0", "x2"), "total"] == pytest.approx(1.6 * -0.6 / 0.7)
    assert len(relayed) == 2 + 3


def test_only_what_lies_beyond_a_runaway_loop_is_marked():
    drift = np.array([[-1, 0, 0, 0], [1, -1, 2, 0], [0, 2, -1, 0], [0.5, 0, 0, -1.0]])
    found = effects(make_run(drift, np.eye(4, 1)))
    assert found.loc[("x0", "x2"), ["probability", "stable_probability"]].tolist() == [1, 0]
    assert found.loc[("x0", "x2"), ["total", "total_low", "delay"]].isna().all()
    # Holding a member of the loop opens it.
    assert found.loc[("x1", "x2"), "total"] == pytest.approx(2)
    assert found.loc[("x0", "x3"), "total"] == pytest.approx(0.5)


def doubtful(share):
    run = make_run(draws=50)
    is_gone = (run.draws.parent == 0) & (np.arange(3) == 1)[:, None]
    is_gone &= (np.arange(50) >= share * 50)[:, None, None]
    draws = replace(run.draws, parent=np.where(is_gone, -1, run.draws.parent))
    run.links.probability[1, 0], run.links.selected[1, 0] = share, share > 0.5
    return replace(run, draws=draws)


@pytest.mark.parametrize(("share", "total"), [(0.02, 0), (0.7, 1.6)])
def test_a_doubtful_path_is_neither_ruled_in_nor_out(share, total):
    row = effects(doubtful(share)).loc["x0", "x1"]
    found = row[["probability", "total", "total_low", "total_high"]].tolist()
    assert found == pytest.approx([share, total, 0, 1.6])


def test_the_response_of_an_improbable_link_says_so():
    with pytest.warns(UserWarning, match="probability of only 0.02"):
        Posterior.from_run(doubtful(0.02)).impulse_response("x0", "x1")


def test_rival_directions_add_up_to_a_sure_connection():
    run = doubtful(0.6)
    run.draws.parent[:, 30:, 0, :] = [0, 1, 3]
    run.links.probability[0, 1] = 0.4
    loop = make_run(CHAIN + np.eye(3, k=1) * [0, 0.1, 0])
    loop.links.probability[[0, 1], [1, 0]] = 0.9
    for each, expected in [(run, 1), (loop, 0.9)]:
        edges = Posterior.from_run(each).edges().set_index(["source", "target"])
        connected = edges["connected_probability"]
        assert connected["x0", "x1"] == connected["x1", "x0"] == pytest.approx(expected)
        assert connected["x0", "x2"] == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"sources": "y"}, "--sources"), ({"group": "x"}, "no group"), ({"draws": 0}, "draws")],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        effects(make_run(), **options)
