"""Columns that only tell the time again, or count the rows, and so are no variables."""

from functools import cache

import numpy as np
import pandas as pd

from sdenet_jax.data.columns.column import Column, Floats, Rows
from sdenet_jax.data.columns.dates import compact_dates
from sdenet_jax.data.columns.times import Times
from sdenet_jax.data.layouts.table import Table

# With fewer steps, a measurement may follow the time by chance.
_FEWEST_STEPS = 7
_CALENDAR = "year", "quarter", "month", "day", "day_of_year", "day_of_week", "hour", "minute"


def clock_columns(
    table: Table, values: Floats, times: Times, experiments: list[Rows]
) -> list[Column]:
    """None if too little would be left to link, as then they are what the user came with."""
    order = np.concatenate([own[np.argsort(times.values[own])] for own in experiments])
    owner = np.repeat(np.arange(len(experiments)), [len(own) for own in experiments])
    follows = (np.diff(owner) == 0) & (np.diff(times.values[order]) > 0)
    if table.of_samples or table.pairs or follows.sum() < _FEWEST_STEPS:
        return []

    def steps(series: np.ndarray) -> Floats:
        return np.diff(series[order])[follows]

    @cache
    def calendar() -> list[Floats]:
        """The steps of the day's number, and of each part of the date."""
        start = np.datetime64(times.origin.replace(tzinfo=None)) if times.origin else None
        if start is None:
            return []
        stamps = start + times.values.round().astype("timedelta64[s]")
        dates = pd.Series(stamps).dt
        parts = [getattr(dates, part) for part in _CALENDAR] + [dates.isocalendar().week]
        return [steps(np.asarray(p, float)) for p in (stamps.astype("datetime64[D]"), *parts)]

    def is_clock(column: Column, own: Floats) -> bool:
        moves, whole = steps(own), not (own % 1).any()
        if column.is_variable or np.isnan(own).any() or set(own) <= {0, 1} or not moves.any():
            return False
        if np.allclose(moves, elapsed * (moves[0] / elapsed[0]), rtol=0.01, atol=0):
            return True
        if not whole:
            return False
        if any(np.array_equal(moves, part) for part in calendar()):
            return True
        if times.origin and own.min() > 1e5 and compact_dates(column):
            return True
        if column.means("prompt"):
            return bool(np.isin(moves, (0, 1)).mean() >= 0.5)
        return _counts(moves) or (bool(calendar()) and _counts(moves[calendar()[0] == 0]))

    elapsed = steps(times.values)
    with np.errstate(all="ignore"):
        found = [c for c, own in zip(table.columns, values.T, strict=True) if is_clock(c, own)]
    return found if len(table.columns) - len(found) > 1 else []


def _counts(steps: Floats) -> bool:
    """By ones, except where rows are lacking."""
    return len(steps) >= _FEWEST_STEPS and steps.min() >= 1 and np.median(steps) == 1
