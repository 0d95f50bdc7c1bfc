"""Whole figures and their files, without pyplot and its global state."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdenet_jax.results.pictures.drawing import PIXELS_PER_INCH, draw_network
from sdenet_jax.results.pictures.network import Network
from sdenet_jax.results.pictures.style import shorten

Chart = Callable[[Axes], Axes]
"""A function of `charts`, with all its arguments but the axes."""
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


def panels_svg(charts: Sequence[Chart], lines: Sequence[str], command: str) -> str:
    """A page of the first charts, under some lines of text."""
    if len(charts) > MOST_PANELS:
        lines = [*lines, f"These are {MOST_PANELS} of {len(charts):,} panels."]
    charts = charts[:MOST_PANELS]
    columns = min(max(len(charts), 1), _COLUMNS)
    rows, width = math.ceil(len(charts) / columns), max(columns, 2)
    figure = Figure((3.2 * width, 2.3 * rows + 0.9), layout="constrained")
    title = "\n".join(textwrap.fill(shorten(line, 300), 36 * width) for line in lines)
    figure.suptitle(title, size=10, parse_math=False)
    for position, chart in enumerate(charts, 1):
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
