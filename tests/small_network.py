"""One small data set for every test of a whole fit, so that they share a compiled program."""

import numpy as np
import pandas as pd
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.signal import lfilter

# u drives a, a drives b, and c is alone.
DRIFT = np.array([[-0.7, 0, 0], [-0.9, -0.6, 0], [0, 0, -0.5]])
SETTINGS = {"inputs": "u", "refine": 3, "chains": 4, "progress": False}
FLAGS = ["--inputs", "u", "--refine", "3", "--chains", "4"]


def small_table(seed=0, points=50, drift=DRIFT, memory=1.0):
    """With a `memory` of 1 the input is so slow that a follows it, and either might drive b."""
    random, fine = np.random.default_rng(seed), 50
    flow = expm(drift / fine)
    drive = lfilter([1], [1, -memory], random.normal(size=points))
    state, rows = np.zeros(3), []
    for point in range(points):
        rows.append([point, *(state + 0.02 * random.normal(size=3)), drive[point]])
        for step in range(fine):
            level = np.interp(point + (step + 0.5) / fine, np.arange(points), drive)
            noise = 0.3 * random.normal(size=3) / np.sqrt(fine)
            state = flow @ state + np.array([level, 0, 0]) / fine + noise
    return pd.DataFrame(rows, columns=["time", "a", "b", "c", "u"])


def chain_table(points, weight=0.15, seed=0, names="abc"):
    """Exact samples of a chain that leaves out the last node, and an input that does nothing."""
    random, size = np.random.default_rng(seed), len(names)
    drift = np.diag([weight] * (size - 2) + [0], -1) - 0.5 * np.eye(size)
    flow, spread = expm(drift), solve_continuous_lyapunov(drift, -np.eye(size))
    rows = random.multivariate_normal(np.zeros(size), spread - flow @ spread @ flow.T, points)
    for point in range(1, points):
        rows[point] += flow @ rows[point - 1]
    table = pd.DataFrame(rows, columns=list(names)).assign(u=random.normal(size=points))
    return table.reset_index(names="time")


def by_link(posterior, column="probability"):
    return posterior.edges().set_index(["source", "target"])[column].sort_index()
