import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from sdenet_jax.output.posterior import Posterior
from sdenet_jax.output.report import pictures
from tests.analysis.synthetic import HOSTILE, make_run, sparse_system, with_link

RUN = make_run()


@pytest.fixture
def report(tmp_path):
    def text(run, is_drawn=False):
        with pytest.MonkeyPatch.context() as patch:
            for picture in () if is_drawn else ("chart", "heat_map", "network"):
                patch.setattr(pictures, picture, lambda *_: "")
            Posterior.from_run(run).write_report(tmp_path / "report.html")
        html = (tmp_path / "report.html").read_text("utf-8")
        assert not re.search(r"\b(nan|inf)\b", re.sub('base64,[^"]*', "", html))
        return " ".join(re.sub("<[^>]*>", "", html).split())

    return text


def test_the_report_opens_with_the_finding(report):
    text = report(RUN)
    assert "3 links found among 3 variables and 1 input" in text
    assert "x1 lowers x2 (99%), x0 raises x1 (99%), u0 raises x0 (99%)." in text
    assert "The computation converged." in text
    assert "sampler = &#39;fast&#39;" in text
    assert "probably nonlinear" not in text


def test_rough_probabilities_are_only_a_caution_while_the_chains_pick_the_same_links(report):
    run = replace(make_run(), converged=False, settings={"sweeps": 400})
    run.links.monte_carlo_error[:] = 0.2
    text = report(run)
    assert "Some probabilities are still rough" in text
    assert "every chain picks the same links" in text
    run.links.chain_probability[0, 0, 2] = 0.8
    assert "Do not rely on this run yet" in report(run)
    run.links.monte_carlo_error[1, 0] = 0.01
    text = report(run)
    assert "Rely only on the links that have settled" in text
    assert "Of 2 selected links, 1 has settled." in text


def test_a_note_on_the_data_is_no_reason_to_distrust_the_run(report):
    series = RUN.series.warned("x0 has many zeros.")
    text = report(replace(RUN, series=series, warnings=series.warnings, converged=False))
    assert text.index("Do not rely") < text.index("Notes on the data") < text.index("many zeros")


@pytest.mark.parametrize("fault", [{"converged": False}, {"finished": False}])
def test_an_unsettled_run_makes_no_promise(report, fault):
    text = report(replace(RUN, warnings=("Give it more time.",), **fault))
    assert "Do not rely on this run yet" in text
    assert "Give it more time." in text
    assert "to be wrong" not in text


def test_chains_that_differ_on_a_noise_level_get_a_caution(report):
    run = make_run(spread=0.1, process_variance=1)
    run.draws.process_variance[0, :, 1] += 5
    assert "converged, with cautions" in report(run)


def test_a_nonlinear_link_gets_its_curve(report):
    assert "level of x1" in report(with_link(RUN, 1, 2, curve=1), is_drawn=True)


@pytest.mark.parametrize("size", [1, 3, 40])
def test_no_links_and_a_single_draw_still_make_a_report(report, size):
    run = make_run(-np.eye(size), np.empty((size, 0)), chains=1, draws=1, experiments=1)
    run.series.experiments[0].values[:, 0] = run.trajectories.mean[0] = 7
    text = report(run, is_drawn=size == 1)
    assert "No link found" in text and ("cannot tell whether the nodes are linked" in text) == (
        size > 1
    )


def test_a_target_that_runs_away_in_some_draws_still_makes_a_report(report):
    run = make_run(process_variance=0.1)
    run.draws.coefficient[:, :4, 2, :, 0][run.draws.parent[:, :4, 2] == 2] = 500
    assert "rest on the stable draws" in report(run, is_drawn=True)


def test_a_large_network_shows_its_top_part_and_says_so(report, tmp_path):
    text = report(make_run(*sparse_system(250), points=3), is_drawn=True)
    assert "the best connected part" in text
    assert "100 of the 250 variables" in text
    assert "500 most probable of 62,250 links" in text
    assert (tmp_path / "report.html").stat().st_size < 1_000_000


def test_the_notebook_display_escapes_names():
    posterior = Posterior.from_run(make_run(*sparse_system(5), names=HOSTILE))
    assert "&lt;script&gt;alert(1)" in posterior._repr_html_()
    assert "<script" not in posterior._repr_html_()
    assert "5 nodes, 1 input, " in repr(posterior)


def test_in_a_browser_it_is_quiet_offline_and_sortable(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium")
    if chromium is None:
        pytest.skip("chromium is not on PATH")
    run = make_run(*sparse_system(5), names=HOSTILE, spread=0.1)
    experiments = tuple(replace(e, name=HOSTILE[i]) for i, e in enumerate(run.series.experiments))
    series = replace(run.series, experiments=experiments, time_unit=HOSTILE[0], inputs=("<i>",))
    posterior = Posterior.from_run(
        replace(
            run,
            series=series,
            sources=(*HOSTILE, "<i>"),
            warnings=HOSTILE,
            settings={"inputs": HOSTILE},
        )
    )
    path = tmp_path / "report.html"
    posterior.write_report(path)

    with playwright.sync_playwright() as driver:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
        page = driver.chromium.launch(executable_path=chromium, args=quiet).new_page()
        trouble, requests = [], []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())

        def cells(column):
            return page.locator(f"#edges tbody td:nth-child({column})").all_text_contents()

        edges = posterior.edges()
        assert cells(1) == edges.source.tolist()
        assert page.locator("script").count() == 1
        for ascending in (False, True):
            page.locator("#edges button", has_text="Gain").click()
            expected = edges.sort_values("gain", ascending=ascending, kind="stable")
            assert (cells(1), cells(2)) == (expected.source.tolist(), expected.target.tolist())
        page.locator("#edges button", has_text="Target").click()
        assert [len(set(block)) for block in np.reshape(cells(2), (5, 4))] == [1] * 5

        page.locator(".network [data-node]").first.hover(force=True)
        links = posterior._tables.all_edges().query("selected == 1")[["source", "target"]]
        others = (links != HOSTILE[0]).all(axis=1).sum()
        # An arrow is a line and a head.
        assert page.locator(".network .dimmed[data-source]").count() == 2 * others > 0
    assert trouble == []
    assert requests == [path.as_uri()]
