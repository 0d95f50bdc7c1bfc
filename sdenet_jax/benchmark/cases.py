"""A case is time series with their true network. On disk it is a folder."""

import hashlib
import json
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import pandas as pd

from sdenet_jax.benchmark.edge_lists import as_text, read_edge_list
from sdenet_jax.data.read import read
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.data.spreadsheet import escape_name, read_rows
from sdenet_jax.errors import InputError
from sdenet_jax.runtime.folder import writing
from sdenet_jax.version import VERSION


@dataclass(frozen=True, eq=False)
class Case:
    """Measurements, and the links that made them."""

    series: TimeSeries
    edges: pd.DataFrame
    """The true links. A simulation has `source,target,sign,gain,direct`."""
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
        table = self.table().to_csv(float_format="%.8g")
        text = f"{table}{self.edges.to_csv(float_format='%.6g')}{self.perturbation}{clamped}"
        return hashlib.sha256(text.encode()).hexdigest()

    def table(self) -> pd.DataFrame:
        """The measurements: `experiment`, `time`, the nodes and the inputs."""
        return self.series.to_frame()

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write series.csv and edges.csv, and design.json if the experiments were perturbed.

        Files of those names that no simulation wrote are kept, unless `overwrite` is set.
        """
        folder, table = Path(folder).expanduser(), self.table().rename(columns=escape_name)
        table["experiment"] = table["experiment"].map(escape_name)
        texts = {
            "series.csv": table.to_csv(index=False, float_format="%.10g", lineterminator="\n"),
            "edges.csv": as_text(self.edges),
            "origin.json": f'{{\n  "made_by": "sdenet_jax",\n  "version": "{VERSION}"\n}}\n',
        }
        clamped = {
            run.name: {self.series.nodes[node]: level for node, level in run.clamped}
            for run in self.series.experiments
            if run.clamped
        }
        if self.perturbation or clamped:
            design = {"perturbation": self.perturbation, "clamped": clamped}
            texts["design.json"] = json.dumps(design, indent=2) + "\n"
        # A file that holds its text already stands in nobody's way.
        held = {name for name in texts if _holds(folder / name, texts[name])}
        names = sorted({*texts, "design.json"} - held)
        with writing(folder, names, overwrite, writer="simulation") as files:
            files.update({name: texts[name] for name in texts.keys() - held})


def _holds(path: Path, text: str) -> bool:
    return path.is_file() and path.read_bytes() == text.encode()


def is_case(folder: Path) -> bool:
    return (folder / "series.csv").is_file() and (folder / "edges.csv").is_file()


def read_case(folder: Path) -> Case:
    """Columns named `u_*` are the inputs."""
    path = folder / "series.csv"
    has_inputs = any(name.startswith("u_") for row in read_rows(path)[:1] for name in row)
    series = read(path, inputs="u_*" if has_inputs else None)
    case = Case(series, read_edge_list(folder / "edges.csv"))
    unknown = {*case.edges["source"], *case.edges["target"]} - {*case.nodes, *series.inputs}
    if unknown:
        raise InputError(
            f"{folder / 'edges.csv'} names {min(unknown)!r}, which is not a column of {path}. "
            "Use the same names in both."
        )
    design = folder / "design.json"
    return _with_design(case, design) if design.is_file() else case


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
    return Case(replace(series, experiments=tuple(runs.values())), case.edges, window)
