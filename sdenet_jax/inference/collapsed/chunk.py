"""The collapsed sampler's one compiled program: a chunk of sweeps of one chain."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sdenet_jax.inference.chains.chunk import Span, Sums, padded, scan_span
from sdenet_jax.linalg.precision import full_precision
from sdenet_jax.mcmc.base import State, select
from sdenet_jax.mcmc.collapsed import sweep
from sdenet_jax.mcmc.slot_gibbs import LinkInfo
from sdenet_jax.model.collapsed.model import CollapsedModel, CollapsedPosition

_FIRST_ROWS = 15.0
"""Warm-up starts with as much evidence as so many intervals hold, which favours no explanation."""
_RISING_SHARE = 0.8
"""Of warm-up, during which the evidence grows to the whole."""


class Chain(NamedTuple):
    position: CollapsedPosition
    key: Int[Array, " 2"]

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
    echo: Int[Array, " target"]
    common: Drivers
    log_density: Array
    acceptance_rate: Array

    def widened(self, extra: int) -> "Draw":
        parent, weights = padded(self[:2], (-1, 0), 3, extra)
        return self._replace(parent=parent, weights=weights)


@full_precision
def run_chunk(
    model: CollapsedModel, chain: Chain, span: Span, length: int, axis: str | None = None
) -> tuple[Chain, Sums, Draw]:
    """Run at most `length` sweeps. The rows move in turn, so devices along `axis` share nothing."""
    kernel, dtype = sweep.build_kernel(), model.gram.dtype
    key = jax.random.wrap_key_data(chain.key, impl="threefry2x32")
    first_power = jnp.minimum(_FIRST_ROWS / model.band_rows.sum(), 1)

    def advance(index: Array, carry: tuple) -> tuple:
        position, total = carry
        power = first_power ** jnp.maximum(1 - index / (_RISING_SHARE * span.warmup), 0).astype(
            dtype
        )
        state, info = kernel(jax.random.fold_in(key, index), State(position), model.tempered(power))
        position, rows = state.position, state.position.rows
        drivers = Drivers(rows.loading, position.driver_spectrum)
        log_density = info.log_likelihood + model.log_prior(position)
        draw = Draw(
            rows.column, rows.weights, rows.echo, drivers, log_density, info.acceptance_rate
        )
        return (position, total + info.link_probability), draw

    # A key of its own, since the sweeps take those that are folded from 0 upwards.
    fresh = model.initial_position(jax.random.fold_in(key, 2**32 - 1))
    start = (
        select(span.first == 0, fresh, chain.position),
        jnp.zeros((model.nodes, model.sources), dtype),
    )
    (position, total), draws = scan_span(advance, start, span, length)

    # The constant is always in the equation.
    total = jnp.pad(total, [(0, 0), (0, 1)], constant_values=span.stop - span.first)[None]
    source = jnp.broadcast_to(jnp.arange(model.sources + 1), total.shape)
    links = LinkInfo(source, total, None, None)  # pyright: ignore[reportArgumentType]
    return Chain(position, chain.key), Sums(links, jnp.zeros(0), jnp.zeros(0)), draws
