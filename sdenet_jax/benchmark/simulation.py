"""Simulated data together with the network that made it."""

import json
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdenet_jax.benchmark.hill import GeneNetwork
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError


@dataclass(frozen=True, eq=False)
class Simulation:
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
        runs = self.series.experiments
        rows = np.vstack([np.column_stack([run.times, run.values, run.inputs]) for run in runs])
        columns = pd.Index(["time", *self.series.nodes, *self.series.inputs])
        names = pd.Series([run.name for run in runs for _ in run.times], name="experiment")
        return pd.concat([names, pd.DataFrame(rows, columns=columns)], axis=1)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write series.csv and edges.csv, and design.json if the experiments were perturbed."""
        folder = Path(folder)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.table().to_csv(folder / "series.csv", index=False, float_format="%.10g")
            self.edges.to_csv(folder / "edges.csv", index=False, float_format="%.6g")
            if self.perturbation is None:
                # One left by an earlier simulation would be taken to describe this one.
                (folder / "design.json").unlink(missing_ok=True)
            else:
                (folder / "design.json").write_text(json.dumps(self._design(), indent=2) + "\n")
        except OSError as error:
            raise InputError(
                f"Cannot write to {folder}: {error.strerror}. Choose another folder."
            ) from None

    def _design(self) -> dict[str, object]:
        """What an experimenter would know, and the table cannot hold."""
        clamped = {
            run.name: {self.series.nodes[node]: level for node, level in run.clamped}
            for run in self.series.experiments
            if run.clamped
        }
        return {"perturbation": self.perturbation, "clamped": clamped}
