"""`sdenet benchmark devices`: time to an answer, agreement with the CPU, and speed against chains.

JAX chooses its devices once, so this device and the CPU each work in a process of their own. Those
run side by side, the most telling fits first, and are ended when the time is up.
"""

import multiprocessing
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy import stats

from sdenet_jax.benchmark.simulate import simulate
from sdenet_jax.errors import InputError, NumericalError
from sdenet_jax.fitting.fit import fit
from sdenet_jax.options import check_options, require, whole

_DEFAULTS = {"chains": (8, 64, 512), "sampler": None, "precision": "float32"}
_DEFAULTS |= {"nodes": (10, 100, 1000), "points": 100, "seconds": 570}
_SAMPLING_SHARE = 1 / 6
"""Of the time, for the device's fits to converge in. The CPU's have nothing else to do."""
_TIMED_SWEEPS, _MOST_TIMED_TARGETS = 100, 64_000
"""The latter counts those of all chains. More would take too long, and fill any device."""
_FALSE_ALARM = 1e-3
_RARE = 0.02
"""A link that is seldom on may not have been seen at all, and its estimated error is then nil."""


class _Fit(NamedTuple):
    words: str
    edges: pd.DataFrame | None = None
    """None if the fit was refused, ran out of time, or was only timed."""
    converged: bool = False


def devices(seed: int, options: dict[str, Any]) -> Iterator[str]:
    """Lines of the report. `options` are those of `--set`."""
    if unknown := options.keys() - _DEFAULTS.keys():
        raise InputError(f"devices cannot --set {min(unknown)}. It takes {', '.join(_DEFAULTS)}.")
    counts, sampler, precision, sizes, points, seconds = (_DEFAULTS | options).values()
    check_options({"sampler": sampler, "precision": precision})
    counts, sizes = _whole_numbers("chains", counts), _whole_numbers("nodes", sizes)
    require("seconds", seconds, whole(1))
    deadline, limit = time.monotonic() + seconds, _SAMPLING_SHARE * seconds / len(sizes)
    usual = {"sampler": sampler, "seed": seed}
    wide = usual | {"precision": precision, "plan": "accelerator"}

    def awaited(pending: Any) -> _Fit:
        pending.wait(max(deadline - time.monotonic(), 0))
        return pending.get() if pending.ready() else _Fit(f"not done within {seconds} s")

    context, failed = multiprocessing.get_context("spawn"), []
    with context.Pool(1) as device, context.Pool(1, _keep_to_the_cpu) as cpu:
        ours, theirs = (
            [pool.apply_async(_measured, (nodes, points, given)) for nodes in sizes]
            for pool, given in [
                (device, wide | {"max_seconds": limit}),
                (cpu, usual | {"max_seconds": 2 * limit}),
            ]
        )
        timed = {
            (nodes, chains): device.apply_async(
                _measured, (nodes, points, wide | {"chains": chains, "sweeps": _TIMED_SWEEPS})
            )
            for nodes in sizes
            for chains in counts
            if nodes * chains <= _MOST_TIMED_TARGETS or "chains" in options
        }
        yield f"JAX {jax.__version__}, {points} points, the accelerator's plan in {precision}"
        for nodes, *pending in zip(sizes, ours, theirs, strict=True):
            first, second = map(awaited, pending)
            yield f"\n{nodes} nodes\n  This plan: {first.words}"
            yield f"  The CPU's, in float64: {second.words}"
            if first.edges is None or second.edges is None:
                continue
            difference, excess = disagreement(first.edges, second.edges)
            here, there = (_selected(each) for each in (first.edges, second.edges))
            yield (
                f"  Of {len(here | there)} links that either selects, both select "
                f"{len(here & there)}. Probabilities differ by at most "
                f"{difference:.3f}, {'beyond' if excess > 1 else 'within'} their Monte Carlo error."
            )
            # Chains that have not converged cannot tell their own error.
            failed += [f"{nodes}"] * (excess > 1 and first.converged and second.converged)
        yield "\nSpeed against chains"
        for (nodes, chains), pending in timed.items():
            yield f"  {nodes} nodes, {chains} chains: {awaited(pending).words}"
    if failed:
        raise NumericalError(
            f"This device and the CPU disagree on {' and '.join(failed)} nodes. Try another "
            "--seed, and --set precision=float64. If that fails too, do not trust its fits."
        )


def disagreement(first: pd.DataFrame, second: pd.DataFrame) -> tuple[float, float]:
    """The largest difference in a link's probability, and the largest as a share of what may be."""
    both = first.merge(second, on=["source", "target"])
    difference = np.abs(both["probability_x"] - both["probability_y"])
    error = np.hypot(both["mc_error_x"], both["mc_error_y"])
    allowed = stats.norm.isf(_FALSE_ALARM / 2 / len(error)) * error + _RARE
    return float(difference.max()), float((difference / allowed).max())


def _selected(edges: pd.DataFrame) -> set[tuple[str, str]]:
    return set(edges.query("selected == 1").set_index(["source", "target"]).index)


def _whole_numbers(name: str, given: Any) -> list[int]:
    listed = list(given) if isinstance(given, list | tuple) else [given]
    for each in listed or [given]:
        require(name, each, whole(1))
    return listed


def _keep_to_the_cpu() -> None:
    jax.config.update("jax_platforms", "cpu")


def _measured(nodes: int, points: int, given: dict[str, Any]) -> _Fit:
    blocks = max(1, nodes // 100)
    simulation = simulate(
        nodes=nodes, points=points, inputs=blocks == 1, blocks=blocks, seed=given["seed"]
    )
    try:
        posterior = fit(simulation.series, progress=False, **given)
    except InputError as error:
        return _Fit(str(error))
    settings, seconds = (posterior.summary()[key] for key in ("settings", "seconds"))
    words = (
        f"{settings['sampler']} on {jax.device_count()} × {jax.devices()[0].device_kind}, "
        f"compiled in {seconds['compile']:.0f} s, "
    )
    if "sweeps" in given:
        rate = settings["chains"] * settings["sweeps"] / seconds["sampling"]
        return _Fit(f"{words}{rate:,.0f} sweeps per second")
    words += (
        f"{'' if posterior.converged else 'not '}converged after {settings['chains']} × "
        f"{settings['sweeps']} sweeps in {seconds['sampling']:.1f} s "
        f"({seconds['total']:.0f} s in all)"
    )
    return _Fit(words, posterior.edges(), posterior.converged)
