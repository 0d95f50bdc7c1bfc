"""Geweke's joint-distribution test, as many short and independent replicas.

A replica starts from an exact draw of the parameters and the data, and then alternates a sweep
with fresh data. A correct sweep leaves that joint distribution alone, so no statistic drifts,
however slowly the chain mixes.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit, softmax

from sdenet_jax.mcmc.base import State
from sdenet_jax.model.components.bursts import Bursts
from sdenet_jax.model.components.causes import CAUSES, DRIVERS, CommonCauses
from sdenet_jax.model.components.outliers import Outliers
from sdenet_jax.model.components.sample_error import SCATTER, SampleError
from sdenet_jax.model.components.steady_states import SteadyStates
from sdenet_jax.model.position import BurstState, CauseState, Links, Position, SampleErrorState
from sdenet_jax.model.priors import KINDS, LaplaceScale
from sdenet_jax.runtime.programs import Programs

REPLICAS_PER_CALL = 250


def _choose(rng, probabilities):
    cumulative = probabilities.cumsum(-1)
    return (cumulative[..., :-1] < rng.random((*cumulative.shape[:-1], 1))).sum(-1)


def _draw_network(rng, model, count):
    """Sources' levels and parents. The cap on parents truncates their joint prior."""
    prior = jax.tree.map(np.asarray, model.priors.links)
    tries = 20 * count
    population = _choose(rng, np.tile(softmax(prior.population_log_prior, 1), (tries, 1, 1)))
    level = _choose(rng, prior.populations[population[:, prior.group]])
    odds = np.where(prior.is_learned, prior.levels[level][:, None], prior.given_log_odds)
    is_on = rng.random(odds.shape) < expit(odds)
    kept = np.flatnonzero((is_on.sum(-1) <= model.slots).all(1))[:count]
    assert len(kept) == count
    parents = np.sort(np.where(is_on[kept], np.arange(model.sources), -1))[..., -model.slots :]
    return level[kept], rng.permuted(parents, axis=-1)


def _draw_components(rng, model, count):
    """Bursts, common causes and the batch error, as far as the model has them."""
    model, drawn = jax.tree.map(np.asarray, model), {}
    if model.has(Bursts):
        rows = model.nodes + DRIVERS * (model.has(CommonCauses))
        tail = _choose(rng, np.tile(np.exp(model.component(Bursts).tail_log_prior), (count, 1)))
        chance = np.exp(model.component(Bursts).log_chance)[tail, None, None]
        level = _choose(rng, np.tile(chance, (1, rows, len(model.intervals.length), 1)))
        drawn["bursts"] = BurstState(1.0 * level, 1.0 * tail)
    if model.has(CommonCauses):
        prior = model.component(CommonCauses)
        rate = rng.integers(len(prior.variance), size=(count, DRIVERS))
        drivers = rng.normal(
            0, np.sqrt(prior.variance[rate] * model.component(Bursts).factors[level[:, -3:]])
        )
        for index in range(1, drivers.shape[-1]):
            drivers[..., index] += prior.transition[rate, index] * drivers[..., index - 1]
        reach = _choose(rng, np.tile(np.exp(prior.reach_log_prior), (count, 1, 1)))
        scale = rng.integers(len(prior.scales), size=(count, CAUSES))
        is_reached = (
            rng.random((count, model.nodes, CAUSES)) < expit(prior.log_odds[reach])[:, None]
        )
        loading = rng.normal(size=(*is_reached.shape, 2)) * prior.scales[scale][:, None, :, None]
        fields = drivers, rate, is_reached, loading, reach, scale
        drawn["causes"] = CauseState(*(1.0 * field for field in fields))
        size = rng.integers(len(model.component(SampleError).sizes), size=count)
        loading = model.component(SampleError).sizes[size, None] * rng.normal(
            1, SCATTER, (count, model.nodes)
        )
        error = rng.normal(size=(count, len(model.grid.measured_at)))
        drawn["batch"] = SampleErrorState(error, loading, 1.0 * size)
    return drawn


