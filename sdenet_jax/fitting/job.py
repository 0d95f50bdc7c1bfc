"""One fit from start to finish: set up, sample with checkpoints, and hand over the results."""

import dataclasses
import time
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import jax
import scipy.linalg  # noqa: F401  (JAX's LAPACK, which must be loaded for its threads to be limited)
from threadpoolctl import threadpool_limits

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.fitting import checkpoint
from sdenet_jax.fitting.assemble import assemble
from sdenet_jax.fitting.folder import Output, taken
from sdenet_jax.fitting.study import Study
from sdenet_jax.output.posterior import Posterior
from sdenet_jax.runtime.hosts import check_hosts_agree
from sdenet_jax.runtime.interrupts import Watch, watching
from sdenet_jax.sampling.convergence import UNKNOWN_ERRORS
from sdenet_jax.sampling.loop import Sampling
from sdenet_jax.sampling.progress import Display, duration
from sdenet_jax.sampling.resources import check_feasible
from sdenet_jax.sampling.schedule import replan
from sdenet_jax.sampling.settings import Settings
from sdenet_jax.sampling.tally import Tally

_CHECKPOINT_SECONDS = 3.0
_LONG_RUN_SECONDS = 60.0


@dataclasses.dataclass(frozen=True)
class Job:
    study: Study
    keywords: dict[str, Any]
    """What a resumed run should not have to be told again."""
    sources: tuple[Path, ...]
    """The files that were read."""
    out: Path | None
    overwrite: bool
    resume: bool
    stored: checkpoint.Stored | None
    """The checkpoint to resume, if there is one."""
    report: bool
    progress: bool
    started: float


# The chains already fill the cores, and BLAS's own threads only get in their way.
@threadpool_limits.wrap(limits=1, user_api="blas")
def run_job(job: Job) -> Posterior:
    is_lead = jax.process_index() == 0
    display = Display(job.progress and is_lead)
    study = job.study
    for line in study.describe():
        display.say(line)
    check_feasible(study.sampled, study.settings)

    with ExitStack() as stack:
        watch, output = stack.enter_context(watching()), None
        if job.out is not None and is_lead:
            output = stack.enter_context(taken(job.out, job.overwrite, job.sources))
        sampling = _begin(job, display) if job.stored is None else _resume(job, display)
        _announce_cost(study.sampled, sampling, display)
        stack.enter_context(watch.waiting())
        with jax.enable_x64(study.settings.precision == "float64"):
            finished = _sample(job, sampling, display, output, watch)
        # A large network's results need the room that the chains take, and then the tally's.
        settings, tally, keywords, seconds = _outcome(job, sampling)
        engine, learned = sampling.engine, sampling.snapshot.learned
        del sampling
        with jax.enable_x64(True):
            found = engine.estimates(tally, learned)
            del engine, learned
            run = assemble(
                study.sampled, found, settings, tally, study.evidence, study.seasons, finished
            )
            run = dataclasses.replace(run, settings=keywords, seconds=seconds)
        del found, tally
        posterior = Posterior.from_run(study.restored(run))
        if output is not None:
            _write(posterior, output, job.report)
        return posterior


def _begin(job: Job, display: Display) -> Sampling:
    if job.resume:
        display.say("There is no checkpoint to resume, so the run starts from the beginning.")
    if (reason := job.study.path_reason) is not None:
        display.say(f"The path is sampled, which is slower, because of {reason}.")
    engine = job.study.engine()
    with jax.enable_x64(job.study.settings.precision == "float64"):
        return Sampling.begun(engine)


def _resume(job: Job, display: Display) -> Sampling:
    assert job.out is not None and job.stored is not None
    settings, stored, path = job.study.settings, job.stored, job.out / checkpoint.FILE_NAME
    identity = checkpoint.identify(job.study.series, job.study.known, settings)
    checkpoint.check_identity(path, stored.identity, identity)
    engine = job.study.engine(is_resumed=True)
    with jax.enable_x64(settings.precision == "float64"):
        snapshot = checkpoint.load(path, engine.blank())
    # Once the sweeps have been given, the chains stay as many as they are.
    if settings.sweeps is not None:
        snapshot = snapshot._replace(warm=None)
    settings = dataclasses.replace(settings, adds_chains=snapshot.warm is not None)
    schedule = replan(engine.plan, settings, stored.first_sweeps, stored.done)
    if not settings.model.robust:
        display.say("This run began under an earlier release, and goes on under that model.")
    display.say(f"Resuming after sweep {stored.done}.")
    return Sampling(engine, settings, schedule, snapshot)


