"""Responses, shares of variance, modes and matrices, all from the same draws."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, final

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdenet_jax.analysis.bands import INTERVAL, band, check_size, finite_numbers
from sdenet_jax.analysis.draws import pooled, spread_draws
from sdenet_jax.analysis.dynamics.effects import responses
from sdenet_jax.analysis.dynamics.linear import Linear, stepper
from sdenet_jax.analysis.dynamics.stability import Stability, are_stable, free_nodes
from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.words import unlike
from sdenet_jax.core.causes import DRIVERS
from sdenet_jax.errors import InputError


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
        """A `share` is the mean over the draws, so those of one target and time add up to 1."""
        run, system, times = self.run, self._system, self.horizons(times)
        free, causes = free_nodes(run), {}
        if (found := run.causes) is not None:
            every = zip(found.name, found.kind, found.gain[0], strict=True)
            causes = {name: gain for name, kind, gain in every if kind in ("driver", "shocks")}
        targets = [run.series.nodes[node] for node in free]
        sources = targets + [unlike(name, run.sources) for name in causes]
        check_size((system.draw[-1] + 1) * len(times) * len(targets) * (len(sources) + DRIVERS))
        variance = _variances(system, free, len(run.sources), times * run.responses.pole)
        if run.disturbances is not None:
            sources.append(unlike("other causes", run.sources))
            patterns = np.reshape([gain[free] for gain in causes.values()], (-1, len(free)))
            patterns = patterns / run.responses.span[free]
            owner = np.eye(len(sources))[_owners(system, free, len(run.sources), patterns)]
            own, driven = np.split(variance, [len(free)], -1)
            variance = driven @ owner[:, None]
            variance[..., : len(free)] += own
        with np.errstate(invalid="ignore"):  # A node without noise has no shares.
            shares = np.moveaxis(variance / variance.sum(-1, keepdims=True), 1, -1)
        columns = band(shares, self._interval, "share") | {"share": shares.mean(0)}
        labels = {"target": targets, "source": sources, "time": times}
        index = pd.MultiIndex.from_product([*labels.values()], names=[*labels])
        table = pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index)
        return self.stability.noted(table.reset_index())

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
        states = zip(variable[is_state], term[is_state].tolist(), strict=True)
        return StateSpace(
            A=drift[..., is_state],
            B=drift[..., ~is_state],
            C=np.tile(np.eye(nodes, is_state.sum()), (draws, 1, 1)),
            D=np.zeros((draws, nodes, len(series.inputs))),
            G=noise[..., term[is_state] == 0],
            measurement_variance=pooled(run.draws.measurement_variance)[self._chosen],
            inputs=series.inputs,
            outputs=series.nodes,
            states=tuple(names[v] + f" (filter {t})" * (t > 0) for v, t in states),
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


def _variances(
    system: Linear, free: np.ndarray, first_driver: int, times: np.ndarray
) -> np.ndarray:
    """(draw, time, node, noise): the integral of each squared response to each noise, up to then.

    At time 0 it is the integrand, so that the shares there are their limits.
    """
    is_node = system.is_level(free)
    is_noise = is_node | (system.variable >= first_driver)
    draws = system.draw[-1] + 1
    found = np.zeros((draws, len(times), len(free), is_noise.sum() // draws))
    # By Boole's rule, with up to eight panels in each doubling of the time.
    boole = np.array([14, 64, 24, 64, 14]) / 45
    doublings = 2.0 ** np.arange(np.log2(max(8 * times[-1], 1))) / 8
    ends = np.union1d(np.append(doublings, 0), times)
    for members, drift in system.blocks(np.where(system.downstream(is_noise), system.draw, -1)):
        block, step = np.arange(len(members))[:, None], stepper(drift)
        rows, columns = (
            x[members].nonzero()[1].reshape(len(block), -1) for x in (is_node, is_noise)
        )
        state = np.zeros((*members.shape, columns.shape[1]))
        state[block, columns, np.arange(columns.shape[1])] = system.noise[members[block, columns]]
        square, total, draw = state[block, rows] ** 2, 0, system.draw[members[:, 0]]
        found[draw, 0] = square
        for start, end in pairwise(ends):
            panels = 2 ** int(np.ceil(np.log2(max(8 * (end - start) / max(start, 1), 1))))
            gap = (end - start) / panels / 4
            for _ in range(panels):
                total += gap * boole[0] * square
                for weight in boole[1:]:
                    state = step(state, gap)
                    square = state[block, rows] ** 2
                    total += gap * weight * square
            if end in times:
                found[draw, times.searchsorted(end)] = total
    return found


def _owners(
    system: Linear, free: np.ndarray, first_driver: int, patterns: np.ndarray
) -> np.ndarray:
    """(draw, driver): the node or the cause whose reach is most like the driver's, or else −1.

    Drivers are interchangeable between draws, and one that reaches a single node is that node's
    own coloured noise. `patterns` are the (cause, node) gains of the causes that were found.
    """
    is_node = system.is_level(free)
    noise = system.noise[is_node].reshape(-1, 1, len(free)) + 1e-12
    loading = system.drift[is_node] @ (
        system.variable[:, None] == first_driver + np.arange(DRIVERS)
    )
    reach = loading.reshape(-1, len(free), DRIVERS).mT / noise
    known = np.hstack([np.tile(np.eye(len(free)), (len(noise), 1, 1)), patterns / noise])
    likeness = (reach @ known.mT) ** 2 / (known**2).sum(-1)[:, None]
    # The least squared cosine that makes a driver count for a node, and for a cause.
    least = np.repeat([0.95, 0.5], [len(free), len(patterns)])
    likeness *= likeness >= least * (reach**2).sum(-1, keepdims=True)
    return np.where(likeness.any(-1), likeness.argmax(-1), -1)
