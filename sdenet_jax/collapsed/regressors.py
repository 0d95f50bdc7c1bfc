"""The design as a JAX function of the measurements, and the equations run forward in time.

`design.py` builds the same columns on the host. All that it estimates from the data stays fixed
here: the intervals' weights, the centres, the sigmoids and the calendar.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from sdenet_jax.collapsed.design import Design
from sdenet_jax.collapsed.responses import TERMS, all_pass_flows
from sdenet_jax.collapsed.spectra import BANDS, CosineTransform
from sdenet_jax.core.grid import Floats, Grid
from sdenet_jax.core.links.curves import Curves
from sdenet_jax.core.scaling import Scaling

_WINDOW = 16
"""Delays look back over a multiple of so many intervals, so that similar models stack."""
_NEWTON_STEPS, _SOLVED = 8, 1e-3
"""For an interval with sigmoids, and the error that may be left, where the noise is about 1."""


class _Interval(NamedTuple):
    """Linear maps of a signal's state: its filters, its rise, its recent means, its first level."""

    is_first: Bool[Array, ""]
    flow: Float[Array, "term term_or_rise"]
    readout: Float[Array, "response state"]
    change_factor: Float[Array, ""]
    level_lead: Float[Array, ""]
    weight: Float[Array, ""]
    offset: Float[Array, " column"]
    """What does not depend on the nodes."""


class Regressors(eqx.Module):
    grid: Grid
    """Its measurements include the values that fill the gaps."""
    scaling: Scaling
    curves: Curves
    start: Int[Array, " interval"]
    intervals: _Interval
    place: Int[Array, " column"]
    """Among the changes, the levels, each response to each curve of each node, and last a zero."""
    coefficients: Float[Array, "response term"]
    curvature: Float[Array, "column column"]
    lengths: tuple[int, ...] = eqx.field(static=True)
    """Of the unbroken stretches, in intervals."""

    @property
    def transform(self) -> CosineTransform:
        return CosineTransform(np.concatenate([np.arange(n) == 0 for n in self.lengths]))

    def with_measurements(self, measured: Float[Array, "node row"]) -> "Regressors":
        """Straight lines fill in for NaN."""
        is_known = self.grid.is_sample & ~jnp.isnan(measured)
        return self._with_levels(self.grid.lines(measured, is_known))

    def _with_levels(self, levels: Float[Array, "node point"]) -> "Regressors":
        measured = jnp.where(self.grid.is_sample, levels[:, self.grid.measured_at], 0)
        grid = dataclasses.replace(self.grid, measured=measured, interpolated=levels)
        return dataclasses.replace(self, grid=grid)

    def values(self) -> Float[Array, "column interval"]:
        """As in `Design`."""
        levels = self.grid.interpolated.T
        each = self.intervals, levels[self.start], levels[self.start + 1]
        return jax.lax.scan(lambda state, x: self._columns(state, *x), self._blank(), each)[1].T

    def gram(self) -> Float[Array, "column band column"]:
        transform = self.transform
        waves = transform.traced(self.values())
        parts = (waves[:, np.flatnonzero(transform.band == band)] for band in range(BANDS))
        return jnp.stack([x @ x.T + x.shape[1] * self.curvature for x in parts], axis=1)

    def solved(
        self, table: Float[Array, "node column"], source: Array, errors: Float[Array, "node time"]
    ) -> Float[Array, "node row"]:
        """Measurements on which these weights leave these errors. Each stretch starts as it did."""
        is_from, is_bent = source[:, None] == jnp.arange(len(table)), self.curves.count > 1

        def advance(carry: tuple[Array, Array], each: tuple) -> tuple[tuple, Array]:
            (state, level), (interval, given, error) = carry, each
            level = jnp.where(interval.is_first, given, level)

            def columns(after: Array) -> Array:
                return self._columns(state, interval, level, after)[1]

            def improve(_: int, after: Array) -> Array:
                # A column reads one node, so one derivative gives every slope.
                values, slopes = jax.jvp(columns, (after,), (jnp.ones_like(after),))
                return after - jnp.linalg.solve(table * slopes @ is_from, table @ values - error)

            after = jax.lax.fori_loop(0, _NEWTON_STEPS if is_bent else 1, improve, level)
            following, values = self._columns(state, interval, level, after)
            if is_bent:
                allowed = _SOLVED * (1 + jnp.abs(after).max())
                after = jnp.where(jnp.abs(table @ values - error) < allowed, after, jnp.nan)
            return (following, after), after

        levels = self.grid.interpolated
        each = self.intervals, levels.T[self.start], errors.T
        ends = jax.lax.scan(advance, (self._blank(), levels[:, 0]), each)[1]
        return self._with_levels(levels.at[:, self.start + 1].set(ends.T)).grid.measured

    def _blank(self) -> Float[Array, "state signal"]:
        readout = self.intervals.readout
        signals = self.curves.count * len(self.grid.measured)
        return jnp.zeros((readout.shape[-1], signals), readout.dtype)

    def _columns(
        self, state: Array, interval: _Interval, before: Array, after: Array
    ) -> tuple[Array, Float[Array, " column"]]:
        first, last = self.curves(jnp.stack([before, after], 1)).reshape(-1, 2).T
        state = jnp.where(interval.is_first, first, state)
        filters, recent, origin = state[1:TERMS], state[TERMS + 1 : -2], state[-1]
        state = jnp.vstack([first, filters, last - first, (first + last) / 2, recent, origin])
        change, means = after - before, (interval.readout @ state).ravel()
        own = [change * interval.change_factor, before + interval.level_lead * change]
        columns = jnp.pad(jnp.concatenate([*own, means]), (0, 1))[self.place]
        state = state.at[:TERMS].set(interval.flow @ state[: TERMS + 1])
        return state, interval.offset + interval.weight * columns


