"""What a finished run hands over to `Posterior`: NumPy arrays in the user's units.

Sources are the nodes, then the inputs, then the constant if the model has one. In one draw,

    d node[r] = Σ_slot Σ_m coefficient[r, slot, m] · Aᵐ{curve(source)} dt + √process_variance[r] dW

where `source = parent[r, slot]`, `curve` is that slot's response curve, and A is the all-pass
filter (pole − s) / (pole + s). A has steady gain 1, so a link's gain is the sum of its
coefficients times the mean slope of its curve. `Disturbances` says what else acts on the nodes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.model.components.calendar import Calendar
from sdenet_jax.version import VERSION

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
    """Of the path move, or of the collapsed sampler's moves of the noise."""
    burst_chance: Floats | None = None
    """(level,): that an interval's process variance is multiplied by each of `bursts.FACTORS`."""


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
    model_probability: Floats | None = None
    """Before the safety net, as the error is. None if the run had no safety net."""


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
class Causes:
    """The common causes that the data ask for. Each course has a standard deviation of about 1."""

    name: tuple[str, ...]
    kind: tuple[str, ...]
    """`driver`, `shocks`, `cycle`, `trend` or `sample error`."""
    time_scale: Floats
    """(cause,): a driver's memory or a cycle's period, and NaN for the others."""
    probability: Floats
    """(cause, node): that the cause accounts for a noticeable share of what disturbs the node."""
    share: Floats
    """(cause, node): its mean share of that, beside the node's own noise."""
    gain: Floats
    """(quantile, cause, node): what one unit of the course adds to the node's rate of change.

    A sample error adds to the measurement instead. The quantiles are the median and a 90% band.
    """
    course: Floats
    """(quantile, cause, point), at the trajectories' points."""


@dataclass(frozen=True)
class Disturbances:
    """The draws of all common causes, found or not, as `model.causes` defines them."""

    loading: Floats
    """(chain, draw, node, component, 2): times the two signals, it adds to the rate of change."""
    driver_rate: Floats
    """(chain, draw, driver), per sampling interval."""
    driver_end: Floats
    """(chain, draw, experiment, driver): its value in the experiment's last interval."""
    sample_loading: Floats
    """(chain, draw, node): times a sample's standard normal error, it adds to the measurement."""
    calendar: Calendar


@dataclass(frozen=True)
class ModelCheck:
    p_values: dict[str, float]
    """Of each test: the chance that a right model would seem to fit this badly."""
    failed: tuple[str, ...]
    evidence_weight: float
    """The typical target's: how much of the evidence for its links was counted, at most 1."""
    hints: tuple[str, ...]
    """What to try, in plain words."""
    is_conclusive: bool = True
    """False if the series are too short for a misfit to show."""

    @property
    def fits(self) -> bool | None:
        return False if self.failed else self.is_conclusive or None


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
    causes: Causes | None = None
    disturbances: Disturbances | None = None
    check: ModelCheck | None = None
    version: str = VERSION
    """Of the package that made the run."""
    steady_levels: Floats | None = None
    """(state, node): the mean noise-free levels in the series' steady states."""
