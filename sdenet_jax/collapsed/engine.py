"""The collapsed sampler as an engine."""

import dataclasses
from typing import Any, final

import jax
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.analysis.checks.error_tests import Outcome
from sdenet_jax.analysis.checks.model_check import check_outcomes
from sdenet_jax.collapsed import to_system
from sdenet_jax.collapsed.build import model_fields
from sdenet_jax.collapsed.chunk import Chain, Draw, Drivers, run_chunk
from sdenet_jax.collapsed.design import build_design
from sdenet_jax.collapsed.model import CollapsedModel, with_rounding
from sdenet_jax.collapsed.padding import MOST_PADDED_NODES, Padding
from sdenet_jax.collapsed.regressors import build_regressors
from sdenet_jax.collapsed.residuals import split_errors
from sdenet_jax.collapsed.smoother import coarse_points, smooth
from sdenet_jax.collapsed.spectra import CosineTransform
from sdenet_jax.core.causes import DRIVERS
from sdenet_jax.core.grid import build_grid
from sdenet_jax.core.intervals import build_intervals
from sdenet_jax.core.model import Discretisation
from sdenet_jax.core.panel import in_steps
from sdenet_jax.core.scaling import Scaling
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.sampling.chunk import Span
from sdenet_jax.sampling.devices import Runner, compile_runner
from sdenet_jax.sampling.engine import Engine, Estimates, as_sampled
from sdenet_jax.sampling.resources import collapsed_needs, most_collapsed_chains
from sdenet_jax.sampling.schedule import Growth, Schedule, counted_schedule
from sdenet_jax.sampling.settings import Settings
from sdenet_jax.sampling.sizes import (
    COLLAPSED_CHUNK,
    COLLAPSED_SWEEPS,
    COLLAPSED_WARMUP,
    MOST_ACCELERATOR_CHAINS,
)
from sdenet_jax.sampling.snapshot import Snapshot, blank
from sdenet_jax.sampling.starts import at_start
from sdenet_jax.sampling.tally import LEADING, Tally

_BATCH = 8
"""So many chains share each of a CPU's small operations."""
_MOST_DRAWS, _MOST_COURSE_VALUES = 1000, 10_000_000
"""In the result, of all chains together."""
_FEWEST_DRAWS = 16
"""Of a chain, for its R-hat."""


