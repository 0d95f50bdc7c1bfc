"""The network picture as plain shapes, in pixels with y pointing down."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdenet_jax.data.names import listing
from sdenet_jax.errors import InputError
from sdenet_jax.output.pictures.layout import Positions, Router, free_spot, place, scaled
from sdenet_jax.output.pictures.style import COMMON, clear_sign, shorten, sign_colour, text_width

FONT_SIZE = 14
MARKS = ("unselected", "unsettled", "causes", "inputs")
"""What a figure may leave out."""
POSSIBLE = 0.2
"""A link that was not selected is drawn, dashed, from this probability."""
MOST_NODES, MOST_INPUTS = 100, 30
"""More names could not be read at the width of a page."""
_MOST_LINKS = 250
"""More arrows could not be followed."""
_ALL_NODES_UP_TO = 30
"""A larger picture needs the room of its unlinked nodes."""


@dataclass(frozen=True)
class Box:
    name: str
    label: str
    centre: np.ndarray
    size: np.ndarray
    kind: str
    """`node`, `unlinked`, `input` or `cause`."""


@dataclass(frozen=True)
class Arrow:
    source: str
    target: str
    probability: float
    dashed: bool
    unsettled: bool
    colour: str
    width: float
    opacity: float
    line: np.ndarray
    """(point, 2)"""
    head: np.ndarray
    """(corner, 2): a triangle for raising, a bar for lowering, a diamond if that is unclear."""


@dataclass(frozen=True)
class Network:
    boxes: list[Box]
    arrows: list[Arrow]
    corner: np.ndarray
    size: np.ndarray
    links_left_out: int
    """How many selected links did not fit."""


def network(
    nodes: tuple[str, ...],
    edges: pd.DataFrame,
    causes: pd.DataFrame | None = None,
    positions: Positions | None = None,
    without: Collection[str] = (),
) -> Network:
    """`edges` are from nodes and inputs, and `causes` the links from common causes.

    The `MARKS` in `without` are left out once the nodes are placed, so that these do not move.
    Inputs and causes then take free spots near their targets, unless `positions` place them.
    """
    worth_drawing = edges.loc[is_notable(edges)]
    is_faint = (worth_drawing["probability"] < POSSIBLE) & (worth_drawing["selected"] == 0)
    if is_faint.sum() > 5:  # Improbable but unsettled. So many would hide the others.
        worth_drawing = worth_drawing.loc[~is_faint]
    between = among(worth_drawing, list(nodes))
    names = leading_nodes(nodes, between, MOST_NODES)
    if len(nodes) > _ALL_NODES_UP_TO:
        linked = {*among(between, names).head(_MOST_LINKS)[["source", "target"]].to_numpy().flat}
        if positions is None:
            linked |= {*worth_drawing.drop(between.index).head(MOST_INPUTS)["target"]}
        names = [name for name in names if name in linked] or names[:_ALL_NODES_UP_TO]
    if positions is not None:
        _require_places(names, nodes, positions)
        names = list(positions)
    is_small = len(names) <= _ALL_NODES_UP_TO
    sizes = np.array([_size(name, is_small) for name in names])
    if positions is None:
        centres = place(pairs_of(among(between, names).head(_MOST_LINKS), names), sizes)
    else:
        centres = scaled(positions, sizes)

    wanted = _without(between if "inputs" in without else worth_drawing, without)
    links = wanted.loc[wanted["target"].isin(names)]
    inputs = [name for name in links["source"].unique() if name not in nodes][:MOST_INPUTS]
    links = links.loc[links["source"].isin(names + inputs)].head(_MOST_LINKS)
    left_out = wanted["selected"].to_numpy().sum() - links["selected"].to_numpy().sum()
    linked = {*links["source"], *links["target"]}
    kinds = {name: "node" if name in linked else "unlinked" for name in nodes}
    kinds |= dict.fromkeys(linked.intersection(inputs), "input")
    if causes is not None and "causes" not in without:
        links = pd.concat([links, causes.loc[causes["target"].isin(names)].assign(unsettled=0)])
        kinds |= dict.fromkeys(causes["source"], "cause")
    for name in (name for name in links["source"].unique() if name not in names):
        targets = [names.index(each) for each in links.loc[links["source"] == name, "target"]]
        size, drawn = _size(name, is_small), pairs_of(among(links, names), names)
        centres = np.vstack([centres, free_spot(size, targets, centres, sizes, drawn)])
        sizes, names = np.vstack([sizes, size]), [*names, name]

    places = [
        Box(name, shorten(name, 18), centre, size, kinds.get(name, ""))
        for name, centre, size in zip(names, centres, sizes, strict=True)
    ]
    router, pairs, arrows = Router(centres, sizes), pairs_of(links, names).tolist(), []
    for link, (source, target) in zip(links.to_dict("records"), pairs, strict=True):
        line = router.line(source, target, mutual=[target, source] in pairs)
        arrows.append(_arrow(link, places[source], places[target], line, 1 if is_small else 0.65))
    extent = np.vstack([centres - sizes / 2, centres + sizes / 2, *(a.line for a in arrows)])
    low, high = extent.min(0) - 20, extent.max(0) + 20
    # A node that only another fit has leaves a gap, so that both figures have the same frame.
    boxes = [box for box in places if box.kind]
    return Network(boxes, arrows[::-1], low, high - low, int(left_out))


def _require_places(names: list[str], nodes: tuple[str, ...], positions: Positions) -> None:
    """Of a network too large to draw, the positions may choose the part."""
    missing = [name for name in names if name not in positions]
    if missing and (len(nodes) <= MOST_NODES or set(nodes).isdisjoint(positions)):
        raise InputError(
            f"positions lack {listing(missing)}. Add them, or take the positions from all of the "
            "fits together."
        )


def pairs_of(links: pd.DataFrame, names: list[str]) -> np.ndarray:
    """(link, 2): the positions of its source and its target among the names."""
    ends = links[["source", "target"]].to_numpy().ravel()
    return pd.Index(names).get_indexer(ends).reshape(-1, 2)


def _without(links: pd.DataFrame, marks: Collection[str]) -> pd.DataFrame:
    if "unsettled" in marks:
        links = links.assign(unsettled=0)
        links = links.loc[is_notable(links)]
    return links.loc[links["selected"] == 1] if "unselected" in marks else links


def is_notable(links: pd.DataFrame) -> np.ndarray:
    is_marked = links[["selected", "unsettled"]].to_numpy().any(1)
    return is_marked | (links["probability"].to_numpy() >= POSSIBLE)


def _size(name: str, is_roomy: bool) -> np.ndarray:
    width = FONT_SIZE * text_width(shorten(name, 18))
    return np.array([width + 26, 32] if is_roomy else [width + 14, 24])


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


def _arrow(link: dict, source: Box, target: Box, line: np.ndarray, weight: float) -> Arrow:
    """`line` joins the centres. A cause's is thin and pale, so that the links stay the subject."""
    probability, is_cause = link["probability"], source.kind == "cause"
    sign, weight = clear_sign(link["gain_low"], link["gain_high"]), 0.4 if is_cause else weight
    width = weight * (0.8 + 2.4 * probability**2)
    half = 3 * weight + 1.1 * width
    line = _outside(_outside(line, source, 1)[::-1], target, 5)
    tip, behind = line[0], np.linalg.norm(line - line[0], axis=1) > 2.5 * half
    behind[-1] = True
    along = (tip - line[behind][0]) / np.linalg.norm(tip - line[behind][0])
    across = np.array([along[1], -along[0]])
    if sign == 0:
        middle, end = tip - along * half, tip - along * 1.8 * half
        head = [tip, middle + across * half, tip - along * 2 * half, middle - across * half]
    elif sign < 0:
        end, half = tip - along * max(width, 2), 1.4 * half
        head = [tip + across * half, tip - across * half, end - across * half, end + across * half]
    else:
        end = tip - along * 2.1 * half
        head = [tip, end + across * half, end - across * half]
    return Arrow(
        source=source.name,
        target=target.name,
        probability=probability,
        dashed=not link["selected"],
        unsettled=bool(link.get("unsettled")),
        colour=COMMON if is_cause else sign_colour(sign),
        width=width,
        opacity=0.25 + 0.4 * link["share"] if is_cause else 0.35 + 0.65 * probability,
        line=np.vstack([line[behind][::-1], end + 0.3 * along]),
        head=np.array(head),
    )


def _outside(line: np.ndarray, box: Box, gap: float) -> np.ndarray:
    """The line from where it leaves a superellipse that hugs the box, at whose centre it starts."""
    order = 3 if box.kind in ("node", "unlinked") else 8
    distance = np.linalg.norm((line - box.centre) / (box.size / 2 + gap), order, axis=1)
    last = min(np.flatnonzero(distance < 1)[-1], len(line) - 2)
    share = np.interp(1, distance[last : last + 2], [0, 1])
    return np.vstack([line[last] + share * (line[last + 1] - line[last]), line[last + 1 :]])
