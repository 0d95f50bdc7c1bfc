"""`sdenet fit`: the main job. Each flag is a keyword of `sdenet_jax.fit`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sdenet_jax.cli.cache import keep_compiled_programs
from sdenet_jax.cli.findings import show

_DESIGN, _MODEL, _RUN, _FILE = "What you know", "Model", "Sampling", "Reading the files"


def _flag(panel: str, text: str, metavar: str | None = None, default: str | bool = True) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=default)


def fit(
    data: Annotated[list[Path], Argument(metavar="FILE...", help="Tables of measurements.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    inputs: Annotated[
        str | None, _flag(_DESIGN, "Known inputs: names or globs, comma-separated.", "NAMES")
    ] = None,
    prior: Annotated[
        Path | None,
        _flag(_DESIGN, "source,target,probability; 0 forbids a link and 1 forces it.", "FILE"),
    ] = None,
    regulators: Annotated[
        str | None, _flag(_DESIGN, "The only nodes that may drive others, or a file.", "NAMES")
    ] = None,
    perturbation: Annotated[
        str | None,
        _flag(_DESIGN, "When each experiment was perturbed, in unknown places.", "START:END"),
    ] = None,
    knockout: Annotated[
        str | None, _flag(_DESIGN, "Clamped nodes, comma-separated.", "GENE[@EXPERIMENT][=LEVEL]")
    ] = None,
    log: Annotated[bool, _flag(_MODEL, "Model the logarithms.")] = False,
    nonlinear: Annotated[
        bool | None,
        _flag(_MODEL, "Let links saturate.", default="for amounts, which are never negative"),
    ] = None,
    noise: Annotated[
        str | None, _flag(_MODEL, "Of the measurements.", "gaussian|heavy|expression", "automatic")
    ] = None,
    constant: Annotated[bool | None, _flag(_MODEL, "Allow basal rates.", default="yes")] = None,
    common: Annotated[str, _flag(_MODEL, "Allow for common causes.", "auto|none")] = "auto",
    preset: Annotated[str | None, _flag(_MODEL, "The method as published.", "paper")] = None,
    kernel: Annotated[str | None, _flag(_MODEL, "Of the links.", "relay|tc|dc|ss", "relay")] = None,
    basis: Annotated[
        str | None, _flag(_MODEL, "Of the links.", "laguerre|truncated|pseudo", "laguerre")
    ] = None,
    refine: Annotated[
        int | None, _flag(_MODEL, "Grid steps per sampling interval.", "N", "automatic")
    ] = None,
    slots: Annotated[
        int | None,
        _flag(_MODEL, "Parents per node at first; raised if it binds.", "N", "automatic"),
    ] = None,
    fdr: Annotated[
        float | None,
        _flag(_MODEL, "Select links at this false discovery rate.", "SHARE", "probability > 0.5"),
    ] = None,
    sampler: Annotated[str | None, _flag(_RUN, "The moves.", "fast|paper", "fast")] = None,
    chains: Annotated[int, _flag(_RUN, "How many chains.", "N")] = 4,
    sweeps: Annotated[
        int | None, _flag(_RUN, "Of each chain, warm-up included.", "N", "until settled")
    ] = None,
    max_seconds: Annotated[
        float | None, _flag(_RUN, "Sample until settled, or for this long.", "SECONDS")
    ] = None,
    precision: Annotated[str, _flag(_RUN, "Of the sampler.", "float64|float32")] = "float64",
    seed: Annotated[int, _flag(_RUN, "The same seed gives the same result.", "N")] = 0,
    resume: Annotated[bool, _flag(_RUN, "Go on from the checkpoint in --out.")] = False,
    distributed: Annotated[bool, _flag(_RUN, "Join the other processes of a cluster job.")] = False,
    report: Annotated[bool, _flag(_RUN, "Write report.html.")] = True,
    progress: Annotated[bool, _flag(_RUN, "Show what was read, and a progress bar.")] = True,
    ignore: Annotated[str | None, _flag(_FILE, "Columns to leave out.", "NAMES")] = None,
    interpolation: Annotated[
        str | None, _flag(_FILE, "Of all inputs, or as NAME=hold.", "linear|hold")
    ] = None,
    step: Annotated[float | None, _flag(_FILE, "Time between rows, if there are no times.")] = None,
    time_column: Annotated[str | None, _flag(_FILE, "The column of times.", "NAME")] = None,
    experiment_column: Annotated[
        str | None, _flag(_FILE, "The columns that tell experiments apart.", "NAMES")
    ] = None,
    split: Annotated[
        str | None, _flag(_FILE, "Where else experiments start.", "restarts|blank-lines|none")
    ] = None,
    layout: Annotated[str | None, _flag(_FILE, "Of the table.", "wide|long|rows")] = None,
    sheet: Annotated[str | None, _flag(_FILE, "The sheets of a workbook.", "NAMES")] = None,
    encoding: Annotated[str | None, _flag(_FILE, "Of text files, such as cp1252.", "NAME")] = None,
    decimal: Annotated[str | None, _flag(_FILE, "The decimal mark.", ".|,")] = None,
    date_order: Annotated[str | None, _flag(_FILE, "Of dates.", "dmy|mdy|ymd")] = None,
) -> None:
    """Infer which variable drives which, and write edges.csv, posterior.nc and report.html."""
    keywords = dict(locals())
    import sdenet_jax

    keep_compiled_programs()
    show(sdenet_jax.fit(**keywords), out)
