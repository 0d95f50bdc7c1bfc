"""Names that are safe to open in a spreadsheet, and files of cells as rows of text."""

import csv
import re
from os import PathLike
from pathlib import Path

# Leading apostrophes count too, or a name that looks escaped would not survive the round trip.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")


def escape_name(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return "'" + name if _FORMULA.match(name) else name


def unescape_name(name: str) -> str:
    """Undo `escape_name`."""
    return name[1:] if name.startswith("'") and _FORMULA.match(name) else name


def read_rows(path: str | PathLike[str], *, encoding: str | None = None) -> list[list[str]]:
    """The rows of a delimited text file, without the empty ones. Names are left escaped."""
    lines = Path(path).read_text(encoding or "utf-8-sig").splitlines()
    delimiter = "\t" if lines and "\t" in lines[0] else ","
    return [row for row in csv.reader(lines, delimiter=delimiter) if any(row)]
