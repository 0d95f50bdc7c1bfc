"""One fit from start to finish: set up, sample with checkpoints, and hand over the results."""

import dataclasses
import time
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
import scipy.linalg  # noqa: F401  (JAX's LAPACK, which must be loaded for its threads to be limited)
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.inference import checkpoint
from sdenet_jax.inference.assemble import assemble
from sdenet_jax.inference.chains import first_belief, start_chains
from sdenet_jax.inference.hosts import check_hosts_agree
from sdenet_jax.inference.progress import Display, duration
from sdenet_jax.inference.resources import check_feasible
from sdenet_jax.inference.sampling import Sampling, Snapshot
from sdenet_jax.inference.schedule import plan
from sdenet_jax.inference.settings import Settings
from sdenet_jax.inference.warm_start import WarmStart, warm_start
from sdenet_jax.mcmc.sweep import ALL_SOURCES_UP_TO
from sdenet_jax.model.build import build_model
from sdenet_jax.model.model import Model
from sdenet_jax.results.files import check_writable, write_results
from sdenet_jax.results.posterior import Posterior

_CHECKPOINT_SECONDS = 3.0
_LONG_RUN_SECONDS = 60.0


@dataclasses.dataclass(frozen=True)
class Job:
    series: TimeSeries
    link_prior: NDArray[np.float64]
    settings: Settings
    chooses_refine: bool
    provenance: dict[str, Any]
    """The arguments that said how to read the data."""
    out: Path | None
    resume: bool
    report: bool
    progress: bool
    started: float

    @property
    def checkpoint_path(self) -> Path | None:
        return None if self.out is None else self.out / checkpoint.FILE_NAME


# The chains already fill the cores, and BLAS's own threads only get in their way.
@threadpool_limits.wrap(limits=1, user_api="blas")
def run_job(job: Job) -> Posterior:
    is_lead = jax.process_index() == 0
    display = Display(job.progress and is_lead)
    display.say(job.series.describe())
    for warning in job.series.warnings:
        display.say(f"Warning: {warning}")
    if job.out is not None:
        check_writable(job.out)
    check_feasible(job.series, job.settings)

    settings, path = job.settings, job.checkpoint_path
    if job.resume and path is not None and path.exists() and not checkpoint.began_robust(path):
        settings = dataclasses.replace(settings, model=settings.model._replace(robust=False))
        display.say("This run began under an earlier release, and goes on under that model.")
    with jax.enable_x64(True):
        settings, warm, model = prepare(job.series, job.link_prior, settings, job.chooses_refine)
    with jax.enable_x64(settings.precision == "float64"):
        sampling = start_sampling(model, settings, warm)
        needs = check_feasible(job.series, settings)
        least, most = (needs.sweep_seconds * n for n in sampling.schedule[2:])
        if least > _LONG_RUN_SECONDS:
            most = min(most, settings.max_seconds or most)
            span = " to ".join(dict.fromkeys(map(duration, (min(least, most), most))))
            display.say(
                f"Expect about {needs.gigabytes:.1f} GB of memory, and {span} of sampling "
                "on these cores."
            )
        finished = _sample(job, sampling, display, is_lead)

    snapshot = sampling.snapshot
    assert snapshot.tally is not None
    keywords = {
        **job.provenance,
        **settings.as_keywords(),
        "slots": snapshot.slots,
        "sweeps": snapshot.done,
    }
    seconds = {
        "compile": sampling.compile_seconds,
        "sampling": sampling.sampling_seconds,
        "total": time.perf_counter() - job.started,
    }
    with jax.enable_x64(True):
        run = assemble(job.series, model, settings, snapshot.tally, keywords, finished, seconds)
    posterior = Posterior.from_run(run)
    if job.out is not None and is_lead:
        for problem in write_results(posterior, job.out, job.report):
            warnings.warn(problem, stacklevel=3)
    return posterior


def prepare(
    series: TimeSeries, link_prior: NDArray, settings: Settings, chooses_refine: bool
) -> tuple[Settings, WarmStart, Model]:
    """Let the warm start settle what the user left open, and build the model."""
    warm = warm_start(series, link_prior, settings.model.has_common)
    if chooses_refine:
        settings = dataclasses.replace(settings, model=settings.model._replace(refine=warm.refine))
    if settings.model.slots is None and link_prior.shape[1] >= ALL_SOURCES_UP_TO:
        slots = max(warm.slots, int((link_prior == 1).sum(1).max()) + 8)
        settings = dataclasses.replace(settings, model=settings.model._replace(slots=slots))
    return settings, warm, build_model(series, settings.model, link_prior)


def start_sampling(model: Model, settings: Settings, warm: WarmStart) -> Sampling:
    """Call this with JAX set to the run's precision."""
    model = jax.tree.map(
        lambda x: np.asarray(x, jax.dtypes.canonicalize_dtype(np.asarray(x).dtype)), model
    )
    chains = start_chains(model, warm, settings.sampler, settings.chains, settings.seed)
    snapshot = Snapshot(0, chains, first_belief(model, warm), None)
    return Sampling(model, settings, plan(settings, model), snapshot)


def _sample(job: Job, sampling: Sampling, display: Display, is_lead: bool) -> bool:
    """Returns False if the user interrupted the run and there are draws to keep."""
    path = job.checkpoint_path
    identity = checkpoint.identify(job.series, job.link_prior, sampling.settings)
    if path is not None and job.resume and path.exists():
        sampling.snapshot = checkpoint.load(path, sampling.snapshot.chains, identity)
        display.say(f"Resuming after sweep {sampling.snapshot.done}.")
    elif job.resume:
        display.say("There is no checkpoint to resume, so the run starts from the beginning.")
    check_hosts_agree(repr((identity, sampling.snapshot.done, sampling.settings.max_seconds)))
    next_save = 0.0

    def save() -> None:
        nonlocal next_save
        started = time.perf_counter()
        if path is not None and is_lead:
            checkpoint.save(path, sampling.snapshot, identity)
        # However large the file, writing it takes a small share of the time.
        now = time.perf_counter()
        next_save = now + max(_CHECKPOINT_SECONDS, 30 * (now - started))

    def after_chunk(sampling: Sampling) -> None:
        display.update(sampling)
        if time.perf_counter() >= next_save:
            save()

    save()
    try:
        with display.running(sampling.snapshot.done):
            sampling.run(after_chunk)
    except KeyboardInterrupt:
        if sampling.snapshot.tally is None:
            raise
        return False
    finally:
        save()
    return True
