from dataclasses import replace

import pytest

from sdenet_jax.analysis.run import ModelCheck
from sdenet_jax.output.posterior import Posterior, load
from sdenet_jax.output.report.methods import methods
from tests.analysis.synthetic import make_run, with_causes
from tests.support import STORED

RUN = make_run()
TESTS = {"tails": 0.4, "memory": 0.3}


def told(run=RUN, check=None, **settings):
    return methods(replace(run, settings=run.settings | settings, check=check))


def test_the_paragraph_follows_the_data_and_the_settings():
    plain = told()
    assert "3 variables and 1 known input, at 24 time points in 2 experiments" in plain
    assert "(2 chains; seed 0)" in plain and "was not checked" in plain
    for text, phrase in (
        (told(sampler="paper", preset="paper"), "Crank–Nicolson"),
        (told(preset="paper"), "fixed sparse prior"),
        (told(sampler="collapsed"), "discrete-time approximation"),
        (told(sweeps=1200), "2 chains of 1,200 sweeps"),
        (told(fdr=0.1), "false discovery rate of at most 0.1"),
        (told(nonlinear=True), "saturating"),
        (told(noise="expression"), "grows with the level"),
        (told(prior="known.csv"), "prior knowledge"),
        (told(with_causes(RUN), common="auto"), "found 2 (cycle, driver)"),
    ):
        assert phrase in text and phrase not in plain


@pytest.mark.parametrize(
    ("sampler", "check", "phrases"),
    [
        ("fast", (TESTS, (), 1.0, (), True, "All."), {"passed"}),
        ("fast", (TESTS, (), 1.0, (), False, "All."), {"too short"}),
        ("fast", (TESTS, ("memory",), 0.5, (), True, "Half."), {"failed", "the bar"}),
        ("collapsed", (TESTS, ("memory",), 1.0, (), True, "All."), {"failed"}),
        ("collapsed", (TESTS, (), 0.5, (), True, "Half."), {"passed", "likelihood was"}),
        # Results of earlier formats have no sentence, and had their probabilities lowered.
        ("collapsed", (TESTS, (), 1.0, (), False), {"too short", "lowered"}),
        ("collapsed", (TESTS, ("memory",), 0.5, ()), {"failed", "likelihood was", "lowered"}),
    ],
)
def test_it_says_what_was_checked_and_what_was_tempered(sampler, check, phrases):
    text = told(check=ModelCheck(*check), sampler=sampler)
    known = ["passed", "failed", "too short", "the bar", "likelihood was", "lowered"]
    assert {phrase for phrase in known if phrase in text} == phrases


def test_it_quotes_an_error_only_if_the_run_can_tell():
    run = replace(make_run(), converged=False)
    run.links.monte_carlo_error[1, 0] = 0.08
    assert "was 0.08, and that of 1 link was above 0.05" in told(run, sweeps=500)
    short, stopped = told(run, sweeps=50), told(replace(run, finished=False), sweeps=500)
    assert "did not meet" in short and "interrupted" in stopped
    assert "Monte Carlo error" not in short + stopped and "did not meet" not in told()


def test_released_results_have_one_and_the_report_shows_it(tmp_path):
    assert "sdenet-jax 0.1.0" in load(STORED / "format_1.nc").methods()
    posterior = Posterior.from_run(RUN)
    posterior.write_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert posterior.methods().replace("'", "&#39;") in page
