"""Whole fits to data whose nodes share a cause."""

import itertools

import numpy as np
import pytest

import sdenet_jax as sn
from sdenet_jax.fitting.found_causes import aligned_drivers
from sdenet_jax.path.components.causes import CommonCauses
from sdenet_jax.path.components.sample_error import SampleError
from tests.small_network import SETTINGS, by_link, small_table

PERIOD = 7.3


def with_cycle(table):
    angle = 2 * np.pi * table["time"] / PERIOD
    return table.assign(b=table["b"] + 2 * np.sin(angle), c=table["c"] + 2 * np.sin(angle - 1))


def test_a_cycle_is_no_link_and_goes_on_in_the_forecast():
    plain = small_table(points=57)
    table = with_cycle(plain)
    posterior = sn.fit(table[:50], **SETTINGS)
    [cycle] = posterior.summary()["common_causes"]
    assert (cycle["kind"], cycle["targets"]) == ("cycle", ["b", "c"])
    assert cycle["time_scale"] == pytest.approx(PERIOD, rel=0.02)
    assert by_link(posterior, "selected").loc[lambda x: x == 1].index.tolist() == [("a", "b")]
    ahead = posterior.predict(table["time"][50:].to_numpy()).query("node == 'c'")
    # The rest of c is noise that it forgets within a few steps.
    cycle_alone = (table["c"] - plain["c"])[50:].to_numpy()
    assert ahead["estimate"].to_numpy() == pytest.approx(cycle_alone, abs=1)


def test_plain_data_fit_and_have_no_common_cause():
    posterior = sn.fit(small_table(), **SETTINGS)
    assert posterior.model_fits and posterior.common_causes().empty
    links = posterior.tree["links"]
    np.testing.assert_array_equal(links["probability"], links["chain_probability"].mean("chain"))


def test_common_none_and_the_papers_preset_leave_the_causes_out():
    series = sn.read(small_table(), inputs="u")
    for options in ({"common": "none"}, {"preset": "paper"}):
        model = sn.Model.from_series(series, **options)
        assert not model.has(CommonCauses) and not model.has(SampleError)
    with pytest.raises(sn.InputError, match="auto, none"):
        sn.Model.from_series(series, common="all")


def test_drivers_are_matched_across_draws_whatever_their_order_and_sign():
    random = np.random.default_rng(0)
    course, gain = random.normal(size=(3, 80)), random.normal(size=(3, 6))
    shuffles = np.array(list(itertools.permutations(range(3))) * 5)
    flips = random.choice([-1, 1], shuffles.shape)[..., None]
    courses = flips * course[shuffles] + 0.3 * random.normal(size=(len(shuffles), 3, 80))
    order, sign = aligned_drivers(courses, flips * gain[shuffles])
    draw = np.arange(len(shuffles))[:, None]
    assert len(np.unique(shuffles[draw, order], axis=0)) == 1
    assert len(np.unique(flips[draw, order, 0] * sign, axis=0)) == 1


@pytest.mark.slow
def test_in_a_large_network_without_common_causes_they_switch_off():
    series = sn.simulate(nodes=40, points=40, inputs=False, seed=900).series
    posterior = sn.fit(series, sampler="fast", sweeps=200, chains=1, progress=False)
    is_reached = posterior.tree["disturbances"]["loading"].values.any(-1)
    assert is_reached.mean() < 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trouble", "kinds"),
    [
        ("hidden_driver", {"driver"}),
        ("shared_noise", {"shocks", "driver"}),
        ("season", {"cycle"}),
        ("drift", {"trend"}),
        ("batch", {"sample error"}),
    ],
)
def test_each_kind_of_cause_is_found_in_place_of_false_links(trouble, kinds):
    simulation = sn.simulate(nodes=8, points=150, trouble=trouble, seed=900)
    posterior = sn.fit(simulation.series, refine=3, progress=False)
    assert posterior.common_causes()["kind"][0] in kinds
    assert sn.score(posterior.edges(), simulation.edges).precision >= 70
