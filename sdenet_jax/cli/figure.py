"""`sdenet figure`: the network of a saved fit, as a figure for a paper."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from sdenet_jax.cli.saved import Saved, loaded, warn_if_doubtful
from sdenet_jax.errors import InputError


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
    from sdenet_jax.results import network_figure, plots
    from sdenet_jax.runtime.folder import check_unread, own_files

    file, table = file.expanduser(), save_positions and save_positions.expanduser()
    if file.suffix.lower() not in network_figure.FORMATS:
        raise InputError(f"{file} must end in one of {', '.join(network_figure.FORMATS)}.")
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
        places = network_figure.read_positions(given[0])
    else:
        raise InputError("--positions takes either one table or any number of fits.")
    network_figure.write_figure(plots.network_of(posterior, places, without), file, legend)
    if table:
        network_figure.write_positions(places or plots.network_positions(posterior), table)
    warn_if_doubtful(posterior)
    typer.echo(f"Wrote {file}" + f" and {table}" * bool(table))
