"""Whole sweeps leave the joint distribution alone, and sweeps with a planted flaw do not."""

import dataclasses
import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sdenet_jax as sn
from sdenet_jax.core.linalg.forms import written_for
from sdenet_jax.core.priors import KINDS, LaplaceScale, LogNormalScale, VariancePrior
from sdenet_jax.mcmc import noncentred, steady, switch_update
from sdenet_jax.path.components.bursts import Bursts
from sdenet_jax.path.components.causes import CommonCauses
from sdenet_jax.path.components.outliers import Outliers
from sdenet_jax.path.components.sample_error import SampleError
from sdenet_jax.path.components.steady_states import SteadyStates
from tests.mcmc.geweke import build_test
from tests.support import critical_value, make_series, with_steady_states

WIDE_WINDOW = 0.6
CLAMPS = np.array([[np.nan, 0.2, np.nan], [-0.5, np.nan, 0.4], [np.nan, np.nan, 1]])


class Flaws(NamedTuple):
    """Traced switches, so that the sound sweep and the flawed ones share one compiled program."""

    printed_switch_ratio: bool = False
    no_hastings_term: bool = False
    no_jacobian: bool = False
    shifted_decay_term: bool = False
    no_determinant: bool = False
    window: float = switch_update.WINDOW


def plant(patch, flaws):
    switch, hastings = switch_update.switch, switch_update.window_log_ratio
    carry_path, stand_in = noncentred._carry_path, steady.stand_in
    under_clamps = SteadyStates.under_clamps

    def printed_switch(key, model, position):
        proposal, log_ratio = switch(key, model, position)
        added = (proposal.is_on.sum(1) - position.links.is_on.sum(1)) * model.roots.shape[-1]
        lost = added / 2 * jnp.log(position.process_variance)
        return proposal, log_ratio - jnp.where(flaws.printed_switch_ratio, lost, 0)

    def without_hastings(*arguments):
        return jnp.where(flaws.no_hastings_term, 0, hastings(*arguments))

    def without_jacobian(*arguments):
        path, log_jacobian = carry_path(*arguments)
        return path, jnp.where(flaws.no_jacobian, 0, log_jacobian)

    def shifted_decay_term(*arguments):
        mean, precision = stand_in(*arguments)
        return jnp.where(flaws.shifted_decay_term, 0.97, 1) * mean, precision

    def without_feedback(self, inverse, shift):
        is_target = (inverse == shift[0, :, None]).all(0)
        return jnp.where(flaws.no_determinant, is_target, under_clamps(self, inverse, shift))

    patch.setattr(steady, "stand_in", shifted_decay_term)
    patch.setattr(SteadyStates, "under_clamps", without_feedback)
    build_kernel = functools.partial(switch_update.build_kernel, window=flaws.window)
    patch.setattr(switch_update, "build_kernel", build_kernel)
    patch.setattr(switch_update, "switch", printed_switch)
    patch.setattr(switch_update, "window_log_ratio", without_hastings)
    patch.setattr(noncentred, "_carry_path", without_jacobian)


def tightened(model):
    """Draws from the vague priors would overflow, or pin the chain where it starts."""
    priors, floors = model.priors, np.geomspace(0.5, 2, min(len(model.priors.process.floors), 4))
    scale = LaplaceScale(np.array(3.0))
    if not isinstance(priors.scale, LaplaceScale):
        scale = LogNormalScale(np.array(0.7), np.linspace(-2, -1, KINDS), np.full(KINDS, 0.5))
    tight = type(priors)(
        priors.links,
        scale,
        priors.shape,
        priors.self_kind,
        VariancePrior(np.array(4.0), floors),
        VariancePrior(np.array(3.0), 1.5 * floors),
        0.3 * priors.start_mean,
        np.ones_like(priors.start_variance),
    )
    model = dataclasses.replace(model, priors=tight)
    if model.has(Outliers):
        inflation = np.minimum(model.component(Outliers).inflation, 9.0)
        model = eqx.tree_at(
            lambda m: m.component(Outliers), model, Outliers(np.array(0.2), inflation)
        )
    if model.has(CommonCauses):
        # Rare states would leave their moves untested.
        model = eqx.tree_at(
            lambda m: (
                m.component(CommonCauses).scales,
                m.component(SampleError).sizes,
                m.component(Bursts).factors,
                m.component(Bursts).tail_log_prior,
            ),
            model,
            (
                np.array([0.3, 0.5, 0.9]),
                np.array([0.3, 0.5, 0.8]),
                2.0 ** np.arange(5),
                np.log([0.05, 0.05, 0.1, 0.2, 0.3, 0.3]),
            ),
        )
    return jax.tree.map(jnp.asarray, model)


