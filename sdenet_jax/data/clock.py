"""Between an experiment's times and the calendar, and between the clocks of two series."""

import re
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from sdenet_jax.data.columns.column import Column, Floats
from sdenet_jax.data.columns.times import is_date, read_dates
from sdenet_jax.data.names import as_number, quote
from sdenet_jax.data.series import Experiment, TimeSeries
from sdenet_jax.data.vocabulary import SECONDS, words
from sdenet_jax.errors import InputError

_DIGITS = 5
"""Of a second. Over a century, times in days are not exact to the microsecond."""


MONTHS = {"months": 1, "quarters": 3, "years": 12}
"""The units whose length follows the calendar."""
_PERIODS = "years", "quarters", "months", "weeks"
_COUNTS = r"beep|prompt|wave|visit|session|trial|generation|passage|cycle|scan|frame|quarter"
"""Time columns that are named after their unit."""


class Clock(NamedTuple):
    """Dates keep the origin's offset from UTC, or its lack of one."""

    origin: datetime
    seconds: float
    """In one unit of time."""
    months: int = 0
    """In one unit, if that follows the calendar. The first of a month is then a whole time, or
    whichever day of it the origin is."""

    @classmethod
    def of(cls, origin: datetime, unit: str) -> "Clock":
        return cls(origin, SECONDS[unit], MONTHS.get(unit, 0))

    def elapsed(self, times: ArrayLike) -> Floats:
        """In seconds since the origin."""
        if not self.months:
            return np.multiply(times, self.seconds)
        whole, part = np.divmod(np.asarray(times, float) * self.months, 1)
        return (1 - part) * self._until(whole) + part * self._until(whole + 1)

    def counted(self, seconds: ArrayLike) -> Floats:
        """The times so long after the origin."""
        if not self.months:
            return np.divide(seconds, self.seconds)
        rough = np.divide(seconds, SECONDS["months"])
        whole = np.arange(np.floor(rough.min()) - 1, rough.max() + 2)
        return np.interp(np.asarray(seconds, float), self._until(whole), whole) / self.months

    def local(self, times: ArrayLike) -> NDArray[np.datetime64]:
        """The dates without their offset."""
        elapsed = np.round(self.elapsed(times) * 10**_DIGITS) * 10 ** (6 - _DIGITS)
        return self._start + elapsed.astype("timedelta64[us]")

    def times(self, local: NDArray[np.datetime64]) -> Floats:
        return self.counted((local - self._start) / np.timedelta64(1, "s"))

    def dates(self, times: ArrayLike) -> "pd.Series":
        return pd.Series(self.local(times)).dt.tz_localize(self.origin.tzinfo)

    def text(self, time: float) -> str:
        return str(self.dates([time])[0]).removesuffix(" 00:00:00")

    @property
    def _start(self) -> np.datetime64:
        return np.datetime64(self.origin.replace(tzinfo=None), "us")

    def _until(self, months: Floats) -> Floats:
        # A month's last day counts back from the next month.
        first = (self._start + np.timedelta64(1, "D")).astype("datetime64[M]")
        later = (first + months.astype("timedelta64[M]")).astype("datetime64[s]")
        return (later - first.astype("datetime64[s]")) / np.timedelta64(1, "s")


def in_own_unit(series: TimeSeries, time_column: Any = None) -> TimeSeries:
    """Dates in the longest period of which they are whole numbers apart, or counts by name."""
    if not series.time_unit:
        named = re.search(rf"\b({_COUNTS})s?\b", words(str(time_column)))
        return replace(series, time_unit=named[1] + "s") if named else series
    if series.time_unit != "days" or not all(each.origin for each in series.experiments):
        return series
    for unit in _PERIODS:
        experiments = tuple(_moved(each, "days", unit, each.origin) for each in series.experiments)
        gaps = np.concatenate([np.diff(np.unique(e.times[e.measured])) for e in experiments])
        # A month's last working day is some days off.
        if np.mean(np.abs(gaps - gaps.round().clip(1)) < 0.14) >= 0.9:
            return replace(series, time_unit=unit, experiments=experiments)
    return series


def clock_of(series: TimeSeries, experiment: int) -> Clock | None:
    """None if the experiment has no dates."""
    origin = series.experiments[experiment].origin
    return origin and Clock.of(origin, series.time_unit)


