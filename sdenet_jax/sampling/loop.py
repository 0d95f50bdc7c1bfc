"""The loop over chunks: warm up, sample, and stop when the answer is settled."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from sdenet_jax.errors import NumericalError
from sdenet_jax.runtime.hosts import any_host
from sdenet_jax.sampling.chunk import Span
from sdenet_jax.sampling.convergence import worst_errors
from sdenet_jax.sampling.devices import Runner
from sdenet_jax.sampling.engine import Engine
from sdenet_jax.sampling.schedule import Schedule, Step
from sdenet_jax.sampling.settings import Settings
from sdenet_jax.sampling.snapshot import Snapshot
from sdenet_jax.sampling.tally import add_chunk

_BINDING_SHARE = 0.05
"""The slots bind if some target has them all full in this share of the sweeps."""


@dataclasses.dataclass
class Sampling:
    """A run in progress. `snapshot` is replaced whole, so an interrupt always finds it sound."""

    engine: Engine
    settings: Settings
    schedule: Schedule
    snapshot: Snapshot
    compile_seconds: float = 0.0
    sampling_seconds: float = 0.0
    swept: int = 0
    """Sweeps of all chains together, in those seconds."""
    _runners: dict[tuple[int, int], Runner] = dataclasses.field(default_factory=dict)

    @staticmethod
    def begun(engine: Engine) -> "Sampling":
        """Call this with JAX set to the run's precision."""
        return Sampling(engine, engine.settings, engine.plan(engine.settings), engine.begin())

    def run(
        self,
        after_chunk: Callable[["Sampling"], None],
        is_interrupted: Callable[[], bool] = lambda: False,
    ) -> None:
        while (step := self._next_step()) != "stop":
            if any_host(is_interrupted()):
                raise KeyboardInterrupt
            snapshot = self._with_newcomers() if step == "add" else self.snapshot
            self.snapshot = self.advance(snapshot).joined()
            after_chunk(self)

    def _next_step(self) -> Step:
        counted = self.snapshot.counted
        if counted.tally is None:
            return "run"
        if any_host(self._has_spent(1.0)):
            return "stop"
        if self.snapshot.waiting is not None or counted.done < self.schedule.earliest_stop:
            return "run"
        return self.schedule.next_step(counted.size, counted.done, worst_errors(counted.tally))

    def _with_newcomers(self) -> Snapshot:
        started = time.perf_counter()
        newcomers = self.engine.newcomers(self.snapshot)
        self.sampling_seconds += time.perf_counter() - started
        return self.snapshot.with_newcomers(*newcomers)

    def _has_spent(self, share: float) -> bool:
        budget = self.settings.max_seconds
        return budget is not None and self.sampling_seconds >= share * budget

    def advance(self, snapshot: Snapshot) -> Snapshot:
        """Run one chunk."""
        done, chains, _, tally, _, waiting = snapshot
        stop = self.schedule.next_stop(done)
        sweeps, warmup = stop - done, self.schedule.warmup
        span = Span(*np.array([done, stop, warmup, done == 0], np.int32))
        runner = self._runner(snapshot, span)
        started = time.perf_counter()
        chains, sums, records = runner(chains, span)
        records = jax.tree.map(lambda x: x[:, :sweeps], records)
        _check_finite(records, sums.links.probability)
        self.swept += sweeps * len(chains.key)
        snapshot = snapshot._replace(done=stop, chains=chains)
        if done >= warmup:
            tally = add_chunk(tally, sums, records, self.engine.sources)
            tally = tally._replace(design=self.engine.design)
        snapshot = self.engine.adapted(snapshot._replace(tally=tally), sums, span)
        # Under a tight budget, warm-up skips to its last chunk.
        if 0 < done < warmup and waiting is None and any_host(self._has_spent(0.4)):
            stop = max(stop, warmup - self.schedule.chunk)
        self.sampling_seconds += time.perf_counter() - started
        snapshot = snapshot._replace(done=stop)

        room = self.engine.most_slots - snapshot.slots
        if (
            2 * done >= warmup
            and room > 0
            and _slots_bind(records if tally is None else tally.draws)
        ):
            extra = min(max(4, snapshot.slots // 2), room)
            # Warm-up's last chunk runs again.
            return snapshot.widened(extra)._replace(done=min(stop, warmup - self.schedule.chunk))
        return snapshot

    def _runner(self, snapshot: Snapshot, span: Span) -> Runner:
        shape = snapshot.running.size, snapshot.slots
        if shape not in self._runners:
            started = time.perf_counter()
            self._runners.clear()  # Each may hold a copy of the model.
            self._runners[shape] = self.engine.compile(snapshot, span, self.schedule.chunk)
            self.compile_seconds += time.perf_counter() - started
        return self._runners[shape]


def _slots_bind(records: Any) -> bool:
    is_full = (np.asarray(records.parent) >= 0).all(-1)
    return bool(is_full.mean((0, 1)).max() > _BINDING_SHARE)


def _check_finite(records: Any, links: jax.Array) -> None:
    if not all(np.isfinite(values).all() for values in jax.tree.leaves((records, links))):
        raise NumericalError(
            "The sampler's numbers overflowed, so there is no result. Look for extreme values in "
            "the data, try --log if they span many orders of magnitude, and use "
            "--precision float64."
        )
