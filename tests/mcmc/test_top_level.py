"""Each move as a blackjax algorithm of its own. `test_joint_distribution` checks what they draw."""

import functools
import pkgutil

import jax
import numpy as np
import pytest

import sdenet_jax as sn
from tests.support import make_position, make_series, with_steady_states

# The parameters after the model, and the fields of a position that the move may change.
MOVES = {
    "pcn": (lambda _: (0.01,), {"path"}),
    "hilbert_hmc": (lambda _: (0.01, 2), {"path", "batch"}),
    "switch_update": (lambda _: (), {"links"}),
    "slot_gibbs": (lambda _: (), {"links", "weights", "causes"}),
    "weights": (lambda _: (), {"weights"}),
    "variances": (lambda _: (), {"process_variance", "measurement_variance"}),
    "noncentred": (
        lambda tuning: (0.01 * tuning.variance_steps, tuning.anchor),
        {"path", "process_variance", "measurement_variance"},
    ),
    "outliers": (lambda _: (), {"outliers"}),
    "hyperparameters": (
        lambda _: (),
        {"source_level", "scale_location", "process_floor", "measurement_floor", "causes"},
    ),
    "drivers": (lambda _: (), {"causes"}),
    "loadings": (lambda _: (), {"causes"}),
    "bursts": (lambda _: (), {"bursts"}),
    "batch": (lambda _: (), {"batch"}),
    "steady": (lambda _: (), {"steady_weight"}),
}


@functools.cache
def problem(is_steady):
    series = make_series(missing=True)
    series = with_steady_states(series) if is_steady else series
    model = sn.Model.from_series(series, refine=2, noise="heavy", slots=3)
    return model, make_position(model, [[0, 2, -1], [3, 1, -1], [-1, -1, 2]])


def test_every_move_is_listed_and_documented():
    modules = {
        each.name: getattr(sn.mcmc, each.name) for each in pkgutil.iter_modules(sn.mcmc.__path__)
    }
    assert {
        name for name, each in modules.items() if hasattr(each, "as_top_level_api")
    } == MOVES.keys()
    assert all(
        modules[name].build_kernel.__doc__ and modules[name].as_top_level_api.__doc__
        for name in MOVES
    )


@pytest.mark.parametrize("name", MOVES)
def test_a_move_changes_its_own_fields_and_no_others(name):
    (model, position), (parameters, fields) = problem(name == "steady"), MOVES[name]
    algorithm = getattr(sn.mcmc, name).as_top_level_api(
        model, *parameters(sn.default_tuning(model))
    )
    step = jax.jit(algorithm.step, compiler_options={"xla_backend_optimization_level": 0})
    state, changed = algorithm.init(position), set()
    for key in jax.random.split(jax.random.key(0), 30):
        state, _ = step(key, state)
        for field, before, after in zip(position._fields, position, state.position, strict=True):
            if not jax.tree.all(jax.tree.map(np.array_equal, before, after)):
                changed.add(field)
    assert changed == fields
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(state))
