"""A case is time series with their true network. On disk it is a folder."""

import hashlib
import json
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from sdenet_jax.benchmark.edge_lists import as_text, read_edge_list
from sdenet_jax.data.read import read
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.data.spreadsheet import escape_name, read_rows
from sdenet_jax.errors import InputError
from sdenet_jax.runtime.atomic import write_text
from sdenet_jax.runtime.folder import claimed, own_files, starting_with
from sdenet_jax.version import VERSION

_ORIGIN = "origin.json"
"""It lists the digests of the files written, since nothing else tells them from real data."""


@dataclass(frozen=True, eq=False)
class Case:
    series: TimeSeries
    truth: pd.DataFrame
    perturbation: tuple[float, float] | None = None
    """The window in which each experiment had a perturbation of its own."""

    @property
    def nodes(self) -> tuple[str, ...]:
        """Those that are scored. A node that was left out as unusable still has links to miss."""
        left_out = (name for name in self.series.left_out if not name.startswith("u_"))
        return (*self.series.nodes, *left_out)

    def fingerprint(self) -> str:
        """Changes with the data, so that a stored result is never taken for another case's."""
        clamped = [run.clamped for run in self.series.experiments]
        table = as_table(self.series).to_csv(float_format="%.8g")
        text = f"{table}{self.truth.to_csv(float_format='%.6g')}{self.perturbation}{clamped}"
        return _digest(text.encode())


def as_table(series: TimeSeries) -> pd.DataFrame:
    runs = series.experiments
    rows = np.vstack([np.column_stack([run.times, run.values, run.inputs]) for run in runs])
    columns = pd.Index(["time", *series.nodes, *series.inputs])
    names = pd.Series([run.name for run in runs for _ in run.times], name="experiment")
    return pd.concat([names, pd.DataFrame(rows, columns=columns)], axis=1)


def is_case(folder: Path) -> bool:
    return (folder / "series.csv").is_file() and (folder / "edges.csv").is_file()


def read_case(folder: Path) -> Case:
    """Columns named `u_*` are the inputs."""
    path = folder / "series.csv"
    has_inputs = any(name.startswith("u_") for row in read_rows(path)[:1] for name in row)
    series = read(path, inputs="u_*" if has_inputs else None)
    case = Case(series, read_edge_list(folder / "edges.csv"))
    unknown = {*case.truth["source"], *case.truth["target"]} - {*case.nodes, *series.inputs}
    if unknown:
        raise InputError(
            f"{folder / 'edges.csv'} names {min(unknown)!r}, which is not a column of {path}. "
            "Use the same names in both."
        )
    design = folder / "design.json"
    return _with_design(case, design) if design.is_file() else case


def write_case(case: Case, folder: str | PathLike[str], overwrite: bool = False) -> None:
    texts = _texts(case)
    digests = {_digest(text.encode()) for text in texts.values()}

    def is_ours(path: Path) -> bool:
        digest = _digest(path.read_bytes())
        return digest in digests or digest in path.with_name(_ORIGIN).read_text()

    def describes_ours(path: Path) -> bool:
        return is_ours(path.with_name("series.csv"))

    files = {"series.csv": is_ours, "edges.csv": is_ours, "design.json": describes_ours}
    origin = {_ORIGIN: starting_with(rb'{\s*"made_by": "sdenet_jax"')}
    with claimed(folder, files | origin, overwrite) as folder:
        # The earlier files stay listed, in case this run is killed before it has replaced them.
        digests |= {_digest((folder / name).read_bytes()) for name in own_files(folder, files)}
        record = {"made_by": "sdenet_jax", "version": VERSION, "sha256": sorted(digests)}
        write_text(folder / _ORIGIN, json.dumps(record, indent=2) + "\n")
        # One left by an earlier case would be taken to describe this one.
        (folder / "design.json").unlink(missing_ok=True)
        for name, text in texts.items():
            write_text(folder / name, text)


def _digest(contents: bytes) -> str:
    return hashlib.sha256(contents).hexdigest()


def _texts(case: Case) -> dict[str, str]:
    table = as_table(case.series).rename(columns=escape_name)
    table["experiment"] = table["experiment"].map(escape_name)
    clamped = {
        run.name: {case.series.nodes[node]: level for node, level in run.clamped}
        for run in case.series.experiments
        if run.clamped
    }
    texts = {
        "series.csv": table.to_csv(index=False, float_format="%.10g", lineterminator="\n"),
        "edges.csv": as_text(case.truth),
    }
    if case.perturbation or clamped:
        design = {"perturbation": case.perturbation, "clamped": clamped}
        texts["design.json"] = json.dumps(design, indent=2) + "\n"
    return texts


def _with_design(case: Case, path: Path) -> Case:
    series = case.series
    try:
        design = json.loads(path.read_text())
        window = None
        if design.get("perturbation") is not None:
            start, end = design["perturbation"]
            window = float(start), float(end)
        runs = {run.name: run for run in series.experiments}
        for name, levels in design.get("clamped", {}).items():
            held = tuple((series.nodes.index(node), float(level)) for node, level in levels.items())
            runs[name] = replace(runs[name], clamped=held)
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError(
            f"{path} does not describe the experiments in series.csv. Write it as "
            '{"perturbation": [START, END], "clamped": {"EXPERIMENT": {"NODE": LEVEL}}}.'
        ) from None
    return Case(replace(series, experiments=tuple(runs.values())), case.truth, window)
