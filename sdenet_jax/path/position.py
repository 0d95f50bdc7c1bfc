"""One point of the posterior."""

from typing import NamedTuple

from jaxtyping import Array, Float


class Links(NamedTuple):
    """Each target has a fixed number of slots, which are empty or hold one parent."""

    parent: Float[Array, "*target slot"]
    """The source's index, or −1. The other fields of an empty slot mean nothing."""
    log_scale: Float[Array, "*target slot"]
    """log γ"""
    shape: Float[Array, "*target slot hyper"]
    """β: the kernel's hyperparameters, and last the choice of response curve, all in (0, 1)."""

    @property
    def source(self) -> Array:
        return self.parent.astype(int)

    @property
    def is_on(self) -> Array:
        return self.parent >= 0


class CauseState(NamedTuple):
    """Hidden drivers, then the cycle and the trend. Indices point into `CommonCauses`' tables."""

    drivers: Float[Array, "driver interval"]
    rate: Float[Array, " driver"]
    """An index, as are `reach` and `scale`."""
    is_reached: Float[Array, "node cause"]
    loading: Float[Array, "node cause 2"]
    """On the cause's two signals. It means nothing where the node is not reached."""
    reach: Float[Array, " cause"]
    scale: Float[Array, " cause"]

    @property
    def effect(self) -> Float[Array, "node cause 2"]:
        return self.is_reached[..., None] * self.loading


class SampleErrorState(NamedTuple):
    """The error that all variables of a sample share."""

    error: Float[Array, " row"]
    loading: Float[Array, " node"]
    size: Float[Array, ""]
    """An index into `SampleError.sizes`."""


class BurstState(NamedTuple):
    """Indices into `Bursts`' tables."""

    level: Float[Array, "node_or_driver interval"]
    tail: Float[Array, ""]


class Position(NamedTuple):
    """In scaled units. Discrete values are stored as floats, so that `jax.grad` accepts it all.

    A field that may be None is the state of a `Component`, and is None if the model lacks that.
    """

    path: Float[Array, "node point"]
    links: Links
    weights: Float[Array, "target slot rank"]
    """ξ, standard normal under the prior. `Model.coefficients` gives the paper's w."""
    process_variance: Float[Array, " node"]
    """σ"""
    measurement_variance: Float[Array, " node_or_1"]
    """λ"""
    outliers: Float[Array, "node row"] | None
    source_level: Float[Array, " source"]
    """An index into the link prior's `levels`."""
    scale_location: Float[Array, " kind"]
    process_floor: Float[Array, ""]
    measurement_floor: Float[Array, ""]
    causes: CauseState | None = None
    batch: SampleErrorState | None = None
    """The sample error, or batch effect."""
    bursts: BurstState | None = None
    steady_weight: Float[Array, " node"] | None = None
