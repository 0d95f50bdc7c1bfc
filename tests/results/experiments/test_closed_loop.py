"""Suggestions from real fits, and what they gain when they are carried out."""

from dataclasses import replace

import numpy as np
import pytest

import sdenet_jax as sn
from sdenet_jax.benchmark.simulators.paths import transition
from sdenet_jax.data.series import Experiment

# Nothing is left to the data, so that all fits share their compiled programs.
SETTINGS = {"refine": 3, "chains": 2, "sweeps": 500, "nonlinear": False, "noise": "gaussian"}
SETTINGS |= {"common": "none", "progress": False}


def carry_out(simulation, row, random):
    """A row of `suggest`, exactly. The network starts at rest, as it did before."""
    drift, nodes = simulation.drift, simulation.series.nodes
    variances = simulation.process_variance * (np.arange(len(drift)) < len(nodes))

    def advance(state, duration, held):
        is_free = ~np.isin(np.arange(len(drift)), held)
        flow, noise = transition(drift * is_free[:, None], np.diag(variances * is_free), duration)
        return np.where(is_free, random.multivariate_normal(flow @ state, noise), state)

    moved = [] if row.kind == "repeat" else [nodes.index(row.node)]
    clamped, state = moved if row.end > 0 else [], np.zeros(len(drift))
    state[moved] = row.level
    states = [advance(state, -row.start, moved)]
    for _ in range(row.points - 1):
        states.append(advance(states[-1], row.interval, clamped))
    values = random.normal(np.array(states)[:, : len(nodes)], 0.001**0.5)
    values[:, clamped] = row.level
    times, levels = np.arange(row.points) * row.interval, tuple((n, row.level) for n in clamped)
    return Experiment(f"new {row.Index}", times, values, values[:, :0], levels)


def lead_of_suggestions(seed):
    """In AUPRC, over three random experiments."""
    simulation, scores = sn.simulate(inputs=False, points=25, seed=seed), []
    series = simulation.series
    possible = sn.fit(series, **SETTINGS).suggest(points=8, strength=1, count=1000)
    for chosen in (possible.head(3), possible.sample(3, random_state=seed)):
        random = np.random.default_rng([seed, 2])
        new = tuple(carry_out(simulation, row, random) for row in chosen.itertuples())
        after = sn.fit(replace(series, experiments=series.experiments + new), **SETTINGS)
        scores.append(sn.score(after.edges(), simulation.edges).auprc)
    return scores[0] - scores[1]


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
    lead = np.array([lead_of_suggestions(seed) for seed in range(1000, 1040)])
    assert lead.mean() > 2 * lead.std(ddof=1) / np.sqrt(len(lead))
