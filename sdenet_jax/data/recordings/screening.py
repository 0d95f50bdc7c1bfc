"""Leaving out what carries no information, and pointing out values that mislead the model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.design import PERTURBATION_PREFIX
from sdenet_jax.data.habits.edition import are_heeded
from sdenet_jax.data.habits.undoing import UNDO, second_sensors, without_habits
from sdenet_jax.data.names import listing, quote
from sdenet_jax.data.notes import warn
from sdenet_jax.data.recordings.variables import without
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError

MIN_POINTS = 3
_FEWEST_ROWS, _MOST_NODES, _MOST_IN_A_SUM = 20, 2000, 100
_FAULTS = {
    "switch": "only two values, so links may come out reversed. Name a switch in --inputs.",
    "total": "never falling, as a running total, which makes false links. Give its increments.",
    "limit": "often at one extreme value, as at a detection limit or the end of a scale, which "
    "can make false links.",
    "smoothed": "smoothed by a moving average, it seems, which hides links. Give the raw values.",
    "interpolated": "interpolated in straight lines, which hides links.",
}


def checked(series: TimeSeries, source: str) -> TimeSeries:
    """The part of the series that can be modelled, with a warning for each thing left out."""
    while True:
        # A variable may be constant once an experiment has gone, and the other way round.
        size = len(series.experiments), len(series.nodes)
        series = _without_flat_variables(_without_snapshots(series, source), source)
        if size == (len(series.experiments), len(series.nodes)):
            break
    _require_points(series, source)
    for names in _identical(_columns(series))[:20]:
        warn(f"{names} are identical, so their links cannot be told apart.")
    for names in _identical({each.name: each.values for each in series.experiments}):
        warn(f"The experiments {names} are identical, which overstates the evidence.")
    is_designed = series.inputs or any(e.clamped for e in series.experiments)
    if len(series.nodes) == 1 < len(series.experiments) and not is_designed:
        warn(
            f"{quote(series.nodes[0])} is the only variable that changes within an "
            "experiment, so there is no link to find. If the experiments are variables, give "
            "--layout long (one table) or --join time (several)."
        )
    return series


def _without_snapshots(series: TimeSeries, source: str) -> TimeSeries:
    pairs = zip(series.experiments, series.sampling_times, strict=True)
    kept = tuple(experiment for experiment, times in pairs if len(times) > 1)
    if not kept:
        raise InputError(
            f"{source}: too few points, as no experiment has values at two different times. "
            "Check the time and experiment columns, or --split."
        )
    if len(kept) == len(series.experiments):
        return series
    rest = replace(series, experiments=kept)
    if is_diary := len(series.people) < len(series.experiments):
        share = f"{len(series.experiments) - len(kept)} of the {len(series.experiments)} days"
        warn(f"Left out for having fewer than two answers, and so no change: {share}.")
    stay = set(rest.people)
    if gone := listing([name for name in series.people if name not in stay]):
        why = "no day with two answers" if is_diary else "values at fewer than two times"
        warn(f"{'People' if is_diary else 'Experiments'} left out for having {why}: {gone}.")
    return rest


def _columns(series: TimeSeries) -> dict[str, NDArray[np.float64]]:
    """Each measured variable over all experiments. Knock-outs and perturbations are by design."""
    table = np.hstack([series.stacked(), series.stacked("inputs")])
    always = set.intersection(*({i for i, _ in e.clamped} for e in series.experiments))
    return {
        name: table[:, i]
        for i, name in enumerate(series.nodes + series.inputs)
        if i not in always and not name.startswith(PERTURBATION_PREFIX)
    }


def _without_flat_variables(series: TimeSeries, source: str) -> TimeSeries:
    empty, constant = [], []
    moves = [np.fmin.reduce(e.values) < np.fmax.reduce(e.values) for e in series.experiments]
    columns = _columns(series)
    clamped = {series.nodes[i] for e in series.experiments for i, _ in e.clamped}
    for name, column in columns.items():
        values = column[~np.isnan(column)]
        if name in clamped:
            continue
        if not values.size:
            empty.append(name)
        elif np.ptp(values) <= 4 * np.spacing(np.abs(values).max()):
            constant.append(name)
    # A person's age or group would stand in for all that sets the experiments apart.
    still = {series.nodes[i] for i in np.flatnonzero(~np.any(moves, axis=0))}
    fixed = sorted(still - {*empty, *constant, *clamped})
    flat = {*empty, *constant, *fixed}
    if all(name in flat or name not in columns for name in series.nodes):
        raise InputError(f"{source}: no variable changes over time, so there is nothing to infer.")
    within = "being constant within each experiment (name a treatment in --inputs)"
    reasons = (("being empty", empty), ("being constant", constant), (within, fixed))
    for reason, names in (pair for pair in reasons if pair[1]):
        warn(f"Left out for {reason}: {listing(names, 20)}.")
    return replace(without(series, flat), left_out=(*series.left_out, *empty, *constant, *fixed))


def _require_points(series: TimeSeries, source: str) -> None:
    points = sum(map(len, series.sampling_times))
    if points < MIN_POINTS:
        raise InputError(f"{source}: {points} time points are too few. At least 3 are needed.")
    counts = np.sum(~np.isnan(series.stacked()), axis=0)
    for node in np.flatnonzero(counts < MIN_POINTS)[:1]:
        raise InputError(
            f"{source}: {quote(series.nodes[node])} has too few values; at least {MIN_POINTS} are "
            "needed. Leave it out with --ignore."
        )


def _identical(arrays: dict[str, NDArray[np.float64]]) -> list[str]:
    alike: dict[bytes, list[str]] = {}
    for name, array in arrays.items():
        # Adding zero turns -0.0 into 0.0, and every NaN must have the same bytes.
        alike.setdefault(np.nan_to_num(array + 0.0, nan=np.inf).tobytes(), []).append(name)
    return [listing(names) for names in alike.values() if len(names) > 1]


@np.errstate(over="ignore", invalid="ignore")  # Times that are 1e-320 apart.
def screened(series: TimeSeries, how: str) -> TimeSeries:
    """With a warning for each fault. Under `mend`, without what follows from other values."""
    if how == "none" or len(series.owner) < _FEWEST_ROWS or len(series.nodes) > _MOST_NODES:
        return series
    if are_heeded():
        series = without_habits(series, mends=how == "mend")
    table, times, owner = series.stacked(), series.stacked("times"), series.owner
    free = np.where(series.is_clamped(), np.nan, table)

    def when(row: int) -> str:
        name = series.experiments[owner[row]].name
        return f"time {times[row]:g}" + f" of {quote(name)}" * (len(series.experiments) > 1)

    mends, faults = how == "mend", {fault: [] for fault in _FAULTS}
    for j, name in enumerate(series.nodes):
        rows = np.flatnonzero(~np.isnan(free[:, j]))
        if len(rows) < _FEWEST_ROWS:
            continue
        values = free[rows, j]
        steps = np.where(np.diff(owner[rows]) == 0, np.diff(values), np.nan)
        if (filled := _interpolated(values, steps, np.diff(times[rows]))).size:
            faults["interpolated"].append(name)
            table[rows[filled], j] = np.nan
        elif fault := _fault(values, steps[~np.isnan(steps)]):
            faults[fault].append(name)
        elif (wild := _wildness(values))[1] > 1.25:
            row, is_gross = rows[wild[0]], mends and wild[1] > 4
            cell = f"{quote(name)} has one wild cell, {table[row, j]:g} at {when(row)}"
            remedy = f"It was taken as missing.{UNDO}" if is_gross else "Check it."
            warn(f"{cell}, which can reverse a link. {remedy}")
            table[row, j] = np.nan if is_gross else table[row, j]
    for fault, names in (pair for pair in faults.items() if pair[1]):
        done = f" Those values were taken as missing.{UNDO}" * (mends and fault == "interpolated")
        warn(f"{listing(names, 10)}: {_FAULTS[fault]}{done}")
    steps = np.where(np.diff(owner)[:, None] == 0, np.diff(free, axis=0), np.nan)
    for row in [*_shared_steps(steps)][:3]:
        warn(
            f"Nearly all variables take a step at {when(row)}, which makes false links. If "
            "the instrument or the batch changed there, correct for it or fit each part alone."
        )
    redundant = dict(_redundant(free, steps, series.nodes))
    for pair in second_sensors(free, owner) if are_heeded() else ():
        second, first = (series.nodes[node] for node in pair)
        if not redundant.keys() & {first, second}:
            redundant[second] = (
                f"{quote(second)} differs from {quote(first)} only by noise, as a second sensor "
                "does, which makes false links."
            )
    for name, text in redundant.items():
        warn(text + f" {quote(name)} was left out.{UNDO}" * mends)
    mended = replace(series.with_values(table), left_out=(*series.left_out, *redundant))
    return without(mended, redundant) if mends else series


def _is_rough(steps: np.ndarray) -> bool:
    """Unlike a curve without noise, even a rounded one."""
    bends = np.diff(steps)[np.diff(steps) != 0]
    turns = int(np.count_nonzero(np.diff(np.sign(bends))))
    return bool(4 * turns > max(len(bends), 20) and 10 * np.abs(bends).sum() > np.abs(steps).sum())


def _fault(values: np.ndarray, steps: np.ndarray) -> str:
    _, counts = np.unique(values, return_counts=True)
    if len(counts) <= 2 or len(steps) < _FEWEST_ROWS - 1:
        return "switch" if len(counts) == 2 else ""
    if (steps >= 0).all() and _is_rough(steps):
        return "total"
    piled = max(counts[0], counts[-1])
    if piled >= max(8, len(values) / 10, 5 * counts[1:-1].max()) and len(counts) > 10:
        return "limit"
    bends = np.diff(steps)
    widths = range(2, min(len(bends) // 12, 60) + 1) if len(bends) > 60 and _is_rough(steps) else ()
    return "smoothed" if any(_is_averaged(bends, width) for width in widths) else ""


def _is_averaged(bends: np.ndarray, width: int) -> bool:
    """A moving mean takes each shock back after its width, so sums in that stride stay small."""
    sums = bends[: len(bends) // width * width].reshape(-1, width).cumsum(axis=0)
    before, echo, after = (np.sum(bends[k:] * bends[:-k]) for k in (width - 1, width, width + 1))
    is_sharp = echo < min(before, after, 0) - max(0.25, 25 / len(bends)) * np.sum(bends**2)
    return bool(is_sharp and sums.var(axis=0).mean() < 0.7 * bends.var())


def _interpolated(values: np.ndarray, steps: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The values that lie on their neighbours' line to within rounding, if too many for chance."""
    gaps = np.where(gaps > 0, gaps, np.nan)
    misses = np.abs(np.diff(steps / gaps)) * np.fmin(gaps[1:], gaps[:-1])
    size = np.abs(values).max()
    digits = next((d for d in range(12) if np.allclose(values.round(d), values, 1e-13, 0)), 12)
    rounding = max(2.5 * 10.0**-digits, 2e-6 * size)
    on_line = (misses <= rounding) & (np.abs(steps[1:]) > rounding)
    corners = misses[1:][on_line[:-1] & ~on_line[1:]]
    is_clear = np.sum(corners > 20 * rounding) >= max(5, len(corners) / 2)
    return np.flatnonzero(on_line & is_clear & (on_line.mean() > 0.2)) + 1


