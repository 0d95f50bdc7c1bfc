"""Many posterior draws of the stochastic system, simulated side by side."""

import math
from collections import deque
from functools import partial
from typing import final

import numpy as np

from sdenet_jax.model.components.bursts import FACTORS
from sdenet_jax.model.components.causes import DRIVERS, LAST_VALUE, driver_steps
from sdenet_jax.model.components.outliers import OUTLIER_INFLATION, OUTLIER_PROBABILITY
from sdenet_jax.results.draws import draws_of_futures, pooled
from sdenet_jax.results.dynamics.linear import HUGE
from sdenet_jax.results.dynamics.local import in_experiment
from sdenet_jax.results.dynamics.stability import Stability, are_stable
from sdenet_jax.results.dynamics.system import Curves, Dynamics, State, filter_states
from sdenet_jax.results.paths import (
    has_plain_noise,
    last_point,
    mean_paths,
    noise_factor,
    stretches,
)
from sdenet_jax.results.run import Run

# In sampling intervals. The filters remember nothing measurable from before that.
_MEMORY = 80
# Steps in a sampling interval, and in the shortest time scale of any draw. Heun's method has a
# relative error of the order of the squares of their inverses.
_STEPS_PER_INTERVAL, _STEPS_PER_TIME_SCALE = 10, 3


