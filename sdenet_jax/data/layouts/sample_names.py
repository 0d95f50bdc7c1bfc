"""The time, condition and replicate in names such as WT_0h_rep1, T15_A, ZT4 and Day1.1."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import count, zip_longest
from typing import NamedTuple

from sdenet_jax.data.columns.column import Column
from sdenet_jax.data.columns.times import is_time_like
from sdenet_jax.data.vocabulary import REPLICATE, UNIT, unit_named

_AMOUNT = r"\d+(?:[.,p]\d+)?"
_SIGNED = rf"(?:(?<![^_ ])-)?(?<!\d){_AMOUNT}"
# In mouse_1_day_3 the unit belongs to the next number, and in T0_D it is a replicate.
_NO_PREFIX = r"(?![ _.-](?:(?:day|week|wk)[ _.-]|[a-z]+)\d|[_.-](?-i:[A-Z])$)"
# The least mistakable first. Each yields the amount, and any unit.
_TIMES = [
    re.compile(pattern, re.I)
    for pattern in (
        rf"(?P<amount>(?:\d+h(?=\d+m))?{_SIGNED}){_NO_PREFIX}"
        rf"[ _.-]?(?P<unit>{UNIT})(?=[^a-z]|$|(?-i:(?<=[a-z])[A-Z]$))",
        r"(?:(?<![a-z])|(?=zt))(?P<unit>day|week|wk|hour|hr|min|[zc]t)s?"
        rf"[ _.=]?(?P<amount>-?{_AMOUNT})",
        rf"(?<![a-z])(?P<unit>)(?:time ?(?:point)?|tp|t)[ _.=]?(?P<amount>-?{_AMOUNT})",
        rf"(?<![a-z])(?P<unit>[dhw])(?P<amount>{_AMOUNT})",
        r"(?<![^\W_])(?:x(?=\d))?(?P<amount>\d+(?:\.\d+)?)(?P<unit>)(?![^\W_])",
    )
]
_ZERO = re.compile(r"(?<![^_ ])t?(?P<amount>0)(?P<unit>)(?![^_ ])", re.I)


class Sample(NamedTuple):
    time: str
    before: list[str]
    """The words before the time."""
    after: list[str]
    replicate: str


def times_in(names: Sequence[str]) -> dict[int, Sample]:
    """What the names say, by position, under the reading that finds a time in most of them."""
    stems, replicates = _without_replicates(names)
    whole = {k: Sample(s, [], [], replicates[k]) for k, s in enumerate(stems) if _is_time(s)}
    readings = [whole]
    for pattern in _TIMES if len(whole) < len(names) else ():
        found = [list(pattern.finditer(stem)) for stem in stems]
        if pattern is _TIMES[0] and any(found):
            found = [own or list(_ZERO.finditer(s)) for own, s in zip(found, stems, strict=True)]
        for end in (0, -1):
            matches = {k: own[end] for k, own in enumerate(found) if own}
            amounts = [match["amount"] for match in matches.values()]
            if len(set(amounts)) > 1 and (pattern is not _TIMES[-1] or _are_times(amounts)):
                hyphened = all(amount[0] == "-" for amount in amounts)
                readings.append({k: _split(m, hyphened, replicates[k]) for k, m in matches.items()})
    return max(readings, key=_merit)


def _merit(reading: dict[int, Sample]) -> tuple[int, bool, bool]:
    """T47D, H9 and 3D look like times too, but leave no time courses among the other words."""
    rests = [(*s.before, "", *s.after, s.replicate) for s in reading.values()]
    lengths = Counter(rests)
    has_courses = sum(lengths[rest] > 2 for rest in rests) > 0.6 * len(rests)
    return len(reading), has_courses, has_courses and len(set(map(len, rests))) == 1


def split_names(names: Column) -> tuple[list[int], Column, list[Column]]:
    """The rows whose names hold a time, those times, and each other part of the names."""
    found = times_in(names.cells)
    column, samples = names.take(list(found)), found.values()
    parts = [
        *zip_longest(*(sample.before for sample in samples), fillvalue=""),
        *zip_longest(*(sample.after for sample in samples), fillvalue=""),
        [sample.replicate for sample in samples],
    ]
    time = replace(column, content=[sample.time for sample in samples])
    return list(found), time, [replace(column, content=part) for part in parts if any(part)]


def _is_time(name: str) -> bool:
    return is_time_like(name, labels=True) and not re.search(r"\d_[a-z]$", name, re.I)


def _are_times(amounts: list[str]) -> bool:
    """Bare numbers are more often serial numbers, which rarely have both a zero and gaps."""
    distinct = set(map(float, amounts))
    counting = max(distinct) == len(amounts) - 1
    return min(distinct) == 0 and len(distinct) > 2 and not counting


def _split(match: re.Match[str], hyphened: bool, replicate: str) -> Sample:
    amount = match["amount"].lower().replace("p", ".").removeprefix("-" * hyphened)
    unit = match["unit"] and (unit_named(match["unit"]) or "h")
    # Col-0 is one word where underscores or spaces divide the name.
    word = r"[^\s_,;:/()\[\]\0]+" if re.search(r"[\s_]", match.string) else r"[^\W_]+"
    before, after = match.string[: match.start()], match.string[match.end() :]
    words = ([w for w in re.findall(word, part) if w.strip(".-")] for part in (before, after))
    return Sample(f"{amount} {unit}".strip(), next(words), next(words), replicate)


def _without_replicates(names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Take off rep2, or the .2 by which people and pandas number the repeats of a name."""
    dotted = [re.fullmatch(r"(.*\d\D*)\.([1-9]\d?)", name) for name in names]
    suffixes = {int(match[2]) for match in dotted if match}
    limit = next(k for k in count(1) if k not in suffixes)
    dotted = [match if match and int(match[2]) < limit else None for match in dotted]
    stems = [match[1] if match else name for match, name in zip(dotted, names, strict=True)]
    repeated = {match[1] for match in dotted if match}
    timed = {stem for stem in stems if re.search(r"\d", stem)}
    # Tenths, and a few early times such as 0.1 and 0.2, are decimals.
    if limit != 10 and len(repeated) > max(len(timed) / 2, 1) and len(set(stems)) < len(stems):
        first = int(not repeated.isdisjoint(names))
        return stems, [str(int(match[2]) + first if match else 1) for match in dotted]
    stated = [REPLICATE.search(name) for name in names]
    return [REPLICATE.sub("\0", name, 1) for name in names], [m[1] if m else "" for m in stated]
