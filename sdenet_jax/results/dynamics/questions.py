"""Responses, shares of variance, modes and matrices, all from the same draws."""

from collections.abc import Sequence
from functools import cached_property
from typing import final

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdenet_jax.errors import InputError
from sdenet_jax.results.bands import INTERVAL, finite_numbers
from sdenet_jax.results.draws import spread_draws
from sdenet_jax.results.dynamics.effects import responses
from sdenet_jax.results.dynamics.linear import Linear
from sdenet_jax.results.dynamics.shares import variance_shares
from sdenet_jax.results.dynamics.stability import Stability, are_stable, free_nodes, time_constants
from sdenet_jax.results.dynamics.state_space import StateSpace, state_space
from sdenet_jax.results.run import Run


@final
class Questions:
    """Of the stable ones among at most so many `draws`. See the like methods of `Posterior`."""

    def __init__(self, run: Run, draws: int, interval: float = INTERVAL) -> None:
        self.run, self._interval = run, interval
        chosen, free = spread_draws(run, draws), free_nodes(run)
        self.stability = Stability.of(run, are_stable(run, chosen, free))
        self._chosen = chosen[self.stability.is_used]
        self._system = Linear.of(run, self._chosen, free, drivers=True)

    def responses(self, sources: Sequence[int], times: ArrayLike | None, kind: str) -> pd.DataFrame:
        times = self.horizons(times)
        table = responses(self.run, self._system, sources, times, kind, self._interval)
        return self.stability.noted(table)

    def variance_shares(self, times: ArrayLike | None) -> pd.DataFrame:
        table = variance_shares(self.run, self._system, self.horizons(times), self._interval)
        return self.stability.noted(table)

    @cached_property
    def time_constants(self) -> pd.DataFrame:
        return self.stability.noted(time_constants(self.run, self._system, self._interval))

    def state_space(self) -> StateSpace:
        return state_space(self.run, self._system, self._chosen, self.stability)

    def horizons(self, times: ArrayLike | None) -> np.ndarray:
        """The times, checked. By default 30 to 60 even ones, until the slowest mode has faded."""
        if times is None:
            longest = max(np.ptp(experiment.times) for experiment in self.run.series.experiments)
            slowest, pole = self.time_constants["time_constant"].iloc[0], self.run.responses.pole
            intervals = max(min(3 * slowest, longest) * pole, 5)
            step = 2 ** np.ceil(np.log2(intervals / 60))
            return np.arange(np.ceil(intervals / step) + 1) * step / pole
        found = np.atleast_1d(finite_numbers(times, "times"))
        if found.min() < 0:
            raise InputError("times count from the change, in the fit's unit. Give none below 0.")
        return np.unique(found)
