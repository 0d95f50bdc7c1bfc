"""What is kept of the sweeps after warm-up, in memory that does not grow with their number.

Every pair has its totals, which the results need. A long run offers nearly every pair at some time,
so a list of those would be no shorter. Only each target's leading sources are kept batch by batch.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.sampling.chunk import Errors, LinkProbabilities, Sums

LEADING = 64
"""Sources of each target: far more than can be its parents."""
MANY_PAIRS = 1_000_000
"""Tables of more are in single precision, and are worked through this many at a time."""
_MOST_BATCHES = 8
"""For the method of batch means. Few batches are long ones, and so nearly independent."""
_MOST_DRAWS = 1000
"""Per chain. Link probabilities use every sweep, and draws serve only for bands."""
_MOST_SLOT_DRAWS = 1_500_000
"""Per chain. In a large network it is this that limits the draws."""
_FULL_CHAINS = 4
"""More chains share the draws that so many would keep."""
_FEWEST_DRAWS = 50
"""Per chain, whatever the memory: R-hat needs some."""
_LEAST_VARIANCE = 0.01
"""Of an indicator. A link that is all but certain, or all but absent, has no R-hat to speak of."""
MIXED_RHAT = 1.2
"""Brooks and Gelman's (1998) limit, within which chains have forgotten their start."""
SPLIT_RHAT = 3.0
"""Beyond it, a tenth or more of the chains differ from the rest, and hardly any ever crosses."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class ChainDesign:
    """How the chains are related. The settings say so, and no checkpoint stores it."""

    strata: int = 1
    """So many chains in a row sample different targets, whose even mixture is the posterior."""
    rhat_limit: float = SPLIT_RHAT


class Tally(NamedTuple):
    """Arrays start with the chain, unless stated."""

    batch_sweeps: NDArray[np.int64]
    """(batch,)"""
    links: NDArray[np.floating]
    """(chain, target, source): sums of link probabilities."""
    leading: NDArray[np.intp]
    """(target, rank): the sources with the largest sums, in no order."""
    batch_links: NDArray[np.float32]
    """(chain, batch, target, rank): their sums."""
    path: NDArray[np.float64]
    path_squares: NDArray[np.float64]
    thinning: NDArray[np.int64]
    """(): every so many sweeps are among the `draws`."""
    draws: Any
    """In the engine's own form."""
    errors: Errors | None = None
    """Of each chain's latest draw."""
    design: ChainDesign = ChainDesign()

    @property
    def sweeps(self) -> int:
        return int(self.batch_sweeps.sum())

    def chain_probability(self, targets: slice = slice(None)) -> NDArray[np.floating]:
        share = self.links[:, targets] / self.sweeps
        return np.minimum(share, 1, out=share)

    def probability(self) -> NDArray[np.floating]:
        blocks = target_blocks(self.links[0])
        return np.concatenate([self.chain_probability(each).mean(0) for each in blocks])

    def monte_carlo_error(self) -> NDArray[np.floating]:
        """The standard error of each link's probability: by batches or by chains, the larger.

        It is unknown, and so a half, if there is nothing to compare or a chain never moved.
        """
        is_frozen = not np.ptp(self.draws.log_density, axis=1).all()
        if is_frozen or len(self.links) * len(self.batch_sweeps) < 2:
            return np.full_like(self.links[0], 0.5)
        return np.sqrt(np.concatenate([*map(self._variance, target_blocks(self.links[0]))]))

    def _deviations(self, targets: slice) -> NDArray[np.floating]:
        """Each chain's probabilities, less the mean of its stratum."""
        by_chain = self.chain_probability(targets)
        by_stratum = by_chain.reshape(-1, self.design.strata, *by_chain.shape[1:])
        return (by_stratum - by_stratum.mean(0)).reshape(by_chain.shape)

    def _variance(self, targets: slice) -> NDArray[np.floating]:
        by_chain, leading = self.chain_probability(targets), self.leading[targets]
        chains, sizes = len(by_chain), self.batch_sweeps[:, None, None]
        deviations, strata = self._deviations(targets), self.design.strata
        means = np.take_along_axis(by_chain - deviations, leading[None], 2)
        squares = (sizes * (self.batch_links[:, :, targets] / sizes - means[:, None]) ** 2).sum(
            (0, 1)
        )
        by_batches = squares / (chains * len(sizes) - strata) / chains / self.sweeps
        if chains > 1:
            variance = deviations.var(0, ddof=strata) / chains
            by_batches = np.maximum(by_batches, np.take_along_axis(variance, leading, 1))
        else:
            # A long shot's sum comes from a few offers, so it is about as large as its error.
            variance = by_chain[0] ** 2
        np.put_along_axis(variance, leading, by_batches, 1)
        return variance

    def rhat(self) -> NDArray[np.floating]:
        """Of each link's indicator, among chains of one stratum. More chains do not lower it."""

        def of(targets: slice) -> NDArray[np.floating]:
            by_chain = self.chain_probability(targets)
            within = (by_chain * (1 - by_chain)).mean(0) + _LEAST_VARIANCE
            return np.sqrt(1 + self._deviations(targets).var(0) / within)

        return np.concatenate([*map(of, target_blocks(self.links[0]))])


