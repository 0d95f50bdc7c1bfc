"""What a user may bring to a run from their own JAX code: positions and moves."""

import hashlib
from typing import Any

import jax
import numpy as np
from jax.core import Tracer

from sdenet_jax.errors import InputError
from sdenet_jax.inference.settings import Settings
from sdenet_jax.mcmc.base import State, checked_moves
from sdenet_jax.model.collapsed.model import CollapsedPosition
from sdenet_jax.model.position import Position
from sdenet_jax.options import USUAL_REFINE

KEYWORDS = {"starting positions": "start", "extra moves": "moves"}
"""By their names in a checkpoint, which can only recognise them."""
_STACKS = {0: "one position", 1: "one position, or a stack", 2: "stacked over (chain, draw)"}


def completed(given: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `fit`. With a start, it builds the model that `from_series` would."""
    given = given | {"moves": checked_moves(given.get("moves"))}
    if "start" not in given:
        return given
    start = _position_in("start", given["start"])
    implied: dict[str, Any] = {"nonlinear": False, "noise": "gaussian", "baselines": "shared"}
    implied |= {"seasons": False, "timing": "continuous"}
    if isinstance(start, CollapsedPosition):
        implied |= {"sampler": "collapsed", "slots": start.rows.column.shape[-1]}
    else:
        implied["sampler"] = "paper" if given.get("preset") == "paper" else "fast"
        implied |= {"refine": USUAL_REFINE, "slots": start.links.parent.shape[-1]}
    start = jax.tree.map(np.asarray, start)
    is_stack = start.source_level.ndim > 1
    return (
        implied | given | {"start": start if is_stack else jax.tree.map(lambda x: x[None], start)}
    )


def identity(settings: Settings) -> dict[str, str]:
    """For a checkpoint. It knows a move only by its name."""
    start = b"".join(each.tobytes() for each in jax.tree.leaves(settings.start))
    moves = (getattr(each, "__name__", type(each).__name__) for each in settings.moves or ())
    known = zip(
        KEYWORDS, (start and hashlib.sha256(start).hexdigest(), " ".join(moves)), strict=True
    )
    return {name: str(value) for name, value in known if value}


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
    positions = _position_in(name, positions)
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


def _position_in(name: str, value: Any) -> Position | CollapsedPosition:
    position = value.position if isinstance(value, State) else value
    if not isinstance(position, Position | CollapsedPosition):
        raise InputError(
            f"`{name}` must hold a model's position, such as `initial_position` gives, and not a "
            f"{type(position).__name__}."
        )
    return position
