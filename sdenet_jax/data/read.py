"""Files, frames and arrays to a checked `TimeSeries`."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from sdenet_jax.data.series import Experiment, TimeSeries


def read(
    data: Any,
    *,
    inputs: str | Sequence[str] | None = None,
    ignore: str | Sequence[str] | None = None,
    log: bool = False,
    perturbation: str | tuple[float, float] | None = None,
    knockout: str | Sequence[str] | None = None,
    interpolation: str | None = None,
    step: float | None = None,
    time_column: str | None = None,
    experiment_column: str | None = None,
    split: str | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    times: Any = None,
    names: Sequence[str] | None = None,
) -> TimeSeries:
    """Read a table with `time`, optionally `experiment`, and a column per variable."""
    if isinstance(data, TimeSeries):
        return data
    if isinstance(data, list | tuple):
        (data,) = data
    frame: Any = data if isinstance(data, pd.DataFrame) else pd.read_csv(data)
    if "experiment" not in frame:
        frame = frame.assign(experiment="1")
    patterns = inputs.split(",") if isinstance(inputs, str) else inputs or ()
    variables = [name for name in frame if name not in ("time", "experiment")]
    driving = [name for name in variables if any(fnmatchcase(name, p) for p in patterns)]
    nodes = [name for name in variables if name not in driving]
    transform = np.log if log else np.asarray
    experiments = tuple(
        Experiment(
            str(name),
            rows["time"].to_numpy(float),
            transform(rows[nodes].to_numpy(float)),
            rows[driving].to_numpy(float),
        )
        for name, rows in frame.groupby("experiment", sort=False)
    )
    return TimeSeries(tuple(nodes), tuple(driving), experiments, log=log)
