"""The part of the network that is worth designing for. It bounds the cost, whatever the size."""

from typing import NamedTuple

import numpy as np

from sdenet_jax.results.experiments.information import entropy
from sdenet_jax.results.experiments.levels import known_inputs
from sdenet_jax.results.run import Run

_CERTAIN = 1e-3
"""A link this near to 0 or 1 holds about 0.01 bits."""
_MOST_PARENTS = 12
"""Each candidate and draw inverts a matrix of this size for every target."""
# A source that cannot be moved itself may still be moved through its own parents.
_WEIGHT_OF_UNMOVED = 0.1


class Focus(NamedTuple):
    source_doubt: np.ndarray
    """(source,): the entropy of the links that leave it."""
    subjects: np.ndarray
    """The nodes and inputs to try experiments on."""
    targets: np.ndarray
    parents: np.ndarray
    """(target, parent): its most probable sources, itself and the constant among them."""
    in_doubt: np.ndarray
    """(target, parent): is this a link to learn about?"""


def find_focus(run: Run, movable: np.ndarray, most_subjects: int, most_targets: int) -> Focus:
    nodes, probability = len(run.series.nodes), run.links.probability
    in_network = np.isin(np.arange(len(run.sources)), [*range(nodes), *known_inputs(run)])
    in_doubt = (probability > _CERTAIN) & (probability < 1 - _CERTAIN) & in_network
    np.fill_diagonal(in_doubt, False)
    target, source = np.nonzero(in_doubt)
    doubt = entropy(probability[target, source])

    source_doubt = np.bincount(source, doubt, len(run.sources))
    subjects = movable[largest(source_doubt[movable], most_subjects)]
    within_reach = doubt * np.where(np.isin(source, subjects), 1, _WEIGHT_OF_UNMOVED)
    targets = largest(np.bincount(target, within_reach, nodes), most_targets)
    parents = np.array([largest(row, _MOST_PARENTS) for row in probability[targets]])
    return Focus(source_doubt, subjects, targets, parents, in_doubt[targets[:, None], parents])


def largest(values: np.ndarray, most: int) -> np.ndarray:
    """Their positions, in increasing order."""
    return np.sort(np.argsort(-values, kind="stable")[:most])
