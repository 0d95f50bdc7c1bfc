"""Which rows belong to which experiment."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.columns.column import Floats, Rows
from sdenet_jax.data.layouts.table import Table, joined_labels
from sdenet_jax.data.names import fold, quote
from sdenet_jax.data.notes import warn
from sdenet_jax.errors import InputError

Place = Callable[[int], str]


def labelled_rows(table: Table) -> dict[str, Rows]:
    return group(joined_labels(table.labels)) or {"": np.arange(len(table.blocks))}


def group(labels: Sequence[str]) -> dict[str, Rows]:
    """The rows of each label, in order of first appearance."""
    groups: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        groups.setdefault(label, []).append(row)
    return {label: np.array(rows) for label, rows in groups.items()}


def _numbered(label: str, parts: list[Rows]) -> list[tuple[str, Rows]]:
    numbered = label and len(parts) > 1
    return [(f"{label}/{k + 1}" if numbered else label, rows) for k, rows in enumerate(parts)]


def split_timed(
    table: Table, variables: list[str], times: Floats, told: str | None
) -> list[tuple[str, Rows]]:
    place = (table.time or table.columns[0]).place
    groups = labelled_rows(table)
    if table.labels:
        keys = list(zip(times, variables or times, strict=True))
        _check_spelling(groups, keys, table.labels[0].place)
    if variables:
        owner = {row: label for label, rows in groups.items() for row in rows.tolist()}
        keys = [(owner[row], time) for row, time in enumerate(times)]
        _check_spelling(group(variables), keys, table.keys[0].place)
    # A group may hold several experiments, so it does not name them as other labels do.
    is_named = any(column is not table.groups for column in table.labels)
    how = told or ("none" if is_named else None)

    def split(rows: Rows) -> list[Rows]:
        found = _split_rows(times[rows], table.blocks[rows], how, lambda i: place(rows[i]))
        if told is None and len(found) == 1:
            _note_repeats(times[rows], bool(table.labels), place(rows[0]))
        return [rows[part] for part in found]

    parts = []
    for label, rows in groups.items():
        if variables and how != "blank-lines":
            parts += _numbered(label, _split_long(rows, variables, split, place))
        else:
            parts += _numbered(label, split(rows))
    return parts


def _note_repeats(times: Floats, labelled: bool, where: str) -> None:
    distinct = len(np.unique(times))
    if distinct == len(times):
        return
    if labelled and are_restarts([times[run] for run in split_at(np.diff(times) < 0)]):
        remedy = "If each pass is a recording of its own, give --split restarts."
    elif not labelled and 2 * distinct <= len(times):
        remedy = (
            "If a column tells recordings apart, name it in --experiment-column; if it names "
            "variables, give --layout long."
        )
    else:
        return
    _doubt(f"{where}: equal times were taken for repeated measurements. {remedy}")


def _split_long(
    rows: Rows, variables: list[str], split: Callable[[Rows], list[Rows]], place: Place
) -> list[Rows]:
    """Time starts again with every variable, so each variable's rows are split on their own."""
    own_rows = [rows[part] for part in group([variables[row] for row in rows]).values()]
    pieces = [split(own) for own in own_rows]
    if all(len(own) == 1 for own in pieces):
        return [rows]
    if len(set(map(len, pieces))) == 1:
        parts = [np.sort(np.concatenate(same)) for same in zip(*pieces, strict=True)]
        if _follow_one_another(parts) or _follow_one_another(own_rows):
            return parts
    restart = next(own[1][0] for own in pieces if len(own) > 1)
    raise InputError(
        f"{place(restart)}: time starts again, but not for every variable alike. "
        "Add an experiment column, or give --split blank-lines or --split none."
    )


def _follow_one_another(parts: list[Rows]) -> bool:
    return bool((np.diff(np.concatenate(parts)) > 0).all())


def split_untimed(table: Table, told: str | None) -> list[tuple[str, Rows]]:
    if told == "restarts":
        raise InputError("--split restarts needs times, so it cannot be used with --step.")
    parts = []
    for label, rows in labelled_rows(table).items():
        starts = np.diff(table.blocks[rows]) > 0
        if told == "none" or (told is None and (label or starts.all())):
            starts[:] = False
        if told is None and starts.any():
            where = table.columns[0].place(rows[starts.argmax() + 1])
            if table.keys:
                raise InputError(f"{where}: say with --split whether an experiment starts here.")
            warn(f"{where}: a new experiment starts here. If not, give --split none.")
        parts += _numbered(label, [rows[part] for part in split_at(starts)])
    return parts


