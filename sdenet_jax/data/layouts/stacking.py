"""Tables with several times in a row, stacked to one: waves of a panel, or a clock per signal."""

import re
from dataclasses import replace

import numpy as np

from sdenet_jax.data.columns.column import Column
from sdenet_jax.data.columns.times import YEAR, mostly_times
from sdenet_jax.data.layouts.clock import is_dated
from sdenet_jax.data.layouts.table import Table, combinations
from sdenet_jax.data.limits import check_cells
from sdenet_jax.data.names import listing, matching
from sdenet_jax.data.notes import warn
from sdenet_jax.data.vocabulary import LABEL, TIME, UNIT, means, words
from sdenet_jax.options import Options

_WAVE = rf"(?:(?:wave|visit|time|tp|day|week|month|year|[twvd])[ _.]?)?\d+(?:\.\d+)?(?:{UNIT})?"
_WAVE_NAMES = [
    re.compile(pattern, re.I)
    for pattern in (
        rf"(?P<name>.+?)[ _.-]+(?P<wave>{_WAVE})",
        rf"(?P<wave>{_WAVE})[ _.-]+(?P<name>.+)",
        r"(?P<name>.*?\D)(?P<wave>(?-i:[TW])?\d+)",
    )
]
# In English, German, French, Spanish, Italian and Dutch.
_MONTHS = (
    "jan jän ene gen, feb fév fev, mar mär mrz mrt maa, apr avr abr, may mai mag mei, jun juin giu,"
    "jul juil lug, aug aoû aou ago, sep set, oct okt ott, nov, dec dez déc dic"
)
_MONTH_OF = {name: k for k, names in enumerate(_MONTHS.split(","), 1) for name in names.split()}


def stacked(table: Table, options: Options) -> Table:
    if table.time or table.pairs or options.get("layout") or options.get("samples") is not None:
        return table
    ignored = matching(options.get("ignore"), [column.name for column in table.columns])
    own = _from_midas(table, [c for c in table.columns if c.name not in ignored], options)
    found = None
    if not options.get("step"):
        found = _periods(own) or _waves(own, options)
    if not (found or options.get("step") or options.get("time_column")):
        found = _signals(own, options)
    return replace(found, known=[column.name for column in table.columns]) if found else table


def _constant(name: str, cell: str, like: Column) -> Column:
    return replace(like, name=name, content=[cell] * len(like))


