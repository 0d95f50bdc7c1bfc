"""Suggestions that are carried out on simulated networks."""

import numpy as np
import pytest
from scipy.linalg import expm

import sdenet_jax as sn
from sdenet_jax.benchmark.studies.closed_loop import carry_out, one_trial
from sdenet_jax.data.series import Experiment


@pytest.mark.parametrize(("kind", "end"), [("step", 1.5), ("pulse", 0)])
def test_an_intervention_follows_the_protocol(kind, end):
    simulation = sn.simulate(nodes=4, inputs=False, points=3, snr=200)
    row = {"kind": kind, "node": "y2", "level": 3, "start": -2, "end": end}
    row |= {"points": 4, "interval": 0.5}
    done = carry_out(simulation, row, "new", 0, np.random.default_rng(0))
    held = simulation.drift * (np.arange(6) != 1)[:, None]
    first = 3 * expm(2 * held)[:, 1]
    exact = [expm(time * (held if end else simulation.drift)) @ first for time in done.times]
    np.testing.assert_allclose(done.values, np.array(exact)[:, :4], atol=1e-8)
    assert done.clamped == (((1, 3),) if end else ()) and done.times[-1] == 1.5


@pytest.mark.slow
def test_a_fit_to_twin_sources_asks_to_move_one_alone():
    """u drives a and b alike, a drives c, and d is a bystander."""
    random, fine = np.random.default_rng(0), 20
    drift = np.array([[-1, 0, 0, 0], [0, -1, 0, 0], [0.8, 0, -0.7, 0], [0, 0, 0, -0.5]])
    drive, state, values = random.normal(size=(40, 1)), np.zeros(4), []
    for level in drive:
        values.append(state + 0.01 * random.normal(size=4))
        for noise in random.normal(0, [0.01, 0.01, 0.2, 0.5], (fine, 4)) / np.sqrt(fine):
            state = state + (drift @ state + level * [1, 1, 0, 0]) / fine + noise
    experiment = Experiment("first", np.arange(40), np.array(values), drive)
    series = sn.TimeSeries(tuple("abcd"), ("u",), (experiment,), held=(True,))
    first = sn.fit(series, refine=3, progress=False).suggest().iloc[0]
    assert first.node in ("a", "b") and {("a", "c"), ("b", "c")} <= set(first.links)


@pytest.mark.slow
def test_suggested_experiments_beat_random_ones():
    scores = [one_trial(seed).auprc for seed in range(1000, 1040)]
    lead = np.array([each["suggested"] - each["random"] for each in scores])
    assert lead.mean() > 2 * lead.std(ddof=1) / np.sqrt(len(lead))