def target_blocks(table: NDArray) -> Iterator[slice]:
    """Of a (target, source) table, so that what is worked out on the way stays small."""
    rows = max(1, MANY_PAIRS // table.shape[1])
    return (slice(first, first + rows) for first in range(0, len(table), rows))


def leading_sources(links: NDArray) -> NDArray[np.intp]:
    """From (chain, target, source) sums."""
    count = min(LEADING, links.shape[2])

    def leading(targets: slice) -> NDArray[np.intp]:
        return np.argpartition(-links[:, targets].sum(0), count - 1)[:, :count].copy()

    return np.concatenate([*map(leading, target_blocks(links[0]))])


def pooled_links(offers: LinkProbabilities, sources: int) -> NDArray[np.floating]:
    """(target, source): the probabilities in any stack of sweeps, summed."""
    return _sums_by_pair([offers.source], [offers.probability], sources)[0]


def _sums_by_pair(indices: Any, values: Any, sources: int) -> NDArray[np.floating]:
    """A (target, source) table for each pair of (…, target, entry) sources and values."""
    targets = indices[0].shape[-2]
    dtype = np.float32 if targets * sources > MANY_PAIRS else np.float64
    tables = np.empty((len(indices), targets, sources), dtype)
    for table, source, value in zip(tables, indices, values, strict=True):
        for block in target_blocks(table):
            part = table[block]
            pair = np.arange(len(part))[:, None] * sources + source[..., block, :]
            sums = np.bincount(pair.ravel(), value[..., block, :].ravel(), part.size)
            part[:] = sums.reshape(part.shape)
    return tables


def _earlier_batches(tally: Tally, leading: NDArray) -> NDArray[np.float32]:
    """For other leading sources. A newcomer's small sum so far is spread evenly."""
    is_same = leading[:, :, None] == tally.leading[:, None, :]
    kept = np.take_along_axis(tally.batch_links, is_same.argmax(-1)[None, None], -1)
    share = (tally.batch_sweeps / tally.sweeps)[:, None, None]
    spread = np.take_along_axis(tally.links, leading[None], -1)[:, None] * share
    return np.where(is_same.any(-1), kept, spread.astype(np.float32))


def add_chunk(tally: Tally | None, sums: Sums, records: Any, sources: int) -> Tally:
    """`records` holds exactly the chunk's sweeps."""
    sweeps = records.parent.shape[1]
    links = _sums_by_pair(sums.links.source, sums.links.probability, sources)
    path, squares = np.asarray(sums.path, float), np.asarray(sums.path_squares, float)
    if tally is None:
        sizes, leading, thinning = np.array([sweeps]), leading_sources(links), np.array(1)
        batches = np.take_along_axis(links, leading[None], -1)[:, None].astype(np.float32)
        totals = sizes, links, leading, batches, path, squares
        return Tally(*totals, thinning, records, sums.errors)

    links += tally.links
    sizes, leading = np.append(tally.batch_sweeps, sweeps), leading_sources(links)
    now, before = (np.take_along_axis(each, leading[None], -1) for each in (links, tally.links))
    batches = np.concatenate(
        [_earlier_batches(tally, leading), (now - before)[:, None]], axis=1, dtype=np.float32
    )
    # The last batch fills up to the size of the first. When there are too many, pairs merge.
    starts = np.arange(len(sizes) - (sizes[-2] < sizes[0]))
    if len(starts) > _MOST_BATCHES:
        starts = starts[::2]
    sizes, batches = np.add.reduceat(sizes, starts), np.add.reduceat(batches, starts, axis=1)

    thinning = int(tally.thinning)
    due = slice(-tally.sweeps % thinning, None, thinning)
    draws = jax.tree.map(lambda a, b: np.concatenate([a, b[:, due]], 1), tally.draws, records)
    path, squares = tally.path + path, tally.path_squares + squares
    totals = sizes, links, leading, batches, path, squares
    return _bounded(Tally(*totals, tally.thinning, draws, sums.errors))


def side_by_side(first: Tally, second: Tally) -> Tally:
    """The tally of both groups' chains, which ran the same chunks on at most `LEADING` sources."""
    assert np.array_equal(first.batch_sweeps, second.batch_sweeps)
    thinning = max(int(first.thinning), int(second.thinning))

    def by_chain(tally: Tally) -> Tally:
        batches = np.take_along_axis(tally.batch_links, tally.leading.argsort()[None, None], -1)
        shared: dict = dict.fromkeys(("batch_sweeps", "leading", "thinning"))
        # Checkpoints may hold further rows of errors, those of the drivers.
        errors = jax.tree.map(lambda x: x[:, : len(tally.leading)], tally.errors)
        return _thinned(tally, thinning)._replace(batch_links=batches, errors=errors, **shared)

    both = jax.tree.map(lambda *each: np.concatenate(each), by_chain(first), by_chain(second))
    both = both._replace(
        batch_sweeps=first.batch_sweeps,
        leading=np.sort(first.leading),
        thinning=np.array(thinning),
    )
    return _bounded(both)


def _bounded(tally: Tally) -> Tally:
    draws = tally.draws
    size = max(x[0, 0].size for x in jax.tree.leaves((draws.parent, draws.common)))
    most = min(_MOST_DRAWS, _MOST_SLOT_DRAWS // size) * min(_FULL_CHAINS / len(tally.links), 1)
    while tally.draws.parent.shape[1] > max(most, _FEWEST_DRAWS):
        tally = _thinned(tally, 2 * int(tally.thinning))
    return tally


def _thinned(tally: Tally, thinning: int) -> Tally:
    every = thinning // int(tally.thinning)
    draws = jax.tree.map(lambda x: x[:, ::every].copy(), tally.draws)
    return tally._replace(draws=draws, thinning=np.array(thinning))
