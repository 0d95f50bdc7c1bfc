"""The Gram matrix and the projection of a target's design, for any list of links.

Rows are ordered by rank, and then by link.
"""

import math
from collections.abc import Callable
from typing import Protocol

import jax.numpy as jnp
from jaxtyping import Array

from sdenet_jax.model.links.mixing import combine
from sdenet_jax.model.position import Links
from sdenet_jax.model.regression import Regression

Products = Callable[[Array, Links], tuple[Array, Array]]

_DESIGN_COST = 2.4
"""Gathering a design costs more than multiplying it out, so its Gram matrix counts this much."""
_MOST_SHARED = 64
"""Picking blocks out of a Gram matrix of more signals than this is slower than it is worth."""


class LinkReader(Protocol):
    """How a model turns links into combinations of features."""

    @property
    def roots(self) -> Array: ...
    def link_roots(self, links: Links) -> Array: ...
    def signal_index(self, links: Links, target: Array) -> Array: ...


def products(
    model: LinkReader, regression: Regression, links: int, extra: Array | None = None
) -> Products:
    """A function of a target and its links, of which there will be about `links`.

    `extra` holds (entry, 2, point) signals that follow the links as entries of their own. The rank
    is then at least 2.

    Where it is cheaper, all targets share one Gram matrix of the features. Otherwise each forms
    only its own, and the cost per target does not grow with the network.
    """
    signals, terms, points = regression.features.shape
    rank = model.roots.shape[-1]

    def separately(target: Array, links: Links) -> tuple[Array, Array]:
        index = jnp.tile(model.signal_index(links, target), rank)
        roots = model.link_roots(links).transpose(2, 0, 1).reshape(-1, terms, 1)
        # A gather for each term fuses with the sum, where one gather of them all would not.
        parts = [roots[:, term] * regression.features[index, term] for term in range(terms)]
        rows = sum(parts[1:], parts[0])
        if extra is not None:
            blocks = rows.reshape(rank, -1, points), extra.swapaxes(0, 1)
            widths = [[(0, max(rank, 2) - len(block)), (0, 0), (0, 0)] for block in blocks]
            rows = jnp.concatenate(list(map(jnp.pad, blocks, widths)), 1).reshape(-1, points)
        rows *= regression.weight[target]
        gram, projection = rows @ rows.T, rows @ regression.response[target]
        if (decay := regression.decay) is None:
            return gram, projection
        row = (links.source == target) * -(decay.unit_features @ model.link_roots(links)).T
        width = 0 if extra is None else len(extra)
        row = jnp.pad(row, [(0, len(gram) // (len(row.T) + width) - rank), (0, width)]).ravel()
        weighted = decay.precision[target] * row
        return gram + jnp.outer(weighted, row), projection + weighted * decay.mean[target]

    largest = min(
        math.sqrt(_DESIGN_COST * len(regression.response)) * links * rank, _MOST_SHARED * terms
    )
    weight = regression.shared_weight
    if weight is None or extra is not None or signals * terms > largest:
        return separately

    rows = regression.features.reshape(-1, points) * weight
    gram = (rows @ rows.T).reshape(signals, terms, -1)
    projections = rows @ regression.response.T / jnp.sqrt(regression.variance)
    projections = projections.T.reshape(-1, signals, terms)

    def from_shared(target: Array, links: Links) -> tuple[Array, Array]:
        index, roots = model.signal_index(links, target), model.link_roots(links)
        half = combine(roots, gram[index]).transpose(2, 1, 0).reshape(signals, terms, -1)
        whole = combine(roots, half[index]).swapaxes(0, 1) / regression.variance[target]
        projection = combine(roots, projections[target, index, :, None])[..., 0].T.ravel()
        return whole.reshape(len(projection), -1), projection

    return from_shared
