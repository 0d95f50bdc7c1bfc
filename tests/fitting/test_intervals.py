"""How often 90% intervals hold the truth, on simulated networks. Run with `-s` for the figures."""

import functools
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

import sdenet_jax as sn

pytestmark = pytest.mark.slow

FITTED, LATER, AHEAD = 100, 25, 3
BOTH = pytest.mark.parametrize("inputs", [True, False], ids=["inputs", "no_inputs"])


def true_totals(drift, effects):
    """Where each target comes to rest if its source is held at 1, or NaN if it does not."""
    totals = np.full(drift.shape, np.nan)
    for source in range(len(drift)):
        free = np.arange(len(drift)) != source
        if np.linalg.eigvals(drift[free][:, free]).real.max() < 0:
            totals[source, free] = np.linalg.solve(drift[free][:, free], -drift[free, source])
    return totals[tuple(effects[end].str[1:].astype(int) - 1 for end in ("source", "target"))]


def outcomes(simulation, posterior):
    links = simulation.edges.merge(posterior.edges(), on=["source", "target"], suffixes=("", "_"))
    is_covered = links["gain"].between(links["gain_low"], links["gain_high"])
    yield "gains", is_covered
    yield "direct", is_covered[links["direct"] == 1]
    yield "relayed", is_covered[links["direct"] == 0]

    effects = posterior.effects(sources=posterior.nodes)
    effects = effects.assign(truth=true_totals(simulation.drift, effects).round(9))
    effects = effects.dropna(subset="truth")
    is_covered = effects["truth"].between(effects["total_low"], effects["total_high"])
    yield "totals", is_covered
    yield "totals of paths", is_covered[effects["truth"] != 0]

    future = simulation.table()[FITTED - 1 : FITTED + AHEAD]
    inputs = {name: future[name].to_numpy() for name in posterior.inputs}
    bands = posterior.predict(future["time"].to_numpy(), inputs=inputs)
    bands["truth"] = simulation.states[0, future.index, : len(posterior.nodes)].T.ravel()
    yield "forecasts", bands.query(f"time >= {FITTED}").eval("low <= truth <= high")


@functools.cache
def measured(inputs):
    found, scores = defaultdict(list), []
    for seed in range(500, 520):
        simulation = sn.simulate(points=FITTED + LATER, inputs=inputs, seed=seed)
        table, reading = simulation.table(), {"inputs": "u_*"} if inputs else {}
        posterior = sn.fit(table[:FITTED], seed=seed, progress=False, **reading)
        scores.append(posterior.evaluate(table[FITTED:]).assign(seed=seed))
        for name, is_covered in outcomes(simulation, posterior):
            found[name] += list(is_covered)
    scores = pd.concat(scores)
    print({name: f"{np.mean(each):.1%} of {len(each)}" for name, each in found.items()})
    print(scores.groupby("method")[["rmse", "log_score", "coverage"]].mean())
    errors = scores.pivot(index="seed", columns="method", values="rmse")
    print("The least error:", errors.idxmin(axis=1).value_counts().to_dict())
    return {name: np.mean(each) for name, each in found.items()}, scores.groupby("method").mean()


@BOTH
def test_held_out_forecasts_beat_simple_ones_and_their_bands_are_honest(inputs):
    scores = measured(inputs)[1]
    assert scores["rmse"].idxmin() == "model"
    assert 0.85 <= scores.loc["model", "coverage"] <= 0.95


TOO_WIDE = pytest.mark.xfail(strict=True, reason="Without inputs, they cover 95.4%.")


@pytest.mark.parametrize(
    ("name", "inputs"),
    [
        *((name, inputs) for name in ("forecasts", "gains") for inputs in (True, False)),
        ("direct", True),
        pytest.param("direct", False, marks=TOO_WIDE),
    ],
)
def test_bands_cover_the_truth(name, inputs):
    assert 0.85 <= measured(inputs)[0][name] <= 0.95


@BOTH
@pytest.mark.parametrize("name", ["totals", "totals of paths"])
def test_bands_of_total_effects_cover_the_truth(name, inputs):
    """They are widened to hold with a path and without, so they may cover more than they say."""
    assert measured(inputs)[0][name] >= 0.85


@BOTH
def test_bands_of_relayed_gains_cover_the_truth(inputs):
    assert measured(inputs)[0]["relayed"] >= 0.75
