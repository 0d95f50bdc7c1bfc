"""`sdenet demo`: simulate a network, infer it, and compare."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from sdenet_jax.cli.findings import show
from sdenet_jax.cli.help import Overwrite


def demo(
    out: Annotated[Path, Option(help="The folder for the data and results.")] = Path("sdenet-demo"),
    seed: Annotated[int, Option(help="Of the network and of the sampler.")] = 0,
    sweeps: Annotated[int | None, Option(help="Of each chain.", show_default="automatic")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate 10 measured and 5 hidden nodes, infer the links, and score them."""
    import sdenet_jax as sn
    from sdenet_jax.inference.output import taken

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
