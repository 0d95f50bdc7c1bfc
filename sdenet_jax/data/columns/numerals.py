"""A cell to a number, under either decimal convention."""

import re
import unicodedata

from sdenet_jax.data.grids.sheet import Number

_MISSING = re.compile(
    r"|[-+]?nan|#?n[/.]?a\.?|n[/.]?d\.?|<na>|nat|null|none|nil|missing|#nv|\\n|[-–—?]+|\.+|…"
    r"|--:--(:--)?|:( ?[a-z]{1,2})?",
    re.I,
)
SWITCH = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "yes": 1.0, "no": 0.0}
_NUMERAL = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_ACCOUNTING = re.compile(r"\( ?([^()]+?) ?\)|([^-]+?) ?-")
# A number and its unit. Most single letters, as in 1a, are labels.
_QUANTITY = re.compile(
    r"([-+−]?[\d.,]*\d(?:e[-+]?\d+)?)"
    r"((?:\s[^\s\d]\S{0,9}){1,2}|°\w?|%|[^\W\d_]{2}\S{0,8}|(?-i:[VAWKCFgm]))",
    re.I,
)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def to_number(cell: str, decimal: str) -> float | None:
    """The number that the cell spells, or None."""
    if isinstance(cell, Number):
        return float(cell)
    if not cell.isascii():
        # Only full-width forms and spaces are unified: 10³ must not become 103.
        cell = re.sub(r"[\uff01-\uff5e\s]", lambda m: unicodedata.normalize("NFKC", m[0]), cell)
        cell = cell.replace("−", "-").replace("–", "-")
    if negative := _ACCOUNTING.fullmatch(cell):
        cell = "-" + (negative[1] or negative[2])
    if not _NUMERAL[decimal].fullmatch(cell):
        return None
    if decimal == ",":
        cell = cell.replace(".", "").replace(",", ".")
    return float(re.sub("[, '’]", "", cell))


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell such as 5.3 °C, or else the cell and nothing."""
    match = None if is_number(cell) else _QUANTITY.fullmatch(cell)
    return (match[1], match[2].strip()) if match else (cell, "")
