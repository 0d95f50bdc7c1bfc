"""What goes into a chunk of sweeps and what comes out, whatever the sampler."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from sdenet_jax.core.linalg.forms import repeat


def sharing(chains: Any, shared: Any) -> Any:
    """Stacked chains, each with a view of the one array."""
    count = len(chains.key)
    return chains.holding(jax.tree.map(lambda x: np.broadcast_to(x, (count, *x.shape)), shared))


def split_shared(chains: Any) -> tuple[Any, Any]:
    """The reverse of `sharing`."""
    return chains.holding(None), jax.tree.map(lambda x: x[0], chains.shared)


def padded(fields: tuple, fills: tuple, axis: int, extra: int) -> list:
    def pad(values: Any, fill: float) -> Any:
        widths = [(0, extra * (each == axis)) for each in range(values.ndim)]
        return np.pad(values, widths, constant_values=fill)

    return [pad(*each) for each in zip(fields, fills, strict=True)]


class Span(NamedTuple):
    """Which sweeps to run. A sweep's random numbers depend only on its chain and its index."""

    first: Array
    stop: Array
    warmup: Array
    holds_links: Array
    """Keep the present parents, so that the path and the weights can come to fit them."""


def scan_span(advance: Callable, start: Any, span: Span, length: int) -> tuple[Any, Any]:
    """Like `scan` of `advance(index, carry)`, over a traced number of sweeps up to `length`."""
    # So that one trace serves both to find the shapes of what is kept and for the loop.
    traced = jax.jit(advance)

    def step(trip: Array, carry: tuple) -> tuple:
        state, kept = traced(span.first + trip.astype(span.first.dtype), carry[0])
        return state, jax.tree.map(lambda old, new: old.at[trip].set(new), carry[1], kept)

    shapes = traced.eval_shape(span.first, start)[1]
    stacks = jax.tree.map(lambda x: jnp.zeros((length, *x.shape), x.dtype), shapes)
    return repeat(span.stop - span.first, step, (start, stacks), length)


class CommonRecord(NamedTuple):
    drivers: Float[Array, "driver interval"]
    rate: Int[Array, " driver"]
    loading: Float[Array, "node cause 2"]
    batch_error: Float[Array, " row"]
    batch_loading: Float[Array, " node"]


class Record(NamedTuple):
    """What is kept of each sweep, in scaled units."""

    parent: Int[Array, "target slot"]
    coefficient: Float[Array, "target slot term"]
    curve: Int[Array, "target slot"]
    process_variance: Float[Array, " node"]
    measurement_variance: Float[Array, " node"]
    log_density: Array
    acceptance_rate: Array
    common: CommonRecord | None = None
    tail: Array | None = None
    others: dict[str, Array] | None = None
    """What components record, but for `common` and `tail`, which checkpoints know as fields."""

    def with_records(self, records: dict[str, Array]) -> "Record":
        """With all that the components record, by name."""
        common = [records.pop(name) for name in CommonRecord._fields if name in records]
        tail = records.pop("tail", None)
        return self._replace(
            common=CommonRecord(*common) if common else None, tail=tail, others=records or None
        )

    @property
    def by_component(self) -> dict[str, Any]:
        """The reverse of `with_records`."""
        common = self.common._asdict() if self.common else {}
        return {**common, "tail": self.tail, **(self.others or {})}

    def widened(self, extra: int) -> "Record":
        parent, coefficient, curve = padded(self[:3], (-1, 0, 0), 3, extra)
        return self._replace(parent=parent, coefficient=coefficient, curve=curve)


class Errors(NamedTuple):
    """One draw's noise. If the model is right, all entries are independent and standard normal."""

    process: Float[Array, "node interval"]
    """By how much the drift mispredicts the change over each interval."""


class LinkProbabilities(NamedTuple):
    """The sources that were offered to each target. Their mean probability estimates P(link)."""

    source: Int[Array, "target entry"]
    probability: Float[Array, "target entry"]


class Sums(NamedTuple):
    """Over sweeps. Paths are measured from the interpolated data, to spare precision."""

    links: LinkProbabilities
    """Each sweep's, stacked, since their sum would have an entry for every pair."""
    path: Float[Array, "node point"]
    path_squares: Float[Array, "node point"]
    errors: Errors | None = None
    """Not a sum, but the last sweep's."""
