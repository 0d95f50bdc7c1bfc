"""`sdenet simulate` and `score`: data from a known network, and an edge list against that."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from sdenet_jax.benchmark.simulate import simulate as simulator
from sdenet_jax.cli.help import Overwrite, takes_keywords_of

_LABELS = {"auprc": "AUPRC", "auroc": "AUROC", "signs": "right signs"}


@takes_keywords_of(simulator)
def simulate(
    out: Annotated[Path, Option(help="The folder for series.csv and edges.csv.")],
    overwrite: Overwrite = False,
    **keywords: Any,
) -> None:
    """Simulate a network, and write its time series and its true links."""
    simulation = simulator(**keywords)
    simulation.save(out, overwrite=overwrite)
    series = simulation.series
    typer.echo(
        f"Wrote {out / 'series.csv'} ({len(series.nodes)} nodes, {len(series.inputs)} inputs) "
        f"and {out / 'edges.csv'} ({len(simulation.edges)} true links)."
    )
    if series.inputs:
        typer.echo("Fit it with --inputs 'u_*'.")
    if simulation.perturbation is not None:
        start, end = simulation.perturbation
        typer.echo(f"Fit it with --perturbation {start:g}:{end:g}.")
    for run in series.experiments:
        for node, _ in run.clamped:
            typer.echo(f"{series.nodes[node]} is knocked out in experiment {run.name}.")


def score(
    edges: Annotated[Path, Argument(help="edges.csv from a fit, or another program's ranking.")],
    truth: Annotated[Path, Argument(help="A list of the true links, or a DREAM gold standard.")],
    nodes: Annotated[
        str | None,
        Option(help="The measured nodes, comma-separated.", show_default="those in the lists"),
    ] = None,
    threshold: Annotated[
        float | None,
        Option(help="Select links of higher confidence.", show_default="the list's selection"),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Score an edge list: AUPRC, AUROC, precision, recall and right signs, in percent."""
    from sdenet_jax.benchmark import score as scoring

    names = None if nodes is None else [name.strip() for name in nodes.split(",") if name.strip()]
    scores = asdict(scoring.score(edges, truth, nodes=names, threshold=threshold))
    defined = {name: None if math.isnan(value) else value for name, value in scores.items()}
    if as_json:
        typer.echo(json.dumps(defined))
        return
    for name, value in defined.items():
        typer.echo(f"{_LABELS.get(name, name):<12}{'-' if value is None else f'{value:.1f}':>6}")
