"""A Kalman filter for each posterior draw, which forecasts every measurement from those before.

The means follow the draw's whole `Dynamics`. The covariance is kept for the nodes, the drivers and
the experiment's own levels only. The links' filters add no noise of their own, so they count as
known: an update moves them as if the source had reached its new level in a straight line.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple, final

import numpy as np

from sdenet_jax.analysis.draws import mean_burst_factor, pooled
from sdenet_jax.analysis.dynamics.linear import Linear
from sdenet_jax.analysis.dynamics.local import at_typical_levels, in_group
from sdenet_jax.analysis.dynamics.system import Dynamics, State, filter_states
from sdenet_jax.analysis.paths import noise_factor
from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.scores.task import Piece
from sdenet_jax.core.causes import CAUSES, DRIVERS, LAST_VALUE, driver_steps
from sdenet_jax.core.grid import SAME_TIME, input_levels

_INSTANT = 1e-6
"""In intervals. A held input is read so far inside a step."""


class Forecast(NamedTuple):
    """Normal forecasts: of one row by each draw, or of many rows."""

    mean: np.ndarray
    """(draw or row, node)"""
    variance: np.ndarray
    log_density: np.ndarray
    """(draw or row,): of the row's scored values together."""


class _Flow(NamedTuple):
    """Over one gap, for the nodes in spans."""

    transition: np.ndarray
    from_drivers: np.ndarray
    """(draw, node, 2 × driver)"""
    noise: np.ndarray
    filter_shares: np.ndarray
    """(term − 1,): how much of a ramp each filter has taken on at its end."""


