"""What a finished run hands over to `Posterior`: NumPy arrays in the user's units.

Sources are the nodes, then the inputs, then the constant if the model has one. In one draw,

    d node[r] = Σ_slot Σ_m coefficient[r, slot, m] · Aᵐ{curve(source)} dt + √process_variance[r] dW

where `source = parent[r, slot]`, `curve` is that slot's response curve, and A is the all-pass
filter (pole − s) / (pole + s). A has steady gain 1, so a link's gain is the sum of its
coefficients times the mean slope of its curve.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.series import TimeSeries

Floats = NDArray[np.floating]
Integers = NDArray[np.integer]

CONSTANT = "(constant)"


@dataclass(frozen=True)
class Draws:
    """Thinned draws after warm-up. Every array starts with (chain, draw)."""

    parent: Integers
    """(target, slot): the index of a source, or −1 for an empty slot. Self-links are included."""
    coefficient: Floats
    """(target, slot, term), zero in empty slots."""
    curve: Integers
    """(target, slot): which response curve the link uses. Curve 0 is the straight line."""
    direct: Integers
    """(target, slot): 1 if the link acts at once and through no hidden node."""
    process_variance: Floats
    """(node,), per unit of time."""
    measurement_variance: Floats
    """(node,)"""
    log_density: Floats
    acceptance_rate: Floats
    """Of the path move."""


@dataclass(frozen=True)
class Links:
    """Estimates from every sweep after warm-up, as (target, source) arrays."""

    probability: Floats
    chain_probability: Floats
    """(chain, target, source)"""
    monte_carlo_error: Floats
    selected: NDArray[np.bool_]
    allowed: NDArray[np.bool_]
    """False where prior knowledge forbids the link."""


@dataclass(frozen=True)
class Trajectories:
    """The noise-free paths on the fine grid, experiments one after another."""

    experiment: Integers
    """(point,): an index into the series' experiments."""
    time: Floats
    """(point,): includes every time at which something was recorded."""
    mean: Floats
    """(node, point)"""
    sd: Floats
    """(node, point)"""
    inputs: Floats
    """(input, point)"""


@dataclass(frozen=True)
class Responses:
    """How to turn a source's history into the signals that the coefficients weigh."""

    pole: float
    """Per unit of time. Its inverse is the typical sampling interval."""
    level: Floats
    """(source, knot): increasing levels that span each source's observed range and more."""
    value: Floats
    """(source, curve, knot): each curve at those levels. Interpolate, and extrapolate, linearly.

    The constant's level is always 1, and so is its curve 0 there.
    """
    slope: Floats
    """(source, curve): each curve's mean slope over the measurements; 1 for curve 0."""
    starts_steady: NDArray[np.bool_]
    """(source,): had it always been at its first value? If not, its curve was 0 before."""


@dataclass(frozen=True)
class Run:
    series: TimeSeries
    sources: tuple[str, ...]
    draws: Draws
    links: Links
    trajectories: Trajectories
    responses: Responses
    settings: dict[str, Any]
    """Every setting as resolved, by its keyword in `fit`; fit for JSON."""
    converged: bool
    finished: bool
    """False if the user interrupted the run."""
    warnings: tuple[str, ...]
    seconds: dict[str, float]
    """`compile`, `sampling` and `total`."""
