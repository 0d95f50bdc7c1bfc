"""Inputs that change in steps, which a straight line between records would blur."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.habits.edition import are_heeded
from sdenet_jax.data.names import listing
from sdenet_jax.data.series import Experiment, TimeSeries

_MOST_NODES = 200
_BRIEF = 5
"""In records. A rounded signal passes some level faster than this, and a staircase none."""
_LEAST_EVIDENCE = 2.0
"""A log likelihood ratio."""


def with_steps_held(series: TimeSeries, settled: Collection[str] = ()) -> TimeSeries:
    """Hold each input that steps, other than those in `settled`."""
    if not are_heeded():
        return series
    held = [
        is_held or (name not in settled and _steps(series, index))
        for index, (name, is_held) in enumerate(zip(series.inputs, series.held, strict=True))
    ]
    return replace(series, held=tuple(held))


def holding(series: TimeSeries) -> list[str]:
    """What a fit says of its held inputs. For a switch, it goes without saying."""
    records = np.nan_to_num(series.stacked("inputs"))
    is_notable = np.array(series.held, bool) & ~np.isin(records, (0, 1)).all(axis=0)
    names = [series.inputs[index] for index in np.flatnonzero(is_notable)]
    said = (
        f"{listing(names, 10)}: taken to change in steps, and held until the next record. For "
        "straight lines between records, give --interpolation linear."
    )
    return [said] if names else []


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def _steps(series: TimeSeries, index: int) -> bool:
    records = [_records(each, index)[1] for each in series.experiments]
    changes = np.concatenate([np.append(np.diff(each), np.nan) for each in records])
    if not (np.abs(changes) > 0).any():
        return False
    if _has_plateaus(changes, np.ptp(np.concatenate(records))):
        return True
    is_rare = 2 * len(changes) < sum(each.measured.sum() for each in series.experiments)
    return bool(is_rare and _evidence_of_steps(series, index) > _LEAST_EVIDENCE)


def _records(experiment: Experiment, index: int) -> tuple[NDArray, NDArray]:
    is_known = ~np.isnan(experiment.inputs[:, index])
    return experiment.times[is_known], experiment.inputs[is_known, index]


def _has_plateaus(changes: NDArray, span: float) -> bool:
    """It jumps between levels, unlike a ramp, or a slow signal that was rounded."""
    is_flat, size = changes == 0, np.abs(np.nan_to_num(changes))
    is_jump = (np.roll(is_flat, 1) | np.roll(is_flat, -1) | (size == span)) & (size > 0)
    usual, holds = np.median(size[size > 0]), np.diff(np.flatnonzero(size))
    is_fine = usual < span / (10 if holds.min(initial=_BRIEF) >= _BRIEF else 2.5)
    is_rounded = is_fine and usual < 1.5 * size[size > 0].min()
    return bool(size[is_jump].sum() > 0.8 * size.sum() and not is_rounded)


def _evidence_of_steps(series: TimeSeries, index: int) -> float:
    """How much better the nodes follow the input held than interpolated.

    Holding also delays it by half a gap, so the straight line may act late too.
    """
    blocks, before, after = [], [], []
    for each in series.experiments:
        times, values = each.times[each.measured], each.values[each.measured, :_MOST_NODES]
        at, level = _records(each, index)
        middles, gap = (times[1:] + times[:-1]) / 2, np.ptp(each.times) / len(at)
        latest = level[np.maximum(np.searchsorted(at, middles, side="right") - 1, 0)]
        lines = [np.interp(middles - delay * gap, at, level) for delay in (0, 0.5)]
        blocks.append(np.column_stack([latest, np.append(latest[:1], latest[:-1]), *lines]))
        before.append(values[:-1])
        after.append(values[1:])
    ways, evidence = np.vstack(blocks), []
    ways = (ways - ways.mean()) / np.ptp(ways)
    for old, new in zip(np.vstack(before).T, np.vstack(after).T, strict=True):
        known = ~np.isnan(old + new)
        if known.sum() >= 10 and (span := np.ptp(old[known])) > 0:
            own = np.column_stack([np.ones(len(old)), (old - old[known].mean()) / span])[known]
            held, linear = (
                _misfit(np.hstack([own, way[known]]), new[known] / span)
                for way in np.hsplit(ways, 2)
            )
            evidence.append(known.sum() / 2 * np.log(linear / held))
    # The node that the input drives tells the two apart most clearly.
    return max(evidence, key=abs, default=0.0)


def _misfit(design: NDArray, target: NDArray) -> float:
    return np.sum((target - design @ np.linalg.lstsq(design, target)[0]) ** 2)
