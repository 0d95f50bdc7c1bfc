"""Random linear networks with hidden nodes, and their exact simulation.

A drift matrix A has the measured nodes first. Its entry [i, j] is the effect of j on i.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

from sdenet_jax.errors import InputError

Floats = NDArray[np.float64]

LINKS_PER_NODE = 1.35
SMALLEST_WEIGHT = 0.5
DECAY_RATES = (0.3, 1.5)
STABILITY_MARGIN = 0.05
"""These four fill in what the paper leaves open. They define the suites, and so every score."""
_ATTEMPTS = 20_000
"""Most large draws are unstable. The limit is only so that a hopeless request ends."""


def random_drift(rng: np.random.Generator, nodes: int, hidden: int, weak_links: bool) -> Floats:
    """A sparse stable drift matrix with at least half as many true links as measured nodes."""
    size = nodes + hidden
    return _draw_stable(
        rng, lambda: rng.random((size, size)) < LINKS_PER_NODE / size, nodes, weak_links
    )


def ring_drift(rng: np.random.Generator, nodes: int, hidden: int, weak_links: bool) -> Floats:
    """The ring 1 → 2 → … → 1, with a hidden node on each of `hidden` links chosen at random."""
    pattern = np.zeros((nodes + hidden, nodes + hidden), dtype=bool)
    sender = np.arange(nodes)
    relayed, relays = rng.permutation(nodes)[:hidden], nodes + np.arange(hidden)
    pattern[relays, relayed] = True
    sender[relayed] = relays
    pattern[(np.arange(nodes) + 1) % nodes, sender] = True
    return _draw_stable(rng, lambda: pattern, nodes, weak_links)


def true_links(drift: Floats, nodes: int) -> NDArray[np.bool_]:
    """(target, source): is there a path that is direct or passes hidden nodes only?"""
    pattern = (drift != 0).astype(float)
    reached = pattern[:, :nodes]
    while True:
        further = np.sign(reached + pattern[:, nodes:] @ reached[nodes:])
        if np.array_equal(further, reached):
            return (reached[:nodes] > 0) & ~np.eye(nodes, dtype=bool)
        reached = further


def steady_gains(drift: Floats, nodes: int) -> Floats:
    """(target, source): the target's drift per unit of source, once the hidden nodes settle."""
    settled = np.linalg.solve(drift[nodes:, nodes:], drift[nodes:, :nodes])
    return drift[:nodes, :nodes] - drift[:nodes, nodes:] @ settled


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


def exact_step(drift: Floats, variances: Floats, gap: float) -> tuple[Floats, Floats]:
    """The matrices on the state and on standard normal noise, for independent noise by state."""
    matrix, covariance = transition(drift, np.diag(variances), gap)
    # The symmetric root exists for a singular covariance, and is the same on every machine.
    spectrum, vectors = np.linalg.eigh(covariance)
    return matrix, (vectors * np.sqrt(spectrum.clip(0))) @ vectors.T


def sample_paths(
    rng: np.random.Generator,
    drift: Floats,
    nodes: int,
    inputs: bool,
    process_variance: float,
    gaps: Floats,
) -> Floats:
    """(experiment, point, state) from rest, over `gaps` (experiment, point − 1).

    The states are the nodes, measured and hidden, and then the inputs: one unit Wiener process in
    the drift of each measured node.
    """
    size, input_count = len(drift), nodes if inputs else 0
    system = np.pad(drift, (0, input_count))
    system[:input_count, size:] = np.eye(input_count)
    variances = np.repeat([process_variance, 0.0, 1.0], [nodes, size - nodes, input_count])
    steps = {gap: exact_step(system, variances, float(gap)) for gap in np.unique(gaps)}
    paths = np.zeros((gaps.shape[0], gaps.shape[1] + 1, len(system)))
    for path, its_gaps in zip(paths, gaps, strict=True):
        noise = rng.standard_normal(path[1:].shape)
        for point, gap in enumerate(its_gaps):
            matrix, root = steps[gap]
            path[point + 1] = matrix @ path[point] + root @ noise[point]
    return paths


def _draw_stable(
    rng: np.random.Generator,
    draw_pattern: Callable[[], NDArray[np.bool_]],
    nodes: int,
    weak_links: bool,
) -> Floats:
    for _ in range(_ATTEMPTS):
        pattern = draw_pattern()
        drift = np.zeros(pattern.shape)
        drift[pattern] = _weights(rng, int(pattern.sum()), 0.0 if weak_links else SMALLEST_WEIGHT)
        np.fill_diagonal(drift, -rng.uniform(*DECAY_RATES, len(drift)))
        if (
            _is_stable(drift)
            and _is_stable(drift[nodes:, nodes:])
            and true_links(drift, nodes).sum() >= nodes / 2
        ):
            return drift
    raise InputError(
        f"No stable network of {nodes} measured nodes turned up in {_ATTEMPTS} draws. "
        "Use fewer hidden nodes, or split the network into more blocks."
    )


def _weights(rng: np.random.Generator, count: int, smallest: float) -> Floats:
    weights = rng.standard_normal(count)
    while (small := np.abs(weights) < smallest).any():
        weights[small] = rng.standard_normal(int(small.sum()))
    return weights


def _is_stable(drift: Floats) -> bool:
    if drift.size == 0:
        return True
    # Most large draws are rejected, so this is the cost. A node on no loop adds only its own decay
    # rate to the spectrum, and that is always fast enough.
    _, component = connected_components(drift != 0, connection="strong")
    on_loop = np.bincount(component)[component] > 1
    spectrum = np.linalg.eigvals(drift[np.ix_(on_loop, on_loop)])
    return bool((spectrum.real < -STABILITY_MARGIN).all())
