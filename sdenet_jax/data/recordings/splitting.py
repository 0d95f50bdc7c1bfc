"""Which rows belong to which experiment."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.grids.sheet import Column
from sdenet_jax.data.names import fold, quote, tidy
from sdenet_jax.data.spreadsheet import unescape_name
from sdenet_jax.errors import InputError

Rows = NDArray[np.intp]
Place = Callable[[int], str]


def read_labels(column: Column) -> list[str]:
    """The column's names. One written only once, as in merged cells, holds until the next."""
    spelled = {cell: _label(cell) for cell in set(column.cells)}
    labels = [spelled[cell] for cell in column.cells]
    if "" not in labels:
        return labels
    written = [label for label in labels if label]
    merged = len(set(written)) == len(written) or 2 * len(written) <= len(labels)
    if not labels[0] or not merged:
        raise InputError(f"{column.place(labels.index(''))}: the name is missing. Fill it in.")
    for row in range(1, len(labels)):
        labels[row] = labels[row] or labels[row - 1]
    return labels


def _label(cell: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", tidy(unescape_name(cell)))


def group(labels: Sequence[str]) -> dict[str, Rows]:
    """The rows of each label, in order of first appearance."""
    groups: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        groups.setdefault(label, []).append(row)
    return {label: np.array(rows) for label, rows in groups.items()}


def check_spelling(groups: dict[str, Rows], keys: Sequence[object], place: Place) -> None:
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


def split_rows(
    times: NDArray[np.float64], blocks: Rows, how: str | None, place: Place, warnings: list[str]
) -> list[Rows]:
    """The experiments among rows that carry no label."""
    if how == "none":
        return [np.arange(len(times))]
    if how == "blank-lines":
        return split_at(np.diff(blocks) > 0)
    if how == "restarts":
        return split_at(np.diff(times) < 0)
    parts = _split_on_dividers(times, blocks, place, warnings)
    return [
        part[rows]
        for part in parts
        for rows in _split_on_restarts(times[part], lambda i, p=part: place(p[i]), warnings)
    ]


def _split_on_dividers(
    times: NDArray[np.float64], blocks: Rows, place: Place, warnings: list[str]
) -> list[Rows]:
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
            warnings.append(
                f"{place(row)}: time carries on after a blank line, which was taken to start a "
                "new experiment. For one recording, give --split none."
            )
        else:
            warnings.append(
                f"{place(row)}: time carries on after a blank line, so the recording does too. "
                "If a new experiment starts here, give --split blank-lines."
            )
    return split_at(starts)


def _split_on_restarts(times: NDArray[np.float64], place: Place, warnings: list[str]) -> list[Rows]:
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
        warnings.append(
            f"{place(runs[1][0])}: the times are out of order and were sorted into one recording. "
            "If a new experiment starts wherever time goes back, give --split restarts."
        )
        return [np.arange(len(times))]
    raise InputError(
        f"{place(runs[1][0])}: time goes back. If that starts a new experiment, give --split "
        "restarts; if the rows are one recording out of order, give --split none."
    )


def are_restarts(runs: Sequence[NDArray[np.float64]]) -> bool:
    """Do the runs look like recordings on one schedule, which a shuffle hardly ever does?"""
    distinct = [set(run.tolist()) for run in runs]
    fewest = min(map(len, distinct))
    if len(runs) < 2 or fewest < 2:
        return False
    if len({min(times) for times in distinct}) == 1:
        return True
    return fewest >= 3 and all(one & other for one, other in pairwise(distinct))
