"""Round dates for an axis whose values stay the experiment's times."""

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Locator

from sdenet_jax.data.clock import Clock

# NumPy's units, with their round multiples and their labels.
_STEPS = (
    ("s", (1, 2, 5, 10, 15, 30), "%H:%M:%S"),
    ("m", (1, 2, 5, 10, 15, 30), "%H:%M"),
    ("h", (1, 2, 3, 6, 12), "%H:%M"),
    ("D", (1, 2, 4, 7, 14), "%d %b"),
    ("M", (1, 2, 3, 6), "%b %Y"),
    ("Y", (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000), "%Y"),
)


class DateTicks(NamedTuple):
    times: list[float]
    labels: list[str]
    title: str
    """What the labels leave out."""


def show_dates(ax: Axes, clock: Clock | None) -> None:
    """The values stay times, so that the tables' `time` can be drawn on the same axes."""
    if clock and date_ticks(clock, *ax.get_xlim(), 2):
        locator = _Dates(ax, clock)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(lambda time, _: locator.labels.get(time, ""))
        locator()


class _Dates(Locator):
    def __init__(self, ax: Axes, clock: Clock) -> None:
        self.ax, self.clock, self.title = ax, clock, ax.get_xlabel()
        self.labels: dict[float, str] = {}

    def __call__(self) -> Any:
        most = max(self.ax.xaxis.get_tick_space() * 3 // 5, 3)
        low, high = sorted(self.ax.get_xlim())
        ticks = date_ticks(self.clock, low, high, most) or DateTicks([], [], self.title)
        self.labels = dict(zip(ticks.times, ticks.labels, strict=True))
        # The title follows a zoom, unless the user has set another.
        if self.ax.get_xlabel() == self.title:
            self.title = ticks.title
            self.ax.xaxis.label.set_text(ticks.title)
        return np.array(ticks.times)


def date_ticks(clock: Clock, low: float, high: float, most: int) -> DateTicks | None:
    """At least two ticks. None where numbers serve better, as within a second."""
    ends, found = clock.local([low, high]), None
    if not all(isinstance(end, datetime) for end in ends.tolist()):
        return None
    for unit, multiples, form in reversed(_STEPS):
        kind = f"datetime64[{unit}]"
        first, last = ends.astype(kind).astype(int).tolist()
        for step in reversed(multiples):
            # NumPy counts years from 1970, which is not a round one.
            start = first - (first + 1970 * (unit == "Y")) % step
            dates = np.arange(start, last + 1, step).astype(kind).astype(ends.dtype)
            dates = dates[dates >= ends[0]]
            if len(dates) > most and found:
                return found
            if len(dates) > 1:
                found = _labelled(clock, dates, form)
    return found


def _labelled(clock: Clock, dates: np.ndarray, form: str) -> DateTicks:
    moments: list[datetime] = dates.tolist()
    is_midnight = dates == dates.astype("datetime64[D]")
    forms = np.where(is_midnight & ("%H" in form), "%d %b", form).tolist()
    years = "–".join(dict.fromkeys(str(each.year) for each in (moments[0], moments[-1])))
    title = "date" if "%Y" in form else f"date ({years})"
    if "%H" in form:
        title = f"time, from {moments[0]:%d %b %Y} {clock.origin.tzname() or ''}".strip()
    return DateTicks(clock.times(dates).tolist(), list(map(format, moments, forms)), title)
