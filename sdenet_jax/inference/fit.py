"""`fit`: from data to a posterior."""

import os
import time
from pathlib import Path
from typing import Any, Unpack

from sdenet_jax.data.clock import in_own_unit
from sdenet_jax.data.habits.edition import heeding_habits
from sdenet_jax.data.prior import link_prior
from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError
from sdenet_jax.options import OPTIONS, READING, FitOptions, check_options, parameter, takes_options
from sdenet_jax.results.posterior import Posterior
from sdenet_jax.runtime.hosts import join_hosts
from sdenet_jax.runtime.jax_cache import jax_cache_paused


@jax_cache_paused()
@takes_options
def fit(data: Any, **options: Unpack[FitOptions]) -> Posterior:
    """Infer which variable drives which. Options left at None are chosen from the data.

    Args:
        data: A path, paths, a DataFrame, arrays or a `TimeSeries`. It goes to `read`, and so do
            the options that `read` has.

    Raises:
        InputError: The data or an option cannot be used.
        NumericalError: The computation broke down.
    """
    started = time.perf_counter()
    check_options(options)
    chosen: dict[str, Any] = {name: parameter(name).default for name in OPTIONS} | {**options}
    out, resume = chosen["out"], chosen["resume"]
    join_hosts(chosen["distributed"])
    # Importing blackjax starts JAX's backend, after which hosts can no longer join.
    from sdenet_jax.inference import checkpoint, own, resuming
    from sdenet_jax.inference.job import Job, run_job
    from sdenet_jax.inference.settings import Settings
    from sdenet_jax.inference.study import Study

    if resume and out is None:
        raise InputError("resume needs `out`, the folder that holds the checkpoint.")
    folder, stored = None if out is None else Path(out).expanduser(), None
    chosen |= {name: None for name in ("sampler", "timing") if chosen[name] == "auto"}
    if resume and folder is not None and (path := folder / checkpoint.FILE_NAME).is_file():
        stored = checkpoint.describe(path)
        chosen = resuming.inherited(chosen, stored)
    chosen = own.completed({name: value for name, value in chosen.items() if value is not None})
    settings = Settings.from_keywords(chosen)
    habits = stored is None or stored.keywords.get("habits", False)
    with heeding_habits(habits):
        series = read(data, **{name: chosen[name] for name in chosen.keys() & READING})
    if habits:  # An older checkpoint counted days, and must find the same data.
        series = in_own_unit(series, chosen.get("time_column"))
    if series.steady is not None and settings.sampler == "paper":
        raise InputError("--steady-state needs the default sampler. Leave out the choice `paper`.")
    known = link_prior(series, chosen.get("prior"), chosen.get("regulators"))
    study = Study.of(series, known, chosen)
    about_data = {k: v for k, v in chosen.items() if k in (*READING, "prior", "regulators")}
    given = {k: v for k, v in ({"data": data} | about_data).items() if k not in ("times", "names")}
    limits = {k: v for k, v in settings.as_keywords().items() if OPTIONS[k].may_change}
    return run_job(
        Job(
            study=study,
            chooses_refine="refine" not in chosen and not settings.model.is_paper,
            provenance={name: _plain(value) for name, value in given.items() if value is not False},
            keywords=resuming.remembered(about_data | limits | {"habits": habits}),
            sources=tuple(resuming.files_in(given)),
            out=folder,
            overwrite=chosen.get("overwrite", False),
            resume=resume,
            stored=stored,
            report=chosen.get("report", False),
            progress=chosen.get("progress", False),
            started=started,
        )
    )


def _plain(value: Any) -> Any:
    """An argument as JSON can hold it. Tables and arrays are only named."""
    from sdenet_jax.inference.resuming import files_in

    # Reports get sent on, and a folder's name may be private.
    if isinstance(value, os.PathLike) or (isinstance(value, str) and files_in(value)):
        return os.path.basename(value)
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value if isinstance(value, str | int | float) else f"<{type(value).__name__}>"
