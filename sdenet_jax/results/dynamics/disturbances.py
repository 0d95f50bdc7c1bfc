"""The future of all that acts on the nodes from outside: common causes and bursts of noise."""

from typing import final

import numpy as np

from sdenet_jax.model.components.bursts import FACTORS
from sdenet_jax.model.components.causes import DRIVERS, LAST_VALUE, driver_steps
from sdenet_jax.results.draws import pooled
from sdenet_jax.results.paths import last_point
from sdenet_jax.results.run import Run


@final
class DisturbanceProcess:
    """For the `chosen` draws, from an experiment's end. Drivers and bursts last one interval."""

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
