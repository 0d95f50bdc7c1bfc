"""The model check, and the power on the likelihood that a failed one calls for."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.inference.checks.error_tests import ALARM, Outcome
from sdenet_jax.inference.checks.tempering import TEST_NAMES, check_outcomes
from sdenet_jax.inference.collapsed.chunk import Draw
from sdenet_jax.inference.collapsed.errors import split_errors
from sdenet_jax.model.collapsed.design import Design
from sdenet_jax.model.collapsed.spectra import CosineTransform
from sdenet_jax.model.priors import LinkPrior

_TRUSTED_ROWS = 150
"""A model that fails its check is credited with as much evidence as so many intervals hold.

Sampling error shrinks as a series grows, but the model's own error does not."""


class Tempering(NamedTuple):
    power: NDArray[np.float64]
    """()"""
    outcomes: NDArray[np.float64]
    """(test, 2): of the check that set it, which had the whole likelihood."""

    def by_name(self) -> dict[str, Outcome]:
        return {
            name: Outcome(*row)
            for name, row in zip(TEST_NAMES, self.outcomes.tolist(), strict=True)
        }


UNTEMPERED = Tempering(np.ones(()), np.ones((len(TEST_NAMES), 2)))


def checked(design: Design, prior: LinkPrior, draws: Draw, probability: NDArray) -> Tempering:
    """`draws` are one from each chain."""
    noise = np.concatenate([noise for noise, _ in split_errors(design, draws, 0)])
    errors = CosineTransform(design.is_first)(noise, inverse=True)
    outcomes = check_outcomes(errors, probability, prior)
    failed = {name: each.excess for name, each in outcomes.items() if each.p_value < ALARM}
    # Even a short series is discounted if misfit has already passed for links.
    power = min(_TRUSTED_ROWS / errors.shape[-1], 1) / failed.get("density", 1) if failed else 1
    return Tempering(np.array(float(power)), np.array(list(outcomes.values())))
