"""Draws of what the rows share: the links' odds, the weights' scales and the causes' reach."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from sdenet_jax.collapsed.model import FIXED, CollapsedModel
from sdenet_jax.core.causes import CAUSES, DRIVERS
from sdenet_jax.core.linalg.random_numbers import categorical
from sdenet_jax.core.moves import State
from sdenet_jax.core.priors import GROUPS, KINDS, source_levels


def build_kernel() -> Callable:
    """Build a Metropolis step in each weight's scale, and Gibbs draws of all that is shared.

    Returns:
        A `kernel(rng_key, state, model)` that gives the new state and no info.
    """

    def kernel(rng_key: PRNGKeyArray, state: State, model: CollapsedModel) -> tuple[State, None]:
        position, rows, dtype = state.position, state.position.rows, model.gram.dtype
        normal_key, uniform_key = jax.random.split(rng_key)
        slots = rows.column.size
        ends = CAUSES, CAUSES + DRIVERS, CAUSES + DRIVERS + slots
        normal = jax.random.normal(normal_key, (slots + KINDS,), dtype)
        uniform = jax.random.uniform(uniform_key, (ends[-1] + GROUPS + model.sources,), dtype)
        for_reach, for_scale, for_accept, _ = jnp.split(uniform, ends)
        # Padding takes no numbers, so it changes no draw.
        real_slots = model.is_real.sum() * model.slots
        rank = jnp.append(jnp.ones(GROUPS, bool), model.links.group < GROUPS).cumsum() - 1
        for_levels = uniform[ends[1] + real_slots + rank]

        kind = jnp.take_along_axis(jax.vmap(model.kinds)(jnp.arange(model.nodes)), rows.column, 1)
        unit = jnp.take_along_axis(model.weight_unit, rows.column, 1)
        location = jnp.append(position.scale_location, 0)[kind]
        size = rows.weights[:, FIXED:] ** 2 / unit * jnp.exp(-location)
        proposed = model.scale.spread * normal[:slots].reshape(kind.shape)
        now, then = (-(each + size * jnp.exp(-each)) / 2 for each in (rows.scale_offset, proposed))
        is_accepted = jnp.log(for_accept.reshape(kind.shape)) < then - now
        log_scale = location + jnp.where(is_accepted, proposed, rows.scale_offset)

        locations = model.scale.draw_locations(
            kind, log_scale, normal[real_slots + jnp.arange(KINDS)]
        )
        children = (model.has_source(rows)[:, :-2] & model.links.is_learned).sum(0)
        position = position._replace(
            rows=rows._replace(scale_offset=log_scale - jnp.append(locations, 0)[kind]),
            scale_location=locations,
            source_level=source_levels(for_levels, model.links, children).astype(jnp.int32),
            reach=categorical(for_reach, model.reach_log_weights(rows)).astype(jnp.int32),
            driver_scale=categorical(for_scale, model.scale_log_weights(rows)).astype(jnp.int32),
        )
        return State(position), None

    return kernel
