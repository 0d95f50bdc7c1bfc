"""Checked time series: what every reader produces and the model consumes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.vocabulary import SECONDS
from sdenet_jax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

LONGEST_GAP = 30.0
"""In intervals. After a longer gap the system has forgotten its past, and the path starts anew."""
# Times closer than this share of a typical gap are one sampling time, recorded twice.
_NEAR_DUPLICATE = 0.02


@dataclass(frozen=True, eq=False)
class Experiment:
    """One recording. A row with no node value holds only inputs."""

    name: str
    times: NDArray[np.float64]
    """(rows,), never decreasing. Equal times are repeated measurements."""
    values: NDArray[np.float64]
    """(rows, nodes), NaN where a node was not measured."""
    inputs: NDArray[np.float64]
    """(rows, inputs), NaN where an input was not recorded. Each input has at least one value."""
    clamped: tuple[tuple[int, float], ...] = ()
    """The index and level of each node that was held fixed, as in a knock-out."""
    group: NDArray[np.intp] | None = None
    """(rows,): an index into the series' `groups`. It holds until the next row."""
    origin: datetime | None = None
    """The date of time 0, if the data have dates. Each experiment has its own."""
    person: str | None = None
    """Whose recording it is, where one person has several, as with the days of a diary."""

    def __post_init__(self) -> None:
        for field in ("times", "values", "inputs"):
            object.__setattr__(self, field, np.asarray(getattr(self, field), dtype=np.float64))
        if self.group is not None:
            object.__setattr__(self, "group", np.asarray(self.group))
        if isinstance(self.origin, datetime) and (offset := self.origin.utcoffset()) is not None:
            # Under a zone's daylight saving, Python's differences of dates are not elapsed times.
            object.__setattr__(self, "origin", self.origin.replace(tzinfo=timezone(offset)))
        problem = self._problem()
        if problem:
            raise InputError(f"Experiment {self.name!r}: {problem}.")

    def _problem(self) -> str:
        if self.times.ndim != 1 or not self.times.size:
            return f"times must be a vector with at least one entry, not {self.times.shape}"
        for label, array in (("values", self.values), ("inputs", self.inputs)):
            if array.ndim != 2 or len(array) != len(self.times):
                return f"{label} must have shape ({len(self.times)}, columns), not {array.shape}"
            if np.isinf(array).any():
                return f"{label} must be finite, or NaN where missing"
        if not np.isfinite(self.times).all() or (self.times[1:] < self.times[:-1]).any():
            return "times must be finite and never decrease"
        if np.isnan(self.inputs).all(axis=0).any():
            return "each input needs at least one value"
        if self.origin is not None and not isinstance(self.origin, datetime):
            return f"origin must be a datetime or None, not {self.origin!r}"
        group = self.group
        if group is not None and (group.shape != self.times.shape or group.dtype.kind not in "iu"):
            return f"group must hold a whole number for each of the {len(self.times)} rows"
        for node, level in self.clamped:
            if not 0 <= node < self.values.shape[1] or not np.isfinite(level):
                return f"clamped needs a node's index and a finite level, not {(node, level)}"
        return ""

    @property
    def measured(self) -> NDArray[np.bool_]:
        """(rows,): does the row hold a value of any node?"""
        return np.any(~np.isnan(self.values), axis=1)

    def inputs_at(self, time: float, held: tuple[bool, ...]) -> NDArray[np.float64]:
        levels = []
        for column, is_held in zip(self.inputs.T, held, strict=True):
            times, known = self.times[~np.isnan(column)], column[~np.isnan(column)]
            latest = known[max(np.count_nonzero(times <= time) - 1, 0)]
            levels.append(latest if is_held else np.interp(time, times, known))
        return np.array(levels)

    def rows(self, which: slice) -> "Experiment":
        """A copy of some rows."""
        return replace(self, **{k: v[which].copy() for k, v in self._by_row().items()})

    def followed_by(self, later: "Experiment") -> "Experiment":
        rows = {k: np.concatenate([v, getattr(later, k)]) for k, v in self._by_row().items()}
        clamped, person = later.clamped or self.clamped, later.person or self.person
        return replace(later, **rows, clamped=clamped, person=person)

    def _by_row(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}


