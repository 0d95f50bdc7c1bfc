"""Many posterior draws of the stochastic system, simulated side by side."""

import math
from typing import final

import numpy as np

from sdenet_jax.linalg.cascade import cascade
from sdenet_jax.linalg.exponentials import exponentials
from sdenet_jax.model.components.outliers import OUTLIER_INFLATION, OUTLIER_PROBABILITY
from sdenet_jax.results.curves import Curves
from sdenet_jax.results.dynamics.surroundings import Surroundings
from sdenet_jax.results.run import Run
from sdenet_jax.results.tables.links import pooled
from sdenet_jax.results.tables.trajectories import has_plain_noise, noise_factor, stretches

# An unstable draw stops here, far outside any band of interest, rather than turn into NaN.
_HUGE = 1e100
# In sampling intervals. The filters remember nothing measurable from before that.
_MEMORY = 80


@final
class Futures:
    """Starts at the end of an experiment. Only the links that a draw has cost anything."""

    def __init__(
        self, run: Run, experiment: int, clamped: dict[int, float], count: int, seed: int
    ) -> None:
        self._random = np.random.default_rng(seed)
        self._run = run
        self._curves = Curves(run.responses)
        draws, paths, nodes = run.draws, run.trajectories, len(run.series.nodes)
        chosen = np.arange(count) * draws.log_density.size // count
        free = np.isin(np.arange(nodes), list(clamped), invert=True)
        self._free, self._surroundings = free, Surroundings(run, experiment, chosen, seed)

        parent = pooled(draws.parent)[chosen]
        future, target, slot = np.nonzero((parent >= 0) & free[:, None])
        where = chosen[future], target, slot
        self._future, self._source = future, parent[future, target, slot]
        self._curve = pooled(draws.curve)[where]
        self._cell = future * nodes + target
        coefficient = pooled(draws.coefficient)[where]
        signals, self._rates = cascade(run.responses.pole, coefficient.shape[-1])
        self._weights = np.ascontiguousarray((coefficient @ signals).T)
        self._constant = np.ones(len(run.sources) - nodes - len(run.series.inputs))
        self._process_sd = np.sqrt(pooled(draws.process_variance)[chosen]) * free
        self._measurement_sd = np.sqrt(pooled(draws.measurement_variance)[chosen])

        last = np.flatnonzero(paths.experiment == experiment)[-1]
        scatter = self._random.normal(size=(count, nodes))
        self.levels = paths.mean[:, last] + paths.sd[:, last] * scatter
        """(future, node)"""
        self.levels[:, list(clamped)] = list(clamped.values())
        self._filters = _final_filters(run, experiment)[self._source, self._curve].T

        # A bound on the fastest rate, in terms that do not depend on the nodes' units.
        span, source = self._curves.span, self._source
        rate = np.abs(coefficient).sum(-1) * self._curves.steepest[source, self._curve]
        rate = np.bincount(self._cell, rate * span[source] / span[target] * (source < nodes))
        self.longest_step = 1 / max(10 * run.responses.pole, 3 * rate.max(initial=0))

    def advance(self, duration: float, first_inputs: np.ndarray, last_inputs: np.ndarray) -> None:
        """Heun's method, which has weak order 2 when the noise is additive, as it is here."""
        steps = math.ceil(duration / self.longest_step)
        inputs = np.linspace(first_inputs, last_inputs, steps + 1)
        for index in range(steps):
            step = duration / steps
            forcing, burst_factor = self._surroundings.advance(step)
            noise = self._random.normal(0, self._process_sd * np.sqrt(step * burst_factor))
            push = noise + step * forcing * self._free
            drift, filter_drift = self._drift(self.levels, self._filters, inputs[index])
            next_drift, next_filter_drift = self._drift(
                self.levels + step * drift + push,
                self._filters + step * filter_drift,
                inputs[index + 1],
            )
            levels = self.levels + step / 2 * (drift + next_drift) + push
            self.levels = np.clip(levels, -_HUGE, _HUGE)
            self._filters = self._filters + step / 2 * (filter_drift + next_filter_drift)

    def measure(self) -> np.ndarray:
        factor = noise_factor(self._run, self.levels)
        if not has_plain_noise(self._run):
            factor[self._random.random(factor.shape) < OUTLIER_PROBABILITY] *= OUTLIER_INFLATION
        sd = self._measurement_sd * np.sqrt(factor)
        return self._random.normal(self.levels, sd) + self._surroundings.sample_errors()

    def _drift(
        self, levels: np.ndarray, filters: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        given = np.tile(np.append(inputs, self._constant), (len(levels), 1))
        level = np.hstack([levels, given])[self._future, self._source]
        state = np.vstack([self._curves(self._source, self._curve, level), filters])
        push = np.einsum("ml,ml->l", self._weights, state)
        drift = np.bincount(self._cell, push, minlength=levels.size).reshape(levels.shape)
        return drift, self._rates[1:] @ state


def _final_filters(run: Run, experiment: int) -> np.ndarray:
    """(source, curve, term − 1): the filters' states after the experiment's mean path."""
    paths, responses, series = run.trajectories, run.responses, run.series
    points = stretches(run, experiment)[-1]
    forgotten = paths.time[points] < paths.time[points[-1]] - _MEMORY / responses.pole
    points = points[max(forgotten.sum() - 1, 0) :]
    sources, curves = responses.slope.shape
    nodes, known = len(series.nodes), len(series.nodes) + len(series.inputs)
    level = np.ones((sources, len(points)))
    level[:nodes], level[nodes:known] = paths.mean[:, points], paths.inputs[:, points]
    value = Curves(responses)(
        np.arange(sources)[:, None, None], np.arange(curves)[:, None], level[:, None]
    )
    rise = np.diff(value)
    rise[nodes + np.flatnonzero(series.held)] = 0

    # Over one step, in units of its length, the state is the source, its filters and its rise.
    terms = run.draws.coefficient.shape[-1]
    system = np.zeros((len(points) - 1, terms + 1, terms + 1))
    system[:, :terms, :terms] = np.multiply.outer(
        np.diff(paths.time[points]), cascade(responses.pole, terms).rates
    )
    system[:, 0, terms] = 1
    filters = np.repeat(value[..., :1] * responses.starts_steady[:, None, None], terms - 1, axis=-1)
    for point, step in enumerate(exponentials(system)):
        state = np.concatenate([value[..., point, None], filters, rise[..., point, None]], axis=-1)
        filters = state @ step[1:terms].T
    return filters
