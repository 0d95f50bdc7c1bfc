"""The choices that shape a model, and their defaults."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from sdenet_jax.core.links.bases import BASES, Basis
from sdenet_jax.core.links.kernels import KERNELS, Kernel
from sdenet_jax.core.scaling import choose_scaling
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.options import OPTIONS, USUAL_REFINE, check_options, one_of, require, whole

T = TypeVar("T")


class ModelOptions(NamedTuple):
    """None leaves a choice to the preset and the data."""

    preset: str | None = None
    kernel: str | Kernel | None = None
    basis: str | Basis | None = None
    refine: int = USUAL_REFINE
    slots: int | None = None
    constant: bool | None = None
    nonlinear: bool | None = None
    noise: str | None = None
    common: str = "auto"
    timing: str = "continuous"
    robust: bool = True
    """False gives the model of checkpoint formats 1 and 2, which takes itself to be right."""
    coarse_shapes: bool = False
    """True gives the collapsed model of checkpoint format 5, whose links have fewer shapes."""
    seasons: bool = True
    """False leaves seasons in the series, as the runs of checkpoint formats up to 6 did."""
    gene_links: bool | None = None
    """Give links the priors that suit genes. None does so where the noise is `expression`."""

    @property
    def is_paper(self) -> bool:
        return self.preset == "paper"

    @property
    def is_robust(self) -> bool:
        return self.robust and not self.is_paper

    @property
    def has_common(self) -> bool:
        return self.is_robust and self.common == "auto"

    @property
    def is_discrete(self) -> bool:
        return self.timing == "discrete"

    @property
    def has_constant(self) -> bool:
        return not self.is_paper if self.constant is None else self.constant

    def resolved_kernel(self) -> Kernel:
        return _named(
            "kernel", self.kernel or ("tc" if self.is_paper else "relay"), KERNELS, Kernel
        )

    def resolved_basis(self) -> Basis:
        return _named("basis", self.basis or "laguerre", BASES, Basis)

    def suited_to(self, series: TimeSeries) -> "ModelOptions":
        """Amounts saturate, and are measured less exactly when they are large."""
        amounts = not self.is_paper and not self.is_discrete and are_amounts(series)
        return self._replace(
            nonlinear=amounts if self.nonlinear is None else self.nonlinear,
            noise=self.noise or ("expression" if amounts else "gaussian"),
        )

    def whatever_the_data(self) -> "ModelOptions":
        """With the choices of `suited_to` made as for data that are not amounts."""
        return self._replace(nonlinear=bool(self.nonlinear), noise=self.noise or "gaussian")

    def check(self) -> None:
        check_options({k: v for k, v in self._asdict().items() if k in OPTIONS})
        self.resolved_kernel()
        self.resolved_basis()


def are_amounts(series: TimeSeries) -> bool:
    """No value is negative, and most nodes come near enough to zero for it to be their origin."""
    if series.log or any((experiment.values < 0).any() for experiment in series.experiments):
        return False
    return bool(np.mean(choose_scaling(series).offset[: len(series.nodes)] == 0) > 0.5)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    require(name, value, one_of(choices))


def check_count(name: str, value: Any, least: int = 1) -> None:
    require(name, value, whole(least))


def _named(name: str, value: Any, known: dict[str, type[T]], kind: type[T]) -> T:
    if isinstance(value, kind):
        return value
    check_choice(name, value, tuple(known))
    return known[value]()
