"""The probability heat map's cells."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sdenet_jax.results.pictures.network import MOST_NODES, among, leading_nodes
from sdenet_jax.results.pictures.style import clear_sign


class HeatMap(NamedTuple):
    names: list[str]
    probability: np.ndarray
    """(source, target), NaN on the diagonal."""
    sign: np.ndarray
    """0 where it is unclear."""


def heat_map(nodes: tuple[str, ...], edges: pd.DataFrame) -> HeatMap:
    names = leading_nodes(nodes, edges, MOST_NODES)
    links, index = among(edges, names), pd.Index(names)
    cells = tuple(index.get_indexer(links[end].to_numpy()) for end in ("source", "target"))
    probability, sign = np.full((len(names),) * 2, np.nan), np.zeros((len(names),) * 2)
    probability[cells] = links["probability"]
    sign[cells] = clear_sign(links["gain_low"], links["gain_high"])
    return HeatMap(names, probability, sign)
