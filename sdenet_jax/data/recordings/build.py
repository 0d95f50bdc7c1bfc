"""A table to the recordings that it holds."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.columns.numerals import decimal_mark, is_missing, read_numbers
from sdenet_jax.data.columns.times import Times, read_times
from sdenet_jax.data.grids.sheet import Column, Table
from sdenet_jax.data.layouts.roles import Roles, assign_roles
from sdenet_jax.data.limits import check_cells, check_variables
from sdenet_jax.data.names import matching
from sdenet_jax.data.options import Options
from sdenet_jax.data.recordings.splitting import (
    Rows,
    are_restarts,
    check_spelling,
    group,
    read_labels,
    split_at,
    split_rows,
)
from sdenet_jax.errors import InputError


@dataclass(frozen=True)
class Recording:
    """One experiment with its own variables and its own unit of time, sorted by time."""

    label: str
    """Empty if the table did not name it."""
    times: Times
    names: list[str]
    values: NDArray[np.float64]
    place: Callable[[int, int], str]
    """Where the value in a row and a column came from."""


def to_recordings(
    table: Table, options: Options, warnings: list[str]
) -> tuple[list[Recording], list[str]]:
    """The recordings, and every name that --ignore could have meant."""
    roles = assign_roles(table, options, warnings)
    known = [column.name for column in table.columns]
    roles, blocks = _without_unused_rows(roles, np.array(table.blocks), table.source)
    variables = None
    if roles.variable:
        variables = read_labels(roles.variable)
        known += list(dict.fromkeys(variables))
        ignored = matching(options.ignore, known)
        roles, variables, blocks = _without_variables(roles, variables, blocks, ignored)
        if not variables:
            raise InputError(f"{table.source}: --ignore leaves no variable.")
    check_variables(len(set(variables or roles.values)), table.source)
    timed = [roles.time] if roles.time else []
    decimal = options.decimal or decimal_mark(roles.values + timed, table.delimiter)
    values = np.column_stack([read_numbers(column, decimal) for column in roles.values])
    if roles.time:
        times = read_times(roles.time, decimal, options.date_order, table.time_unit)
        parts = _split_timed(roles, variables, times.values, blocks, options, warnings)
    else:
        parts = _split_untimed(roles, blocks, options, warnings)
        times = _count_steps(parts, variables, len(blocks), options.step or 1.0)
    recordings = []
    for label, rows in parts:
        rows = rows[np.argsort(times.values[rows], kind="stable")]
        if variables:
            recordings.append(_pivot(label, rows, times, variables, values[:, 0], roles.values[0]))
        else:
            recordings.append(_slice(label, rows, times, values, roles.values))
    return recordings, known


def _take(roles: Roles, rows: list[int]) -> Roles:
    return Roles(
        roles.time and roles.time.take(rows),
        [column.take(rows) for column in roles.labels],
        [column.take(rows) for column in roles.values],
        roles.variable and roles.variable.take(rows),
        roles.counter and roles.counter.take(rows),
    )


def _without_unused_rows(roles: Roles, blocks: Rows, source: str) -> tuple[Roles, Rows]:
    """Rows with neither a time nor a value divide the table as blank lines do."""
    if roles.time is None:
        return roles, blocks
    unused = [
        is_missing(cell) and all(is_missing(column.cells[row]) for column in roles.values)
        for row, cell in enumerate(roles.time.cells)
    ]
    if not any(unused):
        return roles, blocks
    if all(unused):
        raise InputError(f"{source} has neither times nor values.")
    rows = [row for row, skip in enumerate(unused) if not skip]
    return _take(roles, rows), (blocks + np.cumsum(unused))[rows]


def _without_variables(
    roles: Roles, variables: list[str], blocks: Rows, ignored: set[str]
) -> tuple[Roles, list[str], Rows]:
    if ignored.isdisjoint(variables):
        return roles, variables, blocks
    # Merged labels must be filled in while the rows that carry them are still there.
    labels = [replace(column, cells=read_labels(column)) for column in roles.labels]
    rows = [row for row, name in enumerate(variables) if name not in ignored]
    return _take(replace(roles, labels=labels), rows), [variables[i] for i in rows], blocks[rows]


def _labelled(roles: Roles, count: int) -> dict[str, Rows]:
    if not roles.labels:
        return {"": np.arange(count)}
    keys = list(zip(*map(read_labels, roles.labels), strict=True))
    # With a slash in a label, two different pairs could join into the same name.
    joint = "/" if len({"/".join(key) for key in keys}) == len(set(keys)) else " | "
    return group([joint.join(key) for key in keys])


def _numbered(label: str, parts: list[Rows]) -> list[tuple[str, Rows]]:
    numbered = label and len(parts) > 1
    return [(f"{label}/{k + 1}" if numbered else label, rows) for k, rows in enumerate(parts)]


def _split_timed(
    roles: Roles,
    variables: list[str] | None,
    times: NDArray[np.float64],
    blocks: Rows,
    options: Options,
    warnings: list[str],
) -> list[tuple[str, Rows]]:
    place = (roles.time or roles.values[0]).place
    groups = _labelled(roles, len(times))
    if roles.labels:
        keys = list(zip(times, variables or times, strict=True))
        check_spelling(groups, keys, roles.labels[0].place)
    if roles.variable and variables:
        owner = {row: label for label, rows in groups.items() for row in rows.tolist()}
        keys = [(owner[row], time) for row, time in enumerate(times)]
        check_spelling(group(variables), keys, roles.variable.place)
    how = options.split or ("none" if roles.labels else None)
    doubts: list[str] = []

    def split(rows: Rows) -> list[Rows]:
        found = split_rows(times[rows], blocks[rows], how, lambda i: place(rows[i]), doubts)
        if options.split is None and len(found) == 1:
            _note_repeats(times[rows], bool(roles.labels), place(rows[0]), doubts)
        return [rows[part] for part in found]

    parts = []
    for label, rows in groups.items():
        if variables and how != "blank-lines":
            parts += _numbered(label, _split_long(rows, variables, split, place))
        else:
            parts += _numbered(label, split(rows))
    # Each kind of doubt is told once, at its first place.
    warnings.extend({text.rpartition(": ")[2]: text for text in reversed(doubts)}.values())
    return parts


def _note_repeats(
    times: NDArray[np.float64], labelled: bool, where: str, warnings: list[str]
) -> None:
    distinct = len(np.unique(times))
    if distinct == len(times):
        return
    if labelled and are_restarts([times[run] for run in split_at(np.diff(times) < 0)]):
        remedy = "If each pass is a recording of its own, give --split restarts."
    elif not labelled and 2 * distinct <= len(times):
        remedy = "If a column tells recordings apart, name it in --experiment-column."
    else:
        return
    warnings.append(f"{where}: equal times were taken for repeated measurements. {remedy}")


def _split_long(
    rows: Rows,
    variables: list[str],
    split: Callable[[Rows], list[Rows]],
    place: Callable[[int], str],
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


def _split_untimed(
    roles: Roles, blocks: Rows, options: Options, warnings: list[str]
) -> list[tuple[str, Rows]]:
    if options.split == "restarts":
        raise InputError("--split restarts needs times, so it cannot be used with --step.")
    parts = []
    for label, rows in _labelled(roles, len(blocks)).items():
        starts = np.diff(blocks[rows]) > 0
        if options.split == "none" or (options.split is None and (label or starts.all())):
            starts[:] = False
        if options.split is None and not label and roles.counter and roles.counter.cells[0]:
            # Frames that were concatenated keep their row numbers, which start again.
            starts |= np.array(roles.counter.cells[1:]) == roles.counter.cells[0]
        if options.split is None and starts.any():
            where = roles.values[0].place(rows[starts.argmax() + 1])
            if roles.variable:
                raise InputError(f"{where}: say with --split whether an experiment starts here.")
            warnings.append(f"{where}: a new experiment starts here. If not, give --split none.")
        parts += _numbered(label, [rows[part] for part in split_at(starts)])
    return parts


def _count_steps(
    parts: list[tuple[str, Rows]], variables: list[str] | None, count: int, step: float
) -> Times:
    times = np.zeros(count)
    for _, rows in parts:
        for own in group([variables[row] if variables else "" for row in rows]).values():
            times[rows[own]] = step * np.arange(len(own))
    return Times(times)


def _slice(
    label: str, rows: Rows, times: Times, values: NDArray[np.float64], columns: list[Column]
) -> Recording:
    return Recording(
        label,
        replace(times, values=times.values[rows]),
        [column.name for column in columns],
        values[rows],
        lambda row, variable: columns[variable].place(rows[row]),
    )


def _pivot(
    label: str,
    rows: Rows,
    times: Times,
    variables: list[str],
    values: NDArray[np.float64],
    column: Column,
) -> Recording:
    """A row per time, and a further one for each repeated measurement."""
    names = list(dict.fromkeys(variables[row] for row in np.sort(rows)))
    position = {name: i for i, name in enumerate(names)}
    repeats: dict[tuple[float, str], int] = {}
    slots: dict[tuple[float, int], int] = {}
    origin = {}
    for row, time in zip(rows.tolist(), times.values[rows].tolist(), strict=True):
        repeat = repeats[time, variables[row]] = repeats.get((time, variables[row]), -1) + 1
        origin[slots.setdefault((time, repeat), len(slots)), position[variables[row]]] = row
    check_cells(len(slots), len(names), column.place(rows[0]))
    wide = np.full((len(slots), len(names)), np.nan)
    wide[tuple(np.array(list(origin)).T)] = values[list(origin.values())]
    return Recording(
        label,
        replace(times, values=np.array([time for time, _ in slots])),
        names,
        wide,
        lambda row, variable: f"{column.place(origin[row, variable])} ({names[variable]!r})",
    )
