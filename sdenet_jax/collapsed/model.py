"""The posterior of a network with no path and no driver's course in it.

Node r's error over an interval is a weighted sum of columns: its change, its level, the constant
and the responses in its slots. The first weight is one over the size of its own noise. With A the
errors' slopes in the nodes' new values, and Σ_b their covariance in frequency band b, N intervals
have the likelihood

    det(A)^N · Π_b det(Σ_b)^(−N_b / 2) · exp(−½ Σ_b Σ_intervals eᵀ Σ_b⁻¹ e)

in which the data appear only through one Gram matrix for each band.
"""

import dataclasses
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid
from jax.scipy.special import gammaln
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from sdenet_jax.collapsed.build import checked_options, model_fields
from sdenet_jax.collapsed.design import build_design
from sdenet_jax.collapsed.drivers import DriverStatistics, RowError
from sdenet_jax.collapsed.prior_draws import draw_own_weights, draw_responses
from sdenet_jax.collapsed.regressors import Regressors, build_regressors
from sdenet_jax.core.building import built_for_jax
from sdenet_jax.core.causes import DRIVERS
from sdenet_jax.core.linalg.precision import full_precision, in_double_precision
from sdenet_jax.core.linalg.random_numbers import RandomNumbers
from sdenet_jax.core.linalg.small_matrices import invert, weighted_sum
from sdenet_jax.core.links.kernels import Kernel
from sdenet_jax.core.model import AbstractModel, Continuous, with_jittable_methods
from sdenet_jax.core.options import ModelOptions
from sdenet_jax.core.priors import KINDS, SELF, LinkPrior, LogNormalScale, in_slots
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError

FIXED = 3
"""Every row starts with its change, its level and the constant."""
_CERTAIN = 1e3
"""The log odds of a forced link: finite, so that differences of them are defined."""
_HOPELESS, _ANY_SHARE = 1e3, 1e12
"""A prior draw is not tried if a node's own growth would take it so many times beyond the limit,
since nine in ten would be. The second stands for no bound on that growth."""


class Row(NamedTuple):
    """One node's equation, or with a leading axis all of them."""

    column: Int[Array, "*target slot"]
    """−1 in an empty slot."""
    scale_offset: Float[Array, "*target slot"]
    """The log of the weight's prior variance, less its kind's location."""
    weights: Float[Array, "*target fixed_or_slot"]
    moving_average: Int[Array, "*target"]
    """An index into `spectra.MA_COEFFICIENTS`, for the node's own noise."""
    loading: Float[Array, "*target driver"]
    """Exactly 0 where a driver does not reach the node."""


class CollapsedPosition(NamedTuple):
    rows: Row
    driver_spectrum: Int[Array, " driver"]
    driver_scale: Int[Array, " driver"]
    reach: Int[Array, " cause"]
    source_level: Int[Array, " source"]
    scale_location: Float[Array, " kind"]


