"""`sdenet simulate` and `score`: data from a known network, and an edge list against that."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from sdenet_jax.cli.help import Overwrite

_LABELS = {"auprc": "AUPRC", "auroc": "AUROC", "signs": "right signs"}


def simulate(
    context: typer.Context,
    out: Annotated[Path, Option(help="The folder for series.csv and edges.csv.")],
    network: Annotated[
        str, Option(help="random or ring, which are linear, or hill, a gene network.")
    ] = "random",
    nodes: Annotated[int, Option(help="Measured nodes.")] = 10,
    hidden: Annotated[
        int | None, Option(help="Hidden nodes.", show_default="half of --nodes")
    ] = None,
    points: Annotated[
        int | None, Option(help="Measurements per experiment.", show_default="100; hill: 21")
    ] = None,
    experiments: Annotated[
        int | None, Option(help="Recordings of the same network.", show_default="1; hill: 5")
    ] = None,
    interval: Annotated[float, Option(help="The mean time between measurements.")] = 1.0,
    irregular: Annotated[
        bool, Option("--irregular", help="Draw each gap between 0.25 and 1.75 intervals.")
    ] = False,
    inputs: Annotated[
        bool | None,
        Option(help="Drive each measured node by a recorded input.", show_default="yes; hill: no"),
    ] = None,
    snr: Annotated[
        float | None,
        Option(help="Input over process noise, in dB.", show_default="10; without inputs: 0"),
    ] = None,
    measurement_variance: Annotated[
        float | None,
        Option(help="For hill, relative to the squared level.", show_default="0.001; hill: 0.01"),
    ] = None,
    missing: Annotated[float, Option(help="The share of values that are lost.")] = 0.0,
    outliers: Annotated[float, Option(help="The share of values that are grossly wrong.")] = 0.0,
    weak_links: Annotated[
        bool, Option("--weak-links", help="Lift the lower bound of 0.5 on the weights.")
    ] = False,
    blocks: Annotated[
        int | None,
        Option(help="Independent networks, shuffled together.", show_default="1 per 100 nodes"),
    ] = None,
    knockouts: Annotated[int, Option(help="Experiments that each lack one gene (hill).")] = 0,
    trouble: Annotated[
        str | None, Option(help="Break the model in one way, such as season, batch or jumps.")
    ] = None,
    seed: Annotated[int, Option(help="The same seed gives the same data.")] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a network, and write its time series and its true links."""
    from sdenet_jax.benchmark import simulate as simulator

    keywords = {name: x for name, x in context.params.items() if name not in ("out", "overwrite")}
    simulation = simulator.simulate(**keywords)
    simulation.save(out, overwrite=overwrite)
    series = simulation.series
    typer.echo(
        f"Wrote {out / 'series.csv'} ({nodes} nodes, {len(series.inputs)} inputs) "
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
