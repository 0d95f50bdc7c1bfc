"""Bytes of delimited text to rows: the encoding and the delimiter."""

import codecs
import csv
import io
import math
import re
from statistics import median_low

from charset_normalizer import from_bytes

from sdenet_jax.data.grids.sheet import Sheet
from sdenet_jax.data.limits import check_cells
from sdenet_jax.data.notes import warn
from sdenet_jax.data.vocabulary import TIME, means
from sdenet_jax.errors import InputError

# A header is too little for statistics: offered every code page, the library takes é for Chinese.
_WIDE, _USUAL_CODE_PAGE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"], "cp1252"
# Rarest within cells first: a file with semicolons is full of decimal commas.
_DELIMITERS = "\t;,| "
_SAMPLE_LINES = 1000
_ABOUT_THE_FILE = re.compile(r"!.*|[^\W\d](\w*=|[\w ]*: )[^\t;,|]*")
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+(?: [(\[][^\W\d][^\s()\[\]]*[)\]])?)')


def read_text(content: bytes, source: str, name: str, encoding: str | None) -> Sheet:
    text = _decode(content, source, encoding).lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    head = text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    sample = [re.sub(r'"[^"]*"', _masked, line) for line in head if line.strip()] or [""]
    sample = [line for line in sample if not _ABOUT_THE_FILE.fullmatch(line)] or sample
    declared = re.match(rf'"?sep=([{_DELIMITERS}])"?(?=\n)', text)
    delimiter = declared[1] if declared else _delimiter(sample)
    # Splitting is what takes the time and the memory, so the size is judged before it.
    width = median_low(len(line.split(delimiter.strip(" ") or None)) for line in sample[-50:])
    check_cells(text.count("\n"), max(width, 1), source)
    lines = list(io.StringIO(text[declared.end() :] if declared else text))
    if delimiter == " ":
        rows, numbers = list(map(_split_on_spaces, lines)), range(1, len(lines) + 1)
    else:
        rows, numbers = _split(lines, delimiter, source)
    return Sheet(source, name, rows, numbers, delimiter=delimiter)


def _decode(content: bytes, source: str, encoding: str | None) -> str:
    code_page = codecs.lookup(encoding or _USUAL_CODE_PAGE).name
    readings = from_bytes(content, cp_isolation=["utf_8", *_WIDE, code_page], threshold=math.inf)
    # Its own ranking is for prose, and would garble a table for a single typographic minus.
    is_wide = content.count(0) > len(content) / 20
    fitting = [each for each in readings if (each.encoding in _WIDE) == is_wide]
    text = min(fitting, key=lambda each: each.encoding != "utf_8", default=None)
    if text is None:
        raise InputError(
            f"{source} is neither a workbook nor text in {encoding or 'Unicode or cp1252'}. "
            "Save it as UTF-8, or give its --encoding, such as cp1251 or gbk."
        )
    if text.encoding == "cp1252" and not encoding:
        warn(f"{source} is not UTF-8 and was read as cp1252. If names look wrong, give --encoding.")
    return str(text)


def _delimiter(sample: list[str]) -> str:
    uncommented = [line.strip(" ") for line in sample if not line.startswith("#")] or sample
    # Titles sit at the top, so the lower half shows the table best, or else the very end.
    body = uncommented[len(uncommented) // 2 :]
    fitting = [d for d in _DELIMITERS if 2 * sum(d in line for line in body) >= len(body)]
    ending = [d for d in _DELIMITERS if all(d in line for line in body[-3:])]
    for delimiter in sorted({*fitting, *ending}, key=_DELIMITERS.index):
        rows = (line.split(delimiter, 4)[:4] for line in sample if delimiter in line)
        is_header = any(means(cell, "knockout") for cell in sample[0].split(delimiter))
        if is_header or any(
            means(c, *TIME) and not re.search("[;,]$", c) for row in rows for c in row
        ):
            return delimiter
    return min(fitting + ending, key=_DELIMITERS.index, default=",")


def _masked(quoted: re.Match[str]) -> str:
    return re.sub(f"[{_DELIMITERS}]", "_", quoted[0])


def _split_on_spaces(line: str) -> list[str]:
    if not re.search(r'["(\[#]', line):
        return line.split()
    cells = _SPACED_CELL.findall(re.sub(r"^#\s+", "#", line))
    return [bare or quoted.replace('""', '"').strip() for quoted, bare in cells]


def _split(lines: list[str], delimiter: str, source: str) -> tuple[list[list[str]], list[int]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, numbers, start = [], [], 1
    try:
        for row in reader:
            # An open quote swallows the rows below it, which would vanish without a trace.
            if reader.line_num > start and _swallows_rows(row, lines[start - 1 : reader.line_num]):
                raise csv.Error
            cells = [cell.strip() for cell in row]
            rows.append([] if cells == [""] and '"' not in lines[start - 1] else cells)
            numbers.append(start)
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, line {start}: a quotation mark is never closed, or a cell is far too "
            "long. Correct the line."
        ) from None
    return rows, numbers


def _swallows_rows(row: list[str], lines: list[str]) -> bool:
    unclosed = sum(line.count('"') for line in lines) % 2 == 1
    return unclosed or any(re.search(r"\n.*\d[,;\t]-?\d.*\n", cell) for cell in row)
