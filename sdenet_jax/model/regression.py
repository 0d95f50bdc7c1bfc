"""Given the path, each target's links are a Gaussian linear regression."""

from typing import NamedTuple

from jaxtyping import Array, Float


class DecayTerm(NamedTuple):
    """A Gaussian factor in each target's decay, which is minus its self-link's static gain."""

    mean: Float[Array, " target"]
    precision: Float[Array, " target"]
    unit_features: Float[Array, " term"]


class Regression(NamedTuple):
    """What the path implies for each target: response = weight · drift + standard normal noise."""

    features: Float[Array, "signal term point"]
    weight: Float[Array, "target point"]
    response: Float[Array, "target point"]
    variance: Float[Array, " target"]
    shared_weight: Float[Array, " point"] | None
    """`weight` times √variance, if that is the same for every target."""
    decay: DecayTerm | None = None
