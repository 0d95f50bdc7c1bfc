"""The dynamics of posterior draws, from which every forecast and response is computed.

A link passes its source's level through its curve, and that signal through a cascade of low-pass
filters. It adds a weighted sum of the signal and the filters' states to its target's rate of
change. This is the system of `results.run` in state-space form, without its noise.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from sdenet_jax.analysis.draws import occurrences
from sdenet_jax.analysis.run import Responses, Run
from sdenet_jax.core.linalg.cascade import cascade, ramp_flows

HUGE = 1e100
"""An unstable draw stops here, far outside any band of interest, rather than turn into NaN."""


class Curves(NamedTuple):
    """One curve for each of some links, as straight pieces. It takes (*link, case) levels."""

    first_knot: np.ndarray
    """(*link, 1)"""
    spacing: np.ndarray
    """(*link, 1). The knots are even, so a level's piece is found without a search."""
    row: np.ndarray
    """(*link, 1): of `intercept` and `slope`. Links with the same source and curve share one."""
    intercept: np.ndarray
    """(row, piece)"""
    slope: np.ndarray

    @classmethod
    def of(cls, responses: Responses, source: np.ndarray, curve: np.ndarray) -> Self:
        _, curves, knots = responses.value.shape
        distinct, row = np.unique((source * curves + curve).ravel(), return_inverse=True)
        its_source, its_curve = np.divmod(distinct[:, None], curves)
        used = np.arange(knots) if curve.any() else np.array([0, knots - 1])
        level = responses.level[its_source, used].astype(float)
        value = responses.value[its_source, its_curve, used].astype(float)
        gap = np.diff(level)
        slope = np.divide(np.diff(value), gap, out=np.zeros_like(gap), where=gap > 0)
        return cls(
            first_knot=responses.level[source, :1],
            spacing=responses.span[source, None] / (len(used) - 1),
            row=row.reshape(*source.shape, 1),
            intercept=value[:, :-1] - slope * level[:, :-1],
            slope=slope,
        )

    def __call__(self, level: np.ndarray) -> np.ndarray:
        piece = self._piece(level)
        return self.intercept.take(piece, mode="clip") + self.slope.take(piece, mode="clip") * level

    @property
    def steepest(self) -> np.ndarray:
        """(link,)"""
        return np.abs(self.slope).max(-1)[self.row[:, 0]]

    def slopes(self, level: np.ndarray) -> np.ndarray:
        return self.slope.take(self._piece(level), mode="clip")

    def _piece(self, level: np.ndarray) -> np.ndarray:
        if (pieces := self.slope.shape[1]) == 1:
            return self.row
        position = (level - self.first_knot) / self.spacing
        return self.row * pieces + position.clip(0, pieces - 1).astype(int)


class State(NamedTuple):
    """Cases are copies of a draw that run side by side, such as candidate experiments."""

    levels: np.ndarray
    """(draw, variable, case). The variables are the run's sources, or some of them."""
    filters: np.ndarray
    """(term − 1, link, case)"""


