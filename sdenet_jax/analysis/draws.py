"""The draws of all chains together, and their links as one list."""

from typing import NamedTuple

import numpy as np

from sdenet_jax.analysis.bands import check_whole
from sdenet_jax.analysis.run import Run
from sdenet_jax.core.noise import FACTORS


class Occurrences(NamedTuple):
    """One entry for each link of each draw, in the order of the draws. See `Draws`."""

    draw: np.ndarray
    target: np.ndarray
    source: np.ndarray
    curve: np.ndarray
    direct: np.ndarray
    coefficient: np.ndarray
    mean_slope: np.ndarray
    """Of its curve, over the measurements."""

    @property
    def gain(self) -> np.ndarray:
        return self.coefficient.sum(-1) * self.mean_slope


def occurrences(
    run: Run, draws: np.ndarray | None = None, targets: np.ndarray | None = None
) -> Occurrences:
    """The links into `targets` in the pooled `draws`, or all. `draw` is a position among those."""
    parent = pooled(run.draws.parent)
    draws = np.arange(len(parent)) if draws is None else draws
    targets = np.arange(parent.shape[1]) if targets is None else targets
    draw, row, slot = np.nonzero(parent[np.ix_(draws, targets)] >= 0)
    source, curve, direct, coefficient = (
        pooled(each)[draws[draw], targets[row], slot]
        for each in (run.draws.parent, run.draws.curve, run.draws.direct, run.draws.coefficient)
    )
    slope = run.responses.slope[source, curve]
    return Occurrences(draw, targets[row], source, curve, direct, coefficient, slope)


def pooled(array: np.ndarray) -> np.ndarray:
    """Merge the leading (chain, draw) axes."""
    return array.reshape(-1, *array.shape[2:])


def mean_burst_factor(run: Run, chosen: np.ndarray) -> np.ndarray:
    """(draw, 1): by how much the bursts multiply the process variance, on average."""
    chance = run.draws.burst_chance
    return np.ones((1, 1)) if chance is None else pooled(chance)[chosen] @ FACTORS[:, None]


def draws_of_futures(run: Run, count: int) -> np.ndarray:
    """Exactly `count` pooled draws, evenly spaced, and repeated if there are too few."""
    return np.arange(count) * run.draws.log_density.size // count


def spread_draws(run: Run, count: int) -> np.ndarray:
    """At most `count` pooled draws, evenly spaced so that every chain has its share."""
    check_whole(count, "draws", 1)
    total = run.draws.log_density.size
    return np.linspace(0, total - 1, min(count, total)).round().astype(int)
