"""The courses of arrows, which keep clear of every box but their own two."""

from functools import cached_property
from typing import final

import numpy as np
from scipy.sparse.csgraph import dijkstra

_CLEARANCE, _DETOUR = 7, 16
"""From a box to a line, and to a detour's corner."""
_BENDS = np.array([0.04, -0.1, 0.12, -0.2, 0.2, -0.3, 0.3, -0.42, 0.42, -0.6, 0.6])
"""How far the control point of a curve lies to the left, as a share of the length."""
_NEIGHBOURS, _AVOIDED = 40, 1e5
_SHARES = np.linspace(0, 1, 25)[:, None]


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
    """For boxes with these (box, 2) centres and sizes."""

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
        cost[first, second] = cost[second, first] = length[first, second] + _AVOIDED * blocked.sum(
            1
        )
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
