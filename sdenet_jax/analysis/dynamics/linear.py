"""Draws as one sparse linear system, which answers for responses, variances, modes and exports."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from sdenet_jax.analysis.draws import mean_burst_factor, pooled
from sdenet_jax.analysis.dynamics.system import HUGE, Dynamics
from sdenet_jax.analysis.run import Run
from sdenet_jax.core.causes import DRIVERS, LAST_VALUE
from sdenet_jax.core.linalg.exponentials import exponentials

_BATCH = 1_000_000
"""Entries of the dense matrices that are worked on at once."""


class Linear(NamedTuple):
    """dx = drift x dt + noise dW, with the draws side by side, and curves at their mean slopes.

    A state is a variable's level, or one of its filters that a link reads. Levels are in spans
    and times in sampling intervals, so that the user's units do not sway any rounding.
    """

    drift: csr_array
    noise: np.ndarray
    """(state,), like the rest. Each state's noise is independent."""
    draw: np.ndarray
    """In increasing order."""
    variable: np.ndarray
    """The run's sources, and then the hidden drivers."""
    term: np.ndarray
    """0 for a level."""

    @classmethod
    def of(
        cls,
        run: Run,
        chosen: np.ndarray,
        free: np.ndarray | None = None,
        dynamics: Dynamics | None = None,
        drivers: bool = False,
    ) -> Self:
        """The system of some pooled draws.

        Args:
            free: The nodes that follow their links, by default all.
            dynamics: Those of `chosen` and `free`, if they are at hand or have been changed.
            drivers: Include the common drivers, as Ornstein–Uhlenbeck processes.
        """
        free = np.arange(len(run.series.nodes)) if free is None else free
        links = Dynamics.of(run, chosen, free) if dynamics is None else dynamics
        span, pole, terms = run.responses.span, run.responses.pole, len(links.weights)
        shape, each = (len(chosen), len(span) + DRIVERS, terms), np.arange(len(chosen))[:, None]

        def key(draw: Any, variable: Any, term: Any = 0) -> Any:
            return np.ravel_multi_index(np.broadcast_arrays(draw, variable, term), shape)

        weights = links.weights * links.mean_slope * span[links.source] / span[links.target]
        term, link = np.nonzero(weights)
        read = key(links.draw[link], links.source[link], term)
        entries = [(key(links.draw, links.target)[link], read, weights[term, link] / pole)]
        for stage, rates in enumerate(links.filter_rates / pole, 1):
            fed = np.unique((read - term)[term >= stage])[:, None]
            entries.append((fed + stage, fed + np.arange(stage + 1), rates[: stage + 1]))

        bursts, levels = mean_burst_factor(run, chosen), key(each, free)
        process = pooled(run.draws.process_variance)[chosen][:, free] / span[free] ** 2 / pole
        noisy, variance = levels, process * bursts
        if drivers and (causes := run.disturbances) is not None:
            hidden = key(each, len(span) + np.arange(DRIVERS))
            rate = pooled(causes.driver_rate)[chosen]
            loading = pooled(causes.loading)[chosen][:, free, :DRIVERS, :2] @ [1, LAST_VALUE]
            entries.append((levels[..., None], hidden[:, None], loading / span[free, None] / pole))
            entries.append((hidden, hidden, -rate))
            # A driver's mean over one interval has unit variance.
            power = rate**3 / (rate + np.expm1(-rate)) * bursts
            noisy, variance = np.hstack([levels, hidden]), np.hstack([variance, power])

        flat = ([part.ravel() for part in np.broadcast_arrays(*entry)] for entry in entries)
        rows, columns, values = map(np.concatenate, zip(*flat, strict=True))
        keys = np.unique(np.concatenate([rows, columns, noisy.ravel()]))
        drift = csr_array((values, tuple(keys.searchsorted([rows, columns]))), (len(keys),) * 2)
        drift.eliminate_zeros()
        noise = np.zeros(len(keys))
        noise[keys.searchsorted(noisy)] = np.sqrt(variance)
        return cls(drift, noise, *np.unravel_index(keys, shape))

    def is_level(self, variables: Any) -> np.ndarray:
        """(state,): is it the level of one of these?"""
        return np.isin(self.variable, variables) & (self.term == 0)

    def downstream(self, marked: np.ndarray, through: np.ndarray | None = None) -> np.ndarray:
        """(state,): the marked ones and all that they act on, if given only `through` some."""
        graph: Any = (self.drift if through is None else self.drift * through[:, None]).T != 0
        return dijkstra(graph, indices=np.flatnonzero(marked), min_only=True) < np.inf

    def fastest_mode(self) -> float:
        """Roughly the largest modulus of any eigenvalue, by the power method."""
        state, growth = np.random.default_rng(0).normal(size=len(self.draw)), []
        for _ in range(60):
            state = self.drift @ state
            growth.append(np.linalg.norm(state) + 1e-300)
            state /= growth[-1]
        return float(np.exp(np.log(growth[20:]).mean()))

    def loops(self, among: np.ndarray) -> np.ndarray:
        """(state,): a label for each strongly connected part of some states, and −1 for the rest.

        Links between such parts change no eigenvalue.
        """
        label = np.full(len(among), -1)
        if among.any():
            label[among] = connected_components(self.drift[among][:, among], connection="strong")[1]
        return label

    def blocks(self, label: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of (block, member) states that share a label of 0 or more, with dense drifts."""
        states = np.flatnonzero(label >= 0)
        states = states[np.argsort(label[states], kind="stable")]
        sizes = np.bincount(label[states])[label[states]]
        for size in np.unique(sizes).tolist():
            blocks, batch = states[sizes == size].reshape(-1, size), max(_BATCH // size**2, 1)
            for members in np.split(blocks, range(batch, len(blocks), batch)):
                part = self.drift[members.ravel()][:, members.ravel()].tocoo()
                (block, row), (other, column) = np.divmod(part.row, size), np.divmod(part.col, size)
                dense, own = np.zeros((len(members), size, size)), block == other
                dense[block[own], row[own], column[own]] = part.data[own]
                yield members, dense


def stepper(drift: np.ndarray) -> Callable[[np.ndarray, float], np.ndarray]:
    """A function that takes (block, state, case) states exactly over a gap, without noise."""
    speed = np.abs(drift).sum(-1).max()

    @cache
    def flow(gap: float) -> np.ndarray:
        if gap * speed < 0.5:
            return exponentials(drift * gap)
        return (flow(gap / 2) @ flow(gap / 2)).clip(-HUGE, HUGE)

    def step(states: np.ndarray, gap: float) -> np.ndarray:
        if flow.cache_info().currsize > 64:
            flow.cache_clear()
        # Rounded, so that even gaps share their flow, as do their doubles.
        digits, exponent = math.frexp(gap)
        return (flow(math.ldexp(round(digits, 12), exponent)) @ states).clip(-HUGE, HUGE)

    return step
