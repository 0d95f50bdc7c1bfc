"""Draws made from uniform and normal numbers, which are much cheaper to compile in bulk."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from sdenet_jax.core.linalg.forms import by_device

T = TypeVar("T")

GAMMA_TRIES = 12
"""Each is accepted 19 times in 20 or more, so all fail less often than float64 can tell."""


def categorical(uniform: Array, log_weights: Array) -> Array:
    """An index along the last axis, by inversion."""
    cumulative = jnp.cumsum(jnp.exp(log_weights - log_weights.max(-1, keepdims=True)), axis=-1)
    return (cumulative[..., :-1] <= uniform[..., None] * cumulative[..., -1:]).sum(-1)


class RandomNumbers:
    """It hands out each number once. `with_random_numbers` makes one."""

    def __init__(self, supply: Callable[[int, int, int], Array], key: PRNGKeyArray) -> None:
        self._supply, self.used = supply, [0, 0]
        self.key = key
        """For one draw that takes a key."""

    def _take(self, kind: int, shape: tuple[int, ...]) -> Array:
        first = self.used[kind]
        self.used[kind] += math.prod(shape)
        return self._supply(kind, first, self.used[kind]).reshape(shape)

    def uniform(self, *shape: int) -> Array:
        """In [0, 1)."""
        return self._take(0, shape)

    def normal(self, *shape: int) -> Array:
        return self._take(1, shape)

    def index(self, options: int, *shape: int) -> Array:
        return jnp.minimum((self.uniform(*shape) * options).astype(int), options - 1)

    def choice(self, log_weights: Array, *shape: int) -> Array:
        """Indices along the last axis. By default there is one for each row."""
        return categorical(self.uniform(*shape or log_weights.shape[:-1]), log_weights)

    def flags(self, log_odds: Array, *shape: int) -> Array:
        return self.uniform(*shape or log_odds.shape) < jax.nn.sigmoid(log_odds)

    def gamma(self, order: Float[Array, " count"]) -> Float[Array, " count"]:
        """Marsaglia and Tsang's (2000) method, with all tries made at once and so with no loop."""
        normal, uniform = (
            self.normal(GAMMA_TRIES, len(order)),
            self.uniform(GAMMA_TRIES, len(order)),
        )
        # It needs an order of 1 or more, so it draws with one more and then scales that down.
        mode = order + 2 / 3
        step = normal / jnp.sqrt(9 * mode)
        log_ratio = normal**2 / 2 + mode * (3 * jnp.log1p(step) - step * (3 + step * (3 + step)))
        is_accepted = jnp.log(uniform) < log_ratio
        is_first = is_accepted & (jnp.cumsum(is_accepted, axis=0) == 1)
        drawn = mode * (1 + (is_first * step).sum(0)) ** 3
        return drawn * (1 - self.uniform(len(order))) ** (1 / order)


def gamma(key: PRNGKeyArray, order: Float[Array, " count"]) -> Float[Array, " count"]:
    """JAX's own draw retries in a loop, about which a GPU would have to ask the host."""
    return by_device(
        cpu=lambda: jax.random.gamma(key, order, dtype=order.dtype),
        accelerator=lambda: with_random_numbers(lambda each: each.gamma(order), key, order.dtype),
    )


def with_random_numbers(draw: Callable[[RandomNumbers], T], key: PRNGKeyArray, dtype: Any) -> T:
    """Call `draw` with as many numbers as it takes, which a first, abstract call finds out."""
    counter = RandomNumbers(lambda _, first, stop: jnp.zeros(stop - first, dtype), key)
    jax.eval_shape(lambda: draw(counter))
    (*keys, spare), kinds = jax.random.split(key, 3), (jax.random.uniform, jax.random.normal)
    bulk = [kind(k, (n,), dtype) for kind, k, n in zip(kinds, keys, counter.used, strict=True)]
    # Or XLA would make them anew for each use.
    bulk = jax.lax.optimization_barrier(bulk)
    return draw(RandomNumbers(lambda kind, first, stop: bulk[kind][first:stop], spare))
