"""`fit`: from data to a posterior."""

import os
import time
from pathlib import Path
from typing import Any, Unpack

from sdenet_jax.data.options import HELP, Options, check_options, takes_options
from sdenet_jax.data.prior import link_prior
from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError
from sdenet_jax.model.links.bases import Basis
from sdenet_jax.model.links.kernels import Kernel
from sdenet_jax.results.posterior import Posterior
from sdenet_jax.runtime.hosts import join_hosts
from sdenet_jax.runtime.jax_cache import jax_cache_paused

_HOW_TO_RUN = ("data", "out", "resume", "overwrite", "distributed", "report", "progress")


@jax_cache_paused()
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
    common: str | None = None,
    preset: str | None = None,
    kernel: str | Kernel | None = None,
    basis: str | Basis | None = None,
    refine: int | None = None,
    slots: int | None = None,
    sampler: str | None = None,
    chains: int | None = None,
    sweeps: int | None = None,
    max_seconds: float | None = None,
    fdr: float | None = None,
    precision: str | None = None,
    seed: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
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
        common: `auto`, the default, allows for causes that nodes share, and `none` does not.
        preset: `paper` for the model and the sampler as published.
        kernel: `relay`, `tc`, `dc`, `ss` or a `Kernel`.
        basis: `laguerre`, `truncated`, `pseudo` or a `Basis`.
        refine: Steps of the fine grid per sampling interval.
        slots: Parents per target to begin with. The number is raised if it binds.
        sampler: `collapsed`, or `fast` or `paper`, which sample the path too. The default, `auto`,
            takes `collapsed` wherever it suits the data and the options.
        chains: How many chains to run. By default 16, or 4 of a path, and more if they disagree.
        sweeps: Of one chain, warm-up included. It turns automatic stopping off.
        max_seconds: Stop sampling after this long, settled or not.
        fdr: Select links at this Bayesian false discovery rate, not at probability one half.
        precision: `float64`, the default, or `float32`.
        seed: 0 by default. It fixes the result, unless `max_seconds` cuts the run short.
        resume: Go on from the checkpoint in `out`, with its settings where none are given. More
            `sweeps` or `max_seconds` extend a run that has ended.
        overwrite: Replace files in `out` that have a result's name but are no fit's.
        distributed: Call `jax.distributed.initialize()` first, as under Slurm.
        report: Write `report.html` to `out`?
        progress: Show what was read, and a progress bar?

    Raises:
        InputError: The data or a setting cannot be used.
        NumericalError: The computation broke down.
    """
    chosen: dict[str, Any] = {
        k: v for k, v in locals().items() if k not in _HOW_TO_RUN and k != "reading"
    }
    started = time.perf_counter()
    check_options(reading)
    if distributed:
        join_hosts()
    # Importing blackjax starts JAX's backend, after which hosts can no longer join.
    from sdenet_jax.inference import checkpoint, resuming
    from sdenet_jax.inference.choice import settled_on
    from sdenet_jax.inference.job import Job, run_job
    from sdenet_jax.inference.settings import Settings

    if resume and out is None:
        raise InputError("resume needs `out`, the folder that holds the checkpoint.")
    folder, stored = None if out is None else Path(out).expanduser(), None
    chosen.update(dict.fromkeys(HELP), **reading)
    if sampler == "auto":
        chosen["sampler"] = None
    if resume and folder is not None and (path := folder / checkpoint.FILE_NAME).is_file():
        stored = checkpoint.describe(path)
        chosen = resuming.inherited(chosen, stored)
    chosen = {name: value for name, value in chosen.items() if value is not None}
    settings = Settings.from_keywords(chosen, robust=stored is None or stored.identity["robust"])
    series = read(data, **{name: chosen[name] for name in chosen.keys() & HELP.keys()})
    if series.steady is not None and settings.sampler == "paper":
        raise InputError("--steady-state needs the default sampler. Leave out the choice `paper`.")
    known = link_prior(series, chosen.get("prior"), chosen.get("regulators"))
    settings, path_reason = settled_on(series, settings, known, chosen)
    about_data = {k: v for k, v in chosen.items() if k in HELP or k in ("prior", "regulators")}
    given = {k: v for k, v in ({"data": data} | about_data).items() if k not in ("times", "names")}
    named = [each for v in given.values() for each in (v if isinstance(v, list | tuple) else [v])]
    limits = {"max_seconds": settings.max_seconds, "fdr": settings.fdr}
    return run_job(
        Job(
            series=series,
            link_prior=known,
            settings=settings,
            chooses_refine="refine" not in chosen and not settings.model.is_paper,
            path_reason=path_reason,
            provenance={name: _plain(value) for name, value in given.items() if value is not False},
            keywords=resuming.remembered(about_data | limits),
            sources=tuple(filter(None, map(resuming.existing_file, named))),
            out=folder,
            overwrite=overwrite,
            resume=resume,
            stored=stored,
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
