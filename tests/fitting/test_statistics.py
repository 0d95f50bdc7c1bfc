"""Long checks of whole fits. Run with `-s` to see the figures."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import sdenet_jax as sn
from tests.small_network import by_link, small_table

pytestmark = pytest.mark.slow


def test_both_samplers_agree_on_uncertain_links():
    drift = np.array([[-0.7, 0, 0], [-0.06, -0.6, 0.3], [0.04, 0, -0.5]])
    table = small_table(seed=2, points=30, drift=drift)
    fast, paper = (
        by_link(sn.fit(table, inputs="u", refine=2, sampler=name, sweeps=sweeps, progress=False))
        for name, sweeps in [("fast", 4000), ("paper", 16000)]
    )
    print(pd.DataFrame({"fast": fast, "paper": paper}))
    assert ((fast > 0.1) & (fast < 0.9)).sum() >= 2
    assert np.abs(fast - paper).max() < 0.05


@pytest.mark.parametrize(
    ("memory", "offset"),
    [(0.0, 0), (0.9, 0), (1.0, 0), (0.7, 1000), (0.7, 8)],
    ids=["white noise", "slow decay", "random walks", "far from zero", "off zero"],
)
def test_independent_series_give_hardly_any_link(memory, offset):
    selected = []
    for seed in range(4):
        noise = np.random.default_rng(seed).normal(size=(80, 8))
        values = lfilter([1], [1, -memory], noise, axis=0) + offset * np.linspace(1, 2, 8)
        posterior = sn.fit(values, step=1, seed=seed, progress=False)
        selected.append(posterior.edges()["selected"].sum())
    print(memory, offset, selected)
    assert np.mean(selected) <= 0.5


def _noise_free():
    time = np.arange(50.0)
    a, b = np.exp(-time / 20) * np.cos(time / 2), np.exp(-time / 20) * np.sin(time / 2)
    return pd.DataFrame({"time": time, "a": a, "b": b, "c": np.exp(-time / 9), "u": np.sin(time)})


def _three_point_series():
    table = small_table(points=66)
    return table.assign(experiment=table.index // 3)


def _long_gap():
    table = small_table()
    return table.assign(time=table["time"] + 1e7 * (table["time"] >= 25))


def _close_times():
    table = small_table()
    again = table[24:25].assign(time=24 + 1e-9, a=table["a"][24] + 0.02)
    return pd.concat([table[:25], again, table[25:]])


@pytest.mark.parametrize(
    "make",
    [_noise_free, _three_point_series, _long_gap, _close_times],
    ids=["noise-free", "three points each", "a long gap", "two close times"],
)
def test_awkward_data_still_show_the_link(make):
    posterior = sn.fit(make(), inputs="u", refine=3, sweeps=400, progress=False)
    assert by_link(posterior, "selected")["a", "b"] == 1
    assert len(posterior.trajectories()) <= 3 * 160
