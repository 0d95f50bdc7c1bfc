"""`forecast.svg`: a panel for each node, with its last measurements and what is to come."""

import io
import math
import textwrap
import warnings
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sdenet_jax.results.paths import as_measured, last_point
from sdenet_jax.results.pictures import charts
from sdenet_jax.results.pictures.style import shorten
from sdenet_jax.results.plots import draw_chart
from sdenet_jax.results.run import Run
from sdenet_jax.results.store.follow_ups import PICTURE_CREATOR

_MOST_PANELS, _COLUMNS = 20, 4
"""What can be read on one page."""


def forecast_svg(
    run: Run, experiment: int, transient: pd.DataFrame | None, rest: pd.DataFrame | None, title: str
) -> str:
    """`transient` is from `predict` and `rest` from `predict_steady_state`. One may be missing."""
    tables = [table for table in (transient, rest) if table is not None]
    shown, total = most_changed(run, experiment, tables[-1], _MOST_PANELS), len(run.series.nodes)
    key = ["Dots are measurements."]
    key += ["The orange line is the forecast."] * (transient is not None)
    key += ["The dashed line is the steady state."] * (rest is not None)
    key += [f"These {len(shown)} of {total:,} nodes change most."] * (len(shown) < total)
    columns = min(len(shown), _COLUMNS)
    rows = math.ceil(len(shown) / columns)
    figure = Figure((3.2 * max(columns, 2), 2.3 * rows + 0.7), layout="constrained")
    lines = [
        textwrap.fill(shorten(text, 300), 36 * max(columns, 2)) for text in (title, " ".join(key))
    ]
    figure.suptitle("\n".join(lines), size=10, parse_math=False)
    for position, node in enumerate(sorted(shown), 1):
        chart = charts.forecast(run, node, experiment, transient, rest)
        draw_chart(chart, figure.add_subplot(rows, columns, position))
    text = io.StringIO()
    # Names stay text, which the viewer sets in a font that has their script.
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": PICTURE_CREATOR}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(text, format="svg", metadata={"Creator": PICTURE_CREATOR, "Date": None})
    return text.getvalue()


def most_changed(run: Run, experiment: int, forecast: pd.DataFrame, most: int) -> list[int]:
    """The nodes that go furthest from their last level, for their spread, the furthest first."""
    levels = as_measured(run, run.trajectories.mean)
    last = levels[:, last_point(run, experiment), None]
    change = np.abs(forecast["estimate"].to_numpy().reshape(len(levels), -1) - last).max(1)
    spread = levels.std(1)
    return np.argsort(-change / np.where(spread > 0, spread, 1), kind="stable")[:most].tolist()