@final
class CollapsedEngine(Engine):
    """What it keeps as `learned` is the powers on the likelihood, which the chains take in turn."""

    def __init__(
        self,
        series: TimeSeries,
        link_prior: NDArray,
        settings: Settings,
        powers: NDArray,
        penalty: NDArray | None = None,
    ) -> None:
        """Call it in float64. `penalty` is the link prior's."""
        self.settings, self._series, self._powers = settings, series, powers
        self.strata = len(powers)
        self._needs = collapsed_needs(series, bool(settings.model.nonlinear), settings.chains)
        self._design = build_design(series, settings.model)
        model = CollapsedModel(**model_fields(series, self._design, settings.model, link_prior))
        model = dataclasses.replace(model, links=dataclasses.replace(model.links, penalty=penalty))
        with jax.enable_x64(settings.precision == "float64"):
            self.model: CollapsedModel = as_sampled(with_rounding(model))
        self.sources, self.most_slots = model.sources + 1, len(model.source)

    def whole_model(self, power: float) -> CollapsedModel:
        """As `from_series` gives one, with this power on its likelihood."""
        model = dataclasses.replace(self.model, regressors=build_regressors(self._design))
        return as_sampled(model.tempered(power))

    def adopt(self, model: CollapsedModel, series: TimeSeries, values: NDArray) -> None:
        """For draws of a user's model, which may have another kernel, prior and measurements."""
        assert model.regressors is not None
        pairs = zip(self._design.responses, np.asarray(model.regressors.coefficients), strict=True)
        responses = [each._replace(coefficients=row) for each, row in pairs]
        self._design = self._design._replace(values=values, responses=responses)
        self.model, self._series = model.without_series(), series

    def plan(self, settings: Settings) -> Schedule:
        if settings.sweeps is not None:
            return counted_schedule(COLLAPSED_CHUNK, COLLAPSED_WARMUP, settings.sweeps)
        last = 5 * COLLAPSED_SWEEPS if settings.max_seconds is None else 10**9
        schedule = Schedule(COLLAPSED_CHUNK, COLLAPSED_WARMUP, COLLAPSED_SWEEPS, last)
        group = settings.chains
        most = most_collapsed_chains(self._needs, group)
        if settings.is_wide:
            most = max(MOST_ACCELERATOR_CHAINS, group)
        if not settings.adds_chains or self.sources > LEADING:
            return schedule._replace(
                last=last if settings.max_seconds else min(last, COLLAPSED_SWEEPS * most // group)
            )
        budget = most * (COLLAPSED_SWEEPS if settings.max_seconds is None else last)
        return schedule._replace(
            growth=Growth(group, COLLAPSED_SWEEPS, group, most, budget, budget)
        )

    def begin(self) -> Snapshot:
        chains = self._started(self.model.slots, 0, self._powers)
        grows = self.plan(self.settings).growth is not None
        # A chain needs only its key to start, so nothing but a mark is kept for newcomers.
        return Snapshot(0, chains, self._powers, None, np.ones(()) if grows else None)

    def newcomers(self, snapshot: Snapshot) -> tuple[Chain, NDArray]:
        powers = snapshot.learned
        return self._started(snapshot.slots, snapshot.running.size, powers), powers

    def _started(self, slots: int, first: int, powers: NDArray) -> Chain:
        chains = self._start(slots, first, np.resize(powers, self.settings.chains))
        return at_start(chains, self.settings.start, self.model, first)

    def _start(self, slots: int, first: int, powers: NDArray) -> Chain:
        """A chain depends only on the seed and its number. Its first chunk draws its position."""
        count = len(powers)
        seeds = np.random.SeedSequence(self.settings.seed).spawn(first + count)[first:]
        model = dataclasses.replace(self.model, slots=slots)
        shapes = jax.eval_shape(lambda m: m.initial_position(jax.random.key(0)), model)
        position = jax.tree.map(lambda x: np.zeros((count, *x.shape), x.dtype), shapes)
        keys: Any = np.array([each.generate_state(2) for each in seeds])
        return Chain(position, keys, as_sampled(powers))

    def blank(self) -> Snapshot:
        draws = blank(Draw, common=blank(Drivers))
        tally = blank(Tally, draws=draws, errors=None, design=self.design)
        return Snapshot(0, self._start(1, 0, self._powers[:1]), 0, tally, 0)

    def compile(self, snapshot: Snapshot, span: Span, length: int) -> Runner:
        model = dataclasses.replace(self.model, slots=snapshot.slots)
        settings = self.settings
        start = "own" if settings.start is None else "given"
        static = {"length": length, "start": start, "moves": settings.moves}
        batch = None if settings.is_wide else min(settings.chains, _BATCH)
        # A user's moves must see the true sizes, and an accelerator stalls at each padded node.
        if settings.moves or settings.is_wide or model.nodes > MOST_PADDED_NODES:
            return compile_runner(run_chunk, model, snapshot.chains, span, static, batch)
        padding = Padding.of(model)
        model, chains = padding.model(model), padding.chains(snapshot.chains)
        run = compile_runner(run_chunk, model, chains, span, static, batch)
        return lambda chains, span: padding.undone(run(padding.chains(chains), span))

    def estimates(self, tally: Tally, learned: Any) -> Estimates:
        design, layout = self._design, self._layout()
        has_constant = self.settings.model.has_constant
        chains, kept = tally.draws.log_density.shape
        most = min(_MOST_DRAWS, _MOST_COURSE_VALUES // (DRIVERS * len(design.start)))
        every = -(-kept // max(most // chains, _FEWEST_DRAWS))
        draws = jax.tree.map(lambda x: x[:, ::every].reshape(-1, *x.shape[2:]), tally.draws)
        found = to_system.system(draws, float(self.model.fixed_precision[0]), design.freedom)
        record = to_system.record(design, layout, draws, found, has_constant)

        forcing = np.zeros(design.grid.interpolated.shape)
        forcing[:, design.start] = to_system.mean_forcing(design, draws, found)
        noise = found.process_variance + (found.loading**2).sum(-1), found.measurement_variance
        means = (each.mean(0) for each in (found.decay, *noise))
        mean, sd = smooth(layout.grid, forcing[:, coarse_points(layout.grid)], *means)

        allowed = np.asarray(self.model.links.given_log_odds) > -np.inf
        return Estimates(
            layout=layout,
            draws=jax.tree.map(lambda x: x.reshape(chains, -1, *x.shape[1:]), record),
            level_mean=mean,
            level_sd=sd,
            allowed=np.pad(allowed, [(0, 0), (0, int(has_constant))], constant_values=True),
            outcomes=self._checked(tally, learned),
            power=float(np.quantile(learned, 0.5, method="lower")),
        )

    def _checked(self, tally: Tally, powers: NDArray) -> dict[str, Outcome]:
        """A tempered draw is not meant to fit more rows than it counts, so each gets a stretch."""
        last = jax.tree.map(lambda x: x[: 2 * _BATCH, -1], tally.draws)
        noise = np.concatenate([noise for noise, _ in split_errors(self._design, last, 0)])
        errors = CosineTransform(self._design.is_first)(noise, inverse=True)
        rows, powers = errors.shape[-1], np.resize(powers, len(errors))
        length = np.ceil(rows * powers / (2 - powers)).astype(int)
        first = np.linspace(0, 1, len(errors)) * (rows - length)
        stretches = zip(errors, first.astype(int), length, strict=True)
        errors = [each[:, start : start + count] for each, start, count in stretches]
        outcomes = check_outcomes(errors, tally.probability(), self.model.links)
        if self.settings.model.is_discrete:
            del outcomes["togetherness"]  # Nothing rests on it, and it is reported as a network.
        return outcomes

    def _layout(self) -> Discretisation:
        design, series, options = self._design, self._series, self.settings.model
        (interval, offset, scale), constant = design.scaling, int(options.has_constant)
        series = in_steps(series) if options.is_discrete else series
        grid = build_grid(series, design.scaling, options.refine, second_order=True)
        scaling = Scaling(
            interval, np.pad(offset, (0, constant)), np.append(scale, [1.0] * constant)
        )
        return Discretisation(grid, scaling, design.curves, build_intervals(grid))
