"""From the weights of a step between samples to a system in continuous time.

A node that keeps the share φ of its level over one interval decays at the rate −log φ. All its
other weights grow in the same proportion, so that every static gain is the step's own.
"""

# pyright: reportArgumentType=false
# (The records' leaves are NumPy arrays here.)

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import exprel, ndtri, stdtrit

from sdenet_jax.collapsed import spectra
from sdenet_jax.collapsed.chunk import Draw
from sdenet_jax.collapsed.design import Design
from sdenet_jax.collapsed.model import FIXED
from sdenet_jax.collapsed.residuals import split_errors, weight_table
from sdenet_jax.collapsed.responses import TERMS
from sdenet_jax.collapsed.smoother import coarse_points
from sdenet_jax.core.causes import CAUSES, DRIVERS
from sdenet_jax.core.grid import Floats
from sdenet_jax.core.model import Discretisation
from sdenet_jax.sampling.chunk import CommonRecord, Record

_LEAST_KEPT = 0.05
"""Of a level, over one interval. The samples cannot tell faster decays apart."""
_LEAST_MA = 0.02
"""Less measurement noise than makes this MA(1) coefficient cannot be told from none."""


class System(NamedTuple):
    """Arrays start with the pooled draws."""

    weights: Floats
    """(node, fixed or slot): what each column adds to the rate of change."""
    loading: Floats
    """(node, driver): the same of each driver."""
    process_variance: Floats
    measurement_variance: Floats

    @property
    def decay(self) -> Floats:
        return -self.weights[..., 1]


def system(draws: Draw, floor: float, freedom: float) -> System:
    tau = np.asarray(draws.weights[..., :1], float)
    loss = np.minimum(draws.weights[..., 1] / tau[..., 0], 1 - _LEAST_KEPT)
    kept = 1 - np.maximum(loss, 0)
    rate = -np.log(kept)
    # A node that seems to grow is held back by its own filters, and moves in straight lines.
    tau = tau * (1 - np.minimum(loss, 0) / 2)[..., None]
    speed = 1 / (exprel(-rate)[..., None] * tau)
    weights = -draws.weights * speed
    weights[..., 0] = 0
    # Noise v on the measurements adds the moving average v(t) − φ v(t − 1) to the error.
    moving_average, square = spectra.MA_COEFFICIENTS[draws.moving_average], tau[..., 0] ** -2
    # Wild intervals had less weight. Normal noise this much larger has the same 90% band.
    widening = stdtrit(freedom, 0.95) / ndtri(0.95)
    variance = widening**2 * np.maximum((1 + moving_average**2) * square - floor, 0.05 * square)
    share = np.maximum(moving_average, _LEAST_MA) / (1 + moving_average**2) * (1 + kept**2) / kept
    share = np.minimum(share, 0.9)
    process = variance * (1 - share) / exprel(-2 * rate)
    loading = draws.common.loading * speed * widening
    return System(weights, loading, process, variance * share / (1 + kept**2))


def mean_forcing(design: Design, draws: Draw, found: System) -> Floats:
    """(node, interval): the mean drift, but for the node's own decay."""
    count, nodes, _ = found.weights.shape
    table = weight_table(design, draws, found.weights)
    pool = np.tile(np.eye(nodes), count) / count
    mean = (table.T @ pool.T).T
    own = np.arange(nodes), nodes + np.arange(nodes)
    level = -mean[own] * design.centre[own[1]]
    mean[own] = 0
    return mean @ design.values / design.weight + level[:, None]


