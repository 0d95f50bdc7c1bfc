"""The path samplers' one compiled program: a chunk of sweeps of one chain, in warm-up or after."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from blackjax.optimizers.dual_averaging import DualAveragingState, dual_averaging
from jaxtyping import Array, Int

from sdenet_jax.core.linalg.precision import full_precision, with_bits
from sdenet_jax.core.moves import Moves, State, select
from sdenet_jax.core.priors import LinkPrior
from sdenet_jax.mcmc import sweep
from sdenet_jax.mcmc.sweep import SweepInfo, Tuning
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Links, Position
from sdenet_jax.sampling.chunk import (
    Errors,
    LinkProbabilities,
    Record,
    Span,
    Sums,
    padded,
    scan_span,
)

_PATH_ACCEPTANCE = {"fast": 0.7, "paper": 0.25}
"""Near the best rates in high dimension: 0.65 for Hamiltonian moves, 0.23 for random walks."""
_LARGEST_PATH_STEP = {"fast": 1.2, "paper": 1.0}
"""Short of the quarter turn of a whole trajectory, and pCN's independent draw."""
_VARIANCE_ACCEPTANCE = 0.33
"""A Bactrian proposal does best at about 0.3."""

start_adaptation, _adapt, _ = dual_averaging(gamma=0.2)


class Chain(NamedTuple):
    position: Position
    tuning: Tuning
    adaptation: DualAveragingState
    """Of the path's step and then the variances', as one vector."""
    key: Int[Array, " 2"]

    @property
    def slots(self) -> int:
        return self.position.links.parent.shape[-1]

    @property
    def shared(self) -> Any:
        """What is the same in all chains, and large."""
        return self.tuning.guide

    def holding(self, shared: Any) -> "Chain":
        return self._replace(tuning=self.tuning._replace(guide=shared))

    def widened(self, extra: int) -> "Chain":
        """Stacked chains with more slots, which are empty."""
        position = self.position
        *links, weights = padded((*position.links, position.weights), (-1, 0, 0.5, 0), 2, extra)
        return self._replace(position=position._replace(links=Links(*links), weights=weights))


@full_precision
def run_chunk(
    model: Model,
    chain: Chain,
    span: Span,
    sampler: str,
    length: int,
    moves: Moves = None,
    axis: str | None = None,
) -> tuple[Chain, Sums, Record]:
    """Run at most `length` sweeps. `axis` names the devices that share this chain's targets."""
    kernel = sweep.build_kernel(sampler, axis, moves)
    model = _holding(model, chain.position, span.holds_links > 0)
    key = jax.random.wrap_key_data(chain.key, impl="threefry2x32")

    def advance(index: Array, carry: tuple[Chain, Array, Array]) -> tuple:
        chain, path, squares = carry
        # There are no weights yet in the first sweep. Without them, a node with little process
        # noise would have its path flattened, and its measurements taken for noise for good.
        tuning = chain.tuning._replace(path_step=chain.tuning.path_step * (index > 0))
        state, info = kernel(jax.random.fold_in(key, index), State(chain.position), model, tuning)
        chain = _tune(chain._replace(position=state.position), info, index, span.warmup, sampler)
        record = record_of(model, state.position, info.path.acceptance_rate)
        offset = state.position.path - model.grid.interpolated
        offers = with_bits(32, LinkProbabilities(info.links.source, info.links.probability))
        return (chain, path + offset, squares + offset**2), (offers, record)

    blank = jnp.zeros_like(chain.position.path)
    (chain, *totals), (links, records) = scan_span(advance, (chain, blank, blank), span, length)
    return chain, Sums(links, *totals, errors=errors_of(model, chain.position)), records


def errors_of(model: Model, position: Position) -> Errors | None:
    """For the model check, if the model has one."""
    if not model.is_checked:
        return None
    weight = model.step_weight(position) / position.process_variance[:, None]
    missed = model.increments(position.path, model.quick_drift(position)) * jnp.sqrt(weight)
    return Errors(model.intervals.total(missed) / jnp.sqrt(model.intervals.length))


class _HeldPrior(LinkPrior):
    """Looks the held links up in their slots, to spare each chain a table of all pairs."""

    holds: Array = eqx.field(kw_only=True)
    held: Int[Array, "target slot"] = eqx.field(kw_only=True)

    def log_odds(self, source_level: Array, target: Array, source: Array) -> Array:
        is_held = (self.held[target] == source[..., None]).any(-1) & (source >= 0)
        usual = super().log_odds(source_level, target, source)
        return jnp.where(self.holds, jnp.where(is_held, jnp.inf, -jnp.inf), usual)


def _holding(model: Model, position: Position, holds: Array) -> Model:
    """If `holds`, a model that forces the present links and forbids the rest."""
    prior = model.priors.links
    prior = dataclasses.replace(
        prior, is_learned=prior.is_learned & ~holds, learned_count=prior.learned_count * ~holds
    )
    prior = _HeldPrior(**vars(prior), holds=holds, held=position.links.source)
    model = dataclasses.replace(model, components=tuple(c.held(holds) for c in model.components))
    return eqx.tree_at(lambda model: model.priors.links, model, prior)


def _tune(chain: Chain, info: SweepInfo, index: Array, warmup: Array, sampler: str) -> Chain:
    """One step of dual averaging (Hoffman and Gelman, 2014) in warm-up, and none after it."""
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


def record_of(model: Model, position: Position, acceptance_rate: Array) -> Record:
    """What is kept of one draw."""
    records = {k: v for each in model.components for k, v in each.record(position).items()}
    return Record(
        position.links.parent.astype(jnp.int16),
        model.coefficients(position).astype(jnp.float32),
        model.curve(position.links, jnp.arange(model.nodes)[:, None]).astype(jnp.int8),
        position.process_variance,
        jnp.broadcast_to(position.measurement_variance, (model.nodes,)),
        model.log_density_given(position, model.quick_drift(position)),
        acceptance_rate,
    ).with_records(with_bits(32, records))
