"""Each measurement once, at its own time: without periods' means, repeats, filters or twins."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from sdenet_jax.data.names import listing
from sdenet_jax.data.notes import warn
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.data.vocabulary import SECONDS

UNDO = " To keep the data as they are, give --screen warn."
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_FEWEST_PERIODS = 6
_FEWEST_HOLDS = 10
_LONGEST_HOLD = 12
"""In rows. Levels that last longer are real steps, unless each is near the one before."""
_LONGEST_LAPSE = 5
"""In rows, on average, where values are carried over gaps of any length."""
_SHORTEST_SPECTRUM, _LONGEST_SPECTRUM, _MOST_NODES = 60, 4096, 100
_FEWEST_FREQUENCIES = 3.5
"""The window spreads one sine over nearly three."""
_PASSED, _FAINT, _STOPPED = 0.1, 0.01, 1e-5
"""Shares of the greatest power."""
_FEWEST_COMPARED, _MOST_COMPARED = 40, 2000
_LEAST_AGREEMENT = 0.9
"""The correlation of their changes."""
_FEW_COLUMNS = 10
"""Among more, some two children of one parent will agree by chance, so they must agree better."""


def without_habits(series: TimeSeries, mends: bool = True) -> TimeSeries:
    """With a warning for each habit. Unless it `mends`, the values stay as they are."""
    table, owner, months = series.stacked(), series.owner, _calendar_months(series)
    clamped = {node for each in series.experiments for node, _ in each.clamped}
    is_measured = ~np.isnan(table).all(axis=1)
    months = None if months is None else months[is_measured]
    found: dict[tuple[str, str], list[str]] = defaultdict(list)
    for node in (node for node in range(len(series.nodes)) if node not in clamped):
        column, name = table[:, node], series.nodes[node]
        rows = np.flatnonzero(~np.isnan(column))
        if months is not None and (dated := _to_middles(column[is_measured], months)):
            period, column[is_measured] = dated
            fault = f"one value for each {period}, dated by its start, which can reverse a link"
            found[fault, f"Each was put in the middle of its {period}"].append(name)
        elif (is_repeat := _repeated(column[rows], np.diff(owner[rows], prepend=-1) != 0)).any():
            column[rows[is_repeat]] = np.nan
            fault = "repeated from one measurement until the next, which hides links"
            found[fault, "The repeats were taken as missing"].append(name)
    if (stride := _rows_per_value(series)) > 1:
        rows = np.flatnonzero(is_measured)
        position = np.arange(len(rows)) - np.searchsorted(owner[rows], owner[rows])
        table[rows[position % stride > 0]] = np.nan
        fault = "filtered to a band of frequencies, which makes false links and hides true ones"
        found[fault, f"One row in {stride} holds what is left, and was kept"] += series.nodes
    for (fault, done), names in found.items():
        warn(f"{listing(names, 10)}: {fault}." + f" {done}.{UNDO}" * mends)
    return series.with_values(table) if mends and found else series


def _calendar_months(series: TimeSeries) -> NDArray[np.int64] | None:
    """Each row's month, counted so that no two experiments share a year. None without dates."""
    months = []
    for index, each in enumerate(series.experiments):
        if each.origin is None:
            return None
        elapsed = np.round(each.times * SECONDS[series.time_unit]).astype("timedelta64[s]")
        dates = np.datetime64(each.origin.replace(tzinfo=None), "s") + elapsed
        months.append(dates.astype("datetime64[M]").astype(np.int64) + index * 12_000_000)
    return np.concatenate(months)


def _to_middles(column: NDArray, months: NDArray) -> tuple[str, NDArray] | None:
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


def _repeated(values: NDArray, is_first: NDArray) -> NDArray[np.bool_]:
    """Which of a node's values only repeat a measurement. `is_first` marks experiments' starts."""
    is_repeat = np.append(False, values[1:] == values[:-1]) & ~is_first
    starts = np.flatnonzero(~is_repeat)
    levels = values[starts]
    # An experiment's ends cut its first and last holds short.
    is_whole = ~is_first[starts[:-1]] & ~is_first[starts[1:]]
    holds, jumps = np.diff(starts)[is_whole], np.diff(levels)[is_whole]
    if min(np.sum(holds > 1), len(set(levels))) < _FEWEST_HOLDS or is_repeat.mean() < 0.1:
        return np.zeros_like(is_repeat)
    # A load that is raised by turns, or a total, does move in steps.
    is_staircase = abs(np.sign(jumps).mean()) > max(0.5, 2.5 / np.sqrt(len(jumps)))
    is_stale = _is_refreshed(levels, holds, jumps) or _is_filled(levels, holds, jumps)
    return is_repeat & (is_stale and not is_staircase)


def _is_refreshed(levels: NDArray, holds: NDArray, jumps: NDArray) -> bool:
    """It changes by the clock, whereas a rounded signal changes when it has moved enough."""
    usual = np.quantile(holds, 0.4, method="lower")
    # Some holds are twice as long, where two measurements happen to agree.
    is_regular = np.mean(np.abs(holds - usual) <= max(1, 0.15 * usual)) >= 0.65
    is_rounded = np.mean(np.abs(jumps) < 1.5 * np.diff(np.unique(levels)).min()) > 0.8
    memory = 1 - jumps.var() / (2 * levels.var())
    is_sampled = usual <= _LONGEST_HOLD or memory > max(0.5, 3 / np.sqrt(len(jumps)))
    return bool(is_regular and np.mean(holds == 1) <= 0.05 and is_sampled and not is_rounded)


