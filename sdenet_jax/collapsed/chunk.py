"""The collapsed sampler's one compiled program: a chunk of sweeps of one chain."""

from types import ModuleType
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sdenet_jax.collapsed.model import CollapsedModel, CollapsedPosition
from sdenet_jax.collapsed.moves import sweep
from sdenet_jax.core.linalg.precision import full_precision
from sdenet_jax.core.moves import Moves, State, select
from sdenet_jax.runtime.programs import Programs
from sdenet_jax.sampling.chunk import LinkProbabilities, Span, Sums, padded, scan_span

_FIRST_ROWS = 15.0
"""Warm-up starts with as much evidence as so many intervals hold, which favours no explanation."""
_RISING_SHARE = 0.8
"""Of warm-up, during which the evidence grows to the whole."""


class Chain(NamedTuple):
    position: CollapsedPosition
    key: Int[Array, " 2"]
    power: Float[Array, ""]
    """On the likelihood, once it is warm."""

    @property
    def slots(self) -> int:
        return self.position.rows.column.shape[-1]

    @property
    def shared(self) -> None:
        return None

    def holding(self, shared: None) -> "Chain":
        return self

    def widened(self, extra: int) -> "Chain":
        rows = self.position.rows
        column, offset, weights = padded(rows[:3], (-1, 0, 0), 2, extra)
        rows = rows._replace(column=column, scale_offset=offset, weights=weights)
        return self._replace(position=self.position._replace(rows=rows))


class Drivers(NamedTuple):
    loading: Float[Array, "node driver"]
    spectrum: Int[Array, " driver"]


class Draw(NamedTuple):
    parent: Int[Array, "target slot"]
    """A column of the design, or −1."""
    weights: Float[Array, "target fixed_or_slot"]
    moving_average: Int[Array, " target"]
    common: Drivers
    log_density: Array
    acceptance_rate: Array

    def widened(self, extra: int) -> "Draw":
        parent, weights = padded(self[:2], (-1, 0), 3, extra)
        return self._replace(parent=parent, weights=weights)


@full_precision
def run_chunk(
    model: CollapsedModel,
    chain: Chain,
    span: Span,
    length: int,
    start: Literal["own", "given"] = "own",
    moves: Moves = None,
    axis: str | None = None,
) -> tuple[Chain, Sums, Draw]:
    """Run at most `length` sweeps. The rows move in turn, so devices along `axis` share nothing.

    The first chunk draws the chain's `start`. One that is given is kept, and has the whole evidence
    at once, without which it would be forgotten.
    """
    kernel, dtype = sweep.build_kernel(moves), model.gram.dtype
    key = jax.random.wrap_key_data(chain.key, impl="threefry2x32")
    model = model.tempered(chain.power)
    first_power = 1.0 if start == "given" else jnp.minimum(_FIRST_ROWS / model.band_rows.sum(), 1)

    def advance(index: Array, carry: tuple) -> tuple:
        position, total = carry
        power = first_power ** jnp.maximum(1 - index / (_RISING_SHARE * span.warmup), 0).astype(
            dtype
        )
        state, info = kernel(jax.random.fold_in(key, index), State(position), model.tempered(power))
        log_density = info.log_likelihood + model.log_prior(state.position)
        draw = draw_of(state.position, log_density, info.acceptance_rate)
        return (state.position, total + info.link_probability), draw

    # A key of its own, since the sweeps take those that are folded from 0 upwards.
    fresh = model.initial_position(jax.random.fold_in(key, 2**32 - 1))
    position = (
        chain.position if start == "given" else select(span.first == 0, fresh, chain.position)
    )
    blank = jnp.zeros((model.nodes, model.sources), dtype)
    (position, total), draws = scan_span(advance, (position, blank), span, length)
    return chain._replace(position=position), sums_of(total, span.stop - span.first, jnp), draws


def draw_of(position: CollapsedPosition, log_density: Array, acceptance_rate: Array) -> Draw:
    rows = position.rows
    drivers = Drivers(rows.loading, position.driver_spectrum)
    return Draw(
        rows.column, rows.weights, rows.moving_average, drivers, log_density, acceptance_rate
    )


def sums_of(total: Float[Array, "*chain target source"], sweeps: Any, xp: ModuleType) -> Sums:
    """From the links' probabilities, summed over so many sweeps. `xp` is NumPy or JAX's."""
    # The constant is always in the equation.
    total = xp.concatenate([total, xp.full_like(total[..., :1], sweeps)], -1)[..., None, :, :]
    source, no_path = xp.arange(total.shape[-1]), xp.zeros((*total.shape[:-3], 0))
    links = LinkProbabilities(xp.broadcast_to(source, total.shape), total)
    return Sums(links, no_path, no_path)


@Programs
def warm_up_collapsed(
    model: CollapsedModel, key: Array, start: CollapsedPosition | None, sweeps: int, moves: Moves
) -> State:
    """Without a start, the chunk draws its own, and reads only the shapes of the first."""
    seeds, power = jax.random.bits(key, (2,), jnp.uint32), jnp.ones_like(model.power)
    chain = Chain(start or model.initial_position(key), seeds, power)
    span = Span(*jnp.array([0, sweeps, sweeps, 1], jnp.int32))
    kind = "own" if start is None else "given"
    return State(run_chunk(model, chain, span, sweeps, kind, moves)[0].position)
