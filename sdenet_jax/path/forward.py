"""The path model's equations run forward in time."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from sdenet_jax.core.links.filters import Filter
from sdenet_jax.path.components.base import Layout


def run_forward(
    layout: Layout,
    filter: Filter,
    coefficients: Float[Array, "target slot term"],
    index: Int[Array, "target slot"],
    pushes: Float[Array, "node point"],
    starts: Float[Array, "node point"],
) -> Float[Array, "node point"]:
    """The path whose every step is its links' drift plus a push.

    Args:
        layout: The grid and the curves.
        filter: The nodes'.
        coefficients: Of the links. Those from inputs are ignored, and belong among the pushes.
        index: The signal that each link reads.
        pushes: All else that each step adds, its noise included.
        starts: Read at the points that no step leads to.
    """
    grid, signals = layout.grid, layout.curves.count * layout.nodes
    coefficients = jnp.where((index < signals)[..., None], coefficients, 0)
    index, moves = jnp.minimum(index, signals - 1), grid.is_dynamic & ~grid.is_steady
    memory, features_at = filter.stepper(jnp.zeros((signals, len(grid.step)), starts.dtype))

    def advance(carry: tuple[Array, Array, Array], each: tuple) -> tuple[tuple, Array]:
        (value, before, memory), (point, is_clamped, clamp, moves, push, start) = carry, each
        level = jnp.where(is_clamped, clamp, value)
        seen = level + grid.lead[point] * (level - before)
        memory, features = features_at(memory, layout.curves(seen[:, None]).ravel(), point)
        drift = (coefficients * features[index]).sum((1, 2))
        following = jnp.where(moves, value + grid.step[point] * drift + push, start)
        return (following, level, memory), value

    by_node = grid.is_clamped, grid.clamp, moves, pushes, jnp.roll(starts, -1, axis=1)
    each = jnp.arange(len(grid.step)), *(x.T for x in by_node)
    return jax.lax.scan(advance, (starts[:, 0], starts[:, 0], memory), each)[1].T
