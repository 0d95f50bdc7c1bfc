"""`sdenet benchmark speed`: the time of a whole fit, beside that of other methods."""

import importlib
import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import jax
import numpy as np

from sdenet_jax.benchmark.cases import Case
from sdenet_jax.benchmark.edge_lists import link_table
from sdenet_jax.benchmark.score import score
from sdenet_jax.benchmark.simulate import simulate
from sdenet_jax.errors import NumericalError


def speed(networks: int, seed: int) -> Iterator[str]:
    """Lines of the report, as they are measured."""
    yield f"Device: {jax.devices()[0].device_kind}, JAX {jax.__version__}"
    yield "\nA whole `sdenet fit`, on 10 nodes, 10 inputs and 100 points"
    simulations = [simulate(seed=seed + index) for index in range(networks + 1)]
    forests = forest_seconds(simulations[0])
    yield f"  forests      {forests:6.1f} s" if forests else "  forests      need scikit-learn"
    peer = pcmci(simulations[0])
    yield "  PCMCI+       " + (
        f"{peer[0]:6.1f} s, AUPRC {peer[1]:.1f}" if peer else "needs tigramite"
    )
    with tempfile.TemporaryDirectory() as scratch:
        data, out = Path(scratch, "data"), Path(scratch, "out")
        command = ["fit", f"{data / 'series.csv'}", "--inputs=u_*", f"--out={out}"]
        for index, simulation in enumerate(simulations):
            simulation.save(data)
            seconds, gigabytes = run_python("sdenet_jax", command, f"{scratch}/cache")
            share = f" ({seconds / forests:.2f} of the forests)" if forests else ""
            auprc = score(out / "edges.csv", simulation.edges).auprc
            label = "warm cache" if index else "cold cache"
            yield f"  {label}   {seconds:6.1f} s{share}, {gigabytes:.2f} GB, AUPRC {auprc:.1f}"


def run_python(
    module: str, arguments: Sequence[str], cache: str | None, platform: str | None = None
) -> tuple[float, float]:
    """The seconds and peak gigabytes of a module in a new interpreter, on any platform."""
    # This process may hold most of a GPU's memory already.
    changes = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    chosen = {"JAX_COMPILATION_CACHE_DIR": cache, "JAX_PLATFORMS": platform}
    changes |= {name: value for name, value in chosen.items() if value}
    started = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", module, *arguments],
        env=os.environ | changes,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        assert process.stdout is not None
        output, peak = process.stdout.read(), float("nan")
        if hasattr(os, "wait4"):
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
            peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    if process.returncode:
        raise NumericalError(f"A timed run failed:\n{output[-2000:]}")
    return time.perf_counter() - started, peak


def _table(simulation: Case) -> np.ndarray:
    (experiment,) = simulation.series.experiments
    return np.hstack([experiment.values, experiment.inputs])


def forest_seconds(simulation: Case) -> float | None:
    """GENIE3's work: 1,000 trees for each variable, on one thread. Needs scikit-learn."""
    if importlib.util.find_spec("sklearn") is None:
        return None
    forest = importlib.import_module("sklearn.ensemble").RandomForestRegressor
    table, started = _table(simulation), time.perf_counter()
    for column in range(table.shape[1]):
        trees = forest(1000, max_features="sqrt", n_jobs=1, random_state=0)
        trees.fit(np.delete(table, column, axis=1), table[:, column])
    return time.perf_counter() - started


def pcmci(simulation: Case) -> tuple[float, float] | None:
    """PCMCI+'s seconds, and its AUPRC by largest partial correlation. Needs tigramite."""
    if importlib.util.find_spec("tigramite") is None:
        return None
    frames, methods, tests = (
        importlib.import_module(f"tigramite.{name}")
        for name in ("data_processing", "pcmci", "independence_tests.parcorr")
    )
    started = time.perf_counter()
    method = methods.PCMCI(frames.DataFrame(_table(simulation)), tests.ParCorr(), verbosity=0)
    # Two lags are enough to see a link through a hidden node.
    strength = np.abs(method.run_pcmciplus(tau_max=2)["val_matrix"]).max(-1)
    seconds, nodes = time.perf_counter() - started, simulation.series.nodes
    among_nodes = strength[: len(nodes), : len(nodes)].T
    edges = link_table(nodes, ~np.eye(len(nodes), dtype=bool), probability=among_nodes)
    return seconds, score(edges, simulation.edges).auprc
