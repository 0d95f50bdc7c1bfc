"""The experiments that could be done, and how to carry each out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from sdenet_jax.analysis.bands import check_whole
from sdenet_jax.analysis.experiments.information import entropy
from sdenet_jax.analysis.paths import as_measured, known_inputs, mean_paths
from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.words import duration
from sdenet_jax.core.scaling import choose_scaling
from sdenet_jax.data.names import select, split_list
from sdenet_jax.errors import InputError
from sdenet_jax.options import Names

LEAD_IN = 3
"""In sampling intervals: how long before the first measurement a node is taken hold of.

A fit supposes that hidden steps have settled to each node's first value, so they need time to.
"""
NODE_KINDS = ("knockout", "step", "pulse")
KINDS = (*NODE_KINDS, "input", "repeat")


class Focus(NamedTuple):
    """The part of the network that is worth designing for. It bounds the cost at any size."""

    source_doubt: np.ndarray
    """(source,): the entropy of the links that leave it."""
    subjects: np.ndarray
    """The nodes and inputs to try experiments on."""
    targets: np.ndarray
    parents: np.ndarray
    """(target, parent): its most probable sources, itself and the constant among them."""
    in_doubt: np.ndarray
    """(target, parent): is this a link to learn about?"""


def find_focus(run: Run, movable: np.ndarray, most_subjects: int, most_targets: int) -> Focus:
    nodes, probability = len(run.series.nodes), run.links.probability
    in_network = np.isin(np.arange(len(run.sources)), [*range(nodes), *known_inputs(run)])
    # Nearer to 0 or 1, a link holds under 0.01 bits.
    in_doubt = (probability > 1e-3) & (probability < 1 - 1e-3) & in_network
    np.fill_diagonal(in_doubt, False)
    target, source = np.nonzero(in_doubt)
    doubt = entropy(probability[target, source])

    source_doubt = np.bincount(source, doubt, len(run.sources))
    subjects = movable[_largest(source_doubt[movable], most_subjects)]
    # A source that cannot be moved itself may still be moved through its own parents.
    within_reach = doubt * np.where(np.isin(source, subjects), 1, 0.1)
    targets = _largest(np.bincount(target, within_reach, nodes), most_targets)
    # Each candidate and draw inverts a matrix of the parents for every target.
    parents = np.array([_largest(row, 12) for row in probability[targets]])
    return Focus(source_doubt, subjects, targets, parents, in_doubt[targets[:, None], parents])


def _largest(values: np.ndarray, most: int) -> np.ndarray:
    """Their positions, in increasing order."""
    return np.sort(np.argsort(-values, kind="stable")[:most])


@dataclass(frozen=True)
class Request:
    """What the user can do."""

    movable: np.ndarray
    """Indices of nodes and inputs."""
    kinds: tuple[str, ...]
    names_kinds: bool
    points: int
    strength: float | None
    """None keeps every level within the range that was measured."""

    @classmethod
    def checked(
        cls,
        run: Run,
        nodes: Names | None = None,
        kinds: Names | None = None,
        points: int | None = None,
        strength: float | None = None,
    ) -> Self:
        series = run.series
        names = series.nodes + series.inputs
        named = set(names if nodes is None else select(nodes, names, "nodes", "node or input"))
        if kinds is not None:
            allowed = tuple(select(split_list(kinds), KINDS, "kinds", "kind of experiment"))
        else:
            allowed = KINDS if nodes is None else (*NODE_KINDS, "input")
        if points is None:
            usual = np.median([len(np.unique(e.times[e.measured])) for e in series.experiments])
            points = max(round(usual), 2)
        check_whole(points, "points", 2)
        if strength is not None and not (isinstance(strength, Real) and 0 < strength <= 10):
            raise InputError(f"strength is {strength!r}. Give above 0, and at most 10 ranges.")
        moves = [not set(allowed).isdisjoint(NODE_KINDS)] * len(series.nodes)
        moves += ["input" in allowed] * len(series.inputs)
        movable = np.flatnonzero(np.array([name in named for name in names]) & moves)
        return cls(movable, allowed, kinds is not None, int(points), strength and float(strength))


class Levels(NamedTuple):
    """By source, on the model's scale. Times at which a node was clamped do not count."""

    low: np.ndarray
    median: np.ndarray
    high: np.ndarray
    start: np.ndarray
    """The typical first value. A held input is off, or as near to that as it has been."""
    is_fixed: np.ndarray
    """True for inputs, the constant, and nodes that were clamped in every experiment."""


def usual_levels(run: Run, sources: np.ndarray) -> Levels:
    series, experiment = run.series, run.trajectories.experiment
    paths = mean_paths(run, sources)
    clamped = np.array([np.isin(sources, list(dict(e.clamped))) for e in series.experiments])
    never_free = clamped.all(0)
    paths[(clamped & ~never_free)[experiment].T] = np.nan
    low, high = np.nanmin(paths, axis=1), np.nanmax(paths, axis=1)
    firsts = np.ma.masked_invalid(paths[:, np.unique(experiment, return_index=True)[1]])
    start = np.ma.median(firsts, axis=1).filled(np.nan)
    is_held = np.isin(sources, len(series.nodes) + np.flatnonzero(series.held))
    return Levels(
        low,
        np.nanmedian(paths, axis=1),
        high,
        np.where(is_held, np.clip(0, low, high), start),
        never_free | (sources >= len(series.nodes)),
    )


