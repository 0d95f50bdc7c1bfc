"""The shapes that a link may take, and each one's mean over every sampling interval.

A link is a set of these responses, each with a weight. A source is taken to be linear between its
samples, so a response sees some of its source's change within the same interval.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.core.grid import Floats, Grid
from sdenet_jax.core.linalg.cascade import cascade
from sdenet_jax.core.linalg.exponentials import exponentials
from sdenet_jax.core.links.bases import Laguerre
from sdenet_jax.core.links.kernels import Kernel, Relay

TERMS = 8
"""Of the all-pass series. The slowest relay's next term is a twentieth of its gain."""
_IMPULSE_LENGTH = 40
"""In intervals, by when every term has died away."""
_DIRECT_ODDS, _SUDDEN_ODDS, _SUDDEN_LEAD = 0.5, 0.05, 0.3
"""Prior odds of a direct link into a usual target, and into a very fast one."""
_FILTER_ODDS = 0.17
"""Links often have several responses. With fewer, a relayed gain's interval is too narrow."""
_SLOW_SIZE = 0.3
"""A filter whose gain is above 1 is a slow one, and its prior is wider by this power of that."""
_DELAYS, _DELAY_ODDS = (1, 2, 3), 0.03
"""In intervals. Their odds are low, since a delayed link can stand in for a chain of two."""
_SIGMOID_ODDS = 0.1
_FEEDBACK_ODDS = 0.1
"""That a node acts on itself through each filter, by way of a hidden node."""
_LAST_VALUE_ODDS, _LAST_CHANGE_ODDS = 0.04, 0.015
"""Of a link that acts in steps, on its source's last sample alone, and of one on its growth."""
_INERTIA_ODDS = 0.02
"""That a node goes on with its own last change, and with the change in that."""


class Shapes(NamedTuple):
    lead: float
    """A target that decays at rate a heeds the interval's end more, by a / 12. Too little lead
    makes all of a fast target's rates too large, and too much does a slow one no harm."""
    filters: int
    """With fewer, a target's own decay stands in for a relay that none matches, and its gains
    are wrong together. But each response adds a column for every source."""
    slowest: float
    """As a share of the kernel's slowest rate, since hidden loops are slower than their nodes."""
    growth: float
    """A slow relay gathers more. The prior size of its gain is its time scale to this power."""


SHAPES, COARSE_SHAPES = Shapes(0.08, 4, 0.72, 0.7), Shapes(0.05, 3, 1.0, 0.0)


class Response(NamedTuple):
    coefficients: Floats
    """Of powers of the all-pass filter. They only approximate a pure delay."""
    odds: float
    feedback_odds: float = 0.0
    lead: float = 0.0
    """The share of the source's change that is added to its mean."""
    delay: int = 0
    curve: int = 0
    size: float = 1.0
    """A factor of its weight's prior spread."""
    of_samples: bool = False
    """It follows the latest samples, and not the course between them."""
    is_for_nodes: bool = True
    """Or only for inputs."""

    @property
    def is_inertia(self) -> bool:
        """In its source's own row."""
        return self.of_samples and self.feedback_odds > 0

    def leads(self, instant: Floats) -> Floats:
        """(interval,), given each (interval, term) share of the source's change in the mean.

        A series that imitates the latest samples is blind to the next one only on a step of one
        interval. On any other, a node could explain its own change by it.
        """
        usual = all_pass_flows(np.ones(1))[0][0, TERMS + 1 :, TERMS]
        return self.lead + self.of_samples * (usual - instant) @ self.coefficients


class Signals(NamedTuple):
    """Sources over the intervals, each a straight line within an interval."""

    mean: Floats
    """(source, interval)"""
    rise: Floats
    before: Floats
    """(source, interval): the level before the recording, read where a stretch begins."""
    length: Floats
    """(interval,)"""
    is_first: NDArray[np.bool_]


def responses(kernel: Kernel, grid: Grid, curves: int, shapes: Shapes = SHAPES) -> list[Response]:
    direct, lead = np.eye(TERMS)[0], shapes.lead
    return [
        Response(direct, _DIRECT_ODDS, lead=lead),
        Response(direct, _SUDDEN_ODDS, lead=_SUDDEN_LEAD),
        *(
            Response(each, _FILTER_ODDS, _FEEDBACK_ODDS, size=max(each.sum(), 1) ** _SLOW_SIZE)
            for each in _filters(kernel, grid, shapes)
        ),
        *(Response(_delayed(each), _DELAY_ODDS, delay=each) for each in _DELAYS),
        *(Response(direct, _SIGMOID_ODDS, lead=lead, curve=each) for each in range(1, curves)),
        Response(_of_samples(1), _LAST_VALUE_ODDS, of_samples=True),
        Response(_of_samples(1, -1), _LAST_CHANGE_ODDS, _INERTIA_ODDS, of_samples=True),
        Response(_of_samples(1, -2, 1), 0.0, _INERTIA_ODDS, of_samples=True),
    ]


def discrete_responses() -> list[Response]:
    """A source's last sample. An input's next one is known beforehand, and may act too."""
    direct = np.eye(TERMS)[0]
    return [Response(direct, 1.0, lead=-0.5), Response(direct, 1.0, lead=0.5, is_for_nodes=False)]


