"""The two parts of the collapsed model's prior that are not a standard distribution."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from sdenet_jax.core.linalg.random_numbers import RandomNumbers


def draw_responses(
    random: RandomNumbers, source: Int[Array, " column"], first: Array, further: Array, nodes: int
) -> Bool[Array, "target column"]:
    """For every source, the responses that a link from it would have: a set that is not empty.

    The set's earliest column is drawn first. Each later one then joins it by its own odds.
    """
    index, is_same = jnp.arange(len(source)), source[:, None] == source
    mixes = further > -jnp.inf
    sets_after = (is_same & (index > index[:, None])) @ jax.nn.softplus(further)
    gumbel = -jnp.log(1e-30 - jnp.log1p(-random.uniform(nodes, len(source))))
    score = first + mixes * sets_after + gumbel
    is_best = score == jax.ops.segment_max(score.T, source, len(source)).T[:, source]
    is_earliest = is_best & (first > -jnp.inf)
    earliest = jax.ops.segment_sum((is_earliest * index).T, source, len(source)).T[:, source]
    joins = random.flags(further, nodes, len(source))
    return is_earliest | (joins & (index > earliest) & mixes[earliest])


def draw_own_weights(
    random: RandomNumbers, spread: Float[Array, "node 2"], most_kept: Array
) -> Float[Array, "node 2"]:
    """Of a node's change and of its level: normal, given that it keeps at most that much of it.

    It keeps 1 − level / change, which bounds only the angle of the pair.
    """
    uniform = random.uniform(2, len(spread))
    low, high = (
        jnp.arctan2(spread[:, 0], spread[:, 1] / x) for x in (most_kept - 1, most_kept + 1)
    )
    angle, radius = (low + high) * uniform[0] - low, jnp.sqrt(-2 * jnp.log1p(-uniform[1]))
    return spread * (radius * jnp.stack([jnp.cos(angle), jnp.sin(angle)])).T
