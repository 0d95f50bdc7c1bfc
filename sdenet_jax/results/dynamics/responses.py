"""How a target answers one source: in time, by frequency, and by the source's level.

With H_j(s) = Σ_m coefficient · Aᵐ(s) for the link from j, and H_r for the target's self-link, the
response is H_j / (s − H_r): an entry of the dynamical structure function. Unlike the coefficients,
it does not depend on the filters' pole. Curves count with their mean slopes.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdenet_jax.errors import InputError
from sdenet_jax.linalg.cascade import cascade
from sdenet_jax.linalg.exponentials import exponentials
from sdenet_jax.results.bands import band, finite_numbers, index_of
from sdenet_jax.results.curves import Curves
from sdenet_jax.results.run import Run
from sdenet_jax.results.tables.links import pooled
from sdenet_jax.results.tables.trajectories import as_measured

_POINTS = 81


class _Link(NamedTuple):
    """A link in the draws that have it."""

    source: int
    curve: np.ndarray
    coefficient: np.ndarray
    """(draw, term)"""
    linear: np.ndarray
    """(draw, term): the coefficients times the curve's mean slope."""
    own: np.ndarray
    """(draw, term): the same for the target's self-link."""


def impulse_response(
    run: Run, source: str, target: str, duration: float | None, interval: float
) -> pd.DataFrame:
    link = _link(run, source, target)
    if duration is None:
        duration = _settling_time(run, link)
    elif not 0 < duration < np.inf:
        raise InputError(f"duration is {duration}. Give a positive length of time.")
    time = np.linspace(0, duration, _POINTS)

    # The state is the target, its own filters, then the source's filters.
    draws, terms = link.linear.shape
    signals, rates = cascade(run.responses.pole, terms)
    # The response is proportional to the link, so the units' ratio can stay out of the matrix.
    size = (np.abs(link.linear).max() or 1.0) / run.responses.pole
    drive = link.linear @ signals / size
    system = np.zeros((draws, 2 * terms - 1, 2 * terms - 1))
    system[:, :terms, :terms] = rates
    system[:, terms:, terms:] = rates[1:, 1:]
    system[:, 0] = np.hstack([link.own @ signals, drive[:, 1:]])
    state = np.zeros((draws, 2 * terms - 1))
    state[:, 0], state[:, terms:] = drive[:, 0], rates[1:, 0]

    response = np.empty((draws, _POINTS))
    with np.errstate(over="ignore", invalid="ignore"):
        step = exponentials(system * time[1])
        for point in range(_POINTS):
            response[:, point] = size * state[:, 0]
            state = np.einsum("dij,dj->di", step, state)
    if not np.isfinite(response).all():
        raise InputError(
            f"In some draws {target!r} grows without bound, and overflows within a duration of "
            f"{duration:g}. Give a shorter duration."
        )
    return pd.DataFrame({"time": time, **band(response, interval)})


def frequency_response(
    run: Run, source: str, target: str, frequencies: ArrayLike | None, interval: float
) -> pd.DataFrame:
    link, pole = _link(run, source, target), run.responses.pole
    if frequencies is None:
        frequencies = np.geomspace(pole / 500, pole / 2, _POINTS)
    frequency = np.atleast_1d(finite_numbers(frequencies, "frequencies"))
    if (frequency <= 0).any():
        raise InputError("frequencies must be above 0. Give them in cycles per unit of time.")
    s = 2j * np.pi * frequency
    powers = ((pole - s) / (pole + s)) ** np.arange(link.linear.shape[1])[:, None]
    response = link.linear @ powers / (s - link.own @ powers)
    # Angles are measured from the draws' mean direction, so that no band straddles the cut at ±π.
    centre = np.angle(np.exp(1j * np.angle(response)).mean(0))
    phase = np.unwrap(centre) + np.angle(response * np.exp(-1j * centre))
    return pd.DataFrame(
        {
            "frequency": frequency,
            **band(np.abs(response), interval, "magnitude"),
            **band(phase, interval, "phase"),
        }
    )


def response_curve(run: Run, source: str, target: str, interval: float) -> pd.DataFrame:
    link, nodes = _link(run, source, target), len(run.series.nodes)
    is_node = link.source < nodes
    paths = run.trajectories
    seen = paths.mean[link.source] if is_node else paths.inputs[link.source - nodes]
    level = np.linspace(seen.min(), seen.max(), _POINTS)
    value = Curves(run.responses)(
        np.array(link.source), link.curve[:, None], np.append(level, np.median(seen))
    )
    effect = link.coefficient.sum(-1, keepdims=True) * (value[:, :-1] - value[:, -1:])
    return pd.DataFrame(
        {"level": as_measured(run, level) if is_node else level, **band(effect, interval)}
    )


def _link(run: Run, source: str, target: str) -> _Link:
    j = index_of(source, run.series.nodes + run.series.inputs, "node or input")
    r = index_of(target, run.series.nodes, "node")
    if j == r:
        raise InputError(f"The source and the target are both {source!r}. Name two variables.")
    draws = run.draws
    parent, curve, coefficient = (
        pooled(array[:, :, r]) for array in (draws.parent, draws.curve, draws.coefficient)
    )
    draw, slot = np.nonzero(parent == j)
    if len(draw) == 0:
        raise InputError(
            f"No draw has a link from {source!r} to {target!r}, so it has no response. "
            "Choose a link from the top of edges()."
        )
    linear = coefficient.astype(float) * run.responses.slope[parent, curve][..., None]
    own = (linear * (parent == r)[..., None]).sum(1)
    return _Link(j, curve[draw, slot], coefficient[draw, slot], linear[draw, slot], own[draw])


def _settling_time(run: Run, link: _Link) -> float:
    """Long enough to see the target relax, but no longer than anything was watched."""
    longest = max(float(np.ptp(experiment.times)) for experiment in run.series.experiments)
    decay = -float(np.median(link.own.sum(-1)))
    return min(longest, 5 / run.responses.pole + 4 / max(decay, 1 / longest))
