"""Models padded to a few sizes, so that one compiled program serves tables of several.

A padded node is never moved and a padded column never chosen, so the draws stay the same.
"""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.collapsed.chunk import Chain
from sdenet_jax.collapsed.model import CollapsedModel
from sdenet_jax.core.priors import GROUPS, KINDS
from sdenet_jax.sampling.devices import Results

_STEP = 4
"""Of the numbers of nodes and of inputs."""
MOST_PADDED_NODES = 24
"""With more, the padding would take longer to sample than a program takes to compile."""
_OTHER_COLUMNS = 6
"""The constant, two each for the cycle and the trend, and the empty slot's."""


class Axis(NamedTuple):
    place: NDArray
    """Of each entry, in the padded axis."""
    size: int


class Padding(NamedTuple):
    node: Axis
    source: Axis
    column: Axis

    @staticmethod
    def of(model: CollapsedModel) -> "Padding":
        nodes, inputs = model.nodes, model.sources - model.nodes
        more_nodes, more_inputs, by_source = (
            -nodes % _STEP,
            -inputs % _STEP,
            np.bincount(model.source),
        )
        columns = by_source[: model.sources].sum() + _OTHER_COLUMNS
        columns += more_nodes * by_source[0] + more_inputs * by_source[nodes]
        # The changes and the levels each have a column for every node, and the empty one is last.
        column, source = np.arange(len(model.source)), np.arange(model.sources)
        column += more_nodes * np.minimum(column // nodes, 2)
        column[-1] = columns - 1
        return Padding(
            Axis(np.arange(nodes), nodes + more_nodes),
            Axis(source + more_nodes * (source >= nodes), len(source) + more_nodes + more_inputs),
            Axis(column, columns),
        )

    def model(self, model: CollapsedModel) -> CollapsedModel:
        (node, source, column), links = self, model.links
        bands = Axis(np.arange(len(model.band_rows)), len(model.band_rows))
        sources = np.append(source.place, source.size + np.arange(3)).astype(model.source.dtype)
        source_of = _placed(sources[model.source], sources[-1], column)
        # A padded node's error is its own change, which leaves the determinant as it is.
        source_of[: node.size] = np.arange(node.size)
        instant = _placed(model.instant, 0, column)
        instant[model.nodes : node.size] = 1
        penalty = np.zeros(model.nodes, instant.dtype) if links.penalty is None else links.penalty
        gram, rounding = jax.tree.map(
            lambda x: _placed(x, 0, column, bands, column), (model.gram, model.rounding)
        )
        return dataclasses.replace(
            model,
            gram=gram,
            rounding=rounding,
            source=source_of,
            instant=instant,
            kind=_placed(model.kind, KINDS, column),
            first_log_odds=_placed(model.first_log_odds, -np.inf, column),
            further_log_odds=_placed(model.further_log_odds, -np.inf, column),
            feedback_log_odds=_placed(model.feedback_log_odds, -np.inf, column),
            weight_unit=_placed(model.weight_unit, 1, node, column),
            links=dataclasses.replace(
                links,
                group=_placed(links.group, GROUPS, source),
                is_learned=_placed(links.is_learned, False, node, source),
                given_log_odds=_placed(links.given_log_odds, -np.inf, node, source),
                learned_count=_placed(links.learned_count, 0, source),
                penalty=_placed(penalty, 0, node),
            ),
            real_nodes=np.array(model.nodes, np.int32),
        )

    def chains(self, chains: Chain) -> Chain:
        position, each = chains.position, Axis(np.arange(len(chains.key)), len(chains.key))
        rows = jax.tree.map(lambda x: _placed(x, 0, each, self.node), position.rows)
        rows.weights[:, len(self.node.place) :, 0] = 1
        column = np.append(self.column.place, -1).astype(np.int32)[position.rows.column]
        position = position._replace(
            rows=rows._replace(column=_placed(column, -1, each, self.node)),
            source_level=_placed(position.source_level, 0, each, self.source),
        )
        return chains._replace(position=position)

    def undone(self, results: Results) -> Results:
        (chains, sums, draws), nodes = results, len(self.node.place)
        column = np.full(self.column.size + 1, -1, np.int32)
        column[self.column.place] = np.arange(len(self.column.place))
        rows = jax.tree.map(lambda x: x[:, :nodes], chains.position.rows)
        position = chains.position._replace(
            rows=rows._replace(column=column[rows.column]),
            source_level=chains.position.source_level[:, self.source.place],
        )
        # The constant follows the sources.
        total = sums.links.probability[..., :nodes, np.append(self.source.place, -1)]
        source = np.broadcast_to(np.arange(total.shape[-1]), total.shape)
        links = sums.links._replace(source=source, probability=total)
        draws = draws._replace(
            parent=column[draws.parent[:, :, :nodes]],
            weights=draws.weights[:, :, :nodes],
            moving_average=draws.moving_average[:, :, :nodes],
            common=draws.common._replace(loading=draws.common.loading[:, :, :nodes]),
        )
        return chains._replace(position=position), sums._replace(links=links), draws


def _placed(values: jax.Array | NDArray, fill: float, *axes: Axis) -> NDArray:
    """With its first axes padded."""
    padded = np.full((*(x.size for x in axes), *values.shape[len(axes) :]), fill, values.dtype)
    padded[np.ix_(*(x.place for x in axes))] = values
    return padded
