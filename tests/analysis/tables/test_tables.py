import json
import tracemalloc
from dataclasses import replace

import blackjax.diagnostics
import jax
import numpy as np
import pytest
from scipy.linalg import expm

from sdenet_jax.analysis.tables.diagnostics import rhat_and_ess
from sdenet_jax.core.linalg.exponentials import exponentials
from sdenet_jax.errors import InputError
from sdenet_jax.output.posterior import Posterior
from tests.analysis.synthetic import make_run, sparse_system, with_link

RUN = make_run(basal=np.array([0, 0.3, 0]), spread=0.1, process_variance=0.2)


def by_link(table):
    return table.set_index(["source", "target"])


def without_link(run, source, target, draws):
    """The link is dropped from the first draws of each chain."""
    run = with_link(run, source, target)
    dropped = run.draws.parent[:, :draws, target] == source
    run.draws.parent[:, :draws, target][dropped] = -1
    run.draws.coefficient[:, :draws, target][dropped] = 0
    return run


def test_edges_lists_each_pair_of_nodes_once_with_the_most_probable_first():
    edges = Posterior.from_run(RUN).edges()
    assert ",".join(edges.columns) == (
        "source,target,probability,selected,sign,gain,gain_low,gain_high,"
        "mc_error,direct_probability,nonlinear_probability,unsettled,connected_probability,granger_p"
    )
    assert edges[["source", "target", "selected", "sign"]].to_numpy().tolist() == [
        ["x1", "x2", 1, -1],  # It ties with the next, and its response varies less.
        ["x0", "x1", 1, 1],
        ["x1", "x0", 0, 0],
        ["x2", "x0", 0, 0],
        ["x2", "x1", 0, 0],
        ["x0", "x2", 0, 0],
    ]
    never_drawn = edges.drop(
        columns=["probability", "mc_error", "connected_probability", "granger_p"]
    ).iloc[2:, 2:]
    assert (never_drawn == 0).all(axis=None)


def test_the_probability_matrix_reads_from_row_to_column():
    probability = Posterior.from_run(RUN).probability
    assert probability.loc["x0"].tolist() == [0, 0.99, 0.01]
    assert probability.loc["x1", "x0"] == 0.01


def test_gains_and_shares_count_only_the_draws_that_have_the_link():
    run = without_link(RUN, 0, 1, draws=20)
    draws, slot = run.draws, run.draws.parent[:, :, 1] == 0
    curved = np.arange(40) < 10
    draws.curve[:, :, 1][slot] = curved
    draws.direct[:, :, 1][slot] = np.arange(40) < 30
    draws.coefficient[:, :, 1, :, 2][slot] = 0.25
    gains = draws.coefficient[:, :, 1][slot].sum(-1) * np.where(curved, 0.5, 1)
    link = by_link(Posterior.from_run(run).edges()).loc["x0", "x1"]
    np.testing.assert_allclose(
        link[["gain_low", "gain", "gain_high"]], np.quantile(gains, [0.05, 0.5, 0.95])
    )
    assert (link.direct_probability, link.nonlinear_probability) == (0.75, 0.25)


def test_inputs_have_their_own_table_without_the_constant():
    table = Posterior.from_run(RUN).input_edges()
    assert table.source.tolist() == ["u0"] * 3
    assert (table.target[0], table.gain[0]) == ("x0", pytest.approx(1, abs=0.05))


def test_changing_a_table_does_not_change_the_posterior():
    posterior = Posterior.from_run(RUN)
    edges = posterior.edges()
    edges.loc[:, "probability"] = 0.0
    posterior.summary()["settings"].clear()
    assert posterior.edges().probability[0] == 0.99
    assert posterior.summary()["settings"] == RUN.settings


@pytest.mark.parametrize(("dropped", "parents", "share"), [(10, ("x0",), 0.75), (24, (), 0.6)])
def test_the_topology_is_the_most_visited_parent_set_in_any_slot_order(dropped, parents, share):
    topology = Posterior.from_run(without_link(RUN, 0, 1, dropped)).most_probable_topology()
    assert topology.to_numpy().tolist() == [
        ["x0", ("u0",), 1.0],
        ["x1", parents, share],
        ["x2", ("x1",), 1.0],
    ]


