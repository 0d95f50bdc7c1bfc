"""What the collapsed model cannot express."""

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.model.links.bases import Laguerre
from sdenet_jax.model.options import ModelOptions
from sdenet_jax.model.panel import is_panel

_MOST_MISSING, _MOST_MISSING_IN_PANEL = 0.25, 0.6
"""Of one node's values. The model takes what fills them for measurements."""


def missing_shares(series: TimeSeries) -> NDArray[np.float64]:
    """(node,)"""
    return np.isnan(np.vstack([each.values[each.measured] for each in series.experiments])).mean(0)


def obstacle(series: TimeSeries, options: ModelOptions, link_prior: NDArray | None) -> str | None:
    """The first thing that only a sampled path can honour. `options` are as the user gave them."""
    own = np.ones(1) if link_prior is None else np.diagonal(link_prior)
    most = _MOST_MISSING_IN_PANEL if is_panel(series) else _MOST_MISSING
    found = {
        "--preset paper": options.is_paper,
        "steady states": series.steady is not None,
        "knock-outs": any(each.clamped for each in series.experiments),
        f"--noise {options.noise}": options.noise not in (None, "gaussian"),
        "another --basis": options.resolved_basis() != Laguerre(),
        "a prior on a node's link to itself": (own < 1).any(),
        f"a variable with over {most:.0%} of its values missing": (
            missing_shares(series).max() > most
        ),
    }
    return next((name for name, is_there in found.items() if is_there), None)


def checked_options(
    series: TimeSeries, options: ModelOptions, link_prior: NDArray | None
) -> ModelOptions:
    """With the choices that were left to the data made."""
    options.check()
    if name := obstacle(series, options, link_prior):
        raise InputError(f"The collapsed sampler cannot take {name}. Use --sampler fast.")
    if options.is_discrete and options.nonlinear:
        raise InputError("--timing discrete has straight links only. Leave out --nonlinear.")
    return options.suited_to(series)._replace(noise="gaussian")
