"""`sdenet demo`: simulate a network, infer it, and compare."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from sdenet_jax.cli.cache import keep_compiled_programs
from sdenet_jax.cli.findings import show


def demo(
    out: Annotated[Path, Option(help="The folder for the data and results.")] = Path("sdenet-demo"),
    seed: Annotated[int, Option(help="Of the network and of the sampler.")] = 0,
    sweeps: Annotated[int | None, Option(help="Of each chain.", show_default="automatic")] = None,
) -> None:
    """Simulate 10 measured and 5 hidden nodes, infer the links, and score them."""
    import sdenet_jax as sn
    from sdenet_jax.results.files import check_writable

    keep_compiled_programs()
    check_writable(out)
    simulation = sn.simulate(seed=seed)
    simulation.save(out / "truth")
    posterior = sn.fit(
        out / "truth" / "series.csv", inputs="u_*", out=out, seed=seed, sweeps=sweeps
    )
    truth = simulation.edges
    show(posterior, out, set(zip(truth["source"], truth["target"], strict=True)))
    scores = sn.score(posterior.edges(), truth)
    typer.echo(
        f"Against the {len(truth)} true links: AUPRC {scores.auprc:.1f}, "
        f"precision {scores.precision:.1f}, recall {scores.recall:.1f}."
    )
