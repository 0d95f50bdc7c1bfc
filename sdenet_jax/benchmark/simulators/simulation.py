"""Simulated data together with the network that made it."""

from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdenet_jax.benchmark.cases import Case, as_table, write_case
from sdenet_jax.benchmark.simulators.hill import GeneNetwork
from sdenet_jax.data.series import TimeSeries


@dataclass(frozen=True, eq=False)
class Simulation:
    """What `simulate` returns: measurements, and the network that made them."""

    series: TimeSeries
    edges: pd.DataFrame
    """The true links: `source,target,sign,gain,direct`."""
    states: NDArray[np.float64]
    """(experiment, point, state), free of measurement noise: measured nodes, then hidden ones."""
    drift: NDArray[np.float64] | None = None
    """A of dx = (A x + B u) dt + noise, for a linear network."""
    input_matrix: NDArray[np.float64] | None = None
    """B, for a linear network."""
    process_variance: float | None = None
    """Of each measured node per unit of time, for a linear network."""
    genes: GeneNetwork | None = None
    """The kinetic constants of a Hill network."""
    perturbation: tuple[float, float] | None = None
    """The window in which each experiment had a perturbation of its own."""
    shifts: NDArray[np.float64] | None = None
    """(experiment, node): each perturbation's change of the basal rate, 0 off its targets."""

    def table(self) -> pd.DataFrame:
        """The measurements: `experiment`, `time`, the nodes and the inputs."""
        return as_table(self.series)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write series.csv and edges.csv, and design.json if the experiments were perturbed.

        Files of those names that no simulation wrote are kept, unless `overwrite` is set.
        """
        write_case(Case(self.series, self.edges, self.perturbation), folder, overwrite)