@final
@with_jittable_methods
class CollapsedModel(AbstractModel):
    """Build it with `from_series`, and sample it with `collapsed_gibbs`."""

    gram: Float[Array, "column band column"]
    band_rows: Float[Array, " band"]
    source: Int[Array, " column"]
    instant: Float[Array, " column"]
    kind: Int[Array, " column"]
    first_log_odds: Float[Array, " column"]
    """Of a link with this response alone, given that the link exists."""
    further_log_odds: Float[Array, " column"]
    """Of adding it to a link. A sigmoid stands alone, and has −∞."""
    feedback_log_odds: Float[Array, " column"]
    """Of adding it to its own source's row."""
    fixed_precision: Float[Array, " fixed"]
    """The first is per interval: it sets a floor under the noise."""
    weight_unit: Float[Array, "target column"]
    """The fixed factor of each weight's prior variance."""
    links: LinkPrior
    scale: LogNormalScale
    own_spectra: Float[Array, "moving_average band"]
    ma_prior: Float[Array, " moving_average"]
    driver_spectra: Float[Array, "spectrum band"]
    driver_scales: Float[Array, " scale"]
    reach_log_odds: Float[Array, " reach"]
    reach_log_prior: Float[Array, "cause reach"]
    slots: int = eqx.field(static=True)
    power: Float[Array, ""]
    """On the likelihood. `band_rows` has it, and `gram` is multiplied by it where it is read, so
    that chains with different powers share one copy."""
    rounding: Float[Array, "column band column"] | None = None
    """In float32, what `gram` lacks. Its columns are collinear, so on a long series rounding alone
    would outweigh the prior."""
    regressors: Regressors | None = None
    """The series behind the Gram matrices. No sweep reads it."""
    real_nodes: Int[Array, ""] | None = None
    """If the later ones are only padding."""

    @staticmethod
    def from_series(
        series: TimeSeries,
        *,
        kernel: str | Kernel | None = None,
        slots: int | None = None,
        link_prior: ArrayLike | None = None,
        constant: bool | None = None,
        nonlinear: bool | None = None,
        common: str = "auto",
        timing: str = "continuous",
    ) -> "CollapsedModel":
        """Build the model in the precision that JAX is set to.

        Each argument means what it does in `Model.from_series`, and `timing` what it does in `fit`.

        Raises:
            InputError: If the data or the options need a sampled path.
        """
        options = ModelOptions(
            kernel=kernel,
            slots=slots,
            constant=constant,
            nonlinear=nonlinear,
            common=common,
            timing=timing,
        )
        return built_for_jax(_build, lambda model: model.links, series, options, link_prior)

    @property
    def nodes(self) -> int:
        return len(self.weight_unit)

    @property
    def is_real(self) -> Bool[Array, " node"]:
        return jnp.arange(self.nodes) < (self.nodes if self.real_nodes is None else self.real_nodes)

    @property
    def sources(self) -> int:
        """The nodes, then the inputs."""
        return len(self.links.group)

    @property
    def measured(self) -> Float[Array, "node row"]:
        """Unlike the path model's, these include the values that fill the gaps."""
        return self._series.grid.measured

    @property
    def _series(self) -> Regressors:
        if self.regressors is None:
            raise InputError("This model has no series. Use the one that from_series gave.")
        return self.regressors

    def without_series(self) -> "CollapsedModel":
        """With only what a sweep reads, so that models of series of any lengths stack."""
        return dataclasses.replace(self, regressors=None)

    def tempered(self, power: ArrayLike) -> "CollapsedModel":
        """With the likelihood raised to this power, as if there were that share of the data."""
        scaled = self.band_rows, self.power, self.links.penalty
        rows, power, penalty = jax.tree.map(lambda each: each * power, scaled)
        links = dataclasses.replace(self.links, penalty=penalty)
        return dataclasses.replace(self, band_rows=rows, power=power, links=links)

    def exact(self) -> "CollapsedModel":
        """With the whole Gram matrices in `gram`. Call it in float64."""
        if self.rounding is None:
            return self
        return dataclasses.replace(self, gram=self.gram + self.rounding, rounding=None)

    def initial_position(self, key: PRNGKeyArray) -> CollapsedPosition:
        """No links, and drivers that reach every node a little, in a way that the key decides."""
        loading_key, spectrum_key = jax.random.split(key)
        dtype, slots = self.gram.dtype, (self.nodes, self.slots)
        loading = 0.3 * jax.random.normal(loading_key, (self.nodes, DRIVERS), dtype)
        rows = Row(
            jnp.full(slots, -1, jnp.int32),
            jnp.zeros(slots, dtype),
            jnp.zeros((self.nodes, FIXED + self.slots), dtype).at[:, 0].set(1),
            jnp.zeros(self.nodes, jnp.int32),
            loading * (self.reach_log_odds[-1] > 0) * self.is_real[:, None],
        )

        def middle(count: int, options: int) -> Array:
            return jnp.full(count, options // 2, jnp.int32)

        return CollapsedPosition(
            rows,
            jax.random.randint(spectrum_key, (DRIVERS,), 0, len(self.driver_spectra), jnp.int32),
            middle(DRIVERS, len(self.driver_scales)),
            middle(*self.reach_log_prior.shape),
            middle(self.sources, len(self.links.levels)),
            jnp.asarray(self.scale.location_mean),
        )

    def columns(self, target: Array, row: Row) -> Int[Array, " fixed_or_slot"]:
        fixed = jnp.stack([target, self.nodes + target, 2 * self.nodes + 0 * target])
        return jnp.append(fixed, row.column % len(self.source)).astype(jnp.uint32)

    def kinds(self, target: Array) -> Int[Array, " column"]:
        return jnp.where(self.source == target, SELF, self.kind)

    def prior_variance(self, position: CollapsedPosition, target: Array) -> Float[Array, " column"]:
        """Of each column's weight, in a slot whose offset is 0."""
        by_kind = jnp.exp(jnp.append(position.scale_location, 0))
        return by_kind[self.kinds(target)] * self.weight_unit[target]

    def prior_precision(
        self, target: Array, slot_variance: Array
    ) -> Float[Array, " fixed_or_slot"]:
        free = self.fixed_precision[1:] / self.weight_unit[target, 0]
        floor = self.fixed_precision[:1] * self.band_rows.sum()
        return jnp.concatenate([floor, free, 1 / slot_variance])

    def column_log_odds(self, position: CollapsedPosition, target: Array) -> tuple[Array, Array]:
        """Of each column: as the first from its source, and as a further one."""
        links = self.links.log_odds(position.source_level, target, jnp.arange(self.sources))
        causes = self.reach_log_odds[position.reach[DRIVERS:]]
        by_source = jnp.pad(jnp.append(jnp.minimum(links, _CERTAIN), causes), (0, 1))
        first = self.first_log_odds + by_source[self.source]
        is_own = self.source == target
        return tuple(
            jnp.where(is_own, self.feedback_log_odds, each)
            for each in (first, self.further_log_odds)
        )  # pyright: ignore[reportReturnType]

    def has_source(self, rows: Row) -> Array:
        """(target, source): with the cycle and the trend as two more sources."""
        table = jnp.zeros((self.nodes, self.sources + 3), bool)
        target = jnp.arange(self.nodes)[:, None]
        return table.at[target, self.source[rows.column]].set(True)[:, :-1]

    def slopes(self, target: Array, row: Row) -> Float[Array, " node"]:
        """The target's row of A."""
        columns = self.columns(target, row)
        is_from = self.source[columns, None] == jnp.arange(self.nodes)
        return (is_from * (row.weights * self.instant[columns])[:, None]).sum(0)

    def error(self, target: Array, row: Row) -> RowError:
        """The target's error, through its products with every column."""
        columns = self.columns(target, row)
        products = weighted_sum(self.power * row.weights, self.gram[columns])
        return RowError(
            products, columns, row.weights, row.loading, self.own_spectra[row.moving_average]
        )

    def driver_statistics(self, rows: Row) -> tuple[DriverStatistics, RowError]:
        """What all rows' errors say about the drivers, and those errors."""

        def add(
            statistics: DriverStatistics, each: tuple[Array, Row]
        ) -> tuple[DriverStatistics, RowError]:
            error = self.error(*each)
            return statistics.with_error(error), error

        return jax.lax.scan(
            add, DriverStatistics.blank(self.gram[0]), (jnp.arange(self.nodes), rows)
        )

    def log_density(self, position: CollapsedPosition) -> Array:
        """The log posterior, up to a constant."""
        return in_double_precision(_log_density, self.without_series(), position)

    def log_marginal_likelihood(self, position: CollapsedPosition) -> Array:
        """Of the measurements, up to a constant, with the path and the drivers integrated out."""
        return in_double_precision(_log_likelihood, self.without_series(), position)

    def log_likelihood(self, position: CollapsedPosition, statistics: DriverStatistics) -> Array:
        """The likelihood above, given all rows' `driver_statistics`."""
        rows = position.rows
        pivots = invert(jax.vmap(self.slopes)(jnp.arange(self.nodes), rows))[1]
        own = (
            jnp.log(self.own_spectra[rows.moving_average]).sum(0) @ self.band_rows
            + statistics.own_squares
        )
        shared = statistics.log_gain(self.driver_spectra[position.driver_spectrum], self.band_rows)
        total = self.band_rows.sum() * jnp.log(jnp.abs(pivots)).sum() - own / 2 + shared
        is_possible = (jnp.sign(pivots).prod() > 0) & (rows.weights[:, 0] > 0).all()
        return jnp.where(is_possible, total, -jnp.inf)

    def reach_log_weights(self, rows: Row) -> Float[Array, "cause reach"]:
        reached = jnp.append((rows.loading != 0).sum(0), self.has_source(rows)[:, -2:].sum(0))
        absent = self.is_real.sum() * log_sigmoid(-self.reach_log_odds)
        return self.reach_log_prior + reached[:, None] * self.reach_log_odds + absent

    def scale_log_weights(self, rows: Row) -> Float[Array, "driver scale"]:
        loading = rows.loading[..., None]
        return ((loading != 0) * norm.logpdf(loading, 0, self.driver_scales)).sum(0)

    def log_prior(self, position: CollapsedPosition) -> Array:
        """Up to a constant."""
        # In float32, JAX cannot lower the derivative of a lookup with wider indices.
        rows, targets = position.rows, jnp.arange(self.nodes, dtype=jnp.uint32)

        def of_row(target: Array, row: Row) -> Array:
            weights = norm.logpdf(row.weights, 0, self._weight_spread(position, target, row))
            source, is_on = self.source[row.column], row.column >= 0
            is_further = jnp.tril(source[:, None] == source, -1).any(1)
            first, further = self.first_log_odds[row.column], self.further_log_odds[row.column]
            shapes = jnp.where(is_further, further, first)
            shapes = jnp.where(source == target, self.feedback_log_odds[row.column], shapes)
            # A set of responses has so many fewer ways to lie in the slots, the fewer they are.
            shapes = jnp.where(is_on, shapes, 0).sum() + gammaln(1 + (~is_on).sum())
            scales = self.scale.log_density(row.scale_offset, jnp.zeros(())).sum()
            return weights.sum() + shapes + scales

        is_parent = self.has_source(rows)[:, :-2]
        parents = jnp.where(is_parent, jnp.arange(self.sources), -1)
        location = position.scale_location, self.scale.location_mean, self.scale.location_sd
        chosen = (
            (self.reach_log_weights(rows), position.reach),
            (self.scale_log_weights(rows), position.driver_scale),
        )
        return (
            jax.vmap(of_row)(targets, rows).sum(where=self.is_real)
            + jnp.log(self.ma_prior[rows.moving_average]).sum(where=self.is_real)
            + self.links.log_density(position.source_level, parents)
            + norm.logpdf(*location).sum()
            + sum(jnp.take_along_axis(table, index[:, None], 1).sum() for table, index in chosen)
        )

    # Other data, free values and prior draws

    def _on(self, measured: Array) -> "CollapsedModel":
        regressors = self._series.with_measurements(measured)
        gram, rest = in_double_precision(_split_gram, regressors)
        model = dataclasses.replace(self, gram=gram, rounding=rest, regressors=regressors)
        return model.exact() if self.rounding is None else model

    def _continuous(self, position: CollapsedPosition) -> dict[str, Continuous]:
        return {
            "rows.scale_offset": Continuous(),
            "rows.weights": Continuous(is_positive=np.arange(FIXED + self.slots) == 0),
            "rows.loading": Continuous(is_used=position.rows.loading != 0),
            "scale_location": Continuous(),
        }

    def _prior_draw(self, random: RandomNumbers, limit: Array) -> tuple[CollapsedPosition, Array]:
        series = self._series
        growth = jnp.clip((_HOPELESS * limit) ** (1 / max(series.lengths)), 1.01, _ANY_SHARE)
        position, is_possible = self._draw_position(random, growth)
        rows, targets, transform = position.rows, jnp.arange(self.nodes), series.transform
        spectra = jnp.vstack(
            [self.own_spectra[rows.moving_average], self.driver_spectra[position.driver_spectrum]]
        )[:, transform.band]
        waves = jnp.sqrt(spectra) * random.normal(*spectra.shape)
        errors = transform.traced(waves[:-DRIVERS] + rows.loading @ waves[-DRIVERS:], inverse=True)
        table = jnp.zeros((self.nodes, len(self.source)), errors.dtype)
        table = table.at[targets[:, None], jax.vmap(self.columns)(targets, rows)].add(rows.weights)
        return position, jnp.where(is_possible, series.solved(table, self.source, errors), jnp.nan)

    def _draw_position(
        self, random: RandomNumbers, most_kept: Array
    ) -> tuple[CollapsedPosition, Array]:
        """From the prior, and whether the slots and the sign of the determinant allow it."""
        nodes, targets, normal = self.nodes, jnp.arange(self.nodes), random.normal
        (level, is_linked), reach = self.links.sample(random), random.choice(self.reach_log_prior)
        is_reached = random.flags(self.reach_log_odds[reach], nodes, len(reach))
        has_source = jnp.pad(jnp.hstack([is_linked, is_reached[:, DRIVERS:]]), [(0, 0), (0, 1)])
        odds = self.first_log_odds, self.further_log_odds
        has = has_source[:, self.source] & draw_responses(random, self.source, *odds, nodes)
        feeds_back = random.flags(self.feedback_log_odds, *has.shape)
        has = jnp.where(self.source == targets[:, None], feeds_back, has)

        scale = random.index(len(self.driver_scales), DRIVERS)
        rows = Row(
            in_slots(random, has, self.slots).astype(jnp.int32),
            self.scale.spread * normal(nodes, self.slots),
            normal(nodes, FIXED + self.slots),
            random.choice(jnp.log(self.ma_prior), nodes).astype(jnp.int32),
            is_reached[:, :DRIVERS] * self.driver_scales[scale] * normal(nodes, DRIVERS),
        )
        spectrum = random.index(len(self.driver_spectra), DRIVERS)
        indices = (each.astype(jnp.int32) for each in (spectrum, scale, reach, level))
        location = self.scale.location_mean + self.scale.location_sd * normal(KINDS)
        position = CollapsedPosition(rows, *indices, scale_location=location)
        spread = jax.vmap(self._weight_spread, (None, 0, 0))(position, targets, rows)
        own = draw_own_weights(random, spread[:, :2], most_kept)
        rows = rows._replace(weights=(spread * rows.weights).at[:, :2].set(own))
        signs = jnp.sign(invert(jax.vmap(self.slopes)(targets, rows))[1])
        return position._replace(rows=rows), (has.sum(1) <= self.slots).all() & (signs.prod() > 0)

    def _weight_spread(self, position: CollapsedPosition, target: Array, row: Row) -> Array:
        variance = self.prior_variance(position, target)[row.column] * jnp.exp(row.scale_offset)
        return self.prior_precision(target, variance) ** -0.5


def _build(series: TimeSeries, options: ModelOptions, known: np.ndarray | None) -> CollapsedModel:
    design = build_design(series, options := checked_options(series, options, known))
    fields = model_fields(series, design, options, known)
    return with_rounding(CollapsedModel(**fields, regressors=build_regressors(design)))


def with_rounding(model: CollapsedModel) -> CollapsedModel:
    """A model on the host, ready to be narrowed to JAX's present precision."""
    if jax.dtypes.canonicalize_dtype(float) == np.float64:
        return model
    rounding = model.gram - model.gram.astype(np.float32)
    return dataclasses.replace(model, gram=model.gram - rounding, rounding=rounding)


@full_precision
def _split_gram(regressors: Regressors) -> tuple[Array, Array]:
    gram = regressors.gram()
    rounded = jax.lax.reduce_precision(gram, exponent_bits=8, mantissa_bits=23)
    return rounded, jax.lax.stop_gradient(gram - rounded)


@full_precision
def _log_likelihood(model: CollapsedModel, position: CollapsedPosition) -> Array:
    return model.log_likelihood(position, model.exact().driver_statistics(position.rows)[0])


@full_precision
def _log_density(model: CollapsedModel, position: CollapsedPosition) -> Array:
    return _log_likelihood(model, position) + model.log_prior(position)
