"""Missing values, filled in once before sampling.

A straight line misses what an input did meanwhile, and that error would then be the target's
largest. So each node is regressed on its own level and on the inputs, and the gaps
take the values that suit that regression. No other node is used, so no link is written into them.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solveh_banded

Floats = NDArray[np.float64]

_ANCHOR = 0.02
"""How strongly a value keeps to the straight line, beside an interval's pull."""


def filled(
    levels: Floats, is_known: NDArray, inputs: Floats, start: NDArray, reach: Floats, noise: Floats
) -> Floats:
    """`levels` are (node, point), and `reach` and `noise` scale each interval's drift and error."""
    given = np.vstack([np.ones(len(start)), inputs[:, start]])
    pairs = zip(levels, is_known, strict=True)
    return np.array([_one_node(line, known, given, start, reach, noise) for line, known in pairs])


def _one_node(
    line: Floats, is_known: NDArray, given: Floats, start: NDArray, reach: Floats, noise: Floats
) -> Floats:
    is_whole = is_known[start] & is_known[start + 1]
    features = np.vstack([line[start], given])
    design, change = (
        (features * reach / noise)[:, is_whole],
        (np.diff(line)[start] / noise)[is_whole],
    )
    if is_whole.sum() < 2 * len(features):
        return line
    weights = np.linalg.solve(design @ design.T + np.eye(len(design)), design @ change)
    kept, push, weight = 1 + reach * weights[0], reach * (weights[1:] @ given), noise**-2
    anchor = np.where(is_known, 1e9, _ANCHOR)
    banded, linear = np.array([anchor, 0 * anchor]), anchor * line
    banded[0, start] += weight * kept**2
    banded[0, start + 1] += weight
    banded[1, start] -= weight * kept
    linear[start] -= weight * kept * push
    linear[start + 1] += weight * push
    return np.where(is_known, line, solveh_banded(banded, linear, lower=True))
