"""What a user may bring to a run from their own JAX code: positions and moves."""

import hashlib
from typing import Any

import jax
import numpy as np

from sdenet_jax.collapsed.model import CollapsedPosition
from sdenet_jax.core.moves import checked_moves
from sdenet_jax.options import USUAL_REFINE
from sdenet_jax.sampling.settings import Settings
from sdenet_jax.sampling.starts import position_in

KEYWORDS = {"starting positions": "start", "extra moves": "moves"}
"""By their names in a checkpoint, which can only recognise them."""


def completed(given: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `fit`. With a start, it builds the model that `from_series` would."""
    given = given | {"moves": checked_moves(given.get("moves"))}
    if "start" not in given:
        return given
    start = position_in("start", given["start"])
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
