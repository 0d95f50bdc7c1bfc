"""The groups between which links may differ: each row's, and whether they mark experiments."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.columns.column import Column, Floats, Rows, filled_forward
from sdenet_jax.data.layouts.table import Table, joined_labels
from sdenet_jax.data.names import (
    as_code,
    as_number,
    find,
    fold,
    listing,
    matching,
    missing_codes,
    quote,
)
from sdenet_jax.data.notes import warn
from sdenet_jax.data.recordings.splitting import are_restarts, group, labelled_rows, split_at
from sdenet_jax.data.recordings.variables import without
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.options import Names, Options

# Other words for a missing value, such as "none" and "-", are as often the name of a control.
_BLANK = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "?"}
_Course = Literal["constant", "along", "restarts", "parallel"]
MOST_GROUPS = 8
Labels = NDArray[np.str_]


def grouped(table: Table, times: Floats | None, options: Options) -> Table:
    """With a group in every row, and with the groups among the labels if they are ones."""
    if table.groups is None:
        return table
    column = _filled(table, table.groups, times, options)
    names, sets = np.array(column.cells), list(labelled_rows(table).values())
    place, others = table.groups_among_labels, joined_labels(table.labels)
    if all(len(set(names[rows])) == 1 for rows in sets):
        # The experiments keep the names that they have without the option, but say nothing twice.
        named = [f"/{name}/" in f"/{own}/" for name, own in zip(names, others, strict=False)]
        is_label = place is not None and not (named and all(named))
    else:
        sets = list(group(joined_labels(table.labels + table.keys)).values()) or sets
        courses = [_course(names[rows], None if times is None else times[rows]) for rows in sets]
        # Without any label, time starting again marks experiments, which keep their numbers.
        is_split = not others and place is None and options.get("split") is None
        is_label = "parallel" in courses or ("restarts" in courses and not is_split)
        along = [rows for rows, course in zip(sets, courses, strict=True) if course == "along"]
        remedy = f"name it in --experiment-column too{', with the others' * bool(others)}."
        if along and is_label:
            raise InputError(
                f"{column.place(along[0][0])}: the group changes along this series, but elsewhere "
                f"time starts again with it. Add a column that names each experiment, or {remedy}"
            )
        if along and (times is None or any(_flickers(names[r], times[r]) for r in along)):
            warn(
                f"{table.source}: {quote(column.name)} was taken to change along a series. If "
                f"each group is a recording of its own, {remedy}"
            )
    labels = list(table.labels)
    if is_label:
        labels.insert(place or 0, column)
    return replace(table, groups=column, labels=labels)


def _filled(table: Table, column: Column, times: Floats | None, options: Options) -> Column:
    """A blank takes the group of its experiment, if that has only one."""
    numbers, words = missing_codes(options.get("missing"))
    codes, spelled = _BLANK | (set(words) - {"none"}), column.spelled
    gone = {name for name in set(spelled) if as_code(name) in codes or as_number(name) in numbers}
    names = np.array(["" if name in gone else name for name in spelled])
    for rows in _experiments(table, times) if gone else ():
        names[rows] = _without_blanks(names[rows], lambda i, rows=rows: column.place(rows[i]))
    if gone:
        first = next(row for row, name in enumerate(spelled) if name in gone)
        warn(f"{column.place(first)}: rows without a group took their experiment's.")
    return replace(column, content=names.tolist())


def _experiments(table: Table, times: Floats | None) -> list[Rows]:
    if table.labels or table.keys:
        return list(labelled_rows(table).values())
    runs = split_at(np.diff(table.blocks) > 0 if times is None else np.diff(times) < 0)
    is_split = times is None or are_restarts([times[run] for run in runs])
    return runs if is_split else [np.arange(len(table.blocks))]


def _without_blanks(names: Labels, place: Callable[[int], str]) -> Labels:
    """The groups of one experiment's rows."""
    written, blank = set(names.tolist()) - {""}, names == ""
    if blank.any() and len(written) != 1:
        raise InputError(f"{place(int(blank.argmax()))}: the group is missing. Fill it in.")
    return np.where(blank, min(written), names)


def _course(names: Labels, times: Floats | None) -> _Course:
    """How the groups follow one another in rows that no other column tells apart."""
    if len(set(names)) == 1:
        return "constant"
    if times is None:
        return "along"
    runs = split_at(np.diff(times) < 0)
    if are_restarts([times[run] for run in runs]):
        if all(len(set(names[run])) == 1 for run in runs):
            return "restarts"
        return "parallel" if any(_share_times(names[r], times[r]) for r in runs) else "along"
    blocks = [times[rows] for rows in split_at(names[1:] != names[:-1])]
    spans = np.array(sorted((own.min(), own.max()) for own in blocks))
    overlap = len(blocks) == len(set(names)) and (spans[1:, 0] < spans[:-1, 1]).any()
    return "parallel" if overlap or _share_times(names, times) else "along"


def _share_times(names: Labels, times: Floats) -> bool:
    """One time in two groups is rather a slip, or the moment of the change written twice."""
    moments = [time for time, _ in set(zip(times.tolist(), names.tolist(), strict=True))]
    distinct, counts = np.unique(moments, return_counts=True)
    return bool((counts > 1).sum() > 1 or (counts[0] > 1 and len(distinct) > 1))


def _flickers(names: Labels, times: Floats) -> bool:
    """As it would if recordings at different times were taken for one."""
    names = names[np.argsort(times, kind="stable")]
    return bool((names[1:] != names[:-1]).sum() > max(2, len(names) / 3))


def groups_at(wanted: Floats, times: Floats, names: Labels, place: Callable[[int], str]) -> Labels:
    """The group at each wanted time, from one experiment's records, each holding until the next."""
    order = np.argsort(times, kind="stable")
    times, names = times[order], names[order]
    for k in np.flatnonzero((np.diff(times) == 0) & (names[1:] != names[:-1])):
        raise InputError(
            f"{place(order[k + 1])}: one time is in the groups {quote(str(names[k]))} and "
            f"{quote(str(names[k + 1]))}. Correct one. If these are different recordings, give "
            "--experiment-column or --split."
        )
    latest = np.searchsorted(times, wanted, side="right") - 1
    if latest[0] < 0 and len(set(names)) > 1:
        raise InputError(f"{place(order[0])}: other files start earlier. Give the group from then.")
    return names[np.maximum(latest, 0)]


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


def as_groups(series: TimeSeries, name: str, inputs: Names | None) -> TimeSeries:
    """Turn a variable into the groups. One that is among `inputs` stays a variable too."""
    if name in series.left_out:
        raise InputError(f"--groups: {quote(name)} was left out already. Give groups= to read().")
    known = series.nodes + series.inputs
    index = find(name, known, "--groups", "variable")
    name, is_node, labels = known[index], index < len(series.nodes), []
    stays = name in matching(inputs, known)
    for e in series.experiments:
        values = np.hstack([e.values, e.inputs])[:, index]
        values = np.exp(values) if series.log and is_node else values
        written = ["" if np.isnan(value) else f"{value + 0.0:.12g}" for value in values]
        # An input need not be recorded in every row, nor a node in the rows of inputs alone.
        own = np.where(e.measured & (is_node and not stays), written, filled_forward(written))
        labels.append(_without_blanks(own, lambda i, e=e: f"Experiment {e.name!r}, row {i}"))
    return without(with_groups(series, labels, name), [] if stays else [name])
