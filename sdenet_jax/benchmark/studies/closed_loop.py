"""`sdenet benchmark experiments`: fit, do three more experiments, and fit again."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdenet_jax.benchmark.score import score
from sdenet_jax.benchmark.simulate import Simulation, simulate
from sdenet_jax.benchmark.simulators.linear import exact_step
from sdenet_jax.data.series import Experiment
from sdenet_jax.errors import InputError
from sdenet_jax.inference.fit import fit
from sdenet_jax.results.bands import check_whole
from sdenet_jax.results.experiments.information import SETTLED, entropy
from sdenet_jax.results.posterior import Posterior

FIRST_POINTS, NEW_POINTS, NEW_EXPERIMENTS = 25, 8, 3
"""So few that links are in doubt, both before and after."""
_MEASUREMENT_VARIANCE = 0.001
"""The paper's."""
# Nothing is left to the data, so that all fits share three compiled programs.
_SETTINGS: dict[str, Any] = {
    "refine": 3,
    "chains": 2,
    "sweeps": 500,
    "nonlinear": False,
    "noise": "gaussian",
    "common": "none",
    "progress": False,
}


class Trial(NamedTuple):
    auprc: dict[str, float]
    """At first, and after each way of choosing the experiments."""
    calibration: dict[str, float]
    """What the suggestions said would be learned, and what was."""


def closed_loop(networks: int, seed: int) -> Iterator[str]:
    """Lines of the report, as they are measured."""
    check_whole(networks, "--networks", 2)
    yield (
        f"AUPRC from {FIRST_POINTS} points, and after {NEW_EXPERIMENTS} more experiments of "
        f"{NEW_POINTS} points"
    )
    trials = []
    for index in range(seed, seed + networks):
        trials.append(one_trial(index))
        scores = ", ".join(f"{arm} {auprc:.1f}" for arm, auprc in trials[-1].auprc.items())
        yield f"  seed {index}: {scores}"
    table = pd.DataFrame([trial.auprc for trial in trials])
    yield f"\nMeans ± standard errors\n  first: {_mean(table['first'])}"
    for arm in table.columns[1:]:
        yield f"  gain, {arm}: {_mean(table[arm] - table['first'])}"
    for arm in table.columns[2:]:
        yield f"  suggested over {arm}: {_mean(table['suggested'] - table[arm])}"
    for name, values in pd.DataFrame([trial.calibration for trial in trials]).items():
        yield f"  {name}: {_mean(values)}"


def one_trial(seed: int) -> Trial:
    simulation = simulate(
        inputs=False, points=FIRST_POINTS, measurement_variance=_MEASUREMENT_VARIANCE, seed=seed
    )
    first = fit(simulation.series, **_SETTINGS)
    possible = first.suggest(points=NEW_POINTS, strength=1, count=1000)
    posteriors = {"first": first} | {
        arm: _refit(simulation, chosen, seed) for arm, chosen in choices(possible, seed).items()
    }
    return Trial(
        {arm: score(each.edges(), simulation.edges).auprc for arm, each in posteriors.items()},
        _calibration(possible.head(NEW_EXPERIMENTS), first, posteriors["suggested"]),
    )


def choices(possible: pd.DataFrame, seed: int) -> dict[str, pd.DataFrame]:
    """`random nodes` keeps the suggested kinds, so only the choice of nodes can beat it."""
    random, suggested = np.random.default_rng([seed, 1]), possible.head(NEW_EXPERIMENTS)
    alike = [
        possible.loc[possible["kind"] == kind].sample(count, random_state=random)
        for kind, count in suggested["kind"].value_counts().items()
    ]
    return {
        "suggested": suggested,
        "random": possible.sample(NEW_EXPERIMENTS, random_state=random),
        "random nodes": pd.concat(alike),
    }


def _refit(simulation: Simulation, chosen: pd.DataFrame, seed: int) -> Posterior:
    series, random = simulation.series, np.random.default_rng([seed, 2])
    new = tuple(
        carry_out(simulation, row, f"new {number}", _MEASUREMENT_VARIANCE, random)
        for number, row in enumerate(chosen.to_dict("records"), 1)
    )
    return fit(replace(series, experiments=series.experiments + new), **_SETTINGS)


def _calibration(suggested: pd.DataFrame, before: Posterior, after: Posterior) -> dict[str, float]:
    """The chances are the last row's, which suppose all of the experiments."""
    doubt = [entropy(each.probability.to_numpy()).sum() for each in (before, after)]
    last = suggested.iloc[-1]
    named = np.array([after.probability.loc[source, target] for source, target in last["links"]])
    return {
        "bits expected": float(suggested["information"].to_numpy().sum()),
        "bits gained": doubt[0] - doubt[1],
        "named links expected to settle": sum(last["chances"]),
        "named links that settled": float(np.sum(np.maximum(named, 1 - named) >= SETTLED)),
    }


def _mean(values: Any) -> str:
    return f"{values.mean():.1f} ± {values.sem():.1f}"


def carry_out(
    simulation: Simulation,
    suggestion: Mapping[Any, Any],
    name: str,
    measurement_variance: float,
    random: np.random.Generator,
) -> Experiment:
    """A row of `Posterior.suggest`, exactly. The network starts at rest, as it did before."""
    series, drift, variance = simulation.series, simulation.drift, simulation.process_variance
    if drift is None or variance is None or series.inputs:
        raise InputError("Only a linear network without inputs can be experimented on.")
    nodes, kind = len(series.nodes), suggestion["kind"]
    variances = np.where(np.arange(len(drift)) < nodes, variance, 0.0)

    def advance(state: np.ndarray, duration: float, held: list[int]) -> np.ndarray:
        is_free = ~np.isin(np.arange(len(drift)), held)
        flow, root = exact_step(drift * is_free[:, None], variances * is_free, duration)
        return np.where(is_free, flow @ state + root @ random.normal(size=len(state)), state)

    moved = [] if kind == "repeat" else [series.nodes.index(suggestion["node"])]
    clamped = moved if suggestion["end"] > 0 else []
    state = np.zeros(len(drift))
    state[moved] = suggestion["level"]
    states = [advance(state, -suggestion["start"], moved)]
    for _ in range(suggestion["points"] - 1):
        states.append(advance(states[-1], suggestion["interval"], clamped))
    values = random.normal(np.array(states)[:, :nodes], np.sqrt(measurement_variance))
    values[:, clamped] = suggestion["level"]
    times = np.arange(len(values)) * suggestion["interval"]
    levels = tuple((node, float(suggestion["level"])) for node in clamped)
    return Experiment(name, times, values, values[:, :0], levels)
