"""What disturbs the nodes in a new experiment."""

import numpy as np

from sdenet_jax.results.draws import pooled
from sdenet_jax.results.run import Run
from sdenet_jax.results.tables.common import causes_of

_LEAST_OWN_SHARE = 0.05


def process_variance(run: Run, draws: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(draw, node), per sampling interval. Common causes count as more of the node's own noise."""
    own_share = np.maximum(1 - causes_of(run).share[:, nodes].sum(0), _LEAST_OWN_SHARE)
    own = pooled(run.draws.process_variance)[np.ix_(draws, nodes)]
    return own / own_share / run.responses.pole
