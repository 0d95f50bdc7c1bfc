"""`sdenet benchmark speed`: where the time goes, and what it buys."""

import importlib
import importlib.util
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from sdenet_jax.benchmark.edge_lists import link_table
from sdenet_jax.benchmark.score import score
from sdenet_jax.benchmark.simulate import Simulation, simulate
from sdenet_jax.benchmark.studies.timing import move_seconds, run_python, sweep_seconds, warmed_up
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.mcmc.sweep import SAMPLERS

_SEEDS = 8
"""Few, since the variance between them is averaged over 90 links."""
_SWEEPS = {"fast": 3000, "paper": 4000}
"""They take about the same time."""
_TREES = 1000
"""GENIE3's default."""
_LONGEST_LAG = 2
"""Long enough to see a link through a hidden node."""


def speed(networks: int, seed: int) -> Iterator[str]:
    """Lines of the report, as they are measured."""
    yield f"Device: {jax.devices()[0].device_kind}, JAX {jax.__version__}"
    yield from _whole_fits(networks, seed)
    with jax.enable_x64(True):
        yield from _sweeps(seed)
        yield from _efficiency(networks, seed)


def _whole_fits(networks: int, seed: int) -> Iterator[str]:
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
            _, (seconds, gigabytes) = run_python("sdenet_jax", command, f"{scratch}/cache")
            share = f" ({seconds / forests:.2f} of the forests)" if forests else ""
            auprc = score(out / "edges.csv", simulation.edges).auprc
            label = "warm cache" if index else "cold cache"
            yield f"  {label}   {seconds:6.1f} s{share}, {gigabytes:.2f} GB, AUPRC {auprc:.1f}"


def _sweeps(seed: int) -> Iterator[str]:
    yield "\nOne sweep of one chain, in ms"
    usual = {}
    for sampler in SAMPLERS:
        sampling = warmed_up(simulate(seed=seed).series, sampler, sweeps=400)
        usual[sampler] = sweep_seconds(sampling)
        split = ", ".join(f"{name} {1e3 * t:.2f}" for name, t in move_seconds(sampling).items())
        yield f"  {sampler:<6} {1e3 * usual[sampler]:.2f}: {split}"
        yield f"         compiled in {sampling.compile_seconds:.1f} s"
    long = sweep_seconds(warmed_up(simulate(points=1000, seed=seed).series, "fast", sweeps=200))
    yield f"  fast, with ten times the points: {1e3 * long:.1f} ({long / usual['fast']:.1f} times)"


def _efficiency(networks: int, seed: int) -> Iterator[str]:
    yield f"\nEfficiency without inputs: 1 / (variance over {_SEEDS} seeds × seconds per chain)"
    ratios = []
    for index in range(networks):
        series = simulate(inputs=False, seed=seed + index).series
        fast, paper = (efficiency(series, sampler) for sampler in SAMPLERS)
        ratios.append(fast / paper)
        yield f"  network {index + 1}: fast {fast:.0f}, paper {paper:.0f}, ratio {fast / paper:.1f}"
    yield f"  geometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):.1f}"


def efficiency(series: TimeSeries, sampler: str) -> float:
    """Chains of a small network share nothing but the warm start, so each is a seed."""
    sampling = warmed_up(series, sampler, _SWEEPS[sampler], _SEEDS)
    tally, nodes = sampling.snapshot.tally, len(series.nodes)
    assert tally is not None
    variance = tally.chain_probability()[:, :, :nodes].var(0, ddof=1)[~np.eye(nodes, dtype=bool)]
    seconds = sampling.sampling_seconds / _SEEDS * tally.sweeps / sampling.snapshot.done
    return float(1 / variance.mean() / seconds)


def _table(simulation: Simulation) -> np.ndarray:
    (experiment,) = simulation.series.experiments
    return np.hstack([experiment.values, experiment.inputs])


def forest_seconds(simulation: Simulation) -> float | None:
    """GENIE3's work: a random forest for each variable, on one thread. Needs scikit-learn."""
    if importlib.util.find_spec("sklearn") is None:
        return None
    forest = importlib.import_module("sklearn.ensemble").RandomForestRegressor
    table, started = _table(simulation), time.perf_counter()
    for column in range(table.shape[1]):
        trees = forest(_TREES, max_features="sqrt", n_jobs=1, random_state=0)
        trees.fit(np.delete(table, column, axis=1), table[:, column])
    return time.perf_counter() - started


def pcmci(simulation: Simulation) -> tuple[float, float] | None:
    """PCMCI+'s seconds, and its AUPRC by largest partial correlation. Needs tigramite."""
    if importlib.util.find_spec("tigramite") is None:
        return None
    frames, methods, tests = (
        importlib.import_module(f"tigramite.{name}")
        for name in ("data_processing", "pcmci", "independence_tests.parcorr")
    )
    started = time.perf_counter()
    method = methods.PCMCI(frames.DataFrame(_table(simulation)), tests.ParCorr(), verbosity=0)
    strength = np.abs(method.run_pcmciplus(tau_max=_LONGEST_LAG)["val_matrix"]).max(-1)
    seconds, nodes = time.perf_counter() - started, simulation.series.nodes
    among_nodes = strength[: len(nodes), : len(nodes)].T
    edges = link_table(nodes, ~np.eye(len(nodes), dtype=bool), probability=among_nodes)
    return seconds, score(edges, simulation.edges).auprc
