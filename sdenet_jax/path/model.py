"""The model: a pytree whose methods are pure functions of a position.

Throughout the package, "the paper" is Wang, Jin and Gonçalves, Bayesian Inference of Stochastic
Dynamical Networks, and numbers in brackets are its equations.
"""

import dataclasses
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from sdenet_jax.core.building import built_for_jax
from sdenet_jax.core.linalg.blocks import map_blocks
from sdenet_jax.core.linalg.precision import full_precision, in_double_precision
from sdenet_jax.core.linalg.random_numbers import RandomNumbers
from sdenet_jax.core.linalg.small_matrices import invert
from sdenet_jax.core.links.bases import Basis
from sdenet_jax.core.links.filters import Filter
from sdenet_jax.core.links.kernels import Kernel
from sdenet_jax.core.model import AbstractModel, Continuous, with_jittable_methods
from sdenet_jax.core.options import ModelOptions
from sdenet_jax.core.priors import KINDS, Priors, in_slots
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.path.build import model_fields
from sdenet_jax.path.changes import Changes
from sdenet_jax.path.components.base import Component, Layout
from sdenet_jax.path.components.steady_states import SteadyStates
from sdenet_jax.path.forward import run_forward
from sdenet_jax.path.mixing import mixer, sum_over_slots
from sdenet_jax.path.position import Links, Position
from sdenet_jax.path.regression import Regression, log_bayes_factor