class Dynamics(NamedTuple):
    """Some draws, with all their links in one list, so that only links that exist cost anything.

    Levels and times are in the run's units.
    """

    draw: np.ndarray
    """(link,), in increasing order."""
    target: np.ndarray
    """(link,): a position among the variables."""
    source: np.ndarray
    curve: np.ndarray
    """(link,): as in `Occurrences`, like the next two."""
    coefficient: np.ndarray
    mean_slope: np.ndarray
    curves: Curves
    weights: np.ndarray
    """(term, link): on the link's signal, and then on its filters' states."""
    filter_rates: np.ndarray
    """(term − 1, term): the filters' rates of change, from the same."""

    @classmethod
    def of(
        cls,
        run: Run,
        draws: np.ndarray | None = None,
        free: np.ndarray | None = None,
        variables: np.ndarray | None = None,
    ) -> Self:
        """Each argument is all that there are, unless it is given.

        Args:
            draws: Indices of pooled draws, which may repeat.
            free: The nodes that follow their links. Every other variable has no drift.
            variables: The sources to keep, in increasing order: the free nodes and their parents
                at least.
        """
        links = occurrences(run, draws, free)
        variables = np.arange(len(run.sources)) if variables is None else variables
        signals, rates = cascade(run.responses.pole, links.coefficient.shape[-1])
        return cls(
            draw=links.draw,
            target=np.searchsorted(variables, links.target),
            source=np.searchsorted(variables, links.source),
            curve=links.curve,
            coefficient=links.coefficient,
            mean_slope=links.mean_slope,
            curves=Curves.of(run.responses, links.source, links.curve),
            weights=np.ascontiguousarray((links.coefficient @ signals).T),
            filter_rates=rates[1:],
        )

    @property
    def steady_weight(self) -> np.ndarray:
        """(link,): on the signal, once the filters have settled to it."""
        return self.weights.sum(0)

    def settled(self, levels: np.ndarray) -> State:
        """The state after these levels have lasted for ever."""
        return State(levels, self.signals(levels)[None].repeat(len(self.filter_rates), axis=0))

    def drift(self, state: State) -> State:
        """The state's rate of change."""
        terms = np.concatenate([self.signals(state.levels)[None], state.filters])
        effects = np.einsum("ml,mlc->lc", self.weights, terms)
        return State(self._totals(effects, state.levels), np.tensordot(self.filter_rates, terms, 1))

    def steady_drift(self, levels: np.ndarray) -> np.ndarray:
        """The levels' rates of change once the filters have settled. It is 0 at a steady state."""
        return self._totals(self.steady_weight[:, None] * self.signals(levels), levels)

    def step(
        self, state: State, duration: float, push: np.ndarray, imposed: tuple, bounds: Any = None
    ) -> State:
        """One step of Heun's method, which has weak order 2 if the noise is additive.

        Args:
            push: (draw, k): what noise and common causes add to the first k variables.
            imposed: An index into (variable, case), and the levels that are set there.
            bounds: The lowest and the highest levels.
        """
        lowest, highest = bounds or (-HUGE, HUGE)

        def moved(levels_rate: np.ndarray, filters_rate: np.ndarray) -> State:
            levels = state.levels + duration * levels_rate
            levels[:, : push.shape[1]] += push[..., None]
            levels = levels.clip(lowest, highest)
            levels[:, imposed[0]] = imposed[1]
            return State(levels, state.filters + duration * filters_rate)

        first = self.drift(state)
        second = self.drift(moved(*first))
        return moved((first.levels + second.levels) / 2, (first.filters + second.filters) / 2)

    def fastest_rate(self, run: Run) -> float:
        """A bound on it, in terms that do not depend on the nodes' units."""
        span, nodes = run.responses.span, len(run.series.nodes)
        scale = span[self.source] / span[self.target] * (self.source < nodes)
        rate = np.abs(self.coefficient).sum(-1) * self.curves.steepest * scale
        return np.bincount(self.draw * nodes + self.target, rate).max(initial=0)

    def slopes(self, levels: np.ndarray) -> np.ndarray:
        """(link,): of each curve, at the levels of a single case."""
        return self.curves.slopes(levels[self.draw, self.source])[:, 0]

    def signals(self, levels: np.ndarray) -> np.ndarray:
        """(link, case): each source's level, passed through the link's curve."""
        draws, variables, cases = levels.shape
        by_cell = levels.reshape(draws * variables, cases)
        return self.curves(by_cell.take(self.draw * variables + self.source, axis=0))

    def _totals(self, effects: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """(link, case) effects, summed by target into the shape of `levels`."""
        _, variables, cases = levels.shape
        entry = (self.draw * variables + self.target)[:, None] * cases + np.arange(cases)
        return np.bincount(entry.ravel(), effects.ravel(), levels.size).reshape(levels.shape)


def filter_states(
    signals: np.ndarray, steps: np.ndarray, terms: int, before: np.ndarray, ramps: Any = True
) -> Iterator[np.ndarray]:
    """The exact (term, signal) state at each time: the signal, and then its filters.

    Args:
        signals: (time, signal), all known in advance.
        steps: The gaps between the times, in sampling intervals.
        before: (signal,): the value to which the filters had settled.
        ramps: (signal,): is it linear between the times? If not, it is held.
    """
    yield (state := np.vstack([signals[0], np.tile(before, (terms - 1, 1))]))
    for flow, signal in zip(ramp_flows(steps, terms), signals[1:], strict=True):
        filters = flow[1:] @ np.vstack([state, (signal - state[0]) * ramps])
        yield (state := np.vstack([signal, filters]))