def _is_filled(levels: NDArray, holds: NDArray, jumps: NDArray) -> bool:
    """Brief ties among values that never agree otherwise, during which the signal moved on."""
    is_fine = len(set(levels)) >= 0.9 * len(levels)
    if not is_fine or holds.mean() > _LONGEST_LAPSE or np.ptp(holds) == 0:
        return False
    ranks = np.abs(jumps).argsort().argsort()
    return bool(np.corrcoef(ranks, holds)[0, 1] * np.sqrt(len(holds)) > 2)


def _rows_per_value(series: TimeSeries) -> int:
    """How many rows hold one value's worth of information: 1 unless the nodes were filtered."""
    longest = max(series.experiments, key=lambda each: each.measured.sum())
    times = longest.times[longest.measured][:_LONGEST_SPECTRUM]
    table = longest.values[longest.measured][:_LONGEST_SPECTRUM, :_MOST_NODES]
    table = table[:, np.ptp(table, axis=0) > 0]  # Without those that have gaps, too.
    if len(times) < _SHORTEST_SPECTRUM or 2 * table.shape[1] <= min(len(series.nodes), _MOST_NODES):
        return 1
    if np.ptp(np.diff(times)) > 0.1 * np.median(np.diff(times)):
        return 1
    from scipy.signal import periodogram  # It takes half a second, which short series are spared.

    # Little of this window's power leaks into the bands that are empty.
    frequency, power = periodogram(table / np.ptp(table, axis=0), window="blackmanharris", axis=0)
    power /= power.sum(axis=0)
    is_oscillator = np.median(1 / np.sum(power**2, axis=0)) < _FEWEST_FREQUENCIES
    power = np.median(uniform_filter1d(power, max(3, len(power) // 60), axis=0, mode="mirror"), 1)
    power /= power.max()
    if is_oscillator or not _has_cliff(frequency, power):
        return 1
    return round(len(power) / np.sum(power > _PASSED))


def _has_cliff(frequency: NDArray, power: NDArray) -> bool:
    """A slow system's power fades by degrees, and it never lacks the lowest frequencies."""
    faint, stopped = (frequency[power > share].max() for share in (_FAINT, _STOPPED))
    return bool(stopped < min(0.47, faint * (2.2 if power[0] < _PASSED / 2 else 1.7)))


def second_sensors(table: NDArray, owner: NDArray) -> Iterator[tuple[int, int]]:
    """Each column that measures the same as an earlier one, and that one.

    `owner` is each row's experiment.
    """
    table, owner = table[:_MOST_COMPARED], owner[:_MOST_COMPARED]
    steps = np.diff(table, axis=0)[np.diff(owner) == 0]
    is_known, steps = ~np.isnan(steps), np.nan_to_num(steps)
    steps /= np.fmax(np.abs(steps).max(axis=0, initial=0), 1e-300)
    squares = (steps**2).T @ is_known
    least = 1 - (1 - _LEAST_AGREEMENT) * min(_FEW_COLUMNS / len(squares), 1) ** 0.5
    agree = np.abs(steps.T @ steps) > least * np.sqrt(squares * squares.T)
    spare = set()
    for first, second in np.argwhere(np.triu(agree, 1)).tolist():
        if spare.isdisjoint((first, second)) and _differ_by_noise(table[:, [first, second]]):
            spare.add(second)
            yield second, first


def _differ_by_noise(pair: NDArray) -> bool:
    """Two quantities differ by something that lasts, or one of them is ahead."""
    is_whole = ~np.isnan(pair).any(axis=1)
    # A sensor that saw much that the other missed cannot be spared.
    if is_whole.sum() < max(_FEWEST_COMPARED, 0.9 * np.sum(~np.isnan(pair[:, 1]))):
        return False
    means = pair[is_whole].mean(axis=0)
    pair = pair[is_whole] - means
    spreads = np.hypot.reduce(pair, axis=0) / np.sqrt(len(pair))
    # In the same units and at quite different levels, they are a part and its whole.
    if np.ptp(spreads) < 0.2 * spreads.max() and np.ptp(means) > 2 * spreads.max():
        return False
    pair /= spreads
    first, second = pair[:, 0], pair[:, 1] * np.sign(pair[:, 0] @ pair[:, 1])
    # By rank, so that a few spikes neither hide a difference nor pass for agreement.
    gap, level = (_ranks(each) for each in (first - second, first + second))
    chance = min(0.1 + 2.5 / np.sqrt(len(gap)), 0.35)
    lasts = abs(_correlation(gap[1:], gap[:-1])) > chance
    leads = abs(_correlation(gap[1:-1], level[2:] - level[:-2])) > chance
    is_close = _correlation(_ranks(np.diff(first)), _ranks(np.diff(second))) > _LEAST_AGREEMENT
    has_memory = _correlation(level[1:], level[:-1]) > chance
    return bool(is_close and has_memory and not lasts and not leads)


def _ranks(values: NDArray) -> NDArray:
    return values.argsort(kind="stable").argsort()


def _correlation(first: NDArray, second: NDArray) -> float:
    return np.corrcoef(first, second)[0, 1]
