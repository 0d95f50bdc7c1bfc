"""The state of a run between two chunks."""

from typing import Any, NamedTuple

import jax
import numpy as np

from sdenet_jax.sampling.tally import Tally, side_by_side


class Group(NamedTuple):
    """Chains that have all run equally long."""

    done: int
    chains: Any
    tally: Tally | None

    @property
    def size(self) -> int:
        return len(self.chains.key)

    def widened(self, extra: int) -> "Group":
        """With more slots, which are empty now and in every draw."""
        tally = self.tally and self.tally._replace(draws=self.tally.draws.widened(extra))
        return Group(self.done, self.chains.widened(extra), tally)


class Snapshot(NamedTuple):
    """All that is needed to go on."""

    done: int
    """Sweeps of each running chain."""
    chains: Any
    learned: Any
    """What the engine has learned for all chains together."""
    tally: Tally | None
    warm: Any = None
    """Where further chains would start, or None if their number is fixed."""
    waiting: Group | None = None
    """Earlier chains, which wait for the running ones to catch up."""

    @property
    def slots(self) -> int:
        return self.chains.slots

    @property
    def running(self) -> Group:
        return Group(self.done, self.chains, self.tally)

    @property
    def counted(self) -> Group:
        """The chains that results come from."""
        return self.waiting or self.running

    def with_newcomers(self, chains: Any, learned: Any) -> "Snapshot":
        return Snapshot(0, chains, learned, None, self.warm, self.running)

    def joined(self) -> "Snapshot":
        """With all chains running together, if the newcomers have caught up."""
        if self.waiting is None or self.done < self.waiting.done:
            return self
        assert self.waiting.tally is not None and self.tally is not None
        chains = jax.tree.map(lambda *both: np.concatenate(both), self.waiting.chains, self.chains)
        tally = side_by_side(self.waiting.tally, self.tally)
        return self._replace(chains=chains, tally=tally, waiting=None)

    def widened(self, extra: int) -> "Snapshot":
        """With more slots. The running chains' draws go, since the cap shaped them."""
        chains = self.running._replace(tally=None).widened(extra).chains
        waiting = self.waiting and self.waiting.widened(extra)
        return self._replace(chains=chains, tally=None, waiting=waiting)


def blank(kind: Any, **parts: Any) -> Any:
    """A NamedTuple with a placeholder in each field but these."""
    return kind(**dict.fromkeys(kind._fields, 0) | parts)
