"""The state of a run between two chunks."""

from typing import Any, NamedTuple

import jax
import numpy as np

from sdenet_jax.inference.chains import Belief
from sdenet_jax.inference.chunk import Chain
from sdenet_jax.inference.tally import Tally, side_by_side
from sdenet_jax.inference.warm_start import WarmStart
from sdenet_jax.model.position import Links


class Group(NamedTuple):
    """Chains that have all run equally long."""

    done: int
    chains: Chain
    tally: Tally | None

    @property
    def size(self) -> int:
        return len(self.chains.key)

    def widened(self, extra: int) -> "Group":
        """With more slots, which are empty now and in every draw."""
        position, tally = self.chains.position, self.tally
        *links, weights = _padded((*position.links, position.weights), (-1, 0, 0.5, 0), 2, extra)
        position = position._replace(links=Links(*links), weights=weights)
        if tally is not None:
            parent, coefficient, curve = _padded(tally.draws[:3], (-1, 0, 0), 3, extra)
            draws = tally.draws._replace(parent=parent, coefficient=coefficient, curve=curve)
            tally = tally._replace(draws=draws)
        return Group(self.done, self.chains._replace(position=position), tally)


class Snapshot(NamedTuple):
    """All that is needed to go on."""

    done: int
    """Sweeps of each running chain."""
    chains: Chain
    belief: Belief
    tally: Tally | None
    warm: WarmStart | None = None
    """Where further chains would start, or None if their number is fixed."""
    waiting: Group | None = None
    """Earlier chains, which wait for the running ones to catch up."""

    @property
    def slots(self) -> int:
        return self.chains.position.links.parent.shape[-1]

    @property
    def running(self) -> Group:
        return Group(self.done, self.chains, self.tally)

    @property
    def counted(self) -> Group:
        """The chains that results come from."""
        return self.waiting or self.running

    def with_newcomers(self, chains: Chain, belief: Belief) -> "Snapshot":
        return Snapshot(0, chains, belief, None, self.warm, self.running)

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


def _padded(fields: tuple, fills: tuple, axis: int, extra: int) -> list:
    def pad(values: Any, fill: float) -> Any:
        widths = [(0, extra * (each == axis)) for each in range(values.ndim)]
        return np.pad(values, widths, constant_values=fill)

    return [pad(*each) for each in zip(fields, fills, strict=True)]
