"""Both ends of both models in a user's JAX code: prior draws, other data and free values."""

import dataclasses
import functools

import blackjax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats

import sdenet_jax as sn
from sdenet_jax.core.grid import build_grid, with_values
from sdenet_jax.core.linalg.precision import with_bits
from sdenet_jax.core.scaling import choose_scaling
from sdenet_jax.path.changes import build_changes
from tests.collapsed import toy
from tests.support import FALSE_ALARM, brief, make_position, make_series, with_steady_states

KEY = jax.random.key(0)
SERIES = make_series([[0, 1, 2.4, 3, 4, 4.3, 6, 7], [0, 1, 1.7, 3.2, 4.2]], missing=True)
BOTH = pytest.mark.parametrize("kind", [sn.Model, sn.CollapsedModel])


@functools.cache
def problem(kind):
    """A model, and a position with links."""
    model = kind.from_series(SERIES, slots=toy.SLOTS, nonlinear=True)
    if kind is sn.Model:
        return model, make_position(model, [[0, 2, -1, -1], [3, 1, 4, 0], [-1, -1, 2, 1]])
    drawn = toy.draw_prior(np.random.default_rng(0), 50)
    best = toy.has_source(drawn.rows).sum((1, 2)).argmax()
    return model, jax.tree.map(lambda x: jnp.asarray(x[best]), drawn)


def test_other_measurements_give_the_grid_that_the_host_would_build():
    first, second = (
        with_steady_states(make_series([range(9), [0, 1, 2.5, 40, 41]], 3, 1, True, [(1, 0.5)], s))
        for s in (0, 1)
    )
    model, scaling = sn.Model.from_series(first), choose_scaling(first)
    measured = build_grid(second, scaling, 3, True).measured
    series = with_values(first, scaling, measured)
    np.testing.assert_allclose(series.experiments[0].values, second.experiments[0].values)
    found = brief(sn.Model.with_measurements)(model, np.where(measured == 0, np.nan, measured))
    changes = build_changes(series, scaling, None)
    np.testing.assert_allclose(found.measured, measured)
    lines = build_grid(series, scaling, 3, True).interpolated
    is_used = np.asarray(model.grid.is_used)
    np.testing.assert_allclose(found.grid.interpolated[:, is_used], lines[:, is_used], atol=1e-12)
    weight = changes.weight
    np.testing.assert_allclose(found.changes.slopes * weight, changes.slopes * weight, atol=1e-12)


def test_the_collapsed_design_in_jax_is_the_host_s_and_stays_tempered():
    model = problem(sn.CollapsedModel)[0].tempered(0.5)
    blank = dataclasses.replace(model, gram=0 * model.gram)
    found = brief(sn.CollapsedModel.with_measurements)(blank, model.measured)
    np.testing.assert_allclose(found.gram, model.gram, atol=1e-9)


@BOTH
def test_gradients_in_the_data_the_link_prior_the_position_and_the_model(kind):
    model, position = problem(kind)
    links = (lambda m: m.priors.links) if kind is sn.Model else (lambda m: m.links)

    def density(given):
        model, measured, prior, free = given
        built = kind.from_series(SERIES, slots=toy.SLOTS, nonlinear=True, link_prior=prior)
        model = eqx.tree_at(
            lambda m: (links(m).given_log_odds, links(m).is_learned, links(m).given_log_constant),
            model,
            (links(built).given_log_odds, links(built).is_learned, links(built).given_log_constant),
        )
        return model.with_measurements(measured).unconstrained_log_density(free, position)

    prior = np.where(np.tri(3, 4), np.nan, 0.3)
    prior[1, 0] = 0.8
    given = [model, model.measured, prior, brief(kind.unconstrain)(model, position)]
    evaluate, rng = brief(eqx.filter_value_and_grad(density)), np.random.default_rng(0)
    value, gradient = evaluate(given)
    assert all(np.isfinite(each).all() for each in jax.tree.leaves((value, gradient)))
    assert np.any(links(gradient[0]).populations)
    for part in (1, 2, 3):
        nudge = jax.tree.map(lambda x: 1e-6 * rng.normal(size=x.shape), given[part])
        moved = (jax.tree.map(each, given[part], nudge) for each in (np.add, np.subtract))
        up, down = (evaluate([*given[:part], each, *given[part + 1 :]])[0] for each in moved)
        slope = sum(jax.tree.leaves(jax.tree.map(np.vdot, gradient[part], nudge)))
        assert slope != 0 and float(up - down) / 2 == pytest.approx(slope, rel=1e-4)
    # A link's prior is a Bernoulli distribution, whether or not the link is there.
    slopes = np.asarray(gradient[2])[prior == 0.3]
    np.testing.assert_allclose(slopes, np.where(slopes > 0, 1 / 0.3, -1 / 0.7))


@BOTH
def test_gradients_in_single_precision_are_those_in_double(kind):
    def density(given):
        model, measured, position = given
        model = model.with_measurements(measured)
        return model.log_density(position) + model.log_marginal_likelihood(position).sum()

    def slopes(model, position):
        gradient = eqx.filter_grad(density)((model, model.measured, position))
        return gradient[1], jnp.array([jnp.isfinite(x).all() for x in jax.tree.leaves(gradient)])

    double = brief(slopes)(*problem(kind))[0]
    with jax.enable_x64(False):
        model = kind.from_series(SERIES, slots=toy.SLOTS, nonlinear=True)
        single, is_finite = brief(slopes)(model, with_bits(32, problem(kind)[1]))
    assert single.dtype == np.float32 and np.all(is_finite)
    np.testing.assert_allclose(single, double, atol=1e-3 * np.abs(double).max())


