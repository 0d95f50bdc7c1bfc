"""Given the path, each target's links are a Gaussian linear regression."""

from typing import NamedTuple

from jaxtyping import Array, Float


class Regression(NamedTuple):
    """What the path implies for each target: response = weight · drift + standard normal noise."""

    features: Float[Array, "signal term point"]
    weight: Float[Array, "target point"]
    response: Float[Array, "target point"]
    variance: Float[Array, " target"]
    shared_weight: Float[Array, " point"] | None
    """`weight` times √variance, if that is the same for every target."""
