"""The network for other tools: networkx, and GraphML for Cytoscape."""

import re
from collections.abc import Sequence
from pathlib import Path

import networkx as nx
import pandas as pd

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def to_networkx(nodes: Sequence[str], inputs: Sequence[str], links: pd.DataFrame) -> nx.DiGraph:
    graph = nx.DiGraph()
    # Cytoscape labels a node by its `name`, not by its id.
    graph.add_nodes_from((name, {"name": name, "kind": "node"}) for name in nodes)
    graph.add_nodes_from((name, {"name": name, "kind": "input"}) for name in inputs)
    for link in links.to_dict("records"):
        graph.add_edge(link.pop("source"), link.pop("target"), **link)
    return graph


def write_graphml(graph: nx.DiGraph, path: Path) -> None:
    """XML cannot hold control characters, so those in a name are spelled out, as in \\x1b."""
    spelled = {name: _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], name) for name in graph}
    graph = nx.relabel_nodes(graph, spelled)
    nx.set_node_attributes(graph, {name: name for name in graph}, "name")
    for *_, link in graph.edges(data=True):
        # Cytoscape has a column `selected` of its own, for what the user has clicked.
        link["is_selected"] = link.pop("selected")
    nx.write_graphml_xml(graph, path, named_key_ids=True)