def test_a_traced_link_prior_is_the_plain_one():
    prior = np.array([[np.nan, 0, 1, 0.3], [0.9, np.nan, np.nan, 0], [np.nan, 0.5, 0.2, 1]])

    def links(prior):
        return sn.Model.from_series(SERIES, link_prior=prior).priors.links

    jax.tree.map(np.testing.assert_allclose, brief(links)(prior), links(prior))


@BOTH
def test_free_values_map_back_with_their_jacobian(kind):
    model, position = problem(kind)
    name = "process_variance" if kind is sn.Model else "rows.weights"

    @brief
    def round_trip(model, position):
        free = model.unconstrain(position, KEY)
        plain = model.log_density(position)
        jacobian = model.unconstrained_log_density({name: free[name]}, position) - plain
        return model.constrain(free, position), jacobian

    again, jacobian = round_trip(model, position)
    jax.tree.map(np.testing.assert_allclose, again, position)
    positive = position.process_variance if kind is sn.Model else position.rows.weights[:, 0]
    assert jacobian == pytest.approx(np.log(positive).sum())


@pytest.mark.slow
@BOTH
def test_optax_and_blackjax_move_the_continuous_part(kind):
    model, position = problem(kind)
    density = functools.partial(model.unconstrained_log_density, position=position)
    optimiser, free = optax.adam(0.03), model.unconstrain(position)

    def climb(carry, _):
        value, gradient = jax.value_and_grad(lambda free: -density(free))(carry[0])
        updates, state = optimiser.update(gradient, carry[1])
        return (optax.apply_updates(carry[0], updates), state), -value

    (free, _), values = jax.lax.scan(climb, (free, optimiser.init(free)), length=200)
    assert np.isfinite(values).all() and values[-1] > values[0] + 10
    mala = blackjax.mala(density, 1e-5)
    keys = jax.random.split(KEY, 50)
    state, info = jax.lax.scan(lambda state, key: mala.step(key, state), mala.init(free), keys)
    assert info.is_accepted.mean() > 0.5
    assert np.isfinite(jax.jit(model.log_density)(model.constrain(state.position, position)))


def test_collapsed_prior_draws_leave_errors_with_their_spectra():
    model = sn.CollapsedModel.from_series(make_series([range(12), range(9)]), common="none")
    transform = model.regressors.transform

    def draw(key):
        position, measured = model.sample_prior(key, limit=1e4)
        gram, rows = model.with_measurements(measured).gram, position.rows
        columns = jax.vmap(model.columns)(jnp.arange(3), rows)
        blocks = gram[columns[:, :, None], :, columns[:, None]]
        squares = jnp.einsum("ri,rijb,rj->rb", rows.weights, blocks, rows.weights)
        return measured, (squares / model.own_spectra[rows.moving_average]).sum(1)

    measured, squares = brief(jax.vmap(draw))(jax.random.split(KEY, 200))
    assert np.abs(measured).max() <= 1e4 and len(np.unique(measured[:, 0, 5])) == 200
    exact = stats.chi2(len(transform.band))
    assert stats.kstest(np.ravel(squares), exact.cdf).pvalue > FALSE_ALARM


@pytest.mark.slow
@BOTH
def test_prior_draws_have_derivatives_and_work_in_single_precision(kind):
    model = problem(kind)[0]
    scale = (lambda m: m.priors.scale) if kind is sn.Model else (lambda m: m.scale)

    def size(mean):
        moved = eqx.tree_at(lambda m: scale(m).location_mean, model, jnp.full(4, mean))
        return jnp.arcsinh(moved.sample_prior(jax.random.key(2))[1]).sum()

    evaluate = brief(jax.value_and_grad(size))
    slope = float(evaluate(1e-6)[0] - evaluate(-1e-6)[0]) / 2e-6
    assert slope != 0 and evaluate(0.0)[1] == pytest.approx(slope, rel=1e-4)

    with jax.enable_x64(False):
        single = kind.from_series(SERIES)

        def density(key):
            position, measured = single.sample_prior(key)
            return jax.value_and_grad(lambda y: single.with_measurements(y).log_density(position))(
                measured
            )

        for each in brief(jax.vmap(density))(jax.random.split(jax.random.PRNGKey(0), 20)):
            assert each.dtype == np.float32 and np.isfinite(each).all()


@BOTH
def test_models_stack_whatever_the_sign_of_their_data(kind):
    experiments = [dataclasses.replace(x, values=np.abs(x.values)) for x in SERIES.experiments]
    with pytest.warns(UserWarning, match="look like amounts"):
        positive = kind.from_series(dataclasses.replace(SERIES, experiments=experiments))
    stacked = jax.tree.map(lambda *each: np.stack(each), kind.from_series(SERIES), positive)
    assert stacked.measured.shape == (2, *positive.measured.shape)


@BOTH
def test_bad_input_is_refused(kind):
    model, position = problem(kind)
    with pytest.raises(sn.InputError, match=r"use jax\.vmap"):
        model.with_measurements(np.zeros((5, *model.measured.shape)))
    with pytest.raises(sn.InputError, match="with_measurements"):
        kind.from_series(np.zeros((9, 3)))
    grouped = [
        dataclasses.replace(x, group=np.arange(len(x.times)) % 2) for x in SERIES.experiments
    ]
    with pytest.raises(sn.InputError, match="without `groups`"):
        kind.from_series(dataclasses.replace(SERIES, experiments=grouped, groups=("a", "b")))
    with pytest.raises(sn.InputError, match="moving_average is not continuous"):
        model.constrain({"moving_average": 0.0}, position)
