"""Whether the link probabilities are settled, and which links to select."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.analysis.tables.unsettled import RIVALS, TOLERANCE
from sdenet_jax.sampling.tally import Tally

_STRAGGLERS_PER_LINK = 0.02
"""Among hundreds of links, a few estimated errors are large by chance."""
FEWEST_SWEEPS = 100


def unsettled_links(tally: Tally) -> list[tuple[int, int]]:
    """(target, source) of the links between nodes whose error is too large, the worst first."""
    error = _between_nodes(tally.monte_carlo_error())
    targets, sources = np.nonzero(error > TOLERANCE)
    order = np.argsort(-error[targets, sources], kind="stable")
    return list(zip(targets[order].tolist(), sources[order].tolist(), strict=True))


class WorstErrors(NamedTuple):
    """Among the links between nodes, leaving out the stragglers."""

    largest: float
    beyond_rivals: float
    """The largest but for one pair of rival links."""
    is_mixed: bool = True
    """Is every R-hat within its limit?"""


UNKNOWN_ERRORS = WorstErrors(0.5, 0.5)


def worst_errors(tally: Tally) -> WorstErrors:
    # A handful of sweeps can agree only because nothing has had the time to move.
    if tally.sweeps < FEWEST_SWEEPS:
        return UNKNOWN_ERRORS
    stragglers = int(_STRAGGLERS_PER_LINK * _between_nodes(tally.probability()).sum())
    errors = _largest(_between_nodes(tally.monte_carlo_error()).ravel(), stragglers + RIVALS + 1)
    unmixed = (_between_nodes(tally.rhat()) > tally.design.rhat_limit).sum()
    return WorstErrors(float(errors[stragglers]), float(errors[-1]), bool(unmixed <= stragglers))


def is_settled(tally: Tally) -> bool:
    errors = worst_errors(tally)
    return errors.largest <= TOLERANCE and errors.is_mixed


def select_links(probability: NDArray, fdr: float | None) -> NDArray[np.bool_]:
    """Links above one half, or as many as keep the expected share of false ones within `fdr`.

    The rate is controlled among the links between nodes. Links that tie go in or out together.
    """
    selected = probability > 0.5
    if fdr is not None:
        nodes = len(probability)
        between = _between_nodes(probability)
        # More than these could not be within the rate, even if they held all of the probability.
        most = int(between.sum(dtype=float) / (1 - fdr)) + 2
        ranked = _largest(between.ravel(), most).astype(float)
        false_share = np.cumsum(1 - ranked) / np.arange(1, len(ranked) + 1)
        bar = ranked[false_share > fdr].max(initial=0.0)
        np.copyto(selected[:, :nodes], between > bar, where=~np.eye(nodes, dtype=bool))
    return selected


def _largest(values: NDArray, count: int) -> NDArray:
    """At most so many, in falling order."""
    first = max(len(values) - count, 0)
    return np.sort(np.partition(values, first)[first:])[::-1]


def _between_nodes(values: NDArray) -> NDArray:
    return values[:, : len(values)] * ~np.eye(len(values), dtype=bool)
