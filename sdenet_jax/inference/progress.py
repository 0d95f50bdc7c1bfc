"""What the user sees while waiting."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from sdenet_jax.inference.sampling import Sampling
from sdenet_jax.inference.verdict import TOLERANCE, largest_error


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
        self._sweeps = self._done = 0
        self._is_shown = is_shown

    def say(self, message: str) -> None:
        self._console.print(message, highlight=False, soft_wrap=True)

    def insist(self, message: str) -> None:
        """Say it even if progress is not shown."""
        print(message, file=sys.stderr)

    @contextmanager
    def running(self, done: int) -> Iterator[None]:
        self._done = done
        with self._bar:
            yield

    def update(self, sampling: Sampling) -> None:
        if not self._is_shown:
            return
        (done, _, _, tally), schedule = sampling.snapshot, sampling.schedule
        self._sweeps += min(abs(done - self._done), schedule.chunk) or schedule.chunk
        self._done = done
        total, health = schedule.earliest_stop, ""
        if tally is not None:
            # The error falls as the root of the number of sweeps.
            error = largest_error(tally)
            needed = schedule.warmup + tally.sweeps * (error / TOLERANCE) ** 2
            total, health = min(max(total, needed, done), schedule.last), f", error {error:.3f}"
        left = (total - done) * sampling.sampling_seconds / self._sweeps
        if sampling.settings.max_seconds is not None:
            left = min(left, max(sampling.settings.max_seconds - sampling.sampling_seconds, 0))
        self._bar.update(
            self._task,
            description="Warming up" if tally is None else "Sampling",
            completed=done,
            total=total,
            status=f"{done} sweeps{health}, {duration(left)} left",
        )


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