def _wildness(values: np.ndarray) -> tuple[int, float]:
    """The furthest value, and its distance from the others in units of their range."""
    row = int(np.abs(values - np.median(values)).argmax())
    others = np.delete(values, row)
    # Where the tails are heavy anyway, the furthest value is just the largest of its kind.
    is_tame = np.ptp(others) < 6 * np.ptp(np.quantile(others, [0.25, 0.75]))
    is_tame &= len(set(others)) > 10 or abs(values[row]) > 5 * np.abs(others).max()
    far = np.abs(others - values[row]) / np.ptp(others) if is_tame else np.zeros(1)
    # A real jump lingers, so the next value is among the nearest.
    lingers = row < len(far) and far.min() < 4 and far[row] <= np.quantile(far, 0.1)
    return row, 0.0 if lingers else far.min()


def _shared_steps(steps: np.ndarray) -> Iterator[int]:
    """Lone rows at which most variables jump, and do not come back."""
    is_break, size = np.isnan(steps).min(axis=1), np.abs(steps := np.nan_to_num(steps))
    jumps = size > 2 * np.quantile(size, 0.9, axis=0)
    for k in np.flatnonzero(jumps[5:-5].sum(axis=1) > max(2, 0.6 * size.shape[1])).tolist():
        levels, jump = steps[k : k + 11].cumsum(axis=0), steps[k + 5]
        is_lone = 1.5 * np.delete(size[k : k + 11], 5, axis=0).max(axis=0) < np.abs(jump)
        lasts = (levels[-3:].mean(axis=0) - levels[:3].mean(axis=0)) * jump > 0.5 * jump**2
        if np.mean(is_lone & lasts) >= 0.5 and not is_break[k : k + 11].any():
            yield k + 6


