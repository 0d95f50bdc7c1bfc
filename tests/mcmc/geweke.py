"""Geweke's joint-distribution test, as many short and independent replicas.

A replica starts from an exact draw of the parameters and the data, and then alternates a sweep
with fresh data. A correct sweep leaves that joint distribution alone, so no statistic drifts,
however slowly the chain mixes. The first draw is `sample_prior`'s, so this tests that too, and the
fresh data are drawn here.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from sdenet_jax.core.moves import State
from sdenet_jax.path.components.bursts import Bursts
from sdenet_jax.path.components.causes import CommonCauses
from sdenet_jax.path.components.outliers import Outliers
from sdenet_jax.path.components.sample_error import SampleError
from sdenet_jax.path.components.steady_states import SteadyStates
from sdenet_jax.path.model import balance_at
from sdenet_jax.runtime.programs import Programs
from tests.support import brief

REPLICAS_PER_CALL = 250


def _step_variance(model, position):
    variance = position.process_variance[:, None] * jnp.ones_like(position.path)
    if position.bursts is None:
        return variance
    level = position.bursts.level[: model.nodes, model.intervals.index]
    factor = model.component(Bursts).factors[level.astype(int)]
    if model.has(SteadyStates):
        factor = jnp.where(model.grid.is_steady, 1 / position.steady_weight[:, None], factor)
    return variance * factor


def _expected_measurements(model, position):
    levels, batch = position.path[:, model.grid.measured_at], position.batch
    return levels if batch is None else levels + batch.loading[:, None] * batch.error


def _noise_sd(model, position):
    weight = model.grid.measured_weight
    variance = position.measurement_variance[:, None] / jnp.where(weight > 0, weight, 1)
    if position.outliers is not None:
        is_timed = ~model.grid.is_steady[model.grid.measured_at]
        variance *= model.component(Outliers).inflation ** (position.outliers * is_timed)
    return jnp.sqrt(variance)


def _measure(key, model, position):
    """The model with fresh measurements. All else that came from the data stays as it was."""
    noise = _noise_sd(model, position) * jax.random.normal(key, model.grid.measured.shape)
    values = _expected_measurements(model, position) + noise
    values = jnp.where(model.grid.measured_weight > 0, values, 0)
    return eqx.tree_at(lambda m: m.grid.measured, model, values)


def _statistics(model, position):
    links, path, seen = position.links, position.path, model.grid.measured_weight > 0
    innovations = model.innovations(path, model.drift_function(position)(path))
    errors = model.grid.measured - _expected_measurements(model, position)
    errors *= seen / _noise_sd(model, position)
    starts = (path - model.priors.start_mean) ** 2 / model.priors.start_variance
    location = position.scale_location[model.kind(links.source)]
    odds = model.priors.links.levels[position.source_level.astype(int)]
    has_link = (links.source[..., None] == jnp.arange(model.sources)).any(1)
    is_own = links.source == jnp.arange(model.nodes)[:, None]
    log_variances = jnp.log(jnp.append(position.process_variance, position.measurement_variance))

    def over_links(values):
        return jnp.where(links.is_on, values, 0).sum()

    statistics = {
        "link": has_link,
        "links": has_link.sum(),
        "log scale": over_links(links.log_scale + 1),
        "log scale about its location": over_links((links.log_scale - location) ** 2),
        "shape": over_links(links.shape[..., 0] - 0.5),
        "shape near 0 or 1": over_links(jnp.abs(links.shape[..., 0] - 0.5) - 0.25),
        "shape of self-links": over_links((links.shape[..., 0] - 0.5) * is_own),
        "curved": over_links(model.curve(links, jnp.arange(model.nodes)[:, None]) > 0),
        "weights": over_links(position.weights[..., 0]),
        "squared weights": over_links((position.weights**2 - 1).sum(-1)),
        "gain": jnp.arctan(model.coefficients(position).sum((1, 2))),
        "log variance": log_variances,
        "log variances": log_variances.sum(),
        "spread of log variances": log_variances.var(),
        "floor": jnp.log(jnp.array([position.process_floor, position.measurement_floor])),
        "location": position.scale_location,
        "squared location": position.scale_location**2,
        "odds": odds,
        "hubs": odds[: model.nodes].std(),
        "odds by children": odds @ has_link.sum(0),
        "level": jnp.arctan(path).mean(1),
        "size of level": jnp.log1p(path**2).mean(1),
        "start": (model.is_start * starts).sum(1),
        "process noise": (innovations**2 / _step_variance(model, position)).sum(1),
        "measurement noise": (errors**2).sum(1),
    }
    if position.steady_weight is not None:
        statistics |= {
            "steady weight": jnp.log(position.steady_weight),
            "loops": jnp.arctan(
                model.component(SteadyStates).log_loops(balance_at(model, position))
            ),
            "log decay": jnp.log(model.decay(position)),
            "size of steady level": (jnp.log1p(path**2) * model.grid.is_steady).sum(1),
        }
    if position.outliers is not None:
        statistics["outliers"] = jnp.array([(position.outliers * s).sum() for s in (seen, ~seen)])
    if (bursts := position.bursts) is not None:
        statistics["tail"] = bursts.tail
        statistics["bursts"] = bursts.level[:, :12].sum(1)
    if (causes := position.causes) is not None:
        scale = model.component(CommonCauses).scales[causes.scale.astype(int), None]
        forcing = model.forcing(position)
        residuals = model.component(CommonCauses).driver_innovations(causes) ** 2
        statistics |= {
            "rate": causes.rate,
            "reach": causes.reach,
            "cause scale": causes.scale,
            "reached": causes.is_reached.sum(0),
            "squared loadings": ((causes.effect / scale) ** 2).sum(0),
            "driver noise": (residuals / model.component(Bursts).factor(position)[model.nodes :])[
                :, :12
            ].sum(1),
            "size of drivers": jnp.log1p(causes.drivers[:, :12] ** 2).sum(1),
            "noise along the causes": jnp.arctan(innovations * forcing).sum(1),
        }
    if (batch := position.batch) is not None:
        size = model.component(SampleError).sizes[batch.size.astype(int)]
        statistics |= {
            "batch size": batch.size,
            "batch loading": batch.loading / size,
            "squared batch loading": ((batch.loading / size - 1) ** 2).sum(),
            "squared batch error": (batch.error**2 * seen.any(0)).sum(),
            "noise along the batch error": errors @ batch.error,
        }
    return {name: jnp.ravel(value).astype(float) for name, value in statistics.items()}


def build_test(model, sweep):
    """A function from (replicas, sweeps, options) to each statistic's z-score, by name.

    `sweep(key, state, model, options)` is compiled once, whatever the counts and the options.
    """

    draw = brief(jax.vmap(lambda key: model.sample_prior(key, limit=jnp.inf)))

    def replica(key, drawn, sweeps, options):
        (data_key, chain_key), (position, measured) = jax.random.split(key), drawn
        start = _statistics(model.with_measurements(measured), position)

        def advance(index, carry):
            position, change = carry
            current = _measure(jax.random.fold_in(data_key, index), model, position)
            state, _ = sweep(
                jax.random.fold_in(chain_key, index), State(position), current, options
            )
            now = _statistics(current, state.position)
            return state.position, jax.tree.map(lambda c, a, b: c + (a - b), change, now, start)

        zero = jax.tree.map(jnp.zeros_like, start)
        return jax.lax.fori_loop(0, sweeps, advance, (position, zero))[1]

    @Programs
    def run(keys, draws, sweeps, options):
        return jax.lax.map(lambda each: replica(*each, sweeps, options), (keys, draws))

    def z_scores(replicas, sweeps, options):
        shape = (replicas // REPLICAS_PER_CALL, 2, REPLICAS_PER_CALL)
        parts = [
            run(keys[0], draw(keys[1]), sweeps, options)
            for keys in jax.random.split(jax.random.key(sweeps), shape)
        ]
        changes = jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
        return {
            f"{name} {index}": column.mean() / column.std(ddof=1) * np.sqrt(len(column))
            for name, values in changes.items()
            for index, column in enumerate(values.T)
            if not np.abs(column).max() < 1e-9  # Some are fixed, such as a forced link.
        }

    return z_scores
