"""The network for other tools."""

from collections.abc import Sequence

import networkx as nx
import pandas as pd


def to_networkx(nodes: Sequence[str], inputs: Sequence[str], links: pd.DataFrame) -> nx.DiGraph:
    graph = nx.DiGraph()
    # Cytoscape labels a node by its `name`, not by its id.
    graph.add_nodes_from((name, {"name": name, "kind": "node"}) for name in nodes)
    graph.add_nodes_from((name, {"name": name, "kind": "input"}) for name in inputs)
    for link in links.to_dict("records"):
        graph.add_edge(link.pop("source"), link.pop("target"), **link)
    return graph
