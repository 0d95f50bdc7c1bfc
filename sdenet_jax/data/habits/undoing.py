"""Leave each measurement once, at the time that it belongs to."""

from collections import defaultdict

import numpy as np

from sdenet_jax.data.habits.filters import rows_per_value
from sdenet_jax.data.habits.periods import calendar_months, to_middles
from sdenet_jax.data.habits.repeats import repeated
from sdenet_jax.data.names import listing
from sdenet_jax.data.notes import warn
from sdenet_jax.data.series import TimeSeries

UNDO = " To keep the data as they are, give --screen warn."


def without_habits(series: TimeSeries, mends: bool = True) -> TimeSeries:
    """With a warning for each habit. Unless it `mends`, the values stay as they are."""
    table, owner, months = series.stacked(), series.owner, calendar_months(series)
    clamped = {node for each in series.experiments for node, _ in each.clamped}
    is_measured = ~np.isnan(table).all(axis=1)
    months = None if months is None else months[is_measured]
    found: dict[tuple[str, str], list[str]] = defaultdict(list)
    for node in (node for node in range(len(series.nodes)) if node not in clamped):
        column, name = table[:, node], series.nodes[node]
        rows = np.flatnonzero(~np.isnan(column))
        if months is not None and (dated := to_middles(column[is_measured], months)):
            period, column[is_measured] = dated
            fault = f"one value for each {period}, dated by its start, which can reverse a link"
            found[fault, f"Each was put in the middle of its {period}"].append(name)
        elif (is_repeat := repeated(column[rows], np.diff(owner[rows], prepend=-1) != 0)).any():
            column[rows[is_repeat]] = np.nan
            fault = "repeated from one measurement until the next, which hides links"
            found[fault, "The repeats were taken as missing"].append(name)
    if (stride := rows_per_value(series)) > 1:
        rows = np.flatnonzero(is_measured)
        position = np.arange(len(rows)) - np.searchsorted(owner[rows], owner[rows])
        table[rows[position % stride > 0]] = np.nan
        fault = "filtered to a band of frequencies, which makes false links and hides true ones"
        found[fault, f"One row in {stride} holds what is left, and was kept"] += series.nodes
    for (fault, done), names in found.items():
        warn(f"{listing(names, 10)}: {fault}." + f" {done}.{UNDO}" * mends)
    return series.with_values(table) if mends and found else series
