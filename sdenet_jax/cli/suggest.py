"""`sdenet suggest`: which experiments to do next."""

from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from sdenet_jax.cli.findings import printable
from sdenet_jax.cli.help import Overwrite
from sdenet_jax.cli.saved import Out, Saved, Seed, opened, warn_if_doubtful

if TYPE_CHECKING:
    import pandas as pd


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
    from sdenet_jax.results.files import write_table
    from sdenet_jax.results.store.follow_ups import SUGGESTIONS

    with opened(saved, out, SUGGESTIONS, overwrite) as (posterior, folder):
        ranked = posterior.suggest(
            nodes=nodes, kinds=kinds, points=points, strength=strength, count=count, seed=seed
        )
        write_table([_as_text(ranked)], folder / "suggestions.csv")
    warn_if_doubtful(posterior)
    _show(ranked)
    typer.echo(f"Wrote {folder / 'suggestions.csv'}")


def _as_text(ranked: "pd.DataFrame") -> "pd.DataFrame":
    table = ranked.assign(
        links=["; ".join(map(" → ".join, links)) for links in ranked["links"]],
        chances=["; ".join(f"{each:.2f}" for each in chances) for chances in ranked["chances"]],
    )
    table.insert(0, "rank", table.index + 1)
    return table


def _show(ranked: "pd.DataFrame") -> None:
    for rank, row in enumerate(ranked.to_dict("records"), 1):
        links = zip(row["links"], row["chances"], strict=True)
        named = ", ".join(
            f"{source} → {target} ({chance:.0%})" for (source, target), chance in links
        )
        typer.echo(printable(f"{rank:>2}. {row['protocol']}"))
        typer.echo(
            printable(f"    {row['information']:.2f} bits, on {named or 'no link in doubt'}")
        )
    typer.echo(
        "\nEach adds most to those above it. In brackets: the chance that the link is then settled."
    )