@dataclass(frozen=True, eq=False)
class SteadyStates:
    """Measurements of the system at rest, a row each."""

    values: NDArray[np.float64]
    """(rows, nodes), NaN where a node was not measured."""
    inputs: NDArray[np.float64]
    """(rows, inputs)"""
    clamps: NDArray[np.float64]
    """(rows, nodes): the level at which a node was held, and NaN where it was free."""

    def describe(self) -> str:
        clamped = np.count_nonzero((~np.isnan(self.clamps)).any(axis=1))
        return f"{len(self.values)} ({clamped} with knock-outs)"

    def suits(self, nodes: int, inputs: int) -> bool:
        shapes = [each.shape for each in (self.values, self.inputs, self.clamps)]
        is_finite = np.isfinite(self.inputs).all() and not np.isinf(self.values).any()
        rows = max(len(self.values), 1)
        return bool(is_finite) and shapes == [(rows, nodes), (rows, inputs), (rows, nodes)]


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Experiments on one system, in the user's names and units."""

    nodes: tuple[str, ...]
    inputs: tuple[str, ...]
    experiments: tuple[Experiment, ...]
    held: tuple[bool, ...] = ()
    """Per input: does it keep its value until the next record, rather than change linearly?"""
    time_unit: str = ""
    log: bool = False
    """Are the nodes' values the natural logarithms of what was measured?"""
    warnings: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    """Variables that were in the data but are not modelled, being constant or empty."""
    steady: SteadyStates | None = None
    groups: tuple[str, ...] = ()
    """The names of the groups between which links may differ."""
    longest_gap: float = LONGEST_GAP
    """In intervals. A longer gap between measurements, such as a night, breaks the series."""

    def __post_init__(self) -> None:
        for field in ("nodes", "inputs", "experiments", "held", "warnings", "left_out", "groups"):
            object.__setattr__(self, field, tuple(getattr(self, field)))
        if not self.nodes or not self.experiments:
            raise InputError("A time series needs at least one node and one experiment.")
        _require_distinct(self.nodes + self.inputs, "variables")
        _require_distinct([experiment.name for experiment in self.experiments], "experiments")
        for experiment in self.experiments:
            widths = experiment.values.shape[1], experiment.inputs.shape[1]
            if widths != (len(self.nodes), len(self.inputs)):
                raise InputError(
                    f"Experiment {experiment.name!r} has {widths[0]} node and {widths[1]} input "
                    f"columns, but {len(self.nodes)} nodes and {len(self.inputs)} inputs are named."
                )
        if self.steady is not None and not self.steady.suits(len(self.nodes), len(self.inputs)):
            raise InputError("The steady states need a finite column for each node and input.")
        if self.time_unit not in SECONDS and any(e.origin for e in self.experiments):
            raise InputError(f"With dates, time_unit must be one of {', '.join(SECONDS)}.")
        if not self.longest_gap > 1:
            raise InputError(f"longest_gap must be over 1 interval, not {self.longest_gap}.")
        self._check_groups()
        if not self.held:
            records = self.stacked("inputs")
            switches = np.all(np.isnan(records) | (records == 0) | (records == 1), axis=0)
            object.__setattr__(self, "held", tuple(map(bool, switches)))
        if len(self.held) != len(self.inputs):
            raise InputError(f"held has {len(self.held)} entries for {len(self.inputs)} inputs.")

    def _check_groups(self) -> None:
        _require_distinct(self.groups, "groups")
        count = len(self.groups)
        if count and self.steady is not None:
            raise InputError(
                "--groups cannot be used with --steady-state, whose rows are in no group. "
                "Leave one of them out."
            )
        indices = set(range(count))
        for e in self.experiments:
            if count if e.group is None else not indices.issuperset(e.group.tolist()):
                raise InputError(
                    f"Experiment {e.name!r}: group must give each row's index among the {count} "
                    "names in the series' groups, or be None if there are none."
                )

    def warned(self, *warnings: str) -> "TimeSeries":
        """The series with these warnings too, each only once."""
        return replace(self, warnings=tuple(dict.fromkeys(self.warnings + warnings)))

    @cached_property
    def people(self) -> tuple[str, ...]:
        """Whose the experiments are. One without a `person` is its own, under its name."""
        return tuple(dict.fromkeys(e.person or e.name for e in self.experiments))

    @cached_property
    def person_index(self) -> NDArray[np.intp]:
        """(experiments,): an index into `people`."""
        position = {name: index for index, name in enumerate(self.people)}
        return np.array([position[e.person or e.name] for e in self.experiments], np.intp)

    @cached_property
    def sampling_times(self) -> list[NDArray[np.float64]]:
        """Per experiment, the distinct times at which a node was measured."""
        return [np.unique(e.times[e.measured]) for e in self.experiments]

    @cached_property
    def owner(self) -> NDArray[np.intp]:
        """The index of the experiment of each row of `stacked`."""
        return np.repeat(np.arange(len(self.experiments)), [len(e.times) for e in self.experiments])

    def stacked(self, field: str = "values") -> NDArray[np.float64]:
        """A copy of the `values`, `inputs` or `times` of all experiments, one after another."""
        return np.concatenate([getattr(experiment, field) for experiment in self.experiments])

    def with_values(self, table: NDArray[np.float64]) -> "TimeSeries":
        """The series with other stacked values."""
        starts = np.flatnonzero(np.diff(self.owner)) + 1
        parts = zip(self.experiments, np.split(table, starts), strict=True)
        return replace(self, experiments=tuple(replace(e, values=own) for e, own in parts))

    def is_clamped(self) -> NDArray[np.bool_]:
        """(rows, nodes): which of the stacked values are of a node that was held fixed."""
        held = np.zeros((len(self.experiments), len(self.nodes)), bool)
        for index, experiment in enumerate(self.experiments):
            held[index, [node for node, _ in experiment.clamped]] = True
        return held[self.owner]

    @cached_property
    def interval(self) -> float:
        """The typical time between measurements of the nodes: the median gap."""
        gaps = self._gaps()
        if not gaps.size:
            raise InputError("No experiment has measurements at two different times.")
        return float(np.median(gaps))

    def _gaps(self) -> NDArray[np.float64]:
        per_experiment = list(map(np.diff, self.sampling_times))
        gaps = np.sort(np.concatenate(per_experiment))
        if gaps.size < 3:
            return gaps
        # The yardstick is a long gap, as most gaps may be near-duplicates, but neither among the
        # longest fifth nor an experiment's longest, which may be pauses in the recording.
        ordinary = np.concatenate([np.sort(g)[: max(1, g.size - 1)] for g in per_experiment])
        yardstick = np.quantile(ordinary, 0.8, method="higher")
        return gaps[gaps >= _NEAR_DUPLICATE * yardstick]

    def describe(self) -> str:
        """What was understood, in a few lines."""
        rows = [experiment.measured.sum() for experiment in self.experiments]
        points = np.bincount(self.person_index, rows).astype(int)
        is_diary = len(self.people) < len(self.experiments)
        heading, owner = ("People", "person") if is_diary else ("Experiments", "experiment")
        fewest, most = min(points), max(points)
        each = f"{most}" if fewest == most else f"{fewest} to {most}"
        ways = ["held" if held else "linear" for held in self.held]
        inputs = list(map("{} ({})".format, self.inputs, ways))
        is_missing = np.isnan(self.stacked())
        is_expected = ~is_missing.all(axis=1, keepdims=True) & ~self.is_clamped()
        lines = {
            "Variables": _counted(self.nodes) + (", as logarithms" if self.log else ""),
            "Inputs": _counted(inputs),
            heading: _counted(self.people),
            "Stretches": self._describe_stretches(),
            "Points": f"{sum(points)}" + (f" ({each} per {owner})" if len(points) > 1 else ""),
            "Time step": self._describe_step(),
            "Missing": f"{is_missing[is_expected].mean():.1%}",
        }
        clamps = [f"{self.nodes[i]}@{e.name}" for e in self.experiments for i, _ in e.clamped]
        if clamps:
            lines["Knock-outs"] = _counted(clamps)
        if origins := sorted({str(e.origin) for e in self.experiments if e.origin}):
            first = origins[0].removesuffix(" 00:00:00")
            lines["Time 0"] = first + ", or later in some experiments" * (len(origins) > 1)
        if self.groups:
            lines["Groups"] = self._describe_groups()
        if self.steady is not None:
            lines["At rest"] = self.steady.describe()
        return "\n".join(f"{label:<12} {text}" for label, text in lines.items() if text)

    def _describe_stretches(self) -> str:
        longest = self.longest_gap * self.interval
        breaks = sum(np.count_nonzero(np.diff(own) > longest) for own in self.sampling_times)
        count, gap = len(self.experiments) + breaks, f"{longest:.3g} {self.time_unit}".strip()
        why = f"; a gap of over {gap} starts a new one" if breaks else ""
        return f"{count} unbroken{why}" if count > len(self.people) else ""

    def _describe_groups(self) -> str:
        own = [e.group[e.measured] for e in self.experiments if e.group is not None]
        points = np.bincount(np.concatenate(own), minlength=len(self.groups))
        names = list(map("{} ({} points)".format, self.groups, points))
        changing = sum(len(set(each.tolist())) > 1 for each in own)
        along = f"; changing along {changing} of the experiments" * bool(changing)
        return _counted(names, len(names)) + along

    def _describe_step(self) -> str:
        step = f"{self.interval:.4g} {self.time_unit}".strip()
        gaps = np.concatenate(list(map(np.diff, self.sampling_times)))
        if gaps.max() < 1.01 * gaps.min():
            return step
        return f"{step} (uneven: {gaps.min():.4g} to {gaps.max():.4g})"

    def to_frame(self) -> "pd.DataFrame":
        """The plain table: experiment, time, nodes, inputs, and `group` if there are groups.

        A log series gives its logarithms.
        """
        import pandas as pd

        table = np.column_stack([self.stacked(field) for field in ("times", "values", "inputs")])
        frame = pd.DataFrame(table, columns=pd.Index(["time", *self.nodes, *self.inputs]))
        labels = np.array([experiment.name for experiment in self.experiments])[self.owner]
        frame.insert(0, "experiment", labels, allow_duplicates=True)
        if self.groups:
            own = [self.groups[i] for e in self.experiments if e.group is not None for i in e.group]
            frame.insert(frame.shape[1], "group", own, allow_duplicates=True)
        return frame


def _require_distinct(names: Sequence[str], kind: str) -> None:
    for name in (name for name, count in Counter(names).items() if count > 1):
        raise InputError(f"Two {kind} are named {name!r}. Rename one.")


def _counted(names: Sequence[str], shown: int = 6) -> str:
    if not names:
        return "none"
    listed = names if len(names) <= shown else [*names[: shown - 2], "...", names[-1]]
    return f"{len(names)}: {', '.join(listed)}"
