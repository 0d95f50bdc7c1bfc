"""Which variable drives which, and how sure that is, from short and noisy time series."""

import importlib
from typing import TYPE_CHECKING, Any

from sdenet_jax.lazy import collector_paused, submodule
from sdenet_jax.version import VERSION

if TYPE_CHECKING:
    from sdenet_jax.benchmark.score import score
    from sdenet_jax.benchmark.simulate import simulate
    from sdenet_jax.collapsed.model import CollapsedModel
    from sdenet_jax.collapsed.moves.sweep import collapsed_gibbs
    from sdenet_jax.core.links.bases import Laguerre, PseudoPoints, Truncated
    from sdenet_jax.core.links.kernels import Kernel
    from sdenet_jax.data.read import read
    from sdenet_jax.data.series import TimeSeries
    from sdenet_jax.errors import InputError, NumericalError
    from sdenet_jax.fitting.by_hand import link_probability, prepare, warm_up
    from sdenet_jax.fitting.fit import fit
    from sdenet_jax.mcmc.sweep import default_tuning, mh_within_pcg
    from sdenet_jax.output.posterior import Posterior, compare, load
    from sdenet_jax.path.model import Model

__version__ = VERSION

__all__ = [
    "CollapsedModel",
    "InputError",
    "Kernel",
    "Laguerre",
    "Model",
    "NumericalError",
    "Posterior",
    "PseudoPoints",
    "TimeSeries",
    "Truncated",
    "collapsed_gibbs",
    "compare",
    "default_tuning",
    "fit",
    "link_probability",
    "load",
    "mh_within_pcg",
    "prepare",
    "read",
    "score",
    "simulate",
    "warm_up",
]

# Names load on first use, so that `sdenet --help` does not wait for JAX.
_EXPORTS = {
    "benchmark.score": ("score",),
    "benchmark.simulate": ("simulate",),
    "collapsed.model": ("CollapsedModel",),
    "collapsed.moves.sweep": ("collapsed_gibbs",),
    "core.links.bases": ("Laguerre", "PseudoPoints", "Truncated"),
    "core.links.kernels": ("Kernel",),
    "data.read": ("read",),
    "data.series": ("TimeSeries",),
    "errors": ("InputError", "NumericalError"),
    "fitting.by_hand": ("link_probability", "prepare", "warm_up"),
    "fitting.fit": ("fit",),
    "mcmc.sweep": ("default_tuning", "mh_within_pcg"),
    "output.posterior": ("Posterior", "compare", "load"),
    "path.model": ("Model",),
}


def __getattr__(name: str) -> Any:
    for module, names in _EXPORTS.items():
        if name in names:
            with collector_paused():
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    return submodule(__name__, name)


def __dir__() -> list[str]:
    return __all__