def draw_parameters(rng, model, count):
    """Exact prior draws of all but the path, by none of the samplers' code."""
    priors = jax.tree.map(np.asarray, model.priors)
    level, parents = _draw_network(rng, model, count)
    location = rng.normal(size=(count, KINDS))
    kind = np.where(
        parents == np.arange(model.nodes)[:, None], priors.self_kind, priors.links.group[parents]
    )
    if isinstance(priors.scale, LaplaceScale):
        log_scale = np.log(rng.exponential(1 / priors.scale.rate, parents.shape))
    else:
        location = priors.scale.location_mean + priors.scale.location_sd * location
        centre = location[np.arange(count)[:, None, None], kind]
        log_scale = rng.normal(centre, priors.scale.spread)

    def variances(prior, size):
        floor = rng.choice(prior.floors, count)
        return floor, floor[:, None] / rng.gamma(prior.shape, size=(count, size))

    process_floor, process = variances(priors.process, model.nodes)
    size = 1 if model.shared_measurement_variance else model.nodes
    measurement_floor, measurement = variances(priors.measurement, size)
    outliers = None
    if model.has(Outliers):
        chance = float(model.component(Outliers).probability)
        outliers = 1.0 * (rng.random((count, *model.grid.measured.shape)) < chance)
    share = priors.shape.lower_share[kind]
    steady_weight = None
    if model.has(SteadyStates):
        order = float(model.component(SteadyStates).weight_shape)
        steady_weight = rng.gamma(order, 1 / order, (count, model.nodes))
    shape = (rng.random(share.shape) + (rng.random(share.shape) > share)) / 2
    return Position(
        path=np.zeros((count, *model.grid.interpolated.shape)),
        links=Links(1.0 * parents, log_scale, shape),
        weights=rng.normal(size=(*parents.shape, model.roots.shape[-1])),
        process_variance=process,
        measurement_variance=measurement,
        outliers=outliers,
        source_level=1.0 * level,
        scale_location=location,
        process_floor=process_floor,
        measurement_floor=measurement_floor,
        steady_weight=steady_weight,
        **_draw_components(rng, model, count),
    )


def draw_admissible(rng, model, count):
    """With steady states, only draws in which every node decays have any likelihood."""
    if not model.has(SteadyStates):
        return draw_parameters(rng, model, count)
    drawn = draw_parameters(rng, model, 16 * count)
    kept = np.flatnonzero((jax.vmap(model.decay)(drawn) > 0).all(1))[:count]
    assert len(kept) == count
    return jax.tree.map(lambda x: x[kept], drawn)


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


def _simulate_path(key, model, position):
    grid, drift = model.grid, model.drift_function(position)
    noise, variance = jax.random.normal(key, position.path.shape), _step_variance(model, position)
    starts = model.priors.start_mean + jnp.sqrt(model.priors.start_variance) * noise

    def advance(i, path):
        kick = jnp.sqrt(variance[:, i] * grid.step[i]) * noise[:, i + 1]
        stepped = path[:, i] + grid.step[i] * drift(path)[:, i] + kick
        return path.at[:, i + 1].set(jnp.where(is_moving[:, i], stepped, starts[:, i + 1]))

    def balance(_, path):
        """Without loops, as many rounds as there are nodes solve every steady state."""
        imbalance = drift(path) + jnp.sqrt(variance / grid.step) * noise
        return (
            path + (grid.is_dynamic & grid.is_steady) * imbalance / model.decay(position)[:, None]
        )

    is_moving = grid.is_dynamic & ~grid.is_steady
    path = jax.lax.fori_loop(0, len(grid.step) - 1, advance, starts)
    if model.has(SteadyStates):
        path = jax.lax.fori_loop(0, model.nodes, balance, path)
    return position._replace(path=path)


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

    def replica(key, position, sweeps, options):
        path_key, data_key, chain_key = jax.random.split(key, 3)
        position = _simulate_path(path_key, model, position)
        start = _statistics(_measure(jax.random.fold_in(data_key, 0), model, position), position)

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
    def run(keys, positions, sweeps, options):
        return jax.lax.map(lambda each: replica(*each, sweeps, options), (keys, positions))

    def z_scores(replicas, sweeps, options):
        rng = np.random.default_rng(sweeps)
        shape = (replicas // REPLICAS_PER_CALL, REPLICAS_PER_CALL)
        parts = [
            run(keys, draw_admissible(rng, model, REPLICAS_PER_CALL), sweeps, options)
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
