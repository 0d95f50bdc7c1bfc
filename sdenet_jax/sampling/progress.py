"""What the user sees while waiting."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from sdenet_jax.analysis.tables.unsettled import TOLERANCE
from sdenet_jax.sampling.convergence import worst_errors
from sdenet_jax.sampling.loop import Sampling

_FIRST_LINKS = 8


class Display:
    """Messages and a progress bar on standard error, or nothing."""

    def __init__(self, is_shown: bool) -> None:
        self._console = Console(stderr=True, quiet=not is_shown, markup=False, emoji=False)
        self._bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(20),
            TimeElapsedColumn(),
            TextColumn("{task.fields[status]}"),
            console=self._console,
            disable=not is_shown,
            refresh_per_second=2,
        )
        self._task = self._bar.add_task("Compiling", total=None, status="")
        self._is_shown, self._owes_answer = is_shown, is_shown

    def say(self, message: str) -> None:
        self._console.print(message, highlight=False, soft_wrap=True)

    def insist(self, message: str) -> None:
        """Say it even if progress is not shown."""
        print(message, file=sys.stderr)

    @contextmanager
    def running(self) -> Iterator[None]:
        with self._bar:
            yield

    def update(self, sampling: Sampling) -> None:
        if not self._is_shown:
            return
        snapshot, schedule = sampling.snapshot, sampling.schedule
        counted = snapshot.counted
        done = sum(each.size * each.done for each in (snapshot.running, snapshot.waiting) if each)
        chains = snapshot.running.size + (snapshot.waiting.size if snapshot.waiting else 0)
        total, health = chains * schedule.earliest_stop, ""
        if counted.tally is not None:
            # The error falls as the root of the number of sweeps.
            errors = worst_errors(counted.tally)
            needed = counted.size * counted.done * (errors.largest / TOLERANCE) ** 2
            total = max(total, done, min(needed, schedule.budget(chains, errors)))
            health = f", error {errors.largest:.3f}" + ", not yet mixed" * (not errors.is_mixed)
        left = (total - done) * sampling.sampling_seconds / sampling.swept
        if sampling.settings.max_seconds is not None:
            left = min(left, max(sampling.settings.max_seconds - sampling.sampling_seconds, 0))
        self._bar.update(
            self._task,
            description="Warming up" if counted.tally is None else "Sampling",
            completed=done,
            total=total,
            status=f"{chains} × {counted.done} sweeps{health}, {duration(left)} left",
        )

    def first_answer(self, sampling: Sampling, nodes: Sequence[str]) -> None:
        """Name the leading links once, if the run goes on beyond its earliest stop."""
        snapshot, counted = sampling.snapshot, sampling.snapshot.counted
        goes_on = snapshot.waiting is not None or counted.done > sampling.schedule.earliest_stop
        if not (self._owes_answer and goes_on) or counted.tally is None:
            return
        self._owes_answer = False
        probability = counted.tally.probability()[:, : len(nodes)]
        np.fill_diagonal(probability, 0)
        order = np.argsort(-probability, axis=None, kind="stable")[:_FIRST_LINKS]
        self.say("The likeliest links so far, which may still move:")
        for target, source in zip(*np.unravel_index(order, probability.shape), strict=True):
            if source != target:
                self.say(f"  {probability[target, source]:.2f}  {nodes[source]} → {nodes[target]}")


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
