"""Freeing stuck chains during warm-up.

A chain's imputed path comes to fit its present parents, which can hold a poor set in place for
hundreds of sweeps. Scores that do not depend on the imputed path show such a set up, and the
target then takes over the best chain's parents.
"""

import jax
import numpy as np

from sdenet_jax.inference.chunk import Chain, Record
from sdenet_jax.model.model import Model

_MARGIN = 8.0
"""In nats. Closer rivals are left alone: merging them would hide real doubt."""


def rescue(model: Model, chains: Chain, records: Record) -> Chain:
    """`records` holds the last chunk's sweeps."""
    measurements = (np.asarray(model.grid.measured_weight) > 0).sum(1)
    # The variance of a change over one interval that the parents leave unexplained.
    unexplained = np.asarray(records.process_variance + 2 * records.measurement_variance)
    link_cost = np.log(model.sources) + np.log(measurements + 1) / 2
    links = (np.asarray(records.parent) >= 0).sum(-1)
    score = -(measurements * np.log(unexplained) / 2 + link_cost * links).mean(1)
    own = np.arange(len(score))[:, None]
    donor = np.where(score < score.max(0) - _MARGIN, score.argmax(0), own)

    def adopt(values: jax.Array) -> jax.Array:
        return values[donor, np.arange(model.nodes)]

    position = chains.position
    position = position._replace(
        links=jax.tree.map(adopt, position.links),
        weights=adopt(position.weights),
        process_variance=adopt(position.process_variance),
    )
    return chains._replace(position=position)
