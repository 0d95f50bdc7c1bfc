"""What a finished run hands over to `Posterior`: NumPy arrays in the user's units.

Sources are the nodes, then the inputs, then the constant if the model has one. In one draw,

    d node[r] = Σ_slot Σ_m coefficient[r, slot, m] · Aᵐ{curve(source)} dt + √process_variance[r] dW

where `source = parent[r, slot]`, `curve` is that slot's response curve, and A is the all-pass
filter (pole − s) / (pole + s). A has steady gain 1, so a link's gain is the sum of its
coefficients times the mean slope of its curve. `Disturbances` says what else acts on the nodes.

An array's annotation names its dimensions, and so puts it into `posterior.nc`.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.core.calendar import Calendar
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.version import VERSION

Floats = NDArray[np.floating]
Integers = NDArray[np.integer]

CONSTANT = "(constant)"


@dataclass(frozen=True)
class Draws:
    """Thinned draws after warm-up."""

    parent: Annotated[Integers, "chain draw target slot"]
    """The index of a source, or −1 for an empty slot. Self-links are included."""
    coefficient: Annotated[Floats, "chain draw target slot term"]
    """Zero in empty slots."""
    curve: Annotated[Integers, "chain draw target slot"]
    """Which response curve the link uses. Curve 0 is the straight line."""
    direct: Annotated[Integers, "chain draw target slot"]
    """1 if the link acts at once and through no hidden node."""
    process_variance: Annotated[Floats, "chain draw node"]
    """Per unit of time."""
    measurement_variance: Annotated[Floats, "chain draw node"]
    log_density: Annotated[Floats, "chain draw"]
    acceptance_rate: Annotated[Floats, "chain draw"]
    """Of the path move, or of the collapsed sampler's moves of the noise."""
    burst_chance: Annotated[Floats | None, "chain draw burst_level"] = None
    """That an interval's process variance is multiplied by each of `bursts.FACTORS`."""


@dataclass(frozen=True)
class Links:
    """Estimates from every sweep after warm-up."""

    probability: Annotated[Floats, "target source"]
    chain_probability: Annotated[Floats, "chain target source"]
    monte_carlo_error: Annotated[Floats, "target source"]
    selected: Annotated[NDArray[np.bool_], "target source"]
    allowed: Annotated[NDArray[np.bool_], "target source"]
    """False where prior knowledge forbids the link."""
    model_probability: Annotated[Floats | None, "target source"] = None
    """Only in formats 2 and 3, whose probabilities were lowered from these after sampling."""


@dataclass(frozen=True)
class Trajectories:
    """The noise-free paths on the fine grid, experiments one after another."""

    experiment: Annotated[Integers, "point"]
    """An index into the series' experiments."""
    time: Annotated[Floats, "point"]
    """Includes every time at which something was recorded."""
    mean: Annotated[Floats, "node point"]
    sd: Annotated[Floats, "node point"]
    inputs: Annotated[Floats, "input point"]

    def shifted(self, offset: Floats) -> Self:
        """`offset` is (experiment, node or input)."""
        return self.raised(offset[self.experiment])

    def raised(self, course: Floats) -> Self:
        """`course` is (point, node or input)."""
        own, inputs = np.split(course.T, [len(self.mean)])
        return replace(self, mean=self.mean + own, inputs=self.inputs + inputs)


@dataclass(frozen=True)
class Responses:
    """How to turn a source's history into the signals that the coefficients weigh."""

    pole: float
    """Per unit of time. Its inverse is the typical sampling interval."""
    level: Annotated[Floats, "source knot"]
    """Evenly spaced levels that span each source's observed range and more."""
    value: Annotated[Floats, "source curve knot"]
    """Each curve at those levels. Interpolate, and extrapolate, linearly.

    The constant's level is always 1, and so is its curve 0 there.
    """
    slope: Annotated[Floats, "source curve"]
    """Each curve's mean slope over the measurements; 1 for curve 0."""
    starts_steady: Annotated[NDArray[np.bool_], "source"]
    """Had it always been at its first value? If not, its curve was 0 before."""

    @property
    def span(self) -> Floats:
        """(source,): the range of its knots, as a measure of its scale."""
        span = (self.level[:, -1] - self.level[:, 0]).astype(float)
        return np.where(span > 0, span, 1.0)


