"""Whole fits with steady states, on networks whose answers are known."""

import numpy as np
import pandas as pd
import pytest

import sdenet_jax as sn
from tests.small_network import by_link

pytestmark = pytest.mark.slow

SETTINGS = {"refine": 3, "sweeps": 500, "progress": False}


def at_rest(simulation, clamps, noise, rng):
    """One exact steady state for each {node: level}, measured with noise."""
    drift, nodes, rows = simulation.drift, simulation.series.nodes, []
    for held in clamps:
        matrix, right = drift.copy(), np.zeros(len(drift))
        for node, level in held.items():
            matrix[node], right[node] = np.eye(len(drift))[node], level
        levels = np.linalg.solve(matrix, right)[: len(nodes)] + noise * rng.normal(size=len(nodes))
        rows.append([";".join(f"{nodes[i]}={level}" for i, level in held.items()), *levels])
    return pd.DataFrame(rows, columns=["knockout", *nodes])


def networks():
    return [sn.simulate(nodes=6, points=25, inputs=False, seed=seed) for seed in range(4)]


def test_clamps_settle_what_short_series_cannot(tmp_path):
    scores, rng = [], np.random.default_rng(0)
    for simulation in networks():
        steady = at_rest(simulation, [{i: 4 * s} for i in range(6) for s in (1, -1)], 0.05, rng)
        steady.iloc[0, 3] = np.nan
        alone = sn.fit(simulation.series, **SETTINGS)
        both = sn.fit(simulation.series, steady_state=steady, out=tmp_path, **SETTINGS)
        scores.append([sn.score(each.edges(), simulation.edges).auprc for each in (alone, both)])
    print(scores)
    before, after = np.mean(scores, axis=0)
    assert after > 90 and after > before + 15

    fitted = sn.load(tmp_path / "posterior.nc").steady_state_fit()
    assert len(fitted) == 12 * 5 - 1
    assert (fitted["measured"] - fitted["expected"]).std() < 0.3 * fitted["measured"].std()
    assert "Steady states" in (tmp_path / "report.html").read_text()
    with pytest.raises(sn.InputError, match="other data"):
        sn.fit(simulation.series, steady_state=steady[1:], out=tmp_path, resume=True)


def test_steady_states_of_unrelated_nodes_give_no_link():
    """Without the determinant, a loop that could rest at any level explains them."""
    rng = np.random.default_rng(1)
    names = list("abcdef")
    series = pd.DataFrame(rng.normal(size=(25, 6)), columns=names)
    steady = pd.DataFrame(rng.normal(size=(12, 6)), columns=names).assign(knockout=names * 2)
    assert by_link(sn.fit(series, step=1, steady_state=steady, **SETTINGS)).max() < 0.5
