"""What the kernels share: the state, the accept step and the map over targets."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from blackjax.mcmc.proposal import safe_energy_diff
from jaxtyping import Array, PRNGKeyArray

from sdenet_jax.linalg.precision import full_precision
from sdenet_jax.model.position import Position

T = TypeVar("T")

_BATCH = "batch of targets"


class State(NamedTuple):
    """Every kernel's state. Each move changes the others' targets, so no density is cached."""

    position: Any
    """A `Position`, or a `CollapsedPosition`."""


class MetropolisInfo(NamedTuple):
    acceptance_rate: Array
    is_accepted: Array


def init(position: Position, rng_key: PRNGKeyArray | None = None) -> State:
    return State(position)


def as_algorithm(kernel: Callable, *parameters: Any) -> SamplingAlgorithm:
    """Bind a kernel(rng_key, state, *parameters) to its parameters."""

    @full_precision
    def step(rng_key: PRNGKeyArray, state: State) -> tuple[State, Any]:
        return kernel(rng_key, state, *parameters)

    return SamplingAlgorithm(init, step)  # pyright: ignore[reportArgumentType]


def metropolis(uniform: Array, log_ratio: Array) -> MetropolisInfo:
    """Decide elementwise. A proposal whose density is NaN is rejected."""
    log_ratio = safe_energy_diff(log_ratio, 0.0)  # pyright: ignore
    rate = jnp.exp(jnp.minimum(log_ratio, 0))
    return MetropolisInfo(rate, uniform < rate)


def categorical(uniform: Array, log_weights: Array) -> Array:
    """An index along the last axis, by inversion."""
    cumulative = jnp.cumsum(jnp.exp(log_weights - log_weights.max(-1, keepdims=True)), axis=-1)
    return (cumulative[..., :-1] <= uniform[..., None] * cumulative[..., -1:]).sum(-1)


def select(condition: Array, chosen: T, otherwise: T) -> T:
    """`jnp.where` over a pytree whose leading axes match the condition's."""

    def where(a: Array, b: Array) -> Array:
        return jnp.where(
            condition.reshape(condition.shape + (1,) * (a.ndim - condition.ndim)), a, b
        )

    return jax.tree.map(where, chosen, otherwise)


def batch_max(count: Array) -> Array:
    """Inside `map_targets`, the largest in the batch. A loop with one bound for all is cheaper."""
    return jax.lax.pmax(count, _BATCH)


def map_targets(function: Callable, arguments: tuple, batch: int, axis: str | None = None) -> Any:
    """`vmap` over targets, at most `batch` at a time so that memory stays bounded.

    Inside `shard_map`, the devices along `axis` take a share each, and all get the whole result.
    """
    targets = len(jax.tree.leaves(arguments)[0])
    if axis is not None:
        share = math.ceil(targets / jax.lax.axis_size(axis))
        own = jnp.minimum(jax.lax.axis_index(axis) * share + jnp.arange(share), targets - 1)
        results = map_targets(function, jax.tree.map(lambda x: x[own], arguments), batch)
        return jax.tree.map(lambda x: jax.lax.all_gather(x, axis, tiled=True)[:targets], results)
    together = jax.vmap(function, axis_name=_BATCH)
    if targets <= batch:
        return together(*arguments)
    # Equal batches, with the last target repeated, spare compiling a second, shorter one.
    batches = math.ceil(targets / batch)
    size = math.ceil(targets / batches)
    index = jnp.minimum(jnp.arange(batches * size), targets - 1).reshape(batches, size)
    arguments = jax.tree.map(jnp.asarray, arguments)
    results = jax.lax.map(lambda rows: together(*jax.tree.map(lambda x: x[rows], arguments)), index)
    return jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2)[:targets], results)
