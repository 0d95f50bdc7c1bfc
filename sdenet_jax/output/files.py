"""The files that a fit leaves in its output folder."""

import json
import re
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from os import PathLike
from pathlib import Path

import networkx as nx
import pandas as pd

from sdenet_jax.data.spreadsheet import escape_name
from sdenet_jax.errors import InputError
from sdenet_jax.output.posterior import Posterior
from sdenet_jax.runtime.atomic import replacing, write_text
from sdenet_jax.runtime.folder import check_writable, remove_unchanged
from sdenet_jax.runtime.manifest import record

TABLES: dict[str, Callable[[Posterior], Iterable[pd.DataFrame] | None]] = {
    "edges.csv": lambda fit: fit._tables.edge_blocks(),
    "inputs.csv": lambda fit: [fit.input_edges()] if fit.inputs else None,
    "common.csv": lambda fit: [_common_table(fit)],
    "baselines.csv": lambda fit: fit._run.baselines and [fit.baselines()],
    "differences.csv": lambda fit: fit._run.differences and [fit.differences()],
    **{
        f"{name}.csv": lambda fit, name=name: (
            [fit._tables.networks[name]] if name in fit._tables.networks else None
        )
        for name in ("contemporaneous", "individual", "level_correlations")
    },
    "holdout.csv": lambda fit: fit._run.held_out and [fit.evaluate(pointwise=True)],
}
"""Each gives consecutive blocks of its rows, or None if the fit has no such table."""
RESULTS = ("posterior.nc", *TABLES, "summary.json", "network.graphml", "report.html")
_NAMES = ["source", "target", "experiment", "node", "links", "group", "unknown_in", "data"]
_NAMES += ["a", "b"]
"""Columns of the user's own text, which a spreadsheet must not take for formulas."""
_MANY_NODES = 300
"""With more, the edges are rounded, or those of 1,000 would be too large a file to read back."""


def write_results(
    posterior: Posterior, folder: str | PathLike[str], report: bool = True, data: str | None = None
) -> list[str]:
    """Write every result file, the irreplaceable one first. Return warnings about the others.

    `data` is a digest of what was fitted, for the folder's manifest.
    """
    folder, warnings = Path(folder), []
    check_writable(folder, RESULTS)
    # An earlier run's file must never pass for this run's.
    remove_unchanged(folder, RESULTS[1:])
    with ThreadPoolExecutor(1) as pool:
        # The diagnostics spend their time compiling, which can go on while the draws are saved.
        diagnosed = pool.submit(posterior.diagnostics)
        for name in RESULTS if report else RESULTS[:-1]:
            if name == "summary.json":
                diagnosed.result()
            try:
                if _write(posterior, folder / name):
                    record(folder, [name], data=data)
            except Exception as error:
                # Only a drawing may fail, and not the disk.
                if isinstance(error, InputError) or name not in RESULTS[-2:]:
                    raise
                warnings.append(
                    f"{name} could not be made ({type(error).__name__}: {error}). "
                    "The other results are complete."
                )
    return warnings


def as_csv(table: pd.DataFrame, header: bool = True, digits: str | None = None) -> str:
    names = table.columns.intersection(_NAMES)
    escaped = {name: table[name].map(cache(escape_name), na_action="ignore") for name in names}
    return table.assign(**escaped).to_csv(
        index=False, header=header, float_format=digits, lineterminator="\n"
    )


def _write(posterior: Posterior, path: Path) -> bool:
    """The result of that name. False if the fit has none."""
    if path.name == "posterior.nc":
        posterior.save(path)
    elif path.name == "summary.json":
        summary = json.dumps(posterior.summary(), indent=2, ensure_ascii=False, allow_nan=False)
        write_text(path, summary + "\n")
    elif path.name == "network.graphml":
        with replacing(path) as scratch:
            nx.write_graphml_xml(_for_graphml(posterior.to_networkx()), scratch, named_key_ids=True)
    elif path.name == "report.html":
        posterior.write_report(path)
    elif (blocks := TABLES[path.name](posterior)) is None:
        return False
    else:
        digits = "%.6g" if path.name == "edges.csv" and len(posterior.nodes) > _MANY_NODES else None
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            file.writelines(as_csv(block, not index, digits) for index, block in enumerate(blocks))
    return True


def _common_table(posterior: Posterior) -> pd.DataFrame:
    """The nodes that the causes reach, and under them the causes' courses."""
    parts = {"reach": posterior.common_causes(), "course": posterior.common_courses()}
    table = pd.concat(parts, names=["part"]).reset_index("part")
    return table.astype({"selected": "Int64"})


def _for_graphml(graph: nx.DiGraph) -> nx.DiGraph:
    """XML cannot hold control characters, so those in a name are spelled out, as in \\x1b."""
    control = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
    spelled = {name: control.sub(lambda found: ascii(found[0])[1:-1], name) for name in graph}
    graph = nx.relabel_nodes(graph, spelled)
    nx.set_node_attributes(graph, {name: name for name in graph}, "name")
    for *_, link in graph.edges(data=True):
        # Cytoscape has a column `selected` of its own, for what the user has clicked.
        link["is_selected"] = link.pop("selected")
    return graph
