"""The whole system's answers, from default fits of simulations with hidden nodes."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

import sdenet_jax as sn
from sdenet_jax.benchmark.simulators.paths import transition

pytestmark = pytest.mark.slow
TIMES = [1, 2, 4, 8, 16]


@pytest.fixture(scope="module")
def fits():
    cases = [
        sn.simulate(nodes=5, hidden=3, points=200, inputs=seed % 2 == 1, seed=100 + seed)
        for seed in range(10)
    ]
    return [(case, sn.fit(case.series, progress=False)) for case in cases]


def exact_response(case, kind, row):
    names, size = case.series.nodes, len(case.drift)
    whole = np.pad(case.drift, (0, len(case.series.inputs)))
    whole[:size, size:] = case.input_matrix
    is_node = row.source in names
    source = names.index(row.source) if is_node else size + case.series.inputs.index(row.source)
    start = np.eye(len(whole))[source] if is_node or kind == "step" else whole[:, source]
    if kind == "step":
        whole[source] = 0
    return (expm(whole * row.time) @ start)[names.index(row.target)]


def exact_share(case, row):
    source, target = map(case.series.nodes.index, (row.source, row.target))
    noises = np.eye(len(case.series.nodes), len(case.drift))
    parts = [transition(case.drift, np.diag(x), row.time)[1][target, target] for x in noises]
    return parts[source] / sum(parts)


def coverage(fits, kind):
    """The share of the bands that hold the truth, of all and of the pairs with a path."""
    rows = []
    for case, posterior in fits:
        if kind == "share":
            table = posterior.variance_shares(TIMES).query("source != 'other causes'")
            table = table.loc[table["source"].isin(posterior.nodes)]
            exact = [exact_share(case, row) for row in table.itertuples()]
        else:
            table = posterior.effects(times=TIMES, kind=kind)
            exact = [exact_response(case, kind, row) for row in table.itertuples()]
        exact, (low, high) = np.round(exact, 12), table.filter(regex="_(low|high)").to_numpy().T
        is_held = (low - 1e-9 <= exact) & (exact <= high + 1e-9)
        rows.append(pd.DataFrame({"is_held": is_held, "has_path": exact != 0}))
    table = pd.concat(rows)
    return table["is_held"].mean(), table.query("has_path")["is_held"].mean()


@pytest.mark.parametrize("kind", ["step", "shock", "share"])
def test_bands_hold_the_exact_answers(fits, kind):
    assert min(coverage(fits, kind)) >= 0.85


def covariance_errors(fits):
    """As shares of the two standard deviations, for the fits without inputs."""
    for case, posterior in fits[::2]:
        system = posterior.state_space()
        draws = zip(system.A, system.C, system.G, strict=True)
        ours = np.median([c @ solve_continuous_lyapunov(a, -g @ g.T) @ c.T for a, c, g in draws], 0)
        ours += np.diag(np.median(system.measurement_variance, 0))
        seen = np.cov(case.series.experiments[0].values.T)
        yield (ours - seen) / np.sqrt(np.outer(*[seen.diagonal()] * 2))


def test_the_exported_system_has_the_covariance_of_the_data(fits):
    # A covariance from 200 points with a memory of 2 has itself an error of 0.1 to 0.15.
    assert np.sqrt(np.mean(np.square([*covariance_errors(fits)]))) < 0.15


def test_the_comparison_prefers_the_model_with_the_hidden_drivers():
    best = []
    for seed in range(200, 210):
        case = sn.simulate(nodes=5, hidden=2, points=250, trouble="hidden_driver", seed=seed)
        options = {"holdout": 0.25, "chains": 8, "progress": False}
        pair = {each: sn.fit(case.series, common=each, **options) for each in ("none", "auto")}
        best.append(sn.compare(pair).index[0])
    assert best.count("auto") >= 9
