"""`sdenet benchmark devices`: sweeps per second against chains, and a check against the CPU."""

import dataclasses
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy import stats

from sdenet_jax.benchmark.simulate import simulate
from sdenet_jax.benchmark.studies.counting import arithmetic, kernels, open_loops
from sdenet_jax.benchmark.studies.speed import run_python
from sdenet_jax.data.prior import link_prior
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError, NumericalError
from sdenet_jax.inference.collapsed.engine import CollapsedEngine
from sdenet_jax.inference.fit import fit
from sdenet_jax.inference.path.engine import PathEngine
from sdenet_jax.inference.sampling import Sampling
from sdenet_jax.inference.settings import Settings
from sdenet_jax.inference.sizes import ACCELERATOR_CHAINS
from sdenet_jax.linalg.forms import written_for
from sdenet_jax.mcmc.base import State
from sdenet_jax.mcmc.collapsed.sweep import collapsed_gibbs
from sdenet_jax.mcmc.sweep import mh_within_pcg
from sdenet_jax.model.collapsed.model import CollapsedModel
from sdenet_jax.model.model import Model
from sdenet_jax.options import check_options, require, whole
from sdenet_jax.results.posterior import Posterior, load
from sdenet_jax.runtime.jax_cache import jax_cache_paused

_CHAINS = {"accelerator": (1, 16, 64, 256, 1024), "cpu": (1, 16, 64)}
_TIMED_CHUNKS = 3
_FALSE_ALARM = 1e-3
_RARE = 0.02
"""A link that is seldom on may not have been seen at all, and its estimated error is then nil."""


def devices(seed: int, options: dict[str, Any]) -> Iterator[str]:
    """Lines of the report. `options` are those of `--set`."""
    platform = "cpu" if jax.default_backend() == "cpu" else "accelerator"
    known = {"chains": _CHAINS[platform], "sampler": None, "precision": "float32"}
    known |= {"nodes": 10, "points": 100}
    if unknown := options.keys() - known.keys():
        raise InputError(f"devices cannot --set {min(unknown)}. It takes {', '.join(known)}.")
    counts, sampler, precision, nodes, points = (known | options).values()
    check_options({"sampler": sampler, "precision": precision})
    counts = counts if isinstance(counts, list | tuple) else [counts]
    for count in counts:
        require("chains", count, whole(1))
    samplers = ["collapsed", "fast"] if sampler in (None, "auto") else [sampler]
    simulation = simulate(nodes=nodes, points=points, seed=seed)

    yield f"{jax.device_count()} × {jax.devices()[0].device_kind}, JAX {jax.__version__}"
    yield f"The accelerator's plan in {precision}, on {nodes} nodes and {points} points"
    if platform == "cpu":
        yield "JAX sees no accelerator, and a CPU is faster with its own plan."
    failed = []
    for sampler in samplers:
        given = {"sampler": sampler, "precision": precision, "plan": "accelerator", "seed": seed}
        yield f"\n{sampler}\n  {_counted(simulation.series, sampler, precision)}"
        yield "  chains  sweeps per second  ms per sweep of all  compiled in"
        for count in counts:
            try:
                seconds, compiling = _timed(simulation.series, given | {"chains": count})
            except InputError as error:
                yield f"  {count:6}  {error}"
                break
            yield f"  {count:6} {count / seconds:18.0f} {1e3 * seconds:20.2f} {compiling:10.0f} s"

        ours = fit(simulation.series, progress=False, **given)
        with tempfile.TemporaryDirectory() as scratch:
            simulation.save(scratch)
            theirs = _on_the_cpu(Path(scratch), sampler, seed)
        for name, posterior in (("This plan", ours), ("The CPU's, in float64", theirs)):
            settings, seconds = (posterior.summary()[key] for key in ("settings", "seconds"))
            yield (
                f"  {name}: {settings['chains']} × {settings['sweeps']} sweeps in "
                f"{seconds['sampling']:.1f} s, {'' if posterior.converged else 'not '}converged"
            )
        difference, excess = disagreement(ours, theirs)
        failed += [sampler] * (excess > 1)
        yield (
            f"  Probabilities differ by at most {difference:.3f}, which is "
            f"{'beyond' if excess > 1 else 'within'} their Monte Carlo error."
        )
    if failed:
        raise NumericalError(
            f"This device and the CPU disagree for {' and '.join(failed)}. Try another --seed, and "
            "--set precision=float64. If that fails too, do not trust this device's fits."
        )


