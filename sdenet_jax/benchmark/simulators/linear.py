"""Random linear networks with hidden nodes.

A drift matrix A has the measured nodes first. Its entry [i, j] is the effect of j on i.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from sdenet_jax.benchmark.edge_lists import link_table
from sdenet_jax.benchmark.simulators.design import Design, Floats, Simulation
from sdenet_jax.benchmark.simulators.paths import exact_paths, troubled_paths
from sdenet_jax.errors import InputError

LINKS_PER_NODE = 1.35
SMALLEST_WEIGHT = 0.5
DECAY_RATES = (0.3, 1.5)
STABILITY_MARGIN = 0.05
"""These four fill in what the paper leaves open. They define the suites, and so every score."""
_ATTEMPTS = 20_000
"""Most large draws are unstable. The limit is only so that a hopeless request ends."""


def draw_network(
    rng: np.random.Generator, is_ring: bool, nodes: int, hidden: int, blocks: int, weak_links: bool
) -> tuple[Floats, list[NDArray[np.intp]]]:
    """The drift matrix, and the states of each independent block with the measured ones first."""
    order = np.arange(nodes) if blocks == 1 else rng.permutation(nodes)
    draw, drift = ring_drift if is_ring else random_drift, np.zeros((nodes + hidden,) * 2)
    seen, unseen = np.array_split(order, blocks), np.array_split(nodes + np.arange(hidden), blocks)
    members = list(map(np.append, seen, unseen))
    for block, count in zip(members, map(len, seen), strict=True):
        drift[np.ix_(block, block)] = draw(rng, count, len(block) - count, weak_links)
    return drift, members


def simulation(
    design: Design,
    drift: Floats,
    members: list[NDArray[np.intp]],
    nodes: int,
    inputs: bool,
    variance: float,
    trouble: str | None,
) -> Simulation:
    """Run a network from `draw_network` with this process variance, and measure it."""
    if trouble == "fast":
        drift, variance = 4 * drift, 4 * variance
    states = np.zeros((*design.times.shape, len(drift)))
    drive = np.zeros((*design.times.shape, nodes if inputs else 0))
    links, gains = np.zeros((nodes, nodes), dtype=bool), np.zeros((nodes, nodes))
    for block in members:
        seen, part = block[block < nodes], drift[np.ix_(block, block)]
        links[np.ix_(seen, seen)] = true_links(part, len(seen))
        gains[np.ix_(seen, seen)] = steady_gains(part, len(seen))
        if trouble is None:
            paths = exact_paths(design, part, len(seen), inputs, variance)
            states[..., block] = paths[..., : len(block)]
            if inputs:
                drive[..., seen] = paths[..., len(block) :]
    sensed, usual_sd = states[..., :nodes], 0.001**0.5
    if trouble is not None:
        states, sensed = troubled_paths(design, drift, nodes, variance, trouble)
        usual_sd = 0.05 * states[..., :nodes].std(axis=(0, 1))
    error, _, gross = design.errors(nodes, usual_sd)
    values = sensed + error + 3 * np.diff(sensed, axis=1).std(axis=(0, 1)) * gross
    series = design.series("y", values, drive, np.ones((design.experiments, nodes)))
    signs, direct = np.sign(gains).astype(int), (drift[:nodes, :nodes] != 0).astype(int)
    edges = link_table(series.nodes, links, sign=signs, gain=gains, direct=direct)
    matrices = {"drift": drift, "input_matrix": np.eye(len(drift), drive.shape[-1])}
    return Simulation(series, edges, states=states, process_variance=variance, **matrices)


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
