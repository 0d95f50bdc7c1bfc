"""The collapsed sampler as an engine."""

import dataclasses
from typing import Any, final

import jax
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.inference.chains.chunk import Span
from sdenet_jax.inference.chains.devices import Runner, compile_runner
from sdenet_jax.inference.chains.schedule import Growth, Schedule, counted_schedule
from sdenet_jax.inference.chains.snapshot import Snapshot, blank
from sdenet_jax.inference.chains.tally import LEADING, Tally
from sdenet_jax.inference.checks.error_tests import Outcome
from sdenet_jax.inference.checks.model_check import check_outcomes
from sdenet_jax.inference.collapsed import continuous
from sdenet_jax.inference.collapsed.chunk import Chain, Draw, Drivers, run_chunk
from sdenet_jax.inference.collapsed.errors import split_errors
from sdenet_jax.inference.collapsed.smoother import coarse_points, smooth
from sdenet_jax.inference.engine import Engine, Estimates, Layout, as_sampled
from sdenet_jax.inference.own import at_start
from sdenet_jax.inference.resources import collapsed_needs, most_collapsed_chains
from sdenet_jax.inference.settings import Settings
from sdenet_jax.inference.sizes import (
    COLLAPSED_CHUNK,
    COLLAPSED_SWEEPS,
    COLLAPSED_WARMUP,
    MOST_ACCELERATOR_CHAINS,
)
from sdenet_jax.model.collapsed.build import model_fields
from sdenet_jax.model.collapsed.design import build_design
from sdenet_jax.model.collapsed.model import CollapsedModel, with_rounding
from sdenet_jax.model.collapsed.spectra import CosineTransform
from sdenet_jax.model.components.base import Problem
from sdenet_jax.model.components.causes import DRIVERS, CommonCauses
from sdenet_jax.model.components.registry import build_components
from sdenet_jax.model.components.sample_error import SampleError
from sdenet_jax.model.grid import build_grid
from sdenet_jax.model.intervals import build_intervals
from sdenet_jax.model.panel import in_steps
from sdenet_jax.model.scaling import Scaling

_BATCH = 8
"""So many chains share each of a CPU's small operations."""
_MOST_DRAWS, _MOST_COURSE_VALUES = 1000, 10_000_000
"""In the result, of all chains together."""
_FEWEST_DRAWS = 16
"""Of a chain, for its R-hat."""


@final
class CollapsedEngine(Engine):
    """Its belief is the powers on the likelihood, which the chains take in turn."""

    def __init__(
        self,
        series: TimeSeries,
        link_prior: NDArray,
        settings: Settings,
        powers: NDArray,
        toll: NDArray | None = None,
    ) -> None:
        """Call it in float64. `toll` is the link prior's."""
        self.settings, self._series, self._powers = settings, series, powers
        self.strata = len(powers)
        self._needs = collapsed_needs(series, bool(settings.model.nonlinear), settings.chains)
        self._design = build_design(series, settings.model)
        model = CollapsedModel(**model_fields(series, self._design, settings.model, link_prior))
        model = dataclasses.replace(model, links=dataclasses.replace(model.links, toll=toll))
        with jax.enable_x64(settings.precision == "float64"):
            self.model: CollapsedModel = as_sampled(with_rounding(model))
        self.sources, self.most_slots = model.sources + 1, len(model.source)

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
        powers = snapshot.belief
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
        return compile_runner(run_chunk, model, snapshot.chains, span, static, batch)

    def estimates(self, tally: Tally, belief: Any) -> Estimates:
        design, layout, has_constant = (
            self._design,
            self._layout(),
            self.settings.model.has_constant,
        )
        chains, kept = tally.draws.log_density.shape
        most = min(_MOST_DRAWS, _MOST_COURSE_VALUES // (DRIVERS * len(design.start)))
        every = -(-kept // max(most // chains, _FEWEST_DRAWS))
        draws = jax.tree.map(lambda x: x[:, ::every].reshape(-1, *x.shape[2:]), tally.draws)
        found = continuous.system(draws, float(self.model.fixed_precision[0]), design.freedom)
        record = continuous.record(design, layout, draws, found, has_constant)

        forcing = np.zeros(design.grid.interpolated.shape)
        forcing[:, design.start] = continuous.mean_forcing(design, draws, found)
        noise = found.process_variance + (found.loading**2).sum(-1), found.measurement_variance
        means = (each.mean(0) for each in (found.decay, *noise))
        levels = smooth(layout.grid, forcing[:, coarse_points(layout.grid)], *means)

        allowed = np.asarray(self.model.links.given_log_odds) > -np.inf
        return Estimates(
            layout,
            jax.tree.map(lambda x: x.reshape(chains, -1, *x.shape[1:]), record),
            *levels,
            np.pad(allowed, [(0, 0), (0, int(has_constant))], constant_values=True),
            self._checked(tally, belief),
            float(np.quantile(belief, 0.5, method="lower")),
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

    def _layout(self) -> Layout:
        design, series, options = self._design, self._series, self.settings.model
        (interval, offset, scale), constant = design.scaling, int(options.has_constant)
        series = in_steps(series) if options.is_discrete else series
        grid = build_grid(series, design.scaling, options.refine, second_order=True)
        scaling = Scaling(
            interval, np.pad(offset, (0, constant)), np.append(scale, [1.0] * constant)
        )
        problem = Problem(series, options, grid, build_intervals(grid), design.calendar)
        components = build_components(problem, (CommonCauses, SampleError))
        return Layout(grid, scaling, design.curves, problem.intervals, components)
