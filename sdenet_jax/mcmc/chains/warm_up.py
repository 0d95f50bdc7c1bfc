"""Starting a chain and adapting it, in pure JAX. `fit` and `warm_up` take the same steps."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from sdenet_jax.core.linalg.precision import full_precision
from sdenet_jax.core.moves import Moves, State, select
from sdenet_jax.mcmc.chains.chunk import Chain, run_chunk, start_adaptation
from sdenet_jax.mcmc.slot_gibbs import add_probabilities
from sdenet_jax.mcmc.sweep import Tuning, default_tuning
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Position
from sdenet_jax.path.reference import brownian, observation_terms
from sdenet_jax.path.warm_start import WarmStart, warm_start
from sdenet_jax.runtime.programs import Programs
from sdenet_jax.sampling.chunk import Span

LinkEstimate = Float[Array, "target source"]
"""A fading average of the link probabilities in warm-up."""

_DISPERSION = 2.0
"""The scale of the noise that each chain adds to the warm start's log odds."""
_MEASUREMENT_SHARE = 0.05
"""Of the process variance, at the start. A path finds its way back to the data only slowly."""
_UNIFORM_SHARE = 0.3
"""The guide spends this share of its offers evenly, so that no link is ruled out."""
_MEMORY = 0.6
"""The estimate's share that outlasts a chunk, so that the warm start fades within warm-up."""


@Programs
@full_precision
def warm_up_path(
    model: Model,
    key: PRNGKeyArray,
    start: Position | None,
    sampler: str,
    chunk: int,
    sweeps: int,
    moves: Moves,
) -> tuple[State, Tuning]:
    def advance(
        carry: tuple[Chain, LinkEstimate], first: Array
    ) -> tuple[tuple[Chain, LinkEstimate], None]:
        chain, estimate = carry
        stop = jnp.minimum(first + chunk, sweeps)
        span = Span(first, stop, jnp.asarray(sweeps), first == 0)
        chain, sums, _ = run_chunk(model, chain, span, sampler, chunk, moves)
        recent = add_probabilities(jnp.zeros_like(estimate), sums.links) / (stop - first)
        return adapt(model, chain, estimate, recent, sums.path / (stop - first), first == 0), None

    seeds = jax.random.bits(key, (2, 2), jnp.uint32)
    chain, estimate = start_chain(model, warm_start(model), seeds, sampler)
    chain = chain if start is None else chain._replace(position=start)
    (chain, _), _ = jax.lax.scan(advance, (chain, estimate), jnp.arange(0, sweeps, chunk))
    return State(chain.position), chain.tuning


def start_chain(
    model: Model, warm: WarmStart, seeds: Int[Array, "2 2"], sampler: str
) -> tuple[Chain, LinkEstimate]:
    """A chain near the warm start, with links and variances of its own."""
    log_odds = _log_odds(model, warm)
    estimate = jax.nn.sigmoid(log_odds).astype(jnp.float32)
    key = jax.random.wrap_key_data(seeds[0], impl="threefry2x32")
    position = _dispersed(key, model, log_odds, warm.process_variance)
    for each in model.components:
        position = each.warm_started(model, position)
    tuning = _guided(model, default_tuning(model, sampler), estimate)
    steps = jnp.append(tuning.path_step, tuning.variance_steps)
    zeros = jnp.zeros_like(steps)
    adaptation = start_adaptation(steps)._replace(  # pyright: ignore[reportArgumentType]
        log_x_avg=zeros, avg_error=zeros, step=zeros[0] + 1, mu=jnp.log(steps)
    )
    return Chain(position, tuning, adaptation, seeds[1]), estimate


