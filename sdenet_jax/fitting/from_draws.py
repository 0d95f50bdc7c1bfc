"""From a user's own chains to a result, by way of the tally and the engines that `fit` has."""

import dataclasses
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sdenet_jax.analysis.checks.evidence import weigh_evidence
from sdenet_jax.analysis.run import Run
from sdenet_jax.collapsed.chunk import draw_of, sums_of
from sdenet_jax.collapsed.engine import CollapsedEngine
from sdenet_jax.collapsed.model import CollapsedModel
from sdenet_jax.collapsed.moves.rows import RowsInfo
from sdenet_jax.collapsed.regressors import Regressors
from sdenet_jax.core.grid import Grid, build_grid, with_values
from sdenet_jax.core.linalg.precision import full_precision
from sdenet_jax.core.options import ModelOptions
from sdenet_jax.core.scaling import Scaling, choose_scaling
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.fitting.assemble import assemble
from sdenet_jax.fitting.study import Study
from sdenet_jax.mcmc.chains.chunk import errors_of, record_of
from sdenet_jax.mcmc.chains.engine import PathEngine
from sdenet_jax.mcmc.sweep import SweepInfo
from sdenet_jax.path.components.causes import CommonCauses
from sdenet_jax.path.components.outliers import Outliers
from sdenet_jax.path.model import Model
from sdenet_jax.runtime.programs import Programs
from sdenet_jax.sampling.chunk import LinkProbabilities, Sums
from sdenet_jax.sampling.engine import Engine
from sdenet_jax.sampling.settings import Settings
from sdenet_jax.sampling.starts import checked_positions
from sdenet_jax.sampling.tally import MIXED_RHAT, ChainDesign, add_chunk

_BATCHES = 8
_KNOWN = (
    "sampler",
    "preset",
    "noise",
    "nonlinear",
    "constant",
    "common",
    "timing",
    "slots",
    "chains",
    "sweeps",
)
"""The settings that a model and its draws show."""

_Chunk = Callable[[Any, Any, Any], tuple[Sums, Any]]
"""From some sweeps' positions, info and `_by_draw` to what a compiled chunk would have returned."""