def _redundant(
    table: np.ndarray, steps: np.ndarray, names: tuple[str, ...]
) -> Iterator[tuple[str, str]]:
    """Each variable whose every change follows from those of others, and what to say of it."""
    usable = np.flatnonzero(np.isnan(steps).mean(axis=0) <= np.isnan(steps).mean() + 0.2)
    steps = steps[~np.isnan(steps[:, usable]).any(axis=1)][:2000]
    kept, scale = [], np.hypot.reduce(steps, axis=0)
    for j in (j for j in usable if len(steps) >= _FEWEST_ROWS and _is_rough(steps[:, j])):
        others = kept
        if len(kept) > min(_MOST_IN_A_SUM, len(steps) / 3):
            others = [kept[np.abs(steps[:, j] @ steps / np.fmax(scale, 1e-300))[kept].argmax()]]
        weights = np.linalg.lstsq(steps[:, others] / scale[others], steps[:, j] / scale[j])[0]
        rest = steps[:, j] - steps[:, others] / scale[others] @ weights * scale[j]
        if rest.std() >= 0.05 * np.median(np.abs(steps[:, j])):
            kept.append(j)
            continue
        signs = {k: w > 0 for k, w in zip(others, weights, strict=True) if abs(w) > 0.01}
        signs[j] = False
        # A total is alone on its side of the equation.
        lone = [k for k in signs if list(signs.values()).count(signs[k]) == 1]
        spare = lone[-1] if lone else j
        kept = [k for k in [*kept, j] if k != spare]
        parts = listing([names[k] for k in signs if k != spare], 10)
        what = f"a total of {parts}" if lone else f"what {parts} leave of a fixed sum, as shares do"
        what = f"the same variable as {parts}, maybe in other units" if len(signs) == 2 else what
        said = f"{quote(names[spare])} is {what}, which makes false links."
        if not lone and _sum_to_zero(table[:, list(signs)]):
            said = (
                f"{listing([names[k] for k in signs], 10)} sum to zero, as after an average "
                "reference. What they shared is lost, and each holds a part of every other's "
                "signal with its sign reversed, so links among them may be false. One of them "
                "follows from the rest, so its own links cannot be known. Give the channels as "
                "they were before referencing."
            )
        yield names[spare], said


def _sum_to_zero(table: np.ndarray) -> bool:
    table = table[~np.isnan(table).any(axis=1)]
    return bool(np.abs(table.sum(axis=1)).sum() < 0.05 * np.abs(table).mean(axis=1).sum())
