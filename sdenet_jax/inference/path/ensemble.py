"""All chains of a fit. Between chunks they live on the host, stacked as NumPy arrays."""

from functools import partial

import jax
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.inference.chains.chunk import sharing, split_shared
from sdenet_jax.inference.path.adaptation import Belief, retune, start_chain
from sdenet_jax.inference.path.chunk import Chain
from sdenet_jax.inference.path.warm_start import WarmStart
from sdenet_jax.linalg.precision import full_precision
from sdenet_jax.mcmc.sweep import Tuning
from sdenet_jax.model.model import Model
from sdenet_jax.runtime.programs import Programs

_start_chain = Programs(full_precision(start_chain), is_brief=True)


def start_chains(
    model: Model, warm: WarmStart, sampler: str, count: int, seed: int, first: int = 0
) -> tuple[Chain, Belief]:
    """A chain's start depends only on the seed and on its number, counted from `first`."""
    chains, guide, belief = [], None, None
    for sequence in np.random.SeedSequence(seed).spawn(first + count)[first:]:
        seeds = np.random.default_rng(sequence).integers(2**32, size=(2, 2), dtype=np.uint32)
        chain, belief = jax.device_get(_start_chain(model, warm, seeds, sampler=sampler))
        guide = chain.tuning.guide
        chains.append(chain.holding(None))
    assert belief is not None
    return sharing(jax.tree.map(lambda *each: np.stack(each), *chains), guide), belief


def blank_chain(model: Model, sampler: str) -> Chain:
    """Only the structure, for a checkpoint to fill."""
    pairs = np.zeros((model.nodes, model.sources), model.roots.dtype)
    warm, seeds = WarmStart(pairs, pairs[:, 0], pairs), np.zeros((2, 2), np.uint32)  # pyright: ignore[reportArgumentType]
    return jax.eval_shape(partial(start_chain, sampler=sampler), model, warm, seeds)[0]


def retune_chains(model: Model, chains: Chain, mean_offsets: NDArray, belief: Belief) -> Chain:
    """Each is offered what any chain has found likely."""
    chains, guide = split_shared(chains)
    tuning = chains.holding(guide).tuning
    tuning = jax.device_get(_retune_each(model, tuning, mean_offsets, belief))
    return sharing(chains._replace(tuning=tuning), tuning.guide)


@partial(Programs, is_brief=True)
def _retune_each(model: Model, tuning: Tuning, mean_offsets: jax.Array, belief: Belief) -> Tuning:
    axes = jax.tree.map(lambda _: 0, tuning)._replace(guide=None)
    return jax.vmap(retune, (None, axes, 0, None), axes)(model, tuning, mean_offsets, belief)
