"""The network and its heat map, on matplotlib's axes."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.legend_handler import HandlerBase
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, Patch, Polygon

from sdenet_jax.output.pictures import style
from sdenet_jax.output.pictures.network import (
    FONT_SIZE,
    MOST_INPUTS,
    MOST_NODES,
    Network,
    among,
    leading_nodes,
    pairs_of,
)

PIXELS_PER_INCH = 70
_SIGNS = {1: (">", "raises"), -1: ("|", "lowers"), 0: ("D", "sign unclear")}
_BOXES: dict[str, dict[str, Any]] = {
    "node": {"fc": "#f4f6f8", "ec": style.INK},
    "unlinked": {"fc": "white", "ec": style.MUTED},
    "input": {"fc": "#e6f4f0", "ec": style.PATH, "label": "input"},
    "cause": {"fc": "#fbf1f7", "ec": style.COMMON, "ls": "--", "label": "common cause"},
}


def draw_network(picture: Network, ax: Axes, legend: bool) -> Axes:
    """In an SVG, each shape's id begins with `arrow-` or `box-` and its index in the picture."""
    (left, top), (right, bottom) = picture.corner, picture.corner + picture.size
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    # Text and line widths are in points, whereas the shapes stretch with the axes.
    points = float(min(ax.get_window_extent().size / picture.size)) * 72 / ax.figure.dpi

    write = partial(ax.text, ha="center", va="center", size=FONT_SIZE * points, parse_math=False)
    for index, arrow in enumerate(picture.arrows):
        paint: Any = {"color": arrow.colour, "alpha": arrow.opacity, "zorder": 1, "clip_on": False}
        stroke: Any = {"lw": arrow.width * points, "ls": "--" if arrow.dashed else "-"}
        gid = f"arrow-{index}"
        ax.add_artist(Polygon(arrow.line, closed=False, fill=False, gid=gid, **stroke, **paint))
        ax.add_artist(Polygon(arrow.head, lw=0, gid=f"{gid}-head", **paint))
        if arrow.unsettled:
            (x, y), size = arrow.line[len(arrow.line) // 2], 0.8 * FONT_SIZE * points
            ring = dict(boxstyle="circle,pad=0.15", fc="white", ec=style.UNSETTLED, lw=points)
            write(x, y, "?", size=size, c=style.UNSETTLED, bbox=ring, gid=f"{gid}-mark")
    for index, box in enumerate(picture.boxes):
        paint, corner, gid = _BOXES[box.kind], tuple(box.centre - box.size / 2), f"box-{index}"
        (x, y), (width, height) = box.centre, box.size
        shape = f"round,pad=0,rounding_size={2 if 'label' in paint else height / 2}"
        ax.add_artist(FancyBboxPatch(corner, width, height, shape, lw=points, gid=gid, **paint))
        write(x, y, box.label, c=paint["ec"], gid=f"{gid}-label")
    if picture.links_left_out:
        ax.set_title(f"{picture.links_left_out:,} selected links are not shown")
    if legend:
        _add_legend(ax, picture, 0.85 * FONT_SIZE * points, picture.size[0] * points)
    return ax


class _Link(HandlerBase):
    """A line with its marker at the end, as a head."""

    def create_artists(self, legend: Any, handle: Any, *box: Any) -> list[Artist]:  # pyright: ignore[reportIncompatibleMethodOverride]
        left, below, width, height, _, transform = box
        line = Line2D([-left, width - left], [height / 2 - below] * 2)
        line.update_from(handle)
        line.set(transform=transform, markevery=[1])
        return [line]


def _add_legend(ax: Axes, picture: Network, font_size: float, width: float) -> None:
    """Below the axes, and about `width` points wide."""
    links, point = [a for a in picture.arrows if a.colour != style.COMMON], font_size / 12
    handles: list[Artist] = []
    for sign, (head, label) in _SIGNS.items():
        if (colour := style.sign_colour(sign)) in {arrow.colour for arrow in links}:
            size: Any = {"lw": 2 * point, "mew": 2 * point, "ms": (12 if sign < 0 else 6) * point}
            handles.append(Line2D([], [], c=colour, marker=head, label=label, **size))
    # Width and opacity show the probability, so the ends of its range serve as a scale.
    ordered = sorted(links, key=lambda arrow: arrow.probability)
    scale = {f"probability {min(a.probability, 0.99):.2f}": a for a in ordered[:1] + ordered[-1:]}
    for label, arrow in scale.items():
        label = label.replace("0.99", "≥ 0.99") if arrow.probability >= 0.99 else label
        thickness = arrow.width * point
        handles.append(Line2D([], [], c=style.INK, lw=thickness, alpha=arrow.opacity, label=label))
    if any(arrow.dashed for arrow in links):
        handles.append(Line2D([], [], c=style.MUTED, lw=point, ls="--", label="not selected"))
    heads = dict.fromkeys(handles, _Link())
    if any(arrow.unsettled for arrow in links):
        mark = {"marker": "$?$", "ms": 9 * point, "mew": 0, "ls": ""}
        handles.append(Line2D([], [], c=style.UNSETTLED, label="unsettled", **mark))
    kinds = {box.kind for box in picture.boxes}
    handles += [Patch(lw=point, **_BOXES[kind]) for kind in ("input", "cause") if kind in kinds]
    if handles:
        ax.legend(
            handles=handles,
            handler_map=heads,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=max(int(width / font_size / 13), 2),  # A column is about 13 font sizes wide.
            fontsize=font_size,
            frameon=False,
        )


def draw_correlations(ax: Axes, nodes: tuple[str, ...], pairs: pd.DataFrame) -> Axes:
    """A ring of nodes, with a line for each pair (a, b, correlation, low, high) of a clear sign."""
    angle = np.linspace(0, 2 * np.pi, len(nodes), endpoint=False)
    place = dict(zip(nodes, np.column_stack([np.sin(angle), np.cos(angle)]), strict=True))
    for a, b, value, low, high in pairs[::-1].itertuples(index=False):
        if sign := style.clear_sign(low, high):
            look = {"c": style.sign_colour(sign), "ls": "-" if sign > 0 else (0, (2, 1))}
            ax.plot(*np.transpose([place[a], place[b]]), lw=0.3 + 10 * abs(value), **look)
    box = {"boxstyle": "round", "fc": "white", "ec": style.MUTED}
    for name, (x, y) in place.items():
        ax.text(x, y, style.shorten(name, 14), ha="center", va="center", bbox=box, parse_math=False)
    ax.set(xlim=(-1.3, 1.3), ylim=(-1.15, 1.15), aspect="equal")
    ax.set_axis_off()
    return ax


def draw_probabilities(ax: Axes, nodes: tuple[str, ...], edges: pd.DataFrame) -> Axes:
    """A row per node and input, and a column per target. Of many nodes, the best connected."""
    names, key = leading_nodes(nodes, among(edges, list(nodes)), MOST_NODES), []
    inputs = edges.loc[~edges["source"].isin(nodes), "source"].unique()[:MOST_INPUTS]
    sources, count = [*names, *sorted(inputs)], len(names)
    links = edges.loc[edges["source"].isin(sources) & edges["target"].isin(names)]
    row, column = pairs_of(links, sources).T
    signs = style.clear_sign(links["gain_low"], links["gain_high"])
    probability = links["probability"]
    for sign, (_, meaning) in _SIGNS.items():
        colours = LinearSegmentedColormap.from_list(meaning, ["white", style.sign_colour(sign)])
        shown = np.full((len(sources), count), np.nan)
        shown[row, column] = probability.where(signs == sign)
        ax.imshow(shown, cmap=colours, vmin=0, vmax=1, interpolation="none")
        key.append(Patch(color=style.sign_colour(sign), label=meaning))
    for x, y, value in zip(column, row, probability, strict=True):
        if len(sources) <= 16 and value >= 0.1:  # Such cells have room for a number.
            colour, text = "white" if value > 0.75 else style.INK, f"{min(value, 0.99):.2f}"[1:]
            ax.text(x, y, text, ha="center", va="center", size=8, c=colour)
    ax.figure.colorbar(ax.images[-1], ax=ax, label="probability", shrink=0.7)
    ax.legend(handles=key, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    ax.plot([-0.5, count - 0.5], [-0.5, count - 0.5], c=style.FAINT)
    labels, size = [style.shorten(name, 18) for name in sources], min(10, 400 / len(sources))
    ax.set_xticks(range(count), labels[:count], rotation=90, size=size, parse_math=False)
    ax.set_yticks(range(len(sources)), labels, size=size, parse_math=False)
    ax.set(xlabel="target", ylabel="source")
    if count < len(nodes):
        ax.set_title(f"{count} of the {len(nodes):,} variables", pad=30)
    return ax
