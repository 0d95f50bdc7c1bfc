"""What is known about the links before the data are seen."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.columns.column import is_number, to_number
from sdenet_jax.data.grids.files import read_sheet
from sdenet_jax.data.grids.sheet import Sheet, frame_sheet, is_frame
from sdenet_jax.data.layouts.header import without_empty_margin
from sdenet_jax.data.limits import check_variables
from sdenet_jax.data.names import find, fold, matches, quote, select, split_list, tidy
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.data.spreadsheet import unescape_name
from sdenet_jax.data.vocabulary import means
from sdenet_jax.errors import InputError
from sdenet_jax.options import Names

_HEADINGS = (
    ("source", "from", "regulator", "tf"),
    ("target", "to"),
    ("probability", "prob", "prior", "p"),
)


def link_prior(
    series: TimeSeries, prior: Any = None, regulators: Names | os.PathLike[str] | None = None
) -> NDArray[np.float64]:
    """Prior probabilities of links as [target, source], with the inputs after the nodes.

    NaN means that nothing is known, 0 forbids a link and 1 forces it. `prior` is a file or a
    DataFrame of source, target and probability. `regulators` are the only nodes that may drive
    others: names, globs or a file of names.
    """
    count = len(series.nodes)
    check_variables(count, "The data")
    table = np.full((count, count + len(series.inputs)), np.nan)
    barred = np.zeros(table.shape, dtype=bool)
    if regulators is not None:
        allowed = _regulators(series, regulators)
        barred[:, :count] = [name not in allowed for name in series.nodes]
        np.fill_diagonal(barred, False)
    if prior is not None:
        for where, target, source, probability in _links(series, _prior_sheet(prior)):
            if table[target, source] != probability and not np.isnan(table[target, source]):
                raise InputError(f"{where}: this link has another probability above. Keep one.")
            if barred[target, source] and probability == 1:
                raise InputError(
                    f"{where}: the link is forced, but {quote(series.nodes[source])} is not among "
                    "--regulators. Add it there, or remove the row."
                )
            table[target, source] = probability
    table[barred] = 0.0
    return table


def _regulators(series: TimeSeries, regulators: Any) -> list[str]:
    known = series.nodes + series.inputs + series.left_out
    where = "--regulators"
    if _is_file(regulators, known):
        sheet = read_sheet(regulators)
        rows = [row for row in sheet.rows if any(row) and not row[0].startswith("#")]
        lines = [[unescape_name(cell) for cell in row if cell] for row in rows]
        if sheet.delimiter == " ":
            lines = [[" ".join(cells)] if " ".join(cells) in known else cells for cells in lines]
        where, regulators = sheet.source, [cell for cells in lines for cell in cells]
        for first in (cell for cell in regulators[:1] if not matches(cell, known)):
            is_heading = fold(first).removesuffix("s") in _HEADINGS[0] or means(first, "variable")
            regulators = regulators[is_heading:]
    chosen = select(regulators, known, where, "variable or file" if where[0] == "-" else "variable")
    if not chosen:
        raise InputError(f"{where} names no variable. List those that may drive others.")
    return chosen


def _is_file(regulators: Any, known: Sequence[str]) -> bool:
    if not isinstance(regulators, str):
        return isinstance(regulators, os.PathLike)
    are_names = all(matches(pattern, known) for pattern in split_list(regulators, known))
    return not are_names and os.path.isfile(os.path.expanduser(regulators))


def _prior_sheet(prior: Any) -> Sheet:
    if is_frame(prior):
        named = any(name is not None for name in prior.index.names)
        return frame_sheet(prior if named else prior.reset_index(drop=True), "the prior")
    if not isinstance(prior, str | os.PathLike):
        raise InputError("--prior must be a file or a DataFrame of source, target, probability.")
    return without_empty_margin(read_sheet(prior))


def _layout(sheet: Sheet) -> tuple[int, list[int]]:
    """The first row of links, and the columns of the source, the target and the probability."""
    for row, cells in enumerate(sheet.rows[:20]):
        folded = [fold(tidy(cell)) for cell in cells]
        found = [next((folded.index(n) for n in names if n in folded), -1) for names in _HEADINGS]
        if min(found) >= 0:
            return row + 1, found
    start = next((row for row, cells in enumerate(sheet.rows) if any(cells)), 0)
    first = sheet.rows[start]
    if len(first) >= 3 and is_number(first[2]) and not any(first[3:]):
        return start + sheet.header_rows, [0, 1, 2]
    raise InputError(f"{sheet.place(start)}: expected the columns source, target and probability.")


def _links(series: TimeSeries, sheet: Sheet) -> Iterator[tuple[str, int, int, float]]:
    known = series.nodes + series.inputs + series.left_out
    position = {name: i for i, name in enumerate(known)}
    start, columns = _layout(sheet)
    width = len(sheet.rows[start - 1]) if start else 3
    for row in range(start, len(sheet.rows)):
        cells, where = sheet.rows[row], sheet.place(row)
        if not any(cells):
            continue
        if len(cells) <= max(columns) or any(cells[width:]):
            raise InputError(f"{where}: expected one cell each for source, target and probability.")
        *names, written = (cells[column] for column in columns)
        names = list(map(unescape_name, names))
        source, target = (position.get(n) or find(n, known, where, "variable") for n in names)
        probability = to_number(written.replace(",", "."), ".")
        if probability is None or not 0 <= probability <= 1:
            raise InputError(f"{where}: the probability must be from 0 to 1, not {quote(written)}.")
        if max(source, target) >= len(series.nodes) + len(series.inputs):
            continue  # The variable was left out, with a warning.
        if target >= len(series.nodes):
            raise InputError(f"{where}: {quote(known[target])} is an input, so nothing drives it.")
        yield where, target, source, probability
