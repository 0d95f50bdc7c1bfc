"""`sdenet benchmark long_run`: default fits beside a very long run, where chains tend to stick.

Chains that agree may all be wrong. The problems are so small that a long run crosses between their
rival answers many times, and so knows each probability almost exactly.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.benchmark.simulators.linear import sample_paths
from sdenet_jax.data.series import Experiment, TimeSeries
from sdenet_jax.inference.fit import fit
from sdenet_jax.results.bands import check_whole
from sdenet_jax.results.posterior import Posterior

_NODES, _POINTS = ("a", "b", "c"), 60
_REFERENCE_CHAINS, _REFERENCE_SWEEPS = 4, 40_000
"""The report gives the reference's own error, so it shows whether these suffice."""
_DECAY = 0.7
"""A node keeps about half of its level over one interval."""


class Problem(NamedTuple):
    gains: dict[str, float]
    """By source and target. `h` is not measured."""
    measurement_variance: float = 0.001


PROBLEMS = {
    "parent or grandparent": Problem({"ab": 2.5, "bc": 0.25}),
    "one of two twins": Problem({"ha": 2.5, "hb": 2.5, "ac": 0.3}),
    "link or driver": Problem({"ha": 1.5, "hb": 1.5}),
    "which direction": Problem({"ab": 1.0, "bc": -1.0}, measurement_variance=0.5),
}


class Estimate(NamedTuple):
    """Of the links between nodes, in the model's own posterior."""

    probability: NDArray[np.floating]
    error: NDArray[np.floating]
    converged: bool


def long_run(runs: int, seed: int) -> Iterator[str]:
    """Lines of the report, as they are measured."""
    check_whole(runs, "--networks", 2)
    yield (
        f"{runs} default fits of each problem, against {_REFERENCE_CHAINS} chains of "
        f"{_REFERENCE_SWEEPS:,} sweeps"
    )
    for name, problem in PROBLEMS.items():
        run = partial(fit, record(problem, seed), sampler="fast", progress=False)
        reference = _estimate(run(seed=0, chains=_REFERENCE_CHAINS, sweeps=_REFERENCE_SWEEPS))
        fits = [_estimate(run(seed=1 + index)) for index in range(runs)]
        figures = ", ".join(f"{k} {value:.3g}" for k, value in compare(fits, reference).items())
        yield f"  {name}: {figures}"


def record(problem: Problem, seed: int) -> TimeSeries:
    """Every node, the hidden one too, has unit process noise."""
    names, random = (*_NODES, "h"), np.random.default_rng(seed)
    drift = -_DECAY * np.eye(len(names))
    for (source, target), gain in problem.gains.items():
        drift[names.index(target), names.index(source)] = gain
    path = sample_paths(random, drift, len(names), False, 1.0, np.ones((1, _POINTS - 1)))[0]
    values = random.normal(path[:, : len(_NODES)], np.sqrt(problem.measurement_variance))
    return TimeSeries(
        _NODES, (), (Experiment("1", np.arange(_POINTS * 1.0), values, values[:, :0]),)
    )


def compare(fits: list[Estimate], reference: Estimate) -> dict[str, float]:
    """A real error larger than the stated one means that fits claim more than they know."""
    misses = np.array([each.probability - reference.probability for each in fits])
    stated = np.array([each.error for each in fits])
    worst = np.abs(misses).max(1)
    return {
        "reference's error": float(reference.error.max()),
        "converged": sum(each.converged for each in fits),
        "median miss": float(np.median(worst)),
        "largest miss": float(worst.max()),
        "real / stated error": float(
            np.sqrt(np.mean(misses**2) / np.mean(stated**2 + reference.error**2))
        ),
    }


def _estimate(posterior: Posterior) -> Estimate:
    links = posterior._run.links
    pairs = np.nonzero(~np.eye(len(_NODES), dtype=bool))
    return Estimate(links.probability[pairs], links.monte_carlo_error[pairs], posterior.converged)
