"""`sdenet fit`: the main job. Each flag is a keyword of `sdenet_jax.fit`."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sdenet_jax.cli.findings import show
from sdenet_jax.options import OPTIONS, Function, parameter, spell_out
from sdenet_jax.runtime.jax_cache import keep_compiled_programs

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

    keep_compiled_programs()
    show(sdenet_jax.fit(data, out=out, **options), out.expanduser())
