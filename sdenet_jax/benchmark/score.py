"""How well an edge list recovers a known network."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdenet_jax.benchmark.edge_lists import EdgeList, label, read_edge_list
from sdenet_jax.errors import InputError

RELIABILITY_BINS = (0.0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1.0)
"""Narrow at the ends, where most links are."""


@dataclass(frozen=True)
class Scores:
    """Percentages, over ordered pairs of distinct nodes. NaN marks what is undefined."""

    auprc: float
    """Average precision. Links of equal confidence enter together."""
    auroc: float
    precision: float
    """Of the selected links; undefined when none is selected."""
    recall: float
    """Undefined when the list makes no selection."""
    signs: float
    """The share of right signs among the selected true links whose true sign is known."""


@dataclass(frozen=True)
class _Pairs:
    """One entry per ordered pair of distinct nodes."""

    true: NDArray[np.bool_]
    true_sign: NDArray[np.float64]
    confidence: NDArray[np.float64]
    """−inf for a pair that the list leaves out."""
    selected: NDArray[np.bool_] | None
    sign: NDArray[np.float64] | None


def score(
    edges: EdgeList,
    truth: EdgeList,
    *,
    nodes: Sequence[str] | None = None,
    threshold: float | None = None,
) -> Scores:
    """Score an edge list against the true network, over ordered pairs of distinct nodes.

    Args:
        edges: A DataFrame or a path. Pairs that it leaves out rank last, and a list without
            confidences is ranked by its order.
        truth: The true links, as a DataFrame or a path. A confidence of 0 means no link.
        nodes: The measured nodes. Give them when some appear in neither list.
        threshold: Select the links of higher confidence, in place of the list's own `selected`.
    """
    pairs = _pair_up(edges, truth, nodes)
    if not pairs.true.any():
        raise InputError(
            f"There is no link between distinct nodes in {label(truth, 'true network')}, "
            "so there is nothing to recover. Check that it is the true network."
        )
    auprc, auroc = _areas(pairs.confidence, pairs.true)
    selected = pairs.selected if threshold is None else pairs.confidence > threshold
    if selected is None:
        return Scores(auprc, auroc, math.nan, math.nan, math.nan)
    signs = math.nan
    if pairs.sign is not None:
        signs = _percent((pairs.sign == pairs.true_sign)[selected & (pairs.true_sign != 0)])
    return Scores(
        auprc, auroc, _percent(pairs.true[selected]), _percent(selected[pairs.true]), signs
    )


def reliability(
    cases: Iterable[tuple[EdgeList, EdgeList]], bins: Sequence[float] = RELIABILITY_BINS
) -> pd.DataFrame:
    """How often links of each probability are true, pooled over (edges, truth) pairs.

    One row per bin (`low`, `high`]: its number of `links`, their mean `probability`, and the
    `frequency` of true ones. A pair that a list leaves out has probability 0.

    Args:
        cases: (edges, truth) pairs, each as for `score`.
        bins: The bins' limits, rising from 0 to 1.
    """
    limits = np.asarray(bins, dtype=float)
    if len(limits) < 2 or limits[0] != 0 or limits[-1] != 1 or (np.diff(limits) <= 0).any():
        raise InputError(f"The bins {tuple(bins)} must rise from 0 to 1, such as (0, 0.5, 1).")
    sums = np.zeros((3, len(limits) - 1))
    for edges, truth in cases:
        pairs = _pair_up(edges, truth, None)
        claimed = np.where(np.isneginf(pairs.confidence), 0.0, pairs.confidence)
        if ((claimed < 0) | (claimed > 1)).any():
            raise InputError(
                f"The confidences in {label(edges, 'edge list')} are not between 0 and 1. "
                "Reliability needs a column of probabilities."
            )
        index = np.searchsorted(limits[1:-1], claimed)
        sums += [np.bincount(index, each, len(limits) - 1) for each in (None, claimed, pairs.true)]
    probability, frequency = sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)
    table = pd.DataFrame({"low": limits[:-1], "high": limits[1:], "links": sums[0].astype(int)})
    return table.assign(probability=probability, frequency=frequency)


def link_counts(edges: EdgeList, truth: EdgeList) -> NDArray[np.int_]:
    """(3, 2): the hits and the total behind precision, recall, and the precision of sure links.

    A sure link has a confidence of 0.95 or more. The arguments are those of `score`.
    """
    pairs = _pair_up(edges, truth, None)
    true, sure = pairs.true, pairs.confidence >= 0.95
    selected = np.zeros_like(true) if pairs.selected is None else pairs.selected
    return np.sum([[selected & true, selected], [selected & true, true], [sure & true, sure]], -1)


def _percent(flags: NDArray[np.bool_]) -> float:
    return 100 * float(flags.mean()) if flags.size else math.nan


def _areas(confidence: NDArray[np.float64], true: NDArray[np.bool_]) -> tuple[float, float]:
    """Average precision and the area under the ROC curve, with one point per distinct value."""
    _, level = np.unique(-confidence, return_inverse=True)
    hits, misses = np.bincount(level, true), np.bincount(level, ~true)
    found = hits.cumsum()
    auprc = 100 * float(hits @ (found / (hits + misses).cumsum()) / hits.sum())
    if not misses.any():
        return auprc, math.nan
    return auprc, 100 * float(misses @ (found - hits / 2) / (hits.sum() * misses.sum()))


def _pair_up(edges: EdgeList, truth: EdgeList, nodes: Sequence[str] | None) -> _Pairs:
    claims, facts = read_edge_list(edges), read_edge_list(truth, "true network")
    names = pd.Index(sorted(_nodes(claims, facts) if nodes is None else set(nodes)))
    claimed, known = _names(claims), _names(facts)
    if claimed and known and not claimed & known & set(names):
        raise InputError(
            f"No node is in both {label(edges, 'edge list')} ({', '.join(sorted(claimed)[:3])}, "
            f"...) and {label(truth, 'true network')} ({', '.join(sorted(known)[:3])}, ...). "
            "Use the same names in both."
        )
    if "confidence" not in claims:
        claims["confidence"] = -1.0 - np.arange(len(claims))
    ends = ["source", "target"]
    repeated = np.flatnonzero(claims.duplicated(ends))
    if repeated.size:
        source, target = claims[ends].iloc[repeated[0]]
        raise InputError(
            f"The link {source} → {target} is in {label(edges, 'edge list')} more than once. "
            "Keep one row per link."
        )
    # A gold standard lists absent links too, with a 0.
    facts["true"] = facts["confidence"] != 0 if "confidence" in facts else True
    facts["sign"] = facts["sign"] * facts["true"] if "sign" in facts else 0.0
    return _Pairs(
        true=_by_pair(facts, "true", names) != 0,
        true_sign=_by_pair(facts, "sign", names),
        confidence=_by_pair(claims, "confidence", names, -np.inf),
        selected=_by_pair(claims, "selected", names) != 0 if "selected" in claims else None,
        sign=_by_pair(claims, "sign", names) if "sign" in claims else None,
    )


def _names(links: pd.DataFrame) -> set[str]:
    return set(links["source"].unique()) | set(links["target"].unique())


def _nodes(claims: pd.DataFrame, facts: pd.DataFrame) -> set[str]:
    """The measured nodes, as far as the two lists show them."""
    known, targets = _names(facts), set(claims["target"].unique())
    if "confidence" in facts and not facts["confidence"].to_numpy().all():
        return known
    among_targets = claims["source"].isin(list(targets)) & (claims["source"] != claims["target"])
    complete = 0 < np.count_nonzero(among_targets) == len(targets) * (len(targets) - 1)
    # In a list of all candidates, what is never a target is an input. In a list of the best few,
    # it may be a node, and dropping it would hide its false links.
    return known | (targets if complete or "selected" in claims else _names(claims))


def _by_pair(
    links: pd.DataFrame, column: str, nodes: pd.Index, absent: float = 0.0
) -> NDArray[np.float64]:
    source = nodes.get_indexer(pd.Index(links["source"]))
    target = nodes.get_indexer(pd.Index(links["target"]))
    between_nodes = (source >= 0) & (target >= 0)
    matrix = np.full((len(nodes), len(nodes)), absent)
    matrix[target[between_nodes], source[between_nodes]] = links[column].to_numpy()[between_nodes]
    return matrix[~np.eye(len(nodes), dtype=bool)]
