"""What the links that were not selected mean: ruled out, or beyond what the data can tell."""

import numpy as np
import pandas as pd

from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.tables.common import causes_of

_NAMED = 3
_FOUND_AT = 20
"""The squared t statistic that a link must be expected to have, to be selected 9 times in 10."""
_WEAK, _UNLIKELY = 0.05, 0.2
"""A link's share of its target's surprises, and its probability."""
_CHANCE = 0.05
"""That Granger's test flags any pair by chance."""


def sentences(run: Run, edges: pd.DataFrame) -> list[str]:
    """`edges` are the likeliest first. Empty if the selected links leave nothing to explain."""
    undirected = _undirected(run, edges)
    if edges.empty or edges["selected"].to_numpy().any():
        return undirected
    likeliest = edges.head(_NAMED).to_dict("records")
    listed = ", ".join(f"{e['source']} → {e['target']} ({e['probability']:.2f})" for e in likeliest)
    rows = sum(each.measured.sum() - 1 for each in run.series.experiments)
    share = _FOUND_AT / (_FOUND_AT + rows * (run.check.evidence_weight if run.check else 1))
    limit = f"a link that explains under {100 * share:.2g}% of a variable's surprises may be missed"
    is_hidden = undirected or {"driver", "shocks"} & set(causes_of(run).kind)
    if share <= _WEAK and likeliest[0]["probability"] < _UNLIKELY and not is_hidden:
        verdict = f"The data rule out all but weak links between nodes: only {limit}."
    else:
        disguise = ", and a fast one can pass for a common cause" * bool(is_hidden)
        verdict = f"The data cannot tell whether the nodes are linked: {limit}{disguise}."
    return [f"The likeliest links between nodes are {listed}.", verdict, *undirected]


def _undirected(run: Run, edges: pd.DataFrame) -> list[str]:
    """Pairs that surely belong together, though neither direction is selected."""
    causes, nodes = causes_of(run), pd.Index(run.series.nodes)
    is_flagged = (edges["granger_p"] < _CHANCE / max(len(edges), 1)).to_numpy()
    pairs = edges[is_flagged | (edges["connected_probability"] > 0.5).to_numpy()]
    is_reached = (causes.probability > 0.5) & np.isin(causes.kind, ["driver", "shocks"])[:, None]
    # What moves together within a sample cannot stand in for a discrete link.
    is_reached &= run.settings.get("timing") != "discrete"
    found: dict[frozenset, str] = {}
    for link in pairs.sort_values(by="granger_p").to_dict("records"):  # pyright: ignore[reportCallIssue]
        names = link["source"], link["target"]
        ends = nodes.get_indexer(names)
        shared = np.flatnonzero(is_reached[:, ends].all(1))
        if run.links.selected[ends, ends[::-1]].any() or len(found) == _NAMED:
            continue
        if link["connected_probability"] > 0.5:
            why = f"are probably linked ({link['connected_probability']:.2f})"
        elif len(shared):
            why = (
                f"foretell each other by Granger's test (p = {link['granger_p']:.1g}), but "
                f"{causes.name[shared[0]]} moves both at once and explains that as well"
            )
        else:
            continue
        told = f"{' and '.join(names)} {why}. The data cannot tell the direction of a link."
        found.setdefault(frozenset(names), told)
    return [*found.values()]