@with_jittable_methods
class Model(Layout, AbstractModel):
    """The posterior of a network given its time series, in scaled units.

    Sources are the nodes, then the inputs, then the constant if there is one.
    """

    priors: Priors
    filter: Filter
    input_features: Float[Array, "input term point"]
    unit_features: Float[Array, " term"]
    """Of a signal that has long been 1."""
    roots: Float[Array, "shape term rank"]
    """The kernel's root at each tabulated shape."""
    to_all_pass: Float[Array, "power term"]
    """It turns a link's coefficients into those of the all-pass series that results hold."""
    changes: Changes | None
    """For the warm start alone."""
    shape_levels: tuple[int, ...] = eqx.field(static=True)
    slots: int = eqx.field(static=True)
    """The most parents that a target can have, counting itself, inputs and the constant."""
    shared_measurement_variance: bool = eqx.field(static=True)
    has_clamps: bool = eqx.field(static=True)
    is_checked: bool = eqx.field(static=True)
    """Does `fit` test the residuals?"""

    @staticmethod
    def from_series(
        series: TimeSeries,
        *,
        preset: str | None = None,
        kernel: str | Kernel | None = None,
        basis: str | Basis | None = None,
        refine: int = 3,
        slots: int | None = None,
        link_prior: ArrayLike | None = None,
        constant: bool | None = None,
        nonlinear: bool | None = None,
        noise: str | None = None,
        common: str = "auto",
        gene_links: bool | None = None,
    ) -> "Model":
        """Build the model in the precision that JAX is set to.

        Args:
            series: The data, from `read`.
            preset: `paper` for the model as published.
            kernel: The prior on a link's impulse response: a name or a `Kernel`.
            basis: The finite form of that response: a name or a `Basis`.
            refine: Steps of the grid per sampling interval, the inverse of the paper's ΔT.
            slots: The most parents that a target can have.
            link_prior: (target, source) prior probabilities, with NaN where they are learned. They
                may be traced, and are then not checked.
            constant: Allow basal rates.
            nonlinear: Let links saturate.
            noise: Of the measurements: `gaussian`, `heavy` or `expression`.
            common: `auto` allows for common causes and a sample error, and `none` does not.
            gene_links: Expect links to be relayed and to saturate, as those between genes are. By
                default they are where the noise is `expression`.
        """
        options = ModelOptions(preset, kernel, basis, refine, slots, constant, nonlinear, noise)
        options = options._replace(common=common, gene_links=gene_links)
        return built_for_jax(build_model, lambda m: m.priors.links, series, options, link_prior)

    @property
    def sources(self) -> int:
        return self.nodes + len(self.input_features)

    @property
    def measured(self) -> Float[Array, "node row"]:
        return self.grid.measured

    def initial_position(self, key: PRNGKeyArray) -> Position:
        """A path near the measurements, and only the links that are forced."""
        path_key, scale_key, shape_key, *keys = jax.random.split(key, 3 + len(self.components))
        priors, dtype = self.priors, self.roots.dtype
        forced, source = jax.lax.top_k((priors.links.given_log_odds == jnp.inf) * 1, self.slots)
        location, _ = priors.scale.location_given(*jnp.zeros((2, KINDS), dtype))
        links = Links(
            jnp.where(forced > 0, source, -1).astype(dtype),
            priors.scale.sample(scale_key, location[self.kind(source)]),
            jax.random.uniform(shape_key, (*source.shape, len(self.shape_levels) + 1), dtype),
        )
        usual = priors.links.populations[priors.links.population_log_prior.argmax(1)].argmax(1)
        jitter = jax.random.normal(path_key, self.grid.interpolated.shape, dtype)
        variances = 1 if self.shared_measurement_variance else self.nodes
        position = Position(
            path=self.grid.interpolated + 0.1 * jitter,
            links=links,
            weights=jnp.zeros((*source.shape, self.roots.shape[-1]), dtype),
            process_variance=jnp.full(self.nodes, 0.5, dtype),
            measurement_variance=jnp.full(variances, 0.02, dtype),
            outliers=None,
            source_level=usual[priors.links.group].astype(dtype),
            scale_location=location,
            process_floor=priors.process.floors[len(priors.process.floors) // 2],
            measurement_floor=priors.measurement.floors[len(priors.measurement.floors) // 2],
        )
        pairs = zip(self.components, keys, strict=True)
        return position._replace(**{each.field: each.initial(key, self) for each, key in pairs})

    def _present(self, position: Position) -> list[Component]:
        """A move leaves a component out by setting its state to None."""
        return [each for each in self.components if each.state(position) is not None]

    # Links

    def kind(self, source: Int[Array, "target slot"]) -> Int[Array, "target slot"]:
        """Which hyperprior each link follows: its source's group, or that of self-links."""
        is_own = source == jnp.arange(self.nodes)[:, None]
        return jnp.where(is_own, self.priors.self_kind, self.priors.links.group[source])

    def draw_links(
        self,
        key: PRNGKeyArray,
        uniform: Array,
        source: Int[Array, "target slot"],
        position: Position,
    ) -> Links:
        """Links from these sources, drawn from the prior: γ by `key`, and β by `uniform`."""
        kind = self.kind(source)
        return Links(
            source.astype(uniform.dtype),
            self.priors.scale.sample(key, position.scale_location[kind]),
            self.priors.shape.quantile(uniform, kind),
        )

    def shape_cell(self, links: Links) -> Array:
        """The row of `roots` that each link's shape falls in."""
        levels = np.array(self.shape_levels)
        cell = jnp.clip((links.shape[..., :-1] * levels).astype(int), 0, levels - 1)
        return (cell * np.append(np.cumprod(levels[:0:-1])[::-1], 1).astype(int)).sum(-1)

    def link_roots(self, links: Links) -> Float[Array, "*slot term rank"]:
        """Each link's √γ L(β), a root of its covariance K in (20). Zero in empty slots."""
        scale = jnp.where(links.is_on, jnp.exp(links.log_scale / 2), 0)
        return scale[..., None, None] * self.roots[self.shape_cell(links)]

    def coefficients(self, position: Position) -> Float[Array, "target slot term"]:
        """The paper's w: each link's weights on the basis, and zero in empty slots."""
        return (self.link_roots(position.links) * position.weights[..., None, :]).sum(-1)

    def static_gains(self, position: Position) -> Float[Array, "target slot"]:
        """What each link adds to the drift per unit of its curve, once that has long been held."""
        return self.coefficients(position) @ self.unit_features

    def decay(self, position: Position) -> Float[Array, " node"]:
        """Minus the static gain of each node's self-link."""
        is_own = position.links.source == jnp.arange(self.nodes)[:, None]
        return -(is_own * self.static_gains(position)).sum(1)

    def curve(self, links: Links, target: Array) -> Int[Array, "*slot"]:
        """The lower half of the last β means a straight line, as self-links and inputs are."""
        sigmoids = self.curves.count - 1
        choice = jnp.clip(jnp.floor((2 * links.shape[..., -1] - 1) * sigmoids) + 1, 0, sigmoids)
        can_bend = links.is_on & (links.source < self.nodes) & (links.source != target)
        return jnp.where(can_bend, choice.astype(int), 0)

    def signal_index(self, links: Links, target: Array) -> Int[Array, "*slot"]:
        """Where each link reads `features`: every curve of every node, and then the inputs."""
        shift = jnp.where(
            links.source < self.nodes, self.curve(links, target), self.curves.count - 1
        )
        return jnp.maximum(links.source, 0) + shift * self.nodes

    # The drift

    def signals(self, path: Float[Array, "node point"]) -> Float[Array, "signal point"]:
        """What the nodes' links respond to on each step."""
        level = jnp.where(self.grid.is_clamped, self.grid.clamp, path) if self.has_clamps else path
        level = level + self.grid.lead * jnp.diff(level, prepend=level[:, :1])
        return self.curves(level).reshape(-1, path.shape[1])

    def drift_function(
        self, position: Position, fixed: bool = False, forced: bool = True
    ) -> Callable[[Array], Array]:
        """The drift as a function of the path, with all else worked out once.

        `fixed` is faster, but allows only reverse-mode derivatives, and only in the path. Unless
        it is `forced`, the drift is that of the links alone.
        """
        target = jnp.arange(self.nodes)[:, None]
        coefficients = self.coefficients(position)
        index = self.signal_index(position.links, target)
        given = self._given_drift(position if forced else None, coefficients, index, fixed)
        mix = mixer(coefficients, index, self.curves.count * self.nodes, fixed)
        respond = self.filter.responder(fixed)
        return lambda path: given + respond(mix(self.signals(path)))

    def _given_drift(
        self, position: Position | None, coefficients: Array, index: Array, fixed: bool = False
    ) -> Float[Array, "node point"] | float:
        """What does not depend on the path: the inputs' part, and the position's forcing."""
        given = 0.0 if position is None else self.forcing(position)
        if len(self.input_features):
            index -= self.curves.count * self.nodes
            given += sum_over_slots(coefficients, index, self.input_features, fixed)
        return given

    def drift(self, position: Position) -> Float[Array, "node point"]:
        """The paper's Φw in (16), plus the components' forcing, along the position's own path."""
        return self.drift_function(position)(position.path)

    def quick_drift(self, position: Position) -> Float[Array, "node point"]:
        """The same, faster, for moves that take no derivative."""
        position = jax.lax.stop_gradient(position)
        links_only = self.drift_function(position, fixed=True, forced=False)
        return links_only(position.path) + self.forcing(position)

    def forcing(self, position: Position) -> Float[Array, "node point"] | float:
        """What the components add to the drift."""
        return sum((each.forcing(self, position) for each in self._present(position)), 0.0)

    # The process noise

    def step_weight(self, position: Position) -> Float[Array, "node point"]:
        """Each step's precision relative to a calm one's, and 0 where there is no step."""
        weight = jnp.ones_like(position.path)
        for each in self._present(position):
            weight = each.weigh_steps(weight, self, position)
        # Not a product, which would hand the infinite slope of a root at 0 on to the components.
        return jnp.where(self.grid.is_dynamic, weight, 0)

    def increments(self, path: Array, drift: Array | float) -> Float[Array, "node point"]:
        """Each step's change beyond what the drift explains."""
        change = jnp.diff(path, append=path[:, -1:]) * ~self.grid.is_steady
        return change - self.grid.step * drift

    def innovations(
        self, path: Array, drift: Array | float, weight: Array | None = None
    ) -> Float[Array, "node point"]:
        """Each step's process noise, or 0 where there is no step.

        It has variance σ in calm intervals, and in all if `weight` is the `step_weight`.
        """
        root = self.grid.is_dynamic if weight is None else jnp.sqrt(weight)
        return self.increments(path, drift) * root / jnp.sqrt(self.grid.step)

    @property
    def is_start(self) -> Bool[Array, "node point"]:
        """Points that no step leads to. They have the start prior, even if nothing reads them."""
        return (self.grid.is_first & ~self.grid.is_steady) | self.grid.is_clamped

    # The regression with the weights integrated out

    def regression(self, position: Position) -> Regression:
        """Each target's regression on all features, given the path, σ and the components."""
        path, weight = position.path, self.step_weight(position)
        features = jnp.concatenate([self.filter.features(self.signals(path)), self.input_features])
        spread = jnp.sqrt(position.process_variance)[:, None]
        response = self.innovations(path, self.forcing(position), weight) / spread
        return Regression(features, jnp.sqrt(weight) * jnp.sqrt(self.grid.step) / spread, response)

    def conjugate_regression(self, position: Position) -> Regression:
        """`regression`, refused where steady states keep the weights from being Gaussian."""
        if self.has(SteadyStates):
            raise InputError(
                "With steady states, the weights cannot be integrated out in closed form, as the "
                "paper's moves need. Use --sampler fast."
            )
        return self.regression(position)

    def design_size(self, links: int) -> int:
        """The numbers in the design of one target with so many links."""
        return links * self.roots.shape[-1] * len(self.grid.step)

    def products(self, regression: Regression, target: Array, links: Links) -> tuple[Array, Array]:
        """`Regression.products` of one target with these links."""
        return regression.products(target, self.signal_index(links, target), self.link_roots(links))

    def solve_targets(
        self,
        solve: Callable[..., Array],
        regression: Regression,
        rows: tuple,
        axis: str | None = None,
    ) -> Array:
        """`solve(gram, projection, *others)` in float64, for rows of (target, links, *others).

        Inside `shard_map`, the devices along `axis` share the rows out.
        """

        def solve_all(model: Model, regression: Regression, rows: tuple) -> Array:
            def solve_one(target: Array, links: Links, *others: Array) -> Array:
                return solve(*model.products(regression, target, links), *others)

            return map_blocks(solve_one, rows, self.design_size(self.slots), axis, factorises=True)

        return in_double_precision(solve_all, self, regression, rows)

    def log_bayes_factors(self, position: Position) -> Float[Array, " node"]:
        """Of each target's path with its links, against none."""
        rows = jnp.arange(self.nodes), position.links
        return self.solve_targets(log_bayes_factor, self.conjugate_regression(position), rows)

    @full_precision
    def log_marginal_likelihood(self, position: Position) -> Float[Array, " node"]:
        """log p(ΔY) of each target given its links and σ, with the weights integrated out.

        It is the target's factor in the paper's (27).
        """
        pure_noise = self.log_dynamics(position, self.forcing(position))
        return self.log_bayes_factors(position) + pure_noise

    # Densities

    def measurement_weight(self, position: Position) -> Float[Array, "node row"]:
        """Each measurement's precision, times λ."""
        weight = self.grid.measured_weight
        for each in self._present(position):
            weight = each.weigh_measurements(weight, self, position)
        return weight

    def measurement_precision(self, position: Position) -> Float[Array, "node row"]:
        return self.measurement_weight(position) / position.measurement_variance[:, None]

    def measurement_offset(self, position: Position) -> Float[Array, "node row"] | float:
        """What the components add to the measurements."""
        return sum((each.offset(self, position) for each in self._present(position)), 0.0)

    def measurement_noise(self, position: Position) -> Float[Array, "node row"]:
        """What neither the path nor an offset explains."""
        errors = self.grid.measured - position.path[:, self.grid.measured_at]
        return errors - self.measurement_offset(position)

    def log_dynamics(self, position: Position, drift: Array | float) -> Float[Array, " node"]:
        """Of each node's path given this drift: the paper's likelihood (16)."""
        weight, variance = self.step_weight(position), position.process_variance
        squares = (self.innovations(position.path, drift, weight) ** 2).sum(1)
        dynamic = self.grid.is_dynamic
        volume = dynamic.sum(1) * jnp.log(2 * jnp.pi * variance)
        volume -= jnp.log(jnp.where(dynamic, weight, 1)).sum(1)
        density = -(squares / variance + volume + dynamic @ jnp.log(self.grid.step)) / 2
        decay = self.decay(position)
        return density + sum(each.log_jacobian(decay) for each in self.components)

    def log_observation(self, position: Position) -> Float[Array, " node"]:
        """Of each node's measurements, as in (18), and of its path's starting values."""
        precision, seen = self.measurement_precision(position), self.grid.measured_weight > 0
        volume = jnp.log(jnp.where(seen, precision / (2 * jnp.pi), 1))
        fit = (volume - precision * self.measurement_noise(position) ** 2).sum(1) / 2
        spread = jnp.sqrt(self.priors.start_variance)
        start = norm.logpdf(position.path, self.priors.start_mean, spread)
        return fit + jnp.where(self.is_start, start, 0).sum(1)

    def log_link_prior(self, links: Links, position: Position) -> Float[Array, "target slot"]:
        """Of each link's log γ and β, given the position's hyperparameters."""
        kind = self.kind(links.source)
        density = self.priors.scale.log_density(links.log_scale, position.scale_location[kind])
        density += self.priors.shape.log_density(links.shape, kind)
        return jnp.where(links.is_on, density, 0)

    def log_prior(self, position: Position) -> Array:
        """Of everything but the path, up to a constant. The paper's priors are (19) to (22)."""
        priors, links = self.priors, position.links
        location = priors.scale.location_given(*jnp.zeros((2, KINDS), position.path.dtype))
        total = (
            priors.links.log_density(position.source_level, links.source)
            + self.log_link_prior(links, position).sum()
            + norm.logpdf(position.scale_location, *location).sum()
            + (links.is_on[..., None] * norm.logpdf(position.weights)).sum()
            + priors.process.log_density(position.process_variance, position.process_floor).sum()
            + priors.measurement.log_density(
                position.measurement_variance, position.measurement_floor
            ).sum()
        )
        return sum((each.log_prior(self, position) for each in self._present(position)), total)

    @full_precision
    def log_density(self, position: Position) -> Float[Array, ""]:
        """The log posterior, the paper's (23), up to a constant.

        The order of a target's slots does not matter.
        """
        return self.log_density_given(position, self.drift(position))

    def log_density_given(self, position: Position, drift: Array) -> Float[Array, ""]:
        """The same, with the drift already worked out."""
        total = (self.log_dynamics(position, drift) + self.log_observation(position)).sum()
        if self.has(SteadyStates):
            total += self.component(SteadyStates).log_loops(balance_at(self, position))
        return total + self.log_prior(position)

    # Other data, free values and prior draws

    def _on(self, measured: Array) -> "Model":
        changes = self.changes and self.changes.with_measurements(measured)
        return dataclasses.replace(
            self, grid=self.grid.with_measurements(measured), changes=changes
        )

    def _continuous(self, position: Position) -> dict[str, Continuous]:
        """β is not among them, since it only picks a cell of a table."""
        is_on = position.links.is_on
        return {
            "path": Continuous(),
            "links.log_scale": Continuous(is_used=is_on),
            "weights": Continuous(is_used=is_on[..., None]),
            "process_variance": Continuous(is_positive=True),
            "measurement_variance": Continuous(is_positive=True),
            "scale_location": Continuous(),
        } | {k: v for each in self._present(position) for k, v in each.continuous(position).items()}

    def _prior_draw(self, random: RandomNumbers, limit: Array) -> tuple[Position, Array]:
        priors, dtype, normal = self.priors, self.roots.dtype, random.normal
        level, is_on = priors.links.sample(random)
        source = in_slots(random, is_on, self.slots)
        mean, spread = priors.scale.location_given(*jnp.zeros((2, KINDS), dtype))
        process, process_floor = priors.process.sample(random, self.nodes)
        variances = 1 if self.shared_measurement_variance else self.nodes
        measurement, measurement_floor = priors.measurement.sample(random, variances)
        position = Position(
            path=self.grid.interpolated,
            links=Links(source, source, source),  # They need the locations, and are drawn next.
            weights=normal(*source.shape, self.roots.shape[-1]),
            process_variance=process,
            measurement_variance=measurement,
            outliers=None,
            source_level=level.astype(dtype),
            scale_location=mean + spread * normal(KINDS),
            process_floor=process_floor,
            measurement_floor=measurement_floor,
        )
        uniform = random.uniform(*source.shape, len(self.shape_levels) + 1)
        position = position._replace(links=self.draw_links(random.key, uniform, source, position))
        for each in reversed(self.components):
            position = position._replace(**{each.field: each.sample(random, self, position)})
        if self.has(SteadyStates):
            # A node at rest must decay, and its own weights are as likely with the other sign.
            grows = (self.decay(position) < 0) & (self.component(SteadyStates).count > 0)
            flips = grows[:, None] & (source == jnp.arange(self.nodes)[:, None])
            position = position._replace(weights=position.weights * (1 - 2 * flips[..., None]))
        position = position._replace(path=self._path_from(position, normal(*position.path.shape)))

        is_known = self.grid.measured_weight > 0
        precision = jnp.where(is_known, self.measurement_precision(position), 1)
        measured = position.path[:, self.grid.measured_at] + self.measurement_offset(position)
        measured = jnp.where(is_known, measured + normal(*is_known.shape) * precision**-0.5, 0)
        return position, jnp.where((is_on.sum(1) <= self.slots).all(), measured, jnp.nan)

    def _path_from(self, position: Position, normal: Float[Array, "node point"]) -> Array:
        """Turn standard normal values into a draw of the path given all else."""
        grid, priors, coefficients = self.grid, self.priors, self.coefficients(position)
        weight = jnp.where(grid.is_dynamic, self.step_weight(position), 1)
        spread = jnp.sqrt(position.process_variance[:, None] * grid.step / weight)
        index = self.signal_index(position.links, jnp.arange(self.nodes)[:, None])
        given = self._given_drift(position, coefficients, index)
        pushes = grid.step * given + spread * jnp.roll(normal, -1, axis=1)
        starts = priors.start_mean + jnp.sqrt(priors.start_variance) * normal
        path = run_forward(self, self.filter, coefficients, index, pushes, starts)
        if not self.has(SteadyStates):
            return path
        drift, is_resting = self.drift_function(position), grid.is_dynamic & grid.is_steady
        decay = jnp.where(is_resting, self.decay(position)[:, None], 1)

        states, inverse = self.component(SteadyStates), invert(balance_at(self, position))[0]

        def settle(_: int, path: Array) -> Array:
            push = jnp.where(is_resting, drift(path) + spread * normal / grid.step, 0) / decay
            shift = states.under_clamps(inverse, push[:, states.points].T @ inverse.T).T
            return path.at[:, states.points].add(shift * is_resting[:, states.points])

        # So many of Newton's steps solve every steady state, unless a loop has a curved link.
        return jax.lax.fori_loop(0, self.nodes, settle, path)


def balance_at(model: Model, position: Position) -> Float[Array, "node node"]:
    """The drift's slopes at rest, each row divided by its diagonal. It needs steady states."""
    target = jnp.arange(model.nodes)
    signal = model.signal_index(position.links, target[:, None])
    gains = model.static_gains(position)
    return jax.vmap(model.component(SteadyStates).balance)(target, signal, gains)


def build_model(series: TimeSeries, options: ModelOptions, link_prior: np.ndarray | None) -> Model:
    """With NumPy leaves in float64."""
    return Model(**model_fields(series, options, link_prior))
