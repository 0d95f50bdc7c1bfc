"""Loops that could rest at any level, which the steady states' pseudo-likelihood overrates.

It has the product of the decays in place of the Jacobian's determinant, which such a loop makes 0.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sdenet_jax.results.run import Run
from sdenet_jax.results.tables.links import pooled, spread_draws

_DRAWS, _SHARE = 20, 0.2
_AMPLIFICATION = 10.0
"""A loop is nearly neutral if it makes a push on one of its nodes this many times as large."""
_NAMED = 8


def warnings(run: Run) -> tuple[str, ...]:
    if run.series.steady is None:
        return ()
    share = np.mean([_is_on_one(run, draw) for draw in spread_draws(run, _DRAWS)], axis=0)
    names = [run.series.nodes[node] for node in np.flatnonzero(share >= _SHARE)]
    if not names:
        return ()
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return (
        f"The links among {', '.join(names[:_NAMED])}{more} form a loop that could rest at almost "
        "any level. Steady states overrate such loops, so trust those links only if a fit without "
        "--steady-state finds them too.",
    )


def _is_on_one(run: Run, draw: int) -> np.ndarray:
    parent, nodes = pooled(run.draws.parent)[draw], len(run.series.nodes)
    target, slot = np.nonzero((parent >= 0) & (parent < nodes))
    source, curve = parent[target, slot], pooled(run.draws.curve)[draw, target, slot]
    gain = pooled(run.draws.coefficient)[draw, target, slot].sum(-1)
    drift = csr_array((gain * run.responses.slope[source, curve], (target, source)), (nodes, nodes))
    _, component = connected_components(drift, connection="strong")
    found = np.zeros(nodes, bool)
    for label in np.flatnonzero(np.bincount(component) > 1):
        members = np.flatnonzero(component == label)
        block = drift[members][:, members].toarray().astype(float)
        # The nudge keeps an exactly neutral loop invertible.
        inverse = np.linalg.inv(block + 1e-9 * np.diag(block.diagonal()))
        found[members] = np.abs(inverse.diagonal() * block.diagonal()) > _AMPLIFICATION
    return found
