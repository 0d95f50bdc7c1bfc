"""`sdenet benchmark scale`: time per sweep and peak memory as the network grows."""

import sys
import tempfile
from collections.abc import Iterator

import jax
import numpy as np

from sdenet_jax.benchmark.simulate import simulate
from sdenet_jax.benchmark.studies.timing import run_python, sweep_seconds, warmed_up

SIZES = (10, 30, 100, 300, 1000)
"""About evenly spaced in logarithms, in which the exponent is fitted."""


def scale(seed: int) -> Iterator[str]:
    """Lines of the report. Each size has a process of its own, so that its peak is its own."""
    yield "One chain, 100 points, 3 steps per interval, no inputs\n nodes  ms per sweep  peak GB"
    times = []
    with tempfile.TemporaryDirectory() as cache:
        for nodes in SIZES:
            output, usage = run_python(__spec__.name, [str(nodes), str(seed)], cache)
            times.append(float(output.split()[-1]))
            yield f"{nodes:6} {1e3 * times[-1]:13.1f} {usage.gigabytes:8.2f}"
    for first in (0, len(SIZES) // 2):
        exponent = np.polyfit(np.log(SIZES[first:]), np.log(times[first:]), 1)[0]
        yield f"From {SIZES[first]} nodes on, the time grows as nodes^{exponent:.2f}."


def _measure(nodes: int, seed: int) -> float:
    series = simulate(nodes=nodes, inputs=False, blocks=max(1, nodes // 100), seed=seed).series
    with jax.enable_x64(True):
        return sweep_seconds(warmed_up(series, "fast", sweeps=60))


if __name__ == "__main__":
    print(_measure(*map(int, sys.argv[1:])))
