"""Suggestions from real fits, and what they gain when they are carried out."""

from dataclasses import replace

import numpy as np
import pandas as pd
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
        spectrum, vectors = np.linalg.eigh(noise)
        root = (vectors * np.sqrt(spectrum.clip(0))) @ vectors.T
        return np.where(is_free, flow @ state + root @ random.normal(size=len(state)), state)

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


def scores(seed, arms=("suggested", "random nodes", "random")):
    """The AUPRC after three more experiments. `random nodes` keeps the suggested kinds."""
    simulation = sn.simulate(inputs=False, points=25, seed=seed)
    series, random = simulation.series, np.random.default_rng([seed, 1])
    possible = sn.fit(series, **SETTINGS).suggest(points=8, strength=1, count=1000)
    kinds = possible.kind[:3].value_counts().items()
    alike = [possible[possible.kind == kind].sample(n, random_state=random) for kind, n in kinds]
    plans = {"suggested": possible[:3], "random nodes": pd.concat(alike)}
    plans["random"] = possible.sample(3, random_state=random)
    for arm in arms:
        random = np.random.default_rng([seed, 2])
        rows = plans[arm].reset_index().itertuples()
        new = tuple(carry_out(simulation, row, random) for row in rows)
        after = sn.fit(replace(series, experiments=series.experiments + new), **SETTINGS)
        yield sn.score(after.edges(), simulation.edges).auprc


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
    suggested, alike, random = np.transpose([list(scores(seed)) for seed in range(1000, 1040)])
    print(f"Lead over the same kinds on random nodes: {np.mean(suggested - alike):.1f}")
    lead = suggested - random
    assert lead.mean() > 2 * lead.std(ddof=1) / np.sqrt(len(lead))
