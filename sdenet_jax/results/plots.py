"""The report's pictures, for matplotlib. Each plot returns the axes that it drew on."""

import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from sdenet_jax.analysis.bands import index_of
from sdenet_jax.analysis.dynamics.forecast import experiment_index
from sdenet_jax.analysis.dynamics.questions import Questions
from sdenet_jax.analysis.tables import common
from sdenet_jax.data.names import select
from sdenet_jax.options import Names
from sdenet_jax.output.pictures import charts
from sdenet_jax.output.pictures.drawing import PIXELS_PER_INCH, draw_network, draw_probabilities
from sdenet_jax.output.pictures.layout import Positions
from sdenet_jax.output.pictures.network import MARKS, MOST_NODES, Network, is_notable, network
from sdenet_jax.output.posterior import Posterior

__all__ = [
    "network_positions",
    "plot_chain_agreement",
    "plot_effect",
    "plot_impulse_response",
    "plot_network",
    "plot_probabilities",
    "plot_residuals",
    "plot_response_curve",
    "plot_traces",
    "plot_trajectory",
    "plot_variance_shares",
]


def plot_network(
    posterior: Posterior,
    *,
    ax: Axes | None = None,
    positions: Positions | None = None,
    without: Names | None = None,
    legend: bool = True,
) -> Axes:
    """Draw the network, in which arrows raise, bars lower and diamonds are unclear.

    Dashed links are not selected. Inputs and common causes are square boxes, and a question
    mark means unsettled.

    Args:
        posterior: From `fit` or `load`.
        ax: The axes to draw on. By default, those of a new figure.
        positions: Each node's (x, y) in any unit, as from `network_positions` or networkx.
        without: Marks to leave out: `unselected` links, `unsettled` marks, `causes`, `inputs`.
        legend: Explain the marks below the axes.
    """
    picture = network_of(posterior, positions, without)
    width, height = picture.size / PIXELS_PER_INCH
    return draw_network(picture, _axes(ax, (width, height + 0.6 * legend)), legend)


def network_positions(posterior: Posterior, *others: Posterior) -> dict[str, tuple[float, float]]:
    """Where `plot_network` puts the nodes. Give them as its `positions` to fix a layout.

    Args:
        posterior: From `fit` or `load`.
        others: Further fits, for one layout that has the nodes and suits the links of all.
    """
    fits = posterior, *others
    nodes = tuple(dict.fromkeys(name for each in fits for name in each.nodes))
    edges = pd.concat([each._tables.all_edges() for each in fits], ignore_index=True)
    edges = edges.loc[is_notable(edges)].sort_values("probability", ascending=False, kind="stable")
    boxes = network(nodes, edges.drop_duplicates(["source", "target"]), without=["inputs"]).boxes
    return {box.name: (box.centre.item(0), -box.centre.item(1)) for box in boxes}


def network_of(posterior: Posterior, positions: Positions | None, without: Names | None) -> Network:
    marks, causes = select(without, MARKS, "without", "mark"), common.as_links(posterior._run)
    return network(posterior.nodes, posterior._tables.all_edges(), causes, positions, marks)


def plot_probabilities(posterior: Posterior, *, ax: Axes | None = None) -> Axes:
    """A heat map of link probabilities, with a row per node or input and a column per target.

    Args:
        posterior: From `fit` or `load`.
        ax: The axes to draw on. By default, those of a new figure.
    """
    side = min(len(posterior.nodes), MOST_NODES) / 16
    ax = _axes(ax, (5.5 + side, 4.5 + side))
    return draw_probabilities(ax, posterior.nodes, posterior._tables.all_edges())


def plot_trajectory(
    posterior: Posterior, node: str, experiment: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """A node's measurements and its noise-free path, with a 90% band.

    Args:
        posterior: From `fit` or `load`.
        node: Its name.
        experiment: Its name. The first one by default.
        ax: The axes to draw on. By default, those of a new figure.
    """
    run = posterior._run
    index = 0 if experiment is None else experiment_index(run, experiment)
    return charts.trajectory(_axes(ax), run, index_of(node, posterior.nodes, "node"), index)


def plot_impulse_response(
    posterior: Posterior, source: str, target: str, *, ax: Axes | None = None
) -> Axes:
    """The target's course after a brief pulse of the source.

    Args:
        posterior: From `fit` or `load`.
        source: A node or an input.
        target: Another node.
        ax: The axes to draw on. By default, those of a new figure.
    """
    return charts.impulse_response(_axes(ax), posterior._run, source, target)


def plot_effect(
    posterior: Posterior,
    source: str,
    target: str,
    times: ArrayLike | None = None,
    *,
    kind: str = "step",
    ax: Axes | None = None,
) -> Axes:
    """The target's course, over all paths, after a step or a shock in the source.

    Args:
        posterior: From `fit` or `load`.
        source: A node or an input.
        target: A node.
        times: As for `Posterior.effects`, like `kind`. By default an even grid.
        ax: The axes to draw on. By default, those of a new figure.
    """
    run = posterior._run
    index = index_of(source, posterior.nodes + posterior.inputs, "node or input")
    table = Questions(run, 400).responses([index], times, kind)
    index_of(target, list(table["target"].unique()), "target")
    return charts.effect(_axes(ax), run, table.loc[table["target"] == target], kind)


def plot_variance_shares(
    posterior: Posterior, target: str, times: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """The sources' shares of the variance of the target's forecast, by how far it looks ahead.

    Args:
        posterior: From `fit` or `load`.
        target: A node.
        times: As for `Posterior.variance_shares`.
        ax: The axes to draw on. By default, those of a new figure.
    """
    table = posterior.variance_shares(times)
    index_of(target, list(table["target"].unique()), "target")
    return charts.shares(_axes(ax), posterior._run, table.loc[table["target"] == target])


def plot_response_curve(
    posterior: Posterior, source: str, target: str, *, ax: Axes | None = None
) -> Axes:
    """The source's effect on the target's rate of change, by the source's level.

    Args:
        posterior: From `fit` or `load`.
        source: A node or an input.
        target: Another node.
        ax: The axes to draw on. By default, those of a new figure.
    """
    return charts.response_curve(_axes(ax), posterior._run, source, target)


def plot_residuals(posterior: Posterior, *, ax: Axes | None = None) -> Axes:
    """A histogram of the residuals, against the noise that the model expects.

    Args:
        posterior: From `fit` or `load`.
        ax: The axes to draw on. By default, those of a new figure.
    """
    return charts.residual_histogram(_axes(ax), posterior.residuals())


def plot_traces(posterior: Posterior, *, ax: Axes | None = None) -> Axes:
    """Each chain's log density, draw by draw.

    Args:
        posterior: From `fit` or `load`.
        ax: The axes to draw on. By default, those of a new figure.
    """
    return charts.chain_traces(_axes(ax), posterior._run)


def plot_chain_agreement(posterior: Posterior, *, ax: Axes | None = None) -> Axes:
    """Each chain's link probabilities against the pooled ones.

    Args:
        posterior: From `fit` or `load`.
        ax: The axes to draw on. By default, those of a new figure.
    """
    return charts.chain_agreement(_axes(ax), posterior._run)


def _axes(ax: Axes | None, inches: tuple[float, ...] = (5, 3.2)) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=inches, layout="constrained")[1]
