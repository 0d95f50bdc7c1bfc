"""Sample paths of a linear network: exact, or with one of the troubles of real recordings."""

import math

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter

from sdenet_jax.benchmark.simulators.design import TICKS, Design, Floats

TROUBLES = ("hidden_driver", "shared_noise", "season", "drift", "batch")
TROUBLES += ("plain", "jumps", "delays", "blurred", "fast")


def transition(drift: Floats, diffusion: Floats, gap: float) -> tuple[Floats, Floats]:
    """The matrix and the noise covariance that advance dx = drift·x dt + √diffusion dW by `gap`."""
    # Van Loan's exponential holds exp(−drift·gap), which loses all precision over a long gap.
    halvings = max(0, math.ceil(math.log2(max(np.abs(drift).sum(axis=1).max() * gap, 1.0))))
    size = len(drift)
    joint = expm(np.block([[-drift, diffusion], [0 * drift, drift.T]]) * gap / 2**halvings)
    matrix = joint[size:, size:].T
    covariance = matrix @ joint[:size, size:]
    for _ in range(halvings):
        covariance = covariance + matrix @ covariance @ matrix.T
        matrix = matrix @ matrix
    return np.asarray(matrix, dtype=float), np.asarray(covariance, dtype=float)


def exact_paths(
    design: Design, drift: Floats, nodes: int, inputs: bool, process_variance: float
) -> Floats:
    """(experiment, point, state), from rest.

    The states are the nodes, measured and hidden, and then the inputs: one unit Wiener process in
    the drift of each measured node.
    """
    size, input_count = len(drift), nodes if inputs else 0
    system = np.pad(drift, (0, input_count))
    system[:input_count, size:] = np.eye(input_count)
    variances = np.repeat([process_variance, 0.0, 1.0], [nodes, size - nodes, input_count])
    gaps, steps = np.diff(design.ticks), {}
    for gap in np.unique(gaps):
        matrix, covariance = transition(system, np.diag(variances), gap / TICKS * design.interval)
        # The symmetric root exists for a singular covariance, and is the same on every machine.
        spectrum, vectors = np.linalg.eigh(covariance)
        steps[gap] = matrix, (vectors * np.sqrt(spectrum.clip(0))) @ vectors.T
    paths = np.zeros((design.experiments, design.points, len(system)))
    for path, its_gaps in zip(paths, gaps, strict=True):
        noise = design.dynamics.standard_normal(path[1:].shape)
        for point, gap in enumerate(its_gaps):
            matrix, root = steps[gap]
            path[point + 1] = matrix @ path[point] + root @ noise[point]
    return paths


def troubled_paths(
    design: Design, drift: Floats, nodes: int, process_variance: float, trouble: str
) -> tuple[Floats, Floats]:
    """The states (experiment, point, state), and what sensors free of noise would read.

    All experiments have the same trouble, and forget their start at rest for 40 intervals.
    """
    rng, ticks, interval = design.dynamics, design.ticks, design.interval
    step, burn_in = interval / TICKS, 40 * TICKS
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
            forcing[..., children] += _autoregressive(noise, memory)[..., None] * weights
    elif trouble == "shared_noise":
        loading = rng.uniform(0.8, 1.6, nodes)
        diffusion[:nodes, :nodes] += np.outer(loading, loading)
    elif trouble == "season":
        angle = 2 * np.pi * time[:, None, None] / (rng.choice([12, 24]) * interval)
        phase = rng.uniform(0, 2 * np.pi, nodes)
        forcing[..., :nodes] = rng.uniform(1, 3, nodes) * np.sin(angle + phase)
    elif trouble == "jumps":
        is_kicked = rng.random((*shape, nodes)) < 0.04 / TICKS
        forcing[..., :nodes] = is_kicked * rng.exponential(6, is_kicked.shape) / step
    elif trouble == "delays":
        delayed[:nodes, :nodes] = drift[:nodes, :nodes] * ~np.eye(nodes, dtype=bool)
    lags = rng.integers(1, 5, drift.shape) * TICKS

    # Exact but for the forcing, which acts in each step's middle.
    flow, covariance = transition(drift - delayed, diffusion, step)
    half, _ = transition(drift - delayed, diffusion, step / 2)
    noise = rng.multivariate_normal(np.zeros(size), covariance, shape, method="eigh")
    target, source = np.nonzero(delayed)
    weights, fine = np.eye(size)[:, target] * delayed[target, source], np.zeros(forcing.shape)
    for index in range(len(fine) - 1):
        past = fine[np.maximum(index - lags[target, source], 0), :, source]
        push = step * (forcing[index] + (weights @ past).T)
        fine[index + 1] = fine[index] @ flow.T + push @ half.T + noise[index]

    sensed = fine[..., :nodes].copy()
    if trouble == "blurred":
        for node, memory in enumerate(np.exp(-step / interval / rng.uniform(0.3, 2, nodes))):
            sensed[..., node] = _autoregressive((1 - memory) * sensed[..., node], memory)
    at = burn_in + ticks, np.arange(len(ticks))[:, None]
    states, sensed = fine[at], sensed[at]
    spread = sensed.std(axis=(0, 1))
    if trouble == "drift":
        trend = (ticks / ticks.max())[..., None] ** rng.uniform(0.7, 2)
        sensed += trend * spread * rng.choice([-1, 1], nodes) * rng.uniform(3, 8, nodes)
    elif trouble == "batch":
        sensed += rng.standard_normal((*ticks.shape, 1)) * spread * rng.uniform(0.5, 0.9, nodes)
    return states, sensed


def _autoregressive(values: Floats, memory: float) -> Floats:
    return np.asarray(lfilter([1], [1, -memory], values, axis=0))