def time_text(series: TimeSeries, experiment: int, time: float) -> str:
    """For messages: the number, and its date if it has one."""
    clock = clock_of(series, experiment)
    return f"{time:.10g}" + (f" ({clock.text(time)})" if clock else "")


def with_dates(table: pd.DataFrame, series: TimeSeries, experiment: int) -> pd.DataFrame:
    """With a last column `date` for the table's `time`, if the experiment has dates."""
    clock = clock_of(series, experiment)
    return table.assign(date=clock.dates(table["time"]).array) if clock else table


def as_times(given: Any, series: TimeSeries, experiment: int) -> Any:
    """Dates as times on the experiment's clock. Anything else comes back as it is."""
    try:
        items = np.atleast_1d(np.asarray(given))
    except ValueError:
        return given
    if items.dtype.kind == "m":
        raise InputError("times are durations. Give numbers in the data's unit, or dates.")
    items = items.astype("datetime64[us]") if items.dtype.kind == "M" else items
    texts = [str(each).strip() for each in items.tolist()] if items.dtype.kind in "MOU" else []
    if not any(is_date(text) and np.isnan(as_number(text)) for text in texts):
        return given
    if (clock := clock_of(series, experiment)) is None:
        raise InputError(
            "times are dates, but the fit has none. Give numbers on the experiment's clock, or "
            "fit data with dates."
        )
    dates, zone = list(map(to_date, texts)), clock.origin.tzinfo
    if zone is None and any(date.tzinfo for date in dates):
        raise InputError("times have a time zone, but the data had none. Leave it out.")
    elapsed = [date.replace(tzinfo=date.tzinfo or zone) - clock.origin for date in dates]
    return clock.counted([each.total_seconds() for each in elapsed])


def to_date(text: str) -> datetime:
    """With the year first, the order of day and month is never in doubt."""
    if re.match(r"\d{4}[^\d.]", text) and is_date(text):
        try:
            return read_dates(Column("times", [text], str), "ymd")[0]
        except InputError:
            pass
    raise InputError(f"{quote(text)} is not a date like 2024-01-31 14:30, 2024-01 or 2024Q1.")


def on_clock_of(new: TimeSeries, fitted: TimeSeries) -> TimeSeries:
    """`new` in the unit of `fitted`, each experiment counting from its namesake's time 0.

    If both have one experiment, the names do not matter. An experiment without a namesake keeps
    its own time 0, as it would in a fit.
    """
    kinds = [{_kind(each) for each in series.experiments} for series in (new, fitted)]
    for kind in kinds[0] - kinds[1]:
        raise InputError(
            f"The new times are {kind}, but those of the fit are {min(kinds[1])}. Write the times "
            "of both in the same way, and fit again if those of the fit change."
        )
    unit, own = fitted.time_unit, new.time_unit
    if not own and unit not in SECONDS:
        return replace(new, time_unit=unit) if unit else new
    if own != unit and not (own and unit):
        note = (
            f"Only one of the two series has a unit of time, so both were taken in {own or unit}."
        )
        return replace(new, time_unit=unit).warned(note)
    if own != unit and not {own, unit} <= SECONDS.keys():
        raise InputError(f"Times in {quote(own)} cannot be converted to {quote(unit)}. Use that.")
    origins = {each.name: each.origin for each in fitted.experiments}
    if len(new.experiments) == len(fitted.experiments) == 1:
        origins = {new.experiments[0].name: fitted.experiments[0].origin}
    experiments = tuple(
        _moved(e, own, unit, origins.get(e.name) or e.origin) for e in new.experiments
    )
    if own == unit and experiments == new.experiments:
        return new
    return replace(new, time_unit=unit, experiments=experiments)


def _moved(each: Experiment, own: str, unit: str, origin: datetime | None) -> Experiment:
    """From its `own` unit to another, and from its own time 0 to `origin`."""
    if own == unit and origin == each.origin:
        return each
    if not (origin and each.origin):
        return replace(each, times=each.times * SECONDS[own] / SECONDS[unit])
    seconds = (
        Clock.of(each.origin, own).elapsed(each.times) + (each.origin - origin).total_seconds()
    )
    return replace(
        each, times=Clock.of(origin, unit).counted(seconds.round(_DIGITS)), origin=origin
    )


def _kind(experiment: Experiment) -> str:
    origin = experiment.origin
    return f"dates with{'' if origin.tzinfo else 'out'} a time zone" if origin else "plain numbers"
