"""How a target answers one source: in time, by frequency, and by the source's level.

With H_j(s) = Σ_m coefficient · Aᵐ(s) for the link from j, and H_r for the target's self-link, the
response is H_j / (s − H_r): an entry of the dynamical structure function. Unlike the coefficients,
it does not depend on the filters' pole. Curves count with their mean slopes.
"""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdenet_jax.analysis.bands import band, finite_numbers, index_of
from sdenet_jax.analysis.dynamics.effects import courses
from sdenet_jax.analysis.dynamics.linear import Linear
from sdenet_jax.analysis.dynamics.local import at_typical_levels
from sdenet_jax.analysis.dynamics.stability import Stability, are_stable
from sdenet_jax.analysis.dynamics.system import Dynamics
from sdenet_jax.analysis.paths import as_measured, mean_paths
from sdenet_jax.analysis.run import Run
from sdenet_jax.errors import InputError

# Enough for a smooth line in a picture.
_POINTS = 81


def impulse_response(
    run: Run, source: str, target: str, duration: float | None, interval: float
) -> pd.DataFrame:
    dynamics, j, r = _links_into(run, source, target)
    chosen, free = np.unique(dynamics.draw[dynamics.source == j]), np.array([r])
    if duration is None:
        # Long enough to see the target relax, but no longer than anything was watched.
        longest = max(float(np.ptp(experiment.times)) for experiment in run.series.experiments)
        own = (dynamics.steady_weight * dynamics.mean_slope)[dynamics.source == r]
        decay = -float(np.median(own)) if len(own) else 0.0
        duration = min(longest, 5 / run.responses.pole + 4 / max(decay, 1 / longest))
    elif not 0 < duration < np.inf:
        raise InputError(f"duration is {duration}. Give a positive length of time.")
    time = np.linspace(0, duration, _POINTS)
    stability = Stability.of(run, are_stable(run, chosen, free))
    system = Linear.of(run, chosen[stability.is_used], free)
    response = courses(run, system, j, time, "pulse", free)[0][:, 0]
    return stability.noted(pd.DataFrame({"time": time, **band(response, interval)}))


def frequency_response(
    run: Run, source: str, target: str, frequencies: ArrayLike | None, interval: float
) -> pd.DataFrame:
    (dynamics, j, r), pole = _links_into(run, source, target), run.responses.pole
    weights = np.zeros((2, run.draws.log_density.size, len(dynamics.weights)))
    for row, which in enumerate([dynamics.source == r, dynamics.source == j]):
        weights[row, dynamics.draw[which]] = (dynamics.weights * dynamics.mean_slope).T[which]
    own, link = weights[:, dynamics.draw[dynamics.source == j]]
    if frequencies is None:
        frequencies = np.geomspace(pole / 500, pole / 2, _POINTS)
    frequency = np.atleast_1d(finite_numbers(frequencies, "frequencies"))
    if (frequency <= 0).any():
        raise InputError("frequencies must be above 0. Give them in cycles per unit of time.")
    s = 2j * np.pi * frequency
    all_pass = ((pole - s) / (pole + s)) ** np.arange(link.shape[1] - 1)[:, None]
    terms = np.vstack([np.ones_like(s), all_pass * pole / (pole + s)])
    response = link @ terms / (s - own @ terms)
    # Angles are measured from the draws' mean direction, so that no band straddles the cut at ±π.
    centre = np.angle(np.exp(1j * np.angle(response)).mean(0))
    phase = np.unwrap(centre) + np.angle(response * np.exp(-1j * centre))
    bands = band(np.abs(response), interval, "magnitude") | band(phase, interval, "phase")
    return pd.DataFrame({"frequency": frequency, **bands})


def response_curve(run: Run, source: str, target: str, interval: float) -> pd.DataFrame:
    dynamics, j, _ = _links_into(run, source, target)
    [seen] = mean_paths(at_typical_levels(run), np.array([j]))
    level = np.linspace(seen.min(), seen.max(), _POINTS)
    value = dynamics.curves(np.append(level, np.median(seen)))
    effect = dynamics.steady_weight[:, None] * (value[:, :-1] - value[:, -1:])
    level = as_measured(run, level) if j < len(run.series.nodes) else level
    return pd.DataFrame({"level": level, **band(effect[dynamics.source == j], interval)})


def _links_into(run: Run, source: str, target: str) -> tuple[Dynamics, int, int]:
    """The target's dynamics in every draw, and the two variables' indices."""
    j = index_of(source, run.series.nodes + run.series.inputs, "node or input")
    r = index_of(target, run.series.nodes, "node")
    if j == r:
        raise InputError(f"The source and the target are both {source!r}. Name two variables.")
    dynamics = Dynamics.of(run, free=np.array([r]))
    if j not in dynamics.source:
        raise InputError(
            f"No draw has a link from {source!r} to {target!r}, so it has no response. "
            "Choose a link from the top of edges()."
        )
    if not run.links.selected[r, j]:
        warnings.warn(
            f"The link from {source!r} to {target!r} has a probability of only "
            f"{run.links.probability[r, j]:.2f}, and this response supposes that it exists. "
            "effects() allows for the doubt.",
            stacklevel=2,
        )
    return dynamics, j, r
