"""From the header and the arrays of any earlier checkpoint to today's.

The arrays are named by their paths in a `Snapshot`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.sampling.tally import leading_sources

EDITIONS = "robust", "coarse_shapes", "seasons"
"""The fields of `ModelOptions` with which a run keeps the model that it began with."""
_BEFORE_THEY_WERE_STORED = {
    "robust": False,
    "coarse_shapes": True,
    "baselines": "shared",
    "holdout": None,
    "plan": "cpu",
    "seasons": False,
    "evidence": None,
    "timing": "continuous",
}


def upgraded_header(header: dict[str, Any]) -> dict[str, Any]:
    identity = _BEFORE_THEY_WERE_STORED | header["identity"]
    if header["format"] < 3:
        sweeps = identity.pop("sweeps")
        header |= {"keywords": {"sweeps": sweeps}, "first_sweeps": sweeps}
    if header["format"] < 5:
        # Those runs took misleading values as they came, and must find the same data.
        header["keywords"]["screen"] = "warn"
    return header | {"identity": identity}


def upgraded_arrays(arrays: dict[str, NDArray], version: int) -> dict[str, NDArray]:
    location = ".chains.position.scale_location"
    if version < 2:
        # Self-links shared the location of their scales with the links between nodes.
        arrays[location] = arrays[location][:, [0, 1, 2, 0]]
    if version < 3:
        # Each chain had a copy of the guide, and each batch a sum for every pair.
        arrays |= {
            k: v[0].copy() for k, v in arrays.items() if k.startswith(".chains.tuning.guide")
        }
        if (batches := arrays.get(".tally.batch_links")) is not None:
            arrays[".tally.links"] = links = batches.sum(1, dtype=float)
            arrays[".tally.leading"] = leading = leading_sources(links)
            arrays[".tally.batch_links"] = np.take_along_axis(batches, leading[None, None], -1)
    if (power := arrays.pop(".belief.power", None)) is not None:
        # Up to format 6, all collapsed chains had one power on the likelihood. They keep it.
        for name in [name for name in arrays if name.endswith(".chains.key")]:
            powers = np.full(len(arrays[name]), power, arrays[location].dtype)
            arrays[name.replace(".key", ".power")] = powers
        arrays[".belief"] = power[None]
    return {
        name.replace(".belief", ".learned").replace(".echo", ".moving_average"): array
        for name, array in arrays.items()
    }
