"""The all-pass filters as a linear system, for the model and for its results."""

from typing import NamedTuple

import numpy as np

from sdenet_jax.core.linalg.exponentials import exponentials


class Cascade(NamedTuple):
    """The all-pass filters in state-space form, acting on v = (the source, the filter states)."""

    signals: np.ndarray
    """(term, term): row m gives Aᵐ{source} from v."""
    rates: np.ndarray
    """(term, term): dv/dt for a source that stands still. At rest, all of v equals the source."""


def cascade(pole: float, terms: int) -> Cascade:
    """Each stage is a low-pass state x′ = pole (z − x), and passes on 2x − z."""
    identity = np.eye(terms)
    signals, rates = identity.copy(), np.zeros((terms, terms))
    for stage in range(1, terms):
        rates[stage] = pole * (signals[stage - 1] - identity[stage])
        signals[stage] = 2 * identity[stage] - signals[stage - 1]
    return Cascade(signals, rates)


def ramp_flows(lengths: np.ndarray, terms: int) -> np.ndarray:
    """(length, term, term + 1): v after a step, from v before it and the source's even rise."""
    system = np.zeros((len(lengths), terms + 1, terms + 1))
    system[:, :terms, :terms] = np.multiply.outer(lengths, cascade(1.0, terms).rates)
    system[:, 0, terms] = 1
    return exponentials(system)[:, :terms]