def make_model(name):
    options = {"refine": 2, "basis": sn.Laguerre(3)}
    if name == "published":
        return sn.Model.from_series(make_series(missing=True), preset="paper", **options)
    if name == "steady":
        no_loops = np.where(np.tri(3, 4) + np.eye(4)[3], np.nan, 0)
        series = with_steady_states(make_series(missing=True))
        return sn.Model.from_series(series, link_prior=no_loops, nonlinear=True, **options)
    if name == "steady with loops":
        series, often = with_steady_states(make_series(missing=True), 6), np.full((3, 4), 0.7)
        series.steady.clamps[2:5], series.steady.values[2:5] = (
            CLAMPS,
            np.where(np.isnan(CLAMPS), 0.3, np.nan),
        )
        np.fill_diagonal(often, 1)
        return sn.Model.from_series(series, link_prior=often, **options)
    if name == "default":
        return sn.Model.from_series(make_series(missing=True), **options)
    known = np.full((3, 4), np.nan)
    known[0, 1], known[1, 2], known[2, 0] = 0.8, 0.0, 0.6
    series = make_series(missing=True, clamped=((1, 0.5),))
    options |= {"nonlinear": True, "noise": "expression", "slots": 3, "link_prior": known}
    return sn.Model.from_series(series, **options)


@functools.cache
def joint_test(sampler, name):
    sampler, _, form = sampler.partition(" for ")
    model = tightened(make_model(name))
    tuning = sn.default_tuning(model, sampler)
    if name == "extended":
        shares = np.array([np.roll([0.45, 0.05, 0.3, 0.08, 0.12], shift) for shift in range(3)])
        tuning = tuning._replace(guide=jnp.asarray(shares.cumsum(1)))

    def sweep(key, state, model, flaws):
        with pytest.MonkeyPatch.context() as patch, written_for(form or "cpu"):
            plant(patch, flaws)
            return sn.mh_within_pcg(model, sampler, tuning).step(key, state)

    return build_test(model, sweep)


def worst_score(sampler, name, replicas, sweeps, flaws):
    """The largest |z|, and the largest that chance allows."""
    scores = joint_test(sampler, name)(replicas, sweeps, flaws)
    assert np.isfinite(list(scores.values())).all()
    # A sweep that stood still would pass, but only statistics that moved get a score.
    assert {"links 0", "shape 0", "weights 0", "log variances 0", "level 0"} <= set(scores)
    worst = max(scores, key=lambda statistic: abs(scores[statistic]))
    limit = critical_value(len(scores), replicas)
    print(f"z = {scores[worst]:.1f} for {worst!r}, of {len(scores)} statistics; limit {limit:.1f}")
    return abs(scores[worst]), limit


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("sampler", "model", "replicas", "sweeps"),
    [
        ("paper", "published", 1000, 10),
        ("fast", "extended", 1000, 5),
        slow("paper", "published", 2000, 25),
        slow("fast", "extended", 2500, 10),
        slow("fast", "default", 3000, 10),
        slow("fast", "steady", 2000, 10),
        slow("fast", "steady with loops", 4000, 10),
        slow("fast for accelerator", "extended", 2000, 8),
        slow("paper", "extended", 1000, 20),
    ],
)
def test_sweep_keeps_the_joint_distribution(sampler, model, replicas, sweeps):
    worst, limit = worst_score(sampler, model, replicas, sweeps, Flaws())
    assert worst < limit


def test_printed_switch_ratio_is_caught():
    worst, limit = worst_score("paper", "published", 250, 10, Flaws(printed_switch_ratio=True))
    assert worst > limit


@pytest.mark.parametrize("is_flawed", [True, slow(False)])
def test_wide_window_is_caught_only_without_its_hastings_term(is_flawed):
    flaws = Flaws(no_hastings_term=is_flawed, window=WIDE_WINDOW)
    worst, limit = worst_score("paper", "published", 1000, 15, flaws)
    assert (worst > limit) == is_flawed


@pytest.mark.slow
def test_a_shifted_decay_term_is_caught():
    worst, limit = worst_score("fast", "steady", 500, 10, Flaws(shifted_decay_term=True))
    assert worst > limit


@pytest.mark.slow
def test_a_missing_determinant_is_caught():
    worst, limit = worst_score("fast", "steady with loops", 500, 10, Flaws(no_determinant=True))
    assert worst > limit


def test_noncentred_move_without_its_jacobian_is_caught():
    worst, limit = worst_score("fast", "extended", 500, 10, Flaws(no_jacobian=True))
    assert worst > limit
