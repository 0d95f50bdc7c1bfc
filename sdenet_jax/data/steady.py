"""A table of steady states, matched by name to the variables of a series."""

import math
import re
from dataclasses import replace
from itertools import compress, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.columns.column import Column, decimal_mark, is_missing
from sdenet_jax.data.columns.missing import blank_codes, without_words
from sdenet_jax.data.design import PERTURBATION_PREFIX, log_level
from sdenet_jax.data.grids.files import to_grids
from sdenet_jax.data.grids.sheet import Grid, Sheet, cell_text
from sdenet_jax.data.layouts.header import filled, name_in, without_empty_margin
from sdenet_jax.data.names import as_number, find, fold, listing, matching, quote
from sdenet_jax.data.notes import warn
from sdenet_jax.data.recordings.variables import NO_LOGARITHM
from sdenet_jax.data.series import SteadyStates, TimeSeries
from sdenet_jax.data.vocabulary import LABEL
from sdenet_jax.errors import InputError
from sdenet_jax.options import Options

_SEARCHED_ROWS = 300
_UNTOUCHED = re.compile(r"wt|wild[ _-]?type|control|ctrl|none|-+", re.I)
_LEVEL = re.compile(r"\s*=\s*[-+]?\d*[.,]?\d+(e[-+]?\d+)?$", re.I)
_SEPARATOR = re.compile(r"[;|]|(?<!\d[eE])(?<!=)\+|,(?!\d+(?:$|[\s,;+|]))")


def with_steady_states(series: TimeSeries, data: Any, options: Options) -> TimeSeries:
    """Values and clamps are in the units of measurement, even for a log series."""
    try:
        grids = to_grids(data, {"encoding": options.get("encoding")})
    except InputError as error:
        raise InputError(f"--steady-state: {error}") from error
    tables = [_states(_as_sheet(grid), series, options) for grid in grids]
    steady = SteadyStates(*map(np.concatenate, zip(*tables, strict=True)))
    _compare_levels(series, steady)
    return replace(series, steady=steady)


def _as_sheet(grid: Grid) -> Sheet:
    if isinstance(grid, Sheet):
        return without_empty_margin(grid)
    names, values = getattr(grid, "names", None), getattr(grid, "values", ())
    if names is None:
        raise InputError(
            f"--steady-state: {grid.source} does not name its columns. Give a table or a DataFrame."
        )
    rows = [list(names), *([*map(cell_text, row)] for row in values)]
    return Sheet(grid.source, grid.name, rows, range(len(rows)), header_rows=1)


def _columns(sheet: Sheet, series: TimeSeries) -> list[Column]:
    """Those under the row that names the most variables."""
    known = set(map(fold, series.nodes + series.inputs + series.left_out))

    def count(cells: list[str]) -> int:
        return len({fold(name_in(cell, sheet)) for cell in cells} & known)

    used = [row for row, cells in enumerate(sheet.rows) if any(cells)]
    header = max(used[:_SEARCHED_ROWS], key=lambda row: count(sheet.rows[row]))
    body = [row for row in used if row > header]
    # Read the wrong way round, a square table of knock-outs would reverse every link.
    above = [sheet.rows[row] for row in used if row < header]
    is_turned = any(filled(row) >= len(sheet.rows[header]) - 1 > 1 for row in above)
    if is_turned or not body or not count(sheet.rows[header]):
        raise InputError(
            f"{sheet.source} needs a header that names variables of the time series, such as "
            f"{listing(series.nodes, 3)}, and below it a row for each steady state. Put the "
            "variables in columns, under a single header row."
        )
    names = [name_in(cell, sheet) for cell in sheet.rows[header]]
    if all(len(sheet.rows[row]) == len(names) + 1 and sheet.rows[row][-1] for row in body):
        names.insert(0, "")  # R writes no cell above the row names.
    table = zip_longest(names, *(sheet.rows[row] for row in body), fillvalue="")
    return [
        Column(name, cells, lambda i, name=name: f"{sheet.place(body[i])}, column {quote(name)}")
        for name, *cells in table
    ]


def _states(sheet: Sheet, series: TimeSeries, options: Options) -> tuple[NDArray, NDArray, NDArray]:
    """The values, inputs and clamps of one table."""
    columns = _columns(sheet, series)
    variables, knockouts = _roles(columns, series, options, sheet.source)
    read = without_words(list(variables.values()), options)
    variables = dict(zip(variables, read, strict=True))
    decimal = options.get("decimal") or decimal_mark(list(variables.values()), sheet.delimiter)
    nodes, rows = len(series.nodes), len(columns[0])
    table = np.full((rows, nodes + len(series.inputs)), np.nan)
    for index, column in variables.items():
        table[:, index] = column.numbers(decimal)
    values, inputs = table[:, :nodes], table[:, nodes:]
    for warning in blank_codes(values, series.nodes, options.get("missing"), may_guess=True):
        warn(f"Among the steady states, {warning}")
    if absent := [name for index, name in enumerate(series.nodes) if index not in variables]:
        warn(f"{sheet.source} has no column for {listing(absent)}, so taken as missing.")
    absent = compress(series.inputs, np.isnan(inputs).sum(axis=0))
    unknown = [name for name in absent if not name.startswith(PERTURBATION_PREFIX)]
    if unknown:
        warn(f"Where {sheet.source} gives no {listing(unknown)}, it was taken to be 0.")

    clamps, is_kept = np.full((rows, nodes), np.nan), np.ones(rows, bool)
    for row, cell in enumerate(knockouts.cells):
        for node, level in _clamps(cell, series, knockouts.place(row)).items():
            if node >= nodes:
                is_kept[row] = False
            else:
                clamps[row, node] = log_level(series, node, level) if series.log else level
    if not is_kept.all():
        warn(
            f"{(~is_kept).sum()} of the steady states in {sheet.source} knock out a variable that "
            "is not modelled, and were left out."
        )
    values[~np.isnan(clamps)] = np.nan
    if series.log:
        values = _logarithms(series, values, variables)
    is_kept &= ~np.isnan(values).all(axis=1)
    if not is_kept.any():
        raise InputError(f"{sheet.source} has no steady state with a measurement that can be used.")
    return values[is_kept], np.nan_to_num(inputs[is_kept]), clamps[is_kept]


