"""When and how a simulated network is measured, and what comes of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.benchmark.cases import Case
from sdenet_jax.data.series import Experiment, TimeSeries

Floats = NDArray[np.float64]

TICKS = 12
"""Irregular gaps are whole twelfths of the interval, so that few transitions are computed."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Case):
    """What `simulate` returns: measurements, and the network that made them."""

    states: Floats
    """(experiment, point, state), free of measurement noise: measured nodes, then hidden ones."""
    drift: Floats | None = None
    """A of dx = (A x + B u) dt + noise, for a linear network."""
    input_matrix: Floats | None = None
    """B, for a linear network."""
    process_variance: float | None = None
    """Of each measured node per unit of time, for a linear network."""
    genes: Any = None
    """The kinetic constants of a Hill network, as a `hill.GeneNetwork`."""
    shifts: Floats | None = None
    """(experiment, node): each perturbation's change of the basal rate, 0 off its targets."""


@dataclass
class Design:
    """The keywords of `simulate` that describe the measurements, and the seed's generators."""

    seed: int
    experiments: int
    points: int
    interval: float
    irregular: bool
    measurement_variance: float | None
    missing: float
    outliers: float

    def __post_init__(self) -> None:
        # They are separate, so that a seed gives the same network however it is then measured.
        streams = np.random.default_rng(self.seed).spawn(4)
        self.network, timing, self.dynamics, self._sensors = streams
        gaps = np.full((self.experiments, self.points - 1), TICKS)
        if self.irregular:
            gaps = timing.integers(TICKS // 4, 7 * TICKS // 4 + 1, gaps.shape)
        self.ticks = np.pad(gaps.cumsum(axis=1), ((0, 0), (1, 0)))
        self.times = self.ticks / TICKS * self.interval

    def errors(self, nodes: int, usual_sd: float | Floats) -> tuple[Floats, Floats, Floats]:
        """(experiment, point, node): two normal errors, and a gross one of ±1 to 2 or else 0."""
        rng, shape, variance = self._sensors, (*self.times.shape, nodes), self.measurement_variance
        sd = usual_sd if variance is None else variance**0.5
        first, second = sd * rng.standard_normal((2, *shape))
        gross = rng.choice([-1.0, 1.0], shape) * rng.uniform(1, 2, shape)
        return first, second, gross * (rng.random(shape) < self.outliers)

    def series(self, prefix: str, values: Floats, inputs: Floats, expressed: Floats) -> TimeSeries:
        """With some values lost. A node is clamped where (experiment, node) `expressed` is 0."""
        values = np.where(self._sensors.random(values.shape) < self.missing, np.nan, values)
        clamped = [tuple((int(k), 0.0) for k in np.flatnonzero(row == 0)) for row in expressed]
        runs = enumerate(zip(self.times, values, inputs, clamped, strict=True), 1)
        return TimeSeries(
            nodes=tuple(f"{prefix}{node + 1}" for node in range(values.shape[-1])),
            inputs=tuple(f"u_{index + 1}" for index in range(inputs.shape[-1])),
            experiments=tuple(Experiment(str(number), *run) for number, run in runs),
            held=(False,) * inputs.shape[-1],
        )
