"""Positions that a user brings, checked against the model."""

from typing import Any

import jax
import numpy as np
from jax.core import Tracer

from sdenet_jax.core.moves import State
from sdenet_jax.errors import InputError

_STACKS = {0: "one position", 1: "one position, or a stack", 2: "stacked over (chain, draw)"}


def at_start(chains: Any, start: Any, model: Any, first: int) -> Any:
    """Stacked chains, numbered from `first`, which take the user's positions in turn if any."""
    if start is None:
        return chains
    start = checked_positions("start", start, model, axes=1)
    which = (first + np.arange(len(chains.key))) % len(start.source_level)
    moved = chains._replace(position=jax.tree.map(lambda x: x[which], start))
    return moved.widened(chains.slots - moved.slots)


def checked_positions(name: str, positions: Any, model: Any, axes: int) -> Any:
    """Positions of this model with so many leading axes, in the model's types."""
    positions = position_in(name, positions)
    wanted = jax.eval_shape(lambda model: model.initial_position(jax.random.key(0)), model)
    remedy = f"It must be {_STACKS[axes]}, from a model of the same data and options."
    if jax.tree.structure(positions) != jax.tree.structure(wanted):
        raise InputError(f"`{name}` has other fields than this model's positions. {remedy}")
    leading = np.shape(positions.source_level)[:axes]

    def checked(path: tuple, value: Any, kind: jax.ShapeDtypeStruct) -> Any:
        field, shape = name + jax.tree_util.keystr(path), (*leading, *kind.shape)
        if np.shape(value) != shape or 0 in leading:
            raise InputError(f"`{field}` has shape {np.shape(value)}, and not {shape}. {remedy}")
        if isinstance(value, Tracer):
            return jax.numpy.asarray(value, kind.dtype)
        if not np.isfinite(value := np.asarray(value, kind.dtype)).all():
            raise InputError(f"`{field}` is not finite. To optimise, use `model.unconstrain`.")
        return value

    return jax.tree.map_with_path(checked, positions, wanted)


def position_in(name: str, value: Any) -> Any:
    position = value.position if isinstance(value, State) else value
    if not hasattr(position, "source_level"):
        raise InputError(
            f"`{name}` must hold a model's position, such as `initial_position` gives, and not a "
            f"{type(position).__name__}."
        )
    return position
