import jax
import numpy as np
import pandas as pd
import pytest

import sdenet_jax as sn
from sdenet_jax.mcmc.chains import engine as path_engine
from tests.small_network import SETTINGS, by_link, small_table

TABLE = small_table(seed=2, memory=0.5)


@pytest.fixture(scope="module")
def posterior():
    return sn.fit(TABLE, **SETTINGS)


def test_the_one_link_is_found_with_its_sign_and_gain(posterior):
    best = posterior.edges().iloc[0]
    assert (best["source"], best["target"], best["sign"]) == ("a", "b", -1)
    assert best["gain"] == pytest.approx(-0.9, abs=best["gain_high"] - best["gain_low"])
    assert posterior.edges()["selected"].sum() == 1
    assert [link["target"] for link in posterior.summary()["input_targets"]["u"]] == ["a"]


def test_it_stops_by_itself_once_the_error_is_small(posterior):
    assert posterior.converged and not posterior.warnings
    assert posterior.edges()["mc_error"].max() <= 0.05
    assert posterior.summary()["settings"]["sweeps"] < 1000


def test_noise_and_paths_come_back_in_the_users_units(posterior):
    assert posterior.noise()["process_variance"].to_numpy() == pytest.approx(0.09, rel=0.6)
    path = posterior.trajectories().query("node == 'b'")
    assert np.interp(TABLE["time"], path["time"], path["estimate"]) == pytest.approx(
        TABLE["b"].to_numpy(), abs=0.2
    )


def test_no_chain_takes_a_smooth_oscillation_for_measurement_noise():
    time = TABLE["time"]
    wobble = 0.005 * np.random.default_rng(0).normal(size=(2, len(time)))
    table = TABLE.assign(a=np.cos(time / 3) + wobble[0], b=np.sin(time / 3) + wobble[1])
    noise = sn.fit(table, sweeps=60, **SETTINGS).noise()
    assert (noise.loc[["a", "b"], "measurement_variance_high"] < 0.03**2).all()


def test_a_seed_fixes_the_result_and_the_reported_sweeps_repeat_it(posterior):
    sweeps = posterior.summary()["settings"]["sweeps"]
    pd.testing.assert_frame_equal(
        sn.fit(TABLE, sweeps=sweeps, **SETTINGS).edges(), posterior.edges()
    )
    assert not by_link(sn.fit(TABLE, seed=1, **SETTINGS)).equals(by_link(posterior))


def test_units_origin_and_column_order_change_only_the_gains(posterior):
    changed = TABLE.assign(a=TABLE["a"] * 1e6, u=TABLE["u"] * 1e-6, time=TABLE["time"] * 60 + 1e4)
    other = sn.fit(changed[["c", "u", "b", "time", "a"]], **SETTINGS)
    error = np.hypot(by_link(posterior, "mc_error"), by_link(other, "mc_error"))
    assert (np.abs(by_link(other) - by_link(posterior)) <= 4 * error + 1e-3).all()
    gain = by_link(other, "gain")["a", "b"] * 1e6 * 60
    assert gain == pytest.approx(by_link(posterior, "gain")["a", "b"], rel=0.05)


def test_prior_knowledge_forbids_and_forces():
    prior = pd.DataFrame({"source": ["a", "c"], "target": ["b", "a"], "probability": [0, 1]})
    probability = by_link(sn.fit(TABLE, prior=prior, sweeps=100, **SETTINGS))
    assert (probability["a", "b"], probability["c", "a"]) == (0, 1)


def test_a_short_run_does_not_claim_to_have_converged():
    short = sn.fit(TABLE, sweeps=100, **SETTINGS)
    assert not short.converged
    assert "--sweeps" in short.warnings[-1]


def test_a_time_budget_ends_the_run_with_draws():
    hurried = sn.fit(TABLE, max_seconds=1e-6, **SETTINGS)
    assert hurried.summary()["diagnostics"]["draws_per_chain"] == 25
    assert not hurried.converged


def test_fit_leaves_the_users_precision_alone(posterior):
    with jax.enable_x64(False):
        again = sn.fit(TABLE, **SETTINGS)
        assert not jax.config.jax_enable_x64
    pd.testing.assert_frame_equal(again.edges(), posterior.edges())


def test_an_overflow_is_an_error_not_a_table(monkeypatch):
    compile_runner = path_engine.compile_runner

    def poisoned(model, *arguments):
        run = compile_runner(model, *arguments)

        def run_poisoned(chains, span):
            position = chains.position._replace(path=chains.position.path * np.inf)
            return run(chains._replace(position=position), span)

        return run_poisoned

    monkeypatch.setattr(path_engine, "compile_runner", poisoned)
    with pytest.raises(sn.NumericalError, match="no result"):
        sn.fit(TABLE, **SETTINGS)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"chains": 0}, "--chains"),
        ({"sweeps": 2}, "--sweeps"),
        ({"sweeps": 10.5}, "--sweeps"),
        ({"refine": 0}, "--refine"),
        ({"seed": -1}, "--seed"),
        ({"kernel": "rbf"}, "relay, tc, dc, ss"),
        ({"sampler": "nuts"}, "fast, paper"),
        ({"preset": "book"}, "--preset"),
        ({"noise": "pink"}, "--noise"),
        ({"fdr": 5}, "--fdr"),
        ({"max_seconds": 0}, "--max-seconds"),
        ({"precision": "half"}, "--precision"),
        ({"resume": True}, "out"),
        ({"refine": 30_000}, r"limit of 1,000,000, and would need about [\d.,]+ GB"),
    ],
)
def test_a_bad_setting_is_named(setting, message):
    with pytest.raises(sn.InputError, match=message):
        sn.fit(TABLE, **(SETTINGS | setting))


@pytest.mark.slow
def test_slots_that_bind_are_raised():
    posterior = sn.fit(TABLE, slots=1, sweeps=400, **SETTINGS)
    assert posterior.summary()["settings"]["slots"] == 5
    assert by_link(posterior, "selected")["a", "b"] == 1


@pytest.mark.slow
def test_single_precision_finds_the_same_network(posterior):
    single = sn.fit(TABLE, precision="float32", **SETTINGS)
    assert by_link(single).to_numpy() == pytest.approx(by_link(posterior).to_numpy(), abs=0.15)


@pytest.mark.slow
def test_a_node_knocked_out_everywhere_is_clamped_and_gets_no_parent(tmp_path):
    posterior = sn.fit(TABLE, knockout="c", sweeps=200, out=tmp_path, **SETTINGS)
    assert by_link(posterior, "selected")["a", "b"] == 1
    assert posterior.edges()["selected"].sum() == 1
    assert (posterior.trajectories().query("node == 'c'")["high"].abs() < 1e-9).all()
    assert (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_the_papers_preset_and_basis_report_the_most_probable_topology(tmp_path):
    # Euler's scheme delays a → b, so the grandparent u would take a share of its gain.
    prior = pd.DataFrame({"source": ["u"], "target": ["b"], "probability": [0]})
    options = {"preset": "paper", "basis": "pseudo", "prior": prior, "sweeps": 800}
    posterior = sn.fit(small_table(points=200), out=tmp_path, **options, **SETTINGS)
    assert "a" in posterior.summary()["most_probable_topology"]["b"]["parents"]
    assert by_link(posterior, "gain")["a", "b"] == pytest.approx(-0.9, abs=0.3)
    assert (tmp_path / "report.html").exists()
