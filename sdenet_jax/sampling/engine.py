"""What stopping, checkpoints, devices, progress and results ask of a sampler."""

import abc
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from sdenet_jax.analysis.checks.error_tests import Outcome
from sdenet_jax.core.model import Discretisation
from sdenet_jax.sampling.chunk import Record, Span, Sums
from sdenet_jax.sampling.devices import Runner
from sdenet_jax.sampling.schedule import Schedule
from sdenet_jax.sampling.settings import Settings
from sdenet_jax.sampling.snapshot import Snapshot
from sdenet_jax.sampling.tally import MIXED_RHAT, SPLIT_RHAT, ChainDesign, Tally


class Estimates(NamedTuple):
    """What any sampler has found, as a system in continuous time and in scaled units."""

    layout: Discretisation
    draws: Record
    """Their coefficients are of powers of the all-pass filter."""
    level_mean: NDArray[np.float64]
    """(node, point)"""
    level_sd: NDArray[np.float64]
    allowed: NDArray[np.bool_]
    """(target, source)"""
    outcomes: dict[str, Outcome] | None
    """Of the model check, if the model has one."""
    power: float | None = None
    """The typical chain's on the likelihood, if the sampler has one."""
    extras: Mapping[str, NDArray] = MappingProxyType({})
    """Further fields of the result's `Draws`."""


class Engine(abc.ABC):
    """One sampler on one data set. Call its methods with JAX set to the run's precision.

    Its chains are a NamedTuple stacked on the host, with a `key`, a count of `slots`, a part
    that is `shared`, and the methods `holding` and `widened`. Its draws have a `parent`, `common`,
    `log_density` and `widened`.
    """

    settings: Settings
    """With all that was left to the data settled."""
    sources: int
    """Of the link tables."""
    most_slots: int
    strata: int = 1
    """The levels of evidence that its chains take in turn."""
    starts_warm: bool = False
    """Do all its chains start near one search's result?"""

    @property
    def design(self) -> ChainDesign:
        """For its tallies. A user's starts, and an accelerator's warm ones, must be forgotten."""
        is_warm = self.settings.is_wide and self.starts_warm
        must_forget = is_warm or self.settings.start is not None
        return ChainDesign(self.strata, MIXED_RHAT if must_forget else SPLIT_RHAT)

    @abc.abstractmethod
    def plan(self, settings: Settings) -> Schedule: ...

    @abc.abstractmethod
    def begin(self) -> Snapshot:
        """The first chains."""

    @abc.abstractmethod
    def blank(self) -> Snapshot:
        """The structure of a snapshot with all its parts, for a checkpoint to fill."""

    @abc.abstractmethod
    def newcomers(self, snapshot: Snapshot) -> tuple[Any, Any]:
        """Another group of chains, and what they have `learned` at their start."""

    @abc.abstractmethod
    def compile(self, snapshot: Snapshot, span: Span, length: int) -> Runner:
        """A function that runs a chunk of at most `length` sweeps of such chains."""

    def adapted(self, snapshot: Snapshot, sums: Sums, span: Span) -> Snapshot:
        """After each chunk."""
        return snapshot

    @abc.abstractmethod
    def estimates(self, tally: Tally, learned: Any) -> Estimates:
        """Call this one in float64."""


def as_sampled(model: Any) -> Any:
    """In JAX's present precision."""
    return jax.tree.map(
        lambda x: np.asarray(x, jax.dtypes.canonicalize_dtype(np.asarray(x).dtype)), model
    )