def _announce_cost(series: TimeSeries, sampling: Sampling, display: Display) -> None:
    needs, schedule = check_feasible(series, sampling.settings), sampling.schedule
    counted = sampling.snapshot.counted
    limit = schedule.budget(counted.size, UNKNOWN_ERRORS)
    least, most = (
        needs.sweep_seconds / sampling.settings.chains * (sweeps - counted.size * counted.done)
        for sweeps in (counted.size * schedule.earliest_stop, limit)
    )
    if least > _LONG_RUN_SECONDS and jax.default_backend() == "cpu":
        most = min(most, sampling.settings.max_seconds or most)
        span = " to ".join(dict.fromkeys(map(duration, (min(least, most), most))))
        display.say(
            f"Expect about {needs.gigabytes:.1f} GB of memory, and {span} of sampling "
            "on these cores."
        )


def _write(posterior: Posterior, output: Output, report: bool) -> None:
    try:
        problems = output.write(posterior, report)
    except InputError as error:
        raise InputError(f"{error} The checkpoint is intact, so --resume loses nothing.") from error
    for problem in problems:
        warnings.warn(problem, stacklevel=4)


def _outcome(job: Job, sampling: Sampling) -> tuple[Settings, Tally, dict[str, Any], dict]:
    settings, snapshot = sampling.settings, sampling.snapshot
    counted = snapshot.counted
    assert counted.tally is not None
    keywords = {
        **job.study.keywords,
        **settings.as_keywords(),
        "slots": snapshot.slots,
        "chains": counted.size,
        "sweeps": counted.done,
    }
    seconds = {
        "compile": sampling.compile_seconds,
        "sampling": sampling.sampling_seconds,
        "total": time.perf_counter() - job.started,
    }
    return settings, counted.tally, keywords, seconds


def _sample(
    job: Job, sampling: Sampling, display: Display, output: Output | None, watch: Watch
) -> bool:
    """Returns False if the user interrupted the run and there are draws to keep."""
    settings, done = sampling.settings, sampling.snapshot.done
    identity = checkpoint.identify(job.study.series, job.study.known, settings)
    first_sweeps = settings.sweeps if job.stored is None else job.stored.first_sweeps
    about = checkpoint.Stored(
        done, identity, job.keywords | {"sweeps": settings.sweeps}, first_sweeps
    )
    check_hosts_agree(repr((identity, done, sampling.schedule, settings.max_seconds)))
    if output is not None:
        output.set_aside(identity["data"], job.stored is not None, display.insist)
        if output.superseded_in is not None:
            display.say(f"The earlier results wait in {output.superseded_in} until this run ends.")

    # The count of sweeps tells snapshots apart without keeping an old one in memory.
    next_save, saved = 0.0, sampling.swept if job.stored is not None else None

    def save() -> None:
        nonlocal next_save, saved
        started = time.perf_counter()
        if output is not None and sampling.swept != saved:
            checkpoint.save(output.folder / checkpoint.FILE_NAME, sampling.snapshot, about)
            saved = sampling.swept
        # However large the file, writing it takes a small share of the time.
        now = time.perf_counter()
        next_save = now + max(_CHECKPOINT_SECONDS, 30 * (now - started))

    def after_chunk(sampling: Sampling) -> None:
        display.update(sampling)
        display.first_answer(sampling, job.study.series.nodes)
        if time.perf_counter() >= next_save:
            save()

    save()
    try:
        with display.running():
            sampling.run(after_chunk, lambda: watch.received is not None)
    except KeyboardInterrupt:
        if sampling.snapshot.counted.tally is None:
            raise
        return False
    finally:
        save()
    return True
