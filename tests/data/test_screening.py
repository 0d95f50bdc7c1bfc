"""Values that read well and then mislead the model."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from sdenet_jax.data.read import read


def clean(seed):
    shocks = np.random.default_rng(seed).normal(size=(150, 5))
    return pd.DataFrame(lfilter([1], [1, -0.7], shocks, axis=0), columns=list("vwxyz")).round(5)


def with_cell(table, value):
    return table.assign(x=table.x.mask(table.index == 40, value))


def shares(table):
    return np.exp(table).div(np.exp(table).sum(axis=1), axis=0).round(4)


FAULTS = {
    "'v' is a total of 'w', 'y', 'z'": lambda t: t.assign(v=(t.w + t.y + t.z).round(2)),
    "'z' is what 'v', 'w', 'x', 'y' leave of a fixed sum": shares,
    "'y' is the same variable as 'w'": lambda t: t.assign(y=(1.8 * t.w + 32).round(1)),
    "'x': only two values": lambda t: t.assign(x=t.x > 0),
    "'x': interpolated": lambda t: t.assign(x=t.x[::3].reindex(t.index).interpolate().round(4)),
    "': smoothed": lambda t: t.rolling(4).mean(),
    "'x' has one wild cell, 16 at time 40": lambda t: with_cell(t, 16),
    "take a step at time 90": lambda t: t.add(6.0 * (t.index >= 90), axis=0),
    "'x': often at one extreme value": lambda t: t.assign(x=t.x.clip(-0.8)),
    "'x': never falling": lambda t: t.assign(x=np.exp(t.x).cumsum()),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cause", FAULTS)
def test_each_fault_draws_one_warning_that_names_it(cause, seed):
    (warning,) = read(FAULTS[cause](clean(seed)), step=1).warnings
    assert cause in warning


@pytest.mark.parametrize("seed", range(5))
def test_sound_data_draw_none(seed):
    table = clean(seed)
    counts = pd.DataFrame(np.random.default_rng(seed).poisson(np.exp(table / 2)), columns=[*table])
    curves = pd.DataFrame({k: 1 - np.exp(-table.index / (30 + ord(k))) for k in table}).round(4)
    for sound in (table, table.round(1), table.round().clip(-2, 2), counts, curves):
        assert read(sound, step=1).warnings == ()


def test_a_total_is_left_out_unless_told_otherwise():
    table = clean(0).assign(v=lambda t: t.w + t.y)
    series = read(table, step=1)
    assert (series.nodes, series.left_out) == (tuple("wxyz"), ("v",))
    np.testing.assert_array_equal(series.experiments[0].values, table[list("wxyz")])
    warned = read(table, step=1, screen="warn")
    assert read(warned).nodes == tuple("vwxyz") and "left out" not in warned.warnings[0]
    assert read(table, step=1, screen="none").warnings == ()


def test_interpolated_values_and_a_gross_error_become_missing():
    table = clean(0)
    sparse = table.assign(v=table.v[:148:3].reindex(table.index))
    spoilt = with_cell(sparse.interpolate(limit_area="inside"), 250)
    found = read(spoilt, step=1).experiments[0].values
    np.testing.assert_array_equal(found, with_cell(sparse, np.nan))
    np.testing.assert_array_equal(read(spoilt, step=1, screen="warn").experiments[0].values, spoilt)


def test_no_recording_is_altered(shared_data):
    for path in (shared_data / "real").glob("*/series.csv"):
        if path.parent.name == "krebs":  # Its shares add up to one, so one is rightly left out.
            continue
        # Stored numbers skip the parsing, which takes most of the time.
        table = pd.read_csv(path).drop(columns="time")
        labels = table.pop("experiment") if "experiment" in table else np.zeros(len(table))
        arrays = [part.to_numpy() for _, part in table.groupby(labels)]
        assert not any("--screen warn" in each for each in read(arrays, step=1).warnings), path


@pytest.mark.filterwarnings("error")
def test_tiny_values_overflow_nothing():
    table = clean(0).assign(v=lambda t: 1e-320 * (t.v > 0), w=[1e99, *[0] * 149])
    assert read(table, step=1).nodes == tuple("vxyz")
    assert read(clean(0).assign(time=[1e-320, 0, *range(1, 149)]), split="none").warnings == ()
