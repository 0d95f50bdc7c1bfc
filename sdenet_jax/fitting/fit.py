"""`fit`: from data to a posterior."""

import time
from pathlib import Path
from typing import Any, Unpack

from sdenet_jax.errors import InputError
from sdenet_jax.options import OPTIONS, READING, FitOptions, check_options, parameter, takes_options
from sdenet_jax.output.posterior import Posterior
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
    started, chosen = time.perf_counter(), with_defaults(options)
    join_hosts(chosen["distributed"])
    # Importing blackjax starts JAX's backend, after which hosts can no longer join.
    from sdenet_jax.fitting import checkpoint, resuming
    from sdenet_jax.fitting.job import Job, run_job
    from sdenet_jax.fitting.study import read_study

    out, resume = chosen["out"], chosen["resume"]
    if resume and out is None:
        raise InputError("resume needs `out`, the folder that holds the checkpoint.")
    folder, stored = None if out is None else Path(out).expanduser(), None
    if resume and folder is not None and (path := folder / checkpoint.FILE_NAME).is_file():
        stored = checkpoint.describe(path)
        chosen = resuming.inherited(chosen, stored)
    habits = stored is None or stored.keywords.get("habits", False)
    study = read_study(data, chosen, habits)
    about_data = {name: chosen[name] for name in (*READING, "prior", "regulators")}
    limits = {k: v for k, v in study.settings.as_keywords().items() if OPTIONS[k].may_change}
    return run_job(
        Job(
            study=study,
            keywords=resuming.remembered(about_data | limits | {"habits": habits}),
            sources=tuple(resuming.files_in([data, about_data])),
            out=folder,
            overwrite=bool(chosen["overwrite"]),
            resume=resume,
            stored=stored,
            report=bool(chosen["report"]),
            progress=bool(chosen["progress"]),
            started=started,
        )
    )


def with_defaults(options: FitOptions) -> dict[str, Any]:
    """All keywords of `fit`, checked, with None for what the data are to decide."""
    check_options(options)
    chosen: dict[str, Any] = {name: parameter(name).default for name in OPTIONS} | {**options}
    return chosen | {name: None for name in ("sampler", "timing") if chosen[name] == "auto"}
