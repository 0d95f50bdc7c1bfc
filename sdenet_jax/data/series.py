"""Checked time series: what every reader produces and the model consumes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Experiment:
    """One recording. A row with no node value holds only inputs."""

    name: str
    times: NDArray[np.float64]
    """(rows,), never decreasing. Equal times are repeated measurements."""
    values: NDArray[np.float64]
    """(rows, nodes), NaN where a node was not measured."""
    inputs: NDArray[np.float64]
    """(rows, inputs), NaN where an input was not recorded. Each input has at least one value."""
    clamped: tuple[tuple[int, float], ...] = ()
    """The index and level of each node that was held fixed, as in a knock-out."""


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Experiments on one system, in the user's names and units."""

    nodes: tuple[str, ...]
    inputs: tuple[str, ...]
    experiments: tuple[Experiment, ...]
    held: tuple[bool, ...] = ()
    """Per input: does it keep its value until the next record, rather than change linearly?"""
    time_unit: str = ""
    log: bool = False
    """Are the nodes' values the natural logarithms of what was measured?"""
    warnings: tuple[str, ...] = ()
