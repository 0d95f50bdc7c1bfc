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
from sdenet_jax.mcmc.slot_gibbs import LinkInfo, add_probabilities
from sdenet_jax.mcmc.sweep import SweepInfo, Tuning
from sdenet_jax.model.model import Model
from sdenet_jax.model.position import Position
from sdenet_jax.model.precision import full_precision, with_bits

_PATH_ACCEPTANCE = {"fast": 0.7, "paper": 0.25}
_LARGEST_PATH_STEP = {"fast": 1.2, "paper": 1.0}
_VARIANCE_ACCEPTANCE = 0.33
_CERTAIN = 30.0
"""Log odds."""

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


class CommonRecord(NamedTuple):
    drivers: Float[Array, "driver interval"]
    rate: Int[Array, " driver"]
    loading: Float[Array, "node cause 2"]
    batch_error: Float[Array, " row"]
    batch_loading: Float[Array, " node"]


class Record(NamedTuple):
    """What is kept of each sweep, in scaled units."""

    parent: Int[Array, "target slot"]
    coefficient: Float[Array, "target slot term"]
    curve: Int[Array, "target slot"]
    process_variance: Float[Array, " node"]
    measurement_variance: Float[Array, " node"]
    log_density: Array
    acceptance_rate: Array
    common: CommonRecord | None = None
    tail: Array | None = None


class Errors(NamedTuple):
    """One draw's noise. If the model is right, all entries are independent and standard normal."""

    process: Float[Array, "node_or_driver interval"]
    """By how much the drift mispredicts the change over each interval."""
    measurement: Float[Array, "node row"]


class Sums(NamedTuple):
    """Over sweeps. Paths are measured from the interpolated data, to spare precision."""

    links: Float[Array, "target source"]
    path: Float[Array, "node point"]
    path_squares: Float[Array, "node point"]
    evidence: Float[Array, "target source 2"] | None = None
    """Where a link's log Bayes factor is known: of its probability times that, and times 1."""
    errors: Errors | None = None
    """Not a sum, but the last sweep's."""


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
        evidence = sums.evidence
        if evidence is not None:
            evidence = evidence.at[target, info.links.source].add(_weighted_evidence(info.links))
        sums = Sums(
            add_probabilities(sums.links, info.links),
            sums.path + offset,
            sums.path_squares + offset**2,
            evidence,
        )
        record = _record(model, state.position, info.path.acceptance_rate)
        records = jax.tree.map(
            lambda kept, new: kept.at[index - span.first].set(new), records, record
        )
        return chain, sums, records

    blank = jnp.zeros_like(chain.position.path)
    pairs = jnp.zeros((model.nodes, model.sources), blank.dtype)
    is_checked = model.bursts is not None
    sums = Sums(pairs, blank, blank, jnp.stack([pairs, pairs], -1) if is_checked else None)
    shapes = jax.eval_shape(_record, model, chain.position, blank[0, 0])
    records = jax.tree.map(lambda x: jnp.zeros((length, *x.shape), x.dtype), shapes)
    chain, sums, records = jax.lax.fori_loop(span.first, span.stop, advance, (chain, sums, records))
    errors = _errors(model, chain.position) if is_checked else None
    return chain, sums._replace(errors=errors), records


def _weighted_evidence(links: LinkInfo) -> Float[Array, "target entry 2"]:
    is_known = jnp.isfinite(links.log_bayes_factor)[..., None]
    terms = jnp.stack([links.log_bayes_factor, jnp.ones_like(links.probability)], axis=-1)
    return jnp.where(is_known, links.probability[..., None] * terms, 0)


def _errors(model: Model, position: Position) -> Errors:
    assert model.intervals is not None
    weight = model.step_weight(position) / position.process_variance[:, None]
    missed = model.increments(position.path, model.quick_drift(position)) * jnp.sqrt(weight)
    process = model.intervals.total(missed) / jnp.sqrt(model.intervals.length)
    if model.causes is not None and position.causes is not None:
        surprise = model.causes.driver_innovations(position.causes)
        process = jnp.vstack([process, surprise / jnp.sqrt(model.driver_burst_factor(position))])
    precision = model.measurement_weight(position) / position.measurement_variance[:, None]
    return Errors(process, model.measurement_noise(position) * jnp.sqrt(precision))


def _holding(model: Model, position: Position, holds: Array) -> Model:
    """If `holds`, a model that forces the present links and all causes, and forbids the rest."""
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
    if model.causes is not None:
        # A cause has to shape itself to the data before it can be judged, so all start out on.
        odds = model.causes.log_odds
        causes = dataclasses.replace(
            model.causes,
            log_odds=jnp.where(holds, _CERTAIN, odds),
            reach_log_prior=jnp.where(holds, _CERTAIN * odds, model.causes.reach_log_prior),
        )
        model = dataclasses.replace(model, causes=causes)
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
    causes, batch, common = position.causes, position.batch, None
    if causes is not None and batch is not None:
        fields = causes.drivers, causes.rate, causes.effect, batch.error, batch.loading
        common = CommonRecord(*with_bits(32, fields))
    return Record(
        position.links.parent.astype(jnp.int16),
        model.coefficients(position).astype(jnp.float32),
        model.curve(position.links, jnp.arange(model.nodes)[:, None]).astype(jnp.int8),
        position.process_variance,
        jnp.broadcast_to(position.measurement_variance, (model.nodes,)),
        model.log_density_given(position, model.quick_drift(position)),
        acceptance_rate,
        common,
        position.bursts and position.bursts.tail,
    )
