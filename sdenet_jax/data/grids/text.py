"""Bytes of delimited text to rows: the encoding and the delimiter."""

import csv
import io
import re
from statistics import median_low

from sdenet_jax.data.grids.sheet import Sheet
from sdenet_jax.data.limits import check_cells
from sdenet_jax.data.vocabulary import TIME, means
from sdenet_jax.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's.
_MARKED = "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8"
# Rarest within cells first: a file with semicolons is full of decimal commas.
_DELIMITERS = "\t;,| "
_SAMPLE_LINES = 1000
_ABOUT_THE_FILE = re.compile(r"!.*|[^\W\d](\w*=|[\w ]*: )[^\t;,|]*")
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+(?: [(\[][^\W\d][^\s()\[\]]*[)\]])?)')


def read_text(content: bytes, source: str, name: str, encoding: str | None) -> Sheet:
    text, warnings = _decode(content, source, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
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
    return Sheet(source, name, rows, numbers, delimiter=delimiter, warnings=warnings)


def _decode(content: bytes, source: str, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    marked = next((name for name in _MARKED if content.startswith("\ufeff".encode(name))), None)
    known = marked or encoding or _unmarked_utf16(content)
    if not known and content.count(0) > len(content) / 50:
        raise InputError(f"{source} is neither text nor a workbook. Save it as CSV or xlsx.")
    try:
        return content.decode(known or "utf-8"), ()
    except UnicodeDecodeError as error:
        guess = None if known else _code_page(content)
        if guess is None:
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source}, line {line}: the text is not valid {known or 'utf-8'}. "
                "Save it as UTF-8, or give --encoding."
            ) from None
    except (LookupError, ValueError):
        raise InputError(f"--encoding: {encoding!r} is unknown. Try utf-8 or cp1252.") from None
    note = f"{source} is not UTF-8 and was read as {guess}. If names look wrong, give --encoding."
    return content.decode(guess, errors="replace"), (note,)


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[0::2].count(0), content[1::2].count(0)
    if max(even, odd) > len(content) / 4 > 5 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(content: bytes) -> str | None:
    lenient = content.decode("utf-8", errors="replace")
    broken = lenient.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", lenient)) >= 2 * broken:
        return None  # Damaged UTF-8, which any code page would garble.
    # A few accents are too little for statistics, and nearly always mean Western Windows.
    if not re.search(rb"[\x80-\xff]{3}", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(word for word in re.split(rb"[\s,;]", content) if not word.isascii())
    best = from_bytes(words[:100_000]).best()
    return best.encoding if best else None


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
