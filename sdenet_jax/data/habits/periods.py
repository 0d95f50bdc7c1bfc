"""Values for a whole year, quarter or month, among rows that come more often."""

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.data.vocabulary import SECONDS

_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_FEWEST_PERIODS = 6


def calendar_months(series: TimeSeries) -> NDArray[np.int64] | None:
    """Each row's month, counted so that no two experiments share a year. None without dates."""
    months = []
    for index, each in enumerate(series.experiments):
        if each.origin is None:
            return None
        elapsed = np.round(each.times * SECONDS[series.time_unit]).astype("timedelta64[s]")
        dates = np.datetime64(each.origin.replace(tzinfo=None), "s") + elapsed
        months.append(dates.astype("datetime64[M]").astype(np.int64) + index * 12_000_000)
    return np.concatenate(months)


def to_middles(column: NDArray, months: NDArray) -> tuple[str, NDArray] | None:
    """The period, and the column with each value in its period's middle row.

    None unless each value first stands in a period's first row, which is how statistical offices
    date a mean or a total. It may be repeated through the period.
    """
    known = np.flatnonzero(~np.isnan(column))
    changes = known[np.diff(column[known], prepend=np.nan) != 0]
    if 2 * len(changes) > len(column):
        return None
    for name, length in _MONTHS.items():
        _, firsts, sizes = np.unique(months // length, return_index=True, return_counts=True)
        is_own, usual = np.isin(firsts, known), int(np.median(sizes))
        rows = firsts[is_own]
        # What is written in every row, and changes in only some periods, takes real steps.
        is_periods = len(rows) == len(known) or len(changes) >= 0.8 * len(rows)
        is_dated = len(rows) >= _FEWEST_PERIODS and np.isin(changes, rows).all()
        if usual >= 3 and is_periods and is_dated:
            # A period that the table cuts short may have no middle row.
            sizes = np.where(sizes > 0.75 * usual, sizes, usual)[is_own]
            middles, moved = rows + sizes // 2, np.full_like(column, np.nan)
            is_there = (middles < len(column)) & (
                months.take(middles, mode="clip") // length == months[rows] // length
            )
            moved[middles[is_there]] = column[rows[is_there]]
            return name, moved
    return None
