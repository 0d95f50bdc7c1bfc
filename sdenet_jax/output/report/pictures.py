"""Figures as inline SVG for the templates. Matplotlib has escaped the names in them."""

import re
from typing import Any

import matplotlib.style
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from sdenet_jax.analysis.words import percent
from sdenet_jax.output.pictures import figures, style
from sdenet_jax.output.pictures.charts import Chart
from sdenet_jax.output.pictures.drawing import draw_correlations, draw_probabilities
from sdenet_jax.output.pictures.network import MOST_NODES, Network

_LOOK = {
    "font.size": 8.5,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "text.color": style.INK,
    **dict.fromkeys(["axes.spines.top", "axes.spines.right"], False),
    **dict.fromkeys(
        ["axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color"], style.MUTED
    ),
}
own_look = matplotlib.style.context(["default", _LOOK])
"""A decorator, so that the user's own style does not change a report."""
_MARGINS = 0.68, 0.48, 0.12, 0.28
"""In inches: left, below, right, above. Fixed, since a layout engine would double the time."""


@own_look
def chart(draw: Chart, width: float, height: float) -> Markup:
    left, below, right, above = _MARGINS
    figure = Figure((width, height))
    box = left / width, below / height, 1 - (left + right) / width, 1 - (below + above) / height
    ax = figure.add_axes(box)
    ax.locator_params(nbins=int(1.5 * width), steps=[1, 2, 5, 10])
    ax.xaxis.set_label_coords(0.5, -0.28 / height / box[3])
    ax.yaxis.set_label_coords(-0.52 / width / box[2], 0.5)
    return _inline(figure, draw(ax).get_title())


@own_look
def heat_map(nodes: tuple[str, ...], edges: pd.DataFrame) -> Markup:
    side = min(2.5 + len(nodes) / 5, 5.5) + min(len(nodes), MOST_NODES) / 25
    figure = Figure((side + 0.8, side))
    draw_probabilities(figure.add_subplot(), nodes, edges)
    return _inline(figure, "Link probabilities", bbox_inches="tight")


@own_look
def correlations(nodes: tuple[str, ...], pairs: pd.DataFrame, label: str) -> Markup:
    figure = Figure((side := min(3.5 + len(nodes) / 6, 8), side))
    draw_correlations(figure.add_subplot(), nodes, pairs)
    return _inline(figure, label, bbox_inches="tight")


@own_look
def network(picture: Network) -> Markup:
    """Each shape has a tooltip, and the names by which the page's script picks it out."""

    def described(found: re.Match) -> str:
        if found[1] == "box":
            return Markup('<g data-node="{0}"><title>{0}</title>').format(
                picture.boxes[int(found[2])].name
            )
        arrow = picture.arrows[int(found[2])]
        tag = Markup('<g data-source="{0}" data-target="{1}"><title>{0} → {1}: {2}</title>')
        chance = percent(arrow.probability) + ", unsettled" * arrow.unsettled
        return tag.format(arrow.source, arrow.target, chance)

    text = _inline(figures.network_figure(picture, legend=True), "The network", bbox_inches="tight")
    return Markup(re.sub(r'<g id="(arrow|box)-(\d+)[-a-z]*">', described, str(text)))


def _inline(figure: Figure, label: str, **options: Any) -> Markup:
    text = figures.svg(
        figure, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]), **options
    )
    # The page's own font and shorter numbers serve as well, and halve its size.
    text = re.sub(r"; font-family: [^;\"]*", "", text.partition("<svg")[2])
    text = re.sub(r' d="[^"]*"', lambda x: re.sub(r"(\.\d\d)\d+| (?=\n)", r"\1", x[0]), text)
    tag = Markup('<svg role="img" aria-label="{}" style="max-width:100%;height:auto"')
    return tag.format(label) + Markup(text)
