"""Edge lists in the layouts that are met in practice, brought to one form."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from sdenet_jax.data.spreadsheet import escape_name, read_rows, unescape_name
from sdenet_jax.errors import InputError

EdgeList = pd.DataFrame | str | PathLike[str]

# Each column of the common form, and the headers that other programs give it, best first.
_HEADERS = {
    "source": ("source", "regulator", "regulatorygene", "tf", "from", "gene1"),
    "target": ("target", "targetgene", "to", "gene2"),
    "confidence": ("probability", "confidence", "score", "importance", "weight", "edgeweight"),
    "selected": ("selected",),
    "sign": ("sign", "type"),
}
_SIGNS = {"+": "1", "-": "-1", "+-": "0", "?": "0"}


def label(edge_list: EdgeList, role: str) -> str:
    """What to call an edge list in a message."""
    return f"the {role}" if isinstance(edge_list, pd.DataFrame) else str(edge_list)


def read_edge_list(edge_list: EdgeList, role: str = "edge list") -> pd.DataFrame:
    """`source` and `target`, and whichever of `confidence`, `selected` and `sign` the list has.

    A list without a header is source, target and optionally a number or a sign.
    """
    name = label(edge_list, role)
    table = edge_list if isinstance(edge_list, pd.DataFrame) else _read_file(edge_list)
    headers = {_plain(column): column for column in table.columns}
    links = pd.DataFrame()
    for column, aliases in _HEADERS.items():
        header = next((headers[alias] for alias in aliases if alias in headers), None)
        if header is None:
            continue
        cells = pd.Series(table[header]).reset_index(drop=True)
        if column in ("source", "target"):
            links[column] = cells.astype(str)
        else:
            links[column] = _numbers(cells, column, f"{name}, column {header!r}")
    if "source" not in links or "target" not in links:
        raise InputError(
            f"{name} has the columns {', '.join(map(str, table.columns))}. "
            "Name the two ends of each link 'source' and 'target'."
        )
    return links


def link_table(nodes: Sequence[str], links: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    """A row for each true entry of `links`. It and the columns are (target, source) matrices."""
    target, source = np.array(nodes)[np.array(np.nonzero(links))]
    values = {name: matrix[links] for name, matrix in columns.items()}
    return pd.DataFrame({"source": source, "target": target, **values})


def as_text(links: pd.DataFrame) -> str:
    ends = {end: links[end].map(escape_name) for end in ("source", "target")}
    return links.assign(**ends).to_csv(index=False, lineterminator="\n")


def _plain(header: object) -> str:
    return "".join(filter(str.isalnum, str(header))).lower()


def _numbers(cells: pd.Series, column: str, place: str) -> np.ndarray:
    if column == "sign" and not pd.api.types.is_numeric_dtype(cells):
        cells = cells.replace(_SIGNS)
    if column == "selected" and not pd.api.types.is_numeric_dtype(cells):
        cells = cells.astype(str).str.lower().replace({"true": "1", "false": "0"})
    numbers = np.asarray(pd.to_numeric(cells, errors="coerce"), dtype=float)
    if column == "sign":
        return np.sign(np.nan_to_num(numbers))
    if np.isnan(numbers).any():
        row = int(np.isnan(numbers).argmax())
        raise InputError(
            f"{place}, link {row + 1}: expected a number but found {cells.iloc[row]!r}. "
            "Correct it, or remove the link."
        )
    return numbers


def _read_file(file: str | PathLike[str]) -> pd.DataFrame:
    rows = _rows(path := Path(file).expanduser())
    if not rows:
        raise InputError(f"{path} is empty. Give one link per line: source, target, confidence.")
    first = [_plain(cell) for cell in rows[0]]
    if any(cell in _HEADERS["source"] + _HEADERS["target"] for cell in first) and not (
        _is_value(rows[0][-1])
    ):
        header, rows = rows[0], rows[1:]
    elif len(first) == 2:
        header = ["source", "target"]
    elif len(first) == 3 and _is_value(rows[0][2]):
        header = ["source", "target", "sign" if rows[0][2] in _SIGNS else "confidence"]
    else:
        raise InputError(
            f"{path} starts with {', '.join(rows[0][:5])!r}, which is not an edge list. "
            "Give one link per line, under the header source,target,confidence."
        )
    for number, row in enumerate(rows, start=1):
        if len(row) != len(header):
            raise InputError(
                f"{path}, link {number}: expected {len(header)} fields but found {len(row)}. "
                "Give every link the same fields."
            )
    return pd.DataFrame(rows, columns=pd.Index(header))


def _is_value(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return cell in _SIGNS
    return True


def _rows(path: Path) -> list[list[str]]:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the path of an edge list.")
    rows = read_rows(path)
    if all(len(row) == 1 for row in rows):
        rows = [row[0].split() for row in rows]
    return [[unescape_name(cell.strip()) for cell in row] for row in rows if row]
