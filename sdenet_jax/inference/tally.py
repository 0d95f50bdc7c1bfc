"""What is kept of the sweeps after warm-up, in memory that does not grow with their number."""

from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.inference.chunk import Errors, Record, Sums

_MOST_BATCHES = 8
_MOST_DRAWS = 1000
_MOST_SLOT_DRAWS = 1_500_000
"""Per chain. In a large network it is this that limits the draws."""


class Tally(NamedTuple):
    """Arrays start with the chain, unless stated."""

    batch_sweeps: NDArray[np.int64]
    """(batch,)"""
    batch_links: NDArray[np.float32]
    """(chain, batch, target, source): sums of link probabilities."""
    path: NDArray[np.float64]
    path_squares: NDArray[np.float64]
    thinning: NDArray[np.int64]
    """(): every so many sweeps are among the `draws`."""
    draws: Record
    evidence: NDArray[np.float64] | None = None
    """(target, source, 2): as in `Sums`, with the chains pooled."""
    errors: Errors | None = None
    """Of each chain's latest draw."""

    @property
    def sweeps(self) -> int:
        return int(self.batch_sweeps.sum())

    def chain_probability(self) -> NDArray[np.float64]:
        return np.clip(self.batch_links.sum(1, dtype=float) / self.sweeps, 0, 1)

    def monte_carlo_error(self) -> NDArray[np.float64]:
        """The standard error of each link's probability: by batches or by chains, the larger."""
        by_chain = self.chain_probability()
        chains, mean = len(by_chain), by_chain.mean(0)
        batches = chains * len(self.batch_sweeps)
        if batches < 2:
            return np.full_like(mean, 0.5)
        squares = sum(
            size * ((links / size - mean) ** 2).sum(0)
            for size, links in zip(self.batch_sweeps, self.batch_links.swapaxes(0, 1), strict=True)
        )
        variance = squares / (batches - 1) / (chains * self.sweeps)
        if chains > 1:
            variance = np.maximum(variance, by_chain.var(0, ddof=1) / chains)
        return np.sqrt(variance)


def add_chunk(tally: Tally | None, sums: Sums, records: Record, sweeps: int) -> Tally:
    """`records` holds exactly the chunk's sweeps."""
    links = np.asarray(sums.links, np.float32)[:, None]
    path, squares = np.asarray(sums.path, float), np.asarray(sums.path_squares, float)
    evidence = None if sums.evidence is None else np.sum(sums.evidence, 0, dtype=float)
    if tally is None:
        sizes, thinning = np.array([sweeps]), np.array(1)
        return Tally(sizes, links, path, squares, thinning, records, evidence, sums.errors)

    sizes = np.append(tally.batch_sweeps, sweeps)
    links = np.concatenate([tally.batch_links, links], axis=1)
    # The last batch fills up to the size of the first. When there are too many, pairs merge.
    starts = np.arange(len(sizes) - (sizes[-2] < sizes[0]))
    if len(starts) > _MOST_BATCHES:
        starts = starts[::2]
    if len(starts) < len(sizes):
        sizes = np.add.reduceat(sizes, starts)
        links = np.stack([part.sum(1) for part in np.split(links, starts[1:], axis=1)], axis=1)

    thinning = int(tally.thinning)
    due = slice(-tally.sweeps % thinning, None, thinning)
    draws = jax.tree.map(lambda a, b: np.concatenate([a, b[:, due]], 1), tally.draws, records)
    size = max(x[0, 0].size for x in jax.tree.leaves((records.parent, records.common)))
    most = min(_MOST_DRAWS, max(50, _MOST_SLOT_DRAWS // size))
    while draws.parent.shape[1] > most:
        draws, thinning = jax.tree.map(lambda x: x[:, ::2].copy(), draws), 2 * thinning
    path, squares = tally.path + path, tally.path_squares + squares
    if evidence is not None:
        evidence += tally.evidence
    return Tally(sizes, links, path, squares, np.array(thinning), draws, evidence, sums.errors)
