"""The groups of a series, between which links may differ: naming them, and checking them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.names import fold, listing, quote
from sdenet_jax.data.notes import warn
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError

MOST_GROUPS = 8
Labels = NDArray[np.str_]


def with_groups(series: TimeSeries, labels: Sequence[Labels], column: str) -> TimeSeries:
    """`labels` has the group of each row of each experiment, from the user's `column`."""
    names = list(dict.fromkeys(np.concatenate(labels).tolist()))
    if len(names) > MOST_GROUPS:
        raise InputError(
            f"--groups: {quote(column)} has {len(names)} values ({listing(names)}), and at most "
            f"{MOST_GROUPS} groups can be compared. If it names recordings, give it to "
            "--experiment-column. If it was measured, divide it into a few classes."
        )
    experiments = tuple(
        replace(experiment, group=np.array([names.index(label) for label in own]))
        for experiment, own in zip(series.experiments, labels, strict=True)
    )
    folded = list(map(fold, names))
    if alike := [name for name in names if folded.count(fold(name)) > 1]:
        warn(f"--groups: {listing(alike)} are different groups. If they are one, spell them alike.")
    return replace(series, groups=tuple(names), experiments=experiments)


def check_comparable(series: TimeSeries, column: str) -> None:
    if len(series.groups) == 1:
        raise InputError(
            f"--groups: {quote(column)} is {quote(series.groups[0])} throughout, so there is "
            "nothing to compare. Add the data of another group, or leave the option out."
        )
    # A group's links show only in what follows one of its measurements.
    informed = {
        index
        for e in series.experiments
        if e.group is not None
        for index in e.group[e.measured & (e.times < e.times[e.measured][-1])].tolist()
    }
    for name in (name for index, name in enumerate(series.groups) if index not in informed):
        raise InputError(
            f"--groups: {quote(name)} has no measurement that another one follows, so nothing "
            "can be said of its links. Remove its rows, or put them in another group."
        )
