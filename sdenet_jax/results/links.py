"""Tables of links, worked out from the parent lists without a dense array over draws."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdenet_jax.results.bands import INTERVAL, quantile_levels
from sdenet_jax.results.run import CONSTANT, Run
from sdenet_jax.results.unsettled import TOLERANCE


class Occurrences(NamedTuple):
    """One entry for each link of each draw. Chains are pooled, one after another."""

    draw: np.ndarray
    target: np.ndarray
    slot: np.ndarray
    source: np.ndarray
    curve: np.ndarray
    gain: np.ndarray


def pooled(array: np.ndarray) -> np.ndarray:
    """Merge the leading (chain, draw) axes."""
    return array.reshape(-1, *array.shape[2:])


def spread_draws(run: Run, count: int) -> np.ndarray:
    """At most `count` pooled draws, evenly spaced so that every chain has its share."""
    total = run.draws.log_density.size
    return np.linspace(0, total - 1, min(count, total)).round().astype(int)


def occurrences(run: Run) -> Occurrences:
    parent = pooled(run.draws.parent)
    where = draw, target, slot = np.nonzero(parent >= 0)
    source, curve = parent[where], pooled(run.draws.curve)[where]
    gain = pooled(run.draws.coefficient)[where].sum(-1) * run.responses.slope[source, curve]
    return Occurrences(draw, target, slot, source, curve, gain)


def link_table(run: Run) -> pd.DataFrame:
    """Every source and target pair but self-links, most probable first.

    The index is `target * len(sources) + source`.
    """
    links, sources = run.links, len(run.sources)
    size = links.probability.size
    found = occurrences(run)
    link = found.target * sources + found.source
    count = np.bincount(link, minlength=size)
    gain, low, high = _group_quantiles(link, found.gain, count, quantile_levels(INTERVAL))

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(link, weights=values, minlength=size) / np.maximum(count, 1)

    direct = pooled(run.draws.direct)[found.draw, found.target, found.slot]
    target, source = np.divmod(np.arange(size), sources)
    names = np.array(run.sources, dtype=object)
    columns = {
        "source": names[source],
        "target": names[target],
        "probability": links.probability.ravel(),
        "selected": links.selected.ravel().astype(int),
        "sign": np.sign(gain).astype(int),
        "gain": gain,
        "gain_low": low,
        "gain_high": high,
        "mc_error": links.monte_carlo_error.ravel(),
        "direct_probability": mean(direct > 0),
        "nonlinear_probability": mean(found.curve > 0),
        "unsettled": (links.monte_carlo_error.ravel() > TOLERANCE).astype(int),
    }
    # Long series make several links certain. The one whose response is clearest then comes first.
    weights = pooled(run.draws.coefficient)[found.draw, found.target, found.slot]
    weights = weights * run.responses.slope[found.source, found.curve, None]
    signal = sum(mean(term) ** 2 for term in weights.T)
    total = mean((weights**2).sum(1))
    clarity = signal / np.where(total > 0, total, 1)
    order = np.lexsort((-clarity, -links.probability.ravel()))
    order = order[source[order] != target[order]]
    return pd.DataFrame({name: column[order] for name, column in columns.items()}, index=order)


def from_sources(table: pd.DataFrame, run: Run, first: int, stop: int) -> pd.DataFrame:
    """The rows of a `link_table` whose source's index lies in the range."""
    source = table.index.to_numpy() % len(run.sources)
    return table.loc[(source >= first) & (source < stop)].reset_index(drop=True)


def most_probable_topology(run: Run) -> pd.DataFrame:
    """Each target's most visited set of parents, leaving aside its self-link and the constant."""
    rows = []
    constant = len(run.series.nodes) + len(run.series.inputs) if CONSTANT in run.sources else -1
    for target, name in enumerate(run.series.nodes):
        parent = pooled(run.draws.parent[:, :, target])
        parent = np.sort(np.where((parent == target) | (parent == constant), -1, parent), axis=1)
        [(best, visits)] = Counter(map(tuple, parent.tolist())).most_common(1)
        parents = tuple(run.sources[source] for source in best if source >= 0)
        rows.append((name, parents, visits / len(parent)))
    return pd.DataFrame(rows, columns=["target", "parents", "probability"])


def _group_quantiles(
    group: np.ndarray, values: np.ndarray, count: np.ndarray, levels: tuple[float, ...]
) -> np.ndarray:
    """(level, group): quantiles of the values in each group, and 0 for an empty group."""
    ordered = values[np.lexsort((values, group))]
    filled = np.flatnonzero(count)
    start = (np.cumsum(count) - count)[filled]
    position = np.multiply.outer(levels, count[filled] - 1)
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    lower, upper = ordered[start + below], ordered[start + above]
    quantiles = np.zeros((len(levels), len(count)))
    quantiles[:, filled] = lower + (position - below) * (upper - lower)
    return quantiles
