"""The commands that ask a saved fit for a page, a figure or some tables."""

import io
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from sdenet_jax.cli.findings import printable, show_table
from sdenet_jax.cli.fit import takes_flags
from sdenet_jax.cli.help import Overwrite
from sdenet_jax.cli.predict import numbers_of
from sdenet_jax.cli.saved import Interval, Out, Saved, Seed, loaded, opened, warn_if_doubtful
from sdenet_jax.errors import InputError
from sdenet_jax.options import READING, SETTLED_BY_A_FIT

Times = Annotated[
    str | None, Option(metavar="LIST", help="How far ahead: 1,4,8 or FIRST:LAST:STEP.")
]
Group = Annotated[
    str | None, Option(metavar="NAME", help="One of the groups.", show_default="their mean")
]
Draws = Annotated[int, Option(help="The most draws to use.")]


def report(saved: Saved, out: Out = None, overwrite: Overwrite = False) -> None:
    """Write report.html for a saved fit."""
    from sdenet_jax.output.report.page import page

    with opened(saved, out, ["report.html"], overwrite) as (posterior, files):
        files["report.html"] = page(posterior._tables)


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

    from sdenet_jax.output.files import as_csv
    from sdenet_jax.output.pictures import figures, layout
    from sdenet_jax.results import plots
    from sdenet_jax.runtime.atomic import replacing, write_text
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
        write_text(table, as_csv(pd.DataFrame(rows, columns=pd.Index(["node", "x", "y"]))))
    warn_if_doubtful(posterior)
    typer.echo(f"Wrote {file}" + f" and {table}" * bool(table))


def effects(
    saved: Saved,
    times: Times = None,
    kind: Annotated[
        str, Option(metavar="step|shock", help="Hold the source higher, or kick it once.")
    ] = "step",
    sources: Annotated[
        str | None, Option(metavar="NAMES", help="Nodes or inputs.", show_default="all")
    ] = None,
    group: Group = None,
    interval: Interval = 0.9,
    draws: Draws = 400,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a saved fit's total effects and delays, or with --times its responses."""
    from sdenet_jax.output.files import as_csv
    from sdenet_jax.output.pictures import charts, figures

    is_total = times is None and kind == "step"
    names = ["effects.csv"] if is_total else ["responses.csv", "responses.svg"]
    with opened(saved, out, names, overwrite) as (posterior, files):
        wanted = None if times is None else numbers_of(times)
        table = posterior.effects(
            times=wanted, kind=kind, sources=sources, group=group, interval=interval, draws=draws
        )
        if is_total:
            files["effects.csv"] = as_csv(table.assign(group=group or ""))
        else:
            files["responses.csv"] = as_csv(table.assign(kind=kind, group=group or ""))
            panels = charts.effect_panels(posterior._run, table, kind)
            lines = [f"Responses to a {kind} of one unit", table.attrs["stability"]]
            files["responses.svg"] = figures.panels_svg(panels, lines, "effects")
    last = table.groupby(["source", "target"], sort=False).tail(1)
    show_table(last.head(20).rename(columns={"stable_probability": "settles"}), posterior.time_unit)
    if not is_total:
        typer.echo(printable(table.attrs["stability"]))


def system(
    saved: Saved,
    times: Times = None,
    group: Group = None,
    interval: Interval = 0.9,
    draws: Draws = 400,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a saved fit's time constants, shares of variance and state-space matrices."""
    import numpy as np
    from scipy.io import savemat

    from sdenet_jax.analysis.dynamics.questions import Questions
    from sdenet_jax.output.files import as_csv
    from sdenet_jax.output.pictures import charts, figures

    names = "time_constants.csv", "variance_shares.csv", "variance_shares.svg", "state_space.mat"
    with opened(saved, out, names, overwrite) as (posterior, files):
        asked = Questions(posterior._in_group(group), draws, interval)
        matrices, modes = asked.state_space()._asdict(), asked.time_constants.reset_index()
        shares = asked.variance_shares(None if times is None else numbers_of(times))
        files["time_constants.csv"] = as_csv(modes.assign(group=group or ""))
        files["variance_shares.csv"] = as_csv(shares.assign(group=group or ""))
        panels = charts.share_panels(asked.run, shares)
        lines = ["Shares of each forecast's variance", asked.stability.sentence]
        files["variance_shares.svg"] = figures.panels_svg(panels, lines, "system")
        # Names become cells, since a matrix of characters would pad them.
        cells = {name: np.array(x, object) for name, x in matrices.items() if isinstance(x, tuple)}
        savemat(contents := io.BytesIO(), matrices | cells, do_compression=True)
        files["state_space.mat"] = contents.getvalue()
    short = {"time_constant_low": "low", "time_constant_high": "high"}
    show_table(modes.iloc[:10, :5].rename(columns=short), posterior.time_unit)
    typer.echo(printable(asked.stability.sentence))


@takes_flags(name for name in READING if name not in SETTLED_BY_A_FIT)
def evaluate(
    saved: Saved,
    data: Annotated[list[Path], Argument(metavar="FILE...", help="New measurements.")],
    out: Out = None,
    overwrite: Overwrite = False,
    **reading: Any,
) -> None:
    """Score a saved fit's one-step forecasts of new data, and write evaluation.csv."""
    from sdenet_jax.output.files import as_csv

    with opened(saved, out, ["evaluation.csv"], overwrite, data) as (posterior, files):
        given: Any = {name: value for name, value in reading.items() if value is not None}
        found, read = posterior._evaluation(data, given), " ".join(path.name for path in data)
        files["evaluation.csv"] = as_csv(found.scores().assign(data=read))
    show_table(found.scores())
    typer.echo(f"\n{printable(found.verdict()[1])}")


def compare(
    saved: Annotated[list[Path], Argument(metavar="DIR...", help="Fits of the same nodes.")],
    data: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="New measurements.", show_default="those held out"),
    ] = None,
) -> None:
    """Rank saved fits by their forecasts of rows that none of them saw."""
    import sdenet_jax

    table = sdenet_jax.compare({str(path): loaded(path) for path in saved}, data or None)
    show_table(table.reset_index().round(1).astype(str))
    typer.echo("A difference within two standard errors may be chance.")


