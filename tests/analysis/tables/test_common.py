"""Common causes and the model check in the tables, the pictures and the forecasts."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from sdenet_jax.analysis.tables import common
from sdenet_jax.core.causes import CAUSES, DRIVERS, LAST_VALUE
from sdenet_jax.data.spreadsheet import unescape_name
from sdenet_jax.output.files import write_results
from sdenet_jax.output.pictures.network import network
from sdenet_jax.output.posterior import Posterior
from tests.analysis.synthetic import make_run, with_causes

NAMES = ("=A1", "cycle", "<b>")
END, POLE = 5.5, 2.0

CYCLE, TREND = DRIVERS, DRIVERS + 1


def integrators(**options):
    """Three nodes that only add up what acts on them."""
    return make_run(-1e-12 * np.eye(3), np.empty((3, 0)), **options)


def changes(run, times, **options):
    """(node, time, column): the forecast less the last level."""
    table = Posterior.from_run(run).predict(times, **options)[["estimate", "low", "high"]]
    return table.to_numpy().reshape(3, -1, 3) - run.trajectories.mean[:, -1, None, None]


def loading_of(node, cause, weights):
    loading = np.zeros((3, CAUSES, 2))
    loading[node, cause] = weights
    return loading


def test_the_files_name_each_cause_its_nodes_and_its_course(tmp_path):
    assert write_results(Posterior.from_run(with_causes(make_run(names=NAMES))), tmp_path) == []
    table = pd.read_csv(tmp_path / "common.csv")
    reached = table.query("part == 'reach' and cause == 'driver' and selected == 1")
    assert reached["target"].map(unescape_name).tolist() == list(NAMES[:2])
    course = table.query("part == 'course' and cause == 'cycle' and experiment == 'run 2'")
    np.testing.assert_allclose(course["time"], np.arange(12) / POLE)
    np.testing.assert_allclose(course["estimate"], np.sin(course["time"]))
    opening, rest = (tmp_path / "report.html").read_text().split("</header>")
    for words in ("does not fit", "foretell the next", "Only 25%", "of period 4 h", "Try --log."):
        assert words in opening
    assert 'id="common"' in rest and "<b><bdi><b>" not in rest


def test_causes_are_drawn_apart_from_the_nodes_even_if_one_has_their_name():
    run = with_causes(make_run(names=NAMES))
    picture = network(NAMES, Posterior.from_run(run).edges(), common.as_links(run))
    causes = [box for box in picture.boxes if box.kind == "cause"]
    assert {box.name for box in causes} == {"(cycle)", "driver"}
    for cause, node in product(causes, picture.boxes[:3]):
        assert (np.abs(cause.centre - node.centre) > cause.size + node.size / 2).any()
    assert {arrow.target for arrow in picture.arrows if arrow.source == "driver"} == set(NAMES[:2])


def test_a_forecast_keeps_the_cycles_phase_and_levels_the_trend_off():
    loading = loading_of(0, CYCLE, [3, 0]) + loading_of(1, TREND, [2, 0])
    times, speed = END + np.arange(1, 6), 2 * np.pi * POLE / 8
    found = changes(with_causes(integrators(), loading=loading), times, draws=2)[..., 0]
    cycle = 3 * (np.cos(speed * END) - np.cos(speed * times)) / speed
    np.testing.assert_allclose(found, [cycle, 2 * (times - END), 0 * times], atol=2e-3)


def test_a_clamped_node_feels_no_cause():
    run = with_causes(integrators(), loading=loading_of(0, TREND, [2, 0]))
    table = Posterior.from_run(run).predict(END + 3, clamp={"x0": 1.5}, draws=2)
    assert table["estimate"][0] == 1.5


def test_a_driver_fades_from_its_last_value_at_its_rate():
    run = with_causes(integrators(), loading=loading_of(0, 1, [2, 1]), rate=0.5)
    estimate, low, high = changes(run, END + 1 / POLE, draws=4000)[0, 0] * POLE
    sd = 2 * np.sqrt(1 - np.exp(-1))
    assert estimate == pytest.approx(2 * np.exp(-0.5) + LAST_VALUE, abs=0.08 * sd)
    assert high - low == pytest.approx(3.29 * sd, rel=0.05)


def test_bursts_and_sample_errors_widen_the_bands():
    bursting = with_causes(integrators(process_variance=1), burst_chance=np.eye(5)[2])
    _, low, high = changes(bursting, END + 2, draws=4000)[0, 0]
    assert high - low == pytest.approx(3.29 * np.sqrt(25 * 2), rel=0.05)
    shifted = with_causes(integrators(), sample_loading=3.0)
    _, low, high = changes(shifted, END + 2, draws=4000, measurement_noise=True)[0, 0]
    assert high - low == pytest.approx(3.29 * 3, rel=0.05)
