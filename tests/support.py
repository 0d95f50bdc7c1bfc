"""Tiny problems, and Monte Carlo comparisons, for the tests of the model and the samplers."""

import dataclasses
import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from sdenet_jax.data.series import Experiment, SteadyStates, TimeSeries
from sdenet_jax.path.model import Model
from sdenet_jax.path.position import Links
from sdenet_jax.runtime.programs import Programs

IRREGULAR = ([0, 1, 1, 2.4, 3, 4], [0, 1, 1.7, 3.2, 4.2])
FALSE_ALARM = 1e-3
"""How often a statistical test of correct code would fail, were its seed changed."""

brief = functools.partial(Programs, is_brief=True)
"""`jax.jit` without optimisation, for a program that takes longer to compile than to run."""

_initial_position = brief(Model.initial_position)


def make_series(times=IRREGULAR, nodes=3, inputs=1, missing=False, clamped=(), seed=0):
    """Random walks. `clamped` applies to the last experiment."""
    rng = np.random.default_rng(seed)
    experiments = []
    for index, each in enumerate(times):
        values = rng.normal(size=(len(each), nodes)).cumsum(0)
        if missing:
            values[index, 0] = values[-1 - index, -1] = np.nan
        fixed = clamped if index == len(times) - 1 else ()
        drive = rng.normal(size=(len(each), inputs))
        experiments.append(Experiment(f"e{index}", np.array(each), values, drive, fixed))
    return TimeSeries(
        tuple(f"y{i}" for i in range(nodes)),
        tuple(f"u{i}" for i in range(inputs)),
        tuple(experiments),
    )


def with_steady_states(series, count=4):
    """One has a missing value, and one a clamp."""
    rng = np.random.default_rng(1)
    values, inputs = (rng.normal(size=(count, len(x))) for x in (series.nodes, series.inputs))
    clamps = np.full_like(values, np.nan)
    values[0, 1], values[1, 0], clamps[1, 0] = np.nan, np.nan, 0.7
    return dataclasses.replace(series, steady=SteadyStates(values, inputs, clamps))


def make_position(model, parents, seed=0):
    """A position with these parents (−1 for an empty slot), and everything else at random."""
    rng = np.random.default_rng(seed)
    parents = np.array(parents, float)
    shared = model.shared_measurement_variance
    position = _initial_position(model, jax.random.key(seed))._replace(
        links=Links(
            parents,
            rng.normal(-1, 0.5, parents.shape),
            rng.uniform(0.15, 0.85, (*parents.shape, len(model.shape_levels) + 1)),
        ),
        weights=rng.normal(size=(*parents.shape, model.roots.shape[-1])),
        process_variance=rng.uniform(0.2, 0.6, model.nodes),
        measurement_variance=rng.uniform(0.1, 0.3, 1 if shared else model.nodes),
    )
    return jax.tree.map(jnp.asarray, position)


def design(model, regression, target, links):
    """(slot × rank, point): the whitened design of one target, written out."""
    features = regression.features[model.signal_index(links, target)]
    columns = model.link_roots(links).mT @ features
    return columns.reshape(-1, columns.shape[-1]) * regression.weight[target]


def critical_value(comparisons, samples):
    return stats.t.isf(FALSE_ALARM / 2 / comparisons, samples - 1)


def assert_means_agree(samples, exact, slack=0.0):
    """`samples` are independent along axis 0. `slack` covers what is too rare to be seen."""
    error = samples.std(0, ddof=1) / np.sqrt(len(samples))
    allowed = critical_value(np.size(exact), len(samples)) * error + slack
    np.testing.assert_array_less(np.abs(samples.mean(0) - exact), allowed + 1e-12)


STORED = Path(__file__).with_name("stored")
"""A small file of each format that was ever written."""


def selected_pairs(table):
    return sorted(map("".join, table.query("selected == 1")[["source", "target"]].to_numpy()))