def run_from_draws(
    model: Any, series: TimeSeries, positions: Any, info: Any, study: Study | None = None
) -> Run:
    """See `Posterior.from_draws`. With a `study`, the series is the one that it samples."""
    started = time.perf_counter()
    if not isinstance(model, Model | CollapsedModel) or not isinstance(series, TimeSeries):
        raise InputError(
            "from_draws takes a model, and then the TimeSeries that it was built from."
        )
    if series.groups:
        raise InputError("The model knows no groups. Give the series that it was built from.")
    if model.measured.ndim != 2:
        raise InputError("This is a stack of models. Take one out with jax.tree.map.")
    with jax.enable_x64(True):
        model = jax.tree.map(_widened, model)
        positions = checked_positions("positions", positions, model, axes=2)
        chains, draws = shape = positions.source_level.shape[:2]
        info = _checked_info(info, SweepInfo if isinstance(model, Model) else RowsInfo, shape)
        settings = Settings.from_keywords({"chains": chains, "sweeps": draws, "plan": "cpu"})
        if isinstance(model, Model):
            engine, series, chunk = _path_parts(model, series, settings, info)
        else:
            engine, series, chunk = _collapsed_parts(model, series, settings)
        # Batches shorter than a fit's would understate the error.
        tally, length = None, max(-(-draws // _BATCHES), engine.plan(engine.settings).chunk)
        each = positions, info, jax.device_get(_by_draw(model, positions))
        for first in range(0, draws, length):
            part = jax.tree.map(lambda x, first=first: x[:, first:][:, :length].copy(), each)
            tally = add_chunk(tally, *chunk(*part), engine.sources)
        assert tally is not None
        tally = tally._replace(design=ChainDesign(rhat_limit=MIXED_RHAT))
        power = np.minimum(model.power, [1]) if isinstance(model, CollapsedModel) else None
        evidence = study.evidence if study else weigh_evidence(series, np.inf)
        found, keywords = engine.estimates(tally, power), engine.settings.as_keywords()
        keywords = {name: keywords[name] for name in _KNOWN}
        seconds = {"compile": 0.0, "sampling": 0.0, "total": time.perf_counter() - started}
        keywords = study.keywords | study.settings.as_keywords() | keywords if study else keywords
        seasons = study and study.seasons
        run = assemble(series, found, engine.settings, tally, evidence, seasons)
        run = dataclasses.replace(run, settings=keywords, seconds=seconds)
        return study.restored(run) if study else run


def _widened(leaf: Any) -> np.ndarray:
    return np.asarray(leaf, float if np.asarray(leaf).dtype.kind == "f" else None)


def _checked_info(info: Any, kind: type, shape: tuple) -> Any:
    is_alike = all(np.shape(each)[:2] == shape for each in jax.tree.leaves(info))
    if info is not None and not (isinstance(info, kind) and is_alike):
        raise InputError(
            f"`info` must be the {kind.__name__} of the same sweeps as the positions, stacked over "
            f"{shape[0]} chains and {shape[1]} draws. Or leave it out."
        )
    return jax.tree.map(_widened, info)


def _as_measured(series: TimeSeries, grid: Grid, scaling: Scaling) -> TimeSeries:
    """With the model's measurements, should `with_measurements` have changed them."""
    own, same = choose_scaling(series), partial(np.allclose, rtol=1e-5, atol=1e-5)
    plain = build_grid(series, own, 1, second_order=False)
    is_known, count = np.asarray(plain.measured_weight) > 0, len(own.scale)
    if not (
        np.array_equal(is_known, grid.measured_weight > 0)
        and len(series.inputs) == len(grid.inputs)
        and same(scaling.scale[:count] / own.scale, 1)
    ):
        raise InputError(
            "The model was not built from this series. Give the one it was built from."
        )
    is_same = same(plain.measured, is_known * grid.measured)
    return series if is_same else with_values(series, own, np.asarray(grid.measured))


@partial(Programs, is_brief=True)
@full_precision
def _by_draw(model: Model | CollapsedModel, positions: Any) -> tuple:
    """What a chunk would have worked out from each position."""

    def of(position: Any) -> tuple:
        if isinstance(model, Model):
            return record_of(model, position, jnp.ones(())), errors_of(model, position)
        is_own = np.eye(model.nodes, model.sources, dtype=bool)
        return model.log_density(position), model.has_source(position.rows)[:, :-2] | is_own

    return jax.lax.map(lambda chain: jax.lax.map(of, chain), positions)


def _path_parts(
    model: Model, series: TimeSeries, settings: Settings, info: SweepInfo | None
) -> tuple[Engine, TimeSeries, _Chunk]:
    series = _as_measured(series, model.grid, model.scaling)
    heavy = "heavy" if np.isin(model.grid.measured_weight, [0, 1]).all() else "expression"
    options = ModelOptions(
        preset="paper" if model.shared_measurement_variance else None,
        slots=model.slots,
        constant=model.sources > model.nodes + len(series.inputs),
        nonlinear=model.curves.count > 1,
        noise=heavy if model.has(Outliers) else "gaussian",
        common="auto" if model.has(CommonCauses) else "none",
    )
    sampler = "paper" if info is not None and info.variances is None else "fast"

    def chunk(positions: Any, info: SweepInfo | None, derived: tuple) -> tuple[Sums, Any]:
        records, errors = derived
        parent, offset = positions.links.source, positions.path - model.grid.interpolated
        links = LinkProbabilities(parent.clip(0), 1.0 * (parent >= 0))
        if info is not None:
            links = LinkProbabilities(info.links.source, info.links.probability)
            records = records._replace(acceptance_rate=info.path.acceptance_rate)
        errors = jax.tree.map(lambda x: x[:, -1], errors)
        return Sums(links, offset.sum(1), (offset**2).sum(1), errors), records

    engine = PathEngine(dataclasses.replace(settings, model=options, sampler=sampler), model, None)
    return engine, series, chunk


_values = Programs(full_precision(Regressors.values), is_brief=True)


def _collapsed_parts(
    model: CollapsedModel, series: TimeSeries, settings: Settings
) -> tuple[Engine, TimeSeries, _Chunk]:
    regressors = model.regressors
    assert regressors is not None
    measured = _as_measured(series, regressors.grid, regressors.scaling)
    options = ModelOptions(
        slots=model.slots,
        # Without basal rates, the constant's prior precision pins it to zero.
        constant=bool(model.fixed_precision[2] < 1e6),
        nonlinear=regressors.curves.count > 1,
        noise="gaussian",
        common="auto" if model.reach_log_odds[-1] > 0 else "none",
        timing="discrete" if len(model.own_spectra) == 1 else "continuous",
    )
    settings = dataclasses.replace(settings, model=options, sampler="collapsed")
    unknown = np.full((model.nodes, model.sources), np.nan)
    engine = CollapsedEngine(series, unknown, settings, np.ones(1))
    engine.adopt(model, measured, np.asarray(_values(regressors)))

    def chunk(positions: Any, info: RowsInfo | None, derived: tuple) -> tuple[Sums, Any]:
        log_density, links = derived
        links, rate = (1.0 * links, np.ones_like(log_density)) if info is None else info[:2]
        return sums_of(links.sum(1), links.shape[1], np), draw_of(positions, log_density, rate)

    return engine, measured, chunk