@final
class Futures:
    """`count` sample paths from the end of an experiment, spread evenly over the stable draws."""

    def __init__(
        self, run: Run, experiment: int, clamped: dict[int, float], count: int, seed: int
    ) -> None:
        self._run = run = in_experiment(run, experiment)
        self._random = np.random.default_rng(seed)
        draws, paths, nodes = run.draws, run.trajectories, len(run.series.nodes)
        self._is_free = np.isin(np.arange(nodes), list(clamped), invert=True)
        chosen, free = np.unique(draws_of_futures(run, count)), np.flatnonzero(self._is_free)
        self.stability = Stability.of(run, _are_bounded(run, chosen, free))
        chosen = chosen[self.stability.is_used]
        chosen = chosen[np.arange(count) * len(chosen) // count]
        self._dynamics = dynamics = Dynamics.of(run, chosen, free)
        self._disturbances = DisturbanceProcess(run, experiment, chosen, seed)
        self._process_sd = np.sqrt(pooled(draws.process_variance)[chosen])
        self._measurement_sd = np.sqrt(pooled(draws.measurement_variance)[chosen])
        self._nodes, self._inputs = slice(nodes), slice(nodes, nodes + len(run.series.inputs))

        last, levels = last_point(run, experiment), np.ones((count, len(run.sources)))
        scatter = self._random.normal(size=(count, nodes))
        levels[:, :nodes] = paths.mean[:, last] + paths.sd[:, last] * scatter
        levels[:, list(clamped)] = list(clamped.values())
        filters = _final_filters(run, experiment)[:, dynamics.source, dynamics.curve]
        self._state = State(levels[..., None], filters[..., None])
        self.longest_step = 1 / max(
            _STEPS_PER_INTERVAL * run.responses.pole,
            _STEPS_PER_TIME_SCALE * dynamics.fastest_rate(run),
        )

    @property
    def levels(self) -> np.ndarray:
        """(future, node)"""
        return self._state.levels[:, self._nodes, 0]

    def advance(self, duration: float, first_inputs: np.ndarray, last_inputs: np.ndarray) -> None:
        """Go on for so long, while the inputs ramp from their first levels to their last."""
        steps = math.ceil(duration / self.longest_step)
        self._state.levels[:, self._inputs, 0] = first_inputs
        for inputs in np.linspace(first_inputs, last_inputs, steps + 1)[1:]:
            step = duration / steps
            forcing, burst_factor = self._disturbances.advance(step)
            noise = self._random.normal(0, self._process_sd * np.sqrt(step * burst_factor))
            impose = partial(self._impose, (noise + step * forcing) * self._is_free, inputs)
            self._state = self._dynamics.step(self._state, step, impose)

    def measure(self) -> np.ndarray:
        """(future, node): the levels with the fit's measurement noise."""
        factor = noise_factor(self._run, self.levels)
        if not has_plain_noise(self._run):
            factor[self._random.random(factor.shape) < OUTLIER_PROBABILITY] *= OUTLIER_INFLATION
        sd = self._measurement_sd * np.sqrt(factor)
        return self._random.normal(self.levels, sd) + self._disturbances.sample_errors()

    def _impose(self, push: np.ndarray, inputs: np.ndarray, levels: np.ndarray) -> np.ndarray:
        levels[:, self._nodes, 0] += push
        levels[:, self._inputs, 0] = inputs
        return levels.clip(-HUGE, HUGE)


def _are_bounded(run: Run, chosen: np.ndarray, free: np.ndarray) -> np.ndarray:
    """(draw,): stable, or held in by curves that level off, as in a switch or a limit cycle."""
    dynamics = Dynamics.of(run, chosen, free)
    found = are_stable(run, chosen, free, dynamics)
    if dynamics.curve.any() and not found.all():
        flat = dynamics._replace(mean_slope=dynamics.mean_slope * (dynamics.curve == 0))
        found |= are_stable(run, chosen, free, flat)
    return found


def _final_filters(run: Run, experiment: int) -> np.ndarray:
    """(term − 1, source, curve): the filters' states after the experiment's mean path."""
    responses, points = run.responses, stretches(run, experiment)[-1]
    time = run.trajectories.time[points] * responses.pole
    recent = slice(max(np.count_nonzero(time < time[-1] - _MEMORY) - 1, 0), None)
    source, curve = np.indices(responses.slope.shape).reshape(2, -1)
    signals = Curves.of(responses, source, curve)(mean_paths(run, source, points[recent])).T
    ramps = ~np.isin(source, len(run.series.nodes) + np.flatnonzero(run.series.held))
    terms, before = run.draws.coefficient.shape[-1], signals[0] * responses.starts_steady[source]
    [last] = deque(filter_states(signals, np.diff(time[recent]), terms, before, ramps), maxlen=1)
    return last[1:].reshape(terms - 1, *responses.slope.shape)


@final
class DisturbanceProcess:
    """The future of all that acts on the nodes from outside: common causes and bursts of noise.

    It is for the `chosen` draws, from an experiment's end. Drivers and bursts last one interval.
    """

    def __init__(self, run: Run, experiment: int, chosen: np.ndarray, seed: int) -> None:
        self._random = np.random.default_rng([seed, 1])
        self._pole, self._shape = run.responses.pole, (len(chosen), len(run.series.nodes))
        self._elapsed, self._intervals = 0.0, 0
        chance, causes = run.draws.burst_chance, run.disturbances
        self._burst_thresholds = None if chance is None else pooled(chance)[chosen].cumsum(1)
        self._burst_factor = np.ones(self._shape)
        self._calendar = None if causes is None else causes.calendar
        self._sample_loading = np.zeros(self._shape)
        if causes is not None:
            end = run.trajectories.time[last_point(run, experiment)]
            self._clock = (end - causes.calendar.origin[experiment]) * self._pole
            self._loading = pooled(causes.loading)[chosen]
            self._sample_loading = pooled(causes.sample_loading)[chosen]
            self._now = self._last = pooled(causes.driver_end)[chosen, experiment]
            self._steps = driver_steps(pooled(causes.driver_rate)[chosen], np.ones(1), np.ones(1))

    def advance(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Over the next step, by future and node: the added drift, and the variance's factor."""
        middle = self._elapsed + step * self._pole / 2
        self._elapsed += step * self._pole
        while self._intervals <= middle:
            self._begin_interval()
        if self._calendar is None:
            return np.zeros(self._shape), self._burst_factor
        drivers = np.stack([self._now, LAST_VALUE * self._last], axis=-1)
        known = self._calendar.signals(np.asarray(self._clock + middle))
        signals = np.hstack([drivers, np.broadcast_to(known, (len(drivers), *known.shape))])
        return np.einsum("fncs,fcs->fn", self._loading, signals), self._burst_factor

    def sample_errors(self) -> np.ndarray:
        return self._sample_loading * self._random.normal(size=(self._shape[0], 1))

    def _begin_interval(self) -> None:
        self._intervals += 1
        self._burst_factor = self._bursts(self._shape[1])
        if self._calendar is not None:
            transition, variance = self._steps
            noise = self._random.normal(0, np.sqrt(variance * self._bursts(DRIVERS)))
            self._now, self._last = transition * self._now + noise, self._now

    def _bursts(self, rows: int) -> np.ndarray:
        uniform = self._random.random((self._shape[0], rows, 1))
        if self._burst_thresholds is None:
            return np.ones(uniform.shape[:2])
        return FACTORS[(self._burst_thresholds[:, None, :-1] <= uniform).sum(-1)]
