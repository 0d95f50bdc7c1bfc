"""`sdenet fit`, whose flags are the keywords of `sdenet_jax.fit`, and `demo`, which runs it."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from sdenet_jax.cli.findings import show
from sdenet_jax.cli.help import Overwrite
from sdenet_jax.options import OPTIONS, Function, parameter, spell_out

Files = Annotated[list[Path], Argument(metavar="FILE...", help="Tables of measurements.")]


def takes_flags(keywords: Iterable[str]) -> Callable[[Function], Function]:
    """Give a command a flag for each of these options, in place of its `**options`."""
    flags = []
    for each in map(parameter, keywords):
        (text, value, section, default, *_), hint = OPTIONS[each.name], each.annotation
        if value is not None:
            kind = hint if hint in (bool, bool | None, int | None, float | None) else str | None
            flag = Option(
                help=text.partition(" Or a `")[0],  # A command cannot take an object.
                metavar="|".join(value) if isinstance(value, tuple) else value or None,
                rich_help_panel=section,
                show_default=hint is bool or (default is not None and str(default)),
            )
            flags.append(each.replace(annotation=Annotated[kind, flag]))
    return lambda command: spell_out(command, flags)


@takes_flags(OPTIONS)
def fit(
    data: Files,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    **options: Any,
) -> None:
    """Infer which variable drives which, and write edges.csv, posterior.nc and report.html."""
    import sdenet_jax

    show(sdenet_jax.fit(data, out=out, **options), out.expanduser())


def demo(
    out: Annotated[Path, Option(help="The folder for the data and results.")] = Path("sdenet-demo"),
    seed: Annotated[int, Option(help="Of the network and of the sampler.")] = 0,
    sweeps: Annotated[int | None, Option(help="Of each chain.", show_default="automatic")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate 10 measured and 5 hidden nodes, infer the links, and score them."""
    import sdenet_jax as sn
    from sdenet_jax.fitting.folder import taken

    out, simulation = out.expanduser(), sn.simulate(seed=seed)
    with taken(out, overwrite):
        simulation.save(out / "truth", overwrite=overwrite)
    posterior = sn.fit(
        out / "truth" / "series.csv",
        inputs="u_*",
        out=out,
        seed=seed,
        sweeps=sweeps,
        overwrite=overwrite,
    )
    truth = simulation.edges
    show(posterior, out, set(zip(truth["source"], truth["target"], strict=True)))
    scores = sn.score(posterior.edges(), truth)
    typer.echo(
        f"Against the {len(truth)} true links: AUPRC {scores.auprc:.1f}, "
        f"precision {scores.precision:.1f}, recall {scores.recall:.1f}."
    )