class Candidate(NamedTuple):
    kind: str
    subject: int | None
    """The node or input that is moved."""
    level: float = math.nan
    """As measured."""
    model_level: float = math.nan
    experiment: int | None = None
    """The one that is repeated, or whose start and inputs are."""


def list_candidates(run: Run, request: Request, focus: Focus) -> list[Candidate]:
    excited = _best_excited(run, focus)
    # A knock-out shows nothing in a network at rest, so the inputs go on driving it.
    background = excited[0] if len(known_inputs(run)) else None
    moves = [each._replace(experiment=background) for each in _moves(run, request, focus.subjects)]
    repeats = [Candidate("repeat", None, experiment=index) for index in excited]
    if candidates := [each for each in moves + repeats if each.kind in request.kinds]:
        return candidates
    raise InputError(
        "No experiment is of those kinds and on those nodes. Nodes take knockout, step or pulse, "
        "and inputs take input, if they have varied in the data. Allow more nodes or kinds."
    )


def _moves(run: Run, request: Request, subjects: np.ndarray) -> Iterator[Candidate]:
    series = run.series
    # Nobody knocks out a temperature of 300 K, though on paper nothing would teach more.
    nears_zero = (choose_scaling(series).offset == 0) | series.log
    levels = usual_levels(run, subjects)
    table = np.vstack([np.hstack([each.values, each.inputs]) for each in series.experiments])
    for subject, low, median, high, start, is_fixed in zip(subjects.tolist(), *levels, strict=True):
        ends = np.array([np.nanmin(table[:, subject]), np.nanmax(table[:, subject])])
        least, most = (as_measured(run, ends) if subject < len(series.nodes) else ends).tolist()
        if low == high or least == most:
            continue
        if subject >= len(series.nodes):
            level = float(high if high - start >= start - low else low)
            # A held input's levels were chosen, and perhaps no others can be.
            if not series.held[subject - len(series.nodes)]:
                level = _rounded(level, high - low, least, most)
            yield Candidate("input", subject, level, level)
        elif not is_fixed:
            can_vanish = least <= 0 <= most or (request.strength and nears_zero[subject])
            if can_vanish := "knockout" in request.kinds and (can_vanish or request.names_kinds):
                # A fit reads a knock-out in logarithms as half of the lowest level.
                yield Candidate("knockout", subject, 0.0, low - math.log(2) if series.log else 0.0)
            if request.strength is None:
                middle = np.mean(np.log([least, most]) if series.log else [least, most])
                # The further end teaches more, unless the knock-out is there already.
                level = most if middle >= median or (can_vanish and least >= 0) else least
                change = min(most - least, level) if series.log else most - least
                level = _rounded(level, change, least, most)
            else:
                raised = median + request.strength * (high - low)
                level, usual = as_measured(run, np.array([raised, median]))
                level = _rounded(level, level - usual)
            for kind in ("step", "pulse"):
                yield Candidate(kind, subject, level, math.log(level) if series.log else level)


def _rounded(
    level: float, change: float, least: float = -math.inf, most: float = math.inf
) -> float:
    """To the second digit of the change that it makes, and not out of the range."""
    digits = 1 - math.floor(math.log10(change))
    rounded, step = round(float(level), digits), 10.0**-digits
    # An end that has been through a logarithm is off in its last digit.
    slack = 1e-9 * step
    return round(rounded + step * ((rounded < least - slack) - (rounded > most + slack)), digits)


def _best_excited(run: Run, focus: Focus) -> list[int]:
    """The six experiments in which the sources of the doubtful links moved most, in that order."""
    sources = np.unique(focus.parents[focus.in_doubt])
    paths, experiment = mean_paths(run, sources), run.trajectories.experiment
    spread = paths.std(1, keepdims=True)
    squares = ((paths - paths.mean(1, keepdims=True)) / np.where(spread > 0, spread, 1)) ** 2
    recorded, index, points = np.unique(experiment, return_inverse=True, return_counts=True)
    motion = np.bincount(index, focus.source_doubt[sources] @ squares) / points
    return recorded[np.argsort(-motion, kind="stable")[:6]].tolist()


def protocol(run: Run, candidate: Candidate, points: int) -> dict[str, Any]:
    """The columns that say what to do. They count from the first measurement, as a fit does."""
    series, (kind, subject, level, _, earlier) = run.series, candidate
    interval, unit = 1 / run.responses.pole, series.time_unit or "time units"
    name = "" if subject is None else run.sources[subject]
    experiment = "" if earlier is None else series.experiments[earlier].name
    start = -LEAD_IN * interval if kind in NODE_KINDS else 0.0
    wait, gap = (duration(f"{time:.6g}", unit) for time in (abs(start), interval))
    held = f"{name} at {level:.10g}"
    action = {
        "knockout": f"Knock out {name} throughout, and start measuring after {wait}.",
        "step": f"Hold {held} throughout, and start measuring after {wait}.",
        "pulse": f"Hold {held} for {wait}, then release it and start measuring.",
        "input": f"Set {name} to {level:.10g} at the first measurement, and keep it there.",
        "repeat": f"Repeat experiment {experiment}.",
    }[kind]
    if subject is not None and earlier is not None and set(known_inputs(run)) - {subject}:
        inputs = "other inputs" if kind == "input" else "inputs"
        action += f" While measuring, give the {inputs} as in experiment {experiment}."
    return {
        "kind": kind,
        "node": name,
        "experiment": experiment,
        "level": level,
        "start": start,
        "end": 0.0 if kind == "pulse" else (points - 1) * interval,
        "points": points,
        "interval": interval,
        "protocol": f"{action} Measure {points} times, {gap} apart.",
    }
