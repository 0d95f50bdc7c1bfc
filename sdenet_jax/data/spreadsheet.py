"""Names that are safe to open in a spreadsheet, and files of cells as rows of text."""

import re
from os import PathLike

from sdenet_jax.data.grids.files import read_sheet

# Leading apostrophes count too, or a name that looks escaped would not survive the round trip.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")


def escape_name(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return "'" + name if _FORMULA.match(name) else name


def unescape_name(name: str) -> str:
    """Undo `escape_name`."""
    return name[1:] if name.startswith("'") and _FORMULA.match(name) else name


def read_rows(path: str | PathLike[str], *, encoding: str | None = None) -> list[list[str]]:
    """The rows of a delimited text file or a workbook, without the empty ones.

    The encoding and the delimiter are detected and the cells trimmed. Names are left escaped.
    """
    return [list(map(str, row)) for row in read_sheet(path, encoding).rows if any(row)]
