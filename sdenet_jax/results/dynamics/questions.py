"""Responses, shares of variance, modes and matrices, all from the same draws."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, final

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdenet_jax.errors import InputError
from sdenet_jax.model.components.causes import DRIVERS
from sdenet_jax.results.bands import INTERVAL, band, check_size, finite_numbers
from sdenet_jax.results.draws import pooled, spread_draws
from sdenet_jax.results.dynamics.effects import responses
from sdenet_jax.results.dynamics.linear import Linear
from sdenet_jax.results.dynamics.shares import variance_shares
from sdenet_jax.results.dynamics.stability import Stability, are_stable, free_nodes
from sdenet_jax.results.run import Run


class StateSpace(NamedTuple):
    """dx = (A x + B u) dt + G dW and y = C x + D u, in the user's units, stacked over draws.

    x, u and y are departures from a steady state, and W is a standard Wiener process.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    G: np.ndarray
    measurement_variance: np.ndarray
    """(draw, output): what a sensor adds to y."""
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    states: tuple[str, ...]
    """The nodes, the filters that stand for hidden steps, and any hidden drivers."""
    time_unit: str
    stable_probability: float
    stability: str
    """Which draws these are, in words."""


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
        """A row for each of the slowest modes. A draw's modes are matched by their rank.

        A loop of n nodes gives its n slowest eigenvalues. The rest belong to the links' filters.
        """
        run, system, free, interval = self.run, self._system, free_nodes(self.run), self._interval
        is_node, draws, rates = system.is_level(free), [], []
        for members, drift in system.blocks(system.loops(np.isin(system.variable, free))):
            slowest = -np.sort(-np.linalg.eigvals(drift) + 0j)
            kept = np.arange(members.shape[1]) < is_node[members].sum(1, keepdims=True)
            draws.append(system.draw[members][kept])
            rates.append(slowest[kept] * run.responses.pole)
        modes: Any = np.concatenate(rates)[np.argsort(np.concatenate(draws))].reshape(-1, len(free))
        modes = -modes
        modes.sort()
        # Of a conjugate pair, the first stands for both.
        modes = modes[:, (modes.imag > 0).mean(0) <= 0.5]
        oscillates = (modes.imag != 0).mean(0)
        with np.errstate(divide="ignore"), warnings.catch_warnings(action="ignore"):
            decay, fast, slow = band(-modes.real.clip(0), interval).values()
            periods = np.where(modes.imag != 0, 2 * np.pi / np.abs(modes.imag), np.nan)
            periods = np.where(oscillates > 0.5, periods, np.nan)
            names = "time_constant", "time_constant_low", "time_constant_high"
            columns = dict(zip(names, 1 / np.abs([decay, fast, slow]), strict=True))
        columns |= band(periods, interval, "period") | {"oscillation_probability": oscillates}
        index = pd.RangeIndex(1, len(decay) + 1, name="mode")
        return self.stability.noted(pd.DataFrame(columns, index))

    def state_space(self) -> StateSpace:
        """With every state that any draw has. One that a draw lacks only decays in it."""
        run, system = self.run, self._system
        series, pole, draws = run.series, run.responses.pole, len(self._chosen)
        known, nodes = len(series.nodes + series.inputs), len(series.nodes)
        names = (*run.sources, *(f"(driver {index + 1})" for index in range(DRIVERS)))
        # Levels come first, and a constant is no part of a departure.
        is_kept = (system.variable < known) | (system.variable >= len(run.sources))
        key = system.term * len(names) + system.variable
        keys = np.union1d(np.arange(known), key[is_kept])
        check_size(draws * len(keys) ** 2)
        (term, variable), place = np.divmod(keys, len(names)), keys.searchsorted(key)
        drift, noise = np.tile(-np.eye(len(keys)), (draws, 1, 1)), np.zeros((draws, len(keys)))
        for members, block in system.blocks(np.where(is_kept, system.draw, -1)):
            draw, at = system.draw[members], place[members]
            drift[draw[..., None], at[..., None], at[:, None]] = block
            noise[draw, at] = system.noise[members]
        unit = np.append(run.responses.span, np.ones(DRIVERS))[variable]
        is_state = (keys < nodes) | (keys >= known)
        drift = (drift * pole * unit[:, None] / unit)[:, is_state]
        noise = (noise * unit * pole**0.5)[:, is_state, None] * np.eye(is_state.sum())
        labels = (
            names[v] + f" (filter {t})" * (t > 0)
            for v, t in zip(variable, term.tolist(), strict=True)
        )
        return StateSpace(
            A=drift[..., is_state],
            B=drift[..., ~is_state],
            C=np.tile(np.eye(nodes, is_state.sum()), (draws, 1, 1)),
            D=np.zeros((draws, nodes, len(series.inputs))),
            G=noise[..., term[is_state] == 0],
            measurement_variance=pooled(run.draws.measurement_variance)[self._chosen],
            inputs=series.inputs,
            outputs=series.nodes,
            states=tuple(label for label, kept in zip(labels, is_state, strict=True) if kept),
            time_unit=series.time_unit,
            stable_probability=self.stability.share,
            stability=self.stability.sentence,
        )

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
