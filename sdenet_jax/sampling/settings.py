"""The options of a fit, with their defaults filled in."""

from dataclasses import dataclass, fields
from typing import Any

import jax
import numpy as np

from sdenet_jax.core.links.bases import BASES
from sdenet_jax.core.links.kernels import KERNELS
from sdenet_jax.core.options import ModelOptions
from sdenet_jax.options import OPTIONS
from sdenet_jax.sampling import sizes


@dataclass(frozen=True)
class Settings:
    """A field here or in `model` that is named after an option is filled, stored and reported."""

    model: ModelOptions
    sampler: str
    chains: int
    sweeps: int | None
    max_seconds: float | None
    fdr: float | None
    precision: str
    seed: int
    baselines: str
    holdout: float | None
    evidence: float | None
    adds_chains: bool = False
    """May further groups of `chains` join, if these disagree?"""
    plan: str = "cpu"
    start: Any = None
    """The user's own, as are the `moves`. Neither is reported."""
    moves: Any = None

    @property
    def is_wide(self) -> bool:
        """Do all chains run at once, as suits an accelerator?"""
        return self.plan == "accelerator"

    @staticmethod
    def from_keywords(given: dict[str, Any]) -> "Settings":
        """From those of `fit` that are not None. Until `auto` has chosen, it is the path's."""
        model = ModelOptions(**{k: given[k] for k in given.keys() & ModelOptions._fields})
        model.check()
        chosen = {name: option.default for name, option in OPTIONS.items()}
        chosen["sampler"] = "paper" if model.is_paper else "fast"
        chosen["plan"] = "cpu" if jax.default_backend() == "cpu" else "accelerator"
        is_collapsed = given.get("sampler") == "collapsed"
        chosen["chains"] = sizes.COLLAPSED_CHAINS if is_collapsed else sizes.PATH_CHAINS
        if (chosen | given)["plan"] == "accelerator":
            chosen["chains"] = sizes.ACCELERATOR_CHAINS
        own = {
            each.name: (chosen | given)[each.name]
            for each in fields(Settings)
            if each.name in chosen
        }
        adds_chains = not given.keys() & {"chains", "sweeps"} and not model.is_paper
        return Settings(model, **own, adds_chains=adds_chains)

    def as_keywords(self) -> dict[str, Any]:
        """The settings by their keywords in `fit`, fit for JSON."""
        model = self.model
        resolved = {
            "kernel": _name(model.resolved_kernel(), KERNELS),
            "basis": _name(model.resolved_basis(), BASES),
            "constant": model.has_constant,
            "common": "auto" if model.has_common else "none",
        }
        values = model._asdict() | vars(self) | resolved
        return {
            k: v.item() if isinstance(v, np.generic) else v
            for k, v in values.items()
            if k in OPTIONS and k not in ("start", "moves")
        }


def _name(value: Any, known: dict[str, Any]) -> str:
    return next((name for name, kind in known.items() if value == kind()), repr(value))
