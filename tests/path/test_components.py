"""What every component owes the model. `tests/mcmc` checks their moves."""

import dataclasses
from typing import ClassVar

import jax
import numpy as np
import pytest

import sdenet_jax as sn
from sdenet_jax.path.components.base import Component
from sdenet_jax.path.components.registry import COMPONENTS
from sdenet_jax.path.position import Position
from tests.support import brief, make_position, make_series, with_steady_states

KEY = jax.random.key(0)


def test_each_optional_field_of_a_position_is_one_components_state():
    model = sn.Model.from_series(with_steady_states(make_series()), refine=2, noise="heavy")
    assert tuple(map(type, model.components)) == COMPONENTS
    bare = sn.Model.from_series(make_series(), refine=2, preset="paper")
    full, empty = (jax.eval_shape(each.initial_position, KEY) for each in (model, bare))
    assert all(state is not None for state in full)
    optional = [name for name in Position._fields if getattr(empty, name) is None]
    assert sorted(optional) == sorted(kind.field for kind in COMPONENTS)
    names = [name for each in model.components for name in jax.eval_shape(each.record, full)]
    assert len(names) == len(set(names))


class EveryTerm(Component):
    """It borrows the state of a component that the model lacks."""

    field: ClassVar[str] = "steady_weight"

    @classmethod
    def build(cls, problem):
        return cls()

    def initial(self, key, layout):
        return np.ones(layout.nodes)

    def log_prior(self, layout, position):
        return 7.0

    def forcing(self, layout, position):
        return 0.3

    def offset(self, layout, position):
        return 0.5

    def weigh_steps(self, weight, layout, position):
        return 2 * weight

    def weigh_measurements(self, weight, layout, position):
        return 4 * weight


def test_the_density_and_the_regression_follow_a_new_components_terms():
    plain = sn.Model.from_series(make_series(missing=True), refine=2, slots=3)
    position = make_position(plain, [[0, 2, -1], [3, 1, 4], [-1, -1, 2]])
    extended = dataclasses.replace(plain, components=(*plain.components, EveryTerm()))

    @brief
    def both(plain, extended, position):
        with_state = position._replace(steady_weight=np.ones(3))
        found = extended.log_density(with_state), extended.regression(with_state).response
        grid = dataclasses.replace(plain.grid, measured=plain.grid.measured - 0.5)
        moved, same = (
            dataclasses.replace(plain, grid=grid),
            position._replace(
                process_variance=position.process_variance / 2,
                measurement_variance=position.measurement_variance / 4,
            ),
        )
        likelihood = moved.log_dynamics(same, moved.drift(same) + 0.3) + moved.log_observation(same)
        regression = moved.regression(same)
        response = regression.response - 0.3 * regression.weight
        return found, (likelihood.sum() + plain.log_prior(position) + 7, response)

    for found, expected in zip(*both(plain, extended, position), strict=True):
        assert np.asarray(found) == pytest.approx(np.asarray(expected))