@dataclass(frozen=True)
class Causes:
    """The common causes that the data ask for. Each course has a standard deviation of about 1."""

    name: tuple[str, ...]
    kind: tuple[str, ...]
    """`driver`, `shocks`, `cycle`, `trend` or `sample error`."""
    time_scale: Annotated[Floats, "cause"]
    """A driver's memory or a cycle's period, and NaN for the others."""
    probability: Annotated[Floats, "cause node"]
    """That the cause accounts for a noticeable share of what disturbs the node."""
    share: Annotated[Floats, "cause node"]
    """Its mean share of that, beside the node's own noise."""
    gain: Annotated[Floats, "quantile cause node"]
    """What one unit of the course adds to the node's rate of change.

    A sample error adds to the measurement instead. The quantiles are the median and a 90% band.
    """
    course: Annotated[Floats, "quantile cause point"]
    """At the trajectories' points."""


@dataclass(frozen=True)
class Disturbances:
    """The draws of all common causes, found or not, as `model.causes` defines them."""

    loading: Annotated[Floats, "chain draw node component signal"]
    """Times the two signals, it adds to the rate of change. The calendar's waves come last."""
    driver_rate: Annotated[Floats, "chain draw driver"]
    """Per sampling interval."""
    driver_end: Annotated[Floats, "chain draw experiment driver"]
    """Its value in the experiment's last interval."""
    sample_loading: Annotated[Floats, "chain draw node"]
    """Times a sample's standard normal error, it adds to the measurement."""
    calendar: Calendar


@dataclass(frozen=True)
class Baselines:
    """Each person's levels, by experiment. The draws describe a typical one, whose offset is 0."""

    offset: Annotated[Floats, "experiment variable"]
    """Of the nodes, and then the inputs."""
    error: Annotated[Floats, "experiment node"]
    """The standard deviation of a node's offset."""
    spread: Annotated[Floats, "node"]
    """That of a new person's offset."""
    correlation: Annotated[Floats | None, "target node"] = None
    """Between people's levels. Formats up to 4 lack it."""


@dataclass(frozen=True)
class Differences:
    """What each group adds to the links of `Draws`, which hold for the mean of the groups.

    A slot adds weight[group, contrast] · coefficient to the link from its parent, for which the
    parent's level counts from centre[group, parent].
    """

    parent: Annotated[Integers, "chain draw target slot"]
    contrast: Annotated[Integers, "chain draw target slot"]
    coefficient: Annotated[Floats, "chain draw target slot term"]
    weight: Annotated[Floats, "group contrast"]
    centre: Annotated[Floats, "group source"]
    probability: Annotated[Floats, "target source"]
    """That the link is not the same in all groups."""
    monte_carlo_error: Annotated[Floats, "target source"]
    is_seen: Annotated[NDArray[np.bool_], "group target source"]
    """Can the group's own data say anything about the link?"""


@dataclass(frozen=True)
class ModelCheck:
    p_values: dict[str, float]
    """Of each test: the chance that a right model would seem to fit this badly."""
    failed: tuple[str, ...]
    evidence_weight: float
    """The share of the evidence that was counted."""
    hints: tuple[str, ...]
    """What to try, in plain words."""
    is_conclusive: bool = True
    """False if the series are too short for a misfit to show."""
    evidence: str = ""
    """How much was counted and why, in a sentence. Empty before format 4."""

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
    baselines: Baselines | None = None
    differences: Differences | None = None
    held_out: TimeSeries | None = None
    """The ends of the experiments, which the fit did not see."""
