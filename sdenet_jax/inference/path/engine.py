"""The samplers that impute the path, `fast` and `paper`, as an engine."""

import dataclasses
from functools import partial
from typing import Any, final

import jax
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.inference.chains.chunk import Errors, Span, Sums, sharing, split_shared
from sdenet_jax.inference.chains.devices import Runner, compile_runner
from sdenet_jax.inference.chains.schedule import Schedule, plan
from sdenet_jax.inference.chains.snapshot import Snapshot, blank
from sdenet_jax.inference.chains.tally import Tally, pooled_links
from sdenet_jax.inference.checks.model_check import check_outcomes
from sdenet_jax.inference.engine import Engine, Estimates, as_sampled
from sdenet_jax.inference.own import at_start
from sdenet_jax.inference.path.chunk import Chain, record_of, run_chunk
from sdenet_jax.inference.path.warm_start import WarmStart, ample_slots, suited_refine, warm_start
from sdenet_jax.inference.path.warm_up import adapt, start_chain
from sdenet_jax.inference.settings import Settings
from sdenet_jax.linalg.precision import full_precision
from sdenet_jax.model.model import Model, build_model
from sdenet_jax.runtime.programs import Programs

_AMPLE_SLOTS_FROM = 32
"""Nodes and inputs. From here on it is costly to raise the slots later, and repeat sweeps."""

_start_chain = Programs(full_precision(start_chain), is_brief=True)
_adapt = Programs(adapt, is_brief=True)


@final
class PathEngine(Engine):
    """Between chunks its chains live on the host, stacked as NumPy arrays."""

    def __init__(
        self, settings: Settings, model: Model, toll: NDArray | None, warm: WarmStart | None = None
    ) -> None:
        """`toll` is the link prior's."""
        self.settings = settings
        links = dataclasses.replace(model.priors.links, toll=toll)
        model = dataclasses.replace(model, priors=dataclasses.replace(model.priors, links=links))
        self.sources = self.most_slots = model.sources
        # Only the warm start reads the changes.
        self._exact, self._warm = dataclasses.replace(model, changes=None), warm
        with jax.enable_x64(settings.precision == "float64"):
            self.model: Model = as_sampled(self._exact)

    @staticmethod
    def prepared(
        series: TimeSeries,
        link_prior: NDArray,
        settings: Settings,
        chooses_refine: bool,
        toll: NDArray | None = None,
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
        return PathEngine(dataclasses.replace(settings, model=options), model, toll, warm)

    def model_for(self, snapshot: Snapshot) -> Model:
        """With as many slots as the chains have grown."""
        return dataclasses.replace(self.model, slots=snapshot.slots)

    def plan(self, settings: Settings) -> Schedule:
        return plan(settings, self.model)

    def begin(self) -> Snapshot:
        warm, self._warm = self._warm, None
        assert warm is not None
        grows = self.plan(self.settings).growth is not None
        return Snapshot(0, *self._start(self.model, warm, 0), None, warm if grows else None)

    def newcomers(self, snapshot: Snapshot) -> tuple[Chain, Any]:
        return self._start(self.model_for(snapshot), snapshot.warm, snapshot.running.size)

    def _start(self, model: Model, warm: WarmStart, first: int) -> tuple[Chain, Any]:
        """A chain's start depends only on the seed and on its number, counted from `first`."""
        settings, chains, guide, belief = self.settings, [], None, None
        sequences = np.random.SeedSequence(settings.seed).spawn(first + settings.chains)
        for sequence in sequences[first:]:
            seeds = np.random.default_rng(sequence).integers(2**32, size=(2, 2), dtype=np.uint32)
            started = _start_chain(model, warm, seeds, sampler=settings.sampler)
            chain, belief = jax.device_get(started)
            guide = chain.shared
            chains.append(chain.holding(None))
        stacked = jax.tree.map(lambda *each: np.stack(each), *chains)
        return sharing(at_start(stacked, settings.start, self.model, first), guide), belief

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
        seen = snapshot.belief, recent, np.asarray(sums.path) / sweeps, span.first == 0
        chains, belief = jax.device_get(_adapt(self.model, chains.holding(guide), *seen))
        return snapshot._replace(chains=sharing(chains, chains.shared), belief=belief)

    def estimates(self, tally: Tally, belief: Any) -> Estimates:
        model, grid = self._exact, self._exact.grid
        draws = tally.draws._replace(coefficient=tally.draws.coefficient @ model.to_all_pass.T)
        shift, squares = (x.mean(0) / tally.sweeps for x in (tally.path, tally.path_squares))
        outcomes = None
        if tally.errors is not None:
            errors = np.asarray(tally.errors.process, float)[:, : model.nodes]
            outcomes = check_outcomes(errors, tally.probability(), model.priors.links)
        return Estimates(
            model,
            draws,
            np.where(grid.is_clamped, grid.clamp, grid.interpolated + shift),
            np.where(grid.is_clamped, 0, np.sqrt(np.maximum(squares - shift**2, 0))),
            np.asarray(model.priors.links.given_log_odds) > -np.inf,
            outcomes,
        )


def blank_chain(model: Model, sampler: str) -> Chain:
    """Only the structure, for a checkpoint to fill."""
    pairs = np.zeros((model.nodes, model.sources), model.roots.dtype)
    warm, seeds = WarmStart(pairs, pairs[:, 0], pairs), np.zeros((2, 2), np.uint32)  # pyright: ignore[reportArgumentType]
    return jax.eval_shape(partial(start_chain, sampler=sampler), model, warm, seeds)[0]
