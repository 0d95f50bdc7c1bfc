"""Tidying names, and finding the ones that the user means."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase

from sdenet_jax.errors import InputError
from sdenet_jax.options import Names

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\u200b\ufeff\ud800-\udfff]")
_SPACE = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")


def tidy(name: str) -> str:
    """One spelling for names that look alike, on one line and free of control characters."""
    return _SPACE.sub(" ", _INVISIBLE.sub("", unicodedata.normalize("NFC", name))).strip()


def fold(name: str) -> str:
    """What is left of a name without its letter case and a closing full stop."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def quote(text: str) -> str:
    """A cell or a name, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listing(names: Sequence[str], shown: int = 5) -> str:
    rest = f" and {len(names) - shown} more" if len(names) > shown else ""
    return ", ".join(map(quote, names[:shown])) + rest


def split_list(given: Names | None, known: Sequence[str] = ()) -> list[str]:
    """The entries of a comma-separated string or a sequence. A known name may hold commas."""
    if given is None:
        return []
    several = isinstance(given, Iterable) and not isinstance(given, str)
    items = [tidy(str(item)) for item in (given if several else [given])]
    parts = [part for item in items for part in ([item] if item in known else item.split(","))]
    return [part.strip() for part in parts if part.strip()]


def as_number(text: object) -> float:
    """NaN if it is none."""
    try:
        return float(str(text))
    except ValueError:
        return math.nan


def as_code(word: str) -> str:
    return fold(word).replace(" ", "").replace(",", ".")


def missing_codes(given: Names | None) -> tuple[list[float], list[str]]:
    """The numbers and the words in --missing. The comma in <0,05 is a decimal mark."""
    given = ",".join(map(str, given)) if isinstance(given, list | tuple) else given
    given = re.sub(r"([<>] ?\d+),(?=\d)", r"\1.", given) if isinstance(given, str) else given
    codes = {as_code(entry): as_number(entry) for entry in split_list(given)}
    return [n for n in codes.values() if n == n], [word for word, n in codes.items() if n != n]


def matches(pattern: str, known: Sequence[str]) -> list[str]:
    """The names that a name or glob stands for. Letter case counts only if it has to."""
    if pattern in known:
        return [pattern]
    exact = [name for name in known if fnmatchcase(name, pattern)]
    folded = pattern.casefold()
    alike = (n for n in known if n.casefold() == folded or fnmatchcase(n.casefold(), folded))
    return exact or list(alike)


def matching(given: Names | None, known: Sequence[str]) -> set[str]:
    """Like `select`, for one table among several: a pattern need not match here."""
    return {name for pattern in split_list(given, known) for name in matches(pattern, known)}


def select(given: Names | None, known: Sequence[str], where: str, kind: str) -> list[str]:
    """The known names that the patterns match, in their own order. Each pattern must match."""
    chosen = set()
    for pattern in split_list(given, known):
        found = matches(pattern, known)
        if not found:
            raise unknown(pattern, known, where, kind)
        chosen.update(found)
    return [name for name in known if name in chosen]


def find(name: str, known: Sequence[str], where: str, kind: str) -> int:
    """The position of one name."""
    name = tidy(name)
    if name in known:
        return known.index(name)
    alike = [i for i, other in enumerate(known) if tidy(other).casefold() == name.casefold()]
    if len(alike) != 1:
        raise unknown(name, known, where, kind)
    return alike[0]


def unknown(name: str, known: Sequence[str], where: str, kind: str) -> InputError:
    by_folded = {fold(other): other for other in known}
    nearest = get_close_matches(fold(name), by_folded, n=1, cutoff=0.5)
    hint = f"Choose from {listing(known)}."
    hint = f"Did you mean {quote(by_folded[nearest[0]])}?" if nearest else hint
    return InputError(f"{where}: there is no {kind} {quote(name)}. {hint}")
