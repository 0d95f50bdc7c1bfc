"""`warm_up`: what `fit` does before it keeps draws, as one pure function of a model and a key."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from sdenet_jax.inference.chains.chunk import Span
from sdenet_jax.inference.chains.schedule import usual_warm_up
from sdenet_jax.inference.path.adaptation import (
    Belief,
    released,
    retune,
    start_chain,
    updated_belief,
)
from sdenet_jax.inference.path.chunk import Chain, run_chunk
from sdenet_jax.inference.path.warm_start import warm_start
from sdenet_jax.linalg.precision import full_precision
from sdenet_jax.mcmc.base import State, select
from sdenet_jax.mcmc.slot_gibbs import add_probabilities
from sdenet_jax.mcmc.sweep import SAMPLERS, Tuning
from sdenet_jax.model.model import Model
from sdenet_jax.model.options import check_choice, check_count
from sdenet_jax.runtime.programs import Programs


def warm_up(
    model: Model, key: PRNGKeyArray, *, sampler: str = "fast", sweeps: int | None = None
) -> tuple[State, Tuning]:
    """A started and tuned chain, for `mh_within_pcg(model, sampler, tuning)`.

    It searches for likely links, starts near them, and adapts the step sizes. Each key gives
    another start. It works under `jit`, and under `vmap` over keys or over models.

    Args:
        model: The posterior.
        key: A JAX random key.
        sampler: `fast` or `paper`.
        sweeps: How long to adapt: by default 150, or 600 for the paper's sampler.
    """
    check_choice("sampler", sampler, SAMPLERS)
    check_count("sweeps", sweeps, least=4)
    chunk, usual = usual_warm_up(sampler)
    sweeps = sweeps or usual
    return _warm_up(model, key, sampler=sampler, chunk=min(chunk, sweeps // 2), sweeps=sweeps)


@Programs
@full_precision
def _warm_up(
    model: Model, key: PRNGKeyArray, sampler: str, chunk: int, sweeps: int
) -> tuple[State, Tuning]:
    def advance(carry: tuple[Chain, Belief], first: Array) -> tuple[tuple[Chain, Belief], None]:
        chain, belief = carry
        stop = jnp.minimum(first + chunk, sweeps)
        span = Span(first, stop, jnp.asarray(sweeps), first == 0)
        chain, sums, _ = run_chunk(model, chain, span, sampler, chunk)
        links = add_probabilities(jnp.zeros_like(belief), sums.links)
        recent = updated_belief(belief, links / (stop - first))
        tuning = retune(model, chain.tuning, sums.path / (stop - first), recent)
        # The first chunk holds the links, so it learns nothing about them.
        learned, held = (chain._replace(tuning=tuning), recent), (released(model, chain), belief)
        return select(first > 0, learned, held), None

    seeds = jax.random.bits(key, (2, 2), jnp.uint32)
    start = start_chain(model, warm_start(model), seeds, sampler)
    (chain, _), _ = jax.lax.scan(advance, start, jnp.arange(0, sweeps, chunk))
    return State(chain.position), chain.tuning
