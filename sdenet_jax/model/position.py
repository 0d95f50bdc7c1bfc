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


class Position(NamedTuple):
    """In scaled units. Discrete values are stored as floats, so that `jax.grad` accepts it all."""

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
