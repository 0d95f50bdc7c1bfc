"""Excel and OpenDocument workbooks to sheets."""

import io
import re
import zipfile

from sdenet_jax.data.grids.sheet import Sheet, cell_text
from sdenet_jax.data.limits import check_cells, check_file_size
from sdenet_jax.data.names import listing, select, tidy
from sdenet_jax.data.options import Names
from sdenet_jax.errors import InputError

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A workbook's XML is this much longer than the same table as text.
_XML_OVERHEAD = 5
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d(e[-+]?\d+)?", re.I)
_FAILED = re.compile(rb'<c r="([A-Z]+\d+)"[^<>]* t="e"')


def read_workbook(content: bytes, source: str, name: str, wanted: Names | None) -> list[Sheet]:
    warnings = _inspect(zipfile.ZipFile(io.BytesIO(content)), source) if content[:4] == ZIP else ()
    worksheets = _worksheets(content, source, wanted)
    if not worksheets:
        raise InputError(f"{source} is empty.")
    several = len(worksheets) > 1
    return [
        Sheet(
            f"{source}, sheet {title!r}" if several or wanted else source,
            title if several else name,
            rows,
            range(1, len(rows) + 1),
            warnings=warnings,
        )
        for title, rows in worksheets.items()
    ]


def _worksheets(content: bytes, source: str, wanted: Names | None) -> dict[str, list[list[str]]]:
    from python_calamine import CalamineWorkbook

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    stored = {tidy(title): title for title in workbook.sheet_names}
    titles = select(wanted, list(stored), f"--sheet for {source}", "sheet") or list(stored)
    sheets = {title: workbook.get_sheet_by_name(stored[title]) for title in titles}
    filled = {title: sheet for title, sheet in sheets.items() if sheet.height}
    for sheet in filled.values():
        last_row, last_column = sheet.end or (0, 0)
        check_cells(last_row + 1, last_column + 1, source)
    cells = {
        title: [list(map(cell_text, row)) for row in sheet.to_python(skip_empty_area=False)]
        for title, sheet in filled.items()
    }
    tables = {title: rows for title, rows in cells.items() if holds_data(rows)} or cells
    if len(tables) > 1 and not wanted:
        raise InputError(
            f"{source} has the sheets {listing(list(tables))}. Choose with --sheet, "
            "or give --sheet '*' if each holds experiments."
        )
    return tables


def holds_data(rows: list[list[str]]) -> bool:
    """Unlike a sheet of notes."""
    return sum(any(map(_NUMBER.fullmatch, row)) for row in rows[:1000]) > 1


def _inspect(archive: zipfile.ZipFile, source: str) -> tuple[str, ...]:
    """Check the size, and warn of failed formulas, which the library shows as empty cells."""
    check_file_size(sum(member.file_size for member in archive.infolist()) // _XML_OVERHEAD, source)
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and (cell := _FAILED.search(archive.read(member))):
            return (f"{source}: formulas that failed, as in {cell[1].decode()}, count as missing.",)
    return ()
