"""Missing values, filled in once before sampling."""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solveh_banded

from sdenet_jax.core.autoregression import Floats, Regression

_ANCHOR = 0.02
"""How strongly a value keeps to the straight line, beside an interval's pull."""
_ROUNDS = 20
"""Of drawing and fitting. Each forgets about half of the straight lines that it began with."""


def filled(
    levels: Floats, is_known: NDArray, inputs: Floats, start: NDArray, reach: Floats, noise: Floats
) -> Floats:
    """The values that suit each node's regression on its own level and on the inputs.

    A straight line would miss what an input did meanwhile. No other node is used, so no link is
    written into the gaps. `levels` are (node, point), and `reach` and `noise` scale each interval's
    drift and error.
    """
    given = np.vstack([np.ones(len(start)), inputs[:, start]])
    pairs = zip(levels, is_known, strict=True)
    return np.array([_one_node(line, known, given, start, reach, noise) for line, known in pairs])


def drawn(
    levels: Floats, is_known: NDArray, inputs: Floats, start: NDArray, reach: Floats, noise: Floats
) -> Floats:
    """A draw given all other values, under an autoregression on all variables that is fitted too.

    With a panel's many rows, the small bias of `filled` would pass for links.
    """
    levels, random, nodes = levels.copy(), np.random.default_rng(0), len(levels)
    given = np.vstack([np.ones(len(start)), inputs[:, start]])
    is_first = ~np.isin(np.arange(levels.shape[1]), start + 1)
    for _ in range(_ROUNDS):
        features = np.vstack([levels[:, start], given]) * (reach / noise)
        fit = Regression.of(features.T, (np.diff(levels)[:, start] / noise).T)
        errors, precision = fit.errors.T, np.linalg.inv(fit.noise)
        centre, prior = (
            levels[:, start].mean(1),
            np.linalg.inv(np.cov(levels[:, start]) + fit.noise / 1e6),
        )
        # Values that are two points apart share no interval, so they can be drawn together.
        for node, parity in itertools.product(range(nodes), range(2)):
            is_due = ~is_known[node] & (np.arange(len(is_first)) % 2 == parity)
            own = np.eye(nodes)[:, [node]]
            slopes = -(own + fit.weights[node, :, None] * reach) / noise, own / noise
            weight = is_first * prior[node, node]
            pull = is_first * (prior[node] @ (levels - centre[:, None]))
            for end, slope in enumerate(slopes):
                weight[start + end] += (slope * (precision @ slope)).sum(0)
                pull[start + end] += (errors * (precision @ slope)).sum(0)
            shift = is_due * (random.normal(size=len(pull)) * np.sqrt(weight) - pull) / weight
            levels[node] += shift
            errors += sum(slope * shift[start + end] for end, slope in enumerate(slopes))
    return levels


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
