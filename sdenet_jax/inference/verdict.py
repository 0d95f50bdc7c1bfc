"""Whether the link probabilities are settled, and which links to select."""

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.inference.tally import Tally

TOLERANCE = 0.05
"""The largest acceptable Monte Carlo error of a link's probability."""
_STRAGGLERS_PER_LINK = 0.02
"""Among hundreds of links, a few estimated errors are large by chance."""


def unsettled_links(tally: Tally) -> list[tuple[int, int]]:
    """(target, source) of the links between nodes whose error is too large, the worst first."""
    error = _between_nodes(tally.monte_carlo_error())
    targets, sources = np.nonzero(error > TOLERANCE)
    order = np.argsort(-error[targets, sources], kind="stable")
    return list(zip(targets[order].tolist(), sources[order].tolist(), strict=True))


def largest_error(tally: Tally) -> float:
    """Among the links between nodes, leaving out the stragglers."""
    expected_links = _between_nodes(tally.chain_probability().mean(0)).sum()
    errors = np.sort(_between_nodes(tally.monte_carlo_error()), axis=None)
    return float(errors[-1 - int(_STRAGGLERS_PER_LINK * expected_links)])


def is_settled(tally: Tally) -> bool:
    # A handful of sweeps can agree only because nothing has had the time to move.
    return tally.sweeps >= 100 and largest_error(tally) <= TOLERANCE


def select_links(probability: NDArray, fdr: float | None) -> NDArray[np.bool_]:
    """Links above one half, or as many as keep the expected share of false ones within `fdr`.

    The rate is controlled among the links between nodes. Links that tie go in or out together.
    """
    selected = probability > 0.5
    if fdr is not None:
        nodes = len(probability)
        candidates = ~np.eye(nodes, dtype=bool)
        ranked = np.sort(probability[:, :nodes][candidates])[::-1]
        false_share = np.cumsum(1 - ranked) / np.arange(1, len(ranked) + 1)
        bar = ranked[false_share > fdr].max(initial=0.0)
        selected[:, :nodes][candidates] = probability[:, :nodes][candidates] > bar
    return selected


def _between_nodes(values: NDArray) -> NDArray:
    return values[:, : len(values)] * ~np.eye(len(values), dtype=bool)
