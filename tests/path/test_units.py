"""The scaled model is the same in any units, so the posterior is too."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdenet_jax.core.options import ModelOptions
from sdenet_jax.path.model import build_model
from tests.support import make_series

SERIES = make_series(missing=True, clamped=((1, 0.5),))
factors = st.floats(-9, 9).map(lambda power: 10.0**power)


def converted(series, **changes):
    experiments = [
        replace(each, **{field: change(getattr(each, field)) for field, change in changes.items()})
        for each in series.experiments
    ]
    return replace(series, experiments=experiments)


def assert_same_model(series, other, options):
    first, second = (replace(build_model(s, options, None), scaling=None) for s in (series, other))
    for left, right in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        np.testing.assert_allclose(left, right, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    "options",
    [ModelOptions(nonlinear=True, noise="expression"), ModelOptions(preset="paper")],
    ids=["default", "paper"],
)
@settings(max_examples=10)
@given(time=factors, origin=st.floats(-1e5, 1e5), units=st.tuples(*[factors] * 4).map(np.array))
def test_units_and_the_origin_of_time_do_not_matter(options, time, origin, units):
    other = converted(
        SERIES,
        times=lambda times: (times + origin) * time,
        values=lambda values: values * units[:3],
        inputs=lambda inputs: inputs * units[3],
        clamped=lambda clamped: tuple((node, level * units[node]) for node, level in clamped),
    )
    assert_same_model(SERIES, other, options)


def test_units_do_not_matter_to_logarithms():
    series = replace(make_series(), log=True)
    other = converted(series, values=lambda values: values + np.log([1e3, 1e-6, 60]))
    assert_same_model(series, other, ModelOptions())
