"""Where the boxes and arrows of a network picture go, in pixels. The result is repeatable."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import final

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import dijkstra

from sdenet_jax.data.names import as_number, quote
from sdenet_jax.data.spreadsheet import read_rows, unescape_name
from sdenet_jax.errors import InputError

Positions = Mapping[str, Sequence[float]]
"""Each node's (x, y), in any unit and with y pointing up."""

_SMALLEST, _USUAL, _LARGEST = 100, 400, 6000
"""The extent of a layout that the user gives."""
_CLEARANCE, _DETOUR = 7, 16
"""From a box to a line, and to a detour's corner."""
_BENDS = np.array([0.04, -0.1, 0.12, -0.2, 0.2, -0.3, 0.3, -0.42, 0.42, -0.6, 0.6])
"""How far the control point of a curve lies to the left, as a share of the length."""
_NEIGHBOURS, _AVOIDED = 40, 1e5
_SHARES = np.linspace(0, 1, 25)[:, None]


def place(links: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(node, 2) centres for boxes of these (node, 2) sizes, joined by (link, 2) node indices."""
    graph = nx.Graph()
    graph.add_nodes_from(range(len(sizes)))
    graph.add_edges_from(links.tolist())
    # With more nodes, the arrows crowd the middle of a ring.
    return _ring(graph, sizes) if len(sizes) <= 12 else _spread(graph, sizes)


def read_positions(path: Path) -> Positions:
    header, *rows = read_rows(path) or [[]]
    if [cell.lower() for cell in header] != ["node", "x", "y"] or {*map(len, rows)} != {3}:
        raise InputError(f"{path} needs the header node,x,y, and those three cells in each row.")
    positions = {}
    for name, x, y in ((unescape_name(row[0]), *row[1:]) for row in rows):
        if name in positions:
            raise InputError(f"{path} places {quote(name)} twice. Keep one row.")
        positions[name] = as_number(x), as_number(y)
    return positions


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


def crosses(
    starts: np.ndarray, ends: np.ndarray, centres: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """(…, box): does each straight line between (…, 2) points touch a box, or come too near?"""
    offset, reach = centres - starts[..., None, :], sizes / 2 + _CLEARANCE
    along = (ends - starts)[..., None, :] + 1e-9
    enters, leaves = offset / along - reach / np.abs(along), offset / along + reach / np.abs(along)
    return enters.max(-1).clip(0) < leaves.min(-1).clip(max=1)


@final
class Router:
    """Keeps each arrow clear of every box but its own two. Centres and sizes are (box, 2)."""

    def __init__(self, centres: np.ndarray, sizes: np.ndarray) -> None:
        self._centres, self._sizes = centres, sizes

    def line(self, source: int, target: int, mutual: bool) -> np.ndarray:
        """(point, 2), from centre to centre: the gentlest clear curve, or else a detour.

        The two arrows of a mutual pair each bend to their own left, and so stay apart.
        """
        start, end = self._centres[[source, target]]
        left, length = (end - start) @ [[0, -1], [1, 0]], np.linalg.norm(end - start)
        bends = np.clip(0.2, 24 / length, 44 / length) * np.arange(1, 4, 0.6) if mutual else _BENDS
        others = np.delete([self._centres, self._sizes], [source, target], axis=1)
        for bend in bends:
            line = _curve(start, (start + end) / 2 + bend * left, end)
            if not crosses(line[:-1], line[1:], *others).any():
                return line
        return self._detour(source, target, others)

    def _detour(self, source: int, target: int, others: np.ndarray) -> np.ndarray:
        """The shortest way along the boxes' corners, rounded."""
        points, cost = self._ways
        before, way = dijkstra(cost, indices=source, return_predecessors=True)[1], [target]
        while way[0] != source:
            way.insert(0, before[way[0]])
        # Later detours then take other ways, where there are any.
        added = np.linalg.norm(np.diff(points[way], axis=0), axis=1) / 2
        cost[way[1:], way[:-1]] += added
        cost[way[:-1], way[1:]] += added
        corners = (points[way[k : k + 3]] for k in range(len(way) - 2))
        return np.vstack([points[source], *(_rounded(x, others) for x in corners), points[target]])

    @cached_property
    def _ways(self) -> tuple[np.ndarray, np.ndarray]:
        """The centres and then the corners, and the cost of going straight from one to another."""
        count, sides = len(self._centres), np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])[:, None]
        points = np.vstack([self._centres, *(self._centres + sides * (self._sizes / 2 + _DETOUR))])
        length = np.linalg.norm(points[:, None] - points, axis=-1)
        first, second = np.nonzero(length.argsort().argsort() <= _NEIGHBOURS)
        blocked = crosses(points[first], points[second], self._centres, self._sizes)
        blocked &= (first[:, None] != np.arange(count)) & (second[:, None] != np.arange(count))
        # A way through a box or its centre is the last resort, for a node that others wall in.
        cost = np.full(length.shape, _AVOIDED**2)
        penalty = _AVOIDED * blocked.sum(1)
        cost[first, second] = cost[second, first] = length[first, second] + penalty
        cost[:count] += _AVOIDED
        return points, cost


def _rounded(corner: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """The widest clear curve round the middle one of three points."""
    for share in 0.5 ** np.arange(1, 8):
        bend = _curve(*(corner[1] + share * (corner - corner[1])))[::3]
        if not crosses(bend[:-1], bend[1:], *boxes).any():
            return bend
    return corner[1:2]


def _curve(start: np.ndarray, control: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Points of a quadratic Bézier curve."""
    return (1 - _SHARES) ** 2 * start + 2 * _SHARES * (1 - _SHARES) * control + _SHARES**2 * end
