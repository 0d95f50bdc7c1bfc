"""The samplers that impute the path, `fast` and `paper`, as an engine."""

import dataclasses
from functools import partial
from typing import Any, final

import jax
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.analysis.checks.model_check import check_outcomes
from sdenet_jax.core.linalg.precision import full_precision
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.mcmc.chains.chunk import Chain, record_of, run_chunk
from sdenet_jax.mcmc.chains.warm_up import adapt, start_chain
from sdenet_jax.path.model import Model, build_model
from sdenet_jax.path.warm_start import WarmStart, ample_slots, suited_refine, warm_start
from sdenet_jax.runtime.programs import Programs
from sdenet_jax.sampling import sizes
from sdenet_jax.sampling.chunk import Errors, Span, Sums, sharing, split_shared
from sdenet_jax.sampling.devices import Runner, compile_runner
from sdenet_jax.sampling.engine import Engine, Estimates, as_sampled
from sdenet_jax.sampling.resources import USUAL_SIZE, patient_sweeps
from sdenet_jax.sampling.schedule import Growth, Schedule, counted_schedule
from sdenet_jax.sampling.settings import Settings
from sdenet_jax.sampling.snapshot import Snapshot, blank
from sdenet_jax.sampling.starts import at_start
from sdenet_jax.sampling.tally import Tally, pooled_links

_AMPLE_SLOTS_FROM = 32
"""Nodes and inputs. From here on it is costly to raise the slots later, and repeat sweeps."""

_start_chain = Programs(full_precision(start_chain), is_brief=True)
_adapt = Programs(adapt, is_brief=True)

_PAPER_SWEEPS = 6000
"""Under `--preset paper`, which runs a fixed number as the paper does."""
_FEWEST_CHUNKS = 12
"""However large the problem, half of its sweeps come after warm-up."""
_SLOWNESS = {"fast": 1, "paper": 4}
"""How many sweeps do the work of one fast sweep, roughly."""
_MOST_CHAINS = 32
"""At 500 sweeps each, they spend all that a problem of the usual size is allowed."""
_MOST_VALUES = 1_000_000
"""In the paths of all chains, where chains are added. The memory estimate has room for them."""
_GROUP_CHUNKS = 20
"""Chains run this long before others are added. Shorter ones still lean towards their start."""


@final
class PathEngine(Engine):
    """Between chunks its chains live on the host, stacked as NumPy arrays."""

    starts_warm = True

    def __init__(
        self,
        settings: Settings,
        model: Model,
        penalty: NDArray | None,
        warm: WarmStart | None = None,
    ) -> None:
        """`penalty` is the link prior's."""
        self.settings = settings
        links = dataclasses.replace(model.priors.links, penalty=penalty)
        model = dataclasses.replace(model, priors=dataclasses.replace(model.priors, links=links))
        self.sources = self.most_slots = model.sources
        # Only the warm start reads the changes.
        self._exact, self._changes = dataclasses.replace(model, changes=None), model.changes
        self._warm = warm
        with jax.enable_x64(settings.precision == "float64"):
            self.model: Model = as_sampled(self._exact)

    @staticmethod
    def prepared(
        series: TimeSeries,
        link_prior: NDArray,
        settings: Settings,
        chooses_refine: bool,
        penalty: NDArray | None = None,
    ) -> "PathEngine":
        """Let the warm start settle what the user left open. Call it in float64."""
        options = settings.model
        model = build_model(series, options, link_prior)
        warm = jax.device_get(warm_start(model))
        if chooses_refine:
            measurements = np.count_nonzero(model.grid.measured_weight)
            options = options._replace(refine=suited_refine(warm, int(measurements)))
        if options.refine != settings.model.refine:
            model = build_model(series, options, link_prior)
        if options.slots is None and link_prior.shape[1] >= _AMPLE_SLOTS_FROM:
            slots = max(ample_slots(warm), int((link_prior == 1).sum(1).max()) + 8)
            options = options._replace(slots=slots)
            model = dataclasses.replace(model, slots=min(slots, model.sources))
        return PathEngine(dataclasses.replace(settings, model=options), model, penalty, warm)

    def whole_model(self, power: float) -> Model:
        """As `from_series` gives one. Its link prior already allows for the `power`."""
        return as_sampled(dataclasses.replace(self._exact, changes=self._changes))

    def model_for(self, snapshot: Snapshot) -> Model:
        """With as many slots as the chains have grown."""
        return dataclasses.replace(self.model, slots=snapshot.slots)

    def plan(self, settings: Settings) -> Schedule:
        return plan(settings, self.model)

    def begin(self) -> Snapshot:
        warm, self._warm, self._changes = self._warm, None, None
        assert warm is not None
        grows = self.plan(self.settings).growth is not None
        return Snapshot(0, *self._start(self.model, warm, 0), None, warm if grows else None)

    def newcomers(self, snapshot: Snapshot) -> tuple[Chain, Any]:
        return self._start(self.model_for(snapshot), snapshot.warm, snapshot.running.size)

    def _start(self, model: Model, warm: WarmStart, first: int) -> tuple[Chain, Any]:
        """A chain's start depends only on the seed and on its number, counted from `first`."""
        settings, chains, guide, learned = self.settings, [], None, None
        sequences = np.random.SeedSequence(settings.seed).spawn(first + settings.chains)
        for sequence in sequences[first:]:
            seeds = np.random.default_rng(sequence).integers(2**32, size=(2, 2), dtype=np.uint32)
            started = _start_chain(model, warm, seeds, sampler=settings.sampler)
            chain, learned = jax.device_get(started)
            guide = chain.shared
            chains.append(chain.holding(None))
        stacked = jax.tree.map(lambda *each: np.stack(each), *chains)
        return sharing(at_start(stacked, settings.start, self.model, first), guide), learned

    def blank(self) -> Snapshot:
        chain = blank_chain(self.model, self.settings.sampler)
        draws = jax.eval_shape(record_of, self.model, chain.position, 0.0)
        tally = blank(Tally, draws=draws, errors=blank(Errors), design=self.design)
        if not self.model.is_checked:
            tally = tally._replace(errors=None)
        return Snapshot(0, chain, 0, tally, blank(WarmStart))

    def compile(self, snapshot: Snapshot, span: Span, length: int) -> Runner:
        static = {"sampler": self.settings.sampler, "length": length, "moves": self.settings.moves}
        model, batch = self.model_for(snapshot), None if self.settings.is_wide else 1
        return compile_runner(run_chunk, model, snapshot.chains, span, static, batch)

    def adapted(self, snapshot: Snapshot, sums: Sums, span: Span) -> Snapshot:
        """Each chain is offered what any has found likely."""
        if span.first >= span.warmup:
            return snapshot
        (chains, guide), sweeps = split_shared(snapshot.chains), int(span.stop - span.first)
        recent = pooled_links(sums.links, self.sources) / (len(chains.key) * sweeps)
        seen = snapshot.learned, recent, np.asarray(sums.path) / sweeps, span.first == 0
        chains, learned = jax.device_get(_adapt(self.model, chains.holding(guide), *seen))
        return snapshot._replace(chains=sharing(chains, chains.shared), learned=learned)

    def estimates(self, tally: Tally, learned: Any) -> Estimates:
        model, grid = self._exact, self._exact.grid
        draws = tally.draws._replace(coefficient=tally.draws.coefficient @ model.to_all_pass.T)
        shift, squares = (x.mean(0) / tally.sweeps for x in (tally.path, tally.path_squares))
        outcomes = None
        if tally.errors is not None:
            errors = np.asarray(tally.errors.process, float)[:, : model.nodes]
            outcomes = check_outcomes(errors, tally.probability(), model.priors.links)
        summaries = (each.summary(model, draws.by_component) for each in model.components)
        return Estimates(
            layout=model,
            draws=draws,
            level_mean=np.where(grid.is_clamped, grid.clamp, grid.interpolated + shift),
            level_sd=np.where(grid.is_clamped, 0, np.sqrt(np.maximum(squares - shift**2, 0))),
            allowed=np.asarray(model.priors.links.given_log_odds) > -np.inf,
            outcomes=outcomes,
            extras={name: value for each in summaries for name, value in each.items()},
        )


