"""Many posterior draws of the stochastic system, simulated side by side."""

import math
from collections import deque
from functools import partial
from typing import final

import numpy as np

from sdenet_jax.model.components.outliers import OUTLIER_INFLATION, OUTLIER_PROBABILITY
from sdenet_jax.results.draws import draws_of_futures, pooled
from sdenet_jax.results.dynamics.curves import Curves
from sdenet_jax.results.dynamics.disturbances import DisturbanceProcess
from sdenet_jax.results.dynamics.linear import HUGE
from sdenet_jax.results.dynamics.local import in_experiment
from sdenet_jax.results.dynamics.stability import Stability, are_stable
from sdenet_jax.results.dynamics.system import Dynamics, State, filter_states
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
