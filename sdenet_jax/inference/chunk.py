"""The one compiled program: a chunk of sweeps of one chain, for warm-up and sampling alike."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from blackjax.optimizers.dual_averaging import DualAveragingState, dual_averaging
from jaxtyping import Array, Float, Int

from sdenet_jax.mcmc import sweep
from sdenet_jax.mcmc.base import State, select
from sdenet_jax.mcmc.sweep import SweepInfo, Tuning
from sdenet_jax.model.model import Model
from sdenet_jax.model.position import Position
from sdenet_jax.model.precision import full_precision

_PATH_ACCEPTANCE = {"fast": 0.7, "paper": 0.25}
_LARGEST_PATH_STEP = {"fast": 1.2, "paper": 1.0}
_VARIANCE_ACCEPTANCE = 0.33

start_adaptation, _adapt, _ = dual_averaging(gamma=0.2)


class Chain(NamedTuple):
    position: Position
    tuning: Tuning
    adaptation: DualAveragingState
    """Of the path's step and then the variances', as one vector."""
    key: Int[Array, " 2"]


class Span(NamedTuple):
    """Which sweeps to run. A sweep's random numbers depend only on its chain and its index."""

    first: Array
    stop: Array
    warmup: Array
    holds_links: Array
    """Keep the present parents, so that the path and the weights can come to fit them."""


class Record(NamedTuple):
    """What is kept of each sweep, in scaled units."""

    parent: Int[Array, "target slot"]
    coefficient: Float[Array, "target slot term"]
    curve: Int[Array, "target slot"]
    process_variance: Float[Array, " node"]
    measurement_variance: Float[Array, " node"]
    log_density: Array
    acceptance_rate: Array


class Sums(NamedTuple):
    """Over sweeps. Paths are measured from the interpolated data, to spare precision."""

    links: Float[Array, "target source"]
    path: Float[Array, "node point"]
    path_squares: Float[Array, "node point"]


@full_precision
def run_chunk(
    model: Model, chain: Chain, span: Span, sampler: str, length: int, axis: str | None = None
) -> tuple[Chain, Sums, Record]:
    """Run at most `length` sweeps. `axis` names the devices that share this chain's targets."""
    kernel = sweep.build_kernel(sampler, axis)
    model = _holding(model, chain.position, span.holds_links > 0)
    target = jnp.arange(model.nodes)[:, None]
    key = jax.random.wrap_key_data(chain.key, impl="threefry2x32")

    def advance(index: Array, carry: tuple[Chain, Sums, Record]) -> tuple[Chain, Sums, Record]:
        chain, sums, records = carry
        state = State(chain.position)
        # There are no weights yet in the first sweep. Without them, a node with little process
        # noise would have its path flattened, and its measurements taken for noise for good.
        tuning = chain.tuning._replace(path_step=chain.tuning.path_step * (index > 0))
        state, info = kernel(jax.random.fold_in(key, index), state, model, tuning)
        chain = _tune(chain._replace(position=state.position), info, index, span.warmup, sampler)
        offset = state.position.path - model.grid.interpolated
        sums = Sums(
            sums.links.at[target, info.links.source].add(info.links.probability),
            sums.path + offset,
            sums.path_squares + offset**2,
        )
        record = _record(model, state.position, info.path.acceptance_rate)
        records = jax.tree.map(
            lambda kept, new: kept.at[index - span.first].set(new), records, record
        )
        return chain, sums, records

    blank = jnp.zeros_like(chain.position.path)
    sums = Sums(jnp.zeros((model.nodes, model.sources), blank.dtype), blank, blank)
    shapes = jax.eval_shape(_record, model, chain.position, blank[0, 0])
    records = jax.tree.map(lambda x: jnp.zeros((length, *x.shape), x.dtype), shapes)
    return jax.lax.fori_loop(span.first, span.stop, advance, (chain, sums, records))


def _holding(model: Model, position: Position, holds: Array) -> Model:
    """If `holds`, a model that forces the present links and forbids the others."""
    prior, links = model.priors.links, position.links
    target = jnp.arange(model.nodes)[:, None]
    present = jnp.full_like(prior.given_log_odds, -jnp.inf)
    present = present.at[target, links.source].max(jnp.where(links.is_on, jnp.inf, -jnp.inf))
    prior = dataclasses.replace(
        prior,
        is_learned=prior.is_learned & ~holds,
        learned_count=prior.learned_count * ~holds,
        given_log_odds=jnp.where(holds, present, prior.given_log_odds),
    )
    return eqx.tree_at(lambda model: model.priors.links, model, prior)


def _tune(chain: Chain, info: SweepInfo, index: Array, warmup: Array, sampler: str) -> Chain:
    tuning = chain.tuning
    shortfall = jnp.zeros_like(tuning.variance_steps)
    if info.variances is not None:
        shortfall = info.variances.moved * (_VARIANCE_ACCEPTANCE - info.variances.acceptance_rate)
    path_shortfall = _PATH_ACCEPTANCE[sampler] - info.path.acceptance_rate
    # A step at its bound must not store up pressure to grow.
    at_bound = tuning.path_step >= _LARGEST_PATH_STEP[sampler]
    path_shortfall = jnp.where(at_bound, jnp.maximum(path_shortfall, 0), path_shortfall)
    adaptation = _adapt(chain.adaptation, jnp.append(path_shortfall, shortfall))
    steps = jnp.exp(jnp.where(index == warmup - 1, adaptation.log_x_avg, adaptation.log_x))
    tuned = (
        jnp.minimum(steps[0], _LARGEST_PATH_STEP[sampler]),
        jnp.minimum(steps[1:].reshape(2, -1), 4.0),
        adaptation,
    )
    fixed = tuning.path_step, tuning.variance_steps, chain.adaptation
    path_step, variance_steps, adaptation = select(index < warmup, tuned, fixed)
    tuning = tuning._replace(path_step=path_step, variance_steps=variance_steps)
    return chain._replace(tuning=tuning, adaptation=adaptation)


def _record(model: Model, position: Position, acceptance_rate: Array) -> Record:
    drift = model.drift_function(position, fixed=True)(position.path)
    return Record(
        position.links.parent.astype(jnp.int16),
        model.coefficients(position).astype(jnp.float32),
        model.curve(position.links, jnp.arange(model.nodes)[:, None]).astype(jnp.int8),
        position.process_variance,
        jnp.broadcast_to(position.measurement_variance, (model.nodes,)),
        model.log_density_given(position, drift),
        acceptance_rate,
    )
