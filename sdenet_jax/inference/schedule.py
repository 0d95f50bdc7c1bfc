"""How long the chains warm up, and how long they may run."""

import dataclasses
from typing import NamedTuple

from sdenet_jax.errors import InputError
from sdenet_jax.inference.settings import Settings
from sdenet_jax.model.model import Model

_PAPER_SWEEPS = 6000
_USUAL_SIZE = 3200
"""Nodes times grid points, for 10 nodes and 100 measurements. Smaller problems may run longer."""
_FEWEST_CHUNKS = 12
_SLOWNESS = {"fast": 1, "paper": 4}
"""How many sweeps do the work of one fast sweep, roughly."""


class Schedule(NamedTuple):
    """In sweeps of one chain."""

    chunk: int
    warmup: int
    earliest_stop: int
    last: int

    def next_stop(self, done: int) -> int:
        """Chunks never straddle the end of warm-up."""
        return min(done + self.chunk, self.warmup if done < self.warmup else self.last)


def usual_warm_up(sampler: str) -> tuple[int, int]:
    """The sweeps in a chunk, and in all."""
    return 25 * _SLOWNESS[sampler], 150 * _SLOWNESS[sampler]


def replan(settings: Settings, model: Model, first_sweeps: int | None, done: int) -> Schedule:
    """For a resumed run: the warm-up that it began with, and the end that is asked for now."""
    chunk, warmup, _, _ = plan(dataclasses.replace(settings, sweeps=first_sweeps), model)
    _, _, earliest_stop, last = plan(settings, model)
    least = max(done, warmup + 2)
    if settings.sweeps is not None and settings.sweeps < least:
        raise InputError(
            f"--sweeps is {settings.sweeps}, but this run has done {done} and warms up for "
            f"{warmup}. Give at least {least}, or leave out --resume to start afresh."
        )
    if settings.sweeps is None:
        earliest_stop = max(earliest_stop, warmup + chunk)
    return Schedule(chunk, warmup, earliest_stop, max(last, earliest_stop))


def plan(settings: Settings, model: Model) -> Schedule:
    chunk, warmup = usual_warm_up(settings.sampler)
    sweeps = settings.sweeps or (_PAPER_SWEEPS if settings.model.is_paper else None)
    if sweeps is not None:
        half = sweeps // 2
        warmup = half if settings.model.is_paper else min(half, max(warmup, sweeps // 20))
        # Even a very short run needs two batches to estimate its error.
        return Schedule(min(chunk, sweeps // 4), warmup, sweeps, sweeps)
    # The default limit counts sweeps, not seconds, so that a seed always gives the same result.
    size = model.grid.is_dynamic.size
    chunks = max(
        _FEWEST_CHUNKS, round(40 * (_USUAL_SIZE / size) ** (0.6 if size < _USUAL_SIZE else 0.3))
    )
    last = chunk * chunks if settings.max_seconds is None else 10**9
    return Schedule(chunk, warmup, min(warmup + 8 * chunk, last), last)
