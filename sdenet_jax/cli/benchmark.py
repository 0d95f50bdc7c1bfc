"""`sdenet benchmark`: methods against networks whose links are known."""

import json
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from sdenet_jax.cli.help import Overwrite
from sdenet_jax.errors import InputError


def benchmark(
    suites: Annotated[
        list[str],
        Argument(
            metavar="SUITE",
            help="A simulated suite (such as random_10dB_100, no_inputs, messy or hill), "
            "one of the paper's tables (table1 to table7), or a folder of cases. "
            "Or, alone, speed or devices.",
        ),
    ],
    methods: Annotated[
        str | None,
        Option(
            help="Comma-separated: default, paper-tc, paper-ss, paper-dc, "
            "kernel-tc, kernel-ss, kernel-dc, gsbl.",
            show_default="default, or none with --edges",
        ),
    ] = None,
    networks: Annotated[
        int | None,
        Option(help="Cases per suite.", show_default="10 simulated, 1 if large, all in a folder"),
    ] = None,
    seed: Annotated[int, Option(help="Of the simulated networks and of the sampler.")] = 0,
    out: Annotated[
        Path | None, Option(help="Keep the results here, and resume from those already there.")
    ] = None,
    options: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="An option for fit. May be repeated."),
    ] = None,
    edges: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=FOLDER",
            help="Score another program's lists, FOLDER/SUITE/CASE.csv. May be repeated.",
        ),
    ] = None,
    irma: Annotated[Path | None, Option(help="The folder of IRMA cases, for table7.")] = None,
    export: Annotated[
        Path | None, Option(help="Only write the cases here, for other programs to run on.")
    ] = None,
    per_case: Annotated[bool, Option("--per-case", help="Add a row for each case.")] = False,
    pooled: Annotated[
        bool, Option("--pooled", help="Add scores that pool the links of all cases.")
    ] = False,
    reliability: Annotated[
        bool, Option("--reliability", help="Show how often links of each probability are true.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Run methods on suites of known networks, and print their scores beside the paper's."""
    keywords = {
        name.replace("-", "_"): text if name == "common" else _value(text)
        for name, text in _assignments("--set", options).items()
    }
    if suites in (["speed"], ["devices"]):
        from sdenet_jax.benchmark.studies.devices import devices
        from sdenet_jax.benchmark.studies.speed import speed

        for line in speed(networks or 3, seed) if suites == ["speed"] else devices(seed, keywords):
            typer.echo(line)
        return
    from sdenet_jax.benchmark.runner import run_benchmark
    from sdenet_jax.benchmark.suites import resolve_suites
    from sdenet_jax.benchmark.tables import pooled_table, reliability_table, results_table

    if export is not None:
        for suite in resolve_suites(suites, networks, seed, irma):
            for name, load in suite.cases.items():
                load().save(export / suite.folder / name, overwrite=overwrite)
        typer.echo(f"Wrote each case as {export / 'SUITE' / 'CASE'}.")
        return
    supplied = {name: Path(folder) for name, folder in _assignments("--edges", edges).items()}
    chosen = [name.strip().lower().replace("_", "-") for name in (methods or "").split(",")]
    with tempfile.TemporaryDirectory() as scratch:
        results = run_benchmark(
            suites,
            out or scratch,
            methods=list(filter(None, chosen)) or ([] if supplied else ["default"]),
            networks=networks,
            seed=seed,
            options=keywords,
            edge_lists=supplied,
            irma=irma,
            overwrite=overwrite,
            on_result=_show_progress,
        )
        typer.echo(results_table(results, per_case))
        if pooled:
            typer.echo(f"\n{pooled_table(results)}")
        if reliability:
            typer.echo(f"\n{reliability_table(results)}")


def _assignments(flag: str, texts: list[str] | None) -> dict[str, str]:
    assigned = {}
    for text in texts or []:
        name, _, value = text.partition("=")
        if not name or not value:
            example = "chains=2" if flag == "--set" else "GENIE3=lists"
            raise InputError(f"{flag} {text} needs a name and a value, as in {flag} {example}.")
        assigned[name] = value
    return assigned


def _value(text: str) -> Any:
    """A number, a list, true, false or none if it reads as one, and otherwise the text."""
    try:
        return json.loads(text.lower().replace("none", "null") if text.isalpha() else text)
    except ValueError:
        return text


def _show_progress(row: dict[str, Any], number: int, total: int) -> None:
    result = f"failed: {row['error']}" if "error" in row else f"AUPRC {row['auprc']:.1f}"
    place = f"{row['suite']} {row['case']} {row['method']}"
    typer.echo(f"[{number}/{total}] {place}: {result}", err=True)
