"""Excel and OpenDocument workbooks to sheets."""

import io
import re
import zipfile
from dataclasses import replace

from sdenet_jax.data.grids.sheet import Sheet, cell_text
from sdenet_jax.data.limits import check_cells, check_file_size
from sdenet_jax.data.names import listing, select, tidy
from sdenet_jax.data.notes import warn
from sdenet_jax.data.vocabulary import means
from sdenet_jax.errors import InputError
from sdenet_jax.options import Options

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A workbook's XML is this much longer than the same table as text.
_XML_OVERHEAD = 5
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d(e[-+]?\d+)?", re.I)
_FAILED = re.compile(rb'<c r="([A-Z]+\d+)"[^<>]* t="e"')
_FILLED = re.compile(rb""" r=["']([A-Z]+)(\d+)["'][^<>/]*>""")
_SHARED = re.compile(rb""" t=["']s["'][^<>]*>\s*<[\w:]*v>(\d+)""")


def read_workbook(content: bytes, source: str, name: str, options: Options) -> list[Sheet]:
    from python_calamine import CalamineWorkbook

    archive = zipfile.ZipFile(io.BytesIO(content)) if content[:4] == ZIP else None
    members = archive.infolist() if archive else []
    check_file_size(sum(member.file_size for member in members) // _XML_OVERHEAD, source)
    workbook, wanted = CalamineWorkbook.from_filelike(io.BytesIO(content)), options.get("sheet")
    stored = {tidy(title): title for title in workbook.sheet_names}
    sheets = []
    for title in select(wanted, list(stored), f"--sheet for {source}", "sheet") or list(stored):
        own = f"{source}, sheet {title!r}"
        _inspect(archive, workbook.sheet_names.index(stored[title]), own)
        if (sheet := workbook.get_sheet_by_name(stored[title])).end:
            check_cells(sheet.end[0] + 1, sheet.end[1] + 1, own)
            rows = [list(map(cell_text, row)) for row in sheet.to_python(skip_empty_area=False)]
            sheets.append(Sheet(own, title, rows, range(1, len(rows) + 1)))
    sheets = [sheet for sheet in sheets if holds_data(sheet.rows)] or sheets
    if not sheets:
        raise InputError(f"{source} is empty.")
    if len(sheets) == 1:
        return [replace(sheets[0], name=name, source=sheets[0].source if wanted else source)]
    titles, layout = [sheet.name for sheet in sheets], options.get("layout")
    channels = [means(title, "channel") for title in titles]
    has_wells = any(re.fullmatch(r"[AB]0?\d", cell) for row in sheets[0].rows[:99] for cell in row)
    are_channels = any(channels) if has_wells else all(channels) and not wanted
    if layout == "blocks" or (are_channels and not layout):
        warn(f"{source}: each sheet is a variable. If it is an experiment, give --layout wide.")
        return [replace(sheet, channel=sheet.name) for sheet in sheets]
    if not wanted:
        raise InputError(
            f"{source} has the sheets {listing(titles)}. Choose with --sheet, or give --sheet '*' "
            "if each holds experiments, or --layout blocks if each is a variable."
        )
    return sheets


def holds_data(rows: list[list[str]]) -> bool:
    """Unlike a sheet of notes."""
    return sum(any(map(_NUMBER.fullmatch, row)) for row in rows[:1000]) > 1


def _inspect(archive: zipfile.ZipFile | None, position: int, source: str) -> None:
    """Check a sheet's size before the library lays it out, and warn of failed formulas."""
    if archive is None or "xl/workbook.xml" not in archive.namelist():
        return
    link = re.findall(rb"<[\w:]*sheet\s[^>]*:id=(.[^\"']*.)", archive.read("xl/workbook.xml"))
    links = archive.read("xl/_rels/workbook.xml.rels").split(b"<")
    found = next(re.findall(rb"Target=.([^\"']*)", tag) for tag in links if link[position] in tag)
    xml = archive.read("xl/" + found[0].decode().removeprefix("/").removeprefix("xl/"))
    columns, rows = zip(*_FILLED.findall(xml) or [(b"A", b"1")], strict=True)
    last, bottom = max(set(columns), key=lambda c: (len(c), c)), max(map(int, set(rows)))
    width = sum((letter - ord("@")) * 26**k for k, letter in enumerate(last[::-1]))
    check_cells(bottom, width, f"{source}, whose cells reach as far as {last.decode()}{bottom}")
    # A text is stored once, and copied into every cell that shows it.
    for member in (name for name in archive.namelist() if name.lower().endswith("strings.xml")):
        lengths = list(map(len, re.split(rb"<(?:\w+:)?si\b", archive.read(member))[1:]))
        check_file_size(sum(lengths[int(k)] for k in _SHARED.findall(xml)) // _XML_OVERHEAD, source)
    if failed := _FAILED.search(xml):
        warn(f"{source}: formulas that failed, as in {failed[1].decode()}, count as missing.")
