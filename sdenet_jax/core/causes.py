"""What both models assume of common causes: hidden drivers, then a cycle and a trend."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

DRIVERS = 3
"""Hidden drivers. The collapsed model inverts their precision in closed form, which needs three."""

CAUSES = DRIVERS + 2
RATES = np.array([20.0, 2.0, 1.0, 0.5, 0.25, 0.12, 0.06, 0.02])
"""At which a driver may forget its past, per sampling interval."""
LAST_VALUE = 0.1
"""The size of a driver's second signal beside its first. It is small, since a driver that reaches
its nodes at different lags can take the place of any link between them."""
_REACHES = np.array([0.1, 0.3, 0.6, 0.95])
"""The shares of the nodes that a cause may reach, unless it is idle."""
_DRIVER_REACHES, _TREND_REACHES = np.array([[0.1, 0.1, 0.1, 0.1], [0.01, 0.01, 0.03, 0.35]])
"""Their prior probabilities. A trend tends to come with the recording, and to reach it all."""
_IDLE_NODES = 0.05
"""How many nodes an idle cause reaches on average."""


def driver_steps(rate: NDArray, before: NDArray, length: NDArray) -> tuple[NDArray, NDArray]:
    """The transition and the variance that lead from an interval of one length to the next."""

    def mean_square(span: NDArray | float) -> NDArray:
        return (rate * span + np.expm1(-rate * span)) / span**2

    memory = np.exp(-rate * (before + length) / 2)
    transition = memory * np.sqrt(mean_square(length) / mean_square(before))
    return transition, (1 - memory**2) * mean_square(length) / mean_square(1.0)


def reach_prior(periods: float, nodes: int, drivers: float = 1.0) -> tuple[NDArray, NDArray]:
    """The log odds with which a cause may reach a node, and each cause's log prior over them."""
    # Dividing by the number of periods makes up for having picked the best one.
    weights = np.array(
        [*[drivers * _DRIVER_REACHES] * DRIVERS, _DRIVER_REACHES / periods, _TREND_REACHES]
    )
    prior = np.column_stack([1 - weights.sum(1), weights])
    return logit(np.append(_IDLE_NODES / nodes, _REACHES)), np.log(prior)
