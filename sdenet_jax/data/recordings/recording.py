"""One experiment as one table has it, and how loose measurements become one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdenet_jax.data.columns.column import Floats, Rows
from sdenet_jax.data.columns.times import Times
from sdenet_jax.data.groups import Labels
from sdenet_jax.data.limits import check_cells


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
