"""How long the chains warm up, how long they may run, and how many there may be."""

import dataclasses
from collections.abc import Callable
from typing import Literal, NamedTuple

from sdenet_jax.analysis.tables.unsettled import TOLERANCE
from sdenet_jax.errors import InputError
from sdenet_jax.sampling.convergence import WorstErrors
from sdenet_jax.sampling.settings import Settings

_REPEATABLE = 0.07
"""With errors this small, two seeds seldom differ by more than 0.25 on any link."""


Step = Literal["stop", "run", "add"]


class Growth(NamedTuple):
    """Limits of a run that adds chains."""

    group: int
    """So many are added at a time."""
    sweeps: int
    """They are added when the others have done so many."""
    fewest_chains: int
    most_chains: int
    usual_sweeps: int
    """Of all chains together."""
    patient_sweeps: int


class Schedule(NamedTuple):
    """In sweeps of one chain."""

    chunk: int
    warmup: int
    earliest_stop: int
    last: int
    """If no chains are added."""
    growth: Growth | None = None

    def next_stop(self, done: int) -> int:
        """Chunks never straddle the end of warm-up."""
        if done < self.warmup:
            return min(done + self.chunk, self.warmup)
        return done + self.chunk if self.growth else min(done + self.chunk, self.last)

    def budget(self, chains: int, errors: WorstErrors) -> int:
        """The most sweeps of all chains together. One pair of rivals is not worth a long wait."""
        if self.growth is None:
            return chains * self.last
        is_repeatable = errors.beyond_rivals <= _REPEATABLE
        return self.growth.usual_sweeps if is_repeatable else self.growth.patient_sweeps

    def next_step(self, chains: int, done: int, errors: WorstErrors) -> Step:
        """From `earliest_stop` on.

        Where chains keep to rival explanations, new chains lower the error faster than sweeps do.
        """
        growth, budget = self.growth, self.budget(chains, errors)
        is_spent = chains * done >= budget
        is_over = errors.largest <= TOLERANCE or is_spent
        if growth and done <= growth.sweeps and chains + growth.group <= growth.most_chains:
            has_room = (chains + growth.group / 2) * done <= budget
            if chains < growth.fewest_chains or (has_room and not is_over):
                return "add" if done == growth.sweeps else "run"
        # Only more sweeps make chains forget their start.
        return "stop" if is_spent or (is_over and errors.is_mixed) else "run"


def counted_schedule(chunk: int, warmup: int, sweeps: int) -> Schedule:
    """For so many sweeps. Even a very short run needs two batches to estimate its error."""
    warmup = min(sweeps // 2, max(warmup, sweeps // 20))
    return Schedule(min(chunk, sweeps // 4), warmup, sweeps, sweeps)


def replan(
    plan: Callable[[Settings], Schedule], settings: Settings, first_sweeps: int | None, done: int
) -> Schedule:
    """For a resumed run: the warm-up that it began with, and the end that is asked for now."""
    chunk, warmup, *_ = plan(dataclasses.replace(settings, sweeps=first_sweeps))
    _, _, earliest_stop, last, growth = plan(settings)
    least = max(done, warmup + 2)
    if settings.sweeps is not None and settings.sweeps < least:
        raise InputError(
            f"--sweeps is {settings.sweeps}, but this run has done {done} and warms up for "
            f"{warmup}. Give at least {least}, or leave out --resume to start afresh."
        )
    if settings.sweeps is None:
        earliest_stop = max(earliest_stop, warmup + chunk)
    return Schedule(chunk, warmup, earliest_stop, max(last, earliest_stop), growth)
