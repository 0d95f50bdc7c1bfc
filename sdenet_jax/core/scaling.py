"""The change to scaled units, which makes the priors mean the same in any units."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.series import TimeSeries

Floats = NDArray[np.float64]

# Zero is kept as the origin, since "no parent, no production" is informative, unless the
# variable never comes within this many ranges of it.
_FAR_FROM_ZERO = 3.0


class Scaling(NamedTuple):
    """scaled = (value − offset) / scale, for the nodes and then the inputs."""

    interval: float
    """The user's time per unit of scaled time."""
    offset: Floats
    scale: Floats


def choose_scaling(series: TimeSeries) -> Scaling:
    """Scale time by the typical gap, and each variable by the spread of its increments."""
    interval = series.interval
    nodes = len(series.nodes)
    tables = [np.hstack([e.values, e.inputs]) for e in series.experiments]
    for table, experiment in zip(tables, series.experiments, strict=True):
        table[:, [node for node, _ in experiment.clamped]] = np.nan
    offset, scale = np.zeros((2, tables[0].shape[1]))
    for column in range(len(scale)):
        records = [
            (e.times[seen] / interval, table[seen, column])
            for e, table in zip(series.experiments, tables, strict=True)
            for seen in [np.isfinite(table[:, column])]
        ]
        values = np.concatenate([values for _, values in records])
        if not len(values):
            scale[column] = 1.0
            continue
        is_node = column < nodes
        is_held = not is_node and series.held[column - nodes]
        span = float(np.ptp(values))
        # A logarithm's zero moves with the unit, so it cannot be the origin.
        if (series.log and is_node) or np.abs(values).min() > _FAR_FROM_ZERO * span > 0:
            offset[column] = values.mean()
        spread = span / 2 if is_held else _increment_spread(records)
        scale[column] = spread or span or np.abs(values).max() or 1.0
    return Scaling(interval, offset, scale)


def _increment_spread(records: list[tuple[Floats, Floats]]) -> float:
    """The root mean square change over one interval, or 0 if nothing changes."""
    changes = np.concatenate([np.diff(values) for _, values in records])
    gaps = np.concatenate([np.diff(times) for times, _ in records])
    largest = np.abs(changes).max(initial=0.0)
    if largest == 0:
        return 0.0
    # A short gap is mostly measurement noise, and a long one stops growing with its length.
    return float(largest * np.sqrt(np.mean((changes / largest) ** 2 / np.clip(gaps, 0.5, 4.0))))
