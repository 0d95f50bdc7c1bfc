"""Tables of links, worked out from the parent lists without a dense array over draws."""

from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd

from sdenet_jax.analysis.bands import INTERVAL, quantile_levels
from sdenet_jax.analysis.draws import Occurrences, occurrences, pooled
from sdenet_jax.analysis.run import CONSTANT, Links, Run
from sdenet_jax.analysis.tables.unsettled import TOLERANCE
from sdenet_jax.core.autoregression import granger_p


class LinkTable:
    """The links from a range of sources, but for self-links, most probable first.

    Rows are made on demand, since those of a large network would not fit in memory together.
    """

    def __init__(self, run: Run, first: int, stop: int) -> None:
        self._run, self._first, self._width = run, first, stop - first
        found = occurrences(run)
        is_ours = (found.source >= first) & (found.source < stop)
        found = Occurrences(*(field[is_ours] for field in found))
        pair = found.target * self._width + found.source - first
        self._drawn, link, count = np.unique(pair, return_inverse=True, return_counts=True)
        by_link = pd.Series(found.gain, dtype=float).groupby(link)
        quantiles = by_link.quantile(np.array(quantile_levels(INTERVAL)))
        gain, low, high = quantiles.to_numpy().reshape(-1, 3).T

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(link, weights=values, minlength=len(count)) / count

        columns = [gain, low, high, mean(found.direct > 0), mean(found.curve > 0)]
        columns.append(mean(_overlap(found, len(run.sources))))
        # The last entry stands for every link that no draw has.
        self._of_drawn = np.pad(columns, [(0, 0), (0, 1)])

        # Long series make several links certain. The one whose response is clearest comes first.
        weights = found.coefficient * found.mean_slope[:, None]
        signal = sum(mean(term) ** 2 for term in weights.T)
        total = mean((weights**2).sum(1))
        clarity = np.zeros(len(run.series.nodes) * self._width)
        clarity[self._drawn] = signal / np.where(total > 0, total, 1)
        rank, own = -run.links.probability[:, first:stop], np.arange(len(run.series.nodes))
        own = own[first:stop]
        rank[own, own - first] = np.inf
        self._order = np.lexsort((-clarity, rank.ravel()))[: rank.size - len(own)]

    @cached_property
    def _granger_p(self) -> np.ndarray:
        own = self._run.baselines
        return granger_p(self._run.series, None if own is None else own.offset)

    def __len__(self) -> int:
        return len(self._order)

    def rows(self, first: int = 0, stop: int | None = None) -> pd.DataFrame:
        pair, links = self._order[first:stop], self._run.links
        place = np.searchsorted(self._drawn, pair)
        place[np.append(self._drawn, -1)[place] != pair] = -1
        gain, low, high, direct, nonlinear, overlap = self._of_drawn[:, place]
        target, source = np.divmod(pair, self._width)
        source += self._first
        names = np.array(self._run.sources, dtype=object)
        error, sign = links.monte_carlo_error[target, source], np.sign(gain).astype(int)
        if (groups := self._run.differences) is not None:
            # The mean of gains with opposite signs has no sign worth giving.
            sign[(groups.probability[target, source] > 0.5) & (low * high < 0)] = 0
        columns = {
            "source": names[source],
            "target": names[target],
            "probability": links.probability[target, source],
            "selected": links.selected[target, source].astype(int),
            "sign": sign,
            "gain": gain,
            "gain_low": low,
            "gain_high": high,
            "mc_error": error,
            "direct_probability": direct,
            "nonlinear_probability": nonlinear,
            "unsettled": (error > TOLERANCE).astype(int),
            "connected_probability": _connected(links, target, source, overlap),
            "granger_p": self._granger_p[target, source],
        }
        return pd.DataFrame(columns).astype({"source": "str", "target": "str"})


def _overlap(found: Occurrences, size: int) -> np.ndarray:
    """For each: of all occurrences between its two ends, the share that are a draw's second."""
    ends = np.sort([found.source, found.target], axis=0)
    pairs, pair = np.unique(ends[0] * size + ends[1], return_inverse=True)
    draws = np.bincount(np.unique(found.draw * len(pairs) + pair) % max(len(pairs), 1))
    return 1 - (draws / np.bincount(pair))[pair]


def _connected(
    links: Links, target: np.ndarray, source: np.ndarray, overlap: np.ndarray
) -> np.ndarray:
    """The probability of a link either way. The draws say how far the two overlap."""
    is_node, forward = source < len(links.probability), links.probability[target, source]
    back = links.probability[source * is_node, target] * is_node
    return np.clip((forward + back) * (1 - overlap), np.maximum(forward, back), 1)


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
