"""A user's own start, moves and draws."""

import jax
import numpy as np
import pandas as pd
import pytest

import sdenet_jax as sn
from sdenet_jax.collapsed.engine import CollapsedEngine
from sdenet_jax.mcmc.chains.engine import PathEngine
from tests.panels import panel
from tests.small_network import by_link, small_table
from tests.support import brief, make_series

KEY = jax.random.key(0)
SERIES = sn.read(small_table(memory=0.5), inputs="u")
BOTH = pytest.mark.parametrize("kind", [sn.CollapsedModel, sn.Model])


def stacked_positions(model, *shape):
    initial = type(model).initial_position
    for _ in shape:
        initial = jax.vmap(initial, (None, 0))
    return brief(initial)(model, jax.random.split(KEY, shape))


def algorithm_of(model, tuning=None, **options):
    if isinstance(model, sn.Model):
        return sn.mh_within_pcg(model, tuning=tuning, **options)
    return sn.collapsed_gibbs(model, **options)


def gain_with_error(posterior):
    """Of a → b: the median, and its Monte Carlo error if the draws are normal."""
    gain, low, high = (by_link(posterior, f"gain{x}")["a", "b"] for x in ("", "_low", "_high"))
    ess = posterior.diagnostics().query("source == 'a' and target == 'b'")["ess"].item()
    return gain, 1.25 * (high - low) / 3.29 / ess**0.5


class BegunError(Exception):
    pass


@pytest.mark.parametrize(
    ("kind", "engine"), [(sn.CollapsedModel, CollapsedEngine), (sn.Model, PathEngine)]
)
def test_the_chains_of_a_fit_take_the_given_positions_in_turn(kind, engine, monkeypatch):
    def stop(self, snapshot, *_):
        raise BegunError(snapshot.chains.position)

    start = stacked_positions(kind.from_series(SERIES), 2)
    monkeypatch.setattr(engine, "compile", stop)
    with pytest.raises(BegunError) as begun:
        sn.fit(SERIES, start=start, chains=3, progress=False)
    expected = jax.tree.map(lambda x: np.asarray(x)[[0, 1, 0]], start)
    jax.tree.map(np.testing.assert_array_equal, begun.value.args[0], expected)


def test_bad_starts_moves_and_draws_are_refused():
    model = sn.CollapsedModel.from_series(SERIES)
    positions = stacked_positions(model, 2)
    state = sn.collapsed_gibbs(model).init(jax.tree.map(lambda x: x[0], positions))
    broken = state.position._replace(scale_location=np.full(4, np.nan))
    for call, message in [
        (lambda: sn.fit(SERIES, start=np.zeros(3)), "must hold a model's position"),
        (lambda: sn.fit(SERIES, start=state, slots=5, progress=False), "same data and options"),
        (lambda: sn.warm_up(model, KEY, start=positions), "It must be one position"),
        (lambda: sn.warm_up(model, KEY, start=broken), "scale_location` is not finite"),
        (lambda: sn.fit(SERIES, moves=sn.collapsed_gibbs(model)), "cannot be called so"),
        (lambda: algorithm_of(model, moves=lambda k, s, m: s).step(KEY, state), "does not"),
        (lambda: sn.Posterior.from_draws(model, SERIES, positions), r"over \(chain, draw\)"),
    ]:
        with pytest.raises(sn.InputError, match=message):
            call()


@BOTH
def test_any_positions_make_a_posterior_of_the_model_s_measurements(kind):
    model = kind.from_series(SERIES)
    positions = stacked_positions(model, 2, 5)
    halved = brief(kind.with_measurements)(model, np.asarray(model.measured) / 2)
    posterior = sn.Posterior.from_draws(halved, SERIES, positions)
    assert not posterior.converged and by_link(posterior)["a", "b"] == 0
    change = np.diff(posterior._run.series.experiments[0].values, axis=0)
    np.testing.assert_allclose(change, np.diff(SERIES.experiments[0].values, axis=0) / 2)
    with pytest.raises(sn.InputError, match="not built from this series"):
        sn.Posterior.from_draws(model, make_series([range(50)]), positions)
    with pytest.raises(sn.InputError, match="same sweeps"):
        sn.Posterior.from_draws(model, SERIES, positions, positions)