def _roles(
    columns: list[Column], series: TimeSeries, options: Options, source: str
) -> tuple[dict[int, Column], Column]:
    """The columns of nodes and inputs by their index, and that of the knock-outs."""
    modelled = series.nodes + series.inputs
    known = modelled + series.left_out
    position, folded = {name: i for i, name in enumerate(known)}, set(map(fold, known))
    ignored = matching(options.get("ignore"), [column.name for column in columns])
    variables, knockouts, labels = {}, [], []
    for column in columns:
        is_named = fold(column.name) in folded
        is_index = column is columns[0] and column.means("row", "variable")
        if column.name in ignored or (not column.name and column.is_empty):
            continue
        if not is_named and column.means("knockout"):
            knockouts.append(column)
        elif not is_named and (column.means(*LABEL, "note") or is_index):
            labels.append(column)
        else:
            index = position.get(column.name)
            index = find(column.name, known, source, "variable") if index is None else index
            if index < len(modelled) and variables.setdefault(index, column) is not column:
                raise InputError(f"{source} has two columns for {quote(known[index])}. Keep one.")
    if len(knockouts) > 1:
        raise InputError(f"{source} has several columns of knock-outs. Put them in one, as A;B.")
    # A knock-out that passed for an untouched system would turn its links around.
    for column in [] if knockouts else [each for each in labels if each.kind == "words"]:
        for row, cell in enumerate(column.cells):
            if folded & {fold(word) for word in [cell, *re.findall(r"[^\W_Δ]+", cell)]}:
                raise InputError(
                    f"{column.place(row)}: {quote(cell)} seems to name a node. If it was knocked "
                    "out, say so in a column `knockout`. If not, add that column, left empty."
                )
    return variables, knockouts[0] if knockouts else replace(columns[0], content=[])


def _clamps(cell: str, series: TimeSeries, place: str) -> dict[int, float]:
    """Levels by node, from `A`, `A=0.5` or a list of them. Left-out variables follow the nodes."""
    known = series.nodes + series.left_out
    if cell in known:
        return {known.index(cell): 0.0}
    if is_missing(cell) or _UNTOUCHED.fullmatch(cell):
        return {}

    def is_one(entry: str) -> bool:
        """A name may itself hold spaces and separators."""
        return _LEVEL.sub("", entry) in known

    entries = [cell] if is_one(cell) else _SEPARATOR.split(cell)
    clamps = {}
    for entry in filter(None, (re.sub(r"\s*=\s*", "=", entry).strip() for entry in entries)):
        for part in [entry] if is_one(entry) else entry.split():
            name, _, level = part.rpartition("=") if "=" in part else (part, "", "0")
            if name in series.inputs:
                raise InputError(f"{place}: {quote(name)} is an input. Give it a column instead.")
            node = find(name, known, place, "node")
            number = as_number(level.replace(",", "."))
            if not math.isfinite(number) or clamps.setdefault(node, number) != number:
                raise InputError(f"{place}: {quote(name)} needs one level, a number after =.")
    return clamps


def _logarithms(series: TimeSeries, values: NDArray, variables: dict[int, Column]) -> NDArray:
    for row, node in np.argwhere(values < 0)[:1]:
        raise InputError(f"{variables[node].place(row)}: {values[row, node]:g} {NO_LOGARITHM}")
    logarithms = np.log(np.where(values == 0, 1, values))
    for node in np.flatnonzero((values == 0).any(axis=0)).tolist():
        logarithms[values[:, node] == 0, node] = log_level(series, node, 0.0)
        warn(
            "--log: zeros among the steady states were replaced by half the variable's least value "
            "in the time series."
        )
    return logarithms


def _compare_levels(series: TimeSeries, steady: SteadyStates) -> None:
    """Both kinds of data share their basal rates, so links would have to explain an offset."""
    timed = np.ma.masked_invalid(series.stacked())
    low, high = timed.min(0), timed.max(0)
    usual = np.ma.median(np.ma.masked_invalid(steady.values), axis=0)
    if (np.ma.abs(usual - (low + high) / 2) > 1.5 * (high - low)).mean() > 0.5:
        warn(
            "Most variables' steady states lie far outside the range of their time series. Check "
            "that both are in the same units, and were normalised together."
        )
