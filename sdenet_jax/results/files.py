"""The output folder of a fit."""

import json
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from os import PathLike
from pathlib import Path

import pandas as pd

from sdenet_jax.data.spreadsheet import escape_name
from sdenet_jax.errors import InputError
from sdenet_jax.results.posterior import Posterior
from sdenet_jax.runtime.atomic import replacing, write_text
from sdenet_jax.runtime.folder import check_writable, remove_unchanged
from sdenet_jax.runtime.manifest import recording

RESULTS = (
    "posterior.nc",
    "edges.csv",
    "inputs.csv",
    "common.csv",
    "baselines.csv",
    "differences.csv",
    "holdout.csv",
    "summary.json",
    "network.graphml",
    "report.html",
)
_NAMES = ["source", "target", "experiment", "node", "links", "group", "unknown_in", "data"]
"""Columns of the user's own text, which a spreadsheet must not take for formulas."""


def write_results(
    posterior: Posterior, folder: str | PathLike[str], report: bool = True, data: str | None = None
) -> list[str]:
    """Write every result file, the irreplaceable one first. Return warnings about the others.

    `data` is a digest of what was fitted, for the folder's manifest.
    """
    folder = Path(folder)
    check_writable(folder, RESULTS)
    # An earlier run's file must never pass for this run's.
    remove_unchanged(folder, set(RESULTS) - {"posterior.nc"})
    with recording(folder, RESULTS, data=data):
        return _write_all(posterior, folder, report)


def _write_all(posterior: Posterior, folder: Path, report: bool) -> list[str]:
    with ThreadPoolExecutor(1) as pool:
        # The diagnostics spend their time compiling, which can go on while the draws are saved.
        diagnosed = pool.submit(posterior.diagnostics)
        posterior.save(folder / "posterior.nc")
        for name, blocks in _tables(posterior):
            write_table(blocks, folder / name)
        diagnosed.result()
    summary = json.dumps(posterior.summary(), indent=2, ensure_ascii=False, allow_nan=False)
    write_text(folder / "summary.json", summary + "\n")
    warnings = _attempt(_write_graphml, posterior, folder / "network.graphml")
    if report:
        warnings += _attempt(Posterior.write_report, posterior, folder / "report.html")
    return warnings


def _tables(posterior: Posterior) -> Iterator[tuple[str, Iterable[pd.DataFrame]]]:
    yield "edges.csv", posterior._tables.edge_blocks()
    if posterior.inputs:
        yield "inputs.csv", [posterior.input_edges()]
    yield "common.csv", [_common_table(posterior)]
    run = posterior._run
    if run.baselines is not None:
        yield "baselines.csv", [posterior.baselines()]
    if run.differences is not None:
        yield "differences.csv", [posterior.differences()]
    if run.held_out is not None:
        yield "holdout.csv", [posterior.evaluate(pointwise=True)]


def _attempt(
    write: Callable[[Posterior, Path], None], posterior: Posterior, path: Path
) -> list[str]:
    try:
        write(posterior, path)
    except InputError:  # The disk failed, and not the drawing.
        raise
    except Exception as error:
        return [
            f"{path.name} could not be made ({type(error).__name__}: {error}). "
            "The other results are complete."
        ]
    return []


def _common_table(posterior: Posterior) -> pd.DataFrame:
    """The nodes that the causes reach, and under them the causes' courses."""
    parts = {"reach": posterior.common_causes(), "course": posterior.common_courses()}
    table = pd.concat(parts, names=["part"]).reset_index("part")
    return table.astype({"selected": "Int64"})


def write_table(blocks: Iterable[pd.DataFrame], path: Path) -> None:
    """A CSV file, from consecutive blocks of its rows."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        for index, table in enumerate(blocks):
            names = table.columns.intersection(_NAMES)
            escaped = {n: table[n].map(cache(escape_name), na_action="ignore") for n in names}
            table.assign(**escaped).to_csv(file, index=False, header=not index, lineterminator="\n")


def _write_graphml(posterior: Posterior, path: Path) -> None:
    from sdenet_jax.results.tables.graph import write_graphml

    with replacing(path) as scratch:
        write_graphml(posterior.to_networkx(), scratch)
