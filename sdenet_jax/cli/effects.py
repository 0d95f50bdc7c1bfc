"""`sdenet effects` and `system`: what a saved fit says of the system as a whole."""

from typing import Annotated

import typer
from typer import Option

from sdenet_jax.cli.findings import printable, show_table
from sdenet_jax.cli.help import Overwrite
from sdenet_jax.cli.predict import numbers_of
from sdenet_jax.cli.saved import Out, Saved, opened, warn_if_doubtful

Times = Annotated[
    str | None, Option(metavar="LIST", help="How far ahead: 1,4,8 or FIRST:LAST:STEP.")
]
Group = Annotated[
    str | None, Option(metavar="NAME", help="One of the groups.", show_default="their mean")
]
Interval = Annotated[float, Option(help="The probability inside the intervals.")]
Draws = Annotated[int, Option(help="The most draws to use.")]
RESPONSES = "responses.csv", "responses.svg"
_MOST_ROWS = 20
SYSTEM = "time_constants.csv", "variance_shares.csv", "variance_shares.svg", "state_space.mat"
_MOST_MODES = 10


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
    from sdenet_jax.results.files import write_table
    from sdenet_jax.results.pictures import charts, figures
    from sdenet_jax.results.store.follow_ups import EFFECTS
    from sdenet_jax.runtime.atomic import write_text

    files = EFFECTS if times is None and kind == "step" else RESPONSES
    with opened(saved, out, files, overwrite) as (posterior, folder):
        wanted = None if times is None else numbers_of(times)
        table = posterior.effects(
            times=wanted, kind=kind, sources=sources, group=group, interval=interval, draws=draws
        )
        if files is EFFECTS:
            write_table([table.assign(group=group or "")], folder / "effects.csv")
        else:
            write_table([table.assign(kind=kind, group=group or "")], folder / "responses.csv")
            panels = charts.effect_panels(posterior._run, table, kind)
            lines = [f"Responses to a {kind} of one unit", table.attrs["stability"]]
            write_text(folder / "responses.svg", figures.panels_svg(panels, lines, "effects"))
            table = table.groupby(["source", "target"], sort=False).tail(1)
    warn_if_doubtful(posterior)
    shown = table.head(_MOST_ROWS).rename(columns={"stable_probability": "settles"})
    show_table(shown, posterior.time_unit)
    if files is RESPONSES:
        typer.echo(printable(table.attrs["stability"]))
    typer.echo(f"Wrote {' and '.join(str(folder / name) for name in files)}")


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

    from sdenet_jax.results.dynamics.questions import Questions
    from sdenet_jax.results.files import write_table
    from sdenet_jax.results.pictures import charts, figures
    from sdenet_jax.runtime.atomic import replacing, write_text

    with opened(saved, out, SYSTEM, overwrite) as (posterior, folder):
        asked = Questions(posterior._in_group(group), draws, interval)
        matrices, modes = asked.state_space()._asdict(), asked.time_constants.reset_index()
        shares = asked.variance_shares(None if times is None else numbers_of(times))
        write_table([modes.assign(group=group or "")], folder / "time_constants.csv")
        write_table([shares.assign(group=group or "")], folder / "variance_shares.csv")
        panels = charts.share_panels(asked.run, shares)
        lines = ["Shares of each forecast's variance", asked.stability.sentence]
        write_text(folder / "variance_shares.svg", figures.panels_svg(panels, lines, "system"))
        # Names become cells, since a matrix of characters would pad them.
        cells = {name: np.array(x, object) for name, x in matrices.items() if isinstance(x, tuple)}
        with replacing(folder / "state_space.mat") as scratch:
            savemat(scratch, matrices | cells, appendmat=False, do_compression=True)
    warn_if_doubtful(posterior)
    short = {"time_constant_low": "low", "time_constant_high": "high"}
    show_table(modes.iloc[:_MOST_MODES, :5].rename(columns=short), posterior.time_unit)
    typer.echo(f"{printable(asked.stability.sentence)}\nWrote {', '.join(SYSTEM)} in {folder}")