def blank_chain(model: Model, sampler: str) -> Chain:
    """Only the structure, for a checkpoint to fill."""
    pairs = np.zeros((model.nodes, model.sources), model.roots.dtype)
    warm, seeds = WarmStart(pairs, pairs[:, 0], pairs), np.zeros((2, 2), np.uint32)  # pyright: ignore[reportArgumentType]
    return jax.eval_shape(partial(start_chain, sampler=sampler), model, warm, seeds)[0]


def usual_warm_up(sampler: str) -> tuple[int, int]:
    """The sweeps in a chunk, and in all."""
    return sizes.PATH_CHUNK * _SLOWNESS[sampler], sizes.PATH_WARMUP * _SLOWNESS[sampler]


def plan(settings: Settings, model: Model) -> Schedule:
    """For the samplers that impute the path."""
    chunk, warmup = usual_warm_up(settings.sampler)
    sweeps = settings.sweeps or (_PAPER_SWEEPS if settings.model.is_paper else None)
    if sweeps is not None:
        return counted_schedule(chunk, sweeps if settings.model.is_paper else warmup, sweeps)
    # The default limit counts sweeps, not seconds, so that a seed always gives the same result.
    size = model.grid.is_dynamic.size
    share = (USUAL_SIZE / size) ** (0.6 if size < USUAL_SIZE else 0.3)
    chunks = max(_FEWEST_CHUNKS, round(sizes.PATH_SWEEPS / sizes.PATH_CHUNK * share))
    last = chunk * chunks if settings.max_seconds is None else 10**9
    first_stop = min(sizes.PATH_FIRST_STOP * _SLOWNESS[settings.sampler], last)
    schedule = Schedule(chunk, warmup, first_stop, last)
    if not settings.adds_chains or model.sources > sizes.ADDS_CHAINS_UP_TO:
        return schedule
    group, cheapness = settings.chains, USUAL_SIZE / size
    if settings.is_wide:
        most, budget = min(sizes.MOST_ACCELERATOR_CHAINS, _MOST_VALUES // size), group * last
        growth = Growth(group, first_stop, group, most, budget, budget)
        return schedule._replace(growth=growth)
    patient = round(_SLOWNESS[settings.sampler] * patient_sweeps(size))
    growth = Growth(
        group,
        sweeps=chunk * _GROUP_CHUNKS,
        # A few chains can agree by luck, so a cheap problem is given more.
        fewest_chains=group * int(cheapness**0.6),
        most_chains=min(_MOST_CHAINS, _MOST_VALUES // size),
        usual_sweeps=group * last,
        patient_sweeps=max(group * last, patient),
    )
    return schedule._replace(growth=growth)
