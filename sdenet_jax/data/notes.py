"""The warnings of one reading, which any stage may add to."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec

from sdenet_jax.data.series import TimeSeries

_Arguments = ParamSpec("_Arguments")
_SAID: ContextVar[dict[str, str]] = ContextVar("said")


def warn(text: str, kind: str = "") -> None:
    """Only the first warning of a `kind` is kept, and none outside a reading."""
    _SAID.get({}).setdefault(kind or text, text)


def with_warnings(reading: Callable[_Arguments, TimeSeries]) -> Callable[_Arguments, TimeSeries]:
    """Put what a reading warns of into the series that it returns."""

    @wraps(reading)
    def collecting(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> TimeSeries:
        token = _SAID.set({})
        try:
            return reading(*arguments, **keywords).warned(*_SAID.get().values())
        finally:
            _SAID.reset(token)

    return collecting
