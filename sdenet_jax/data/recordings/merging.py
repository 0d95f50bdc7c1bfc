"""Recordings from any number of tables to one series, on common variables and one clock.

Files are experiments, unless they hold different variables at the same times. Those are joined.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import accumulate, zip_longest

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.columns.column import Floats, Rows
from sdenet_jax.data.columns.times import Times
from sdenet_jax.data.limits import check_cells, check_variables
from sdenet_jax.data.names import fold, listing, quote
from sdenet_jax.data.notes import warn
from sdenet_jax.data.recordings.groups import Labels, groups_at, with_groups
from sdenet_jax.data.series import Experiment, TimeSeries
from sdenet_jax.data.vocabulary import SECONDS, means
from sdenet_jax.errors import InputError
from sdenet_jax.options import Options


@dataclass(frozen=True)
class Recording:
    """It has its own variables and its own unit of time, and is sorted by time."""

    label: str
    """Empty if the table did not name it."""
    times: Times
    names: list[str]
    values: Floats
    groups: Labels | None = None
    """The group of each row."""
    person: str | None = None
    """Whose day of a diary it is. Empty if the table names no one."""

    def divided(self, pairs: dict[str, tuple[str, str]]) -> list["Recording"]:
        """Where columns stand for a variable and an experiment both, as wells and countries do."""
        found: dict[str, dict[str, int]] = {}
        for j, name in enumerate(self.names):
            if name in pairs:
                found.setdefault(pairs[name][1], {})[pairs[name][0]] = j

        def one(experiment: str, own: dict[str, int]) -> Recording:
            label, columns = "/".join(filter(None, (self.label, experiment))), list(own.values())
            person = None if self.person is None else f"{self.person}/{experiment}".lstrip("/")
            values = self.values[:, columns]
            return replace(self, label=label, names=list(own), values=values, person=person)

        return [one(*each) for each in found.items()]


@dataclass(frozen=True)
class Part:
    """The recordings of one table."""

    source: str
    recordings: list[Recording]
    known: list[str]
    """The names that --ignore could have meant."""
    name: str
    """What its experiment is called, if there are several parts."""
    is_file: bool
    quantity: str
    """What all of its values measure, if it says so."""
    places: Callable[[float], list[str]]
    """Where the table has a value."""

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.recordings for name in each.names))


_Groups = dict[tuple[str, int], list[tuple[int, Recording]]]
"""Per experiment, the recording of each part that has it, and that part's index."""


