"""`sdenet report` and `figure`: a saved fit as a page, and its network as a figure."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from sdenet_jax.cli.help import Overwrite
from sdenet_jax.cli.saved import Out, Saved, loaded, opened, warn_if_doubtful
from sdenet_jax.errors import InputError


def report(saved: Saved, out: Out = None, overwrite: Overwrite = False) -> None:
    """Write report.html for a saved fit."""
    name = "report.html"
    with opened(saved, out, [name], overwrite) as (posterior, folder):
        posterior.write_report(folder / name)
    typer.echo(f"Open {folder / name}")


def figure(
    saved: Saved,
    file: Annotated[Path, Argument(metavar="FILE", help="The figure: .svg, .pdf or .png.")],
    positions: Annotated[
        list[Path] | None,
        Option(
            metavar="CSV|DIR",
            help="Place the nodes as in a table of node,x,y, or as for another fit. Repeat it "
            "with several fits for a layout that suits them all.",
        ),
    ] = None,
    save_positions: Annotated[
        Path | None, Option(metavar="CSV", help="Write node,x,y too, to edit or use again.")
    ] = None,
    without: Annotated[
        str | None,
        Option(metavar="MARKS", help="Leave out any of unselected, unsettled, causes, inputs."),
    ] = None,
    legend: Annotated[
        bool, Option(help="Explain the marks, as is the default.", show_default=False)
    ] = True,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files that exist.")] = False,
) -> None:
    """Draw the network of a saved fit as SVG, PDF or PNG."""
    import pandas as pd

    from sdenet_jax.results import plots
    from sdenet_jax.results.files import write_table
    from sdenet_jax.results.pictures import figures, layout
    from sdenet_jax.runtime.atomic import replacing
    from sdenet_jax.runtime.folder import check_unread, own_files

    file, table = file.expanduser(), save_positions and save_positions.expanduser()
    if file.suffix.lower() not in figures.FORMATS:
        raise InputError(f"{file} must end in one of {', '.join(figures.FORMATS)}.")
    posterior, given = loaded(saved), [path.expanduser() for path in positions or ()]
    if table and table.resolve() == file.resolve():
        raise InputError(f"The figure is {file}. Give --save-positions another name.")
    outputs = [file, table] if table else [file]
    check_unread(outputs, [saved.expanduser(), *given])
    # Figures go anywhere and are finished by hand, so no manifest lists them as ours to replace.
    for path in filter(Path.exists, outputs):
        if own_files(path.parent, [path.name]):
            raise InputError(f"{path} belongs to a fit. Choose another name.")
        if not overwrite:
            raise InputError(f"{path} exists. Choose another name, or give --overwrite.")
    if all(path.is_dir() or path.suffix == ".nc" for path in given):
        places = plots.network_positions(*map(loaded, given)) if given else None
    elif len(given) == 1:
        places = layout.read_positions(given[0])
    else:
        raise InputError("--positions takes either one table or any number of fits.")
    drawn = figures.network_figure(plots.network_of(posterior, places, without), legend)
    with replacing(file) as scratch:
        figures.save(drawn, scratch, file.suffix.lower(), bbox_inches="tight")
    if table:
        rows = [(name, *at) for name, at in (places or plots.network_positions(posterior)).items()]
        write_table([pd.DataFrame(rows, columns=pd.Index(["node", "x", "y"]))], table)
    warn_if_doubtful(posterior)
    typer.echo(f"Wrote {file}" + f" and {table}" * bool(table))
