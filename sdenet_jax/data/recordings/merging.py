"""Recordings from any number of tables to one series, on common variables and one clock."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.columns.times import Times
from sdenet_jax.data.groups import with_groups
from sdenet_jax.data.limits import check_cells, check_variables
from sdenet_jax.data.names import fold, listing, quote
from sdenet_jax.data.notes import warn
from sdenet_jax.data.recordings.joining import joined
from sdenet_jax.data.recordings.recording import Part, Recording
from sdenet_jax.data.series import Experiment, TimeSeries
from sdenet_jax.data.vocabulary import SECONDS
from sdenet_jax.errors import InputError
from sdenet_jax.options import Options


def merge(parts: Sequence[Part], options: Options) -> TimeSeries:
    """A series in which every variable is still a node."""
    unit, parts = _common_unit(parts)
    parts = joined(parts, options.get("join"))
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
