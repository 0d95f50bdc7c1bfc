"""Local times across the night on which daylight saving ends and an hour repeats."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from sdenet_jax.data.columns.times import Times
from sdenet_jax.data.layouts.table import Table, joined_labels
from sdenet_jax.data.notes import warn
from sdenet_jax.data.recordings.splitting import group

_HOUR = 3600.0
_SUNDAY, _MONTHS = 6, (3, 4, 9, 10, 11)


def without_daylight_saving(table: Table, times: Times) -> Times:
    origin, values = times.origin, times.values.copy()
    if origin is None or origin.tzinfo or table.time is None:
        return times
    for rows in group(joined_labels(table.labels + table.keys) or [""] * len(values)).values():
        rows = rows if values[rows[0]] < values[rows[-1]] else rows[::-1]
        steps = np.diff(values[rows])
        usual = np.median(steps) if len(steps) > 2 else 0
        # The clocks change twice a year, so more repeats than that have another cause.
        if not 0 < usual <= _HOUR or (steps <= 0).sum() > 1 + np.ptp(values[rows]) / _HOUR / 8000:
            continue
        shifts = np.zeros(len(steps))
        for k in np.flatnonzero(np.abs(np.abs(steps - usual) - _HOUR) < usual / 2):
            after = origin + timedelta(seconds=values.item(rows[k + 1]))
            in_season = after.weekday() == _SUNDAY and after.month in _MONTHS
            if after.hour <= 4 and (in_season or steps[k] < 0):
                shifts[k] = _HOUR if steps[k] < usual else -_HOUR
        # A missing hour alone may as well be a gap in the record.
        if (shifts > 0).any():
            values[rows[1:]] += shifts.cumsum()
            warn(
                f"{table.time.place(rows[shifts.argmax() + 1])}: an hour repeats, which was taken "
                "for the end of daylight saving. If it is not, write the offsets from UTC."
            )
    return replace(times, values=values)