def record(
    design: Design, layout: Discretisation, draws: Draw, found: System, has_constant: bool
) -> Record:
    """As the path samplers keep their draws: with one slot for each parent."""
    nodes, known = layout.nodes, len(design.scaling.scale)
    weights, column = found.weights[..., FIXED:], np.asarray(draws.parent)
    shapes = np.array([*(each.coefficients for each in design.responses), np.zeros(TERMS)])
    curves = np.array([*(each.curve for each in design.responses), 0])
    kind = design.response[column]
    centre = (weights * design.centre[column]).sum(-1) - found.decay * design.centre[
        nodes : 2 * nodes
    ]
    fixed = np.stack([-found.decay, found.weights[..., 2] - centre], -1)
    ends = np.column_stack([np.arange(nodes), np.full(nodes, known if has_constant else -1)])
    source = np.dstack(
        [np.broadcast_to(ends, fixed.shape), np.where(kind < 0, -1, design.source[column])]
    )
    terms = np.concatenate([fixed[..., None] * shapes[0], weights[..., None] * shapes[kind]], 2)

    is_same = source[..., None] == source[..., None, :]
    source = np.where(np.tril(is_same, -1).any(-1), -1, source)
    terms = (is_same & (source >= 0)[..., None]).astype(np.float32) @ terms.astype(np.float32)
    curve = np.pad(curves[kind], [(0, 0), (0, 0), (2, 0)])
    order = np.argsort(source < 0, kind="stable")[..., : (source >= 0).sum(-1).max()]
    return Record(
        np.take_along_axis(source, order, 2).astype(np.int16),
        np.take_along_axis(terms, order[..., None], 2),
        np.take_along_axis(curve, order, 2).astype(np.int8),
        found.process_variance,
        found.measurement_variance,
        draws.log_density,
        draws.acceptance_rate,
        _common(design, layout, draws, found) if design.calendar is not None else None,
    )


def _common(design: Design, layout: Discretisation, draws: Draw, found: System) -> CommonRecord:
    count, nodes, _ = found.weights.shape
    transform, grid = spectra.CosineTransform(design.is_first), layout.grid
    blocks = split_errors(design, draws, 0)
    courses = np.concatenate([transform(x, inverse=True).astype(np.float32) for _, x in blocks])

    loading = np.zeros((count, nodes, CAUSES, 2), np.float32)
    loading[:, :, :DRIVERS, 0] = found.loading
    calendar = np.flatnonzero(np.isin(design.source - len(design.scaling.scale), [0, 1]))
    is_column = np.asarray(draws.parent)[..., None] == calendar
    by_signal = (found.weights[..., FIXED:, None] * is_column).sum(2)
    loading[:, :, DRIVERS:] = by_signal.reshape(count, nodes, 2, 2)

    # The strongest driver with a sample error's spectrum is that error, and acts on no rate.
    each, size = np.arange(count), draws.common.loading / draws.weights[..., :1]
    is_sample = draws.common.spectrum == spectra.SAMPLE_ERROR
    strongest = np.where(is_sample, (size**2).sum(1), -1).argmax(1)
    has_one, unit = is_sample.any(1)[:, None], np.hypot(1, spectra.SAMPLE_MA)
    loading[each, :, strongest] *= ~has_one[..., None]
    sample_loading = has_one * size[each, :, strongest] / unit
    sign = np.where(sample_loading.sum(1, keepdims=True) < 0, -1, 1)
    averaging = np.outer([1, -spectra.SAMPLE_MA], np.ones(courses.shape[-1]))
    sample_error = sign * unit * solve_banded((1, 0), averaging, courses[each, strongest].T).T

    step = np.minimum(np.searchsorted(design.start, coarse_points(grid)), len(design.start) - 1)
    by_interval, moves = np.zeros(len(layout.intervals.length), int), np.asarray(grid.is_dynamic[0])
    by_interval[np.asarray(layout.intervals.index)[moves]] = step[moves]
    ending = np.maximum(np.searchsorted(design.start, design.grid.measured_at) - 1, 0)
    return CommonRecord(
        courses[..., by_interval],
        np.where(is_sample, 0, draws.common.spectrum),
        loading,
        sample_error[:, ending].astype(np.float32),
        (sign * sample_loading).astype(np.float32),
    )
