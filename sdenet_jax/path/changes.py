"""The data as a regression between measurements, which imputes nothing. The warm start reads it."""

import dataclasses
from types import ModuleType
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sdenet_jax.core.calendar import Calendar
from sdenet_jax.core.grid import Grid, build_grid
from sdenet_jax.core.links.filters import Filter, build_cascade
from sdenet_jax.core.scaling import Scaling
from sdenet_jax.data.series import TimeSeries

TERMS = 3
"""Of the all-pass series: enough to tell a relayed link from a direct one."""
_STEPS_FOR_BACKGROUND = 40
"""With fewer, the four signals of the cycle and the trend would take over a tenth of the data."""


class Changes(eqx.Module):
    """On a grid of one step per sampling interval."""

    filter: Filter
    signals: Float[Array, "signal step"]
    """Each node's and input's mean over the step, and then each node's level at its start."""
    background: Float[Array, "known step"]
    """Signals that any node may follow at no cost."""
    slopes: Float[Array, "node step"]
    weight: Float[Array, "node step"]
    grid: Grid

    def with_measurements(self, measured: Float[Array, "node row"]) -> "Changes":
        signals, slopes = _signals_and_slopes(grid := self.grid.with_measurements(measured), jnp)
        return dataclasses.replace(self, signals=signals, slopes=slopes, grid=grid)


def _signals_and_slopes(grid: Grid, xp: ModuleType) -> tuple[Any, Any]:
    """`xp` is NumPy or JAX's."""
    levels = xp.where(grid.is_clamped, grid.clamp, grid.interpolated)
    following = xp.where(grid.is_steady, levels, xp.roll(levels, -1, axis=1))
    # A node's own mean over a step would contain that step's noise, so its start stands in.
    signals = xp.vstack([(levels + following) / 2, grid.inputs, levels])
    return signals, (following - levels) / grid.step


def build_changes(series: TimeSeries, scaling: Scaling, calendar: Calendar | None) -> Changes:
    grid = build_grid(series, scaling, refine=1, second_order=True)
    step, (signals, slopes) = np.asarray(grid.step), _signals_and_slopes(grid, np)
    cascade = build_cascade(np.roll(step, 1), np.asarray(grid.is_first), TERMS, True)
    weight = np.asarray(grid.is_dynamic) * np.sqrt(step)
    background = np.ones((1, len(step)))
    if calendar is not None:
        # Links would stand in for a cycle or a trend, and chains seldom give those up.
        is_affordable = (weight > 0).sum(1).max() >= _STEPS_FOR_BACKGROUND
        known = calendar.on_grid(series, grid).reshape(-1, len(step))
        background = np.vstack([background, is_affordable * known])
    return Changes(cascade, signals, background, slopes, weight, grid)  # pyright: ignore[reportArgumentType]
