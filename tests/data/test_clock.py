from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdenet_jax.data.clock import as_times, clock_of, in_own_unit, on_clock_of
from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError


def table(times, column="date"):
    return pd.DataFrame({column: times, "a": np.sin(np.arange(len(times)))})


def days(start, count=4, **keywords):
    return table(pd.date_range(start, periods=count, **keywords))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.datetimes(datetime(1950, 1, 1), datetime(2050, 1, 1)),
    st.sampled_from(["250ms", "7min", "5h", "D", "MS", "YS"]),
    st.sampled_from([None, "UTC", "Europe/Paris"]),
)
def test_times_give_back_the_dates_that_were_read(start, step, zone):
    frame = days(start.replace(hour=12, microsecond=0), 6, freq=step, tz=zone)
    series = in_own_unit(read(frame))
    times = series.experiments[0].times
    assert clock_of(series, 0).dates(times).tolist() == frame.date.tolist()
    np.testing.assert_allclose(as_times(frame.date, series, 0), times, rtol=1e-12)
    assert on_clock_of(read(frame[2:]), series).experiments[0].times.tolist() == times[2:].tolist()


@pytest.mark.parametrize(
    ("step", "unit", "size"),
    [
        ("3D", "days", 3),
        ("2W", "weeks", 2),
        ("MS", "months", 1),
        ("ME", "months", 1),
        ("QS", "quarters", 1),
        ("YE", "years", 1),
    ],
)
def test_whole_periods_are_counted_in_their_own_unit(step, unit, size):
    frame = days("2019-11-01", 30, freq=step).drop(index=3)
    series = in_own_unit(read(frame))
    assert series.time_unit == unit
    assert series.experiments[0].times.tolist() == (size * frame.index).tolist()
    assert clock_of(series, 0).dates(size * frame.index).tolist() == frame.date.tolist()


def test_a_count_is_named_after_its_column():
    series = in_own_unit(read(table(range(4), "Beep"), time_column="Beep"), "day,Beep")
    new = on_clock_of(read(table(range(4), "t")), series)
    assert (series.time_unit, new.time_unit, new.warnings) == ("beeps", "beeps", ())
    assert in_own_unit(read(table(range(4), "t")), "t").time_unit == ""


def test_each_experiment_has_its_own_time_zero_even_after_a_join():
    def file(name, starts):
        parts = [days(start).assign(experiment=label) for label, start in starts.items()]
        return pd.concat(parts, ignore_index=True).rename(columns={"a": name})

    files = file("a", {"x": "2020-01-02"}), file("b", {"x": "2020-01-01", "y": "2021-05-05"})
    series = read(list(files), join="time")
    assert [e.origin for e in series.experiments] == [datetime(2020, 1, 1), datetime(2021, 5, 5)]
    assert "Time 0       2020-01-01, or later" in series.describe()


def test_dates_may_be_written_in_many_ways():
    series = read(pd.DataFrame({"Year": 1999, "Month": [10, 11, 12], "a": [1, 3, 2]}))
    periods = pd.period_range("2000-01", periods=1, freq="M")
    for each in ("2000-01", ["2000Q1"], date(2000, 1, 1), np.datetime64("2000"), periods):
        assert as_times(each, series, 0).tolist() == [92]
    assert as_times(["92.5"], series, 0) == ["92.5"]
    for each, message in (
        ("01/02/2000", "not a date like"),
        ("2000-13-01", "not a date like"),
        (["2000-01", 100], "'100' is not a date"),
        ("2000-01-01T00:00Z", "the data had none"),
        (pd.to_timedelta([1], "D"), "durations"),
    ):
        with pytest.raises(InputError, match=message):
            as_times(each, series, 0)
    with pytest.raises(InputError, match="the fit has none"):
        as_times("2000-01", read(table(range(4), "time")), 0)


def test_new_data_take_the_unit_and_the_time_zero_of_their_namesakes():
    fitted = read({"x": days("2020-01-01"), "y": days("2020-02-01")})
    new = read({name: days("2020-02-11", 3, freq="12h") for name in "yz"}, join="none")
    moved = on_clock_of(new, fitted)
    assert (new.time_unit, moved.time_unit) == ("h", "days")
    assert [e.times.tolist() for e in moved.experiments] == [[10, 10.5, 11], [0, 0.5, 1]]
    assert moved.experiments[1].origin - moved.experiments[0].origin == timedelta(10)


def test_clocks_without_dates():
    plain, hours, minutes = (read(table([0, 30, 60], n)) for n in ("t", "t (h)", "t (min)"))
    assert on_clock_of(plain, plain) is plain
    assert on_clock_of(minutes, hours).experiments[0].times.tolist() == [0, 0.5, 1]
    assert "taken in h" in on_clock_of(plain, hours).warnings[0]
    dated, zoned = (read(days("2020-01-01", tz=zone)) for zone in (None, "UTC"))
    for pair in ((hours, dated), (dated, hours), (dated, zoned), (zoned, dated)):
        with pytest.raises(InputError, match="in the same way"):
            on_clock_of(*pair)
    with pytest.raises(InputError, match="cannot be converted"):
        on_clock_of(replace(hours, time_unit="generations"), hours)
