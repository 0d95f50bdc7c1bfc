"""`sdenet system`: the modes, the shares of variance and the matrices of a saved fit."""

import typer

from sdenet_jax.cli.effects import Draws, Group, Interval, Times
from sdenet_jax.cli.findings import printable, show_table
from sdenet_jax.cli.help import Overwrite
from sdenet_jax.cli.predict import numbers_of
from sdenet_jax.cli.saved import Out, Saved, opened, warn_if_doubtful

SYSTEM = "time_constants.csv", "variance_shares.csv", "variance_shares.svg", "state_space.mat"
_MOST_ROWS = 10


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
    show_table(modes.iloc[:_MOST_ROWS, :5].rename(columns=short), posterior.time_unit)
    typer.echo(f"{printable(asked.stability.sentence)}\nWrote {', '.join(SYSTEM)} in {folder}")