@final
class Filter:
    """The covariance is of the nodes, the drivers, their last values and any offsets, in spans."""

    def __init__(self, run: Run, chosen: np.ndarray) -> None:
        self._run, self._chosen, self._nodes = run, chosen, len(run.series.nodes)
        draws, causes, nodes = run.draws, run.disturbances, self._nodes
        self._span, self._pole = run.responses.span[:nodes], run.responses.pole
        self._burst_factor = mean_burst_factor(run, chosen)
        self._process = pooled(draws.process_variance)[chosen] * self._burst_factor
        self._measurement = pooled(draws.measurement_variance)[chosen] / self._span**2
        self._loading = np.zeros((len(chosen), nodes, CAUSES, 2))
        self._sample_loading, self._rate = np.zeros_like(self._process), np.ones((1, DRIVERS))
        if causes is not None:
            self._loading = pooled(causes.loading)[chosen]
            self._rate = pooled(causes.driver_rate)[chosen]
            self._sample_loading = pooled(causes.sample_loading)[chosen] / self._span
        now, last = np.moveaxis(self._loading[:, :, :DRIVERS], -1, 0)
        self._driver_loading = np.dstack([now, LAST_VALUE * last])
        self._typical = at_typical_levels(run).trajectories.mean
        offsets = np.eye(nodes, 0 if run.baselines is None else nodes)
        self._measures = np.hstack([np.eye(nodes, nodes + 2 * DRIVERS), offsets])
        self._dynamics, self._flow = lru_cache(self._dynamics_of), lru_cache(self._flow_over)

    def forecasts(self, piece: Piece) -> Iterator[Forecast]:
        """Of each row that has a scored value."""
        return (each for each, *_ in self._filtered(piece) if each is not None)

    def estimates(self, piece: Piece) -> Iterator[list[np.ndarray]]:
        """Just after each row: the levels with the experiment's offsets, the drivers, and those
        offsets. Each is a (2, draw, …) pair of a mean and a variance."""
        nodes, size, span = self._nodes, self._measures.shape[1], self._span[:, None]
        offsets = np.eye(size)[nodes + 2 * DRIVERS :]
        drivers = np.eye(DRIVERS, size, nodes)
        readouts = self._measures * span, drivers, offsets * span[: len(offsets)]
        for _, mean, covariance in self._filtered(piece):
            yield [np.array([mean @ x.T, (x @ covariance * x).sum(-1).clip(0)]) for x in readouts]

    def _filtered(self, piece: Piece) -> Iterator[tuple[Forecast | None, np.ndarray, np.ndarray]]:
        """Each row's forecast, and the mean and covariance once it has been seen."""
        experiment, nodes = piece.experiment, self._nodes
        times, last_gap = experiment.times[piece.rows], 1.0
        groups = 0 * piece.rows if experiment.group is None else experiment.group[piece.rows]
        state, others, covariance = self._start(piece)
        for index, values in enumerate(experiment.values[piece.rows]):
            before = max(index - 1, 0)
            system, gap = (groups[before], experiment.clamped), times[index] - times[before]
            # Rounded, so that nearly equal gaps share their flow.
            gap, shares = float(f"{gap * self._pole:.3g}"), np.zeros(len(state.filters))
            if gap > SAME_TIME:
                flow = self._flow(*system, gap)
                others, covariance = self._propagated(flow, others, covariance, last_gap, gap)
                push = np.einsum("dns,ds->dn", self._driver_loading, others[:, : 2 * DRIVERS])
                state = self._advanced(piece, system, state, push, times[before], times[index])
                last_gap, shares = gap, flow.filter_shares

            mean = np.hstack([state.levels[:, :nodes, 0] / self._span, others])
            expected = mean @ self._measures.T
            spread = self._spread(covariance, expected * self._span)
            miss, seen, forecast = values / self._span - expected, np.isfinite(values), None
            if (scored := piece.is_scored[index]).any():
                density = log_density(miss[:, scored], spread[:, scored][..., scored])
                variance = np.diagonal(spread, 0, 1, 2) * self._span**2
                units = np.log(self._span[scored]).sum()
                forecast = Forecast(expected * self._span, variance, density - units)

            shared = self._measures[seen] @ covariance
            gain = np.linalg.solve(spread[:, seen][..., seen], shared).mT
            mean += np.einsum("dsn,dn->ds", gain, miss[:, seen])
            covariance -= gain @ shared
            covariance = (covariance + covariance.mT) / 2
            yield forecast, mean, covariance
            levels, others = state.levels.copy(), mean[:, nodes:]
            levels[:, :nodes, 0] = mean[:, :nodes] * self._span
            # Each filter takes its share of its signal's correction.
            signals = self._dynamics(*system)[0].signals
            change = shares[:, None, None] * (signals(levels) - signals(state.levels))
            state = State(levels, state.filters + change) if index else self._rested(system, levels)

    def _start(self, piece: Piece) -> tuple[State, np.ndarray, np.ndarray]:
        """The prior: nodes anywhere among the fit's levels, the other means, and the covariance."""
        run, nodes, count = self._run, self._nodes, len(self._chosen)
        levels = np.ones((count, len(run.sources), 1))
        levels[:, :nodes, 0] = self._typical.mean(1)
        inputs = self._inputs(piece, piece.experiment.times[piece.rows[:1]])
        levels[:, nodes : nodes + len(inputs)] = inputs
        offset = error = np.zeros(0)
        if (own := run.baselines) is not None:
            offset = np.zeros(nodes) if piece.person is None else own.offset[piece.person, :nodes]
            error = own.spread if piece.person is None else own.error[piece.person]
        spread, span = self._typical.std(1) / self._span + _INSTANT, self._span[: len(offset)]
        for node, level in piece.experiment.clamped:
            levels[:, node], spread[node] = level - (0 if own is None else offset[node]), 0
        variances = np.hstack([spread, np.ones(2 * DRIVERS), error / span]) ** 2
        others = np.tile(np.append(np.zeros(2 * DRIVERS), offset / span), (count, 1))
        state = self._rested((0, piece.experiment.clamped), levels)
        return state, others, np.tile(np.diag(variances), (count, 1, 1))

    def _rested(self, system: tuple, levels: np.ndarray) -> State:
        dynamics = self._dynamics(*system)[0]
        had_past = self._run.responses.starts_steady[dynamics.source, None]
        return State(levels, dynamics.settled(levels).filters * had_past)

    def _dynamics_of(self, group: int, clamped: tuple) -> tuple[Dynamics, np.ndarray, float]:
        """The dynamics, which nodes are free, and the steps to take in an interval."""
        is_free = np.isin(np.arange(self._nodes), list(dict(clamped)), invert=True)
        dynamics = Dynamics.of(in_group(self._run, group), self._chosen, np.flatnonzero(is_free))
        steepest = dynamics._replace(mean_slope=dynamics.curves.steepest)
        fastest = Linear.of(self._run, self._chosen, dynamics=steepest).fastest_mode()
        # Heun's error is then far below a forecast's. A draw that needs more is no account of
        # the data, and may run away.
        return dynamics, is_free, np.clip(1.5 * fastest, 4, 60)

    def _flow_over(self, group: int, clamped: tuple, gap: float) -> _Flow:
        (dynamics, is_free, _), nodes = self._dynamics(group, clamped), self._nodes
        terms = len(dynamics.weights)
        *_, ramped = filter_states(np.array([[0.0], [1.0]]), np.array([gap]), terms, np.zeros(1))
        # A ramp's end is also a step's mean, so a link acts within the gap as if it were direct.
        shares = ramped[:, 0]
        drift = np.zeros((len(self._chosen), nodes, len(self._run.sources)))
        links = dynamics.draw, dynamics.target, dynamics.source
        np.add.at(drift, links, shares @ dynamics.weights * dynamics.mean_slope)
        duration, per_span = gap / self._pole, is_free / self._span
        drift = drift[..., :nodes] * self._span * per_span[:, None] * duration
        # Scaling and squaring, from a step so short that the series may end at its square.
        doublings = math.ceil(math.log2(max(np.abs(drift).sum(-1).max() / 0.05, 1)))
        drift, duration = drift / 2**doublings, duration / 2**doublings
        middle = np.eye(nodes) + drift / 2
        transition = np.eye(nodes) + drift @ middle
        pushed = middle @ (self._driver_loading * per_span[:, None] * duration)
        noise = (middle * (self._process * per_span**2 * duration)[:, None]) @ middle.mT
        for _ in range(doublings):
            noise = noise + transition @ noise @ transition.mT
            pushed, transition = pushed + transition @ pushed, transition @ transition
        return _Flow(transition, pushed, noise, shares[1:])

    def _propagated(
        self, flow: _Flow, others: np.ndarray, covariance: np.ndarray, last_gap: float, gap: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The drivers take their step first, and push the nodes through the gap."""
        nodes, identity = self._nodes, np.eye(covariance.shape[-1])
        now, drivers = nodes + np.arange(DRIVERS), slice(nodes, nodes + 2 * DRIVERS)
        kept, fresh = driver_steps(self._rate, np.array(last_gap), np.array(gap))
        first, second = np.tile(identity, (2, len(covariance), 1, 1))
        first[:, now + DRIVERS], first[:, now, now] = identity[now], kept
        second[:, :nodes, :nodes], second[:, :nodes, drivers] = flow.transition, flow.from_drivers
        covariance = first @ covariance @ first.mT
        covariance[:, now, now] += fresh * self._burst_factor
        covariance = second @ covariance @ second.mT
        covariance[:, :nodes, :nodes] += flow.noise
        return np.einsum("dij,dj->di", first[:, nodes:, nodes:], others), covariance

    def _advanced(
        self, piece: Piece, system: tuple, state: State, push: np.ndarray, start: float, end: float
    ) -> State:
        (dynamics, is_free, pace), nodes = self._dynamics(*system), self._nodes
        times = np.linspace(start, end, math.ceil((end - start) * self._pole * pace) + 1)
        step, inside = times[1] - times[0], _INSTANT / self._pole
        firsts = self._inputs(piece, times[:-1] + inside)
        lasts = self._inputs(piece, times[1:] - inside)
        pushes = np.tile(push, (len(times) - 1, 1, 1))
        if (causes := self._run.disturbances) is not None:
            origin = piece.origin_among(causes.calendar.origin)
            signals = causes.calendar.signals((times[1:] - step / 2 - origin) * self._pole)
            pushes += np.tensordot(signals, self._loading[:, :, DRIVERS:], ((0, 1), (2, 3)))
        inputs = slice(nodes, nodes + len(firsts))
        for push, first, last in zip(pushes, firsts.T, lasts.T, strict=True):
            state.levels[:, inputs, 0] = first
            state = dynamics.step(state, step, step * push * is_free, (inputs, last[:, None]))
        return state

    def _inputs(self, piece: Piece, times: np.ndarray) -> np.ndarray:
        """(input, time)"""
        fine = (times - piece.experiment.times[0]) * self._pole
        levels = input_levels(piece.experiment, self._run.series.held, 1 / self._pole, fine, False)
        if (own := self._run.baselines) is None or piece.person is None:
            return levels
        return levels - own.offset[piece.person, self._nodes :, None]

    def _spread(self, covariance: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """The covariance of the next measurements, which are expected at these levels."""
        own = self._measurement * noise_factor(self._run, expected)
        shared = self._sample_loading[:, None] * self._sample_loading[..., None]
        noise = own[..., None] * np.eye(self._nodes) + shared
        spread = self._measures @ covariance @ self._measures.T + noise
        # Or rounding would make a runaway draw's singular.
        return spread * (1 + 1e-12 * np.eye(self._nodes))


def mixture_moments(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of the draws' mixture, but for any that ran 30 deviations away."""
    reach = 30**2 * np.nanmedian(variance, axis=0) + np.finfo(float).tiny
    gap = (mean - np.nanmedian(mean, axis=0)) ** 2 + variance
    is_near = gap <= np.maximum(reach, np.nanmedian(gap, axis=0))
    return mean.mean(0, where=is_near), mean.var(0, where=is_near) + variance.mean(0, where=is_near)


def log_density(miss: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Of normal errors along the last axis."""
    squares = (miss * np.linalg.solve(covariance, miss[..., None])[..., 0]).sum(-1)
    density = -(squares + np.linalg.slogdet(2 * np.pi * covariance).logabsdet) / 2
    return np.where(squares >= 0, np.nan_to_num(density, nan=-np.inf), -np.inf)
