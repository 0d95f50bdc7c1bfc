"""Where the nodes of a network picture go. Units are pixels, and the result is repeatable."""

from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from sdenet_jax.errors import InputError
from sdenet_jax.results.pictures.routes import crosses

Positions = Mapping[str, Sequence[float]]
"""Each node's (x, y), in any unit and with y pointing up."""

_SMALLEST, _USUAL, _LARGEST = 100, 400, 6000
"""The extent of a layout that the user gives."""
_LARGEST_RING = 12
"""With more nodes, the arrows crowd the middle of a ring."""


def place(links: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(node, 2) centres for boxes of these (node, 2) sizes, joined by (link, 2) node indices."""
    graph = nx.Graph()
    graph.add_nodes_from(range(len(sizes)))
    graph.add_edges_from(links.tolist())
    return _ring(graph, sizes) if len(sizes) <= _LARGEST_RING else _spread(graph, sizes)


def scaled(positions: Positions, sizes: np.ndarray) -> np.ndarray:
    """The user's positions as centres, scaled only if they do not suit the boxes as they are."""
    try:
        centres = np.array(list(positions.values()), dtype=float).reshape(len(sizes), 2) * [1, -1]
    except (TypeError, ValueError):
        centres = np.full((1, 2), np.nan)
    if not centres.size or not np.isfinite(centres).all():
        raise InputError("positions must give each node two finite numbers, x and y.")
    apart = np.abs(centres[:, None] - centres)
    apart[np.diag_indices(len(sizes))] = np.inf
    touching, extent = (sizes[:, None] + sizes) / 2, np.ptp(centres, axis=0).max()
    if len(sizes) == 1 or ((apart > touching).any(-1).all() and _SMALLEST <= extent <= _LARGEST):
        return centres
    room = (apart / (touching + 50)).max(-1)
    if room.min() * _LARGEST <= extent:
        one, other = (list(positions)[k] for k in divmod(int(room.argmin()), len(room)))
        raise InputError(f"positions put {one!r} and {other!r} too close to draw. Move one.")
    return centres * max(1 / room.min(), _USUAL / extent)


def _ring(graph: nx.Graph, sizes: np.ndarray) -> np.ndarray:
    """An ellipse leaves the middle to the arrows. Linked nodes are moved close together."""
    count = len(sizes)
    angle = 2 * np.pi * np.arange(count) / count
    height = min(70 + 22 * count, 160 + 7 * count)
    width = max(1.4 * height, (sizes[:, 0].max() + 50) * count / 5.5)
    seats = np.column_stack([width * np.sin(angle), -height * np.cos(angle)])
    if count == 2:
        return np.array([[-width, 0], [width, 0]]) * 0.8
    first, second = np.array(list(graph.edges), dtype=int).reshape(-1, 2).T

    def length(seat: np.ndarray) -> float:
        steps = np.abs(seat[first] - seat[second])
        return np.minimum(steps, count - steps).sum()

    seat = np.argsort(list(nx.dfs_preorder_nodes(graph)))
    while True:
        options = [seat] + [
            np.where(seat == a, b, np.where(seat == b, a, seat))
            for a in range(count)
            for b in range(a)
        ]
        best = min(options, key=length)
        if best is seat:
            return seats[seat]
        seat = best


def _spread(graph: nx.Graph, sizes: np.ndarray) -> np.ndarray:
    """Stress majorisation: distances on the page follow distances in the graph.

    On sparse graphs of 80 nodes it leaves a quarter fewer crossings than networkx's Kamada–Kawai
    layout, and less than half as many as its spring layout.
    """
    count = len(sizes)
    hops = nx.floyd_warshall_numpy(graph)
    apart = np.isinf(hops)
    hops[apart] = max(2, 0.6 * hops[~apart].max())
    np.fill_diagonal(hops, 1)
    weight = hops**-2 * (1 - np.eye(count))
    solve = np.linalg.pinv(np.diag(weight.sum(1)) - weight)
    centres = np.random.default_rng(0).normal(size=(count, 2))
    for _ in range(120):
        distance = np.linalg.norm(centres[:, None] - centres, axis=-1)
        pull = weight * hops / np.maximum(distance, 1e-9)
        centres = solve @ (np.diag(pull.sum(1)) - pull) @ centres
    centres = centres @ np.linalg.svd(centres, full_matrices=False)[2].T
    cell = np.sqrt(np.prod(sizes.mean(0) + 55) * (count + graph.size()))
    centres *= cell * np.array([1.15, 0.85]) / np.maximum(np.ptp(centres, axis=0), 1e-9)
    return _separate(centres, sizes + np.array([46, 50]))


def _separate(centres: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Push overlapping boxes apart, along the line between their centres."""
    needed = (sizes[:, None] + sizes) / 2
    centres = centres + np.random.default_rng(0).normal(size=centres.shape)
    for _ in range(200):
        offset = centres[:, None] - centres
        room = (np.abs(offset) / needed).max(-1) + np.eye(len(centres))
        if room.min() > 0.95:
            break
        centres += 0.5 * (offset * np.maximum(1 / room - 1, 0)[..., None]).sum(1)
    return centres


def free_spot(
    size: np.ndarray, targets: list[int], centres: np.ndarray, sizes: np.ndarray, links: np.ndarray
) -> np.ndarray:
    """The centre for one more box: near its targets, in sight of them, and off the links."""
    low, high = (centres - sizes).min(0) - 110, (centres + sizes).max(0) + 110
    spots = np.stack(np.meshgrid(*np.linspace(low, high, 31).T), -1).reshape(-1, 2)
    spots = spots[(np.abs(spots[:, None] - centres) > (sizes + size) / 2 + 50).any(-1).all(-1)]
    seen = targets[:: len(targets) // 20 + 1]
    hidden = crosses(spots[:, None], centres[seen], centres, sizes).sum(-1) - 1
    distance = np.linalg.norm(spots[:, None] - centres[seen], axis=-1)
    covered = crosses(centres[links[:, 0]], centres[links[:, 1]], spots, size + 20).sum(0)
    # Of equal spots, the highest.
    return spots[((distance + 150 * hidden).mean(1) + 150 * covered + spots[:, 1] / 20).argmin()]
