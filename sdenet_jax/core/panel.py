"""Panels: many short series, from people, days, plots or wells."""

from dataclasses import replace

import numpy as np

from sdenet_jax.core.autoregression import ONE_STEP
from sdenet_jax.data.design import PERTURBATION_PREFIX
from sdenet_jax.data.series import TimeSeries

FEWEST_PEOPLE, _FEWEST_STRETCHES = 8, 20
_ROWS_PER_SOURCE = 10
"""With so many steps, an autoregression on all variables can stand in for the network."""


def is_designed(series: TimeSeries) -> bool:
    """Were its experiments treated differently, by perturbations or knock-outs?"""
    return (
        series.steady is not None
        or any(each.clamped for each in series.experiments)
        or any(name.startswith(PERTURBATION_PREFIX) for name in series.inputs)
    )


def in_steps(series: TimeSeries) -> TimeSeries:
    """Broken wherever a sample was missed, since a discrete step says nothing of a longer one."""
    return replace(series, longest_gap=min(series.longest_gap, ONE_STEP))


def is_panel(series: TimeSeries) -> bool:
    gaps = np.concatenate([*map(np.diff, series.sampling_times)])
    steps = np.count_nonzero(gaps <= series.longest_gap * series.interval)
    stretches = len(series.experiments) + len(gaps) - steps
    is_many = len(series.people) >= FEWEST_PEOPLE or stretches >= _FEWEST_STRETCHES
    is_long = steps > _ROWS_PER_SOURCE * (len(series.nodes + series.inputs) + 1)
    return bool(is_many and is_long) and not is_designed(series)
