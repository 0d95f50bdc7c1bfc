"""`sdenet evaluate` and `compare`: how well saved fits forecast new measurements."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from sdenet_jax.cli.findings import printable, show_table
from sdenet_jax.cli.fit import takes_flags
from sdenet_jax.cli.help import Overwrite
from sdenet_jax.cli.saved import Out, Saved, loaded, opened, warn_if_doubtful
from sdenet_jax.options import READING, SETTLED_BY_A_FIT


@takes_flags(name for name in READING if name not in SETTLED_BY_A_FIT)
def evaluate(
    saved: Saved,
    data: Annotated[list[Path], Argument(metavar="FILE...", help="New measurements.")],
    out: Out = None,
    overwrite: Overwrite = False,
    **reading: Any,
) -> None:
    """Score a saved fit's one-step forecasts of new data, and write evaluation.csv."""
    from sdenet_jax.results.files import write_table
    from sdenet_jax.results.store.follow_ups import EVALUATION

    with opened(saved, out, EVALUATION, overwrite, data) as (posterior, folder):
        given: Any = {name: value for name, value in reading.items() if value is not None}
        found = posterior._evaluation(data, given)
        files = " ".join(path.name for path in data)
        write_table([found.scores().assign(data=files)], folder / "evaluation.csv")
    warn_if_doubtful(posterior)
    show_table(found.scores())
    typer.echo(f"\n{printable(found.verdict()[1])}\nWrote {folder / 'evaluation.csv'}")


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
