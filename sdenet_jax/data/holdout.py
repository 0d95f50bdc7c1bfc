"""Setting the end of each person's recordings aside, to test forecasts on."""

import re
from dataclasses import replace

import numpy as np

from sdenet_jax.data.names import quote
from sdenet_jax.data.recordings.screening import MIN_POINTS
from sdenet_jax.data.series import Experiment, TimeSeries
from sdenet_jax.errors import InputError

_FEWEST_INTERVALS = 10
"""Left to fit. With fewer, the scores would be those of the prior."""


def split_ends(series: TimeSeries, share: float) -> tuple[TimeSeries, TimeSeries]:
    """What is to be fitted, and what is held out.

    A person with several experiments gives up the last ones whole, and any other experiment its
    end, unless it is very short.
    """
    times, owned = series.sampling_times, [[] for _ in series.people]
    for index, person in enumerate(series.person_index):
        owned[person].append(index)
    wanted, fitted, held = [], dict(enumerate(series.experiments)), {}
    for own in owned:
        own = [own[k] for k in _in_order([fitted[index].name for index in own])]
        totals = np.cumsum([len(times[index]) for index in own])
        wanted.append(totals[-1] - round(share * totals[-1]))
        count, first = max(wanted[-1], MIN_POINTS), own[0]
        if len(own) == 1 and count < totals[-1]:
            fitted[first], held[first] = _split(fitted[first], series.held, times[first][count - 1])
        held |= {index: fitted.pop(index) for index in own[np.abs(totals - count).argmin() + 1 :]}
    starts, ends = list(fitted.values()), [held[index] for index in sorted(held)]
    problem, intervals = f"--holdout {share:g} leaves", sum(wanted) - len(starts)
    if np.median(wanted) < MIN_POINTS or intervals < _FEWEST_INTERVALS:
        raise InputError(
            f"{problem} too little to fit: {sum(wanted)} of {sum(map(len, times))} time points. "
            f"At least {MIN_POINTS} an experiment and {_FEWEST_INTERVALS} intervals in all are "
            "needed. Give a smaller share."
        )
    if not ends:
        raise InputError(f"{problem} no measurement out. Give a larger share.")
    rest = replace(series, experiments=tuple(starts))
    clamped = np.flatnonzero(rest.is_clamped().any(axis=0))
    for node, column in enumerate(rest.stacked().T):
        known = column[np.isfinite(column)]
        if node not in clamped and (len(known) < MIN_POINTS or np.ptp(known) == 0):
            raise InputError(
                f"{problem} {quote(series.nodes[node])} constant, or hardly measured. Give a "
                "smaller share, or leave the variable out with --ignore."
            )
    left = {i for e in starts if e.group is not None for i in e.group[e.measured][:-1]}
    for name in (name for index, name in enumerate(series.groups) if index not in left):
        raise InputError(f"{problem} nothing of the group {quote(name)}. Give a smaller share.")
    return rest, replace(series, experiments=tuple(ends), steady=None, warnings=())


def _in_order(names: list[str]) -> list[int]:
    """A person's days by their number, if one number tells them apart, or else as they came."""
    numbers = zip(*(map(int, re.findall(r"\d+", name)) for name in names), strict=False)
    varying = [column for column in numbers if len(set(column)) > 1]
    return np.argsort(varying[0]).tolist() if len(varying) == 1 else list(range(len(names)))


def _split(whole: Experiment, held: tuple[bool, ...], time: float) -> tuple[Experiment, Experiment]:
    """Both parts have the inputs' levels at the cut, so that neither can lack an input."""
    stop, inputs = int(np.searchsorted(whole.times, time, "right")), whole.inputs.copy()
    inputs[stop - 1] = whole.inputs_at(time, held)
    whole = replace(whole, inputs=inputs)
    end = whole.rows(slice(stop - 1, None))
    end.values[0] = np.nan
    return whole.rows(slice(stop)), end