def adapt(
    model: Model,
    chain: Chain,
    estimate: LinkEstimate,
    recent: Array,
    mean_offset: Array,
    is_first: Array,
) -> tuple[Chain, LinkEstimate]:
    """Between the chunks of warm-up: anchor the chain at its mean path, and offer likely links.

    Args:
        model: The posterior.
        chain: One chain, or a stack of chains that holds one guide for all.
        estimate: The link probabilities so far.
        recent: Those of the last chunk.
        mean_offset: The chunk's mean path, less the interpolated measurements.
        is_first: The first chunk holds the links, so it learns nothing, and is only released.
    """
    released = chain.position
    for each in model.components:
        released = each.released(released, model.sources)
    updated = (_MEMORY * estimate + (1 - _MEMORY) * recent.clip(max=1)).astype("float32")
    anchored = chain.tuning._replace(anchor=model.grid.interpolated + mean_offset)
    learned = chain._replace(tuning=_guided(model, anchored, updated)), updated
    return select(is_first, (chain._replace(position=released), estimate), learned)


def _log_odds(model: Model, warm: WarmStart) -> Array:
    """The warm start's odds within the model's prior knowledge. The constant starts out likely."""
    given = model.priors.links.given_log_odds
    extra = model.sources - warm.log_odds.shape[1]
    log_odds = jnp.clip(jnp.nan_to_num(warm.log_odds), -50, 50)
    log_odds = jnp.pad(log_odds, [(0, 0), (0, extra)], constant_values=_DISPERSION)
    return jnp.where(jnp.isinf(given), given, log_odds)


def _dispersed(key: Array, model: Model, log_odds: Array, process_variance: Array) -> Position:
    position_key, link_key, normal_key, path_key = jax.random.split(key, 4)
    position, dtype = model.initial_position(position_key), model.roots.dtype
    # Among thousands of sources, noise alone would lift many from far below.
    is_tried = log_odds >= jax.lax.top_k(log_odds, model.slots)[0].min(1, keepdims=True)
    noise = _DISPERSION * jax.random.logistic(link_key, log_odds.shape, dtype)
    score, best = jax.lax.top_k(log_odds + noise * is_tried, model.slots)
    # Leave room to move.
    is_kept = (score == jnp.inf) | ((score > 0) & (jnp.arange(model.slots) < model.slots - 2))

    normal = jax.random.normal(normal_key, (model.nodes, 2), dtype)
    process = process_variance * jnp.exp(normal[:, 0] / 2)
    measurement = _MEASUREMENT_SHARE * process * jnp.exp(normal[0, 1])
    if model.shared_measurement_variance:
        measurement = jnp.median(measurement, keepdims=True)
    links = position.links._replace(parent=jnp.where(is_kept, best, -1).astype(dtype))
    position = position._replace(
        links=links, process_variance=process, measurement_variance=measurement
    )
    # Bridges say nothing of the dynamics. White noise would pass for fast feedback, and stay.
    precision = observation_terms(model, position)[0] + model.grid.step
    bridges = brownian(model, position, precision).factor().sample(path_key)
    return position._replace(path=model.grid.interpolated + bridges)


def _guided(model: Model, tuning: Tuning, estimate: LinkEstimate) -> Tuning:
    if tuning.guide is None:
        return tuning
    given, dtype = model.priors.links.given_log_odds, tuning.guide.dtype
    tiny = jnp.finfo(dtype).tiny
    # Doubtful links need the offers. The root keeps long shots in view, and sure links need few.
    informed = jnp.sqrt(jnp.clip(estimate.astype(dtype), 1e-12, 0.2)) * jnp.isfinite(given)
    uniform = (given > -jnp.inf).astype(dtype)
    share = sum(
        weight * part / jnp.maximum(part.sum(1, keepdims=True), tiny)
        for weight, part in [(1 - _UNIFORM_SHARE, informed), (_UNIFORM_SHARE, uniform)]
    )
    # A parallel sum can round so that it falls where a link is forbidden.
    cumulative = jax.lax.cummax(jnp.cumsum(jnp.asarray(share), axis=1), axis=1)
    return tuning._replace(guide=cumulative / jnp.maximum(cumulative[:, -1:], tiny))
