"""A posterior's strongest links, for the terminal."""

import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import typer
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

if TYPE_CHECKING:
    import pandas as pd

    from sdenet_jax.output.posterior import Posterior

_FEWEST_ROWS, _MOST_ROWS = 5, 20
INTERRUPTED = 130


def show(posterior: "Posterior", out: Path, truth: set[tuple[str, str]] | None = None) -> None:
    import pandas as pd

    from sdenet_jax.analysis.words import singular
    from sdenet_jax.output.files import RESULTS
    from sdenet_jax.runtime.folder import own_files

    console = Console(markup=False, emoji=False, highlight=False)
    tables, inputs = posterior._tables, posterior.input_edges().dropna(subset="gain")
    parts, count = (tables.leading_edges(), inputs), len(tables.links) + len(inputs)
    selected = [int(each["selected"].to_numpy().sum()) for each in parts]
    rows = min(max(selected[0] + 3, _FEWEST_ROWS), _MOST_ROWS), min(selected[1], _MOST_ROWS)
    edges = pd.concat([each.head(most) for each, most in zip(parts, rows, strict=True)])
    per = f" per {singular(posterior.time_unit)}" * bool(posterior.time_unit)
    headings = ["source", "target", "probability", "sign", f"gain{per} [90%]"]
    table = _plain_table(headings + ["truth"] * (truth is not None))
    for link in edges.sort_values("selected", ascending=False, kind="stable").to_dict("records"):
        cells = [
            printable(link["source"]),
            printable(link["target"]),
            f"{link['probability']:.3f}" + " *" * link["selected"] + " ?" * link["unsettled"],
            {1: "+", -1: "-"}.get(link["sign"], ""),
            f"{link['gain']:.3g} [{link['gain_low']:.3g}, {link['gain_high']:.3g}]",
        ]
        if truth is not None and link["source"] in posterior.nodes:
            cells.append("link" if (link["source"], link["target"]) in truth else "no link")
        table.add_row(*map(Text, cells), style=None if link["selected"] else "dim")
    console.print(table)
    summary = posterior.summary()
    health = summary["convergence"]["verdict"]
    driven = f", {selected[1]} of them from inputs" * bool(selected[1])
    console.print(f"\n{sum(selected)} of {count:,} possible links selected (*){driven}. {health}")
    if summary["convergence"]["unsettled"]:
        console.print("Another run may move an unsettled probability (?).")
    for sentence in summary["open_links"]:
        console.print(printable(sentence), soft_wrap=True)
    if check := summary["model_check"]:
        console.print(check["verdict"])
        for note in check["actions"] + check["advice"]:
            console.print(f"- {printable(note)}", soft_wrap=True)
    for part in filter(None, map(summary.get, ("groups", "holdout"))):
        console.print(part["verdict"], soft_wrap=True)
    if others := [f"{name}.csv" for name in tables.networks]:
        console.print(f"The panel's other networks are in {', '.join(others)}.", soft_wrap=True)
    for warning in posterior.warnings:
        typer.echo(f"Warning: {printable(warning)}", err=True)
    has_report = "report.html" in own_files(out, RESULTS)
    where = f"Open {out / 'report.html'}" if has_report else f"The results are in {out}"
    console.print(where, soft_wrap=True)
    if not posterior.finished:
        raise typer.Exit(INTERRUPTED)


def show_table(table: "pd.DataFrame", time_unit: str = "") -> None:
    shown = _plain_table(table.columns)
    for row in table.itertuples(index=False):
        shown.add_row(
            *(Text(f"{x:.3g}" if isinstance(x, float) else printable(str(x))) for x in row)
        )
    Console(highlight=False).print(shown)
    if time_unit:
        typer.echo(f"Times are in {printable(time_unit)}.")


def _plain_table(headings: Iterable[str]) -> Table:
    return Table(*(Column(each, overflow="fold") for each in headings), box=None, pad_edge=False)


def printable(text: str) -> str:
    """Control characters in a name would be obeyed by the terminal."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) == "Cc" else c for c in text)
