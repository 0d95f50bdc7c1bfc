"""Reading as the releases did that knew no habits, so that their checkpoints find the same data."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

from sdenet_jax.data.series import LONGEST_GAP, TimeSeries

_HEEDED = ContextVar("heeded", default=True)
are_heeded = _HEEDED.get


@contextmanager
def heeding_habits(is_so: bool) -> Iterator[None]:
    token = _HEEDED.set(is_so)
    try:
        yield
    finally:
        _HEEDED.reset(token)


def as_released(series: TimeSeries) -> TimeSeries:
    """Those releases knew neither people nor nights."""
    experiments = tuple(replace(each, person=None) for each in series.experiments)
    return replace(series, experiments=experiments, longest_gap=LONGEST_GAP)
