"""Series that arrive apart, a file per variable or per station, joined on time."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, zip_longest

import numpy as np

from sdenet_jax.data.names import fold, listing, quote
from sdenet_jax.data.notes import warn
from sdenet_jax.data.recordings.grouping import groups_at
from sdenet_jax.data.recordings.recording import Part, Recording, pivot
from sdenet_jax.data.vocabulary import means
from sdenet_jax.errors import InputError

_Groups = dict[tuple[str, int], list[tuple[int, Recording]]]


def joined(parts: Sequence[Part], how: str | None) -> Sequence[Part]:
    """One part, if the parts hold different variables at the same times. They share a unit."""
    if len(parts) == 1 or how == "none":
        return parts
    quantities = {part.quantity for part in parts} - {""}
    is_shared = len(parts[0].names) > 1 and _are_linked([set(part.names) for part in parts])
    if how is None and len(quantities) == len(parts) and is_shared:
        parts = list(map(_by_quantity, parts))
    varying, stems = [_varying(part) for part in parts], _stems(parts)
    counts = Counter(name for names in varying for name in names)
    origins = [each.times.origin for part in parts for each in part.recordings]
    dated = all(origins)
    # Files called rep1 and rep2, or named in Python, are experiments even with one variable.
    numbered = all(re.fullmatch(r"(rep|run|exp)?\D?\d{1,2}", stem, re.I) for stem in stems)
    apart = (numbered or not all(part.is_file for part in parts)) and not dated
    stations = all(len(names) == 1 for names in varying) and (
        any(counts[name] > 1 and means(name, "value") for name in counts)
        or (len(counts) == 1 and not apart)
    )
    if how is None and not stations and _are_linked(varying):
        zones = {origin and origin.tzinfo is None for origin in origins}
        if dated and len(zones) == 1 and _are_concurrent(_aligned(parts)):
            warn("Each file is an experiment. If they are stations, give --join time.")
        return parts
    groups = _aligned(parts)
    shared = {name for group in groups.values() for name in _simultaneous([r for _, r in group])}
    together = _are_concurrent(groups)
    if how is None and not together and len(counts) == 1:
        return parts
    if not together or (how is None and not stations and not shared.isdisjoint(counts)):
        raise InputError(
            f"{listing([part.source for part in parts])}: their variables are never observed "
            "together, and the files cannot be paired by time. Check the times, add a column "
            "'experiment' to each, or give --join none to keep them as separate experiments."
        )

    def rename(k: int, name: str) -> str:
        if fold(name) not in shared and not (stations and means(name, "value")):
            return name
        return stems[k] if varying[k] == {fold(name)} else f"{stems[k]}/{name}"

    recordings = [
        _side_by_side([replace(r, names=[rename(k, name) for name in r.names]) for k, r in group])
        for group in groups.values()
    ]
    if how is None and len({part.source for part in parts}) > 1:
        warn(
            f"{parts[0].source} and {len(parts) - 1} more were joined on time, as "
            f"{listing(recordings[0].names)}. If each is an experiment, give --join none."
        )
    return [replace(parts[0], recordings=recordings)]


def _by_quantity(part: Part) -> Part:
    """Beside files of other indicators, a file's countries or sites are the experiments."""
    pairs = {name: (part.quantity, name) for name in part.names}
    return replace(part, recordings=[r for each in part.recordings for r in each.divided(pairs)])


def _varying(part: Part) -> set[str]:
    """Not a station's number or height."""
    return {
        fold(name)
        for each in part.recordings
        for name, column in zip(each.names, each.values.T, strict=True)
        if np.fmin.reduce(column) < np.fmax.reduce(column)
    } or set(map(fold, part.names))


def _are_linked(groups: list[set[str]]) -> bool:
    """Does a chain of shared variables lead from each group to every other?"""
    reached, rest = set(groups[0]), groups[1:]
    while touching := [names for names in rest if names & reached]:
        rest = [names for names in rest if not names & reached]
        reached.update(*touching)
    return not rest


def _stems(parts: Sequence[Part]) -> list[str]:
    """What tells the files' names apart: upper and lower, of flow.upper and flow.lower."""
    names = [part.name for part in parts]
    if len(set(names)) < len(names):
        return [part.source for part in parts]
    words = [re.split(r"([\W_]+)", name) for name in names]
    head = _alike(words)
    tail = _alike([own[head:][::-1] for own in words])
    stems = ["".join(own[head : len(own) - tail]) for own in words]
    return stems if all(stems) else names


def _alike(rows: list[list[str]]) -> int:
    return next((k for k, each in enumerate(zip_longest(*rows)) if len(set(each)) > 1), 0)


def _aligned(parts: Sequence[Part]) -> _Groups:
    """Per experiment, each part's recording, with dates counted from one origin."""
    groups: _Groups = {}
    first = parts[0].recordings[0].times.origin
    for k, part in enumerate(parts):
        for position, each in enumerate(part.recordings):
            own, times = each.times.origin, each.times
            if (own and bool(own.tzinfo)) != (first and bool(first.tzinfo)):
                raise InputError(
                    f"{part.source} and {parts[0].source} cannot be joined, as only one has dates "
                    f"or time zones. Write the times of {quote(each.names[0])} like the others."
                )
            if own and first:
                shifted = times.values + (own - first).total_seconds()
                times = replace(times, values=shifted, origin=first)
            key = each.label, 0 if each.label else position
            groups.setdefault(key, []).append((k, replace(each, times=times)))
    return groups


def _are_concurrent(groups: _Groups) -> bool:
    return any(_overlap([r for _, r in group]) for group in groups.values())


def _overlap(recordings: list[Recording]) -> bool:
    starts, ends = zip(*sorted(r.times.values[[0, -1]].tolist() for r in recordings), strict=True)
    return any(start < end for start, end in zip(starts[1:], accumulate(ends, max), strict=False))


def _simultaneous(recordings: list[Recording]) -> list[str]:
    """The names that two recordings have at once, unlike a series that goes on in another file."""
    holders: dict[str, list[Recording]] = {}
    for each in recordings:
        for name in each.names:
            holders.setdefault(fold(name), []).append(each)
    return [name for name, own in holders.items() if _overlap(own)]


def _side_by_side(recordings: list[Recording]) -> Recording:
    # Times that were converted or shifted differ by rounding.
    times = np.concatenate([np.repeat(each.times.values, len(each.names)) for each in recordings])
    digits = 14 - int(np.log10(np.abs(times).max() or 1))
    times = times.round(digits)
    names = [name for each in recordings for name in each.names * len(each.values)]
    values = np.concatenate([each.values.ravel() for each in recordings])
    first = recordings[0]
    whole = pivot(first.label, replace(first.times, values=times), names, values)
    groups = None
    if known := [(r.times.values, r.groups) for r in recordings if r.groups is not None]:
        at, written = map(np.concatenate, zip(*known, strict=True))
        groups = groups_at(whole.times.values, at.round(digits), written, lambda _: "--groups")
    return replace(whole, groups=groups, person=first.person)
