"""Carries out a row of `Posterior.suggest` on a simulated network, exactly."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sdenet_jax.benchmark.simulators.linear import exact_step
from sdenet_jax.benchmark.simulators.simulation import Simulation
from sdenet_jax.data.series import Experiment
from sdenet_jax.errors import InputError


def carry_out(
    simulation: Simulation,
    suggestion: Mapping[Any, Any],
    name: str,
    measurement_variance: float,
    random: np.random.Generator,
) -> Experiment:
    """The network starts at rest, as its first experiments did."""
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
