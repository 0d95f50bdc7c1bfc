"""`fit`: from data to a posterior."""

import dataclasses
import os
import time
from pathlib import Path
from typing import Any, Unpack

from sdenet_jax.data.options import Options, takes_options
from sdenet_jax.data.prior import link_prior
from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError
from sdenet_jax.inference.hosts import join_hosts
from sdenet_jax.model.bases import Basis
from sdenet_jax.model.kernels import Kernel
from sdenet_jax.model.options import ModelOptions
from sdenet_jax.results.posterior import Posterior


@takes_options
def fit(
    data: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    prior: Any = None,
    regulators: Any = None,
    nonlinear: bool | None = None,
    noise: str | None = None,
    constant: bool | None = None,
    common: str = "auto",
    preset: str | None = None,
    kernel: str | Kernel | None = None,
    basis: str | Basis | None = None,
    refine: int | None = None,
    slots: int | None = None,
    sampler: str | None = None,
    chains: int = 4,
    sweeps: int | None = None,
    max_seconds: float | None = None,
    fdr: float | None = None,
    precision: str = "float64",
    seed: int = 0,
    resume: bool = False,
    distributed: bool = False,
    report: bool = True,
    progress: bool = True,
    **reading: Unpack[Options],
) -> Posterior:
    """Infer which variable drives which. Settings left at None are chosen from the data.

    Args:
        data: A path, paths, a DataFrame, arrays or a `TimeSeries`. It goes to `read`, and so do
            the keywords listed last.
        out: A folder for the result files and for checkpoints.
        prior: A file or DataFrame of `source,target,probability`. 0 forbids a link, 1 forces it.
        regulators: The only nodes that may drive others: names, globs or a file of names.
        nonlinear: May links saturate?
        noise: `gaussian`, `heavy` (with outliers) or `expression` (also growing with the level).
        constant: May nodes have a basal rate?
        common: `auto` allows for causes that nodes share, and `none` does not.
        preset: `paper` for the model and the sampler as published.
        kernel: `relay`, `tc`, `dc`, `ss` or a `Kernel`.
        basis: `laguerre`, `truncated`, `pseudo` or a `Basis`.
        refine: Steps of the fine grid per sampling interval.
        slots: Parents per target to begin with. The number is raised if it binds.
        sampler: `fast` or `paper`. It changes only the moves.
        chains: How many chains to run.
        sweeps: Of one chain, warm-up included. It turns automatic stopping off.
        max_seconds: Stop sampling after this long, settled or not.
        fdr: Select links at this Bayesian false discovery rate, not at probability one half.
        precision: `float64` or `float32`.
        seed: The same seed gives the same result, unless `max_seconds` cuts the run short.
        resume: Go on from the checkpoint in `out`.
        distributed: Call `jax.distributed.initialize()` first, as under Slurm.
        report: Write `report.html` to `out`?
        progress: Show what was read, and a progress bar?

    Raises:
        InputError: The data or a setting cannot be used.
        NumericalError: The computation broke down.
    """
    started = time.perf_counter()
    if distributed:
        join_hosts()
    # Importing blackjax starts JAX's backend, after which hosts can no longer join.
    from sdenet_jax.inference.job import Job, run_job
    from sdenet_jax.inference.settings import Settings

    is_paper = preset == "paper"
    options = ModelOptions(
        preset=preset,
        kernel=kernel,
        basis=basis,
        refine=3 if refine is None else refine,
        slots=slots,
        constant=constant,
        nonlinear=nonlinear,
        noise=noise,
        common=common,
    )
    sampler = sampler or ("paper" if is_paper else "fast")
    settings = Settings(options, sampler, chains, sweeps, max_seconds, fdr, precision, seed)
    if resume and out is None:
        raise InputError("resume needs `out`, the folder that holds the checkpoint.")
    series = read(data, **reading)
    flags = {k: v for k, v in reading.items() if k not in ("times", "names")}
    given = {"data": data, **flags, "prior": prior, "regulators": regulators}
    return run_job(
        Job(
            series=series,
            link_prior=link_prior(series, prior, regulators),
            settings=dataclasses.replace(settings, model=options.suited_to(series)),
            chooses_refine=refine is None and not is_paper,
            provenance={k: _plain(v) for k, v in given.items() if v is not None and v is not False},
            out=None if out is None else Path(out),
            resume=resume,
            report=report,
            progress=progress,
            started=started,
        )
    )


def _plain(value: Any) -> Any:
    """An argument as JSON can hold it. Tables and arrays are only named."""
    # Reports get sent on, and a folder's name may be private.
    if isinstance(value, os.PathLike) or (isinstance(value, str) and os.path.isfile(value)):
        return os.path.basename(value)
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value if isinstance(value, str | int | float) else f"<{type(value).__name__}>"
