"""The drivers' courses and the nodes' own noise, drawn afterwards for given draws."""

from collections.abc import Iterator

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sdenet_jax.collapsed import spectra
from sdenet_jax.collapsed.chunk import Draw
from sdenet_jax.collapsed.design import Design
from sdenet_jax.core.causes import DRIVERS

Floats = NDArray[np.float64]

_BLOCK = 2_000_000
"""Errors are worked out about so many at a time."""


def weight_table(design: Design, draws: Draw, weights: Floats) -> csr_array:
    """(draw × node, column), from `weights` in the places of the draws' own."""
    count, nodes, _ = weights.shape
    fixed = np.arange(nodes)[:, None] * [1, 1, 0] + nodes * np.arange(3)
    columns = np.dstack([np.broadcast_to(fixed, (count, nodes, 3)), draws.parent])
    starts = np.arange(0, weights.size + 1, weights.shape[-1])
    entries = weights.ravel(), columns.ravel() % len(design.source), starts
    return csr_array(entries, shape=(count * nodes, len(design.source)))


def split_errors(design: Design, draws: Draw, seed: int) -> Iterator[tuple[Floats, Floats]]:
    """In blocks of the pooled draws: (draw, node or driver, interval) spectra of noise and drivers.

    The noise is whitened, so it is independent and standard normal if the model is right.
    """
    transform, random = spectra.CosineTransform(design.is_first), np.random.default_rng(seed)
    waves, band, nodes = transform(design.values), transform.band, len(design.spread)
    size = max(_BLOCK // (max(nodes, DRIVERS**2) * len(band)), 1)
    for first in range(0, len(draws.parent), size):
        block = jax.tree.map(lambda x, first=first: x[first : first + size], draws)
        errors = (weight_table(design, block, block.weights) @ waves).reshape(-1, nodes, len(band))
        loading, own = block.common.loading, spectra.own_spectra()[block.moving_average]
        prior = np.eye(DRIVERS) / spectra.driver_spectra()[block.common.spectrum].mT[..., None]
        precision = np.einsum("snd,sne,snb->sbde", loading, loading, 1 / own) + prior
        root = np.linalg.cholesky(np.linalg.inv(precision))
        drivers = loading.mT @ (errors / own[..., band])
        for index in range(spectra.BANDS):
            part = root[:, index].mT @ drivers[..., band == index]
            drivers[..., band == index] = root[:, index] @ (part + random.normal(size=part.shape))
        yield (errors - loading @ drivers) / np.sqrt(own)[..., band], drivers
