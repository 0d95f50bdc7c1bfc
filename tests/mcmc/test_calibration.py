"""Simulation-based calibration (Talts and others, 2018).

Each data set comes from a prior draw, and a chain that knows nothing of that draw then samples its
posterior. If all is right, warm-up included, the draw's rank among the chain's is uniform.
"""

import dataclasses
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import sdenet_jax as sn
from sdenet_jax.core.priors import VariancePrior
from sdenet_jax.runtime.programs import Programs
from tests.mcmc.test_joint_distribution import Flaws, plant
from tests.support import FALSE_ALARM, brief, make_series

pytestmark = pytest.mark.slow

DATA_SETS, DRAWS, THINNING, BINS = 300, 9, 12, 5
SAMPLERS = pytest.mark.parametrize("sampler", ["collapsed", "fast"])


def statistics(model, position):
    if isinstance(model, sn.Model):
        links, gains = position.links.is_on, model.static_gains(position)
        own = {
            "process variance": position.process_variance[0],
            "measurement variance": position.measurement_variance[1],
            "decay": model.decay(position)[2],
            "level": position.path[0, 7],
            "bursts": position.bursts.level[:, :16].sum(),
        }
    else:
        rows = position.rows
        links, gains = rows.column >= 0, rows.weights[:, 3:] / rows.weights[:, :1]
        own = {
            "noise": rows.weights[0, 0],
            "decay": rows.weights[1, 1] / rows.weights[1, 0],
            "constant": rows.weights[2, 2],
            "moving_average": rows.moving_average.sum(),
            "reached": (rows.loading != 0).sum(),
        }
    shared = {"links": links.sum(), "gain": (links * gains).sum()}
    return own | shared | {"log density": model.log_density(position)}


@Programs
@functools.partial(jax.vmap, in_axes=(None, 0, 0, 0, None))
def _run(model, key, truth, measured, is_flawed):
    """The statistics of the truth and of the draws. The flaw is traced, to share the program."""
    model, keys = model.with_measurements(measured), jax.random.split(key)
    with pytest.MonkeyPatch.context() as patch:
        if isinstance(model, sn.Model):
            plant(patch, Flaws(no_jacobian=is_flawed))
            state, tuning = sn.warm_up(model, keys[0])
            step = sn.mh_within_pcg(model, tuning=tuning).step
        else:
            # The flaw is that the determinants count only three intervals in four.
            rows = jnp.where(is_flawed, 0.75, 1) * model.band_rows
            sampled = dataclasses.replace(model, band_rows=rows)
            state, step = sn.warm_up(sampled, keys[0])[0], sn.collapsed_gibbs(sampled).step

        def draw(state, keys):
            state = jax.lax.scan(lambda state, key: (step(key, state)[0], None), state, keys)[0]
            return state, statistics(model, state.position)

        draws = jax.lax.scan(draw, state, jax.random.split(keys[1], (DRAWS, THINNING)))[1]
    return statistics(model, truth), draws


def path_model(series):
    """The default variances span five orders of magnitude, which one short chain does not cross."""
    model = sn.Model.from_series(series, refine=2, common="none")
    narrow = VariancePrior(jnp.array(4.0), jnp.geomspace(0.5, 2, 4))
    return eqx.tree_at(lambda m: (m.priors.process, m.priors.measurement), model, (narrow, narrow))


@functools.cache
def prior_draws(sampler):
    series = make_series([range(16)])
    model = path_model(series) if sampler == "fast" else sn.CollapsedModel.from_series(series)
    draw = brief(jax.vmap(functools.partial(model.sample_prior, limit=30.0)))
    return model, *draw(jax.random.split(jax.random.key(0), DATA_SETS))


def least_p_value(sampler, is_flawed):
    """Times the number of statistics."""
    model, *drawn = prior_draws(sampler)
    keys, rng = jax.random.split(jax.random.key(1), DATA_SETS), np.random.default_rng(0)
    truth, draws = jax.device_get(_run(model, keys, *drawn, np.array(is_flawed)))
    p_values = []
    for name, value in truth.items():
        assert np.isfinite(draws[name]).all()
        below, ties = (f(draws[name], value[:, None]).sum(1) for f in (np.less, np.equal))
        counts = np.bincount((below + rng.integers(ties + 1)) * BINS // (DRAWS + 1), minlength=BINS)
        p_values.append(stats.chisquare(counts).pvalue)
        print(f"{sampler} {name}: {counts}, p = {p_values[-1]:.2g}")
    return min(p_values) * len(p_values)


@SAMPLERS
def test_ranks_are_uniform(sampler):
    assert least_p_value(sampler, is_flawed=False) > FALSE_ALARM


@SAMPLERS
def test_a_planted_fault_shows(sampler):
    assert least_p_value(sampler, is_flawed=True) < FALSE_ALARM
