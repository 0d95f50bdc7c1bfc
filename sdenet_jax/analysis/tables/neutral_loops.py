"""Loops that could rest at any level, which the steady states' pseudo-likelihood overrates.

It has the product of the decays in place of the Jacobian's determinant, which such a loop makes 0.
"""

import numpy as np

from sdenet_jax.analysis.draws import spread_draws
from sdenet_jax.analysis.dynamics.linear import Linear
from sdenet_jax.analysis.dynamics.system import Dynamics
from sdenet_jax.analysis.run import Run

_DRAWS, _SHARE = 20, 0.2
"""A warning needs only a rough share of the draws, and is due well before it is most of them."""
_AMPLIFICATION = 10.0
"""A loop is nearly neutral if it makes a push on one of its nodes this many times as large."""
_NAMED = 8
"""Nodes in the warning, which has to stay a sentence."""


def warnings(run: Run) -> tuple[str, ...]:
    if run.series.steady is None:
        return ()
    share = _share_on_one(run, spread_draws(run, _DRAWS))
    names = [run.series.nodes[node] for node in np.flatnonzero(share >= _SHARE)]
    if not names:
        return ()
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return (
        f"The links among {', '.join(names[:_NAMED])}{more} form a loop that could rest at almost "
        "any level. Steady states overrate such loops, so trust those links only if a fit without "
        "--steady-state finds them too.",
    )


def _share_on_one(run: Run, draws: np.ndarray) -> np.ndarray:
    dynamics, nodes = Dynamics.of(run, draws), len(run.series.nodes)
    settled = dynamics._replace(weights=dynamics.steady_weight[None], filter_rates=np.zeros((0, 1)))
    system = Linear.of(run, draws, dynamics=settled)
    found = np.zeros(len(system.draw), bool)
    for members, gains in system.blocks(system.loops(system.variable < nodes)):
        if (size := members.shape[1]) > 1:
            # The nudge keeps an exactly neutral loop invertible.
            inverse = np.linalg.inv(gains * (1 + 1e-9 * np.eye(size)))
            found[members] = np.abs((inverse * gains).diagonal(0, 1, 2)) > _AMPLIFICATION
    return np.bincount(system.variable, found) / len(draws)
