"""The settings of a fit, checked once."""

from dataclasses import dataclass
from typing import Any

from sdenet_jax.errors import InputError
from sdenet_jax.inference.sizes import COLLAPSED_CHAINS, PATH_CHAINS
from sdenet_jax.mcmc.sweep import SAMPLERS
from sdenet_jax.model.links.bases import BASES
from sdenet_jax.model.links.kernels import KERNELS
from sdenet_jax.model.options import ModelOptions, check_choice, check_count

CHOICES = ("auto", "collapsed", *SAMPLERS)
PRECISIONS = ("float64", "float32")
FEWEST_SWEEPS = 8


@dataclass(frozen=True)
class Settings:
    model: ModelOptions
    sampler: str
    chains: int
    sweeps: int | None
    max_seconds: float | None
    fdr: float | None
    precision: str
    seed: int
    adds_chains: bool = False
    """May further groups of `chains` join, if these disagree?"""

    def __post_init__(self) -> None:
        self.model.check()
        check_choice("sampler", self.sampler, CHOICES)
        check_choice("precision", self.precision, PRECISIONS)
        check_count("chains", self.chains)
        check_count("sweeps", self.sweeps, FEWEST_SWEEPS)
        check_count("seed", self.seed, 0)
        if self.seed >= 2**32:
            raise InputError(f"--seed must be below {2**32}, not {self.seed}.")
        if self.max_seconds is not None and not 0 < self.max_seconds < float("inf"):
            raise InputError(f"--max-seconds must be a positive number, not {self.max_seconds}.")
        if self.fdr is not None and not 0 < self.fdr < 1:
            raise InputError(f"--fdr is a share between 0 and 1, such as 0.1, not {self.fdr}.")

    @staticmethod
    def from_keywords(given: dict[str, Any], robust: bool) -> "Settings":
        """From those of `fit` that are not None. Until `auto` has chosen, it is the path's."""
        model = ModelOptions(**{k: given[k] for k in given.keys() & ModelOptions._fields})
        sampler = "paper" if model.is_paper else "fast"
        chains = COLLAPSED_CHAINS if given.get("sampler") == "collapsed" else PATH_CHAINS
        defaults = {"sampler": sampler, "chains": chains, "precision": "float64", "seed": 0}
        defaults |= dict.fromkeys(("sweeps", "max_seconds", "fdr"))
        chosen = {name: given.get(name, default) for name, default in defaults.items()}
        adds_chains = not given.keys() & {"chains", "sweeps"} and not model.is_paper
        return Settings(model._replace(robust=robust), **chosen, adds_chains=adds_chains)

    def as_keywords(self) -> dict[str, Any]:
        """The settings by their keywords in `fit`, fit for JSON."""
        model = self.model
        return {
            "preset": model.preset,
            "kernel": _name(model.resolved_kernel(), KERNELS),
            "basis": _name(model.resolved_basis(), BASES),
            "refine": int(model.refine),
            "slots": None if model.slots is None else int(model.slots),
            "constant": model.has_constant,
            "nonlinear": model.nonlinear,
            "noise": model.noise,
            "common": "auto" if model.has_common else "none",
            "sampler": self.sampler,
            "chains": int(self.chains),
            "sweeps": None if self.sweeps is None else int(self.sweeps),
            "max_seconds": self.max_seconds,
            "fdr": self.fdr,
            "precision": self.precision,
            "seed": int(self.seed),
        }


def _name(value: Any, known: dict[str, Any]) -> str:
    return next((name for name, kind in known.items() if value == kind()), repr(value))