def suggest(
    saved: Saved,
    nodes: Annotated[
        str | None,
        Option(metavar="NAMES", help="The nodes and inputs that you can move.", show_default="all"),
    ] = None,
    kinds: Annotated[
        str | None,
        Option(
            metavar="NAMES", help="Of knockout, step, pulse, input, repeat.", show_default="all"
        ),
    ] = None,
    points: Annotated[
        int | None, Option(help="Measurements in an experiment.", show_default="as in the data")
    ] = None,
    strength: Annotated[
        float | None,
        Option(
            help="How far a step or pulse raises a node over its median, in measured ranges.",
            show_default="levels stay within the measured range",
        ),
    ] = None,
    count: Annotated[int, Option(help="The most experiments to list.")] = 10,
    seed: Seed = 0,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Rank the experiments that would settle the links in doubt, and write suggestions.csv."""
    from sdenet_jax.output.files import as_csv

    with opened(saved, out, ["suggestions.csv"], overwrite) as (posterior, files):
        ranked = posterior.suggest(
            nodes=nodes, kinds=kinds, points=points, strength=strength, count=count, seed=seed
        )
        links = [[" → ".join(link) for link in each] for each in ranked["links"]]
        chances = ["; ".join(f"{chance:.2f}" for chance in each) for each in ranked["chances"]]
        table = ranked.assign(links=["; ".join(each) for each in links], chances=chances)
        table.insert(0, "rank", table.index + 1)
        files["suggestions.csv"] = as_csv(table)
    for index, row in enumerate(ranked.to_dict("records")):
        named = ", ".join(map("{} ({:.0%})".format, links[index], row["chances"]))
        typer.echo(printable(f"{index + 1:>2}. {row['protocol']}"))
        typer.echo(
            f"    {row['information']:.2f} bits, on {printable(named) or 'no link in doubt'}"
        )
    typer.echo(
        "\nEach adds most to those above it. In brackets: the chance that the link is then settled."
    )
