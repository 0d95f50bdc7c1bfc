"""The settings that say how a table is to be read."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from sdenet_jax.data.limits import MAX_MAGNITUDE
from sdenet_jax.errors import InputError

Names = str | Sequence[str]

_CHOICES = {
    "split": ("restarts", "blank-lines", "none"),
    "layout": ("wide", "long", "rows"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
}


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


@dataclass(frozen=True)
class Options:
    """See `read` for the meaning of each. None leaves the matter to be detected."""

    inputs: Names | None = None
    ignore: Names | None = None
    step: float | None = None
    time_column: str | None = None
    experiment_column: Names | None = None
    split: str | None = None
    layout: str | None = None
    sheet: Names | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        for keyword, choices in _CHOICES.items():
            given = getattr(self, keyword)
            if given is not None and given not in choices:
                listed = " or ".join(map(repr, choices))
                raise InputError(f"{flag(keyword)} must be {listed}, not {given!r}.")
        if self.step is None:
            return
        if not isinstance(self.step, Real) or not 0 < self.step < MAX_MAGNITUDE:
            raise InputError(f"--step must be a positive number, not {self.step!r}.")
        if self.time_column is not None:
            raise InputError("--step is for data without times. Give it or --time-column.")
