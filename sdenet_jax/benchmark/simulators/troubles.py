"""Linear networks with one of the troubles that real recordings have."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from sdenet_jax.benchmark.simulators.linear import Floats, transition

COMMON_CAUSES = ("hidden_driver", "shared_noise", "season", "drift", "batch")
TROUBLES = (*COMMON_CAUSES, "plain", "jumps", "delays", "blurred", "fast")
SPEEDS = {"fast": 4.0}
"""By how much a trouble speeds the whole system up."""
NOISE_SHARE = 0.05
"""The measurement noise, as a share of each node's spread."""
_BURN_IN = 40
"""In intervals: long enough for the start at rest to be forgotten."""


def troubled_paths(
    rng: np.random.Generator,
    trouble: str,
    drift: Floats,
    nodes: int,
    process_variance: float,
    ticks: NDArray[np.integer],
    ticks_per_interval: int,
    interval: float,
) -> tuple[Floats, Floats]:
    """The states (experiment, point, state), and what sensors free of noise would read.

    `ticks` holds the times of the measurements. All experiments have the same trouble.
    """
    step, burn_in = interval / ticks_per_interval, _BURN_IN * ticks_per_interval
    time = (np.arange(burn_in + ticks.max() + 1) - burn_in) * step
    size, shape = len(drift), (len(time), len(ticks))
    diffusion = np.diag(np.where(np.arange(size) < nodes, process_variance, 0.0))
    forcing, delayed = np.zeros((*shape, size)), np.zeros_like(drift)
    if trouble == "hidden_driver":
        for rate in (0.3, 1.0):
            children = rng.permutation(nodes)[: rng.integers(3, 5)]
            weights = rng.choice([-1, 1], len(children)) * rng.uniform(1.5, 3, len(children))
            memory = np.exp(-rate * step)
            noise = np.sqrt(1 - memory**2) * rng.standard_normal(shape)
            forcing[..., children] += _remembered(noise, memory)[..., None] * weights
    elif trouble == "shared_noise":
        loading = rng.uniform(0.8, 1.6, nodes)
        diffusion[:nodes, :nodes] += np.outer(loading, loading)
    elif trouble == "season":
        angle = 2 * np.pi * time[:, None, None] / (rng.choice([12, 24]) * interval)
        phase = rng.uniform(0, 2 * np.pi, nodes)
        forcing[..., :nodes] = rng.uniform(1, 3, nodes) * np.sin(angle + phase)
    elif trouble == "jumps":
        is_kicked = rng.random((*shape, nodes)) < 0.04 / ticks_per_interval
        forcing[..., :nodes] = is_kicked * rng.exponential(6, is_kicked.shape) / step
    elif trouble == "delays":
        delayed[:nodes, :nodes] = drift[:nodes, :nodes] * ~np.eye(nodes, dtype=bool)
    lags = rng.integers(1, 5, drift.shape) * ticks_per_interval

    fine = _integrate(rng, drift - delayed, diffusion, forcing, delayed, lags, step)
    sensed = fine[..., :nodes].copy()
    if trouble == "blurred":
        for node, memory in enumerate(np.exp(-step / interval / rng.uniform(0.3, 2, nodes))):
            sensed[..., node] = _remembered((1 - memory) * sensed[..., node], memory)
    at = burn_in + ticks, np.arange(len(ticks))[:, None]
    states, sensed = fine[at], sensed[at]
    spread = sensed.std(axis=(0, 1))
    if trouble == "drift":
        trend = (ticks / ticks.max())[..., None] ** rng.uniform(0.7, 2)
        sensed += trend * spread * rng.choice([-1, 1], nodes) * rng.uniform(3, 8, nodes)
    elif trouble == "batch":
        sensed += rng.standard_normal((*ticks.shape, 1)) * spread * rng.uniform(0.5, 0.9, nodes)
    return states, sensed


def _remembered(values: Floats, memory: float) -> Floats:
    return np.asarray(lfilter([1], [1, -memory], values, axis=0))


def _integrate(
    rng: np.random.Generator,
    drift: Floats,
    diffusion: Floats,
    forcing: Floats,
    delayed: Floats,
    lags: NDArray[np.integer],
    step: float,
) -> Floats:
    """(time, experiment, state). Exact but for the forcing, which acts in each step's middle."""
    flow, covariance = transition(drift, diffusion, step)
    half, _ = transition(drift, diffusion, step / 2)
    zero = np.zeros(len(drift))
    noise = rng.multivariate_normal(zero, covariance, forcing.shape[:2], method="eigh")
    target, source = np.nonzero(delayed)
    weights = np.eye(len(drift))[:, target] * delayed[target, source]
    states = np.zeros(forcing.shape)
    for index in range(len(states) - 1):
        past = states[np.maximum(index - lags[target, source], 0), :, source]
        push = step * (forcing[index] + (weights @ past).T)
        states[index + 1] = states[index] @ flow.T + push @ half.T + noise[index]
    return states
