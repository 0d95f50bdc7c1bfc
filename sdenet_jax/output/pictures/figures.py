"""Whole figures and their files, without pyplot and its global state."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sdenet_jax.analysis.paths import as_measured, last_point
from sdenet_jax.analysis.run import Run
from sdenet_jax.output.pictures import charts
from sdenet_jax.output.pictures.drawing import PIXELS_PER_INCH, draw_network
from sdenet_jax.output.pictures.network import Network
from sdenet_jax.output.pictures.style import shorten

FORMATS: dict[str, dict[str, None]] = {
    ".svg": {"Date": None},
    ".pdf": {"CreationDate": None},
    ".png": {},
}
"""With the metadata that would make the same figure another file each time."""
MOST_PANELS, _COLUMNS = 20, 4
"""What can be read on one page."""
_DOTS_PER_INCH, _MOST_DOTS = 300, 8000
# Text stays text, which journals ask for and editors can change.
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "sdenet", "pdf.fonttype": 42}


def network_figure(picture: Network, legend: bool) -> Figure:
    """The legend lies outside it, so save it with a tight bounding box."""
    figure = Figure(tuple(picture.size / PIXELS_PER_INCH))
    draw_network(picture, figure.add_axes((0, 0, 1, 1)), legend)
    return figure


def panels_svg(panels: Sequence[charts.Chart], lines: Sequence[str], command: str) -> str:
    """A page of the first panels, under some lines of text."""
    if len(panels) > MOST_PANELS:
        lines = [*lines, f"These are {MOST_PANELS} of {len(panels):,} panels."]
    panels = panels[:MOST_PANELS]
    columns = min(max(len(panels), 1), _COLUMNS)
    rows, width = math.ceil(len(panels) / columns), max(columns, 2)
    figure = Figure((3.2 * width, 2.3 * rows + 0.9), layout="constrained")
    title = "\n".join(textwrap.fill(shorten(line, 300), 36 * width) for line in lines)
    figure.suptitle(title, size=10, parse_math=False)
    for position, chart in enumerate(panels, 1):
        chart(figure.add_subplot(rows, columns, position))
    return svg(figure, metadata={"Creator": f"sdenet {command}", "Date": None})


def svg(figure: Figure, **options: Any) -> str:
    save(figure, text := io.StringIO(), ".svg", dpi=150, **options)
    return text.getvalue()


def save(figure: Figure, file: Any, suffix: str, **options: Any) -> None:
    dots = min(_DOTS_PER_INCH, _MOST_DOTS / figure.get_size_inches().max())
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        if suffix == ".svg":  # Its viewer chooses a font that has the names' script.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        figure.savefig(
            file, format=suffix[1:], **{"metadata": FORMATS[suffix], "dpi": dots} | options
        )


def forecast_svg(
    run: Run, experiment: int, transient: pd.DataFrame | None, rest: pd.DataFrame | None, title: str
) -> str:
    """A panel for each node, with its last measurements and what is to come.

    `transient` is from `predict` and `rest` from `predict_steady_state`. One may be missing.
    """
    *_, last = (table for table in (transient, rest) if table is not None)
    shown, total = most_changed(run, experiment, last), len(run.series.nodes)
    key = ["Dots are measurements."]
    key += ["The orange line is the forecast."] * (transient is not None)
    key += ["The dashed line is the steady state."] * (rest is not None)
    key += [f"These {len(shown)} of {total:,} nodes change most."] * (len(shown) < total)
    chart = partial(charts.forecast, run=run, experiment=experiment, transient=transient, rest=rest)
    panels = [partial(chart, node=node) for node in sorted(shown)]
    return panels_svg(panels, [title, " ".join(key), last.attrs["stability"]], "predict")


def most_changed(run: Run, experiment: int, forecast: pd.DataFrame) -> list[int]:
    """The nodes that go furthest from their last level, for their spread, the furthest first."""
    levels = as_measured(run, run.trajectories.mean)
    last = levels[:, last_point(run, experiment), None]
    change = np.abs(forecast["estimate"].to_numpy().reshape(len(levels), -1) - last).max(1)
    spread = levels.std(1)
    return np.argsort(-change / np.where(spread > 0, spread, 1), kind="stable")[
        :MOST_PANELS
    ].tolist()
