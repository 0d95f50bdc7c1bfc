"""The probability heat map's cells."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sdenet_jax.results.pictures.network import MOST_NODES, among, leading_nodes


class HeatMap(NamedTuple):
    names: list[str]
    probability: np.ndarray
    """(source, target), NaN on the diagonal."""
    sign: np.ndarray


def heat_map(nodes: tuple[str, ...], edges: pd.DataFrame) -> HeatMap:
    names = leading_nodes(nodes, edges, MOST_NODES)
    links, index = among(edges, names), pd.Index(names)
    cells = index.get_indexer(links["source"]), index.get_indexer(links["target"])
    probability, sign = np.full((len(names),) * 2, np.nan), np.zeros((len(names),) * 2)
    probability[cells], sign[cells] = links["probability"], links["sign"]
    return HeatMap(names, probability, sign)
