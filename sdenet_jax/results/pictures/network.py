"""The network picture as plain shapes, in pixels with y pointing down."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdenet_jax.results.pictures.layout import place
from sdenet_jax.results.pictures.style import shorten, sign_colour, text_width

FONT_SIZE = 14
POSSIBLE = 0.2
"""A link that was not selected is drawn, dashed, from this probability."""
MOST_NODES = 100
_MOST_LINKS = 250
_ALL_NODES_UP_TO = 30


@dataclass(frozen=True)
class Box:
    name: str
    label: str
    centre: np.ndarray
    size: np.ndarray
    linked: bool


@dataclass(frozen=True)
class Arrow:
    source: str
    target: str
    probability: float
    dashed: bool
    colour: str
    width: float
    opacity: float
    line: np.ndarray
    """(3, 2): the start, control point and end of a quadratic Bézier curve."""
    head: np.ndarray
    """(corner, 2): a triangle if the source raises the target, a bar if it lowers it."""


@dataclass(frozen=True)
class Network:
    boxes: list[Box]
    arrows: list[Arrow]
    corner: np.ndarray
    size: np.ndarray
    links_left_out: int
    """How many selected links did not fit."""


def network(nodes: tuple[str, ...], edges: pd.DataFrame) -> Network:
    worth_drawing = edges.loc[(edges["selected"] == 1) | (edges["probability"] >= POSSIBLE)]
    names = leading_nodes(nodes, worth_drawing, MOST_NODES)
    links = among(worth_drawing, names).head(_MOST_LINKS)
    linked = {*links["source"], *links["target"]}
    if len(nodes) > _ALL_NODES_UP_TO:
        names = [name for name in names if name in linked] or names[:_ALL_NODES_UP_TO]
    labels = [shorten(name, 18) for name in names]
    padding = np.array([26, 32] if len(names) <= _ALL_NODES_UP_TO else [14, 24])
    sizes = np.array([[FONT_SIZE * text_width(label), 0] for label in labels]) + padding
    index = {name: position for position, name in enumerate(names)}
    pairs = [(index[s], index[t]) for s, t in zip(links["source"], links["target"], strict=True)]
    centres = place(np.array(pairs, dtype=int), sizes)
    boxes = [
        Box(name, label, centre, size, name in linked)
        for name, label, centre, size in zip(names, labels, centres, sizes, strict=True)
    ]
    weight = 1.0 if len(names) <= _ALL_NODES_UP_TO else 0.65
    arrows = [
        _arrow(link, boxes[source], boxes[target], (target, source) in pairs, weight)
        for link, (source, target) in zip(links.to_dict("records"), pairs, strict=True)
    ]
    low, high = (centres - sizes / 2).min(0) - 24, (centres + sizes / 2).max(0) + 24
    left_out = worth_drawing["selected"].to_numpy().sum() - links["selected"].to_numpy().sum()
    return Network(boxes, arrows[::-1], low, high - low, int(left_out))


def leading_nodes(nodes: tuple[str, ...], edges: pd.DataFrame, most: int) -> list[str]:
    """All the nodes if they fit, or else the best connected and their partners, in data order."""
    if len(nodes) <= most:
        return list(nodes)
    links = edges.head(10 * len(nodes))
    ends = links[["source", "target"]].to_numpy()
    probability = links["probability"].to_numpy()
    degree = pd.Series(np.repeat(probability, 2)).groupby(ends.ravel()).transform("sum")
    priority = probability * degree.to_numpy().reshape(-1, 2).max(1, initial=0)
    ranked = dict.fromkeys([*ends[np.argsort(-priority, kind="stable")].ravel(), *nodes])
    kept = set(list(ranked)[:most])
    return [name for name in nodes if name in kept]


def among(edges: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    return edges.loc[edges["source"].isin(names) & edges["target"].isin(names)]


def _arrow(link: dict, source: Box, target: Box, mutual: bool, weight: float) -> Arrow:
    """Every arrow bows to its own left, so the two of a mutual pair stay apart."""
    probability, selected = link["probability"], bool(link["selected"])
    chord = target.centre - source.centre
    bow = np.clip(np.linalg.norm(chord) * 0.2, 24, 44) if mutual else np.linalg.norm(chord) * 0.05
    control = (source.centre + target.centre) / 2 + bow * _left(_unit(chord))
    start, tip = _rim(source, control, 1), _rim(target, control, 5)
    along = _unit(tip - control)
    across = _left(along)
    width = weight * (0.8 + 2.4 * probability**2)
    half = 3 * weight + 1.1 * width
    if link["sign"] < 0:
        end, half = tip - along * max(width, 2), 1.4 * half
        head = [tip + across * half, tip - across * half, end - across * half, end + across * half]
    else:
        end = tip - along * 2.1 * half
        head = [tip, end + across * half, end - across * half]
    return Arrow(
        source=source.name,
        target=target.name,
        probability=probability,
        dashed=not selected,
        colour=sign_colour(link["sign"]),
        width=width,
        opacity=0.35 + 0.65 * probability,
        line=np.array([start, control, end + 0.3 * along]),
        head=np.array(head),
    )


def _rim(box: Box, towards: np.ndarray, gap: float) -> np.ndarray:
    """Where a ray from the centre leaves a superellipse that hugs the rounded box."""
    direction = _unit(towards - box.centre)
    return box.centre + direction / np.linalg.norm(direction / (box.size / 2 + gap), ord=3)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def _left(vector: np.ndarray) -> np.ndarray:
    return np.array([vector[1], -vector[0]])
