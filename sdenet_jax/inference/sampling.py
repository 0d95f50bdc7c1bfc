"""The loop over chunks: warm up, sample, and stop when the answer is settled."""

import dataclasses
import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from sdenet_jax.errors import NumericalError
from sdenet_jax.inference.chains import Belief, released, updated_belief
from sdenet_jax.inference.chunk import Chain, Record, Span
from sdenet_jax.inference.devices import Runner, compile_runner
from sdenet_jax.inference.ensemble import add_slots, retune_chains
from sdenet_jax.inference.hosts import any_host
from sdenet_jax.inference.schedule import Schedule
from sdenet_jax.inference.settings import Settings
from sdenet_jax.inference.tally import Tally, add_chunk, pooled_links
from sdenet_jax.inference.verdict import is_settled
from sdenet_jax.model.model import Model

_BINDING_SHARE = 0.05
"""The slots bind if some target has them all full in this share of the sweeps."""


class Snapshot(NamedTuple):
    """All that is needed to go on."""

    done: int
    """Sweeps of each chain."""
    chains: Chain
    belief: Belief
    tally: Tally | None

    @property
    def slots(self) -> int:
        return self.chains.position.links.parent.shape[-1]


@dataclasses.dataclass
class Sampling:
    """A run in progress. `snapshot` is replaced whole, so an interrupt always finds it sound."""

    model: Model
    settings: Settings
    schedule: Schedule
    snapshot: Snapshot
    compile_seconds: float = 0.0
    sampling_seconds: float = 0.0
    _runners: dict[int, Runner] = dataclasses.field(default_factory=dict)

    @property
    def current_model(self) -> Model:
        """With as many slots as the chains have grown."""
        return dataclasses.replace(self.model, slots=self.snapshot.slots)

    def run(
        self,
        after_chunk: Callable[["Sampling"], None],
        is_interrupted: Callable[[], bool] = lambda: False,
    ) -> None:
        while not self._is_over():
            if any_host(is_interrupted()):
                raise KeyboardInterrupt
            self.snapshot = self.advance(self.snapshot)
            after_chunk(self)

    def _is_over(self) -> bool:
        done, _, _, tally = self.snapshot
        if tally is None:
            return False
        if done >= self.schedule.last or any_host(self._has_spent(1.0)):
            return True
        return done >= self.schedule.earliest_stop and is_settled(tally)

    def _has_spent(self, share: float) -> bool:
        budget = self.settings.max_seconds
        return budget is not None and self.sampling_seconds >= share * budget

    def advance(self, snapshot: Snapshot) -> Snapshot:
        """Run one chunk."""
        done, chains, belief, tally = snapshot
        stop = self.schedule.next_stop(done)
        sweeps, warmup = stop - done, self.schedule.warmup
        span = Span(*np.array([done, stop, warmup, done == 0], np.int32))
        runner = self._runner(snapshot, span)
        started = time.perf_counter()
        chains, sums, records = runner(chains, span)
        records = jax.tree.map(lambda x: x[:, :sweeps], records)
        _check_finite(records, sums.links.probability)
        if done == 0:
            chains = released(self.model, chains)
        elif done < warmup:
            recent = pooled_links(sums.links, self.model.sources) / (len(chains.key) * sweeps)
            belief = updated_belief(belief, recent)  # pyright: ignore[reportArgumentType]
            chains = retune_chains(self.model, chains, np.asarray(sums.path) / sweeps, belief)
            # Under a tight budget, warm-up skips to its last chunk.
            if any_host(self._has_spent(0.4)):
                stop = max(stop, warmup - self.schedule.chunk)
        else:
            tally = add_chunk(tally, sums, records, self.model.sources)
        self.sampling_seconds += time.perf_counter() - started

        is_due = 2 * done >= warmup and snapshot.slots < self.model.sources
        if is_due and _slots_bind(records if tally is None else tally.draws):
            # The cap shaped what was drawn, so the draws go, and warm-up's last chunk runs again.
            extra = min(max(4, snapshot.slots // 2), self.model.sources - snapshot.slots)
            return Snapshot(
                min(stop, warmup - self.schedule.chunk), add_slots(chains, extra), belief, None
            )
        return Snapshot(stop, chains, belief, tally)

    def _runner(self, snapshot: Snapshot, span: Span) -> Runner:
        if snapshot.slots not in self._runners:
            started = time.perf_counter()
            self._runners.clear()  # Each may hold a copy of the model.
            self._runners[snapshot.slots] = compile_runner(
                self.current_model,
                snapshot.chains,
                span,
                self.settings.sampler,
                self.schedule.chunk,
            )
            self.compile_seconds += time.perf_counter() - started
        return self._runners[snapshot.slots]


def _slots_bind(records: Record) -> bool:
    is_full = (np.asarray(records.parent) >= 0).all(-1)
    return bool(is_full.mean((0, 1)).max() > _BINDING_SHARE)


def _check_finite(records: Record, links: jax.Array) -> None:
    if not all(np.isfinite(values).all() for values in jax.tree.leaves((records, links))):
        raise NumericalError(
            "The sampler's numbers overflowed, so there is no result. Look for extreme values in "
            "the data, try --log if they span many orders of magnitude, and use "
            "--precision float64."
        )
