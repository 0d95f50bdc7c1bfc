"""Further measurements of a system that has been fitted, read in the fit's own terms."""

from dataclasses import replace
from typing import Any

import numpy as np

from sdenet_jax.data.clock import on_clock_of
from sdenet_jax.data.design import PERTURBATION_PREFIX, with_knockouts
from sdenet_jax.data.names import listing
from sdenet_jax.data.notes import with_warnings
from sdenet_jax.data.read import as_recorded
from sdenet_jax.data.recordings import variables
from sdenet_jax.data.series import Experiment, TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.options import READING, SETTLED_BY_A_FIT, Options, check_options

_OF_ANY_TABLE = "ignore", "step", "time_column", "experiment_column", "groups", "missing", "join"
"""The options that describe the columns, and so carry over. Others describe one file."""


@with_warnings
def read_like(data: Any, fitted: TimeSeries, used: dict[str, Any], given: Options) -> TimeSeries:
    """With the fit's nodes, inputs, scale and groups. `used` are the fit's settings.

    Nothing is mended or left out, since a forecast has to face the values as they come.
    """
    check_options(given, READING)
    if fixed := given.keys() & SETTLED_BY_A_FIT:
        raise InputError(
            f"New data are read as the fit's were, so leave out {listing(sorted(fixed))}."
        )
    is_read = isinstance(data, TimeSeries)
    carried: Any = {k: used[k] for k in _OF_ANY_TABLE if used.get(k) is not None and not is_read}
    new, locate, source = as_recorded(data, carried | given)
    designed = [name for name in fitted.inputs if name.startswith(PERTURBATION_PREFIX)]
    names, wanted = new.nodes + new.inputs, fitted.nodes + fitted.inputs
    lacking = [name for name in wanted if name not in (*names, *designed)]
    # With --top the fit chose among many.
    extra = [] if used.get("top") else [n for n in names if n not in wanted + fitted.left_out]
    if lacking or extra:
        told = [f"{how} {listing(own)}" for how, own in (("lacks", lacking), ("has", extra)) if own]
        raise InputError(
            f"{source} must have the fit's variables, but {' and '.join(told)}. Rename the "
            "columns, add empty ones for nodes that were not measured, or use --ignore."
        )
    if new.log and not fitted.log:
        raise InputError(
            "The new series holds logarithms, and the fit did not. Read it without log."
        )
    new = on_clock_of(new, fitted)
    if unwritten := [name for name in designed if name not in names]:
        new = _perturbed_like(new, fitted, unwritten)
    experiments = _grouped_like(variables.arranged(new, fitted.nodes, fitted.inputs), fitted)
    new = replace(fitted, experiments=experiments, log=new.log, steady=None, warnings=new.warnings)
    if (knockout := given.get("knockout")) is not None:
        new = with_knockouts(new, knockout)
    if fitted.log and not new.log:
        # A zero counts as the lowest level that the fit saw, and not as half of a new least value.
        table, floor = new.stacked(), np.nanmin(fitted.stacked(), axis=0)
        new = new.with_values(np.where(table == 0, np.exp(floor), table))
        new = variables.with_logarithms(new, locate)
    return new


def _grouped_like(new: TimeSeries, fitted: TimeSeries) -> list[Experiment]:
    if not fitted.groups:
        return [replace(each, group=None) for each in new.experiments]
    if not new.groups or not set(new.groups) <= set(fitted.groups):
        raise InputError(
            f"Each row of the new data must be in one of the groups {listing(fitted.groups)}, "
            f"but they have {listing(new.groups) or 'none'}. Name their column with --groups."
        )
    indices = np.array([fitted.groups.index(name) for name in new.groups])
    return [replace(each, group=indices[each.group]) for each in new.experiments]


def _perturbed_like(new: TimeSeries, fitted: TimeSeries, inputs: list[str]) -> TimeSeries:
    """With these of the fit's inputs too, as they were in each experiment's namesake."""
    old, columns = {e.name: e for e in fitted.experiments}, list(map(fitted.inputs.index, inputs))
    experiments = []
    for each in new.experiments:
        if each.name not in old:
            raise InputError(
                f"The fit does not know what was perturbed in {each.name!r}, so it cannot forecast "
                "it. Give later measurements of its own experiments, or use --holdout."
            )
        levels = [old[each.name].inputs_at(time, fitted.held)[columns] for time in each.times]
        experiments.append(replace(each, inputs=np.hstack([each.inputs, levels])))
    return replace(new, inputs=(*new.inputs, *inputs), experiments=experiments, held=())