def test_draws_that_never_moved_or_keep_to_two_modes_have_not_converged():
    model = sn.Model.from_series(SERIES)
    positions = jax.tree.map(np.array, stacked_positions(model, 2, 5))
    frozen, moving = (
        jax.tree.map(lambda x, draws=draws: x[np.zeros((24, 1), int), draws], positions)
        for draws in (np.zeros(100, int), np.arange(100) % 5)
    )
    assert not sn.Posterior.from_draws(model, SERIES, frozen).converged
    assert sn.Posterior.from_draws(model, SERIES, moving).converged
    moving.links.parent[0, :, 1, -1] = 0
    split = sn.Posterior.from_draws(model, SERIES, moving)
    assert by_link(split, "mc_error").max() < 0.05
    assert not split.converged and "rival explanations" in split.warnings[-1]


@pytest.mark.slow
@BOTH
def test_chains_run_by_hand_give_the_posterior_of_a_fit(kind, tmp_path):
    def chain(model, key):
        state, tuning = sn.warm_up(model, key, start=model.initial_position(key), moves=idle)
        step = algorithm_of(model, tuning).step

        def sweep(state, key):
            state, info = step(key, state)
            return state, (state.position, info)

        return jax.lax.scan(sweep, state, jax.random.split(key, 203))[1]

    def idle(key, state, model):
        seen.append(type(model))
        return state, None

    with jax.enable_x64(False):
        model, seen = kind.from_series(SERIES), []
        positions, info = brief(jax.vmap(chain, (None, 0)))(model, jax.random.split(KEY, 4))
        posterior = sn.Posterior.from_draws(model, SERIES, positions, info)
        expected = np.asarray(sn.link_probability(model, info))
    assert set(seen) == {kind}
    assert by_link(posterior)["c", "b"] == pytest.approx(expected[1, 2], rel=0.07)
    fitted = sn.fit(
        SERIES, sampler="fast" if kind is sn.Model else "collapsed", refine=3, progress=False
    )
    error = np.hypot(by_link(posterior, "mc_error"), by_link(fitted, "mc_error"))
    assert (abs(by_link(posterior) - by_link(fitted)) < 4 * error + 0.01).all()
    gains, errors = zip(*map(gain_with_error, (posterior, fitted)), strict=True)
    print(gains, errors)
    assert abs(gains[0] - gains[1]) < 4 * np.hypot(*errors)
    posterior.save(tmp_path / "posterior.nc")
    pd.testing.assert_frame_equal(sn.load(tmp_path / "posterior.nc").edges(), posterior.edges())
    posterior.write_report(tmp_path / "report.html")


@pytest.mark.slow
@BOTH
def test_a_fit_runs_extra_moves_and_resumes_only_with_them(kind, tmp_path):
    def counting(key, state, model):
        jax.debug.callback(lambda key: keys.append(tuple(key.tolist())), jax.random.key_data(key))
        return state, None

    keys, start = [], brief(kind.initial_position)(kind.from_series(SERIES), KEY)
    options = {"out": tmp_path, "chains": 1, "start": start, "progress": False, "report": False}
    sn.fit(SERIES, sweeps=20, moves=[counting], **options)
    with pytest.raises(sn.InputError, match="Give `moves` as it was then"):
        sn.fit(SERIES, sweeps=30, resume=True, **options)
    sn.fit(SERIES, sweeps=30, resume=True, moves=[counting], **options)
    assert len(set(keys)) == 30


def test_prepare_gives_by_hand_what_fit_decides_and_finds():
    table = panel(0, people=60, points=6, spread=2).drop(columns=["d", "e"])
    prepared, whole = sn.prepare(table), sn.fit(table, progress=False)
    model = prepared.model
    assert model.power == pytest.approx(whole.summary()["model_check"]["evidence_weight"], rel=1e-6)

    def chain(key, level):
        algorithm = sn.collapsed_gibbs(model.tempered(level))

        def sweep(state, key):
            state, info = algorithm.step(key, state)
            return state, (state.position, info)

        start = algorithm.init(model.initial_position(key))
        return jax.lax.scan(sweep, start, jax.random.split(key, 300))[1]

    keys = jax.random.split(jax.random.key(0), 8)
    draws = jax.jit(jax.vmap(chain))(keys, np.resize(prepared.levels, 8))
    own = prepared.posterior(*jax.tree.map(lambda x: x[:, 100:], draws))
    # Each has a Monte Carlo error of at most 0.05.
    assert (own.probability - whole.probability).abs().max(axis=None) < 0.2
    pd.testing.assert_frame_equal(own.baselines(), whole.baselines(), atol=0.02)
    with pytest.warns(UserWarning, match="sn.prepare"):
        sn.CollapsedModel.from_series(sn.read(table))