def test_the_summary_is_strict_json_and_has_the_topology_under_the_papers_preset():
    summary = json.loads(json.dumps(Posterior.from_run(RUN).summary(), allow_nan=False))
    assert summary["converged"] is True
    assert summary["seconds"] == RUN.seconds
    assert summary["input_targets"] == {"u0": [{"target": "x0", "probability": 0.99, "sign": 1}]}
    assert summary["process_variance"]["x2"] == pytest.approx(0.2, rel=0.05)
    assert summary["measurement_variance"]["x2"] == pytest.approx(0.0025, rel=0.05)
    assert "most_probable_topology" not in summary
    paper = Posterior.from_run(replace(RUN, settings={"preset": "paper"})).summary()
    assert paper["most_probable_topology"]["x2"] == {"parents": ["x1"], "probability": 1.0}


def test_diagnostics_equal_blackjaxs_own():
    random = np.random.default_rng(0)
    values = random.normal(size=(2, 41, 70)).cumsum(1) * 0.2 + random.normal(size=(2, 41, 70))
    values[..., 1] *= values[..., 1] > 0
    values[0, :, 2] *= 9
    rhat, ess = rhat_and_ess(values)
    expected = jax.jit(lambda x: (blackjax.diagnostics.rhat(x), blackjax.diagnostics.ess_bulk(x)))
    np.testing.assert_allclose([rhat, ess], expected(values), rtol=1e-6)


def test_a_constant_has_no_rhat_but_chains_stuck_apart_have_a_huge_one():
    run = make_run()
    assert Posterior.from_run(run).diagnostics().dropna().quantity.tolist() == ["log_density"]
    assert Posterior.from_run(run).summary()["diagnostics"]["max_rhat"] < 1.1
    run.draws.process_variance[0, :, 1] = 5
    summary = json.loads(json.dumps(Posterior.from_run(run).summary(), allow_nan=False))
    assert summary["diagnostics"]["max_rhat"] > 100


def test_trajectories_and_residuals_are_in_the_measured_units():
    run = make_run()
    run = replace(run, series=replace(run.series, log=True))
    run.trajectories.sd[:] = 0.1
    run.series.experiments[1].values[3] = [np.nan, run.trajectories.mean[1, 56 + 15] + 0.5, np.nan]
    posterior = Posterior.from_run(run)
    path = posterior.trajectories().query("node == 'x1' and experiment == 'run 2'")
    np.testing.assert_allclose(path.estimate, np.exp(run.trajectories.mean[1, 56:]))
    np.testing.assert_allclose(np.log(path.high / path.low), 2 * 0.164485, rtol=1e-5)
    residuals = posterior.residuals()
    worst = residuals.loc[residuals.residual.idxmax()]
    assert len(residuals) == 2 * 12 * 3 - 2
    assert (worst.experiment, worst.node, worst.time) == ("run 2", "x1", 1.5)
    assert (worst.residual, worst.measured / worst.fitted) == pytest.approx((10, np.exp(0.5)))


def test_the_graph_has_the_selected_links_or_those_above_a_threshold():
    posterior = Posterior.from_run(RUN)
    graph = posterior.to_networkx()
    assert set(graph.edges) == {("u0", "x0"), ("x0", "x1"), ("x1", "x2")}
    assert (graph.edges["x1", "x2"]["sign"], graph.nodes["u0"]["kind"]) == (-1, "input")
    assert len(posterior.to_networkx(0.005).edges) == 9
    with pytest.raises(InputError, match="from 0 to 1"):
        posterior.to_networkx(50)


def test_no_table_needs_a_dense_array_over_draws():
    posterior = Posterior.from_run(make_run(*sparse_system(300), draws=100, points=2))
    tracemalloc.start()
    assert len(posterior.edges()) == 300 * 299
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 300 * 300 * 8 / 3


def test_stacked_exponentials_equal_scipys():
    matrices = np.random.default_rng(0).normal(size=(3, 5, 5)) * np.c_[[1e-3, 1, 8]][..., None]
    np.testing.assert_allclose(exponentials(matrices), expm(matrices), rtol=1e-9, atol=1e-13)
