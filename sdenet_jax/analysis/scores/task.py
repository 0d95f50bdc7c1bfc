"""What is to be forecast: unbroken pieces of experiments, each with a little of its past."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdenet_jax.analysis.paths import without_clamped
from sdenet_jax.analysis.run import Run
from sdenet_jax.core.grid import SAME_TIME
from sdenet_jax.data.series import Experiment, TimeSeries
from sdenet_jax.errors import InputError

_HISTORY = 15
"""Rows. The slowest filter has forgotten all but a fiftieth of what came before."""


class Piece(NamedTuple):
    experiment: Experiment
    """With all that is known of its past. A clamped node has no values."""
    fitted: int | None
    """Its index in the fit, if it is one of those experiments or goes on from one."""
    person: int | None
    """The index of a fitted experiment that has the same levels."""
    rows: np.ndarray
    """Those to filter."""
    is_scored: np.ndarray
    """(rows, node)"""
    is_fitted: np.ndarray
    """(rows,): is it a new copy of a row that the fit saw?"""

    def tail(self, first: int) -> "Piece":
        rest = {name: getattr(self, name)[first:] for name in ("rows", "is_scored", "is_fitted")}
        return self._replace(**rest)

    def unseen(self) -> "Piece":
        """With the fitted rows as its past only."""
        first = max(int(self.is_fitted.argmin()) - _HISTORY, 0)
        return self._replace(is_scored=self.is_scored & ~self.is_fitted[:, None]).tail(first)

    def origin_among(self, origins: np.ndarray) -> float:
        """Where the clock of the cycle and the trend reads zero, given the fitted experiments'."""
        if self.fitted is not None:
            return origins[self.fitted]
        return origins[0] if np.ptp(origins) == 0 else self.experiment.times[0]


def pieces(run: Run, new: TimeSeries) -> list[Piece]:
    """Those that have a value to score."""
    found = [each for each in pieces_of(run, new, new.experiments) if each.is_scored.any()]
    if not found:
        raise InputError(
            "The new data have nothing to forecast. Give at least two measurements of an "
            f"experiment, less than {run.series.longest_gap / run.responses.pole:g} apart on the "
            "fit's clock."
        )
    return found


def pieces_of(run: Run, new: TimeSeries, experiments: Sequence[Experiment]) -> Iterator[Piece]:
    """Of some of the new experiments. A value is scored if its node was measured earlier."""
    interval, old = 1 / run.responses.pole, run.series.experiments
    names = {each.name: index for index, each in enumerate(old)}
    owners = {key: index for index, each in enumerate(old) for key in _row_keys(each, interval)}
    people = {each.person: index for index, each in enumerate(old) if each.person}
    for given in experiments:
        # A lone experiment is mostly named after its file, so its name says nothing.
        namesake = 0 if len(old) == len(new.experiments) == 1 else names.get(given.name)
        votes = Counter(owners[key] for key in _row_keys(given, interval) if key in owners)
        fitted, whole, is_fitted = _with_history(run, given, namesake, *dict(votes.most_common(1)))
        whole, person = without_clamped(whole), people.get(given.person or "", fitted)
        first, measured = len(whole.times) - len(given.times), np.flatnonzero(whole.measured)
        measured = measured[max(np.searchsorted(measured, first) - _HISTORY, 0) :]
        pauses = np.flatnonzero(np.diff(whole.times[measured]) > run.series.longest_gap * interval)
        for rows in np.split(measured, pauses + 1):
            is_known = np.isfinite(whole.values[rows])
            is_later = np.diff(whole.times[rows], prepend=np.inf) > SAME_TIME * interval
            is_scored = is_known & (is_known.cumsum(0) > 1) & (is_later & (rows >= first))[:, None]
            yield Piece(whole, fitted, person, rows, is_scored, is_fitted[rows])


def _with_history(
    run: Run, new: Experiment, namesake: int | None, lookalike: int | None = None
) -> tuple[int | None, Experiment, np.ndarray]:
    """The fitted experiment that it repeats or goes on from, all its rows, and those fitted."""
    for index in (index for index in (namesake, lookalike) if index is not None):
        old = run.series.experiments[index]
        before, now = (_rounded(each.times, 1 / run.responses.pole) for each in (old, new))
        shared, *rows = np.intersect1d(before, now, return_indices=True)
        if not len(shared):
            continue
        gap = np.ma.masked_invalid(np.abs(old.values[rows[0]] - new.values[rows[1]]))
        # The fit may have mended some values, or all of a few nodes.
        agreement = (gap <= 1e-6 * run.responses.span[: gap.shape[1]]).mean(0).compressed()
        if len(agreement) and np.median(agreement) > 0.9:
            return index, new, np.isin(now, shared)
    if namesake is None or new.times[0] < (old := run.series.experiments[namesake]).times[-1]:
        return None, new, np.zeros(len(new.times), bool)
    for end in run.held_out.experiments if run.held_out else ():
        if end.name == old.name and new.times[0] >= end.times[-1]:
            old = old.followed_by(end)
    whole = old.followed_by(new)
    return namesake, whole, np.zeros(len(whole.times), bool)


def _row_keys(experiment: Experiment, interval: float) -> Iterator[bytes]:
    table = np.column_stack([_rounded(experiment.times, interval), experiment.values])
    return (row.tobytes() for row in table[experiment.measured].astype(np.float32))


def _rounded(times: np.ndarray, interval: float) -> np.ndarray:
    return np.round(times / interval, 4)