def _check_spelling(groups: dict[str, Rows], keys: Sequence[object], place: Place) -> None:
    """Refuse labels such as ctl and Ctl whose rows fit together like those of one label."""
    first_spelling: dict[str, str] = {}
    for label, rows in groups.items():
        other = first_spelling.setdefault(fold(label), label)
        if other != label and {keys[i] for i in rows}.isdisjoint(keys[i] for i in groups[other]):
            raise InputError(
                f"{place(rows[0])}: {quote(label)} looks like another spelling of {quote(other)}. "
                "Spell them alike, or make them clearly different."
            )


def split_at(changes: NDArray[np.bool_]) -> list[Rows]:
    """Runs of rows, given for each row but the first whether a new run starts there."""
    return np.split(np.arange(len(changes) + 1), np.flatnonzero(changes) + 1)


def _split_rows(times: Floats, blocks: Rows, how: str | None, place: Place) -> list[Rows]:
    """The experiments among rows that carry no label."""
    if how == "none":
        return [np.arange(len(times))]
    if how == "blank-lines":
        return split_at(np.diff(blocks) > 0)
    if how == "restarts":
        return split_at(np.diff(times) < 0)
    parts = _split_on_dividers(times, blocks, place)
    found = [(p, _split_on_restarts(times[p], lambda i, p=p: place(p[i]))) for p in parts]
    return [part[rows] for part, runs in found for rows in runs]


def _doubt(text: str) -> None:
    """Each kind of doubt is told once, at its first place."""
    warn(text, kind=text.rpartition(": ")[2])


def _split_on_dividers(times: Floats, blocks: Rows, place: Place) -> list[Rows]:
    divided = np.diff(blocks) > 0
    parts = split_at(divided)
    lone = [np.ptp(times[part]) == 0 for part in parts]
    if len(parts) == 1 or all(lone):
        return [np.arange(len(times))]
    steps = np.abs(np.diff(times))
    usual = steps[~divided].max()
    regular = len({len(part) for part in parts}) == 1 and (len(parts) > 2 or blocks[0] > 0)
    starts = np.zeros_like(divided)
    for k, (before, after) in enumerate(pairwise(parts)):
        row = after[0]
        if lone[k] or lone[k + 1]:
            continue
        earlier, later = times[before], times[after]
        goes_back = later.min() <= earlier.min() or times[row] < times[row - 1]
        if goes_back and later.max() > earlier.min():
            starts[row - 1] = True
        elif regular or steps[row - 1] > 3 * usual:
            starts[row - 1] = True
            _doubt(
                f"{place(row)}: time carries on after a blank line, which was taken to start a "
                "new experiment. For one recording, give --split none."
            )
        else:
            _doubt(
                f"{place(row)}: time carries on after a blank line, so the recording does too. "
                "If a new experiment starts here, give --split blank-lines."
            )
    return split_at(starts)


def _split_on_restarts(times: Floats, place: Place) -> list[Rows]:
    steps = np.diff(times)
    if (steps >= 0).all() or (steps <= 0).all():
        return [np.arange(len(times))]
    runs = split_at(steps < 0)
    if are_restarts([times[run] for run in runs]):
        return runs
    backwards = split_at(steps > 0)
    if are_restarts([times[run] for run in backwards]):
        return backwards
    gaps = np.diff(np.sort(times))
    shuffled = len(times) < 3 * len(runs) or sum(len(run) > 1 for run in runs) == 1
    if gaps.all() and (shuffled or np.allclose(gaps, gaps[0], atol=0)):
        _doubt(
            f"{place(runs[1][0])}: the times are out of order and were sorted into one recording. "
            "If a new experiment starts wherever time goes back, give --split restarts."
        )
        return [np.arange(len(times))]
    raise InputError(
        f"{place(runs[1][0])}: time goes back. If that starts a new experiment, give --split "
        "restarts; if the rows are one recording out of order, give --split none."
    )


def are_restarts(runs: Sequence[Floats]) -> bool:
    """Do the runs look like recordings on one schedule, which a shuffle hardly ever does?"""
    distinct = [set(run.tolist()) for run in runs]
    fewest = min(map(len, distinct))
    if len(runs) < 2 or fewest < 2:
        return False
    if len({min(times) for times in distinct}) == 1:
        return True
    return fewest >= 3 and all(one & other for one, other in pairwise(distinct))
