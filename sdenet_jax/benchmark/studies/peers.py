"""Other methods to time beside ours. Their libraries are optional."""

import importlib
import importlib.util
import time

import numpy as np

from sdenet_jax.benchmark.edge_lists import link_table
from sdenet_jax.benchmark.score import score
from sdenet_jax.benchmark.simulators.simulation import Simulation

_TREES = 1000
"""GENIE3's default."""
_LONGEST_LAG = 2
"""Long enough to see a link through a hidden node."""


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
