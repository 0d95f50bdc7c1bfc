"""Loops that could rest at any level, which the steady states' pseudo-likelihood overrates.

It has the product of the decays in place of the Jacobian's determinant, which such a loop makes 0.
"""

import numpy as np

from sdenet_jax.results.draws import spread_draws
from sdenet_jax.results.dynamics.system import Dynamics
from sdenet_jax.results.run import Run

_DRAWS, _SHARE = 20, 0.2
"""A warning needs only a rough share of the draws, and is due well before it is most of them."""
_AMPLIFICATION = 10.0
"""A loop is nearly neutral if it makes a push on one of its nodes this many times as large."""
_NAMED = 8
"""Nodes in the warning, which has to stay a sentence."""


def warnings(run: Run) -> tuple[str, ...]:
    if run.series.steady is None:
        return ()
    draws = spread_draws(run, _DRAWS)
    dynamics, nodes = Dynamics.of(run, draws), np.arange(len(run.series.nodes))
    share = np.mean([_is_on_one(dynamics, draw, nodes) for draw in range(len(draws))], axis=0)
    names = [run.series.nodes[node] for node in np.flatnonzero(share >= _SHARE)]
    if not names:
        return ()
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return (
        f"The links among {', '.join(names[:_NAMED])}{more} form a loop that could rest at almost "
        "any level. Steady states overrate such loops, so trust those links only if a fit without "
        "--steady-state finds them too.",
    )


def _is_on_one(dynamics: Dynamics, draw: int, nodes: np.ndarray) -> np.ndarray:
    found = np.zeros(len(nodes), bool)
    for members, weights in dynamics.loops(draw, dynamics.mean_slope, nodes):
        if (size := members.shape[1]) > 1:
            gains = weights.sum(-1)
            # The nudge keeps an exactly neutral loop invertible.
            inverse = np.linalg.inv(gains * (1 + 1e-9 * np.eye(size)))
            found[members] = np.abs((inverse * gains).diagonal(0, 1, 2)) > _AMPLIFICATION
    return found
