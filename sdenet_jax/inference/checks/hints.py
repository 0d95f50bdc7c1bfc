"""What a user could try when the model does not fit."""

import numpy as np

from sdenet_jax.data.series import TimeSeries
from sdenet_jax.model.panel import is_panel

_FEWEST_RISES = 20
"""A shorter series may well rise throughout without being a total."""
_WIDE_RANGE = 4.0
"""Of a node's highest level over its median."""
_NAMED = 3
_MOST_HINTS = 2
"""Those that the data suggest come first. A run that has not settled adds a third."""
_REMEDIES = {
    "tails": "Look for wrong values, and try --noise heavy.",
    "memory": "If the values were smoothed, interpolated or repeated, use the raw ones.",
    "spells": "If the system has distinct regimes, fit each on its own.",
    "togetherness": "If you have a record of what the variables share, give it with --inputs.",
    "density": "If most pairs really are linked, say so with --prior.",
    "background": "If most pairs really are linked, count more rows with --evidence.",
}


def hints(series: TimeSeries, failed: tuple[str, ...]) -> tuple[str, ...]:
    values = np.vstack([each.values for each in series.experiments])
    found = []
    if totals := [name for node, name in enumerate(series.nodes) if _only_rises(series, node)]:
        named = ", ".join(totals[:_NAMED]) + (" and others" if len(totals) > _NAMED else "")
        found.append(f"Never falling: {named}. Replace a running total by its differences.")
    if failed and not series.log and (values[np.isfinite(values)] > 0).all():
        seen = values[:, np.isfinite(values).any(0)]
        if (np.nanmax(seen, 0) > _WIDE_RANGE * np.nanmedian(seen, 0)).any():
            found.append("The values are positive, with high peaks, so try --log.")
    # Heavy noise would send a panel to the path sampler, for hours.
    remedies = _REMEDIES | ({"tails": "Look for wrong values."} if is_panel(series) else {})
    return (*found, *(remedies[name] for name in failed))[:_MOST_HINTS]


def _only_rises(series: TimeSeries, node: int) -> bool:
    columns = [each.values[:, node] for each in series.experiments]
    changes = np.concatenate([np.diff(column[np.isfinite(column)]) for column in columns])
    return bool((changes >= 0).all() and (changes > 0).sum() >= _FEWEST_RISES)
