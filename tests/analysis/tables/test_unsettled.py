import re
from dataclasses import replace

import numpy as np
import pytest

from sdenet_jax.analysis.tables import unsettled
from sdenet_jax.cli.findings import show
from sdenet_jax.output.files import write_results
from sdenet_jax.output.posterior import Posterior
from sdenet_jax.results.plots import plot_network
from tests.analysis.synthetic import make_run, sparse_system

pytestmark = pytest.mark.usefixtures("chartless")


def with_unsettled(count, sweeps=1000, chains=2, **changes):
    """Ten nodes, in which the chains disagree on some links that the network lacks."""
    run = make_run(*sparse_system(10), chains=chains, points=3)
    where = tuple(np.argwhere(~run.links.selected[:, :10])[:count].T)
    run.links.monte_carlo_error[where] = np.linspace(0.2, 0.06, count)
    run.links.chain_probability[0][where] = 0.6
    return replace(run, **{"converged": False, "settings": {"sweeps": sweeps}} | changes)


def test_a_few_unsettled_links_are_marked_everywhere_and_the_rest_stand(tmp_path, capsys):
    posterior = Posterior.from_run(with_unsettled(2))
    write_results(posterior, tmp_path)
    show(posterior, tmp_path)
    summary, page = posterior.summary(), (tmp_path / "report.html").read_text("utf-8")
    sentence = "2 links are unsettled, and the probabilities of the other 88 stand."
    assert sentence == summary["convergence"]["verdict"] and not summary["converged"]
    assert sentence in page and sentence in " ".join(capsys.readouterr().out.split())
    assert "verdict bad" not in page

    marked = posterior.edges().query("unsettled == 1").sort_values("mc_error", ascending=False)
    pairs = marked[["source", "target"]].to_dict("records")
    assert summary["convergence"]["unsettled_links"] == pairs and len(pairs) == 2
    # They are too improbable to be drawn otherwise.
    drawn = re.findall(r"<title>(\w+) → (\w+): \S+ unsettled", page)
    assert set(drawn) == {tuple(pair.values()) for pair in pairs}
    assert page.count('<span class="unsettled"') == 2
    assert [text.get_text() for text in plot_network(posterior).texts].count("?") == 2


def test_a_crowd_of_improbable_links_stays_out_of_the_picture():
    run = with_unsettled(15)
    selected = np.argwhere(run.links.selected[:, :10] & ~np.eye(10, dtype=bool))
    run.links.monte_carlo_error[tuple(selected[0])] = 0.1
    texts = plot_network(Posterior.from_run(run)).texts
    assert [text.get_text() for text in texts].count("?") == 1


@pytest.mark.parametrize(
    "run",
    [
        with_unsettled(15),
        with_unsettled(2, sweeps=100),
        with_unsettled(2, chains=1),
        with_unsettled(2, finished=False),
    ],
    ids=["many", "too short to tell", "no chain to compare with", "interrupted"],
)
def test_other_runs_are_not_to_be_relied_on(run):
    assert unsettled.convergence(run).state == "unreliable"


@pytest.mark.parametrize(("error", "state"), [(0.09, "rough"), (0.11, "unreliable")])
def test_many_unsettled_links_are_only_a_caution_if_no_error_is_large(error, state):
    run = with_unsettled(15)
    np.minimum(run.links.monte_carlo_error, error, out=run.links.monte_carlo_error)
    found = unsettled.convergence(run)
    assert found.state == state
    assert ("is above 0.1" in found.sentence) == (state == "rough")
