"""`sdenet fit`: the main job. Each flag is a keyword of `sdenet_jax.fit`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sdenet_jax.cli.findings import show
from sdenet_jax.cli.help import Overwrite
from sdenet_jax.data.options import HELP, PARAMETERS, Function, spell_out

_DESIGN, _MODEL, _RUN, _FILE = "What you know", "Model", "Sampling", "Reading the files"
_PANELS: dict[str, str] = {
    **dict.fromkeys(("inputs", "perturbation", "knockout", "steady_state"), _DESIGN),
    "log": _MODEL,
}

Files = Annotated[list[Path], Argument(metavar="FILE...", help="Tables of measurements.")]


def _flag(panel: str, text: str, metavar: str | None = None, default: str | bool = True) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=default)


def takes_reading_flags(command: Function) -> Function:
    """Give a command a flag for each option of `read`, in place of its `**reading`."""
    flags = []
    for parameter in PARAMETERS:
        (text, form), hint = HELP[parameter.name], parameter.annotation
        if form is not None:
            kind = hint if hint in (bool, int | None, float | None) else str | None
            metavar = "|".join(form) if isinstance(form, tuple) else form
            flag = _flag(_PANELS.get(parameter.name, _FILE), text, metavar or None)
            flags.append(parameter.replace(annotation=Annotated[kind, flag]))
    return spell_out(command, flags)


@takes_reading_flags
def fit(
    data: Files,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    prior: Annotated[
        Path | None,
        _flag(_DESIGN, "source,target,probability; 0 forbids a link and 1 forces it.", "FILE"),
    ] = None,
    regulators: Annotated[
        str | None, _flag(_DESIGN, "The only nodes that may drive others, or a file.", "NAMES")
    ] = None,
    nonlinear: Annotated[
        bool | None,
        _flag(_MODEL, "Let links saturate.", default="for amounts, which are never negative"),
    ] = None,
    noise: Annotated[
        str | None, _flag(_MODEL, "Of the measurements.", "gaussian|heavy|expression", "automatic")
    ] = None,
    constant: Annotated[bool | None, _flag(_MODEL, "Allow basal rates.", default="yes")] = None,
    common: Annotated[
        str | None, _flag(_MODEL, "Allow for common causes.", "auto|none", "auto")
    ] = None,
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
    sampler: Annotated[
        str | None,
        _flag(_RUN, "The last two sample the path.", "auto|collapsed|fast|paper", "auto"),
    ] = None,
    chains: Annotated[
        int | None, _flag(_RUN, "How many chains.", "N", "more until they agree")
    ] = None,
    sweeps: Annotated[
        int | None, _flag(_RUN, "Of each chain, warm-up included.", "N", "until settled")
    ] = None,
    max_seconds: Annotated[
        float | None, _flag(_RUN, "Sample until settled, or for this long.", "SECONDS")
    ] = None,
    precision: Annotated[
        str | None, _flag(_RUN, "Of the sampler.", "float64|float32", "float64")
    ] = None,
    seed: Annotated[
        int | None, _flag(_RUN, "The same seed gives the same result.", "N", "0")
    ] = None,
    resume: Annotated[
        bool, _flag(_RUN, "Go on from the checkpoint in --out, with its settings.")
    ] = False,
    overwrite: Overwrite = False,
    distributed: Annotated[bool, _flag(_RUN, "Join the other processes of a cluster job.")] = False,
    report: Annotated[bool, _flag(_RUN, "Write report.html.")] = True,
    progress: Annotated[bool, _flag(_RUN, "Show what was read, and a progress bar.")] = True,
    **reading: Any,
) -> None:
    """Infer which variable drives which, and write edges.csv, posterior.nc and report.html."""
    keywords = {name: value for name, value in locals().items() if name != "reading"}
    import sdenet_jax

    show(sdenet_jax.fit(**keywords, **reading), out.expanduser())