def _filters(kernel: Kernel, grid: Grid, shapes: Shapes) -> Floats:
    """The kernel's likeliest responses, from slow to fast."""
    count, gain = shapes.filters, 1
    if type(kernel) is Relay:
        rate = np.geomspace(kernel.slowest * shapes.slowest, kernel.fastest * 2 / 3, count)[:, None]
        gain = np.minimum(rate, 1) ** -shapes.growth
        series = ((1 - rate) / (1 + rate)) ** np.arange(TERMS)
        found = series + np.pad(series[:, :-1], [(0, 0), (1, 0)])
    else:
        cells = np.tile((np.arange(count)[:, None] + 0.5) / count, len(kernel.levels))
        found = Laguerre(TERMS).roots(kernel, cells, grid)[..., 0]
    size = np.maximum(np.abs(found.sum(1)), np.linalg.norm(found, axis=1))
    return gain * found / np.maximum(size, 1e-300)[:, None]


def _delayed(delay: int) -> NDArray:
    """The series nearest to a delay at the frequencies that samples show, with its gain exact."""
    frequency = 1j * np.linspace(0, np.pi, 64)[:, None]
    weight = np.append(1e4, np.ones(63))[:, None] / (1 + frequency)
    powers = weight * ((1 - frequency) / (1 + frequency)) ** np.arange(TERMS)
    wanted = weight * np.exp(-delay * frequency)
    normal = (powers.conj().T @ powers).real + 0.1 * np.eye(TERMS)
    return np.linalg.solve(normal, (powers.conj().T @ wanted).real[:, 0])


def _of_samples(*taps: float) -> Floats:
    """The series whose mean over an interval is nearest to this sum of the latest samples.

    Low frequencies count most. An exact match at the highest would ring between the samples.
    """
    impulse, angle = np.eye(_IMPULSE_LENGTH + 1)[[1]], np.linspace(0, np.pi, 65)[:, None]
    mean, steps = (impulse[:, 1:] + impulse[:, :-1]) / 2, np.arange(_IMPULSE_LENGTH)
    signals = Signals(mean, np.diff(impulse), 0 * mean, np.ones(len(steps)), steps == 0)
    waves = np.exp(-1j * angle * steps) / (2 * np.sin(angle / 2) + 0.1) ** 2
    powers, wanted = (
        waves @ _all_pass_means(signals)[0][:, 0].T,
        waves[:, 1:][:, : len(taps)] @ taps,
    )
    normal = (powers.conj().T @ powers).real + 0.065 * np.eye(TERMS)
    found = np.linalg.solve(normal, (powers.conj().T @ wanted).real)
    return found + (sum(taps) - found.sum()) / TERMS


def interval_means(kinds: list[Response], signals: Signals) -> tuple[Floats, Floats]:
    """(response, source, interval) means, and (response, interval) shares of the rise in them."""
    powers, instant = _all_pass_means(signals)
    means, shares = [], []
    for kind in kinds:
        if kind.delay:
            means.append(_delayed_means(signals, kind.delay))
            shares.append(np.maximum(1 - kind.delay / signals.length, 0) / 2)
        else:
            lead = kind.leads(instant)
            means.append(np.tensordot(kind.coefficients, powers, 1) + lead * signals.rise)
            shares.append(instant @ kind.coefficients + lead)
    return np.array(means), np.array(shares)


def all_pass_flows(length: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """What an interval of each distinct length makes of the state, and which each interval has."""
    lengths, which = np.unique(length.round(3), return_inverse=True)
    outputs, rates = cascade(1.0, TERMS)
    # In units of the interval's length, the state is the filters, the rise and the filters' means.
    system = np.zeros((len(lengths), 2 * TERMS + 1, 2 * TERMS + 1))
    system[:, :TERMS, :TERMS] = np.multiply.outer(lengths, rates)
    system[:, 0, TERMS], system[:, TERMS + 1 :, :TERMS] = 1, outputs
    return exponentials(system)[..., : TERMS + 1], which


def _all_pass_means(signals: Signals) -> tuple[Floats, Floats]:
    flows, which = all_pass_flows(signals.length)
    starts, state = signals.mean - signals.rise / 2, np.zeros((TERMS + 1, len(signals.mean)))
    means = np.zeros((len(which), TERMS, len(starts)))
    for interval, flow in enumerate(which):
        if signals.is_first[interval]:
            state[:] = signals.before[:, interval]
        state[0], state[TERMS] = starts[:, interval], signals.rise[:, interval]
        state, means[interval] = np.split(flows[flow] @ state, [TERMS + 1])
    return np.moveaxis(means, 0, -1), flows[which, TERMS + 1 :, TERMS]


def _delayed_means(signals: Signals, delay: int) -> Floats:
    ends, stretch = np.append(0, signals.length.cumsum()), signals.is_first.cumsum() - 1
    first = np.flatnonzero(signals.is_first)[stretch]
    since, until = (np.maximum(each - delay, ends[first]) for each in (ends[:-1], ends[1:]))
    areas = np.pad((signals.mean * signals.length).cumsum(1), [(0, 0), (1, 0)])
    seen = np.array([np.interp(until, ends, each) - np.interp(since, ends, each) for each in areas])
    unseen = signals.before[:, first] * (signals.length - (until - since))
    return (seen + unseen) / signals.length
