"""The experiments that could be done, and how to carry each out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from sdenet_jax.data.names import select, split_list
from sdenet_jax.errors import InputError
from sdenet_jax.model.scaling import choose_scaling
from sdenet_jax.options import Names
from sdenet_jax.results.bands import check_whole
from sdenet_jax.results.experiments.clock import LEAD_IN
from sdenet_jax.results.experiments.focus import Focus
from sdenet_jax.results.experiments.levels import known_inputs, mean_paths, usual_levels
from sdenet_jax.results.run import Run
from sdenet_jax.results.tables.trajectories import as_measured

NODE_KINDS = ("knockout", "step", "pulse")
KINDS = (*NODE_KINDS, "input", "repeat")
_MOST_REPEATS = 6
_STRONGEST = 10


@dataclass(frozen=True)
class Request:
    """What the user can do."""

    movable: np.ndarray
    """Indices of nodes and inputs."""
    kinds: tuple[str, ...]
    names_kinds: bool
    points: int
    strength: float

    @classmethod
    def checked(
        cls,
        run: Run,
        nodes: Names | None = None,
        kinds: Names | None = None,
        points: int | None = None,
        strength: float = 1.0,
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
        if not isinstance(strength, Real) or not 0 < strength <= _STRONGEST:
            raise InputError(
                f"strength is {strength!r}. Give a number of measured ranges, above 0 and at "
                f"most {_STRONGEST}."
            )
        moves = [not set(allowed).isdisjoint(NODE_KINDS)] * len(series.nodes)
        moves += ["input" in allowed] * len(series.inputs)
        movable = np.flatnonzero(np.array([name in named for name in names]) & moves)
        return cls(movable, allowed, kinds is not None, int(points), float(strength))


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
    lively = _liveliest_experiments(run, focus)
    # A knock-out shows nothing in a network at rest, so the inputs go on driving it.
    background = lively[0] if len(known_inputs(run)) else None
    moves = [each._replace(experiment=background) for each in _moves(run, request, focus.movers)]
    repeats = [Candidate("repeat", None, experiment=index) for index in lively]
    if candidates := [each for each in moves + repeats if each.kind in request.kinds]:
        return candidates
    raise InputError(
        "No experiment is of those kinds and on those nodes. Nodes take knockout, step or pulse, "
        "and inputs take input, if they have varied in the data. Allow more nodes or kinds."
    )


def _moves(run: Run, request: Request, movers: np.ndarray) -> Iterator[Candidate]:
    series = run.series
    # Nobody knocks out a temperature of 300 K, though on paper nothing would teach more.
    can_vanish = (choose_scaling(series).offset == 0) | series.log | request.names_kinds
    levels = usual_levels(run, movers)
    for mover, low, median, high, start, is_fixed in zip(movers.tolist(), *levels, strict=True):
        if low == high:
            continue
        if mover >= len(series.nodes):
            level = float(high if high - start >= start - low else low)
            # A held input's levels were chosen, and perhaps no others can be.
            level = level if series.held[mover - len(series.nodes)] else _rounded(level, high - low)
            yield Candidate("input", mover, level, level)
        elif not is_fixed:
            if can_vanish[mover]:
                # A fit reads a knock-out in logarithms as half of the lowest level.
                yield Candidate("knockout", mover, 0.0, low - math.log(2) if series.log else 0.0)
            raised = median + request.strength * (high - low)
            level, usual = as_measured(run, np.array([raised, median]))
            level = _rounded(level, level - usual)
            for kind in ("step", "pulse"):
                yield Candidate(kind, mover, level, math.log(level) if series.log else level)


def _rounded(level: float, change: float) -> float:
    """To the second digit of the change that it makes."""
    return round(float(level), 1 - math.floor(math.log10(change)))


def _liveliest_experiments(run: Run, focus: Focus) -> list[int]:
    """Those in which the sources of the doubtful links moved most, in that order."""
    sources = np.unique(focus.parents[focus.in_doubt])
    paths, experiment = mean_paths(run, sources), run.trajectories.experiment
    spread = paths.std(1, keepdims=True)
    squares = ((paths - paths.mean(1, keepdims=True)) / np.where(spread > 0, spread, 1)) ** 2
    recorded, index, points = np.unique(experiment, return_inverse=True, return_counts=True)
    motion = np.bincount(index, focus.source_doubt[sources] @ squares) / points
    return recorded[np.argsort(-motion, kind="stable")[:_MOST_REPEATS]].tolist()


def protocol(run: Run, candidate: Candidate, points: int) -> dict[str, Any]:
    """The columns that say what to do. The first measurement is at time 0."""
    series, (kind, subject, level, _, earlier) = run.series, candidate
    interval, unit = 1 / run.responses.pole, f" {series.time_unit}".rstrip()
    name = "" if subject is None else run.sources[subject]
    experiment = "" if earlier is None else series.experiments[earlier].name
    start = -LEAD_IN * interval if kind in NODE_KINDS else 0.0
    early = f"time {start:.4g}{unit}"
    action = {
        "knockout": f"Knock out {name} from {early} to the end.",
        "step": f"Hold {name} at {level:.10g} from {early} to the end.",
        "pulse": f"Hold {name} at {level:.10g} from {early}, and release it at time 0.",
        "input": f"Set {name} to {level:.10g} from time 0 to the end.",
        "repeat": f"Repeat experiment {experiment}.",
    }[kind]
    if subject is not None and earlier is not None and set(known_inputs(run)) - {subject}:
        action += f" Give the {'other ' * (kind == 'input')}inputs as in experiment {experiment}."
    times = [f"{point * interval:.6g}" for point in sorted({0, 1, points - 1})]
    times[2:2] = ["..."] * (points > 3)
    return {
        "kind": kind,
        "node": name,
        "experiment": experiment,
        "level": level,
        "start": start,
        "end": 0.0 if kind == "pulse" else (points - 1) * interval,
        "points": points,
        "interval": interval,
        "protocol": f"{action} Measure at times {', '.join(times)}{unit}.",
    }