def build_regressors(design: Design) -> Regressors:
    """With NumPy leaves."""
    grid, nodes, kinds = design.grid, len(design.spread), design.responses
    flows, which = all_pass_flows(np.asarray(grid.step)[design.start])
    coefficients = np.array([each.coefficients for each in kinds])
    filtered = coefficients @ flows[which, TERMS + 1 :]
    filtered[..., TERMS] += np.transpose([x.leads(flows[which, TERMS + 1 :, TERMS]) for x in kinds])
    is_delay = np.array([each.delay > 0 for each in kinds])[:, None]
    readout = np.dstack([filtered * ~is_delay, _delay_weights(design) * is_delay])

    curve = np.array([each.curve for each in kinds])[design.response]
    place = (2 + design.response * design.curves.count + curve) * nodes + design.source
    place[: 2 * nodes] = np.arange(2 * nodes)
    is_node = design.source < nodes
    offset = np.where(is_node[:, None], -np.outer(design.centre, design.weight), design.values)
    maps = (
        flows[which, :TERMS],
        readout,
        design.change_factor,
        design.level_lead,
        design.weight,
        offset.T,
    )
    measured = design.levels[:, grid.measured_at] * grid.is_sample
    return Regressors(
        dataclasses.replace(grid, measured=measured, interpolated=design.levels),
        design.scaling,
        design.curves,
        design.start,  # pyright: ignore[reportArgumentType]
        _Interval(design.is_first, *maps),  # pyright: ignore[reportArgumentType]
        np.where(is_node, place, (2 + len(kinds) * design.curves.count) * nodes),  # pyright: ignore[reportArgumentType]
        coefficients,  # pyright: ignore[reportArgumentType]
        design.curvature,  # pyright: ignore[reportArgumentType]
        tuple(np.diff(np.flatnonzero(design.is_first), append=len(design.start)).tolist()),
    )


def _delay_weights(design: Design) -> Floats:
    """(interval, response, recent mean or first level)"""
    length = np.asarray(design.grid.step)[design.start]
    ends, index = np.append(0, length.cumsum()), np.arange(len(length))
    begins = ends[np.maximum.accumulate(index * design.is_first), None]
    delay = np.array([each.delay for each in design.responses])
    since, until = (np.maximum(x[:, None] - delay, begins) for x in (ends[:-1], ends[1:]))
    reach = (index - np.searchsorted(ends, since.min(1), side="right")).max() + 2
    earlier = (index[:, None] - np.arange(-(-reach // _WINDOW) * _WINDOW))[:, None]
    low, high = (ends[np.maximum(earlier + shift, 0)] for shift in (0, 1))
    seen = np.maximum(np.minimum(until[..., None], high) - np.maximum(since[..., None], low), 0)
    return np.dstack([seen, length[:, None] - (until - since)]) / length[:, None, None]