def _stack(table: Table, layers: list[list[Column]]) -> Table:
    """The first row of each layer, then the second, and so on. Their columns correspond."""
    depth = len(layers)
    check_cells(depth * len(table.blocks), len(layers[0]), table.source)

    def woven(same: tuple[Column, ...]) -> Column:
        cells = [cell for row in zip(*(c.cells for c in same), strict=True) for cell in row]
        return replace(same[0], content=cells, place=lambda i: same[i % depth].place(i // depth))

    columns = list(map(woven, zip(*layers, strict=True)))
    return replace(table, columns=columns, blocks=np.repeat(table.blocks, depth))


def _first_months(columns: list[Column]) -> dict[Column, int]:
    """The columns that are named after the months or quarters of a year, if enough of them are."""
    names = {column: words(column.name) for column in columns}
    months = {c: _MONTH_OF.get(name[:4]) or _MONTH_OF.get(name[:3]) for c, name in names.items()}
    named = {c: month for c, month in months.items() if month and names[c].isalpha()}
    if len(named) == len(set(named.values())) >= 6:
        return named
    # Numbers may as well be those of wells or questions, so there must be no more and no fewer.
    for pattern, count in ((r"m?(\d\d?)", 12), (r"q(?:tr|uarter)? ?(\d\d?)", 4)):
        found = {c: int(m[1]) for c, name in names.items() if (m := re.fullmatch(pattern, name))}
        if sorted(found.values()) == list(range(1, count + 1)):
            return {column: (k - 1) * 12 // count + 1 for column, k in found.items()}
    return {}


def _periods(table: Table) -> Table | None:
    """A row per year, and a column per month or quarter. All hold one variable."""
    periods = _first_months(table.columns)
    others = [column for column in table.columns if periods and column not in periods]
    years = (c for c in others if all(YEAR.fullmatch(cell) for cell in c.distinct or [""]))
    if (year := next(years, None)) is None:
        return None
    others.remove(year)
    rest = [c for c in others if c.kind == "words" or c.means("key", "person", *LABEL)]
    if combinations(year, *rest) < len(year):
        return None
    summaries = listing([column.name for column in others if column not in rest])
    warn(
        f"{table.source}: each row was taken for a year of one variable"
        f"{f', without {summaries}' * bool(summaries)}. If not, give --layout wide."
    )
    layers = []
    for column in sorted(periods, key=periods.__getitem__):
        dates = [f"{y[:4]}-{periods[column]:02}" * (y in year.distinct) for y in year.cells]
        time = replace(year, name="date", content=dates)
        layers.append([*rest, time, replace(column, name="value")])
    return _stack(table, layers)


def _waves(table: Table, options: Options) -> Table | None:
    """A row per person, under names such as calm_T0, tired_T0, calm_T1."""
    chosen = matching(options.get("experiment_column"), [c.name for c in table.columns])
    people = (c for c in table.columns if c.name in chosen or c.means("recording", "person"))
    person = next(people, None)
    for pattern in _WAVE_NAMES if person else ():
        found = {c: m for c in table.columns if (m := pattern.fullmatch(c.name))}
        cell = {(m["name"], m["wave"]): column for column, m in found.items()}
        names, waves = (list(dict.fromkeys(key[k] for key in cell)) for k in (0, 1))
        rest = [column for column in table.columns if column not in found]
        if person not in rest or any(c.means(*TIME) for c in rest) or len(cell) < len(found):
            continue
        if min(len(names), len(waves)) < 2 or 2 * len(cell) <= len(names) * len(waves):
            continue
        # Where a person has a row per occasion, POS1 and POS2 are items of a questionnaire.
        design = [c for c in rest if c is person or c.means(*LABEL) or c.name in chosen]
        may_be_items = any(map(is_dated, rest)) or all(map(str.isdigit, waves))
        if may_be_items and combinations(*design) < len(table.blocks):
            return None
        blank, layers = _constant("", "", person), []
        for wave in waves:
            time = _constant("time", re.sub(r"(?i)^(wave|visit|v|w(?!e))[ _.]?", "", wave), blank)
            layer = [replace(cell.get((name, wave), blank), name=name) for name in names]
            is_timed = options.get("time_column") or any(c.means(*TIME) for c in layer)
            layers.append([*rest, *layer] if is_timed else [*rest, time, *layer])
        warn(f"{table.source}: each row was taken for the waves {listing(waves)}.")
        return _stack(table, layers)
    return None


def _from_midas(table: Table, columns: list[Column], options: Options) -> Table:
    """MIDAS has treatments (TR:), and for each signal a time (DA:) and a value (DV:)."""
    tr, da, dv = (
        [replace(c, name=c.name[3:].strip()) for c in columns if c.name.upper().startswith(prefix)]
        for prefix in ("TR:", "DA:", "DV:")
    )
    times = {column.name: column for column in da}
    if not da or not dv or (len(da) > 1 and any(c.name not in times for c in dv)):
        return replace(table, columns=columns)
    inputs = matching(options.get("inputs"), [column.name for column in tr])
    varying = [c.labels for c in tr if len(c.distinct) > 1] or [[""] * len(da[0])]
    joint = "" if all(len(cell) == 1 for cells in varying for cell in cells) else "_"
    labels = ["tr" + joint.join(row) for row in zip(*varying, strict=True)]
    columns = [replace(da[0], name="experiment", content=labels)]
    for column in dv + [c for c in tr if c.name in inputs]:
        columns += [replace(times.get(column.name, da[0]), name="time"), column]
    return replace(table, columns=columns)


def _signals(table: Table, options: Options) -> Table | None:
    """Each value with the time that is named after it, or else with the one beside it."""

    def is_time(column: Column) -> bool:
        name = re.sub(r"[\d.]+$", "", column.name)
        is_named = means(name, *TIME, "loose time") or "t" in words(name).split()
        return is_named and mostly_times(column.cells)

    columns, clocks = table.columns, list(filter(is_time, table.columns))
    if len(clocks) < 2:
        return None
    chosen = matching(options.get("experiment_column"), [column.name for column in columns])
    chosen |= matching(options.get("groups"), [column.name for column in columns])
    values = [c for c in columns if c not in clocks and c.kind != "words" and not c.is_index]
    values = [c for c in values if c.name not in chosen and not c.means("experiment", "recording")]
    spelled = {column: set(words(column.name).split()) for column in clocks + values}
    clock_of, last = {}, None
    for column in columns[::-1] if columns[-1] in clocks else columns:
        if column in clocks:
            last = column
        elif column in spelled:
            namesakes = [clock for clock in clocks if spelled[clock] > spelled[column]]
            clock_of[column] = namesakes[0] if len(namesakes) == 1 else last
    if set(clock_of.values()) != set(clocks) or len({c.name for c in values}) < len(values):
        return None
    # A reaction time is no clock: without their signals' names, clocks are all called alike.
    for value, clock in clock_of.items():
        spelled[clock] -= spelled[value]
    called = {re.sub(r"[\d ]", "", "".join(sorted(spelled[clock]))) for clock in clocks}
    if len(called) > 1 and not (len(clocks) == len(values) and all(map(is_dated, clocks))):
        return None
    rest = [column for column in columns if column not in spelled]
    if all(list(clock.cells) == list(clocks[0].cells) for clock in clocks):
        return replace(table, columns=[replace(clocks[0], name="time"), *rest, *values])
    warn(f"{table.source}: each variable was read at the times in its own column.")
    layers = []
    for c in values:
        value = [_constant("variable", c.name, c), replace(c, name="value", content=c.numerals)]
        layers.append([*rest, replace(clock_of[c], name="time"), *value])
    return _stack(table, layers)
