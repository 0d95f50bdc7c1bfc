"""The steps from a series to a model that both models take."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from numpy.typing import NDArray

from sdenet_jax.core.options import ModelOptions, are_amounts
from sdenet_jax.core.panel import is_panel
from sdenet_jax.core.priors import LinkPrior
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError

T = TypeVar("T")


def built_for_jax(
    build: Callable[[TimeSeries, ModelOptions, NDArray | None], T],
    links: Callable[[T], LinkPrior],
    series: TimeSeries,
    options: ModelOptions,
    link_prior: Any,
) -> T:
    """What both `from_series` do: build on the host, even under `jit`, and hand over to JAX.

    The structure follows from the options and the shape of the data, and never from the values.
    """
    if not isinstance(series, TimeSeries):
        raise InputError(
            "from_series takes a TimeSeries, which sn.read makes. To trace the data, build one "
            "model and call its with_measurements."
        )
    if series.groups:
        raise InputError("Only `fit` lets links differ between groups. Read without `groups`.")
    is_open = options.nonlinear is None and options.noise is None and not options.is_paper
    if is_open and are_amounts(series):
        warnings.warn(
            "These data look like amounts, whose links `fit` would let saturate. from_series does "
            "not choose by the values, so that its models stack. Give nonlinear=True, and to the "
            "path model noise='expression', or give nonlinear=False.",
            stacklevel=3,
        )
    if is_panel(series):
        warnings.warn(
            "These data are a panel, to which `fit` may give own levels or discrete timing. "
            "from_series does not choose by the values. sn.prepare builds the model that fit does.",
            stacklevel=3,
        )
    is_traced = any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(link_prior))
    known = None if link_prior is None or is_traced else np.asarray(link_prior, float)
    with jax.ensure_compile_time_eval():
        model = jax.tree.map(jnp.asarray, build(series, options.whatever_the_data(), known))
    if not is_traced:
        return model
    given, prior = jnp.asarray(link_prior), links(model)
    _check_link_prior(series, given.shape, is_in_range=True)
    given = jnp.pad(given, [(0, 0), (0, len(prior.group) - given.shape[1])], constant_values=np.nan)
    is_forced = (prior.given_log_odds == jnp.inf) & jnp.isnan(given)
    return eqx.tree_at(links, model, prior.with_probability(jnp.where(is_forced, 1, given)))


def has_constant_past(series: TimeSeries, options: ModelOptions) -> NDArray[np.bool_]:
    """Per source: had it always been at its first value? A held input was off before."""
    sources = [True] * len(series.nodes) + [not held for held in series.held]
    return np.array(sources + [True] * options.has_constant) & (not options.is_paper)


def prior_link_probability(
    series: TimeSeries, options: ModelOptions, given: NDArray | None
) -> NDArray:
    """(target, source), with NaN where it is learned. Outside the paper, self-links are forced."""
    nodes, variables = len(series.nodes), len(series.nodes) + len(series.inputs)
    probability = np.full((nodes, variables + options.has_constant), np.nan)
    if given is not None:
        _check_link_prior(series, given.shape, not ((given < 0) | (given > 1)).any())
        probability[:, :variables] = given
    if not options.is_paper:
        own = np.diag_indices(nodes)
        probability[own] = np.nan_to_num(probability[own], nan=1.0)
    return probability


def _check_link_prior(series: TimeSeries, shape: tuple, is_in_range: bool) -> None:
    nodes, variables = len(series.nodes), len(series.nodes) + len(series.inputs)
    if shape != (nodes, variables) or not is_in_range:
        raise InputError(
            f"link_prior must be a {nodes} × {variables} array (targets by nodes and inputs) "
            "of probabilities, with NaN where nothing is known."
        )


def check_slots(wanted: int | None, forced: int) -> None:
    if wanted is not None and wanted < forced:
        raise InputError(f"--slots is {wanted}, but a target has {forced} forced links. Raise it.")
