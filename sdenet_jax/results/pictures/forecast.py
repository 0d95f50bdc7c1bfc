"""`forecast.svg`: a panel for each node, with its last measurements and what is to come."""

from functools import partial

import numpy as np
import pandas as pd

from sdenet_jax.results.paths import as_measured, last_point
from sdenet_jax.results.pictures import charts
from sdenet_jax.results.pictures.figures import MOST_PANELS, panels_svg
from sdenet_jax.results.run import Run


def forecast_svg(
    run: Run, experiment: int, transient: pd.DataFrame | None, rest: pd.DataFrame | None, title: str
) -> str:
    """`transient` is from `predict` and `rest` from `predict_steady_state`. One may be missing."""
    *_, last = (table for table in (transient, rest) if table is not None)
    shown, total = most_changed(run, experiment, last, MOST_PANELS), len(run.series.nodes)
    key = ["Dots are measurements."]
    key += ["The orange line is the forecast."] * (transient is not None)
    key += ["The dashed line is the steady state."] * (rest is not None)
    key += [f"These {len(shown)} of {total:,} nodes change most."] * (len(shown) < total)
    chart = partial(charts.forecast, run=run, experiment=experiment, transient=transient, rest=rest)
    panels = [partial(chart, node=node) for node in sorted(shown)]
    return panels_svg(panels, [title, " ".join(key), last.attrs["stability"]], "predict")


def most_changed(run: Run, experiment: int, forecast: pd.DataFrame, most: int) -> list[int]:
    """The nodes that go furthest from their last level, for their spread, the furthest first."""
    levels = as_measured(run, run.trajectories.mean)
    last = levels[:, last_point(run, experiment), None]
    change = np.abs(forecast["estimate"].to_numpy().reshape(len(levels), -1) - last).max(1)
    spread = levels.std(1)
    return np.argsort(-change / np.where(spread > 0, spread, 1), kind="stable")[:most].tolist()