def disagreement(first: Posterior, second: Posterior) -> tuple[float, float]:
    """The largest difference in a link's probability, and the largest as a share of what may be."""
    a, b = (each.edges().set_index(["source", "target"]).sort_index() for each in (first, second))
    difference = np.abs(a["probability"].to_numpy() - b["probability"].to_numpy())
    error = np.hypot(a["mc_error"].to_numpy(), b["mc_error"].to_numpy())
    allowed = stats.norm.isf(_FALSE_ALARM / 2 / len(error)) * error + _RARE
    return float(difference.max()), float((difference / allowed).max())


@jax_cache_paused()
def _counted(series: TimeSeries, sampler: str, precision: str) -> str:
    """What one sweep of a usual number of chains asks of an accelerator."""

    def sweep(model: Any, key: jax.Array, position: Any) -> Any:
        is_path = isinstance(model, Model)
        algorithm = mh_within_pcg(model, sampler) if is_path else collapsed_gibbs(model)
        return algorithm.step(key, State(position))

    with jax.enable_x64(precision == "float64"), written_for("accelerator"):
        model = (CollapsedModel if sampler == "collapsed" else Model).from_series(series)
        keys = jax.random.split(jax.random.key(0), ACCELERATOR_CHAINS)
        positions = jax.eval_shape(jax.vmap(model.initial_position), keys)
        traced = jax.jit(jax.vmap(sweep, (None, 0, 0))).trace(model, keys, positions)
        operations = arithmetic(traced.jaxpr)
        words = (
            f"A sweep: {operations.total() / len(keys) / 1e6:.0f} million operations a chain, "
            f"{operations['float64'] / operations.total():.0%} of them in float64, "
            f"{open_loops(traced.jaxpr)} loops that wait for the host"
        )
        if jax.default_backend() == "cpu":
            return words
        return f"{words}, {kernels(traced.lower().compile().as_text() or '')} kernels"


@jax_cache_paused()
def _timed(series: TimeSeries, given: dict[str, Any]) -> tuple[float, float]:
    """Seconds for a sweep of all chains, with a fit's work on the host, and for compiling."""
    settings = Settings.from_keywords(given)
    settings = dataclasses.replace(settings, model=settings.model.whatever_the_data())
    with jax.enable_x64(True):
        if settings.sampler == "collapsed":
            engine = CollapsedEngine(series, link_prior(series), settings, np.ones(1))
        else:
            engine = PathEngine.prepared(series, link_prior(series), settings, chooses_refine=False)
    with jax.enable_x64(settings.precision == "float64"):
        sampling, times = Sampling.begun(engine), []
        for _ in range(_TIMED_CHUNKS):
            before = time.perf_counter() - sampling.compile_seconds
            sampling.snapshot = sampling.advance(sampling.snapshot)
            times.append(time.perf_counter() - sampling.compile_seconds - before)
    return min(times) / sampling.schedule.chunk, sampling.compile_seconds


def _on_the_cpu(folder: Path, sampler: str, seed: int) -> Posterior:
    """In a process of its own, since JAX chooses its devices only once."""
    command = ["fit", f"{folder / 'series.csv'}", "--inputs=u_*", f"--out={folder / 'out'}"]
    command += [f"--sampler={sampler}", f"--seed={seed}", "--no-report"]
    run_python("sdenet_jax", command, None, platform="cpu")
    return load(folder / "out" / "posterior.nc")