def times_seen(keys: np.ndarray) -> Rows:
    """How often each key has come before."""
    order, count = np.argsort(keys, kind="stable"), np.empty(len(keys), np.intp)
    count[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return count


def pivot(label: str, times: Times, variables: Sequence[str], values: Floats) -> Recording:
    """From an entry per value to a row per time, and a further one for each repeat."""
    position = {name: i for i, name in enumerate(dict.fromkeys(variables))}
    column = np.array([position[name] for name in variables])
    distinct, moment = np.unique(times.values, return_inverse=True)
    key = moment * len(position) + column
    repeat = times_seen(key)
    slots, row = np.unique(moment * len(key) + repeat, return_inverse=True)
    check_cells(len(slots), len(position), "The table with a column per variable")
    table = np.full((len(slots), len(position)), np.nan)
    table[row, column] = values
    times = replace(times, values=distinct[slots // len(key)])
    return Recording(label, times, list(position), table)


def merge(parts: Sequence[Part], options: Options) -> TimeSeries:
    """A series in which every variable is still a node."""
    unit, parts = _common_unit(parts)
    parts = _joined(parts, options.get("join"))
    recordings = [recording for part in parts for recording in part.recordings]
    spelling = _spellings(parts)
    nodes = list(dict.fromkeys(spelling.values()))
    check_variables(len(nodes), parts[0].source, to_choose_from=True)
    check_cells(sum(len(r.values) for r in recordings), len(nodes), parts[0].source)
    for part in parts:
        present = {spelling[name] for name in part.names}
        if absent := [name for name in nodes if name not in present]:
            warn(f"{part.source} lacks {listing(absent)}, taken as not measured there.")
    position = {name: i for i, name in enumerate(nodes)}
    experiments = []
    for name, person, recording in zip(*_names(parts), recordings, strict=True):
        own_times = _in_unit(recording.times, unit)
        values = np.full((len(own_times), len(nodes)), np.nan)
        values[:, [position[spelling[own]] for own in recording.names]] = recording.values
        origin = recording.times.origin
        origin = origin and origin + timedelta(seconds=recording.times.values.item(0))
        inputs = np.empty((len(values), 0))
        experiments.append(
            Experiment(name, own_times, values, inputs, origin=origin, person=person)
        )
    series = TimeSeries(tuple(nodes), (), tuple(experiments), (), unit)
    labels, column = [r.groups for r in recordings if r.groups is not None], options.get("groups")
    for part in (p for p in parts if labels and any(r.groups is None for r in p.recordings)):
        problem = f"--groups: {part.source} lacks the column {quote(str(column))}"
        raise InputError(f"{problem}. Every experiment needs it.")
    return with_groups(series, labels, str(column)) if labels else series


def _spellings(parts: Sequence[Part]) -> dict[str, str]:
    """Names that differ in letter case are one variable, unless some table has both."""
    tables = [part.names for part in parts]
    distinct = {key for names in tables for key, n in Counter(map(fold, names)).items() if n > 1}
    first: dict[str, str] = {}
    names = [name for own in tables for name in own]
    spelling = {n: n if fold(n) in distinct else first.setdefault(fold(n), n) for n in names}
    if changed := [name for name, kept in spelling.items() if name != kept]:
        warn(f"{listing(changed)}: matched across files regardless of letter case.")
    return spelling


def _names(parts: Sequence[Part]) -> tuple[list[str], list[str | None]]:
    """Of the experiments and their people: the tables' labels, with the file's name if need be."""
    stems = [part.name for part in parts]
    if len(set(stems)) < len(stems):
        stems = [part.source for part in parts]
    labels = [recording.label for part in parts for recording in part.recordings]
    are_distinct = all(labels) and len(set(labels)) == len(labels)
    names, people = [], []
    for stem, part in zip(stems if len(parts) > 1 else [""], parts, strict=True):
        for k, each in enumerate(part.recordings):
            prefix = "" if are_distinct else stem
            names.append(_qualified(prefix, each.label, k, len(part.recordings)))
            person = _qualified(prefix if each.person else stem, each.person or "", 0, 1)
            people.append(None if each.person is None else person)
    if len(set(names)) < len(names):
        names = [f"{k + 1}/{name}" for k, name in enumerate(names)]
    return names, people


def _qualified(stem: str, label: str, position: int, count: int) -> str:
    own = label or (str(position + 1) if count > 1 or not stem else "")
    return "/".join(filter(None, (stem, own)))


def _common_unit(parts: Sequence[Part]) -> tuple[str, Sequence[Part]]:
    """The unit, and the parts with their times in it. Dates stay in seconds, to be joined."""
    clocks = [recording.times for part in parts for recording in part.recordings]
    with_unit = [part for part in parts if part.recordings[0].times.unit]
    without = [part for part in parts if not part.recordings[0].times.unit]
    if not with_unit:
        return "", parts
    named = [clock.unit for clock in clocks if clock.unit and not clock.free_unit]
    if without and (len(set(named)) != 1 or any(clock.free_unit for clock in clocks)):
        raise InputError(
            f"{without[0].source}: its times have no unit, unlike those of {with_unit[0].source}. "
            "Put the unit in the header, as in 'time (min)'."
        )
    unit = named[0] if named else _fitting_unit([clock.values for clock in clocks])
    if without:
        warn(f"{without[0].source}: its times were taken to be in {quote(unit)} too.")

    def converted(each: Recording) -> Recording:
        times = each.times if each.times.origin else Times(_in_unit(each.times, unit), unit)
        return replace(each, times=times)

    return unit, [replace(part, recordings=list(map(converted, part.recordings))) for part in parts]


def _in_unit(clock: Times, unit: str) -> NDArray[np.float64]:
    values = clock.values - clock.values[0] if clock.origin else clock.values
    return values if clock.unit in ("", unit) else values * SECONDS[clock.unit] / SECONDS[unit]


def _fitting_unit(seconds: list[NDArray[np.float64]]) -> str:
    gaps = np.concatenate([np.diff(np.unique(own)) for own in seconds])
    typical = np.median(gaps) if gaps.size else 0.0
    return next((unit for unit in ("days", "h", "min") if typical >= SECONDS[unit]), "s")


def _joined(parts: Sequence[Part], how: str | None) -> Sequence[Part]:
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
